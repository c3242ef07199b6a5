//! The Hessian over some of the unknowns, as a dense matrix.

use std::rc::Rc;

use faer::{Mat, MatRef};
use geno_kernels::host::{self, Csr, Matrix};

use super::block::{Block, Chosen, Middle};
use super::piece::Piece;
use super::{Hessian, RunningGrams, Term};
use crate::cost;

/// What forming the dense Hessian takes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DenseCost {
    /// The rows of all dense Gram matrices, each weighted by its squared share of the unknowns.
    dense_rows: f64,
    /// The work of the sparse Gram matrices for each unknown that is free. The columns that matter tend
    /// to be the full ones, so it does not grow with their square.
    by_unknown: f64,
    /// The work that does not depend on how many unknowns are free.
    fixed: f64,
}

impl DenseCost {
    pub fn of(&self, unknowns: usize) -> f64 {
        self.fixed
            + self.by_unknown * unknowns as f64
            + cost::gram(self.dense_rows, unknowns)
            + 4.0 * (unknowns as f64).powi(2)
    }
}

impl<'h> Hessian<'h> {
    /// Each pair of pieces, with its term. If they differ, the pair's transpose counts too.
    fn blocks(&self) -> impl Iterator<Item = (&Term<'h>, &Piece<'h>, &Piece<'h>)> {
        self.terms.iter().flat_map(|term| {
            term.left.iter().enumerate().flat_map(move |(k, left)| {
                let partners = term.right.as_deref().unwrap_or(&term.left[k..]);
                partners.iter().map(move |right| (term, left, right))
            })
        })
    }

    pub fn dense_cost(&self) -> DenseCost {
        let mut total = DenseCost {
            dense_rows: 0.0,
            by_unknown: 0.0,
            fixed: self.cost,
        };
        for (term, left, right) in self.blocks() {
            let is_plain = !(left.is_scattered() || right.is_scattered());
            total.fixed += 300.0 + term.weights.len() as f64 * if is_plain { 3.0 } else { 120.0 };
            let share =
                left.base.cols as f64 * right.base.cols as f64 / (self.len.max(1) as f64).powi(2);
            match (left.base.matrix.as_deref(), right.base.matrix.as_deref()) {
                (Some(Matrix::Dense(a)), Some(Matrix::Dense(_))) => {
                    total.dense_rows += share * a.nrows() as f64
                }
                (Some(Matrix::Sparse(a)), Some(Matrix::Sparse(b)))
                    if a.rows() > 1 && a.rows() == b.rows() =>
                {
                    total.by_unknown += 0.4 / self.len as f64
                        * (0..a.rows())
                            .map(|i| (a.row(i).len() * b.row(i).len()) as f64)
                            .sum::<f64>();
                }
                _ => {}
            }
        }
        [total.dense_rows, total.by_unknown, total.fixed] =
            self.ranks
                .max([total.dense_rows, total.by_unknown, total.fixed]);
        total
    }

    /// Whether there is more to the Hessian than its Gauss–Newton part.
    pub fn has_inner_terms(&self) -> bool {
        self.terms.iter().any(|term| term.is_inner)
    }

    /// The rows and columns for these unknowns, which are in order, of the Gauss–Newton part or
    /// of the rest.
    pub fn dense(
        &self,
        unknowns: &[usize],
        inner: bool,
        running: &mut RunningGrams,
    ) -> Option<Mat<f64>> {
        // What all ranks have alike counts once.
        let counts =
            |term: &Term<'_>| term.is_inner == inner && (term.is_local || self.ranks.is_first());
        self.summed(self.dense_of(unknowns, counts, running))
    }

    /// The same of the terms that count, on this rank alone.
    pub(super) fn dense_of(
        &self,
        unknowns: &[usize],
        counts: impl Fn(&Term<'_>) -> bool,
        running: &mut RunningGrams,
    ) -> Option<Mat<f64>> {
        let mut hessian = Mat::zeros(unknowns.len(), unknowns.len());
        for (position, (term, left, right)) in self.blocks().enumerate() {
            let (mut a, mut b) = (
                Chosen::new(&left.base, unknowns),
                Chosen::new(&right.base, unknowns),
            );
            if !counts(term) || a.columns.is_empty() || b.columns.is_empty() {
                continue;
            }
            if self.add_column(&mut hessian, unknowns, &term.weights, [left, right]) {
                continue;
            }
            // A block that is mirrored may be taken the other way round: dense on the right.
            let middle = if a.dense().is_some() && b.dense().is_none() {
                (a, b) = (b, a);
                Middle::new(right, &term.weights, left, self.threads)?
            } else {
                Middle::new(left, &term.weights, right, self.threads)?
            };
            if middle.is_zero() {
                continue;
            }
            let mut block = Block {
                hessian: &mut hessian,
                a: &a,
                b: &b,
                is_mirrored: !std::ptr::eq(left, right),
                threads: self.threads,
            };
            match (&a.base.matrix, middle) {
                (Some(matrix), Middle::Diagonal(weights)) if a.base.shares_matrix(b.base) => {
                    self.add_gram(&mut block, matrix, &Rc::new(weights), position, running);
                }
                (_, middle) => self.add_product(&mut block, &middle.into_sparse())?,
            }
        }
        Some(hessian)
    }

    /// Adds a block if one side is a single column, by one product with the other side.
    fn add_column(
        &self,
        hessian: &mut Mat<f64>,
        unknowns: &[usize],
        weights: &[f64],
        [left, right]: [&Piece<'h>; 2],
    ) -> bool {
        let (narrow, other) = if left.column().is_some() {
            (left, right)
        } else {
            (right, left)
        };
        // A few columns of dense data are better read alone.
        let is_few = |b: &Chosen<'_, '_>| b.dense().is_some() && 2 * b.columns.len() < b.base.cols;
        let (a, b) = (
            Chosen::new(&narrow.base, unknowns),
            Chosen::new(&other.base, unknowns),
        );
        let Some(column) = narrow.column().filter(|_| !is_few(&b)) else {
            return false;
        };
        let scale = &narrow.scale[..];
        let weights = host::tabulate(weights.len(), self.threads, |run| {
            let entries = column[run.clone()].iter().zip(&scale[run.clone()]);
            entries
                .zip(&weights[run])
                .map(|((entry, scale), weight)| entry * scale * weight)
        });
        let products = other.transposed_times(&weights, self.threads);
        let (is_mirrored, threads) = (!std::ptr::eq(left, right), self.threads);
        let mut block = Block {
            hessian,
            a: &a,
            b: &b,
            is_mirrored,
            threads,
        };
        b.columns
            .iter()
            .enumerate()
            .for_each(|(j, &column)| block.add(0, j, products[column]));
        true
    }

    /// Adds a block whose sides have the same matrix. `position` tells it from the others.
    fn add_gram(
        &self,
        block: &mut Block<'_, '_, 'h>,
        matrix: &Matrix<'_>,
        weights: &Rc<Vec<f64>>,
        position: usize,
        running: &mut RunningGrams,
    ) {
        let (a, b) = (block.a, block.b);
        let mut union = [&a.columns[..], &b.columns].concat();
        union.sort_unstable();
        union.dedup();
        let [rows, cols] = [a, b].map(|side| {
            let places = side
                .columns
                .iter()
                .map(|j| union.partition_point(|k| k < j));
            places.collect::<Vec<_>>()
        });
        match (a.dense(), a.base.origin) {
            (Some(matrix), Some(origin)) if weights.iter().all(|&weight| weight == weights[0]) => {
                let mut grams = self.grams.borrow_mut();
                let (gram, slots) =
                    grams
                        .entry(origin)
                        .or_default()
                        .select(matrix, &union, self.threads);
                let (rows, weight): (&[usize], _) =
                    (&Vec::from_iter(rows.iter().map(|&i| slots[i])), weights[0]);
                block.add_all(|j| {
                    let column = &gram[slots[cols[j]]][..];
                    move |i| weight * column[rows[i]]
                });
            }
            (_, origin) => {
                let key = origin.map(|origin| (origin, position));
                let gram = running.select(key, matrix, weights, &union, self.threads);
                block.add_all(|j| {
                    let (column, rows) = (gram.col_as_slice(cols[j]), &rows[..]);
                    move |i| column[rows[i]]
                });
            }
        }
    }

    /// Adds the block `a' * middle * b`.
    fn add_product(&self, block: &mut Block<'_, '_, 'h>, middle: &Csr) -> Option<()> {
        let (a, b) = (block.a, block.b);
        let (rows, cols) = (a.columns.len(), b.columns.len());
        let columns = &b.columns;
        let times = |left: &Csr, right: MatRef<'_, f64>, i: usize, j: usize| -> f64 {
            left.row(i)
                .map(|(k, value)| value * right[(k, columns[j])])
                .sum()
        };
        match (a.dense(), b.dense()) {
            (Some(left), Some(right)) => {
                let left = Mat::from_fn(left.nrows(), rows, |k, i| left[(k, a.columns[i])]);
                let right = Mat::from_fn(middle.rows(), cols, |k, j| times(middle, right, k, j));
                let mut product = Mat::zeros(rows, cols);
                host::multiply(
                    product.as_mut(),
                    left.transpose(),
                    right.as_ref(),
                    self.threads,
                );
                block.add_entries(|i, j| product[(i, j)]);
            }
            // Through a narrow middle, as for the gradient of a sum, the data is best met first.
            (_, Some(right)) if middle.rows() < rows => {
                let left = a.transposed_times(&Csr::diagonal(vec![1.0; middle.rows()]))?;
                let right = Mat::from_fn(middle.rows(), cols, |k, j| times(middle, right, k, j));
                block.add_entries(|i, j| left.row(i).map(|(k, value)| value * right[(k, j)]).sum());
            }
            (_, Some(right)) => {
                let left = a.transposed_times(middle)?;
                if 8 * left.values().len() < rows * left.cols() {
                    block.add_entries(|i, j| times(&left, right, i, j));
                } else {
                    let row = |i| full_row_times(&left, i, right, columns, self.threads);
                    let products: Vec<_> = (0..rows).map(row).collect();
                    block.add_entries(|i, j| products[i][j]);
                }
            }
            _ => {
                let transposed = b.transposed_times(&a.transposed_times(middle)?.transpose())?;
                (0..cols).for_each(|j| {
                    transposed
                        .row(j)
                        .for_each(|(i, value)| block.add(i, j, value))
                });
            }
        }
        Some(())
    }
}

/// A row of `left` that has most entries, as that of an intercept does, times some columns.
fn full_row_times(
    left: &Csr,
    row: usize,
    right: MatRef<'_, f64>,
    columns: &[usize],
    threads: usize,
) -> Vec<f64> {
    let mut entries = vec![0.0; left.cols()];
    left.row(row).for_each(|(k, value)| entries[k] = value);
    match right.try_as_col_major() {
        Some(right) if 2 * columns.len() < right.ncols() => {
            let product = |&j: &usize| host::dot(right.col(j).as_slice(), &entries);
            columns.iter().map(product).collect()
        }
        _ => {
            let all = host::times_vector(right.transpose(), &entries, threads);
            columns.iter().map(|&j| all[j]).collect()
        }
    }
}
