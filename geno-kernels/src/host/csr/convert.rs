//! Other sparse forms turned into compressed rows.

use faer::Index;
use faer::sparse::{SparseColMatRef, SparseRowMatRef};

use super::Csr;
use crate::cpu::allocation::reserved;
use crate::cpu::capacity;
use crate::cpu::team::Split;

impl Csr {
    /// A copy with duplicates summed, or `None` if the shape is too large.
    pub fn from_rows<I: Index>(
        matrix: SparseRowMatRef<'_, I, f64>,
        threads: usize,
    ) -> Option<Self> {
        let mut out = Self::zeros(matrix.nrows(), matrix.ncols())?;
        let entries = matrix.compute_nnz();
        out.indices = reserved(entries)?;
        // Rows with no gaps between them are copied as one.
        let (starts, is_packed) = (matrix.row_ptr(), matrix.row_nnz().is_none());
        let runs = || {
            let whole = is_packed.then(|| starts[0].zx()..starts[matrix.nrows()].zx());
            let rows = (0..matrix.nrows()).take_while(|_| !is_packed);
            whole
                .into_iter()
                .chain(rows.map(|row| matrix.row_range(row)))
        };
        let (mut values, mut is_sorted) = (reserved(entries)?, false);
        Split::new(threads, 2 * entries).join(
            || {
                for run in runs() {
                    out.indices
                        .extend(matrix.col_idx()[run].iter().map(|col| col.zx() as u32));
                }
                for row in 0..matrix.nrows() {
                    out.starts[row + 1] = out.starts[row] + matrix.row_range(row).len();
                }
                is_sorted = out.is_sorted();
            },
            || runs().for_each(|run| values.extend_from_slice(&matrix.val()[run])),
        );
        out.values = values;
        Some(if is_sorted { out } else { out.sorted() })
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

    /// Whether it has this shape, and stores just these `(row, column, value)` entries, bit for bit.
    /// Those of a row must come in the order of their columns.
    pub fn holds(
        &self,
        shape: (usize, usize),
        mut entries: impl Iterator<Item = (usize, usize, f64)>,
    ) -> bool {
        if shape != (self.rows(), self.cols) {
            return false;
        }
        let mut next = self.starts[..self.rows()].to_vec();
        let is_next = |(row, col, value): (usize, usize, f64)| {
            let place = next[row];
            next[row] += 1;
            place < self.starts[row + 1]
                && (self.indices[place] as usize, self.values[place].to_bits())
                    == (col, value.to_bits())
        };
        entries.all(is_next) && next == self.starts[1..]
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

    /// Whether the columns rise within each row: whether they fail to only where a row ends. This
    /// way there is no short loop for each row.
    fn is_sorted(&self) -> bool {
        let indices = &self.indices;
        let pairs = indices.iter().zip(indices.iter().skip(1));
        let falls: usize = pairs.map(|(a, b)| usize::from(a >= b)).sum();
        let falls_after = |ends: &&[usize]| {
            ends[0] < ends[1] && ends[1] < indices.len() && indices[ends[1] - 1] >= indices[ends[1]]
        };
        falls == self.starts.windows(2).filter(falls_after).count()
    }

    fn normalized(self) -> Self {
        if self.is_sorted() {
            self
        } else {
            self.sorted()
        }
    }

    /// Sorts each row, and sums its duplicates.
    fn sorted(&self) -> Self {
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
