//! Newton and interior steps, whose systems are small or sparse, and so the host's to factor.

#[path = "../../../benches/maros/problem.rs"]
mod maros;

use geno::{Method, Options, Report};
use geno_support::Random;

use super::on_gpu;
use crate::checks::assert_close;
use crate::checks::models::nnls::Nnls;

#[test]
#[ignore = "needs GENO_DATA, and a CUDA device or the stand-in driver: run .ci/gpu"]
fn the_40_smallest_maros_meszaros_problems() {
    let files = maros::files().unwrap().into_iter();
    let mut problems: Vec<_> = files
        .map(|(name, path)| maros::Problem::read(name, &path).unwrap())
        .collect();
    problems.sort_by_key(maros::Problem::size);
    // Methods without factors take many thousands.
    let options = on_gpu().tolerance(maros::TOLERANCE).max_iterations(500);
    let missed: Vec<_> = (problems[..40].iter())
        .filter(|problem| !problem.attempt(&options).solved)
        .map(|problem| &problem.name)
        .collect();
    assert!(missed.is_empty(), "missed: {missed:?}");
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn the_report_says_where_a_stage_has_factored() {
    let mut random = Random::new(1);
    let (a, b) = (
        random.normal_matrix(60, 50, 1.0),
        random.normal_vector(60, 1.0),
    );
    let mut solver = Nnls::new(&a, &b).unwrap();
    let optimum = solver.solve().unwrap().objective();
    let mut report = |options: Options| -> Report {
        let fit = solver.solve_with(&options).unwrap();
        assert_close(fit.objective(), optimum, 1e-6);
        fit.report().clone()
    };
    for method in [Method::LbfgsB, Method::Newton, Method::Interior] {
        let (report, on_cpu) = (
            report(on_gpu().method(method)),
            report(Options::new().method(method)),
        );
        let (stage, factors) = (report.stages[0], method != Method::LbfgsB);
        assert_eq!((stage.method, stage.factored_on_host), (method, factors));
        assert_eq!(stage.to_string().contains("on the host"), factors);
        assert!(on_cpu.stages.iter().all(|stage| !stage.factored_on_host));
    }
}
