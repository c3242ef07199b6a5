//! Dense products by cuBLAS.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::path::Path;
use std::ptr;
use std::sync::Arc;

use super::device::Device;
use super::libraries::{Attempt, MAJOR_VERSION, Machine, functions, open_beside};
use super::product::check_shapes;
use super::search::Part;
use super::stream::Stream;
use crate::{Error, View};

type Handle = *mut c_void;
/// A `cublasStatus_t`, which is 0 on success.
type Status = c_int;

/// A `cublasOperation_t`.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) enum Operation {
    Plain = 0,
    Transposed = 1,
}

functions!(Functions {
    fn cublasCreate_v2(*mut Handle) -> Status;
    fn cublasDestroy_v2(Handle) -> Status;
    fn cublasGetProperty(c_int, *mut c_int) -> Status;
    fn cublasGetStatusName(Status) -> *const c_char;
    fn cublasSetStream_v2(Handle, *mut c_void) -> Status;
    fn cublasDgemv_v2_64(
        Handle, Operation, i64, i64,
        *const f64, *const f64, i64, *const f64, i64,
        *const f64, *mut f64, i64,
    ) -> Status;
    fn cublasDgemm_v2_64(
        Handle, Operation, Operation, i64, i64, i64,
        *const f64, *const f64, i64, *const f64, i64,
        *const f64, *mut f64, i64,
    ) -> Status;
});

/// The library.
#[derive(Debug)]
pub(super) struct Cublas(Functions);

impl Cublas {
    pub(super) fn find(machine: Machine) -> Result<Self, Error> {
        machine.find(Part::Cublas, |file| Self::load(file, machine))
    }

    fn load(file: &Path, machine: Machine) -> Attempt<Self> {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let _dependency = open_beside(file, &name.replace("cublas", "cublasLt"));
        let cublas = Self(Functions::load(file)?);
        let mut major = 0;
        // SAFETY: the call writes one integer, and needs no handle.
        let status = unsafe { (cublas.0.cublasGetProperty)(MAJOR_VERSION, &mut major) };
        let told = cublas.check(status, "tell its version");
        told.map_err(|error| error.to_string())?;
        machine.runs(major)?;
        Ok(cublas)
    }

    fn check(&self, status: Status, action: &str) -> Result<(), Error> {
        if status == 0 {
            return Ok(());
        }
        // SAFETY: a status that the library has returned has a static name.
        let name = unsafe { CStr::from_ptr((self.0.cublasGetStatusName)(status)) };
        let name = name.to_string_lossy();
        Err(Error::Device(format!("cuBLAS cannot {action}: {name}")))
    }
}

/// A view as cuBLAS takes it: a column-major matrix, or the transpose of one.
#[derive(Clone, Copy)]
struct Side {
    operation: Operation,
    /// Of the column-major matrix.
    rows: i64,
    cols: i64,
    leading: i64,
}

impl Side {
    /// `None` unless the strides suit and there are entries.
    fn of(view: View) -> Option<Self> {
        Self::stored(view, Operation::Plain)
            .or_else(|| Self::stored(view.transpose(), Operation::Transposed))
    }

    fn stored(view: View, operation: Operation) -> Option<Self> {
        let rows = i64::try_from(view.rows).ok()?;
        let cols = i64::try_from(view.cols).ok()?;
        let leading = match cols {
            1 => rows,
            _ => view.col_stride as i64,
        };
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
    handle: Handle,
}

// SAFETY: a handle may be used by any thread that has bound its context.
unsafe impl Send for Blas {}

impl Blas {
    pub(super) fn new(stream: &Arc<Stream>) -> Result<Self, Error> {
        let (cublas, mut handle) = (&stream.context.cublas, ptr::null_mut());
        // SAFETY: the call writes one handle.
        cublas.check(unsafe { (cublas.0.cublasCreate_v2)(&mut handle) }, "start")?;
        let blas = Self {
            stream: Arc::clone(stream),
            handle,
        };
        // SAFETY: the stream outlives the handle.
        let status = unsafe { (cublas.0.cublasSetStream_v2)(handle, stream.handle.cast()) };
        cublas.check(status, "use the stream")?;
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
        let c = Side::stored(out, Operation::Plain)?;
        let (a, b) = (Side::of(left)?, Side::of(right)?);
        let [out_at, left_at, right_at] =
            [out, left, right].map(|view| device.address(view) as *mut f64);
        let (cublas, one, zero) = (&self.stream.context.cublas, &1.0, &0.0);
        let status = if c.cols == 1 {
            // A column with gaps is the transpose of a row.
            let step = if b.cols == 1 { 1 } else { b.leading };
            // SAFETY: the views lie in the stream's memory, and the numbers describe them.
            unsafe {
                (cublas.0.cublasDgemv_v2_64)(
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
                (cublas.0.cublasDgemm_v2_64)(
                    self.handle,
                    a.operation,
                    b.operation,
                    c.rows,
                    c.cols,
                    left.cols as i64,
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
        Some(cublas.check(status, "multiply"))
    }
}

impl Drop for Blas {
    fn drop(&mut self) {
        self.stream.settle();
        // SAFETY: the handle is not used again.
        unsafe { (self.stream.context.cublas.0.cublasDestroy_v2)(self.handle) };
    }
}
