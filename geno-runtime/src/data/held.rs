//! A matrix as a solver holds it.

use std::sync::Arc;

use faer::MatRef;
use geno_kernels::host::{Csr, Matrix, Owner};

/// A row, a column and a value.
pub(crate) type Entry = (usize, usize, f64);

#[derive(Clone, Debug)]
pub(crate) enum Held<'a> {
    Borrowed(MatRef<'a, f64>),
    Shared(Arc<dyn Owner>),
    Sparse(Arc<Csr>),
}

impl Held<'_> {
    pub fn matrix(&self) -> Matrix<'_> {
        match self {
            Self::Borrowed(matrix) => Matrix::Dense(*matrix),
            Self::Shared(owner) => Matrix::Dense(owner.entries()),
            Self::Sparse(matrix) => Matrix::Sparse(Arc::clone(matrix)),
        }
    }

    pub fn shape(&self) -> (usize, usize) {
        self.matrix().shape()
    }

    /// Those that are stored.
    pub fn entries(&self) -> Box<dyn Iterator<Item = Entry> + '_> {
        let dense = match self {
            Self::Borrowed(matrix) => *matrix,
            Self::Shared(owner) => owner.entries(),
            Self::Sparse(sparse) => {
                let row = |i| sparse.row(i).map(move |(j, value)| (i, j, value));
                return Box::new((0..sparse.rows()).flat_map(row));
            }
        };
        Box::new(dense_entries(dense))
    }
}

/// Column by column.
pub(super) fn dense_entries(dense: MatRef<'_, f64>) -> impl Iterator<Item = Entry> {
    let column = move |j| (0..dense.nrows()).map(move |i| (i, j, dense[(i, j)]));
    (0..dense.ncols()).flat_map(column)
}
