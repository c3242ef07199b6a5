//! The equilibrated program `min f(x)` with `c(x) = s`, and bounds on `x` and the slacks `s`.

use geno_kernels::host::Csr;

use crate::error::Result;
use crate::linalg::Kkt;
use crate::methods::Lifted;
use crate::model::{NO_PENALTY, Problem, Quantity};

/// A limit beyond this, after equilibration, is left to the certifier.
const FAR: f64 = 1e15;

pub(super) struct Program {
    pub lifted: Lifted,
    /// The number of unknowns. The slacks follow them in every vector here.
    pub len: usize,
    /// What the unknowns and the rows are multiplied by, and the objective.
    pub scales: Vec<f64>,
    weight: f64,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// The Newton system, and the rows below its first block: the Jacobian, then those whose
    /// weighted squares belong to the Hessian.
    pub kkt: Option<Kkt>,
    rows: Csr,
    gram_weights: Vec<f64>,
}

/// The objective and the rows at a point.
#[derive(Clone)]
pub(super) struct Values {
    pub objective: f64,
    pub rows: Vec<f64>,
}

impl Program {
    /// The program, and the lifted problem's point in its units, in which that is about 1.
    pub fn new(problem: &mut Problem<'_, '_>, lifted: Lifted) -> Result<(Self, Vec<f64>)> {
        let (blocks, mut x) = (
            lifted.lifting.blocks.len(),
            problem.device.download(problem.point.x)?,
        );
        let (mut scales, mut lower, mut upper) = (Vec::new(), Vec::new(), Vec::new());
        for rows in lifted.rows[blocks..].iter().chain(&lifted.rows[..blocks]) {
            for (view, all) in [
                (rows.scale, &mut scales),
                (rows.lower, &mut lower),
                (rows.upper, &mut upper),
            ] {
                all.extend(problem.device.download(view)?);
            }
        }
        let size = x
            .iter()
            .zip(&scales)
            .map(|(x, scale)| (x * scale).abs())
            .sum::<f64>()
            / x.len() as f64;
        let size = if size.is_normal() { size } else { 1.0 };
        scales.iter_mut().for_each(|scale| *scale /= size);
        x.iter_mut().zip(&scales).for_each(|(x, scale)| *x *= scale);
        for (limit, scale) in lower
            .iter_mut()
            .zip(&scales)
            .chain(upper.iter_mut().zip(&scales))
        {
            *limit *= if (*limit * scale).abs() < FAR {
                *scale
            } else {
                f64::INFINITY
            };
        }
        let (len, weight) = (x.len(), lifted.weight / size);
        Ok((
            Self {
                lifted,
                len,
                scales,
                weight,
                lower,
                upper,
                kkt: None,
                rows: Csr::with_cols(len),
                gram_weights: Vec::new(),
            },
            x,
        ))
    }

    /// Whether an unknown is fixed, or a row an equality.
    pub fn is_fixed(&self, k: usize) -> bool {
        self.upper[k] - self.lower[k] <= 1e-14 * self.upper[k].abs() && self.upper[k].is_finite()
    }

    /// The unknowns in the model's units.
    pub fn unknowns(&self, v: &[f64]) -> Vec<f64> {
        v[..self.len]
            .iter()
            .zip(&self.scales)
            .map(|(v, scale)| v / scale)
            .collect()
    }

    /// The rows' multipliers in the model's units, by block.
    pub fn multipliers(&self, y: &[f64]) -> Vec<Vec<f64>> {
        let mut unscaled = y
            .iter()
            .zip(&self.scales[self.len..])
            .map(|(y, scale)| y * scale / self.weight);
        let blocks = &self.lifted.rows[..self.lifted.lifting.blocks.len()];
        blocks
            .iter()
            .map(|rows| unscaled.by_ref().take(rows.lower.len()).collect())
            .collect()
    }

    /// Evaluates at the unknowns of `v`.
    pub fn evaluate(&self, problem: &mut Problem<'_, '_>, v: &[f64]) -> Result<Values> {
        problem
            .device
            .backend
            .write(problem.merit.x, &self.unknowns(v));
        problem.launch()?;
        problem.compute(Quantity::Totals)?;
        let [objective] = problem.device.slots()?;
        problem.compute(Quantity::Arguments)?;
        let mut rows = Vec::new();
        for block in 0..self.lifted.lifting.blocks.len() {
            rows.extend(problem.device.download(problem.merit.arguments[block])?);
        }
        rows.iter_mut()
            .zip(&self.scales[self.len..])
            .for_each(|(row, scale)| *row *= scale);
        Ok(Values {
            objective: self.weight * objective,
            rows,
        })
    }

    /// Takes the derivatives at a point. Returns the Lagrangian's gradient without the bounds, unless
    /// the Newton system is too large.
    pub fn linearize(
        &mut self,
        problem: &mut Problem<'_, '_>,
        v: &[f64],
        y: &[f64],
    ) -> Result<Option<Vec<f64>>> {
        problem.set_multipliers(&self.multipliers(y));
        problem
            .device
            .backend
            .write(problem.merit.x, &self.unknowns(v));
        problem.launch()?;
        let mut gradient = problem.device.download(problem.merit.gradient)?;
        gradient
            .iter_mut()
            .zip(&self.scales)
            .for_each(|(entry, scale)| *entry *= self.weight / scale);
        gradient.extend(y.iter().map(|y| -y));
        let Some((hessian, rows)) = self.lifted.derivatives(problem, NO_PENALTY)? else {
            return Ok(None);
        };
        if !self
            .kkt
            .as_mut()
            .is_some_and(|kkt| kkt.update(&hessian.direct, &rows))
        {
            self.kkt = Kkt::new(&hessian.direct, &rows)?;
        }
        (self.rows, self.gram_weights) = (rows, hessian.weights);
        Ok(self.kkt.is_some().then_some(gradient))
    }

    /// Factors the Newton system with this diagonal added, and says whether its Hessian is positive
    /// definite where the rows allow a step.
    pub fn factor(&mut self, diagonal: &[f64], threads: usize) -> Result<bool> {
        let root = self.weight.sqrt();
        let scale = |k: usize| match k < self.len {
            true if self.is_fixed(k) => 0.0,
            true => root / self.scales[k],
            false => self.scales[k] / root,
        };
        let weights = self.gram_weights.iter();
        let scales: Vec<f64> = (0..self.scales.len())
            .map(scale)
            .chain(weights.clone().map(|weight| weight.abs().sqrt()))
            .collect();
        let signs = weights.map(|&weight| if weight < 0.0 { 1.0 } else { -1.0 });
        let diagonal: Vec<f64> = diagonal.iter().copied().chain(signs).collect();
        let expected = diagonal[self.len..]
            .iter()
            .filter(|&&entry| entry < 0.0)
            .count();
        let Some(kkt) = &mut self.kkt else {
            return Ok(false);
        };
        Ok(kkt.factor(&scales, &diagonal, None, threads)? == Some(expected))
    }

    /// Solves the factored system in place.
    pub fn solve(&mut self, vector: &mut Vec<f64>) {
        vector.resize(self.scales.len() + self.gram_weights.len(), 0.0);
        self.kkt.iter_mut().for_each(|kkt| kkt.solve(vector, true));
        vector.truncate(self.scales.len());
    }

    /// The Jacobian times a step.
    pub fn row_changes(&self, step: &[f64]) -> Vec<f64> {
        let mut changes = vec![0.0; self.rows.rows()];
        self.rows.apply(&self.unknowns(step), &mut changes);
        changes
            .iter()
            .zip(&self.scales[self.len..])
            .map(|(change, scale)| change * scale)
            .collect()
    }
}
