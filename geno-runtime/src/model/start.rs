//! The first point: the caller's where given, and otherwise one inside the model's domain.

use faer::{MatMut, MatRef};
use geno_ir::{Degree, Id, Model, Op, Unary};
use geno_kernels::host::Cholesky;

use super::guess::{Guess, guesses};
use super::{Ends, Problem};
use crate::device::{Source, operands};
use crate::error::{Error, Result};

impl Problem<'_, '_> {
    /// Moves to the first point. `starts` has the caller's value for each variable that has one.
    pub fn begin(
        &mut self,
        model: &Model,
        starts: &[Option<Vec<f64>>],
        bounds: [&Ends; 2],
    ) -> Result<()> {
        let layout = self.merit.layout.clone();
        let mut x = vec![0.0; layout.len];
        let mut open = Vec::new();
        for (block, start) in starts.iter().enumerate() {
            match start {
                Some(start) => x[layout.range(block)].copy_from_slice(start),
                None => open.push(block),
            }
        }
        let fill = |x: &mut [f64], blocks: &[usize], guess: Guess| {
            for &block in blocks {
                let (range, shape) = (layout.range(block), layout.blocks[block].1);
                let entries = &mut x[range.clone()];
                guess.fill(shape, block as u64, entries, |k| {
                    bounds.map(|ends| ends[range.start + k])
                });
                if model.variables[block].symmetric {
                    symmetrize(MatMut::from_column_major_slice_mut(
                        entries, shape.rows, shape.cols,
                    ));
                }
            }
        };
        let mut guesses = guesses().take(if open.is_empty() { 1 } else { usize::MAX });
        loop {
            let guess = guesses.next();
            fill(&mut x, &open, guess.unwrap_or(Guess::Zero));
            let is_finite = self.try_start(&x)?;
            match (is_finite, self.indefinite_variable(model)?) {
                (true, None) => break,
                _ if guess.is_some() => {}
                (true, Some(name)) => {
                    return Err(Error::new(format!(
                        "found no start within the bounds at which `{name}` is positive definite, as a `psd` variable under `logdet` must be"
                    )));
                }
                _ => return Err(self.outside_domain(!open.is_empty())?),
            }
        }
        // A log-determinant is concave only among definite matrices.
        self.is_convex &= !self.evaluator.is_indefinite();
        // Under a barrier, a guess of the wrong size leads into its steep parts.
        let is_guessed = open.len() == starts.len() && self.merit.formulation.terms.is_empty();
        if is_guessed && self.is_convex && self.has_logarithm() && !self.seek_multiple(0.0)? {
            self.try_start(&x)?;
        }
        // A non-convex model is often flat or symmetric where a whole variable is zero.
        let mut idle = Vec::new();
        for &block in &open {
            let [x, gradient] =
                [self.point.x, self.point.gradient].map(|view| layout.part(view, block));
            if !self.is_convex
                && self.is_curved_in(block)
                && self.device.largest(x)? + self.device.largest(gradient)? == 0.0
            {
                idle.push(block);
            }
        }
        if !idle.is_empty() {
            let mut moved = x.clone();
            fill(&mut moved, &idle, Guess::Signed(0.5, 0));
            if !self.try_start(&moved)? {
                self.try_start(&x)?;
            }
        }
        Ok(())
    }

    /// The name of a `psd` variable that only its `logdet` keeps so, and that is not definite now.
    fn indefinite_variable<'m>(&mut self, model: &'m Model) -> Result<Option<&'m str>> {
        for (block, variable) in model.variables.iter().enumerate() {
            if variable.psd && !model.is_factored(block) {
                let part = self.merit.layout.part(self.point.x, block);
                let entries = self.device.download(part)?;
                let matrix = MatRef::from_column_major_slice(&entries, part.rows(), part.cols());
                if !Cholesky::default().factor(matrix, self.device.threads) {
                    return Ok(Some(&variable.name));
                }
            }
        }
        Ok(None)
    }

    /// Whether the model takes the logarithm of something that varies.
    pub fn has_logarithm(&self) -> bool {
        let graph = self.evaluator.source;
        let is_logarithm = |id| matches!(graph.op(id), Op::Unary(Unary::Log, _) | Op::LogDet(_));
        let nodes = graph.ancestors(self.functions());
        nodes
            .into_iter()
            .any(|id| is_logarithm(id) && graph.varies(id))
    }

    /// Halves or doubles the point for as long as that lowers the merit by more than `margin`.
    /// Returns false if it falls until the floats run out.
    pub fn seek_multiple(&mut self, margin: f64) -> Result<bool> {
        let mut value = self.point.value;
        for factor in [0.5, 2.0] {
            // Enough steps to cross the range of a float.
            for _ in 0..2100 {
                let inputs = operands![self.point.x, factor, self.lower, self.upper];
                self.device
                    .map(inputs, [self.merit.x], |k, [x, factor, lower, upper]| {
                        k.store((factor * x).clamp(lower, upper));
                    });
                value = self.evaluate()?;
                if !(value.is_finite() && value < self.point.value - margin) {
                    break;
                }
                self.accept(value)?;
            }
            if value == f64::NEG_INFINITY {
                break;
            }
        }
        self.restore()?;
        let size = self.device.largest(self.point.x)?;
        Ok(value != f64::NEG_INFINITY && (size == 0.0 || size > 1e-290))
    }

    /// The objective and the constraints, as written.
    fn functions(&self) -> impl Iterator<Item = Id> + use<> {
        let formulation = self.merit.formulation;
        let constraints = formulation.terms.iter().filter_map(|term| term.constraint);
        constraints
            .map(|nodes| nodes[0])
            .chain([formulation.objective])
    }

    /// Whether a variable enters a function that is not affine.
    fn is_curved_in(&self, block: usize) -> bool {
        let graph = self.evaluator.source;
        let curved = self
            .functions()
            .filter(|&id| graph.degree(id) > Degree::Affine);
        graph
            .ancestors(curved)
            .contains(&self.merit.formulation.unknowns[block].value)
    }

    /// Moves to the nearest point within the bounds, and says whether the merit is finite there.
    pub fn try_start(&mut self, entries: &[f64]) -> Result<bool> {
        let value = self.evaluate_near(Source::Host(entries))?;
        self.accept(value)?;
        Ok(value.is_finite())
    }

    /// Evaluates at the nearest point within the bounds, which does not become the point yet.
    pub fn evaluate_near(&mut self, entries: Source<'_>) -> Result<f64> {
        let x = self.merit.x;
        self.evaluator.forget();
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

    /// The error for a last evaluation that was not finite, naming the innermost term at fault.
    fn outside_domain(&mut self, has_guessed: bool) -> Result<Error> {
        let (fault, is_constant) = self.evaluator.first_fault(self.device, self.functions())?;
        Ok(Error::new(if is_constant {
            format!("{fault} for these parameters")
        } else if has_guessed {
            format!(
                "found no start at which the model is finite ({fault} at the first that was tried); give one with the `start_` methods"
            )
        } else {
            format!("{fault} at the start; give one inside the model's domain")
        }))
    }
}

/// Replaces a square matrix by its symmetric part.
pub(crate) fn symmetrize(mut matrix: MatMut<'_, f64>) {
    for (i, j) in (0..matrix.ncols()).flat_map(|j| (0..j).map(move |i| (i, j))) {
        let mean = 0.5 * (matrix[(i, j)] + matrix[(j, i)]);
        (matrix[(i, j)], matrix[(j, i)]) = (mean, mean);
    }
}
