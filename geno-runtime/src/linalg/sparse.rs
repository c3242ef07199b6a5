//! Newton's equations by a sparse factorization.

use geno_kernels::host::Csr;

use super::Kkt;
use crate::cost;
use crate::error::Result;
use crate::model::Problem;
use crate::model::hessian::SparseHessian;

/// The relative residual to which a solution is refined.
const ACCURACY: f64 = 1e-13;

pub(super) struct SparseSystem {
    hessian: SparseHessian,
    preconditioner: Vec<f64>,
    kkt: Kkt,
    /// The system's values before scaling.
    values: Vec<f64>,
    /// What the last factorization has multiplied the unknowns and the rows by.
    scales: Vec<f64>,
}

impl SparseSystem {
    /// The system at the point, unless it is too large. It keeps the order of an `earlier` one.
    pub fn new(problem: &mut Problem<'_, '_>, earlier: Option<Self>) -> Result<Option<Self>> {
        let Some(hessian) = problem.hessian()?.and_then(|hessian| hessian.sparse()) else {
            return Ok(None);
        };
        let (top, rows) = (&hessian.direct, &hessian.rows);
        let mut lower = Csr::with_cols(top.rows() + rows.rows());
        (0..top.rows()).for_each(|i| lower.push_row(top.row(i).filter(|entry| entry.0 <= i)));
        (0..rows.rows()).for_each(|i| lower.push_row(rows.row(i).chain([(top.rows() + i, 0.0)])));
        let (values, preconditioner) = (
            lower.values().to_vec(),
            problem.device.download(problem.scales.preconditioner)?,
        );
        let kkt = Kkt::new(lower, earlier.map(|earlier| earlier.kkt))?;
        Ok(kkt.map(|kkt| Self {
            hessian,
            preconditioner,
            kkt,
            values,
            scales: Vec::new(),
        }))
    }

    /// The cost of a factorization with a few solves.
    pub fn cost(&self) -> f64 {
        cost::sparse_factorization(self.kkt.flops(), self.kkt.entries())
            + cost::sparse_assembly(self.values.len())
    }

    /// Factors the system on the face, unless it is not positive definite.
    pub fn factor(&mut self, face: &[f64], damping: f64, threads: usize) -> Result<bool> {
        let weights = &self.hessian.weights;
        // A scale of zero takes an unknown or a row out, and keeps the pattern.
        let units = face
            .iter()
            .zip(&self.preconditioner)
            .map(|(face, preconditioner)| face / preconditioner.sqrt());
        self.scales = units
            .chain(weights.iter().map(|weight| weight.abs().sqrt()))
            .collect();
        let regularization = weights
            .iter()
            .map(|&weight| if weight < 0.0 { 1.0 } else { -1.0 });
        let diagonal: Vec<f64> = face
            .iter()
            .map(|face| face * damping + (1.0 - face))
            .chain(regularization)
            .collect();
        let expected = weights.iter().filter(|&&weight| weight >= 0.0).count();
        self.kkt.matrix.values_mut().copy_from_slice(&self.values);
        self.kkt
            .matrix
            .scale(|i, j| self.scales[i] * self.scales[j]);
        let (starts, values) = self.kkt.matrix.parts_mut();
        starts[1..]
            .iter()
            .zip(diagonal)
            .for_each(|(end, entry)| values[end - 1] += entry);
        Ok(self.kkt.factor(None, threads)? == Some(expected))
    }

    /// Solves in place, with zeros off the face.
    pub fn solve(&mut self, vector: &mut [f64], refines: bool) {
        let mut solution = vec![0.0; self.scales.len()];
        (0..vector.len()).for_each(|k| solution[k] = vector[k] * self.scales[k]);
        self.kkt.solve(
            &mut solution,
            if refines { ACCURACY } else { f64::INFINITY },
        );
        (0..vector.len()).for_each(|k| vector[k] = solution[k] * self.scales[k]);
    }

    pub fn multiply(&self, vector: &[f64], damping: f64) -> Vec<f64> {
        let SparseHessian {
            direct,
            rows,
            weights,
        } = &self.hessian;
        let (mut image, mut gram, mut inner) = (
            vec![0.0; vector.len()],
            vec![0.0; vector.len()],
            vec![0.0; weights.len()],
        );
        direct.apply(vector, &mut image);
        rows.apply(vector, &mut inner);
        inner
            .iter_mut()
            .zip(weights)
            .for_each(|(entry, weight)| *entry *= weight);
        rows.apply_transpose(&inner, &mut gram, 1);
        (0..vector.len())
            .for_each(|k| image[k] += gram[k] + damping * self.preconditioner[k] * vector[k]);
        image
    }
}
