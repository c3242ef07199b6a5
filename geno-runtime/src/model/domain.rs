//! Points that must lie within the bounds and the model's domain.

use faer::MatRef;
use geno_ir::{Definiteness, Model};
use geno_kernels::host::Cholesky;

use super::Problem;
use crate::device::{Source, operands};
use crate::error::Result;

impl Problem<'_, '_> {
    /// Moves to the nearest point within the bounds, and says whether the merit is finite there.
    pub fn try_start(&mut self, entries: Source<'_>) -> Result<bool> {
        let value = self.evaluate_near(entries)?;
        self.accept(value)?;
        Ok(value.is_finite())
    }

    /// Evaluates at the nearest point within the bounds, which does not become the point yet.
    fn evaluate_near(&mut self, entries: Source<'_>) -> Result<f64> {
        let x = self.merit.x;
        self.evaluator.forget(self.is_convex);
        self.device.put(entries, x);
        self.device.map(
            operands![x, self.lower, self.upper],
            [x],
            |k, [x, lower, upper]| k.store(x.clamp(lower, upper)),
        );
        for (block, unknown) in self.merit.formulation.unknowns.iter().enumerate() {
            if unknown.singular_at_zero {
                // From exactly zero, steps that are relative to the entry would never leave.
                let [x, upper] = [x, self.upper].map(|view| self.merit.layout.part(view, block));
                let largest = self.device.largest(x)?;
                let least = if largest > 0.0 {
                    1e-20 * largest
                } else {
                    1.0 / x.len() as f64
                };
                self.device
                    .map(operands![x, upper, least], [x], |k, [x, upper, least]| {
                        k.store(x.select(x, least.min(0.5 * upper)));
                    });
            }
        }
        self.evaluate()
    }

    /// The name of a `psd` variable that only its `logdet` keeps so, and that is not definite at
    /// the last evaluation.
    pub fn indefinite_variable<'m>(&mut self, model: &'m Model) -> Result<Option<&'m str>> {
        for (block, variable) in model.variables.iter().enumerate() {
            if model.definiteness(block) == Some(Definiteness::Barrier) {
                let part = self.merit.layout.part(self.merit.x, block);
                let entries = self.device.download(part)?;
                let matrix = MatRef::from_column_major_slice(&entries, part.rows(), part.cols());
                if !Cholesky::default().factor(matrix, self.device.threads) {
                    return Ok(Some(&variable.name));
                }
            }
        }
        Ok(None)
    }
}
