//! What solvers take from the process that they run in. Each test has a process of its own.

#![cfg(target_os = "linux")]

use std::ops::ControlFlow;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, RwLock};
use std::time::Duration;
use std::{env, fs, thread};

use geno::faer::sparse::SparseRowMat;
use geno::faer::{Col, Mat};
use geno::{Method, Options, Status, geno};
use geno_support::{Random, peak_bytes, triplets};

geno! {
    parameters Matrix A Vector b
    variables Vector x
    min sum(softplus(A*x - b)) + norm2(x)^2
}

/// Runs the calling test again under each of the arguments of `ulimit`. Only there does `body` run,
/// and it must return the same every time.
fn isolated(limits: &[&str], body: impl FnOnce() -> Col<f64>) {
    const MARK: &str = "GENO_TEST_IS_ISOLATED";
    if env::var_os(MARK).is_some() {
        let bits: Vec<_> = body().iter().map(|entry| entry.to_bits()).collect();
        return println!("{MARK} {bits:x?}");
    }
    let run = |limit: &&str| {
        let output = Command::new("sh")
            .args(["-c", &format!("ulimit {limit} && exec \"$0\" \"$@\"")])
            .arg(env::current_exe().unwrap())
            .args([
                "--include-ignored",
                "--nocapture",
                "--exact",
                thread::current().name().unwrap(),
            ])
            .env(MARK, "1")
            // Printing a backtrace without memory can hang.
            .env("RUST_BACKTRACE", "0")
            .output()
            .unwrap();
        let [stdout, stderr] =
            [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
        assert!(output.status.success(), "ulimit {limit}: {stdout}{stderr}");
        let (_, answer) = stdout.split_once(MARK).unwrap();
        answer.lines().next().unwrap().to_owned()
    };
    let answers: Vec<_> = limits.iter().map(run).collect();
    assert!(answers.iter().all(|answer| *answer == answers[0]));
}

/// Arguments of `ulimit` that limit nothing of interest.
const FREE: &str = "-c 0";

fn threads() -> usize {
    fs::read_dir("/proc/self/task").unwrap().count()
}

fn cores() -> usize {
    thread::available_parallelism().unwrap().get()
}

fn data(rows: usize, cols: usize) -> (Mat<f64>, Col<f64>) {
    let mut random = Random::new(0);
    (
        random.uniform_matrix(rows, cols),
        random.normal_vector(rows, 1.0),
    )
}

#[test]
fn sixty_four_solvers_under_a_memory_cap_give_the_answer_of_one() {
    const SOLVERS: usize = 64;
    // Their copies of the matrix would take 2.5 GB.
    isolated(&["-d 1000000"], || {
        let (a, b) = data(800, 6100);
        let (before, most) = (threads(), Arc::new(AtomicUsize::new(0)));
        let seen = Arc::clone(&most);
        let options = Options::new()
            .method(Method::LbfgsB)
            .threads(4)
            .max_iterations(4)
            .on_iteration(move |_| {
                seen.fetch_max(threads(), Relaxed);
                ControlFlow::Continue(())
            });
        let alone = Solver::new(&a, &b).unwrap().run(&options).unwrap();
        let (peak_alone, gate) = (peak_bytes().unwrap(), RwLock::new(()));
        let solve = || {
            drop(gate.read());
            let mut solver = Solver::new(&a, &b).unwrap();
            assert!(solver.run(&options).unwrap().x == alone.x);
            solver
        };
        let _solvers = thread::scope(|scope| {
            let closed = gate.write();
            let handles = [(); SOLVERS].map(|()| scope.spawn(solve));
            drop(closed);
            handles.map(|handle| handle.join().unwrap())
        });
        assert!((before + SOLVERS..before + SOLVERS + cores()).contains(&most.load(Relaxed)));
        let each = (peak_bytes().unwrap() - peak_alone) / SOLVERS;
        assert!(each < 8 * a.nrows() * a.ncols() / 5, "{each} bytes each");
        alone.x
    });
}

#[test]
fn solvers_on_one_matrix_share_its_converted_copy() {
    const SOLVERS: usize = 16;
    isolated(&[FREE], || {
        let (dense, b) = data(1000, 1000);
        let mostly_zeros = Mat::from_fn(1000, 7000, |i, j| f64::from((i + j) % 7 == 0));
        let by_rows = SparseRowMat::<usize, f64>::try_new_from_triplets(
            1000,
            1000,
            &triplets(dense.as_ref()),
        )
        .unwrap();
        let (by_columns, singles) = (
            Arc::new(by_rows.to_col_major().unwrap()),
            dense.map(|&entry| entry as f32),
        );
        let make = || {
            [
                Solver::new(&by_rows, &b),
                Solver::new(Arc::clone(&by_columns), &b),
                Solver::new(&mostly_zeros, &b),
                Solver::new(&singles, &b),
            ]
            .map(Result::unwrap)
        };
        let before = peak_bytes().unwrap();
        let mut solvers = thread::scope(|scope| {
            [(); SOLVERS]
                .map(|()| scope.spawn(make))
                .map(|handle| handle.join().unwrap())
        });
        // One copy of each takes 44 MB, and any that was not shared would take 128 MB.
        let added = peak_bytes().unwrap() - before;
        assert!(added < 70_000_000, "{added} bytes");
        let x = Col::<f64>::zeros(1000);
        let slopes = b.map(|b| 1.0 / (1.0 + b.exp()));
        let gradient = solvers[SOLVERS - 1][1].gradient(&x).unwrap().x;
        let by_hand = |j| (0..1000).map(|i| dense[(i, j)] * slopes[i]).sum::<f64>();
        assert!((0..1000).all(|j| (gradient[j] - by_hand(j)).abs() < 1e-9));
        gradient
    });
}

#[test]
fn copies_that_are_made_from_one_address_are_all_shared() {
    // The passing dense copy of `singles` is over 32 MiB, so that glibc gives it back at once.
    const N: usize = 2100;
    isolated(&[FREE], || {
        let is_stored = |i: usize, j: usize| (i + 2 * j).is_multiple_of(7);
        let doubles = Mat::from_fn(N, N, |i, j| f64::from(is_stored(i, j)));
        let (singles, b) = (doubles.map(|&entry| entry as f32), Col::<f64>::ones(N));
        let make = || {
            [
                Solver::new(&doubles, &b),
                Solver::new(doubles.transpose(), &b),
                Solver::new(&singles, &b),
            ]
            .map(Result::unwrap)
        };
        let _first = make();
        let before = peak_bytes().unwrap();
        let _others = [(); 16].map(|()| make());
        // Sixteen sparse copies of any one would take 120 MB.
        let added = peak_bytes().unwrap() - before;
        assert!(added < 55_000_000, "{added} bytes");
        Col::zeros(0)
    });
}

/// Each row and column has one rating of 5, ten times over. The best product is 4, which costs 1 + 2·4.
#[test]
#[ignore = "takes 1 GB"]
fn a_completion_with_two_million_unknowns_takes_under_a_gigabyte() {
    geno! {
        struct Completion;
        parameters Index i, j Vector r
        variables Matrix U, V
        min sum_squares((U*V.T)[i, j] - r)/10 + sum_squares(U) + sum_squares(V)
    }
    const N: usize = 100_000;
    isolated(&[FREE], || {
        let (i, j): (Vec<_>, Vec<_>) = (0..10 * N).map(|k| (k % N, 7 * k % N)).collect();
        let mut random = Random::new(0);
        let [u, v] = [(); 2].map(|()| random.uniform_matrix(N, 10));
        let solver = Completion::new(&i, &j, Col::full(10 * N, 5.0), &u, &v);
        let fit = solver.unwrap().solve().unwrap();
        assert!((fit.objective() / N as f64 - 9.0).abs() < 1e-5);
        let peak = peak_bytes().unwrap();
        assert!(peak < 1_000_000_000, "{peak} bytes");
        Col::full(1, fit.objective())
    });
}

#[test]
fn only_a_solve_on_several_threads_starts_any_and_they_end() {
    isolated(&[FREE], || {
        let (n, before) = (700, threads());
        let (a, b) = data(n, n);
        let is_stored = |i: usize, j: usize| (i + j).is_multiple_of(7);
        let mostly_zeros = Mat::from_fn(n, n, |i, j| f64::from(is_stored(i, j)));
        let triplets = triplets(a.as_ref());
        let sparse = SparseRowMat::<usize, f64>::try_new_from_triplets(n, n, &triplets).unwrap();
        let mut solver = Solver::new(&sparse, &b).unwrap();
        solver.set_A(&mostly_zeros).unwrap();
        solver.set_A(&a).unwrap();
        let options = |threads| Options::new().threads(threads).max_iterations(3);
        for method in [Method::LbfgsB, Method::Newton, Method::Interior] {
            solver.run(&options(1).method(method)).unwrap();
        }
        assert_eq!(threads(), before);

        let seen = options(16).method(Method::Newton).on_iteration(move |_| {
            assert!((cores().min(2)..=cores()).contains(&(threads() - before + 1)));
            ControlFlow::Continue(())
        });
        let fit = solver.run(&seen).unwrap();
        let has_others = |_: &_| {
            thread::sleep(Duration::from_millis(100));
            threads() > before
        };
        assert!((0..600).take_while(has_others).count() < 600);
        assert!(solver.run(&seen).unwrap().x == fit.x);
        fit.x
    });
}

#[test]
fn sixteen_threads_give_the_same_bits_in_a_small_address_space() {
    isolated(&[FREE, "-v 1000000"], || {
        let (a, b) = data(4000, 300);
        let options = Options::new().method(Method::Newton).threads(16);
        let fit = Solver::new(&a, &b).unwrap().run(&options).unwrap();
        assert_eq!(fit.report().status, Status::Optimal);
        fit.x
    });
}
