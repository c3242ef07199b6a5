//! The value and gradient of a logistic loss.

use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat};
use geno_kernels::host::Matrix;
use geno_kernels::{Backend, Call, Cpu, Entries, Factor, Load, Pass, Wanted};

use crate::map::logistic;
use crate::support::*;

/// Races the pass against its three steps, and against others.
fn race_pass<'a>(case: &str, data: &Matrix<'a>, others: &mut [Rival<'_>]) {
    let (rows, cols) = data.shape();
    let prepare = || {
        let mut cpu = Cpu::new();
        cpu.set_threads(all_threads());
        let matrix: Factor = cpu.load(data).unwrap();
        let [vector, image, labels, weights, result, loss] =
            [cols, rows, rows, rows, cols, 1].map(|len| filled(&mut cpu, len, 1));
        let kernel = cpu.compile(&logistic()).unwrap();
        let run = move |cpu: &mut Cpu<'a>, fused: bool| {
            let call = Call {
                kernel,
                rows,
                cols: 1,
                inputs: &[image.into(), labels.into()],
                outputs: &[weights, loss],
            };
            if fused {
                cpu.pass(Pass {
                    matrix,
                    vector,
                    image,
                    call,
                    weights,
                    result,
                    wanted: Wanted::All,
                });
            } else {
                cpu.product(image, matrix, Entries::Plain, vector);
                cpu.map(call);
                cpu.product(result, matrix.transpose(), Entries::Plain, weights);
            }
        };
        (cpu, run)
    };
    let ((mut cpu, run), (mut other, run_other)) = (prepare(), prepare());
    let mut steps = || run_other(&mut other, false);
    let mut rivals: Vec<Rival<'_>> = vec![("three steps", &mut steps)];
    rivals.extend(
        others
            .iter_mut()
            .map(|(name, action)| -> Rival<'_> { (name, &mut **action) }),
    );
    race_cpu(case, &mut cpu, |cpu| run(cpu, true), &mut rivals);
}

pub fn run() {
    for (rows, cols) in [
        (6000, 3000),
        (200_000, 128),
        (2000, 6000),
        (32_561, 123),
        (400, 2000),
    ] {
        let data = numbers(rows * cols);
        let (x, mut image, mut result) =
            (matrix(cols, 1), Mat::zeros(rows, 1), Mat::zeros(cols, 1));
        for (case, a) in layouts(&data, rows, cols) {
            let mut products = || {
                matmul(&mut image, Accum::Replace, a, &x, 1.0, par(data.len()));
                matmul(
                    &mut result,
                    Accum::Replace,
                    a.transpose(),
                    &image,
                    1.0,
                    par(data.len()),
                );
            };
            race_pass(
                &case,
                &Matrix::Dense(a),
                &mut [
                    ("sum", &mut || parallel_sum(&data)),
                    ("two faer products", &mut products),
                ],
            );
        }
    }
    for (case, binary) in [
        ("32561 × 123 sparse, all ones", true),
        ("32561 × 123 sparse", false),
    ] {
        race_pass(
            case,
            &Matrix::Sparse(Arc::new(records(32_561, 123, 14, binary))),
            &mut [],
        );
    }
}
