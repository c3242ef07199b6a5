//! The best point that is known without geno.

use crate::model::Problem;
use crate::model::convex::Row;
use crate::peer;

/// A point that has been found feasible in plain Rust, so no optimum is above its objective.
#[derive(Debug)]
pub struct Reference {
    pub point: Vec<f64>,
    pub objective: f64,
    /// Whether no optimum is much below it either.
    pub is_optimal: bool,
}

impl Reference {
    /// For a problem that has an optimum.
    pub fn new(problem: &Problem) -> Self {
        if let Some(optimum) = &problem.planted {
            return Self {
                is_optimal: true,
                ..Self::feasible(problem, optimum.clone())
            };
        }
        let mut best = Self::feasible(problem, problem.anchor());
        // Each further attempt is scaled by the best point so far.
        for attempt in 0..8 {
            let scale = if attempt % 2 == 0 {
                1.0
            } else {
                best.objective.abs().max(1.0)
            };
            let Some((point, bound)) = peer::solve(problem, &best.point, &problem.units, scale)
            else {
                break;
            };
            let next = Self::feasible(problem, made_feasible(problem, point));
            if next.objective < best.objective {
                best = next;
            }
            if bound.is_some_and(|bound| meets(best.objective, bound)) {
                return Self {
                    is_optimal: true,
                    ..best
                };
            }
        }
        best
    }

    fn feasible(problem: &Problem, point: Vec<f64>) -> Self {
        Self {
            objective: problem.objective.value(&point),
            point,
            is_optimal: false,
        }
    }
}

/// Whether Clarabel's lower bound meets the objective at an answer. The answer only sets the scales
/// and places the tangents, so the bound holds whatever it is.
pub fn is_confirmed(problem: &Problem, answer: &[f64]) -> bool {
    let objective = problem.objective.value(answer);
    let mut resized = problem.units.clone();
    (resized.iter_mut().zip(answer)).for_each(|(unit, x)| *unit = unit.max(x.abs()));
    let scale = objective.abs().max(1.0);
    [&problem.units, &resized].into_iter().any(|units| {
        let bound = peer::solve(problem, answer, units, scale).and_then(|found| found.1);
        bound.is_some_and(|bound| meets(objective, bound))
    })
}

fn meets(objective: f64, bound: f64) -> bool {
    (objective - bound).abs() <= 3e-6 * objective.abs().max(1.0)
}

/// Projects a point on each equality in turn, in the problem's units.
fn meet_equalities(problem: &Problem, x: &mut [f64]) {
    const SWEEPS: usize = 50;

    for row in problem
        .rows
        .iter()
        .cycle()
        .take(SWEEPS * problem.rows.len())
    {
        if let Row::Zero(f) = row {
            let normal = f
                .coefficients
                .iter()
                .map(|&(j, a)| (j, a * problem.units[j]));
            let step = f.value(x) / normal.clone().map(|(_, a)| a * a).sum::<f64>();
            if step.is_finite() {
                normal.for_each(|(j, a)| x[j] -= step * a * problem.units[j]);
            }
        }
    }
}

/// Moves a point towards the anchor until it is feasible, so that it gains nothing by a violation.
fn made_feasible(problem: &Problem, mut point: Vec<f64>) -> Vec<f64> {
    /// Equalities cannot hold exactly.
    const ROUNDING: f64 = 1e-10;

    meet_equalities(problem, &mut point);
    let anchor = problem.anchor();
    let blend = |share: f64| -> Vec<f64> {
        point
            .iter()
            .zip(&anchor)
            .map(|(x, anchor)| x + share * (anchor - x))
            .collect()
    };
    let mut blends = (-28..0).map(|power| blend(10f64.powf(f64::from(power) / 2.0)));
    let found = blends.find(|x| problem.is_finite_at(x) && problem.violation(x, 0.0) <= ROUNDING);
    found.unwrap_or(anchor)
}
