//! Dense factorizations by cuSOLVER, which is loaded when it is first wanted.

use std::collections::HashMap;
use std::ffi::{c_int, c_void};
use std::path::Path;
use std::sync::Arc;
use std::{env, ptr};

use super::blas::Operation;
use super::device::Device;
use super::libraries::{Attempt, MAJOR_VERSION, Machine, functions};
use super::search::Part;
use super::stream::{Memory, Stream};
use crate::{Buffer, Error, Triangles, View};

/// `CUBLAS_FILL_MODE_LOWER`.
const LOWER: c_int = 0;
/// `CUDA_R_64F`.
const DOUBLE: c_int = 1;
/// In place of a `cusolverDnParams_t`, it selects the default algorithm.
const DEFAULTS: Handle = ptr::null_mut();

type Handle = *mut c_void;
/// A `cusolverStatus_t`, which is 0 on success.
type Status = c_int;

functions!(Functions {
    fn cusolverGetProperty(c_int, *mut c_int) -> Status;
    fn cusolverDnCreate(*mut Handle) -> Status;
    fn cusolverDnDestroy(Handle) -> Status;
    fn cusolverDnSetStream(Handle, *mut c_void) -> Status;
    fn cusolverDnXpotrf_bufferSize(
        Handle, Handle, c_int, i64, c_int, *const f64, i64, c_int, *mut usize, *mut usize,
    ) -> Status;
    fn cusolverDnXpotrf(
        Handle, Handle, c_int, i64, c_int, *mut f64, i64,
        c_int, *mut u8, usize, *mut u64, usize, *mut c_int,
    ) -> Status;
    fn cusolverDnXpotrs(
        Handle, Handle, c_int, i64, i64, c_int, *const f64, i64, c_int, *mut f64, i64, *mut c_int,
    ) -> Status;
    fn cusolverDnXgetrf_bufferSize(
        Handle, Handle, i64, i64, c_int, *const f64, i64, c_int, *mut usize, *mut usize,
    ) -> Status;
    fn cusolverDnXgetrf(
        Handle, Handle, i64, i64, c_int, *mut f64, i64, *mut i64,
        c_int, *mut u8, usize, *mut u64, usize, *mut c_int,
    ) -> Status;
    fn cusolverDnXgetrs(
        Handle, Handle, Operation, i64, i64, c_int, *const f64, i64, *const i64,
        c_int, *mut f64, i64, *mut c_int,
    ) -> Status;
});

fn check(status: Status, action: &str) -> Result<(), Error> {
    match status {
        0 => Ok(()),
        _ => Err(Error::Device(format!(
            "cuSOLVER cannot {action} (status {status})"
        ))),
    }
}

/// The library.
#[derive(Debug)]
pub(super) struct Cusolver(Functions);

impl Cusolver {
    /// None if it is not installed or is turned off. A file that the user names has to load.
    pub(super) fn find(machine: Machine) -> Result<Option<Self>, Error> {
        let find = || machine.find(Part::Cusolver, |file| Self::load(file, machine));
        match env::var_os("GENO_CUSOLVER") {
            None => Ok(find().ok()),
            Some(file) if file.is_empty() => Ok(None),
            Some(_) => find().map(Some),
        }
    }

    fn load(file: &Path, machine: Machine) -> Attempt<Self> {
        let (functions, mut major) = (Functions::load(file)?, 0);
        // SAFETY: the call writes one integer, and needs no handle.
        let status = unsafe { (functions.cusolverGetProperty)(MAJOR_VERSION, &mut major) };
        check(status, "tell its version").map_err(|error| error.to_string())?;
        machine.runs(major + Part::Cusolver.lag())?;
        Ok(Self(functions))
    }
}

/// A handle for one stream, with its scratch space.
#[derive(Debug)]
pub(super) struct Solver {
    stream: Arc<Stream>,
    functions: &'static Functions,
    handle: Handle,
    /// The `int` in which a call tells its outcome.
    info: Memory,
    on_device: Memory,
    on_host: Vec<u64>,
    /// The row exchanges of each buffer's last LU factorization. No view reaches them, so they stay
    /// in range.
    pivots: HashMap<Buffer, Memory>,
}

// SAFETY: a handle may be used by any thread that has bound its context.
unsafe impl Send for Solver {}

impl Solver {
    pub(super) fn new(stream: &Arc<Stream>, library: &'static Cusolver) -> Result<Self, Error> {
        let (info, on_device) = (Memory::new(stream, 1, 1)?, Memory::new(stream, 0, 0)?);
        info.clear()?;
        let (functions, mut handle) = (&library.0, ptr::null_mut());
        // SAFETY: the call writes one handle.
        let status = unsafe { (functions.cusolverDnCreate)(&mut handle) };
        check(status, "start")?;
        let solver = Self {
            stream: Arc::clone(stream),
            functions,
            handle,
            info,
            on_device,
            on_host: Vec::new(),
            pivots: HashMap::new(),
        };
        // SAFETY: the stream outlives the handle.
        let status = unsafe { (functions.cusolverDnSetStream)(handle, stream.handle.cast()) };
        check(status, "use the stream").map(|()| solver)
    }

    /// See [`Factorizer::factor`](crate::Factorizer::factor).
    pub(super) fn factor(
        &mut self,
        device: &mut Device,
        matrix: View,
        triangles: Triangles,
    ) -> Result<f64, Error> {
        let (n, a) = square(device, matrix);
        let (library, handle) = (self.functions, self.handle);
        let (mut bytes, mut host_bytes) = (0, 0);
        let (size, host_size) = (&raw mut bytes, &raw mut host_bytes);
        // SAFETY: the calls write two sizes, and the numbers describe the matrix.
        let status = unsafe {
            match triangles {
                Triangles::Cholesky => (library.cusolverDnXpotrf_bufferSize)(
                    handle, DEFAULTS, LOWER, n, DOUBLE, a, n, DOUBLE, size, host_size,
                ),
                Triangles::Lu => (library.cusolverDnXgetrf_bufferSize)(
                    handle, DEFAULTS, n, n, DOUBLE, a, n, DOUBLE, size, host_size,
                ),
            }
        };
        check(status, "size its scratch space")?;
        let work = self.on_device.reserve(bytes.div_ceil(8))? as *mut u8;
        self.on_host.resize(host_bytes.div_ceil(8), 0);
        let (host, info) = (self.on_host.as_mut_ptr(), self.info.address() as *mut c_int);
        let pivots = match self.pivots.remove(&matrix.buffer) {
            _ if triangles == Triangles::Cholesky => None,
            Some(pivots) if pivots.len() == matrix.rows => Some(pivots),
            _ => Some(Memory::new(&self.stream, matrix.rows, 1)?),
        };
        let rows = pivots.as_ref().map(|pivots| pivots.address() as *mut i64);
        // SAFETY: the scratch spaces are as large as was asked for, there is a pivot for each row,
        // and all stay until the stream has been waited for below.
        let status = unsafe {
            match rows {
                None => (library.cusolverDnXpotrf)(
                    handle, DEFAULTS, LOWER, n, DOUBLE, a, n, DOUBLE, work, bytes, host,
                    host_bytes, info,
                ),
                Some(rows) => (library.cusolverDnXgetrf)(
                    handle, DEFAULTS, n, n, DOUBLE, a, n, rows, DOUBLE, work, bytes, host,
                    host_bytes, info,
                ),
            }
        };
        let info = integers(device, &self.info)?[0] as c_int;
        check(status, "factor")?;
        match (info, pivots) {
            (..0, _) => Err(Error::Device(format!(
                "cuSOLVER refuses its argument {}",
                -info
            ))),
            (1.., _) => Ok(0.0),
            (0, None) => Ok(1.0),
            (0, Some(pivots)) => {
                let rows = integers(device, &pivots)?.into_iter().zip(1..);
                let exchanges = rows.filter(|(other, row)| other != row).count();
                self.pivots.insert(matrix.buffer, pivots);
                Ok(if exchanges % 2 == 0 { 1.0 } else { -1.0 })
            }
        }
    }

    /// See [`Factorizer::solve`](crate::Factorizer::solve).
    pub(super) fn solve(
        &self,
        device: &Device,
        factors: View,
        transposed: bool,
        columns: View,
    ) -> Result<(), Error> {
        let (n, a) = square(device, factors);
        let pivots = self.pivots.get(&factors.buffer);
        assert!(
            columns.is_packed()
                && columns.rows == factors.rows
                && pivots.is_none_or(|pivots| pivots.len() == factors.rows),
            "the right side or the pivots do not fit the factors"
        );
        if columns.is_empty() {
            return Ok(());
        }
        let (b, count) = (device.address(columns) as *mut f64, columns.cols as i64);
        let (library, handle) = (self.functions, self.handle);
        let info = self.info.address() as *mut c_int;
        let side = match transposed {
            true => Operation::Transposed,
            false => Operation::Plain,
        };
        // SAFETY: the views lie in the stream's memory, the numbers describe them, and the pivots
        // are those of a matrix of this order.
        let status = unsafe {
            match pivots.map(|pivots| pivots.address() as *const i64) {
                None => (library.cusolverDnXpotrs)(
                    handle, DEFAULTS, LOWER, n, count, DOUBLE, a, n, DOUBLE, b, n, info,
                ),
                Some(rows) => (library.cusolverDnXgetrs)(
                    handle, DEFAULTS, side, n, count, DOUBLE, a, n, rows, DOUBLE, b, n, info,
                ),
            }
        };
        check(status, "solve")
    }

    pub(super) fn release(&mut self, buffer: Buffer) {
        self.pivots.remove(&buffer);
    }
}

impl Drop for Solver {
    fn drop(&mut self) {
        self.stream.settle();
        // SAFETY: the handle is not used again.
        unsafe { (self.functions.cusolverDnDestroy)(self.handle) };
    }
}

/// A matrix's order and address.
fn square(device: &Device, matrix: View) -> (i64, *mut f64) {
    assert!(
        matrix.is_packed() && matrix.rows == matrix.cols && !matrix.is_empty(),
        "only a packed square matrix with entries can be factored"
    );
    (matrix.rows as i64, device.address(matrix) as *mut f64)
}

/// Waits for all work, and fetches the words of an allocation.
fn integers(device: &mut Device, memory: &Memory) -> Result<Vec<u64>, Error> {
    let mut words = vec![0.0; memory.len()];
    // SAFETY: the memory holds as many words.
    unsafe { device.transfer.download(memory.address(), &mut words) }?;
    Ok(words.into_iter().map(f64::to_bits).collect())
}
