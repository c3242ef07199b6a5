//! The test for `Unbounded`: a ray of feasible points along which the objective falls without end.

use super::line::{Line, RAY_TOLERANCE, along};
use super::{Certificate, Evidence};
use crate::error::Result;
use crate::model::{Iterate, Model, worst};

/// The ray is followed to this multiple of the origin's size, or of 1, and to at least this
/// multiple of the direction as it was given.
const BEYOND_ORIGIN: f64 = 1e12;
const BEYOND_DIRECTION: f64 = 1e6;
/// Each sample is this many times as far out as the one before.
const SPACING: f64 = 100.0;
const SAMPLES: i32 = 9;
/// Over the last few of them, each fall must be nearly as large as the one before, as for a logarithm.
const FALLS: i32 = 3;
const STEADY: f64 = 0.99;
/// An objective that has passed this may overflow further out.
const OVERFLOWING: f64 = -1e100;

pub(crate) fn unbounded(
    model: &mut Model<'_, '_>,
    origin: &Iterate,
    direction: &[f64],
) -> Result<Option<Certificate>> {
    along(model, origin, direction, |line| {
        Ok(falls_without_end(line)?.then(|| Evidence::Unbounded(line.direction.clone())))
    })
}

fn falls_without_end(line: &mut Line<'_, '_, '_>) -> Result<bool> {
    let size = worst(line.origin.iter().map(|entry| entry.abs())).max(1.0);
    let farthest = (BEYOND_ORIGIN * size).max(BEYOND_DIRECTION * line.length);
    let (mut nearer, mut before, mut fall) = (0.0, line.sample(0.0)?.objective, 0.0);
    for remaining in (0..SAMPLES).rev() {
        let distance = farthest / SPACING.powi(remaining);
        let sample = line.sample(distance)?;
        if !line.is_feasible()? {
            return Ok(false);
        } else if sample.objective == f64::NEG_INFINITY {
            if before != f64::NEG_INFINITY && !passes_finitely(line, [nearer, distance])? {
                return Ok(false);
            }
        } else if !sample.objective.is_finite() || before == f64::NEG_INFINITY {
            return Ok(false);
        } else if remaining < FALLS {
            // The direction's own error can make a level objective fall by a small share of its terms.
            let least = (STEADY * fall).max(10.0 * RAY_TOLERANCE * sample.terms);
            fall = before - sample.objective;
            if fall <= least {
                return Ok(false);
            }
        }
        (nearer, before) = (distance, sample.objective);
    }
    Ok(true)
}

/// Whether an objective that is -∞ at the far end gets there through huge finite values, and not by
/// a jump, as at the edge of a domain.
fn passes_finitely(line: &mut Line<'_, '_, '_>, [mut near, mut far]: [f64; 2]) -> Result<bool> {
    for _ in 0..f64::MANTISSA_DIGITS {
        let middle = 0.5 * (near + far);
        match line.sample(middle)?.objective {
            f64::NEG_INFINITY => far = middle,
            objective if objective < OVERFLOWING => return Ok(true),
            _ => near = middle,
        }
    }
    Ok(false)
}
