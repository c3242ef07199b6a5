//! The interior method for smooth programs, against optima in closed form.

use geno::faer::mat;
use geno::{Method, Options, geno};

use crate::{assert_near, with};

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
    geno! { parameters Matrix S variables Matrix X psd min tr(S*X) - logdet(X) }
    let s = mat![[2.0, 1.0], [1.0, 2.0]];
    let error = Solver::new(&s)
        .unwrap()
        .run(&with(Method::Interior))
        .unwrap_err();
    assert!(error.to_string().contains("determinant"), "{error}");
}
