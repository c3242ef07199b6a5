//! The search for a direction in which a convex model recedes: nothing rises along it, and nothing ends it.
//!
//! No such direction makes an acute angle with any gradient of a convex function. So Kelley's cutting
//! planes (1960) find one: a direction that fails has a rising slope somewhere, whose gradient cuts it off.
//! That needs no value from beyond the place where an exponential overflows.

use faer::Mat;

use super::polyhedron::{Polyhedron, dot};
use crate::error::Result;
use crate::model::{Form, Model, NO_PENALTY, Problem, worst};

/// The most cuts and steps between them: for each unknown, and in all.
const STEPS: [usize; 2] = [30, 1000];
/// The most entries that the cuts may have together.
const MOST_ENTRIES: usize = 1 << 22;
/// The direction keeps this angle to a wall where the values overflow, which rounding would otherwise
/// cross far enough out, and to the level of an objective that must fall.
const CLEARANCE: f64 = 1e-4;
/// A direction that is cut to this share of its length is none.
const COLLAPSED: f64 = 1e-9;
/// A cut at a smaller angle holds already. This is a tenth of the error that a ray may have.
const ROUNDING: f64 = 1e-14;
/// The slope is read at this multiple of the point, where the constraints' limits no longer count.
const FAR: f64 = 1e16;
/// The halvings of the distance's logarithm that find the last finite values, to 2%.
const BISECTIONS: usize = 12;

/// What a search has come to.
#[derive(PartialEq)]
pub(crate) enum Recession {
    Along(Vec<f64>),
    /// The cuts leave no direction.
    Excluded,
    /// The work has run out, or no direction keeps its clearance.
    Unknown,
}

/// The direction of recession that is nearest to the point `x`, with each entry in units of its own size.
/// If the objective `must_fall`, it does so without end. The search ends after this `work`.
pub(crate) fn receding_direction(
    model: &mut Model<'_, '_>,
    x: &[f64],
    must_fall: bool,
    work: f64,
) -> Result<Recession> {
    let (ways, len) = (open_ways(model, x), x.len());
    let problem = &mut model.problem(Form::Primal)?;
    let most = (STEPS[0] * len)
        .min(STEPS[1])
        .min(MOST_ENTRIES / len.max(1));
    let (least_size, deadline) = (COLLAPSED * (len as f64).sqrt(), problem.monitor.work + work);
    let signs = x.iter().map(|x| x.signum()).collect();
    let mut cone = Polyhedron::new(signs, Mat::zeros(len, 0), Vec::new(), most.min(len));
    for _ in 0..most {
        let size = dot(&cone.y, &cone.y).sqrt();
        if size < least_size {
            return Ok(Recession::Excluded);
        } else if problem.monitor.work > deadline || problem.monitor.is_out_of_time() {
            break;
        }
        let way = |j: usize| cone.y[j].clamp(ways[j][0], ways[j][1]);
        let is_left = if let Some((row, violation)) = cone.most_violated(|_| false) {
            cone.enter(row, violation)
        } else if let Some(j) = (0..len).find(|&j| (way(j) - cone.y[j]).abs() > ROUNDING * size) {
            let normal = (0..len).map(|k| f64::from(k == j) * cone.y[j].signum());
            cone.cut(normal.collect(), 0.0)
        } else {
            let direction: Vec<f64> = (0..len).map(|j| way(j) * x[j].abs()).collect();
            match find_cut(problem, [x, &direction], &cone.y, must_fall)? {
                Some((normal, upper)) => cone.cut(normal, upper),
                None => return Ok(Recession::Along(direction)),
            }
        };
        if !is_left {
            break;
        }
    }
    Ok(Recession::Unknown)
}

/// Whether one cut shows that there is no such direction, as it does for a simplex: the bounds leave
/// each entry at most one way, and a gradient rises along all of those.
pub(crate) fn is_enclosed(model: &mut Model<'_, '_>, x: &[f64]) -> Result<bool> {
    let ways = open_ways(model, x);
    if ways.iter().any(|way| way[0] < 0.0 && way[1] > 0.0) {
        return Ok(false);
    }
    let step = |way: &[f64; 2]| (way[0] + way[1]).clamp(-1.0, 1.0);
    let direction: Vec<f64> = ways.iter().map(step).collect();
    let found = farthest_gradient(&mut model.problem(Form::Primal)?, [x, &direction], 1.0)?;
    Ok(found.is_some_and(|(gradient, _)| {
        let mut pairs = gradient.iter().zip(&direction);
        pairs.all(|(slope, &step)| step == 0.0 || slope * step > 0.0)
    }))
}

/// By entry, the least and the largest step that its bounds and its domain allow without end.
fn open_ways(model: &Model<'_, '_>, x: &[f64]) -> Vec<[f64; 2]> {
    let ([lower, upper], primal) = (model.limits.bounds.ends(), model.primal());
    let way = |end: f64| if end.is_finite() { 0.0 } else { end };
    let ends = lower.iter().zip(upper.iter());
    let mut ways: Vec<[f64; 2]> = ends.map(|ends| [way(ends.0), way(ends.1)]).collect();
    for (block, unknown) in model.program.primal.unknowns.iter().enumerate() {
        let range = primal.layout.range(block);
        for j in range.filter(|_| unknown.singular_at_zero) {
            ways[j][usize::from(x[j] < 0.0)] = 0.0;
        }
    }
    ways
}

/// The normal and the upper end of a row that every direction of recession meets, and that `scaled`,
/// which is the ray's direction in units of its origin, does not.
fn find_cut(
    problem: &mut Problem<'_, '_>,
    ray: [&[f64]; 2],
    scaled: &[f64],
    must_fall: bool,
) -> Result<Option<(Vec<f64>, f64)>> {
    // The violations' rounding would hide the objective's slope, so that is also read without them.
    for (penalty, must_fall) in [(1.0, false), (NO_PENALTY, must_fall)] {
        let Some((gradient, overflows)) = farthest_gradient(problem, ray, penalty)? else {
            break;
        };
        let largest = worst(gradient.iter().map(|entry| entry.abs())).max(f64::MIN_POSITIVE);
        let entries = gradient.iter().zip(ray[0]);
        let normal: Vec<f64> = entries.map(|(g, x)| g / largest * x.abs()).collect();
        let length = (dot(scaled, scaled) * dot(&normal, &normal)).sqrt();
        let clearance = f64::from(overflows || must_fall) * CLEARANCE * length;
        if dot(&normal, scaled) + 0.5 * clearance > ROUNDING * length {
            return Ok(Some((normal, -clearance)));
        }
    }
    Ok(None)
}

/// The gradient of the objective and the penalty on the violations as far along a ray as it is finite,
/// and whether that ends before `FAR`.
fn farthest_gradient(
    problem: &mut Problem<'_, '_>,
    [x, direction]: [&[f64]; 2],
    penalty: f64,
) -> Result<Option<(Vec<f64>, bool)>> {
    for (values, inputs) in problem.merit.values.iter().zip(&problem.merit.inputs) {
        if values.constraint.is_some() {
            problem.device.copy(penalty, inputs.penalty);
        }
    }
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
