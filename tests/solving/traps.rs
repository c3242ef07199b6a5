//! Small problems of the kinds that break solvers. The answers are derived in the comments.

use geno::faer::{Col, Mat, mat};
use geno::{Status, geno};
use geno_support::Random;

use crate::{GENERAL, assert_near, entries, times, transposed_times, with};

geno! {
    struct Nnls;
    parameters Matrix A Vector b
    variables Vector x
    min norm2(A*x - b)^2
    st x >= 0
}

geno! {
    struct LeastSquares;
    parameters Matrix A Vector b
    variables Vector x
    min norm2(A*x - b)^2
}

geno! {
    struct Boxed;
    parameters Vector t, l, u
    variables Vector x
    min norm2(x - t)^2
    st l <= x <= u
}

#[test]
fn nnls_in_any_units() {
    // With x₂ = 0 the best x₁ is 14/6, and the gradient by x₂ is then 2 · 4/3 > 0.
    for (method, unit) in GENERAL
        .into_iter()
        .flat_map(|m| [1.0, 1e-10, 1e10].map(|u| (m, u)))
    {
        let a = mat![[2.0 * unit, unit], [unit, 3.0 * unit], [unit, unit]];
        let b = [6.0 * unit, unit, unit];
        let fit = Nnls::new(&a, &b)
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(fit.x.iter(), &[14.0 / 6.0, 0.0], 1e-5);
        assert_eq!(fit.x[1], 0.0);
    }
}

#[test]
fn features_of_very_different_sizes() {
    geno! {
        struct Logistic;
        parameters Matrix X Vector y
        variables Vector w
        min sum(log(1 + exp(-y .* (X*w))))
    }
    // Three groups, each with its own feature: the weight is the group's log-odds over the feature.
    let sizes = [1.0, 300.0, 7e4];
    let x = Mat::from_fn(12, 3, |i, j| if i / 4 == j { sizes[j] } else { 0.0 });
    let y = [
        1.0, 1.0, 1.0, -1.0, 1.0, -1.0, -1.0, -1.0, 1.0, 1.0, 1.0, -1.0,
    ];
    for method in GENERAL {
        let fit = Logistic::new(&x, &y)
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        let odds: Vec<f64> = (0..3).map(|j| fit.w[j] * sizes[j] / 3f64.ln()).collect();
        assert_near(&odds, &[1.0, -1.0, 1.0], 1e-5);
    }
}

#[test]
fn lasso_with_large_values() {
    geno! {
        struct Lasso;
        parameters Matrix A Vector b Scalar r
        variables Vector x
        min 0.5*norm2(A*x - b)^2 + r*norm1(x)
    }
    // The columns are orthogonal with squared norm 2e6, so x = soft(A'b, r) / 2e6.
    let a = mat![[1e3, 1e3], [1e3, -1e3]];
    for method in GENERAL {
        let fit = Lasso::new(&a, &[4.0001e6, 3.9999e6], 1e6)
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(fit.x.iter(), &[3999.5, 0.0], 1e-6);
        assert_eq!(fit.x[1], 0.0);
    }
}

#[test]
fn nearly_collinear_columns() {
    // b is A·(-499, 500) plus a vector that is orthogonal to both columns.
    let e = 2f64.powi(-15);
    let a = mat![[1.0, 1.0], [1.0, 1.0 + e], [1.0, 1.0 - e], [1.0, 1.0]];
    let b = [3.0, 1.0 + 500.0 * e, 1.0 - 500.0 * e, -1.0];
    for method in GENERAL {
        let fit = LeastSquares::new(&a, &b)
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(fit.x.iter(), &[-499.0, 500.0], 1e-4);
    }
}

#[test]
fn infinite_limits() {
    geno! {
        struct Limited;
        parameters Vector t Matrix A Vector b, l, u
        variables Vector x
        min norm2(x - t)^2
        st rows: A*x <= b; l <= x <= u
    }
    // The projection of (4, 2) on x₁ + x₂ <= 2.
    let (a, inf) = (mat![[1.0, 1.0], [1.0, -1.0]], f64::INFINITY);
    for method in GENERAL {
        let mut solver =
            Limited::new(&[4.0, 2.0], &a, &[2.0, inf], &[-inf, -5.0], &[inf, inf]).unwrap();
        let fit = solver.solve_with(&with(method)).unwrap();
        assert_near(fit.x.iter(), &[2.0, 0.0], 1e-5);
        assert_near(fit.dual_rows().iter(), &[4.0, 0.0], 1e-4);
    }
}

#[test]
fn all_variables_fixed() {
    let fit = Boxed::new(&[0.0, 1.0], &[2.0, -1.0], &[2.0, -1.0])
        .unwrap()
        .solve()
        .unwrap();
    assert_near(fit.x.iter(), &[2.0, -1.0], 0.0);
    assert_eq!(fit.objective(), 8.0);
}

#[test]
fn empty_vectors_zero_columns_and_one_row() {
    for method in GENERAL {
        let options = with(method);
        let fit = Boxed::new(&[], &[], &[])
            .unwrap()
            .solve_with(&options)
            .unwrap();
        assert_eq!((fit.x.nrows(), fit.objective()), (0, 0.0));

        let (no_columns, no_rows) = (Mat::zeros(2, 0), Mat::zeros(0, 2));
        assert_eq!(
            Nnls::new(&no_columns, &[3.0, 4.0])
                .unwrap()
                .solve_with(&options)
                .unwrap()
                .objective(),
            25.0
        );
        assert_eq!(
            Nnls::new(&no_rows, &[])
                .unwrap()
                .solve_with(&options)
                .unwrap()
                .objective(),
            0.0
        );

        let a = mat![[2.0, 0.0], [0.0, 0.0]];
        let fit = LeastSquares::new(&a, &[6.0, 1.0])
            .unwrap()
            .solve_with(&options)
            .unwrap();
        assert_near(fit.x.iter(), &[3.0, 0.0], 1e-6);

        let row = mat![[1.0, 2.0, 3.0]];
        let fit = Nnls::new(&row, &[6.0])
            .unwrap()
            .solve_with(&options)
            .unwrap();
        assert_near(&[fit.x[0] + 2.0 * fit.x[1] + 3.0 * fit.x[2]], &[6.0], 1e-6);
    }
}

#[test]
fn start_on_the_active_bound() {
    geno! {
        struct Linear;
        parameters Vector c
        variables Vector x
        min c.T*x
        st -2 <= x <= 2
    }
    for method in GENERAL {
        let mut solver = Linear::new(&[3.0, 0.0]).unwrap();
        solver.start_x(&[-2.0, 0.5]).unwrap();
        assert_eq!(solver.solve_with(&with(method)).unwrap().objective(), -6.0);
    }
}

#[test]
fn starts_on_a_saddle() {
    geno! {
        struct Eigenvalue;
        parameters Matrix Q symmetric
        variables Vector x
        min x.T*Q*x
        st x.T*x == 1
    }
    geno! {
        struct Wells;
        variables Scalar x, y
        min (x^2 - 1)^2 + y^2
    }
    // The eigenvalues are 2 and 8, with eigenvectors (1, -1) and (1, 1).
    let q = mat![[5.0, 3.0], [3.0, 5.0]];
    for method in GENERAL {
        let mut solver = Eigenvalue::new(&q).unwrap();
        assert_near(
            &[solver.solve_with(&with(method)).unwrap().objective()],
            &[2.0],
            1e-5,
        );
        for start in [[0.0, 0.0], [0.5f64.sqrt(); 2]] {
            solver.start_x(&start).unwrap();
            assert_near(
                &[solver.solve_with(&with(method)).unwrap().objective()],
                &[2.0],
                1e-5,
            );
        }
        let mut solver = Wells::new().unwrap();
        solver.start_x(0.0).unwrap();
        solver.start_y(1.0).unwrap();
        assert_near(
            &[solver.solve_with(&with(method)).unwrap().x.abs()],
            &[1.0],
            1e-5,
        );
    }
}

#[test]
fn a_scalar_variable_broadcast_in_a_constraint() {
    geno! {
        struct Fair;
        parameters Vector g
        variables Vector x Scalar t
        max t
        st vector(t) <= log(1 + g .* x); sum(x) <= 1; x >= 0
    }
    // All g .* x are equal, to 1 / sum(1 ./ g).
    for method in GENERAL {
        let fit = Fair::new(&[4.0, 4.0, 2.0])
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(fit.x.iter(), &[0.25, 0.25, 0.5], 1e-5);
        assert_near(&[fit.objective()], &[2f64.ln()], 1e-5);
    }
}

#[test]
fn an_optimum_at_the_origin() {
    geno! {
        struct Flat;
        variables Vector x[2]
        min sum(x.^4) + (x[0] - x[1])^2
    }
    for method in GENERAL {
        let mut solver = Flat::new().unwrap();
        solver.start_x(&[1.0, -2.0]).unwrap();
        assert_near(
            solver.solve_with(&with(method)).unwrap().x.iter(),
            &[0.0, 0.0],
            1e-4,
        );
    }
}

#[test]
fn a_constraint_of_parameters_alone_may_be_off_by_rounding() {
    geno! {
        struct Checked;
        parameters Vector p
        variables Vector x
        min norm2(x - p)^2
        st sum(p) == 0.3
    }
    let fit = Checked::new(&[0.1, 0.2]).unwrap().solve().unwrap();
    assert_near(fit.x.iter(), &[0.1, 0.2], 1e-6);
    let error = Checked::new(&[0.1, 0.21]).unwrap().solve().unwrap_err();
    assert_eq!(error.report().unwrap().status, Status::Infeasible);
}

#[test]
fn a_constant_determinant_does_not_depend_on_earlier_parameters() {
    geno! {
        struct Shifted;
        parameters Matrix K Scalar s
        variables Scalar x
        min (x - logdet(K + s*eye))^2
    }
    let k = mat![[1.0, 0.0], [0.0, 2.0]];
    let mut solver = Shifted::new(&k, 0.0).unwrap();
    assert_near(&[solver.solve().unwrap().x], &[2f64.ln()], 1e-6);
    solver.set_s(-4.0).unwrap();
    assert_near(&[solver.solve().unwrap().x], &[6f64.ln()], 1e-6);
}

#[test]
fn a_lasso_whose_weight_is_below_the_tolerance_of_its_gradient() {
    geno! {
        parameters Matrix A Vector b Scalar l
        variables Vector x
        min 0.5*norm2(A*x - b)^2 + l*norm1(x)
    }
    // The least step changes which zeros are held, and the first-order test cannot tell.
    let (rows, cols, l) = (20, 120, 1e-6);
    for seed in 0..150 {
        // With the residual `l*z`, columns are scaled so that only the planted ones have `|a'z| = 1`.
        let mut random = Random::new(seed);
        let (mut a, z) = (
            random.normal_matrix(rows, cols, 1.0),
            random.normal_vector(rows, 0.1),
        );
        let (pulls, mut x) = (transposed_times(&a, &z), Col::zeros(cols));
        for (j, pull) in pulls.iter().enumerate() {
            let mut size = 0.5 + 0.49 * random.uniform();
            if j < rows - 3 {
                (x[j], size) = (pull.signum() * (0.1 + random.uniform()), 1.0);
            }
            a.col_mut(j)
                .iter_mut()
                .for_each(|entry| *entry *= size / pull.abs());
        }
        let b = times(&a, &x) + l * &z;
        let fit = Solver::new(&a, &b, l).unwrap().solve().unwrap();
        assert_near(fit.x.iter(), &entries(&x), 1e-4);
    }
}
