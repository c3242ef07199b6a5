//! The first point. A conic program needs none from the model. Any other is evaluated there, so it
//! starts strictly within its bounds and domains.

use geno_ir::Lifting;

use super::cones::Cones;
use super::direction::{Direction, Newton};
use super::point::Point;
use super::program::{Program, launch};
use crate::error::Result;
use crate::model::Problem;

/// The share of its size by which an unknown or a slack starts inside a bound.
const PUSH: f64 = 0.1;
/// What the push is multiplied by for another try, and the most tries.
const SHRINKING: f64 = 0.1;
const MOST_PUSHES: i32 = 10;
const ROUNDING: f64 = 1e-12;
const NEAR_ZERO: f64 = 1e-8;
/// The rounds in which the new unknowns take the values of what they stand for, which may nest.
const ROUNDS: usize = 3;
/// The first product of a slack and its dual in a program that is not conic.
pub(super) const FIRST_MU: f64 = 0.1;

/// The nearest number that is `push` inside its limits, or a share of the way between them.
fn pushed(value: f64, [lower, upper]: [f64; 2], push: f64) -> f64 {
    if lower >= upper {
        return upper;
    }
    let inset = |limit: f64| {
        if limit.is_finite() {
            push.max(1e-8 * limit.abs()).min(PUSH * (upper - lower))
        } else {
            0.0
        }
    };
    value.max(lower + inset(lower)).min(upper - inset(upper))
}

/// A value, or if it is not strictly within some limits, one that is.
pub(super) fn within(value: f64, limits: [f64; 2]) -> f64 {
    let nearest = value.max(limits[0]).min(limits[1]);
    match limits.contains(&nearest) {
        true => pushed(value, limits, PUSH * mean_size(&[value, nearest])),
        false => value,
    }
}

/// The mean size of the finite entries, or 1 if that is next to zero. A start that is too large costs
/// a step for every two digits, and one that is too small a step for every doubling.
fn mean_size(entries: &[f64]) -> f64 {
    let sum: f64 = entries
        .iter()
        .filter(|entry| entry.is_finite())
        .map(|entry| entry.abs())
        .sum();
    if sum > NEAR_ZERO * entries.len() as f64 {
        sum / entries.len() as f64
    } else {
        1.0
    }
}

/// The lifted unknowns near a point of the model. The push off the bounds shrinks while the functions
/// are not finite or fall steeply with it, as an exponential of data in large units does.
pub(super) fn inside(
    problem: &mut Problem<'_, '_>,
    lifting: &Lifting,
    limits: &[[f64; 2]],
    near: &[f64],
) -> Result<Vec<f64>> {
    let mut best = (f64::INFINITY, Vec::new());
    for attempt in 0..MOST_PUSHES {
        let x = pushed_inside(
            problem,
            lifting,
            limits,
            near,
            PUSH * SHRINKING.powi(attempt),
        )?;
        if x.get(..near.len()) == best.1.get(..near.len()) {
            break;
        }
        let values = launch(problem, lifting, &x)?;
        let size = values
            .rows
            .iter()
            .fold(values.objective.abs(), |size, row| size + row.abs());
        if attempt > 0 && best.0.is_finite() && size > SHRINKING * SHRINKING * best.0 {
            break;
        } else if size < best.0 || attempt == 0 {
            best = (if size.is_nan() { f64::INFINITY } else { size }, x);
        }
    }
    Ok(best.1)
}

fn pushed_inside(
    problem: &mut Problem<'_, '_>,
    lifting: &Lifting,
    limits: &[[f64; 2]],
    near: &[f64],
    share: f64,
) -> Result<Vec<f64>> {
    let layout = problem.merit.layout.clone();
    let mut x = near.to_vec();
    x.resize(layout.len, 1.0);
    for block in 0..layout.blocks.len() {
        let push = share * mean_size(&x[layout.range(block)]);
        layout
            .range(block)
            .for_each(|k| x[k] = pushed(x[k], limits[k], push));
    }
    for _ in 0..ROUNDS.min(lifting.meanings.len()) {
        problem.device.backend.write(problem.merit.x, &x);
        problem.launch()?;
        let views = problem
            .merit
            .recover(problem.device, problem.evaluator, &lifting.meanings)?;
        for (block, view) in (layout.blocks.len() - views.len()..).zip(views) {
            let values = problem.device.download(view)?;
            let push = PUSH * mean_size(&values);
            for (k, value) in layout.range(block).zip(values) {
                // An epigraph's unknown starts above its function, and an argument inside its domain.
                x[k] = if value.is_finite() { value } else { 0.0 }.max(limits[k][0]) + push;
            }
        }
    }
    Ok(x)
}

/// About how large the columns will be, from the first point and the objective's unscaled gradient.
pub(super) fn size(program: &Program, x: &[f64], gradient: &[f64]) -> f64 {
    if !program.lifting.is_conic {
        return mean_size(x);
    }
    let (mut violations, mut ways) = (Vec::new(), Vec::new());
    for (entry, &value) in x.iter().chain(&program.values.rows).enumerate() {
        let limits = if entry < program.len + program.scalars {
            program.limits(entry)
        } else {
            [0.0; 2]
        };
        violations.push((value - value.max(limits[0]).min(limits[1])).abs());
        ways.extend(
            limits
                .map(|limit| (limit - value).abs())
                .into_iter()
                .filter(|way| way.is_normal()),
        );
    }
    // What zero violates, unless that is only a rounding error beside the way to the other limits.
    let mean = |sizes: &[f64]| sizes.iter().sum::<f64>() / sizes.len().max(1) as f64;
    let way = mean(&ways);
    violations.retain(|&violation| violation > ROUNDING * way);
    if !violations.is_empty() {
        return mean(&violations);
    }
    // Otherwise where the curvature balances the slope, and failing that the limits.
    let (curvatures, units) = (program.matrices.diagonal(), &program.scaling.units);
    let slope: f64 = gradient
        .iter()
        .zip(units)
        .map(|(slope, unit)| (slope * unit).abs())
        .sum();
    let curvature: f64 = curvatures
        .iter()
        .zip(units)
        .map(|(curvature, unit)| curvature * unit * unit)
        .sum();
    let curved = curvatures
        .iter()
        .filter(|&&curvature| curvature > 0.0)
        .count();
    if ways.is_empty() || 2 * curved > x.len() {
        slope / curvature
    } else {
        way
    }
}

/// Mehrotra's start: a least-squares point, with its slacks and duals moved inside. Returns false if
/// the system cannot be factored.
pub(super) fn least_squares(
    program: &Program,
    cones: &mut Cones,
    point: &mut Point,
    newton: &mut Newton,
    is_convex: bool,
) -> Result<bool> {
    for side in &mut point.sides {
        side.slack = side.limit.abs().max(1.0);
        side.dual = 1.0 / side.slack;
    }
    cones.shift(&mut point.s, 1.0);
    cones.shift(&mut point.z, 1.0);
    cones.scale(&point.s, &point.z);
    point.gather_multipliers();
    point.measure(program, cones);
    if !newton.factor(program, cones, point, is_convex)? {
        return Ok(false);
    }
    let mut direction = Direction::default();
    newton.solve(
        (program, cones, point),
        &point.values.rows,
        0.0,
        None,
        &mut direction,
    );
    direction.move_primal(point, 1.0);
    direction.move_dual(point, 1.0, 1.0);
    let least = point.sides.iter().fold(
        [cones.least(&point.s), cones.least(&point.z)],
        |least, side| [least[0].min(side.slack), least[1].min(side.dual)],
    );
    let [slack, dual] = least.map(|least| (-1.5 * least).max(1.0));
    for side in &mut point.sides {
        side.slack = side.slack.max(0.0) + slack;
        // A limit that is far away would otherwise set the mean product alone.
        side.dual = (side.dual.max(0.0) + dual).min(1e3 * slack * dual / side.slack);
    }
    cones.shift(&mut point.s, slack);
    cones.shift(&mut point.z, dual);
    Ok(true)
}

/// Puts the slacks near the rows' values, and the duals on the central path.
pub(super) fn centre(program: &Program, cones: &Cones, point: &mut Point) {
    for side in &mut point.sides {
        side.slack = match side.entry.checked_sub(program.len) {
            None => side.residual(point.x[side.entry]),
            Some(row) => {
                let (value, limits) = (point.values.rows[row], program.limits(side.entry));
                side.residual(pushed(
                    value,
                    limits,
                    PUSH.max(limits[0] - value).max(value - limits[1]),
                ))
            }
        };
        side.dual = FIRST_MU / side.slack;
    }
    point
        .s
        .copy_from_slice(&point.values.rows[program.scalars..]);
    let margin = mean_size(&point.s).max(-cones.least(&point.s));
    cones.shift(&mut point.s, margin);
    cones.shift(&mut point.z, FIRST_MU / margin);
}
