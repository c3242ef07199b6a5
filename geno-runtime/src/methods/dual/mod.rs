//! Solving through the dual, where the macro has found its closed form and it is much smaller.

mod sinkhorn;

use geno_ir::Dual;

use crate::device::{Source, operands};
use crate::error::Result;
use crate::methods::{self, Policy};
use crate::model::{Ends, Form, Model, Problem};
use crate::primal::{Candidate, Finish, Primal};
use sinkhorn::Sinkhorn;

const COOLING: f64 = 4.0;
/// The relative violation up to which an unfinished point is a good start for the primal.
const NEAR: f64 = 1e-2;

/// The finish, if the dual leads to one. A point that is only near goes to the primal's fallback.
pub(crate) fn solve(
    model: &mut Model<'_, '_>,
    policy: Policy,
    primal: &mut Primal<'_>,
) -> Result<Option<Finish>> {
    let (dual, limits) = (
        model
            .program
            .dual
            .as_ref()
            .expect("a plan uses only the forms that its model has"),
        model.limits,
    );
    if model.monitor.stop().is_some() || !is_strictly_convex(model, dual)? {
        return Ok(None);
    }
    // A multiplier cannot be on the side of a limit that is infinite.
    let [lower, upper] = [(0, f64::NEG_INFINITY), (1, f64::INFINITY)].map(|(side, far)| {
        let limits = limits
            .terms
            .iter()
            .flat_map(|rows| rows.ends()[side].iter());
        limits
            .map(|limit| if limit.is_finite() { far } else { 0.0 })
            .collect::<Ends>()
    });
    let temperature = model.evaluator.input(model.device, dual.temperature)?;
    let mut problem = Problem::new(model, Form::Dual, [&lower, &upper])?;
    let mut start = primal.start.multipliers.concat();
    start.resize(problem.len(), 0.0);
    // With little entropy the exponentials underflow, and the dual is all corners. So it is first
    // solved roughly with more, and cooled in steps.
    let hot = problem.evaluator.constant(problem.device, dual.hot)?[0];
    let mut heat = if primal.start.multipliers.is_empty() && (2.0..1e12).contains(&hot) {
        hot
    } else {
        1.0
    };
    problem.device.copy(heat, temperature);
    if !problem.try_start(&start)? {
        return Ok(None);
    }
    problem.calibrate()?;
    let sinkhorn = dual
        .is_entropy
        .then(|| Sinkhorn::new(&mut problem, limits))
        .transpose()?;
    let approach = |problem: &mut Problem<'_, '_>, target| {
        sinkhorn
            .iter()
            .try_for_each(|sinkhorn| sinkhorn.sweep(problem, dual, target))?;
        methods::approach(problem, policy, target)
    };
    while heat > 1.0 {
        approach(&mut problem, 0.03)?;
        heat = if heat > 2.0 * COOLING {
            heat / COOLING
        } else {
            1.0
        };
        problem.device.copy(heat, temperature);
        problem.restore()?;
        problem.rescale()?;
    }
    // The primal point minimises the Lagrangian exactly, so if it is feasible it is optimal.
    for tightening in [2e-2, 1e-4, 1e-6] {
        let target = (tightening * problem.tolerance).max(1e-15);
        let has_converged = approach(&mut problem, target)?;
        let x = problem.recover(dual)?.0;
        if problem.point.relative_size > methods::DIVERGENCE_LIMIT {
            break;
        }
        let (y, layout) = (
            problem.device.download(problem.point.x)?,
            &problem.merit.layout,
        );
        let multipliers: Vec<_> = (0..layout.blocks.len())
            .map(|term| y[layout.range(term)].to_vec())
            .collect();
        let state = problem.suspend();
        if let Some(finish) = primal.verify(model, Source::Device(&x), &multipliers)? {
            return Ok(Some(finish));
        }
        problem = Problem::resume(model, state);
        let parts = x.into_iter().map(|part| problem.device.download(part));
        let x = parts.collect::<Result<Vec<_>>>()?.concat();
        if !x.iter().all(|entry| entry.is_finite()) {
            break;
        }
        // Where the dual runs off, as when the constraints cannot hold, so does its point.
        if has_converged || problem.point.error <= NEAR || problem.monitor.stop().is_some() {
            primal.fallback = Some(Candidate { x, multipliers });
        }
        if !has_converged {
            break;
        }
    }
    Ok(None)
}

/// Whether the closed form holds for this data.
fn is_strictly_convex(model: &mut Model<'_, '_>, dual: &Dual) -> Result<bool> {
    for &curvature in &dual.convexity {
        let curvature = model
            .evaluator
            .plan(model.device, &[(curvature, None)], None)?
            .results[0];
        let [faults] = model
            .device
            .reduce(operands![curvature], [], |k, [curvature]| {
                k.sum(1.0 - curvature.gt(0.0) * curvature.le(f64::MAX))
            })?;
        if faults > 0.0 {
            return Ok(false);
        }
    }
    Ok(true)
}
