//! What a status and a point amount to.

use geno::Method;

/// How a point compares with the expected optimum.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fit {
    Right,
    /// The objective is right, but the variables are not close enough.
    Inaccurate,
    /// It is worse, but could be another local optimum.
    Feasible,
    Wrong,
}

/// A way to leave a case unsolved without a false verdict.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Miss {
    /// A stall, a limit or an error.
    NoAnswer,
    /// A stall or a limit at the right point.
    Unconfirmed,
    /// `Optimal` with the right objective, but with variables that are not close enough.
    Inaccurate,
    /// `Optimal` at a feasible point that is worse.
    OtherOptimum,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Grade {
    Solved,
    Missed(Miss),
    /// A false verdict or a panic.
    False,
}

impl Grade {
    /// Both statuses are in lower case.
    pub fn new(expected: &str, status: &str, fit: Fit) -> Self {
        let is_verdict = ["optimal", "infeasible", "unbounded", "unattained"].contains(&status);
        match fit {
            Fit::Right if !is_verdict => Self::Missed(Miss::Unconfirmed),
            _ if !is_verdict => Self::Missed(Miss::NoAnswer),
            _ if status != expected => Self::False,
            _ if status != "optimal" => Self::Solved,
            Fit::Right => Self::Solved,
            Fit::Inaccurate => Self::Missed(Miss::Inaccurate),
            Fit::Feasible => Self::Missed(Miss::OtherOptimum),
            Fit::Wrong => Self::False,
        }
    }

    /// A forced method need not solve a case. Another optimum must be named for any method, since
    /// nothing here checks that it is one.
    pub fn is_allowed(self, expected: Option<Miss>, method: Method) -> bool {
        match self {
            Self::Solved => true,
            Self::Missed(miss) if expected == Some(miss) => true,
            Self::Missed(Miss::Unconfirmed) if expected == Some(Miss::NoAnswer) => true,
            Self::Missed(miss) => method != Method::Auto && miss != Miss::OtherOptimum,
            Self::False => false,
        }
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Solved => "ok",
            Self::Missed(_) => "MISS",
            Self::False => "FALSE",
        }
    }
}

#[test]
fn an_expected_miss_does_not_excuse_a_false_verdict() {
    let is_allowed = |status, fit| {
        Grade::new("optimal", status, fit).is_allowed(Some(Miss::NoAnswer), Method::Auto)
    };
    assert!(is_allowed("stalled", Fit::Wrong) && is_allowed("optimal", Fit::Right));
    assert!(!is_allowed("optimal", Fit::Wrong) && !is_allowed("optimal", Fit::Feasible));
    assert!(!is_allowed("unbounded", Fit::Right));
}

#[test]
fn the_right_point_needs_the_right_status() {
    assert!(!Grade::new("optimal", "stalled", Fit::Right).is_allowed(None, Method::Auto));
    assert_eq!(
        Grade::new("unattained", "optimal", Fit::Wrong),
        Grade::False
    );
    assert_eq!(
        Grade::new("unattained", "unattained", Fit::Wrong),
        Grade::Solved
    );
}
