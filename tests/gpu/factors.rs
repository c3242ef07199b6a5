//! When cuSOLVER is used, and what happens without it.

use geno::faer::mat;
use geno::{Method, Report};

use crate::checks::models::nnls::Nnls;
use crate::harness::{Counts, isolated, scratch, setting};
use crate::libraries::directory;
use crate::models::factors::{ORDER, fit_by_newton_steps, fit_noise, has_used_the_host};
use crate::models::on_gpu;

fn counted(solve: impl FnOnce() -> Report) -> (Report, Counts) {
    let (before, report) = (Counts::now(), solve());
    (report, Counts::now() - before)
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn a_large_determinant_never_leaves_the_device() {
    let (report, counts) = counted(|| fit_noise(true, Method::LbfgsB));
    assert!(counts.factorizations >= 2, "{counts:?}");
    assert!(counts.bytes_down < (ORDER * ORDER) as u64, "{counts:?}");
    assert!(report.iterations > 0 && !has_used_the_host(&report));
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn a_large_newton_system_is_factored_on_the_device() {
    let (report, counts) = counted(|| fit_by_newton_steps().unwrap());
    assert!(counts.factorizations > 0 && !has_used_the_host(&report));
}

fn assert_the_host_factors() {
    let (report, counts) = counted(|| fit_by_newton_steps().unwrap());
    assert!(counts.factorizations == 0 && has_used_the_host(&report));
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn the_host_factors_if_cusolver_is_not_found() {
    let usual = &setting("GENO_STAND_IN")[..];
    let links = ["libcuda.so", "libnvrtc.so.12", "libcublas.so.12"].map(|name| (name, usual));
    let variables = [("LD_LIBRARY_PATH", directory(&links))];
    isolated(&variables, assert_the_host_factors);
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn the_host_factors_if_cusolver_is_turned_off() {
    isolated(&[("GENO_CUSOLVER", "")], assert_the_host_factors);
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn a_named_file_is_loaded_only_when_it_is_wanted_and_then_has_to_exist() {
    isolated(&[("GENO_CUSOLVER", scratch().join("none"))], || {
        let mut small = Nnls::new(mat![[2.0]], &[1.0]).unwrap();
        small.solve_with(&on_gpu().method(Method::Newton)).unwrap();
        let text = fit_by_newton_steps().unwrap_err().to_string();
        assert!(text.contains("correct or unset GENO_CUSOLVER"), "{text}");
    });
}
