//! The search for a feasible point: it minimises the weighted sum of the squared violations.

use super::convergence::measure;
use super::minimize::{End, Minimizer, Policy, follow};
use super::scaling::{calibrate, change_inputs, rescale};
use super::snapshot::Snapshot;
use super::{Reply, Solver, Stop};
use crate::device::Source;
use crate::error::Result;
use crate::model::{Form, Iterate, Model, Problem, Suspended};

const MOST_ROUNDS: usize = 40;
/// The relative stationarity of the first round, and that at which a point is first proposed.
const FIRST_TARGET: f64 = 1e-2;
const ACCURACY: f64 = 1e-6;
/// What a kink's penalty is multiplied by in a round that leaves its residual too large.
const GROWTH: f64 = 3.0;

/// It stops `Converged` at a least violation that is not zero, with the multipliers that show it,
/// and `Ended` at a feasible point or with none.
pub(crate) struct FeasibilitySearch {
    problem: Suspended,
    minimizer: Minimizer,
    /// The point with its multipliers and penalties, while others use the model.
    saved: Snapshot,
    rounds: usize,
    target: f64,
    accuracy: f64,
}

impl FeasibilitySearch {
    /// None if the constraints are not finite at the point.
    pub fn new(model: &mut Model<'_, '_>, policy: Policy, from: &Iterate) -> Result<Option<Self>> {
        let problem = &mut model.problem(Form::Feasibility)?;
        if !problem.try_start(Source::Matrices(&from.x))? {
            return Ok(None);
        }
        calibrate(problem)?;
        problem.update(|problem| {
            problem.set_constraint_penalties(1.0)?;
            problem.set_kink_penalties(GROWTH, problem.scales.typical, 0.0)
        })?;
        rescale(problem)?;
        Ok(Some(Self {
            minimizer: Minimizer::new(problem, policy)?,
            saved: Snapshot::new(problem)?,
            rounds: 0,
            target: FIRST_TARGET,
            accuracy: ACCURACY,
            problem: problem.suspend(),
        }))
    }

    fn iterate(&mut self, problem: &mut Problem<'_, '_>) -> Result<Stop> {
        let terms = &problem.merit.formulation.terms;
        let kinks = || (0..terms.len()).filter(|&term| terms[term].constraint.is_none());
        while self.rounds < MOST_ROUNDS {
            self.rounds += 1;
            let end = self.minimizer.minimize(problem, self.target)?;
            let residuals = measure(problem)?;
            self.target = (0.1 * self.target).max(0.1 * self.accuracy);
            if residuals.is_feasible(0.1 * problem.tolerance) {
                return Ok(Stop::Ended(Some(Iterate {
                    multipliers: Vec::new(),
                    ..problem.iterate()?
                })));
            } else if matches!(end, End::Diverged | End::Stopped | End::Due) {
                break;
            }
            let is_open = |&term: &usize| residuals.by_term[term] > self.accuracy;
            if !kinks().any(|term| is_open(&term))
                && (residuals.stationarity <= self.accuracy || end == End::Stalled)
            {
                return problem.iterate().map(Stop::Converged);
            }
            change_inputs(problem, |problem| {
                for term in kinks() {
                    let inputs = problem.merit.inputs[term];
                    problem
                        .device
                        .copy(problem.merit.values[term].update, inputs.multiplier);
                    problem
                        .device
                        .scale(inputs.penalty, if is_open(&term) { GROWTH } else { 1.0 });
                }
                Ok(())
            })?;
        }
        Ok(Stop::Ended(None))
    }
}

impl Solver for FeasibilitySearch {
    fn run(&mut self, model: &mut Model<'_, '_>, reply: Reply) -> Result<Stop> {
        let problem = &mut Problem::resume(model, self.problem);
        if self.rounds > 0 {
            self.saved.restore(problem)?;
            self.accuracy *= 0.1;
            if let Reply::Correct(correction) = reply {
                follow(problem, &correction)?;
            }
        }
        let stop = self.iterate(problem)?;
        self.saved.retake(problem);
        self.problem = problem.suspend();
        Ok(stop)
    }
}
