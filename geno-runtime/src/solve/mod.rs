//! One solve: run each stage of the plan, certify what it proposes, and keep the best.

mod answer;
mod no_optimum;
mod refinement;

use crate::Method;
use crate::certify;
use crate::error::{Error, Result};
use crate::methods::{
    ActiveSet, Admm, Dual, Lagrangian, Linearized, Reply, Solver, Start, Stop, coordinate,
};
use crate::model::{Iterate, Model};
use crate::strategy::{
    self, Algorithm, Budget, DIAGNOSIS, Features, Origin, Stage, Survey, When, race,
};
pub(crate) use answer::Answer;
use refinement::Refinement;

pub(crate) fn solve(model: &mut Model<'_, '_>, start: &Start) -> Result<Answer> {
    let plan = strategy::plan(model.monitor.options.method, &Features::of(model))?;
    if let Some(certificate) = certify::crossed_limits(model) {
        let iterate = Iterate::at(&model.primal().layout, &start.entries(model));
        return Ok(Answer::new(iterate, certificate));
    }
    let near = if model.convexity.problem || model.program.lifting.is_none() {
        vec![0.0; model.primal().layout.len]
    } else {
        start.entries(model)
    };
    let mut solve = Solve {
        start,
        survey: Survey::new(near),
        best: None,
        has_diverged: false,
        has_restarted: false,
        has_lost: false,
    };
    let mut last = None;
    for (position, &stage) in plan.iter().enumerate() {
        // Once a limit is reached, a stage is only needed to have a point at all.
        let is_stopped = model.monitor.stop().is_some();
        let is_warm = !start.multipliers.is_empty() || last.is_some();
        if (is_stopped && (solve.best.is_some() || stage.when != When::Always))
            || (solve.has_lost && stage.budget == Budget::Race)
            || !solve.survey.holds(stage.when, model, is_warm)?
        {
            continue;
        }
        let outcome = match solve.run(model, stage, last.as_ref()) {
            // A later stage may find its own way into the domain.
            Err(error) if error.is_for_want_of_start() && position + 1 < plan.len() => continue,
            outcome => outcome?,
        };
        match outcome {
            Outcome::Verdict(answer) => return Ok(answer),
            Outcome::Point(iterate) => last = Some(iterate),
            Outcome::Nothing => {}
        }
    }
    let best = solve
        .best
        .expect("the last stage of every plan ends at a point");
    // Iterates can run off too slowly to count as diverging.
    if !solve.has_diverged
        && let Some(found) = no_optimum::cut_ray(model, start, &best)?
    {
        return Ok(found);
    }
    Ok(Answer {
        has_diverged: solve.has_diverged,
        ..best
    })
}

struct Solve<'s> {
    start: &'s Start,
    survey: Survey,
    /// The best point at which any stage has ended.
    best: Option<Answer>,
    has_diverged: bool,
    /// Whether a stage has been run again from zero, which one solve does only once.
    has_restarted: bool,
    /// Whether the interior method has won a race, which no other method then needs to run.
    has_lost: bool,
}

/// What a stage has come to.
enum Outcome {
    Verdict(Answer),
    /// A start for the next stage.
    Point(Iterate),
    Nothing,
}

/// What a stop has come to.
enum Response {
    Verdict(Answer),
    Reply(Reply),
}

impl From<Outcome> for Response {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Verdict(answer) => Self::Verdict(answer),
            _ => Self::Reply(Reply::Continue),
        }
    }
}

impl Solve<'_> {
    /// Runs a stage within its budget, from an iterate or else from the start.
    fn run(
        &mut self,
        model: &mut Model<'_, '_>,
        stage: Stage,
        from: Option<&Iterate>,
    ) -> Result<Outcome> {
        let (iterations, work) = match stage.budget {
            Budget::Iterations(count) => (count, f64::INFINITY),
            Budget::Unlimited => (usize::MAX, f64::INFINITY),
            Budget::Race => (usize::MAX, race::LEAST_WORK),
        };
        model.budgeted(iterations, work, |model| {
            match self.begin(model, stage.algorithm, from)? {
                Some(mut solver) => self.drive(model, stage, &mut *solver),
                None => Ok(Outcome::Nothing),
            }
        })
    }

    /// None if the algorithm does not apply to the data, and another will follow.
    fn begin(
        &mut self,
        model: &mut Model<'_, '_>,
        algorithm: Algorithm,
        from: Option<&Iterate>,
    ) -> Result<Option<Box<dyn Solver>>> {
        let (method, tolerance) = (
            model.monitor.options.method,
            model.monitor.options.tolerance,
        );
        Ok(Some(match algorithm {
            Algorithm::Dual(minimizer) => {
                match Dual::new(model, strategy::policy(minimizer), self.start)? {
                    Some(dual) => Box::new(dual),
                    None => return Ok(None),
                }
            }
            Algorithm::Lagrangian(minimizer) => Box::new(Lagrangian::new(
                model,
                strategy::policy(minimizer),
                from,
                self.start,
                tolerance,
            )?),
            Algorithm::Restart(minimizer) => {
                return self.begin(model, Algorithm::Lagrangian(minimizer), None);
            }
            Algorithm::ActiveSet => {
                return Ok(ActiveSet::new(model, self.start)?.map(|solver| Box::new(solver) as _));
            }
            Algorithm::Coordinates => {
                return Ok(
                    coordinate::Primal::new(model, self.start)?.map(|solver| Box::new(solver) as _)
                );
            }
            Algorithm::DualCoordinates => {
                return Ok(
                    coordinate::Dual::new(model, self.start)?.map(|solver| Box::new(solver) as _)
                );
            }
            Algorithm::Interior(origin) => {
                let near = match (origin, from) {
                    (Origin::Usual, _) => None,
                    (Origin::Last, Some(from)) => Some(from.entries()),
                    (Origin::Zero, _) if self.start.variables.iter().any(Option::is_some) => {
                        Some(vec![0.0; model.primal().layout.len])
                    }
                    _ => return Ok(None),
                };
                let is_conic = model.program.is_conic();
                match self.survey.interior(model, near.as_deref())? {
                    Some(interior) => Box::new(interior),
                    None if method == Method::Interior && is_conic => {
                        return Err(Error::misfit(
                            method,
                            "it needs factors that fit in memory, and a `logdet` that is maximised",
                        ));
                    }
                    None => return Ok(None),
                }
            }
            Algorithm::LinearizedAdmm => Box::new(Linearized::new(model, self.start)?),
            Algorithm::Admm if !self.survey.is_convex(model)? => {
                return Err(Error::misfit(method, "the objective is not convex"));
            }
            Algorithm::Admm => Box::new(Admm::new(model, self.start)?),
        }))
    }

    /// Runs a method, and answers each of its stops, until there is a verdict or it ends.
    fn drive(
        &mut self,
        model: &mut Model<'_, '_>,
        stage: Stage,
        solver: &mut dyn Solver,
    ) -> Result<Outcome> {
        let (mut refinement, mut reply) = (Refinement::default(), Reply::Continue);
        let minimizer = stage.algorithm.minimizer();
        let (first_work, mut is_lost) = (model.monitor.work, false);
        let mut outcome = loop {
            let stop = solver.run(model, reply)?;
            // Only the stage's own method pauses, and no search that answers it.
            let mut review = std::mem::replace(&mut model.monitor.next_review, f64::INFINITY);
            let response = match stop {
                Stop::Paused(error) => {
                    let work = model.monitor.work - first_work;
                    let (tolerance, has_terms) = (
                        model.monitor.options.tolerance,
                        !model.primal().inputs.is_empty(),
                    );
                    let most = race::winning_step(work, error, tolerance, has_terms);
                    is_lost = race::least_step(model) <= most
                        && self.survey.step_cost(model, most)? <= most;
                    self.has_lost |= is_lost;
                    review = model.monitor.work + (race::REVIEW - 1.0) * work;
                    Response::Reply(if is_lost { Reply::End } else { Reply::Continue })
                }
                Stop::Contradicted(iterate) => no_optimum::explain_contradiction(model, iterate)?,
                Stop::Converged(iterate) => {
                    refinement.examine(model, self.start, iterate, None, false)?
                }
                Stop::Settled(iterate) => {
                    refinement.examine(model, self.start, iterate, None, true)?
                }
                Stop::Lifted { iterate, lifted } => {
                    refinement.examine(model, self.start, iterate, Some(&lifted), true)?
                }
                Stop::Approximate(iterate) => {
                    let polish = strategy::polish(model.monitor.iterations);
                    self.run(model, polish, Some(&iterate))?.into()
                }
                Stop::Drifting => self.run(model, DIAGNOSIS, None)?.into(),
                Stop::Collapsed => self.restart_from_zero(model, stage)?,
                Stop::Violated(iterate) => {
                    no_optimum::seek_feasibility(model, minimizer, &iterate)?
                }
                Stop::Diverged {
                    origin,
                    far,
                    directions,
                } => {
                    self.has_diverged = true;
                    no_optimum::explain_divergence(model, minimizer, [origin, far], &directions)?
                }
                // A lost race has left no point that is worth the test for an optimum.
                Stop::Ended(Some(iterate)) if is_lost => {
                    let assessment = certify::assess(model, &iterate)?;
                    let answer = Answer::without_verdict(iterate, assessment);
                    break no_optimum::seek_unbounded(model, self.start, &answer)?
                        .map_or_else(|| self.keep(model, answer), Outcome::Verdict);
                }
                Stop::Ended(iterate) => break self.conclude(model, refinement, iterate)?,
            };
            model.monitor.next_review = review;
            match response {
                Response::Verdict(answer) => break Outcome::Verdict(answer),
                Response::Reply(next) => reply = next,
            }
        };
        let state = solver.state(model)?;
        let answer = match &mut outcome {
            Outcome::Verdict(answer) => Some(answer),
            _ => self.best.as_mut(),
        };
        answer
            .into_iter()
            .for_each(|answer| answer.admm.clone_from(&state));
        Ok(outcome)
    }

    /// Tries zero itself, and runs the stage again from there, where all sizes come from the model.
    fn restart_from_zero(&mut self, model: &mut Model<'_, '_>, stage: Stage) -> Result<Response> {
        if std::mem::replace(&mut self.has_restarted, true) {
            return Ok(Response::Reply(Reply::Continue));
        }
        let layout = &model.primal().layout;
        let zero = Iterate::at(layout, &vec![0.0; layout.len]).clipped(model.limits);
        Ok(
            match Refinement::default().conclude(model, self.start, Some(zero.clone()))? {
                Some(answer) if answer.verdict.is_some() => Response::Verdict(answer),
                Some(answer) if answer.assessment.objective.is_finite() => {
                    self.run(model, stage, Some(&zero))?.into()
                }
                _ => Response::Reply(Reply::Continue),
            },
        )
    }

    /// Tests the point at which a method has ended, and keeps it if it is the best so far.
    fn conclude(
        &mut self,
        model: &mut Model<'_, '_>,
        refinement: Refinement,
        iterate: Option<Iterate>,
    ) -> Result<Outcome> {
        let Some(answer) = refinement.conclude(model, self.start, iterate)? else {
            return Ok(Outcome::Nothing);
        };
        if answer.verdict.is_some() {
            return Ok(Outcome::Verdict(answer));
        } else if let Some(found) = no_optimum::seek_ray(model, self.start, &answer)? {
            return Ok(Outcome::Verdict(found));
        } else if self.has_diverged
            && let Some(found) = no_optimum::cut_ray(model, self.start, &answer)?
        {
            return Ok(Outcome::Verdict(found));
        }
        Ok(self.keep(model, answer))
    }

    /// Keeps a point without a verdict if it is the best so far.
    fn keep(&mut self, model: &Model<'_, '_>, answer: Answer) -> Outcome {
        let outcome = match answer.assessment.objective.is_finite() {
            true => Outcome::Point(answer.iterate()),
            false => Outcome::Nothing,
        };
        if !self.best.as_ref().is_some_and(|best| {
            best.is_preferred_to(&answer.assessment, model.monitor.options.tolerance)
        }) {
            self.best = Some(answer);
        }
        outcome
    }
}
