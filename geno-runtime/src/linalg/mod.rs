//! Newton's equations: dense and sparse factorizations, conjugate gradients, and steps in a box.

mod cg;
mod dense;
mod kkt;
mod reuse;
mod sparse;
mod step;
mod system;

pub(crate) use kkt::Kkt;
pub(crate) use step::{LEAST_DAMPING, NewtonStep, Prediction};
pub(crate) use system::{Effort, System};
