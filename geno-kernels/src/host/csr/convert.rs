//! Other sparse forms turned into compressed rows.

use faer::Index;
use faer::sparse::{SparseColMatRef, SparseRowMatRef};

use super::Csr;
use crate::cpu::capacity;

impl Csr {
    /// A copy with duplicates summed, or `None` if the shape is too large.
    pub fn from_rows<I: Index>(matrix: SparseRowMatRef<'_, I, f64>) -> Option<Self> {
        let mut out = Self::zeros(matrix.nrows(), matrix.ncols())?;
        let entries = matrix.compute_nnz();
        out.indices.reserve_exact(entries);
        out.values.reserve_exact(entries);
        for row in 0..matrix.nrows() {
            out.indices
                .extend(matrix.col_idx_of_row(row).map(|col| col as u32));
            out.values.extend(matrix.val_of_row(row));
            out.starts[row + 1] = out.indices.len();
        }
        Some(out.normalized())
    }

    /// A copy with duplicates summed, or `None` if the shape is too large.
    pub fn from_columns<I: Index>(matrix: SparseColMatRef<'_, I, f64>) -> Option<Self> {
        let column = |col| {
            matrix
                .row_idx_of_col(col)
                .zip(matrix.val_of_col(col))
                .map(move |(row, &value)| (row, col, value))
        };
        let zeros = Self::zeros(matrix.nrows(), matrix.ncols())?;
        Some(
            zeros
                .filled(|| (0..matrix.ncols()).flat_map(column))
                .normalized(),
        )
    }

    /// The matrix of `(row, column, value)` entries, with duplicates summed.
    pub fn from_triplets(rows: usize, cols: usize, triplets: &[(usize, usize, f64)]) -> Self {
        let zeros = Self::zeros(rows, cols).expect("the shape is too large for a sparse matrix");
        zeros.filled(|| triplets.iter().copied()).normalized()
    }

    /// The transpose.
    pub fn transpose(&self) -> Self {
        let zeros = Self::zeros(self.cols, self.rows())
            .expect("the shape is too large for a sparse matrix");
        zeros.filled(|| {
            (0..self.rows())
                .flat_map(|row| self.row(row).map(move |(col, value)| (col, row, value)))
        })
    }

    fn zeros(rows: usize, cols: usize) -> Option<Self> {
        u32::try_from(cols).ok()?;
        let len = rows.checked_add(1)?;
        if !capacity::fits(len.checked_mul(size_of::<usize>())?, 0) {
            return None;
        }
        let mut starts = Vec::new();
        starts.try_reserve_exact(len).ok()?;
        starts.resize(len, 0);
        Some(Self {
            starts,
            ..Self::with_cols(cols)
        })
    }

    /// Sorts entries into the rows of an empty matrix by counting; within a row they keep their order.
    fn filled<E: Iterator<Item = (usize, usize, f64)>>(mut self, entries: impl Fn() -> E) -> Self {
        let (rows, cols) = (self.rows(), self.cols);
        // The start after each row holds first its count, then where its next entry goes.
        let next = &mut self.starts[1..];
        entries().for_each(|(row, col, _)| {
            assert!(row < rows && col < cols, "an entry is outside its matrix");
            next[row] += 1;
        });
        let total = next
            .iter_mut()
            .fold(0, |total, next| total + std::mem::replace(next, total));
        (self.indices, self.values) = (vec![0; total], vec![0.0; total]);
        entries().for_each(|(row, col, value)| {
            (self.indices[next[row]], self.values[next[row]]) = (col as u32, value);
            next[row] += 1;
        });
        self
    }

    /// Sorts each row, and sums its duplicates.
    fn normalized(self) -> Self {
        let rises = |ends: &[usize]| self.indices[ends[0]..ends[1]].is_sorted_by(|a, b| a < b);
        if self.starts.windows(2).all(rises) {
            return self;
        }
        let mut out = Self::with_cols(self.cols);
        let mut entries = Vec::new();
        for row in 0..self.rows() {
            entries.clear();
            entries.extend(self.row(row));
            entries.sort_by_key(|entry| entry.0);
            let groups = entries.chunk_by(|a, b| a.0 == b.0);
            out.push_row(groups.map(|group| (group[0].0, group.iter().map(|entry| entry.1).sum())));
        }
        out
    }
}
