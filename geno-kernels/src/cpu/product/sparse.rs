//! Sparse matrix, or its transpose, times a vector or a matrix that is stored row by row.

use std::ops::Range;
use std::sync::Arc;

use pulp::{Arch, Simd};

use crate::Entries;
use crate::cpu::scratch::Scratch;
use crate::cpu::simd::{Lanes, dispatch};
use crate::cpu::team::Split;
use crate::host::Csr;

/// From this many columns on, a right side is worth turning into rows.
pub(super) const WIDE: usize = 3;
/// The time of a stored entry, in the unit of [`Split::new`].
const COST: usize = 4;
/// A wide result of more numbers is not copied for each chunk, as the copies would leave the cache.
const LARGEST_PART: usize = 1 << 17;

/// A loaded sparse matrix.
pub(in crate::cpu) struct Sparse {
    pub csr: Arc<Csr>,
    /// The value of every stored entry if they are all equal, as in one-hot data and graphs. Only
    /// the indices, a third of the memory, are then read.
    common: Option<f64>,
}

impl Sparse {
    pub fn new(csr: Arc<Csr>) -> Self {
        let common = csr.values().first().copied().filter(|first| {
            // Within a run there is no early exit, so it is vectorised.
            let is_same = |run: &[f64]| run.iter().fold(true, |all, value| all & (value == first));
            csr.values().chunks(1024).all(is_same)
        });
        Self { csr, common }
    }

    /// Sets `out` to the inner products of the given rows with `vector`.
    pub fn gather(&self, rows: Range<usize>, entries: Entries, vector: &[f64], out: &mut [f64]) {
        match (entries, self.common) {
            (Entries::Plain, None) => gather(&self.csr, rows, |a| a, 1.0, vector, out),
            (Entries::Squared, None) => gather(&self.csr, rows, |a| a * a, 1.0, vector, out),
            (Entries::Squared, Some(value)) => {
                gather(&self.csr, rows, |_| 1.0, value * value, vector, out)
            }
            (Entries::Plain, Some(value)) => gather(&self.csr, rows, |_| 1.0, value, vector, out),
        }
    }

    /// Adds the given rows, each times its weight, to `out`.
    pub fn scatter(&self, rows: Range<usize>, entries: Entries, weights: &[f64], out: &mut [f64]) {
        match (entries, self.common) {
            (Entries::Plain, None) => scatter(&self.csr, rows, |a| a, 1.0, weights, out),
            (Entries::Squared, None) => scatter(&self.csr, rows, |a| a * a, 1.0, weights, out),
            (Entries::Squared, Some(value)) => {
                scatter(&self.csr, rows, |_| 1.0, value * value, weights, out)
            }
            (Entries::Plain, Some(value)) => scatter(&self.csr, rows, |_| 1.0, value, weights, out),
        }
    }
}

impl Csr {
    /// The time of a product with a vector, in the unit of [`Split::new`].
    pub(crate) fn work(&self) -> usize {
        COST * (self.values().len() + 2 * self.rows())
    }

    /// The most chunks for which partial results, one number per column, cost little. One for each
    /// thread may cost more, as the alternative is an idle thread.
    pub(crate) fn most_parts(&self, threads: usize) -> usize {
        let per_column = self.values().len() / self.cols().max(1);
        (per_column / 64).max(threads.min(per_column / 4))
    }

    /// A chunk's rows, such that all chunks have about equally many entries.
    pub(crate) fn share(&self, split: Split, chunk: usize) -> Range<usize> {
        let edge = |chunk: usize| {
            let entries = self.values().len().div_ceil(split.chunks) * chunk;
            let last = chunk == split.chunks;
            self.starts()[..self.rows()].partition_point(|&start| last || start < entries)
        };
        edge(chunk)..edge(chunk + 1)
    }
}

/// The indices and values of each of the given rows.
#[inline(always)]
fn stored(csr: &Csr, rows: Range<usize>) -> impl Iterator<Item = (&[u32], &[f64])> {
    csr.starts()[rows.start..=rows.end].windows(2).map(|ends| {
        // SAFETY: a `Csr`'s starts rise, and end at the number of its indices and values.
        unsafe {
            (
                csr.indices().get_unchecked(ends[0]..ends[1]),
                csr.values().get_unchecked(ends[0]..ends[1]),
            )
        }
    })
}

/// [`Sparse::gather`] for the matrix whose entries are `scale * entry(stored value)`.
pub(crate) fn gather(
    csr: &Csr,
    rows: Range<usize>,
    entry: impl Fn(f64) -> f64,
    scale: f64,
    vector: &[f64],
    out: &mut [f64],
) {
    assert_eq!(
        (out.len(), vector.len()),
        (rows.len(), csr.cols()),
        "shapes of a product"
    );
    // SAFETY: a `Csr`'s indices are below its number of columns.
    let term = |col: u32, value: f64| entry(value) * unsafe { vector.get_unchecked(col as usize) };
    for ((cols, values), out) in stored(csr, rows).zip(out) {
        let ((col_groups, cols), (value_groups, values)) =
            (cols.as_chunks::<4>(), values.as_chunks::<4>());
        let mut sum = 0.0;
        for (cols, values) in col_groups.iter().zip(value_groups) {
            let [a, b, c, d] = [0, 1, 2, 3].map(|k| term(cols[k], values[k]));
            sum += (a + b) + (c + d);
        }
        for (&col, &value) in cols.iter().zip(values) {
            sum += term(col, value);
        }
        *out = scale * sum;
    }
}

/// [`Sparse::scatter`] for the matrix whose entries are `scale * entry(stored value)`.
pub(crate) fn scatter(
    csr: &Csr,
    rows: Range<usize>,
    entry: impl Fn(f64) -> f64,
    scale: f64,
    weights: &[f64],
    out: &mut [f64],
) {
    assert_eq!(
        (weights.len(), out.len()),
        (rows.len(), csr.cols()),
        "shapes of a product"
    );
    for ((cols, values), weight) in stored(csr, rows).zip(weights) {
        let weight = scale * weight;
        if weight == 0.0 {
            continue;
        }
        let ((col_groups, cols), (value_groups, values)) =
            (cols.as_chunks::<4>(), values.as_chunks::<4>());
        // SAFETY: a `Csr`'s indices are below its number of columns.
        unsafe {
            // The columns of a row differ, so the loads of a group need not wait for its stores.
            for (cols, values) in col_groups.iter().zip(value_groups) {
                let sums = [0, 1, 2, 3]
                    .map(|k| out.get_unchecked(cols[k] as usize) + entry(values[k]) * weight);
                cols.iter()
                    .zip(sums)
                    .for_each(|(&col, sum)| *out.get_unchecked_mut(col as usize) = sum);
            }
            for (&col, &value) in cols.iter().zip(values) {
                *out.get_unchecked_mut(col as usize) += entry(value) * weight;
            }
        }
    }
}

/// A product whose right side and result are stored in rows of `width` numbers.
#[derive(Clone, Copy)]
pub(super) struct Product<'m> {
    pub arch: Arch,
    pub matrix: &'m Sparse,
    pub entries: Entries,
    pub right: &'m [f64],
    pub width: usize,
}

impl Product<'_> {
    /// Overwrites `out`.
    pub fn run(self, threads: usize, parts: &mut Scratch, transposed: bool, out: &mut [f64]) {
        let Self {
            arch,
            matrix,
            entries,
            right,
            width,
        } = self;
        let split = Split::new(threads, matrix.csr.work() * width.div_ceil(4));
        let (rows, cols) = (matrix.csr.rows(), matrix.csr.cols());
        if transposed && width > 1 && out.len() > LARGEST_PART {
            // Each chunk goes through all rows, for its own columns.
            let split = split.at_most(matrix.csr.values().len() / (16 * rows));
            split.run_on(
                out,
                split.range(0, cols, 1).len() * width,
                |chunk, _, out| {
                    out.fill(0.0);
                    dispatch!(arch, |simd| self.scatter_rows(
                        simd,
                        0..rows,
                        split.range(chunk, cols, 1),
                        out
                    ));
                },
            );
        } else if transposed {
            let split = split.at_most(matrix.csr.most_parts(threads));
            parts.sum(split, out, |chunk, part| {
                let rows = matrix.csr.share(split, chunk);
                match width {
                    1 => matrix.scatter(rows.clone(), entries, &right[rows], part),
                    _ => dispatch!(arch, |simd| self.scatter_rows(simd, rows, 0..cols, part)),
                }
            });
        } else {
            let size = split.range(0, rows, 8).len();
            split.run_on(out, size * width, |chunk, _, out| {
                let rows = split.range(chunk, rows, 8);
                match width {
                    1 => matrix.gather(rows, entries, right, out),
                    _ => dispatch!(arch, |simd| self.gather_rows(simd, rows, out)),
                }
            });
        }
    }

    #[inline(always)]
    fn entry<S: Simd>(self, simd: S, value: f64) -> Lanes<S> {
        Lanes::splat(
            simd,
            if self.entries == Entries::Squared {
                value * value
            } else {
                value
            },
        )
    }

    #[inline(always)]
    fn gather_rows<S: Simd>(self, simd: S, rows: Range<usize>, out: &mut [f64]) {
        let Self { right, width, .. } = self;
        assert_eq!(
            right.len(),
            self.matrix.csr.cols() * width,
            "shapes of a product"
        );
        for ((cols, values), out) in stored(&self.matrix.csr, rows).zip(out.chunks_exact_mut(width))
        {
            for start in (0..width).step_by(S::F64_LANES) {
                let mut sum = Lanes::splat(simd, 0.0);
                // SAFETY: a `Csr`'s indices are below its columns, and a row has `width` entries.
                unsafe {
                    for (&col, &value) in cols.iter().zip(values) {
                        let from = right.as_ptr().add(col as usize * width + start);
                        sum = Lanes::load_first(simd, from, width - start)
                            .mul_add(self.entry(simd, value), sum);
                    }
                    sum.store_first(out.as_mut_ptr().add(start), width - start);
                }
            }
        }
    }

    /// Adds the entries in the given rows and columns to `out`, which has a row for each column.
    #[inline(always)]
    fn scatter_rows<S: Simd>(
        self,
        simd: S,
        rows: Range<usize>,
        own: Range<usize>,
        out: &mut [f64],
    ) {
        let (csr, width) = (&*self.matrix.csr, self.width);
        assert_eq!(out.len(), own.len() * width, "shapes of a product");
        let right = self.right[rows.start * width..].chunks_exact(width);
        for ((mut cols, mut values), right) in stored(csr, rows).zip(right) {
            if own != (0..csr.cols()) {
                let [start, end] = [own.start, own.end]
                    .map(|edge| cols.partition_point(|&col| (col as usize) < edge));
                (cols, values) = (&cols[start..end], &values[start..end]);
            }
            for start in (0..width).step_by(S::F64_LANES) {
                let len = width - start;
                // SAFETY: the columns, which rise, were cut to those of `out`, and a row has `width` entries.
                unsafe {
                    let weights = Lanes::load_first(simd, right.as_ptr().add(start), len);
                    for (&col, &value) in cols.iter().zip(values) {
                        let to = out
                            .as_mut_ptr()
                            .add((col as usize - own.start) * width + start);
                        weights
                            .mul_add(self.entry(simd, value), Lanes::load_first(simd, to, len))
                            .store_first(to, len);
                    }
                }
            }
        }
    }
}
