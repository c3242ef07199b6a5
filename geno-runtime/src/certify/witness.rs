//! A Newton step from the point under test, to a second point at which the bound is taken.
//!
//! The Lagrangian's tangent at any point bounds the optimum from below, and does so best where its
//! gradient vanishes. The step also finds the multipliers that fit the point by least squares, and
//! it sees along a flat valley, where a small gradient proves little.

use geno_kernels::{Operand, Value};

use super::allowance::ROUNDING;
use super::first_order::Excuse;
use crate::device::operands;
use crate::error::Result;
use crate::linalg::{Effort, LEAST_DAMPING, NewtonStep, Rule, Step, search};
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
/// Conjugate gradients reduce the residual by what the bound needs, but within these limits.
const ACCURACY: [f64; 2] = [1e-6, 0.1];
/// The same for a step in the loose entries, which no confirmed curvature backs. At 1e-6 it misses the
/// valley between two columns that agree to five digits.
const LOOSE_ACCURACY: f64 = 1e-10;

/// The condition number that the Hessian, scaled to a unit diagonal, is taken to have at least. An
/// entry's curvature is its diagonal entry over that, which holds however the other entries move.
pub(super) const CONDITION: f64 = 1e6;
/// The safety factor on a larger condition number that a factorization has measured.
const MARGIN: f64 = 100.0;
/// Toward the asymptote of an exponential, a Newton step leaves over a third of the gradient, and
/// moves the exponent by 1, which is at least 1/750 of it.
const ASYMPTOTIC_REST: f64 = 0.05;
const ASYMPTOTIC_STEP: f64 = 1e-3;
/// An entry is escaping if its slope is this share of its terms, and its own Newton step this share of its
/// size. Both are 1 under a logarithm, and the second is 1/2 under a reciprocal.
const ESCAPING: f64 = 0.75;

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

    /// Whether a factorization goes first.
    pub fn is_cheap(&self, problem: &Problem<'_, '_>) -> bool {
        self.direct_cost <= budget(problem, CHEAP)
    }

    /// The strength of the penalties that suits the way in which the step will be found.
    pub fn strength(&self, problem: &Problem<'_, '_>, allowance: f64) -> f64 {
        let strength = if self.is_cheap(problem) {
            DIRECT_STRENGTH
        } else {
            ITERATIVE_STRENGTH
        };
        // A penalty multiplies the rounding in the gradient.
        strength
            .min(allowance / (ROUNDING * problem.scales.first_order))
            .max(1.0)
    }

    /// Finds the step. `needed` is the share of the gradient that may be left, or None for a step in the
    /// loose entries.
    pub fn solve(
        &mut self,
        problem: &mut Problem<'_, '_>,
        needed: Option<f64>,
        allowance: f64,
    ) -> Result<()> {
        let (cheap, dearest) = (budget(problem, CHEAP), budget(problem, DEAREST));
        let accuracy = match needed {
            Some(needed) if needed > ACCURACY[0] => needed.min(ACCURACY[1]),
            Some(_) => ACCURACY[0],
            None => LOOSE_ACCURACY,
        };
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

    /// Searches along the step, and leaves the last evaluation at the best point found.
    pub fn search(&self, problem: &mut Problem<'_, '_>) -> Result<Step> {
        let rule = if problem.merit.formulation.is_piecewise {
            Rule::Exact
        } else {
            Rule::Extend(0.3)
        };
        let none = Step {
            length: 0.0,
            value: problem.point.value,
            change: 0.0,
        };
        Ok(search(problem, self.newton.direction, rule)?.unwrap_or(none))
    }

    /// What may excuse the gradient that the step has left, at the last evaluation. An entry has no
    /// curvature if the step did not move it freely, since nothing then shows how it is coupled.
    pub fn excuse(&mut self, problem: &mut Problem<'_, '_>) -> Result<Excuse> {
        let [curvature, gradient, descent] = problem.device.vectors(problem.len())?;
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
        let [by_diagonal] =
            problem
                .device
                .reduce(inputs, [curvature, gradient, descent], |k, inputs| {
                    let [x, lower, upper, face, smooth, kink, orthant, curvature] = inputs;
                    let counts = face * lower.lt(x) * x.lt(upper) * curvature.gt(0.0);
                    let gradient = counts.select(smooth + orthant * kink, 0.0);
                    let descent = counts.select(-gradient / curvature, 0.0);
                    k.store(counts * curvature);
                    k.store(gradient);
                    k.store(descent);
                    k.sum(-gradient * descent);
                })?;
        if self.newton.system.is_direct() {
            self.newton.solve_again(problem, gradient, descent)?;
        }
        let inputs = operands![gradient, descent, problem.scales.preconditioner];
        let [slope, norm] = problem
            .device
            .reduce(inputs, [], |k, [gradient, d, weight]| {
                k.sum(gradient * d);
                k.sum(d * d * weight);
            })?;
        problem.device.scale(
            curvature,
            1.0 / CONDITION.max(-MARGIN * slope / by_diagonal),
        );
        Ok(Excuse {
            curvature,
            descent,
            slope,
            is_flat: self.newton.damping * norm > -0.5 * slope,
        })
    }

    /// Whether the step to the last evaluation looks like one toward an asymptote. A search then
    /// extends it, or it moves some entry by a fair share and yet leaves much of its gradient.
    pub fn may_be_asymptotic(&self, problem: &mut Problem<'_, '_>, step: &Step) -> Result<bool> {
        let (merit, point) = (&*problem.merit, problem.point);
        let inputs = operands![
            merit.x,
            point.x,
            merit.gradient,
            point.gradient,
            problem.kink(),
            point.lower,
            point.upper
        ];
        let [count] = problem.device.reduce(
            inputs,
            [],
            |k, [end, x, after, before, kink, lower, upper]| {
                let is_moved = (end - x).abs().gt(ASYMPTOTIC_STEP * x.abs())
                    * may_run_off(x, kink, [lower, upper]);
                k.sum(is_moved * (after / before).gt(ASYMPTOTIC_REST));
            },
        )?;
        Ok(step.length > 1.0 || (count > 0.0 && self.newton.system.is_direct()))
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
        let inputs = operands![
            problem.point.x,
            s.preconditioner,
            problem.kink(),
            problem.lower,
            problem.upper
        ];
        problem
            .device
            .map(inputs, [right], |k, [x, weight, kink, lower, upper]| {
                k.store(-x * weight * may_run_off(x, kink, [lower, upper]))
            });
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

/// The point's entries that may run off and are flat each by itself, if there are any. So far along an
/// asymptote, no derivative shows the way.
pub(super) fn vanished_entries(
    problem: &mut Problem<'_, '_>,
    allowance: f64,
) -> Result<Option<Vec<f64>>> {
    let ([direction], s) = (problem.device.vectors(problem.len())?, problem.scales);
    let inputs = operands![
        problem.point.x,
        s.curvature,
        s.typical,
        allowance,
        problem.kink(),
        problem.lower,
        problem.upper
    ];
    let [size] = problem.device.reduce(
        inputs,
        [direction],
        |k, [x, curvature, typical, least, kink, lower, upper]| {
            let entry = x
                * (0.5 * curvature * typical * typical).le(least)
                * may_run_off(x, kink, [lower, upper]);
            k.store(entry);
            k.sum(entry.abs());
        },
    )?;
    (size > 0.0)
        .then(|| problem.device.download(direction))
        .transpose()
}

/// The direction of the entries that nothing holds back, at the last evaluation, if there are any. A logarithm
/// or a tiny cost falls so slowly that the allowance covers any step, though the fall has no end.
pub(super) fn escaping_entries(
    problem: &mut Problem<'_, '_>,
    curvature: Operand,
) -> Result<Option<Vec<f64>>> {
    let (mark, merit) = (problem.device.mark(), &*problem.merit);
    let [direction] = problem.device.vectors(problem.len())?;
    let inputs = operands![
        merit.x,
        merit.gradient,
        merit.gradient_size,
        curvature,
        problem.kink(),
        problem.lower,
        problem.upper
    ];
    let [size] = problem.device.reduce(
        inputs,
        [direction],
        |k, [x, slope, terms, curvature, kink, lower, upper]| {
            let way = curvature.select(x, slope.lt(0.0) - slope.gt(0.0));
            let outward = way.gt(0.0).select(-slope, slope);
            let entry = way
                * outward.gt(ESCAPING * terms.max(curvature * x.abs()))
                * may_run_off(way, kink, [lower, upper]);
            k.store(entry);
            k.sum(entry.abs());
        },
    )?;
    let found = (size > 0.0).then(|| problem.device.download(direction));
    problem.device.release_since(mark);
    found.transpose()
}

/// 1 for an entry that neither a bound nor an absolute value keeps from growing.
fn may_run_off<'k>(x: Value<'k>, kink: Value<'k>, [lower, upper]: [Value<'k>; 2]) -> Value<'k> {
    x.gt(0.0).select(upper, -lower).ge(f64::MAX) * kink.le(0.0)
}

/// Whether the evaluations of an easy step are within the work that it may always take.
pub(super) fn is_negligible(problem: &Problem<'_, '_>) -> bool {
    CHEAP * problem.iteration_cost() <= ALLOWED
}

fn budget(problem: &Problem<'_, '_>, evaluations: f64) -> f64 {
    ALLOWED + evaluations * problem.iteration_cost()
}

/// The way from the point to the last evaluation, relative to the point, in units that the curvature
/// makes comparable.
pub(super) fn step_length(problem: &mut Problem<'_, '_>) -> Result<f64> {
    let s = &problem.scales;
    let inputs = operands![
        problem.merit.x,
        problem.point.x,
        s.typical,
        s.curvature,
        s.secant
    ];
    let [step, size] =
        problem
            .device
            .reduce(inputs, [], |k, [end, x, typical, curvature, secant]| {
                let unit = (curvature + secant).sqrt();
                k.max(unit * (end - x).abs());
                k.max(unit * typical);
            })?;
    Ok((step / size).max(0.0))
}
