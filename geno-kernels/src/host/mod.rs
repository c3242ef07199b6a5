//! Matrices in the host's memory, and the linear algebra on them.

mod cholesky;
mod csr;
#[cfg(any(feature = "nalgebra", feature = "ndarray"))]
mod foreign;
mod fresh;
mod gram;
mod growing;
mod ldlt;
mod lu;
mod scan;
mod spectral;
mod symmetry;
mod triangle;
mod vector;
mod workspace;

use std::sync::Arc;

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef};
use pulp::Arch;

pub use cholesky::Cholesky;
pub use csr::Csr;
#[cfg(any(feature = "nalgebra", feature = "ndarray"))]
pub use foreign::*;
pub use fresh::{copied, tabulate, zeros};
pub use gram::weighted_gram;
pub use growing::extend_gram;
pub use ldlt::SparseLdlt;
pub use lu::Lu;
pub use scan::{Scan, scan};
pub use spectral::{Decomposition, congruence, eigenvalues, psd_root, symmetrize};
pub use symmetry::asymmetry;
pub use vector::{add_scaled, add_weighted, count, dot, for_each_in_parallel, largest, vectorized};

pub use crate::cpu::capacity::fits;
pub use crate::cpu::pool::without_new_threads;

use crate::Entries;
use crate::cpu::product;
use crate::cpu::scratch::Scratch;
use crate::cpu::team::Split;

/// A caller's matrix.
#[derive(Clone, Debug)]
pub enum Matrix<'a> {
    /// Borrowed, with any strides.
    Dense(MatRef<'a, f64>),
    /// Compressed by rows.
    Sparse(Arc<Csr>),
}

impl Matrix<'_> {
    /// The numbers of rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Dense(matrix) => matrix.shape(),
            Self::Sparse(matrix) => (matrix.rows(), matrix.cols()),
        }
    }
}

/// A dense matrix that owns its entries, of whatever crate.
pub trait Owner: std::fmt::Debug + Send + Sync + std::panic::RefUnwindSafe {
    /// The entries.
    fn entries(&self) -> MatRef<'_, f64>;
}

impl Owner for Mat<f64> {
    fn entries(&self) -> MatRef<'_, f64> {
        self.as_ref()
    }
}

/// Adds `left * right` to `out`.
pub fn multiply(
    out: MatMut<'_, f64>,
    left: MatRef<'_, f64>,
    right: MatRef<'_, f64>,
    threads: usize,
) {
    product::multiply(out, true, left, right, threads, &mut Scratch::default());
}

/// `left * right`.
pub fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>, threads: usize) -> Mat<f64> {
    let mut out = Mat::zeros(left.nrows(), right.ncols());
    multiply(out.as_mut(), left, right, threads);
    out
}

/// `matrix * vector`, for a finite matrix.
pub fn times_vector(matrix: MatRef<'_, f64>, vector: &[f64], threads: usize) -> Vec<f64> {
    let mut out = vec![0.0; matrix.nrows()];
    product::dense::Product::new(Arch::new(), matrix, Entries::Plain, vector).run(
        threads,
        &mut Scratch::default(),
        &mut out,
    );
    out
}

/// Calls `task` on each column of a matrix with its position. The task visits each entry once.
pub fn for_each_column(
    matrix: &mut Mat<f64>,
    threads: usize,
    task: impl Fn(usize, &mut [f64]) + Sync,
) {
    let (rows, cols) = matrix.shape();
    let split = Split::new(threads, 6 * rows * cols);
    let size = cols.div_ceil(split.chunks).max(1);
    let mut columns: Vec<_> = matrix.col_iter_mut().collect();
    split.run_on(&mut columns, size, |chunk, _, columns| {
        for (col, column) in (chunk * size..).zip(columns) {
            let column = column
                .rb_mut()
                .try_as_col_major_mut()
                .expect("a `Mat` is stored by columns");
            task(col, column.as_slice_mut());
        }
    });
}

/// Whether a matrix is best walked down its columns.
fn runs_down(matrix: MatRef<'_, f64>) -> bool {
    match matrix.shape() {
        (_, 1) => true,
        (1, _) => false,
        _ => matrix.row_stride().unsigned_abs() <= matrix.col_stride().unsigned_abs(),
    }
}
