//! Norms whose groups or weights are data.

use geno::faer::{Col, Mat, mat};
use geno::{Method, geno};
use geno_support::Random;

use crate::{GENERAL, assert_near, by_columns, entries, with};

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

/// Checks a proximal map of norms, which shortens each group by `weight` or drops it.
#[track_caller]
fn assert_shrunk(found: &[f64], y: &[f64], groups: &[usize], weight: f64) {
    let mut norms = vec![0.0; y.len()];
    for (&group, &y) in groups.iter().zip(y) {
        norms[group] = y.hypot(norms[group]);
    }
    let shrunk = groups
        .iter()
        .zip(y)
        .map(|(&group, y)| y * (1.0 - weight / norms[group]).max(0.0));
    let expected: Vec<f64> = shrunk.collect();
    assert_near(found, &expected, 1e-3);
    // A group at the very threshold may stay small.
    let dropped = Vec::from_iter((0..y.len()).filter(|&k| norms[groups[k]] < 0.99 * weight));
    assert!(!dropped.is_empty() && dropped.iter().all(|&k| found[k] == 0.0));
}

#[test]
fn norms_by_row_column_and_group_give_exact_zeros() {
    geno! { struct Rows; parameters Matrix Y variables Matrix X min 0.5*norm2(X - Y)^2 + 2*sum(norm2(X, axis=1)) }
    geno! { struct Columns; parameters Matrix Y variables Matrix X min 0.5*norm2(X - Y)^2 + 2*sum(norm2(X, axis=0)) }
    geno! { struct Listed; parameters Vector y Index g variables Vector x min 0.5*norm2(x - y)^2 + 2*sum(norm2(x, by=g)) }
    for (count, methods) in [
        (12, &[GENERAL.as_slice(), &[Method::Interior]].concat()),
        (10_000, &vec![Method::Auto]),
    ] {
        let y = Random::new(0).normal_matrix(count, 4, 1.0);
        let (flat, groups) = (
            by_columns(&y),
            Vec::from_iter((0..4 * count).map(|k| k % count)),
        );
        for options in methods.iter().map(|&method| with(method)) {
            let rows = Rows::new(&y).unwrap().solve_with(&options).unwrap().X;
            let columns = Columns::new(y.transpose())
                .unwrap()
                .solve_with(&options)
                .unwrap()
                .X;
            let listed = Listed::new(&flat, &groups)
                .unwrap()
                .solve_with(&options)
                .unwrap()
                .x;
            for found in [
                by_columns(&rows),
                by_columns(&columns.transpose().to_owned()),
                entries(&listed),
            ] {
                assert_shrunk(&found, &flat, &groups, 2.0);
            }
        }
    }
}

#[test]
fn largest_sizes_by_row_and_weighted_groups_give_exact_zeros() {
    geno! { struct Cubes; parameters Matrix Y variables Matrix X min 0.5*norm2(X - Y)^2 + sum(norminf(X, axis=1)) }
    geno! {
        struct Weighted;
        parameters Vector y Index g
        variables Vector x
        min 0.5*norm2(x - y)^2 + sqrt(sum(vector(1), by=g)).T*norm2(x, by=g)
    }
    let y: Mat<f64> = mat![[0.3, -0.4], [3.0, 1.0]];
    let indicators = mat![[1.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
    for options in GENERAL.map(with) {
        let x = Cubes::new(&y).unwrap().solve_with(&options).unwrap().X;
        assert_near(&by_columns(&x), &[0.0, 2.0, 0.0, 1.0], 1e-5);
        assert_eq!(x.row(0).norm_max(), 0.0);
        let fits: [Col<f64>; 2] = [
            Weighted::new(&[0.5, -0.7, 3.0], &[0, 0, 1])
                .unwrap()
                .solve_with(&options)
                .unwrap()
                .x,
            Groups::new(&indicators, &[0.5, -0.7, 3.0])
                .unwrap()
                .solve_with(&options)
                .unwrap()
                .x,
        ];
        for x in fits {
            assert_near(&entries(&x), &[0.0, 0.0, 2.0], 1e-5);
            assert_eq!([x[0], x[1]], [0.0; 2]);
        }
    }
}

#[test]
fn a_norm_whose_power_is_a_parameter_can_start_at_zero() {
    geno! { struct Least; parameters Scalar p variables Vector x[2] min norm(x, p) st x[0] + 4*x[1] == 9 }
    geno! { struct Most; parameters Scalar p variables Vector x[2] max norm(x, p) st -1 <= x <= 1 }
    // By Hölder's inequality, the squares of the entries are in proportion to their coefficients.
    assert_near(
        &entries(&Least::new(3.0).unwrap().solve().unwrap().x),
        &[1.0, 2.0],
        1e-4,
    );
    let most = Most::new(3.0).unwrap().run(&with(Method::Auto)).unwrap();
    assert!(most.report().status != geno::Status::Optimal || most.objective() > 1.25);
}

#[test]
fn an_interior_point_under_constraints_has_exact_zeros() {
    geno! {
        parameters Matrix Y
        variables Matrix X
        min 0.5*norm2(X - Y)^2 + sum(norm2(X, axis=1))
        st X[.., 0] == X[.., 1]
    }
    // Each row is the mean of its targets, shrunk toward zero by the root of a half.
    let y = Random::new(30).normal_matrix(200, 2, 1.0);
    let fit = Solver::new(&y)
        .unwrap()
        .solve_with(&with(Method::Interior))
        .unwrap();
    for i in 0..200 {
        let mean = y.row(i).sum() / 2.0;
        let expected = mean.signum() * (mean.abs() - 0.5f64.sqrt()).max(0.0);
        assert!((fit.X[(i, 0)] - expected).abs() < 1e-4, "row {i}");
        assert_eq!(fit.X[(i, 0)] == 0.0, expected == 0.0, "row {i}");
    }
}
