//! What becomes of the points that one method proposes.
//!
//! `Optimal` bounds the objective's error, which in a flat valley leaves room for the variables. So
//! while the certifier's Newton steps are long and still shrink, the method goes on. Steps that do
//! not shrink wander among many optima, or follow an asymptote.

use super::no_optimum::{may_hide_asymptote, seek_asymptote};
use super::{Answer, Response};
use crate::certify;
use crate::error::Result;
use crate::methods::{Reply, Start};
use crate::model::{Correction, Iterate, Model};

/// A step shrinks if it is below this share of the shortest so far.
const SHRINKING: f64 = 0.7;
/// So many steps in a row that do not shrink end the refinement.
const WANDERING: usize = 3;
/// The most steps that are taken after the method has stopped.
const OWN_STEPS: usize = 3;

/// A point that has passed, with what the certifier found besides.
struct Optimal {
    answer: Answer,
    correction: Option<Correction>,
    flat: Vec<Vec<f64>>,
    unpenalised: Option<Vec<f64>>,
    escape: Option<Vec<f64>>,
}

impl Optimal {
    /// The end of the correction, if there is one and that is a stationary point.
    fn corrected(&self, model: &Model<'_, '_>) -> Option<Iterate> {
        let Correction {
            step, multipliers, ..
        } = self.correction.as_ref()?;
        let multipliers = multipliers.clone()?;
        let mut x = self.answer.iterate().entries();
        x.iter_mut().zip(step).for_each(|(x, step)| *x += step);
        Some(
            Iterate {
                multipliers,
                ..Iterate::at(&model.primal().layout, &x)
            }
            .clipped(model.limits),
        )
    }
}

#[derive(Default)]
pub(super) struct Refinement {
    /// The last point that was optimal.
    optimal: Option<Optimal>,
    shortest: Option<f64>,
    wandering: usize,
}

impl Refinement {
    /// Tests a point. If it `is_last`, the method cannot make the variables more accurate.
    pub fn examine(
        &mut self,
        model: &mut Model<'_, '_>,
        start: &Start,
        iterate: Iterate,
        lifted: Option<&Iterate>,
        is_last: bool,
    ) -> Result<Response> {
        let (refused, correction) = self.test(model, iterate, lifted)?;
        let is_done = is_last || correction.is_none() || self.wandering >= WANDERING;
        if refused.is_none() && is_done {
            return Ok(self
                .finish(model, start)?
                .map_or(Response::Reply(Reply::Continue), Response::Verdict));
        }
        if let (Some(answer), Some(correction)) = (&refused, &correction)
            && self.wandering >= WANDERING
            && let Some(found) = seek_asymptote(
                model,
                start,
                answer,
                std::slice::from_ref(&correction.step),
                false,
            )?
        {
            return Ok(Response::Verdict(found));
        }
        Ok(Response::Reply(
            correction.map_or(Reply::Continue, Reply::Correct),
        ))
    }

    /// The answer of a method that has ended, at a point or with none.
    pub fn conclude(
        mut self,
        model: &mut Model<'_, '_>,
        start: &Start,
        iterate: Option<Iterate>,
    ) -> Result<Option<Answer>> {
        let Some(iterate) = iterate else {
            return self.finish(model, start);
        };
        if model.monitor.stop().is_some() {
            let iterate = iterate.projected(&model.program.model, model.device.threads);
            let assessment = certify::assess(model, &iterate)?;
            let answer = Answer::without_verdict(iterate, assessment);
            self.drop_if_beaten(&answer);
            return Ok(self.finish(model, start)?.or(Some(answer)));
        }
        let (refused, correction) = self.test(model, iterate, None)?;
        if let Some(answer) = self.finish(model, start)? {
            return Ok(Some(answer));
        }
        let (Some(answer), steps) = (
            refused,
            Vec::from_iter(correction.map(|correction| correction.step)),
        ) else {
            return Ok(None);
        };
        Ok(seek_asymptote(model, start, &answer, &steps, true)?.or(Some(answer)))
    }

    /// Returns the point if it is refused, and keeps it otherwise. Also returns the correction.
    fn test(
        &mut self,
        model: &mut Model<'_, '_>,
        iterate: Iterate,
        lifted: Option<&Iterate>,
    ) -> Result<(Option<Answer>, Option<Correction>)> {
        let iterate = iterate.projected(&model.program.model, model.device.threads);
        let mut certificate = certify::optimality(model, &iterate)?;
        if let Some(lifted) = lifted.filter(|_| certificate.verdict.is_none()) {
            certificate = certify::optimality_on_edge(model, [&iterate, lifted], certificate)?;
        }
        let (correction, flat) = (
            certificate.correction.take(),
            std::mem::take(&mut certificate.flat_directions),
        );
        if let Some(length) = correction.as_ref().map(|correction| correction.length) {
            let shrinks = self
                .shortest
                .is_none_or(|shortest| length < SHRINKING * shortest);
            self.wandering = if shrinks { 0 } else { self.wandering + 1 };
            self.shortest = Some(
                self.shortest
                    .map_or(length, |shortest| shortest.min(length)),
            );
        }
        let (unpenalised, escape) = (certificate.unpenalised.take(), certificate.escape.take());
        let answer = Answer::new(iterate, certificate);
        if answer.verdict.is_none() {
            self.drop_if_beaten(&answer);
            return Ok((Some(answer), correction));
        }
        self.optimal = Some(Optimal {
            answer,
            correction: correction.clone(),
            flat,
            unpenalised,
            escape,
        });
        Ok((None, correction))
    }

    /// A bound holds only within its region, and a better point shows that to be too small.
    fn drop_if_beaten(&mut self, later: &Answer) {
        self.optimal
            .take_if(|optimal| later.is_better_than(&optimal.answer.assessment));
    }

    /// The optimal point, unless its objective has no limit, or one that no point attains.
    fn finish(&mut self, model: &mut Model<'_, '_>, start: &Start) -> Result<Option<Answer>> {
        // Where the method has left a long step, it is taken here.
        for _ in 0..OWN_STEPS {
            let Some(iterate) = self
                .optimal
                .as_ref()
                .and_then(|optimal| optimal.corrected(model))
            else {
                break;
            };
            if self.wandering > 0
                || model.monitor.is_out_of_time()
                || self.test(model, iterate, None)?.0.is_some()
            {
                break;
            }
        }
        let Some(Optimal {
            answer,
            correction,
            flat,
            unpenalised,
            escape,
        }) = self.optimal.take()
        else {
            return Ok(None);
        };
        if let Some(direction) = escape {
            let origin = answer.iterate();
            if let Some(certificate) = certify::unbounded(model, &origin, &direction)? {
                return Ok(Some(Answer::new(origin, certificate)));
            }
        }
        let mut directions: Vec<_> = correction
            .map(|correction| correction.step)
            .into_iter()
            .chain(flat)
            .collect();
        // A ray in a single entry has no error to be removed.
        let mut may_straighten = true;
        if let Some(mask) = unpenalised {
            for direction in &mut directions {
                direction
                    .iter_mut()
                    .zip(&mask)
                    .for_each(|(entry, may_move)| *entry *= may_move);
            }
            directions.retain(|direction| direction.iter().any(|&entry| entry != 0.0));
            may_straighten = mask.iter().sum::<f64>() > 1.0;
        }
        Ok(Some(
            match seek_asymptote(model, start, &answer, &directions, may_straighten)? {
                Some(unattained) => unattained,
                None if may_hide_asymptote(model, &answer)? => Answer {
                    verdict: None,
                    ..answer
                },
                None => answer,
            },
        ))
    }
}
