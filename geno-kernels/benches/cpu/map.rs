//! The block interpreter beside compiled loops.

use std::hint::black_box;

use geno_kernels::{Backend, Call, Cpu, Entries, Factor, Kernel, Operand, Unary};

use crate::support::*;

/// The loss `log(1 + exp(-y z))` and its derivative.
pub fn logistic() -> Kernel {
    Kernel::new(|k| {
        let [z, y] = k.inputs();
        let margin = y * z;
        let tail = (-margin.abs()).unary(Unary::Exp);
        k.store(-y * margin.lt(0.0).select(1.0, tail) / (1.0 + tail));
        k.sum(tail.unary(Unary::Log1p) - margin.min(0.0));
    })
}

fn projected_step() -> Kernel {
    Kernel::new(|k| {
        let [x, direction, step] = k.inputs();
        k.store((x + step * direction).max(0.0));
    })
}

/// Races a kernel, with one store and at most one sum, on two columns and a number.
fn race_map(case: &str, kernel: &Kernel, n: usize, others: &mut [Rival<'_>]) {
    let mut cpu = Cpu::new();
    let [a, b, out, sum] = [n, n, n, 1].map(|len| filled(&mut cpu, len, 1));
    let inputs = &[a.into(), b.into(), Operand::Number(0.3)][..kernel.inputs()];
    let outputs = &[out, sum][..kernel.outputs().len()];
    let call = Call {
        kernel: cpu.compile(kernel).unwrap(),
        rows: n,
        cols: 1,
        inputs,
        outputs,
    };
    race_cpu(
        &format!("{case}, {n} entries"),
        &mut cpu,
        |cpu| cpu.map(call),
        others,
    );
}

/// `exp(x)` for `x` from -700 to 0, in a form that the compiler vectorises.
#[inline(always)]
fn inline_exp(x: f64) -> f64 {
    let rounder = 1.5 * (1u64 << 52) as f64 + 1023.0;
    let shifted = x.mul_add(std::f64::consts::LOG2_E, rounder);
    let r = (shifted - rounder).mul_add(-std::f64::consts::LN_2, x);
    let (mut series, mut term) = (0.0f64, 1.0 / 6_227_020_800.0);
    for k in 0..14 {
        series = series.mul_add(r, term);
        term *= f64::from(13 - k);
    }
    series * f64::from_bits(shifted.to_bits() << 52)
}

/// `log(1 + x)` for `x` from 0 to 1, likewise.
#[inline(always)]
fn inline_log1p(x: f64) -> f64 {
    let s = x / (2.0 + x);
    let mut series = 0.0f64;
    for k in 0..16 {
        series = series.mul_add(s * s, 2.0 / f64::from(31 - 2 * k));
    }
    s * series
}

#[inline(always)]
fn fused_logistic(
    z: &[f64],
    y: &[f64],
    out: &mut [f64],
    losses: &mut [f64],
    exp: impl Fn(f64) -> f64,
    log1p: impl Fn(f64) -> f64,
) {
    losses.fill(0.0);
    for ((z, y), out) in z
        .chunks(losses.len())
        .zip(y.chunks(losses.len()))
        .zip(out.chunks_mut(losses.len()))
    {
        for (((z, y), out), loss) in z.iter().zip(y).zip(out).zip(&mut *losses) {
            let margin = y * z;
            let tail = exp((-margin.abs()).max(-700.0));
            *out = -y * if margin < 0.0 { 1.0 } else { tail } / (1.0 + tail);
            *loss += log1p(tail) - margin.min(0.0);
        }
    }
    black_box(losses.iter().sum::<f64>());
}

#[expect(
    clippy::redundant_closure,
    reason = "only a closure is sure to be inlined"
)]
pub fn run() {
    for n in [1, 10, 1000, 32_561, 2_000_000] {
        let (a, b, mut out, mut other) = (numbers(n), numbers(n), numbers(n), numbers(n));
        let (mut losses, mut more) = (vec![0.0; n.min(256)], [0.0; 1]);
        let mut fused = || {
            vectorized(
                #[inline(always)]
                || {
                    fused_logistic(
                        &a,
                        &b,
                        &mut out,
                        &mut losses,
                        #[inline(always)]
                        |x| inline_exp(x),
                        #[inline(always)]
                        |x| inline_log1p(x),
                    )
                },
            )
        };
        let mut plain = || fused_logistic(&a, &b, &mut other, &mut more, f64::exp, f64::ln_1p);
        race_map(
            "logistic loss",
            &logistic(),
            n,
            &mut [
                ("fused SIMD loop", &mut fused),
                ("loop with std", &mut plain),
            ],
        );
        let mut fused = || {
            let entries = black_box(&mut out).iter_mut().zip(&a).zip(&b);
            vectorized(
                #[inline(always)]
                || entries.for_each(|((out, x), d)| *out = (x + 0.3 * d).max(0.0)),
            );
        };
        race_map(
            "projected step",
            &projected_step(),
            n,
            &mut [("fused SIMD loop", &mut fused)],
        );
    }
    let (points, mut out) = (numbers(4096), numbers(4096));
    let functions = [
        (Unary::Exp, f64::exp as fn(f64) -> f64),
        (Unary::Log, f64::ln),
        (Unary::Log1p, f64::ln_1p),
        (Unary::Tanh, f64::tanh),
    ];
    for (function, theirs) in functions {
        let kernel = Kernel::new(|k| k.store((k.input() + 0.6).unary(function)));
        let mut std = || {
            black_box(&mut out)
                .iter_mut()
                .zip(&points)
                .for_each(|(out, x)| *out = theirs(x + 0.6))
        };
        race_map(
            &format!("{function:?}"),
            &kernel,
            points.len(),
            &mut [("std", &mut std)],
        );
    }
    transport();
    race(
        "a new back end with one buffer",
        &mut [("ours", &mut || drop(black_box(Cpu::new().allocate(4, 1))))],
    );
}

fn transport() {
    let (mut cpu, rows, cols) = (Cpu::new(), 600, 300);
    let [u, v, cost, plan, sum] = [(rows, 1), (1, cols), (rows, cols), (rows, cols), (1, 1)]
        .map(|(m, n)| filled(&mut cpu, m, n));
    let kernel = Kernel::new(|k| {
        let [u, v, cost] = k.inputs();
        let plan = (u + v - cost).unary(Unary::Exp);
        k.store(plan);
        k.sum(plan);
    });
    let kernel = cpu.compile(&kernel).unwrap();
    let by_rows = cost.reshape(cols, rows).transpose();
    for (case, cost) in [
        ("exp(u + v' - C), 600 × 300", cost),
        ("  with C by rows", by_rows),
    ] {
        let inputs = &[u, v, cost].map(|view| view.broadcast(rows, cols).into());
        race_cpu(
            case,
            &mut cpu,
            |cpu| {
                cpu.map(Call {
                    kernel,
                    rows,
                    cols,
                    inputs,
                    outputs: &[plan, sum],
                })
            },
            &mut [],
        );
    }
}

/// Sizes around the point where a second thread joins, with data that moves between the calls.
pub fn threads() {
    for n in [4000, 8000, 16_000, 32_000, 64_000, 128_000] {
        race_map("logistic loss", &logistic(), n, &mut []);
        race_map("projected step", &projected_step(), n, &mut []);
    }
    for n in [200, 300, 400, 600] {
        let mut cpu = Cpu::new();
        let (a, x, y) = (
            Factor::Dense(filled(&mut cpu, n, n)),
            filled(&mut cpu, n, 1),
            filled(&mut cpu, n, 1),
        );
        let out = filled(&mut cpu, n, 1);
        let both = |cpu: &mut Cpu<'_>| {
            cpu.product(y, a, Entries::Plain, x);
            cpu.product(out, a.transpose(), Entries::Plain, y);
        };
        race_cpu(&format!("A'(A x), {n} × {n}"), &mut cpu, both, &mut []);
    }
}
