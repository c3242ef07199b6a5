//! What the examples, tests and benchmarks share, so that each shows little but its model.

pub mod json;
pub mod plot;

mod dataset;
mod progress;
mod random;

use std::fmt;
use std::path::PathBuf;

use geno::faer::sparse::Triplet;
use geno::faer::{Col, Mat, MatRef};
use geno::{Method, ToVec};

pub use dataset::{Dataset, accuracy, confusion, gaussian_kernel, signs};
pub use progress::with_progress_bar;
pub use random::Random;

/// The result of a program's `main`.
pub type Result<T = ()> = std::result::Result<T, Failure>;

/// Any error, as its message: `main` prints errors in their `Debug` form.
pub struct Failure(String);

impl<E: fmt::Display> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}

impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A file or folder of the public test data, whose folder `GENO_DATA` names.
pub fn public_data(relative: &str) -> Result<PathBuf> {
    let root = std::env::var_os("GENO_DATA")
        .ok_or_else(|| format!("set GENO_DATA to the folder that holds `{relative}`"))?;
    let path = PathBuf::from(root).join(relative);
    if !path.exists() {
        return Err(format!("{} does not exist; check GENO_DATA", path.display()).into());
    }
    Ok(path)
}

/// The method that a command line names.
pub fn method(name: &str) -> std::result::Result<Method, &'static str> {
    match name.to_lowercase().as_str() {
        "auto" => Ok(Method::Auto),
        "lbfgsb" => Ok(Method::LbfgsB),
        "newton" => Ok(Method::Newton),
        "admm" => Ok(Method::Admm),
        "cd" => Ok(Method::CoordinateDescent),
        "interior" => Ok(Method::Interior),
        _ => Err("the methods are auto, lbfgsb, newton, interior, admm and cd"),
    }
}

/// The largest value, or 0 if that is larger. Unlike `f64::max`, it does not drop a NaN.
pub fn worst(values: impl IntoIterator<Item = f64>) -> f64 {
    let worse = |worst: f64, value: f64| {
        if value > worst || value.is_nan() {
            value
        } else {
            worst
        }
    };
    values.into_iter().fold(0.0, worse)
}

/// The numbers of a variable or a multiplier of any kind.
pub trait Entries {
    /// Row by row.
    fn entries(&self) -> Vec<f64>;
}

impl Entries for f64 {
    fn entries(&self) -> Vec<f64> {
        vec![*self]
    }
}

impl Entries for Col<f64> {
    fn entries(&self) -> Vec<f64> {
        self.to_vec()
    }
}

impl Entries for Mat<f64> {
    fn entries(&self) -> Vec<f64> {
        self.to_vec().concat()
    }
}

/// How many entries are not exactly zero.
pub fn nonzeros(vector: &Col<f64>) -> usize {
    vector.iter().filter(|&&entry| entry != 0.0).count()
}

/// The first entries of a vector, for printing.
pub fn brief(vector: &Col<f64>) -> String {
    const SHOWN: usize = 12;
    let shown = vector.iter().take(SHOWN).map(|entry| format!("{entry:.3}"));
    let rest = (vector.nrows() > SHOWN).then(|| "…".to_owned());
    format!("[{}]", shown.chain(rest).collect::<Vec<_>>().join(", "))
}

/// The entries that are not zero, to make a sparse matrix of.
pub fn triplets(matrix: MatRef<'_, f64>) -> Vec<Triplet<usize, usize, f64>> {
    let places = (0..matrix.ncols()).flat_map(|j| (0..matrix.nrows()).map(move |i| (i, j)));
    places
        .filter(|&place| matrix[place] != 0.0)
        .map(|(i, j)| Triplet::new(i, j, matrix[(i, j)]))
        .collect()
}

/// The most memory that this process has had resident. It is known only on Linux.
pub fn peak_bytes() -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(1024 * line.split_whitespace().next()?.parse::<usize>().ok()?)
}
