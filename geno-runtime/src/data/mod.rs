//! The caller's data on its way in, and results on their way out.

mod argument;
mod array;
mod check;
mod groups;
#[cfg(feature = "nalgebra")]
mod nalgebra;
#[cfg(feature = "ndarray")]
mod ndarray;
mod usage;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use geno_ir::{Measure, Shape, Traits};
use geno_kernels::host::Matrix;

pub use argument::{MatrixArg, Value, VectorArg};
pub use array::Array;
pub(crate) use check::{check_parameter, check_point, check_symmetry};
pub(crate) use groups::split_groups;
#[cfg(feature = "nalgebra")]
pub use nalgebra::ToNalgebra;
#[cfg(feature = "ndarray")]
pub use ndarray::ToNdarray;
pub(crate) use usage::Usage;

/// A checked parameter.
#[derive(Clone, Debug)]
pub(crate) enum Data<'a> {
    /// A scalar or a vector. These are copied, so the caller may drop or change them.
    Column(Vec<f64>),
    Matrix {
        matrix: Matrix<'a>,
        /// Whether it equals its transpose.
        symmetric: bool,
        /// See [`Scan::column_norms`](geno_kernels::host::Scan::column_norms).
        column_norms: Option<Arc<[f64]>>,
    },
}

impl Data<'_> {
    pub fn measure(&self) -> Measure {
        match self {
            Self::Column(entries) => Measure {
                rows: entries.len(),
                cols: 1,
                value: entries.first().copied().unwrap_or(0.0),
            },
            Self::Matrix { matrix, .. } => {
                let (rows, cols) = matrix.shape();
                Measure {
                    rows,
                    cols,
                    value: 0.0,
                }
            }
        }
    }

    /// A number that differs for data that is different, or stored differently.
    pub fn fingerprint(&self) -> f64 {
        let Measure { rows, cols, .. } = self.measure();
        let shape = Shape::new(rows, cols);
        match self {
            Self::Column(entries) => fingerprint(shape, entries.iter().copied().enumerate()),
            Self::Matrix { matrix, .. } => {
                let layout = match matrix {
                    Matrix::Dense(dense) => {
                        1 + u8::from(dense.row_stride() == 1)
                            + 2 * u8::from(dense.col_stride() == 1)
                    }
                    Matrix::Sparse(_) => 0,
                };
                let entries =
                    check::matrix_entries(matrix).map(|(i, j, value)| (i + j * rows, value));
                fingerprint(shape, entries) + f64::from(layout)
            }
        }
    }

    /// The signs of the entries. Those of a matrix take a pass over it, which is made only on request.
    pub fn traits(&self, reads_matrices: bool) -> Traits {
        match self {
            Self::Column(entries) => {
                let widen =
                    |(least, most): (f64, f64), &entry: &f64| (least.min(entry), most.max(entry));
                let (least, most) = entries.iter().fold((0.0, 0.0), widen);
                Traits::between(least, most)
            }
            Self::Matrix { matrix, .. } => {
                let is_nonnegative =
                    reads_matrices && check::matrix_entries(matrix).all(|entry| entry.2 >= 0.0);
                Traits::between(if is_nonnegative { 0.0 } else { -1.0 }, 1.0)
            }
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
