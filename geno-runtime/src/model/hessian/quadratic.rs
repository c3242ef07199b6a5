//! The Hessian on a working set, in the form in which a step along one coordinate costs least.

use std::ops::Range;

use faer::{Mat, MatRef};
use geno_ir::Id;
use geno_kernels::host::{self, Csr, Matrix};

use super::kronecker::Kronecker;
use super::lines::{Columns, Lines, Weights};
use super::piece::{Base, Piece};
use super::{Hessian, RunningGrams, Term};
use crate::cost;

/// A Gram matrix is formed if that saves work over this many epochs, or as many as have passed.
const EPOCHS: f64 = 40.0;
/// One of sparse data must pay sooner, as such columns are seldom correlated enough to need more.
const FEWEST_EPOCHS: f64 = 8.0;

/// `diag(diagonal) + E + L' diag(weights) L`. The eager part `E` is a matrix, and the lazy one is left
/// as its lines. An *image* of a step `d` is `E d`, followed by `diag(weights) L d`.
pub(crate) struct Quadratic<'q> {
    pub diagonal: Vec<f64>,
    eager: Eager<'q>,
    /// With the line of each coordinate.
    lazy: Option<(&'q Lines, Vec<usize>, &'q Weights)>,
}

enum Eager<'q> {
    Zero,
    Dense(Mat<f64>),
    /// `factor * diag(scales) Q diag(scales)`, with `Q` where the caller has it.
    Borrowed(MatRef<'q, f64>, Vec<f64>, f64),
    Sparse(Csr),
    /// It has an image of its own kind, and no lazy part beside it.
    Kronecker(Kronecker),
}

/// What one solve keeps from one working set to the next.
#[derive(Default)]
pub(crate) struct Kept {
    columns: Columns,
    weights: Weights,
    running: RunningGrams,
    /// The epochs so far.
    pub epochs: f64,
}

impl<'h> Term<'h> {
    /// The term as `factor * diag(s) Q diag(s)` for a dense `Q`, of which the symmetric part counts.
    fn as_quadratic_form(&self) -> Option<(MatRef<'h, f64>, &Base<'h>, f64)> {
        let ([a], [b]) = (&self.left[..], self.right.as_deref()?) else {
            return None;
        };
        let (x, image) = if a.is_diagonal() { (a, b) } else { (b, a) };
        let matrix = dense(image)?;
        let fits =
            x.is_diagonal() && (x.base.offset, x.base.cols) == (image.base.offset, image.base.cols);
        let side = |k: usize| x.scale[k] * self.weights[k] * image.scale[k];
        let factor = (0..x.scale.len())
            .map(|k| side(k) / image.base.scale(k))
            .find(|ratio| ratio.is_finite())
            .filter(|_| fits)?;
        let is_even = (0..x.scale.len())
            .all(|k| (side(k) - factor * image.base.scale(k)).abs() <= 1e-14 * side(k).abs());
        is_even.then_some((matrix, &image.base, 2.0 * factor))
    }
}

fn dense<'h>(piece: &Piece<'h>) -> Option<MatRef<'h, f64>> {
    match piece.base.matrix.as_deref() {
        Some(Matrix::Dense(matrix)) if piece.pattern.is_none() => Some(*matrix),
        _ => None,
    }
}

impl<'h> Hessian<'h> {
    /// Takes out the terms that only scale unknowns, and returns their diagonal.
    pub fn take_diagonal(&mut self) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.len];
        self.terms.retain(|term| match &term.left[..] {
            [piece] if term.right.is_none() && piece.is_diagonal() => {
                let entries = piece.scale.iter().zip(term.weights.iter());
                diagonal[piece.base.offset..]
                    .iter_mut()
                    .zip(entries)
                    .for_each(|(sum, (s, w))| *sum += s * s * w);
                false
            }
            _ => true,
        });
        diagonal
    }

    /// The nodes and the weights of the terms, if all are Gram matrices.
    pub fn gram_terms(&self) -> Option<Vec<(Id, &[f64])>> {
        self.terms
            .iter()
            .map(|term| {
                term.right
                    .is_none()
                    .then_some((term.node, &term.weights[..]))
            })
            .collect()
    }

    /// The rows and columns of these unknowns, with the inner terms.
    pub fn whole(&self, unknowns: &[usize], running: &mut RunningGrams) -> Option<Mat<f64>> {
        let mut matrix = self.dense(unknowns, false, running)?;
        if self.has_inner_terms() {
            matrix += self.dense(unknowns, true, running)?;
        }
        Some(matrix)
    }

    /// Whether a dense matrix of the data is a part of it as it stands.
    pub fn has_dense_form(&self) -> bool {
        self.terms
            .iter()
            .any(|term| self.symmetric_form(term).is_some())
    }

    fn symmetric_form<'t>(
        &self,
        term: &'t Term<'h>,
    ) -> Option<(MatRef<'h, f64>, &'t Base<'h>, f64)> {
        let is_symmetric = |base: &Base<'_>| {
            base.origin
                .is_some_and(|origin| self.symmetric.contains(&origin))
        };
        let (matrix, base, factor) = term
            .as_quadratic_form()
            .filter(|form| is_symmetric(form.1))?;
        Some((
            if matrix.row_stride() == 1 {
                matrix
            } else {
                matrix.transpose()
            },
            base,
            factor,
        ))
    }

    /// What an epoch over the lines of these unknowns costs.
    fn lazy_cost(&self, unknowns: &[usize]) -> f64 {
        let cost = |Piece { base, scale, .. }: &Piece<'_>| {
            let [first, end] = [base.offset, base.offset + base.cols]
                .map(|edge| unknowns.partition_point(|&j| j < edge));
            let count = (end - first) as f64;
            match base.matrix.as_deref() {
                Some(Matrix::Dense(matrix)) => 0.3 * count * matrix.nrows() as f64,
                // The columns that matter tend to be the full ones.
                Some(Matrix::Sparse(matrix)) => {
                    1.4 * matrix.values().len() as f64 * (count / base.cols.max(1) as f64).sqrt()
                }
                None => 1.4 * scale.len() as f64 * count / base.cols.max(1) as f64,
            }
        };
        self.terms
            .iter()
            .flat_map(|term| &term.left)
            .map(cost)
            .sum()
    }

    /// The rows and columns of these unknowns, which rise, unless they are too large. `is_fixed` says
    /// that the Jacobians are those of the last call, and `needs_entries` rules out a lazy part.
    pub fn restricted(
        mut self,
        unknowns: &[usize],
        kept: &'h mut Kept,
        is_fixed: bool,
        needs_entries: bool,
    ) -> Option<Quadratic<'h>> {
        let (whole, len) = (self.take_diagonal(), unknowns.len());
        let diagonal = unknowns.iter().map(|&j| whole[j]).collect();
        let forms: Vec<_> = self
            .terms
            .extract_if(.., |term| term.right.is_some())
            .collect();
        let is_dense = |term: &Term<'_>| {
            term.left
                .iter()
                .chain(term.right.iter().flatten())
                .any(|piece| dense(piece).is_some())
        };
        let form = match &forms[..] {
            [term] => self
                .symmetric_form(term)
                .filter(|form| form.1.cols == self.len),
            _ => None,
        };
        let epochs = EPOCHS.max(kept.epochs);
        let eager_cost =
            self.dense_cost().of(len) + epochs * cost::product((len * len) as f64, 0) / 2.0;
        // The Gram matrix of sparse data costs less once its columns have been picked.
        let is_formed = !self.terms.is_empty()
            && (needs_entries
                || (self.terms.iter().any(is_dense)
                    && eager_cost < epochs * self.lazy_cost(unknowns)));
        if is_formed || (form.is_none() && (needs_entries || forms.iter().any(is_dense))) {
            self.terms.extend(forms);
            kept.running.hold_weights(&mut self);
            let matrix = self.whole(unknowns, &mut kept.running)?;
            return Some(Quadratic {
                diagonal,
                eager: Eager::Dense(matrix),
                lazy: None,
            });
        }
        let grams = std::mem::take(&mut self.terms);
        let eager = match form {
            Some((matrix, base, factor)) => {
                let scales: Vec<f64> = unknowns.iter().map(|&j| base.scale(j)).collect();
                if len == self.len && matrix.row_stride() == 1 {
                    Eager::Borrowed(matrix, scales, factor)
                } else {
                    let mut part = Mat::zeros(len, len);
                    host::for_each_column(&mut part, self.threads, |k, out| {
                        let (column, factor) = (matrix.col(unknowns[k]), factor * scales[k]);
                        out.iter_mut()
                            .zip(unknowns)
                            .zip(&scales)
                            .for_each(|((out, &i), scale)| *out = factor * scale * column[i]);
                    });
                    Eager::Dense(part)
                }
            }
            None if forms.is_empty() => Eager::Zero,
            None => {
                self.terms = forms;
                let (whole, mut part) = (self.sparse()?.direct, Csr::with_cols(len));
                let mut positions = vec![None; self.len];
                unknowns
                    .iter()
                    .enumerate()
                    .for_each(|(k, &j)| positions[j] = Some(k));
                for &i in unknowns {
                    part.push_row(
                        whole
                            .row(i)
                            .filter_map(|(j, value)| Some((positions[j]?, value))),
                    );
                }
                Eager::Sparse(part)
            }
        };
        if !is_fixed {
            kept.columns = Columns::default();
        }
        let slots = kept.columns.select(&self, &grams, unknowns)?;
        kept.weights = Weights::from(
            grams
                .iter()
                .flat_map(|term| term.weights.iter().copied())
                .collect::<Vec<_>>(),
        );
        let lazy = (!grams.is_empty()).then_some((&kept.columns.lines, slots, &kept.weights));
        Some(
            Quadratic {
                diagonal,
                eager,
                lazy,
            }
            .formed_if_cheap(),
        )
    }
}

impl<'q> Quadratic<'q> {
    /// Of some lines, with no eager part.
    pub fn lazy(
        diagonal: Vec<f64>,
        lines: &'q Lines,
        slots: Vec<usize>,
        weights: &'q Weights,
    ) -> Self {
        Self {
            diagonal,
            eager: Eager::Zero,
            lazy: Some((lines, slots, weights)),
        }
    }

    /// Of `-weight * logdet(K)`, in these entries of the lower triangle.
    pub fn of_barrier(weight: f64, inverse: Mat<f64>, unknowns: &[usize]) -> Self {
        Self {
            diagonal: vec![0.0; unknowns.len()],
            eager: Eager::Kronecker(Kronecker::new(weight, inverse, unknowns)),
            lazy: None,
        }
    }

    fn formed_if_cheap(self) -> Self {
        let all = Vec::from_iter(0..self.diagonal.len());
        let epoch: f64 = all.iter().map(|&k| self.cost(k)).sum();
        if self.lazy.is_none() || self.block_cost(&all) > FEWEST_EPOCHS * epoch {
            return self;
        }
        let matrix = self.block(&all, &mut self.zero_image());
        Self {
            diagonal: vec![0.0; all.len()],
            eager: Eager::Dense(matrix),
            lazy: None,
        }
    }

    /// The entries of an image that belong to the eager part.
    #[inline]
    pub fn eager_len(&self) -> usize {
        if matches!(self.eager, Eager::Zero | Eager::Kronecker(_)) {
            0
        } else {
            self.diagonal.len()
        }
    }

    pub fn zero_image(&self) -> Vec<f64> {
        if let Eager::Kronecker(kronecker) = &self.eager {
            return vec![0.0; kronecker.image_len()];
        }
        vec![0.0; self.eager_len() + self.lazy.as_ref().map_or(0, |lazy| lazy.2.entries.len())]
    }

    /// The work of a step along a coordinate; see [`crate::cost`].
    pub fn cost(&self, k: usize) -> f64 {
        let eager = match &self.eager {
            Eager::Zero => 0.0,
            Eager::Sparse(matrix) => matrix.row(k).len() as f64,
            Eager::Kronecker(kronecker) => kronecker.cost(),
            Eager::Dense(_) | Eager::Borrowed(..) => 0.15 * self.diagonal.len() as f64,
        };
        10.0 + eager
            + self
                .lazy
                .as_ref()
                .map_or(0.0, |(lines, slots, _)| 2.0 * lines.cost(slots[k]))
    }

    /// Entry `k` of the product with a step, of which that entry and the image are given.
    #[inline]
    pub fn slope(&self, k: usize, step: f64, image: &[f64]) -> f64 {
        if let Eager::Kronecker(kronecker) = &self.eager {
            return kronecker.slope(k, image);
        }
        let (eager, rest) = image.split_at(self.eager_len());
        let lazy = self
            .lazy
            .as_ref()
            .map_or(0.0, |(lines, slots, _)| lines.dot(slots[k], rest));
        self.diagonal[k] * step + eager.get(k).unwrap_or(&0.0) + lazy
    }

    /// Changes the image by a step along a coordinate. Of a dense eager part, only the `owned` entries.
    #[inline]
    pub fn apply(&self, k: usize, change: f64, image: &mut [f64], owned: Range<usize>) {
        let (eager, rest) = image.split_at_mut(self.eager_len());
        match &self.eager {
            Eager::Zero => {}
            Eager::Kronecker(kronecker) => kronecker.apply(k, change, rest),
            Eager::Dense(matrix) => host::add_scaled(
                &mut eager[owned.clone()],
                change,
                &matrix.col_as_slice(k)[owned],
            ),
            Eager::Borrowed(matrix, scales, factor) => {
                let column = matrix
                    .col(k)
                    .try_as_col_major()
                    .expect("the columns lie in one piece")
                    .as_slice();
                host::add_weighted(
                    &mut eager[owned.clone()],
                    change * factor * scales[k],
                    &scales[owned.clone()],
                    &column[owned],
                );
            }
            Eager::Sparse(matrix) => matrix
                .row(k)
                .for_each(|(i, value)| eager[i] += change * value),
        }
        if let Some((lines, slots, weights)) = &self.lazy {
            lines.add(slots[k], change, weights, rest);
        }
    }

    /// `d' H d / 2`.
    pub fn value(&self, step: impl Iterator<Item = f64>, image: &[f64]) -> f64 {
        if let Eager::Kronecker(kronecker) = &self.eager {
            return 0.5 * kronecker.square(image);
        }
        let (eager, rest) = image.split_at(self.eager_len());
        let own = step
            .enumerate()
            .map(|(k, d)| d * (self.diagonal[k] * d + eager.get(k).unwrap_or(&0.0)));
        let weights = self.lazy.as_ref().map_or(&[][..], |lazy| &lazy.2.entries);
        let lazy = rest
            .iter()
            .zip(weights)
            .map(|(v, &w)| if w == 0.0 { 0.0 } else { v * v / w });
        0.5 * (own.sum::<f64>() + lazy.sum::<f64>())
    }

    /// An entry without the lazy part.
    #[inline]
    pub fn entry(&self, i: usize, j: usize) -> f64 {
        f64::from(i == j) * self.diagonal[i]
            + match &self.eager {
                Eager::Zero => 0.0,
                Eager::Kronecker(kronecker) => kronecker.entry(i, j),
                Eager::Dense(matrix) => matrix.col_as_slice(j)[i],
                Eager::Borrowed(matrix, scales, factor) => {
                    factor * scales[i] * scales[j] * matrix[(i, j)]
                }
                Eager::Sparse(matrix) => matrix
                    .row(j)
                    .find(|entry| entry.0 == i)
                    .map_or(0.0, |entry| entry.1),
            }
    }

    /// A column without the lazy part.
    pub fn column(&self, k: usize, out: &mut [f64]) {
        out.fill(0.0);
        out[k] = self.diagonal[k];
        if self.eager_len() > 0 {
            self.apply(k, 1.0, out, 0..out.len());
        }
    }

    pub fn curvature(&self, k: usize) -> f64 {
        self.entry(k, k)
            + self.lazy.as_ref().map_or(0.0, |(lines, slots, weights)| {
                lines.square(slots[k], weights)
            })
    }

    /// The rows and columns of some coordinates. `scratch` is an image of zeros, and is left as one.
    pub fn block(&self, coordinates: &[usize], scratch: &mut [f64]) -> Mat<f64> {
        let (len, rest) = (coordinates.len(), &mut scratch[self.eager_len()..]);
        let mut block = Mat::from_fn(len, len, |i, j| self.entry(coordinates[i], coordinates[j]));
        let Some((lines, slots, weights)) = &self.lazy else {
            return block;
        };
        if let [by_pairs, by_places] = self.block_costs(coordinates)
            && by_places < by_pairs
        {
            lines.sparse_gram(
                &Vec::from_iter(coordinates.iter().map(|&k| slots[k])),
                weights,
                &mut block,
            );
            return block;
        }
        for (j, line) in coordinates.iter().map(|&k| slots[k]).enumerate() {
            block[(j, j)] += lines.square(line, weights);
            let mut others = (0..j)
                .filter(|&i| !lines.are_apart([slots[coordinates[i]], line]))
                .peekable();
            if others.peek().is_some() {
                lines.add(line, 1.0, weights, rest);
                for i in others {
                    block[(i, j)] += lines.dot(slots[coordinates[i]], rest);
                    block[(j, i)] = block[(i, j)];
                }
                lines.entries(line).for_each(|(place, _)| rest[place] = 0.0);
            }
        }
        block
    }

    /// The work of that.
    pub fn block_cost(&self, coordinates: &[usize]) -> f64 {
        let [by_pairs, by_places] = self.block_costs(coordinates);
        2.0 * (coordinates.len() as f64).powi(2) + by_pairs.min(by_places)
    }

    /// That of its lazy part, by pairs of lines and place by place.
    fn block_costs(&self, coordinates: &[usize]) -> [f64; 2] {
        self.lazy
            .as_ref()
            .map_or([0.0; 2], |(lines, slots, weights)| {
                let chosen = coordinates.iter().map(|&k| slots[k]);
                let reads: f64 = chosen.clone().map(|line| 5.0 + lines.cost(line)).sum();
                let by_places = lines.sparse_gram_cost(chosen, weights.entries.len());
                [
                    0.5 * reads * coordinates.len() as f64,
                    by_places.unwrap_or(f64::INFINITY),
                ]
            })
    }
}
