//! Non-smooth terms, against closed forms.

use geno::faer::mat;
use geno::{Method, geno};
use geno_support::Random;

use crate::{GENERAL, assert_near, by_columns, entries, times, with};

/// The methods that fit a quadratic with piecewise linear terms.
const PIECEWISE: [Method; 4] = [Method::Auto, Method::LbfgsB, Method::Newton, Method::Admm];

#[test]
fn centres_under_each_norm() {
    geno! { struct Median; parameters Vector v variables Scalar m min norm1(v - m) }
    geno! { struct Midrange; parameters Vector v variables Scalar m min norminf(v - m) }
    geno! { struct Quantile; parameters Vector v variables Scalar m min sum(max(3*(v - m), m - v)) }
    geno! { struct Spread; parameters Vector v variables Scalar m min max(v - m) + 2*relu(m - 1) }
    let v = [9.0, -3.0, 1.0, 4.0, 0.5];
    for options in PIECEWISE.map(with) {
        assert_near(
            &[Median::new(&v).unwrap().solve_with(&options).unwrap().m],
            &[1.0],
            1e-5,
        );
        assert_near(
            &[Midrange::new(&v).unwrap().solve_with(&options).unwrap().m],
            &[3.0],
            1e-5,
        );
        assert_near(
            &[Quantile::new(&v).unwrap().solve_with(&options).unwrap().m],
            &[4.0],
            1e-5,
        );
        assert_near(
            &[Spread::new(&v).unwrap().solve_with(&options).unwrap().m],
            &[1.0],
            1e-5,
        );
    }
}

#[test]
fn projections_on_norm_balls() {
    geno! { struct One; parameters Vector t variables Vector x min norm2(x - t)^2 st ball: norm1(x) <= 3 }
    geno! { struct Two; parameters Vector t variables Vector x min norm2(x - t)^2 st ball: norm2(x) <= 1 }
    geno! { struct Sup; parameters Vector t variables Vector x min norm2(x - t)^2 st ball: norminf(x) <= 1 }
    for options in PIECEWISE.map(with) {
        // Soft thresholding by 2, which is half the multiplier.
        let fit = One::new(&[4.0, -3.0, 1.0])
            .unwrap()
            .solve_with(&options)
            .unwrap();
        assert_near(
            fit.x.iter().chain([&fit.dual_ball()]),
            &[2.0, -1.0, 0.0, 4.0],
            1e-5,
        );
        assert_eq!(fit.x[2], 0.0);
    }
    let t = [4.0, -3.0, 0.0];
    for options in GENERAL.map(with) {
        let fit = Two::new(&t).unwrap().solve_with(&options).unwrap();
        assert_near(
            fit.x.iter().chain([&fit.dual_ball()]),
            &[0.8, -0.6, 0.0, 8.0],
            1e-5,
        );
        let fit = Sup::new(&t).unwrap().solve_with(&options).unwrap();
        assert_near(
            fit.x.iter().chain([&fit.dual_ball()]),
            &[1.0, -1.0, 0.0, 10.0],
            1e-5,
        );
    }
}

#[test]
fn a_group_lasso_zeroes_whole_groups() {
    geno! {
        struct Slices;
        parameters Vector t
        variables Vector x
        min 0.5*norm2(x - t)^2 + norm2(x[..2]) + norm2(x[2..])
    }
    geno! {
        struct Rows;
        parameters Matrix T
        variables Matrix X
        min 0.5*norm2(X - T)^2 + sum(sqrt(X.^2*vector(1)))
    }
    // Each group shrinks by 1 in norm.
    let t = mat![[3.0, 4.0], [0.3, -0.5]];
    for options in GENERAL.map(with) {
        let mut solver = Slices::new(&[3.0, 4.0, 0.3, -0.5]).unwrap();
        solver.start_x(&[1.0; 4]).unwrap();
        let fit = solver.solve_with(&options).unwrap();
        assert_near(fit.x.iter(), &[2.4, 3.2, 0.0, 0.0], 1e-5);
        assert_eq!((fit.x[2], fit.x[3]), (0.0, 0.0));
        let fit = Rows::new(&t).unwrap().solve_with(&options).unwrap();
        assert_near(fit.X.row(0).iter(), &[2.4, 3.2], 1e-5);
        assert_eq!((fit.X[(1, 0)], fit.X[(1, 1)]), (0.0, 0.0));
    }
}

#[test]
fn kinks_that_the_model_rewards() {
    geno! { struct Outside; parameters Vector t variables Vector x min norm2(x - t)^2 st sum(abs(x)) >= 1 }
    geno! { struct Weighted; parameters Scalar w variables Scalar x min (x - 1)^2 + w*abs(x - 1) }
    for options in GENERAL.map(with) {
        let fit = Outside::new(&[0.2, -0.1])
            .unwrap()
            .solve_with(&options)
            .unwrap();
        assert_near(fit.x.iter(), &[0.55, -0.45], 1e-5);
        let mut solver = Weighted::new(-3.0).unwrap();
        solver.start_x(1.0).unwrap();
        assert_near(
            &[solver.solve_with(&options).unwrap().objective()],
            &[-2.25],
            1e-6,
        );
        solver.set_w(3.0).unwrap();
        assert_near(&[solver.solve_with(&options).unwrap().x], &[1.0], 1e-6);
    }
}

#[test]
fn total_variation_of_a_step() {
    geno! {
        struct Denoise;
        parameters Vector y
        variables Vector x
        min 0.5*norm2(x - y)^2 + 5*norm1(x[1..] - x[..len(x) - 1])
    }
    // Each plateau of 500 entries moves by 5/500 toward the other.
    let y: Vec<f64> = (0..1000).map(|i| f64::from(i >= 500)).collect();
    let expected: Vec<f64> = y.iter().map(|y| 0.01 + 0.98 * y).collect();
    for options in GENERAL.map(with) {
        assert_near(
            Denoise::new(&y)
                .unwrap()
                .solve_with(&options)
                .unwrap()
                .x
                .iter(),
            &expected,
            1e-4,
        );
    }
}

#[test]
fn absolute_deviations_ignore_outliers() {
    geno! { struct Robust; parameters Matrix A Vector b variables Vector x min norm1(A*x - b) }
    let mut random = Random::new(2);
    let (a, truth) = (
        random.normal_matrix(200, 8, 1.0),
        random.normal_vector(8, 1.0),
    );
    let mut b = times(&a, &truth);
    (0..200)
        .step_by(10)
        .for_each(|i| b[i] += 30.0 * random.normal());
    let expected = entries(&truth);
    for options in GENERAL.map(with) {
        assert_near(
            Robust::new(&a, &b)
                .unwrap()
                .solve_with(&options)
                .unwrap()
                .x
                .iter(),
            &expected,
            1e-5,
        );
    }
}

#[test]
fn a_psd_variable_stays_semidefinite() {
    geno! { struct Nearest; parameters Matrix T variables Matrix X psd min norm2(X - T)^2 }
    // The eigenvalues are 3 and -1, so the projection keeps 3 · (1, 1)(1, 1)'/2.
    let t = mat![[1.0, 2.0], [2.0, 1.0]];
    for options in GENERAL.map(with) {
        let fit = Nearest::new(&t).unwrap().solve_with(&options).unwrap();
        assert_near(&by_columns(&fit.X), &[1.5; 4], 1e-5);
    }
}

#[test]
fn power_norm_vanishes_at_an_exact_fit() {
    geno! { parameters Matrix A Vector b variables Vector x min norm(A*x - b, 3) + 0.01*norminf(x) }
    // A norm is an exact penalty, so a small weight leaves the planted fit optimal.
    let mut random = Random::new(1);
    let (a, x) = (
        random.normal_matrix(20, 6, 1.0),
        random.normal_vector(6, 1.0),
    );
    let b = times(&a, &x);
    for method in GENERAL.into_iter().chain([Method::Interior]) {
        let fit = Solver::new(&a, &b)
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(fit.x.iter(), &entries(&x), 1e-5);
    }
}

#[test]
fn power_norms_hold_the_rows_within_the_dual_ball_at_zero() {
    geno! { parameters Matrix Y variables Matrix X min 0.5*norm2(X - Y)^2 + sum(norm(2*X, 1.5, axis=1)) }
    // The first row has a 3-norm below 2. The second shrinks by 2 times the gradient, whose entries are 2^(-1/3).
    let y = mat![[1.5, -1.5], [5.0, -5.0]];
    let rest = 5.0 - 2.0 / 2f64.cbrt();
    for method in GENERAL.into_iter().chain([Method::Interior]) {
        let fit = Solver::new(&y).unwrap().solve_with(&with(method)).unwrap();
        assert_near(&by_columns(&fit.X), &[0.0, rest, 0.0, -rest], 1e-5);
        assert_eq!([fit.X[(0, 0)], fit.X[(0, 1)]], [0.0; 2]);
    }
}

#[test]
fn power_norms_meet_holders_inequality() {
    geno! { struct Low; parameters Vector c variables Vector x max c.T*x st norm(x, 1.1) <= 1000 }
    geno! { struct High; parameters Vector c variables Vector x max c.T*x st norm(x, 40) <= 1000 }
    let c = Random::new(2).normal_vector(8, 1.0);
    let dual = |q: f64| {
        c.iter()
            .map(|c| c.abs().powf(q))
            .sum::<f64>()
            .powf(q.recip())
    };
    let found = [
        Low::new(&c).unwrap().solve().unwrap().objective(),
        High::new(&c).unwrap().solve().unwrap().objective(),
    ];
    assert_near(&found, &[1e3 * dual(11.0), 1e3 * dual(40.0 / 39.0)], 1e-5);
}
