//! Loads NVIDIA's libraries, in versions that suit the driver and the GPU.
//!
//! cudarc calls the driver. It can neither choose among versions nor open a given file, so the few
//! functions of NVRTC, cuBLAS and cuSOLVER are looked up here.

use std::env;
use std::error::Error as _;
use std::ffi::{OsStr, c_int};
use std::path::{Path, PathBuf};

use libloading::Library;

use super::search::{OLDEST, Part, Places};
use crate::Error;

/// What this back end has cudarc call, which panics over a function that is missing.
const DRIVER: &[&str] = &[
    "cuCtxSetCurrent",
    "cuDeviceGet",
    "cuDeviceGetAttribute",
    "cuDeviceGetCount",
    "cuDevicePrimaryCtxRetain",
    "cuDriverGetVersion",
    "cuGetErrorString",
    "cuInit",
    "cuLaunchKernel",
    "cuMemAlloc_v2",
    "cuMemFreeHost",
    "cuMemFree_v2",
    "cuMemHostAlloc",
    "cuMemcpyDtoHAsync_v2",
    "cuMemcpyHtoDAsync_v2",
    "cuMemsetD8Async",
    "cuModuleGetFunction",
    "cuModuleLoadData",
    "cuStreamCreate",
    "cuStreamDestroy_v2",
    "cuStreamSynchronize",
];

/// CUDA 13 has dropped the GPUs before this architecture.
const OLDEST_FOR_13: c_int = 75;
/// A `libraryPropertyType`.
pub(super) const MAJOR_VERSION: c_int = 0;

/// A value, or why a file will not do.
pub(super) type Attempt<T> = Result<T, String>;

/// Declares a table of C functions, and `load`, which fills it from a file.
macro_rules! functions {
    ($table:ident { $(fn $name:ident($($type:ty),* $(,)?) -> $result:ty;)* }) => {
        #[derive(Debug)]
        #[expect(non_snake_case, reason = "the names are the library's")]
        struct $table {
            $($name: unsafe extern "C" fn($($type),*) -> $result,)*
            /// Keeps the functions loaded.
            _library: libloading::Library,
        }

        impl $table {
            fn load(file: &std::path::Path) -> $crate::cuda::libraries::Attempt<Self> {
                use $crate::cuda::libraries::{open, symbol};
                let library = open(file)?;
                Ok(Self {
                    // SAFETY: the table has the signatures of NVIDIA's header.
                    $($name: unsafe { symbol(&library, stringify!($name)) }?,)*
                    _library: library,
                })
            }
        }
    };
}
pub(super) use functions;

pub(super) fn open(file: &Path) -> Attempt<Library> {
    // SAFETY: loading NVIDIA's library only runs its initialisers.
    unsafe { Library::new(file) }.map_err(|error| {
        let reason = error
            .source()
            .map_or_else(|| error.to_string(), ToString::to_string);
        let repeated = format!("{}: ", file.display());
        reason.trim_start_matches(&repeated).to_owned()
    })
}

/// Loads what a library needs from its own directory, where the system's loader may not look.
pub(super) fn open_beside(file: &Path, name: &str) -> Option<Library> {
    open(&file.with_file_name(name)).ok()
}

/// # Safety
///
/// `T` is the function's type, and it is not called after the library is dropped.
pub(super) unsafe fn symbol<T: Copy>(library: &Library, name: &str) -> Attempt<T> {
    // SAFETY: the caller names the type.
    let symbol = unsafe { library.get::<T>(name.as_bytes()) };
    Ok(*symbol.map_err(|_| format!("it lacks `{name}`"))?)
}

/// The driver, if it has every function that this back end calls. cudarc opens the same file.
pub(super) fn driver() -> Result<Library, Error> {
    let names: &[&str] = match cfg!(windows) {
        true => &["nvcuda.dll"],
        false => &["libcuda.so", "libcuda.so.1"],
    };
    let trouble = |what: &str, details: String| {
        Error::Device(format!(
            "{what}: a CUDA device needs a driver for CUDA {OLDEST} or later{details}"
        ))
    };
    let library = first(names.iter().map(PathBuf::from), open)
        .map_err(|tried| trouble("cannot load the NVIDIA driver", tried))?;
    for name in DRIVER {
        // SAFETY: the address is never used.
        unsafe { symbol::<*const ()>(&library, name) }.map_err(|reason| {
            trouble(
                &format!("the NVIDIA driver is too old, as {reason}"),
                String::new(),
            )
        })?;
    }
    Ok(library)
}

/// The first file that `load` accepts, or a list of why each would not do.
fn first<T>(
    files: impl IntoIterator<Item = PathBuf>,
    load: impl Fn(&Path) -> Attempt<T>,
) -> Attempt<T> {
    let mut tried = ". Tried:".to_owned();
    for file in files {
        match load(&file) {
            Ok(loaded) => return Ok(loaded),
            Err(reason) => tried += &format!("\n  {}: {reason}", file.display()),
        }
    }
    Err(tried)
}

/// An environment variable that is set and not empty.
pub(super) fn variable(name: impl AsRef<OsStr>) -> Option<PathBuf> {
    let value = env::var_os(name).filter(|value| !value.is_empty());
    value.map(PathBuf::from)
}

/// What a library has to suit.
#[derive(Clone, Copy, Debug)]
pub(super) struct Machine {
    /// The newest major version of CUDA that the driver supports.
    pub(super) driver: c_int,
    /// Ten times the GPU's compute capability.
    pub(super) architecture: c_int,
}

impl Machine {
    /// The first file of a library that `load` accepts. One that the user names is the only choice.
    pub(super) fn find<T>(
        self,
        part: Part,
        load: impl Fn(&Path) -> Attempt<T>,
    ) -> Result<T, Error> {
        let (name, choice) = match part {
            Part::Nvrtc => ("NVRTC", "GENO_NVRTC"),
            Part::Cublas => ("cuBLAS", "GENO_CUBLAS"),
            Part::Cusolver => ("cuSOLVER", "GENO_CUSOLVER"),
        };
        let path = if cfg!(windows) {
            "PATH"
        } else {
            "LD_LIBRARY_PATH"
        };
        let directories = variable(path).unwrap_or_default();
        let places = Places {
            is_windows: cfg!(windows),
            toolkit: variable("CUDA_PATH"),
            path: env::split_paths(&directories)
                .filter(|directory| directory.is_absolute())
                .collect(),
        };
        let (files, remedy) = match variable(choice) {
            Some(file) => (vec![file], format!("correct or unset {choice}")),
            None => (
                places.files(part, self.driver),
                format!("install it, and set CUDA_PATH or {path}, or name its file in {choice}"),
            ),
        };
        first(files, load).map_err(|tried| {
            let driver = self.driver;
            Error::Device(format!(
                "cannot load {name} for a driver of CUDA {driver}: {remedy}{tried}"
            ))
        })
    }

    /// Whether the driver runs a library of this major version.
    pub(super) fn admits(self, major: c_int) -> Attempt<()> {
        if major < OLDEST {
            Err(format!("it is of CUDA {major}, older than {OLDEST}"))
        } else if major > self.driver {
            Err(format!("it is of CUDA {major}, newer than the driver"))
        } else {
            Ok(())
        }
    }

    /// Whether the GPU does too, for a library that cannot be asked which it knows.
    pub(super) fn runs(self, major: c_int) -> Attempt<()> {
        self.admits(major)?;
        match major >= 13 && self.architecture < OLDEST_FOR_13 {
            true => Err(self.too_old(major)),
            false => Ok(()),
        }
    }

    /// Why a library that has dropped this GPU will not do.
    pub(super) fn too_old(self, major: c_int) -> String {
        format!(
            "the GPU has compute capability {}.{}, which is too old for CUDA {major}",
            self.architecture / 10,
            self.architecture % 10
        )
    }
}
