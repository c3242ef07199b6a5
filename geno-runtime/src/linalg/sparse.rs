//! Newton's equations by a sparse factorization.

use crate::error::Result;
use crate::linalg::Kkt;
use crate::model::Problem;
use crate::model::hessian::SparseHessian;

pub(super) struct SparseSystem {
    hessian: SparseHessian,
    preconditioner: Vec<f64>,
    kkt: Kkt,
    /// What the last factorization has multiplied the unknowns and the rows by.
    scales: Vec<f64>,
}

impl SparseSystem {
    /// The system at the point, unless it is too large.
    pub fn new(problem: &mut Problem<'_, '_>) -> Result<Option<Self>> {
        let Some(hessian) = problem.hessian()?.and_then(|hessian| hessian.sparse()) else {
            return Ok(None);
        };
        Ok(Kkt::new(&hessian.direct, &hessian.rows)?.map(|kkt| Self {
            hessian,
            preconditioner: Vec::new(),
            kkt,
            scales: Vec::new(),
        }))
    }

    pub fn cost(&self) -> f64 {
        self.kkt.cost()
    }

    /// Takes the Hessian at the point. Returns false if it has become too large.
    pub fn prepare(&mut self, problem: &mut Problem<'_, '_>) -> Result<bool> {
        let Some(hessian) = problem.hessian()?.and_then(|hessian| hessian.sparse()) else {
            return Ok(false);
        };
        if !self.kkt.update(&hessian.direct, &hessian.rows) {
            let Some(kkt) = Kkt::new(&hessian.direct, &hessian.rows)? else {
                return Ok(false);
            };
            self.kkt = kkt;
        }
        (self.hessian, self.preconditioner) = (
            hessian,
            problem.device.download(problem.scales.preconditioner)?,
        );
        Ok(true)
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
        Ok(self.kkt.factor(&self.scales, &diagonal, None, threads)? == Some(expected))
    }

    /// Solves in place, with zeros off the face.
    pub fn solve(&mut self, vector: &mut [f64], refines: bool) {
        let mut solution = vec![0.0; self.scales.len()];
        (0..vector.len()).for_each(|k| solution[k] = vector[k] * self.scales[k]);
        self.kkt.solve(&mut solution, refines);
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
