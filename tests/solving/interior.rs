//! The interior method, against optima in closed form.

use std::f64::consts::LN_2;

use geno::faer::{Col, mat};
use geno::{Method, Options, Status, geno};
use geno_support::Random;

use crate::{assert_near, entries, times, with};

#[test]
fn finds_its_own_way_into_the_domain() {
    geno! { parameters Matrix A Vector b variables Vector x max sum(log(b - A*x)) }
    // The analytic centre of a triangle is its centroid. This one is small, and far from zero.
    let a = mat![[-1.0, 0.0], [0.0, -1.0], [1.0, 1.0]];
    let b = [-700.0, 300.0, 400.3];
    for options in [Options::new(), with(Method::Interior)] {
        let fit = Solver::new(&a, &b).unwrap().solve_with(&options).unwrap();
        assert_near(&[fit.x[0], fit.x[1]], &[700.1, -299.9], 1e-7);
    }
}

#[test]
fn gives_the_dual_of_a_curved_constraint() {
    geno! { variables Vector x[3] max sum(log(x)) st ball: sum(x.^2) <= 12 }
    // By symmetry x = 2, and 1/x = 2*dual*x.
    let fit = Solver::new()
        .unwrap()
        .solve_with(&with(Method::Interior))
        .unwrap();
    assert_eq!(fit.report().stages[0].method, Method::Interior);
    assert_near(&[fit.x[0], fit.x[1], fit.x[2]], &[2.0; 3], 1e-5);
    assert_near(&[fit.dual_ball().abs()], &[0.125], 1e-5);
}

#[test]
fn says_why_it_does_not_fit() {
    geno! { parameters Matrix S variables Matrix X psd min tr(S*X) + tr(inv(X)) }
    let s = mat![[2.0, 1.0], [1.0, 2.0]];
    let error = Solver::new(&s)
        .unwrap()
        .run(&with(Method::Interior))
        .unwrap_err();
    assert!(error.to_string().contains("an inverse"), "{error}");
}

#[test]
fn gives_their_duals_to_the_rows_that_the_presolve_takes_out() {
    geno! {
        parameters Matrix A Vector b, y
        variables Vector x
        min 0.5*norm2(x - y)^2
        st rows: A*x <= b; fixed: 2*x[2] + 0*x[0] == 6
    }
    // A row, a tighter multiple of it, an empty row, and a bound. The projection is (1, 1, 3, -1).
    let a = mat![
        [1.0, 1.0, 0.0, 0.0],
        [3.0, 3.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, -4.0]
    ];
    let mut solver = Solver::new(&a, &[5.0, 6.0, 1.0, 4.0], &[4.0, 4.0, 1.0, -3.0]).unwrap();
    let fit = solver.solve_with(&with(Method::Interior)).unwrap();
    assert_eq!(fit.report().stages.len(), 1);
    assert_near(fit.x.iter(), &[1.0, 1.0, 3.0, -1.0], 1e-9);
    assert_near(fit.dual_rows().iter(), &[0.0, 1.0, 0.0, 0.5], 1e-8);
    assert_near(&[fit.dual_fixed()], &[-1.0], 1e-8);
}

#[test]
fn solves_second_order_cones_of_any_length() {
    geno! { parameters Vector c variables Vector x min c.T*x st ball: norm2(x - 1) <= 2 }
    for len in [1, 3, 40] {
        let c = Random::new(len as u64).normal_vector(len, 1.0);
        let fit = Solver::new(&c)
            .unwrap()
            .solve_with(&with(Method::Interior))
            .unwrap();
        assert_eq!(fit.report().stages.len(), 1);
        assert_near(
            fit.x.iter(),
            &entries(&c.map(|entry| 1.0 - 2.0 * entry / c.norm_l2())),
            1e-5,
        );
        assert_near(&[fit.dual_ball()], &[c.norm_l2()], 1e-5);
    }
}

#[test]
fn shows_a_large_program_infeasible_in_as_many_steps_as_a_solve() {
    geno! {
        parameters Matrix C Vector supply, demand
        variables Matrix P
        min sum(C.*P)
        st from: P*vector(1) <= supply; to: P.T*vector(1) >= demand; P >= 0
    }
    let (mut random, n) = (Random::new(1), 60);
    let (cost, supply, demand) = (
        random.uniform_matrix(n, n),
        random.distribution(n),
        random.distribution(n),
    );
    let run = |share: f64| {
        Solver::new(&cost, &supply, &(share * &demand))
            .unwrap()
            .run(&Options::new())
            .unwrap()
    };
    let (feasible, infeasible) = (run(0.99), run(1.01));
    assert_eq!(
        [feasible.report().status, infeasible.report().status],
        [Status::Optimal, Status::Infeasible]
    );
    assert!(infeasible.report().iterations <= 2 * feasible.report().iterations);
    // Farkas: no route is cheaper than what its demand pays, and yet the demands pay more in all.
    let (from, to) = (infeasible.dual_from(), infeasible.dual_to());
    assert!(from.min().unwrap() >= to.max().unwrap() * (1.0 - 1e-7));
    assert!(1.01 * (to.transpose() * &demand) > from.transpose() * &supply);
}

#[test]
fn terms_have_their_limits_at_the_edge_of_the_domain() {
    geno! {
        parameters Vector y
        variables Vector w, p
        max sum(w.*log(1 + p./w)) + y.T*log(1 - p)
    }
    // The first entries give `0*log(1 + 1/0)` and `0*log(0)`.
    let gradient = Solver::new(&[0.0, 1.0])
        .unwrap()
        .gradient(&[0.0, 0.5], &[1.0, 0.5])
        .unwrap();
    assert_near(
        &[gradient.objective()],
        &[0.5 * 2f64.ln() + 0.5f64.ln()],
        1e-14,
    );
}

#[test]
fn shows_equalities_that_contradict_each_other_before_a_solve_would_end() {
    geno! {
        parameters Matrix C Scalar demand
        variables Matrix P
        min sum(C.*P)
        st P*vector(1) == 1; P.T*vector(1) == demand; P >= 0
    }
    let cost = Random::new(2).uniform_matrix(120, 120);
    let run = |demand: f64| {
        Solver::new(&cost, demand)
            .unwrap()
            .run(&Options::new())
            .unwrap()
    };
    let (feasible, infeasible) = (run(1.0), run(1.01));
    assert_eq!(infeasible.report().status, Status::Infeasible);
    assert!(infeasible.report().iterations <= feasible.report().iterations);
}

#[test]
fn certifies_a_divergence_at_the_tip_of_its_domain() {
    geno! {
        parameters Matrix A, B Vector a, b, c
        variables Vector x
        min sum(kl_div(A*x + a, B*x + b)) + 0.5*norm2(x - c)^2
    }
    // At (1, 2) both arguments vanish. The subgradients there are the (u, v) with v <= 1 - exp(u), and the
    // square balances (-1, -1), which is no gradient.
    let (first, second) = (mat![[1.0, 1.0]], mat![[1.0, -1.0]]);
    for options in [Options::new(), with(Method::Interior)] {
        let mut solver = Solver::new(&first, &second, &[-3.0], &[1.0], &[-1.0, 2.0]).unwrap();
        let fit = solver.solve_with(&options).unwrap();
        assert_near(fit.x.iter(), &[1.0, 2.0], 1e-5);
        assert_near(&[fit.objective()], &[2.0], 1e-6);
    }
}

#[test]
fn certifies_an_entropy_whose_argument_underflows() {
    geno! {
        parameters Matrix A Vector c
        variables Vector x
        min (A*x).T*log(A*x) + c.T*(A*x)
        st total: sum(A*x) == 1
    }
    // `A*x` is the softmax of -c, whose last entry is far below the rounding of the product.
    let a = Random::new(3).normal_matrix(3, 3, 1.0);
    let fit = Solver::new(&a, &[0.0, 0.0, 900.0])
        .unwrap()
        .solve()
        .unwrap();
    assert_near(times(&a, &fit.x).iter(), &[0.5, 0.5, 0.0], 1e-5);
    assert_near(&[fit.objective()], &[-LN_2], 1e-6);
    assert_near(&[fit.dual_total().abs()], &[1.0 - LN_2], 1e-5);
}

#[test]
fn reaches_an_optimum_far_beyond_its_start() {
    geno! {
        parameters Vector w, d Scalar r
        variables Vector x
        max w.T*sqrt(x)
        st sum(d.*x.^2) <= r^2
    }
    // The gradients are parallel where x is a multiple of (w/d)^(2/3).
    let mut random = Random::new(4);
    let [w, d] = [1.0, 3.0].map(|spread| Col::from_fn(40, |_| (spread * random.normal()).exp()));
    let shape = Col::from_fn(40, |j| (w[j] / d[j]).powf(2.0 / 3.0));
    let size = (0..40).map(|j| d[j] * shape[j].powi(2)).sum::<f64>().sqrt();
    let mut solver = Solver::new(&w, &d, 1e6).unwrap();
    let fit = solver.solve_with(&with(Method::Interior)).unwrap();
    assert_near(fit.x.iter(), &entries(&(shape * (1e6 / size))), 1e-4);
    assert_eq!(fit.report().stages.len(), 1, "{:?}", fit.report().stages);
}

#[test]
fn proves_a_matrix_inequality_infeasible_in_fewer_steps_than_it_solves_its_twin() {
    geno! {
        parameters Matrix C symmetric Scalar most
        variables Vector y
        min sum(y.^2)
        st diag(y) - C >> 0; sum(y) <= most
    }
    // The trace of the difference cannot be negative.
    let noise = Random::new(5).normal_matrix(60, 60, 1.0);
    let c = &noise + noise.transpose();
    let [feasible, infeasible] = [1e4, c.diagonal().column_vector().sum() - 1.0].map(|most| {
        let fit = Solver::new(&c, most).unwrap().run(&with(Method::Interior));
        fit.unwrap().report().clone()
    });
    assert_eq!(
        [feasible.status, infeasible.status],
        [Status::Optimal, Status::Infeasible]
    );
    assert!(
        infeasible.iterations <= feasible.iterations,
        "{infeasible:?}"
    );
}
