//! The Gram matrix of the columns of a parameter that working sets have asked for so far.
//!
//! A least-squares term has the same Hessian at every point and for every right-hand side, so a
//! growing working set, and a path of solves, pay for each pair of columns once.

use faer::MatRef;
use geno_kernels::host;
use rustc_hash::FxHashMap;

#[derive(Default)]
pub(super) struct Gram {
    /// The columns, in the order of their own in `entries`, and the way back.
    columns: Vec<usize>,
    slots: FxHashMap<usize, usize>,
    /// Copies of the columns, if the matrix does not hold them in one piece.
    copies: Vec<Vec<f64>>,
    entries: Vec<Vec<f64>>,
}

impl Gram {
    /// A part of `matrix' * matrix`, and where each of these columns is in it. The matrix is the
    /// same in every call.
    pub fn select(
        &mut self,
        matrix: MatRef<'_, f64>,
        columns: &[usize],
        threads: usize,
    ) -> (&[Vec<f64>], Vec<usize>) {
        // Columns that are no longer wanted make each new one dearer.
        if self.columns.len() > 2 * columns.len() + 500 {
            *self = Self::default();
        }
        let known = self.columns.len();
        for &column in columns {
            self.slots.entry(column).or_insert_with(|| {
                self.columns.push(column);
                self.columns.len() - 1
            });
        }
        let whole = |column: usize| {
            matrix
                .col(column)
                .try_as_col_major()
                .map(|column| column.as_slice())
        };
        let slices: Vec<&[f64]> = match self.columns.iter().map(|&column| whole(column)).collect() {
            Some(slices) => slices,
            None => {
                self.copies
                    .resize_with(self.columns.len(), || Vec::with_capacity(matrix.nrows()));
                // A few rows at a time, since it is the rows that lie in one piece.
                for top in (0..matrix.nrows()).step_by(16) {
                    let rows = top..matrix.nrows().min(top + 16);
                    for (copy, &column) in
                        self.copies[known..].iter_mut().zip(&self.columns[known..])
                    {
                        copy.extend(rows.clone().map(|row| matrix[(row, column)]));
                    }
                }
                self.copies.iter().map(Vec::as_slice).collect()
            }
        };
        host::extend_gram(&mut self.entries, &slices, threads);
        (
            &self.entries,
            columns.iter().map(|column| self.slots[column]).collect(),
        )
    }
}
