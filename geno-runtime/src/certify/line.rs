//! The model along a ray.

use geno_ir::Degree;

use super::feasibility::Violation;
use super::sizes::{self, Totals};
use super::{Certificate, Evidence, assess};
use crate::error::Result;
use crate::model::{Form, Iterate, Model, Problem, Quantity, worst};

/// The constraints must also hold with an entry this large, since 1e30 is a way to write no limit.
pub(super) const FARTHEST: f64 = 1e40;

pub(super) struct Line<'l, 'p, 'c> {
    problem: &'l mut Problem<'p, 'c>,
    pub origin: Vec<f64>,
    /// Its largest entry is 1 in size.
    pub direction: Vec<f64>,
    /// What the direction has been divided by.
    pub length: f64,
    /// The violation at the origin.
    violation: f64,
    /// The relative error that the direction is allowed.
    pub tolerance: f64,
}

/// The objective at one point of a line.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub objective: f64,
    /// What a relative error of 1 in the point's entries would change it by, and the size of its summands.
    pub sensitivity: f64,
}

/// Runs a test along a ray, if its origin is feasible and no bound or constraint ends it.
pub(super) fn along(
    model: &mut Model<'_, '_>,
    origin: &Iterate,
    direction: &[f64],
    tolerance: f64,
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
            tolerance,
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
        // A quadratic form's terms cancel inside its product, where only its curvature shows them.
        let mut curvature = 0.0.into();
        if problem.smooth_degree() == Degree::Quadratic {
            problem.compute(Quantity::Curvature)?;
            curvature = problem.merit.curvature.into();
        }
        let inputs = [
            problem.merit.gradient_size.into(),
            curvature,
            problem.merit.x.into(),
        ];
        let [terms] = problem
            .device
            .reduce(inputs, [], |k, [terms, curvature, x]| {
                k.sum(x.select((terms + curvature * x.abs()) * x.abs(), 0.0))
            })?;
        let Totals {
            objective, size, ..
        } = Totals::of(problem)?;
        let sensitivity = if (terms + size).is_finite() {
            terms + size
        } else {
            0.0
        };
        Ok(Sample {
            objective,
            sensitivity,
        })
    }

    /// Whether an entry that moves has an absolute value of its own in the objective, at the last sample.
    pub fn is_penalised(&mut self) -> Result<bool> {
        let Some(kink) = self.problem.merit.kink else {
            return Ok(false);
        };
        let weights = self.problem.device.download(kink)?;
        Ok(weights
            .iter()
            .zip(&self.direction)
            .any(|(&weight, &d)| weight > 0.0 && d != 0.0))
    }

    /// Whether the last sample meets the constraints but for twice the origin's violation.
    pub fn is_feasible(&mut self) -> Result<bool> {
        let x = self.problem.merit.x;
        Ok(Violation::of(self.problem, x, 2.0 * self.violation)?.relative <= self.tolerance)
    }
}
