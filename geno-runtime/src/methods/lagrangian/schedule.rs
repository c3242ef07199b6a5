//! How accurately each round minimises, and when the rounds have stopped making progress.

use crate::methods::convergence::Residuals;

/// The first round's target. Early multipliers are too poor to be worth more.
const FIRST_TARGET: f64 = 1e-2;
/// Rounds without progress that end a solve.
const PATIENCE: usize = 25;
/// Rounds in a row in which no step was possible that end it: with multipliers, which may free the
/// point, and without.
const STALLS: [usize; 2] = [5, 2];
/// The share of the least error so far that counts as progress.
const PROGRESS: f64 = 0.9;
/// The target falls as fast as the multipliers converge, within these factors.
const PACE: [f64; 2] = [0.03, 0.3];
/// The least target falls by this factor whenever it has not been enough.
const TIGHTENING: f64 = 0.3;

pub(super) struct Schedule {
    /// The relative stationarity at which a minimisation ends.
    pub target: f64,
    least_target: f64,
    /// The residual of the multipliers after the last round.
    pub residual: f64,
    least_error: f64,
    idle: usize,
    stalls: usize,
    has_terms: bool,
}

impl Schedule {
    pub fn new(tolerance: f64, has_terms: bool) -> Self {
        Self {
            target: FIRST_TARGET.max(0.5 * tolerance),
            least_target: 0.5 * tolerance,
            residual: f64::from(has_terms),
            least_error: f64::INFINITY,
            idle: 0,
            stalls: 0,
            has_terms,
        }
    }

    /// Notes that a point of this stationarity was not good enough.
    pub fn tighten(&mut self, stationarity: f64) {
        self.least_target =
            (TIGHTENING * self.least_target.min(stationarity)).max(f64::EPSILON / 2.0);
    }

    /// Notes a round. `has_fallen` says that the merit function fell noticeably in it.
    pub fn note(
        &mut self,
        residuals: &Residuals,
        tolerance: f64,
        has_fallen: bool,
        is_stalled: bool,
    ) {
        let error = residuals.residual(tolerance).max(residuals.stationarity);
        if error < PROGRESS * self.least_error || has_fallen {
            (self.least_error, self.idle, self.stalls) = (error, 0, 0);
            return;
        }
        self.idle += 1;
        self.stalls = if is_stalled { self.stalls + 1 } else { 0 };
        if residuals.stationarity <= self.least_target {
            self.tighten(self.least_target);
        }
    }

    /// The relative error that is left, at a point of this stationarity.
    pub fn error(&self, stationarity: f64) -> f64 {
        self.residual.max(stationarity.min(self.least_error))
    }

    pub fn is_lost(&self) -> bool {
        self.idle >= PATIENCE || self.stalls >= STALLS[usize::from(!self.has_terms)]
    }

    /// Sets the next target. `is_updated` says that the multipliers have been.
    pub fn advance(&mut self, residual: f64, is_updated: bool) {
        if is_updated {
            let pace = if self.has_terms {
                (residual / self.residual).clamp(PACE[0], PACE[1])
            } else {
                0.0
            };
            self.target = (pace * self.target).min(0.1 * residual);
        }
        (self.target, self.residual) = (self.target.max(self.least_target), residual);
    }
}
