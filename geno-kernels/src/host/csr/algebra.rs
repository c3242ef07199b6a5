//! Sums and products of sparse matrices. Patterns never depend on values.

use super::Csr;
use crate::cpu::product::sparse::{gather, scatter};
use crate::cpu::scratch::Scratch;
use crate::cpu::team::Split;

impl Csr {
    /// `self * right`.
    pub fn product(&self, right: &Self) -> Self {
        assert_eq!(self.cols, right.rows(), "shapes of a product");
        let mut out = Self::with_cols(right.cols);
        let mut sums = vec![0.0; right.cols];
        let mut seen = vec![false; right.cols];
        for row in 0..self.rows() {
            let start = out.indices.len();
            for (inner, factor) in self.row(row) {
                for (col, value) in right.row(inner) {
                    if !std::mem::replace(&mut seen[col], true) {
                        out.indices.push(col as u32);
                    }
                    sums[col] += factor * value;
                }
            }
            out.indices[start..].sort_unstable();
            for &col in &out.indices[start..] {
                seen[col as usize] = false;
                out.values.push(std::mem::take(&mut sums[col as usize]));
            }
            out.starts.push(out.indices.len());
        }
        out
    }

    /// `self + other`.
    pub fn add(&self, other: &Self) -> Self {
        assert_eq!(
            (self.rows(), self.cols),
            (other.rows(), other.cols),
            "shapes of a sum"
        );
        let mut out = Self::with_cols(self.cols);
        for row in 0..self.rows() {
            let (mut left, mut right) = (self.row(row).peekable(), other.row(row).peekable());
            out.push_row(std::iter::from_fn(|| {
                let col = left
                    .peek()
                    .into_iter()
                    .chain(right.peek())
                    .map(|entry| entry.0)
                    .min()?;
                let terms =
                    [&mut left, &mut right].map(|side| side.next_if(|entry| entry.0 == col));
                Some((col, terms.iter().flatten().map(|entry| entry.1).sum()))
            }));
        }
        out
    }

    /// Multiplies each row by its factor.
    pub fn scale_rows(&mut self, factors: &[f64]) {
        assert_eq!(factors.len(), self.rows(), "one factor for each row");
        for (ends, factor) in self.starts.windows(2).zip(factors) {
            self.values[ends[0]..ends[1]]
                .iter_mut()
                .for_each(|value| *value *= factor);
        }
    }

    /// `out = self * x`.
    pub fn apply(&self, x: &[f64], out: &mut [f64]) {
        gather(self, 0..self.rows(), |value| value, 1.0, x, out);
    }

    /// `out = self' * x`.
    pub fn apply_transpose(&self, x: &[f64], out: &mut [f64], threads: usize) {
        assert_eq!(x.len(), self.rows(), "shapes of a product");
        let split = Split::new(threads, self.work()).at_most(self.most_parts(threads));
        Scratch::default().sum(split, out, |chunk, part| {
            let rows = self.share(split, chunk);
            scatter(self, rows.clone(), |value| value, 1.0, &x[rows], part);
        });
    }
}
