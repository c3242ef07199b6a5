//! The test for `Unbounded`: a ray of feasible points along which the objective falls without end.

use super::line::{FARTHEST, Line, Sample, along};
use super::{Certificate, Evidence};
use crate::error::Result;
use crate::model::{Iterate, Model, worst};

/// The relative error that the direction may have. Two constraints at a smaller angle than this count
/// as parallel.
const TOLERANCE: f64 = 1e-13;
/// The objective's fall is measured at this multiple of the origin's size, or of 1, or else at
/// this multiple of the direction as it was given. Slower terms have faded by then.
const BEYOND_ORIGIN: f64 = 1e8;
const BEYOND_DIRECTION: f64 = 1e2;
/// Each sample is this many times as far out as the one before. So many come before that fall, and
/// the last is at this distance, whose square is still finite.
const SPACING: f64 = 100.0;
const NEARER_SAMPLES: i32 = 6;
const END: f64 = 1e140;
/// Every later fall must be at least this share of it, as it is for a logarithm.
const STEADY: f64 = 0.999;
/// An objective that has passed this may overflow further out.
const OVERFLOWING: f64 = -1e100;

pub(crate) fn unbounded(
    model: &mut Model<'_, '_>,
    origin: &Iterate,
    direction: &[f64],
) -> Result<Option<Certificate>> {
    along(model, origin, direction, TOLERANCE, |line| {
        let near = BEYOND_ORIGIN * worst(line.origin.iter().map(|entry| entry.abs())).max(1.0);
        let far = BEYOND_DIRECTION * line.length;
        let holds = falls_without_end(line, near)? || (far > near && falls_without_end(line, far)?);
        Ok(holds.then(|| Evidence::Unbounded(line.direction.clone())))
    })
}

/// `reference` is the distance at which the fall is measured.
fn falls_without_end(line: &mut Line<'_, '_, '_>, reference: f64) -> Result<bool> {
    let (mut nearer, mut before, mut fall) = (0.0, line.sample(0.0)?.objective, 0.0);
    for power in -NEARER_SAMPLES.. {
        let distance = reference * SPACING.powi(power);
        if distance > END {
            break;
        }
        let Sample {
            objective,
            sensitivity,
        } = line.sample(distance)?;
        // What the direction's own error can do to the objective.
        let error = TOLERANCE * sensitivity;
        let holds = match objective {
            f64::NEG_INFINITY => before == objective || passes_finitely(line, [nearer, distance])?,
            _ if !objective.is_finite() || (distance <= FARTHEST && !line.is_feasible()?) => false,
            _ if power == 0 => {
                fall = before - objective;
                fall > error
            }
            _ => power < 0 || objective - error <= before - STEADY * fall,
        };
        if !holds {
            return Ok(false);
        }
        (nearer, before) = (
            distance,
            if power > 0 {
                objective.min(before - STEADY * fall)
            } else {
                objective
            },
        );
    }
    Ok(fall > 0.0 || before == f64::NEG_INFINITY)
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
