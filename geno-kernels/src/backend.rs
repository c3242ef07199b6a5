//! What the evaluator and the methods ask of a device.

use std::fmt;
use std::sync::Arc;

use faer::MatRef;

use crate::host::{Matrix, Owner};
use crate::{Kernel, Sink, View};

/// A failure of the device, never of the problem.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Error {
    /// A matrix of this shape does not fit in the device's memory.
    OutOfMemory {
        /// Its rows.
        rows: usize,
        /// Its columns.
        cols: usize,
    },
    /// The device is missing or has failed; the text says how.
    Device(String),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfMemory { rows, cols } => {
                let gigabytes = *rows as f64 * *cols as f64 * 8e-9;
                write!(
                    f,
                    "out of memory: cannot allocate {rows} × {cols} numbers ({gigabytes:.1} GB)"
                )
            }
            Self::Device(message) => f.write_str(message),
        }
    }
}

impl std::error::Error for Error {}

/// A kernel that a back end has compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct KernelId(pub(crate) usize);

/// A sparse matrix that a back end has loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SparseId(pub(crate) usize);

/// An input of a kernel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operand {
    /// A view of the call's shape, or a 1 × 1 view that every entry sees.
    View(View),
    /// A number from the host that every entry sees.
    Number(f64),
}

impl From<View> for Operand {
    fn from(view: View) -> Self {
        Self::View(view)
    }
}

impl From<f64> for Operand {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

/// One run of a kernel over a `rows` × `cols` grid.
///
/// An output may be the very same view as an input: an entry's inputs are all read before its
/// outputs are written. Any other overlap of an output with an input or output is not allowed.
#[derive(Clone, Copy, Debug)]
pub struct Call<'c> {
    /// The kernel.
    pub kernel: KernelId,
    /// The rows of the grid.
    pub rows: usize,
    /// The columns of the grid.
    pub cols: usize,
    /// One for each of the kernel's inputs.
    pub inputs: &'c [Operand],
    /// One for each of the kernel's outputs: of the grid's shape for a store, else 1 × 1.
    pub outputs: &'c [View],
}

impl Call<'_> {
    /// Panics unless the operands are as many as the kernel has, and of the right shapes.
    #[inline]
    pub(crate) fn check(&self, kernel: &Kernel) {
        let grid = (self.rows, self.cols);
        assert_eq!(self.inputs.len(), kernel.inputs(), "wrong number of inputs");
        assert_eq!(
            self.outputs.len(),
            kernel.outputs().len(),
            "wrong number of outputs"
        );
        for input in self.inputs {
            if let Operand::View(view) = input {
                let shape = (view.rows, view.cols);
                assert!(
                    shape == grid || shape == (1, 1),
                    "an input is {shape:?}, not {grid:?}"
                );
            }
        }
        for (view, &(_, sink)) in self.outputs.iter().zip(kernel.outputs()) {
            let shape = if sink == Sink::Store { grid } else { (1, 1) };
            assert_eq!(
                (view.rows, view.cols),
                shape,
                "an output has the wrong shape"
            );
        }
    }
}

/// The left side of a product.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Factor {
    /// A view with any strides.
    Dense(View),
    /// A view that equals its transpose up to rounding, so that half of it need be read.
    Symmetric(View),
    /// A sparse matrix.
    Sparse {
        /// Which one.
        id: SparseId,
        /// Whether its transpose is meant.
        transposed: bool,
    },
}

impl Factor {
    /// The transpose.
    pub fn transpose(self) -> Self {
        match self {
            Self::Dense(view) => Self::Dense(view.transpose()),
            Self::Symmetric(_) => self,
            Self::Sparse { id, transposed } => Self::Sparse {
                id,
                transposed: !transposed,
            },
        }
    }
}

/// How a product reads its left side.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Entries {
    /// As it is.
    Plain,
    /// With every entry squared, which gives weighted row and column norms without a copy.
    Squared,
}

/// `image = matrix * vector`, then a kernel down the rows, then `result = matrix' * weights`.
#[derive(Clone, Copy, Debug)]
pub struct Pass<'c> {
    /// The matrix of both products.
    pub matrix: Factor,
    /// The column that it multiplies.
    pub vector: View,
    /// A packed column. The kernel reads it as this very view, if at all.
    pub image: View,
    /// The kernel, over a column with the matrix's number of rows.
    pub call: Call<'c>,
    /// A packed column that the kernel stores.
    pub weights: View,
    /// A packed column that the kernel does not read.
    pub result: View,
    /// The entries of the result that are needed. A back end may leave the others as they were.
    pub wanted: Wanted,
}

/// The entries of a [`Pass`]'s result that are needed. Each view is a column like the result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wanted {
    /// All of them.
    All,
    /// Those where this is not zero.
    Where(View),
    /// Those where this is zero. The image already holds the product with the vector.
    Rest(View),
}

impl Wanted {
    /// The same choice with another view, or all entries without one.
    pub fn and_then(self, change: impl FnOnce(View) -> Option<View>) -> Self {
        match self {
            Self::All => None,
            Self::Where(view) => change(view).map(Self::Where),
            Self::Rest(view) => change(view).map(Self::Rest),
        }
        .unwrap_or(Self::All)
    }
}

/// A device that holds matrices and computes with them.
///
/// Work may run asynchronously, so a failure in a method that returns nothing is kept and
/// returned by the next [`read`](Self::read). After a first call with the same shapes, only
/// `allocate`, `compile` and a [`Factorizer`] allocate. The same sequence of calls gives the same
/// bits. Shapes that do not fit together are a bug in the caller, and panic.
pub trait Backend {
    /// A new packed matrix of zeros.
    fn allocate(&mut self, rows: usize, cols: usize) -> Result<View, Error>;

    /// Frees what `allocate` or [`Load::load`] returned.
    fn release(&mut self, matrix: Factor);

    /// Copies numbers from the host into a packed view.
    fn write(&mut self, to: View, from: &[f64]);

    /// Waits for all work, and copies a packed view to the host.
    fn read(&mut self, from: View, to: &mut [f64]) -> Result<(), Error>;

    /// Prepares a kernel. Compiling an equal one again is cheap and gives the same id.
    fn compile(&mut self, kernel: &Kernel) -> Result<KernelId, Error>;

    /// Runs a kernel.
    fn map(&mut self, call: Call<'_>);

    /// `out = left * right`. `out` or its transpose is packed, and overlaps neither side; the
    /// sides have any strides.
    fn product(&mut self, out: View, left: Factor, entries: Entries, right: View);

    /// `out = left' * diag(weights) * right`, for packed matrices of few columns.
    fn gram(&mut self, out: View, left: View, weights: View, right: View);

    /// Runs a [`Pass`], reading the matrix only once where the device gains by that.
    fn pass(&mut self, pass: Pass<'_>) {
        self.product(pass.image, pass.matrix, Entries::Plain, pass.vector);
        self.map(pass.call);
        self.product(
            pass.result,
            pass.matrix.transpose(),
            Entries::Plain,
            pass.weights,
        );
    }

    /// The matrix behind a view, if it lies in the host's memory.
    fn on_host(&self, view: View) -> Option<MatRef<'_, f64>>;

    /// The device's own factorizations, if it has any. The first call may load a library.
    fn factorizer(&mut self) -> Result<Option<&mut dyn Factorizer>, Error> {
        Ok(None)
    }
}

/// What a dense matrix is factored into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Triangles {
    /// `L * L'`, from the lower triangle.
    Cholesky,
    /// `P' * L * U`, with partial pivoting and ones on the diagonal of `L`.
    Lu,
}

/// Factorizations in a device's memory. A buffer holds one at a time, and all views are packed.
pub trait Factorizer {
    /// Replaces a finite square matrix by its factors, and waits for that. Returns the determinant
    /// of `P`, or 1 without one, or 0 if a pivot is zero or for Cholesky negative.
    fn factor(&mut self, matrix: View, triangles: Triangles) -> Result<f64, Error>;

    /// Replaces each column `b` by the solution of `A * x = b`, or of `A' * x = b` if `transposed`.
    /// The last factorization in `factors` must have succeeded.
    fn solve(&mut self, factors: View, transposed: bool, columns: View);
}

/// A back end that can take the caller's matrices, which live for `'a`.
pub trait Load<'a>: Backend {
    /// Makes a matrix available for reading: borrowed on the host, uploaded elsewhere. A dense
    /// one comes back as [`Factor::Dense`].
    fn load(&mut self, matrix: &Matrix<'a>) -> Result<Factor, Error>;

    /// The same for a matrix of any lifetime. The host holds on to it until it is released.
    fn share(&mut self, matrix: &Arc<dyn Owner>) -> Result<Factor, Error>;
}
