//! The test for `Unattained`: a ray of feasible points along which the objective never rises, and
//! nears a limit without reaching it. The objective must also have levelled off at the ray's origin.

use super::allowance::ROUNDING;
use super::line::{FARTHEST, Line, Sample, along};
use super::{Certificate, Evidence, Verdict};
use crate::error::Result;
use crate::model::{Iterate, Model};

/// The relative error that the direction may have.
const TOLERANCE: f64 = 1e-8;
/// The ray is followed closely to this multiple of the entries that run off. A penalty on them would by
/// then have grown by as much, so one that is far below the tolerance still shows.
pub(crate) const REACH: f64 = 1e3;
/// The objective is compared at the end of the ray and at so many halvings of it.
const HALVINGS: i32 = 12;
/// The relative rise that the error of the direction may cause.
const LEVEL: f64 = 1e-11;
/// The heights above the limit at which the approach is measured, in units of the limit's own error.
const HEIGHTS: [f64; 3] = [1e5, 1e3, 1e1];
/// The way from the second height to the third must be at least this share of that from the first
/// to the second. It is 1 for an exponential and more for a reciprocal, but 0.1 for a square that
/// reaches its least, and 0.3 for a fourth power.
const SLOWEST_ARRIVAL: f64 = 0.7;
/// The factor by which an origin is pulled back.
const NEARER: f64 = 0.01;
/// The share of the objective that its error bound may be at the origin. A logarithm that falls without
/// end has more at any finite point.
const LEVELLED: f64 = 1e-3;

/// `optimal` is the origin's verdict, if it has passed that test.
pub(crate) fn unattained(
    model: &mut Model<'_, '_>,
    origin: &Iterate,
    direction: &[f64],
    optimal: Option<&Verdict>,
) -> Result<Option<Certificate>> {
    let is_local = !model.convexity.problem;
    let found = along(model, origin, direction, TOLERANCE, |line| {
        Ok(has_asymptote(line, true)?.then(|| Evidence::Unattained {
            ray: line.direction.clone(),
            is_local,
        }))
    })?;
    // An unbounded objective has such rays too.
    let is_bounded = optimal.is_some() || model.convexity.is_nonnegative;
    let tolerance = model.monitor.options.tolerance;
    Ok(found.filter(|Certificate { assessment, .. }| {
        is_bounded || assessment.error <= tolerance.max(LEVELLED * assessment.objective.abs())
    }))
}

/// A line that has been pulled back shows only the objective's shape, so it need not be feasible.
fn has_asymptote(line: &mut Line<'_, '_, '_>, must_be_feasible: bool) -> Result<bool> {
    let size = running_size(&line.origin, &line.direction);
    let farthest = REACH * if size > 0.0 { size } else { line.length };
    let end = line.sample(farthest)?;
    if line.is_penalised()? {
        return Ok(false);
    }
    let (mut farther, mut error) = (end, f64::MIN_POSITIVE.sqrt());
    for halving in 1..=HALVINGS + 1 {
        if must_be_feasible && !line.is_feasible()? {
            return Ok(false);
        }
        let distance = if halving > HALVINGS {
            0.0
        } else {
            farthest / 2f64.powi(halving)
        };
        let sample = line.sample(distance)?;
        let rise = farther.objective - sample.objective;
        if !(rise.is_finite() && rise <= noise(farther)) {
            return Ok(false);
        } else if halving == 1 {
            error = error.max(-rise).max(noise(end));
        }
        farther = sample;
    }
    if rises_beyond(line, farthest, end)? {
        return Ok(false);
    }
    // From very far out, rounding hides the part of the line that is asymptotic.
    Ok(is_slow_to_arrive(line, farthest, [end.objective, error])?
        || (pull_back(line, end.objective + error)? && has_asymptote(line, false)?))
}

fn is_slow_to_arrive(line: &mut Line<'_, '_, '_>, farthest: f64, limit: [f64; 2]) -> Result<bool> {
    let mut distances = [0.0; 3];
    for (distance, height) in distances.iter_mut().zip(HEIGHTS) {
        match distance_at(line, farthest, limit, height)? {
            Some(found) => *distance = found,
            None => return Ok(false),
        }
    }
    let [first, second, third] = distances;
    Ok(second > first && third - second >= SLOWEST_ARRIVAL * (second - first))
}

/// Shrinks the origin's entries that run off while the objective stays below `level`.
/// Returns whether it has, and cannot go on.
fn pull_back(line: &mut Line<'_, '_, '_>, level: f64) -> Result<bool> {
    let mut has_moved = false;
    while running_size(&line.origin, &line.direction) > f64::MIN_POSITIVE.sqrt() {
        let before = line.origin.clone();
        let running = line.origin.iter_mut().zip(&line.direction);
        running.for_each(|(x, &d)| *x *= if d == 0.0 { 1.0 } else { NEARER });
        let objective = line.sample(0.0)?.objective;
        if objective > level || objective.is_nan() {
            line.origin = before;
            return Ok(has_moved);
        }
        has_moved = true;
    }
    Ok(false)
}

/// The size of a point's entries that run off, as a multiple of the direction.
pub(crate) fn running_size(x: &[f64], direction: &[f64]) -> f64 {
    let pairs = || x.iter().zip(direction);
    pairs().map(|(x, d)| (x * d).abs()).sum::<f64>() / pairs().map(|(_, d)| d * d).sum::<f64>()
}

/// Whether the objective rises further out, by more than the direction's error can explain.
fn rises_beyond(line: &mut Line<'_, '_, '_>, mut distance: f64, end: Sample) -> Result<bool> {
    let mut least = end.objective + noise(end);
    while distance < FARTHEST {
        distance *= 10.0;
        let Sample {
            objective,
            sensitivity,
        } = line.sample(distance)?;
        if !(objective.is_finite() && sensitivity > 0.0) && objective != 0.0 {
            // That error has made an exponential overflow, so nothing more can be told.
            break;
        } else if objective - TOLERANCE * sensitivity > least {
            return Ok(true);
        }
        least = least.min(objective + TOLERANCE * sensitivity);
    }
    Ok(false)
}

/// What rounding and the error of the direction can do to a value.
fn noise(sample: Sample) -> f64 {
    LEVEL * sample.objective.abs() + ROUNDING * sample.sensitivity
}

/// Where the objective is about `height * error` above its limit, by bisection. That may be behind the
/// origin, which can be so far out that rounding hides what is left of the fall.
fn distance_at(
    line: &mut Line<'_, '_, '_>,
    farthest: f64,
    [limit, error]: [f64; 2],
    height: f64,
) -> Result<Option<f64>> {
    let (mut near, mut far) = (-farthest, farthest);
    for _ in 0..f64::MANTISSA_DIGITS {
        let middle = 0.5 * (near + far);
        let ratio = (line.sample(middle)?.objective - limit) / (height * error);
        if (0.9..1.1).contains(&ratio) {
            return Ok(Some(middle));
        }
        // Behind the origin, a value that is not finite or below the limit lies beyond a pole.
        *(if ratio < 1.0 && (ratio * height > -1.0 || middle > 0.0) {
            &mut far
        } else {
            &mut near
        }) = middle;
    }
    Ok(None)
}
