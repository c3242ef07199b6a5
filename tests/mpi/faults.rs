//! One rank fails or rounds differently, and none is left waiting or with another answer.
#![expect(
    unsafe_code,
    reason = "faults are planted through MPI's profiling interface"
)]

use std::ffi::{c_int, c_void};
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use geno::Options;
use geno::mpi::ffi::{MPI_Comm, MPI_Datatype, MPI_Op, RSMPI_DOUBLE, RSMPI_SUM};
use geno::mpi::topology::SimpleCommunicator;
use geno::mpi::traits::Communicator;

use crate::{Logistic, ROWS, Samples, assert_shared, on_ranks, own_rows, samples};

/// Whether this rank's all-reduces, and its broadcasts, are wrong in the last bit of each number.
static ROUNDS_SUMS: AtomicBool = AtomicBool::new(false);
static SPOILS_BROADCASTS: AtomicBool = AtomicBool::new(false);

unsafe extern "C" {
    fn PMPI_Allreduce(
        from: *const c_void,
        to: *mut f64,
        count: c_int,
        kind: MPI_Datatype,
        operation: MPI_Op,
        ranks: MPI_Comm,
    ) -> c_int;
    fn PMPI_Bcast(
        to: *mut f64,
        count: c_int,
        kind: MPI_Datatype,
        root: c_int,
        ranks: MPI_Comm,
    ) -> c_int;
}

/// # Safety
///
/// There are so many numbers.
unsafe fn nudge(numbers: *mut f64, count: c_int) {
    // SAFETY: the caller says so.
    let numbers = unsafe { std::slice::from_raw_parts_mut(numbers, count as usize) };
    // Whole numbers add up exactly in any order.
    let inexact = numbers.iter_mut().filter(|number| number.fract() != 0.0);
    inexact.for_each(|number| *number = number.next_up());
}

#[unsafe(no_mangle)]
unsafe extern "C" fn MPI_Allreduce(
    from: *const c_void,
    to: *mut f64,
    count: c_int,
    kind: MPI_Datatype,
    operation: MPI_Op,
    ranks: MPI_Comm,
) -> c_int {
    // SAFETY: the arguments are passed on, and only numbers that they describe are changed.
    unsafe {
        let status = PMPI_Allreduce(from, to, count, kind, operation, ranks);
        if ROUNDS_SUMS.load(Relaxed) && kind == RSMPI_DOUBLE && operation == RSMPI_SUM {
            nudge(to, count);
        }
        status
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn MPI_Bcast(
    to: *mut f64,
    count: c_int,
    kind: MPI_Datatype,
    root: c_int,
    ranks: MPI_Comm,
) -> c_int {
    // SAFETY: as above.
    unsafe {
        let status = PMPI_Bcast(to, count, kind, root, ranks);
        if SPOILS_BROADCASTS.load(Relaxed) && kind == RSMPI_DOUBLE {
            nudge(to, count);
        }
        status
    }
}

fn logistic<'a>(world: &SimpleCommunicator, Samples { x, y, .. }: &'a Samples) -> Logistic<'a> {
    let own = own_rows(world, y.len());
    Logistic::new_sharded(world, x.get(own.clone(), ..), &y[own], 0.01).unwrap()
}

#[test]
#[ignore = "needs MPI"]
fn an_all_reduce_that_rounds_differently_does_no_harm() {
    on_ranks(&[2], |world| {
        ROUNDS_SUMS.store(world.rank() == 1, Relaxed);
        let fit = logistic(world, &samples(ROWS)).solve().unwrap();
        assert_shared(world, fit.w.iter().copied());
    });
}

#[test]
#[ignore = "needs MPI"]
fn a_difference_in_the_last_bit_is_an_error_on_every_rank() {
    on_ranks(&[4], |world| {
        let samples = &samples(ROWS);
        let mut solver = logistic(world, samples);
        SPOILS_BROADCASTS.store(world.rank() == 2, Relaxed);
        let first = solver.solve().unwrap_err();
        SPOILS_BROADCASTS.store(false, Relaxed);
        for error in [first, solver.solve().unwrap_err()] {
            assert!(error.to_string().contains("drifted apart"), "{error}");
        }
        logistic(world, samples).solve().unwrap();
    });
}

#[test]
#[ignore = "needs MPI"]
fn a_panic_on_one_rank_is_an_error_on_the_others() {
    on_ranks(&[4], |world| {
        let (samples, is_odd_one) = (&samples(ROWS), world.rank() == 2);
        let mut solver = logistic(world, samples);
        let options = Options::new().on_iteration(move |progress| {
            assert!(!is_odd_one || progress.iteration < 2, "a planted panic");
            ControlFlow::Continue(())
        });
        match catch_unwind(AssertUnwindSafe(|| solver.run(&options))) {
            Ok(result) => assert_eq!(
                result.unwrap_err().to_string(),
                "on rank 2: the thread has panicked"
            ),
            Err(_) => assert!(is_odd_one),
        }
        assert_shared(world, solver.solve().unwrap().w.iter().copied());
    });
}

#[cfg(feature = "cuda")]
mod on_the_stand_in {
    use geno::faer::sparse::{SparseRowMat, Triplet};
    use geno::mpi::Threading;
    use geno::{Device, Method};
    use geno_kernels::{Backend, Cuda, Factor};

    use super::*;
    use crate::{Fair, launch};

    fn on_gpu() -> Options {
        Options::new().device(Device::Cuda(0))
    }

    #[test]
    #[ignore = "needs MPI and the stand-in driver"]
    fn a_missing_gpu_on_one_rank() {
        let variables = |rank| vec![format!("GENO_STAND_IN_DEVICES={}", 1 - rank)];
        launch(&[2], Threading::Funneled, variables, |world| {
            let samples = &samples(ROWS);
            let mut solver = logistic(world, samples);
            for _ in 0..2 {
                let message = solver.run(&on_gpu()).unwrap_err().to_string();
                assert!(message.starts_with("on rank 1: CUDA cannot"), "{message}");
            }
            solver.solve().unwrap();
        });
    }

    /// Leaves one rank ever more memory, so that it runs out at every stage of a solve.
    #[test]
    #[ignore = "needs MPI and the stand-in driver"]
    fn a_lack_of_memory_on_one_rank() {
        const WORDS: usize = 1 << 17;
        let variables = |_| vec![format!("GENO_STAND_IN_MEMORY={}", 8 * WORDS)];
        launch(&[2], Threading::Funneled, variables, |world| {
            let (Samples { x, y, a, b }, own) = (&samples(ROWS), own_rows(world, ROWS));
            let optimum = Fair::new(x, y, a, b).unwrap().solve().unwrap().objective();
            let [y, a, b] = [y, a, b].map(|all| &all[own.clone()]);
            let (x, mut other) = (x.get(own, ..), Cuda::new(0).unwrap());
            let mut failures = 0;
            // Each back end starts with 16,384 words of its own.
            for spare in (16_000..).step_by(600) {
                let words = world.rank() as usize * (WORDS - 16_400 - spare);
                let taken = other.allocate(words, 1).unwrap();
                let mut solver = Fair::new_sharded(world, x, y, a, b).unwrap();
                let Err(error) = solver.solve_with(&on_gpu()) else {
                    break;
                };
                let message = error.to_string();
                assert!(message.starts_with("on rank 1: out of memory"), "{message}");
                other.release(Factor::Dense(taken));
                let fit = solver.solve_with(&on_gpu()).unwrap();
                assert!((fit.objective() - optimum).abs() < 1e-6);
                failures += 1;
            }
            assert!(failures > 10, "{failures}");
        });
    }

    /// Newton steps whose systems are large enough for cuSOLVER.
    fn fit_wide_rows(world: &SimpleCommunicator) -> Result<Vec<f64>, geno::Error> {
        geno::geno! {
            parameters Matrix X sharded
            variables Vector w
            min sum(softplus(X*w)) + sum_squares(w)
        }
        let x = geno_support::Random::new(world.rank() as u64).normal_matrix(300, 400, 1.0);
        let mut solver = Solver::new_sharded(world, &x)?;
        let fit = solver.solve_with(&on_gpu().method(Method::Newton))?;
        assert!(!fit.report().stages[0].factored_on_host);
        Ok(fit.w.iter().copied().collect())
    }

    #[test]
    #[ignore = "needs MPI and the stand-in driver"]
    fn every_rank_factors_on_its_gpu() {
        on_ranks(&[2], |world| {
            assert_shared(world, fit_wide_rows(world).unwrap())
        });
    }

    #[test]
    #[ignore = "needs MPI and the stand-in driver"]
    fn a_rank_without_cusolver_is_noticed() {
        let variables = |rank| Vec::from_iter((rank == 1).then(|| "GENO_CUSOLVER=".into()));
        launch(&[2], Threading::Funneled, variables, |world| {
            let error = fit_wide_rows(world).unwrap_err();
            assert!(error.to_string().contains("drifted apart"), "{error}");
        });
    }

    /// The order of a long sum depends on the number of multiprocessors.
    #[test]
    #[ignore = "needs MPI and the stand-in driver"]
    fn unlike_gpus_are_noticed() {
        let variables = |rank| vec![format!("GENO_STAND_IN_MULTIPROCESSORS={}", 1 + rank)];
        launch(&[2], Threading::Funneled, variables, |world| {
            const COLS: usize = 5000;
            let entry = |j: usize| Triplet::new(j % 50, j, (j as f64).sin());
            let entries: Vec<_> = (0..COLS).map(entry).collect();
            let x = SparseRowMat::<usize, f64>::try_new_from_triplets(50, COLS, &entries).unwrap();
            let mut solver = Logistic::new_sharded(world, &x, &[1.0; 50], 1e-3).unwrap();
            let error = solver.run(&on_gpu().method(Method::LbfgsB)).unwrap_err();
            assert!(error.to_string().contains("drifted apart"), "{error}");
        });
    }
}
