//! The suite on every instruction set and several thread counts, and what only the CPU promises.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{iter, thread};

use faer::Mat;
use fastrand::Rng;
use geno_kernels::host::Matrix;
use geno_kernels::{Backend, Call, Cpu, Entries, Factor, Kernel, Load, Pass, Unary, Wanted};

use crate::suite::checks;
use crate::suite::support::*;

#[test]
fn every_instruction_set_conforms() {
    for mut cpu in Cpu::variants() {
        for (name, check) in checks() {
            if !name.starts_with("large") {
                println!("{name}");
                check(&mut cpu);
            }
        }
    }
}

#[test]
fn every_thread_count_conforms() {
    let cpus = Cpu::variants()
        .into_iter()
        .chain(iter::repeat_with(Cpu::new));
    for (mut cpu, threads) in cpus.zip([3, 2, 7, 1, 2]) {
        cpu.set_threads(threads);
        for (name, check) in checks() {
            if name.starts_with("large") {
                println!("{name} on {threads} threads");
                check(&mut cpu);
            }
        }
    }
}

/// Repeats a threaded pass, and returns its result if that is the same every time.
fn repeated_pass(matrix: &Mat<f64>, x: &Mat<f64>) -> (Mat<f64>, Mat<f64>) {
    let mut cpu = Cpu::new();
    cpu.set_threads(3);
    let (rows, cols) = matrix.shape();
    let (matrix, vector) = (
        cpu.load(&Matrix::Dense(matrix.as_ref())).unwrap(),
        upload(&mut cpu, x),
    );
    let [image, weights, result, sum] = [rows, rows, cols, 1].map(|len| poisoned(&mut cpu, len, 1));
    let kernel = Kernel::new(|k| {
        let value = k.input().unary(Unary::Exp);
        k.store(value);
        k.sum(value);
    });
    let call = Call {
        kernel: cpu.compile(&kernel).unwrap(),
        rows,
        cols: 1,
        inputs: &[image.into()],
        outputs: &[weights, sum],
    };
    let mut once = || {
        cpu.pass(Pass {
            matrix,
            vector,
            image,
            call,
            weights,
            result,
            wanted: Wanted::All,
        });
        (download(&mut cpu, result), download(&mut cpu, sum))
    };
    let first = once();
    (0..20).for_each(|_| assert!(once() == first));
    first
}

#[test]
fn back_ends_on_several_threads_give_the_same_bits() {
    let rng = &mut Rng::with_seed(20);
    let (matrix, x) = (random(rng, 8000, 50), random(rng, 50, 1));
    let alone = repeated_pass(&matrix, &x);
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| assert!(repeated_pass(&matrix, &x) == alone));
        }
    });
}

#[test]
fn a_pass_whose_rows_depend_on_each_other_equals_its_steps() {
    let (rng, n) = (&mut Rng::with_seed(21), 400);
    let (a, x) = (random(rng, n, n), random(rng, n, 1));
    let product = naive_product(a.as_ref(), Entries::Plain, x.as_ref());
    let shifted = Mat::from_fn(n, 1, |i, _| product[(i, 0)] - product[(n - 1, 0)]);
    let cpu = &mut Cpu::new();
    cpu.set_threads(2);
    let matrix = Factor::Dense(borrow(cpu, &a, Layout::Rows));
    let kernel = cpu
        .compile(&Kernel::new(|k| k.store(k.input() - k.input())))
        .unwrap();
    // The kernel reads the image's last entry, and then it overwrites the vector.
    for overwrites in [false, true] {
        let (vector, [image, other, result]) =
            (upload(cpu, &x), [n; 3].map(|n| poisoned(cpu, n, 1)));
        let (weights, shift, expected) = if overwrites {
            (vector, 0.0.into(), &product)
        } else {
            (other, image.segment(n - 1, 1).into(), &shifted)
        };
        let call = Call {
            kernel,
            rows: n,
            cols: 1,
            inputs: &[image.into(), shift],
            outputs: &[weights],
        };
        cpu.pass(Pass {
            matrix,
            vector,
            image,
            call,
            weights,
            result,
            wanted: Wanted::All,
        });
        let expected = naive_product(a.transpose(), Entries::Plain, expected.as_ref());
        assert_holds(cpu, result, &expected, 10 * n, overwrites);
    }
}

#[test]
fn data_may_be_declared_after_the_back_end() {
    fn shorten<'short, 'long: 'short>(cpu: Cpu<'long>) -> impl Load<'short> + Send + use<'short> {
        let cpu: Cpu<'short> = cpu;
        cpu
    }
    let mut cpu = Cpu::new();
    let data = Mat::full(2, 2, 3.0);
    let Ok(Factor::Dense(view)) = cpu.load(&Matrix::Dense(data.as_ref())) else {
        panic!("not dense")
    };
    assert_eq!(cpu.on_host(view).unwrap().as_ptr(), data.as_ptr());
    assert!(shorten(Cpu::new()).allocate(1, 1).is_ok());
}

#[test]
fn a_long_sum_keeps_its_accuracy() {
    let (cpu, n) = (&mut Cpu::new(), 1 << 22);
    let total = poisoned(cpu, 1, 1);
    run(
        cpu,
        &Kernel::new(|k| k.sum(k.input())),
        (n, 1),
        &[0.1.into()],
        &[total],
    );
    assert!((download(cpu, total)[(0, 0)] / n as f64 - 0.1).abs() < 1e-16);
}

#[cfg(target_os = "linux")]
#[test]
fn untouched_buffers_count_against_the_machine() {
    let info = std::fs::read_to_string("/proc/meminfo").unwrap();
    let lines = info
        .lines()
        .filter(|line| line.starts_with("MemTotal") || line.starts_with("SwapTotal"));
    let kilobytes: usize = lines
        .map(|line| {
            line.split_whitespace()
                .nth(1)
                .unwrap()
                .parse::<usize>()
                .unwrap()
        })
        .sum();
    let mut cpu = Cpu::new();
    assert!((0..9).any(|_| cpu.allocate(kilobytes / 8, 1024 / 8).is_err()));
}

#[test]
fn misuse_panics_and_never_touches_foreign_memory() {
    let copy = Kernel::new(|k| k.store(k.input()));
    let cpu = &mut Cpu::new();
    let [own, stale] = [poisoned(cpu, 40, 1), poisoned(cpu, 40, 1)];
    release(cpu, &[stale]);
    let (square, foreign) = (poisoned(cpu, 40, 40), poisoned(&mut Cpu::new(), 40, 1));
    let loaded = borrow(cpu, &Mat::zeros(40, 1), Layout::Columns);
    let mut refuses = |case: &str, action: &dyn Fn(&mut Cpu<'static>)| {
        assert!(
            catch_unwind(AssertUnwindSafe(|| action(cpu))).is_err(),
            "{case}"
        );
    };
    refuses("a released buffer", &|cpu| cpu.write(stale, &[0.0; 40]));
    refuses("another back end's buffer", &|cpu| {
        cpu.write(foreign, &[0.0; 40])
    });
    refuses("writing the caller's data", &|cpu| {
        run(cpu, &copy, (40, 1), &[own.into()], &[loaded])
    });
    refuses("a short input", &|cpu| {
        run(cpu, &copy, (40, 1), &[loaded.segment(0, 39).into()], &[own])
    });
    refuses("a broadcast output", &|cpu| {
        run(
            cpu,
            &copy,
            (40, 40),
            &[square.into()],
            &[own.broadcast(40, 40)],
        )
    });
    refuses("a shifted copy", &|cpu| {
        run(
            cpu,
            &copy,
            (39, 1),
            &[own.segment(0, 39).into()],
            &[own.segment(1, 39)],
        )
    });
    refuses("a product in place", &|cpu| {
        cpu.product(own, Factor::Dense(square), Entries::Plain, own)
    });
}
