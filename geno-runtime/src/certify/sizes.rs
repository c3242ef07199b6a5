//! The point under test, and the scales and penalties that follow from it alone.

use crate::device::{Source, operands};
use crate::error::Result;
use crate::model::{Iterate, Problem, Quantity, TINY};

/// An entry counts as at least this share of the size at which it would matter as much as any.
/// Without a floor, an entry that belongs at zero would never be relatively accurate.
pub(super) const FLOOR: f64 = 1e-2;
/// An entry with no terms in the gradient gets this share of the others' slope.
const LEAST_SLOPE: f64 = 1e-3;

/// The strength of a pinned kink's penalty. Its value then errs by this share, and by the rounding
/// error over this share.
const PINNED: f64 = 1e-8;

/// The model's own values at an evaluation.
#[derive(Clone, Copy)]
pub(super) struct Totals {
    /// What is minimised, less its constant.
    pub objective: f64,
    pub constant: f64,
    /// What the objective exceeds the Lagrangian by, with every term counted by its size.
    pub gap: f64,
    pub violation: f64,
    /// What the Lagrangian exceeds the merit function by.
    pub proximal: f64,
    /// The sum of the sizes of the objective's summands.
    pub size: f64,
}

impl Totals {
    pub fn of(problem: &mut Problem<'_, '_>) -> Result<Self> {
        problem.compute(Quantity::Totals)?;
        let [objective, constant, gap, violation, proximal, size] = problem.device.slots()?;
        Ok(Self {
            objective,
            constant,
            gap,
            violation,
            proximal,
            size,
        })
    }
}

/// Evaluates the Lagrangian and its terms exactly at an iterate. Returns the merit function's value,
/// which is NaN if the gradient is not finite.
pub(super) fn load(problem: &mut Problem<'_, '_>, iterate: &Iterate) -> Result<f64> {
    problem.set_multipliers(&iterate.multipliers);
    problem.evaluator.forget(problem.is_convex);
    problem
        .device
        .put(Source::Matrices(&iterate.x), problem.merit.x);
    evaluate(problem)
}

/// The same at `merit.x`, for the multipliers that are set.
pub(super) fn evaluate(problem: &mut Problem<'_, '_>) -> Result<f64> {
    let mut value = problem.evaluate()?;
    problem.compute(Quantity::Terms)?;
    if problem.has_kinks() {
        // A weak penalty leaves a kink's multipliers nearly as they are, and its value exact.
        problem.set_kink_penalties(1.0, problem.merit.x, 1.0)?;
        value = problem.evaluate()?;
        problem.compute(Quantity::Terms)?;
    }
    Ok(value)
}

/// Evaluates again so that each kink's multipliers stay exactly as they were given. Those of an
/// interior point lie just inside their set, and any penalty would push them to its edge.
pub(super) fn pin_kinks(problem: &mut Problem<'_, '_>) -> Result<f64> {
    problem.set_kink_penalties(PINNED, problem.merit.x, 1.0)?;
    let terms = problem.merit.values.iter().zip(&problem.merit.inputs);
    for (values, inputs) in terms.filter(|(values, _)| values.constraint.is_none()) {
        let operands = operands![inputs.multiplier, inputs.penalty, values.argument];
        problem
            .device
            .map(operands, [inputs.multiplier], |k, [y, penalty, z]| {
                k.store(y - penalty * z)
            });
    }
    let value = problem.evaluate()?;
    problem.compute(Quantity::Terms)?;
    Ok(value)
}

/// Makes the last evaluation, which gave `value`, the point, with scales of its own. `objective`
/// is the size of what is minimised.
pub(super) fn derive_scales(
    problem: &mut Problem<'_, '_>,
    value: f64,
    objective: f64,
) -> Result<()> {
    problem.scales.allocate(problem.device)?;
    problem.size_terms()?;
    let (x, s) = (problem.merit.x, &mut problem.scales);
    let inputs = operands![x, s.gradient, s.curvature];
    let [sensitivity, largest, steepest, sharpest] =
        problem
            .device
            .reduce(inputs, [], |k, [x, terms, curvature]| {
                k.max((terms + curvature * x.abs()) * x.abs());
                k.max(x.abs());
                k.max(terms);
                k.max(curvature);
            })?;
    // A point at zero takes its size from the objective, and failing that has none.
    let or_one = |size: f64| {
        if size > 0.0 && size.is_finite() {
            size
        } else {
            1.0
        }
    };
    let sensitivity = sensitivity.max(objective.abs());
    let natural = (sensitivity / steepest).min((sensitivity / sharpest).sqrt());
    let size = or_one(if natural.is_finite() {
        largest.max(natural)
    } else {
        largest
    });
    s.sensitivity = or_one(if sensitivity > 0.0 {
        sensitivity
    } else {
        steepest * size
    });
    let inputs = operands![
        x,
        s.gradient,
        s.curvature,
        s.sensitivity,
        size,
        problem.singular
    ];
    [s.first_order, s.second_order] = problem.device.reduce(
        inputs,
        [s.floor, s.typical, s.secant],
        |k, [x, terms, curvature, sensitivity, size, singular]| {
            let natural = (sensitivity / terms).min((sensitivity / curvature).sqrt());
            // Under a logarithm, curvature and slope grow without end as an entry nears zero.
            let floor = FLOOR * natural.clamp(singular * FLOOR * size, size) + TINY;
            let typical = x.abs() + floor;
            k.store(floor);
            k.store(typical);
            k.store((terms + LEAST_SLOPE * sensitivity / size) / typical);
            k.sum(terms * x.abs());
            k.sum(curvature * x * x);
        },
    )?;
    // The values may have lost digits to cancellation, so a search is to trust the slopes.
    s.cancels = true;
    problem.combine_preconditioner()?;
    problem.accept(value).map(drop)
}
