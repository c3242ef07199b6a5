//! The methods and the tests of the certifier that only some convex models reach.

use geno::faer::{Col, Mat, mat};
use geno::{Method, Options, Status, geno};
use geno_support::Random;

use crate::{assert_shared, on_ranks, own_rows};

/// Identities, one below another.
fn stacked(copies: usize, order: usize) -> Mat<f64> {
    Mat::from_fn(copies * order, order, |i, j| f64::from(i % order == j))
}

#[test]
#[ignore = "needs MPI"]
fn linearised_admm_shrinks_singular_values() {
    geno! {
        parameters Matrix X sharded, Y sharded
        variables Matrix W
        min sum_squares(X*W - Y)/4 + 9*normnuc(W)
    }
    on_ranks(&[4], |world| {
        let diagonal = |shift: f64| {
            Mat::from_fn(30, 20, |i, j| {
                f64::from(i == j) * (i as f64 - shift).max(0.0)
            })
        };
        let (x, own) = (stacked(4, 30), own_rows(world, 120));
        let y = &x * diagonal(0.0);
        let solver = Solver::new_sharded(world, x.get(own.clone(), ..), y.get(own, ..));
        let fit = solver.unwrap().solve().unwrap();
        assert_eq!(fit.report().stages[0].method, Method::Admm);
        assert!((&fit.W - diagonal(4.5)).norm_max() < 1e-3);
        assert_shared(world, fit.W.col(9).iter().copied());
    });
}

#[test]
#[ignore = "needs MPI"]
fn a_log_determinant_bounds_the_error() {
    geno! {
        parameters Matrix X sharded
        variables Matrix K symmetric
        min sum((X*K).*X)/rows(X) - logdet(K)
    }
    on_ranks(&[4], |world| {
        let x = Random::new(1).normal_matrix(400, 50, 1.0);
        let solver = Solver::new_sharded(world, x.get(own_rows(world, 400), ..));
        let fit = solver.unwrap().solve().unwrap();
        let product = &fit.K * x.transpose() * &x / 400.0;
        assert!((product - Mat::<f64>::identity(50, 50)).norm_max() < 1e-3);
        assert_shared(world, [fit.objective()]);
    });
}

#[test]
#[ignore = "needs MPI"]
fn a_few_entries_without_a_penalty_take_a_step_alone() {
    geno! {
        parameters Matrix X sharded, Z sharded Vector y sharded
        variables Vector w, b
        min sum(softplus(-y.*(X*w + Z*b))) + sum_squares(w)
    }
    on_ranks(&[4], |world| {
        let (mut random, own) = (Random::new(1), own_rows(world, 300));
        let (x, z) = (
            random.normal_matrix(300, 1000, 0.03),
            random.normal_matrix(300, 2, 1.0),
        );
        let y = Col::from_fn(300, |_| random.normal().signum());
        let whole = Solver::new(&x, &z, &y).unwrap().solve().unwrap();
        let [x, z] = [&x, &z].map(|all| all.get(own.clone(), ..));
        let mut solver = Solver::new_sharded(world, x, z, y.get(own)).unwrap();
        compare!(
            world,
            solver.solve_with(&Options::new().method(Method::LbfgsB)),
            &whole
        );
    });
}

#[test]
#[ignore = "needs MPI"]
fn an_optimum_at_the_tip_of_a_domain() {
    geno! {
        parameters Matrix A, B, X sharded Vector y sharded
        variables Vector w
        min sum(kl_div(A*w - 3, B*w + 1)) + sum_squares(X*w - y)/rows(X)
    }
    on_ranks(&[4], |world| {
        // Both arguments vanish at (1, 2), where a subgradient balances the squares.
        let (x, own) = (stacked(20, 2), own_rows(world, 40));
        let (y, a, b) = ([-1.0, 2.0].repeat(20), mat![[1.0, 1.0]], mat![[1.0, -1.0]]);
        let solver = Solver::new_sharded(world, a, b, x.get(own.clone(), ..), &y[own]);
        let fit = solver.unwrap().solve().unwrap();
        assert!((fit.objective() - 2.0).abs() < 2e-6);
        assert_shared(world, fit.w.iter().copied());
    });
}

#[test]
#[ignore = "needs MPI"]
fn a_ray_under_a_sum_of_exponentials() {
    geno! { parameters Matrix M sharded variables Vector w min -sum(w) st sum(exp(M*w)) <= 40 }
    on_ranks(&[2], |world| {
        for tilt in [1e-3, 0.0] {
            // Along the ones no exponent rises. If none falls, the search by cutting planes runs too.
            let m = Random::new(6).normal_matrix(16, 4, 1.0);
            let m = Mat::from_fn(16, 4, |i, j| m[(i, j)] - m.row(i).sum() / 4.0 - tilt);
            let solver = Solver::new_sharded(world, m.get(own_rows(world, 16), ..));
            let fit = solver
                .unwrap()
                .run(&Options::new().max_iterations(1000))
                .unwrap();
            let status = fit.report().status;
            let is_open = matches!(status, Status::Stalled | Status::IterationLimit);
            assert!(
                status == Status::Unbounded || (is_open && tilt == 0.0),
                "{status}"
            );
            assert_shared(world, fit.w.iter().copied());
        }
    });
}

/// A product of more than 10⁷ multiplications rules out a look at the Hessian, and only one rank has one.
#[test]
#[ignore = "needs MPI"]
fn a_wide_product_on_one_rank_steers_all() {
    geno! {
        parameters Matrix X sharded, Y sharded
        variables Matrix W
        min sum(softplus(X*W - Y) + softplus(Y - X*W))
    }
    on_ranks(&[2], |world| {
        let (mut random, own) = (Random::new(1), own_rows(world, 1800));
        let (x, w) = (
            random.normal_matrix(1800, 100, 1.0),
            random.normal_matrix(100, 100, 0.02),
        );
        let y = &x * &w;
        let solver = Solver::new_sharded(world, x.get(own.clone(), ..), y.get(own, ..));
        let fit = solver
            .unwrap()
            .solve_with(&Options::new().method(Method::Newton));
        assert!((&fit.unwrap().W - w).norm_max() < 1e-3);
    });
}
