//! Minimising the merit function over the box, by the method that a policy picks.

mod correction;
mod lbfgsb;
mod newton;
mod policy;
mod screening;

use geno_ir::{Degree, Origin};

use super::coordinate::Coordinates;
use crate::Method;
use crate::error::Result;
use crate::model::Problem;
pub(super) use correction::follow;
use lbfgsb::LbfgsB;
use newton::Newton;
pub(crate) use policy::{Event, Policy, Subproblem};

/// The multiple of the unknowns' typical size at which they first count as diverging.
pub(crate) const DIVERGENCE_LIMIT: f64 = 1e10;

/// A value below this counts as diverging too, before it overflows.
pub(crate) const LOWEST_VALUE: f64 = -1e200;
/// The steps without progress that end a minimisation: those of L-BFGS-B, and the others.
const PATIENCE: [usize; 2] = [200, 15];
/// The iterations between two reviews of the method, and at most between two preconditioners.
const REVIEW_PERIOD: usize = 8;
const PRECONDITIONER_PERIOD: usize = 16;
/// A first step is short if its length is below this, while so many times the unknowns that are off
/// their bounds want to leave them. Without this event, non-negative, ℓ1 and ℓ1-logistic fits to
/// correlated columns take 6 to 11 times the evaluations.
const SHORT_STEP: f64 = 0.03;
const CROWD: usize = 4;

/// Why a minimisation ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum End {
    Converged,
    Stalled,
    /// The point is beyond the divergence limit.
    Diverged,
    /// The iterations have reached [`Minimizer::pause`].
    Paused,
    /// The work has reached the monitor's next review.
    Due,
    /// The monitor says so.
    Stopped,
}

pub(crate) struct Minimizer {
    /// The method at work: L-BFGS-B, Newton or coordinate descent.
    pub method: Method,
    lbfgsb: Option<LbfgsB>,
    newton: Option<Newton>,
    coordinates: Option<Coordinates>,
    policy: Policy,
    /// Whether the preconditioner is the same at every point.
    has_fixed_preconditioner: bool,
    pub divergence_limit: f64,
    /// The steps after which one minimisation returns unfinished.
    pub pause: usize,
    /// The error of the outer loop, which minimising alone does not remove.
    pub outer_error: f64,
    iterations: usize,
    /// The iteration count at which the method is next reviewed.
    next_review: usize,
}

impl Minimizer {
    pub fn new(problem: &mut Problem<'_, '_>, policy: Policy) -> Result<Self> {
        let formulation = problem.merit.formulation;
        let has_terms = !formulation.terms.is_empty();
        let method = match policy {
            Policy::Fixed(method) => method,
            Policy::Adaptive(_) => Method::LbfgsB,
        };
        let mut minimizer = Self {
            method,
            lbfgsb: None,
            newton: None,
            coordinates: None,
            policy,
            has_fixed_preconditioner: !has_terms && problem.smooth_degree() <= Degree::Quadratic,
            divergence_limit: DIVERGENCE_LIMIT,
            pause: usize::MAX,
            outer_error: f64::from(has_terms),
            iterations: 0,
            next_review: REVIEW_PERIOD,
        };
        minimizer.reconsider(problem, Event::Start)?;
        problem.monitor.begin(minimizer.method);
        problem.scales.cancels |= !problem.evaluator.is_exact(formulation.objective);
        Ok(minimizer)
    }

    /// Drops what has been learnt of the curvature.
    pub fn forget(&mut self) {
        self.lbfgsb.iter_mut().for_each(LbfgsB::forget);
    }

    /// Lets go of its vectors, which the caller has freed. The next step makes new ones.
    pub fn drop_vectors(&mut self) {
        (self.lbfgsb, self.newton, self.coordinates) = (None, None, None);
    }

    fn newton(&mut self, problem: &mut Problem<'_, '_>) -> Result<&mut Newton> {
        let newton = self
            .newton
            .take()
            .map_or_else(|| Newton::new(problem), Ok)?;
        Ok(self.newton.insert(newton))
    }

    /// Lets the policy change the method, and says whether it did.
    pub fn reconsider(&mut self, problem: &mut Problem<'_, '_>, event: Event) -> Result<bool> {
        let Policy::Adaptive(rule) = self.policy else {
            return Ok(false);
        };
        if self.method == Method::Newton {
            return Ok(false);
        }
        let formulation = problem.merit.formulation;
        let choice = rule(
            event,
            &Subproblem {
                unknowns: problem.len(),
                hessian_rank: problem.hessian_rows(),
                can_assemble: !formulation.hessian.opaque,
                has_terms: !formulation.terms.is_empty(),
                is_piecewise: formulation.is_piecewise,
                is_unconstrained: problem.is_unconstrained(),
                has_ridge: problem.has_ridge(),
                decomposes: formulation
                    .terms
                    .iter()
                    .any(|term| term.is_semidefinite || matches!(term.origin, Origin::Spectral(_))),
                iteration_cost: problem.iteration_cost(),
                tolerance: problem.tolerance,
            },
        );
        if let Some(budget) = choice
            && (budget == f64::INFINITY
                || self
                    .newton(problem)?
                    .step
                    .system
                    .direct_cost(problem, budget)?
                    <= budget)
        {
            self.method = Method::Newton;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn is_adaptive(&self) -> bool {
        matches!(self.policy, Policy::Adaptive(_))
    }

    /// Minimises until the point's error is at most `target`.
    pub fn minimize(&mut self, problem: &mut Problem<'_, '_>, target: f64) -> Result<End> {
        let (mut best_error, mut best_value, mut idle) =
            (problem.point.error, problem.point.value, 0);
        let first = self.iterations;
        loop {
            if problem.point.error <= target || self.method != Method::LbfgsB {
                problem.complete()?;
            }
            if problem.point.error <= target || problem.point.error.is_nan() {
                return Ok(End::Converged);
            } else if problem.monitor.stop().is_some() {
                return Ok(End::Stopped);
            } else if self.iterations - first >= self.pause {
                return Ok(End::Paused);
            } else if problem.monitor.work >= problem.monitor.next_review {
                return Ok(End::Due);
            }
            let patience = PATIENCE[usize::from(self.method != Method::LbfgsB)];
            if idle >= patience || !self.step(problem, target)? {
                // The first stall may come from values that cancel, so the search then trusts slopes.
                if std::mem::replace(&mut problem.scales.cancels, true)
                    && !self.reconsider(problem, Event::Stalled)?
                {
                    return Ok(End::Stalled);
                }
                idle = 0;
                continue;
            }
            let (error, value) = (problem.point.error, problem.point.value);
            if error < 0.9 * best_error || value < best_value - problem.noise() {
                (best_error, best_value, idle) = (best_error.min(error), best_value.min(value), 0);
            } else {
                idle += 1;
            }
            if problem.point.relative_size > self.divergence_limit || value < LOWEST_VALUE {
                return Ok(End::Diverged);
            } else if error > target {
                self.review(problem, best_error)?;
            }
        }
    }

    /// Moves the point, and says whether that was possible.
    fn step(&mut self, problem: &mut Problem<'_, '_>, target: f64) -> Result<bool> {
        let iterations = problem.monitor.iterations;
        problem.monitor.begin(self.method);
        let step = match self.method {
            Method::CoordinateDescent => {
                let coordinates = self
                    .coordinates
                    .take()
                    .map_or_else(|| Coordinates::new(problem), Ok)?;
                let has_moved = self
                    .coordinates
                    .insert(coordinates)
                    .step(problem, 0.5 * target)?;
                self.iterations += problem.monitor.iterations - iterations;
                return Ok(has_moved);
            }
            Method::Newton => self.newton(problem)?.step(problem)?,
            _ => {
                let lbfgsb = self
                    .lbfgsb
                    .take()
                    .map_or_else(|| LbfgsB::new(problem), Ok)?;
                self.lbfgsb.insert(lbfgsb).step(problem)?
            }
        };

        let Some(step) = step else { return Ok(false) };
        self.iterations += 1;
        let point = problem.point;
        if (self.iterations, self.method) == (1, Method::LbfgsB)
            && self.is_adaptive()
            && step.length < SHORT_STEP
            && point.free_count > CROWD * point.interior_count
        {
            problem.move_to(point.x)?;
            self.reconsider(problem, Event::ShortFirstStep)?;
            return Ok(true);
        }
        problem.advance(step.value)?;
        Ok(true)
    }

    /// The work between iterations that is not needed after each.
    fn review(&mut self, problem: &mut Problem<'_, '_>, error: f64) -> Result<()> {
        let count = self.iterations;
        let is_due = count.is_power_of_two() || count.is_multiple_of(PRECONDITIONER_PERIOD);
        let is_singular = problem
            .merit
            .formulation
            .unknowns
            .iter()
            .any(|unknown| unknown.singular_at_zero);
        let is_needed = match &self.newton {
            Some(newton) if self.method == Method::Newton => !newton.step.system.reuse.lasts(),
            _ => is_due || self.method == Method::Newton,
        };
        if !self.has_fixed_preconditioner && (is_needed || is_singular) {
            problem.update_preconditioner()?;
        }
        if count >= self.next_review {
            let error = error.max(self.outer_error);
            self.reconsider(
                problem,
                Event::Progress {
                    iterations: count,
                    error,
                },
            )?;
            self.next_review = count + REVIEW_PERIOD;
        }
        Ok(())
    }
}
