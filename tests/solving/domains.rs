//! Functions at the edge of their domain or of the range of `f64`, at the start or at the optimum.

use geno::faer::{Mat, mat};
use geno::geno;

use crate::{GENERAL, assert_near, assert_refused, by_columns, with};

#[test]
fn logarithm_that_is_singular_on_a_bound() {
    geno! {
        struct Rates;
        parameters Vector k
        variables Vector x
        min sum(x) - k.T*log(x)
        st x >= 0
    }
    // 1 - k/x = 0.
    let k = [1e-3, 5.0, 0.2];
    for method in GENERAL {
        let mut solver = Rates::new(&k).unwrap();
        assert_near(solver.solve_with(&with(method)).unwrap().x.iter(), &k, 1e-5);
        solver.start_x(&[0.9; 3]).unwrap();
        assert_near(solver.solve_with(&with(method)).unwrap().x.iter(), &k, 1e-5);
    }
}

#[test]
fn entropy_from_the_default_start() {
    geno! {
        struct Gibbs;
        parameters Vector c
        variables Vector x
        min x.T*log(x) + c.T*x
        st sum(x) == 1; x >= 0
    }
    // The softmax of -c.
    let c = [0.0, 0.5, 3.0, 60.0];
    let total: f64 = c.iter().map(|c: &f64| (-c).exp()).sum();
    for method in GENERAL {
        let fit = Gibbs::new(&c).unwrap().solve_with(&with(method)).unwrap();
        assert_near(fit.x.iter(), &c.map(|c| (-c).exp() / total), 1e-5);
    }
}

#[test]
fn exponentials_that_underflow_at_the_start() {
    geno! {
        struct Potentials;
        parameters Vector c, a Scalar e
        variables Vector u
        min e*sum(exp((u - c)/e)) - a.T*u
    }
    // exp((u - c)/e) = a.
    for method in GENERAL {
        let fit = Potentials::new(&[2.0, 5.0], &[0.3, 0.7], 1e-3)
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(
            fit.u.iter(),
            &[2.0 + 1e-3 * 0.3f64.ln(), 5.0 + 1e-3 * 0.7f64.ln()],
            1e-6,
        );
    }
}

#[test]
fn a_marginal_of_zero() {
    geno! {
        struct Transport;
        parameters Matrix C Vector a, b
        variables Matrix P
        min sum(C .* P) + 0.3*sum(P .* log(P))
        st P*vector(1) == a; P.T*vector(1) == b; P >= 0
    }
    // The first row is empty, so the second is b.
    let cost = mat![[1.0, 3.0], [2.0, 1.0]];
    for method in GENERAL {
        let fit = Transport::new(&cost, &[0.0, 1.0], &[0.4, 0.6])
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(&by_columns(&fit.P), &[0.0, 0.4, 0.0, 0.6], 1e-5);
    }
}

#[test]
fn a_divergence_from_data_that_holds_zeros() {
    geno! {
        struct Divergence;
        parameters Vector p
        variables Vector q
        min sum(p .* log(p ./ q))
        st sum(q) == 1; q >= 0.1
    }
    // The entry without mass goes to its bound, and the others share the rest in proportion.
    for method in GENERAL {
        let mut solver = Divergence::new(&[0.75, 0.0, 0.25]).unwrap();
        let fit = solver.solve_with(&with(method)).unwrap();
        assert_near(fit.q.iter(), &[0.675, 0.1, 0.225], 1e-5);
        assert_near(&[fit.objective()], &[-0.9f64.ln()], 1e-5);
    }
}

#[test]
fn a_determinant_that_overflows() {
    geno! {
        struct Variance;
        parameters Matrix K Vector y
        variables Scalar s
        min log(det(s*K)) + y.T*inv(s*K)*y
        st s >= 0.001
    }
    // n/s = y'K⁻¹y/s², so s = y'K⁻¹y/n = 4.
    let k = Mat::from_fn(50, 50, |i, j| if i == j { 1e10 } else { 0.0 });
    for method in GENERAL {
        let fit = Variance::new(&k, &[2e5; 50])
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(&[fit.s], &[4.0], 1e-5);
    }
}

#[test]
fn norms_at_zero() {
    geno! {
        struct Ridge;
        parameters Vector t
        variables Vector x
        min norm2(x - t)^2 + 4*norm2(x)^2
    }
    geno! {
        struct Distance;
        parameters Matrix A Vector b
        variables Vector x
        min norm2(A*x - b)
    }
    let a = mat![[1.0, 2.0], [3.0, 1.0], [1.0, 0.0]];
    for method in GENERAL {
        let fit = Ridge::new(&[5.0, -10.0])
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(fit.x.iter(), &[1.0, -2.0], 1e-6);
        let fit = Distance::new(&a, &[0.0, 5.0, 2.0])
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(fit.x.iter(), &[2.0, -1.0], 1e-6);
        assert!(fit.objective() < 1e-7);
    }
}

#[test]
fn a_psd_variable_under_logdet_never_starts_outside_the_cone() {
    geno! {
        struct Nearest;
        parameters Matrix C Scalar corner
        variables Matrix X psd
        min norm2(X - C)^2 - 0.01*logdet(X)
        st X[0, 0] <= corner
    }
    // The determinant is positive at the target too.
    let target = mat![[-3.0, 0.0], [0.0, -3.0]];
    let mut solver = Nearest::new(&target, -1.0).unwrap();
    assert_refused(solver.solve(), "found no start");
    // On the diagonal, 2(x + 3) = 0.01/x.
    solver.set_corner(5.0).unwrap();
    assert_near(
        &[solver.solve().unwrap().X[(1, 1)]],
        &[(36.08f64.sqrt() - 6.0) / 4.0],
        1e-5,
    );
    solver.start_X(&target).unwrap();
    assert_refused(solver.solve(), "`X` is positive definite");
}

#[test]
fn the_largest_of_no_entries() {
    geno! {
        struct Peak;
        parameters Vector v
        variables Scalar x
        min x^2 + max(v + x)
    }
    let none: [f64; 0] = [];
    assert_refused(Peak::new(&none).unwrap().solve(), "has no entries");
}
