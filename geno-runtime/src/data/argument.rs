//! The types that generated solvers accept.

use std::sync::Arc;

use faer::sparse::{SparseColMat, SparseColMatRef, SparseRowMat, SparseRowMatRef};
use faer::{Col, ColRef, Index, Mat, MatRef};
use geno_kernels::host::{Csr, Owner};

use super::held::Entry;
use super::number::{Admits, Double, Number, widened};
use super::{Held, copies};
use crate::options::on_idle_threads;

/// An argument of a generated method, not yet checked.
#[derive(Clone, Debug)]
pub struct Value<'a>(pub(crate) Contents<'a>);

#[derive(Clone, Debug)]
pub(crate) enum Contents<'a> {
    Column(Vec<f64>),
    Index(Vec<i128>),
    Matrix(Held<'a>),
    /// A dense copy, and the address of its original.
    Widened(Arc<Mat<f64>>, usize),
    /// A matrix of this shape that cannot be stored.
    TooLarge(usize, usize),
    /// Rows, of which the first has `cols` entries, and this one another number.
    Ragged {
        row: usize,
        len: usize,
        cols: usize,
    },
}

impl<'a> Value<'a> {
    /// A scalar.
    pub fn scalar(value: f64) -> Self {
        Self(Contents::Column(vec![value]))
    }

    /// A vector.
    pub fn vector(vector: impl VectorArg) -> Self {
        Self(Contents::Column(vector.into_entries()))
    }

    /// An index.
    pub fn index(index: impl IndexArg) -> Self {
        Self(Contents::Index(index.into_indices()))
    }

    /// A matrix.
    pub fn matrix(matrix: impl MatrixArg<'a>) -> Self {
        matrix.into_value()
    }

    pub(super) fn shared(matrix: Arc<dyn Owner>) -> Self {
        Self(Contents::Matrix(Held::Shared(matrix)))
    }

    /// A sparse matrix with these stored values, in the form that `convert` gives it.
    fn sparse<E: Iterator<Item = Entry>>(
        (rows, cols): (usize, usize),
        values: &[f64],
        entries: impl Fn() -> E,
        convert: impl FnOnce() -> Option<Csr>,
    ) -> Self {
        let is_same = |copy: &Csr| copy.holds((rows, cols), entries());
        let copy = copies::shared(values.as_ptr().addr(), values.len(), is_same, convert);
        let stored = |copy| Contents::Matrix(Held::Sparse(copy));
        Self(copy.map_or(Contents::TooLarge(rows, cols), stored))
    }
}

/// What can be passed for a `Vector`: a reference to a slice or an array, a `Vec` or a faer `Col` by
/// value or by reference, or a `ColRef`. The entries, `f64` or `f32`, are copied.
///
/// The features `ndarray` and `nalgebra` add the vectors and views of those crates.
///
/// The trait is not meant to be implemented outside this crate.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be passed for a `Vector`",
    note = "pass `&[f64]`, `&Vec<f64>`, `&[f64; N]`, `&Col<f64>` or `ColRef<f64>`"
)]
pub trait VectorArg {
    #[doc(hidden)]
    fn into_entries(self) -> Vec<f64>;
}

/// For types whose `iter()` gives references to entries of type `T`.
macro_rules! vectors {
    ($([$($generics:tt)*] $argument:ty),*) => {$(
        impl<T: Number, $($generics)*> VectorArg for $argument
        where
            dyn Double: Admits<T, Wide = f64>,
        {
            fn into_entries(self) -> Vec<f64> {
                self.iter().map(|&entry| entry.into()).collect()
            }
        }
    )*};
}
#[cfg(any(feature = "nalgebra", feature = "ndarray"))]
pub(super) use vectors;

vectors!([] &[T], [] &Vec<T>, [] Vec<T>, [const N: usize] &[T; N]);
vectors!([] ColRef<'_, T>, [] &Col<T>, [] Col<T>);

/// What can be passed for an `Index`: `&[usize]`, `&Vec<usize>`, `&[usize; N]`, or the same of `u32`.
/// Literals such as `&[0, 2, 1]`, which Rust takes for `i32`, will do too. The entries are copied.
///
/// The trait is not meant to be implemented outside this crate.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be passed for an `Index`",
    note = "pass `&[usize]`, `&Vec<usize>` or `&[usize; N]`, or the same of `u32`"
)]
pub trait IndexArg {
    #[doc(hidden)]
    fn into_indices(self) -> Vec<i128>;
}

macro_rules! indices {
    ($([$($generics:tt)*] $argument:ty),*) => {$(
        impl<$($generics)*> IndexArg for $argument {
            fn into_indices(self) -> Vec<i128> {
                self.iter().map(|&entry| entry as i128).collect()
            }
        }
    )*};
}

indices!([] &[usize], [] &Vec<usize>, [const N: usize] &[usize; N]);
indices!([] &[u32], [] &Vec<u32>, [const N: usize] &[u32; N]);
indices!([] &[i32], [] &Vec<i32>, [const N: usize] &[i32; N]);

/// What can be passed for a `Matrix`.
///
/// | Argument | What the solver does with it |
/// |---|---|
/// | `&Mat<f64>`, or a `MatRef<f64>` of any strides | Borrows it for `'a` |
/// | `Mat<f64>`, `Arc<Mat<f64>>` | Keeps it, and shares it with its clones |
/// | faer's CSC and CSR matrices, in any of these ways | Copies it |
/// | Rows: `&Vec<Vec<f64>>`, `&[Vec<f64>]`, `&[[f64; N]; M]` | Copies them |
/// | Any dense one of these with `f32` | Converts it |
///
/// Solvers on the same matrix share one copy. A solver that borrows nothing can be `'static`.
/// The features `ndarray` and `nalgebra` add the matrices and views of those crates, in the same ways.
///
/// The trait is not meant to be implemented outside this crate.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be passed for a `Matrix`",
    note = "pass one of faer's dense or sparse matrices by reference, by value or in an `Arc`, a view of one, or rows such as `&Vec<Vec<f64>>`"
)]
pub trait MatrixArg<'a> {
    #[doc(hidden)]
    fn into_value(self) -> Value<'a>;
}

impl<'a, 'm: 'a, T: Number> MatrixArg<'a> for MatRef<'m, T>
where
    dyn Double: Admits<T, Wide = f64>,
{
    fn into_value(self) -> Value<'a> {
        T::borrow(self)
    }
}

impl<'a, 'm: 'a, T: Number> MatrixArg<'a> for &'m Mat<T>
where
    dyn Double: Admits<T, Wide = f64>,
{
    fn into_value(self) -> Value<'a> {
        T::borrow(self.as_ref())
    }
}

/// For lists of rows with entries of type `T`.
macro_rules! rows {
    ($([$($generics:tt)*] $argument:ty),*) => {$(
        impl<'a, T: Number, $($generics)*> MatrixArg<'a> for $argument
        where
            dyn Double: Admits<T, Wide = f64>,
        {
            fn into_value(self) -> Value<'a> {
                let cols = self.first().map_or(0, |row| row.len());
                match self.iter().position(|row| row.len() != cols) {
                    Some(row) => Value(Contents::Ragged { row, len: self[row].len(), cols }),
                    None => widened((self.len(), cols), |i, j| &self[i][j]),
                }
            }
        }
    )*};
}

rows!([] &[Vec<T>], [] &Vec<Vec<T>>, [] Vec<Vec<T>>, [const M: usize] &[Vec<T>; M]);
rows!([const N: usize] &[[T; N]], [const N: usize] &Vec<[T; N]>);
rows!([const N: usize, const M: usize] &[[T; N]; M]);

impl<'a, I: Index> MatrixArg<'a> for SparseColMatRef<'_, I, f64> {
    fn into_value(self) -> Value<'a> {
        let column = |j| {
            (self.row_idx_of_col(j).zip(self.val_of_col(j))).map(move |(i, &value)| (i, j, value))
        };
        let entries = || (0..self.ncols()).flat_map(column);
        Value::sparse(self.shape(), self.val(), entries, || {
            Csr::from_columns(self)
        })
    }
}

impl<'a, I: Index> MatrixArg<'a> for &SparseColMat<I, f64> {
    fn into_value(self) -> Value<'a> {
        self.as_ref().into_value()
    }
}

impl<'a, I: Index> MatrixArg<'a> for SparseRowMatRef<'_, I, f64> {
    fn into_value(self) -> Value<'a> {
        let row = |i| {
            (self.col_idx_of_row(i).zip(self.val_of_row(i))).map(move |(j, &value)| (i, j, value))
        };
        let entries = || (0..self.nrows()).flat_map(row);
        Value::sparse(self.shape(), self.val(), entries, || {
            on_idle_threads(|threads| Csr::from_rows(self, threads))
        })
    }
}

impl<'a, I: Index> MatrixArg<'a> for &SparseRowMat<I, f64> {
    fn into_value(self) -> Value<'a> {
        self.as_ref().into_value()
    }
}

/// Takes a type by value and in an `Arc`. `$shared` makes the value of the latter.
macro_rules! owned {
    ([$($generics:tt)*] $matrix:ty, [$($bounds:tt)*], |$arc:ident| $shared:expr) => {
        impl<'a, $($generics)*> MatrixArg<'a> for $matrix where $($bounds)* {
            fn into_value(self) -> Value<'a> {
                MatrixArg::into_value(std::sync::Arc::new(self))
            }
        }

        impl<'a, $($generics)*> MatrixArg<'a> for std::sync::Arc<$matrix> where $($bounds)* {
            fn into_value(self) -> Value<'a> {
                let $arc = self;
                $shared
            }
        }
    };
    // A dense one, with entries of type `T`. `$double` is the same type with `f64`.
    ([$($generics:tt)*] $matrix:ty, $double:ty) => {
        owned!([T: Number, $($generics)*] $matrix, [dyn Double: Admits<T, Wide = f64>], |matrix| {
            match (&matrix as &dyn std::any::Any).downcast_ref::<std::sync::Arc<$double>>() {
                Some(double) => Value::shared(double.clone()),
                None => widened((matrix.nrows(), matrix.ncols()), |i, j| &matrix[(i, j)]),
            }
        });
    };
}
#[cfg(any(feature = "nalgebra", feature = "ndarray"))]
pub(super) use owned;

owned!([] Mat<T>, Mat<f64>);
owned!([I: Index] SparseColMat<I, f64>, [], |matrix| (&*matrix).into_value());
owned!([I: Index] SparseRowMat<I, f64>, [], |matrix| (&*matrix).into_value());
