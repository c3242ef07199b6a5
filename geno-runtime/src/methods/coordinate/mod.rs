//! Coordinate descent, on the primal or on the dual.
//!
//! Both solve a quadratic with a separable term on a working set (`subproblem`, `descent`), and look at
//! all unknowns or rows only between two such solves.

mod descent;
mod dual;
mod epoch;
mod face;
mod minimizer;
mod pairs;
mod primal;
mod separable;
mod step;
mod subproblem;

pub(crate) use dual::Dual;
pub(super) use minimizer::Coordinates;
pub(crate) use primal::Primal;

use super::proposals::Proposals;
use crate::Method;
use crate::model::Problem;

/// The bits of a result depend on the timing of several threads, so those need asking for.
fn threads(problem: &Problem<'_, '_>) -> usize {
    match problem.monitor.options.method {
        Method::CoordinateDescent => problem.device.threads,
        _ => 1,
    }
}
