//! The optimization methods. Each runs until it has something to report, and gives no verdict.

mod active_set;
mod admm;
mod convergence;
pub(crate) mod coordinate;
mod dual;
mod feasibility;
mod groups;
mod guess;
mod interior;
mod lagrangian;
mod lifted;
mod linearized;
mod minimize;
mod polyhedron;
mod proposals;
mod recession;
mod scaling;
mod snapshot;
mod start;

pub(crate) use active_set::ActiveSet;
pub(crate) use admm::{Admm, Splitting};
pub(crate) use dual::Dual;
pub(crate) use feasibility::FeasibilitySearch;
pub(crate) use interior::Interior;
pub(crate) use lagrangian::Lagrangian;
pub(crate) use linearized::Linearized;
pub(crate) use minimize::{Event, Policy, Subproblem};
pub(crate) use recession::{Recession, is_enclosed, receding_direction};
pub(crate) use start::Start;

use crate::error::Result;
use crate::model::{Correction, Iterate, Model};

/// A method at work on one model.
pub(crate) trait Solver {
    /// Iterates until there is a reason to stop. It can be called again after any but the last.
    fn run(&mut self, model: &mut Model<'_, '_>, reply: Reply) -> Result<Stop>;

    /// What a warm start of the same method needs besides the point and its multipliers.
    fn state(&self, _model: &mut Model<'_, '_>) -> Result<Vec<Vec<f64>>> {
        Ok(Vec::new())
    }
}

/// Why a method has stopped.
pub(crate) enum Stop {
    /// Its residuals are small. More iterations would make the variables more accurate.
    Converged(Iterate),
    /// The same, but they are as accurate as Newton steps make them.
    Settled(Iterate),
    /// The same with the lifted model's iterate, whose multipliers are by block. They serve where the
    /// model has none, as on the edge of a domain.
    Lifted { iterate: Iterate, lifted: Iterate },
    /// The active set is probably right, so a few Newton steps would finish.
    Approximate(Iterate),
    /// The violation does not fall, however large the penalties are.
    Violated(Iterate),
    /// The multipliers have grown to what may be the proof that no point is feasible.
    Contradicted(Iterate),
    /// The work has reached the monitor's next review, and left this relative error.
    Paused(f64),
    /// The iterates have run off, from `origin` to `far`.
    Diverged {
        origin: Iterate,
        far: Iterate,
        /// Estimates of the way that they are going, each as one long vector.
        directions: Vec<Vec<f64>>,
    },
    /// The iterates change as they do for a program that is infeasible or unbounded.
    Drifting,
    /// The point has fallen so far below its start that the method's scales take it for zero.
    Collapsed,
    /// It can do no more, or a limit is reached. This is its best point, if it has one of any use.
    Ended(Option<Iterate>),
}

/// What has come of a stop.
#[derive(Default)]
pub(crate) enum Reply {
    #[default]
    Continue,
    /// The point is not good enough, and this step improves it.
    Correct(Correction),
    /// Another method is to take over.
    End,
    /// This point meets the constraints.
    Feasible(Iterate),
}
