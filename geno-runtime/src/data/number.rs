//! The types that an argument's entries may have.

use faer::{Mat, MatRef};

use super::argument::Contents;
use super::{Held, Value, copies};

/// `f64`, or `f32`, which is converted.
#[diagnostic::on_unimplemented(
    message = "the entries of a vector or a matrix must be `f64` or `f32`, and not `{Self}`"
)]
pub trait Number: Copy + Into<f64> + PartialEq + std::fmt::Debug + 'static {
    /// A matrix of `f64` is borrowed, and any other copied.
    fn borrow(matrix: MatRef<'_, Self>) -> Value<'_>;
}

impl Number for f64 {
    fn borrow(matrix: MatRef<'_, Self>) -> Value<'_> {
        Value(Contents::Matrix(Held::Borrowed(matrix)))
    }
}

impl Number for f32 {
    fn borrow(matrix: MatRef<'_, Self>) -> Value<'_> {
        widened(matrix.shape(), |i, j| matrix.get(i, j))
    }
}

/// The bound `dyn Double: Admits<T, Wide = f64>` makes `T` an `f64` wherever the caller has left it open,
/// as in `&Mat::zeros(2, 2)` and `&[]`. The compiler looks for an associated type in a trait object's own
/// bounds first, and at the `impl` only if they do not fit.
pub trait Double: Admits<f64, Wide = f64> {}

/// See [`Double`].
#[diagnostic::on_unimplemented(
    message = "the entries of a vector or a matrix must be `f64` or `f32`, and not `{T}`"
)]
pub trait Admits<T> {
    type Wide;
}

impl<Any: ?Sized> Admits<f32> for Any {
    type Wide = f64;
}

/// A copy of a matrix with these entries.
pub(super) fn widened<'a, 'm, T: Number>(
    (rows, cols): (usize, usize),
    entry: impl Fn(usize, usize) -> &'m T,
) -> Value<'a> {
    let (wide, entries) = (|i, j| (*entry(i, j)).into(), rows.saturating_mul(cols));
    let original = if entries > 0 {
        std::ptr::from_ref(entry(0, 0)).addr()
    } else {
        0
    };
    let is_same = |copy: &Mat<f64>| {
        let is_same = |i, j| copy[(i, j)].to_bits() == f64::to_bits(wide(i, j));
        copy.shape() == (rows, cols) && (0..cols).all(|j| (0..rows).all(|i| is_same(i, j)))
    };
    let convert = || {
        // A view may repeat its entries, and so be far larger than memory.
        let mut matrix = Mat::new();
        geno_kernels::host::fits(rows.checked_mul(cols)?.checked_mul(size_of::<f64>())?, 0)
            .then_some(())?;
        matrix.try_reserve(rows, cols).ok()?;
        matrix.resize_with(rows, cols, wide);
        Some(matrix)
    };
    match copies::shared(original, entries, is_same, convert) {
        Some(copy) => Value(Contents::Widened(copy, original)),
        None => Value(Contents::TooLarge(rows, cols)),
    }
}
