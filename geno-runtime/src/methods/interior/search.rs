//! The line search for a program that is not conic and convex: Wächter and Biegler's (2006), with
//! the barrier parameter chosen freely while the residuals fall (Nocedal, Wächter and Waltz, 2009).

use geno_kernels::host;

use super::cones::Cones;
use super::direction::{Direction, Newton};
use super::filter::Filter;
use super::point::{Errors, Point};
use super::program::Program;
use crate::error::Result;
use crate::model::Problem;

/// The errors with which a new one is compared, and the share of the largest that is progress.
const MEMORY: usize = 4;
const PROGRESS: f64 = 0.9999;
/// Without progress, `μ` is held at this share of the mean product.
const HELD: f64 = 0.8;
/// A barrier problem is solved once its error is at most this multiple of `μ`, which then falls by
/// this factor.
const SOLVED: f64 = 10.0;
const FACTOR: f64 = 0.2;
/// The least share of the way to the boundary that a step may take.
const TAU: f64 = 0.99;
/// Where the Hessian is nearly singular, an undamped step has no useful length. The damping falls after
/// a whole step and rises after a short one, by these factors.
const DAMPING: [f64; 2] = [0.1, 10.0];
pub(super) const FIRST_DAMPING: f64 = 1e-2;
pub(super) const LEAST_DAMPING: f64 = 1e-8;
const MOST_HALVINGS: usize = 30;
const MOST_CORRECTIONS: usize = 2;
/// A relative step this short changes the measures by less than their rounding.
const TINY_STEP: f64 = 1e-8;
/// The proximal terms leave residuals of this size, which no step removes.
const MET: f64 = 1e-9;
/// No lower violation makes up for an objective that rises by this multiple of its size.
const LARGEST_RISE: f64 = 1e3;
/// A dual stays within this factor of `μ` over its slack.
const SAFEGUARD: f64 = 1e10;

pub(super) struct Search {
    filter: Filter,
    /// The errors of the last points that made progress.
    references: Vec<f64>,
    /// The barrier parameter, while it is held.
    pub held: Option<f64>,
}

/// The sum of the residuals' sizes, and the barrier objective.
fn measures(point: &Point, cones: &Cones, mu: f64) -> [f64; 2] {
    let mut violation = 0.0;
    point.for_each_residual(&point.values.rows, |residual, _| {
        violation += (residual.abs() - MET).max(0.0)
    });
    // Eight slacks of any size that occurs have a finite product.
    let logarithms = point
        .sides
        .chunks(8)
        .map(|sides| sides.iter().map(|side| side.slack).product::<f64>().ln());
    [
        violation,
        point.values.objective - mu * logarithms.sum::<f64>() + cones.barrier(&point.s, mu),
    ]
}

impl Search {
    pub fn new(point: &Point, cones: &Cones) -> Self {
        Self {
            filter: Filter::new(measures(point, cones, 0.0)[0]),
            references: Vec::new(),
            held: None,
        }
    }

    /// Decides at a new point whether `μ` is free.
    pub fn review(&mut self, errors: &Errors) {
        // Without a barrier the objective never changes, and the filter stays valid.
        if errors.mu == 0.0 {
            return;
        }
        let error = errors.primal + errors.dual + errors.mu;
        if self.references.len() < MEMORY
            || self
                .references
                .iter()
                .any(|reference| error <= PROGRESS * reference)
        {
            self.references.insert(0, error);
            self.references.truncate(MEMORY);
            self.hold(None);
        } else if self.held.is_none() {
            self.hold(Some(HELD * errors.mu));
        } else if let Some(mu) = self
            .held
            .filter(|mu| errors.primal.max(errors.dual).max((errors.mu - mu).abs()) <= SOLVED * mu)
        {
            self.hold(Some(FACTOR * mu));
        }
    }

    /// After a search has failed: holds `μ` until there is progress, or tries a smaller one.
    pub fn give_up(&mut self, errors: &Errors) {
        self.references = vec![errors.primal + errors.dual + errors.mu; MEMORY];
        self.hold(Some(self.held.map_or(errors.mu, |mu| FACTOR * mu)));
    }

    fn hold(&mut self, mu: Option<f64>) {
        self.held = mu;
        self.filter.clear();
    }

    /// Backtracks along a direction, and returns the length if the point has moved. A first trial that raises
    /// the violation is corrected for the rows' curvature. With a `predictor`, the direction need not
    /// descend, and gets only that trial.
    pub fn run(
        &mut self,
        problem: &mut Problem<'_, '_>,
        (program, cones, point): (&Program, &Cones, &mut Point),
        newton: &mut Newton,
        direction: &Direction,
        (mu, predictor): (f64, Option<&Direction>),
    ) -> Result<Option<f64>> {
        let (share, before) = (TAU, measures(point, cones, mu));
        let changes = &direction.solution[..program.len];
        let by_sides: f64 = point
            .sides
            .iter()
            .zip(&direction.sides)
            .map(|(side, changes)| changes[0] / side.slack)
            .sum();
        let slope = host::dot(&point.gradient, changes) - mu * by_sides
            + cones.slope(&point.s, &direction.s, mu);
        let is_tiny = changes
            .iter()
            .zip(&point.x)
            .all(|(change, x)| change.abs() < TINY_STEP * (1.0 + x.abs()));
        let [longest, dual] = direction.lengths(point, cones, share);
        for halvings in 0..if predictor.is_some() {
            1
        } else {
            MOST_HALVINGS
        } {
            let length = longest / (1u64 << halvings) as f64;
            let (mut corrected, mut lengths, mut last_violation) =
                (None, [length, dual], f64::INFINITY);
            for _ in 0..=MOST_CORRECTIONS {
                let taken = corrected.as_ref().unwrap_or(direction);
                let mut trial = trial(problem, program, point, taken, lengths[0])?;
                let after = measures(&trial, cones, mu);
                if after[1] - before[1] <= LARGEST_RISE * (1.0 + before[1].abs())
                    && (is_tiny || self.filter.accepts(before, after, length, slope))
                {
                    taken.move_dual(&mut trial, lengths[1], lengths[0]);
                    for side in trial.sides.iter_mut().filter(|_| mu > 0.0) {
                        side.dual = side
                            .dual
                            .min(SAFEGUARD * mu / side.slack)
                            .max(mu / SAFEGUARD / side.slack);
                    }
                    newton.damping = match halvings {
                        0 => DAMPING[0] * newton.damping,
                        1 | 2 => newton.damping,
                        _ => (DAMPING[1] * newton.damping).max(LEAST_DAMPING),
                    };
                    *point = trial;
                    return Ok(Some(lengths[0]));
                } else if halvings > 0
                    || !(after[0] >= before[0] && after[0] < TAU * last_violation && after[0] > 0.0)
                {
                    break;
                }
                last_violation = after[0];
                let rows: Vec<f64> = trial
                    .values
                    .rows
                    .iter()
                    .zip(&taken.rows)
                    .map(|(row, change)| row - lengths[0] * change)
                    .collect();
                let next = corrected.insert(Direction::default());
                newton.solve((program, cones, point), &rows, mu, predictor, next);
                lengths = next.lengths(point, cones, share);
            }
        }
        if predictor.is_none() {
            newton.damping = (DAMPING[1] * DAMPING[1] * newton.damping).max(FIRST_DAMPING);
        }
        Ok(None)
    }
}

/// The point after a primal step. A slack that lags behind its row is raised to it, which lowers both
/// measures.
fn trial(
    problem: &mut Problem<'_, '_>,
    program: &Program,
    point: &Point,
    direction: &Direction,
    length: f64,
) -> Result<Point> {
    let mut trial = point.clone();
    direction.move_primal(&mut trial, length);
    trial.values = program.evaluate(problem, &trial.x)?;
    for side in &mut trial.sides[point.bounds..] {
        side.slack += side
            .residual(trial.values.rows[side.entry - program.len])
            .max(0.0);
    }
    Ok(trial)
}
