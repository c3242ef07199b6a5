//! Projected semismooth Newton steps.
//!
//! The damping is relative to the metric, and plays the part of a trust region.

mod cg;
mod dense;
mod faces;
mod lag;
mod sparse;
mod system;

use geno_ir::Degree;
use geno_kernels::View;

use super::line_search::{Rule, Step, search};
use crate::device::operands;
use crate::error::Result;
use crate::problem::Problem;

pub(super) use system::{Effort, System};

/// Just above what rounding does to a factorization.
const LEAST_DAMPING: f64 = 1e-14;

/// What the model says of a direction.
#[derive(Clone, Copy)]
pub(super) struct Prediction {
    pub decrease: f64,
    /// Whether a factorization has shown that no curvature on the face is negative.
    pub is_semidefinite: bool,
    /// Whether the damping, more than the curvature, ends the step.
    pub is_damped: bool,
}

pub(super) struct Newton {
    pub system: System,
    pub direction: View,
    damping: f64,
    /// Whether the value is falling as fast as Gauss–Newton steps make it near a zero residual.
    is_plunging: bool,
    /// Whether the Hessian changes gradually, so that an old one can be corrected and used again.
    may_lag: bool,
    /// Whether flat faces are reined in. A linear objective has only such, and must cross them.
    may_damp: bool,
    /// The end of the step so far, and the model's gradient there.
    end: View,
    residual: View,
    /// The entries that may move in this step, and those that move in the next solve.
    candidates: View,
    face: View,
    /// A part of the step, and the damped Hessian times it.
    part: View,
    image: View,
}

impl Newton {
    pub fn new(problem: &mut Problem<'_, '_>) -> Result<Self> {
        let [direction, end, residual, candidates, face, part, image] =
            problem.device.vectors(problem.len())?;
        let is_wary = !problem.is_convex && problem.merit.inputs.is_empty();
        Ok(Self {
            system: System::default(),
            direction,
            damping: if is_wary { 1e-3 } else { 1e-10 },
            is_plunging: is_wary,
            may_lag: lag::bends_gradually(problem),
            may_damp: problem.smooth_degree() > Degree::Affine,
            end,
            residual,
            candidates,
            face,
            part,
            image,
        })
    }

    /// One iteration, up to the new point's evaluation.
    pub fn step(&mut self, problem: &mut Problem<'_, '_>) -> Result<Option<Step>> {
        let step = if problem.is_convex || !problem.merit.inputs.is_empty() {
            self.search_step(problem)?
        } else {
            self.trust_step(problem)?
        };
        self.damping = if step.is_some() {
            self.damping.clamp(LEAST_DAMPING, 1e12)
        } else {
            LEAST_DAMPING
        };
        Ok(step)
    }

    /// The curvature along the direction, in the metric.
    fn curvature(&self, problem: &mut Problem<'_, '_>) -> Result<f64> {
        let inputs = operands![
            self.direction,
            problem.point.gradient,
            problem.scales.metric
        ];
        let [slope, length] = problem
            .device
            .reduce(inputs, [], |k, [d, gradient, metric]| {
                k.sum(d * gradient);
                k.sum(d * d * metric);
            })?;
        Ok((-slope / length).max(self.damping))
    }

    /// A direction with little damping, and a search along it. Where the merit is made of pieces,
    /// the search is exact, as it must end in the new piece for the next Hessian to know of it.
    fn search_step(&mut self, problem: &mut Problem<'_, '_>) -> Result<Option<Step>> {
        for _ in 0..4 {
            self.find_direction(
                problem,
                Effort {
                    may_lag: self.may_lag,
                    may_damp: self.may_damp,
                    ..Effort::for_step(problem)
                },
            )?;
            let (curvature, gradient) = (self.curvature(problem)?, self.system.remember(problem)?);
            // With a matrix that is kept, another step costs no more than another trial.
            let rule = if self.system.lag.lasts() || self.system.lag.is_on {
                Rule::Shorten
            } else if problem.merit.formulation.is_piecewise {
                Rule::Exact
            } else {
                Rule::Extend(0.3)
            };
            if let Some(step) = search(problem, self.direction, rule)? {
                gradient
                    .iter()
                    .try_for_each(|gradient| self.system.learn(problem, gradient))?;
                // A step that was far too long came from a model that is nearly flat.
                let shortfall = if problem.is_convex { 1e-2 } else { 0.3 } / step.length;
                self.damping = if shortfall > 1.0 {
                    curvature * shortfall
                } else {
                    0.1 * self.damping
                };
                return Ok(Some(step));
            }
            self.system.lag.end();
            if !self.system.lag.is_on {
                self.damping = (1e3 * curvature).clamp(1e-6, 1e12);
            }
        }
        Ok(None)
    }

    /// Levenberg and Marquardt's rule, for a function that is not known to be convex: a step that
    /// fails is damped more and so turns downhill, which keeps it in the nearest valley.
    fn trust_step(&mut self, problem: &mut Problem<'_, '_>) -> Result<Option<Step>> {
        let before = problem.point.value;
        // An unknown whose curvature fades would otherwise lose its damping, and run off (Moré, 1978).
        problem.scales.memory = 0.9;
        for attempt in 1..=12 {
            let prediction = self.find_direction(problem, Effort::for_step(problem))?;
            let is_cheap = self.system.is_direct()
                && self.system.spent < 1e6 + 10.0 * problem.iteration_cost();
            let curvature = self.curvature(problem)?;
            if let Some(step) = search(
                problem,
                self.direction,
                if is_cheap {
                    Rule::Whole
                } else {
                    Rule::Extend(0.9)
                },
            )? {
                let gain = if prediction.decrease > problem.noise() {
                    (before - step.value) / prediction.decrease
                } else {
                    1.0
                };
                let is_idle = self.damping < 1e-2 * curvature;
                self.damping *=
                    (1.0 - (2.0 * gain - 1.0).powi(3)).clamp(if is_idle { 0.1 } else { 0.2 }, 2.0);
                if step.length < 1.0 {
                    self.damping = self.damping.max(0.3 * curvature / step.length);
                }
                self.is_plunging = (0.0..0.8 * before).contains(&step.value);
                return Ok(Some(step));
            }
            self.damping = (self.damping * f64::from(1 << attempt)).max(0.5 * curvature);
            if !self.damping.is_finite() || problem.monitor.is_out_of_time() {
                break;
            }
        }
        Ok(None)
    }

    /// The undamped step, as an estimate of the way to the optimum.
    pub fn estimate(
        &mut self,
        problem: &mut Problem<'_, '_>,
        effort: Effort,
    ) -> Result<Prediction> {
        (self.damping, self.is_plunging) = (LEAST_DAMPING, false);
        let mut prediction = self.find_direction(problem, effort)?;
        let inputs = operands![self.direction, problem.scales.metric];
        let [length] = problem
            .device
            .reduce(inputs, [], |k, [d, metric]| k.sum(d * d * metric))?;
        prediction.is_damped = self.damping * length > prediction.decrease;
        Ok(prediction)
    }
}
