//! Optima and feasible points that lie very far out or at a pole, and only look as if there were none.

use geno::faer::{Col, Mat, mat};
use geno::{Method, Options, Report, Status, geno};
use geno_support::Random;

use crate::{GENERAL, assert_near, times, with};

fn brief(method: Method) -> Options {
    with(method).max_iterations(1500)
}

/// The model has an optimum, so the only verdict that can be true is `Optimal`.
#[track_caller]
fn assert_not_denied(report: &Report) {
    let is_denied = matches!(
        report.status,
        Status::Infeasible | Status::Unbounded | Status::Unattained
    );
    assert!(!is_denied, "{report}");
}

#[test]
fn a_feasible_point_far_along_a_chain() {
    geno! {
        parameters Scalar n, growth
        variables Vector x[n]
        min norm2(x)
        st x[0] >= 1; x[1..] >= growth*x[..len(x) - 1]
    }
    for (method, [n, growth]) in GENERAL
        .into_iter()
        .flat_map(|method| [[200.0, 1.1], [12.0, 10.0], [40.0, 2.0]].map(|case| (method, case)))
    {
        assert_not_denied(
            Solver::new(n, growth)
                .unwrap()
                .run(&brief(method))
                .unwrap()
                .report(),
        );
    }
}

#[test]
fn nearly_parallel_rows_meet() {
    geno! { struct System; parameters Matrix A variables Vector x min norm2(x)^2 st A*x == 1 }
    geno! { struct Wedge; parameters Scalar angle variables Scalar x, y min x^2 + y^2 st x - y >= 1; y >= (1 - angle)*x }
    geno! { struct Tip; parameters Scalar angle variables Scalar x, y max x st x <= y; y - (1 - angle)*x <= 1 }
    let a = mat![[1.0, 1e6], [-1.0, -1e6 - 1.0]];
    for options in GENERAL.map(brief) {
        assert_not_denied(System::new(&a).unwrap().run(&options).unwrap().report());
        assert_not_denied(Wedge::new(1e-11).unwrap().run(&options).unwrap().report());
        assert_not_denied(Tip::new(1e-9).unwrap().run(&options).unwrap().report());
    }
}

#[test]
fn an_objective_that_turns_far_out() {
    geno! { struct Profit; variables Scalar x max x^0.95 - 0.1*x st x >= 0 }
    geno! { struct Entropy; variables Scalar x min x*log(x) - 60*x st x >= 0 }
    geno! { struct Ramp; variables Scalar x min huber(x - 1e18, 1) }
    geno! { struct Target; variables Scalar x min (1/x - 1e-14)^2 st x >= 0 }
    geno! { struct Slow; variables Scalar x min x^(-0.001) st x >= 1 }
    for options in GENERAL.map(brief) {
        assert_not_denied(Profit::new().unwrap().run(&options).unwrap().report());
        assert_not_denied(Entropy::new().unwrap().run(&options).unwrap().report());
        assert_not_denied(Ramp::new().unwrap().run(&options).unwrap().report());
        assert_not_denied(Target::new().unwrap().run(&options).unwrap().report());
        assert_ne!(
            Slow::new().unwrap().run(&options).unwrap().report().status,
            Status::Unbounded
        );
    }
}

#[test]
fn an_optimum_at_the_edge_of_a_root() {
    geno! { variables Scalar x min x^1.5 st x >= 0 }
    for options in GENERAL.map(brief) {
        let fit = Solver::new().unwrap().run(&options).unwrap();
        assert_not_denied(fit.report());
        assert!(fit.x < 1e-9, "{}", fit.x);
    }
}

#[test]
fn a_plateau_that_underflow_makes_is_no_optimum() {
    geno! { variables Scalar x min (exp(-x) - 0.5)^2 }
    for options in GENERAL.map(with) {
        let mut solver = Solver::new().unwrap();
        solver.start_x(800.0).unwrap();
        assert_near(
            &[solver.solve_with(&options).unwrap().x],
            &[2f64.ln()],
            1e-5,
        );
    }
}

#[test]
fn separation_shows_where_the_summands_cancel() {
    geno! {
        parameters Matrix X Vector y
        variables Vector w Scalar b
        max y.T*(X*w + b) - sum(log(1 + exp(X*w + b)))
    }
    for seed in 0..5 {
        let mut random = Random::new(seed);
        let x = random.normal_matrix(300, 8, 1.0);
        let scores = times(&x, &random.normal_vector(8, 1.0));
        let y = Col::from_fn(300, |i| f64::from(scores[i] > 0.3));
        let fit = Solver::new(&x, &y).unwrap().run(&Options::new()).unwrap();
        assert_eq!(fit.report().status, Status::Unattained, "seed {seed}");
    }
}

#[test]
fn a_least_eigenvalue_of_zero() {
    geno! { parameters Matrix S variables Matrix X psd min tr(S*X) st tr(X) == 1 }
    let s = Mat::from_fn(3, 3, |i, j| f64::from(i == j) * i as f64);
    assert_near(
        &[Solver::new(&s).unwrap().solve().unwrap().X[(0, 0)]],
        &[1.0],
        1e-6,
    );
}

#[test]
fn an_asymptote_shows_from_far_along_it() {
    geno! { parameters Matrix X Vector y variables Vector w min sum(softplus(X*w)) - y.T*(X*w) }
    // The second feature is seen only with the label 1.
    let x = mat![[1.0, 0.0], [1.0, 0.0], [1.0, 3.0], [1.0, 3.0]];
    let y = [0.0, 1.0, 1.0, 1.0];
    for far in [1e3, 1e6, 1e9] {
        let mut solver = Solver::new(&x, &y).unwrap();
        solver.start_w(&[0.0, far]).unwrap();
        let fit = solver.run(&Options::new()).unwrap();
        assert_ne!(fit.report().status, Status::Optimal, "{far}");
    }

    geno! { struct Separated; parameters Matrix X variables Vector w min sum(softplus(X*w)) }
    for far in [1e3, 1e30, 1e90] {
        let mut solver = Separated::new(&x).unwrap();
        solver.start_w(&[-far, -0.7 * far]).unwrap();
        let fit = solver.run(&Options::new()).unwrap();
        assert_eq!(fit.report().status, Status::Unattained, "{far}");
    }
}
