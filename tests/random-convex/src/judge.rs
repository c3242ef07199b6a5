//! Decides whether an answer is true, from values that are recomputed in plain Rust.

use crate::model::Problem;
use crate::model::problem::Outcome;
use crate::reference::Reference;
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
    } else if claim != Outcome::Optimal {
        return (Grade::Right, errors);
    } else if !objective.is_finite() || !x.iter().all(|entry| entry.is_finite()) {
        "the point is outside the domain".into()
    } else if violation > TOLERANCE {
        "the point is infeasible".into()
    } else if reported.is_nan() || (reported - objective).abs() > rounding {
        format!("the objective is reported as {reported:.6e}")
    } else if excess.is_some_and(|excess| excess > TOLERANCE) {
        "a feasible point is better".into()
    } else if reference.is_some_and(|best| best.is_optimal) {
        return (Grade::Right, errors);
    } else {
        return (Grade::Unjudged, errors);
    };
    (Grade::False, format!("{fault}: {errors}"))
}
