//! A primal-dual point of the barrier problem, and Newton's step from it. The equations are those of
//! Wächter and Biegler (2006).

use super::program::{Program, Values};
use super::start::{PUSH, pushed};
use crate::error::Result;
use crate::model::worst;

/// The slope that keeps an unknown with one bound from running off under its barrier, times `μ`.
const DAMPING: f64 = 1e-4;
/// A bound's multiplier stays within this factor of `μ` over its slack (Eq. 16).
const SAFEGUARD: f64 = 1e10;
/// What stands in for zero on the diagonal of the Newton system.
const REGULARIZATION: f64 = 1e-10;
/// The first and the largest shift of a Hessian that is not positive definite (Algorithm IC).
const SHIFTS: [f64; 2] = [1e-6, 1e20];

/// One finite bound of an unknown or a slack: `sign * (v[entry] - limit) > 0`.
#[derive(Clone, Copy)]
struct Side {
    entry: usize,
    sign: f64,
    limit: f64,
    is_alone: bool,
    dual: f64,
}

impl Side {
    fn slack(&self, v: &[f64]) -> f64 {
        self.sign * (v[self.entry] - self.limit)
    }

    /// The derivative of its barrier.
    fn slope(&self, v: &[f64], mu: f64) -> f64 {
        self.sign * mu * (DAMPING * f64::from(self.is_alone) - 1.0 / self.slack(v))
    }
}

pub(super) struct Point {
    /// The unknowns, then the slacks.
    pub v: Vec<f64>,
    pub y: Vec<f64>,
    sides: Vec<Side>,
    pub values: Values,
    /// The Lagrangian's gradient by `v`, without the bounds.
    pub gradient: Vec<f64>,
    /// The curvature that the bounds give each entry of `v`.
    sigma: Vec<f64>,
    /// The last shift that the Hessian needed.
    shift: f64,
}

pub(super) struct Step {
    pub v: Vec<f64>,
    y: Vec<f64>,
}

impl Point {
    /// The point at `x`, with its slacks inside their bounds and on the central path for `mu`.
    pub fn new(program: &Program, mut v: Vec<f64>, values: Values, mu: f64) -> Self {
        let len = program.len;
        for (k, &row) in (len..).zip(&values.rows) {
            let limits = [program.lower[k], program.upper[k]];
            v.push(pushed(
                row,
                limits,
                PUSH.max(limits[0] - row).max(row - limits[1]),
            ));
        }
        let (mut sides, mut y) = (Vec::new(), vec![0.0; values.rows.len()]);
        for entry in (0..v.len()).filter(|&k| !program.is_fixed(k)) {
            let limits = [(1.0, program.lower[entry]), (-1.0, program.upper[entry])];
            for (sign, limit) in limits.into_iter().filter(|side| side.1.is_finite()) {
                let dual = mu / (sign * (v[entry] - limit));
                sides.push(Side {
                    entry,
                    sign,
                    limit,
                    is_alone: limits.iter().any(|side| side.1.is_infinite()),
                    dual,
                });
                y.get_mut(entry.wrapping_sub(len))
                    .into_iter()
                    .for_each(|y| *y -= sign * dual);
            }
        }
        Self {
            v,
            y,
            sides,
            values,
            gradient: Vec::new(),
            sigma: Vec::new(),
            shift: 0.0,
        }
    }

    /// The number of bounds, each of which adds `μ` to the gap.
    pub fn bounds(&self) -> usize {
        self.sides.len()
    }

    /// `c(x) - s`.
    pub fn residuals(v: &[f64], values: &Values) -> Vec<f64> {
        let slacks = &v[v.len() - values.rows.len()..];
        values
            .rows
            .iter()
            .zip(slacks)
            .map(|(row, slack)| row - slack)
            .collect()
    }

    /// The violation `θ` and the barrier objective `φ` at any point.
    pub fn measures(&self, v: &[f64], values: &Values, mu: f64) -> [f64; 2] {
        let barrier =
            |side: &Side| DAMPING * f64::from(side.is_alone) * side.slack(v) - side.slack(v).ln();
        let violation = Self::residuals(v, values)
            .iter()
            .map(|residual| residual.abs())
            .sum();
        [
            violation,
            values.objective + mu * self.sides.iter().map(barrier).sum::<f64>(),
        ]
    }

    /// How far the point is from solving the barrier problem (Eq. 5).
    pub fn error(&self, program: &Program, mu: f64) -> f64 {
        let mut dual = self.gradient.clone();
        self.sides.iter().for_each(|side| {
            dual[side.entry] += side.sign * (DAMPING * mu * f64::from(side.is_alone) - side.dual)
        });
        let total: f64 = self
            .y
            .iter()
            .map(|y| y.abs())
            .chain(self.sides.iter().map(|side| side.dual))
            .sum();
        let size = (0.01 * total / (self.y.len() + self.sides.len()) as f64).max(1.0);
        let dual = (0..dual.len())
            .filter(|&k| !program.is_fixed(k))
            .map(|k| dual[k].abs() / size);
        let centrality = self
            .sides
            .iter()
            .map(|side| (side.dual * side.slack(&self.v) - mu).abs() / size);
        worst(
            dual.chain(centrality).chain(
                Self::residuals(&self.v, &self.values)
                    .into_iter()
                    .map(f64::abs),
            ),
        )
    }

    /// Factors the Newton system, with its Hessian shifted as far as it needs. False if that fails.
    pub fn factor(&mut self, program: &mut Program, mu: f64, threads: usize) -> Result<bool> {
        self.sigma = vec![0.0; self.v.len()];
        self.sides
            .iter()
            .for_each(|side| self.sigma[side.entry] += side.dual / side.slack(&self.v));
        let (mut shift, least) = (0.0, REGULARIZATION.min(mu));
        while shift <= SHIFTS[1] {
            let entry = |k: usize| match (k < program.len, program.is_fixed(k)) {
                (true, true) => 1.0,
                (true, false) => self.sigma[k] + least + shift,
                (false, true) => -least,
                (false, false) => -1.0 / self.sigma[k].max(1e-30) - least,
            };
            if program.factor(&(0..self.v.len()).map(entry).collect::<Vec<_>>(), threads)? {
                self.shift = shift;
                return Ok(true);
            }
            shift = if shift > 0.0 {
                8.0 * shift
            } else if self.shift > 0.0 {
                self.shift / 3.0
            } else {
                SHIFTS[0]
            };
        }
        Ok(false)
    }

    /// The gradient by `v` of the Lagrangian with the barrier.
    fn barrier_gradient(&self, mu: f64) -> Vec<f64> {
        let mut gradient = self.gradient.clone();
        self.sides
            .iter()
            .for_each(|side| gradient[side.entry] += side.slope(&self.v, mu));
        gradient
    }

    /// Newton's step that removes these residuals of the rows, with the slacks eliminated (Eq. 13).
    pub fn step(&self, program: &mut Program, mu: f64, residuals: &[f64]) -> Step {
        let (len, gradient) = (program.len, self.barrier_gradient(mu));
        let sigma = |k: usize| self.sigma[k].max(1e-30);
        let right = |k: usize| match (k < len, program.is_fixed(k)) {
            (true, true) => 0.0,
            (true, false) => -gradient[k],
            (false, true) => -residuals[k - len],
            (false, false) => -residuals[k - len] - gradient[k] / sigma(k),
        };
        let mut v: Vec<f64> = (0..gradient.len()).map(right).collect();
        program.solve(&mut v);
        let (y, changes) = (v[len..].to_vec(), program.row_changes(&v));
        for k in len..v.len() {
            // Of the two equations for a slack's change, the better conditioned one is taken.
            v[k] = match sigma(k) > 1.0 {
                _ if program.is_fixed(k) => 0.0,
                true => (y[k - len] - gradient[k]) / sigma(k),
                false => changes[k - len] + residuals[k - len],
            };
        }
        Step { v, y }
    }

    /// The slope of the barrier objective along a step.
    pub fn slope(&self, program: &Program, step: &Step, mu: f64) -> f64 {
        let (changes, slacks) = (program.row_changes(&step.v), &step.v[program.len..]);
        let by_rows: f64 = self
            .y
            .iter()
            .zip(changes)
            .zip(slacks)
            .map(|((y, change), slack)| y * (change - slack))
            .sum();
        self.barrier_gradient(mu)
            .iter()
            .zip(&step.v)
            .map(|(g, d)| g * d)
            .sum::<f64>()
            - by_rows
    }

    /// The longest share of a step, up to 1, that keeps `1 - tau` of each slack (Eq. 15).
    pub fn longest(&self, step: &Step, tau: f64) -> f64 {
        let shares = self
            .sides
            .iter()
            .map(|side| -side.sign * step.v[side.entry] / side.slack(&self.v));
        tau / shares.fold(tau, f64::max)
    }

    /// Raises each slack with one bound to its row's value, which lowers both measures.
    pub fn reset_slacks(&self, v: &mut [f64], values: &Values) {
        let len = v.len() - values.rows.len();
        for side in self
            .sides
            .iter()
            .filter(|side| side.is_alone && side.entry >= len)
        {
            let row = values.rows[side.entry - len];
            if side.sign * (row - v[side.entry]) > 0.0 {
                v[side.entry] = row;
            }
        }
    }

    /// Moves to `v`, which is `length` along the step. The bounds' multipliers take their own length.
    pub fn advance(
        &mut self,
        step: &Step,
        length: f64,
        (v, values): (Vec<f64>, Values),
        [mu, tau]: [f64; 2],
    ) {
        let change = |side: &Side| {
            (mu - side.dual * side.sign * step.v[side.entry]) / side.slack(&self.v) - side.dual
        };
        let changes: Vec<f64> = self.sides.iter().map(change).collect();
        let shares = self
            .sides
            .iter()
            .zip(&changes)
            .map(|(side, change)| -change / side.dual);
        let dual_length = tau / shares.fold(tau, f64::max);
        for (side, change) in self.sides.iter_mut().zip(changes) {
            let central = mu / side.slack(&v);
            side.dual = (side.dual + dual_length * change)
                .max(central / SAFEGUARD)
                .min(central * SAFEGUARD);
        }
        self.y
            .iter_mut()
            .zip(&step.y)
            .for_each(|(y, change)| *y += length * change);
        (self.v, self.values) = (v, values);
        // An inequality's multiplier is that of its slack's bounds, which keeps a convex Hessian so.
        let len = self.v.len() - self.y.len();
        let slacks = || self.sides.iter().filter(|side| side.entry >= len);
        slacks().for_each(|side| self.y[side.entry - len] = 0.0);
        slacks().for_each(|side| self.y[side.entry - len] -= side.sign * side.dual);
    }
}
