//! The Cholesky factorization of a dense matrix, by faer.
//!
//! faer would start a second pool for its threads, so on several the outer loop over blocks is here.

use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{ColMut, MatMut, MatRef, Par};

use super::triangle::{add_to_trapezoid, trapezoids};
use super::workspace::Workspace;
use crate::cpu::scratch::Scratch;
use crate::cpu::team::Split;

/// The columns that are eliminated at a time, as in faer.
const BLOCK: usize = 128;

/// `L * L'`, in storage that is reused from one matrix to the next.
#[derive(Debug, Default)]
pub struct Cholesky {
    lower: Scratch,
    workspace: Workspace,
    size: usize,
    failed: bool,
}

/// The distance between columns, each of which starts a cache line. An odd number of lines keeps
/// a row's entries out of one set of the cache.
fn pitch(n: usize) -> usize {
    8 * (n.div_ceil(8) | 1)
}

impl Cholesky {
    /// Factors a symmetric matrix from its lower triangle, and says whether it is positive definite.
    /// If not, solutions and the determinant are NaN.
    pub fn factor(&mut self, matrix: MatRef<'_, f64>, threads: usize) -> bool {
        let n = matrix.nrows();
        assert_eq!(n, matrix.ncols(), "only a square matrix can be factored");
        self.factor_with(n, threads, |col, to| {
            let from = matrix.col(col).subrows(col, to.len());
            ColMut::from_slice_mut(to).copy_from(from);
        })
    }

    /// The same for a matrix of size `n`, of which `fill(col, to)` writes a column from the
    /// diagonal down.
    pub fn factor_with(
        &mut self,
        n: usize,
        threads: usize,
        fill: impl Fn(usize, &mut [f64]) + Sync,
    ) -> bool {
        let (pitch, split) = (pitch(n), Split::new(threads, 2 * n * n));
        let (entries, width) = (self.lower.take(pitch * n), split.range(0, n, 1).len());
        split.run_on(entries, width * pitch, |chunk, _, part| {
            for (col, column) in (chunk * width..).zip(part.chunks_mut(pitch)) {
                fill(col, &mut column[col..n]);
            }
        });
        let lower = MatMut::from_column_major_slice_with_stride_mut(entries, n, n, pitch);
        let outcome = factor_in_place(lower, threads, &mut self.workspace);
        (self.size, self.failed) = (n, outcome.is_none());
        !self.failed
    }

    fn lower(&self) -> MatRef<'_, f64> {
        let n = self.size;
        MatRef::from_column_major_slice_with_stride(self.lower.kept(), n, n, pitch(n))
    }

    /// Replaces each column `b` by the solution of `A * x = b`.
    pub fn solve(&self, mut columns: MatMut<'_, f64>) {
        if self.failed {
            return columns.fill(f64::NAN);
        }
        solve_lower_triangular_in_place(self.lower(), columns.rb_mut(), Par::Seq);
        solve_upper_triangular_in_place(self.lower().transpose(), columns, Par::Seq);
    }

    /// The logarithm of the determinant.
    pub fn log_det(&self) -> f64 {
        if self.failed {
            return f64::NAN;
        }
        let pivots = self.lower().diagonal().column_vector().iter();
        pivots.fold(0.0, |sum, pivot| sum + 2.0 * pivot.ln())
    }
}

/// Replaces a lower triangle by its factor. Fails on a pivot that is not positive and finite.
pub(super) fn factor_in_place(
    mut rest: MatMut<'_, f64>,
    threads: usize,
    workspace: &mut Workspace,
) -> Option<()> {
    while threads > 1 && rest.nrows() > 2 * BLOCK {
        let (mut corner, _, mut panel, mut trailing) = rest.split_at_mut(BLOCK, BLOCK);
        factor_in_place(corner.rb_mut(), 1, workspace)?;
        let n = panel.nrows();
        let split = Split::new(threads, n * BLOCK * BLOCK / 4);
        let mut below = Some(panel.rb_mut());
        let bands = split.ranges(n, 8).map_while(|rows| {
            let (band, others) = below.take()?.split_at_row_mut(rows.len());
            below = Some(others);
            Some(band)
        });
        split.map(bands, |_, band| {
            solve_lower_triangular_in_place(corner.rb(), band.transpose_mut(), Par::Seq);
        });
        let split = Split::new(threads, n * n * BLOCK / 8).at_most(threads.max(n / BLOCK));
        split.map(trapezoids(split, trailing.rb_mut()), |_, part| {
            let rows = panel.rb().subrows(n - part.nrows(), part.nrows());
            add_to_trapezoid(part, -1.0, rows, rows.transpose());
        });
        rest = trailing;
    }
    let request = cholesky_in_place_scratch::<f64>(rest.nrows(), Par::Seq, Default::default());
    cholesky_in_place(
        rest.rb_mut(),
        Default::default(),
        Par::Seq,
        workspace.stack(request),
        Default::default(),
    )
    .ok()?;
    rest.diagonal()
        .column_vector()
        .is_all_finite()
        .then_some(())
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::*;

    #[test]
    fn the_factor_that_made_a_matrix_is_found_whatever_the_threads() {
        let (mut random, mut cholesky) = (fastrand::Rng::with_seed(0), Cholesky::default());
        for (n, threads) in [(530, 1), (530, 3), (257, 2), (300, 40), (7, 2), (0, 2)] {
            let lower = Mat::from_fn(n, n, |i, j| {
                f64::from(i == j) + f64::from(i >= j) * random.f64() / n as f64
            });
            let mut matrix = crate::host::product(lower.as_ref(), lower.transpose(), 1);
            assert!(cholesky.factor(matrix.as_ref(), threads));
            let mut found = Mat::zeros(n, n);
            found.copy_from_triangular_lower(cholesky.lower());
            assert!((&found - &lower).norm_max() < 1e-13);
            for k in [0, n / 2, n.saturating_sub(1)]
                .into_iter()
                .filter(|&k| k < n)
            {
                for bad in [-1.0, f64::INFINITY, f64::NAN] {
                    let good = std::mem::replace(&mut matrix[(k, k)], bad);
                    assert!(!cholesky.factor(matrix.as_ref(), threads));
                    matrix[(k, k)] = good;
                }
            }
        }
    }
}
