//! What a caller can read of a verdict: the multipliers, the ray, and the stages that led to it.

use geno::faer::{Col, Mat, mat};
use geno::{Method, Options, Status, geno};
use geno_support::Random;

use crate::{GENERAL, assert_near, times, transposed_times, with};

geno! {
    struct Program;
    parameters Vector c Matrix A Vector b
    variables Vector x
    min c.T*x
    st rows: A*x <= b; positive: x >= 0
}

geno! {
    struct Logistic;
    parameters Matrix X Vector y Scalar ridge, lasso, cap
    variables Vector w
    min sum(log(1 + exp(-y.*(X*w)))) + ridge*norm2(w)^2 + lasso*norm1(w)
    st -cap <= w <= cap
}

const INF: f64 = f64::INFINITY;
const LINEAR: [Method; 5] = [
    Method::Auto,
    Method::LbfgsB,
    Method::Newton,
    Method::Admm,
    Method::Interior,
];

#[test]
fn the_duals_of_an_infeasible_program_make_a_contradiction() {
    for (seed, method) in (0..4).flat_map(|seed| LINEAR.map(|method| (seed, method))) {
        // The rows add up to sum(x) <= -1.
        let mut random = Random::new(seed);
        let (mut a, mut b) = (
            random.normal_matrix(12, 6, 1.0),
            random.normal_vector(12, 1.0),
        );
        (0..6).for_each(|j| a[(0, j)] += 1.0 - a.col(j).sum());
        b[0] -= 1.0 + b.sum();
        let fit = Program::new(&[1.0; 6], &a, &b)
            .unwrap()
            .run(&with(method))
            .unwrap();
        assert_eq!(fit.report().status, Status::Infeasible, "{method}");
        // Farkas: y >= 0 and z >= 0 with A'y = z and b'y < 0.
        let (y, z) = (fit.dual_rows(), fit.dual_positive());
        assert!(y.iter().chain(z.iter()).all(|&dual| dual >= 0.0));
        assert!((transposed_times(&a, y) - z).norm_max() < 1e-5, "{method}");
        assert!(b.transpose() * y < -1e-2 && fit.ray().is_none());
    }
}

#[test]
fn crossed_bounds_have_duals_too() {
    geno! {
        parameters Vector l
        variables Vector x
        min sum(x)
        st floor: x >= l; cap: x <= 2
    }
    let fit = Solver::new(&[0.0, 5.0])
        .unwrap()
        .run(&Options::new())
        .unwrap();
    assert_near(
        fit.dual_floor().iter().chain(fit.dual_cap().iter()),
        &[0.0, 1.0, 0.0, 1.0],
        0.0,
    );
}

#[test]
fn the_objective_has_no_say_in_infeasibility() {
    geno! {
        parameters Scalar total
        variables Vector x[3]
        max sum(log(x - 0.25))
        st sum(x) == total; x >= 0
    }
    for method in GENERAL {
        // The first set is not empty, though it misses the objective's domain.
        for (total, is_infeasible) in [(0.5, false), (-0.5, true)] {
            let fit = Solver::new(total)
                .unwrap()
                .run(&with(method).max_iterations(2000))
                .unwrap();
            let status = fit.report().status;
            assert_eq!(
                status == Status::Infeasible,
                is_infeasible,
                "{method}: {status}"
            );
            assert_ne!(status, Status::Optimal);
        }
    }
}

#[test]
fn the_ray_of_an_unbounded_program_is_feasible_and_falls() {
    let a = mat![[1.0, -3.0], [-1.0, -1.0]];
    for method in LINEAR {
        let fit = Program::new(&[-2.0, 1.0], &a, &[4.0, -1.0])
            .unwrap()
            .run(&with(method))
            .unwrap();
        assert_eq!(fit.report().status, Status::Unbounded, "{method}");
        let ray = fit.ray().unwrap().x;
        assert!(ray[1] - 2.0 * ray[0] < -0.1 && ray.iter().all(|&entry| entry >= 0.0));
        assert!(times(&a, &ray).iter().all(|&entry| entry <= 1e-7));
        let rows = times(&a, &fit.x);
        assert!(rows[0] <= 4.0 + 1e-6 && rows[1] <= -1.0 + 1e-6);
    }
}

/// An intercept, and a category whose two samples are both negative.
fn rare_category() -> (Mat<f64>, [f64; 6]) {
    let x = Mat::from_fn(6, 2, |i, j| f64::from(j == 0 || i >= 4));
    (x, [1.0, -1.0, 1.0, 1.0, -1.0, -1.0])
}

#[test]
fn separated_classes_are_unattained() {
    let (x, y) = rare_category();
    let line = Mat::from_fn(6, 2, |i, j| [1.0, 1000.0 + i as f64][j]);
    for (method, start) in GENERAL
        .into_iter()
        .flat_map(|method| [0.0, -50.0, -2000.0].map(|start| (method, start)))
    {
        let mut solver = Logistic::new(&x, &y, 0.0, 0.0, INF).unwrap();
        solver.start_w(&[0.0, start]).unwrap();
        let message = solver.solve_with(&with(method)).unwrap_err().to_string();
        assert!(
            message.contains("`w[1]` runs off to -∞;") && message.contains("penalty"),
            "{message}"
        );
        let fit = solver.run(&with(method)).unwrap();
        assert_eq!(fit.report().status, Status::Unattained);
        assert_near(fit.ray().unwrap().w.iter(), &[0.0, -1.0], 1e-6);
        // The other four samples have the odds 3 to 1.
        assert_near(&[fit.w[0]], &[3f64.ln()], 1e-4);

        let y = [-1.0, -1.0, -1.0, 1.0, 1.0, 1.0];
        let fit = Logistic::new(&line, &y, 0.0, 0.0, INF)
            .unwrap()
            .run(&with(method))
            .unwrap();
        assert_eq!(fit.report().status, Status::Unattained, "{method}");
        let margins = times(&line, &fit.ray().unwrap().w);
        assert!((0..6).all(|i| y[i] * margins[i] >= 0.0));
    }
}

#[test]
fn a_penalty_or_a_bound_attains_the_optimum() {
    let (x, y) = rare_category();
    for method in GENERAL {
        for [ridge, lasso, cap] in [
            [1e-2, 0.0, INF],
            [1e-10, 0.0, INF],
            [0.0, 1e-8, INF],
            [0.0, 0.0, 10.0],
            [0.0, 0.0, 1e6],
        ] {
            let fit = Logistic::new(&x, &y, ridge, lasso, cap)
                .unwrap()
                .solve_with(&with(method))
                .unwrap();
            assert!(fit.ray().is_none());
        }
    }
}

#[test]
fn a_level_without_counts_is_unattained() {
    geno! {
        parameters Matrix X Vector k
        variables Vector w Scalar b
        max k.T*(X*w + b) - sum(exp(X*w + b))
    }
    // The first level, which has no column of its own, has no counts.
    let x = Mat::from_fn(6, 2, |i, j| f64::from(i / 2 == j + 1));
    for method in GENERAL {
        let fit = Solver::new(&x, &[0.0, 0.0, 3.0, 1.0, 5.0, 9.0])
            .unwrap()
            .run(&with(method))
            .unwrap();
        assert_eq!(fit.report().status, Status::Unattained, "{method}");
        let ray = fit.ray().unwrap();
        assert_near(&[ray.w[0], ray.w[1], ray.b], &[1.0, 1.0, -1.0], 1e-6);
        assert_near(
            &[fit.w[0] + fit.b, fit.w[1] + fit.b],
            &[2f64.ln(), 7f64.ln()],
            1e-4,
        );
    }
}

#[test]
fn exact_fits_are_optimal() {
    geno! { struct Median; parameters Matrix X Vector y variables Vector w Scalar b min norm1(X*w + b - y) }
    geno! { struct Minimax; parameters Matrix X Vector y variables Vector w Scalar b min norminf(X*w + b - y) }
    geno! {
        struct Quantile;
        parameters Matrix X Vector y
        variables Vector w Scalar b
        min sum(max(0.9*(y - X*w - b), -0.1*(y - X*w - b)))
    }
    for (seed, method) in (0..100).flat_map(|seed| GENERAL.map(|method| (seed, method))) {
        let mut random = Random::new(seed);
        let (cols, unit) = (1 + seed as usize % 5, 10f64.powi(seed as i32 % 7 - 3));
        let (x, w) = (
            random.normal_matrix(8 + seed as usize, cols, 1.0),
            random.normal_vector(cols, unit),
        );
        let (y, options) = (times(&x, &w) + Col::full(x.nrows(), unit), with(method));
        let fits = [
            Median::new(&x, &y)
                .unwrap()
                .solve_with(&options)
                .map(|fit| fit.w),
            Minimax::new(&x, &y)
                .unwrap()
                .solve_with(&options)
                .map(|fit| fit.w),
            Quantile::new(&x, &y)
                .unwrap()
                .solve_with(&options)
                .map(|fit| fit.w),
        ];
        for (loss, fit) in fits.into_iter().enumerate() {
            let fit =
                fit.unwrap_or_else(|error| panic!("loss {loss}, seed {seed}, {method}: {error}"));
            assert!((fit - &w).norm_max() < 1e-6 * unit);
        }
    }
}

#[test]
fn the_stages_account_for_the_solve() {
    let mut random = Random::new(3);
    let (a, c) = (random.uniform_matrix(15, 10), -random.distribution(10));
    for method in LINEAR {
        let fit = Program::new(&c, &a, &[1.0; 15])
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        let report = fit.report();
        let methods: Vec<Method> = report.stages.iter().map(|stage| stage.method).collect();
        match method {
            Method::Auto | Method::Newton => assert_eq!(methods, [Method::Interior]),
            Method::Admm => assert_eq!(methods[..2], [Method::Admm, Method::Newton]),
            _ => assert_eq!(methods, [method]),
        }
        assert_eq!(
            report
                .stages
                .iter()
                .map(|stage| stage.iterations)
                .sum::<usize>(),
            report.iterations
        );
        assert_eq!(
            report
                .stages
                .iter()
                .map(|stage| stage.elapsed)
                .sum::<std::time::Duration>(),
            report.elapsed
        );
        let text = report.to_string();
        assert!(
            methods
                .iter()
                .all(|method| text.contains(&format!("{method}: "))),
            "{text}"
        );
    }
}

#[test]
fn separated_classes_under_a_sum_of_exponentials() {
    geno! {
        parameters Matrix A, M
        variables Vector x
        min sum(log(1 + exp(-A*x)))
        st sum(exp(M*x)) <= 20
    }
    for seed in 0..10 {
        // Along the first entry every margin grows and every exponent falls.
        let mut random = Random::new(seed);
        let [a, m] = [(30, 1.0), (8, -0.05)].map(|(rows, slope)| {
            let mut matrix = random.normal_matrix(rows, 6, 1.0);
            matrix.col_mut(0).fill(slope);
            matrix
        });
        let fit = Solver::new(&a, &m).unwrap().run(&Options::new()).unwrap();
        assert_eq!(fit.report().status, Status::Unattained, "seed {seed}");
        let ray = &fit.ray().unwrap().x;
        assert!(times(&a, ray).min().unwrap() > -1e-8 && times(&m, ray).max().unwrap() < 0.0);
    }
}

#[test]
fn an_unbounded_objective_is_not_unattained_for_having_a_level_ray() {
    geno! { parameters Matrix M variables Vector x min sum(exp(M*x)) - sum(x) }
    for seed in 0..24 {
        // Along the vector of ones, every exponent falls.
        let mut random = Random::new(seed);
        let _ = random.normal_matrix(10, 4, 1.0);
        let m = random.normal_matrix(16, 4, 1.0);
        let m = Mat::from_fn(16, 4, |i, j| m[(i, j)] - m.row(i).sum() / 4.0 - 0.01);
        let fit = Solver::new(&m).unwrap().run(&Options::new()).unwrap();
        assert_eq!(fit.report().status, Status::Unbounded, "seed {seed}");
    }
}

#[test]
fn moments_that_no_distribution_has_are_infeasible_within_a_few_solves() {
    geno! {
        parameters Matrix A Scalar mean
        variables Vector p
        min p.T*log(p)
        st A*p == mean; sum(p) == 1; p >= 0
    }
    // No column has a mean of 0.8.
    let a = Random::new(6).uniform_matrix(50, 3000);
    assert!(a.col_iter().all(|column| column.sum() < 39.0));
    let [feasible, infeasible] = [0.52, 0.8].map(|mean| {
        let fit = Solver::new(&a, mean).unwrap().run(&Options::new());
        fit.unwrap().report().clone()
    });
    assert_eq!(
        [feasible.status, infeasible.status],
        [Status::Optimal, Status::Infeasible]
    );
    assert!(
        infeasible.iterations <= 5 * feasible.iterations,
        "{infeasible:?}"
    );
}

#[test]
fn a_tiny_cost_on_an_entry_that_nothing_else_has_is_unbounded() {
    geno! {
        parameters Matrix X Vector y, c
        variables Vector w
        min norm2(X*w - y)^2 + c.T*w
    }
    let mut random = Random::new(7);
    let (mut x, y) = (
        random.normal_matrix(300, 20, 1.0),
        random.normal_vector(300, 1.0),
    );
    x.col_mut(4).fill(0.0);
    for (cost, tolerance) in [(1e-12, 1e-6), (-1e-12, 1e-6), (1e-8, 1e-2)] {
        let c = Col::from_fn(20, |j| f64::from(j == 4) * cost);
        let fit = Solver::new(&x, &y, &c)
            .unwrap()
            .run(&Options::new().tolerance(tolerance))
            .unwrap();
        assert_eq!(fit.report().status, Status::Unbounded, "{cost}");
        assert_eq!(fit.ray().unwrap().w[4], -f64::signum(cost));
    }
}

#[test]
fn separated_classes_are_unattained_at_loose_tolerances_too() {
    geno! {
        parameters Matrix A
        variables Vector w
        min mean(log(1 + exp(-A*w)))
    }
    for (seed, tolerance) in (0..12).zip([1e-1, 1e-2, 1e-4].into_iter().cycle()) {
        let mut a = Random::new(seed).normal_matrix(60, 8, 1.0);
        a.col_mut(0).fill(0.3);
        let fit = Solver::new(&a)
            .unwrap()
            .run(&Options::new().tolerance(tolerance));
        assert_eq!(fit.unwrap().report().status, Status::Unattained, "{seed}");
    }
}
