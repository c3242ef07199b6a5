//! The optimization methods. They see a problem only through its back end and its plans.

pub(crate) mod admm;
pub(crate) mod dual;
pub(crate) mod interior;
mod lagrangian;
pub(crate) mod lifted;
mod minimize;

use crate::Status;
use crate::error::Result;
use crate::model::{Problem, Residuals};
pub(crate) use interior::Interior;
use lagrangian::Lagrangian;
pub(crate) use lifted::Lifted;
pub(crate) use minimize::{Choice, Event, Policy, Subproblem};
use minimize::{DIVERGENCE_LIMIT, End, Minimizer};

/// How a solve ended. The problem is left at the point that was measured.
pub(crate) struct Ending {
    pub status: Status,
    pub measure: Residuals,
    /// Whether the iterates ran off, though along no ray.
    pub has_diverged: bool,
}

impl Ending {
    pub fn new(status: Status, measure: Residuals) -> Self {
        Self {
            status,
            measure,
            has_diverged: false,
        }
    }
}

/// Solves a problem from its point, which has been calibrated.
pub(crate) fn solve(problem: &mut Problem<'_, '_>, policy: Policy) -> Result<Ending> {
    Lagrangian::new(problem, policy)?.solve(problem)
}

/// Minimises a problem without terms until its stationarity is about `target`, and says whether
/// it got there. This promises nothing: it is for a point that the primal will test.
pub(crate) fn approach(problem: &mut Problem<'_, '_>, policy: Policy, target: f64) -> Result<bool> {
    let mut minimizer = Minimizer::new(problem, policy)?;
    for _ in 0..10 {
        // Far from the minimum the scales are not yet those of the end.
        let next = if problem.point.error > 0.1 {
            target.max(1e-2)
        } else {
            target
        };
        if minimizer.minimize(problem, next)? != End::Converged {
            break;
        } else if problem.measure()?.stationarity <= 2.0 * target {
            return Ok(true);
        }
    }
    Ok(false)
}
