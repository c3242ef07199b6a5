//! Signs of infeasibility and unboundedness in the differences of ADMM's iterates (Banjac et al., 2019).
//!
//! They hold only up to a tolerance, so they are a reason to look, and the verdict is left to the
//! certifier.

use geno_kernels::View;

use super::Split;
use super::Splitting;
use crate::device::operands;
use crate::error::Result;
use crate::model::Problem;

const TOLERANCE: f64 = 1e-4;

pub(super) struct Drift {
    /// The unknowns and the multipliers at the last check.
    x: View,
    multipliers: Vec<View>,
    /// Zeros in their shapes.
    origin: View,
    zeros: Vec<View>,
    /// The gradient `q` and the terms' values at zero.
    slope: View,
    offsets: Vec<View>,
}

impl Drift {
    pub fn new(p: &mut Problem<'_, '_>, x: View, splits: &[Split]) -> Result<Self> {
        let device = &mut *p.device;
        let [last, origin, slope] = device.vectors(x.len())?;
        let mut like = || {
            splits
                .iter()
                .map(|split| device.matrix(split.y.rows(), split.y.cols()))
                .collect::<Result<Vec<_>>>()
        };
        let drift = Self {
            x: last,
            multipliers: like()?,
            origin,
            zeros: like()?,
            slope,
            offsets: like()?,
        };
        Splitting::differentiate(p, origin, drift.zeros.iter().copied())?;
        p.device.copy(p.merit.gradient, slope);
        p.merit
            .arguments
            .iter()
            .zip(&drift.offsets)
            .for_each(|(&value, &offset)| p.device.copy(value, offset));
        Ok(drift)
    }

    /// Whether the change since the last check suggests that there is no optimum.
    pub fn check(
        &mut self,
        p: &mut Problem<'_, '_>,
        lifted: &Splitting,
        x: View,
        splits: &[Split],
    ) -> Result<bool> {
        let pairs = || {
            splits
                .iter()
                .map(|split| split.y)
                .zip(self.multipliers.iter().copied())
                .chain([(x, self.x)])
        };
        for (now, before) in pairs() {
            p.device
                .map(operands![now, before], [before], |k, [now, before]| {
                    k.store(now - before)
                });
        }
        let holds = self.is_infeasible(p, lifted)? || self.is_unbounded(p, lifted)?;
        pairs().for_each(|(now, before)| p.device.copy(now, before));
        Ok(holds)
    }

    /// `A'δy = 0`, with a negative support function of the limits.
    fn is_infeasible(&self, p: &mut Problem<'_, '_>, lifted: &Splitting) -> Result<bool> {
        let (mut size, mut support) = (0.0_f64, 0.0);
        for ((rows, &change), &offset) in
            lifted.rows.iter().zip(&self.multipliers).zip(&self.offsets)
        {
            let inputs = operands![change, rows.lower, rows.upper, offset, rows.scale];
            let [largest, sum] = p.device.reduce(
                inputs,
                [change],
                |k, [change, lower, upper, offset, scale]| {
                    // A change toward an infinite limit is only a multiplier that dies away.
                    let limit = change.gt(0.0).select(upper, lower);
                    let is_finite = limit.abs().le(f64::MAX);
                    k.store(is_finite * change);
                    k.max(is_finite * change.abs() / scale);
                    k.sum(is_finite.select(change * (limit - offset), 0.0));
                },
            )?;
            (size, support) = (size.max(largest), support + sum);
        }
        if support >= 0.0 {
            return Ok(false);
        }
        Splitting::differentiate(p, self.origin, self.multipliers.iter().copied())?;
        Ok(self.gradient_change(p, lifted)? <= TOLERANCE * size)
    }

    /// `P δx = 0` and `q'δx < 0`, with `A δx` heading for no finite limit.
    fn is_unbounded(&self, p: &mut Problem<'_, '_>, lifted: &Splitting) -> Result<bool> {
        let [size, descent] = p.device.reduce(
            operands![self.x, lifted.units, self.slope],
            [],
            |k, [d, units, q]| {
                k.max((d / units).abs());
                k.sum(d * q);
            },
        )?;
        if lifted.weight * descent >= -TOLERANCE * size {
            return Ok(false);
        }
        Splitting::differentiate(p, self.x, self.zeros.iter().copied())?;
        let mut worst = lifted.weight * self.gradient_change(p, lifted)?;
        for ((rows, &value), &offset) in lifted
            .rows
            .iter()
            .zip(&p.merit.arguments)
            .zip(&self.offsets)
        {
            let [excess] = p.device.reduce(
                operands![value, offset, rows.lower, rows.upper, rows.scale],
                [],
                |k, inputs| {
                    let [value, offset, lower, upper, scale] = inputs;
                    let limit = value.gt(offset).select(upper, lower);
                    k.max(limit.abs().le(f64::MAX) * scale * (value - offset).abs());
                },
            )?;
            worst = worst.max(excess);
        }
        Ok(worst <= TOLERANCE * size)
    }

    /// The largest equilibrated entry of the last gradient less `q`.
    fn gradient_change(&self, p: &mut Problem<'_, '_>, lifted: &Splitting) -> Result<f64> {
        let inputs = operands![p.merit.gradient, self.slope, lifted.units];
        let [largest] = p
            .device
            .reduce(inputs, [], |k, [g, q, units]| k.max(units * (g - q).abs()))?;
        Ok(largest)
    }
}
