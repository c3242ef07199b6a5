//! The Cholesky factorization of a dense matrix.

use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef, Par};

use super::for_each_column;
use super::triangle::{add_to_trapezoid, trapezoids};
use super::workspace::Workspace;
use crate::cpu::team::Split;

/// The columns that are factored before the rest is updated.
const BLOCK: usize = 128;

/// `L * L'`, in storage that is reused from one matrix to the next.
#[derive(Clone, Debug)]
pub struct Cholesky {
    lower: Mat<f64>,
    workspace: Workspace,
    failed: bool,
}

impl Default for Cholesky {
    fn default() -> Self {
        Self {
            lower: Mat::new(),
            workspace: Workspace::default(),
            failed: false,
        }
    }
}

impl Cholesky {
    /// Factors a symmetric matrix from its lower triangle, and says whether it is positive definite.
    /// If not, solutions and the determinant are NaN.
    pub fn factor(&mut self, matrix: MatRef<'_, f64>, threads: usize) -> bool {
        let n = matrix.nrows();
        assert_eq!(n, matrix.ncols(), "only a square matrix can be factored");
        self.factor_with(n, threads, |col, to| {
            let from = matrix.col(col).subrows(col, n - col);
            to.iter_mut()
                .zip(from.iter())
                .for_each(|(to, from)| *to = *from);
        })
    }

    /// The same for a matrix of size `n` whose columns `fill` writes from the diagonal down.
    pub fn factor_with(
        &mut self,
        n: usize,
        threads: usize,
        fill: impl Fn(usize, &mut [f64]) + Sync,
    ) -> bool {
        self.lower.resize_with(n, n, |_, _| 0.0);
        for_each_column(&mut self.lower, threads, |col, to| {
            fill(col, &mut to[col..])
        });
        let definite = factor_in_place(self.lower.as_mut(), threads, &mut self.workspace);
        self.failed = !definite || (0..n).any(|i| !self.lower[(i, i)].is_finite());
        !self.failed
    }

    /// Replaces each column `b` by the solution of `A * x = b`.
    pub fn solve(&self, mut columns: MatMut<'_, f64>) {
        if self.failed {
            return columns.fill(f64::NAN);
        }
        solve_lower_triangular_in_place(self.lower.as_ref(), columns.rb_mut(), Par::Seq);
        solve_upper_triangular_in_place(self.lower.transpose(), columns, Par::Seq);
    }

    /// The logarithm of the determinant.
    pub fn log_det(&self) -> f64 {
        if self.failed {
            return f64::NAN;
        }
        (0..self.lower.nrows()).fold(0.0, |sum, i| sum + 2.0 * self.lower[(i, i)].ln())
    }
}

/// Factors a block of columns at a time, and shares the update of the rest among the team. faer's
/// own threads wait for each other, and lose to a single one as soon as a core is busy.
fn factor_in_place(mut rest: MatMut<'_, f64>, threads: usize, workspace: &mut Workspace) -> bool {
    loop {
        let n = rest.nrows();
        let width = if threads > 1 && n > 2 * BLOCK {
            BLOCK
        } else {
            n
        };
        let (mut corner, _, mut panel, mut trailing) = rest.split_at_mut(width, width);
        let stack = workspace.stack(cholesky_in_place_scratch::<f64>(
            width,
            Par::Seq,
            Default::default(),
        ));
        let outcome = cholesky_in_place(
            corner.rb_mut(),
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        );
        let below = n - width;
        if outcome.is_err() || below == 0 {
            return outcome.is_ok();
        }
        let split = Split::new(threads, below * width * width / 4).at_most(threads);
        let mut unsolved = panel.rb_mut();
        let mut bands = Vec::new();
        for rows in split.ranges(below, 8) {
            let band;
            (band, unsolved) = unsolved.split_at_row_mut(rows.len());
            bands.push(band);
        }
        split.map(bands, |_, band| {
            solve_lower_triangular_in_place(corner.as_ref(), band.transpose_mut(), Par::Seq)
        });
        let split = Split::new(threads, below * below * width / 8).at_most(2 * threads);
        split.map(trapezoids(split, trailing.rb_mut()), |_, part| {
            let panel = panel.as_ref().subrows(below - part.nrows(), part.nrows());
            add_to_trapezoid(part, -1.0, panel, panel.transpose());
        });
        rest = trailing;
    }
}
