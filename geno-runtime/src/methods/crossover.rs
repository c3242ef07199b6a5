//! An interior method stops just short of bounds and zeros, where callers expect them exactly.

use crate::device::operands;
use crate::error::Result;
use crate::methods::convergence::measure;
use crate::methods::scaling::calibrate;
use crate::model::{Form, Iterate, Model};

/// Puts the entries that are held on their bounds, unless that spoils the residuals. Also says
/// whether the model's own residuals are small. Unless it `is_accurate`, a point is only clipped.
pub(super) fn round(
    model: &mut Model<'_, '_>,
    iterate: &Iterate,
    is_accurate: bool,
) -> Result<(Iterate, bool)> {
    let clipped = iterate.clipped(model.limits);
    model.scoped(|model| {
        let problem = &mut model.problem(Form::Primal)?;
        if !(is_accurate && problem.adopt(&clipped)?) {
            return Ok((clipped, false));
        }
        calibrate(problem)?;
        let has_converged = measure(problem)?.passes(problem.tolerance);
        if !has_converged || problem.point.bound_gap == 0.0 {
            return Ok((clipped, has_converged));
        }
        let (point, scales, x) = (problem.point, problem.scales, problem.merit.x);
        let inputs = operands![
            point.x,
            point.gradient,
            point.lower,
            point.upper,
            scales.gradient,
            scales.floor
        ];
        problem.device.map(
            inputs,
            [x],
            |k, [x, gradient, lower, upper, terms, floor]| {
                // It is held if it is relatively nearer to its bound than its gradient is to zero.
                let bound = gradient.gt(0.0).select(lower, upper);
                k.store(
                    ((bound - x).abs() * terms)
                        .lt(gradient.abs() * (x.abs() + floor))
                        .select(bound, x),
                );
            },
        );
        problem.move_to(x)?;
        let is_harmless = measure(problem)?.passes(problem.tolerance);
        Ok((
            if is_harmless {
                problem.iterate()?
            } else {
                clipped
            },
            true,
        ))
    })
}
