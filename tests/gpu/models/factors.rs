//! Matrices that are large enough for the device to factor them.

use geno::faer::{Col, Mat};
use geno::{Method, Options, Report, geno};
use geno_support::{Entries, Random};

use super::on_gpu;
use crate::checks::assert_close;
use crate::checks::models::nnls::Nnls;

/// Just above the order from which the device is taken to be quicker.
pub const ORDER: usize = 400;

/// The identity with a little noise, so that its determinant is in range.
fn near_identity(seed: u64) -> Mat<f64> {
    Random::new(seed).normal_matrix(ORDER, ORDER, 0.005) + Mat::<f64>::identity(ORDER, ORDER)
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn determinants_and_solutions_are_those_of_the_cpu() {
    geno! {
        parameters Matrix A Vector b Scalar s
        variables Scalar x
        let M = A./(s + 0.5*A.^2)
        pub let determinant = det(M)
        pub let logarithm = logdet(M)
        pub let solution = inv(M)*b
        pub let transposed = inv(M).T*b
        min (x - 1)^2
    }
    let (general, b) = (near_identity(1), Random::new(2).normal_vector(ORDER, 1.0));
    let definite = (&general + general.transpose()) * 0.5;
    let changed = |matrix: &Mat<f64>, value: f64| {
        let mut matrix = matrix.clone();
        matrix[(7, 7)] = value;
        matrix
    };
    let rotated = Mat::from_fn(ORDER, ORDER, |i, j| general[((i + 1) % ORDER, j)]);
    let singular = Mat::from_fn(ORDER, ORDER, |i, j| f64::from(j != 7) * general[(i, j)]);
    // The sign of the determinant, which an odd number of exchanges or of negative pivots turns.
    let cases = [
        (&definite, 0.5, 1.0),
        (&changed(&definite, -1.0), 0.5, -1.0),
        (&general, 0.5, 1.0),
        (&rotated, 0.5, -1.0),
        (&singular, 0.5, 0.0),
        (&changed(&definite, 0.0), 0.0, f64::NAN),
    ];
    let mut solver = Solver::new(&definite, &b, 1.0).unwrap();
    for (case, (a, s, sign)) in cases.into_iter().enumerate() {
        solver.set_A(a.clone()).unwrap();
        solver.set_s(s).unwrap();
        let [expected, found] = [Options::new(), on_gpu()].map(|options| {
            let fit = solver.solve_with(&options).unwrap();
            let mut values = vec![fit.determinant, fit.logarithm];
            values.extend(fit.solution.entries());
            values.extend(fit.transposed.entries());
            values
        });
        assert_eq!(found[0].partial_cmp(&0.0), sign.partial_cmp(&0.0), "{case}");
        for (found, expected) in found.into_iter().zip(expected) {
            let is_close = (found - expected).abs() <= 1e-9 * expected.abs();
            let is_same = found == expected || (found.is_nan() && expected.is_nan());
            assert!(is_close || is_same, "{case}: {found}, not {expected}");
        }
    }
}

/// The noise of a Gaussian process, under a kernel that is symmetric or not.
pub fn fit_noise(is_symmetric: bool, method: Method) -> Report {
    geno! {
        parameters Matrix K Vector y
        variables Scalar s
        min logdet(K + s*eye) + y.T*inv(K + s*eye)*y
        st s >= 0.1
    }
    let (mut k, y) = (near_identity(3), Random::new(4).normal_vector(ORDER, 1.5));
    if is_symmetric {
        k = (&k + k.transpose()) * 0.5;
    }
    let mut solver = Solver::new(&k, &y).unwrap();
    let expected = solver.solve().unwrap();
    let fit = solver.solve_with(&on_gpu().method(method)).unwrap();
    assert_close(fit.objective(), expected.objective(), 1e-9);
    assert_close(fit.s, expected.s, 1e-5);
    fit.report().clone()
}

/// Newton steps to a planted optimum at which no bound holds.
pub fn fit_by_newton_steps() -> Result<Report, geno::Error> {
    let a = near_identity(5);
    let x = Col::from_fn(ORDER, |i| 2.0 + (i as f64).sin());
    let mut solver = Nnls::new(&a, &a * &x)?;
    solver.start_x(&[2.0; ORDER])?;
    let fit = solver.solve_with(&on_gpu().method(Method::Newton))?;
    assert!((&fit.x - x).norm_max() < 1e-8);
    Ok(fit.report().clone())
}

pub fn has_used_the_host(report: &Report) -> bool {
    report.stages.iter().any(|stage| stage.factored_on_host)
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn a_small_determinant_is_left_to_the_host() {
    geno! { parameters Matrix K variables Scalar s min s - logdet(K + s*eye) st s >= 0 }
    let mut solver = Solver::new(Mat::<f64>::identity(3, 3)).unwrap();
    let fit = solver.solve_with(&on_gpu().method(Method::LbfgsB)).unwrap();
    assert_close(fit.s, 2.0, 1e-5);
    assert!(has_used_the_host(fit.report()));
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn an_unsymmetric_inverse_has_the_right_derivatives() {
    fit_noise(false, Method::Newton);
}
