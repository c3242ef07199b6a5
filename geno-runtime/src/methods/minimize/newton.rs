//! Projected semismooth Newton steps.
//!
//! The damping is relative to the preconditioner, and plays the part of a trust region.

use geno_ir::{Degree, Term};

use crate::device::operands;
use crate::error::Result;
use crate::linalg::{Effort, LEAST_DAMPING, NewtonStep};
use crate::linalg::{Rule, Step, search};
use crate::model::Problem;

pub(crate) struct Newton {
    pub step: NewtonStep,
    /// Whether the value is falling as fast as Gauss–Newton steps make it near a zero residual.
    uses_gauss_newton: bool,
    /// Whether the Hessian changes gradually, so that an old one can be corrected and used again.
    may_reuse: bool,
    /// Whether flat faces are reined in. A linear objective has only such, and must cross them.
    may_damp: bool,
}

impl Newton {
    pub fn new(problem: &mut Problem<'_, '_>) -> Result<Self> {
        let is_trust_region = !problem.is_convex && problem.merit.inputs.is_empty();
        Ok(Self {
            step: NewtonStep::new(problem, if is_trust_region { 1e-3 } else { 1e-10 })?,
            uses_gauss_newton: is_trust_region,
            may_reuse: has_continuous_hessian(problem),
            may_damp: problem.smooth_degree() > Degree::Affine,
        })
    }

    /// One iteration, up to the new point's evaluation.
    pub fn step(&mut self, problem: &mut Problem<'_, '_>) -> Result<Option<Step>> {
        let step = if problem.is_convex || !problem.merit.inputs.is_empty() {
            self.search_step(problem)?
        } else {
            self.trust_step(problem)?
        };
        self.step.damping = if step.is_some() {
            self.step.damping.clamp(LEAST_DAMPING, 1e12)
        } else {
            LEAST_DAMPING
        };
        Ok(step)
    }

    /// The curvature along the direction, in the preconditioner.
    fn curvature(&self, problem: &mut Problem<'_, '_>) -> Result<f64> {
        let inputs = operands![
            self.step.direction,
            problem.point.gradient,
            problem.scales.preconditioner
        ];
        let [slope, length] =
            problem
                .device
                .reduce(inputs, [], |k, [d, gradient, preconditioner]| {
                    k.sum(d * gradient);
                    k.sum(d * d * preconditioner);
                })?;
        Ok((-slope / length).max(self.step.damping))
    }

    /// A direction with little damping, and a search along it. Where the merit is made of pieces,
    /// the search is exact, as it must end in the new piece for the next Hessian to know of it.
    fn search_step(&mut self, problem: &mut Problem<'_, '_>) -> Result<Option<Step>> {
        for _ in 0..4 {
            self.step.solve(
                problem,
                Effort {
                    may_reuse: self.may_reuse,
                    may_damp: self.may_damp,
                    gauss_newton: self.uses_gauss_newton,
                    ..Effort::for_step(problem)
                },
            )?;
            let (curvature, gradient) = (
                self.curvature(problem)?,
                self.step.system.remember(problem)?,
            );
            // With a matrix that is kept, another step costs no more than another trial.
            let rule = if self.step.system.reuse.lasts() || self.step.system.reuse.is_on {
                Rule::Shorten
            } else if problem.merit.formulation.is_piecewise {
                Rule::Exact
            } else {
                Rule::Extend(0.3)
            };
            if let Some(step) = search(problem, self.step.direction, rule)? {
                gradient
                    .iter()
                    .try_for_each(|gradient| self.step.system.learn(problem, gradient))?;
                // A step that was far too long came from a model that is nearly flat.
                let shortfall = if problem.is_convex { 1e-2 } else { 0.3 } / step.length;
                self.step.damping = if shortfall > 1.0 {
                    curvature * shortfall
                } else {
                    0.1 * self.step.damping
                };
                return Ok(Some(step));
            }
            self.step.system.reuse.end();
            if !self.step.system.reuse.is_on {
                self.step.damping = (1e3 * curvature).clamp(1e-6, 1e12);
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
            let prediction = self.step.solve(
                problem,
                Effort {
                    gauss_newton: self.uses_gauss_newton,
                    ..Effort::for_step(problem)
                },
            )?;
            let is_cheap = self.step.system.is_direct()
                && self.step.system.spent < 1e6 + 10.0 * problem.iteration_cost();
            let curvature = self.curvature(problem)?;
            if let Some(step) = search(
                problem,
                self.step.direction,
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
                self.step.damping *= (1.0 - (2.0 * gain - 1.0).powi(3)).clamp(0.2, 2.0);
                self.uses_gauss_newton = (0.0..0.8 * before).contains(&step.value);
                return Ok(Some(step));
            }
            self.step.damping = (self.step.damping * f64::from(1 << attempt)).max(0.5 * curvature);
            if !self.step.damping.is_finite() || problem.monitor.is_out_of_time() {
                break;
            }
        }
        Ok(None)
    }
}

/// Whether the merit's Hessian changes from point to point, but not by jumps of a stiff penalty.
fn has_continuous_hessian(problem: &Problem<'_, '_>) -> bool {
    let is_equality = |term: &Term| {
        term.constraint
            .is_some_and(|[_, lower, upper]| lower == upper)
    };
    problem.smooth_degree() > Degree::Quadratic
        && problem.merit.formulation.terms.iter().all(is_equality)
}
