//! A Newton step from the point under test, to a second point at which the bound is taken.
//!
//! The Lagrangian's tangent at any point bounds the optimum from below, and does so best where its
//! gradient vanishes. The step also finds the multipliers that fit the point by least squares, and
//! it sees along a flat valley, where a small gradient proves little.

use geno_kernels::View;

use crate::device::operands;
use crate::error::Result;
use crate::linalg::{Effort, LEAST_DAMPING, NewtonStep, Rule, search};
use crate::model::Problem;

/// The work, in the nanoseconds of [`crate::cost`], that the step may always take.
pub(super) const ALLOWED: f64 = 2e6;
/// A factorization is used at once if it costs at most this many evaluations besides. Otherwise
/// conjugate gradients go first, for as long as it would take.
const CHEAP: f64 = 30.0;
/// The most evaluations that either may cost.
const DEAREST: f64 = 2000.0;
/// The penalties, as multiples of the objective's curvature. With large ones the step keeps to the
/// constraints, but conjugate gradients need small ones.
const DIRECT_STRENGTH: f64 = 1e4;
const ITERATIVE_STRENGTH: f64 = 1e2;
/// A penalty multiplies the rounding in the gradient, so it is at most this over the tolerance.
const STRENGTH_BY_TOLERANCE: f64 = 1e12;
/// Conjugate gradients reduce the residual by what the bound needs, but within these limits.
const ACCURACY: [f64; 2] = [1e-6, 0.1];

/// Curvature counts at most at the inverse of this share of the Hessian's diagonal. That is safe
/// unless the Hessian, scaled to a unit diagonal, has a smaller eigenvalue.
pub(super) const CONDITION: f64 = 1e6;
/// Where a factorization measures the condition, it counts as this many times that.
const MARGIN: f64 = 100.0;

pub(super) struct Witness {
    pub newton: NewtonStep,
    /// What a factorization costs.
    direct_cost: f64,
    /// Whether a factorization has shown that no curvature is negative.
    pub is_semidefinite: bool,
}

impl Witness {
    pub fn new(problem: &mut Problem<'_, '_>) -> Result<Self> {
        let mut newton = NewtonStep::new(problem, LEAST_DAMPING)?;
        let direct_cost = newton.system.direct_cost(problem, budget(problem, CHEAP))?;
        Ok(Self {
            newton,
            direct_cost,
            is_semidefinite: false,
        })
    }

    /// The strength of the penalties that suits the way in which the step will be found.
    pub fn strength(&self, problem: &Problem<'_, '_>) -> f64 {
        let is_direct = self.direct_cost <= budget(problem, CHEAP);
        let strength = if is_direct {
            DIRECT_STRENGTH
        } else {
            ITERATIVE_STRENGTH
        };
        strength
            .min(STRENGTH_BY_TOLERANCE * problem.tolerance)
            .max(1.0)
    }

    /// Finds the step. `needed` is the share of the gradient that may be left.
    pub fn solve(
        &mut self,
        problem: &mut Problem<'_, '_>,
        needed: f64,
        allowance: f64,
    ) -> Result<()> {
        let (cheap, dearest) = (budget(problem, CHEAP), budget(problem, DEAREST));
        let accuracy = needed.max(ACCURACY[0]).min(ACCURACY[1]);
        let effort = Effort {
            least: ALLOWED,
            negligible: 0.1 * allowance,
            ..Effort::exact(cheap, self.direct_cost.min(dearest), accuracy)
        };
        let mut prediction = self.newton.solve_undamped(problem, effort)?;
        let system = &mut self.newton.system;
        if !system.is_direct()
            && system.iterative(problem)?.is_unfinished
            && system.direct_cost(problem, dearest)? <= dearest
        {
            prediction = self.newton.solve_undamped(
                problem,
                Effort {
                    direct: dearest,
                    ..effort
                },
            )?;
        }
        self.is_semidefinite = prediction.is_semidefinite;
        Ok(())
    }

    /// Searches along the step, and leaves the last evaluation at the best point found. Returns the
    /// merit function's value there, and its change.
    pub fn search(&self, problem: &mut Problem<'_, '_>) -> Result<[f64; 2]> {
        let rule = if problem.merit.formulation.is_piecewise {
            Rule::Exact
        } else {
            Rule::Extend(0.3)
        };
        let step = search(problem, self.newton.direction, rule)?;
        Ok(step.map_or([problem.point.value, 0.0], |step| [step.value, step.change]))
    }

    /// The curvature that may excuse what the step has left of the gradient, at the last evaluation.
    /// An entry has none if the step did not move it freely, since nothing then shows how it is
    /// coupled to the others.
    pub fn safe_curvature(&mut self, problem: &mut Problem<'_, '_>) -> Result<View> {
        let [safe, gradient, step] = problem.device.vectors(problem.len())?;
        let (merit, point) = (&*problem.merit, problem.point);
        let inputs = operands![
            merit.x,
            point.lower,
            point.upper,
            self.newton.face,
            merit.gradient,
            problem.kink(),
            merit.orthant,
            problem.scales.curvature
        ];
        let [by_diagonal] = problem
            .device
            .reduce(inputs, [safe, gradient], |k, inputs| {
                let [x, lower, upper, face, smooth, kink, orthant, curvature] = inputs;
                let counts = face * lower.lt(x) * x.lt(upper) * curvature.gt(0.0);
                let gradient = counts.select(smooth + orthant * kink, 0.0);
                k.store(counts * curvature);
                k.store(gradient);
                k.sum(counts.select(gradient * gradient / curvature, 0.0));
            })?;
        let mut condition = CONDITION;
        if self.newton.system.is_direct() {
            self.newton.solve_again(problem, gradient, step)?;
            condition = condition.max(-MARGIN * problem.device.dot(gradient, step)? / by_diagonal);
        }
        problem.device.scale(safe, 1.0 / condition);
        Ok(safe)
    }

    /// The direction of least curvature near the point's own, by one step of inverse iteration, if
    /// moving along it by the point's size changes the quadratic model by less than `allowance`.
    pub fn flat_direction(
        &mut self,
        problem: &mut Problem<'_, '_>,
        allowance: f64,
    ) -> Result<Option<Vec<f64>>> {
        if !self.newton.system.is_direct() {
            return Ok(None);
        }
        let ([right, direction], s) = (problem.device.vectors(problem.len())?, problem.scales);
        problem.device.map(
            operands![problem.point.x, s.preconditioner],
            [right],
            |k, [x, weight]| k.store(-x * weight),
        );
        self.newton.solve_again(problem, right, direction)?;
        let inputs = operands![direction, right, s.preconditioner, s.typical];
        let [curvature, norm, length] =
            problem
                .device
                .reduce(inputs, [], |k, [d, right, weight, typical]| {
                    k.sum(-d * right);
                    k.sum(d * d * weight);
                    k.max(d.abs() / typical);
                })?;
        let rise = (curvature - 2.0 * self.newton.damping * norm) / length / length;
        let is_flat = length > 0.0 && 0.5 * rise <= allowance;
        is_flat
            .then(|| problem.device.download(direction))
            .transpose()
    }
}

fn budget(problem: &Problem<'_, '_>, evaluations: f64) -> f64 {
    ALLOWED + evaluations * problem.iteration_cost()
}

/// The way from the point to the last evaluation, relative to the point, in units that the curvature
/// makes comparable; and the same in the variables' own units.
pub(super) fn step_lengths(problem: &mut Problem<'_, '_>) -> Result<[f64; 2]> {
    let s = &problem.scales;
    let inputs = operands![
        problem.merit.x,
        problem.point.x,
        s.typical,
        s.curvature,
        s.secant
    ];
    let [step, size, plain_step, plain_size] =
        problem
            .device
            .reduce(inputs, [], |k, [end, x, typical, curvature, secant]| {
                let unit = (curvature + secant).sqrt();
                k.max(unit * (end - x).abs());
                k.max(unit * typical);
                k.max((end - x).abs());
                k.max(typical);
            })?;
    Ok([step / size, plain_step / plain_size].map(|length| length.max(0.0)))
}
