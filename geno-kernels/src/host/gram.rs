//! `M' * diag(weights) * M` over some of the columns of `M`.

#![expect(
    unsafe_code,
    reason = "checked indices would double the time of the sparse loop"
)]

use std::ops::Range;

use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};

use super::triangle::{add_to_trapezoid, trapezoids};
use super::{Csr, Matrix, count, runs_down};
use crate::cpu::scratch::Scratch;
use crate::cpu::team::Split;

/// The rows that are copied and multiplied at a time.
const BAND: usize = 256;
/// The largest side of a result of which each chunk may have a copy.
const LARGEST_COPY: usize = 400;

/// Overwrites all of `out` with `M[:, columns]' * diag(weights) * M[:, columns]`.
///
/// The columns must rise. The weights have any sign, and rows of weight zero are not read.
pub fn weighted_gram(
    mut out: MatMut<'_, f64>,
    matrix: &Matrix<'_>,
    weights: &[f64],
    columns: &[usize],
    threads: usize,
) {
    let ((rows, cols), k) = (matrix.shape(), columns.len());
    assert_eq!(
        (out.shape(), weights.len()),
        ((k, k), rows),
        "shapes of a Gram product"
    );
    assert!(
        columns.is_sorted_by(|a, b| a < b) && columns.last().is_none_or(|&last| last < cols),
        "columns out of order or range"
    );
    if k == 0 {
        return;
    }
    let used = count(weights, threads, |weight| weight != 0.0);
    let work = match matrix {
        Matrix::Dense(_) => used * k * (k / 8 + 8),
        Matrix::Sparse(matrix) => {
            let length = matrix.values().len().div_ceil(matrix.rows().max(1));
            used * length * (2 * length.min(k) + 8)
        }
    };
    let add = |lower: MatMut<'_, f64>, rows: Range<usize>, columns: &[usize]| {
        let rows = &weighted_rows(weights, rows);
        match matrix {
            Matrix::Dense(matrix) => add_dense(lower, *matrix, weights, rows, columns),
            Matrix::Sparse(matrix) => add_sparse(lower, matrix, weights, rows, columns),
        }
    };
    if !runs_down(out.as_ref()) {
        out = out.transpose_mut();
    }
    let split = Split::new(threads, work);
    if k <= LARGEST_COPY.min(used / 4).max(64) || out.row_stride() != 1 {
        // Each chunk of rows sums into a triangle of its own.
        let split =
            split.at_most((work / (256 * k * k)).max(split.threads.min(work / (8 * k * k))));
        let mut lower = vec![0.0; k * k];
        Scratch::default().sum(split, &mut lower, |chunk, part| {
            let part = MatMut::from_column_major_slice_mut(part, k, k);
            add(part, split.range(chunk, rows, 8), columns);
        });
        out.copy_from(MatRef::from_column_major_slice(&lower, k, k));
    } else {
        // Each chunk goes through all rows, for its own columns of the triangle.
        let split = split.at_most(split.threads.max(k / LARGEST_COPY));
        split.map(trapezoids(split, out.rb_mut()), |_, mut part| {
            part.fill(0.0);
            let columns = &columns[k - part.nrows()..];
            add(part, 0..rows, columns);
        });
    }
    mirror(out);
}

/// Those of the rows whose weight is not zero. There is no branch, as it would be hard to predict.
fn weighted_rows(weights: &[f64], rows: Range<usize>) -> Vec<usize> {
    let (mut kept, mut len) = (vec![0; rows.len()], 0);
    for (row, &weight) in rows.clone().zip(&weights[rows]) {
        kept[len] = row;
        len += usize::from(weight != 0.0);
    }
    kept.truncate(len);
    kept
}

/// Copies the lower triangle to the upper, in bands that stay in cache.
fn mirror(mut matrix: MatMut<'_, f64>) {
    let n = matrix.nrows();
    for start in (0..n).step_by(16) {
        for col in start..n {
            for row in start..col.min(start + 16) {
                matrix[(row, col)] = matrix[(col, row)];
            }
        }
    }
}

/// Adds to as many of the triangle's first columns as `lower` has.
fn add_dense(
    mut lower: MatMut<'_, f64>,
    matrix: MatRef<'_, f64>,
    weights: &[f64],
    rows: &[usize],
    columns: &[usize],
) {
    let k = columns.len();
    let mut scratch = Scratch::default();
    let size = BAND.min(rows.len()) * k;
    let (plain, weighted) = scratch.take(2 * size).split_at_mut(size);
    for band in rows.chunks(BAND) {
        let len = band.len();
        let (plain, weighted) = (&mut plain[..len * k], &mut weighted[..len * k]);
        // The copies keep the matrix's layout, so that it is read in streams.
        let (plain, weighted) = if runs_down(matrix) {
            let copies = plain
                .chunks_exact_mut(len)
                .zip(weighted.chunks_exact_mut(len));
            for ((plain, weighted), &col) in copies.zip(columns) {
                let column = matrix.col(col);
                for ((plain, weighted), &row) in plain.iter_mut().zip(weighted).zip(band) {
                    (*plain, *weighted) = (column[row], column[row] * weights[row]);
                }
            }
            (
                MatRef::from_column_major_slice(plain, len, k),
                MatRef::from_column_major_slice(weighted, len, k),
            )
        } else {
            let copies = plain.chunks_exact_mut(k).zip(weighted.chunks_exact_mut(k));
            for ((plain, weighted), &row) in copies.zip(band) {
                let (entries, weight) = (matrix.row(row), weights[row]);
                for ((plain, weighted), &col) in plain.iter_mut().zip(weighted).zip(columns) {
                    (*plain, *weighted) = (entries[col], entries[col] * weight);
                }
            }
            (
                MatRef::from_row_major_slice(plain, len, k),
                MatRef::from_row_major_slice(weighted, len, k),
            )
        };
        add_to_trapezoid(lower.rb_mut(), 1.0, weighted.transpose(), plain);
    }
}

/// Adds to as many of the triangle's first columns as `lower` has, which must be contiguous.
fn add_sparse(
    lower: MatMut<'_, f64>,
    matrix: &Csr,
    weights: &[f64],
    rows: &[usize],
    columns: &[usize],
) {
    assert!(
        lower.row_stride() == 1 && lower.nrows() == columns.len() && lower.ncols() <= columns.len()
    );
    let triangle = Triangle {
        first: lower.as_ptr_mut(),
        width: lower.ncols(),
        stride: lower.col_stride(),
    };
    let (starts, indices, values) = (matrix.starts(), matrix.indices(), matrix.values());
    if columns.len() == matrix.cols() {
        for &row in rows {
            let range = starts[row]..starts[row + 1];
            // SAFETY: a row's indices rise, and the triangle has a row for each column.
            unsafe { triangle.add(weights[row], &indices[range.clone()], &values[range]) };
        }
        return;
    }
    // Places count from 1, and 0 marks a column that is left out.
    let mut places = vec![0u32; matrix.cols()];
    (1..)
        .zip(columns)
        .for_each(|(place, &col)| places[col] = place);
    let (mut indices, mut values) = (vec![0; columns.len() + 1], vec![0.0; columns.len() + 1]);
    for &row in rows {
        let mut count = 0;
        for (col, value) in matrix.row(row) {
            (indices[count], values[count]) = (places[col].wrapping_sub(1), value);
            count += usize::from(places[col] != 0);
        }
        // SAFETY: the places rise with the columns, and the triangle has a row for each.
        unsafe { triangle.add(weights[row], &indices[..count], &values[..count]) };
    }
}

/// The first columns of a lower triangle, each contiguous.
#[derive(Clone, Copy)]
struct Triangle {
    first: *mut f64,
    width: usize,
    stride: isize,
}

impl Triangle {
    /// Adds a multiple of a sparse vector's outer product.
    ///
    /// # Safety
    /// The indices must rise, and be rows of the triangle.
    #[inline(always)]
    unsafe fn add(self, weight: f64, mut indices: &[u32], mut values: &[f64]) {
        // Several columns at a time make fewer short loops.
        // SAFETY: by the contract.
        unsafe {
            while self.add_columns::<4>(weight, &mut indices, &mut values) {}
            self.add_columns::<2>(weight, &mut indices, &mut values);
            self.add_columns::<1>(weight, &mut indices, &mut values);
        }
    }

    /// Adds the columns of the first `N` entries and drops those, if the triangle has so many.
    ///
    /// # Safety
    /// As for [`add`](Self::add).
    #[inline(always)]
    unsafe fn add_columns<const N: usize>(
        self,
        weight: f64,
        indices: &mut &[u32],
        values: &mut &[f64],
    ) -> bool {
        let (Some((own, below)), Some((heads, tails))) = (
            indices.split_first_chunk::<N>(),
            values.split_first_chunk::<N>(),
        ) else {
            return false;
        };
        if own[N - 1] as usize >= self.width {
            return false;
        }
        let columns = own.map(|col| self.first.wrapping_offset(col as isize * self.stride));
        let factors = heads.map(|value| weight * value);
        // SAFETY: the columns were checked, and the rows are by the contract.
        unsafe {
            for k in 0..N {
                (k..N).for_each(|i| *columns[k].add(own[i] as usize) += factors[k] * heads[i]);
            }
            for (&row, value) in below.iter().zip(tails) {
                let sums: [f64; N] =
                    std::array::from_fn(|k| *columns[k].add(row as usize) + factors[k] * value);
                (0..N).for_each(|k| *columns[k].add(row as usize) = sums[k]);
            }
        }
        (*indices, *values) = (below, tails);
        true
    }
}
