//! What a solve ends with, and which of two points is the better.

use faer::Mat;

use crate::certify::{Assessment, Certificate, Verdict};
use crate::model::Iterate;

pub(crate) struct Answer {
    /// By variable.
    pub x: Vec<Mat<f64>>,
    pub assessment: Assessment,
    pub verdict: Option<Verdict>,
    /// Whether iterates have run off, though along no ray.
    pub has_diverged: bool,
    /// ADMM's state, for a warm start; empty from any other method.
    pub admm: Vec<Vec<f64>>,
}

impl Answer {
    pub(super) fn new(iterate: Iterate, certificate: Certificate) -> Self {
        Self {
            verdict: certificate.verdict,
            ..Self::without_verdict(iterate, certificate.assessment)
        }
    }

    pub(super) fn without_verdict(iterate: Iterate, assessment: Assessment) -> Self {
        Self {
            x: iterate.x,
            assessment,
            verdict: None,
            has_diverged: false,
            admm: Vec::new(),
        }
    }

    pub(super) fn iterate(&self) -> Iterate {
        Iterate {
            x: self.x.clone(),
            multipliers: self.assessment.multipliers.clone(),
        }
    }

    /// The best point is the lowest among the feasible ones, or else the least infeasible.
    pub(super) fn is_better_than(&self, other: &Assessment) -> bool {
        let own = &self.assessment;
        match (own.is_feasible, other.is_feasible) {
            _ if own.objective.is_nan() || other.objective.is_nan() => other.objective.is_nan(),
            (true, true) => own.objective < other.objective - other.allowance,
            (false, false) => own.violation < other.violation,
            (is_feasible, _) => is_feasible,
        }
    }

    /// Which of two points without a verdict to return. Where a constraint's gradient vanishes, a
    /// violation far below the tolerance still fails the relative test, so the error bounds decide.
    pub(super) fn is_preferred_to(&self, other: &Assessment, tolerance: f64) -> bool {
        let own = &self.assessment;
        let is_comparable = own.is_feasible != other.is_feasible
            && own.violation.max(other.violation) <= tolerance
            && (own.error + other.error).is_finite();
        match is_comparable {
            true => own.error < other.error,
            false => self.is_better_than(other),
        }
    }
}
