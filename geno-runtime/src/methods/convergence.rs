//! The methods' own estimate of how far a point is from optimal. It paces their multipliers and
//! penalties, and tells them when a point is worth the certifier's time.

use super::scaling::rescale;
use crate::device::operands;
use crate::error::Result;
use crate::model::{Problem, Quantity, TINY, complementarity, worst};

/// The smallest relative residual that rounding allows.
const ROUNDING: f64 = 1e-14;

/// How far a point with its multipliers is from optimal.
#[derive(Clone, Debug)]
pub(crate) struct Residuals {
    /// What is minimised, less its constant.
    pub objective: f64,
    /// The largest violation, in the constraints' own units.
    pub violation: f64,
    /// The largest relative entry of the projected gradient of the Lagrangian.
    pub stationarity: f64,
    /// The largest violation, relative to the terms of its constraint.
    pub relative_violation: f64,
    /// By term, the largest violation with large terms held to more digits.
    pub infeasibility: Vec<f64>,
    /// By term, the largest relative residual of feasibility and complementarity.
    pub by_term: Vec<f64>,
    /// How far the objective can be from its optimum for want of complementarity.
    pub gap: f64,
    /// How far it may be.
    pub allowance: f64,
}

impl Residuals {
    pub fn is_feasible(&self, tolerance: f64) -> bool {
        self.worst_infeasibility() <= tolerance
    }

    pub fn worst_infeasibility(&self) -> f64 {
        worst(self.infeasibility.iter().copied())
    }

    /// The largest residual of any term, or the tolerance times the gap's share of its allowance.
    pub fn residual(&self, tolerance: f64) -> f64 {
        let gap = if self.gap == 0.0 {
            0.0
        } else {
            tolerance * self.gap / self.allowance
        };
        worst(self.by_term.iter().copied().chain([gap]))
    }

    /// Whether all residuals are within the tolerance.
    pub fn passes(&self, tolerance: f64) -> bool {
        self.objective.is_finite()
            && self.stationarity <= tolerance
            && self.residual(tolerance) <= tolerance
    }
}

/// Measures the point, with the terms' updates as multipliers, under fresh scales.
pub fn measure(problem: &mut Problem<'_, '_>) -> Result<Residuals> {
    problem.complete()?;
    rescale(problem)?;
    problem.accept(problem.point.value)?;
    problem.compute(Quantity::Totals)?;
    let [objective, constant, gap, violation] = problem.device.slots()?;
    let mut measure = Residuals {
        objective,
        violation,
        stationarity: problem.point.error,
        relative_violation: 0.0,
        infeasibility: Vec::new(),
        by_term: Vec::new(),
        gap: gap + problem.point.bound_gap,
        allowance: allowance(problem, objective.abs().min((objective + constant).abs())),
    };
    if !problem.merit.values.is_empty() {
        let inputs = operands![problem.point.x, problem.scales.floor];
        problem
            .device
            .map(inputs, [problem.merit.direction], |k, [x, floor]| {
                k.store((x.abs() + floor) * (x.abs() + floor));
            });
        problem.compute(Quantity::RowNorms)?;
    }
    for term in 0..problem.merit.values.len() {
        let [relative, infeasibility, residual] = measure_term(problem, term)?;
        measure.relative_violation = worst([measure.relative_violation, relative]);
        measure.infeasibility.push(worst([infeasibility]));
        measure.by_term.push(worst([infeasibility, residual]));
    }
    Ok(measure)
}

/// The error that an objective of this size may have. An optimum near zero has no relative
/// accuracy, so the size of the objective's first- and second-order terms sets a floor.
fn allowance(problem: &Problem<'_, '_>, objective: f64) -> f64 {
    let (tolerance, scales) = (problem.tolerance, &problem.scales);
    let floor = (1e-3 * tolerance).max(ROUNDING);
    let is_zero = objective <= floor * scales.first_order;
    let first_order = if is_zero { floor } else { ROUNDING } * scales.first_order;
    0.5 * tolerance * objective + first_order + floor * floor * scales.second_order
}

/// A term's relative violation, that with large terms held to more digits, and its lack of complementarity.
fn measure_term(problem: &mut Problem<'_, '_>, term: usize) -> Result<[f64; 3]> {
    let (values, inputs, norms) = (
        problem.merit.values[term],
        problem.merit.inputs[term],
        problem.merit.row_norms[term],
    );
    let Some([value, lower, upper]) = values.constraint else {
        let inputs = operands![
            values.argument,
            values.update,
            inputs.multiplier,
            inputs.penalty,
            norms
        ];
        let [residual, size] =
            problem
                .device
                .reduce(inputs, [], |k, [z, update, multiplier, penalty, norms]| {
                    k.max((update - multiplier).abs() / penalty);
                    k.max(z.abs() + norms.sqrt());
                })?;
        let [residual, size] = problem.device.ranks.max([residual, size]);
        return Ok([
            0.0,
            0.0,
            if residual <= 0.0 {
                0.0
            } else {
                residual / size
            },
        ]);
    };
    // Large terms are held to more digits, so that the violation is also small as a number.
    let strictest = (ROUNDING / problem.tolerance).clamp(1e-3, 1.0);
    let inputs = operands![
        value,
        lower,
        upper,
        values.update,
        norms,
        problem.scales.sensitivity,
        strictest
    ];
    problem.device.reduce(
        inputs,
        [],
        |k, [value, lower, upper, y, norms, sensitivity, strictest]| {
            let nearest = value.clamp(lower, upper);
            let limit = y.gt(0.0).select(upper, y.lt(0.0).select(lower, nearest));
            let size = norms.sqrt() + limit.abs();
            let unit = size.min((strictest * size).max(1.0)) + TINY;
            k.max((value - nearest).abs() / (size + TINY));
            k.max((value - nearest).abs() / unit);
            k.max(complementarity(
                y.abs() * size / (sensitivity + TINY),
                (value - limit).abs() / unit,
            ));
        },
    )
}
