//! The interior method's start, residuals and steps.

use super::program::{InteriorProgram, Side};
use crate::error::Result;

/// The share of the way to the boundary that a step takes.
const BOUNDARY: f64 = 0.995;
/// The proximal weight falls to this. Any more would hold back large multipliers.
const LEAST_PROXIMAL: f64 = 1e-16;

/// The state's `v`, multipliers by entry of `v`, and gradient of the Lagrangian.
pub(super) struct Residuals {
    pub values: Vec<f64>,
    pub multipliers: Vec<f64>,
    pub gradient: Vec<f64>,
    /// The largest relative primal or dual residual, and the relative gap.
    pub error: f64,
    pub gap: f64,
}

/// A change of the unknowns, the slacks with their duals, and the equalities' multipliers.
struct Direction {
    x: Vec<f64>,
    sides: Vec<(f64, f64)>,
    equalities: Vec<f64>,
}

fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values
        .into_iter()
        .fold(0.0, |largest, value| largest.max(value.abs()))
}

impl InteriorProgram {
    /// `v` for some `x`.
    fn values(&self, x: &[f64]) -> Vec<f64> {
        let mut values = x.to_vec();
        values.resize(x.len() + self.rows.rows(), 0.0);
        self.rows.apply(x, &mut values[x.len()..]);
        values
    }

    pub(super) fn residuals(&self) -> Residuals {
        let (len, values) = (self.x.len(), self.values(&self.x));
        let mut multipliers = vec![0.0; values.len()];
        self.sides
            .iter()
            .for_each(|side| multipliers[side.entry] -= side.sign * side.dual);
        self.equalities
            .iter()
            .for_each(|&(entry, _, y)| multipliers[entry] = y);
        let first = values.len() - self.signs.len();
        self.signs
            .iter()
            .enumerate()
            .for_each(|(k, sign)| multipliers[first + k] = sign * values[first + k]);
        let (mut curvature, mut pull) = (vec![0.0; len], vec![0.0; len]);
        self.direct.apply(&self.x, &mut curvature);
        self.rows
            .apply_transpose(&multipliers[len..], &mut pull, self.threads);
        let gradient: Vec<f64> = (0..len)
            .map(|k| curvature[k] + self.slope[k] + pull[k] + multipliers[k])
            .collect();

        let terms = largest(
            curvature
                .iter()
                .chain(&self.slope)
                .chain(&pull)
                .chain(&multipliers)
                .copied(),
        );
        let sides = self
            .sides
            .iter()
            .map(|side| side.residual(&values) / (1.0 + side.slack));
        let primal = largest(
            sides.chain(
                self.equalities
                    .iter()
                    .map(|&(entry, limit, _)| values[entry] - limit),
            ),
        );
        let error = (largest(gradient.iter().copied()) / terms)
            .max(primal / largest(values.iter().copied()).max(1e-8));
        let squares: f64 = values[first..].iter().map(|value| value * value).sum();
        let size = squares
            + (0..len)
                .map(|k| (curvature[k].abs() + self.slope[k].abs()) * self.x[k].abs())
                .sum::<f64>();
        let gap = self
            .sides
            .iter()
            .map(|side| side.slack * side.dual)
            .sum::<f64>()
            / size.max(1e-8);
        Residuals {
            values,
            multipliers,
            gradient,
            error: if (error + gap).is_finite() {
                error
            } else {
                f64::INFINITY
            },
            gap,
        }
    }

    /// Mehrotra's start: a least-squares point, with its slacks and duals moved inside.
    pub(super) fn start(&mut self) -> Result<bool> {
        let near = |side: &Side| side.limit.abs().max(1.0);
        self.sides
            .iter_mut()
            .for_each(|side| (side.slack, side.dual) = (near(side), 1.0 / near(side)));
        let Some(weights) = self.factor()? else {
            return Ok(false);
        };
        let direction = self.direction(&self.residuals(), &weights, |_, side| {
            -side.slack * side.dual
        });
        self.advance(&direction, 1.0, 1.0);
        let shift = |least: f64| (-1.5 * least).max(0.0);
        let slack = shift(self.sides.iter().map(|side| side.slack).fold(0.0, f64::min));
        let dual = shift(self.sides.iter().map(|side| side.dual).fold(0.0, f64::min));
        let floor = (slack.max(1.0) * dual.max(1.0)).sqrt();
        for side in &mut self.sides {
            side.slack = side.slack.max(0.0) + slack.max(1.0);
            side.dual = (side.dual.max(0.0) + dual.max(1.0)).min(1e3 * floor * floor / side.slack);
        }
        Ok(true)
    }

    /// Factors the system, and returns the curvature that the limits give each entry of `v`.
    fn factor(&mut self) -> Result<Option<Vec<f64>>> {
        let (len, total) = (self.x.len(), self.x.len() + self.rows.rows());
        while self.proximal < 1.0 {
            let mut weights = vec![0.0; total - self.signs.len()];
            self.sides.iter().for_each(|side| {
                weights[side.entry] += side.dual / side.regularized_slack(self.proximal)
            });
            self.equalities
                .iter()
                .for_each(|&(entry, ..)| weights[entry] = 1.0 / self.proximal);
            weights.extend(&self.signs);
            let entry = |k: usize| {
                if k < len {
                    weights[k] + self.proximal
                } else {
                    -1.0 / weights[k].abs().max(1e-30).copysign(weights[k])
                }
            };
            let diagonal: Vec<f64> = (0..total).map(entry).collect();
            let signs: Vec<i8> = diagonal.iter().map(|entry| entry.signum() as i8).collect();
            if self
                .kkt
                .factor(&vec![1.0; total], &diagonal, Some(&signs), self.threads)?
                .is_some()
            {
                return Ok(Some(weights));
            }
            self.proximal *= 100.0;
        }
        Ok(None)
    }

    /// Newton's direction, in which each slack times its dual changes by `target`.
    fn direction(
        &mut self,
        at: &Residuals,
        weights: &[f64],
        target: impl Fn(usize, &Side) -> f64,
    ) -> Direction {
        let (len, proximal) = (self.x.len(), self.proximal);
        // The multipliers change by `weights * Δv + shifts`.
        let mut shifts = vec![0.0; weights.len()];
        let pulls: Vec<f64> = (self.sides.iter().enumerate())
            .map(|(k, side)| {
                (target(k, side) - side.dual * side.residual(&at.values))
                    / side.regularized_slack(proximal)
            })
            .collect();
        self.sides
            .iter()
            .zip(&pulls)
            .for_each(|(side, pull)| shifts[side.entry] -= side.sign * pull);
        self.equalities
            .iter()
            .for_each(|&(entry, limit, _)| shifts[entry] = (at.values[entry] - limit) / proximal);
        let right = |k: usize| {
            if k < len {
                -at.gradient[k] - shifts[k]
            } else if weights[k] == 0.0 {
                0.0
            } else {
                -shifts[k] / weights[k]
            }
        };
        let mut solution: Vec<f64> = (0..weights.len()).map(right).collect();
        self.kkt.solve(&mut solution, true);

        // For a row, the solved change of its multiplier is more exact than one from `A Δx`.
        let moved = self.values(&solution[..len]);
        let change = |k: usize| {
            if k < len || weights[k] < 1.0 {
                moved[k]
            } else {
                (solution[k] - shifts[k]) / weights[k]
            }
        };
        let sides = self
            .sides
            .iter()
            .zip(&pulls)
            .enumerate()
            .map(|(k, (side, pull))| {
                let dual = pull
                    - side.dual * side.sign * change(side.entry) / side.regularized_slack(proximal);
                let slack = if side.dual > side.slack {
                    (target(k, side) - side.slack * dual) / side.dual
                } else {
                    side.sign * change(side.entry) + side.residual(&at.values) + proximal * dual
                };
                (slack, dual)
            });
        let equalities = self.equalities.iter().map(|&(k, ..)| {
            if k < len {
                weights[k] * moved[k] + shifts[k]
            } else {
                solution[k]
            }
        });
        Direction {
            sides: sides.collect(),
            equalities: equalities.collect(),
            x: solution[..len].to_vec(),
        }
    }

    /// The longest primal and dual steps, up to 1, that keep `share` of each slack and dual.
    fn lengths(&self, direction: &Direction, share: f64) -> (f64, f64) {
        let limit = |longest: f64, value: f64, change: f64| {
            if change < 0.0 {
                longest.min(-share * value / change)
            } else {
                longest
            }
        };
        self.sides.iter().zip(&direction.sides).fold(
            (1.0, 1.0),
            |(primal, dual), (side, change)| {
                (
                    limit(primal, side.slack, change.0),
                    limit(dual, side.dual, change.1),
                )
            },
        )
    }

    fn advance(&mut self, direction: &Direction, primal: f64, dual: f64) {
        self.x
            .iter_mut()
            .zip(&direction.x)
            .for_each(|(x, change)| *x += primal * change);
        for (side, change) in self.sides.iter_mut().zip(&direction.sides) {
            (side.slack, side.dual) = (side.slack + primal * change.0, side.dual + dual * change.1);
        }
        self.equalities
            .iter_mut()
            .zip(&direction.equalities)
            .for_each(|(equality, change)| equality.2 += dual * change);
    }

    /// One iteration. Returns false on a breakdown.
    pub(super) fn step(&mut self) -> Result<bool> {
        let at = self.residuals();
        let Some(weights) = self.factor()?.filter(|_| at.error.is_finite()) else {
            return Ok(false);
        };
        let count = self.sides.len().max(1) as f64;
        let mu = self
            .sides
            .iter()
            .map(|side| side.slack * side.dual)
            .sum::<f64>()
            / count;
        let mut direction = self.direction(&at, &weights, |_, side| -side.slack * side.dual);
        if !self.sides.is_empty() {
            let (primal, dual) = self.lengths(&direction, 1.0);
            let pairs = self.sides.iter().zip(&direction.sides);
            let mu_affine = pairs
                .map(|(side, change)| {
                    (side.slack + primal * change.0) * (side.dual + dual * change.1)
                })
                .sum::<f64>()
                / count;
            let sigma = (mu_affine / mu).clamp(0.0, 1.0).powi(3);
            direction = self.direction(&at, &weights, |k, side| {
                sigma * mu - side.slack * side.dual - direction.sides[k].0 * direction.sides[k].1
            });
        }
        let (primal, dual) = self.lengths(&direction, BOUNDARY);
        self.advance(&direction, primal, dual);
        self.proximal = (0.2 * self.proximal).max(LEAST_PROXIMAL);
        Ok(true)
    }
}

impl Side {
    fn residual(&self, values: &[f64]) -> f64 {
        self.sign * (values[self.entry] - self.limit) - self.slack
    }

    /// The slack, plus the regularization that the proximal term adds.
    fn regularized_slack(&self, proximal: f64) -> f64 {
        self.slack + proximal * self.dual
    }
}
