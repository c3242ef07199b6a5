//! The test for `Infeasible`. It reads the constraints alone.
//!
//! Multipliers `y` that have the signs of the violations `v` at a point are weights `y / v` for a sum
//! of squared violations. If that sum is least there and not zero, `y` combines the constraints into
//! a contradiction: `y'(c(x) - limit)` is positive for every `x` within the bounds.

use super::first_order::Region;
use super::lower_bound::{Claim, Estimate};
use super::multipliers::Multipliers;
use super::sizes::{self, Totals};
use super::witness::Witness;
use super::{Assessment, Certificate, Evidence, feasibility};
use crate::device::operands;
use crate::error::Result;
use crate::model::{Form, Iterate, Model, NO_PENALTY, Problem};

/// The sum must be known to this share of itself. It is then positive in a region that is the
/// inverse of this times as wide as the one that the bound is taken on.
const ACCURACY: f64 = 1e-4;
/// The relative size of the sum's gradient that passes, whatever the caller's tolerance is.
const STATIONARITY: f64 = 1e-6;
/// A constraint is no part of the conflict if its share of the sum is below this.
const NEGLIGIBLE: f64 = 1e-12;

/// The verdict if a lower limit lies above an upper one.
pub(crate) fn crossed_limits(model: &Model<'_, '_>) -> Option<Certificate> {
    let crossing = model.limits.crossing()?;
    let evidence = Evidence::Infeasible {
        conflict: crossing.constraints,
        is_local: false,
    };
    Some(Certificate::new(
        Some(evidence),
        Assessment {
            duals: crossing.duals,
            ..Assessment::unknown(crossing.violation)
        },
    ))
}

/// Tests whether an iterate of [`Form::Feasibility`] shows that no point is feasible.
pub(crate) fn infeasibility(model: &mut Model<'_, '_>, iterate: &Iterate) -> Result<Certificate> {
    let (program, limits) = (model.program, model.limits);
    model.scoped(|model| {
        let problem = &mut model.problem(Form::Feasibility)?;
        let value = sizes::load(problem, iterate)?;
        let violation = Totals::of(problem)?.violation;
        let mut refusal = Certificate::new(None, Assessment::unknown(violation));
        if !(value + violation).is_finite() || !feasibility::is_within_bounds(problem)? {
            return Ok(refusal);
        }
        sizes::derive_scales(problem, value, 0.0)?;
        if feasibility::is_feasible(problem)? {
            return Ok(refusal);
        }
        let witness = Witness::new(problem)?;
        let strength = witness.strength(problem, f64::INFINITY);
        problem.update(|problem| {
            weigh_violations(problem);
            problem.set_kink_penalties(strength, problem.scales.typical, 1.0)
        })?;
        let sum = problem.point.value;
        if !(sum.is_normal() && sum > 0.0) {
            return Ok(refusal);
        }
        sizes::derive_scales(problem, sum, sum)?;
        let allowance = ACCURACY * sum;
        let region = Region::new(
            problem,
            problem.point.x,
            problem.scales.gradient,
            allowance / STATIONARITY,
        )?;
        let bound = region.bound(problem, 0.0.into())?;
        let multipliers = Multipliers::of(problem, Some(STATIONARITY))?;
        let at_point = Estimate {
            error: bound.fall,
            stationarity: bound.stationarity,
            multipliers,
        };
        let claim = Claim {
            value: sum,
            allowance,
            region,
            is_merit: true,
            is_quadratic: false,
            can_level_off: false,
            bound_threshold: Some(STATIONARITY),
        };
        let finding = claim.test(problem, witness, at_point)?;
        let Estimate {
            error,
            stationarity,
            multipliers,
        } = finding.estimate;
        if error > allowance || error.is_nan() || problem.monitor.is_out_of_time() {
            refusal.correction = finding.correction;
            return Ok(refusal);
        }
        let mut terms = vec![Vec::new(); program.primal.terms.len()];
        for (position, values) in multipliers.terms.into_iter().enumerate() {
            let (term, inputs) = (
                &problem.merit.formulation.terms[position],
                problem.merit.inputs[position],
            );
            let Some(own) = program
                .primal
                .terms
                .iter()
                .position(|own| own.constraint.is_some() && own.origin == term.origin)
            else {
                continue;
            };
            let weights = problem.device.download(inputs.penalty)?;
            let share: f64 = values
                .iter()
                .zip(weights)
                .map(|(y, weight)| y * (y / weight) / sum)
                .sum();
            terms[own] = if share > NEGLIGIBLE {
                values
            } else {
                Vec::new()
            };
        }
        terms
            .iter_mut()
            .zip(&limits.terms)
            .for_each(|(values, rows)| values.resize(rows.lower.len(), 0.0));
        let mut duals = limits.duals(&multipliers.bounds, &terms);
        let largest = duals
            .iter()
            .flatten()
            .fold(0.0, |largest: f64, dual| largest.max(dual.abs()));
        duals.iter_mut().flatten().for_each(|dual| *dual /= largest);
        let conflict = (0..duals.len())
            .filter(|&k| duals[k].iter().any(|&dual| dual != 0.0))
            .collect();
        let evidence = Evidence::Infeasible {
            conflict,
            is_local: !problem.is_convex,
        };
        Ok(Certificate::new(
            Some(evidence),
            Assessment {
                stationarity,
                duals,
                ..Assessment::unknown(violation)
            },
        ))
    })
}

/// Turns each constraint's multipliers into penalties, so that the merit function is half the
/// weighted sum of the squared violations.
fn weigh_violations(problem: &mut Problem<'_, '_>) {
    for (values, inputs) in problem.merit.values.iter().zip(&problem.merit.inputs) {
        let Some([value, lower, upper]) = values.constraint else {
            continue;
        };
        let operands = operands![value, lower, upper, inputs.multiplier];
        problem.device.map(
            operands,
            [inputs.penalty, inputs.multiplier],
            |k, [value, lower, upper, y]| {
                let weight = y / (value - value.clamp(lower, upper));
                k.store((weight.gt(0.0) * weight.le(f64::MAX)).select(weight, NO_PENALTY));
                k.store(k.constant(0.0));
            },
        );
    }
}
