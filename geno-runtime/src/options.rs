//! What a caller can ask of a solve.

use std::fmt;
use std::num::NonZero;
use std::ops::ControlFlow;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use std::time::Duration;

use crate::error::Result;
use crate::{Error, Progress, Ranks};

/// The algorithm that solves a model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
// Stored data names a variant by its name or by its position, so new ones go last.
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Method {
    /// Chosen from the model's structure and size, and changed when progress is slow.
    #[default]
    Auto,
    /// L-BFGS-B inside an augmented Lagrangian. It needs only gradients, and little memory.
    LbfgsB,
    /// Newton steps inside an augmented Lagrangian, by a factorization where that is cheap and by
    /// conjugate gradients elsewhere. For small or ill-conditioned problems.
    Newton,
    /// The alternating direction method of multipliers, for convex quadratic programs, piecewise
    /// linear terms included. A few Newton steps polish its result.
    Admm,
    /// Coordinate descent on a working set: for a smooth loss with ℓ1 terms, bounds, and norms of
    /// groups or a few linear constraints, and by its dual for a hinge loss under a ridge. It runs only
    /// on the CPU, and repeats its bits only on one thread.
    CoordinateDescent,
    /// A primal-dual interior method, with cones, which needs no start in the domain. It factors
    /// a sparse matrix in every step, always on the host. It does not take a product of variable
    /// matrices, an inverse, or a determinant other than a `logdet` in the objective.
    Interior,
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::LbfgsB => "L-BFGS-B",
            Self::Newton => "Newton",
            Self::Admm => "ADMM",
            Self::CoordinateDescent => "coordinate descent",
            Self::Interior => "interior method",
        })
    }
}

/// Where a model is solved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Device {
    /// The processor.
    #[default]
    Cpu,
    /// The NVIDIA GPU with this ordinal. It needs the cargo feature `cuda`, and has been tested
    /// only against a stand-in for the driver, never on a GPU.
    Cuda(usize),
}

type Callback = Arc<Mutex<dyn FnMut(&Progress) -> ControlFlow<()> + Send>>;

/// Settings for one solve. The defaults suit most models.
#[derive(Clone)]
#[must_use]
pub struct Options {
    pub(crate) tolerance: f64,
    pub(crate) method: Method,
    pub(crate) device: Device,
    pub(crate) threads: usize,
    pub(crate) max_iterations: usize,
    pub(crate) time_limit: Option<Duration>,
    pub(crate) verbose: bool,
    callback: Option<Callback>,
}

/// Asked once, since the answer comes from the file system.
static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));

/// Runs a check of data with a number of threads. Checks come before any options, so they borrow
/// the workers that solves have started, and start none. No result may depend on the number.
pub(crate) fn on_idle_threads<R>(check: impl FnOnce(usize) -> R) -> R {
    geno_kernels::host::without_new_threads(|| check(*CORES))
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            tolerance: 1e-6,
            method: Method::Auto,
            device: Device::Cpu,
            threads: *CORES,
            max_iterations: 100_000,
            time_limit: None,
            verbose: false,
            callback: None,
        }
    }

    /// The relative accuracy that [`Optimal`](crate::Status::Optimal) stands for, between 0 and 1.
    /// The default is 1e-6.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The algorithm. The default is [`Method::Auto`].
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// The device. The default is [`Device::Cpu`].
    pub fn device(self, device: Device) -> Self {
        Self { device, ..self }
    }

    /// The most threads for a solve, the caller's included, at least 1. The default is one for each
    /// core. All solvers borrow from one pool with at most a worker for each core. The last bits of
    /// a result depend on this number, and not on how many workers were free.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// The most iterations, all methods and rounds together. The default is 100,000.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self {
            max_iterations,
            ..self
        }
    }

    /// The longest that a solve may take. There is no limit by default.
    pub fn time_limit(self, time_limit: Duration) -> Self {
        Self {
            time_limit: Some(time_limit),
            ..self
        }
    }

    /// Whether to print an iteration table and a summary to standard error.
    pub fn verbose(self, verbose: bool) -> Self {
        Self { verbose, ..self }
    }

    /// A function that is called after every iteration. [`ControlFlow::Break`] ends the solve
    /// with [`Interrupted`](crate::Status::Interrupted). Clones of the options share it.
    pub fn on_iteration(
        self,
        callback: impl FnMut(&Progress) -> ControlFlow<()> + Send + 'static,
    ) -> Self {
        Self {
            callback: Some(Arc::new(Mutex::new(callback))),
            ..self
        }
    }

    pub(crate) fn is_observed(&self) -> bool {
        self.verbose || self.callback.is_some()
    }

    pub(crate) fn notify(&self, progress: &Progress) -> ControlFlow<()> {
        self.callback
            .as_ref()
            .map_or(ControlFlow::Continue(()), |callback| {
                callback.lock().unwrap_or_else(PoisonError::into_inner)(progress)
            })
    }

    /// Checks the options that steer a solve. The limit on time and the observers may differ.
    pub(crate) fn check_alike(&self, ranks: &Ranks) -> Result<()> {
        let (method, is_cpu) = (
            f64::from(self.method as u8),
            f64::from(self.device == Device::Cpu),
        );
        ranks
            .first_difference(&[self.tolerance, method, is_cpu, self.max_iterations as f64])
            .map_or(Ok(()), |position| {
                let name = ["tolerance", "method", "device", "max_iterations"][position];
                Err(Error::new(format!(
                    "`{name}` must be the same on every rank"
                )))
            })
    }

    pub(crate) fn check(&self) -> Result<()> {
        if !(self.tolerance > 0.0 && self.tolerance < 1.0) {
            let tolerance = self.tolerance;
            return Err(Error::new(format!(
                "`tolerance` is {tolerance}, but must lie between 0 and 1"
            )));
        }
        if self.threads == 0 {
            return Err(Error::new("`threads` is 0, but must be at least 1"));
        }
        Ok(())
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("tolerance", &self.tolerance)
            .field("method", &self.method)
            .field("device", &self.device)
            .field("threads", &self.threads)
            .field("max_iterations", &self.max_iterations)
            .field("time_limit", &self.time_limit)
            .field("verbose", &self.verbose)
            .finish_non_exhaustive()
    }
}
