//! The search for a way down from a stationary point of a model that is not known to be convex.

use geno_kernels::View;

use super::witness::{ALLOWED, Witness};
use crate::device::operands;
use crate::error::Result;
use crate::linalg::Effort;
use crate::model::Problem;
use crate::noise::noise;

/// The Hessian products that the search for negative curvature may take.
const PRODUCTS: f64 = 10.0;
/// The lengths of the probes along a direction, relative to the point.
const LENGTHS: [f64; 9] = [1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.5, 20.0, 1e3];
/// Where the merit is level over at least this length, the edge of the plateau is found by bisection.
const PLATEAU: f64 = 0.1;
const BISECTIONS: usize = 20;
/// The random directions that are probed where the model is flat.
const FLAT_PROBES: u64 = 4;

/// Whether there is a point whose merit is lower by more than `allowance`. If so, the last
/// evaluation is there.
pub(super) fn finds_descent(
    problem: &mut Problem<'_, '_>,
    witness: &mut Witness,
    allowance: f64,
) -> Result<bool> {
    let bar = problem.point.value - allowance - problem.noise();
    let vector = witness.newton.direction;
    if !witness.is_semidefinite {
        // Conjugate gradients from a random right-hand side meet negative curvature if there is much.
        scatter(problem, 1, vector);
        problem.device.map(
            operands![vector, problem.scales.preconditioner],
            [vector],
            |k, [v, weight]| k.store(v * weight.sqrt()),
        );
        let cg = witness.newton.system.iterative(problem)?;
        cg.prepare(
            problem,
            Effort::exact(0.0, ALLOWED + PRODUCTS * problem.iteration_cost(), 1e-8),
        )?;
        if cg.solve(problem, problem.point.free, vector, 1e-10, vector)?
            && probe(problem, cg.search, bar)?
        {
            return Ok(true);
        }
    }
    // Where the gradient and the curvature both vanish, as for x^3 or x*y*z at zero, only values tell.
    for seed in 2..2 + FLAT_PROBES {
        scatter(problem, seed, vector);
        let (s, x) = (&problem.scales, problem.point.x);
        let inputs = operands![
            vector,
            s.gradient,
            s.curvature,
            s.typical,
            x,
            problem.lower,
            problem.upper
        ];
        let [count] = problem.device.reduce(
            inputs,
            [vector],
            |k, [v, terms, curvature, typical, x, lower, upper]| {
                let is_flat = (terms + curvature).le(0.0);
                // A product only moves if all its factors leave their bounds.
                let v = x.le(lower).select(v.abs(), x.ge(upper).select(-v.abs(), v));
                k.store(is_flat * v * typical);
                k.sum(is_flat);
            },
        )?;
        if count == 0.0 {
            break;
        } else if probe(problem, vector, bar)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Fills a vector with seeded noise.
fn scatter(problem: &mut Problem<'_, '_>, seed: u64, vector: View) {
    problem.device.backend.write(
        vector,
        &noise(seed).take(vector.len()).collect::<Vec<f64>>(),
    );
}

/// Looks both ways along a direction, near and far, for a merit below `bar`.
fn probe(problem: &mut Problem<'_, '_>, direction: View, bar: f64) -> Result<bool> {
    let (x, s) = (problem.point.x, &problem.scales);
    let [size] =
        problem
            .device
            .reduce(operands![direction, x, s.floor], [], |k, [d, x, floor]| {
                k.max(d.abs() / x.abs().max(floor / super::sizes::FLOOR))
            })?;
    let level = 2.0 * problem.point.value - bar;
    let value_at = |problem: &mut Problem<'_, '_>, length: f64| {
        let inputs = operands![x, length / size, direction, problem.lower, problem.upper];
        problem.device.map(
            inputs,
            [problem.merit.x],
            |k, [x, length, d, lower, upper]| {
                k.store((x + length * d).clamp(lower, upper));
            },
        );
        problem.evaluate().map(|value| {
            if value.is_finite() {
                value
            } else {
                f64::INFINITY
            }
        })
    };
    // Beyond a rise, a lower merit may only show that the penalties are weak far from the point.
    let has_constraints = problem
        .merit
        .formulation
        .terms
        .iter()
        .any(|term| term.constraint.is_some());
    let found = problem.explore(|problem| {
        for side in [1.0, -1.0] {
            // The longest length at which the merit is level, and the first at which it is higher.
            let (mut near, mut far) = (0.0, None);
            for length in LENGTHS.map(|length| side * length) {
                match value_at(problem, length)? {
                    value if value < bar && (far.is_none() || !has_constraints) => {
                        return Ok(Some(()));
                    }
                    value if value <= level && far.is_none() => near = length,
                    _ => far = far.or(Some(length)),
                }
            }
            let Some(mut far) = far.filter(|_| near.abs() >= PLATEAU) else {
                continue;
            };
            for _ in 0..BISECTIONS {
                let middle = 0.5 * (near + far);
                match value_at(problem, middle)? {
                    value if value < bar => return Ok(Some(())),
                    value if value <= level => near = middle,
                    _ => far = middle,
                }
            }
        }
        Ok(None)
    })?;
    Ok(found.is_some())
}
