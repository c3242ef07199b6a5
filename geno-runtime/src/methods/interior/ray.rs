//! The direction in which the iterates of a program without an optimum run off.
//!
//! A ray must hold to the last digits, which the iterates never do. Inverse iteration on the Newton
//! system removes from them all that has curvature or meets an active limit.

use super::cones::Cones;
use super::direction::Newton;
use super::point::{Point, largest};
use super::program::Program;
use crate::error::Result;

/// The proximal weight, below which a curvature counts as none, and the rounds of the iteration.
const FLAT: f64 = 1e-8;
const ROUNDS: usize = 4;
/// Along a ray that keeps a curved row exactly level, rounding would make it overflow. So one is also
/// tried that leans into the feasible set by this angle, whose square is below a ray's tolerance.
const LEAN: f64 = 1e-8;
/// A smaller share of the largest entry is only an error.
const ROUNDING: f64 = 1e-14;

/// Estimates of the direction by columns, each with a largest entry of 1.
pub(super) fn directions(
    program: &Program,
    cones: &Cones,
    point: &Point,
    newton: &mut Newton,
    is_convex: bool,
) -> Result<Vec<Vec<f64>>> {
    let earlier = (
        std::mem::replace(&mut newton.proximal, FLAT),
        std::mem::take(&mut newton.damping),
    );
    let is_factored = newton.factor(program, cones, point, is_convex)?;
    (newton.proximal, newton.damping) = earlier;
    let (len, nodes) = (program.len, newton.system.len());
    let mut solve = |mut vector: Vec<f64>| {
        vector.resize(nodes, 0.0);
        newton.system.solve(cones, &mut vector, true);
        let size = largest(&vector[..len]);
        vector[..len]
            .iter()
            .map(|entry| entry / size)
            .collect::<Vec<_>>()
    };
    let size = largest(&point.x);
    let mut rays = vec![point.x.iter().map(|entry| entry / size).collect::<Vec<_>>()];
    if is_factored {
        let level = (0..ROUNDS).fold(point.x.clone(), |ray, _| solve(ray));
        let mut inward = vec![0.0; nodes];
        point.sides[point.bounds..]
            .iter()
            .filter(|side| side.dual > FLAT * side.slack)
            .for_each(|side| inward[side.entry] += side.sign);
        let leaning = level
            .iter()
            .zip(solve(inward))
            .map(|(entry, lean)| entry + LEAN * lean)
            .collect();
        rays.splice(..0, [level, leaning]);
    }
    for ray in &mut rays {
        ray.iter_mut()
            .filter(|entry| entry.abs() < ROUNDING)
            .for_each(|entry| *entry = 0.0);
        for side in &point.sides[..point.bounds] {
            ray[side.entry] = side.sign * (side.sign * ray[side.entry]).max(0.0);
        }
    }
    Ok(rays)
}
