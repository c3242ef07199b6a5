//! The test for `Optimal` on the edge of a domain.
//!
//! No constraint states that edge, so the model's Lagrangian has no multiplier for it. The lifted
//! model's has one. Every feasible point has a lifted one with the same objective, so where that
//! Lagrangian is convex, its tangent bounds the optimum from below too.

use geno_ir::{Cone, Lifting};

use super::allowance::ROUNDING;
use super::first_order::{DECISIVE, Region};
use super::{Assessment, Certificate, Evidence, Verdict, sizes};
use crate::error::Result;
use crate::model::{Ends, Form, Iterate, Model, Problem};

/// Passes a feasible point that [`optimality`](super::optimality) has refused, if the tangent at a
/// point of the lifted model leaves it no more than its allowance.
pub(crate) fn optimality_on_edge(
    model: &mut Model<'_, '_>,
    [iterate, lifted]: [&Iterate; 2],
    refusal: Certificate,
) -> Result<Certificate> {
    let Assessment {
        objective,
        allowance,
        is_feasible,
        ..
    } = refusal.assessment;
    if !(model.convexity.lifting && is_feasible && allowance.is_finite()) {
        return Ok(refusal);
    }
    let (lifting, bounds) = (model.lifting(), model.lifted_bounds()?);
    let ends: [Ends; 2] = [0, 1].map(|side| bounds.iter().map(|ends| ends[side]).collect());
    let (error, stationarity, gradient) = model.scoped(|model| {
        let problem = &mut Problem::new(model, Form::Lifted, ends.each_ref())?;
        let is_finite = sizes::load(problem, lifted)?.is_finite();
        let value = lagrangian(problem, lifting, &lifted.multipliers)?;
        let (x, terms) = (problem.merit.x, problem.merit.gradient_size);
        let bound = Region::new(problem, x, terms, allowance / problem.tolerance)?
            .stretched(DECISIVE)
            .bound(problem, 0.0.into())?;
        let error = value
            .filter(|_| is_finite)
            .map_or(f64::NAN, |[value, size]| {
                (objective - value).abs() + ROUNDING * size + bound.fall
            });
        let gradient = problem.device.download(problem.merit.gradient)?;
        Ok((error, bound.stationarity, gradient))
    })?;
    if error > allowance || error.is_nan() {
        return Ok(refusal);
    }
    let of_bounds: Vec<f64> = gradient[..model.primal().layout.len]
        .iter()
        .map(|slope| -slope)
        .collect();
    Ok(Certificate {
        verdict: Some(Verdict(Evidence::Optimal)),
        assessment: Assessment {
            error,
            stationarity,
            duals: model.limits.duals(&of_bounds, &iterate.multipliers),
            multipliers: iterate.multipliers.clone(),
            ..refusal.assessment
        },
        ..refusal
    })
}

/// The lifted Lagrangian at the last evaluation, and the size of its terms. None if the multipliers,
/// which are by block, are not those of a lower bound.
fn lagrangian(
    problem: &mut Problem<'_, '_>,
    lifting: &Lifting,
    multipliers: &[Vec<f64>],
) -> Result<Option<[f64; 2]>> {
    let mut in_cones = Vec::new();
    for cone in &lifting.cones {
        let Cone::SecondOrder { head, parts } = cone else {
            return Ok(None);
        };
        let mut squares = vec![0.0; multipliers[*head].len()];
        for &(block, grouping) in parts {
            let shape = problem.evaluator.shape(lifting.blocks[block].limits[0]);
            let groups = problem.evaluator.groups(grouping, shape).into_iter();
            groups
                .zip(&multipliers[block])
                .for_each(|(group, y)| squares[group] += y * y);
            in_cones.push(block);
        }
        let mut pairs = squares.iter().zip(&multipliers[*head]);
        if !pairs.all(|(squares, head)| squares.sqrt() <= -head) {
            return Ok(None);
        }
        in_cones.push(*head);
    }
    let totals = sizes::Totals::of(problem)?;
    let (mut value, mut size) = (totals.objective + totals.constant, totals.size);
    for (position, block) in lifting.blocks.iter().enumerate() {
        let [lower, upper] = block.limits;
        let lower = problem.evaluator.constant(problem.device, lower)?;
        let upper = problem.evaluator.constant(problem.device, upper)?;
        let rows = problem
            .device
            .download(problem.merit.values[position].argument)?;
        for (k, (&y, row)) in multipliers[position].iter().zip(rows).enumerate() {
            let limit = match y {
                _ if y == 0.0 || in_cones.contains(&position) => 0.0,
                ..0.0 => lower[k],
                // A tie is convex only as an inequality.
                _ if block.is_tie && !block.is_linear => f64::INFINITY,
                _ => upper[k],
            };
            value += y * (row - limit);
            size += y.abs() * (row.abs() + limit.abs());
        }
    }
    Ok(value.is_finite().then_some([value, size]))
}
