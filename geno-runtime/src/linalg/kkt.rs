//! Sparse symmetric systems `[P, B'; B, -D]`.
//!
//! Eliminating the second block gives `P + B' inv(D) B`, which would be denser and worse conditioned
//! than the system is.

use geno_kernels::host::{self, Csr, SparseLdlt};

use crate::error::Result;

/// Factors with more entries than this are not formed.
const LARGEST: usize = 100_000_000;
const MOST_REFINEMENTS: usize = 8;

pub(crate) struct Kkt {
    /// The lower triangle, whose values are what is factored. The diagonal entry is the last of each row.
    pub matrix: Csr,
    factors: SparseLdlt,
    scratch: [Vec<f64>; 3],
}

impl Kkt {
    /// None if the factors would be too large. It keeps the analysis of an `earlier` system of the same
    /// pattern.
    pub fn new(matrix: Csr, earlier: Option<Self>) -> Result<Option<Self>> {
        let fits = |earlier: &Self| {
            earlier.matrix.starts() == matrix.starts()
                && earlier.matrix.indices() == matrix.indices()
        };
        if let Some(earlier) = earlier.filter(fits) {
            return Ok(Some(Self { matrix, ..earlier }));
        }
        let factors = SparseLdlt::analyze(&matrix)?;
        Ok((factors.entries() <= LARGEST).then_some(Self {
            matrix,
            factors,
            scratch: Default::default(),
        }))
    }

    /// The operations of a factorization.
    pub fn flops(&self) -> f64 {
        self.factors.flops()
    }

    /// The numbers in the factors.
    pub fn entries(&self) -> usize {
        self.factors.entries()
    }

    /// Returns the number of negative pivots, or none on a breakdown. With `signs`, a pivot of the
    /// other sign is replaced.
    pub fn factor(&mut self, signs: Option<&[i8]>, threads: usize) -> Result<Option<usize>> {
        Ok(self.factors.factor(&self.matrix, signs, threads)?)
    }

    /// Solves in place. Without pivoting the factors are inexact, so the solution is refined to this
    /// relative residual, for as long as that helps. Returns the residual that is left, or 0 if any will do.
    pub fn solve(&mut self, vector: &mut [f64], accuracy: f64) -> f64 {
        if accuracy == f64::INFINITY {
            self.factors.solve(vector);
            return 0.0;
        }
        let [right, residual, refined] = &mut self.scratch;
        vector.clone_into(right);
        self.factors.solve(vector);
        let (mut least, size) = (
            subtract_product(&self.matrix, right, vector, residual),
            host::dot(right, right).sqrt().max(f64::MIN_POSITIVE),
        );
        for _ in 0..MOST_REFINEMENTS {
            let before = least;
            if before <= accuracy * size {
                break;
            }
            self.factors.solve(residual);
            refined.clear();
            refined.extend(vector.iter().zip(&*residual).map(|(a, b)| a + b));
            let after = subtract_product(&self.matrix, right, refined, residual);
            if after < before {
                vector.copy_from_slice(refined);
                least = after;
            }
            if after >= 0.5 * before || after.is_nan() {
                break;
            }
        }
        least / size
    }
}

/// Finds `right - matrix * x` from the lower triangle, and returns its norm.
fn subtract_product(lower: &Csr, right: &[f64], x: &[f64], out: &mut Vec<f64>) -> f64 {
    right.clone_into(out);
    let (indices, values) = (lower.indices(), lower.values());
    for (i, ends) in lower.starts().windows(2).enumerate() {
        let (own, last) = (x[i], ends[1] - 1);
        let mut sum = values[last] * own;
        for (&j, value) in indices[ends[0]..last].iter().zip(&values[ends[0]..last]) {
            sum += value * x[j as usize];
            out[j as usize] -= value * own;
        }
        out[i] -= sum;
    }
    host::dot(out, out).sqrt()
}
