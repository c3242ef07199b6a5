//! Newton's equations: dense and sparse factorizations, conjugate gradients, steps in a box, and
//! the search along them.

mod cg;
mod dense;
mod kkt;
mod line_search;
mod reuse;
mod sparse;
mod step;
mod system;

pub(crate) use kkt::Kkt;
pub(crate) use line_search::{Rule, Step, search};
pub(crate) use step::{LEAST_DAMPING, NewtonStep};
pub(crate) use system::{Effort, System};
