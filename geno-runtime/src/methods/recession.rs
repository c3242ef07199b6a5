//! The search for a direction in which a convex model recedes: nothing rises along it, and nothing ends it.
//!
//! No such direction makes an acute angle with any gradient of a convex function. So Kelley's cutting
//! planes find one (1960): a direction that fails has a rising slope somewhere, whose gradient cuts it off.
//! That needs no value from beyond the place where an exponential overflows.

use faer::Mat;

use super::polyhedron::{Polyhedron, dot};
use crate::error::Result;
use crate::model::{Form, Model, Problem, worst};

/// The cuts and the steps between them together, for each unknown and at most.
const STEPS: [usize; 2] = [30, 1000];
/// The most entries that the cuts may have together.
const MOST_ENTRIES: usize = 1 << 22;
/// The direction keeps this share of its length clear of a wall where the values overflow, which
/// rounding would otherwise cross far enough out.
const CLEARANCE: f64 = 1e-4;
/// A direction that is cut to this share of its length is none.
const COLLAPSED: f64 = 1e-3;
/// A cut that would move it by less than this share holds already.
const ROUNDING: f64 = 1e-12;
/// The slope is read at this multiple of the point, where the constraints' limits no longer count.
const FAR: f64 = 1e12;
/// The halvings of the distance's logarithm that find the last finite values.
const BISECTIONS: usize = 12;

/// The direction of recession that is nearest to the point `x`, with each entry in units of its own size.
/// The search ends after this `work`.
pub(crate) fn receding_direction(model: &mut Model<'_, '_>, x: &[f64], work: f64) -> Result<Option<Vec<f64>>> {
    let (bounds, len) = (&model.limits.bounds, x.len());
    let problem = &mut model.problem(Form::Primal)?;
    for inputs in &problem.merit.inputs {
        problem.device.copy(1.0, inputs.penalty);
    }
    let mut ways: Vec<[f64; 2]> = (0..len)
        .map(|j| [bounds.lower[j], bounds.upper[j]].map(|end| if end.is_finite() { 0.0 } else { end }))
        .collect();
    for (block, unknown) in problem.merit.formulation.unknowns.iter().enumerate() {
        let range = problem.merit.layout.range(block);
        for j in range.filter(|_| unknown.singular_at_zero) {
            ways[j][usize::from(x[j] < 0.0)] = 0.0;
        }
    }
    let most = (STEPS[0] * len).min(STEPS[1]).min(MOST_ENTRIES / len.max(1));
    let (size, deadline) = ((len as f64).sqrt(), problem.monitor.work + work);
    let signs = x.iter().map(|x| x.signum()).collect();
    let mut cone = Polyhedron::new(signs, Mat::zeros(len, 0), Vec::new(), most.min(len));
    for _ in 0..most {
        let way = |j: usize| cone.y[j].clamp(ways[j][0], ways[j][1]);
        if dot(&cone.y, &cone.y).sqrt() < COLLAPSED * size || problem.monitor.work > deadline || problem.monitor.is_out_of_time() {
            break;
        } else if let Some((row, violation)) = cone.most_violated(|_| false) {
            if !cone.enter(row, violation) {
                break;
            }
        } else if let Some(j) = (0..len).find(|&j| (way(j) - cone.y[j]).abs() > ROUNDING * size) {
            cone.push((0..len).map(|k| f64::from(k == j)).collect(), ways[j]);
        } else {
            let direction: Vec<f64> = (0..len).map(|j| way(j) * x[j].abs()).collect();
            let Some((gradient, overflows)) = farthest_gradient(problem, x, &direction)? else {
                break;
            };
            let largest = worst(gradient.iter().map(|entry| entry.abs())).max(f64::MIN_POSITIVE);
            let scaled = gradient.iter().zip(x).map(|(g, x)| g / largest * x.abs());
            let normal: Vec<f64> = scaled.collect();
            let length = size * dot(&normal, &normal).sqrt();
            if dot(&normal, &cone.y) <= ROUNDING * length {
                return Ok((!overflows).then_some(direction));
            }
            let clearance = if overflows { CLEARANCE * length } else { 0.0 };
            cone.push(normal, [f64::NEG_INFINITY, -clearance]);
        }
    }
    Ok(None)
}

/// The gradient of the objective and the squared violations as far along a ray as it is finite, and
/// whether that ends before `FAR`.
fn farthest_gradient(
    problem: &mut Problem<'_, '_>,
    x: &[f64],
    direction: &[f64],
) -> Result<Option<(Vec<f64>, bool)>> {
    let mut gradient_at = |distance: f64| -> Result<Option<Vec<f64>>> {
        let moved = x.iter().zip(direction).map(|(x, d)| x + distance * d);
        let moved: Vec<f64> = moved.collect();
        problem.device.backend.write(problem.merit.x, &moved);
        if !problem.evaluate()?.is_finite() {
            return Ok(None);
        }
        let mut gradient = problem.device.download(problem.merit.gradient)?;
        if let Some(kink) = problem.merit.kink {
            let weights = problem.device.download(kink)?.into_iter().zip(moved);
            (gradient.iter_mut().zip(weights))
                .for_each(|(slope, (weight, x))| *slope += weight * x.signum());
        }
        Ok(Some(gradient))
    };
    if let Some(gradient) = gradient_at(FAR)? {
        return Ok(Some((gradient, false)));
    }
    let (mut near, mut far, mut last) = (FAR.recip(), FAR, None);
    for _ in 0..BISECTIONS {
        let middle = (near * far).sqrt();
        match gradient_at(middle)? {
            Some(gradient) => (near, last) = (middle, Some((gradient, true))),
            None => far = middle,
        }
    }
    Ok(last)
}
