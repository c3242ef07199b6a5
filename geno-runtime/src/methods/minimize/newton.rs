//! Projected semismooth Newton steps.
//!
//! The damping is relative to the preconditioner, and plays the part of a trust region.

use geno_ir::{Degree, Term};

use crate::cost::NEGLIGIBLE;
use crate::device::operands;
use crate::error::Result;
use crate::linalg::{Effort, LEAST_DAMPING, NewtonStep, Rule, Step, search};
use crate::model::Problem;

/// The first damping: in a trust region, and before a search.
const FIRST_DAMPING: [f64; 2] = [1e-3, 1e-10];
const MOST_DAMPING: f64 = 1e12;
/// A step shorter than this raises the damping: if the model is convex, and if not. With the second
/// for both, 7 of 400 random convex models lose their answer.
const SHORT_STEP: [f64; 2] = [1e-2, 0.3];
/// The directions that are tried, each damped more: before a search, and in a trust region.
const SEARCH_ATTEMPTS: usize = 4;
const TRUST_ATTEMPTS: u8 = 12;
/// The share of the preconditioner that an update keeps in a trust region. An unknown whose curvature
/// fades would otherwise lose its damping and run off (Moré, 1978), as in three NIST regressions.
const MEMORY: f64 = 0.9;
/// A step that leaves less than this share of the value is followed by a Gauss–Newton step (Fletcher
/// and Xu, 1987). That saves the NIST regressions 7% of their iterations.
const GAUSS_NEWTON: f64 = 0.8;
/// A step that costs at most this work and so many evaluations is found anew if it fails, and not
/// shortened. That saves the NIST regressions up to 13% of their iterations.
const CHEAP_WORK: f64 = 1e6;
const CHEAP_EVALUATIONS: f64 = 10.0;
/// Under a ridge, conjugate gradients mostly end within this many products. Without their trial, fits to
/// wide gene data take 2 to 4 times as long.
const FIRST_ALLOWANCE: f64 = 60.0;

pub(crate) struct Newton {
    pub step: NewtonStep,
    /// Whether the value is falling as fast as Gauss–Newton steps make it near a zero residual.
    uses_gauss_newton: bool,
    /// Whether the Hessian changes gradually, so that an old one can be corrected and used again.
    may_reuse: bool,
    /// Whether singular faces are damped more. A linear objective has only such, and must cross them.
    may_damp: bool,
    /// What a factorization may cost, where conjugate gradients get their chance first. It grows with the
    /// work that they have taken, so the wrong choice costs a bounded multiple of the right one.
    allowance: f64,
}

impl Newton {
    pub fn new(problem: &mut Problem<'_, '_>) -> Result<Self> {
        let is_trust_region = !problem.is_convex && problem.merit.inputs.is_empty();
        Ok(Self {
            step: NewtonStep::new(problem, FIRST_DAMPING[usize::from(!is_trust_region)])?,
            uses_gauss_newton: is_trust_region,
            may_reuse: has_continuous_hessian(problem),
            may_damp: problem.smooth_degree() > Degree::Affine,
            allowance: if problem.is_unconstrained() && problem.has_ridge() {
                FIRST_ALLOWANCE * problem.iteration_cost() + NEGLIGIBLE
            } else {
                f64::INFINITY
            },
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
            self.step.damping.clamp(LEAST_DAMPING, MOST_DAMPING)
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
        for _ in 0..SEARCH_ATTEMPTS {
            let (usual, before) = (Effort::for_step(problem), problem.monitor.work);
            let is_on_trial = self.allowance < usual.direct;
            self.step.solve(
                problem,
                Effort {
                    may_reuse: self.may_reuse,
                    may_damp: self.may_damp,
                    gauss_newton: self.uses_gauss_newton,
                    direct: usual.direct.min(self.allowance),
                    iterative: if is_on_trial {
                        2.0 * self.allowance
                    } else {
                        usual.iterative
                    },
                    ..usual
                },
            )?;
            self.allowance = self.allowance.max(2.0 * (problem.monitor.work - before));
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
                let shortfall = SHORT_STEP[usize::from(!problem.is_convex)] / step.length;
                self.step.damping = if shortfall > 1.0 {
                    curvature * shortfall
                } else {
                    0.1 * self.step.damping
                };
                return Ok(Some(step));
            }
            self.step.system.reuse.end();
            if !self.step.system.reuse.is_on {
                self.step.damping = (1e3 * curvature).clamp(1e-6, MOST_DAMPING);
            }
        }
        Ok(None)
    }

    /// Levenberg and Marquardt's rule, for a function that is not known to be convex: a step that
    /// fails is damped more and so turns downhill, which keeps it in the nearest valley.
    fn trust_step(&mut self, problem: &mut Problem<'_, '_>) -> Result<Option<Step>> {
        let before = problem.point.value;
        problem.scales.memory = MEMORY;
        for attempt in 1..=TRUST_ATTEMPTS {
            let prediction = self.step.solve(
                problem,
                Effort {
                    gauss_newton: self.uses_gauss_newton,
                    ..Effort::for_step(problem)
                },
            )?;
            let is_cheap = self.step.system.is_direct()
                && self.step.system.spent
                    < CHEAP_WORK + CHEAP_EVALUATIONS * problem.iteration_cost();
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
                self.uses_gauss_newton = (0.0..GAUSS_NEWTON * before).contains(&step.value);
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

/// Whether the merit's Hessian changes from point to point, but not by jumps of a large penalty.
fn has_continuous_hessian(problem: &Problem<'_, '_>) -> bool {
    let is_equality = |term: &Term| {
        term.constraint
            .is_some_and(|[_, lower, upper]| lower == upper)
    };
    problem.smooth_degree() > Degree::Quadratic
        && problem.merit.formulation.terms.iter().all(is_equality)
}
