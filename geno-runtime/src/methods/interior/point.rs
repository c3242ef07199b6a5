//! The primal-dual iterate, and how far it is from optimal.

use super::cones::Cones;
use super::presolve::is_fixed;
use super::program::{Program, Values};

/// One finite limit of a column or, after those, of a row: `sign * (value - limit) = slack >= 0`.
#[derive(Clone, Copy)]
pub(super) struct Side {
    pub entry: usize,
    pub sign: f64,
    pub limit: f64,
    pub slack: f64,
    pub dual: f64,
}

impl Side {
    #[inline]
    pub fn residual(&self, value: f64) -> f64 {
        self.sign * (value - self.limit) - self.slack
    }
}

#[derive(Clone)]
pub(super) struct Point {
    pub x: Vec<f64>,
    /// The rows' multipliers, positive at an upper limit.
    pub y: Vec<f64>,
    /// The first `bounds` of them are those of columns.
    pub sides: Vec<Side>,
    pub bounds: usize,
    /// Rows, each with its value.
    pub equalities: Vec<(usize, f64)>,
    /// The cones' slacks and duals.
    pub s: Vec<f64>,
    pub z: Vec<f64>,
    pub values: Values,
    /// The objective's gradient, and the Lagrangian's.
    pub gradient: Vec<f64>,
    pub residual: Vec<f64>,
}

/// The residuals of a point, in the scaled program.
#[derive(Clone, Copy, Default)]
pub(super) struct Errors {
    /// The largest entries.
    pub primal: f64,
    pub dual: f64,
    /// The mean product of a slack and its dual.
    pub mu: f64,
    /// The largest of the two residuals, each relative to its terms, and the gap relative to the objective.
    pub residual: f64,
    pub gap: f64,
    /// What the multipliers leave in the gradient, over the violation that they combine. Where that is
    /// small, no point is feasible.
    pub contradiction: f64,
}

/// Unlike `f64::max`, this is one instruction.
#[inline]
pub(super) fn larger(largest: f64, value: f64) -> f64 {
    if value > largest { value } else { largest }
}

pub(super) fn largest(values: &[f64]) -> f64 {
    values
        .iter()
        .fold(0.0, |largest, value| larger(largest, value.abs()))
}

impl Point {
    /// The point `x` with the functions as the program last took them, and no slacks or duals yet.
    pub fn new(program: &Program, x: Vec<f64>) -> Self {
        let (mut sides, mut equalities) = (Vec::new(), Vec::new());
        for entry in 0..program.len + program.scalars {
            let limits = program.limits(entry);
            if entry >= program.len && is_fixed(limits) {
                equalities.push((entry - program.len, limits[1]));
                continue;
            }
            let finite = [1.0, -1.0]
                .into_iter()
                .zip(limits)
                .filter(|side| side.1.is_finite());
            sides.extend(finite.map(|(sign, limit)| Side {
                entry,
                sign,
                limit,
                slack: 0.0,
                dual: 0.0,
            }));
        }
        let in_cones = program.rows.len() - program.scalars;
        Self {
            y: vec![0.0; program.rows.len()],
            bounds: sides.partition_point(|side| side.entry < program.len),
            sides,
            equalities,
            s: vec![0.0; in_cones],
            z: vec![0.0; in_cones],
            values: program.values.clone(),
            gradient: program.gradient.clone(),
            residual: vec![0.0; x.len()],
            x,
        }
    }

    /// Sets the multipliers of the inequalities and the cones from their duals.
    pub fn gather_multipliers(&mut self) {
        let (len, first, sides) = (
            self.x.len(),
            self.y.len() - self.z.len(),
            &self.sides[self.bounds..],
        );
        sides.iter().for_each(|side| self.y[side.entry - len] = 0.0);
        sides
            .iter()
            .for_each(|side| self.y[side.entry - len] -= side.sign * side.dual);
        self.y[first..]
            .iter_mut()
            .zip(&self.z)
            .for_each(|(y, z)| *y = -z);
    }

    /// Calls `visit` with each row's residual, for these values of the rows, and the size beside
    /// which it counts.
    #[inline]
    pub fn for_each_residual(&self, rows: &[f64], mut visit: impl FnMut(f64, f64)) {
        let len = self.x.len();
        self.sides[self.bounds..]
            .iter()
            .for_each(|side| visit(side.residual(rows[side.entry - len]), side.slack));
        self.equalities
            .iter()
            .for_each(|&(row, limit)| visit(rows[row] - limit, 0.0));
        rows[rows.len() - self.s.len()..]
            .iter()
            .zip(&self.s)
            .for_each(|(row, s)| visit(row - s, 0.0));
    }

    /// The multiple of `μ` that the gap is.
    pub fn degree(&self, cones: &Cones) -> f64 {
        (self.sides.len() + cones.degree()) as f64
    }

    /// Finds the Lagrangian's gradient, and measures the point. The cones must be scaled.
    pub fn measure(&mut self, program: &Program, cones: &Cones) -> Errors {
        let (len, rows) = (self.x.len(), &self.values.rows);
        program
            .matrices
            .jacobian
            .apply_transpose(&self.y, &mut self.residual, program.threads);
        let (mut terms, mut primal) = (largest(&self.residual).max(largest(&self.gradient)), 0.0);
        let (mut gap, mut violation) = (cones.gap(|k| self.s[k] * self.z[k]), 0.0);
        for side in &self.sides[..self.bounds] {
            self.residual[side.entry] -= side.sign * side.dual;
            primal = larger(
                primal,
                side.residual(self.x[side.entry]).abs() / (1.0 + side.slack),
            );
        }
        for side in &self.sides {
            let value = if side.entry < len {
                self.x[side.entry]
            } else {
                rows[side.entry - len]
            };
            gap += side.slack * side.dual;
            violation -= side.dual * side.sign * (value - side.limit);
        }
        violation += self
            .equalities
            .iter()
            .map(|&(row, limit)| self.y[row] * (rows[row] - limit))
            .sum::<f64>();
        violation -= rows[program.scalars..]
            .iter()
            .zip(&self.z)
            .map(|(row, z)| row * z)
            .sum::<f64>();
        self.for_each_residual(rows, |residual, slack| {
            primal = larger(primal, residual.abs() / (1.0 + slack))
        });

        let (mut reach, mut size) = (0.0, 0.0);
        for (k, (residual, &x)) in self.residual.iter_mut().zip(&self.x).enumerate() {
            reach += residual.abs() * (1.0 + x.abs());
            *residual += self.gradient[k];
            // In a quadratic objective, the slope at zero and the curvature's part may cancel.
            size += (self.gradient[k].abs() + program.gradient[k].abs()) * x.abs();
        }
        terms = terms.max(largest(&program.gradient));
        let (dual, objective) = (largest(&self.residual), self.values.objective);
        let determinants = cones
            .semidefinite
            .iter()
            .map(|cone| cone.weight * cone.order as f64)
            .sum::<f64>();
        let deviation = cones
            .semidefinite
            .iter()
            .map(|cone| cone.deviation())
            .fold(0.0, f64::max);
        let magnitude = objective
            .abs()
            .min((objective + program.constant).abs())
            .max(determinants);
        let residual = (dual / terms.max(TINY))
            .max(primal / largest(rows).max(largest(&self.x)).max(TINY))
            .max(deviation);
        let is_finite = (objective + gap + violation + reach + size).is_finite();
        Errors {
            primal,
            dual,
            mu: gap / self.degree(cones).max(1.0),
            residual: if is_finite { residual } else { f64::INFINITY },
            gap: gap / magnitude.max(NEAR_ZERO * size).max(TINY),
            contradiction: if violation > 0.0 {
                reach / violation
            } else {
                f64::INFINITY
            },
        }
    }
}

/// What a size counts as at least, in a program whose sizes are scaled to about 1.
const TINY: f64 = 1e-8;
/// An objective counts as at least this share of its terms.
const NEAR_ZERO: f64 = 1e-4;
