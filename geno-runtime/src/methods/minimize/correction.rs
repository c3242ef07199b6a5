//! Taking a step that another part of the solve has found.

use crate::device::operands;
use crate::error::Result;
use crate::linalg::{Rule, search};
use crate::model::{Correction, Problem};

/// Moves the point by a correction, or along it, and says whether that was possible.
pub(in crate::methods) fn follow(
    problem: &mut Problem<'_, '_>,
    correction: &Correction,
) -> Result<bool> {
    if problem.monitor.stop().is_some() || correction.step.iter().all(|&entry| entry == 0.0) {
        return Ok(false);
    }
    let (step, x) = (problem.merit.direction, problem.point.x);
    problem.device.backend.write(step, &correction.step);
    if let Some(found) = search(problem, step, Rule::Extend(0.3))? {
        return problem.advance(found.value).map(|()| true);
    }
    // From a saddle, the way down starts level.
    let value = problem.explore(|problem| {
        let inputs = operands![x, step, problem.lower, problem.upper];
        problem
            .device
            .map(inputs, [problem.merit.x], |k, [x, step, lower, upper]| {
                k.store((x + step).clamp(lower, upper))
            });
        let value = problem.evaluate()?;
        Ok((value.is_finite() && value < problem.point.value).then_some(value))
    })?;
    value.map_or(Ok(false), |value| problem.advance(value).map(|()| true))
}
