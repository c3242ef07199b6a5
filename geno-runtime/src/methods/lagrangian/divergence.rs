//! The way that iterates are going when they run off.

use geno_kernels::View;

use crate::device::operands;
use crate::error::Result;
use crate::linalg::{Effort, LEAST_DAMPING, NewtonStep};
use crate::methods::scaling::rescale;
use crate::model::Problem;

/// An entry that has gone less than this share of the farthest one's way has settled.
const SETTLED: f64 = 1e-7;

/// Estimates of the direction, each as long as the way from `origin` to the point. Moves the point.
pub(super) fn directions(
    problem: &mut Problem<'_, '_>,
    origin: View,
    is_feasible: bool,
) -> Result<Vec<Vec<f64>>> {
    let mark = problem.device.mark();
    let mut newton = NewtonStep::new(problem, LEAST_DAMPING)?;
    let (direction, distance) = (newton.direction, problem.point.relative_size);
    problem.device.map(
        operands![problem.point.x, origin],
        [direction],
        |k, [x, origin]| k.store(x - origin),
    );
    let mut directions = vec![without_settled(problem, direction, distance)?];
    if is_feasible {
        // In a narrow valley the way so far is not straight enough. One Newton step leads to the
        // valley's floor, and the next along it.
        for length in [1.0, 0.0] {
            rescale(problem)?;
            newton.solve_undamped(problem, Effort::for_step(problem))?;
            problem.update(|problem| {
                problem
                    .device
                    .add_scaled(problem.point.x, length, direction);
                Ok(())
            })?;
        }
        directions.push(without_settled(problem, direction, distance)?);
    }
    problem.device.release_since(mark);
    Ok(directions)
}

/// A direction with zeros for the entries that have settled, and `distance` times as long as the
/// unknowns' typical size.
fn without_settled(
    problem: &mut Problem<'_, '_>,
    direction: View,
    distance: f64,
) -> Result<Vec<f64>> {
    let typical = problem.scales.typical;
    let [longest] =
        problem
            .device
            .reduce(operands![direction, typical], [], |k, [d, typical]| {
                k.max(d.abs() / typical)
            })?;
    let inputs = operands![direction, typical, longest, distance];
    problem
        .device
        .map(inputs, [direction], |k, [d, typical, longest, distance]| {
            k.store(
                d.abs()
                    .gt(SETTLED * longest * typical)
                    .select(d * (distance / longest), 0.0),
            );
        });
    problem.device.download(direction)
}
