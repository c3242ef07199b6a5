//! Penalties that are sized by the problem's scales, so that they do not depend on its units.

use geno_ir::{Origin, Set};
use geno_kernels::{Operand, View};

use super::{NO_PENALTY, Problem, Quantity, finite};
use crate::device::operands;
use crate::error::Result;

impl Problem<'_, '_> {
    /// Computes the squared sizes of the terms' rows, with the unknowns at these sizes.
    pub fn size_rows(&mut self, sizes: View) -> Result<()> {
        self.device
            .map(operands![sizes], [self.merit.direction], |k, [size]| {
                k.store(size * size)
            });
        self.compute(Quantity::RowNorms)
    }

    /// Whether any term is a kink.
    pub fn has_kinks(&self) -> bool {
        self.merit
            .formulation
            .terms
            .iter()
            .any(|term| term.constraint.is_none())
    }

    /// Smooths each kink over `1 / strength` of its width. That is the size of its argument, but at
    /// least `share` of the argument's terms with the unknowns at these sizes.
    pub fn set_kink_penalties(&mut self, strength: f64, sizes: View, share: f64) -> Result<()> {
        if !self.has_kinks() {
            return Ok(());
        }
        self.size_rows(sizes)?;
        let terms = self.merit.formulation.terms.iter().enumerate();
        for (position, term) in terms.filter(|(_, term)| term.constraint.is_none()) {
            let argument = self.merit.values[position].argument;
            let [total, squares, largest] =
                self.device.reduce(operands![argument], [], |k, [z]| {
                    k.sum(z.abs());
                    k.sum(z * z);
                    k.max(z.abs());
                })?;
            let norms = self.device.largest(self.merit.row_norms[position])?;
            let [total, squares, len] =
                self.device
                    .ranks
                    .sum([total, squares, argument.len() as f64]);
            let [largest, norms] = self.device.ranks.max([largest, norms]);
            let size = match term.origin {
                Origin::Norm | Origin::PowerNorm(_) if term.whole => squares.sqrt(),
                Origin::Max | Origin::MaxAbs => largest,
                // About the mean singular value, and about the largest.
                Origin::Spectral(Set::OperatorBall) => {
                    (squares / argument.rows().min(argument.cols()) as f64).sqrt()
                }
                Origin::Spectral(_) => squares.sqrt(),
                _ => total / len,
            };
            let width = if size > 0.0 {
                size.max(share * norms.sqrt())
            } else {
                norms.sqrt()
            };
            let penalty = strength / if width.is_normal() { width } else { 1.0 };
            self.device
                .copy(penalty, self.merit.inputs[position].penalty);
        }
        Ok(())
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
}
