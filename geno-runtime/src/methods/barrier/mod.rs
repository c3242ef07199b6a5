//! The interior method for smooth programs, convex or not: primal-dual Newton steps on a sequence of
//! barrier problems, with a filter line search (Wächter and Biegler, 2006).
//!
//! It has no restoration phase. Where it is stuck, the plan's next stage takes over.

mod filter;
mod point;
mod program;
mod start;

use super::crossover;
use super::{Lifted, Reply, Solver, Stop};
use crate::Method;
use crate::error::Result;
use crate::linalg::Kkt;
use crate::model::{Iterate, Model, Problem, worst};
use filter::Filter;
use point::{Point, Step};
use program::{Program, Values};
pub(super) use start::move_inside;

const MOST_ITERATIONS: usize = 300;
/// The first and the least barrier parameter.
const MU: [f64; 2] = [0.1, 1e-18];
/// A barrier problem is solved once its error is at most this multiple of `μ`, which then falls by
/// this factor or to this power (Eq. 7).
const SOLVED: f64 = 10.0;
const FACTOR: f64 = 0.2;
const POWER: f64 = 1.5;
/// The least share of the way to a bound that a step may take (Eq. 8).
const TAU: f64 = 0.99;
const MOST_HALVINGS: usize = 30;
const MOST_CORRECTIONS: usize = 4;
/// A relative step this short has solved its barrier problem as far as rounding allows.
const TINY_STEP: f64 = 1e-13;
/// Unknowns this large are running off.
const DIVERGING: f64 = 1e12;
/// The searches in a row that may fail, each at a smaller `μ`.
const MOST_FAILURES: usize = 3;

pub(crate) struct Barrier {
    program: Program,
    point: Point,
    filter: Filter,
    mu: f64,
    iterations: usize,
    /// Whether the last step could not improve the point, and how many in a row have failed.
    is_stuck: bool,
    failures: usize,
    /// The last point that solved a barrier problem.
    near: Option<Iterate>,
}

impl Barrier {
    /// Starts near a point of the model. None if the functions are not finite there, or if the Newton
    /// system cannot be formed.
    pub fn new(model: &mut Model<'_, '_>, near: &[f64]) -> Result<Option<Self>> {
        let lifted = Lifted::new(model, Some(near))?;
        let problem = &mut Problem::resume(model, lifted.problem);
        let (mut program, x) = Program::new(problem, lifted)?;
        let values = program.evaluate(problem, &x)?;
        let mut point = Point::new(&program, x, values, MU[0]);
        let [violation, objective] = point.measures(&point.v, &point.values, MU[0]);
        let gradient = program.linearize(problem, &point.v, &point.y)?;
        let Some(gradient) = gradient.filter(|_| (violation + objective).is_finite()) else {
            return Ok(None);
        };
        point.gradient = gradient;
        let filter = Filter::new(violation);
        Ok(Some(Self {
            program,
            point,
            filter,
            mu: MU[0],
            iterations: 0,
            is_stuck: false,
            failures: 0,
            near: None,
        }))
    }

    /// What one step costs; see [`crate::cost`].
    pub fn cost(&self) -> f64 {
        self.program.kkt.as_ref().map_or(f64::INFINITY, Kkt::cost)
    }

    /// Steps of Algorithm A. Returns false on a breakdown.
    fn step(&mut self, problem: &mut Problem<'_, '_>) -> Result<bool> {
        if !self
            .point
            .factor(&mut self.program, self.mu, problem.device.threads)?
        {
            return Ok(false);
        }
        let residuals = Point::residuals(&self.point.v, &self.point.values);
        let step = self.point.step(&mut self.program, self.mu, &residuals);
        let is_tiny = worst(
            step.v
                .iter()
                .zip(&self.point.v)
                .map(|(d, v)| d.abs() / (1.0 + v.abs())),
        ) < TINY_STEP;
        let has_moved = self.search(problem, step, residuals, is_tiny)?;
        self.is_stuck = is_tiny || !has_moved;
        self.failures = if has_moved { 0 } else { self.failures + 1 };
        let Some(gradient) = self
            .program
            .linearize(problem, &self.point.v, &self.point.y)?
        else {
            return Ok(false);
        };
        self.point.gradient = gradient;
        self.iterations += 1;
        let (progress, error) = (problem.progress()?, self.point.error(&self.program, 0.0));
        problem.monitor.record(progress, error);
        Ok(error.is_finite() && self.failures <= MOST_FAILURES)
    }

    /// Backtracks along a step, and says whether the point has moved. A first trial that raises the
    /// violation is corrected for the rows' curvature (section 2.4).
    fn search(
        &mut self,
        problem: &mut Problem<'_, '_>,
        step: Step,
        residuals: Vec<f64>,
        is_tiny: bool,
    ) -> Result<bool> {
        let (mu, tau) = (self.mu, TAU.max(1.0 - self.mu).min(1.0 - 1e-8));
        let measures = self.point.measures(&self.point.v, &self.point.values, mu);
        let (slope, longest) = (
            self.point.slope(&self.program, &step, mu),
            self.point.longest(&step, tau),
        );
        for halvings in 0..MOST_HALVINGS {
            let length = longest / (1u64 << halvings) as f64;
            let (mut corrected, mut corrected_length, mut target) =
                (None, length, residuals.clone());
            let mut last_violation = f64::INFINITY;
            for _ in 0..=if halvings == 0 { MOST_CORRECTIONS } else { 0 } {
                let taken = corrected.as_ref().unwrap_or(&step);
                let (v, values) = self.trial(problem, taken, corrected_length)?;
                let trial = self.point.measures(&v, &values, mu);
                if (is_tiny && trial[1].is_finite())
                    || self.filter.accepts(measures, trial, length, slope)
                {
                    self.point
                        .advance(taken, corrected_length, (v, values), [mu, tau]);
                    return Ok(true);
                } else if halvings > 0
                    || !(trial[0] >= measures[0] && trial[0] < 0.99 * last_violation)
                {
                    break;
                }
                last_violation = trial[0];
                target
                    .iter_mut()
                    .zip(Point::residuals(&v, &values))
                    .for_each(|(target, rest)| *target = corrected_length * *target + rest);
                let next = corrected.insert(self.point.step(&mut self.program, mu, &target));
                corrected_length = self.point.longest(next, tau);
            }
        }
        Ok(false)
    }

    fn trial(
        &self,
        problem: &mut Problem<'_, '_>,
        step: &Step,
        length: f64,
    ) -> Result<(Vec<f64>, Values)> {
        let mut v: Vec<f64> = self
            .point
            .v
            .iter()
            .zip(&step.v)
            .map(|(v, d)| v + length * d)
            .collect();
        let values = self.program.evaluate(problem, &v)?;
        self.point.reset_slacks(&mut v, &values);
        Ok((v, values))
    }

    /// The model's own point and multipliers.
    fn iterate(&self, model: &mut Model<'_, '_>) -> Result<Iterate> {
        let (lifted, x) = (&self.program.lifted, self.program.unknowns(&self.point.v));
        let mut iterate = lifted.iterate(model, &x, &self.program.multipliers(&self.point.y));
        let derived = start::derived(
            &mut Problem::resume(model, lifted.problem),
            lifted.lifting,
            &x,
        )?;
        for (norm, values) in lifted
            .lifting
            .norms
            .iter()
            .zip(derived.into_iter().skip(lifted.lifting.meanings.len()))
        {
            iterate.multipliers[norm.0] = values;
        }
        Ok(iterate)
    }
}

impl Solver for Barrier {
    fn run(&mut self, model: &mut Model<'_, '_>, _: Reply) -> Result<Stop> {
        model.monitor.begin(Method::Interior);
        while self.iterations < MOST_ITERATIONS && self.mu >= MU[1] {
            let is_diverging =
                worst(self.point.v[..self.program.len].iter().map(|v| v.abs())) > DIVERGING;
            if is_diverging || model.monitor.stop().is_some() {
                return Ok(Stop::Ended(Some(
                    self.iterate(model)?.clipped(model.limits),
                )));
            }
            // Steps: propose the solution of a barrier problem, and go on to the next.
            if std::mem::take(&mut self.is_stuck)
                || self.point.error(&self.program, self.mu) <= SOLVED * self.mu
            {
                let gap = self.mu * self.point.bounds() as f64;
                let is_accurate = gap
                    <= model.monitor.options.tolerance * self.point.values.objective.abs().max(1.0);
                self.mu = (FACTOR * self.mu)
                    .min(self.mu.powf(POWER))
                    .max(1e-3 * self.mu);
                self.filter.clear();
                let iterate = self.iterate(model)?;
                let (iterate, has_converged) = crossover::round(model, &iterate, is_accurate)?;
                if self.failures == 0 {
                    self.near = Some(iterate.clone());
                }
                if has_converged {
                    return Ok(Stop::Settled(iterate));
                }
            } else if !self.step(&mut Problem::resume(model, self.program.lifted.problem))? {
                break;
            }
        }
        Ok(Stop::Ended(self.near.take()))
    }
}
