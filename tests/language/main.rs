//! The macro as a user sees it. `tests/random-models` covers the meaning of expressions.

// Generated code must pass all of this, used or not.
#![forbid(unsafe_code)]
#![deny(
    warnings,
    missing_docs,
    unreachable_pub,
    unused_qualifications,
    unused_results
)]
#![deny(clippy::pedantic)]

mod additions;
mod forms;
mod interface;
mod kinks;
mod names;
mod owning;
mod saving;
mod stable;
mod tails;

use geno::faer::Col;

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    let is_near = (found - expected).abs() <= tolerance * expected.abs().max(1.0);
    assert!(is_near, "{found} is not within {tolerance} of {expected}");
}

#[track_caller]
fn assert_all_near(found: &Col<f64>, expected: &[f64], tolerance: f64) {
    assert_eq!(found.nrows(), expected.len());
    for (&found, &expected) in found.iter().zip(expected) {
        assert_near(found, expected, tolerance);
    }
}
