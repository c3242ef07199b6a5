//! The outer loop: the augmented Lagrangian method (Algorithm 4 of Laue, Blacher and Giesen), with
//! penalties that are relative to the problem's scales and loose minimisations early on.

mod diagnosis;
mod groups;
mod second_order;
mod snapshot;

use geno_ir::{Degree, Origin};
use geno_kernels::View;

use crate::device::operands;
use crate::error::Result;
use crate::methods::Ending;
use crate::methods::minimize::{End, Event, Minimizer, Policy};
use crate::model::{Problem, Residuals};
use crate::{Method, Status};
use groups::Groups;
use second_order::{Finding, SecondOrder};
use snapshot::Snapshot;

/// The most that a penalty grows.
const LARGEST_GROWTH: f64 = 1e12;
/// Rounds without progress that end a solve.
const PATIENCE: usize = 25;
/// The steps in one round after which the penalties are first suspected.
const LONG_ROUND: usize = 200;

/// How the penalty of one term has fared.
#[derive(Clone, Copy)]
struct Penalty {
    growth: f64,
    residual: f64,
    infeasibility: f64,
    is_concave: bool,
}

pub(super) struct Lagrangian {
    pub minimizer: Minimizer,
    penalties: Vec<Penalty>,
    /// The first point, and that of the current round.
    pub origin: View,
    anchor: View,
    /// The best point so far.
    best: Option<(Snapshot, Residuals)>,
    /// The rounds in a row in which stiffer penalties have not lowered the violation.
    stuck: usize,
    groups: Groups,
}

impl Lagrangian {
    /// Starts from the problem's point, which has been calibrated.
    pub fn new(problem: &mut Problem<'_, '_>, policy: Policy) -> Result<Self> {
        let [origin, anchor] = problem.device.vectors(problem.len())?;
        problem.device.copy(problem.point.x, origin);
        let minimizer = Minimizer::new(problem, policy)?;
        let penalty = Penalty {
            growth: 1.0,
            residual: f64::INFINITY,
            infeasibility: f64::INFINITY,
            is_concave: false,
        };
        let penalties = vec![penalty; problem.merit.inputs.len()];
        let mut lagrangian = Self {
            minimizer,
            penalties,
            origin,
            anchor,
            best: None,
            stuck: 0,
            groups: Groups::default(),
        };
        if !lagrangian.penalties.is_empty() {
            lagrangian.set_penalties(problem)?;
        }
        Ok(lagrangian)
    }

    fn set_penalties(&mut self, problem: &mut Problem<'_, '_>) -> Result<()> {
        let (formulation, graph) = (problem.merit.formulation, problem.evaluator.source);
        let is_smooth = problem.merit.kink.is_none()
            && formulation
                .terms
                .iter()
                .all(|term| term.constraint.is_some());
        // Only a curvature that changes can leave the penalties behind.
        if is_smooth && graph.degree(formulation.smooth_objective) > Degree::Quadratic {
            self.minimizer.pause = LONG_ROUND;
        }
        let strength = if self.tolerates_large_penalties(problem) {
            10.0
        } else {
            3.0
        };
        problem.set_constraint_penalties(strength)?;
        problem.set_kink_penalties(strength)?;
        // With nothing in its way, a Newton step follows a plane however stiff the penalty is.
        let is_open = is_smooth
            && problem.is_convex
            && self.minimizer.method == Method::Newton
            && !problem.has_bounds()?;
        for (position, term) in formulation.terms.iter().enumerate() {
            let is_plane = term.constraint.is_some_and(|[value, lower, upper]| {
                lower == upper && graph.degree(value) <= Degree::Affine
            });
            if is_plane && is_open {
                // The penalty multiplies the rounding in the gradient too.
                self.increase_penalty(problem, position, (1e9 * problem.tolerance).min(1e3));
            } else if term.origin == Origin::Norm && term.whole {
                // A norm is smooth but at one point, so a sharp one is seldom ill-conditioned.
                self.increase_penalty(problem, position, 30.0);
            }
        }
        refresh(problem)?;
        if problem.smooth_degree() <= Degree::Affine && problem.balance_penalties()? {
            refresh(problem)?;
        }
        Ok(())
    }

    pub fn solve(&mut self, problem: &mut Problem<'_, '_>) -> Result<Ending> {
        let tolerance = problem.tolerance;
        let mut second_order = SecondOrder::new();
        let (mut target, mut tightest) = (1e-2_f64.max(0.5 * tolerance), 0.5 * tolerance);
        let (mut least_error, mut idle, mut stalls) = (f64::INFINITY, 0, 0);
        loop {
            problem.device.copy(problem.point.x, self.anchor);
            let (end, before) = (
                self.minimizer.minimize(problem, target)?,
                problem.point.value,
            );
            if end == End::Paused {
                self.minimizer.pause *= 2;
                self.reduce_penalties(problem)?;
                continue;
            } else if end == End::Diverged {
                match self.explain_divergence(problem, self.anchor)? {
                    Some(ending) => return Ok(ending),
                    None => continue,
                }
            }
            let mut measure = problem.measure()?;
            let mut finding = None;
            if measure.passes(tolerance) {
                let (objective, allowance) = (measure.objective, measure.allowance);
                finding =
                    Some(second_order.test(problem, &mut self.minimizer, objective, allowance)?);
                if finding == Some(Finding::Optimal) && self.groups.snap(problem, &mut measure)? {
                    return Ok(Ending::new(Status::Optimal, measure));
                }
                tightest = (0.3 * tightest.min(measure.stationarity)).max(1e-16);
                self.minimizer.reconsider(
                    problem,
                    Event::Refused {
                        iterations: problem.monitor.iterations,
                    },
                )?;
                if finding == Some(Finding::Moved) {
                    measure = problem.measure()?;
                }
            }
            self.keep_if_best(problem, &measure)?;
            if let Some(status) = problem.monitor.stop() {
                return self.give_up(problem, status);
            }

            let residual = measure.residual(tolerance);
            let error = residual.max(measure.stationarity);
            let has_improved =
                error < 0.9 * least_error || problem.point.value < before - measure.allowance;
            (least_error, idle) = if has_improved {
                (error, 0)
            } else {
                (least_error, idle + 1)
            };
            // While the second-order test still moves the point, it has not reached its verdict.
            let is_stalled = finding.map_or(end == End::Stalled, |found| found == Finding::Stuck);
            stalls = if !has_improved && is_stalled {
                stalls + 1
            } else {
                0
            };
            let is_lost =
                idle >= PATIENCE || stalls > if self.penalties.is_empty() { 1 } else { 4 };
            if !measure.is_feasible(tolerance) && (is_lost || self.stuck == 3) {
                self.stuck += 1;
                if let Some(ending) = self.explain_violation(problem)? {
                    return Ok(ending);
                }
            } else if measure.stationarity <= 10.0 * target || end == End::Stalled {
                // Otherwise the scales were stale, and the minimisation is not finished.
                self.update_multipliers(problem, &measure)?;
                // The minimisations keep pace with the multipliers.
                let pace = if self.penalties.is_empty() {
                    0.0
                } else {
                    (residual / self.minimizer.outer_error).clamp(0.03, 0.3)
                };
                target = (pace * target).min(0.1 * residual);
            }
            if is_lost {
                return self.give_up(problem, Status::Stalled);
            }
            if !has_improved && measure.stationarity <= tightest {
                tightest = (0.3 * tightest).max(1e-16);
            }
            target = target.max(tightest);
            self.minimizer.outer_error = residual;
        }
    }

    /// Newton steps do not mind stiff penalties. L-BFGS-B does, unless its history can hold them.
    fn tolerates_large_penalties(&self, problem: &Problem<'_, '_>) -> bool {
        self.minimizer.method == Method::Newton || problem.merit.rows <= 3
    }

    /// `λ = project(λ + ρz)`, and a larger `ρ` for each term whose residual has not fallen enough.
    fn update_multipliers(
        &mut self,
        problem: &mut Problem<'_, '_>,
        measure: &Residuals,
    ) -> Result<()> {
        if self.penalties.is_empty() {
            return Ok(());
        }
        let (expected, growth) = if self.tolerates_large_penalties(problem) {
            (0.05, 10.0)
        } else {
            (0.4, 3.0)
        };
        let (tolerance, overall) = (problem.tolerance, measure.residual(problem.tolerance));
        let worst = measure.residuals.iter().copied().fold(0.0, f64::max);
        let mut is_stuck = false;
        for term in 0..self.penalties.len() {
            let (values, inputs) = (problem.merit.values[term], problem.merit.inputs[term]);
            problem.device.copy(values.update, inputs.multiplier);
            let (penalty, residual) = (&mut self.penalties[term], measure.residuals[term]);
            let matters = residual > tolerance || (overall > tolerance && residual >= 0.1 * worst);
            let mut factor = if matters && residual > expected * penalty.residual {
                growth
            } else {
                1.0
            };
            let infeasibility = measure.infeasibility[term];
            is_stuck |= infeasibility > tolerance && infeasibility > 0.9 * penalty.infeasibility;
            (penalty.residual, penalty.infeasibility) = (residual, infeasibility);
            // A kink that the model rewards repels the point, and smoothing would only hide that.
            if values.constraint.is_none() && !problem.is_convex && !penalty.is_concave {
                let [largest, least] =
                    problem
                        .device
                        .reduce(operands![values.weight], [], |k, [weight]| {
                            k.max(weight);
                            k.max(-weight);
                        })?;
                let [largest, least] = problem.device.ranks.max([largest, least]);
                penalty.is_concave = largest <= 0.0 && least > 0.0;
                factor *= if penalty.is_concave { 1e6 } else { 1.0 };
            }
            self.increase_penalty(problem, term, factor);
        }
        self.stuck = if is_stuck { self.stuck + 1 } else { 0 };
        refresh(problem)
    }

    /// Sizes the constraints' penalties again where the start has made them far too stiff, as when
    /// the objective's curvature has fallen since. Steps would only creep along such a wall.
    fn reduce_penalties(&mut self, problem: &mut Problem<'_, '_>) -> Result<()> {
        problem.rescale()?;
        let mut earlier = Vec::new();
        for term in 0..self.penalties.len() {
            let penalty = problem.merit.inputs[term].penalty;
            if problem.merit.values[term].constraint.is_some() {
                let copy = problem.device.matrix(penalty.rows(), penalty.cols())?;
                problem.device.copy(penalty, copy);
                earlier.push((penalty, copy, self.penalties[term].growth));
            }
        }
        problem.set_constraint_penalties(10.0)?;
        for (penalty, copy, growth) in earlier {
            let inputs = operands![penalty, copy, growth];
            problem
                .device
                .map(inputs, [penalty], |k, [fresh, old, growth]| {
                    k.store(old.gt(1e3 * growth * fresh).select(growth * fresh, old));
                });
        }
        refresh(problem)
    }

    /// Multiplies a term's penalty, and says whether it was not yet at its limit.
    fn increase_penalty(
        &mut self,
        problem: &mut Problem<'_, '_>,
        term: usize,
        factor: f64,
    ) -> bool {
        let factor = factor.min(LARGEST_GROWTH / self.penalties[term].growth);
        let (inputs, view) = (&problem.merit.inputs, problem.merit.inputs[term].penalty);
        // The parts of one norm share a penalty, which the first of them sets.
        if factor > 1.0 && inputs[..term].iter().all(|other| other.penalty != view) {
            problem.device.scale(view, factor);
        }
        self.penalties[term].growth *= factor.max(1.0);
        factor > 1.0
    }

    /// Multiplies the penalties of all constraints, and says whether any could still grow.
    pub fn increase_constraint_penalties(
        &mut self,
        problem: &mut Problem<'_, '_>,
        factor: f64,
    ) -> bool {
        let terms = problem.merit.formulation.terms.iter().enumerate();
        terms
            .filter(|(_, term)| term.constraint.is_some())
            .fold(false, |any, (term, _)| {
                self.increase_penalty(problem, term, factor) | any
            })
    }

    /// The best point is the lowest among the feasible ones, or else the least infeasible.
    fn keep_if_best(&mut self, problem: &mut Problem<'_, '_>, measure: &Residuals) -> Result<()> {
        let tolerance = problem.tolerance;
        let rank = |measure: &Residuals| match measure.is_feasible(tolerance) {
            true => (0.0, measure.objective - measure.allowance),
            false => (measure.violation, 0.0),
        };
        match &mut self.best {
            // Without terms every step descends, so the last point is the best.
            _ if self.penalties.is_empty() => {}
            Some((_, best)) if rank(measure) > (rank(best).0, best.objective) => {}
            Some((snapshot, best)) => {
                snapshot.retake(problem);
                best.clone_from(measure);
            }
            None => self.best = Some((Snapshot::new(problem)?, measure.clone())),
        }
        Ok(())
    }

    /// Ends at the best point.
    pub fn give_up(&mut self, problem: &mut Problem<'_, '_>, status: Status) -> Result<Ending> {
        if let Some((snapshot, _)) = &self.best {
            snapshot.restore(problem)?;
        }
        Ok(Ending::new(status, problem.measure()?))
    }
}

/// Evaluates the point again after its inputs have changed.
pub(super) fn refresh(problem: &mut Problem<'_, '_>) -> Result<()> {
    problem.restore()?;
    problem.update_preconditioner()
}
