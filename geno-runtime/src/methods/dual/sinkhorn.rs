//! Multiplicative steps on the dual of an entropy: iterative proportional fitting, of which
//! Sinkhorn's method is the case of a transport plan.
//!
//! A constraint's value is a sum of exponentials of its multiplier, so Newton's step for the
//! value's logarithm is nearly exact from any distance, where one for the value gains a factor of
//! `e`. The constraints take turns, and a line search guards each step.

use geno_ir::Dual;
use geno_kernels::{Unary, View};

use crate::device::operands;
use crate::error::Result;
use crate::linalg::{Rule, search};
use crate::methods::scaling::rescale;
use crate::model::{Limits, Problem};

/// A sweep that leaves more than this share of the error is the last: L-BFGS-B is then faster.
const SLOW: f64 = 0.3;
/// The logarithm of the factor by which a row may miss at the end.
const NEAR: f64 = 0.3;

pub(crate) struct Sinkhorn {
    /// What each row must equal, and zero for an inequality.
    goals: View,
    direction: View,
}

impl Sinkhorn {
    pub fn new(problem: &mut Problem<'_, '_>, limits: &Limits) -> Result<Self> {
        let [goals, direction] = problem.device.vectors(problem.len())?;
        let rows = (limits.terms.iter()).flat_map(|rows| rows.lower.iter().zip(rows.upper.iter()));
        let values: Vec<f64> = rows
            .map(|(lower, upper)| if lower == upper { upper } else { 0.0 })
            .collect();
        problem.device.backend.write(goals, &values);
        Ok(Self { goals, direction })
    }

    /// Sweeps over the constraints until the error is at most `target` and no row misses by far,
    /// or the error falls slowly.
    pub fn sweep(&self, problem: &mut Problem<'_, '_>, dual: &Dual, target: f64) -> Result<()> {
        let (blocks, mut before) = (problem.merit.layout.blocks.len(), f64::INFINITY);
        loop {
            for block in 0..blocks {
                let miss = self.find_direction(problem, dual, block)?;
                // The error is relative to the multipliers too, which an offset in the costs inflates.
                if (problem.point.error <= target && miss <= NEAR)
                    || problem.monitor.stop().is_some()
                {
                    return Ok(());
                }
                if let Some(step) = search(problem, self.direction, Rule::Shorten)? {
                    problem.advance(step.value)?;
                    rescale(problem)?;
                    problem.accept(step.value)?;
                }
            }
            let is_fast =
                problem.point.error < SLOW * std::mem::replace(&mut before, problem.point.error);
            if !is_fast {
                return Ok(());
            }
        }
    }

    /// Sets the direction for one constraint. Returns the largest logarithm of the factor by which
    /// one of its rows misses.
    fn find_direction(
        &self,
        problem: &mut Problem<'_, '_>,
        dual: &Dual,
        block: usize,
    ) -> Result<f64> {
        // Taken from the gradient, a value far below its goal would be lost to rounding.
        let values = problem.recover(dual)?.1[block];
        problem.device.copy(0.0, self.direction);
        let views = [problem.scales.curvature, self.goals, self.direction];
        let [curvature, goal, direction] = views.map(|view| problem.merit.layout.part(view, block));
        let inputs = operands![values, curvature, goal];
        let [miss] =
            problem
                .device
                .reduce(inputs, [direction], |k, [value, curvature, goal]| {
                    let miss = (value / goal).unary(Unary::Log);
                    let step = miss * value / curvature;
                    let is_finite = step.abs().le(f64::MAX);
                    k.store(is_finite.select(step, 0.0));
                    k.max(is_finite.select(miss.abs(), 0.0));
                })?;
        Ok(miss)
    }
}
