//! A model bound to its data: its functions and their derivatives, its limits, and its scales.

mod bound;
mod calibration;
mod ends;
mod guess;
pub(crate) mod hessian;
mod limits;
mod merit;
mod multipliers;
mod point;
mod problem;
mod residuals;
mod scales;
mod start;

pub(crate) use bound::{Form, Forms, Model};
pub(crate) use ends::Ends;
pub(crate) use limits::Limits;
pub(crate) use merit::{Layout, Merit, Quantity};
pub(crate) use point::Point;
pub(crate) use problem::{NO_PENALTY, Prepared, Problem, Suspended};
pub(crate) use residuals::Residuals;
pub(crate) use scales::Scales;
pub(crate) use start::symmetrize;
