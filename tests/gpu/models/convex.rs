//! The methods and the tests of the certifier that only some convex models reach.

use geno::faer::{Col, Mat, mat};
use geno::{Method, Status, geno};
use geno_support::Random;

use super::on_gpu;
use crate::checks::assert_close;

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn linearised_admm_shrinks_singular_values() {
    geno! { parameters Matrix C variables Matrix X min sum_squares(X - C) + 9*normnuc(X) }
    let diagonal = |shift: f64| {
        Mat::from_fn(30, 20, |i, j| {
            f64::from(i == j) * (i as f64 - shift).max(0.0)
        })
    };
    let fit = Solver::new(diagonal(0.0))
        .unwrap()
        .solve_with(&on_gpu())
        .unwrap();
    assert_eq!(fit.report().stages[0].method, Method::Admm);
    assert!((&fit.X - diagonal(4.5)).norm_max() < 1e-3);
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn a_log_determinant_bounds_the_error() {
    geno! { parameters Matrix S symmetric variables Matrix K symmetric min tr(S*K) - logdet(K) }
    let s = Mat::from_fn(50, 50, |i, j| 0.3_f64.powi(i.abs_diff(j) as i32));
    let fit = Solver::new(&s).unwrap().solve_with(&on_gpu()).unwrap();
    assert!((&fit.K * &s - Mat::<f64>::identity(50, 50)).norm_max() < 1e-3);
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn a_few_entries_without_a_penalty_take_a_step_alone() {
    geno! {
        parameters Matrix X, Z Vector y
        variables Vector w, b
        min sum(softplus(-y.*(X*w + Z*b))) + sum_squares(w)
    }
    let mut random = Random::new(1);
    let (x, z) = (
        random.normal_matrix(300, 1000, 0.03),
        random.normal_matrix(300, 2, 1.0),
    );
    let y = Col::from_fn(300, |_| random.normal().signum());
    let mut solver = Solver::new(&x, &z, &y).unwrap();
    let fit = solver.solve_with(&on_gpu().method(Method::LbfgsB)).unwrap();
    assert_close(fit.objective(), solver.solve().unwrap().objective(), 1e-6);
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn an_optimum_at_the_tip_of_a_domain() {
    geno! {
        parameters Matrix A, B Vector c
        variables Vector x
        min sum(kl_div(A*x - 3, B*x + 1)) + 0.5*sum_squares(x - c)
    }
    // Both arguments vanish at (1, 2), where a subgradient balances the square.
    let mut solver = Solver::new(mat![[1.0, 1.0]], mat![[1.0, -1.0]], &[-1.0, 2.0]).unwrap();
    assert_close(solver.solve_with(&on_gpu()).unwrap().objective(), 2.0, 1e-6);
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn a_ray_under_a_sum_of_exponentials() {
    geno! { parameters Matrix M variables Vector x min -sum(x) st sum(exp(M*x)) <= 40 }
    // Along the ones every exponent falls, by so little that it takes cutting planes to find the way.
    let m = Random::new(4).normal_matrix(16, 4, 1.0);
    let m = Mat::from_fn(16, 4, |i, j| m[(i, j)] - m.row(i).sum() / 4.0 - 1e-3);
    let fit = Solver::new(&m).unwrap().run(&on_gpu()).unwrap();
    assert_eq!(fit.report().status, Status::Unbounded);
    assert!((&m * &fit.ray().unwrap().x).max().unwrap() < 1e-9);
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn power_norms_by_row() {
    geno! { parameters Matrix Y variables Matrix X min 0.5*sum_squares(X - Y) + 2*sum(norm(X, 1.5, axis=1)) }
    // The first row lies in the dual ball, and the second shrinks by twice the norm's gradient.
    let rest = 5.0 - 2.0 / 2_f64.cbrt();
    let mut solver = Solver::new(mat![[1.5, -1.5], [5.0, -5.0]]).unwrap();
    for method in [Method::LbfgsB, Method::Newton, Method::Interior] {
        let fit = solver.solve_with(&on_gpu().method(method)).unwrap();
        assert!(
            (&fit.X - mat![[0.0, 0.0], [rest, -rest]]).norm_max() < 1e-4,
            "{method}"
        );
    }
}
