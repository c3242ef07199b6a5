//! Fits that are large enough for coordinate descent and for the bound under penalties. Each optimum is
//! planted through its conditions.

use geno::faer::linalg::solvers::DenseSolveCore;
use geno::faer::sparse::{SparseRowMat, Triplet};
use geno::faer::{Col, Mat, Side};
use geno::{Method, Options, Report, Status, geno};
use geno_support::Random;

use crate::{assert_near, by_columns, entries, times, transposed_times, with};

#[track_caller]
fn assert_by_coordinates(report: &Report) {
    let methods: Vec<_> = report.stages.iter().map(|stage| stage.method).collect();
    assert_eq!(methods, [Method::CoordinateDescent], "{report}");
}

/// A matrix with correlated columns, whose product with `residual` is `slopes`.
fn with_slopes(random: &mut Random, residual: &Col<f64>, slopes: &Col<f64>) -> Mat<f64> {
    let own = random.normal_matrix(residual.nrows(), slopes.nrows(), 1.0);
    let x = Mat::from_fn(own.nrows(), own.ncols(), |i, j| {
        own[(i, j)] + own[(i, j / 3)]
    });
    let missing = (slopes - transposed_times(&x, residual)) / residual.squared_norm_l2();
    x + residual * missing.transpose()
}

fn centred(vector: Col<f64>) -> Col<f64> {
    let mean = vector.sum() / vector.nrows() as f64;
    vector.map(|entry| entry - mean)
}

#[test]
fn a_wide_lasso_is_within_each_tolerance_that_it_is_certified_at() {
    geno! {
        struct Lasso;
        parameters Matrix X Vector y
        variables Vector w Scalar b
        min norm2(X*w + b - y)^2/2 + 5*norm1(w)
    }
    let mut random = Random::new(40);
    let (w, residual) = (
        random.sparse_signal(3000, 25),
        centred(random.normal_vector(150, 0.3)),
    );
    let slopes = Col::from_fn(w.nrows(), |j| {
        let w = w[j];
        if w == 0.0 {
            9.9 * (random.uniform() - 0.5)
        } else {
            5.0 * w.signum()
        }
    });
    let x = with_slopes(&mut random, &residual, &slopes);
    let y = times(&x, &w).map(|score| score + 7.0) + &residual;
    let least = residual.squared_norm_l2() / 2.0 + 5.0 * w.norm_l1();
    let mut solver = Lasso::new(&x, &y).unwrap();
    for tolerance in [1e-1, 1e-3, 1e-9] {
        for method in [Method::Auto, Method::LbfgsB] {
            let fit = solver
                .solve_with(&with(method).tolerance(tolerance))
                .unwrap();
            assert_near(&[fit.objective()], &[least], tolerance);
        }
    }
    let fit = solver.solve().unwrap();
    assert_by_coordinates(fit.report());
    assert_near(fit.w.iter(), &entries(&w), 1e-5);
    assert!((0..3000).all(|j| (fit.w[j] == 0.0) == (w[j] == 0.0)));
}

#[test]
fn a_group_lasso_takes_its_groups_as_blocks() {
    geno! {
        struct Groups;
        parameters Matrix X Vector y Index g
        variables Vector w
        min norm2(X*w - y)^2/2 + 5*sum(norm2(w, by=g))
    }
    let (mut random, groups) = (Random::new(41), Vec::from_iter((0..2400).map(|j| j % 600)));
    let directions = random.normal_matrix(600, 4, 1.0);
    let unit = |j: usize| directions[(j % 600, j / 600)] / directions.row(j % 600).norm_l2();
    let w = Col::from_fn(2400, |j| f64::from(j % 60 == 0) * unit(j));
    let slopes = Col::from_fn(2400, |j| if j % 60 == 0 { 5.0 } else { 4.5 } * unit(j));
    let residual = random.normal_vector(200, 0.3);
    let x = with_slopes(&mut random, &residual, &slopes);
    let fit = Groups::new(&x, times(&x, &w) + residual, &groups)
        .unwrap()
        .solve()
        .unwrap();
    assert_by_coordinates(fit.report());
    assert_near(fit.w.iter(), &entries(&w), 1e-5);
    assert!((0..2400).all(|j| (fit.w[j] == 0.0) == (w[j] == 0.0)));
}

#[test]
fn a_sparse_poisson_elastic_net_with_an_intercept() {
    geno! {
        struct Counts;
        parameters Matrix X Vector y, c
        variables Vector w Scalar b
        min sum(exp(X*w + b) - y.*(X*w + b)) + c.T*w + 20*norm1(w) + norm2(w)^2
    }
    let (mut random, rows) = (Random::new(42), 10_000);
    let mut level = |k: usize| {
        Triplet::new(
            k / 4,
            k % 4 * 130 + (130.0 * random.uniform()) as usize,
            1.0,
        )
    };
    let ones: Vec<_> = (0..4 * rows).map(&mut level).collect();
    let x = SparseRowMat::try_new_from_triplets(rows, 520, &ones).unwrap();
    let (dense, w) = (x.to_dense(), random.sparse_signal(520, 20) * 0.3);
    let residual = centred(random.normal_vector(rows, 0.1));
    let y = times(&dense, &w).map(|score| (score + 0.5).exp()) + &residual;
    let penalty = Col::from_fn(w.nrows(), |j| {
        let w = w[j];
        if w == 0.0 {
            30.0 * (random.uniform() - 0.5)
        } else {
            20.0 * w.signum() + 2.0 * w
        }
    });
    let c = transposed_times(&dense, &residual) - penalty;
    let fit = Counts::new(&x, &y, &c).unwrap().solve().unwrap();
    assert_by_coordinates(fit.report());
    assert_near(fit.w.iter(), &entries(&w), 1e-4);
    assert_near(&[fit.b], &[0.5], 1e-4);
}

#[test]
fn an_intercept_that_runs_off_beside_a_ridge_is_unattained() {
    geno! {
        struct Logistic;
        parameters Matrix X Vector y, c
        variables Vector w Scalar b
        min sum(softplus(X*w + b) - y.*(X*w + b)) + norm2(w)^2 + c.T*w
    }
    let mut random = Random::new(43);
    let (x, c) = (
        random.normal_matrix(2000, 200, 1.0),
        random.normal_vector(200, 1.0),
    );
    for label in [0.0, 1.0] {
        let fit = Logistic::new(&x, vec![label; 2000], &c)
            .unwrap()
            .run(&Options::new());
        assert_eq!(fit.unwrap().report().status, Status::Unattained);
    }
}

#[test]
fn a_hinge_loss_goes_through_its_dual() {
    geno! {
        struct Hinge;
        parameters Matrix X Vector margins, c Scalar d
        variables Vector w Scalar b
        min norm2(w)^2/2 + c.T*w + d*b + sum(relu(margins - X*w - b))
    }
    let mut random = Random::new(44);
    let (x, w) = (
        random.normal_matrix(3000, 100, 0.1),
        random.normal_vector(100, 1.0),
    );
    let u = Col::from_fn(3000, |i| {
        if i < 60 {
            random.uniform()
        } else {
            f64::from(i % 4 == 0)
        }
    });
    let scores = times(&x, &w);
    let margins = Col::from_fn(3000, |i| {
        scores[i] + 2.0 + f64::from(i >= 60) * (u[i] - 0.5) * random.uniform()
    });
    let mut solver = Hinge::new(&x, &margins, transposed_times(&x, &u) - &w, u.sum()).unwrap();
    for options in [Options::new(), with(Method::CoordinateDescent).threads(2)] {
        let fit = solver.solve_with(&options.tolerance(1e-9)).unwrap();
        assert_by_coordinates(fit.report());
        assert_near(fit.w.iter(), &entries(&w), 1e-4);
        assert_near(&[fit.b], &[2.0], 1e-4);
    }
}

#[test]
fn a_kernel_machine_keeps_its_equality() {
    geno! {
        struct Kernel;
        parameters Matrix K symmetric Vector y, q Scalar t
        variables Vector a
        min (a.*y).T*K*(a.*y)/2 + q.T*a
        st level: y.T*a == t; 0 <= a <= 1
    }
    let (mut random, n) = (Random::new(45), 600);
    let points = random.normal_matrix(n, 10, 0.4);
    let k = Mat::from_fn(n, n, |i, j| {
        (-(points.row(i) - points.row(j)).squared_norm_l2()).exp()
    });
    let y = Col::from_fn(n, |_| random.normal().signum());
    let a = Col::from_fn(n, |i| [0.0, 0.0, 1.0, 0.1 + 0.8 * random.uniform()][i % 4]);
    let signed = Col::from_fn(n, |i| a[i] * y[i]);
    let image = times(&k, &signed);
    let q = Col::from_fn(n, |i| {
        [1.0, 0.1, -1.0, 0.0][i % 4] * random.uniform() - y[i] * (image[i] + 0.7)
    });
    let fit = Kernel::new(&k, &y, &q, signed.sum())
        .unwrap()
        .solve()
        .unwrap();
    assert_by_coordinates(fit.report());
    assert_near(fit.a.iter(), &entries(&a), 1e-4);
    assert_near(&[fit.dual_level()], &[0.7], 1e-4);
}

#[test]
fn small_programs_end_at_their_planted_vertex_or_face() {
    geno! {
        struct Small;
        parameters Matrix P, A, E Vector q, b, e
        variables Vector x
        min x.T*P*x/2 + q.T*x
        st rows: A*x <= b; E*x == e; x >= 0
    }
    let mut random = Random::new(46);
    for round in 0..50 {
        let root = random.normal_matrix(12, 10, 1.0);
        let (p, a, e) = (
            root.transpose() * &root,
            random.normal_matrix(20, 10, 1.0),
            random.normal_matrix(2, 10, 1.0),
        );
        let x = Col::from_fn(10, |j| f64::from(j >= 2) * (0.1 + random.uniform()));
        let y = Col::from_fn(20, |i| f64::from(i < round % 7) * (0.1 + random.uniform()));
        let b = times(&a, &x) + Col::from_fn(20, |i| f64::from(y[i] == 0.0) * random.uniform());
        let pull = times(&p, &x)
            + transposed_times(&a, &y)
            + transposed_times(&e, &random.normal_vector(2, 1.0));
        let q = Col::from_fn(10, |j| f64::from(j < 2) - pull[j]);
        let fit = Small::new(&p, &a, &e, &q, &b, times(&e, &x))
            .unwrap()
            .solve()
            .unwrap();
        assert_near(fit.x.iter(), &entries(&x), 1e-9);
        assert_near(fit.dual_rows().iter(), &entries(&y), 1e-7);
    }
}

geno! {
    struct Graph;
    parameters Matrix S symmetric
    variables Matrix K psd
    min tr(S*K) - logdet(K) + 0.1*norm1(K)
}

#[test]
fn a_graphical_lasso_is_within_each_tolerance_that_it_is_certified_at() {
    let (mut random, order) = (Random::new(46), 90);
    let k = Mat::<f64>::from_fn(order, order, |i, j| match i.abs_diff(j) {
        0 => 1.5,
        1 => -0.4,
        7 => 0.25,
        _ => 0.0,
    });
    let (factor, shares) = (
        k.llt(Side::Lower).unwrap(),
        random.uniform_matrix(order, order),
    );
    let inverse = factor.inverse();
    let s = Mat::from_fn(order, order, |i, j| {
        let at = (i.max(j), i.min(j));
        let slope = if k[at] == 0.0 {
            1.8 * (shares[at] - 0.5)
        } else {
            k[at].signum()
        };
        inverse[at] - 0.1 * slope
    });
    // At the optimum, the trace and the penalty add up to the order.
    let pivots = factor.L().diagonal().column_vector();
    let least = order as f64 - 2.0 * pivots.iter().map(|pivot| pivot.ln()).sum::<f64>();
    let mut solver = Graph::new(&s).unwrap();
    for tolerance in [1e-1, 1e-3, 1e-9] {
        let fit = solver
            .solve_with(&Options::new().tolerance(tolerance))
            .unwrap();
        assert_near(&[fit.objective()], &[least], tolerance);
    }
    let fit = solver.solve().unwrap();
    assert_by_coordinates(fit.report());
    let (found, planted) = (by_columns(&fit.K), by_columns(&k));
    assert_near(&found, &planted, 1e-4);
    assert!(
        found
            .iter()
            .zip(planted)
            .all(|(&a, b)| (a == 0.0) == (b == 0.0))
    );
}

#[test]
fn a_graphical_lasso_whose_penalty_cancels_a_variance_has_no_optimum() {
    let s = Mat::from_fn(90, 90, |i, j| match (i, j) {
        (0, 0) => -0.1,
        _ => f64::from(i == j),
    });
    let fit = Graph::new(&s)
        .unwrap()
        .run(&Options::new().max_iterations(300));
    assert_ne!(fit.unwrap().report().status, Status::Optimal);
}

#[test]
fn an_insensitive_loss_goes_through_its_dual() {
    geno! {
        struct Tube;
        parameters Matrix X Vector y
        variables Vector w
        min norm2(w)^2/2 + sum(relu(abs(y - X*w) - 0.2))
    }
    // The first rows lie on the tube's edges, and a third of the others within it.
    let mut random = Random::new(47);
    let x = random.normal_matrix(2000, 100, 0.1);
    let u = Col::from_fn(2000, |i| match i {
        ..50 => 2.0 * random.uniform() - 1.0,
        _ => (i % 3) as f64 - 1.0,
    });
    let w = transposed_times(&x, &u);
    let residuals = Col::from_fn(2000, |i| match i {
        ..50 => 0.2 * u[i].signum(),
        _ => 0.5 * u[i] + 0.3 * (random.uniform() - 0.5),
    });
    let mut solver = Tube::new(&x, times(&x, &w) + residuals).unwrap();
    let fit = solver.solve_with(&Options::new().tolerance(1e-9)).unwrap();
    assert_by_coordinates(fit.report());
    assert_near(fit.w.iter(), &entries(&w), 1e-4);
}

#[test]
fn several_intercepts_beside_a_ridge_are_certified_only_where_they_are_attained() {
    geno! {
        struct Classes;
        parameters Matrix X, Y
        variables Matrix W Vector b
        let Z = X*W + b.T
        min norm2(W)^2/2 + sum(logsumexp(Z, axis=1)) - sum(Y.*Z)
    }
    // Residuals whose rows and columns add up to zero leave the intercepts level.
    let (mut random, rows) = (Random::new(48), 400);
    let (x, noise) = (
        random.normal_matrix(rows, 300, 0.3),
        random.normal_matrix(rows, 5, 0.02),
    );
    let residuals = Mat::from_fn(rows, 5, |i, k| {
        let [next, other] = [(i + 1) % rows, (k + 1) % 5];
        noise[(i, k)] - noise[(next, k)] - noise[(i, other)] + noise[(next, other)]
    });
    let w = x.transpose() * &residuals;
    let scores = &x * &w + Mat::from_fn(rows, 5, |_, k| 0.3 * k as f64);
    let sums = Col::from_fn(rows, |i| scores.row(i).iter().map(|z| z.exp()).sum::<f64>());
    let y = Mat::from_fn(rows, 5, |i, k| {
        scores[(i, k)].exp() / sums[i] + residuals[(i, k)]
    });
    let least = w.squared_norm_l2() / 2.0 + sums.iter().map(|sum| sum.ln()).sum::<f64>()
        - (y.transpose() * &scores).diagonal().column_vector().sum();
    let mut solver = Classes::new(&x, &y).unwrap();
    for tolerance in [1e-2, 1e-9, 1e-6] {
        let fit = solver
            .solve_with(&Options::new().tolerance(tolerance))
            .unwrap();
        assert_near(&[fit.objective()], &[least], tolerance);
        assert_near(&by_columns(&fit.W), &by_columns(&w), 200.0 * tolerance);
    }

    let without_last = Mat::from_fn(rows, 5, |i, k| f64::from(i % 4 == k));
    let fit = Classes::new(&x, &without_last)
        .unwrap()
        .run(&Options::new());
    assert_eq!(fit.unwrap().report().status, Status::Unattained);
}

#[test]
fn a_fit_on_a_simplex_takes_coordinates_only_while_its_support_is_small() {
    geno! {
        struct Mixture;
        parameters Matrix F Vector c
        variables Vector x
        min norm2(F*x)^2/2 + norm2(x)^2/2 + c.T*x
        st sum(x) == 1; x >= 0
    }
    let mut random = Random::new(49);
    let f = random.normal_matrix(40, 4000, 0.1);
    for period in [100, 1] {
        let x = Col::from_fn(4000, |j| {
            f64::from(j % period == 0) * (0.5 + random.uniform())
        });
        let x = &x / x.sum();
        let slacks = Col::from_fn(4000, |j| f64::from(x[j] == 0.0) * (0.01 + random.uniform()));
        let c = slacks - transposed_times(&f, &times(&f, &x)) - &x;
        let fit = Mixture::new(&f, &c).unwrap().solve().unwrap();
        assert_near(fit.x.iter(), &entries(&x), 1e-3);
        let last = fit.report().stages.last().unwrap();
        assert_eq!(last.method == Method::CoordinateDescent, period > 1);
    }
}

#[test]
fn a_constant_feature_leaves_a_graphical_lasso_unbounded_in_any_units() {
    geno! {
        struct Precision;
        parameters Matrix S, P
        variables Matrix K symmetric
        min tr(S*K) - logdet(K) + sum(P.*abs(K))
    }
    // Only the logarithm has `K[3, 3]`, and the allowance is far more than a step in it gains.
    let mut samples = Random::new(50).normal_matrix(210, 70, 1e5);
    samples.col_mut(3).fill(0.0);
    let covariance = samples.transpose() * &samples / 210.0;
    let weights = Mat::from_fn(70, 70, |i, j| if i == j { 0.0 } else { 2e9 });
    let fit = Precision::new(&covariance, &weights)
        .unwrap()
        .run(&Options::new().tolerance(1e-2))
        .unwrap();
    assert_eq!(fit.report().status, Status::Unbounded);
    assert_eq!(fit.ray().unwrap().K[(3, 3)], 1.0);
}

#[test]
fn the_valley_between_two_of_many_unpenalised_columns_is_followed() {
    geno! {
        struct Partial;
        parameters Matrix X, Z Vector y
        variables Vector w, b
        min norm2(X*w + Z*b - y)^2/2 + 450*norm2(w)^2
    }
    let mut random = Random::new(51);
    let residual = random.normal_vector(900, 1.0);
    let x = random.normal_matrix(900, 600, 1.0);
    let w = transposed_times(&x, &residual) / 900.0;
    let mut z = with_slopes(&mut random, &residual, &Col::zeros(300));
    let y = times(&x, &w) + &residual + z.col(1);
    // The columns span what they did, so the least objective stays.
    let twin = z.col(0) + z.col(1) * 3e-7;
    z.col_mut(1).copy_from(&twin);
    let least = residual.squared_norm_l2() / 2.0 + 450.0 * w.squared_norm_l2();
    let fit = Partial::new(&x, &z, &y)
        .unwrap()
        .solve_with(&Options::new().tolerance(1e-5))
        .unwrap();
    assert_near(&[fit.objective()], &[least], 1e-5);
}
