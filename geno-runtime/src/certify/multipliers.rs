//! The multipliers that a bound rests on, as the caller reads them.

use crate::device::operands;
use crate::error::Result;
use crate::model::Problem;

/// An entry counts as on a bound within this share of its size.
const NEAR: f64 = 1e-2;

/// The multipliers at one evaluation.
#[derive(Clone, Default)]
pub(super) struct Multipliers {
    /// By term.
    pub terms: Vec<Vec<f64>>,
    /// By unknown, positive at an upper bound; empty if they were not asked for.
    pub bounds: Vec<f64>,
}

impl Multipliers {
    /// Those at the last evaluation, whose terms have been computed. A bound's counts only if there
    /// is a `threshold`, and it exceeds that share of the gradient's terms.
    pub fn of(problem: &mut Problem<'_, '_>, threshold: Option<f64>) -> Result<Self> {
        let terms = problem.multipliers()?;
        let Some(threshold) = threshold else {
            return Ok(Self {
                terms,
                bounds: Vec::new(),
            });
        };
        let (merit, scales) = (&*problem.merit, &problem.scales);
        let inputs = operands![
            merit.x,
            merit.gradient,
            problem.kink(),
            problem.lower,
            problem.upper,
            scales.floor,
            scales.gradient,
            threshold
        ];
        let out = merit.direction;
        problem.device.map(
            inputs,
            [out],
            |k, [x, smooth, kink, lower, upper, floor, terms, threshold]| {
                let (near, least) = (NEAR * (x.abs() + floor), threshold * terms);
                let upward = smooth + x.lt(0.0).select(-kink, kink);
                let downward = smooth + x.gt(0.0).select(kink, -kink);
                let at_upper = ((upper - x).le(near) * downward.lt(-least)).select(-downward, 0.0);
                k.store(((x - lower).le(near) * upward.gt(least)).select(-upward, at_upper));
            },
        );
        Ok(Self {
            terms,
            bounds: problem.device.download(out)?,
        })
    }
}
