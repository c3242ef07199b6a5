//! The optimality test that all methods share.
//!
//! Every residual is compared with the size of the terms that it is made of, so the test does not
//! depend on the units of the objective, the variables or the constraints.

use geno_kernels::Value;

use super::{Problem, Quantity};
use crate::device::operands;
use crate::error::Result;

/// Keeps 0 / 0 out of a ratio.
pub(super) const TINY: f64 = 1e-300;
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
    /// By term, the largest violation as the test counts it.
    pub infeasibility: Vec<f64>,
    /// By term, the largest relative residual of feasibility and complementarity.
    pub residuals: Vec<f64>,
    /// How far the objective can be from its optimum for want of complementarity.
    pub gap: f64,
    /// How far it may be.
    pub allowance: f64,
}

/// The largest, and at least 0. Unlike `f64::max`, this keeps a NaN.
pub(super) fn worst(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, |worst, value| {
        if value > worst || value.is_nan() {
            value
        } else {
            worst
        }
    })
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
        worst(self.residuals.iter().copied().chain([gap]))
    }

    /// The first-order test.
    pub fn passes(&self, tolerance: f64) -> bool {
        self.objective.is_finite()
            && self.stationarity <= tolerance
            && self.residual(tolerance) <= tolerance
    }
}

/// Small if either of two relative sizes is, or both are fairly small, as an interior method
/// leaves them.
pub(super) fn complementarity<'k>(a: Value<'k>, b: Value<'k>) -> Value<'k> {
    a.min(b).min(100.0 * a.min(1.0) * b.min(1.0))
}

impl Problem<'_, '_> {
    /// Measures the point, with the terms' updates as multipliers, under fresh scales.
    pub fn measure(&mut self) -> Result<Residuals> {
        self.complete()?;
        self.rescale()?;
        self.accept(self.point.value)?;
        self.measure_as_scaled()
    }

    /// Measures the first evaluation, which gave `value`, before any calibration. Every scale but
    /// the gradient's terms is still zero. Scales only ever loosen the test, so this is the
    /// strictest form of it, and it takes a fraction of the work and memory.
    pub fn measure_strictly(&mut self, value: f64) -> Result<Residuals> {
        self.compute(Quantity::Terms)?;
        self.scales.gradient = self.merit.gradient_size;
        self.inspect(value)?;
        self.measure_as_scaled()
    }

    /// The same, for a point whose scales are fresh already.
    pub fn measure_as_scaled(&mut self) -> Result<Residuals> {
        self.compute(Quantity::Totals)?;
        let [objective, constant, gap, violation] = self.device.slots()?;
        let mut measure = Residuals {
            objective,
            violation,
            stationarity: self.point.error,
            relative_violation: 0.0,
            infeasibility: Vec::new(),
            residuals: Vec::new(),
            gap: gap + self.point.bound_gap,
            allowance: self.allowance(objective.abs().min((objective + constant).abs())),
        };
        if !self.merit.values.is_empty() {
            let inputs = operands![self.point.x, self.scales.floor];
            self.device
                .map(inputs, [self.merit.direction], |k, [x, floor]| {
                    k.store((x.abs() + floor) * (x.abs() + floor));
                });
            self.compute(Quantity::RowNorms)?;
        }
        for term in 0..self.merit.values.len() {
            let [relative, infeasibility, residual] = self.measure_term(term)?;
            measure.relative_violation = worst([measure.relative_violation, relative]);
            measure.infeasibility.push(worst([infeasibility]));
            measure.residuals.push(worst([infeasibility, residual]));
        }
        Ok(measure)
    }

    /// The error that an objective of this size may have. An optimum near zero has no relative
    /// accuracy, so the size of the objective's first- and second-order terms sets a floor.
    pub fn allowance(&self, objective: f64) -> f64 {
        let (tolerance, scales) = (self.tolerance, &self.scales);
        let floor = (1e-3 * tolerance).max(ROUNDING);
        let is_zero = objective <= floor * scales.first_order;
        let first_order = if is_zero { floor } else { ROUNDING } * scales.first_order;
        0.5 * tolerance * objective + first_order + floor * floor * scales.second_order
    }

    /// A term's relative violation, that as the test counts it, and its lack of complementarity.
    fn measure_term(&mut self, term: usize) -> Result<[f64; 3]> {
        let (values, inputs, norms) = (
            self.merit.values[term],
            self.merit.inputs[term],
            self.merit.row_norms[term],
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
                self.device
                    .reduce(inputs, [], |k, [z, update, multiplier, penalty, norms]| {
                        k.max((update - multiplier).abs() / penalty);
                        k.max(z.abs() + norms.sqrt());
                    })?;
            let [residual, size] = self.device.ranks.max([residual, size]);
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
        let strictest = (ROUNDING / self.tolerance).clamp(1e-3, 1.0);
        let inputs = operands![
            value,
            lower,
            upper,
            values.update,
            norms,
            self.scales.sensitivity,
            strictest
        ];
        self.device.reduce(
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
}
