//! Semidefinite constraints and spectral functions, on matrices whose decompositions are planted.

use geno::faer::{Col, Mat, mat};
use geno::{Method, Options, Status, geno};
use geno_support::Random;

use crate::{assert_near, assert_refused, by_columns, with};

const METHODS: [Method; 4] = [
    Method::Auto,
    Method::LbfgsB,
    Method::Newton,
    Method::Interior,
];

/// A product of reflections.
fn orthogonal(random: &mut Random, n: usize) -> Mat<f64> {
    (0..3).fold(Mat::identity(n, n), |basis: Mat<f64>, _| {
        let v = random.normal_vector(n, 1.0);
        &basis - (&basis * &v) * v.transpose() * (2.0 / v.squared_norm_l2())
    })
}

fn compose(left: &Mat<f64>, values: &[f64], right: &Mat<f64>) -> Mat<f64> {
    Mat::from_fn(left.nrows(), right.nrows(), |i, j| {
        values
            .iter()
            .enumerate()
            .map(|(k, value)| left[(i, k)] * value * right[(j, k)])
            .sum()
    })
}

#[test]
fn the_nearest_semidefinite_matrix_drops_the_negative_eigenvalues() {
    geno! { parameters Matrix C variables Matrix X symmetric min 0.5*norm2(X - C)^2 st cone: X >> 0 }
    let basis = orthogonal(&mut Random::new(1), 5);
    for unit in [1e-4, 1.0, 1e4] {
        let matrix = |values: [f64; 5]| compose(&basis, &values.map(|value| unit * value), &basis);
        let target = matrix([3.0, 1.0, 0.5, -1.0, -2.0]);
        for method in METHODS {
            let fit = Solver::new(&target)
                .unwrap()
                .solve_with(&with(method))
                .unwrap();
            assert_near(
                &by_columns(&fit.X),
                &by_columns(&matrix([3.0, 1.0, 0.5, 0.0, 0.0])),
                1e-4,
            );
            assert_near(
                &by_columns(fit.dual_cone()),
                &by_columns(&matrix([0.0, 0.0, 0.0, 1.0, 2.0])),
                1e-4,
            );
        }
    }
}

#[test]
fn a_range_clamps_the_eigenvalues() {
    geno! { parameters Matrix C variables Matrix X symmetric min norm2(X - C)^2 st -eye << X << 2*eye }
    let basis = orthogonal(&mut Random::new(2), 4);
    let (target, clamped) = (
        compose(&basis, &[5.0, 1.0, 0.0, -3.0], &basis),
        compose(&basis, &[2.0, 1.0, 0.0, -1.0], &basis),
    );
    for method in METHODS {
        let fit = Solver::new(&target)
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(&by_columns(&fit.X), &by_columns(&clamped), 1e-4);
    }
}

#[test]
fn the_extreme_eigenvalues_are_semidefinite_programs() {
    geno! { struct Primal; parameters Matrix C variables Matrix X psd min tr(C*X) st tr(X) == 1 }
    geno! { struct Dual; parameters Matrix C variables Scalar t max t st C >> t*eye }
    geno! { struct Spread; parameters Matrix C variables Scalar t min max(lambda_max(C - t*eye), -lambda_min(C - t*eye)) }
    let basis = orthogonal(&mut Random::new(3), 6);
    let c = compose(&basis, &[4.0, 2.0, 1.0, 1.0, -0.5, -1.5], &basis);
    for options in METHODS.map(with) {
        let primal = Primal::new(&c).unwrap().solve_with(&options).unwrap();
        let dual = Dual::new(&c).unwrap().solve_with(&options).unwrap();
        assert_near(&[primal.objective(), dual.t], &[-1.5; 2], 3e-6);
        assert_near(
            &by_columns(&primal.X),
            &by_columns(&compose(&basis, &[0.0, 0.0, 0.0, 0.0, 0.0, 1.0], &basis)),
            1e-3,
        );
        let spread = Spread::new(&c).unwrap().solve_with(&options).unwrap();
        assert_near(&[spread.t, spread.objective()], &[1.25, 2.75], 3e-6);
    }
}

#[test]
fn spectral_norms_shrink_the_singular_values() {
    geno! { struct Nuclear; parameters Matrix Y variables Matrix X min 0.5*norm2(X - Y)^2 + 1.5*normnuc(X) }
    geno! { struct Largest; parameters Matrix Y variables Matrix X min 0.5*norm2(X - Y)^2 + 4*sigma_max(X) }
    geno! { struct Ball; parameters Matrix Y variables Matrix X min norm2(X - Y)^2 st normnuc(X) <= 4 }
    let random = &mut Random::new(4);
    for (rows, cols) in [(3, 3), (5, 3), (3, 6)] {
        let (left, right) = (orthogonal(random, rows), orthogonal(random, cols));
        let matrix = |values: [f64; 3]| compose(&left, &values, &right);
        let y = matrix([5.0, 3.0, 0.5]);
        for options in METHODS.map(with) {
            let near = |x: Mat<f64>, values| {
                assert_near(&by_columns(&x), &by_columns(&matrix(values)), 1e-3)
            };
            near(
                Nuclear::new(&y).unwrap().solve_with(&options).unwrap().X,
                [3.5, 1.5, 0.0],
            );
            near(
                Largest::new(&y).unwrap().solve_with(&options).unwrap().X,
                [2.0, 2.0, 0.5],
            );
            near(
                Ball::new(&y).unwrap().solve_with(&options).unwrap().X,
                [3.0, 1.0, 0.0],
            );
        }
    }
}

#[test]
fn the_gradients_are_products_of_singular_vectors() {
    geno! { parameters Matrix Y variables Matrix X min normnuc(X - Y) + 2*sigma_max(X - Y) + 4*lambda_min(X - Y) }
    let basis = orthogonal(&mut Random::new(5), 3);
    let (zero, x) = (Mat::zeros(3, 3), compose(&basis, &[3.0, 1.0, -2.0], &basis));
    let gradient = Solver::new(&zero).unwrap().gradient(&x).unwrap();
    assert_near(&[gradient.objective()], &[6.0 + 6.0 - 8.0], 1e-12);
    assert_near(
        &by_columns(&gradient.X),
        &by_columns(&compose(&basis, &[3.0, 1.0, 3.0], &basis)),
        1e-12,
    );
}

#[test]
fn the_theta_number_of_a_pentagon_is_the_root_of_five() {
    geno! { parameters Matrix W variables Matrix X psd max sum(X) st tr(X) == 1; W.*X == 0 }
    let edges = Mat::from_fn(5, 5, |i, j| f64::from([1, 4].contains(&i.abs_diff(j))));
    for method in METHODS {
        let fit = Solver::new(&edges)
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(&[fit.objective()], &[5f64.sqrt()], 3e-6);
    }
}

#[test]
fn the_cut_of_an_odd_cycle_takes_few_interior_steps() {
    geno! { parameters Matrix W variables Matrix X psd max sum(W.*(1 - X))/4 st diag(X) == 1 }
    // Delorme and Poljak (1993): neighbours lie at the angle π(n - 1)/n.
    let n = 61;
    let edges = Mat::from_fn(n, n, |i, j| f64::from([1, n - 1].contains(&i.abs_diff(j))));
    let fit = Solver::new(&edges)
        .unwrap()
        .solve_with(&Options::new().max_iterations(60))
        .unwrap();
    assert_near(
        &[fit.objective()],
        &[n as f64 / 2.0 * (1.0 + (std::f64::consts::PI / n as f64).cos())],
        1e-6,
    );
}

#[test]
fn a_log_determinant_needs_no_start() {
    geno! { parameters Matrix A, B variables Matrix X symmetric max logdet(X - A) + logdet(B - X) }
    // The analytic centre is the midpoint, and no usual guess lies between the two.
    let (a, b) = (
        mat![[700.0, 30.0], [30.0, -50.0]],
        mat![[701.0, 30.5], [30.5, -48.0]],
    );
    let fit = Solver::new(&a, &b).unwrap().solve().unwrap();
    assert_near(&by_columns(&fit.X), &by_columns(&((&a + &b) / 2.0)), 1e-8);
}

#[test]
fn programs_without_an_optimum_get_their_verdicts() {
    geno! { struct Correlated; parameters Scalar c variables Matrix X[2, 2] psd min tr(X) st diag(X) == 1; X[0, 1] == c }
    geno! { struct Open; parameters Matrix C variables Matrix X psd min tr(C*X) }
    let indefinite = mat![[1.0, 2.0], [2.0, 1.0]];
    for options in [Options::new(), with(Method::Interior)] {
        let status = |c| {
            Correlated::new(c)
                .unwrap()
                .run(&options)
                .unwrap()
                .report()
                .status
        };
        assert_eq!(
            [status(0.99), status(1.01)],
            [Status::Optimal, Status::Infeasible]
        );
        assert_eq!(
            Open::new(&indefinite)
                .unwrap()
                .run(&options)
                .unwrap()
                .report()
                .status,
            Status::Unbounded
        );
    }
}

#[test]
fn a_design_gives_its_weight_to_the_orthogonal_experiments() {
    geno! { parameters Matrix V variables Vector p max lambda_min(V.T*diag(p)*V) st sum(p) == 1; p >= 0 }
    // The information has a trace of at most 1, which only the two unit vectors reach.
    let v = mat![[1.0, 0.0], [0.0, 1.0], [0.5, 0.5], [0.3, -0.6]];
    for method in METHODS {
        let fit = Solver::new(&v).unwrap().solve_with(&with(method)).unwrap();
        assert_near(
            &[(&fit.p - Col::from_iter([0.5, 0.5, 0.0, 0.0])).norm_max()],
            &[0.0],
            1e-4,
        );
    }
}

#[test]
fn a_positive_determinant_is_not_enough_for_a_logarithm() {
    geno! { struct Above; parameters Matrix C variables Matrix X psd max logdet(X - C) - tr(X) }
    geno! { struct Volume; parameters Matrix C variables Matrix X symmetric min tr(X) st logdet(X - C) >= 0 }
    // At zero, X - C has two negative eigenvalues. Both optima are C + I.
    let (c, best) = (mat![[4.0, 0.0], [0.0, 1.0]], [5.0, 0.0, 0.0, 2.0]);
    let mut solver = Above::new(&c).unwrap();
    assert_near(&by_columns(&solver.solve().unwrap().X), &best, 1e-5);
    assert_near(
        &by_columns(&Volume::new(&c).unwrap().solve().unwrap().X),
        &best,
        1e-5,
    );
    solver.start_X(&mat![[0.1, 0.0], [0.0, 0.1]]).unwrap();
    assert_refused(solver.solve(), "logdet");
}

#[test]
fn an_unstable_system_has_no_lyapunov_function() {
    geno! { parameters Matrix A variables Matrix P symmetric min 0 st P >> eye; A.T*P + P*A << -eye }
    // One direction of P can grow without bound, and then dwarfs the violation in the other.
    for unit in [1.0, 10.0, 100.0, 1e3] {
        let a = mat![[0.1 * unit, 3.0 * unit], [0.0, -unit]];
        let fit = Solver::new(&a)
            .unwrap()
            .run(&Options::new().max_iterations(2000))
            .unwrap();
        assert_ne!(fit.report().status, Status::Optimal, "{unit}");
    }
}

#[test]
fn a_psd_variable_is_returned_semidefinite_whatever_the_status() {
    geno! { parameters Matrix C variables Matrix X psd min tr(C*X) st tr(X) == -1 }
    let c = mat![[1.0, 0.5], [0.5, 3.0]];
    let fit = Solver::new(&c).unwrap().run(&Options::new()).unwrap();
    assert_eq!(fit.report().status, Status::Infeasible);
    assert_near(&by_columns(&fit.X), &[0.0; 4], 1e-6);
}

#[test]
fn a_low_rank_matrix_is_recovered_from_gross_errors_by_linearised_admm() {
    geno! {
        parameters Matrix M
        variables Matrix L
        min normnuc(L) + norm1(M - L)/sqrt(rows(M))
    }
    // Recovery is exact (Candès, Li, Ma and Wright, "Robust principal component analysis?", 2011).
    let mut random = Random::new(20);
    let low = random.normal_matrix(50, 2, 1.0) * random.normal_matrix(2, 50, 1.0);
    let errors = random.sparse_signal(2500, 100);
    let m = Mat::from_fn(50, 50, |i, j| low[(i, j)] + 10.0 * errors[i + 50 * j]);
    let fit = Solver::new(&m).unwrap().solve().unwrap();
    assert_eq!(fit.report().stages[0].method, Method::Admm);
    assert_near(&by_columns(&fit.L), &by_columns(&low), 1e-4);
}
