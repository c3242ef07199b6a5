//! One block of a dense Hessian: its two sides, the matrix between them, and its place.

use faer::{Mat, MatRef};
use geno_kernels::host::{self, Csr, Matrix};

use super::finite;
use super::piece::{Base, Piece, product};

/// The matrix between two bases.
pub(super) enum Middle {
    Diagonal(Vec<f64>),
    Sparse(Csr),
}

impl Middle {
    pub fn new(
        left: &Piece<'_>,
        weights: &[f64],
        right: &Piece<'_>,
        threads: usize,
    ) -> Option<Self> {
        let (a, b) = (&left.scale[..], &right.scale[..]);
        let weights = host::tabulate(a.len(), threads, |run| {
            let scales = a[run.clone()].iter().zip(&b[run.clone()]);
            scales.zip(&weights[run]).map(|((a, b), w)| a * b * w)
        });
        let weighted = |pattern: &Csr| {
            let mut matrix = pattern.clone();
            matrix.scale_rows(&weights);
            matrix
        };
        let middle = match (&left.pattern, &right.pattern) {
            (None, None) => return Some(Self::Diagonal(weights)),
            (None, Some(right)) => weighted(right),
            (Some(left), None) => weighted(left).transpose(),
            (Some(left), Some(right)) => product(&left.transpose(), &weighted(right))?,
        };
        let rows = 0..middle.rows();
        if middle.rows() == middle.cols()
            && rows
                .clone()
                .all(|i| middle.row(i).all(|entry| entry.0 == i))
        {
            let entries = rows.map(|i| middle.row(i).map(|entry| entry.1).sum());
            return Some(Self::Diagonal(entries.collect()));
        }
        Some(Self::Sparse(middle))
    }

    pub fn is_zero(&self) -> bool {
        let values = match self {
            Self::Diagonal(entries) => entries,
            Self::Sparse(matrix) => matrix.values(),
        };
        values.iter().all(|&value| value == 0.0)
    }

    pub fn into_sparse(self) -> Csr {
        match self {
            Self::Diagonal(entries) => Csr::diagonal(entries.to_vec()),
            Self::Sparse(matrix) => matrix,
        }
    }
}

/// The chosen unknowns that a base acts on.
pub(super) struct Chosen<'b, 'h> {
    pub base: &'b Base<'h>,
    /// The position of the first among all that are chosen.
    first: usize,
    /// The columns of the base, and their scales.
    pub columns: Vec<usize>,
    scales: Vec<f64>,
}

impl<'b, 'h> Chosen<'b, 'h> {
    pub fn new(base: &'b Base<'h>, unknowns: &[usize]) -> Self {
        let [first, end] = [base.offset, base.offset + base.cols]
            .map(|limit| unknowns.partition_point(|&k| k < limit));
        let columns: Vec<usize> = unknowns[first..end]
            .iter()
            .map(|k| k - base.offset)
            .collect();
        Self {
            base,
            first,
            scales: columns.iter().map(|&col| base.scale(col)).collect(),
            columns,
        }
    }

    pub fn dense(&self) -> Option<MatRef<'h, f64>> {
        match self.base.matrix.as_deref() {
            Some(Matrix::Dense(matrix)) => Some(*matrix),
            _ => None,
        }
    }

    /// `self' * middle`, for a base that is not dense.
    pub fn transposed_times(&self, middle: &Csr) -> Option<Csr> {
        let mut rows = Csr::with_cols(middle.cols());
        match self.base.matrix.as_deref() {
            Some(Matrix::Sparse(matrix)) => {
                let whole = product(&middle.transpose(), matrix)?.transpose();
                self.columns
                    .iter()
                    .for_each(|&j| rows.push_row(whole.row(j)));
            }
            _ => self
                .columns
                .iter()
                .for_each(|&j| rows.push_row(middle.row(j))),
        }
        Some(rows)
    }
}

/// The place in the Hessian of the products between two bases.
pub(super) struct Block<'p, 'b, 'h> {
    pub hessian: &'p mut Mat<f64>,
    pub a: &'p Chosen<'b, 'h>,
    pub b: &'p Chosen<'b, 'h>,
    /// Whether its transpose counts too.
    pub is_mirrored: bool,
    pub threads: usize,
}

impl Block<'_, '_, '_> {
    pub fn add(&mut self, i: usize, j: usize, value: f64) {
        let (a, b) = (self.a, self.b);
        let value = finite(value * a.scales[i] * b.scales[j]);
        self.hessian[(a.first + i, b.first + j)] += value;
        if self.is_mirrored {
            self.hessian[(b.first + j, a.first + i)] += value;
        }
    }

    pub fn add_entries(&mut self, entry: impl Fn(usize, usize) -> f64 + Sync) {
        let entry = &entry;
        self.add_all(|j| move |i| entry(i, j));
    }

    /// Adds the block whose entry `(i, j)` is `column(j)(i)`.
    pub fn add_all<C: Fn(usize) -> f64>(&mut self, column: impl Fn(usize) -> C + Sync) {
        let (a, b) = (
            (self.a.first, &self.a.scales[..]),
            (self.b.first, &self.b.scales[..]),
        );
        let (is_mirrored, threads) = (self.is_mirrored, self.threads);
        host::for_each_column(self.hessian, threads, |col, sums| {
            add_column(sums, col, a, b, &column);
            if is_mirrored {
                let column = &column;
                add_column(sums, col, b, a, |i| move |j| column(j)(i));
            }
        });
    }
}

/// Adds to one column of the Hessian its part of a block. The block's rows and columns are given as
/// the first one and the scale of each.
fn add_column<C: Fn(usize) -> f64>(
    sums: &mut [f64],
    col: usize,
    (top, down): (usize, &[f64]),
    (left, across): (usize, &[f64]),
    column: impl Fn(usize) -> C,
) {
    if let Some(j) = col.checked_sub(left).filter(|&j| j < across.len()) {
        let (entry, factor) = (column(j), across[j]);
        for (i, (sum, scale)) in sums[top..].iter_mut().zip(down).enumerate() {
            *sum += finite(entry(i) * scale * factor);
        }
    }
}
