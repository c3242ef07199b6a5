//! The second half of the optimality test.
//!
//! A small gradient does not make a point optimal: in a long flat valley the optimum can be far
//! away, and at a saddle there is none nearby. So a Newton step estimates the way that is left,
//! and a problem that is not known to be convex is searched for negative curvature.

use geno_kernels::View;

use crate::Method;
use crate::device::operands;
use crate::error::Result;
use crate::linalg::Effort;
use crate::methods::minimize::line_search::{Rule, search};
use crate::methods::minimize::{DIVERGENCE_LIMIT, Minimizer};
use crate::model::Problem;
use crate::noise::noise;

/// The work that the test may always take.
const ALLOWED: f64 = 2e6;
/// Steps that do not get shorter, this many times over, only wander in a set of optima.
const WANDERING: usize = 3;
/// A relative step that is only rounding.
const ROUNDING: f64 = 1e-13;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Finding {
    Optimal,
    /// The point was not optimal, and has been moved.
    Moved,
    /// The point is not optimal, and no step helps.
    Stuck,
}

/// Remembers the earlier attempts within one solve.
pub(super) struct SecondOrder {
    shortest: f64,
    wandering: usize,
}

impl SecondOrder {
    pub fn new() -> Self {
        Self {
            shortest: f64::INFINITY,
            wandering: 0,
        }
    }

    /// Tests a point that has just been measured, and whose merit may be `allowance` too high.
    pub fn test(
        &mut self,
        problem: &mut Problem<'_, '_>,
        minimizer: &mut Minimizer,
        objective: f64,
        allowance: f64,
    ) -> Result<Finding> {
        let budget = ALLOWED + 0.3 * minimizer.work;
        let direct = if minimizer.method == Method::Newton {
            Effort::for_step(problem).direct
        } else {
            budget
        };
        let effort = Effort {
            direct,
            iterative: 3.0 * budget,
            accuracy: 0.1,
            least: ALLOWED,
            negligible: 0.2 * allowance,
            may_reuse: false,
            may_damp: false,
            gauss_newton: false,
        };
        let newton = minimizer.newton(problem)?;
        let (prediction, direction) = (newton.estimate(problem, effort)?, newton.step.direction);
        if problem.monitor.is_out_of_time() {
            return Ok(Finding::Stuck);
        }
        let (s, length) = (
            &problem.scales,
            if newton.step.system.is_direct() {
                1.0
            } else {
                10.0
            } * problem.tolerance,
        );
        let (point, swing) = (problem.point, 2.0 * prediction.decrease.max(0.0));
        let inputs = operands![
            direction,
            point.x,
            s.floor,
            s.curvature,
            s.secant,
            s.preconditioner,
            point.gradient,
            point.free,
            point.lower,
            point.upper,
            swing
        ];
        let [step, size, pull] = problem.device.reduce(inputs, [], |k, inputs| {
            let [
                d,
                x,
                floor,
                curvature,
                secant,
                preconditioner,
                gradient,
                free,
                lower,
                upper,
                swing,
            ] = inputs;
            let unit = (curvature + secant).sqrt();
            k.max(unit * d.abs());
            k.max(unit * (x.abs() + floor));
            // The step can change an entry of the gradient by this much (Cauchy and Schwarz).
            let excess = (swing * preconditioner).sqrt() - gradient.abs();
            k.max(((1.0 - free) * lower.lt(upper)).select(excess / unit, 0.0));
        })?;
        // The step leaves out the entries that bounds hold. If it may release one, that could go far.
        let is_held = pull * size <= allowance || step <= ROUNDING * size;
        let step = if step <= 0.0 { 0.0 } else { step / size };
        self.wandering = if step < 0.9 * self.shortest {
            0
        } else {
            self.wandering + 1
        };
        self.shortest = self.shortest.min(step);

        let is_level = prediction.decrease <= effort.negligible;
        if !is_level {
            *self = Self::new();
        }
        // Beside large terms that cancel, an objective passes for zero though it heads elsewhere.
        let objective = objective.abs();
        let is_unfinished = newton.step.system.is_direct()
            && prediction.decrease > problem.tolerance * objective
            && prediction.decrease < 0.3 * objective;
        let is_near = (step <= length && is_held && !is_unfinished)
            || problem.point.error <= 1e-15
            || self.wandering >= WANDERING;
        if prediction.is_damped && problem.point.relative_size > DIVERGENCE_LIMIT {
            // So far out, rounding hides a slope along a flat direction.
            return Ok(Finding::Stuck);
        } else if is_level && prediction.is_damped && problem.point.error > 0.0 {
            // The model is flat along the step, so only a search can tell how far it falls.
            let bar = problem.point.value - allowance;
            match search(problem, direction, Rule::Extend(0.5))? {
                Some(step) if step.value < bar => {
                    return problem.advance(step.value).map(|()| Finding::Moved);
                }
                _ => problem.restore()?,
            }
        } else if !(is_level && is_near) {
            if problem.monitor.stop().is_some() {
                return Ok(Finding::Stuck);
            } else if let Some(step) = search(problem, direction, Rule::Extend(0.3))? {
                problem.advance(step.value)?;
                return Ok(Finding::Moved);
            } else if !is_level {
                return Ok(Finding::Stuck);
            }
        }
        if problem.has_logarithm() {
            // Near a barrier the curvature is so large that a Newton step sees little of the way.
            let before = problem.point.value;
            // That curvature also inflates the allowance.
            let margin = allowance.min(problem.tolerance * (1.0 + before.abs()));
            if !problem.seek_multiple(margin)? {
                return Ok(Finding::Stuck);
            } else if problem.point.value < before {
                return Ok(Finding::Moved);
            }
        }
        if problem.is_convex {
            return Ok(Finding::Optimal);
        }
        let has_escaped = (!prediction.is_semidefinite
            && follow_negative_curvature(problem, minimizer, allowance)?)
            || probe_flat_entries(problem, direction, allowance)?;
        Ok(if has_escaped {
            Finding::Moved
        } else {
            Finding::Optimal
        })
    }
}

/// Fills a vector with seeded noise.
fn scatter(problem: &mut Problem<'_, '_>, seed: u64, vector: View) {
    problem.device.backend.write(
        vector,
        &noise(seed).take(vector.len()).collect::<Vec<f64>>(),
    );
}

/// Conjugate gradients from a random right-hand side meet negative curvature if there is much.
fn follow_negative_curvature(
    problem: &mut Problem<'_, '_>,
    minimizer: &mut Minimizer,
    allowance: f64,
) -> Result<bool> {
    let budget = ALLOWED + 0.1 * minimizer.work;
    let newton = minimizer.newton(problem)?;
    let vector = newton.step.direction;
    scatter(problem, 1, vector);
    problem.device.map(
        operands![vector, problem.scales.preconditioner],
        [vector],
        |k, [v, preconditioner]| k.store(v * preconditioner.sqrt()),
    );
    let cg = newton.step.system.iterative(problem)?;
    cg.prepare(
        problem,
        Effort {
            direct: 0.0,
            iterative: budget,
            accuracy: 1e-8,
            least: 0.0,
            negligible: 0.0,
            may_reuse: false,
            may_damp: false,
            gauss_newton: false,
        },
    )?;
    Ok(
        cg.solve(problem, problem.point.free, vector, 1e-10, vector)?
            && probe(problem, cg.search, allowance)?,
    )
}

/// Where the gradient and the curvature both vanish, as for `x^3` or `x*y*z` at zero, only the
/// values tell.
fn probe_flat_entries(problem: &mut Problem<'_, '_>, vector: View, allowance: f64) -> Result<bool> {
    for seed in 2..6 {
        scatter(problem, seed, vector);
        let inputs = operands![
            vector,
            problem.merit.gradient_size,
            problem.scales.curvature,
            problem.scales.typical,
            problem.point.x,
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
        } else if probe(problem, vector, allowance)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Looks both ways along a direction, near and far, for a clearly lower merit.
fn probe(problem: &mut Problem<'_, '_>, direction: View, allowance: f64) -> Result<bool> {
    let x = problem.point.x;
    let inputs = operands![direction, x, problem.scales.typical];
    let [size] = problem.device.reduce(inputs, [], |k, [d, x, typical]| {
        k.max(d.abs() / x.abs().max(typical))
    })?;
    let bar = problem.point.value - allowance - 10.0 * problem.noise();
    for length in [0.5, 0.1, 0.01, 1e-3, 20.0, 1e3, 1e-4, 1e-5, 1e-6]
        .into_iter()
        .flat_map(|length| [length, -length])
    {
        let inputs = operands![x, length / size, direction, problem.lower, problem.upper];
        problem.device.map(
            inputs,
            [problem.merit.x],
            |k, [x, length, d, lower, upper]| {
                k.store((x + length * d).clamp(lower, upper));
            },
        );
        let value = problem.evaluate()?;
        if value < bar && value.is_finite() {
            problem.accept(value)?;
            return Ok(true);
        }
    }
    problem.restore().map(|()| false)
}
