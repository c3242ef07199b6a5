//! Tests of the CUDA back end. `.ci/gpu` provides what they need, and runs them.
//!
//! `conformance` and `models` run on any device; nearly all others need the stand-in driver.
#![cfg(feature = "cuda")]

#[path = "../examples/checks/mod.rs"]
mod checks;
mod compilation;
mod conformance;
mod errors;
mod factors;
mod faults;
mod harness;
mod libraries;
mod limits;
mod models;
mod traffic;
