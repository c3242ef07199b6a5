//! Exact zeros for the groups of a variable that a norm holds at zero. Its smoothing, or a
//! barrier, leaves them only small.

use geno_kernels::View;

use crate::device::operands;
use crate::error::Result;
use crate::methods::convergence::{Residuals, measure};
use crate::methods::snapshot::Snapshot;
use crate::model::{Form, Iterate, Model, Problem, worst};

const MOST_ATTEMPTS: usize = 5;
/// An interior point's group is held if its norm, over this share of the largest entry, is less than the
/// way from its multipliers to the edge of their ball.
const HELD: f64 = 1e-3;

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
        let mut unknowns = problem.merit.formulation.unknowns.iter();
        if unknowns.all(|unknown| unknown.held.is_none()) || self.attempts >= MOST_ATTEMPTS {
            return Ok(true);
        }
        let snapshot = Snapshot::new(problem)?;
        zero_held(problem, problem.point.x)?;
        for (values, inputs) in problem.merit.values.iter().zip(&problem.merit.inputs) {
            if values.constraint.is_none() {
                problem.device.copy(values.update, inputs.multiplier);
            }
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

/// An interior point with its held groups at zero, if it has any.
pub(super) fn snapped(model: &mut Model<'_, '_>, iterate: &Iterate) -> Result<Option<Iterate>> {
    let (entries, limits) = (iterate.entries(), model.limits);
    let penalty = (HELD * worst(entries.iter().map(|x| x.abs()))).recip();
    if !penalty.is_normal() {
        return Ok(None);
    }
    model.scoped(|model| {
        let problem = &mut model.problem(Form::Primal)?;
        problem.set_multipliers(&iterate.multipliers);
        for (values, inputs) in problem.merit.values.iter().zip(&problem.merit.inputs) {
            if values.constraint.is_none() {
                problem.device.copy(penalty, inputs.penalty);
            }
        }
        let x = problem.merit.x;
        problem.device.backend.write(x, &entries);
        problem.launch()?;
        zero_held(problem, x)?;
        let snapped = problem.device.download(x)?;
        Ok((snapped != entries).then(|| {
            Iterate {
                multipliers: iterate.multipliers.clone(),
                ..Iterate::at(&problem.merit.layout, &snapped)
            }
            .clipped(limits)
        }))
    })
}

/// Writes the variables that have groups to `merit.x`, less those that the last evaluation holds.
fn zero_held(problem: &mut Problem<'_, '_>, from: View) -> Result<()> {
    let unknowns = problem.merit.formulation.unknowns.iter().enumerate();
    let (blocks, masks): (Vec<_>, Vec<_>) = unknowns
        .filter_map(|(block, unknown)| Some((block, unknown.held?)))
        .unzip();
    let masks = problem
        .merit
        .recover(problem.device, problem.evaluator, &masks)?;
    for (block, mask) in blocks.into_iter().zip(masks) {
        let [x, out] = [from, problem.merit.x].map(|x| problem.merit.layout.part(x, block));
        problem
            .device
            .map(operands![x, mask], [out], |k, [x, mask]| {
                k.store(mask.gt(0.0).select(0.0, x))
            });
    }
    Ok(())
}
