//! Multiplicative steps on the dual of an entropy: iterative proportional fitting, of which
//! Sinkhorn's method is the case of a transport plan.
//!
//! A constraint's value is a sum of exponentials of its multiplier, so Newton's step for the
//! value's logarithm is nearly exact from any distance, where one for the value gains a factor of
//! `e`. The constraints take turns, and a line search guards each step.

use geno_ir::Dual;
use geno_kernels::{Unary, View};

use super::line_search::{Rule, search};
use crate::device::operands;
use crate::error::Result;
use crate::problem::{Limits, Problem};

/// A sweep that leaves more than this share of the error is the last: L-BFGS-B is then faster.
const SLOW: f64 = 0.3;

pub(crate) struct Scaling {
    /// What each row must equal, and zero for an inequality.
    goals: View,
    direction: View,
}

impl Scaling {
    pub fn new(problem: &mut Problem<'_, '_>, limits: &Limits) -> Result<Self> {
        let [goals, direction] = problem.device.vectors(problem.len())?;
        let rows = (limits.terms.iter()).flat_map(|rows| rows.lower.iter().zip(rows.upper.iter()));
        let values: Vec<f64> = rows
            .map(|(lower, upper)| if lower == upper { upper } else { 0.0 })
            .collect();
        problem.device.backend.write(goals, &values);
        Ok(Self { goals, direction })
    }

    /// Sweeps over the constraints until the error is at most `target`, or falls slowly.
    pub fn sweep(&self, problem: &mut Problem<'_, '_>, dual: &Dual, target: f64) -> Result<()> {
        let (blocks, mut before) = (problem.merit.layout.blocks.len(), f64::INFINITY);

        loop {
            for block in 0..blocks {
                if problem.point.error <= target || problem.monitor.stop().is_some() {
                    return Ok(());
                }
                // Taken from the gradient, a value far below its goal would be lost to rounding.
                let values = problem.recover(dual)?.1[block];
                self.aim(problem, block, values);
                if let Some(step) = search(problem, self.direction, Rule::Shorten)? {
                    problem.advance(step.value)?;
                    problem.rescale()?;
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

    fn aim(&self, problem: &mut Problem<'_, '_>, block: usize, values: View) {
        problem.device.copy(0.0, self.direction);
        let views = [problem.scales.curvature, self.goals, self.direction];
        let [curvature, goal, direction] = views.map(|view| problem.merit.layout.part(view, block));
        problem.device.map(
            operands![values, curvature, goal],
            [direction],
            |k, [value, curvature, goal]| {
                let step = (value / goal).unary(Unary::Log) * value / curvature;
                k.store(step.abs().le(f64::MAX).select(step, 0.0));
            },
        );
    }
}
