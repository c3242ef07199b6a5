//! The augmented Lagrangian method (Algorithm 4 of Laue, Blacher and Giesen, 2022), with penalties
//! that are relative to the problem's scales, and loose minimisations early on.

mod divergence;
mod penalties;
mod room;
mod schedule;

use geno_ir::Degree;
use geno_kernels::View;

use super::convergence::{Residuals, measure};
use super::groups::Groups;
use super::minimize::{End, Event, LOWEST_VALUE, Minimizer, Policy, follow};
use super::scaling::{calibrate, rescale};
use super::snapshot::Snapshot;
use super::{Reply, Solver, Start, Stop, start};
use crate::Method;
use crate::device::Source;
use crate::error::Result;
use crate::model::{Form, Iterate, Model, Problem, Quantity, Suspended};
use penalties::{Penalties, is_smooth};
use room::Room;
use schedule::Schedule;

/// The steps in one round after which the penalties are first suspected of being too large. Without
/// that, allocations by reciprocals and by roots take over 10 times the evaluations.
const LONG_ROUND: usize = 200;
/// The updates in a row that may leave the violation as it was before it is looked into.
const STUCK: usize = 3;
/// What the constraints' penalties are multiplied by when the violation has not fallen, and when
/// they were too small to keep the iterates from running off.
const AFTER_VIOLATION: f64 = 100.0;
const AFTER_DIVERGENCE: f64 = 30.0;
/// The relative violation up to which iterates that run off count as feasible.
const NEARLY_FEASIBLE: f64 = 1e-6;
/// Feasible iterates that run off along no ray may go this many times as far again, up to a limit.
const FURTHER: f64 = 1e3;
const FARTHEST: f64 = 1e60;
/// What the method's own tolerance is multiplied by when a point is refused, and its least value.
const AFTER_REFUSAL: f64 = 0.1;
const LEAST_TOLERANCE: f64 = 1e-14;

/// One minimisation.
#[derive(Clone, Copy)]
struct Round {
    is_stalled: bool,
    /// The merit function's value before it.
    before: f64,
}

/// What the method last stopped for.
#[derive(Clone, Copy)]
enum Waiting {
    Converged(Round),
    Collapsed,
    Paused,
    Violated,
    Diverged { is_feasible: bool },
}

pub(crate) struct Lagrangian {
    problem: Suspended,
    minimizer: Minimizer,
    penalties: Penalties,
    schedule: Schedule,
    groups: Groups,
    /// The first point, and that of the current round.
    origin: View,
    anchor: View,
    /// Whether the first point was not zero, and no collapse to zero has been reported.
    may_collapse: bool,
    best: Option<(Snapshot, Residuals)>,
    /// The point with its multipliers and penalties, while others use the model.
    saved: Snapshot,
    room: Option<Room>,
    waiting: Option<Waiting>,
}

impl Lagrangian {
    /// Starts from an iterate if the model is finite there, and otherwise from the start.
    pub fn new(
        model: &mut Model<'_, '_>,
        policy: Policy,
        from: Option<&Iterate>,
        start: &Start,
        tolerance: f64,
    ) -> Result<Self> {
        let (program, limits) = (model.program, model.limits);
        let problem = &mut model.problem(Form::Primal)?;
        problem.tolerance = tolerance;
        let [origin] = problem.device.vectors(problem.len())?;
        let (saved, room) = (Snapshot::new(problem)?, Room::new(problem)?);
        if !from.map_or(Ok(false), |iterate| problem.adopt(iterate))? {
            problem.set_multipliers(&start.multipliers);
            start::begin(
                problem,
                &program.model,
                &start.variables,
                limits.bounds.ends(),
            )?;
        }
        calibrate(problem)?;
        let [anchor] = problem.device.vectors(problem.len())?;
        problem.device.copy(problem.point.x, origin);
        let mut minimizer = Minimizer::new(problem, policy)?;
        let has_terms = !problem.merit.inputs.is_empty();
        // Only a curvature that changes can leave the penalties behind.
        if has_terms && is_smooth(problem) && problem.smooth_degree() > Degree::Quadratic {
            minimizer.pause = LONG_ROUND;
        }
        Ok(Self {
            penalties: Penalties::new(problem, minimizer.method == Method::Newton)?,
            minimizer,
            schedule: Schedule::new(tolerance, has_terms),
            groups: Groups::default(),
            origin,
            anchor,
            may_collapse: problem.device.largest(origin)? > 0.0,
            best: None,
            saved,
            room,
            waiting: None,
            problem: problem.suspend(),
        })
    }

    /// Algorithm 4.
    fn iterate(&mut self, problem: &mut Problem<'_, '_>) -> Result<Stop> {
        loop {
            // Minimise the augmented Lagrangian over the box.
            let before = problem.point.value;
            problem.device.copy(problem.point.x, self.anchor);
            let is_stalled = match self.minimizer.minimize(problem, self.schedule.target)? {
                End::Diverged => return self.report_divergence(problem),
                End::Due => {
                    self.waiting = Some(Waiting::Paused);
                    return Ok(Stop::Paused(self.schedule.error(problem.point.error)));
                }
                End::Paused => {
                    self.minimizer.pause *= 2;
                    self.penalties.reduce(problem)?;
                    continue;
                }
                end => end == End::Stalled,
            };
            let (round, mut residuals) = (Round { is_stalled, before }, measure(problem)?);

            // Stop if the residuals are small.
            if problem.scales.is_zero && std::mem::take(&mut self.may_collapse) {
                self.waiting = Some(Waiting::Collapsed);
                return Ok(Stop::Collapsed);
            } else if residuals.passes(problem.tolerance) {
                if self.groups.snap(problem, &mut residuals)? {
                    self.waiting = Some(Waiting::Converged(round));
                    return problem.iterate().map(Stop::Converged);
                }
                self.schedule.tighten(residuals.stationarity);
            }

            // Update the multipliers and the penalties.
            if let Some(stop) = self.finish_round(problem, round, &residuals)? {
                return Ok(stop);
            }
        }
    }

    fn finish_round(
        &mut self,
        problem: &mut Problem<'_, '_>,
        round: Round,
        residuals: &Residuals,
    ) -> Result<Option<Stop>> {
        let tolerance = problem.tolerance;
        self.keep_if_best(problem, residuals)?;
        if problem.monitor.stop().is_some() {
            return self.give_up(problem).map(Some);
        }
        let has_fallen = problem.point.value < round.before - residuals.allowance;
        self.schedule
            .note(residuals, tolerance, has_fallen, round.is_stalled);
        let is_violated = !residuals.is_feasible(problem.monitor.options.tolerance)
            && (self.schedule.is_lost() || self.penalties.stuck == STUCK);
        // A stationarity far above the target shows that the scales were stale, and that the
        // minimisation is not finished.
        let is_updated = !is_violated
            && (residuals.stationarity <= 10.0 * self.schedule.target || round.is_stalled);
        if is_updated {
            self.penalties
                .update(problem, residuals, self.minimizer.method == Method::Newton)?;
        }
        self.schedule
            .advance(residuals.residual(tolerance), is_updated);
        self.minimizer.outer_error = self.schedule.residual;
        if is_violated {
            self.penalties.stuck += 1;
            self.waiting = Some(Waiting::Violated);
            return Ok(Some(Stop::Violated(problem.iterate()?)));
        }
        self.schedule
            .is_lost()
            .then(|| self.give_up(problem))
            .transpose()
    }

    fn report_divergence(&mut self, problem: &mut Problem<'_, '_>) -> Result<Stop> {
        let is_feasible = measure(problem)?.relative_violation <= NEARLY_FEASIBLE;
        let (far, origin) = (problem.iterate()?, problem.device.download(self.origin)?);
        let directions = divergence::directions(problem, self.origin, is_feasible)?;
        problem.try_start(Source::Matrices(&far.x))?;
        self.waiting = Some(Waiting::Diverged { is_feasible });
        Ok(Stop::Diverged {
            origin: Iterate::at(&problem.merit.layout, &origin),
            far,
            directions,
        })
    }

    /// Goes on after a stop that has led to no verdict. Returns the next stop, if one is due at once.
    fn resume(
        &mut self,
        problem: &mut Problem<'_, '_>,
        waiting: Waiting,
        reply: Reply,
    ) -> Result<Option<Stop>> {
        self.saved.restore(problem)?;
        let can_go_on = match waiting {
            Waiting::Paused if matches!(reply, Reply::End) => {
                return self.give_up(problem).map(Some);
            }
            Waiting::Paused => return Ok(None),
            Waiting::Collapsed => true,
            Waiting::Converged(round) => {
                self.schedule.tighten(problem.point.error);
                problem.tolerance = (AFTER_REFUSAL * problem.tolerance).max(LEAST_TOLERANCE);
                let iterations = problem.monitor.iterations;
                self.minimizer
                    .reconsider(problem, Event::Refused { iterations })?;
                let has_moved = match reply {
                    Reply::Correct(correction) => follow(problem, &correction)?,
                    _ => false,
                };
                let residuals = measure(problem)?;
                return self.finish_round(
                    problem,
                    Round {
                        is_stalled: !has_moved,
                        ..round
                    },
                    &residuals,
                );
            }
            Waiting::Violated => {
                if let Reply::Feasible(point) = reply
                    && !problem.try_start(Source::Matrices(&point.x))?
                {
                    self.saved.restore(problem)?;
                }
                self.penalties
                    .increase_for_constraints(problem, AFTER_VIOLATION)?;
                !self.schedule.is_lost()
            }
            Waiting::Diverged { is_feasible: true } => {
                let limit = &mut self.minimizer.divergence_limit;
                *limit = FURTHER * limit.max(problem.point.relative_size);
                *limit < FARTHEST && problem.point.value > LOWEST_VALUE
            }
            Waiting::Diverged { is_feasible: false } => {
                problem.move_to(self.anchor)?;
                self.penalties
                    .increase_for_constraints(problem, AFTER_DIVERGENCE)?
            }
        };
        self.minimizer.forget();
        rescale(problem)?;
        (!can_go_on).then(|| self.give_up(problem)).transpose()
    }

    /// The best point is the lowest among the feasible ones, or else the least infeasible.
    fn keep_if_best(&mut self, problem: &mut Problem<'_, '_>, residuals: &Residuals) -> Result<()> {
        let tolerance = problem.monitor.options.tolerance;
        let rank = |residuals: &Residuals| match residuals.is_feasible(tolerance) {
            true => (0.0, residuals.objective - residuals.allowance),
            false => (residuals.violation, 0.0),
        };
        match &mut self.best {
            // Without terms every step descends, so the last point is the best.
            _ if problem.merit.inputs.is_empty() => {}
            Some((_, best)) if rank(residuals) > (rank(best).0, best.objective) => {}
            Some((snapshot, best)) => {
                snapshot.retake(problem);
                best.clone_from(residuals);
            }
            None => self.best = Some((Snapshot::new(problem)?, residuals.clone())),
        }
        Ok(())
    }

    /// Ends at the best point.
    fn give_up(&mut self, problem: &mut Problem<'_, '_>) -> Result<Stop> {
        if let Some((snapshot, _)) = &self.best {
            snapshot.restore(problem)?;
        }
        problem.compute(Quantity::Terms)?;
        Ok(Stop::Ended(Some(problem.iterate()?)))
    }
}

impl Solver for Lagrangian {
    fn run(&mut self, model: &mut Model<'_, '_>, reply: Reply) -> Result<Stop> {
        let problem = &mut Problem::resume(model, self.problem);
        if let Some(room) = &mut self.room
            && room.take(problem, &self.saved)?
        {
            [self.anchor] = problem.device.vectors(problem.len())?;
        }
        let resumed = self
            .waiting
            .take()
            .map(|waiting| self.resume(problem, waiting, reply));
        let stop = match resumed.transpose()?.flatten() {
            Some(stop) => stop,
            None => self.iterate(problem)?,
        };
        self.saved.retake(problem);
        // A best point could not be found again.
        if let (Some(room), None, Stop::Converged(_) | Stop::Collapsed | Stop::Ended(_)) =
            (&mut self.room, &self.best, &stop)
        {
            room.give_back(problem);
            self.minimizer.drop_vectors();
        }
        self.problem = problem.suspend();
        Ok(stop)
    }
}
