//! Jacobians as sums of pieces that leave the data matrices as they are.

use std::rc::Rc;
use std::sync::Arc;

use geno_ir::Id;
use geno_kernels::host::{self, Csr, Matrix};

/// The most entries, or multiplications, that go into one explicit sparse matrix.
pub(super) const BUDGET: usize = 30_000_000;

/// A matrix that acts on the unknowns from `offset` on, after they are multiplied by `scales`.
#[derive(Clone)]
pub(super) struct Base<'h> {
    /// None is the identity.
    pub matrix: Option<Rc<Matrix<'h>>>,
    /// The product that it comes from, if the matrix is a parameter, and so never changes.
    pub origin: Option<Id>,
    pub offset: usize,
    pub cols: usize,
    pub scales: Option<Rc<[f64]>>,
}

/// `diag(scale) * pattern * base`. No pattern is the identity.
#[derive(Clone)]
pub(super) struct Piece<'h> {
    pub scale: Rc<Vec<f64>>,
    pub pattern: Option<Rc<Csr>>,
    pub base: Base<'h>,
}

/// The sum of the pieces. It has a row for each entry of its node, column by column.
pub(super) type Jacobian<'h> = Vec<Piece<'h>>;

/// A function of two vectors, entry by entry.
pub(super) fn combine(
    a: &[f64],
    b: &[f64],
    threads: usize,
    function: impl Fn(f64, f64) -> f64 + Sync,
) -> Vec<f64> {
    host::tabulate(a.len(), threads, |run| {
        a[run.clone()]
            .iter()
            .zip(&b[run])
            .map(|(&a, &b)| function(a, b))
    })
}

/// `a * b`, unless that is too much work.
pub(super) fn product(a: &Csr, b: &Csr) -> Option<Csr> {
    let work: usize = a.indices().iter().map(|&k| b.row(k as usize).len()).sum();
    (work <= BUDGET).then(|| a.product(b))
}

/// A matrix in sparse form, unless it is large and dense.
pub(super) fn compressed(matrix: &Matrix<'_>) -> Option<Arc<Csr>> {
    match matrix {
        Matrix::Sparse(sparse) => Some(sparse.clone()),
        Matrix::Dense(dense) => (dense.nrows() * dense.ncols() <= BUDGET / 8)
            .then(|| Csr::from_dense(*dense, usize::MAX, 1))?
            .map(Arc::new),
    }
}

impl Base<'_> {
    pub fn identity(offset: usize, cols: usize) -> Self {
        Self {
            matrix: None,
            origin: None,
            offset,
            cols,
            scales: None,
        }
    }

    pub fn explicit(matrix: Csr, offset: usize) -> Self {
        let cols = matrix.cols();
        Self {
            matrix: Some(Rc::new(Matrix::Sparse(Arc::new(matrix)))),
            origin: None,
            offset,
            cols,
            scales: None,
        }
    }

    pub fn shares_matrix(&self, other: &Self) -> bool {
        self.matrix.as_ref().map(Rc::as_ptr) == other.matrix.as_ref().map(Rc::as_ptr)
    }

    fn is(&self, other: &Self) -> bool {
        self.shares_matrix(other)
            && (self.offset, self.cols) == (other.offset, other.cols)
            && self.scales == other.scales
    }

    pub fn scale(&self, col: usize) -> f64 {
        self.scales.as_ref().map_or(1.0, |scales| scales[col])
    }
}

impl<'h> Piece<'h> {
    pub fn of(base: Base<'h>, rows: usize) -> Self {
        Self {
            scale: Rc::new(vec![1.0; rows]),
            pattern: None,
            base,
        }
    }

    fn with_pattern(pattern: Csr, base: Base<'h>) -> Self {
        Self {
            scale: Rc::new(vec![1.0; pattern.rows()]),
            pattern: Some(Rc::new(pattern)),
            base,
        }
    }

    /// What making the piece costs; see [`crate::cost`].
    pub fn cost(&self) -> f64 {
        50.0 + self.scale.len() as f64 * if self.is_scattered() { 30.0 } else { 2.0 }
    }

    /// Whether the piece only scales a run of unknowns.
    pub fn is_diagonal(&self) -> bool {
        self.pattern.is_none() && self.base.matrix.is_none()
    }

    /// The pattern's entries, if the piece is a full column for one unknown, as that of an intercept is.
    pub fn column(&self) -> Option<&[f64]> {
        let values = self.pattern.as_ref()?.values();
        (self.base.matrix.is_none() && self.base.cols == 1 && values.len() == self.scale.len())
            .then_some(values)
    }

    /// Whether its rows take a loop over a pattern.
    pub fn is_scattered(&self) -> bool {
        self.pattern.is_some() && self.column().is_none()
    }

    /// `diag(scale) * pattern`.
    pub fn left(&self) -> Csr {
        let Some(pattern) = &self.pattern else {
            return Csr::diagonal(self.scale.to_vec());
        };
        let mut left = Csr::clone(pattern);
        left.scale_rows(&self.scale);
        left
    }

    /// The piece as a sparse matrix over all `len` unknowns.
    pub fn explicit(&self, len: usize) -> Option<Csr> {
        let mut local = match (&self.base.matrix, &self.pattern) {
            (None, _) => self.left(),
            (Some(matrix), Some(_)) => product(&self.left(), &*compressed(matrix)?)?,
            (Some(matrix), None) => {
                let mut local = Arc::unwrap_or_clone(compressed(matrix)?);
                local.scale_rows(&self.scale);
                local
            }
        };
        if let Some(scales) = &self.base.scales {
            local.scale(|_, j| scales[j]);
        }
        Some(local.shifted(self.base.offset, len))
    }

    /// The piece whose row `k` is row `source(k)` of this one, or zero.
    pub fn gather(&self, rows: usize, source: impl Fn(usize) -> Option<usize>) -> Self {
        let left = self.left();
        let mut pattern = Csr::with_cols(left.cols());
        pattern.reserve(rows, left.values().len());
        (0..rows)
            .for_each(|k| pattern.push_row(source(k).into_iter().flat_map(|row| left.row(row))));
        Self::with_pattern(pattern, self.base.clone())
    }

    /// `map * self`.
    pub fn mapped(&self, map: &Csr) -> Option<Self> {
        let pattern = product(map, &self.left())?;
        Some(match self.base.matrix {
            Some(_) => Self::with_pattern(pattern, self.base.clone()),
            None => Self::of(Base::explicit(pattern, self.base.offset), map.rows()),
        })
    }

    /// The running sums of the rows, which begin anew after every `run`.
    pub fn accumulated(&self, run: usize) -> Option<Self> {
        let Base { offset, cols, .. } = self.base;
        self.scale
            .len()
            .checked_mul(cols)
            .filter(|&entries| entries <= BUDGET / 8)?;
        let rows = self.explicit(offset + cols)?;
        let (mut sums, mut running) = (Csr::with_cols(cols), vec![None; cols]);
        for i in 0..rows.rows() {
            if i % run == 0 {
                running.fill(None);
            }
            rows.row(i)
                .for_each(|(j, value)| *running[j - offset].get_or_insert(0.0) += value);
            sums.push_row(
                running
                    .iter()
                    .enumerate()
                    .filter_map(|(j, sum)| Some((j, (*sum)?))),
            );
        }
        Some(Self::of(Base::explicit(sums, offset), rows.rows()))
    }

    /// Adds `weights' * self` to a row over all unknowns.
    pub fn add_to_row(&self, weights: &[f64], row: &mut [f64], threads: usize) {
        let local = self
            .transposed_times(weights, threads)
            .into_iter()
            .enumerate();
        local.for_each(|(j, value)| row[self.base.offset + j] += value * self.base.scale(j));
    }

    /// `weights' * self` over the base's columns, without their scales.
    pub fn transposed_times(&self, weights: &[f64], threads: usize) -> Vec<f64> {
        let mut left = combine(&self.scale, weights, threads, |a, b| a * b);
        let through = |matrix: &Csr, vector: &[f64]| {
            let mut image = vec![0.0; matrix.cols()];
            matrix.apply_transpose(vector, &mut image, threads);
            image
        };
        if let Some(column) = self.column() {
            left = vec![host::dot(column, &left)];
        } else if let Some(pattern) = &self.pattern {
            left = through(pattern, &left);
        }
        match self.base.matrix.as_deref() {
            None => left,
            Some(Matrix::Sparse(matrix)) => through(matrix, &left),
            Some(Matrix::Dense(matrix)) => host::times_vector(matrix.transpose(), &left, threads),
        }
    }

    /// Whether the piece is a single sparse row, as the gradient of a sum is.
    fn is_row(&self) -> bool {
        matches!(self.base.matrix.as_deref(), Some(Matrix::Sparse(matrix)) if matrix.rows() == 1)
            && self.scale.len() == 1
    }

    /// Adds the piece to a Jacobian, merging it with one of the same base. Single rows are merged
    /// too, as each pair of pieces costs a block of the Hessian.
    pub fn add_to(self, jacobian: &mut Jacobian<'h>, threads: usize) {
        if let Some(other) = jacobian
            .iter_mut()
            .find(|other| self.is_row() && other.is_row())
        {
            let end = |piece: &Self| piece.base.offset + piece.base.cols;
            let len = end(&self).max(end(other));
            if let (Some(a), Some(b)) = (self.explicit(len), other.explicit(len)) {
                *other = Self::of(Base::explicit(a.add(&b), 0), 1);
                return;
            }
        }
        match jacobian.iter_mut().find(|other| other.base.is(&self.base)) {
            Some(other)
                if other.pattern.as_ref().map(Rc::as_ptr)
                    == self.pattern.as_ref().map(Rc::as_ptr) =>
            {
                other.scale = Rc::new(combine(&other.scale, &self.scale, threads, |a, b| a + b));
            }
            Some(other) => *other = Self::with_pattern(other.left().add(&self.left()), self.base),
            None => jacobian.push(self),
        }
    }
}

/// The Jacobian of a scalar, repeated for `rows` entries. Any other is returned as it is.
pub(super) fn repeated<'h>(jacobian: &[Piece<'h>], rows: usize) -> Jacobian<'h> {
    let repeat = |piece: &Piece<'h>| {
        if piece.scale.len() == rows {
            piece.clone()
        } else if piece.is_diagonal() {
            Piece::with_pattern(Csr::column(vec![piece.scale[0]; rows]), piece.base.clone())
        } else {
            piece.gather(rows, |_| Some(0))
        }
    };
    jacobian.iter().map(repeat).collect()
}
