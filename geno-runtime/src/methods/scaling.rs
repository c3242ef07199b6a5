//! The scales that the methods work in. They start from an estimate of each unknown's typical size,
//! and so depend on the start. The certifier makes its own.

use crate::device::operands;
use crate::error::Result;
use crate::model::{Problem, Quantity, finite};

/// An entry counts as at least this share of the largest, in comparable units. Without a floor,
/// one that belongs at zero would never be relatively accurate.
const FLOOR: f64 = 1e-2;
/// A point this much smaller than its expected size is zero.
const ZERO: f64 = 1e-12;
/// A bound beyond this still holds, but says nothing of a size: 1e20 is a way to write none.
const NO_BOUND: f64 = 1e9;

/// Estimates the scales at the point, where the merit must be finite.
pub fn calibrate(problem: &mut Problem<'_, '_>) -> Result<()> {
    problem.scales.allocate(problem.device)?;
    problem.size_terms()?;
    if problem.has_kinks() {
        problem.update(|problem| problem.set_kink_penalties(1.0, problem.scales.typical, 0.0))?;
        problem.size_terms()?;
    }
    estimate_typical(problem)?;
    let s = &mut problem.scales;
    let [sensitivity] = problem.device.reduce(
        operands![s.typical, s.gradient, problem.point.free],
        [],
        |k, [typical, terms, free]| {
            k.max(free * typical * terms);
        },
    )?;
    s.initial_sensitivity = sensitivity.max(0.0);
    derive_scales(problem)?;
    problem.accept(problem.point.value).map(drop)
}

/// An unknown's typical size is its start, or else the least of what would satisfy a constraint,
/// minimise the objective along it, or meet a bound.
fn estimate_typical(problem: &mut Problem<'_, '_>) -> Result<()> {
    let (x, typical) = (problem.point.x, problem.scales.typical);
    problem
        .device
        .map(operands![x], [typical], |k, [x]| k.store(x.abs()));
    weigh_rows(problem)?;
    let s = &problem.scales;
    let inputs = operands![
        x,
        problem.merit.image,
        s.gradient,
        s.curvature,
        problem.lower,
        problem.upper,
        problem.point.value.abs()
    ];
    problem.device.map(
        inputs,
        [typical],
        |k, [x, norms, terms, curvature, lower, upper, value]| {
            let known = |size| finite(size).select(size, f64::INFINITY);
            let by_objective = (terms / curvature).max(1e-4 * (finite(value) / curvature).sqrt());
            let by_bounds = lower.abs().max(upper.abs());
            let by_bounds = by_bounds.le(NO_BOUND).select(by_bounds, 0.0);
            let otherwise = known(by_objective).min(known(by_bounds));
            // A constraint that holds up to rounding says nothing of a size.
            let by_rows = known(1.0 / norms.sqrt());
            let least = by_rows
                .gt(1e-10 * finite(otherwise))
                .select(by_rows.min(otherwise), otherwise);
            k.store(x.abs().max(finite(least)));
        },
    );
    let [total, count] = problem
        .device
        .reduce(operands![typical], [], |k, [typical]| {
            k.sum(typical);
            k.sum(typical.gt(0.0));
        })?;
    let mean = if count > 0.0 { total / count } else { 1.0 };
    problem
        .device
        .map(operands![typical, mean], [typical], |k, [typical, mean]| {
            k.store(typical.gt(0.0).select(typical, mean).clamp(1e-140, 1e140));
        });
    Ok(())
}

/// Leaves in `merit.image` the squared column norms with each row divided by its size.
fn weigh_rows(problem: &mut Problem<'_, '_>) -> Result<()> {
    problem.size_rows(problem.scales.typical)?;
    for (term, (values, inputs)) in problem
        .merit
        .values
        .iter()
        .zip(&problem.merit.inputs)
        .enumerate()
    {
        let [value, lower, upper] = values.constraint.unwrap_or([values.argument; 3]);
        let operands = operands![value, lower, upper, problem.merit.row_norms[term]];
        problem.device.map(
            operands,
            [inputs.row_weight],
            |k, [value, lower, upper, norms]| {
                let size = value
                    .abs()
                    .max(finite(lower.abs()).max(finite(upper.abs())));
                let size = size.gt(1e-8 * norms.sqrt()).select(size, norms.sqrt());
                k.store(finite(1.0 / (size * size)));
            },
        );
    }
    problem.compute(Quantity::ColumnNorms)
}

/// Brings all scales up to date. The last evaluation must be at the point.
pub fn rescale(problem: &mut Problem<'_, '_>) -> Result<()> {
    problem.size_terms()?;
    derive_scales(problem)
}

/// Finds the secant, the floors and the preconditioner from the sizes of the terms.
fn derive_scales(problem: &mut Problem<'_, '_>) -> Result<()> {
    let (x, s) = (problem.point.x, &mut problem.scales);
    let inputs = operands![x, s.gradient, s.curvature, s.typical, problem.point.free];
    let [sensitivity, potential, steepest, largest, reached] =
        problem
            .device
            .reduce(inputs, [], |k, [x, terms, curvature, typical, free]| {
                let (x, slope) = (x.abs(), terms + curvature * x.abs());
                k.max(slope * x);
                k.max(free * terms * typical);
                k.max((free + x).select(slope, 0.0));
                k.max(x);
                k.max(x / typical);
            })?;
    s.sensitivity = sensitivity.max(0.0);
    let scale = s
        .sensitivity
        .max(potential)
        .max(1e-10 * s.initial_sensitivity);
    let scale = if scale > 0.0 { scale } else { 1.0 };
    s.is_zero = reached <= ZERO;
    let zero = if s.is_zero {
        (ZERO / problem.tolerance).min(1.0)
    } else {
        0.0
    };

    let inputs = operands![x, s.gradient, s.curvature, s.typical, scale, zero];
    let [length, first_order, second_order] = problem.device.reduce(
        inputs,
        [s.secant],
        |k, [x, terms, curvature, typical, scale, zero]| {
            let (span, size) = (x.abs().max(typical), x.abs() + zero * typical);
            let secant = curvature.gt(0.0).select(terms, scale / span) / span;
            k.store(secant);
            k.max(x.abs() * (curvature + secant).sqrt());
            k.sum(terms * size);
            // Far out, large terms that cancel must not excuse a large error.
            let size = size.min(1e3 * typical);
            k.sum((curvature + secant) * size * size);
        },
    )?;
    (s.first_order, s.second_order) = (first_order, second_order);

    // Each gradient entry and each unknown gets a floor from the others. The floors are capped, since
    // the curvature of an entropy near zero would make them huge.
    let inputs = operands![
        s.gradient,
        s.curvature,
        s.secant,
        s.typical,
        s.sensitivity,
        length,
        steepest,
        largest,
        zero,
        problem.singular,
        x
    ];
    problem
        .device
        .map(inputs, [s.gradient, s.floor], |k, inputs| {
            let [
                terms,
                curvature,
                secant,
                typical,
                sensitivity,
                length,
                steepest,
                largest,
                zero,
                singular,
                x,
            ] = inputs;
            let unit = (curvature + secant).sqrt() + 1e-300;
            let least = (10.0 * FLOOR * sensitivity.sqrt() * unit)
                .max(1e-3 * sensitivity / x.abs().max(typical));
            k.store(terms + least.min(steepest) + zero * typical * (curvature + secant));
            k.store(
                (FLOOR * length / unit).clamp(singular * FLOOR * FLOOR * largest, largest)
                    + zero * typical,
            );
        });
    problem.combine_preconditioner()
}

/// Changes multipliers or penalties, and brings the point and its preconditioner up to date.
pub fn change_inputs(
    problem: &mut Problem<'_, '_>,
    change: impl FnOnce(&mut Problem<'_, '_>) -> Result<()>,
) -> Result<()> {
    problem.update(change)?;
    problem.update_preconditioner()
}
