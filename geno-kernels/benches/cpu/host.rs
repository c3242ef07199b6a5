//! The host's linear algebra.

use std::cell::RefCell;
use std::hint::black_box;
use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, Mat, MatRef, Par};
use geno_kernels::host::{Cholesky, Csr, Matrix, asymmetry, scan, weighted_gram};

use crate::support::*;

fn race_gram(case: &str, data: &Matrix<'_>, others: &mut [Rival<'_>]) {
    let (rows, cols) = data.shape();
    let (weights, columns, out) = (
        numbers(rows),
        Vec::from_iter(0..cols),
        RefCell::new(Mat::zeros(cols, cols)),
    );
    let ours =
        |threads| weighted_gram(out.borrow_mut().as_mut(), data, &weights, &columns, threads);
    race_threads(&format!("weighted_gram, {case}"), ours, others);
}

pub fn run() {
    let n = 6000;
    let data: Vec<_> = (0..n * n)
        .map(|index| ((index / n) * (index % n) % 7) as f64)
        .collect();
    let square = MatRef::from_column_major_slice(&data, n, n);
    let sum: &mut [Rival<'_>] = &mut [("sum", &mut || parallel_sum(&data))];
    race_threads(
        "scan, 6000 × 6000",
        |threads| assert!(scan(square, threads).non_finite.is_none()),
        sum,
    );
    let padded = square.subrows(0, n - 1);
    race_threads(
        "scan, 5999 × 6000 with gaps",
        |threads| assert!(scan(padded, threads).non_finite.is_none()),
        sum,
    );
    race_threads(
        "asymmetry, 6000 × 6000",
        |threads| assert!(asymmetry(&Matrix::Dense(square), threads).is_none()),
        sum,
    );

    let (rows, cols) = (32_561, 123);
    let csr = Arc::new(records(rows, cols, 14, true));
    let mut dense = Mat::zeros(rows, cols);
    (0..rows).for_each(|row| {
        csr.row(row)
            .for_each(|(col, value)| dense[(row, col)] = value)
    });
    let transpose = dense.transpose().to_owned();
    for (layout, dense) in [("rows", transpose.transpose()), ("columns", dense.as_ref())] {
        let ours = |threads| drop(black_box(Csr::from_dense(dense, usize::MAX, threads)));
        race_threads(
            &format!("from_dense, 32561 × 123 by {layout}"),
            ours,
            &mut [],
        );
    }
    race_gram("32561 × 123 sparse ones", &Matrix::Sparse(csr), &mut []);
    race_gram(
        "32561 × 123 sparse",
        &Matrix::Sparse(Arc::new(records(rows, cols, 14, false))),
        &mut [],
    );
    for (rows, cols) in [(32_561, 123), (2000, 600), (2000, 2000)] {
        for (case, a) in layouts(&numbers(rows * cols), rows, cols) {
            let (mut out, full) = (Mat::zeros(cols, cols), BlockStructure::Rectangular);
            let mut faer = || {
                matmul(
                    &mut out,
                    BlockStructure::TriangularLower,
                    Accum::Replace,
                    a.transpose(),
                    full,
                    a,
                    full,
                    1.0,
                    par(rows * cols),
                )
            };
            race_gram(
                &case,
                &Matrix::Dense(a),
                &mut [("faer without weights", &mut faer)],
            );
        }
    }
    for n in [3, 123, 300, 700, 1500, 4000] {
        race_cholesky(n);
    }
}

fn race_cholesky(n: usize) {
    let definite = Mat::from_fn(n, n, |i, j| 1.0 + f64::from(i == j));
    let (cholesky, mut lower) = (RefCell::new(Cholesky::default()), definite.clone());
    let par = par(n * n * n / 200);
    let mut stack = MemBuffer::new(cholesky_in_place_scratch::<f64>(n, par, Default::default()));
    let mut faer = || {
        lower.copy_from_triangular_lower(&definite);
        let stack = MemStack::new(&mut stack);
        cholesky_in_place(
            lower.as_mut(),
            Default::default(),
            par,
            stack,
            Default::default(),
        )
        .unwrap();
    };
    race_threads(
        &format!("Cholesky, {n} × {n}"),
        |threads| assert!(cholesky.borrow_mut().factor(definite.as_ref(), threads)),
        &mut [("faer", &mut faer)],
    );
    for cols in [1, n.min(500)] {
        let right = matrix(n, cols);
        let ours = &mut || cholesky.borrow().solve(black_box(right.clone().as_mut()));
        let faer = &mut || {
            let mut right = right.clone();
            solve_lower_triangular_in_place(lower.as_ref(), right.as_mut(), Par::Seq);
            solve_upper_triangular_in_place(lower.transpose(), black_box(right.as_mut()), Par::Seq);
        };
        race(
            &format!("its solve, {n} × {cols}"),
            &mut [("ours", ours), ("faer", faer)],
        );
    }
}
