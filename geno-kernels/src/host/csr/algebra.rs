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
        out.reserve(self.rows(), self.values.len() + other.values.len());
        for (own, others) in self.starts.windows(2).zip(other.starts.windows(2)) {
            let (mut i, mut k) = (own[0], others[0]);
            while i < own[1] || k < others[1] {
                let left = if i < own[1] {
                    self.indices[i]
                } else {
                    u32::MAX
                };
                let right = if k < others[1] {
                    other.indices[k]
                } else {
                    u32::MAX
                };
                out.indices.push(left.min(right));
                out.values.push(
                    if left <= right { self.values[i] } else { 0.0 }
                        + if right <= left { other.values[k] } else { 0.0 },
                );
                (i, k) = (
                    i + usize::from(left <= right),
                    k + usize::from(right <= left),
                );
            }
            out.starts.push(out.indices.len());
        }
        out
    }

    /// The square matrix with these entries on its diagonal.
    pub fn diagonal(values: Vec<f64>) -> Self {
        let (len, empty) = (values.len(), Self::with_cols(values.len()));
        Self {
            starts: (0..=len).collect(),
            indices: (0..len as u32).collect(),
            values,
            ..empty
        }
    }

    /// A matrix of one column.
    pub fn column(values: Vec<f64>) -> Self {
        Self {
            starts: (0..=values.len()).collect(),
            indices: vec![0; values.len()],
            values,
            ..Self::with_cols(1)
        }
    }

    /// The same entries so many columns further on, in a matrix of `cols` columns.
    pub fn shifted(mut self, offset: usize, cols: usize) -> Self {
        assert!(offset + self.cols <= cols, "a shift past the last column");
        self.indices
            .iter_mut()
            .for_each(|col| *col += offset as u32);
        Self {
            cols: Self::with_cols(cols).cols,
            ..self
        }
    }

    /// Appends the rows of another matrix.
    pub fn append(&mut self, other: Self) {
        assert_eq!(self.cols, other.cols, "columns of a stack");
        self.check_is_whole();
        if self.rows() == 0 {
            *self = other;
            return;
        }
        let entries = self.values.len();
        self.starts
            .extend(other.starts[1..].iter().map(|start| entries + start));
        self.indices.extend(other.indices);
        self.values.extend(other.values);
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

    /// Multiplies each entry by a function of its row and its column.
    pub fn scale(&mut self, factor: impl Fn(usize, usize) -> f64) {
        for (row, ends) in self.starts.windows(2).enumerate() {
            let entries = self.values[ends[0]..ends[1]]
                .iter_mut()
                .zip(&self.indices[ends[0]..ends[1]]);
            entries.for_each(|(value, &col)| *value *= factor(row, col as usize));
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
