//! The scales that are fixed at the start: how far the unknowns will go, and how stiff each
//! penalty must be to matter as much as the objective.

use geno_ir::Origin;
use geno_kernels::{Operand, View};

use super::scales::finite;
use super::{NO_PENALTY, Problem, Quantity};
use crate::device::operands;
use crate::error::Result;

/// A bound beyond this still holds, but says nothing of a size: 1e20 is a way to write none.
const NO_BOUND: f64 = 1e9;

impl Problem<'_, '_> {
    /// Estimates the scales at the point, where the merit must be finite.
    pub fn calibrate(&mut self) -> Result<()> {
        self.scales.allocate(self.device)?;
        self.size_terms()?;
        if self
            .merit
            .values
            .iter()
            .any(|values| values.constraint.is_none())
        {
            self.set_kink_penalties(1.0)?;
            self.restore()?;
            self.size_terms()?;
        }
        self.estimate_typical()?;
        let s = &mut self.scales;
        let [sensitivity] = self.device.reduce(
            operands![s.typical, s.gradient, self.point.free],
            [],
            |k, [typical, terms, free]| {
                k.max(free * typical * terms);
            },
        )?;
        s.initial_sensitivity = sensitivity.max(0.0);
        self.derive_scales()?;
        self.accept(self.point.value).map(drop)
    }

    /// An unknown's typical size is its start, or else the least of what would satisfy a constraint,
    /// minimise the objective along it, or meet a bound.
    fn estimate_typical(&mut self) -> Result<()> {
        let (x, typical) = (self.point.x, self.scales.typical);
        self.device
            .map(operands![x], [typical], |k, [x]| k.store(x.abs()));
        // The second round follows constraints that have no size of their own, like x <= t.
        for _ in 0..if self.merit.values.is_empty() { 1 } else { 2 } {
            self.weigh_rows()?;
            let s = &self.scales;
            let inputs = operands![
                x,
                self.merit.image,
                s.gradient,
                s.curvature,
                self.lower,
                self.upper,
                self.point.value.abs()
            ];
            self.device.map(
                inputs,
                [typical],
                |k, [x, norms, terms, curvature, lower, upper, value]| {
                    let known = |size| finite(size).select(size, f64::INFINITY);
                    let by_objective =
                        (terms / curvature).max(1e-4 * (finite(value) / curvature).sqrt());
                    let by_bounds = lower.abs().max(upper.abs());
                    let by_bounds = by_bounds.le(NO_BOUND).select(by_bounds, 0.0);
                    let otherwise = known(by_objective).min(known(by_bounds));
                    // A constraint that holds up to rounding has no size to speak of.
                    let by_rows = known(1.0 / norms.sqrt());
                    let least = by_rows
                        .gt(1e-10 * finite(otherwise))
                        .select(by_rows.min(otherwise), otherwise);
                    k.store(x.abs().max(finite(least)));
                },
            );
        }
        let [total, count] = self.device.reduce(operands![typical], [], |k, [typical]| {
            k.sum(typical);
            k.sum(typical.gt(0.0));
        })?;
        self.scales.is_guess = count == 0.0;
        let mean = if count > 0.0 { total / count } else { 1.0 };
        self.device
            .map(operands![typical, mean], [typical], |k, [typical, mean]| {
                k.store(typical.gt(0.0).select(typical, mean).clamp(1e-140, 1e140));
            });
        // An unknown that is next to zero, and that nothing pulls, is still tied to the others.
        self.level_typical(self.scales.curvature, 1e-3)?;
        if !self.merit.values.is_empty() {
            self.balance_columns()?;
            self.level_typical(self.merit.image, 1e-2)?;
        }
        Ok(())
    }

    /// Raises each typical size to a share of the mean one, in the units whose squares are `weights`.
    fn level_typical(&mut self, weights: View, share: f64) -> Result<()> {
        let typical = self.scales.typical;
        let [total, count, largest] =
            self.device
                .reduce(operands![typical, weights], [], |k, [typical, weights]| {
                    k.sum(typical * weights.sqrt());
                    k.sum(weights.gt(0.0));
                    k.max(typical);
                })?;
        let inputs = operands![typical, weights, total / count, largest, share];
        self.device.map(
            inputs,
            [typical],
            |k, [typical, weights, mean, largest, share]| {
                k.store(weights.gt(0.0).select(
                    typical.max(share * (mean / weights.sqrt()).min(largest)),
                    typical,
                ));
            },
        );
        Ok(())
    }

    /// Leaves in `merit.image` the squared column norms of the terms' Jacobians, after some rounds
    /// of scaling rows and columns to unit length. These do not depend on the point's size.
    fn balance_columns(&mut self) -> Result<()> {
        let (weights, norms) = (self.merit.direction, self.merit.image);
        self.device.copy(1.0, weights);
        for _ in 0..2 {
            self.compute(Quantity::RowNorms)?;
            for (inputs, &norms) in self.merit.inputs.iter().zip(&self.merit.row_norms) {
                self.device
                    .map(operands![norms], [inputs.row_weight], |k, [norms]| {
                        k.store(finite(1.0 / norms))
                    });
            }
            self.compute(Quantity::ColumnNorms)?;
            self.device
                .map(operands![norms], [weights, norms], |k, [norms]| {
                    k.store(finite(1.0 / norms));
                    k.store(finite(norms));
                });
        }
        Ok(())
    }

    /// Leaves in `merit.image` the squared column norms with each row divided by its size.
    fn weigh_rows(&mut self) -> Result<()> {
        self.size_rows()?;
        for (term, (values, inputs)) in self.merit.values.iter().zip(&self.merit.inputs).enumerate()
        {
            let [value, lower, upper] = values.constraint.unwrap_or([values.argument; 3]);
            let operands = operands![value, lower, upper, self.merit.row_norms[term]];
            self.device.map(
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
        self.compute(Quantity::ColumnNorms)
    }

    /// Computes the squared sizes of the terms' rows with every unknown at its typical size.
    fn size_rows(&mut self) -> Result<()> {
        self.device.map(
            operands![self.scales.typical],
            [self.merit.direction],
            |k, [typical]| k.store(typical * typical),
        );
        self.compute(Quantity::RowNorms)
    }

    /// Smooths each kink over `1 / strength` of the size of its argument.
    pub fn set_kink_penalties(&mut self, strength: f64) -> Result<()> {
        self.size_rows()?;
        for (position, term) in self.merit.formulation.terms.iter().enumerate() {
            if term.constraint.is_some() {
                continue;
            }
            let width = match self.width(
                self.merit.values[position].argument,
                term.origin,
                term.whole,
            )? {
                width if width > 0.0 => width,
                _ => {
                    let largest = self.device.largest(self.merit.row_norms[position])?;
                    self.device.ranks.max([largest])[0].sqrt()
                }
            };
            let width = if width.is_normal() { width } else { 1.0 };
            self.device
                .copy(strength / width, self.merit.inputs[position].penalty);
        }
        Ok(())
    }

    fn width(&mut self, argument: View, origin: Origin, whole: bool) -> Result<f64> {
        let [total, squares, largest] = self.device.reduce(operands![argument], [], |k, [z]| {
            k.sum(z.abs());
            k.sum(z * z);
            k.max(z.abs());
        })?;
        let [total, squares, len] = self
            .device
            .ranks
            .sum([total, squares, argument.len() as f64]);
        let [largest] = self.device.ranks.max([largest]);
        Ok(match origin {
            Origin::Norm if whole => squares.sqrt(),
            Origin::Max | Origin::MaxAbs => largest,
            _ => total / len,
        })
    }

    /// Gives each row of each constraint `strength` times the curvature that the objective has
    /// across it. A multiplier update then gains a factor of about that strength.
    pub fn set_constraint_penalties(&mut self, strength: f64) -> Result<()> {
        for (values, inputs) in self.merit.values.iter().zip(&self.merit.inputs) {
            let weight = if values.constraint.is_some() {
                Operand::Number(0.0)
            } else {
                values.stiffness.into()
            };
            self.device.copy(weight, inputs.row_weight);
        }
        self.compute(Quantity::ColumnNorms)?;
        let s = &self.scales;
        let inputs = operands![s.curvature, s.secant, self.merit.image];
        self.device.map(
            inputs,
            [self.merit.direction],
            |k, [curvature, secant, kinks]| {
                k.store(finite(1.0 / (curvature + secant + finite(kinks))));
            },
        );
        self.compute(Quantity::RowNorms)?;
        let sensitivity = self.scales.sensitivity.max(self.scales.initial_sensitivity);
        let sensitivity = if sensitivity > 0.0 { sensitivity } else { 1.0 };
        for (term, values) in self.merit.values.iter().enumerate() {
            let Some([value, lower, upper]) = values.constraint else {
                continue;
            };
            let inputs = operands![
                value,
                lower,
                upper,
                self.merit.row_norms[term],
                sensitivity,
                strength,
                f64::from(value != values.argument || self.merit.kink.is_some())
            ];
            let penalty = self.merit.inputs[term].penalty;
            self.device.map(
                inputs,
                [penalty],
                |k, [value, lower, upper, norms, sensitivity, strength, has_kink]| {
                    // A row whose gradient vanishes here is sized by its violation. At a kink, like a
                    // norm's at zero, the slope starts at once, so the way to the limit serves too.
                    let violation = (value - value.clamp(lower, upper)).abs();
                    let way = finite((value - lower).abs().min((value - upper).abs()));
                    let size = has_kink.select(way, violation);
                    let compliance = finite(norms)
                        .gt(0.0)
                        .select(norms, size * size / sensitivity);
                    k.store(
                        (strength / compliance.gt(0.0).select(compliance, 1.0 / sensitivity))
                            .clamp(NO_PENALTY, 1e250),
                    );
                },
            );
        }
        Ok(())
    }

    /// Softens the penalties if they pull far harder than the objective's slope, which multipliers
    /// need only balance, and says whether they did. An objective without curvature has no other
    /// measure for them, and would go unheard until far too many unknowns had left their bounds.
    pub fn balance_penalties(&mut self) -> Result<bool> {
        let inputs = operands![
            self.merit.gradient,
            self.scales.gradient,
            self.scales.typical
        ];
        let [pull, slope] = self
            .device
            .reduce(inputs, [], |k, [gradient, terms, typical]| {
                k.sum(terms.gt(0.0) * typical * gradient.abs());
                k.sum(typical * terms);
            })?;
        let factor = 2.0 * slope / pull;
        let is_too_stiff = factor < 0.5 && factor.is_normal();
        for inputs in self.merit.inputs.iter().filter(|_| is_too_stiff) {
            self.device.scale(inputs.penalty, factor);
        }
        Ok(is_too_stiff)
    }
}
