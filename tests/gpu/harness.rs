//! Talks to the stand-in driver, and runs tests in an environment of their own.
#![expect(unsafe_code, reason = "the stand-in has a C interface")]

use std::ffi::OsStr;
use std::ops::Sub;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::{env, fs, thread};

use geno_kernels::{Backend, Call, Cuda, Error, Kernel, Operand, View};
use libloading::Library;

/// What one thread has asked of the stand-in so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Counts {
    /// Kernels, calls of cuBLAS and cuSOLVER, and fills.
    pub launches: u64,
    /// Waits for queued work.
    pub synchronisations: u64,
    pub allocations: u64,
    pub bytes_up: u64,
    pub bytes_down: u64,
    pub compilations: u64,
    pub cublas_products: u64,
    pub factorizations: u64,
}

impl Counts {
    pub fn now() -> Self {
        // SAFETY: `stand_in.h` declares the same struct.
        unsafe { call("stand_in_counts") }
    }

    pub fn during(work: impl FnOnce()) -> Self {
        let before = Self::now();
        work();
        Self::now() - before
    }
}

impl Sub for Counts {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            launches: self.launches - earlier.launches,
            synchronisations: self.synchronisations - earlier.synchronisations,
            allocations: self.allocations - earlier.allocations,
            bytes_up: self.bytes_up - earlier.bytes_up,
            bytes_down: self.bytes_down - earlier.bytes_down,
            compilations: self.compilations - earlier.compilations,
            cublas_products: self.cublas_products - earlier.cublas_products,
            factorizations: self.factorizations - earlier.factorizations,
        }
    }
}

/// The bytes of device memory that the process holds.
pub fn memory_in_use() -> usize {
    // SAFETY: the function returns a `size_t`.
    unsafe { call("stand_in_memory_in_use") }
}

/// The most terms of a product that one of the device's threads has summed since the last call.
pub fn take_most_terms() -> u64 {
    // SAFETY: the function returns an `unsigned long`.
    unsafe { call("stand_in_take_most_terms") }
}

/// A variable that `.ci/gpu` sets.
pub fn setting(name: &str) -> String {
    env::var(name).expect("this test needs the stand-in driver: run .ci/gpu")
}

/// # Safety
///
/// The stand-in's function takes nothing and returns a `T`.
unsafe fn call<T>(name: &str) -> T {
    // SAFETY: loading the stand-in runs only its own initialisers.
    static LIBRARY: LazyLock<Library> =
        LazyLock::new(|| unsafe { Library::new(setting("GENO_STAND_IN")) }.unwrap());
    // SAFETY: the caller names the type.
    unsafe { LIBRARY.get::<extern "C" fn() -> T>(name.as_bytes()) }.unwrap()()
}

/// Runs the calling test again, in a process of its own with these variables set; only there does
/// `body` run. Libraries and kernels are loaded once per process, so a change needs a new one.
pub fn isolated<V: AsRef<OsStr>>(variables: &[(&str, V)], body: impl FnOnce()) {
    if is_isolated() {
        body();
    } else {
        run_again(thread::current().name().unwrap(), variables);
    }
}

const MARK: &str = "GENO_TEST_IS_ISOLATED";

pub fn is_isolated() -> bool {
    env::var_os(MARK).is_some()
}

/// Runs a test in a process of its own, in which [`is_isolated`] holds.
pub fn run_again<V: AsRef<OsStr>>(test: &str, variables: &[(&str, V)]) {
    let output = Command::new(env::current_exe().unwrap())
        .args(["--include-ignored", "--exact"])
        .arg(test)
        .env(MARK, "1")
        .envs(variables.iter().map(|(name, value)| (name, value)))
        .output()
        .unwrap();
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(
        output.status.success() && stdout.contains(" 1 passed"),
        "{stdout}{stderr}"
    );
}

/// A directory for the calling test alone.
pub fn scratch() -> PathBuf {
    let test = thread::current().name().unwrap().replace("::", "-");
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join(test);
    fs::create_dir_all(&directory).unwrap();
    directory
}

pub fn open() -> Cuda {
    Cuda::new(0).unwrap_or_else(|error| panic!("{error} (.ci/gpu sets up these tests)"))
}

/// A new column with these entries.
pub fn column(cuda: &mut Cuda, entries: &[f64]) -> View {
    let view = cuda.allocate(entries.len(), 1).unwrap();
    cuda.write(view, entries);
    view
}

pub fn fetch(cuda: &mut Cuda, view: View) -> Result<Vec<f64>, Error> {
    let mut entries = vec![0.0; view.len()];
    cuda.read(view, &mut entries).map(|()| entries)
}

/// Runs a kernel over a grid of this shape.
pub fn map(cuda: &mut Cuda, kernel: &Kernel, shape: View, inputs: &[Operand], outputs: &[View]) {
    let kernel = cuda.compile(kernel).unwrap();
    cuda.map(Call {
        kernel,
        rows: shape.rows(),
        cols: shape.cols(),
        inputs,
        outputs,
    });
}

/// The sum of a view's entries and the sum of their squares.
pub fn sums(cuda: &mut Cuda, view: View) -> Result<Vec<f64>, Error> {
    let kernel = Kernel::new(|k| {
        let x = k.input();
        k.sum(x);
        k.sum(x * x);
    });
    let out = cuda.allocate(2, 1)?;
    let outputs = [out.segment(0, 1), out.segment(1, 1)];
    map(cuda, &kernel, view, &[view.into()], &outputs);
    fetch(cuda, out)
}
