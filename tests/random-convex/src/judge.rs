//! Decides whether an answer is true, from values that are recomputed in plain Rust.

use geno_support::worst;

use crate::model::Problem;
use crate::model::problem::Outcome;
use crate::reference::{Reference, is_confirmed};
use crate::solvers::Answer;

/// Ten times geno's default tolerance.
const TOLERANCE: f64 = 1e-5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    Right,
    /// A stall, a limit or an error.
    Missing,
    /// A false verdict or a panic.
    False,
    /// Nothing is wrong with the answer, but no reference confirms it.
    Unjudged,
    /// The method does not fit the model.
    Unfit,
}

/// The grade, and the errors that decide it. A problem with an optimum has a reference.
pub fn judge(problem: &Problem, reference: Option<&Reference>, answer: &Answer) -> (Grade, String) {
    let x = &answer.point;
    let (objective, violation) = (problem.objective.value(x), problem.violation(x, 1.0));
    let excess = reference.map(|best| (objective - best.objective) / best.objective.abs().max(1.0));
    let mut errors = format!("objective {objective:.6e}, violation {violation:.1e}");
    if let Some(excess) = excess {
        errors += &format!(", excess {excess:.1e}");
    }
    let runs_off = matches!(answer.status.as_str(), "Unbounded" | "Unattained");
    if answer.ray.is_some() != runs_off {
        return (
            Grade::False,
            format!("the ray does not go with the status: {errors}"),
        );
    }
    let claim = match answer.status.as_str() {
        "Optimal" => Outcome::Optimal,
        "Infeasible" => Outcome::Infeasible,
        "Unbounded" => Outcome::Unbounded,
        "Unattained" => Outcome::Unattained,
        _ => return (Grade::Missing, errors),
    };

    let reported = if problem.maximize {
        -answer.objective
    } else {
        answer.objective
    };
    let rounding = 1e-6 * objective.abs().max(1.0) + 1e-13 * problem.objective.size(x);
    let fault = if claim != problem.outcome {
        format!("the truth is {:?}", problem.outcome)
    } else if let Some(ray) = &answer.ray {
        match ray_fault(problem, x, ray) {
            Some(fault) => fault,
            None => return (Grade::Right, errors),
        }
    } else if claim == Outcome::Infeasible {
        return (Grade::Right, errors);
    } else if !objective.is_finite() || !x.iter().all(|entry| entry.is_finite()) {
        "the point is outside the domain".into()
    } else if violation > TOLERANCE {
        "the point is infeasible".into()
    } else if reported.is_nan() || (reported - objective).abs() > rounding {
        format!("the objective is reported as {reported:.6e}")
    } else if excess.is_some_and(|excess| excess > TOLERANCE) {
        "a feasible point is better".into()
    } else if reference.is_some_and(|best| best.is_optimal) || is_confirmed(problem, x) {
        return (Grade::Right, errors);
    } else {
        return (Grade::Unjudged, errors);
    };
    (Grade::False, format!("{fault}: {errors}"))
}

/// Follows a ray to ten times the size of its origin. Further out, even a small error in its
/// direction would show.
fn ray_fault(problem: &Problem, origin: &[f64], ray: &[f64]) -> Option<String> {
    let length = |x: &[f64]| {
        worst(
            x.iter()
                .zip(&problem.units)
                .map(|(x, unit)| (x / unit).abs()),
        )
    };
    let unit_step = length(origin).max(1.0) / length(ray);
    if !unit_step.is_normal() {
        return Some("the ray is zero or not finite".into());
    }
    let first = problem.objective.value(origin);
    let mut last = first;
    for distance in [0.0, 0.1, 1.0, 10.0] {
        let moved = origin.iter().zip(ray);
        let x: Vec<_> = moved
            .map(|(x, ray)| x + distance * unit_step * ray)
            .collect();
        last = problem.objective.value(&x);
        let allowed = TOLERANCE * first.abs().max(1.0) + 1e-13 * problem.objective.size(&x);
        if !last.is_finite() || problem.violation(&x, 1.0) > TOLERANCE {
            return Some(format!("the ray is infeasible at distance {distance}"));
        } else if last > first + allowed {
            return Some(format!(
                "the objective rises to {last:.6e} at distance {distance}"
            ));
        }
    }
    let is_flat = problem.outcome == Outcome::Unbounded && last >= first;
    is_flat.then(|| "the objective does not fall along the ray".into())
}
