//! Newton's direction toward the central path, with the slacks eliminated.
//!
//! Proximal terms on the columns and on the multipliers keep the system quasi-definite whatever the
//! rank of the rows, as in PIQP (Schwan, Jiang, Kuhn and Jones, 2023).

use super::cones::Cones;
use super::point::{Point, Side, larger};
use super::program::Program;
use super::system::System;
use crate::error::Result;

/// The first and the largest shift of a Hessian that is not positive definite (Wächter and Biegler,
/// 2006, Algorithm IC).
const SHIFTS: [f64; 2] = [1e-6, 1e20];

#[derive(Clone, Default)]
pub(super) struct Direction {
    /// By node of the system: the change of `x`, then that of `y`.
    pub solution: Vec<f64>,
    /// The Jacobian times the change of `x`.
    pub rows: Vec<f64>,
    /// By side, the changes of its slack and its dual.
    pub sides: Vec<[f64; 2]>,
    pub s: Vec<f64>,
    pub z: Vec<f64>,
}

/// The factored system at a point.
pub(super) struct Newton {
    pub system: System,
    /// The weight of the proximal terms.
    pub proximal: f64,
    /// What is added to the Hessian to keep the steps where its model holds.
    pub damping: f64,
    /// The relative residual of the last solve.
    pub error: f64,
    /// What the Hessian last needed to be positive definite.
    pub shift: f64,
    /// By column and row, the curvature that its limits give it, and what is added to the diagonal.
    weights: Vec<f64>,
    added: Vec<f64>,
    /// By side, the inverse of its slack with the proximal term.
    inverses: Vec<f64>,
}

impl Newton {
    pub fn new(system: System, proximal: f64) -> Self {
        Self {
            system,
            proximal,
            damping: 0.0,
            error: 0.0,
            shift: 0.0,
            weights: Vec::new(),
            added: Vec::new(),
            inverses: Vec::new(),
        }
    }

    /// The same for the program's new matrices, unless their factors would be too large.
    pub fn renew(self, program: &Program, cones: &Cones) -> Result<Option<Self>> {
        Ok(System::new(program, cones, Some(self.system))?.map(|system| Self { system, ..self }))
    }

    /// Factors the system, with as much regularization as that takes. Returns false if none helps.
    pub fn factor(
        &mut self,
        program: &Program,
        cones: &Cones,
        point: &Point,
        is_convex: bool,
    ) -> Result<bool> {
        let (len, earlier) = (program.len, std::mem::take(&mut self.shift));
        while self.proximal < 1.0 && self.shift <= SHIFTS[1] {
            let proximal = self.proximal;
            // Bounds get no proximal term, so that a point inside them stays there.
            let inverse = |side: &Side| {
                1.0 / (side.slack
                    + if side.entry < len {
                        0.0
                    } else {
                        proximal * side.dual
                    })
            };
            self.inverses.clear();
            self.inverses.extend(point.sides.iter().map(inverse));
            self.weights.clear();
            self.weights.resize(len + program.scalars, 0.0);
            point
                .sides
                .iter()
                .zip(&self.inverses)
                .for_each(|(side, inverse)| self.weights[side.entry] += side.dual * inverse);
            point
                .equalities
                .iter()
                .for_each(|&(row, _)| self.weights[len + row] = 1.0 / proximal);
            self.added.clear();
            self.added.extend(
                self.weights[..len]
                    .iter()
                    .map(|weight| weight + proximal + self.damping + self.shift),
            );
            self.added.extend(
                self.weights[len..]
                    .iter()
                    .map(|weight| -1.0 / larger(1e-30, *weight)),
            );
            self.added.resize(len + point.y.len(), -proximal);
            if self.system.factor(program, cones, &self.added, is_convex)? {
                return Ok(true);
            } else if is_convex {
                self.proximal *= 100.0;
            } else {
                self.shift = match (self.shift > 0.0, earlier > 0.0) {
                    (true, _) => 8.0 * self.shift,
                    (false, true) => earlier / 3.0,
                    (false, false) => SHIFTS[0],
                };
            }
        }
        Ok(false)
    }

    /// Changes the multipliers of the rows and the bounds so that they cancel in the gradient without the
    /// objective. The system's weights make each change small beside its multiplier. Says whether one
    /// has been stopped at zero.
    pub fn cancel(&mut self, program: &Program, cones: &Cones, point: &mut Point) -> bool {
        let (len, mut solution) = (program.len, vec![0.0; self.system.len()]);
        let jacobian = &program.matrices.jacobian;
        jacobian.apply_transpose(&point.y, &mut solution[..len], program.threads);
        let bounds = &mut point.sides[..point.bounds];
        for side in &*bounds {
            solution[side.entry] -= side.sign * side.dual;
        }
        self.system.solve(cones, &mut solution, true);
        let mut is_stopped = false;
        for side in bounds {
            let factor = 1.0 + side.sign * solution[side.entry] / side.slack;
            is_stopped |= factor < 0.0 && side.dual > 0.0;
            side.dual *= factor.max(0.0);
        }
        (point.y.iter_mut().zip(&solution[len..])).for_each(|(y, change)| *y -= change);
        is_stopped
    }

    /// The direction in which each slack times its dual becomes `μ`, less the product of a predictor's
    /// changes. It is to remove the residuals that the rows have at these values.
    pub fn solve(
        &mut self,
        (program, cones, point): (&Program, &Cones, &Point),
        rows: &[f64],
        mu: f64,
        predictor: Option<&Direction>,
        out: &mut Direction,
    ) {
        let (len, first, proximal) = (program.len, program.len + program.scalars, self.proximal);
        let Direction {
            solution,
            rows: moved,
            sides,
            s,
            z,
        } = out;
        let value = |entry: usize| {
            if entry < len {
                point.x[entry]
            } else {
                rows[entry - len]
            }
        };
        let target = |k: usize, side: &Side| {
            mu - side.slack * side.dual
                - predictor.map_or(0.0, |step| step.sides[k][0] * step.sides[k][1])
        };
        solution.clear();
        solution.resize(self.system.len(), 0.0);
        // Until the system is solved, `sides` has each one's residual and its dual's change at no step.
        sides.clear();
        sides.extend(point.sides.iter().zip(&self.inverses).enumerate().map(
            |(k, (side, inverse))| {
                let residual = side.residual(value(side.entry));
                let pull = (target(k, side) - side.dual * residual) * inverse;
                solution[side.entry] += side.sign * pull;
                [residual, pull]
            },
        ));
        solution
            .iter_mut()
            .zip(&point.residual)
            .for_each(|(entry, residual)| *entry -= residual);
        solution[len..first]
            .iter_mut()
            .zip(&self.added[len..])
            .for_each(|(entry, added)| *entry *= -added);
        point
            .equalities
            .iter()
            .for_each(|&(row, limit)| solution[len + row] = limit - rows[row]);
        let (right, in_cones) = (solution[len..first].to_vec(), &rows[program.scalars..]);
        s.resize(point.s.len(), 0.0);
        cones.target(mu, predictor.map(|step| [&step.s[..], &step.z[..]]), s);
        (0..s.len()).for_each(|k| solution[first + k] = s[k] - (in_cones[k] - point.s[k]));

        let is_predictor = mu == 0.0 && predictor.is_none() && point.degree(cones) > 0.0;
        self.error = self.system.solve(cones, solution, !is_predictor);
        moved.resize(rows.len(), 0.0);
        program.matrices.jacobian.apply(&solution[..len], moved);
        for (k, (side, changes)) in point.sides.iter().zip(sides).enumerate() {
            let ([residual, pull], entry) = (*changes, side.entry);
            // For an active row, the solved change of its multiplier is more exact than `A Δx`.
            let change = side.sign
                * match entry.checked_sub(len) {
                    None => solution[entry],
                    Some(row) if self.weights[entry] < 1.0 => moved[row],
                    Some(row) => right[row] - solution[entry] * self.added[entry],
                };
            let dual = pull - side.dual * change * self.inverses[k];
            let slack = match entry < len {
                true => change + residual,
                false if side.dual > side.slack => {
                    (target(k, side) - side.slack * dual) / side.dual
                }
                false => change + residual + proximal * dual,
            };
            *changes = [slack, dual];
        }
        z.clear();
        z.extend(
            solution[first..first + s.len()]
                .iter()
                .map(|change| -change),
        );
        (0..s.len()).for_each(|k| {
            s[k] = moved[program.scalars + k] + (in_cones[k] - point.s[k]) + proximal * z[k]
        });
    }
}

impl Direction {
    /// The longest primal and dual steps, up to 1, that go at most `share` of the way to the boundary.
    pub fn lengths(&self, point: &Point, cones: &Cones, share: f64) -> [f64; 2] {
        let mut steepness = [share; 2];
        for (side, changes) in point.sides.iter().zip(&self.sides) {
            for (k, value) in [side.slack, side.dual].into_iter().enumerate() {
                if -changes[k] > steepness[k] * value {
                    steepness[k] = -changes[k] / value;
                }
            }
        }
        cones
            .steepness([&point.s, &point.z], [&self.s, &self.z], steepness)
            .map(|steepness| share / steepness)
    }

    /// The mean product of a slack and its dual after steps of these lengths.
    pub fn mu(&self, point: &Point, cones: &Cones, [primal, dual]: [f64; 2]) -> f64 {
        let pairs = point.sides.iter().zip(&self.sides);
        let gap: f64 = pairs
            .map(|(side, changes)| {
                (side.slack + primal * changes[0]) * (side.dual + dual * changes[1])
            })
            .sum();
        (gap + cones.gap(|k| (point.s[k] + primal * self.s[k]) * (point.z[k] + dual * self.z[k])))
            / point.degree(cones).max(1.0)
    }

    /// Moves the columns and the slacks.
    pub fn move_primal(&self, point: &mut Point, length: f64) {
        point
            .x
            .iter_mut()
            .zip(&self.solution)
            .for_each(|(x, change)| *x += length * change);
        point
            .sides
            .iter_mut()
            .zip(&self.sides)
            .for_each(|(side, changes)| side.slack += length * changes[0]);
        point
            .s
            .iter_mut()
            .zip(&self.s)
            .for_each(|(s, change)| *s += length * change);
    }

    /// Moves the duals, and the multipliers of the equalities by a length of their own.
    pub fn move_dual(&self, point: &mut Point, length: f64, of_equalities: f64) {
        point
            .sides
            .iter_mut()
            .zip(&self.sides)
            .for_each(|(side, changes)| side.dual += length * changes[1]);
        point
            .z
            .iter_mut()
            .zip(&self.z)
            .for_each(|(z, change)| *z += length * change);
        point.equalities.iter().for_each(|&(row, _)| {
            point.y[row] += of_equalities * self.solution[point.x.len() + row]
        });
    }
}
