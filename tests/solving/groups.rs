//! Norms whose groups or weights are data.

use geno::faer::mat;
use geno::{Method, geno};

use crate::{GENERAL, assert_near, entries, with};

geno! {
    struct Groups;
    parameters Matrix G Vector y
    variables Vector x
    min 0.5*norm2(x - y)^2 + sum(sqrt(G*x.^2))
}

#[test]
fn nested_groups_shrink_from_the_inside_out() {
    // Jenatton and others (2011): the proximal map of a tree is that of each group in turn.
    let g = mat![[0.0, 0.0, 1.0, 1.0], [6.25, 6.25, 6.25, 6.25]];
    for method in GENERAL.into_iter().chain([Method::Interior]) {
        let fit = Groups::new(&g, &[3.0, 4.0, 0.3, 0.4])
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(&entries(&fit.x), &[1.5, 2.0, 0.0, 0.0], 1e-4);
    }
}

#[test]
fn the_weights_can_change_their_pattern_and_their_sign() {
    let (pairs, singles) = (mat![[1.0, 1.0], [0.0, 0.0]], mat![[1.0, 0.0], [0.0, 25.0]]);
    let signed = mat![[1.0, -1e-9], [0.0, 1.0]];
    let mut solver = Groups::new(&pairs, &[3.0, 4.0]).unwrap();
    assert_near(&entries(&solver.solve().unwrap().x), &[2.4, 3.2], 1e-4);
    solver.set_G(&singles).unwrap();
    assert_near(&entries(&solver.solve().unwrap().x), &[2.0, 0.0], 1e-4);
    // With a negative weight the root is no norm, and is taken as it is written.
    solver.set_G(&signed).unwrap();
    let value = solver.gradient(&[2.0, 4.0]).unwrap().objective();
    assert_near(&[value], &[4.5 + (4.0 - 16e-9_f64).sqrt()], 1e-14);
}

#[test]
fn a_norm_of_multiples_is_still_a_norm() {
    geno! {
        parameters Vector y Scalar c
        variables Vector x
        min 0.5*norm2(x - y)^2 + norm2(c*x[..2]) + sum(sqrt((2*x[2]).^2 + 9*x[3].^2))
    }
    for method in GENERAL {
        let fit = Solver::new(&[3.0, 4.0, 1.0, 1.0], -6.0)
            .unwrap()
            .solve_with(&with(method))
            .unwrap();
        assert_near(&entries(&fit.x), &[0.0; 4], 1e-5);
    }
}
