//! A matrix as panels of rows, each small enough to stay in cache between its two products.

use std::ops::{Range, RangeInclusive};

use faer::MatRef;
use pulp::Arch;

use crate::Entries;
use crate::cpu::map::STRIDE;
use crate::cpu::product::{Sparse, dense};
use crate::cpu::team::Split;

/// The entries of a panel of contiguous rows, which leave room in a level 2 cache.
pub(super) const PANEL: usize = 1 << 15;
/// The rows of a panel of contiguous columns. Shorter runs stream so badly that a panel is better
/// left to spill into the level 3 cache.
pub(super) const RUNS: RangeInclusive<usize> = 128..=2048;

#[derive(Clone, Copy)]
pub(super) enum Panels<'m> {
    /// With the only columns that count, if they are contiguous.
    Dense(MatRef<'m, f64>, Option<&'m [usize]>),
    Sparse(&'m Sparse),
}

impl Panels<'_> {
    pub fn shape(self) -> (usize, usize) {
        match self {
            Self::Dense(matrix, picks) => {
                (matrix.nrows(), picks.map_or(matrix.ncols(), <[_]>::len))
            }
            Self::Sparse(matrix) => (matrix.csr.rows(), matrix.csr.cols()),
        }
    }

    /// The time of one product, and the most chunks for which partial results cost little.
    pub fn work(self, threads: usize) -> (usize, usize) {
        let (rows, cols) = self.shape();
        match self {
            Self::Dense(matrix, _) if dense::by_columns(matrix) => {
                (rows * cols, rows / RUNS.start())
            }
            Self::Dense(..) => (rows * cols, rows / 32),
            Self::Sparse(matrix) => (matrix.csr.work(), matrix.csr.most_parts(threads)),
        }
    }

    /// The rows of a panel.
    pub fn height(self) -> usize {
        let cols = self.shape().1.max(1);
        match self {
            Self::Dense(matrix, _) if dense::by_columns(matrix) => {
                (4 * PANEL / cols).clamp(*RUNS.start(), *RUNS.end()) / STRIDE * STRIDE
            }
            Self::Dense(..) => {
                let rows = (PANEL / cols).clamp(8, 1024);
                rows - rows % if rows < STRIDE { 8 } else { STRIDE }
            }
            Self::Sparse(_) => 256,
        }
    }

    pub fn chunk(self, split: Split, chunk: usize) -> Range<usize> {
        match self {
            Self::Dense(matrix, _) => split.range(chunk, matrix.nrows(), 8),
            Self::Sparse(matrix) => matrix.csr.share(split, chunk),
        }
    }

    pub fn forward(self, arch: Arch, rows: Range<usize>, vector: &[f64], image: &mut [f64]) {
        match self {
            Self::Dense(matrix, picks) => {
                image.fill(0.0);
                let panel = matrix.subrows(rows.start, rows.len());
                dense::Product::picked(arch, panel, picks, vector)
                    .prefetching(true)
                    .add_to(image);
            }
            Self::Sparse(matrix) => matrix.gather(rows, Entries::Plain, vector, image),
        }
    }

    pub fn backward(self, arch: Arch, rows: Range<usize>, weights: &[f64], sum: &mut [f64]) {
        match self {
            Self::Dense(matrix, picks) => {
                let panel = matrix.subrows(rows.start, rows.len()).transpose();
                // A panel of long columns outgrows the nearest caches, and its zeros were skipped.
                dense::Product::picked(arch, panel, picks, weights)
                    .prefetching(!dense::by_columns(panel))
                    .add_to(sum);
            }
            Self::Sparse(matrix) => matrix.scatter(rows, Entries::Plain, weights, sum),
        }
    }
}
