//! The Hessian column by column, for coordinate descent.

use std::borrow::Cow;

use faer::{Mat, MatRef};
use geno_kernels::host::{self, Csr, Matrix};

use super::piece::{Base, Piece};
use super::{Hessian, SparseHessian, Term};

/// A Gram matrix is formed if that costs no more than this many epochs without it.
const EPOCHS: f64 = 30.0;

/// A dense matrix that is read by columns.
enum Dense<'h> {
    Borrowed(MatRef<'h, f64>),
    /// By its position among the copies.
    Copied(usize),
}

/// `diag(s) Q diag(s)` (eager), or `diag(s) A' diag(w) A diag(s)` (lazy), on a run of unknowns.
struct Block<'h> {
    matrix: Dense<'h>,
    base: Base<'h>,
    /// The factor of `Q`, or none for a lazy block.
    factor: Option<f64>,
    /// `w`.
    weights: Vec<f64>,
}

/// Matrices that were formed or rearranged, and stay right from one point to the next.
#[derive(Default)]
pub(crate) struct Copies(Vec<Mat<f64>>);

/// The sum of dense blocks, a sparse matrix, and a sparse Gram matrix that is left unformed.
pub(crate) struct Columns<'h> {
    blocks: Vec<Block<'h>>,
    copies: &'h Copies,
    direct: Csr,
    /// The columns of the sparse Gram matrix's factor, as rows, and its weights.
    lazy: Csr,
    weights: Vec<f64>,
}

/// A vector in the forms that its products with columns need.
#[derive(Clone)]
pub(crate) struct Image {
    pub entries: Vec<f64>,
    blocks: Vec<Vec<f64>>,
    lazy: Vec<f64>,
}

impl<'h> Term<'h> {
    /// The term as `factor * diag(s) Q diag(s)` for a dense symmetric `Q`.
    fn as_quadratic_form(&self, threads: usize) -> Option<(MatRef<'h, f64>, &Base<'h>, f64)> {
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
        (is_even && host::asymmetry(&Matrix::Dense(matrix), threads).is_none()).then_some((
            matrix,
            &image.base,
            2.0 * factor,
        ))
    }
}

fn dense<'h>(piece: &Piece<'h>) -> Option<MatRef<'h, f64>> {
    match piece.base.matrix.as_deref() {
        Some(Matrix::Dense(matrix)) if piece.pattern.is_none() => Some(*matrix),
        _ => None,
    }
}

impl<'h> Hessian<'h> {
    /// The columns, unless they are too large. `copies` is filled on the first call; all but the
    /// penalties must be the same on later ones.
    pub fn columns(mut self, copies: &'h mut Copies) -> Option<Columns<'h>> {
        let (threads, mut blocks, mut used) = (self.threads, Vec::new(), 0);
        let mut copy = |make: &dyn Fn() -> Mat<f64>| {
            if copies.0.len() == used {
                copies.0.push(make());
            }
            used += 1;
            Dense::Copied(used - 1)
        };
        self.terms.retain(|term| {
            let (matrix, base, mut factor, mut weights) =
                match (term.as_quadratic_form(threads), &term.left[..]) {
                    (Some((matrix, base, factor)), _) => (
                        if matrix.row_stride() == 1 {
                            matrix
                        } else {
                            matrix.transpose()
                        },
                        base,
                        Some(factor),
                        Vec::new(),
                    ),
                    (_, [piece])
                        if term.right.is_none()
                            && let Some(matrix) = dense(piece) =>
                    {
                        (
                            matrix,
                            &piece.base,
                            None,
                            piece
                                .scale
                                .iter()
                                .zip(term.weights.iter())
                                .map(|(s, w)| s * s * w)
                                .collect(),
                        )
                    }
                    _ => return true,
                };
            let (rows, cols) = matrix.shape();
            let saving =
                crate::cost::product(2.0 * (rows as f64 - cols as f64 / 2.0) * cols as f64, 1);
            let matrix = if factor.is_none()
                && !term.is_penalty
                && crate::cost::gram(rows as f64, cols) < EPOCHS * saving
            {
                let formed = copy(&|| {
                    let mut gram = Mat::zeros(cols, cols);
                    host::weighted_gram(
                        gram.as_mut(),
                        &Matrix::Dense(matrix),
                        &weights,
                        &(0..cols).collect::<Vec<_>>(),
                        threads,
                    );
                    gram
                });
                (factor, weights) = (Some(1.0), Vec::new());
                formed
            } else if matrix.row_stride() == 1 {
                Dense::Borrowed(matrix)
            } else {
                copy(&|| matrix.to_owned())
            };
            blocks.push(Block {
                matrix,
                base: base.clone(),
                factor,
                weights,
            });
            false
        });
        let SparseHessian {
            direct,
            rows,
            weights,
        } = self.sparse()?;
        Some(Columns {
            blocks,
            copies,
            direct,
            lazy: rows.transpose(),
            weights,
        })
    }
}

/// What the threads share of [`Columns`], whose bases they cannot.
pub(crate) struct Reader<'r> {
    blocks: Vec<BlockReader<'r>>,
    direct: &'r Csr,
    lazy: &'r Csr,
    weights: &'r [f64],
}

struct BlockReader<'r> {
    matrix: MatRef<'r, f64>,
    offset: usize,
    scales: Cow<'r, [f64]>,
    factor: Option<f64>,
    weights: &'r [f64],
}

impl Columns<'_> {
    pub fn reader(&self) -> Reader<'_> {
        let blocks = self.blocks.iter().map(|block| BlockReader {
            matrix: match block.matrix {
                Dense::Borrowed(matrix) => matrix,
                Dense::Copied(position) => self.copies.0[position].as_ref(),
            },
            offset: block.base.offset,
            scales: block
                .base
                .scales
                .as_deref()
                .map_or_else(|| vec![1.0; block.base.cols].into(), Cow::Borrowed),
            factor: block.factor,
            weights: &block.weights,
        });
        Reader {
            blocks: blocks.collect(),
            direct: &self.direct,
            lazy: &self.lazy,
            weights: &self.weights,
        }
    }
}

impl BlockReader<'_> {
    /// The block's own index of an unknown, its scale and its column.
    fn column(&self, unknown: usize) -> Option<(usize, f64, &[f64])> {
        let j = unknown
            .checked_sub(self.offset)
            .filter(|&j| j < self.matrix.ncols())?;
        Some((
            j,
            self.scales[j],
            self.matrix.col(j).try_as_col_major()?.as_slice(),
        ))
    }
}

impl Reader<'_> {
    /// The entries that an epoch reads, and those of them that are in eager blocks.
    pub fn work(&self) -> (usize, usize) {
        let (mut lazy, mut eager) = (self.lazy.values().len(), self.direct.values().len());
        for block in &self.blocks {
            let share = if block.factor.is_some() {
                &mut eager
            } else {
                &mut lazy
            };
            *share += block.matrix.nrows() * block.matrix.ncols();
        }
        (lazy + eager, eager)
    }

    pub fn zero(&self) -> Image {
        Image {
            entries: vec![0.0; self.direct.rows()],
            blocks: self
                .blocks
                .iter()
                .map(|block| vec![0.0; block.matrix.nrows()])
                .collect(),
            lazy: vec![0.0; self.weights.len()],
        }
    }

    /// One entry of the diagonal.
    pub fn diagonal(&self, unknown: usize) -> f64 {
        let own = self
            .direct
            .row(unknown)
            .find(|entry| entry.0 == unknown)
            .map_or(0.0, |entry| entry.1);
        let lazy: f64 = self
            .lazy
            .row(unknown)
            .map(|(i, value)| self.weights[i] * value * value)
            .sum();
        let blocks = self.blocks.iter().filter_map(|block| {
            let (j, scale, column) = block.column(unknown)?;
            let weighted = || {
                column
                    .iter()
                    .zip(block.weights)
                    .map(|(a, w)| a * a * w)
                    .sum()
            };
            Some(
                scale
                    * scale
                    * block
                        .factor
                        .map_or_else(weighted, |factor| factor * column[j]),
            )
        });
        own + lazy + blocks.sum::<f64>()
    }

    /// One column times a vector.
    pub fn dot(&self, unknown: usize, image: &Image) -> f64 {
        let sparse = |matrix: &Csr, vector: &[f64]| {
            matrix
                .row(unknown)
                .map(|(i, value)| value * vector[i])
                .sum::<f64>()
        };
        let blocks = self
            .blocks
            .iter()
            .zip(&image.blocks)
            .filter_map(|(block, vector)| {
                let (_, scale, column) = block.column(unknown)?;
                Some(scale * host::dot(column, vector))
            });
        sparse(self.direct, &image.entries) + sparse(self.lazy, &image.lazy) + blocks.sum::<f64>()
    }

    /// Changes one entry of a vector.
    pub fn set(&self, unknown: usize, value: f64, image: &mut Image) {
        let change = value - std::mem::replace(&mut image.entries[unknown], value);
        if change == 0.0 {
            return;
        }
        self.lazy
            .row(unknown)
            .for_each(|(i, entry)| image.lazy[i] += change * self.weights[i] * entry);
        for (block, vector) in self.blocks.iter().zip(&mut image.blocks) {
            match (block.column(unknown), block.factor) {
                (Some((j, scale, _)), Some(factor)) => vector[j] = factor * scale * value,
                (Some((_, scale, column)), None) => {
                    host::add_weighted(vector, scale * change, block.weights, column)
                }
                (None, _) => {}
            }
        }
    }
}
