//! Dense products by cuBLAS.

use std::ffi::c_int;
use std::sync::Arc;

use cudarc::cublas::result::{self, CublasError};
use cudarc::cublas::sys::{self, cublasOperation_t as Operation};

use super::device::Device;
use super::product::check_shapes;
use super::stream::Stream;
use crate::{Error, View};

fn failed(action: &str) -> impl FnOnce(CublasError) -> Error + '_ {
    move |error| Error::Device(format!("cuBLAS cannot {action}: {:?}", error.0))
}

/// A view as cuBLAS takes it: a column-major matrix, or the transpose of one.
#[derive(Clone, Copy)]
struct Side {
    operation: Operation,
    /// Of the column-major matrix.
    rows: c_int,
    cols: c_int,
    leading: c_int,
}

impl Side {
    /// `None` unless the strides suit, there are entries, and every index fits in 32 bits.
    fn of(view: View) -> Option<Self> {
        Self::stored(view, Operation::CUBLAS_OP_N)
            .or_else(|| Self::stored(view.transpose(), Operation::CUBLAS_OP_T))
    }

    fn stored(view: View, operation: Operation) -> Option<Self> {
        let rows = c_int::try_from(view.rows).ok()?;
        let cols = c_int::try_from(view.cols).ok()?;
        let leading = match cols {
            1 => rows,
            _ => c_int::try_from(view.col_stride).ok()?,
        };
        leading.checked_mul(cols)?;
        let suits = !view.is_empty() && (rows == 1 || view.row_stride == 1) && leading >= rows;
        suits.then_some(Self {
            operation,
            rows,
            cols,
            leading,
        })
    }
}

/// A handle for one stream, which is the condition under which cuBLAS repeats its results.
#[derive(Debug)]
pub(super) struct Blas {
    stream: Arc<Stream>,
    handle: sys::cublasHandle_t,
}

// SAFETY: a handle may be used by any thread that has bound its context.
unsafe impl Send for Blas {}

impl Blas {
    pub(super) fn new(stream: &Arc<Stream>) -> Result<Self, Error> {
        let blas = Self {
            stream: Arc::clone(stream),
            handle: result::create_handle().map_err(failed("start"))?,
        };
        // SAFETY: the stream outlives the handle.
        unsafe { result::set_stream(blas.handle, stream.handle.cast()) }
            .map_err(failed("use the stream"))?;
        Ok(blas)
    }

    /// Queues `out = left * right`, or returns `None` if cuBLAS cannot take these views.
    pub(super) fn multiply(
        &self,
        device: &Device,
        out: View,
        left: View,
        right: View,
    ) -> Option<Result<(), Error>> {
        check_shapes(out, (left.rows, left.cols), right);
        // The result has to be column-major, and a column is quicker than a row.
        let (out, left, right) = if out.is_packed() && out.rows > 1 {
            (out, left, right)
        } else {
            (out.transpose(), right.transpose(), left.transpose())
        };
        let c = Side::stored(out, Operation::CUBLAS_OP_N)?;
        let (a, b) = (Side::of(left)?, Side::of(right)?);
        let [out_at, left_at, right_at] =
            [out, left, right].map(|view| device.address(view) as *mut f64);
        let (one, zero) = (&1.0, &0.0);
        let status = if c.cols == 1 {
            // A column with gaps is the transpose of a row.
            let step = if b.cols == 1 { 1 } else { b.leading };
            // SAFETY: the views lie in the stream's memory, and the numbers describe them.
            unsafe {
                result::dgemv(
                    self.handle,
                    a.operation,
                    a.rows,
                    a.cols,
                    one,
                    left_at,
                    a.leading,
                    right_at,
                    step,
                    zero,
                    out_at,
                    1,
                )
            }
        } else {
            // SAFETY: as above.
            unsafe {
                result::dgemm(
                    self.handle,
                    a.operation,
                    b.operation,
                    c.rows,
                    c.cols,
                    left.cols as c_int,
                    one,
                    left_at,
                    a.leading,
                    right_at,
                    b.leading,
                    zero,
                    out_at,
                    c.leading,
                )
            }
        };
        Some(status.map_err(failed("multiply")))
    }
}

impl Drop for Blas {
    fn drop(&mut self) {
        self.stream.settle();
        // SAFETY: the handle is not used again.
        let _ = unsafe { result::destroy_handle(self.handle) };
    }
}
