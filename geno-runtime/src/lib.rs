//! The evaluator and the optimization methods of `geno-opt`.
//!
//! Use them through that package. What it does not re-export is an implementation detail.

mod certify;
mod cost;
mod data;
mod device;
mod error;
mod evaluator;
mod factors;
mod instance;
mod linalg;
mod methods;
mod model;
mod monitor;
mod noise;
mod options;
mod outcome;
mod ranks;
mod report;
mod session;
mod solve;
#[cfg(feature = "serde")]
mod stored;
mod strategy;

#[cfg(feature = "nalgebra")]
pub use data::ToNalgebra;
#[cfg(feature = "ndarray")]
pub use data::ToNdarray;
pub use data::{Array, IndexArg, MatrixArg, ToVec, Value, VectorArg};
pub use error::Error;
#[doc(hidden)]
pub use geno_kernels::host::{fits, for_each_in_parallel, zeros};
pub use instance::{Compiled, Instance};
pub use options::{Device, Method, Options};
pub use outcome::Outcome;
#[cfg(feature = "mpi")]
pub use ranks::traffic;
pub use ranks::{CommunicatorArg, Ranks};
pub use report::{Progress, Report, Stage, Status};
#[cfg(feature = "serde")]
pub use stored::ArrayRef;
