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
use geno_ir::Program;

use crate::device::operands;
use crate::error::Result;
use crate::model::{Form, Iterate, Limits, Model, NO_PENALTY, Problem};

/// The share of itself to which the least sum must be known.
const ACCURACY: f64 = 1e-4;
/// In each entry of the sum's gradient, the terms must cancel to this share, or as far as the digits
/// of the violations allow but at least to the next. Any more that is left could lead to a feasible
/// point far away, as it does along a chain `x[i + 1] >= 2*x[i]`.
pub(super) const CANCELLATION: [f64; 2] = [1e-13, 1e-7];
/// The penalties of kinks within the constraints, which multiply the rounding in that gradient.
const KINK_STRENGTH: f64 = 10.0;
/// A row whose share of the sum is below this has only a rounding error for a violation.
const ROUNDING_SHARE: f64 = 1e-20;
/// A constraint is no part of the conflict if its share of the sum is below this.
const NEGLIGIBLE: f64 = 1e-12;

/// The verdict if a lower limit lies above an upper one.
pub(crate) fn crossed_limits(model: &Model<'_, '_>) -> Option<Certificate> {
    let crossing = model
        .limits
        .crossing(&model.program.model, &model.primal().layout)?;
    let evidence = Evidence::Infeasible {
        conflict: crossing.constraints,
        entry: crossing.entry,
        is_local: false,
        is_least: true,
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
        if feasibility::is_nearly_feasible(problem)? {
            return Ok(refusal);
        }
        let mut witness = Witness::new(problem)?;
        problem.update(|problem| {
            weigh_violations(problem)?;
            problem.set_kink_penalties(KINK_STRENGTH, problem.scales.typical, 1.0)
        })?;
        let sum = problem.point.value;
        if !(sum.is_normal() && sum > 0.0) {
            return Ok(refusal);
        }
        sizes::derive_scales(problem, sum, sum)?;
        let allowance = ACCURACY * sum;
        let digits_lost = (problem.scales.first_order / sum).max(1.0);
        let cancellation = (CANCELLATION[0] * digits_lost).min(CANCELLATION[1]);
        let (x, terms) = (problem.point.x, problem.scales.gradient);
        let region = Region::new(problem, x, terms, allowance / cancellation)?.without_end();
        let bound = region.bound(problem, 0.0.into())?;
        let multipliers = Multipliers::of(problem, Some(cancellation))?;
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
            bound_threshold: Some(cancellation),
            confined: None,
        };
        let finding = claim.test(problem, &mut witness, at_point)?;
        let Estimate {
            error,
            stationarity,
            mut multipliers,
        } = finding.estimate;
        if error > allowance || error.is_nan() || problem.monitor.is_out_of_time() {
            refusal.correction = finding.correction;
            return Ok(refusal);
        }
        for (values, inputs) in multipliers.terms.iter_mut().zip(&problem.merit.inputs) {
            let weights = problem.device.download(inputs.penalty)?;
            let share: f64 = values
                .iter()
                .zip(weights)
                .map(|(y, weight)| y * (y / weight) / sum)
                .sum();
            if share <= NEGLIGIBLE {
                values.fill(0.0);
            }
        }
        let assessment = Assessment {
            stationarity,
            ..Assessment::unknown(violation)
        };
        Ok(verdict(
            (program, limits),
            problem,
            multipliers,
            assessment,
            true,
        ))
    })
}

/// The verdict, with multipliers of [`Form::Feasibility`] as the model's duals.
pub(super) fn verdict(
    (program, limits): (&Program, &Limits),
    problem: &Problem<'_, '_>,
    multipliers: Multipliers,
    assessment: Assessment,
    is_least: bool,
) -> Certificate {
    let mut terms: Vec<Vec<f64>> = limits
        .terms
        .iter()
        .map(|rows| vec![0.0; rows.lower.len()])
        .collect();
    for (term, values) in problem
        .merit
        .formulation
        .terms
        .iter()
        .zip(multipliers.terms)
    {
        if let Some(own) = program
            .primal
            .terms
            .iter()
            .position(|own| own.constraint.is_some() && own.origin == term.origin)
        {
            terms[own] = values;
        }
    }
    let mut duals = limits.duals(&multipliers.bounds, &terms);
    let largest = duals
        .iter()
        .flatten()
        .fold(0.0, |largest: f64, dual| largest.max(dual.abs()));
    duals
        .iter_mut()
        .flatten()
        .for_each(|dual| *dual /= largest.max(f64::MIN_POSITIVE));
    let conflict = (0..duals.len())
        .filter(|&k| duals[k].iter().any(|&dual| dual != 0.0))
        .collect();
    let evidence = Evidence::Infeasible {
        conflict,
        entry: None,
        is_local: !problem.is_convex,
        is_least,
    };
    Certificate::new(
        Some(evidence),
        Assessment {
            duals,
            ..assessment
        },
    )
}

/// Turns each constraint's multipliers into penalties, so that the merit function is half the
/// weighted sum of the squared violations.
fn weigh_violations(problem: &mut Problem<'_, '_>) -> Result<()> {
    let rows = problem.merit.values.iter().zip(&problem.merit.inputs);
    let rows = rows.filter_map(|(values, inputs)| Some((values.constraint?, inputs)));
    let mut sum = 0.0;
    for ([value, lower, upper], inputs) in rows.clone() {
        let operands = operands![value, lower, upper, inputs.multiplier];
        sum +=
            problem
                .device
                .reduce::<4, 0, 1, _>(operands, [], |k, [value, lower, upper, y]| {
                    k.sum((y * (value - value.clamp(lower, upper))).max(0.0));
                })?[0];
    }
    for ([value, lower, upper], inputs) in rows {
        let operands = operands![value, lower, upper, inputs.multiplier, ROUNDING_SHARE * sum];
        problem.device.map(
            operands,
            [inputs.penalty, inputs.multiplier],
            |k, [value, lower, upper, y, least]| {
                let violation = value - value.clamp(lower, upper);
                k.store((y * violation).gt(least).select(y / violation, NO_PENALTY));
                k.store(k.constant(0.0));
            },
        );
    }
    Ok(())
}
