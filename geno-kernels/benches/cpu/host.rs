//! The host's linear algebra.

use std::cell::RefCell;
use std::hint::black_box;
use std::sync::Arc;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, MatRef};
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
    for n in [3, 123, 500, 700, 1500] {
        let (definite, cholesky) = (
            Mat::from_fn(n, n, |i, j| 1.0 + f64::from(i == j)),
            RefCell::new(Cholesky::default()),
        );
        race_threads(
            &format!("Cholesky, {n} × {n}"),
            |threads| assert!(cholesky.borrow_mut().factor(definite.as_ref(), threads)),
            &mut [],
        );
    }
}
