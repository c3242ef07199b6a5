//! The evidence for `Infeasible` and `Unbounded`.

use geno_kernels::View;

use super::second_order::{Finding, SecondOrder};
use super::snapshot::Snapshot;
use super::{Lagrangian, refresh};
use crate::Status;
use crate::device::operands;
use crate::error::Result;
use crate::linalg::Effort;
use crate::methods::Ending;
use crate::methods::minimize::{End, Minimizer, Policy};
use crate::model::{Problem, Residuals};

/// The relative violation that is allowed along a ray.
const RAY_TOLERANCE: f64 = 1e-8;

/// What minimising the violation alone has found.
enum Feasibility {
    Feasible,
    /// A minimum of the violation that is not zero.
    Infeasible(Residuals),
    Unknown,
}

impl Lagrangian {
    /// Looks into a violation that will not go away. Without a verdict, the solve goes on from
    /// the least violation that was found.
    pub fn explain_violation(&mut self, problem: &mut Problem<'_, '_>) -> Result<Option<Ending>> {
        let snapshot = Snapshot::new(problem)?;
        let mut feasibility = minimize_violation(problem, self.minimizer.policy)?;
        if problem.is_convex && matches!(feasibility, Feasibility::Unknown) {
            // The objective may have driven the point into a corner that is hard to leave.
            snapshot.restore_inputs(problem);
            problem.move_to(self.origin)?;
            feasibility = minimize_violation(problem, self.minimizer.policy)?;
        }
        match feasibility {
            Feasibility::Infeasible(measure) => {
                return Ok(Some(Ending::new(Status::Infeasible, measure)));
            }
            Feasibility::Feasible => snapshot.restore_inputs(problem),
            Feasibility::Unknown => snapshot.restore(problem)?,
        }
        self.increase_constraint_penalties(problem, 100.0);
        problem.restore()?;
        problem.rescale().map(|()| None)
    }

    /// Looks into a point that has run off from `anchor`. Either there is a feasible ray, or the
    /// penalties were too weak to hold the point, or the optimum is just far away.
    pub fn explain_divergence(
        &mut self,
        problem: &mut Problem<'_, '_>,
        anchor: View,
    ) -> Result<Option<Ending>> {
        let snapshot = Snapshot::new(problem)?;
        let [far, near, direction] = problem.device.vectors(problem.len())?;
        problem.device.copy(problem.point.x, far);
        let is_feasible = problem.measure()?.relative_violation <= 1e-6;
        problem.move_to(self.origin)?;
        let feasibility = minimize_violation(problem, self.minimizer.policy)?;
        if let Feasibility::Infeasible(measure) = feasibility {
            return Ok(Some(Ending::new(Status::Infeasible, measure)));
        }
        snapshot.restore_inputs(problem);
        if matches!(feasibility, Feasibility::Feasible) {
            problem.device.copy(problem.point.x, near);
            problem
                .device
                .map(operands![far, near], [direction], |k, [far, near]| {
                    k.store(far - near)
                });
            let bar = RAY_TOLERANCE.max(2.0 * problem.measure()?.relative_violation);
            let mut holds = is_ray(problem, [near, far], direction, bar)?;
            if !holds && is_feasible {
                // In a narrow trough the way so far is too crooked. One Newton step leads to the
                // trough's floor, and the next along it.
                let newton = self.minimizer.newton(problem)?;
                problem.move_to(far)?;
                for length in [1.0, 0.0] {
                    problem.rescale()?;
                    newton.estimate(problem, Effort::for_step(problem))?;
                    problem
                        .device
                        .add_scaled(problem.point.x, length, newton.step.direction);
                    problem.restore()?;
                }
                holds = is_ray(problem, [near, far], newton.step.direction, bar)?;
            }
            if holds {
                problem.move_to(near)?;
                return Ok(Some(Ending::new(Status::Unbounded, problem.measure()?)));
            }
        }
        problem.move_to(if is_feasible { far } else { anchor })?;
        let can_go_on = if is_feasible {
            self.minimizer.divergence_limit = 1e3
                * problem
                    .point
                    .relative_size
                    .max(self.minimizer.divergence_limit);
            self.minimizer.divergence_limit < 1e60 && problem.point.value > -1e200
        } else {
            self.increase_constraint_penalties(problem, 30.0)
        };
        if !can_go_on {
            let ending = self.give_up(problem, Status::Stalled)?;
            return Ok(Some(Ending {
                has_diverged: true,
                ..ending
            }));
        }
        self.minimizer.forget();
        problem.restore()?;
        problem.rescale().map(|()| None)
    }
}

/// Minimises the penalties alone, from the point. Changes the inputs.
fn minimize_violation(problem: &mut Problem<'_, '_>, policy: Policy) -> Result<Feasibility> {
    let (terms, tolerance) = (&problem.merit.formulation.terms, problem.tolerance);
    if problem.measure()?.is_feasible(tolerance) {
        return Ok(Feasibility::Feasible);
    }
    // Every row gets the weight of its own size: the penalties may have grown far apart.
    problem.set_constraint_penalties(1.0)?;
    problem.device.copy(0.0, problem.merit.objective_weight);
    for (_, inputs) in terms
        .iter()
        .zip(&problem.merit.inputs)
        .filter(|pair| pair.0.constraint.is_some())
    {
        problem.device.copy(0.0, inputs.multiplier);
    }
    problem.restore()?;
    problem.rescale()?;
    let (mut minimizer, mut second_order) = (Minimizer::new(problem, policy)?, SecondOrder::new());
    // A verdict needs some digits, however loose the tolerance is.
    let (accuracy, mut target) = (tolerance.clamp(1e-8, 1e-6), 1e-2);
    for _ in 0..40 {
        let end = minimizer.minimize(problem, target)?;
        let measure = problem.measure()?;
        if measure.is_feasible(tolerance) {
            return Ok(Feasibility::Feasible);
        } else if matches!(end, End::Diverged | End::Stopped) {
            break;
        }
        let kinks = || (0..terms.len()).filter(|&term| terms[term].constraint.is_none());
        if measure.stationarity <= accuracy
            && kinks().all(|term| measure.residuals[term] <= accuracy)
        {
            let value = problem.point.value;
            match second_order.test(problem, &mut minimizer, value, accuracy * value.abs())? {
                Finding::Optimal => return Ok(Feasibility::Infeasible(measure)),
                Finding::Stuck => break,
                Finding::Moved => {}
            }
        } else if kinks().next().is_some() {
            for term in kinks() {
                let inputs = problem.merit.inputs[term];
                problem
                    .device
                    .copy(problem.merit.values[term].update, inputs.multiplier);
                problem.device.scale(
                    inputs.penalty,
                    if measure.residuals[term] > accuracy {
                        3.0
                    } else {
                        1.0
                    },
                );
            }
            refresh(problem)?;
        } else if end == End::Stalled {
            break;
        }
        target = (0.1 * target).max(0.1 * accuracy);
    }
    Ok(Feasibility::Unknown)
}

/// Whether the ray from `near` along `direction` has a relative violation of at most `bar`, and an
/// objective that falls no slower than a logarithm, from as far as `far` to a million times that.
/// Changes the point and the direction.
fn is_ray(
    problem: &mut Problem<'_, '_>,
    [near, far]: [View; 2],
    direction: View,
    bar: f64,
) -> Result<bool> {
    let typical = problem.scales.typical;
    let [distance, longest] = problem.device.reduce(
        operands![far, direction, typical],
        [],
        |k, [far, d, typical]| {
            k.max(far.abs() / typical);
            k.max(d.abs() / typical);
        },
    )?;
    // Entries that have settled, rather than run off, are no part of the ray.
    problem.device.map(
        operands![direction, typical, longest, distance],
        [direction],
        |k, [d, typical, longest, distance]| {
            k.store(
                d.abs()
                    .gt(1e-7 * longest * typical)
                    .select(d * (distance / longest), 0.0),
            );
        },
    );
    let (mut before, mut fall, mut holds) = (f64::INFINITY, 0.0, true);
    for length in [1.0, 1e2, 1e4, 1e6] {
        let inputs = operands![near, length, direction, problem.lower, problem.upper];
        let [outside] = problem.device.reduce(
            inputs,
            [problem.merit.x],
            |k, [near, length, d, lower, upper]| {
                let x = near + length * d;
                k.store(x);
                // A bound ends the ray however far away it is.
                k.sum(d.lt(0.0) * lower.gt(-f64::MAX) + d.gt(0.0) * upper.lt(f64::MAX));
            },
        )?;
        problem.move_to(problem.merit.x)?;
        let measure = problem.measure()?;
        if measure.objective == f64::NEG_INFINITY && outside == 0.0 && measure.violation == 0.0 {
            break;
        }
        let next = if before.is_finite() {
            before - measure.objective
        } else {
            f64::MIN_POSITIVE
        };
        holds = outside == 0.0 && measure.relative_violation <= bar && next > 0.99 * fall;
        (before, fall) = (measure.objective, next);
        if !holds {
            break;
        }
    }
    Ok(holds)
}
