//! The pass, against its three steps.

use faer::Mat;
use fastrand::Rng;
use geno_kernels::{Backend, Call, Entries, Factor, Kernel, Load, Pass};

use super::map::reference;
use super::support::*;

fn check(backend: &mut impl Backend, rng: &mut Rng, factor: Factor, matrix: &Mat<f64>) {
    let (rows, cols) = matrix.shape();
    let kernel = Kernel::new(|k| {
        let [image, target, scale] = k.inputs();
        let residual = (image - target).clamp(-1.0, 1.0);
        k.sum(residual * residual);
        k.store(scale * residual);
        k.max(residual);
    });
    // The second time, the vector is mostly zeros and the weights replace the image.
    for (density, in_place) in [(1.0, false), (0.1, true)] {
        let (x, b) = (thinned(rng, cols, 1, density), random(rng, rows, 1));
        let product = naive_product(matrix.as_ref(), Entries::Plain, x.as_ref());
        let expected = reference(
            &kernel,
            (rows, 1),
            &[&product, &b, &Mat::full(rows, 1, 0.5)],
        );
        let gradient = naive_product(matrix.transpose(), Entries::Plain, expected[1].as_ref());

        let (vector, target) = (upload(backend, &x), upload(backend, &b));
        let [image, other, result, sum, largest] =
            [rows, rows, cols, 1, 1].map(|len| poisoned(backend, len, 1));
        let weights = if in_place { image } else { other };
        let (inputs, outputs) = (
            &[image.into(), target.into(), 0.5.into()],
            &[sum, weights, largest],
        );
        let call = Call {
            kernel: backend.compile(&kernel).unwrap(),
            rows,
            cols: 1,
            inputs,
            outputs,
        };
        backend.pass(Pass {
            matrix: factor,
            vector,
            image,
            call,
            weights,
            result,
        });

        let case = (rows, cols, factor, density);
        if !in_place {
            assert_holds(backend, image, &product, cols, case);
        }
        assert_holds(backend, weights, &expected[1], cols, case);
        assert_holds(backend, largest, &expected[2], cols, case);
        assert_holds(backend, sum, &expected[0], rows + cols, case);
        assert_holds(backend, result, &gradient, rows + cols, case);
        release(
            backend,
            &[vector, target, image, other, result, sum, largest],
        );
    }
}

fn check_factors<B: Load<'static>>(
    backend: &mut B,
    rng: &mut Rng,
    (rows, cols): (usize, usize),
    layouts: &[Layout],
) {
    let matrix = thinned(rng, rows, cols, 0.3);
    let mut factors: Vec<_> = layouts
        .iter()
        .map(|&layout| Factor::Dense(borrow(backend, &matrix, layout)))
        .collect();
    factors.push(sparse(backend, &matrix));
    factors.push(sparse(backend, &matrix.transpose().to_owned()).transpose());
    for factor in factors {
        check(backend, rng, factor, &matrix);
        backend.release(factor);
    }
}

pub fn passes<B: Load<'static>>(backend: &mut B) {
    let rng = &mut Rng::with_seed(13);
    for shape in [
        (0, 0),
        (0, 3),
        (3, 0),
        (1, 1),
        (1, 9),
        (9, 1),
        (33, 17),
        (257, 5),
        (301, 131),
    ] {
        check_factors(backend, rng, shape, &LAYOUTS);
    }
    let matrix = symmetric(rng, 40);
    let view = upload(backend, &matrix);
    check(backend, rng, Factor::Symmetric(view), &matrix);
}

pub fn large_passes<B: Load<'static>>(backend: &mut B) {
    let rng = &mut Rng::with_seed(14);
    for shape in [(9001, 37), (1801, 301), (43, 9001)] {
        check_factors(
            backend,
            rng,
            shape,
            &[Layout::PaddedColumns, Layout::Rows, Layout::Reversed],
        );
    }
}
