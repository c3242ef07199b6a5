//! Gram matrices of a parameter under weights that change from one Newton step to the next.
//!
//! Only the rows whose weight has changed are read again: for a loss made of pieces, those that
//! have changed pieces. Where all terms of the Hessian are semidefinite, leaving every weight within
//! a share of its value leaves the Hessian within that share in every direction. So near the optimum
//! a smooth loss needs few rows too.

use std::rc::Rc;

use faer::Mat;
use geno_ir::Id;
use geno_kernels::host::{self, Matrix};

use super::piece::combine;
use super::{Hessian, Term};

/// No more matrices than this are kept, as each holds a weight for every row.
const MOST: usize = 4;
/// Below this many rows, a matrix is as quickly made anew.
const FEWEST_ROWS: usize = 2000;
/// A matrix is made anew once its sums have held this many times what is left of them.
const CANCELLATION: f64 = 100.0;
/// The share by which a weight may be out of date. With none, logistic, exponential and Huber losses
/// take 1.4 to 1.7 times as long.
const SLACK: f64 = 0.2;

/// The matrices of one solve.
#[derive(Default)]
pub(crate) struct RunningGrams {
    grams: Vec<Running>,
    /// By term, the weights that were last used.
    weights: Vec<Rc<Vec<f64>>>,
}

/// The product that a matrix comes from, and the position of its block in the Hessian.
pub(super) type Key = (Id, usize);

struct Running {
    key: Key,
    columns: Vec<usize>,
    weights: Rc<Vec<f64>>,
    gram: Mat<f64>,
    /// By column, the largest diagonal entry since the matrix was made.
    peaks: Vec<f64>,
}

/// Whether a matrix has enough rows for its Gram matrix to be worth keeping.
fn is_tall(rows: usize, cols: usize) -> bool {
    rows >= FEWEST_ROWS.max(4 * cols)
}

fn is_nonnegative(weights: &[f64], threads: usize) -> bool {
    host::count(weights, threads, |weight| weight >= 0.0) == weights.len()
}

fn gram(matrix: &Matrix<'_>, weights: &[f64], columns: &[usize], threads: usize) -> Mat<f64> {
    let mut gram = Mat::zeros(columns.len(), columns.len());
    host::weighted_gram(gram.as_mut(), matrix, weights, columns, threads);
    gram
}

impl RunningGrams {
    /// Puts back the weights that have hardly changed, if that is safe.
    pub fn hold_weights(&mut self, hessian: &mut Hessian<'_>) {
        let is_semidefinite = |term: &Term<'_>| {
            term.right.is_none() && is_nonnegative(&term.weights, hessian.threads)
        };
        let is_long = |term: &Term<'_>| is_tall(term.weights.len(), hessian.len);
        if !(hessian.terms.iter().any(is_long) && hessian.terms.iter().all(is_semidefinite)) {
            return;
        }
        self.weights.resize(hessian.terms.len(), Rc::default());
        let hold = |new: f64, old: f64| {
            if (new - old).abs() <= SLACK * new {
                old
            } else {
                new
            }
        };
        for (term, held) in hessian.terms.iter_mut().zip(&mut self.weights) {
            if held.len() == term.weights.len() {
                term.weights = Rc::new(combine(&term.weights, held, hessian.threads, hold));
            }
            held.clone_from(&term.weights);
        }
    }

    /// `matrix' * diag(weights) * matrix` for these columns. A key stands for one matrix.
    pub(super) fn select(
        &mut self,
        key: Option<Key>,
        matrix: &Matrix<'_>,
        weights: &Rc<Vec<f64>>,
        columns: &[usize],
        threads: usize,
    ) -> Mat<f64> {
        let is_worth_keeping =
            is_tall(weights.len(), columns.len()) && is_nonnegative(weights, threads);
        let Some(key) = key.filter(|_| is_worth_keeping) else {
            return gram(matrix, weights, columns, threads);
        };
        let known = self.grams.iter_mut().find(|running| running.key == key);
        if let Some(gram) =
            known.and_then(|running| running.update(matrix, weights, columns, threads))
        {
            return gram;
        }
        self.grams.retain(|running| running.key != key);
        let gram = gram(matrix, weights, columns, threads);
        if self.grams.len() < MOST {
            self.grams.push(Running {
                key,
                columns: columns.to_vec(),
                weights: weights.clone(),
                peaks: gram.diagonal().column_vector().iter().copied().collect(),
                gram: gram.clone(),
            });
        }
        gram
    }
}

impl Running {
    /// The matrix for these weights and columns, unless it is better made anew.
    fn update(
        &mut self,
        matrix: &Matrix<'_>,
        weights: &Rc<Vec<f64>>,
        columns: &[usize],
        threads: usize,
    ) -> Option<Mat<f64>> {
        let places: Vec<usize> = columns
            .iter()
            .map(|column| self.columns.binary_search(column).ok())
            .collect::<Option<_>>()?;
        let changes = combine(weights, &self.weights, threads, |new, old| new - old);
        let work = |weights: &[f64], columns: usize| {
            host::count(weights, threads, |weight| weight != 0.0) as f64 * (columns as f64).powi(2)
        };
        if work(&changes, self.columns.len()) > 0.8 * work(weights, columns.len()) {
            return None;
        }
        self.gram += gram(matrix, &changes, &self.columns, threads);
        self.weights.clone_from(weights);
        for (k, peak) in self.peaks.iter_mut().enumerate() {
            *peak = peak.max(self.gram[(k, k)]);
        }
        let is_exact = places
            .iter()
            .all(|&k| self.peaks[k] <= CANCELLATION * self.gram[(k, k)]);
        is_exact.then(|| {
            Mat::from_fn(places.len(), places.len(), |i, j| {
                self.gram[(places[i], places[j])]
            })
        })
    }
}
