//! Solvers inside a program: data that they own or convert, clones, and new sizes.

#![expect(
    clippy::needless_borrows_for_generic_args,
    reason = "references are among the arguments under test"
)]

use std::sync::Arc;

use geno::faer::sparse::{SparseColMat, Triplet};
use geno::faer::{Col, Mat, mat};
use geno::{Options, ToVec, geno};
use nalgebra::DMatrix;
use ndarray::Array2;

use crate::{assert_all_near, assert_near};

geno! {
    struct Fit;
    parameters Matrix A Vector b
    variables Vector x
    min norm2(A*x - b)^2
}

const ROWS: [[f64; 2]; 3] = [[1.0, 0.0], [0.0, 2.0], [1.0, 1.0]];
/// It is `ROWS` times `[1, 2]`.
const B: [f64; 3] = [1.0, 4.0, 3.0];

fn dense<T>(convert: fn(f64) -> T) -> Mat<T> {
    Mat::from_fn(3, 2, |i, j| convert(ROWS[i][j]))
}

#[expect(
    clippy::cast_possible_truncation,
    reason = "the entries are small whole numbers"
)]
fn single(value: f64) -> f32 {
    value as f32
}

#[test]
fn a_solver_that_borrows_nothing_moves_to_another_thread() {
    let entries = [(0, 0, 1.0), (1, 1, 2.0), (2, 0, 1.0), (2, 1, 1.0)];
    let entries = entries.map(|(i, j, value): (usize, usize, f64)| Triplet::new(i, j, value));
    let sparse = SparseColMat::try_new_from_triplets(3, 2, &entries).unwrap();
    let (vectors, singles) = (
        ROWS.map(Vec::from).to_vec(),
        ROWS.map(|row| row.map(single)),
    );
    let solvers: Vec<Result<Fit<'static>, _>> = vec![
        Fit::new(dense(f64::from), B.to_vec()),
        Fit::new(Arc::new(dense(f64::from)), &B),
        Fit::new(dense(single), &B.map(single)),
        Fit::new(Arc::new(sparse.clone()), &B),
        Fit::new(sparse.to_row_major().unwrap(), &B),
        Fit::new(sparse, &B),
        Fit::new(&vectors, &B),
        Fit::new(&vectors[..], &B),
        Fit::new(&ROWS, &B),
        Fit::new(&singles, &B.map(single).to_vec()),
        Fit::new(ndarray::arr2(&ROWS), ndarray::arr1(&B)),
        Fit::new(Arc::new(ndarray::arr2(&ROWS)), &B),
        Fit::new(ndarray::arr2(&singles), &B),
        Fit::new(DMatrix::from_fn(3, 2, |i, j| ROWS[i][j]), &B),
        Fit::new(Arc::new(DMatrix::from_fn(3, 2, |i, j| singles[i][j])), &B),
    ];
    drop(vectors);
    for solver in solvers {
        let fit = std::thread::spawn(|| solver?.solve())
            .join()
            .unwrap()
            .unwrap();
        assert_all_near(&fit.x, &[1.0, 2.0], 1e-5);
    }
}

#[test]
fn borrowed_entries_of_single_precision_are_converted() {
    let (matrix, b) = (dense(single), Col::from_fn(3, |i| single(B[i])));
    let array = ndarray::arr2(&ROWS).mapv(single);
    let check =
        |mut solver: Fit<'_>| assert_all_near(&solver.solve().unwrap().x, &[1.0, 2.0], 1e-5);
    check(Fit::new(&matrix, &b).unwrap());
    check(Fit::new(array.view(), b.as_ref()).unwrap());
}

#[test]
fn entries_of_a_type_left_open_are_doubles() {
    let parsed: Vec<_> = ["1", "2"]
        .iter()
        .map(|text| text.parse().unwrap())
        .collect();
    let fit = Fit::new(&Mat::identity(2, 2), &parsed).unwrap().solve();
    assert_all_near(&fit.unwrap().x, &[1.0, 2.0], 1e-5);
    let fit = Fit::new(&Array2::eye(2), &Col::ones(2)).unwrap().solve();
    assert_all_near(&fit.unwrap().x, &[1.0, 1.0], 1e-5);
    assert!(Fit::new(&DMatrix::identity(2, 2), &[]).is_err());
}

#[test]
fn rows_of_unlike_lengths_are_an_error() {
    let error = Fit::new(&vec![vec![1.0, 2.0], vec![3.0]], &[1.0, 2.0]).unwrap_err();
    assert_eq!(
        error.to_string(),
        "the rows of `A` differ in length: row 0 has 2 entries, and row 1 has 1"
    );
}

#[test]
fn a_clone_shares_the_matrix_and_goes_its_own_way() {
    let matrix = Arc::new(dense(f64::from));
    let mut first = Fit::new(Arc::clone(&matrix), &B).unwrap();
    assert_all_near(&first.solve().unwrap().x, &[1.0, 2.0], 1e-5);
    let (shares, mut second) = (Arc::strong_count(&matrix), first.clone());
    assert_eq!(Arc::strong_count(&matrix), shares + 1);
    second.set_b(&B.map(|b| -b)).unwrap();
    assert_all_near(&first.solve().unwrap().x, &[1.0, 2.0], 1e-5);
    drop(first);
    assert_all_near(&second.solve().unwrap().x, &[-1.0, -2.0], 1e-5);
    second.set_A(dense(|a| 2.0 * a)).unwrap();
    assert_all_near(&second.solve().unwrap().x, &[-0.5, -1.0], 1e-5);
    assert_eq!(Arc::strong_count(&matrix), 1);
}

#[test]
fn a_matrix_that_has_changed_in_place_is_copied_anew() {
    const N: usize = 5000;
    let entries: Vec<_> = (0..N).map(|i| Triplet::new(i, 0, 1.0)).collect();
    let mut by_columns = SparseColMat::try_new_from_triplets(N, 1, &entries).unwrap();
    let mut by_rows = by_columns.to_row_major().unwrap();
    let (mut rows, mut solvers) = (vec![[1.0]; N], Vec::new());
    for last in [1.0, 1.0, -99.0, 0.0] {
        (by_columns.val_mut()[N - 1], by_rows.val_mut()[N - 1]) = (last, last);
        rows[N - 1][0] = last;
        // The slope through ones is the sum of the column over that of its squares.
        let (slope, ones) = ((4999.0 + last) / (4999.0 + last * last), &vec![1.0; N]);
        for solver in [
            Fit::new(&by_columns, ones),
            Fit::new(&by_rows, ones),
            Fit::new(&rows, ones),
        ] {
            solvers.push((solver.unwrap(), slope));
        }
    }
    for (mut solver, slope) in solvers {
        assert_all_near(&solver.solve().unwrap().x, &[slope], 1e-6);
    }
}

#[test]
fn reload_takes_the_sizes_that_a_setter_refuses() {
    let mut solver = Fit::new(&ROWS, &B).unwrap();
    let fit = solver.solve().unwrap();
    solver.warm_start(&fit).unwrap();
    let refusal = solver.set_A(&[[2.0]]).unwrap_err().to_string();
    assert!(refusal.contains("`reload`"), "{refusal}");
    assert!(solver.reload(&[[2.0]], &B).is_err());
    assert_all_near(&solver.solve().unwrap().x, &[1.0, 2.0], 1e-5);
    solver.reload(&[[2.0]], &[3.0]).unwrap();
    assert_all_near(&solver.solve().unwrap().x, &[1.5], 1e-5);
}

#[test]
fn a_scalar_that_would_resize_a_start_points_to_reload() {
    geno! {
        struct Ones;
        parameters Scalar k
        variables Vector x[k]
        min norm2(x - 1)^2
    }
    let mut solver = Ones::new(2.0).unwrap();
    solver.start_x(&[0.0, 0.0]).unwrap();
    for (k, helps) in [(3.0, true), (2.5, false)] {
        let refusal = solver.set_k(k).unwrap_err().to_string();
        assert_eq!(refusal.contains("`reload`"), helps, "{refusal}");
    }
}

#[test]
fn cleared_starts_are_those_of_new() {
    geno! {
        struct Wells;
        variables Vector x Scalar y
        min sum((x.^2 - 1).^2) + (y - 3)^2
    }
    let (mut solver, none) = (
        Wells::new(&[2.0]).unwrap(),
        Options::new().max_iterations(0),
    );
    let first = solver.run(&none).unwrap();
    solver.start_x(&[-2.0]).unwrap();
    solver.start_y(7.0).unwrap();
    assert_all_near(&solver.solve().unwrap().x, &[-1.0], 1e-5);
    solver.clear_starts();
    assert_near(solver.run(&none).unwrap().y, first.y, 1e-5);
    assert_all_near(&solver.solve().unwrap().x, &[1.0], 1e-5);
}

#[test]
fn a_matrix_becomes_rows() {
    assert_eq!(dense(f64::from).to_vec(), ROWS);
    assert_eq!(Col::from_fn(3, |i| B[i]).to_vec(), B);
}

#[test]
fn the_hessian_is_over_the_variables_in_order_and_matrices_by_columns() {
    geno! {
        struct Mixed;
        parameters Matrix C
        variables Scalar t Matrix X
        max t*sum(C.*X) - sum(exp(X)) - t^4
        st X >= 0
    }
    let (c, x) = (
        mat![[1.0, 2.0], [3.0, 4.0]],
        mat![[0.0, 1.0], [2.0, 3.0f64]],
    );
    let hessian = Mixed::new(&c).unwrap().hessian(2.0, &x).unwrap();
    let expected = Mat::from_fn(5, 5, |i, j| {
        let place = ((i.max(j).max(1) - 1) % 2, (i.max(j).max(1) - 1) / 2);
        match (i.min(j), i == j) {
            (0, true) => -48.0,
            (0, false) => c[place],
            (_, true) => -x[place].exp(),
            (_, false) => 0.0,
        }
    });
    assert_near((hessian - expected).norm_max(), 0.0, 1e-5);
}

#[test]
fn a_hessian_that_is_not_finite_is_an_error() {
    geno! {
        struct Steep;
        variables Scalar x
        min x^1.5
    }
    let mut solver = Steep::new().unwrap();
    assert_near(solver.hessian(4.0).unwrap()[(0, 0)], 0.375, 1e-5);
    assert!(solver.hessian(-1.0).is_err());
}

#[test]
fn a_hessian_never_leaves_out_the_curvature_of_a_spectral_function() {
    geno! {
        struct Nuclear;
        parameters Matrix C
        variables Matrix X
        min sum_squares(X - C) + normnuc(X)
    }
    geno! {
        struct Scaled;
        parameters Matrix C
        variables Scalar t
        min normnuc(C)*t^2
    }
    let c = mat![[2.0, 0.0], [0.0, -1.0]];
    let error = Nuclear::new(&c).unwrap().hessian(&c).unwrap_err();
    assert!(error.to_string().contains("`normnuc(X)`"), "{error}");
    let hessian = Scaled::new(&c).unwrap().hessian(1.0).unwrap();
    assert_near(hessian[(0, 0)], 6.0, 1e-12);
}
