//! The cone of positive semidefinite matrices. Its rows are the lower triangle by columns, with the
//! entries off the diagonal multiplied by √2, so that inner products are those of the matrices.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};
use std::ops::Range;

use faer::{Mat, MatRef};
use geno_kernels::host::{Cholesky, congruence, eigenvalues, product};

/// The relative error of a step length near 1. Shorter ones may have more.
const STEP_ACCURACY: f64 = 0.005;

pub(in super::super) struct Semidefinite {
    pub rows: Range<usize>,
    pub order: usize,
    /// The objective has this multiple of `-logdet`, so `s z` is to be this multiple of the identity
    /// and not zero (Vandenberghe, Boyd and Wu, 1998).
    pub weight: f64,
    /// `R` and `inv(R')`, where the scaling takes `Z` to `R' Z R`, which is diagonal.
    factors: [Mat<f64>; 2],
    lambda: Vec<f64>,
    threads: usize,
}

/// The row and the column of each entry.
pub(in super::super) fn triangle(order: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..order).flat_map(move |j| (j..order).map(move |i| (i, j)))
}

pub(in super::super) fn unpack(entries: &[f64], order: usize) -> Mat<f64> {
    let mut matrix = Mat::zeros(order, order);
    let mut rest = entries;
    for j in 0..order {
        let entries = rest.split_off(..order - j).expect("a whole triangle");
        let column = &mut matrix.col_as_slice_mut(j)[j..];
        column
            .iter_mut()
            .zip(entries)
            .for_each(|(out, entry)| *out = FRAC_1_SQRT_2 * entry);
        column[0] = entries[0];
        (j + 1..order).for_each(|i| matrix[(j, i)] = FRAC_1_SQRT_2 * entries[i - j]);
    }
    matrix
}

/// The entries of a symmetric matrix.
pub(in super::super) fn pack(matrix: &Mat<f64>) -> Vec<f64> {
    let mut entries = Vec::with_capacity(matrix.nrows() * (matrix.nrows() + 1) / 2);
    for j in 0..matrix.ncols() {
        entries.push(matrix[(j, j)]);
        entries.extend(
            matrix.col_as_slice(j)[j + 1..]
                .iter()
                .map(|entry| SQRT_2 * entry),
        );
    }
    entries
}

impl Semidefinite {
    pub fn new(rows: Range<usize>, order: usize, weight: f64, threads: usize) -> Self {
        Self {
            rows,
            order,
            weight,
            factors: [Mat::new(), Mat::new()],
            lambda: Vec::new(),
            threads,
        }
    }

    fn matrix(&self, v: &[f64]) -> Mat<f64> {
        unpack(&v[self.rows.clone()], self.order)
    }

    /// `factor' * matrix * factor`.
    pub fn turn(&self, matrix: &Mat<f64>, factor: MatRef<'_, f64>) -> Mat<f64> {
        product(
            factor.transpose(),
            product(matrix.as_ref(), factor, self.threads).as_ref(),
            self.threads,
        )
    }

    /// A change of `s` (0) or of `z` (1), after scaling.
    fn scaled(&self, side: usize, change: &[f64]) -> Mat<f64> {
        self.turn(&self.matrix(change), self.factors[1 - side].as_ref())
    }

    /// The `M` with `M Z M = S`, or its inverse.
    pub fn mean(&self, is_inverse: bool) -> Mat<f64> {
        let factor = self.factors[usize::from(is_inverse)].as_ref();
        product(factor, factor.transpose(), self.threads)
    }

    pub fn least(&self, v: &[f64]) -> f64 {
        eigenvalues(self.matrix(v).as_ref())[0]
    }

    pub fn log_det(&self, v: &[f64]) -> f64 {
        let mut cholesky = Cholesky::default();
        cholesky.factor(self.matrix(v).as_ref(), self.threads);
        cholesky.log_det()
    }

    /// The slope of that at `s`.
    pub fn slope(&self, change: &[f64]) -> f64 {
        let scaled = self.scaled(0, change);
        self.lambda
            .iter()
            .enumerate()
            .map(|(k, lambda)| scaled[(k, k)] / lambda)
            .sum()
    }

    /// For a log-determinant, how far `s z` is from its multiple of the identity, relatively.
    pub fn deviation(&self) -> f64 {
        let deviations = self
            .lambda
            .iter()
            .filter(|_| self.weight > 0.0)
            .map(|lambda| (lambda * lambda / self.weight - 1.0).abs());
        deviations.fold(0.0, f64::max)
    }

    pub fn scale(&mut self, s: &[f64], z: &[f64]) -> bool {
        let found = congruence(self.matrix(s), self.matrix(z).as_ref(), self.threads);
        found
            .map(|found| (self.factors, self.lambda) = found)
            .is_some()
    }

    pub fn target(&self, mu: f64, predictor: Option<[&[f64]; 2]>, out: &mut [f64]) {
        let (lambda, mu) = (&self.lambda, mu.max(self.weight));
        let second = predictor.map(|[ds, dz]| {
            product(
                self.scaled(0, ds).as_ref(),
                self.scaled(1, dz).as_ref(),
                self.threads,
            )
        });
        let target = Mat::from_fn(self.order, self.order, |i, j| {
            let own = if i == j {
                mu / lambda[i] - lambda[i]
            } else {
                0.0
            };
            own - second.as_ref().map_or(0.0, |second| {
                (second[(i, j)] + second[(j, i)]) / (lambda[i] + lambda[j])
            })
        });
        let target = self.turn(&target, self.factors[0].transpose());
        out[self.rows.clone()].copy_from_slice(&pack(&target));
    }

    /// An upper bound on the inverse of the longest step, unless that is below `least`. A dozen Cholesky
    /// factorizations take a fraction of the time of an eigenvalue.
    pub fn steepness(&self, v: &[f64], change: &[f64], least: f64) -> f64 {
        let (matrix, change, mut cholesky) =
            (self.matrix(v), self.matrix(change), Cholesky::default());
        let mut is_above = |steepness: f64| {
            cholesky.factor_with(self.order, self.threads, |col, to| {
                let entries = matrix.col_as_slice(col)[col..]
                    .iter()
                    .zip(&change.col_as_slice(col)[col..]);
                to.iter_mut()
                    .zip(entries)
                    .for_each(|(to, (entry, change))| *to = steepness * entry + change);
            })
        };
        let (mut lower, mut upper) = (least, least);
        while upper.is_finite() && !is_above(upper) {
            (lower, upper) = (
                upper,
                upper * (upper / least).max(1.0 + 16.0 * STEP_ACCURACY).powi(2),
            );
        }
        while upper.is_finite() && upper > lower * (1.0 + STEP_ACCURACY * lower.min(10.0)) {
            let middle = lower.sqrt() * upper.sqrt();
            *if is_above(middle) {
                &mut upper
            } else {
                &mut lower
            } = middle;
        }
        upper
    }
}
