//! One solve: run each stage of the plan, certify what it proposes, and keep the best.

mod answer;
mod no_optimum;
mod refinement;

use crate::Method;
use crate::certify;
use crate::error::{Error, Result};
use crate::methods::{Admm, Barrier, Dual, Interior, Lagrangian, Reply, Solver, Start, Stop};
use crate::model::{Iterate, Model};
use crate::strategy::{
    self, Algorithm, DEAREST_FACTORIZATION, DIAGNOSIS, Features, Origin, POLISH, Stage, Survey,
    When,
};
pub(crate) use answer::Answer;
use refinement::Refinement;

pub(crate) fn solve(model: &mut Model<'_, '_>, start: &Start) -> Result<Answer> {
    let plan = strategy::plan(model.monitor.options.method, &Features::of(model))?;
    if let Some(certificate) = certify::crossed_limits(model) {
        let iterate = Iterate::at(&model.primal().layout, &start.entries(model));
        return Ok(Answer::new(iterate, certificate));
    }
    let mut solve = Solve {
        start,
        survey: Survey::default(),
        best: None,
        has_diverged: false,
        has_restarted: false,
    };
    let mut last = None;
    for (position, &stage) in plan.iter().enumerate() {
        // Once a limit is reached, a stage is only needed to have a point at all.
        let is_stopped = model.monitor.stop().is_some();
        let is_warm = !start.multipliers.is_empty() || last.is_some();
        if (is_stopped && (solve.best.is_some() || stage.when != When::Always))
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
        if matches!(stage.algorithm, Algorithm::Interior | Algorithm::Admm) {
            // The survey's vectors must outlast the stage's.
            self.survey.lifted(model)?;
        }
        let limit = model
            .monitor
            .set_budget(self.survey.iterations(stage.budget, model));
        let outcome = model.scoped(|model| match self.begin(model, stage.algorithm, from)? {
            Some(mut solver) => self.drive(model, stage, &mut *solver),
            None => Ok(Outcome::Nothing),
        });
        model.monitor.lift_budget(limit);
        outcome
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
        let not_convex = || Error::misfit(method, "the objective is not convex");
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
            Algorithm::Interior => {
                let lifted = self.survey.lifted(model)?.ok_or_else(not_convex)?.clone();
                let reason = "it runs only on the CPU, and needs factors that fit in memory";
                let program = self.survey.interior(model)?.take();
                Box::new(Interior::new(
                    program.ok_or_else(|| Error::misfit(Method::Interior, reason))?,
                    lifted,
                )?)
            }
            Algorithm::Barrier(origin) => {
                let near = match from {
                    _ if origin == Origin::Zero => vec![0.0; model.primal().layout.len],
                    Some(from) => from.entries(),
                    None => self.start.entries(model),
                };
                let is_affordable = |barrier: &Barrier| {
                    method == Method::Interior || barrier.cost() <= DEAREST_FACTORIZATION
                };
                match Barrier::new(model, &near)?.filter(is_affordable) {
                    Some(barrier) => Box::new(barrier),
                    None => return Ok(None),
                }
            }
            Algorithm::Admm => {
                let lifted = self.survey.lifted(model)?.ok_or_else(not_convex)?.clone();
                Box::new(Admm::new(model, lifted, self.start)?)
            }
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
        let mut outcome = loop {
            let response = match solver.run(model, reply)? {
                Stop::Converged(iterate) => {
                    refinement.examine(model, self.start, iterate, false)?
                }
                Stop::Settled(iterate) => refinement.examine(model, self.start, iterate, true)?,
                Stop::Approximate(iterate) => self.run(model, POLISH, Some(&iterate))?.into(),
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
                Stop::Ended(iterate) => break self.conclude(model, refinement, iterate)?,
            };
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
        }
        let outcome = match answer.assessment.objective.is_finite() {
            true => Outcome::Point(answer.iterate()),
            false => Outcome::Nothing,
        };
        if !self.best.as_ref().is_some_and(|best| {
            best.is_preferred_to(&answer.assessment, model.monitor.options.tolerance)
        }) {
            self.best = Some(answer);
        }
        Ok(outcome)
    }
}
