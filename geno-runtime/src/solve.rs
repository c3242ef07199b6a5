//! One solve: the stages of its plan, in turn.

use crate::Method;
use crate::error::{Error, Result};
use crate::methods::{admm, dual, interior};
use crate::model::Model;
use crate::primal::{Finish, Primal, Start};
use crate::strategy::{self, Algorithm, Budget, Features, Stage, Survey, When};

pub(crate) fn solve(model: &mut Model<'_, '_>, start: &Start) -> Result<Finish> {
    let method = model.monitor.options.method;
    let plan = strategy::plan(method, &Features::of(model))?;
    let mut primal = Primal {
        start,
        fallback: None,
    };
    if let Some(finish) = primal.crossed(model) {
        return Ok(finish);
    }
    let mut survey = Survey::default();
    for Stage {
        algorithm,
        when,
        budget,
    } in plan
    {
        let is_warm = !start.multipliers.is_empty() || primal.fallback.is_some();
        let is_stopped = model.monitor.stop().is_some();
        if (is_stopped && when != When::Always) || !survey.holds(when, model, is_warm)? {
            continue;
        }
        let not_convex = || Error::misfit(method, "the objective is not convex");
        let finish = match algorithm {
            Algorithm::Dual(minimizer) => {
                dual::solve(model, strategy::policy(minimizer), &mut primal)?
            }
            Algorithm::Lagrangian(minimizer) => {
                let (from, iterations) = (primal.fallback.take(), survey.iterations(budget, model));
                let finish = primal.solve_within(
                    model,
                    from.as_ref(),
                    strategy::policy(minimizer),
                    iterations,
                )?;
                if finish.is_verdict() || budget == Budget::Unlimited {
                    return Ok(finish);
                }
                primal.fallback = Some(finish.into());
                None
            }
            Algorithm::Interior => {
                let lifted = survey.lifted(model)?.ok_or_else(not_convex)?.clone();
                let is_convex = survey.is_convex;
                let interior = survey.interior(model)?.take();
                let reason = "it runs only on the CPU, and needs factors that fit in memory";
                let interior = interior.ok_or_else(|| Error::misfit(Method::Interior, reason))?;
                match interior::solve(interior, model, &lifted, &mut primal)? {
                    // It may be a saddle, which only the augmented Lagrangian's test can tell.
                    Some(finish) if !is_convex => {
                        primal.fallback = Some(finish.into());
                        None
                    }
                    finish => finish,
                }
            }
            Algorithm::Admm => {
                let lifted = survey.lifted(model)?.ok_or_else(not_convex)?.clone();
                Some(admm::solve(model, lifted, &mut primal)?)
            }
        };
        if let Some(finish) = finish {
            return Ok(finish);
        }
    }
    unreachable!("the last stage of every plan ends the solve")
}
