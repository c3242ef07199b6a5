//! The penalties of the augmented Lagrangian, and the update of its multipliers.

use geno_ir::Degree;

use crate::device::operands;
use crate::error::Result;
use crate::methods::convergence::Residuals;
use crate::methods::scaling::{change_inputs, rescale};
use crate::model::Problem;

/// The most that a penalty grows.
const LARGEST_GROWTH: f64 = 1e12;

/// How many times as large an equality's penalty is where nothing is in a Newton step's way. Without
/// it, logistic, Huber and fair regressions under equalities take 1.3 to 1.9 times the evaluations.
const OPEN_PLANE: f64 = 1e3;
/// A penalty that is this many times what the present curvature asks for is sized anew.
const EXCESSIVE: f64 = 1e3;
/// The multiple of the objective's gradient that the penalties' may be under a linear objective.
const BALANCE: f64 = 2.0;
/// A violation that stays above this share of the last has not fallen.
const STUCK: f64 = 0.9;

/// How a minimiser's penalties start and grow.
struct Schedule {
    /// The first penalty, as a multiple of the objective's curvature.
    strength: f64,
    /// A penalty grows by `growth` unless its residual has fallen to `expected` of the last.
    expected: f64,
    growth: f64,
}

/// Newton steps do not mind large penalties, while L-BFGS-B slows down under them. On the gentle
/// schedule, Newton steps take 4 times the evaluations for basis pursuit.
const FAST: Schedule = Schedule {
    strength: 10.0,
    expected: 0.05,
    growth: 10.0,
};
const GENTLE: Schedule = Schedule {
    strength: 3.0,
    expected: 0.4,
    growth: 3.0,
};

fn schedule(is_newton: bool) -> Schedule {
    if is_newton { FAST } else { GENTLE }
}

/// How one term has fared.
#[derive(Clone, Copy)]
struct History {
    growth: f64,
    residual: f64,
    infeasibility: f64,
}

pub(super) struct Penalties {
    terms: Vec<History>,
    /// The updates in a row that have not lowered the violation.
    pub stuck: usize,
}

impl Penalties {
    /// Sets the first penalties, at a point that has been calibrated.
    pub fn new(problem: &mut Problem<'_, '_>, is_newton: bool) -> Result<Self> {
        let history = History {
            growth: 1.0,
            residual: f64::INFINITY,
            infeasibility: f64::INFINITY,
        };
        let mut penalties = Self {
            terms: vec![history; problem.merit.inputs.len()],
            stuck: 0,
        };
        if penalties.terms.is_empty() {
            return Ok(penalties);
        }
        let (formulation, graph) = (problem.merit.formulation, problem.evaluator.source);
        let strength = schedule(is_newton).strength;
        // With no bound or kink in its way, a Newton step follows a plane however large the penalty is.
        let is_open =
            is_newton && problem.is_convex && is_smooth(problem) && !problem.has_bounds()?;
        change_inputs(problem, |problem| {
            problem.set_constraint_penalties(strength)?;
            problem.set_kink_penalties(strength, problem.scales.typical, 0.0)?;
            for (position, term) in formulation.terms.iter().enumerate() {
                let is_plane = term.constraint.is_some_and(|[value, lower, upper]| {
                    lower == upper && graph.degree(value) <= Degree::Affine
                });
                if is_plane && is_open {
                    // The penalty multiplies the rounding in the gradient too.
                    penalties.increase(
                        problem,
                        position,
                        OPEN_PLANE * (1e6 * problem.tolerance).min(1.0),
                    );
                }
            }
            Ok(())
        })?;
        if problem.smooth_degree() <= Degree::Affine {
            balance_with_slope(problem)?;
        }
        Ok(penalties)
    }

    /// `λ = project(λ + ρz)`, and a larger `ρ` for each term whose residual has not fallen enough.
    pub fn update(
        &mut self,
        problem: &mut Problem<'_, '_>,
        residuals: &Residuals,
        is_newton: bool,
    ) -> Result<()> {
        if self.terms.is_empty() {
            return Ok(());
        }
        let Schedule {
            expected, growth, ..
        } = schedule(is_newton);
        let (tolerance, overall) = (problem.tolerance, residuals.residual(problem.tolerance));
        let worst = residuals.by_term.iter().copied().fold(0.0, f64::max);
        let mut is_stuck = false;
        change_inputs(problem, |problem| {
            for term in 0..self.terms.len() {
                let (values, inputs) = (problem.merit.values[term], problem.merit.inputs[term]);
                problem.device.copy(values.update, inputs.multiplier);
                let (history, residual) = (&mut self.terms[term], residuals.by_term[term]);
                let matters =
                    residual > tolerance || (overall > tolerance && residual >= 0.1 * worst);
                let factor = if matters && residual > expected * history.residual {
                    growth
                } else {
                    1.0
                };
                let infeasibility = residuals.infeasibility[term];
                is_stuck |=
                    infeasibility > tolerance && infeasibility > STUCK * history.infeasibility;
                (history.residual, history.infeasibility) = (residual, infeasibility);
                self.increase(problem, term, factor);
            }
            Ok(())
        })?;
        self.stuck = if is_stuck { self.stuck + 1 } else { 0 };
        Ok(())
    }

    /// Sizes the constraints' penalties again where the start has made them far too large, as when
    /// the objective's curvature has fallen since. Steps would otherwise be very short.
    pub fn reduce(&self, problem: &mut Problem<'_, '_>) -> Result<()> {
        rescale(problem)?;
        let mut earlier = Vec::new();
        for term in 0..self.terms.len() {
            let penalty = problem.merit.inputs[term].penalty;
            if problem.merit.values[term].constraint.is_some() {
                let copy = problem.device.matrix(penalty.rows(), penalty.cols())?;
                problem.device.copy(penalty, copy);
                earlier.push((penalty, copy, self.terms[term].growth));
            }
        }
        change_inputs(problem, |problem| {
            problem.set_constraint_penalties(FAST.strength)?;
            for (penalty, copy, growth) in earlier {
                problem.device.map(
                    operands![penalty, copy, growth],
                    [penalty],
                    |k, [fresh, old, growth]| {
                        k.store(
                            old.gt(EXCESSIVE * growth * fresh)
                                .select(growth * fresh, old),
                        );
                    },
                );
            }
            Ok(())
        })
    }

    /// Multiplies the penalties of all constraints, and says whether any could still grow.
    pub fn increase_for_constraints(
        &mut self,
        problem: &mut Problem<'_, '_>,
        factor: f64,
    ) -> Result<bool> {
        let terms = problem.merit.formulation.terms.iter().enumerate();
        let constraints = terms.filter(|(_, term)| term.constraint.is_some());
        problem.update(|problem| {
            Ok(constraints.fold(false, |any, (term, _)| {
                self.increase(problem, term, factor) | any
            }))
        })
    }

    /// Multiplies a term's penalty, and says whether it was not yet at its limit.
    fn increase(&mut self, problem: &mut Problem<'_, '_>, term: usize, factor: f64) -> bool {
        let factor = factor.min(LARGEST_GROWTH / self.terms[term].growth);
        let (inputs, view) = (&problem.merit.inputs, problem.merit.inputs[term].penalty);
        // The parts of one norm share a penalty, which the first of them sets.
        if factor > 1.0 && inputs[..term].iter().all(|other| other.penalty != view) {
            problem.device.scale(view, factor);
        }
        self.terms[term].growth *= factor.max(1.0);
        factor > 1.0
    }
}

/// Whether the model has no kink.
pub(super) fn is_smooth(problem: &Problem<'_, '_>) -> bool {
    problem.merit.kink.is_none() && !problem.has_kinks()
}

/// Lowers the penalties until their gradient is about the objective's, which the multipliers need
/// only balance. A linear objective has no curvature to size them by, and under larger ones far too
/// many unknowns would leave their bounds.
fn balance_with_slope(problem: &mut Problem<'_, '_>) -> Result<()> {
    let inputs = operands![
        problem.merit.gradient,
        problem.scales.gradient,
        problem.scales.typical
    ];
    let [total, slope] = problem
        .device
        .reduce(inputs, [], |k, [gradient, terms, typical]| {
            k.sum(terms.gt(0.0) * typical * gradient.abs());
            k.sum(typical * terms);
        })?;
    let factor = BALANCE * slope / total;
    if !(factor < 0.5 && factor.is_normal()) {
        return Ok(());
    }
    change_inputs(problem, |problem| {
        problem
            .merit
            .inputs
            .iter()
            .for_each(|inputs| problem.device.scale(inputs.penalty, factor));
        Ok(())
    })
}
