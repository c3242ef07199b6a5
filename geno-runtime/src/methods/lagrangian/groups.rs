//! Exact zeros for the groups of a variable that a norm holds at zero. Its smoothing leaves them
//! only small.

use geno_ir::{Origin, Term};

use crate::device::operands;
use crate::error::Result;
use crate::methods::convergence::{Residuals, measure};
use crate::methods::snapshot::Snapshot;
use crate::model::Problem;

const MOST_ATTEMPTS: usize = 5;

#[derive(Default)]
pub(super) struct Groups {
    /// Those that have failed.
    attempts: usize,
}

impl Groups {
    /// Sets the groups to zero at a point that has converged, and says whether it still has. If the
    /// result has not, the point is put back, and a little more accuracy will be enough.
    pub fn snap(
        &mut self,
        problem: &mut Problem<'_, '_>,
        residuals: &mut Residuals,
    ) -> Result<bool> {
        let (graph, terms) = (problem.evaluator.source, &problem.merit.formulation.terms);
        let is_group = |term: &Term| {
            matches!(term.origin, Origin::Norm | Origin::MaxAbs)
                && graph.picked_variable(term.argument).is_some()
        };
        if !terms.iter().any(is_group) || self.attempts >= MOST_ATTEMPTS {
            return Ok(true);
        }
        let snapshot = Snapshot::new(problem)?;
        for position in (0..terms.len()).filter(|&position| is_group(&terms[position])) {
            clear(problem, position)?;
        }
        let x = problem.merit.x;
        problem.device.map(
            operands![x, problem.lower, problem.upper],
            [x],
            |k, [x, lower, upper]| k.store(x.clamp(lower, upper)),
        );
        problem.move_to(x)?;
        *residuals = measure(problem)?;
        let passes = residuals.passes(problem.tolerance);
        if !passes {
            self.attempts += 1;
            snapshot.restore(problem)?;
            *residuals = measure(problem)?;
        }
        Ok(passes)
    }
}

/// Zeroes a term's argument, which is a view of the unknowns, where its multiplier is interior.
fn clear(problem: &mut Problem<'_, '_>, term: usize) -> Result<()> {
    let (values, inputs, device) = (
        problem.merit.values[term],
        problem.merit.inputs[term],
        &mut *problem.device,
    );
    device.copy(values.update, inputs.multiplier);
    let activity = if problem.merit.formulation.terms[term].origin == Origin::Norm {
        values.activity.into()
    } else {
        let [total] = device.reduce(operands![values.update], [], |k, [u]| k.sum(u.abs()))?;
        f64::from(total < 1.0 - 1e-9).into()
    };
    device.map(
        [values.argument.into(), activity],
        [values.argument],
        |k, [x, activity]| {
            k.store(activity.ge(1.0).select(0.0, x));
        },
    );
    Ok(())
}
