//! The certifier, which is the only source of a verdict.
//!
//! Each test is a function of the model, its data, a point, its multipliers and the tolerance. It
//! sets up its own problem, with scales and penalties that it takes from those alone, and it leaves
//! the caller's point as it was. `docs/solving.md` states the tests in formulas.

mod allowance;
mod asymptote;
mod barrier;
mod confinement;
mod contradiction;
mod edge;
mod feasibility;
mod first_order;
mod infeasibility;
mod line;
mod lower_bound;
mod multipliers;
mod optimality;
mod saddle;
mod sizes;
#[cfg(test)]
mod tests;
mod unboundedness;
mod witness;

pub(crate) use asymptote::{REACH, running_size, unattained};
pub(crate) use contradiction::contradiction;
pub(crate) use edge::optimality_on_edge;
pub(crate) use infeasibility::{crossed_limits, infeasibility};
pub(crate) use optimality::{assess, optimality};
pub(crate) use unboundedness::unbounded;

use crate::model::Correction;

/// A finding about the model. Nothing outside this module can make one.
pub(crate) struct Verdict(Evidence);

impl Verdict {
    pub fn into_evidence(self) -> Evidence {
        self.0
    }
}

/// What a verdict says, and what it rests on besides the point and its duals.
pub(crate) enum Evidence {
    Optimal,
    Infeasible {
        /// The constraints that cannot all hold.
        conflict: Vec<usize>,
        /// The entry whose limits cross, if that is the conflict.
        entry: Option<String>,
        /// Whether they may not be convex.
        is_local: bool,
        /// Whether the point is one of least violation.
        is_least: bool,
    },
    /// The direction of a ray from the point, as one long vector.
    Unbounded(Vec<f64>),
    Unattained {
        ray: Vec<f64>,
        /// Whether the model may not be convex.
        is_local: bool,
    },
}

/// What has been measured at a point.
#[derive(Clone)]
pub(crate) struct Assessment {
    /// What is minimised, less its constant; NaN if that is not known or anything is not finite.
    pub objective: f64,
    /// The largest violation, in the constraints' own units.
    pub violation: f64,
    pub is_feasible: bool,
    /// The largest entry of the Lagrangian's projected gradient, relative to its terms.
    pub stationarity: f64,
    /// The bound on the objective's error, and the most that it may be.
    pub error: f64,
    pub allowance: f64,
    /// The multipliers that gave the bound, by term.
    pub multipliers: Vec<Vec<f64>>,
    /// The same by constraint, or empty if nobody can ask for them.
    pub duals: Vec<Vec<f64>>,
}

impl Assessment {
    /// For a point of which nothing is known but its violation.
    fn unknown(violation: f64) -> Self {
        Self {
            objective: f64::NAN,
            violation,
            is_feasible: false,
            stationarity: f64::INFINITY,
            error: f64::INFINITY,
            allowance: 0.0,
            multipliers: Vec::new(),
            duals: Vec::new(),
        }
    }
}

/// The result of a test.
pub(crate) struct Certificate {
    pub verdict: Option<Verdict>,
    pub assessment: Assessment,
    /// A step that would improve the point, if the test has found one that matters.
    pub correction: Option<Correction>,
    /// Directions in which the objective is flat, if it has a function that can level off.
    pub flat_directions: Vec<Vec<f64>>,
    /// With those or a correction: 1 for the entries that a ray may move, unless it may move all.
    pub unpenalised: Option<Vec<f64>>,
    /// A direction in which the objective may fall without end, though too slowly for the bound to see.
    pub escape: Option<Vec<f64>>,
}

impl Certificate {
    fn new(evidence: Option<Evidence>, assessment: Assessment) -> Self {
        Self {
            verdict: evidence.map(Verdict),
            assessment,
            correction: None,
            flat_directions: Vec::new(),
            unpenalised: None,
            escape: None,
        }
    }
}
