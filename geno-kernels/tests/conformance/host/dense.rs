//! Scans and products of a caller's matrices.

use std::sync::Arc;

use faer::Mat;
use fastrand::Rng;
use geno_kernels::host::{Matrix, Scan, asymmetry, multiply, scan, weighted_gram};

use super::times;
use crate::suite::support::*;

fn every_form(matrix: &Mat<f64>) -> impl Iterator<Item = Matrix<'static>> {
    let dense = LAYOUTS.map(|layout| Matrix::Dense(lay_out(matrix, layout)));
    dense
        .into_iter()
        .chain([Matrix::Sparse(Arc::new(compress(matrix)))])
}

#[test]
fn scan_sizes_columns_and_locates() {
    let rng = &mut Rng::with_seed(30);
    for (rows, cols) in [
        (0, 3),
        (3, 0),
        (1, 1),
        (1, 37),
        (37, 1),
        (19, 23),
        (500, 401),
    ] {
        for layout in LAYOUTS {
            let mut matrix = thinned(rng, rows, cols, 0.4);
            let Scan {
                non_finite,
                column_norms,
            } = scan(lay_out(&matrix, layout), 3);
            assert_eq!(non_finite, None);
            assert!(column_norms.is_some() || rows < 500 || layout != Layout::Columns);
            for (norm, column) in column_norms.into_iter().flatten().zip(matrix.col_iter()) {
                assert!((norm - column.squared_norm_l2()).abs() <= 1e-13 * norm);
            }
            if rows * cols > 0 {
                matrix[(0, 0)] = f64::MAX;
                assert_eq!(scan(lay_out(&matrix, layout), 3).non_finite, None);
                let place = (rng.usize(..rows), rng.usize(..cols));
                matrix[place] = rng
                    .choice([f64::NAN, f64::INFINITY, f64::NEG_INFINITY])
                    .unwrap();
                assert_eq!(scan(lay_out(&matrix, layout), 3).non_finite, Some(place));
            }
        }
    }
}

#[test]
fn asymmetry_allows_rounding_and_nothing_more() {
    let rng = &mut Rng::with_seed(31);
    for n in [0, 1, 2, 9, 67, 603] {
        let half = thinned(rng, n, n, 0.5);
        let noisy = |i: usize, j: usize| {
            half[(i.max(j), i.min(j))] * (1.0 + 1e-14 * rng.f64()) + 1e-15 * rng.f64()
        };
        let mut matrix = Mat::from_fn(n, n, noisy);
        (0..n).for_each(|i| matrix[(i, i)] = 1.0);
        every_form(&matrix).for_each(|form| assert_eq!(asymmetry(&form, 3), None));
        for _ in 0..n.saturating_sub(1).min(3) {
            let i = rng.usize(..n);
            let j = (i + rng.usize(1..n)) % n;
            let mut broken = matrix.clone();
            broken[(i, j)] += 1e-10;
            for form in every_form(&broken) {
                assert!(
                    [Some((i, j)), Some((j, i))].contains(&asymmetry(&form, 3)),
                    "({i}, {j}) of {n}"
                );
            }
        }
    }
    let one_sided = Mat::from_fn(2, 2, |i, j| if i < j { 1e-30 } else { 0.0 });
    every_form(&one_sided).for_each(|form| assert!(asymmetry(&form, 1).is_some()));
}

#[test]
fn multiply_adds_to_its_output() {
    let rng = &mut Rng::with_seed(32);
    for (rows, depth, cols) in [
        (0, 2, 2),
        (2, 0, 2),
        (1, 1, 1),
        (7, 5, 1),
        (203, 50, 90),
        (90, 50, 203),
        (9, 9000, 11),
    ] {
        let (left, right, start) = (
            random(rng, rows, depth),
            random(rng, depth, cols),
            random(rng, rows, cols),
        );
        let product = times(left.as_ref(), right.as_ref());
        let expected = Mat::from_fn(rows, cols, |i, j| start[(i, j)] + product[(i, j)]);
        for layout in LAYOUTS {
            let mut out = start.clone();
            multiply(
                out.as_mut(),
                lay_out(&left, layout),
                lay_out(&right, rng.choice(LAYOUTS).unwrap()),
                3,
            );
            assert_close(&out, &expected, depth, (rows, depth, cols, layout));
        }
    }
}

#[test]
fn weighted_gram_matches_its_definition() {
    let rng = &mut Rng::with_seed(33);
    for (rows, cols) in [
        (0, 3),
        (3, 0),
        (1, 1),
        (9, 4),
        (20, 70),
        (3001, 41),
        (30, 451),
    ] {
        let (matrix, weights) = (thinned(rng, rows, cols, 0.4), thinned(rng, rows, 1, 0.8));
        for share in [1.0, 0.5] {
            let columns: Vec<_> = (0..cols).filter(|_| rng.f64() < share).collect();
            let k = columns.len();
            let chosen = Mat::from_fn(rows, k, |i, j| matrix[(i, columns[j])]);
            let weighted = Mat::from_fn(rows, k, |i, j| chosen[(i, j)] * weights[(i, 0)]);
            let expected = times(chosen.transpose(), weighted.as_ref());
            for form in every_form(&matrix) {
                for threads in [1, 3] {
                    let mut out = Mat::full(k, k, f64::NAN);
                    weighted_gram(
                        out.as_mut(),
                        &form,
                        weights.col_as_slice(0),
                        &columns,
                        threads,
                    );
                    assert_close(&out, &expected, rows, (rows, cols, threads));
                    assert_eq!(out, out.transpose());
                }
            }
        }
    }
}
