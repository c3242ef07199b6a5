//! Sharded models on 1, 2 and 4 ranks. `.ci/mpi` runs these.
//!
//! Each test starts this program again under `mpirun`, where it finds itself on a rank.

#![cfg(feature = "mpi")]

mod faults;
mod indices;
mod verdicts;

use std::ops::{ControlFlow, Range};
use std::process::Command;
use std::time::Duration;

use geno::__private::traffic;
use geno::faer::sparse::SparseRowMat;
use geno::faer::{Col, Mat, MatRef};
use geno::mpi::Threading;
use geno::mpi::topology::SimpleCommunicator;
use geno::mpi::traits::{Communicator, CommunicatorCollectives};
use geno::{Method, Options, Status, geno};
use geno_support::{Random, triplets};

const ROWS: usize = 400;
const COLS: usize = 12;

/// Runs `body` on each rank, for each number of ranks.
fn on_ranks(counts: &[usize], body: fn(&SimpleCommunicator)) {
    launch(counts, Threading::Funneled, |_| Vec::new(), body);
}

/// The same with a level of thread support, and each rank's own `NAME=VALUE` in its environment.
fn launch(
    counts: &[usize],
    level: Threading,
    variables: fn(usize) -> Vec<String>,
    body: fn(&SimpleCommunicator),
) {
    if std::env::var_os("OMPI_COMM_WORLD_RANK").is_some() {
        let (universe, provided) =
            geno::mpi::initialize_with_threading(level).expect("MPI is not yet initialised");
        // A rank that unwound into MPI's finalisation would wait for the others.
        let outcome = std::panic::catch_unwind(|| {
            assert_eq!(provided, level);
            body(&SimpleCommunicator::world());
        });
        if outcome.is_err() {
            universe.world().abort(1);
        }
        return;
    }
    let name = std::thread::current()
        .name()
        .expect("tests run on named threads")
        .to_owned();
    for count in counts {
        let mut command = Command::new("mpirun");
        // A rank that is bound to one core starts no threads.
        command.args(["--oversubscribe", "--bind-to", "none", "--timeout", "120"]);
        for rank in 0..*count {
            command
                .args((rank > 0).then_some(":"))
                .args(["-n", "1", "env"])
                .args(variables(rank))
                .arg(std::env::current_exe().unwrap())
                .args(["--ignored", "--exact", "--nocapture", &name]);
        }
        let output = command.output().expect("mpirun must be installed");
        let [out, err] =
            [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        assert!(output.status.success(), "on {count} ranks:\n{out}\n{err}");
        assert_eq!(out.matches("1 passed").count(), *count, "{out}");
    }
}

/// This rank's rows. They are uneven: of four ranks, one has a single row and one has none.
fn own_rows(world: &SimpleCommunicator, rows: usize) -> Range<usize> {
    let edges: &[usize] = match world.size() {
        1 => &[0, rows],
        2 => &[0, rows / 3, rows],
        _ => &[0, 1, 1, rows / 4, rows],
    };
    edges[world.rank() as usize]..edges[world.rank() as usize + 1]
}

struct Samples {
    x: Mat<f64>,
    y: Vec<f64>,
    /// Marks the samples of one group.
    a: Vec<f64>,
    /// Marks those of the other.
    b: Vec<f64>,
}

fn samples(rows: usize) -> Samples {
    let mut random = Random::new(0);
    let x = Mat::from_fn(rows, COLS, |_, _| {
        if random.uniform() < 0.5 {
            random.normal()
        } else {
            0.0
        }
    });
    let y: Vec<f64> = (0..rows)
        .map(|i| (x[(i, 0)] - x[(i, 1)] + 0.5 * x[(i, 2)] + random.normal()).signum())
        .collect();
    let [a, b] = [true, false].map(|side| {
        (0..rows)
            .map(|i| f64::from(y[i] > 0.0 && (x[(i, 0)] > 0.0) == side))
            .collect()
    });
    Samples { x, y, a, b }
}

fn sparse(x: MatRef<'_, f64>) -> SparseRowMat<usize, f64> {
    SparseRowMat::try_new_from_triplets(x.nrows(), x.ncols(), &triplets(x)).unwrap()
}

/// Checks that every rank has these very bits.
#[track_caller]
fn assert_shared(world: &SimpleCommunicator, values: impl IntoIterator<Item = f64>) {
    let own: Vec<u64> = values.into_iter().map(f64::to_bits).collect();
    let mut all = vec![0; own.len() * world.size() as usize];
    world.all_gather_into(&own[..], &mut all[..]);
    assert!(all.chunks(own.len()).all(|theirs| theirs == own));
}

geno! {
    struct Logistic;
    parameters Matrix X sharded Vector y sharded Scalar r
    variables Vector w
    min mean(log(1 + exp(-y .* (X*w)))) + r*norm1(w)
}

geno! {
    struct Fair;
    parameters Matrix X sharded Vector y sharded, a sharded, b sharded
    variables Vector w
    min sum(log(1 + exp(-y .* (X*w))))/rows(X) + 0.001*norm2(w)^2
    st fair: a.T*log(1 + exp(-y .* (X*w)))/sum(a) == b.T*log(1 + exp(-y .* (X*w)))/sum(b)
}

geno! {
    struct Mixed;
    parameters Matrix X sharded Vector y sharded
    variables Vector w Scalar b
    min mean(relu(1 - diag(y)*(X*w + b))) + 0.01*norm2(X*w - mean(X*w) - y) + 0.1*logsumexp(X*w) + w.T*X.T*X*w/len(y)
    st sum(abs(X*w)) <= 20*max(y)
}

/// Checks that a solution on the ranks is the same on each, and is the one found alone.
macro_rules! compare {
    ($world:expr, $sharded:expr, $whole:expr) => {{
        let (fit, expected) = ($sharded.unwrap(), $whole);
        let (objective, optimum) = (fit.objective(), expected.objective());
        assert!((objective - optimum).abs() <= 1e-6 * optimum.abs());
        let mut pairs = fit.w.iter().zip(expected.w.iter());
        assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-3));
        let figures = [objective, fit.report().iterations as f64];
        assert_shared($world, fit.w.iter().copied().chain(figures));
    }};
}

// These follow the macro, which they use.
mod convex;
mod second_order;

#[test]
#[ignore = "needs MPI"]
fn every_rank_gets_the_optimum_of_the_whole() {
    on_ranks(&[1, 2, 4], |world| {
        let Samples { x, y, a, b } = &samples(ROWS);
        let own = own_rows(world, ROWS);
        let [own_y, own_a, own_b] = [y, a, b].map(|all| &all[own.clone()]);
        let dense = x.get(own, ..);
        let compressed = sparse(dense);
        let logistic = Logistic::new(x, y, 0.01).unwrap().solve().unwrap();
        let fair = Fair::new(x, y, a, b).unwrap().solve().unwrap();
        let mixed = Mixed::new(x, y).unwrap().solve().unwrap();
        for method in [Method::Auto, Method::LbfgsB, Method::Newton] {
            let threads = 1 + world.rank() as usize;
            let options = &Options::new().method(method).threads(threads);
            for solver in [
                Logistic::new_sharded(world, dense, own_y, 0.01),
                Logistic::new_sharded(world, &compressed, own_y, 0.01),
            ] {
                compare!(world, solver.unwrap().solve_with(options), &logistic);
            }
            for solver in [
                Fair::new_sharded(world, dense, own_y, own_a, own_b),
                Fair::new_sharded(world, &compressed, own_y, own_a, own_b),
            ] {
                compare!(world, solver.unwrap().solve_with(options), &fair);
            }
            let mut solver = Mixed::new_sharded(world, dense, own_y).unwrap();
            compare!(world, solver.solve_with(options), &mixed);
        }
    });
}

#[test]
#[ignore = "needs MPI"]
fn new_values_and_warm_starts() {
    on_ranks(&[4], |world| {
        let Samples { x, y, a, b } = &samples(ROWS);
        let own = own_rows(world, ROWS);
        let [own_y, own_a, own_b] = [y, a, b].map(|all| &all[own.clone()]);
        let mut solver = Fair::new_sharded(world, x.get(own, ..), own_y, own_a, own_b).unwrap();
        let first = solver.solve().unwrap();
        solver.warm_start(&first).unwrap();
        solver.set_b(vec![1.0; own_b.len()]).unwrap();
        let whole = Fair::new(x, y, a, &[1.0; ROWS]).unwrap().solve().unwrap();
        compare!(world, solver.solve(), whole);
    });
}

#[test]
#[ignore = "needs MPI"]
fn an_evaluation_takes_one_exchange_whatever_the_rows() {
    on_ranks(&[2], |world| {
        for rows in [ROWS, 10 * ROWS] {
            let (Samples { x, y, .. }, own) = (&samples(rows), own_rows(world, rows));
            let mut solver =
                Logistic::new_sharded(world, x.get(own.clone(), ..), &y[own], 1e-3).unwrap();
            let mut totals = |iterations| {
                let options = Options::new().method(Method::LbfgsB).tolerance(1e-14);
                let before = traffic();
                let fit = solver.run(&options.max_iterations(iterations)).unwrap();
                let after = traffic();
                [
                    fit.report().evaluations,
                    after.0 - before.0,
                    after.1 - before.1,
                ]
            };
            // A first solve also computes what depends on the parameters alone.
            totals(1);
            // The metric is not refreshed between these two iterations.
            let (short, long) = (totals(2), totals(3));
            let [evaluations, exchanges, bytes] = [0, 1, 2].map(|k| long[k] - short[k]);
            assert!(evaluations >= 1);
            assert_eq!(exchanges, evaluations);
            assert_eq!(bytes, evaluations * 8 * (COLS + 1));
        }
    });
}

#[test]
#[ignore = "needs MPI"]
fn trouble_on_one_rank_ends_all_alike() {
    on_ranks(&[4], |world| {
        let (Samples { x, y, .. }, own) = (&samples(ROWS), own_rows(world, ROWS));
        let (x, y, is_odd_one) = (x.get(own.clone(), ..), &y[own], world.rank() == 2);
        let refusal = |x: MatRef<'_, f64>, y: &[f64], r: f64| {
            let error = Logistic::new_sharded(world, x, y, r).unwrap_err();
            error.to_string()
        };
        let spoilt: Vec<f64> = y
            .iter()
            .map(|&label| if is_odd_one { f64::NAN } else { label })
            .collect();
        assert_eq!(
            refusal(x, &spoilt, 0.01),
            "on rank 2: `y` holds NaN at entry 0"
        );
        let dropped = usize::from(is_odd_one);
        let text = refusal(x, &y[dropped..], 0.01);
        assert!(text.starts_with("on rank 2: `y` has 98 entries"), "{text}");
        let text = refusal(x.get(.., dropped..), y, 0.01);
        assert!(
            text.contains("`X` has different numbers of columns"),
            "{text}"
        );
        let text = refusal(x, y, 0.01 + f64::from(is_odd_one));
        assert!(text.contains("`r` is not `sharded`"), "{text}");

        let mut solver = Logistic::new_sharded(world, x, y, 0.01).unwrap();
        assert!(solver.set_y(&spoilt).is_err());
        assert!(
            solver
                .start_w(Col::from_fn(COLS, |_| f64::from(is_odd_one)))
                .is_err()
        );
        let only_odd_one = |options: Options| if is_odd_one { options } else { Options::new() };
        for options in [Options::new().tolerance(1e-3), Options::new().threads(0)] {
            assert!(solver.run(&only_odd_one(options)).is_err());
        }
        let descent = Options::new().method(Method::CoordinateDescent);
        let text = solver.run(&descent).unwrap_err().to_string();
        assert!(text.starts_with("`Method::CoordinateDescent`"), "{text}");
        assert!(text.contains("sharded"), "{text}");
        let stop = Options::new().on_iteration(|progress| {
            if progress.iteration == 2 {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        for (options, status) in [
            (stop, Status::Interrupted),
            (Options::new().time_limit(Duration::ZERO), Status::TimeLimit),
            (Options::new(), Status::Optimal),
        ] {
            let fit = solver.run(&only_odd_one(options)).unwrap();
            assert_eq!(fit.report().status, status);
            assert_shared(world, fit.w.iter().copied());
        }
        let elsewhere =
            std::thread::scope(|scope| scope.spawn(|| solver.solve().unwrap_err()).join().unwrap());
        assert!(elsewhere.to_string().contains("thread"));
    });
}

/// Whether a solve that is large enough for two threads starts one.
fn starts_a_thread(world: &SimpleCommunicator) -> bool {
    let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
    let (Samples { x, y, .. }, before) = (&samples(50_000), threads());
    let mut solver = Logistic::new_sharded(world, x, y, 0.01).unwrap();
    solver.solve_with(&Options::new().threads(2)).unwrap();
    threads() > before
}

#[test]
#[ignore = "needs MPI"]
fn no_thread_is_started_unless_mpi_allows_it() {
    let body = |world: &SimpleCommunicator| assert!(!starts_a_thread(world));
    launch(&[2], Threading::Single, |_| Vec::new(), body);
}

#[test]
#[ignore = "needs MPI"]
fn threads_are_started_where_mpi_allows_them() {
    on_ranks(&[2], |world| assert!(starts_a_thread(world)));
}
