//! The caller's data on its way in, and results on their way out.

mod argument;
mod array;
mod check;
mod copies;
mod derived;
mod held;
#[cfg(feature = "nalgebra")]
mod nalgebra;
#[cfg(feature = "ndarray")]
mod ndarray;
mod number;
mod usage;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use geno_ir::{Declaration, Fold, Interval, Measure, Shape};
use geno_kernels::host::Matrix;

use crate::Ranks;
pub use argument::{IndexArg, MatrixArg, Value, VectorArg};
pub use array::{Array, ToVec};
pub(crate) use check::{check_parameter, check_point, check_symmetry, too_large};
pub(crate) use derived::{derive_indices, derive_rest};
pub(crate) use held::Held;
#[cfg(feature = "nalgebra")]
pub use nalgebra::ToNalgebra;
#[cfg(feature = "ndarray")]
pub use ndarray::ToNdarray;
pub(crate) use usage::Usage;

/// A checked parameter. Clones share its entries.
#[derive(Clone, Debug)]
pub(crate) enum Data<'a> {
    /// A scalar or a vector. These are copied, so the caller may drop or change them.
    Column(Arc<Vec<f64>>),
    Index(Arc<[u32]>, Measure),
    Matrix {
        matrix: Held<'a>,
        /// Whether it equals its transpose.
        symmetric: bool,
        /// See [`Scan::column_norms`](geno_kernels::host::Scan::column_norms).
        column_norms: Option<Arc<[f64]>>,
    },
}

impl Data<'_> {
    pub fn index(entries: Vec<u32>) -> Self {
        let measure = measure_index(&entries, &Ranks::default());
        Self::Index(entries.into(), measure)
    }

    /// Gives a sharded index the groups of all ranks, since one rank need not have them all.
    pub fn join_groups(&mut self, declaration: &Declaration, ranks: &Ranks) {
        if let (Self::Index(entries, measure), true) = (self, declaration.sharded) {
            *measure = measure_index(entries, ranks);
        }
    }

    pub fn measure(&self) -> Measure {
        let ((rows, cols), value) = match self {
            Self::Index(_, measure) => return *measure,
            Self::Column(entries) => ((entries.len(), 1), entries.first().copied()),
            Self::Matrix { matrix, .. } => (matrix.shape(), None),
        };
        Measure {
            rows,
            cols,
            value: value.unwrap_or(0.0),
            ..Measure::default()
        }
    }

    /// A number that differs for data that is different, or stored differently.
    pub fn fingerprint(&self) -> f64 {
        let Measure { rows, cols, .. } = self.measure();
        let shape = Shape::new(rows, cols);
        match self {
            Self::Index(entries, _) => {
                fingerprint(shape, entries.iter().map(|&entry| entry.into()).enumerate())
            }
            Self::Column(entries) => fingerprint(shape, entries.iter().copied().enumerate()),
            Self::Matrix { matrix, .. } => {
                let layout = match matrix.matrix() {
                    Matrix::Dense(dense) => {
                        1 + u8::from(dense.row_stride() == 1)
                            + 2 * u8::from(dense.col_stride() == 1)
                    }
                    Matrix::Sparse(_) => 0,
                };
                let entries = matrix.entries().map(|(i, j, value)| (i + j * rows, value));
                fingerprint(shape, entries) + f64::from(layout)
            }
        }
    }

    /// Where the entries lie. For a matrix that takes a pass over it, which is made only on request.
    pub fn interval(&self, reads_matrices: bool) -> Interval {
        match self {
            Self::Index(..) => Interval(0.0, f64::INFINITY),
            Self::Column(entries) if entries.is_empty() => Interval(0.0, 0.0),
            Self::Column(entries) => Interval::around(entries.iter().copied()),
            Self::Matrix { matrix, .. } if reads_matrices => {
                Interval::around(matrix.entries().map(|entry| entry.2).chain([0.0]))
            }
            Self::Matrix { .. } => Interval::ANY,
        }
    }
}

/// A hash of a shape and of numbers with their positions, as a whole number that `f64` holds.
pub(crate) fn fingerprint(shape: Shape, entries: impl Iterator<Item = (usize, f64)>) -> f64 {
    let mut hasher = DefaultHasher::new();
    shape.hash(&mut hasher);
    entries.for_each(|(position, value)| (position, value.to_bits()).hash(&mut hasher));
    (hasher.finish() >> 14) as f64
}

fn measure_index(entries: &[u32], ranks: &Ranks) -> Measure {
    let places = entries.iter().map(|&entry| entry as usize).enumerate();
    let largest = places.rev().max_by_key(|pair| pair.1);
    let [groups] = ranks.max([largest.map_or(0.0, |pair| pair.1 as f64 + 1.0)]);
    let [len] = ranks.sum([entries.len() as f64]);
    // So many entries leave a gap among one more numbers at the latest.
    let mut held = vec![0.0; groups.min(len + 1.0) as usize];
    for &entry in entries {
        held.get_mut(entry as usize)
            .into_iter()
            .for_each(|held| *held = 1.0);
    }
    ranks.combine(&mut held, Fold::Max);
    Measure {
        rows: entries.len(),
        cols: groups as usize,
        value: 0.0,
        largest,
        first_gap: held.iter().position(|&held| held == 0.0),
    }
}
