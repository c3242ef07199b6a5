//! Solving a subproblem: epochs over the units that are still free, with Anderson's extrapolation
//! (Bertrand and Massias, 2021), and Newton steps on the face where those make slow progress.

use faer::Mat;
use geno_kernels::host::{self, Cholesky};

use super::epoch::epoch;
use super::face;
use super::subproblem::{State, Subproblem, Unit};
use crate::Method;
use crate::monitor::Monitor;
use crate::noise::noise;

/// The epochs between two extrapolations.
const MEMORY: usize = 5;
/// All units are looked at again once the steps have fallen to this share, or after so many cycles.
const RECHECK: f64 = 0.03;
const MOST_CYCLES: usize = 10;
/// An epoch of less work than this for each thread is faster on fewer threads.
const GRAIN: f64 = 5e4;

/// How far a subproblem is solved.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    /// The share of the first epoch's steps that the last one's may have.
    pub accuracy: f64,
    pub most_work: f64,
    pub threads: usize,
    /// What an observer sees: the objective at the start, the violation and the stationarity.
    pub progress: [f64; 3],
}

pub(super) struct Descent<'d, 'o> {
    problem: &'d Subproblem<'d>,
    monitor: &'d mut Monitor<'o>,
    goal: Goal,
    pub state: State,
    work: f64,
    /// The work of an epoch over all units, after which the limits are checked, and that left to the next check.
    whole: f64,
    until_iteration: f64,
    is_stopped: bool,
    /// Whether the subproblem's value is a change of the objective.
    is_primal: bool,
}

impl<'d, 'o> Descent<'d, 'o> {
    pub fn new(
        problem: &'d Subproblem<'d>,
        monitor: &'d mut Monitor<'o>,
        goal: Goal,
        is_primal: bool,
    ) -> Self {
        let whole = (0..problem.coordinates.len())
            .map(|k| problem.hessian.cost(k))
            .sum();
        Self {
            problem,
            monitor,
            goal,
            state: problem.start(),
            work: 0.0,
            whole,
            until_iteration: 0.0,
            is_stopped: false,
            is_primal,
        }
    }

    /// The work so far, in epochs over all units.
    pub fn epochs(&self) -> f64 {
        self.work / self.whole
    }

    pub fn is_observed(&self) -> bool {
        self.monitor.is_observed
    }

    /// Counts some work, and says whether there may be more.
    pub fn count(&mut self, work: f64) -> bool {
        (self.work, self.until_iteration) = (self.work + work, self.until_iteration - work);
        self.monitor.work += work;
        if self.until_iteration <= 0.0 && !self.is_stopped {
            let [objective, violation, stationarity] = self.goal.progress;
            let change = if self.monitor.is_observed && self.is_primal {
                self.problem.value(&self.state)
            } else {
                0.0
            };
            // Epochs on a working set cost so little that they would use up a limit meant for other steps.
            if self.monitor.options.method == Method::CoordinateDescent || self.work == work {
                self.monitor
                    .record([objective + change, violation], stationarity);
            }
            self.until_iteration = self.whole;
            self.is_stopped = self.monitor.stop().is_some() || self.work > self.goal.most_work;
        }
        !self.is_stopped
    }

    /// The length of the epoch's steps, or 0 if it was the last.
    fn epoch(&mut self, order: &[Unit], work: f64) -> f64 {
        let threads = self.goal.threads.min((work / GRAIN) as usize);
        let length = epoch(self.problem, order, &mut self.state, threads).sqrt();
        self.is_stopped |= !length.is_finite();
        if self.count(work) { length } else { 0.0 }
    }

    /// Says whether it has reached the goal's accuracy.
    pub fn run(&mut self) -> bool {
        let (problem, mut random) = (self.problem, noise(self.monitor.iterations as u64));
        let mut shuffle = |order: &mut [Unit]| {
            for (k, share) in (1..order.len()).rev().zip(&mut random) {
                order.swap(k, ((0.5 * (share + 1.0) * (k + 1) as f64) as usize).min(k));
            }
        };
        let (mut all, mut target, mut credit) = (problem.units(), None, 0.0);
        loop {
            shuffle(&mut all);
            let first = self.epoch(&all, self.whole);
            let target = *target.get_or_insert(self.goal.accuracy * first);
            if first <= target {
                return !self.is_stopped;
            }
            let mut active = all.clone();
            'cycles: for _ in 0..MOST_CYCLES {
                active.retain(|&unit| problem.is_free(unit, &self.state));
                shuffle(&mut active);
                let members: Vec<usize> = active
                    .iter()
                    .flat_map(|&unit| problem.members(unit))
                    .collect();
                let work: f64 = members.iter().map(|&k| problem.hessian.cost(k)).sum();
                // A step on the face is taken once the epochs since the last have cost as much.
                let dear = face::cost(problem, &members);
                if credit >= dear {
                    face::step(problem, &active, &mut self.state);
                    credit = 0.0;
                    self.count(dear);
                }
                let mut history = Mat::zeros(members.len(), MEMORY + 1);
                for k in 0..=MEMORY {
                    if k > 0 && self.epoch(&active, work) <= (0.7 * target).max(RECHECK * first) {
                        credit += k as f64 * work;
                        break 'cycles;
                    }
                    history
                        .col_as_slice_mut(k)
                        .iter_mut()
                        .zip(&members)
                        .for_each(|(x, &j)| *x = self.state.x[j]);
                }
                self.extrapolate(&members, &history);
                credit += (MEMORY + 1) as f64 * work;
            }
            if self.is_stopped {
                return false;
            }
        }
    }

    /// Moves to the affine combination of the last points whose steps cancel best, if that is lower.
    fn extrapolate(&mut self, members: &[usize], history: &Mat<f64>) {
        let steps = history.get(.., 1..) - history.get(.., ..MEMORY);
        let mut gram = Mat::from_fn(MEMORY, MEMORY, |i, j| {
            host::dot(steps.col_as_slice(i), steps.col_as_slice(j))
        });
        (0..MEMORY).for_each(|k| gram[(k, k)] *= 1.0 + 1e-12);
        let (mut factors, mut shares) = (Cholesky::default(), Mat::<f64>::ones(MEMORY, 1));
        if !factors.factor(gram.as_ref(), 1) {
            return;
        }
        factors.solve(shares.as_mut());
        let (total, mut trial) = (shares.sum(), self.state.clone());
        for (row, &k) in members.iter().enumerate() {
            let x = self.state.x[k];
            let change: f64 = (0..MEMORY)
                .map(|j| shares[(j, 0)] * (history[(row, j + 1)] - x))
                .sum();
            self.problem.set(
                k,
                self.problem.coordinates[k]
                    .limits
                    .within_piece(x, x + change / total),
                &mut trial,
            );
        }
        if self.problem.value(&trial) < self.problem.value(&self.state) {
            self.state = trial;
        }
    }
}
