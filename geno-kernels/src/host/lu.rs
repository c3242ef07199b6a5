//! The LU factorization of a dense matrix, with partial pivoting.
//!
//! It runs on one thread, as do its solves: faer would start a second pool for more.

use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_unit_lower_triangular_in_place,
    solve_unit_upper_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef, Par};

use super::workspace::Workspace;

/// `P * A = L * U`, in storage that is reused from one matrix to the next.
#[derive(Clone, Debug)]
pub struct Lu {
    factors: Mat<f64>,
    /// `P` as exchanges, each row with the one listed for it, in order; these work in place.
    exchanges: Vec<usize>,
    /// Room for `P` and its inverse as faer gives them.
    permutations: Vec<usize>,
    workspace: Workspace,
    /// The determinant's sign: 0 for a singular matrix, and NaN for one that is not finite.
    sign: f64,
}

impl Default for Lu {
    fn default() -> Self {
        Self {
            factors: Mat::new(),
            exchanges: Vec::new(),
            permutations: Vec::new(),
            workspace: Workspace::default(),
            sign: 1.0,
        }
    }
}

impl Lu {
    /// Factors a square matrix, and says whether it is regular and finite. If not, solutions are NaN.
    pub fn factor(&mut self, matrix: MatRef<'_, f64>) -> bool {
        let n = matrix.nrows();
        assert_eq!(n, matrix.ncols(), "only a square matrix can be factored");
        self.factors.resize_with(n, n, |_, _| 0.0);
        self.factors.copy_from(matrix);
        if !(0..n).all(|col| {
            self.factors
                .col_as_slice(col)
                .iter()
                .all(|entry| entry.is_finite())
        }) {
            self.sign = f64::NAN;
            return false;
        }
        self.permutations.resize(2 * n, 0);
        let (sources, targets) = self.permutations.split_at_mut(n);
        let stack = self.workspace.stack(lu_in_place_scratch::<usize, f64>(
            n,
            n,
            Par::Seq,
            Default::default(),
        ));
        lu_in_place(
            self.factors.as_mut(),
            sources,
            targets,
            Par::Seq,
            stack,
            Default::default(),
        );

        self.sign = 1.0;
        self.exchanges.clear();
        for row in 0..n {
            // The row that belongs here is fetched, and the one it displaces takes its old place.
            let (from, displaced) = (sources[row], targets[row]);
            (sources[displaced], targets[from]) = (from, displaced);
            self.exchanges.push(from);
            let pivot = self.factors[(row, row)];
            if pivot == 0.0 || !pivot.is_finite() {
                self.sign = if pivot == 0.0 { 0.0 } else { f64::NAN };
                return false;
            }
            self.sign *= if from == row {
                pivot.signum()
            } else {
                -pivot.signum()
            };
        }
        true
    }

    /// Replaces each column `b` by the solution of `A * x = b`, or of `A' * x = b` if `transposed`.
    pub fn solve(&self, mut columns: MatMut<'_, f64>, transposed: bool) {
        assert_eq!(
            columns.nrows(),
            self.factors.nrows(),
            "rows of a right side"
        );
        if self.sign.abs() != 1.0 {
            return columns.fill(f64::NAN);
        }
        let exchanges = self.exchanges.iter().copied().enumerate();
        if transposed {
            solve_lower_triangular_in_place(self.factors.transpose(), columns.rb_mut(), Par::Seq);
            solve_unit_upper_triangular_in_place(
                self.factors.transpose(),
                columns.rb_mut(),
                Par::Seq,
            );
            exchange_rows(columns, exchanges.rev());
        } else {
            exchange_rows(columns.rb_mut(), exchanges);
            solve_unit_lower_triangular_in_place(self.factors.as_ref(), columns.rb_mut(), Par::Seq);
            solve_upper_triangular_in_place(self.factors.as_ref(), columns, Par::Seq);
        }
    }

    /// The determinant's sign, 0 if the matrix is singular, and the logarithm of its absolute value.
    pub fn log_det(&self) -> (f64, f64) {
        if self.sign.abs() != 1.0 {
            return (self.sign, self.sign.ln());
        }
        let pivots = (0..self.factors.nrows()).map(|i| self.factors[(i, i)]);
        (
            self.sign,
            pivots.fold(0.0, |sum, pivot| sum + pivot.abs().ln()),
        )
    }
}

fn exchange_rows(matrix: MatMut<'_, f64>, exchanges: impl Iterator<Item = (usize, usize)> + Clone) {
    for mut column in matrix.col_iter_mut() {
        for (a, b) in exchanges.clone() {
            (column[a], column[b]) = (column[b], column[a]);
        }
    }
}
