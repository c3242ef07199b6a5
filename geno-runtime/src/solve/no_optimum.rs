//! The searches for the evidence that a model has no optimum.

use super::{Answer, Response};
use crate::certify::{self, REACH};
use crate::error::Result;
use crate::methods::{
    FeasibilitySearch, Lagrangian, Recession, Reply, Solver, Start, Stop, is_enclosed,
    receding_direction,
};
use crate::model::{Iterate, Model, worst};
use crate::strategy::{self, STRAIGHTENING};
use crate::{Method, Status};

/// The work of a solve that is over before anyone notices; see [`crate::cost`].
const SMALL_SOLVE: f64 = crate::cost::NEGLIGIBLE;
/// The work that the correction of a ray may always take.
const STRAIGHTENING_WORK: f64 = 10.0 * crate::cost::NEGLIGIBLE;
/// The tolerance to which a point far out along a ray is corrected.
const STRAIGHT: f64 = 1e-13;
/// An entry of a direction below this share of the largest may be only its error.
const NEGLIGIBLE: f64 = 1e-6;
/// A larger objective has not vanished if it is known to a relative tolerance, however loose. To search
/// along the point there made a logistic fit four times as slow at 0.1 as at the default.
const VANISHED: f64 = 1e-6;
/// At this multiple of a point, the constraints' limits are below the error that a ray may have.
const PAST_LIMITS: f64 = 1e8;

/// Minimises the violation alone: to the verdict `Infeasible`, a feasible point, or neither.
pub(super) fn seek_feasibility(
    model: &mut Model<'_, '_>,
    minimizer: Method,
    from: &Iterate,
) -> Result<Response> {
    if model.program.feasibility.is_none() {
        return Ok(Response::Reply(Reply::Feasible(from.clone())));
    }
    model.scoped(|model| {
        let Some(mut search) = FeasibilitySearch::new(model, strategy::policy(minimizer), from)?
        else {
            return Ok(Response::Reply(Reply::Continue));
        };
        let mut reply = Reply::Continue;
        loop {
            let iterate = match search.run(model, reply)? {
                Stop::Converged(iterate) => iterate,
                Stop::Ended(Some(point)) => return Ok(Response::Reply(Reply::Feasible(point))),
                _ => return Ok(Response::Reply(Reply::Continue)),
            };
            let certificate = certify::infeasibility(model, &iterate)?;
            if certificate.verdict.is_some() {
                return Ok(Response::Verdict(Answer::new(iterate, certificate)));
            }
            reply = certificate
                .correction
                .map_or(Reply::Continue, Reply::Correct);
        }
    })
}

/// Tests multipliers that have grown large. The least violation tells the caller more than they do,
/// and is looked for if that takes next to no work.
pub(super) fn explain_contradiction(
    model: &mut Model<'_, '_>,
    iterate: Iterate,
) -> Result<Response> {
    let proof = certify::contradiction(model, &iterate)?;
    if model.monitor.work <= SMALL_SOLVE {
        let response = model.budgeted(usize::MAX, SMALL_SOLVE, |model| {
            seek_feasibility(model, Method::Newton, &iterate)
        });
        if let verdict @ Response::Verdict(_) = response? {
            return Ok(verdict);
        }
    }
    Ok(proof.map_or(Response::Reply(Reply::Continue), |proof| {
        Response::Verdict(Answer::new(iterate, proof))
    }))
}

/// Looks into iterates that have run off from one point to another.
pub(super) fn explain_divergence(
    model: &mut Model<'_, '_>,
    minimizer: Method,
    [origin, far]: [Iterate; 2],
    directions: &[Vec<f64>],
) -> Result<Response> {
    let near = match seek_feasibility(model, minimizer, &origin)? {
        Response::Reply(Reply::Feasible(near)) => near,
        Response::Reply(_) => origin,
        verdict => return Ok(verdict),
    };
    for direction in directions {
        for (origin, test) in [
            (&near, certify::unbounded as Test),
            (&far, certify::unbounded),
            (&far, |model, origin, direction| {
                certify::unattained(model, origin, direction, None)
            }),
        ] {
            if let Some(certificate) = test(model, origin, direction)? {
                return Ok(Response::Verdict(Answer::new(origin.clone(), certificate)));
            }
        }
    }
    Ok(Response::Reply(Reply::Continue))
}

/// Tries the way from the start to a point at which a method has ended as a ray. Iterates can run
/// off too slowly to count as diverging.
pub(super) fn seek_ray(
    model: &mut Model<'_, '_>,
    start: &Start,
    answer: &Answer,
) -> Result<Option<Answer>> {
    if matches!(
        model.monitor.stop(),
        Some(Status::TimeLimit | Status::Interrupted)
    ) {
        return Ok(None);
    }
    seek_unbounded(model, start, answer)?.map_or_else(
        || seek_asymptote(model, start, answer, &[], false),
        |found| Ok(Some(found)),
    )
}

/// The same for `Unbounded` alone.
pub(super) fn seek_unbounded(
    model: &mut Model<'_, '_>,
    start: &Start,
    answer: &Answer,
) -> Result<Option<Answer>> {
    if !answer.assessment.is_feasible {
        return Ok(None);
    }
    let origin = answer.iterate();
    let way: Vec<f64> = origin
        .entries()
        .iter()
        .zip(start.entries(model))
        .map(|(end, first)| end - first)
        .collect();
    for direction in [without_negligible(&way), way] {
        if let Some(certificate) = certify::unbounded(model, &origin, &direction)? {
            return Ok(Some(Answer::new(origin, certificate)));
        }
    }
    Ok(None)
}

/// Looks for the ray of a convex model by cutting planes, for iterates that have given no straight one.
/// It begins near the start if it can, since far out the rows have lost their digits.
pub(super) fn cut_ray(
    model: &mut Model<'_, '_>,
    start: &Start,
    answer: &Answer,
) -> Result<Option<Answer>> {
    if !model.convexity.problem || !answer.assessment.is_feasible || model.monitor.stop().is_some()
    {
        return Ok(None);
    }
    let (far, work) = (answer.iterate(), ray_work(model));
    let Recession::Along(direction) =
        model.scoped(|model| receding_direction(model, &far.entries(), true, work))?
    else {
        return Ok(None);
    };
    let first = Iterate::at(&model.primal().layout, &start.entries(model));
    let near = match seek_feasibility(model, Method::Newton, &first)? {
        Response::Reply(Reply::Feasible(near)) => Some(near),
        _ => None,
    };
    for origin in near.into_iter().chain([far]) {
        if let Some(certificate) = certify::unbounded(model, &origin, &direction)? {
            return Ok(Some(Answer::new(origin, certificate)));
        }
    }
    Ok(None)
}

fn without_negligible(direction: &[f64]) -> Vec<f64> {
    let least = NEGLIGIBLE * worst(direction.iter().map(|entry| entry.abs()));
    direction
        .iter()
        .map(|&entry| if entry.abs() > least { entry } else { 0.0 })
        .collect()
}

type Test = fn(&mut Model<'_, '_>, &Iterate, &[f64]) -> Result<Option<certify::Certificate>>;

/// Tries for the verdict `Unattained` at a point: along the point itself, and along these directions.
/// If it `may_straighten`, a direction that fails is corrected and tried again.
pub(super) fn seek_asymptote(
    model: &mut Model<'_, '_>,
    start: &Start,
    answer: &Answer,
    directions: &[Vec<f64>],
    may_straighten: bool,
) -> Result<Option<Answer>> {
    let (program, assessment) = (model.program, &answer.assessment);
    // Where every term has vanished, so have the derivatives that would show a direction.
    let (size, tolerance) = (assessment.objective.abs(), model.monitor.options.tolerance);
    let has_digits = size > VANISHED && assessment.error <= tolerance * size;
    let has_vanished = size <= tolerance && !has_digits;
    if !assessment.is_feasible
        || (directions.is_empty() && !has_vanished)
        || !program.model.graph.can_level_off(program.primal.objective)
    {
        return Ok(None);
    }
    let origin = answer.iterate();
    let point = origin.entries();
    if model.convexity.problem && model.scoped(|model| is_enclosed(model, &point))? {
        return Ok(None);
    }
    let mut found = None;
    for direction in [&point].into_iter().chain(directions) {
        found = found.map_or_else(
            || test_asymptote(model, answer, direction),
            |found| Ok(Some(found)),
        )?;
    }
    let tries = directions.iter().map(|direction| (direction, 2.0 * REACH));
    let tries = tries.chain(has_vanished.then_some((&point, PAST_LIMITS)));
    for (direction, reach) in tries.filter(|_| may_straighten) {
        if found.is_none()
            && let Some(direction) = straighten(model, start, &origin, direction, reach)?
        {
            found = test_asymptote(model, answer, &direction)?;
        }
    }
    let work = ray_work(model);
    if found.is_none()
        && may_straighten
        && has_vanished
        && model.convexity.problem
        && let Recession::Along(direction) =
            model.scoped(|model| receding_direction(model, &point, false, work))?
    {
        found = test_asymptote(model, answer, &direction)?;
    }
    Ok(found.map(|certificate| Answer::new(origin, certificate)))
}

/// Whether the objective has vanished and goes on falling along the point, while the model has no finite
/// values far out that way, or cutting planes do not exclude a ray. If none has been confirmed, nothing then tells
/// an optimum from a limit.
pub(super) fn may_hide_asymptote(model: &mut Model<'_, '_>, answer: &Answer) -> Result<bool> {
    let (program, objective) = (model.program, answer.assessment.objective);
    let has_vanished = objective > 0.0 && objective <= model.monitor.options.tolerance;
    if !(has_vanished && program.model.graph.can_level_off(program.primal.objective)) {
        return Ok(false);
    }
    let point = answer.iterate().entries();
    let mut objective_at = |multiple: f64| -> Result<f64> {
        let scaled: Vec<f64> = point.iter().map(|x| multiple * x).collect();
        let scaled = Iterate::at(&model.primal().layout, &scaled).clipped(model.limits);
        Ok(certify::assess(model, &scaled)?.objective)
    };
    let falls = (0.0..0.5 * objective).contains(&objective_at(2.0)?);
    if !falls || !objective_at(PAST_LIMITS)?.is_finite() {
        return Ok(falls);
    }
    let work = ray_work(model);
    Ok(model.convexity.problem
        && model.scoped(|model| receding_direction(model, &point, false, work))?
            != Recession::Excluded)
}

/// The work that one search for a ray may take.
fn ray_work(model: &Model<'_, '_>) -> f64 {
    STRAIGHTENING_WORK.max(0.25 * model.monitor.work)
}

/// Tests a direction without its negligible entries, and then with them.
fn test_asymptote(
    model: &mut Model<'_, '_>,
    answer: &Answer,
    direction: &[f64],
) -> Result<Option<certify::Certificate>> {
    let (origin, optimal) = (&answer.iterate(), answer.verdict.as_ref());
    let sparse = without_negligible(direction);
    match certify::unattained(model, origin, &sparse, optimal)? {
        None if sparse != direction => certify::unattained(model, origin, direction, optimal),
        found => Ok(found),
    }
}

/// Goes `reach` times the point's size along a direction and minimises from there. That removes the
/// direction's error, and leaves the part of it in which the objective is level, if there is one.
fn straighten(
    model: &mut Model<'_, '_>,
    start: &Start,
    origin: &Iterate,
    direction: &[f64],
    reach: f64,
) -> Result<Option<Vec<f64>>> {
    let x = origin.entries();
    let length = reach * certify::running_size(&x, direction);
    let far: Vec<f64> = x
        .iter()
        .zip(direction)
        .map(|(x, d)| x + length * d)
        .collect();
    let far = Iterate {
        multipliers: origin.multipliers.clone(),
        ..Iterate::at(&model.primal().layout, &far)
    }
    .clipped(model.limits);
    if !certify::assess(model, &far)?.objective.is_finite() {
        return Ok(None);
    }
    // Under constraints, the way back from a direction that is no ray can take far longer than the solve.
    let work = if model.program.feasibility.is_some() {
        ray_work(model)
    } else {
        f64::INFINITY
    };
    let stop = model.budgeted(STRAIGHTENING, work, |model| {
        Lagrangian::new(
            model,
            strategy::policy(Method::Newton),
            Some(&far),
            start,
            STRAIGHT,
        )?
        .run(model, Reply::Continue)
    });
    Ok(match stop? {
        Stop::Converged(end) | Stop::Ended(Some(end)) => Some(
            end.entries()
                .iter()
                .zip(&x)
                .map(|(end, x)| end - x)
                .collect(),
        ),
        _ => None,
    })
}
