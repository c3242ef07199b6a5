//! Optimization problems written as matrix algebra.
//!
//! [`geno!`] checks a model, differentiates it at compile time, and defines a typed solver that
//! returns `Ok` only at a verified optimum. Start there. [`Options`] steers a solve, and a
//! [`Report`] says how it ended. Matrices and vectors are those of [`faer`].
//!
//! | Feature | Adds |
//! |---|---|
//! | `io` | The module `io`, with readers for LIBSVM and CSV files |
//! | `ndarray`, `nalgebra` | Their arrays as arguments, and `ToNdarray` and `ToNalgebra` |
//! | `serde` | `Serialize` and `Deserialize` for solutions and [`Report`]s |
//! | `cuda` | [`Device::Cuda`], which has not yet run on GPU hardware |
//! | `mpi` | `new_sharded`, for data that is split by rows among MPI ranks |
//!
//! A debug build solves up to a hundred times slower, unless your `Cargo.toml` has this:
//!
//! ```toml
//! [profile.dev.package."*"]
//! opt-level = 3
//! ```
//!
//! The manual is in the package's `docs` folder, and begins with `tutorial.md`.

#[cfg(feature = "io")]
pub mod io;

pub use faer;
#[cfg(feature = "nalgebra")]
pub use geno_runtime::ToNalgebra;
#[cfg(feature = "ndarray")]
pub use geno_runtime::ToNdarray;
pub use geno_runtime::{
    Device, Error, IndexArg, MatrixArg, Method, Options, Progress, Report, Stage, Status, ToVec,
    VectorArg,
};
#[cfg(feature = "mpi")]
pub use mpi;

/// What generated code needs. It is no part of the interface, and may change in any release.
#[doc(hidden)]
pub mod __private {
    #[cfg(feature = "mpi")]
    pub use geno_runtime::traffic;
    pub use geno_runtime::{Array, CommunicatorArg, Compiled, Instance, Outcome, Value};
    #[cfg(feature = "serde")]
    pub use {geno_runtime::ArrayRef, serde};
}

/// Keeps its items if this crate, and not the user's, has the feature `serde`.
#[cfg(feature = "serde")]
#[doc(hidden)]
#[macro_export]
macro_rules! __with_serde {
    ($($item:item)*) => { $($item)* };
}

#[cfg(not(feature = "serde"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __with_serde {
    ($($item:tt)*) => {};
}

#[doc(hidden)]
pub use geno_macros::model as __model;

/// Turns an optimization problem into a typed solver.
///
/// The model is checked and differentiated when your crate compiles. The macro works where an
/// item can stand, which includes the inside of a function.
///
/// ```
/// use geno::{faer::mat, geno};
///
/// geno! {
///     /// Least squares over the unit simplex.
///     pub struct SimplexFit;
///
///     parameters
///         Matrix A
///         Vector b
///     variables
///         Vector x
///     min
///         norm2(A*x - b)^2
///     st
///         budget: sum(x) == 1
///         x >= 0
/// }
///
/// let a = mat![[1.0, 0.0], [0.0, 1.0]];
/// let fit = SimplexFit::new(&a, &[1.0, 0.5])?.solve()?;
/// assert!((fit.x[0] - 0.75).abs() < 1e-4);
/// assert!((fit.dual_budget() - 0.5).abs() < 1e-4);
/// # Ok::<(), geno::Error>(())
/// ```
///
/// # The three forms
///
/// After the header comes the model: inline as above, in a string literal, or in a file that is
/// named as `file("models/fit.geno")` from the directory of your `Cargo.toml`. The two text forms
/// also read `A'` as the transpose, which inline is `A.T`. `docs/language.md` is the reference for
/// the language.
///
/// # What it defines
///
/// The header `VIS struct Name;` gives the solver `Name<'a>`, `NameSolution` and `NameGradient`.
/// Without a header they are `Solver`, `Solution` and `Gradient`, all public, so a module has room for
/// one such model. The header's attributes go on the solver; `cfg`, `allow` and `doc(hidden)` go on all three.
///
/// | Solver | |
/// |---|---|
/// | `new(…)` | The parameters in declared order, then a start for each variable whose size they do not fix. |
/// | `new_sharded(&communicator, …)` | The same with this rank's rows, if a parameter is `sharded`. |
/// | `set_NAME(…)` | Replaces a parameter. |
/// | `reload(…)` | Replaces all that `new` has taken, in any sizes, and clears the starts. |
/// | `start_NAME(…)` | Sets a variable's start, until it is replaced. |
/// | `warm_start(&solution)` | Starts from a solution's variables and multipliers. |
/// | `clear_starts()` | Forgets the starts and any warm start. |
/// | `solve()`, `solve_with(&options)` | The solution, or an error for any status but `Optimal`. |
/// | `run(&options)` | The best point found, whatever the status. |
/// | `gradient(…)` | The objective and its gradient, given each variable in declared order. |
/// | `hessian(…)` | Its Hessian, over the variables in declared order and matrices by columns. A spectral function of a variable is an error. |
/// | `explain()` | The rewritten model, its derivatives and its structure, as text. |
///
/// A scalar argument is an `f64`, a vector any [`VectorArg`], a matrix any [`MatrixArg`], and an
/// `Index` any [`IndexArg`]. A call that returns an error leaves the solver unchanged. A solver is
/// `Clone`, and clones share their data.
///
/// A solution has a public field for each variable and each `pub let`, `objective()`, `report()`,
/// `dual_LABEL()` for each labelled constraint, and `ray()`: for `Unbounded` and `Unattained`, the
/// direction in which the variables run off, with a field for each. A gradient has a field for each
/// variable, and `objective()`.
#[macro_export]
macro_rules! geno {
    ($($model:tt)*) => {
        $crate::__model! { $crate $($model)* }
    };
}

#[cfg(doctest)]
#[doc = include_str!("../docs/language.md")]
struct Language;

#[cfg(doctest)]
#[doc = include_str!("../docs/cookbook.md")]
struct Cookbook;

#[cfg(doctest)]
#[doc = include_str!("../docs/data.md")]
struct Data;

#[cfg(doctest)]
#[doc = include_str!("../docs/gpu.md")]
struct Gpu;

#[cfg(doctest)]
#[doc = include_str!("../docs/services.md")]
struct Services;

#[cfg(doctest)]
#[doc = include_str!("../docs/solving.md")]
struct Solving;

#[cfg(doctest)]
#[doc = include_str!("../docs/tutorial.md")]
struct Tutorial;

#[cfg(doctest)]
#[doc = include_str!("../docs/migrating.md")]
struct Migrating;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(all(doctest, feature = "mpi"))]
#[doc = include_str!("../docs/distributed.md")]
struct Distributed;
