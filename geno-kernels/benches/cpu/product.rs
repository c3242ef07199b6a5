//! Products beside faer's.

use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::sparse::linalg::matmul::{dense_sparse_matmul, sparse_dense_matmul};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Accum, Mat, MatRef, Par};
use geno_kernels::host::Matrix;
use geno_kernels::{Backend, Cpu, Entries, Factor, Load, View};

use crate::support::*;

fn race_dense(case: &str, left: MatRef<'_, f64>, kind: fn(View) -> Factor, right: &Mat<f64>) {
    let mut cpu = Cpu::new();
    let (rows, cols) = (left.nrows(), right.ncols());
    let (factor, side, out) = (
        kind(borrow(&mut cpu, left)),
        borrow(&mut cpu, right.as_ref()),
        filled(&mut cpu, rows, cols),
    );
    let mut theirs = Mat::zeros(rows, cols);
    let mut faer = || {
        matmul(
            &mut theirs,
            Accum::Replace,
            left,
            right,
            1.0,
            par(rows * right.nrows() * cols),
        )
    };
    race_cpu(
        case,
        &mut cpu,
        |cpu| cpu.product(out, factor, Entries::Plain, side),
        &mut [("faer", &mut faer)],
    );
}

pub fn dense() {
    for (rows, cols) in [
        (10, 10),
        (100, 100),
        (400, 400),
        (400, 2000),
        (6000, 3000),
        (100_000, 10),
    ] {
        for (case, a) in layouts(&numbers(rows * cols), rows, cols) {
            race_dense(&case, a, Factor::Dense, &matrix(cols, 1));
        }
    }
    let mostly_zeros = Mat::from_fn(3000, 1, |i, _| f64::from(i % 10 == 0));
    race_dense(
        "6000 × 3000, a tenth of the vector",
        matrix(6000, 3000).as_ref(),
        Factor::Dense,
        &mostly_zeros,
    );
    for n in [200, 1000, 6000] {
        race_dense(
            &format!("{n} × {n} symmetric"),
            matrix(n, n).as_ref(),
            Factor::Symmetric,
            &matrix(n, 1),
        );
    }
    race_dense(
        "2000 × 2000 symmetric, times 15 columns",
        matrix(2000, 2000).as_ref(),
        Factor::Symmetric,
        &matrix(2000, 15),
    );
    for (rows, depth, cols) in [
        (2000, 2000, 15),
        (2000, 2000, 3),
        (15, 2000, 15),
        (2000, 15, 15),
        (2000, 15, 2000),
        (50_000, 100, 10),
        (500, 500, 500),
    ] {
        for (case, a) in layouts(&numbers(rows * depth), rows, depth) {
            race_dense(
                &format!("{case}, times {cols} columns"),
                a,
                Factor::Dense,
                &matrix(depth, cols),
            );
        }
    }
}

pub fn sparse() {
    for (rows, cols, fields, binary, width) in [
        (32_561, 123, 14, true, 1),
        (32_561, 123, 14, false, 1),
        (32_561, 123, 14, false, 10),
        (16_000, 62_000, 80, false, 1),
        (16_000, 62_000, 80, false, 20),
    ] {
        let csr = Arc::new(records(rows, cols, fields, binary));
        let starts: Vec<_> = csr.starts().iter().map(|&start| start as u32).collect();
        let pattern =
            SymbolicSparseColMatRef::new_checked(cols, rows, &starts, None, csr.indices());
        let transpose = SparseColMatRef::new(pattern, csr.values());
        let mut cpu = Cpu::new();
        let factor = cpu.load(&Matrix::Sparse(Arc::clone(&csr))).unwrap();
        let [short, long, short_out, long_out] =
            [cols, rows, cols, rows].map(|len| filled(&mut cpu, len, width));
        let (x, y, mut ax, mut ay) = (
            matrix(cols, width),
            matrix(rows, width),
            matrix(rows, width),
            matrix(cols, width),
        );
        let case = format!(
            "{rows} × {cols}{}, times {width}",
            if binary { " of ones" } else { "" }
        );
        let mut faer = || {
            dense_sparse_matmul(
                ax.as_mut().transpose_mut(),
                Accum::Replace,
                x.transpose(),
                transpose,
                1.0,
                Par::Seq,
            )
        };
        race_cpu(
            &case,
            &mut cpu,
            |cpu| cpu.product(long_out, factor, Entries::Plain, short),
            &mut [("faer", &mut faer)],
        );
        let mut faer = || {
            sparse_dense_matmul(
                ay.as_mut(),
                Accum::Replace,
                transpose,
                y.as_ref(),
                1.0,
                Par::Seq,
            )
        };
        race_cpu(
            "  transposed",
            &mut cpu,
            |cpu| cpu.product(short_out, factor.transpose(), Entries::Plain, long),
            &mut [("faer", &mut faer)],
        );
    }
}

pub fn gram() {
    for n in [2, 100, 3000, 30_000, 2_000_000] {
        let mut cpu = Cpu::new();
        let shapes = [(n, 10), (n, 1), (n, 11), (10, 11)];
        let [left, weights, right, out] = shapes.map(|(rows, cols)| filled(&mut cpu, rows, cols));
        let (a, b, mut theirs) = (matrix(n, 10), matrix(n, 11), Mat::zeros(10, 11));
        let mut faer = || {
            matmul(
                &mut theirs,
                Accum::Replace,
                a.transpose(),
                &b,
                1.0,
                par(n * 110),
            )
        };
        let ours = |cpu: &mut Cpu<'_>| cpu.gram(out, left, weights, right);
        race_cpu(
            &format!("{n} × 10 with {n} × 11"),
            &mut cpu,
            ours,
            &mut [("faer without weights", &mut faer)],
        );
    }
}
