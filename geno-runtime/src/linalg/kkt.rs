//! Sparse symmetric systems `[P + diag(shift), B'; B, -diag(regularization)]`.
//!
//! Eliminating the second block gives `P + diag(shift) + B' diag(1 / regularization) B`, which would be
//! denser and worse conditioned than the system is.

use geno_kernels::host::{Csr, SparseLdlt};

use crate::cost;
use crate::error::Result;

/// Factors with more entries than this are not formed.
const LARGEST: usize = 100_000_000;

pub(crate) struct Kkt {
    /// The lower triangle; the diagonal entry is the last of each row.
    lower: Csr,
    /// What was last factored.
    matrix: Csr,
    factors: SparseLdlt,
}

impl Kkt {
    /// Analyses the pattern, unless its factors would be too large. `top` is `P`, with its whole
    /// diagonal stored, and `rows` is `B`.
    pub fn new(top: &Csr, rows: &Csr) -> Result<Option<Self>> {
        let lower = Self::assemble(top, rows);
        let factors = SparseLdlt::analyze(&lower)?;
        Ok((factors.entries() <= LARGEST).then_some(Self {
            matrix: lower.clone(),
            lower,
            factors,
        }))
    }

    fn assemble(top: &Csr, rows: &Csr) -> Csr {
        let mut lower = Csr::with_cols(top.rows() + rows.rows());
        (0..top.rows()).for_each(|i| lower.push_row(top.row(i).filter(|entry| entry.0 <= i)));
        (0..rows.rows()).for_each(|i| lower.push_row(rows.row(i).chain([(top.rows() + i, 0.0)])));
        lower
    }

    /// Takes new matrices. Returns false if their pattern is not the one that was analysed.
    pub fn update(&mut self, top: &Csr, rows: &Csr) -> bool {
        let lower = Self::assemble(top, rows);
        let fits = lower.starts() == self.lower.starts() && lower.indices() == self.lower.indices();
        if fits {
            self.lower = lower;
        }
        fits
    }

    /// The cost of a factorization with a few solves.
    pub fn cost(&self) -> f64 {
        cost::sparse_factorization(self.factors.flops(), self.factors.entries())
            + cost::sparse_assembly(self.lower.values().len())
    }

    /// Factors the matrix with each row and column `k` multiplied by `scales[k]`, and then
    /// `diagonal` added. Returns the number of negative pivots, or none on a breakdown.
    pub fn factor(
        &mut self,
        scales: &[f64],
        diagonal: &[f64],
        signs: Option<&[i8]>,
        threads: usize,
    ) -> Result<Option<usize>> {
        self.matrix.clone_from(&self.lower);
        let (starts, indices, values) = (
            self.lower.starts(),
            self.lower.indices(),
            self.matrix.values_mut(),
        );
        for (i, row) in starts.windows(2).enumerate() {
            (row[0]..row[1]).for_each(|k| values[k] *= scales[i] * scales[indices[k] as usize]);
            values[row[1] - 1] += diagonal[i];
        }
        Ok(self.factors.factor(&self.matrix, signs, threads)?)
    }

    /// Solves in place. Without pivoting the factors are inexact, so on request the solution is
    /// refined for as long as that helps.
    pub fn solve(&mut self, vector: &mut [f64], refines: bool) {
        if !refines {
            return self.factors.solve(vector);
        }
        let right = vector.to_vec();
        let size = |entries: &[f64]| {
            entries
                .iter()
                .map(|entry| entry * entry)
                .sum::<f64>()
                .sqrt()
        };
        self.factors.solve(vector);
        let mut residual = self.residual(&right, vector);
        for _ in 0..8 {
            let before = size(&residual);
            if before <= 1e-13 * size(&right) {
                break;
            }
            self.factors.solve(&mut residual);
            let refined: Vec<f64> = vector.iter().zip(&residual).map(|(a, b)| a + b).collect();
            residual = self.residual(&right, &refined);
            if size(&residual) < before {
                vector.copy_from_slice(&refined);
            }
            if size(&residual) >= 0.5 * before || size(&residual).is_nan() {
                break;
            }
        }
    }

    fn residual(&self, right: &[f64], solution: &[f64]) -> Vec<f64> {
        let mut residual = right.to_vec();
        for i in 0..self.matrix.rows() {
            for (j, value) in self.matrix.row(i) {
                residual[i] -= value * solution[j];
                if j != i {
                    residual[j] -= value * solution[i];
                }
            }
        }
        residual
    }
}
