//! The model along a ray.

use super::feasibility::Violation;
use super::sizes::{self, Totals};
use super::{Certificate, Evidence, assess};
use crate::device::operands;
use crate::error::Result;
use crate::model::{Form, Iterate, Model, Problem, worst};

/// The violation that is allowed along a ray, relative to a row's terms. A direction has only so
/// many digits.
pub(super) const RAY_TOLERANCE: f64 = 1e-8;
/// The constraints must also hold with an entry this large, since 1e30 is a way to write no limit.
const FARTHEST: f64 = 1e40;

pub(super) struct Line<'l, 'p, 'c> {
    problem: &'l mut Problem<'p, 'c>,
    pub origin: Vec<f64>,
    /// Its largest entry is 1 in size.
    pub direction: Vec<f64>,
    /// What the direction has been divided by.
    pub length: f64,
    /// The violation at the origin.
    violation: f64,
}

/// The objective at one point of a line.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub objective: f64,
    /// The size of its first-order terms.
    pub terms: f64,
}

/// Runs a test along a ray, if its origin is feasible and no bound or constraint ends it.
pub(super) fn along(
    model: &mut Model<'_, '_>,
    origin: &Iterate,
    direction: &[f64],
    test: impl FnOnce(&mut Line<'_, '_, '_>) -> Result<Option<Evidence>>,
) -> Result<Option<Certificate>> {
    let length = worst(direction.iter().map(|entry| entry.abs()));
    let bounds = &model.limits.bounds;
    let is_blocked = |(k, &entry): (usize, &f64)| {
        (entry < 0.0 && bounds.lower[k] > -f64::MAX) || (entry > 0.0 && bounds.upper[k] < f64::MAX)
    };
    if !length.is_normal() || direction.iter().enumerate().any(is_blocked) {
        return Ok(None);
    }
    let evidence = model.scoped(|model| {
        let mut line = Line {
            problem: &mut model.problem(Form::Primal)?,
            origin: origin.entries(),
            direction: direction.iter().map(|entry| entry / length).collect(),
            length,
            violation: 0.0,
        };
        line.sample(0.0)?;
        line.violation = Totals::of(line.problem)?.violation;
        line.sample(FARTHEST)?;
        if line.is_feasible()? {
            test(&mut line)
        } else {
            Ok(None)
        }
    })?;
    let Some(evidence) = evidence else {
        return Ok(None);
    };
    let assessment = assess(model, origin)?;
    Ok(assessment
        .is_feasible
        .then(|| Certificate::new(Some(evidence), assessment)))
}

impl Line<'_, '_, '_> {
    /// Evaluates at this distance from the origin.
    pub fn sample(&mut self, distance: f64) -> Result<Sample> {
        let problem = &mut *self.problem;
        let entries: Vec<f64> = self
            .origin
            .iter()
            .zip(&self.direction)
            .map(|(x, d)| x + distance * d)
            .collect();
        problem.device.backend.write(problem.merit.x, &entries);
        sizes::evaluate(problem)?;
        let inputs = operands![problem.merit.gradient_size, problem.merit.x];
        let [terms] = problem.device.reduce(inputs, [], |k, [terms, x]| {
            k.sum(x.select(terms * x.abs(), 0.0))
        })?;
        Ok(Sample {
            objective: Totals::of(problem)?.objective,
            terms,
        })
    }

    /// Whether the last sample meets the constraints as well as the origin does.
    pub fn is_feasible(&mut self) -> Result<bool> {
        let x = self.problem.merit.x;
        Ok(Violation::of(self.problem, x, 2.0 * self.violation)?.relative <= RAY_TOLERANCE)
    }
}
