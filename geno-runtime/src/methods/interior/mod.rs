//! The primal-dual interior method, for smooth objectives and rows, convex or not, with second-order
//! and semidefinite cones.
//!
//! Projected steps find the active set a few entries at a time, which is slow for a large program
//! that is nearly linear. This takes some dozens of factorizations, whatever the active set.

mod cones;
mod direction;
mod filter;
mod point;
mod presolve;
mod program;
mod ray;
mod recovery;
mod scaling;
mod schur;
mod search;
mod start;
mod steps;
mod system;

use super::{Reply, Solver, Stop, groups, lifted};
use crate::Method;
use crate::cost::NEGLIGIBLE;
use crate::error::Result;
use crate::model::{Iterate, Model};
use point::{Point, largest};
use steps::Steps;

const MOST_ITERATIONS: usize = 300;
/// Iterations without progress that end it: in general, and once the error is within the tolerance.
const PATIENCE: [usize; 2] = [30, 3];
/// Multipliers that grow by this factor are progress too. Those of 10,000 convexity constraints grow
/// to 1e6 in fifty short steps, during which the error does not fall.
const GROWTH: f64 = 2.0;
/// The share of the tolerance at which a point is proposed: that of a conic program, and of any other,
/// where the barrier moves the variables by more.
const MARGINS: [f64; 2] = [0.05, 2e-3];
/// A point that is good enough gets further steps, down to this error, while they cost next to
/// nothing or gain this factor each. They make the variables accurate, and the certifier's work short.
const FINAL_ERROR: f64 = 1e-12;
const FAST: f64 = 30.0;
const MOST_CENTRINGS: usize = 2;
const MOST_PROPOSALS: usize = 8;
/// With a larger error, a point is no start for another method.
const USEFUL: f64 = 1e-4;
/// The multipliers are reported as a contradiction, and the columns as running off, when they have
/// passed these marks, which then move on by this factor.
const CONTRADICTION: f64 = 1e-3;
const DIVERGENCE: f64 = 1e6;
const FURTHER: f64 = 1e3;
/// Beyond this size, neither the columns nor the multipliers have digits left to gain.
const FARTHEST: f64 = 1e30;
/// A start that is far smaller than the optimum has too small a barrier, and the steps jam at the
/// boundary (Wright, "Primal-dual interior-point methods", chapter 6). So a step below this length, once
/// the columns have grown by this factor, makes the point a new start with units of its own.
const JAMMED: f64 = 0.1;
const OUTGROWN: f64 = 100.0;
const MOST_RESTARTS: usize = 3;

pub(crate) struct Interior {
    steps: Steps,
    /// Whether another step can be taken. None before the first.
    is_sound: Option<bool>,
    iterations: usize,
    /// The least error so far, the iterations since, and that point if it is of any use.
    least_error: f64,
    idle: usize,
    /// The largest multiplier when its growth last counted as progress.
    multipliers: f64,
    best: Option<Point>,
    /// The first point that met the rows.
    feasible: Option<Point>,
    /// Whether the steps are worth going on with, however good the point is.
    is_polishing: bool,
    centrings: usize,
    /// The proposals so far. Each point is proposed rounded, and then as it is.
    proposals: usize,
    marks: [f64; 2],
    /// Whether a norm may hold a group of entries at zero. No bound marks those, so a point is proposed
    /// with them set to zero. Where that fails, Newton steps get it, and find the zeros.
    has_groups: bool,
    /// Whether the domain of a function holds its argument at zero, in a convex program. The steps
    /// that polish then keep the gap, or rounding would put the model's own argument outside.
    is_on_edge: bool,
    restarts: usize,
}

impl Interior {
    /// Unless the program is conic, it starts near a point of the model. `is_convex` says that a
    /// quadratic objective is. None if the functions are not finite there, or the factors too large.
    pub fn new(model: &mut Model<'_, '_>, near: &[f64], is_convex: bool) -> Result<Option<Self>> {
        let has_groups = model
            .program
            .primal
            .unknowns
            .iter()
            .any(|unknown| unknown.held.is_some());
        Ok(model
            .scoped(|model| Steps::new(model, near, is_convex))?
            .map(|steps| Self {
                steps,
                is_sound: None,
                iterations: 0,
                least_error: f64::INFINITY,
                idle: 0,
                multipliers: 0.0,
                best: None,
                feasible: None,
                is_polishing: false,
                centrings: 0,
                proposals: 0,
                marks: [CONTRADICTION, DIVERGENCE],
                has_groups,
                is_on_edge: false,
                restarts: 0,
            }))
    }

    /// What one step costs, or a lower bound that is above `up_to`; see [`crate::cost`].
    pub fn cost(&mut self, up_to: f64) -> Result<f64> {
        self.steps.analyse(up_to)?;
        Ok(self.steps.cost())
    }

    fn iterate(
        &self,
        model: &mut Model<'_, '_>,
        point: &Point,
        is_rounded: bool,
    ) -> Result<Iterate> {
        recovery::iterate(model, &self.steps.program, point, is_rounded)
    }

    fn target(&self, tolerance: f64) -> f64 {
        (MARGINS[usize::from(!self.steps.program.lifting.is_conic)] * tolerance).max(FINAL_ERROR)
    }

    fn proposal(&self, model: &mut Model<'_, '_>, is_rounded: bool) -> Result<Iterate> {
        self.iterate(
            model,
            self.best.as_ref().unwrap_or(&self.steps.point),
            is_rounded,
        )
    }

    fn settle(&self, model: &mut Model<'_, '_>, is_rounded: bool) -> Result<Stop> {
        let iterate = self.proposal(model, is_rounded)?;
        // An objective with an asymptote needs the model's own test, which finds where it is flat.
        let (graph, objective) = (&model.program.model.graph, model.program.primal.objective);
        if !self.is_on_edge && (!model.convexity.lifting || graph.can_level_off(objective)) {
            return Ok(Stop::Settled(iterate));
        }
        let point = self.best.as_ref().unwrap_or(&self.steps.point);
        let lifted = recovery::lifted(model, &self.steps.program, point)?;
        Ok(Stop::Lifted { iterate, lifted })
    }

    fn propose_groups(&mut self, model: &mut Model<'_, '_>) -> Result<Stop> {
        let iterate = self.proposal(model, true)?;
        // Without constraints, a few Newton steps find the zeros and make the rest accurate.
        if model.program.feasibility.is_some()
            && self.proposals + 2 < MOST_PROPOSALS
            && let Some(snapped) = groups::snapped(model, &iterate)?
        {
            self.proposals += 2;
            return Ok(Stop::Settled(snapped));
        }
        self.has_groups = false;
        Ok(Stop::Approximate(iterate))
    }

    /// Takes a step, and says whether the best point is now worth proposing.
    fn step(&mut self, model: &mut Model<'_, '_>) -> Result<bool> {
        let (problem, cost) = (&mut lifted::problem(model)?, self.steps.cost());
        let (tolerance, target) = (problem.tolerance, self.target(problem.tolerance));
        let centres = self.is_due_to_centre(target);
        // On an edge, only those count that begin with small residuals.
        let is_early = self.is_on_edge && self.steps.errors.residual > target;
        self.centrings += usize::from(centres && !is_early);
        self.is_sound = Some(self.steps.step(problem, centres)?);
        self.iterations += 1;
        let Steps {
            program,
            point,
            errors,
            ..
        } = &self.steps;
        if problem.monitor.is_observed {
            problem
                .device
                .backend
                .write(problem.merit.x, &program.unknowns(&point.x));
            problem.launch()?;
        }
        let progress = problem.progress()?;
        problem.monitor.work += cost;
        problem.monitor.record(progress, errors.residual);

        let error = errors.residual.max(errors.gap);
        if self.feasible.is_none() && errors.primal <= target {
            self.feasible = Some(point.clone());
        }
        let gain = self.least_error / error;
        self.idle += 1;
        if gain > 1.1 || (centres && !is_early && gain > 0.5 && self.centrings <= MOST_CENTRINGS) {
            (self.least_error, self.idle) = (error, 0);
            self.best = (error <= USEFUL).then(|| point.clone());
        }
        let multipliers = largest(&point.y);
        if multipliers > GROWTH * self.multipliers && self.least_error > USEFUL {
            (self.multipliers, self.idle) = (multipliers, self.idle.min(1));
        }
        self.is_on_edge = model.convexity.lifting
            && errors.gap <= USEFUL
            && recovery::is_on_edge(model, program, point)?;
        self.is_polishing = !self.is_on_edge
            && self.least_error > FINAL_ERROR
            && self.proposals == 0
            && (gain > FAST || cost * self.iterations as f64 <= NEGLIGIBLE);
        Ok(match self.idle {
            0 => error <= target && !self.is_polishing && !self.is_due_to_centre(target),
            idle => self.least_error <= tolerance && idle == PATIENCE[1],
        })
    }

    /// Whether the gap is small enough, and only the residuals are not.
    fn is_due_to_centre(&self, target: f64) -> bool {
        let errors = &self.steps.errors;
        let is_polished = match self.steps.program.lifting.is_conic {
            true => {
                errors.residual <= FINAL_ERROR
                    || self.is_polishing
                    || self.centrings >= MOST_CENTRINGS
            }
            false if self.is_on_edge && errors.residual <= target => {
                errors.residual <= FINAL_ERROR || self.centrings >= MOST_CENTRINGS
            }
            false => errors.residual <= target || errors.primal > USEFUL,
        };
        self.iterations > 0 && errors.gap <= target && errors.mu > 0.0 && !is_polished
    }

    /// Starts again from the point if it has outgrown its start, or would otherwise end there. That takes
    /// the place of a restoration phase. A conic program's start is sized by its data, and without convexity
    /// the barrier of a new one could lead out of the valley.
    fn restart_if_jammed(&mut self, model: &mut Model<'_, '_>) -> Result<()> {
        let Steps { program, point, .. } = &self.steps;
        let is_outgrown = self.steps.length < JAMMED && largest(&point.x) > OUTGROWN;
        let is_stuck = self.is_sound == Some(false) || self.idle >= PATIENCE[0];
        let is_due = model.convexity.problem
            && !program.lifting.is_conic
            && self.restarts < MOST_RESTARTS
            && self.best.is_none()
            && (is_outgrown || is_stuck);
        if !is_due {
            return Ok(());
        }
        self.restarts += 1;
        let near = self.iterate(model, point, false)?.entries();
        if let Some(mut next) = Self::new(model, &near, true)?
            && next.begin()?
        {
            *self = Self {
                iterations: self.iterations,
                restarts: self.restarts,
                ..next
            };
        }
        Ok(())
    }

    /// Moves to the first point, and returns false on a breakdown.
    fn begin(&mut self) -> Result<bool> {
        self.steps.analyse(f64::INFINITY)?;
        Ok(*self.is_sound.insert(self.steps.begin()?))
    }

    /// The evidence that the point holds of a program without an optimum, if it is new.
    fn evidence(&mut self, model: &mut Model<'_, '_>) -> Result<Option<Stop>> {
        let (size, contradiction) = (
            largest(&self.steps.point.x),
            self.steps.errors.contradiction,
        );
        if contradiction < self.marks[0] && model.convexity.feasible_set {
            self.marks[0] = contradiction / FURTHER;
            model.monitor.work += self.steps.cost();
            let point = self.steps.contradiction()?;
            return Ok(Some(Stop::Contradicted(
                self.iterate(model, &point, false)?,
            )));
        } else if size <= self.marks[1] {
            return Ok(None);
        }
        self.marks[1] = size * FURTHER;
        let (rays, Steps { program, point, .. }) = (self.steps.rays()?, &self.steps);
        let columns = &program.reduction.columns[..model.primal().layout.len];
        let entry = |ray: &[f64], column: u32| {
            ray.get(column as usize).map_or(0.0, |entry| {
                size * entry * program.scaling.units[column as usize]
            })
        };
        let directions = rays
            .iter()
            .map(|ray| columns.iter().map(|&column| entry(ray, column)).collect())
            .collect();
        let origin = self.iterate(model, self.feasible.as_ref().unwrap_or(point), false)?;
        Ok(Some(Stop::Diverged {
            origin,
            far: self.iterate(model, point, false)?,
            directions,
        }))
    }
}

impl Solver for Interior {
    fn run(&mut self, model: &mut Model<'_, '_>, _: Reply) -> Result<Stop> {
        if self.proposals % 2 == 1 && self.steps.point.bounds > 0 {
            self.proposals += 1;
            return self.settle(model, false);
        }
        self.proposals = self.proposals.next_multiple_of(2);
        if self.is_sound.is_none() {
            self.begin()?;
        }
        model.monitor.begin(Method::Interior);
        while self.is_sound == Some(true)
            && self.iterations < MOST_ITERATIONS
            && self.idle < PATIENCE[0]
            && self.proposals < MOST_PROPOSALS
            && largest(&self.steps.point.x).max(largest(&self.steps.point.y)) < FARTHEST
        {
            if model.monitor.stop().is_some() {
                return Ok(Stop::Ended(Some(self.proposal(model, false)?)));
            } else if model.scoped(|model| self.step(model))?
                || (self.is_sound == Some(false) && self.best.is_some() && self.proposals == 0)
            {
                if self.has_groups {
                    return self.propose_groups(model);
                }
                self.proposals += 1;
                return self.settle(model, true);
            } else if let Some(stop) = self.evidence(model)? {
                return Ok(stop);
            }
            self.restart_if_jammed(model)?;
        }
        let last = self.best.as_ref().or(self.feasible.as_ref());
        Ok(Stop::Ended(
            last.map(|point| self.iterate(model, point, false))
                .transpose()?,
        ))
    }
}
