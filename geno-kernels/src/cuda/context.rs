//! What all solvers on one GPU share for the life of the process: its context and its kernels.

use std::ffi::c_int;
use std::sync::{Mutex, OnceLock, PoisonError};

use cudarc::driver::result::{self, DriverError};
use cudarc::driver::sys::{self, CUdevice_attribute as Attribute};

use super::blas::Cublas;
use super::compiler::Compiler;
use super::libraries::{self, Machine};
use super::modules::Modules;
use super::search::OLDEST;
use super::solver::Cusolver;
use crate::Error;

/// Turns the driver's error into one that says what was being done.
pub(super) fn failed(action: &str) -> impl FnOnce(DriverError) -> Error + '_ {
    move |error| {
        let reason = error.error_string().unwrap_or(c"unknown error");
        let (reason, code) = (reason.to_string_lossy(), error.0 as u32);
        Error::Device(format!("CUDA cannot {action}: {reason} (error {code})"))
    }
}

/// The newest major version of CUDA that the driver supports.
fn driver_version() -> Result<c_int, Error> {
    let mut version = 0;
    // SAFETY: the call writes one integer.
    let status = unsafe { sys::cuDriverGetVersion(&mut version) };
    status.result().map_err(failed("tell its version"))?;
    match version / 1000 {
        major @ ..OLDEST => Err(Error::Device(format!(
            "the NVIDIA driver is for CUDA {major}, and one for {OLDEST} or later is needed"
        ))),
        major => Ok(major),
    }
}

/// A device's primary context. It is never released, which keeps its modules valid.
#[derive(Debug)]
pub(super) struct Context {
    ordinal: usize,
    handle: sys::CUcontext,
    multiprocessors: usize,
    machine: Machine,
    pub(super) cublas: Cublas,
    cusolver: OnceLock<Result<Option<Cusolver>, Error>>,
    pub(super) modules: Modules,
}

// SAFETY: the driver is thread-safe, and a context may be current on many threads at once.
unsafe impl Sync for Context {}

impl Context {
    /// The context of a device, which the first call sets up.
    pub(super) fn get(ordinal: usize) -> Result<&'static Self, Error> {
        static CONTEXTS: Mutex<Vec<&Context>> = Mutex::new(Vec::new());
        let mut contexts = CONTEXTS.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(context) = contexts.iter().find(|known| known.ordinal == ordinal) {
            return Ok(context);
        }
        let context = Box::leak(Box::new(Self::new(ordinal)?));
        contexts.push(context);
        Ok(context)
    }

    fn new(ordinal: usize) -> Result<Self, Error> {
        let _driver = libraries::driver()?;
        result::init().map_err(failed("start"))?;
        let count = result::device::get_count().map_err(failed("count the devices"))?;
        let Some(index) = c_int::try_from(ordinal).ok().filter(|&index| index < count) else {
            return Err(Error::Device(format!(
                "there is no CUDA device {ordinal}: the driver finds {count}, numbered from 0"
            )));
        };
        let device = result::device::get(index).map_err(failed("open the device"))?;
        let attribute = |attribute| {
            // SAFETY: the driver gave out `device`.
            unsafe { result::device::get_attribute(device, attribute) }
                .map_err(failed("query the device"))
        };
        let major = attribute(Attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR)?;
        let minor = attribute(Attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)?;
        let multiprocessors = attribute(Attribute::CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)?;
        let machine = Machine {
            driver: driver_version()?,
            architecture: 10 * major + minor,
        };
        let (compiler, cublas) = (Compiler::find(machine)?, Cublas::find(machine)?);
        // SAFETY: the driver gave out `device`.
        let handle =
            unsafe { result::primary_ctx::retain(device) }.map_err(failed("create a context"))?;
        Ok(Self {
            ordinal,
            handle,
            multiprocessors: multiprocessors.max(1) as usize,
            machine,
            cublas,
            cusolver: OnceLock::new(),
            modules: Modules::new(compiler),
        })
    }

    /// cuSOLVER, which the first call looks for.
    pub(super) fn cusolver(&self) -> Result<Option<&Cusolver>, Error> {
        let found = self.cusolver.get_or_init(|| Cusolver::find(self.machine));
        found.as_ref().map(Option::as_ref).map_err(Error::clone)
    }

    /// Makes this the calling thread's context, which nearly every other call needs.
    pub(super) fn bind(&self) -> Result<(), Error> {
        // SAFETY: the context is never released.
        unsafe { result::ctx::set_current(self.handle) }.map_err(failed("select the device"))
    }

    /// How many full blocks keep the device busy; larger work loops inside the kernel.
    pub(super) fn blocks(&self) -> usize {
        8 * self.multiprocessors
    }
}
