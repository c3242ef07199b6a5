//! The units in which the interior method works.

use std::ops::Range;

use super::program::Matrices;
use crate::model::LEAST_SIZE;

const MOST_ROUNDS: usize = 10;
/// The equilibration ends once no norm is further from 1 than this factor.
const BALANCED: f64 = 2.0;

#[derive(Default)]
pub(super) struct Scaling {
    /// What a column's value is multiplied by to give the unknown.
    pub units: Vec<f64>,
    /// What the rows are multiplied by, and the objective.
    pub rows: Vec<f64>,
    pub weight: f64,
    /// The largest weight of a log-determinant, which is its slope at a matrix of unit size.
    pub determinants: f64,
}

impl Scaling {
    /// Ruiz's iteration on `[P A'; A 0]`, of which it reads `P`'s diagonal. The rows of a cone share
    /// their scale. The matrices must be in the model's units.
    pub fn equilibrate(
        matrices: &Matrices,
        gradient: &[f64],
        cones: &[Range<usize>],
        determinants: f64,
    ) -> Self {
        let (curvature, jacobian) = (matrices.diagonal(), &matrices.jacobian);
        let mut scaling = Self {
            units: vec![1.0; gradient.len()],
            rows: vec![1.0; jacobian.rows()],
            weight: 1.0,
            determinants,
        };
        let mut row_norms = vec![0.0; jacobian.rows()];
        for _ in 0..MOST_ROUNDS {
            scaling.weigh(&curvature, gradient);
            let Self {
                units,
                rows,
                weight,
                ..
            } = &mut scaling;
            let mut norms: Vec<f64> = units
                .iter()
                .zip(&curvature)
                .map(|(unit, curvature)| *weight * unit * curvature)
                .collect();
            for (row, (norm, scale)) in row_norms.iter_mut().zip(&*rows).enumerate() {
                *norm = 0.0;
                for (j, value) in jacobian.row(row) {
                    let (across, down) = (value.abs() * units[j], value.abs() * scale);
                    *norm = if across > *norm { across } else { *norm };
                    norms[j] = if down > norms[j] { down } else { norms[j] };
                }
            }
            for cone in cones {
                let largest = row_norms[cone.clone()].iter().copied().fold(0.0, f64::max);
                row_norms[cone.clone()].fill(largest);
            }
            let mut is_balanced = true;
            for (scale, norm) in units
                .iter_mut()
                .zip(&norms)
                .chain(rows.iter_mut().zip(&row_norms))
            {
                let size = *scale * norm;
                if size.is_normal() {
                    is_balanced &= (1.0 / BALANCED..=BALANCED).contains(&size);
                    *scale /= size.sqrt();
                }
            }
            if is_balanced {
                break;
            }
        }
        scaling.weigh(&curvature, gradient);
        scaling
    }

    /// Makes the objective's mean curvature or its largest slope 1.
    fn weigh(&mut self, curvature: &[f64], gradient: &[f64]) {
        let total: f64 = self
            .units
            .iter()
            .zip(curvature)
            .map(|(unit, curvature)| unit * unit * curvature)
            .sum();
        let slope = self
            .units
            .iter()
            .zip(gradient)
            .map(|(unit, slope)| (unit * slope).abs())
            .fold(self.determinants, f64::max);
        let size = slope.max(total / curvature.len() as f64);
        // A constant objective still has a slope from the penalties that stand for none.
        self.weight = if size.is_finite() && size > LEAST_SIZE {
            1.0 / size
        } else {
            1.0
        };
    }

    /// Takes larger units, so that values of this size become 1. That leaves the Jacobian as it is.
    pub fn enlarge(&mut self, size: f64, matrices: &Matrices, gradient: &[f64]) {
        if size.is_normal() {
            self.units.iter_mut().for_each(|unit| *unit *= size);
            self.rows.iter_mut().for_each(|scale| *scale /= size);
            self.weigh(&matrices.diagonal(), gradient);
        }
    }
}
