//! A model bound to its data: its functions and their derivatives, its limits, and its scales.

mod bound;
mod domain;
mod ends;
pub(crate) mod hessian;
mod iterate;
mod lifted;
mod limits;
mod merit;
mod penalties;
mod point;
mod problem;
mod scales;

pub(crate) use bound::{Form, Forms, Model};
pub(crate) use ends::Ends;
pub(crate) use iterate::{Correction, Iterate, project_on_cones};
pub(crate) use limits::Limits;
pub(crate) use merit::{Layout, Merit, Quantity};
pub(crate) use point::{Point, TINY, complementarity, worst};
pub(crate) use problem::{NO_PENALTY, Prepared, Problem, Suspended};
pub(crate) use scales::{LEAST_SIZE, Scales, finite};
