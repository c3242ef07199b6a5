//! Coordinate descent on the model itself, with its norms of groups or its one equality kept exactly.

use geno_ir::Origin;

use super::pairs::Equality;
use super::separable::Separable;
use super::step::{Outcome, Proximal};
use super::{Proposals, threads};
use crate::Method;
use crate::error::Result;
use crate::methods::{Reply, Solver, Start, Stop, start};
use crate::model::{Form, Iterate, Model, Problem, Quantity, Suspended};

/// The steps in a row that may fail to halve the error or to lower the objective noticeably.
const PATIENCE: usize = 8;

pub(crate) struct Primal {
    problem: Suspended,
    point: Proximal,
    proposals: Proposals,
}

impl Primal {
    /// None if the data does not have the structure, or the model is not finite at the start.
    pub fn new(model: &mut Model<'_, '_>, start: &Start) -> Result<Option<Self>> {
        let (mut x, limits, program) = (start.entries(model), model.limits, model.program);
        let problem = &mut model.problem(Form::Primal)?;
        if program.primal.barrier.is_some() {
            start::begin(
                problem,
                &program.model,
                &start.variables,
                limits.bounds.ends(),
            )?;
            x = problem.device.download(problem.point.x)?;
        }
        problem.remove_penalties();
        problem.device.backend.write(problem.merit.x, &x);
        let mut value = problem.evaluate()?;
        let mut separable = Separable::new(problem)?;
        if !value.is_finite() || separable.limits.iter().any(|limits| limits.kink < 0.0) {
            return Ok(None);
        }
        let (terms, mut equality) = (&problem.merit.formulation.terms, None);
        if let Some(position) = terms.iter().position(|term| term.origin != Origin::Norm) {
            let rows = problem
                .hessian_and_monitor(false)?
                .0
                .and_then(|hessian| hessian.rows(&[(terms[position].argument, 1)]));
            let Some(rows) = rows else { return Ok(None) };
            let mut row = vec![0.0; x.len()];
            rows.entries(0).for_each(|(j, value)| row[j] += value);
            problem.compute(Quantity::Arguments)?;
            let offset =
                problem.device.download(problem.merit.arguments[position])?[0] - rows.dot(0, &x);
            let (plane, before) = (
                Equality {
                    row,
                    limit: limits.terms[position].upper[0] - offset,
                },
                x.clone(),
            );
            if plane.row.contains(&0.0) || !plane.restore(&separable.limits, &mut x) {
                return Ok(None);
            } else if x != before {
                problem.device.backend.write(problem.merit.x, &x);
                value = problem.evaluate()?;
            }
            equality = Some(plane);
        } else if !separable.add_groups(problem)? {
            return Ok(None);
        }
        // Only the variables themselves have been overwritten since the evaluation.
        problem.device.backend.write(problem.merit.x, &x);
        let mut point = Proximal::new(separable, equality, false, threads(problem));
        point.accept(problem, value)?;
        let proposals = Proposals::new(problem.tolerance);
        Ok(value.is_finite().then(|| Self {
            problem: problem.suspend(),
            point,
            proposals,
        }))
    }

    fn iterate(&self, problem: &Problem<'_, '_>) -> Iterate {
        let mut multipliers = vec![vec![self.point.multiplier]; problem.merit.inputs.len()];
        self.point
            .separable
            .multipliers(&self.point.directions, &mut multipliers);
        Iterate {
            multipliers,
            ..Iterate::at(&problem.merit.layout, &self.point.x)
        }
    }
}

impl Solver for Primal {
    fn run(&mut self, model: &mut Model<'_, '_>, reply: Reply) -> Result<Stop> {
        let problem = &mut Problem::resume(model, self.problem);
        problem.monitor.begin(Method::CoordinateDescent);
        if matches!(reply, Reply::End) || self.proposals.are_used_up() {
            return Ok(Stop::Ended(Some(self.iterate(problem))));
        } else if self.proposals.count > 0 {
            for inputs in &problem.merit.inputs {
                problem.device.copy(0.0, inputs.multiplier);
            }
            problem.remove_penalties();
            problem.device.backend.write(problem.merit.x, &self.point.x);
            problem.launch()?;
        }
        let (mut least, mut idle) = (f64::INFINITY, 0);
        loop {
            let (fall, before) = (self.point.fall(), self.point.value);
            let error = if fall == 0.0 {
                0.0
            } else {
                fall / before.abs()
            };
            if self.proposals.is_due(error) {
                return Ok(Stop::Converged(self.iterate(problem)));
            } else if problem.monitor.stop().is_some() || idle >= PATIENCE {
                break;
            }
            let outcome = self
                .point
                .step(problem, 0.3 * self.proposals.target / error, error)?;
            let is_forced = problem.monitor.options.method == Method::CoordinateDescent;
            if !(outcome == Outcome::Solved || (outcome == Outcome::Unfinished && is_forced)) {
                break;
            }
            let has_fallen = before - self.point.value > 1e-3 * error.min(1.0) * before.abs();
            (least, idle) = if error < 0.5 * least || has_fallen {
                (error.min(least), 0)
            } else {
                (least, idle + 1)
            };
            if self.point.x.iter().any(|x| x.abs() > 1e30) {
                // The next stage looks into iterates that run off.
                return Ok(Stop::Ended(None));
            }
        }
        Ok(Stop::Ended(Some(self.iterate(problem))))
    }
}
