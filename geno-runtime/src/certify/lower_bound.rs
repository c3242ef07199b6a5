//! How far a value can lie above the least of the Lagrangian. Optimality and infeasibility both
//! come down to that.

use super::confinement::Confined;
use super::first_order::{Bound, Region};
use super::multipliers::Multipliers;
use super::saddle;
use super::sizes::Totals;
use super::witness::{CONDITION, Witness, step_length, vanished_entries};
use crate::error::Result;
use crate::linalg::Step;
use crate::model::{Correction, Problem, Quantity};

/// Conjugate gradients leave a larger error in the variables than their step shows, so a method is
/// not asked to follow one that is shorter than this multiple of the tolerance.
const ITERATIVE_SLACK: f64 = 10.0;
/// A step in the loose entries drifts where they are redundant, as the intercepts of all classes are. So it is
/// not followed if it gains less than this share of the allowance. That halves the work of a multinomial fit.
const DRIFT: f64 = 1e-4;

/// A bound on the error, with what it rests on.
pub(super) struct Estimate {
    pub error: f64,
    pub stationarity: f64,
    pub multipliers: Multipliers,
}

impl Estimate {
    /// No bound at all, at the point.
    pub fn unknown(problem: &mut Problem<'_, '_>, bound_threshold: Option<f64>) -> Result<Self> {
        Ok(Self {
            error: f64::INFINITY,
            stationarity: problem.point.error,
            multipliers: Multipliers::of(problem, bound_threshold)?,
        })
    }
}

/// What is to be shown: that `value` is within `allowance` of the least.
pub(super) struct Claim {
    pub value: f64,
    pub allowance: f64,
    pub region: Region,
    /// Whether the function that is minimised is the merit function, and not the Lagrangian.
    pub is_merit: bool,
    /// Whether the curvature is the same everywhere, and so needs no confirming.
    pub is_quadratic: bool,
    pub can_level_off: bool,
    /// See [`Multipliers::of`].
    pub bound_threshold: Option<f64>,
    /// The bound for the entries that the point holds, if it holds any; see [`Confined::hold`].
    pub confined: Option<Confined>,
}

pub(super) struct Finding {
    pub estimate: Estimate,
    /// What the step has gained.
    pub gain: f64,
    pub correction: Option<Correction>,
    pub flat_directions: Vec<Vec<f64>>,
}

impl Claim {
    /// Tests the claim at the witness. `at_point` is the bound at the point itself, which stands
    /// unless the step contradicts it. The penalties must be set.
    pub fn test(
        &self,
        problem: &mut Problem<'_, '_>,
        witness: &mut Witness,
        at_point: Estimate,
    ) -> Result<Finding> {
        let (allowance, first) = (self.allowance, problem.point);
        let mark = problem.device.mark();
        let [hoped] = problem.device.vectors(problem.len())?;
        problem
            .device
            .add_scaled(hoped, 1.0 / CONDITION, problem.scales.curvature);
        let needed = match self.confined {
            Some(_) => None,
            None => Some(0.3 * allowance / self.region.bound(problem, hoped.into())?.fall),
        };
        problem.device.release_since(mark);
        witness.solve(problem, needed, allowance)?;
        let mut flat_directions = Vec::new();
        if self.can_level_off {
            flat_directions.extend(vanished_entries(problem, allowance)?);
            flat_directions.extend(witness.flat_direction(problem, allowance)?);
        }
        let step @ Step { value, change, .. } = witness.search(problem)?;
        let length = step_length(problem)?;
        let is_asymptotic = self.can_level_off && witness.may_be_asymptotic(problem, &step)?;

        // With M the merit function and x̂ the witness, L(x̂, ŷ) = M(x) + change + proximal. Without
        // terms, M is the objective.
        let offset = if problem.merit.inputs.is_empty() {
            0.0
        } else {
            self.value - first.value
        };
        let proximal = match self.is_merit || problem.merit.inputs.is_empty() {
            true => 0.0,
            false => Totals::of(problem)?.proximal,
        };
        let gap = (offset - change - proximal).abs();
        let bound = self.bound_within(problem, witness, allowance - gap)?;
        problem.compute(Quantity::Terms)?;
        let at_witness = Estimate {
            error: gap + bound.fall,
            stationarity: bound.stationarity,
            multipliers: Multipliers::of(problem, self.bound_threshold)?,
        };
        let mut multipliers =
            (bound.fall <= allowance).then(|| at_witness.multipliers.terms.clone());
        let is_contradicted = offset.min(0.0) - change > allowance;
        let mut estimate = match at_point.error < at_witness.error && !is_contradicted {
            true => at_point,
            false => at_witness,
        };

        let slack = if witness.newton.system.is_direct() {
            1.0
        } else {
            ITERATIVE_SLACK
        };
        let is_drift = self.confined.is_some() && -change <= DRIFT * allowance;
        let is_long = (length > slack * problem.tolerance && !is_drift) || is_asymptotic;
        let holds = estimate.error <= allowance;
        let origin = (is_long || !holds || !problem.is_convex)
            .then(|| problem.device.download(first.x))
            .transpose()?;
        if holds && !problem.is_convex {
            problem.accept(value)?;
            if saddle::finds_descent(problem, witness, allowance)? {
                (estimate.error, multipliers) = (f64::INFINITY, None);
            }
        }
        let is_needed = is_long || estimate.error > allowance || estimate.error.is_nan();
        let correction = match origin.filter(|_| is_needed) {
            Some(origin) => {
                let mut step = problem.device.download(problem.merit.x)?;
                step.iter_mut().zip(origin).for_each(|(end, x)| *end -= x);
                Some(Correction {
                    step,
                    length,
                    multipliers,
                })
            }
            None => None,
        };
        Ok(Finding {
            estimate,
            gain: -change,
            correction,
            flat_directions,
        })
    }

    /// The bound at the last evaluation. Curvature is only called on if the gradient alone does not
    /// keep the fall under `limit`.
    fn bound_within(
        &self,
        problem: &mut Problem<'_, '_>,
        witness: &mut Witness,
        limit: f64,
    ) -> Result<Bound> {
        if let Some(confined) = self.confined {
            return confined.bound_after_step(problem);
        }
        let plain = self.region.bound(problem, 0.0.into())?;
        if plain.fall <= limit {
            return Ok(plain);
        }
        let excuse = witness.excuse(problem)?;
        if self.region.bound(problem, excuse.curvature.into())?.fall > limit {
            return Ok(plain);
        }
        let mark = problem.device.mark();
        let bound = (self.region).confirmed_bound(problem, &excuse, limit, self.is_quadratic);
        problem.device.release_since(mark);
        bound
    }
}
