//! Products of every kind of factor.

use faer::Mat;
use fastrand::Rng;
use geno_kernels::{Backend, Entries, Factor, Load, View};

use super::support::*;

/// Checks both kinds of entries, into an output of each layout.
fn check(
    backend: &mut impl Backend,
    (factor, left): (Factor, &Mat<f64>),
    (view, right): (View, &Mat<f64>),
) {
    let (rows, cols) = (left.nrows(), right.ncols());
    for entries in [Entries::Plain, Entries::Squared] {
        let expected = naive_product(left.as_ref(), entries, right.as_ref());
        for out in [
            poisoned(backend, rows, cols),
            poisoned(backend, cols, rows).transpose(),
        ] {
            backend.product(out, factor, entries, view);
            assert_holds(
                backend,
                out,
                &expected,
                left.ncols(),
                (out, factor, entries, view),
            );
            release(backend, &[out]);
        }
    }
}

/// Checks a factor against full and mostly zero right sides of the given widths, and against ones.
fn check_sides<B: Load<'static>>(
    backend: &mut B,
    rng: &mut Rng,
    factor: Factor,
    left: &Mat<f64>,
    widths: &[usize],
) {
    let depth = left.ncols();
    for (width, density) in widths.iter().map(|&width| (width, 1.0)).chain([(1, 0.2)]) {
        let right = thinned(rng, depth, width, density);
        let view = borrow(backend, &right, rng.choice(LAYOUTS).unwrap());
        check(backend, (factor, left), (view, &right));
        release(backend, &[view]);
    }
    let one = upload(backend, &scalar(1.0));
    for &width in widths.iter().take(2) {
        check(
            backend,
            (factor, left),
            (one.broadcast(depth, width), &Mat::full(depth, width, 1.0)),
        );
    }
    release(backend, &[one]);
}

fn check_dense<B: Load<'static>>(
    backend: &mut B,
    rng: &mut Rng,
    (rows, cols): (usize, usize),
    layouts: &[Layout],
    widths: &[usize],
) {
    let left = random(rng, rows, cols);
    for &layout in layouts {
        let factor = Factor::Dense(borrow(backend, &left, layout));
        check_sides(backend, rng, factor, &left, widths);
        backend.release(factor);
    }
}

pub fn dense_products<B: Load<'static>>(backend: &mut B) {
    let rng = &mut Rng::with_seed(8);
    for shape in [
        (0, 0),
        (0, 3),
        (3, 0),
        (1, 1),
        (1, 9),
        (9, 1),
        (2, 3),
        (8, 16),
        (33, 17),
        (5, 70),
    ] {
        check_dense(backend, rng, shape, &LAYOUTS, &[1, 2, 0, 19]);
    }
    for n in LENGTHS {
        check_dense(backend, rng, (n, 9), &LAYOUTS[..2], &[1]);
        check_dense(backend, rng, (5, n), &LAYOUTS[..2], &[1]);
    }
    let column = random(rng, 21, 1);
    let view = upload(backend, &column).broadcast(21, 18);
    let repeated = Mat::from_fn(21, 18, |i, _| column[(i, 0)]);
    check_sides(backend, rng, Factor::Dense(view), &repeated, &[1, 20]);
    check_sides(
        backend,
        rng,
        Factor::Dense(view.transpose()),
        &repeated.transpose().to_owned(),
        &[1, 20],
    );
}

fn check_symmetric<B: Load<'static>>(
    backend: &mut B,
    rng: &mut Rng,
    n: usize,
    layouts: &[Layout],
    widths: &[usize],
) {
    let left = symmetric(rng, n);
    for &layout in layouts {
        let factor = Factor::Symmetric(borrow(backend, &left, layout));
        check_sides(backend, rng, factor, &left, widths);
        backend.release(factor);
    }
}

pub fn symmetric_products<B: Load<'static>>(backend: &mut B) {
    let rng = &mut Rng::with_seed(9);
    for n in [0, 1, 2, 9, 33] {
        check_symmetric(backend, rng, n, &LAYOUTS, &[1, 5]);
    }
    check_symmetric(backend, rng, 197, &LAYOUTS, &[1]);
    check_symmetric(backend, rng, 256, &LAYOUTS[..1], &[1]);
}

fn check_sparse<B: Load<'static>>(
    backend: &mut B,
    rng: &mut Rng,
    (rows, cols): (usize, usize),
    density: f64,
    widths: &[usize],
) {
    let varied = thinned(rng, rows, cols, density);
    let constant = Mat::from_fn(
        rows,
        cols,
        |i, j| if varied[(i, j)] == 0.0 { 0.0 } else { -0.75 },
    );
    for left in [varied, constant] {
        let factor = sparse(backend, &left);
        check_sides(backend, rng, factor, &left, widths);
        check_sides(
            backend,
            rng,
            factor.transpose(),
            &left.transpose().to_owned(),
            widths,
        );
        backend.release(factor);
    }
}

pub fn sparse_products<B: Load<'static>>(backend: &mut B) {
    let rng = &mut Rng::with_seed(10);
    for shape in [
        (0, 0),
        (0, 3),
        (3, 0),
        (1, 1),
        (1, 70),
        (70, 1),
        (33, 40),
        (257, 12),
    ] {
        for density in [0.0, 0.1, 0.9] {
            check_sparse(backend, rng, shape, density, &[1, 2, 0, 3, 9]);
        }
    }
}

fn check_gram(backend: &mut impl Backend, rng: &mut Rng, rows: usize, height: usize, width: usize) {
    let (both, weights) = (
        random(rng, rows, height + width),
        thinned(rng, rows, 1, 0.7),
    );
    let (view, diagonal) = (upload(backend, &both), upload(backend, &weights));
    // The sides apart, and then sharing columns.
    for (first, start) in [(0, height), (0, 0), (width.min(1), 0), (0, height.min(1))] {
        let weighted = Mat::from_fn(height, rows, |i, k| both[(k, first + i)] * weights[(k, 0)]);
        let out = poisoned(backend, height, width);
        backend.gram(
            out,
            view.columns(first, height),
            diagonal,
            view.columns(start, width),
        );
        let expected = naive_product(
            weighted.as_ref(),
            Entries::Plain,
            both.subcols(start, width),
        );
        assert_holds(
            backend,
            out,
            &expected,
            rows,
            (rows, height, width, first, start),
        );
        release(backend, &[out]);
    }
    release(backend, &[view, diagonal]);
}

pub fn gram_products(backend: &mut impl Backend) {
    let rng = &mut Rng::with_seed(11);
    for rows in LENGTHS {
        check_gram(backend, rng, rows, 10, 11);
    }
    for (height, width) in [
        (0, 0),
        (0, 2),
        (2, 0),
        (1, 1),
        (1, 7),
        (7, 1),
        (4, 4),
        (13, 6),
        (20, 21),
    ] {
        check_gram(backend, rng, 37, height, width);
    }
}

pub fn large_products<B: Load<'static>>(backend: &mut B) {
    let rng = &mut Rng::with_seed(12);
    let layouts = [Layout::Columns, Layout::PaddedRows, Layout::Strided];
    check_dense(backend, rng, (613, 401), &layouts, &[1, 3]);
    check_dense(backend, rng, (25_003, 9), &layouts[..2], &[1, 2]);
    check_dense(backend, rng, (9, 25_003), &layouts[..2], &[1, 2]);
    check_dense(backend, rng, (15, 300), &layouts[..1], &[400]);
    check_symmetric(backend, rng, 643, &layouts[..2], &[1, 5]);
    check_sparse(backend, rng, (5003, 60), 0.2, &[1, 5]);
    check_sparse(backend, rng, (40, 15_001), 0.1, &[9]);
    check_dense(backend, rng, (2003, 70), &layouts, &[17]);
    check_dense(backend, rng, (30, 70), &layouts[..1], &[1001]);
    check_gram(backend, rng, 20_003, 10, 11);
}
