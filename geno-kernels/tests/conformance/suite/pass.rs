//! The pass, against its three steps.

use faer::Mat;
use fastrand::Rng;
use geno_kernels::{Backend, Call, Entries, Factor, Kernel, Load, Pass, Wanted};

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
    // The second time, the vector is mostly zeros and the weights replace the image. Then only a
    // share of the result is wanted at first.
    for (density, in_place, share) in [
        (1.0, false, None),
        (0.1, true, None),
        (0.3, false, Some(0.2)),
        (0.0, false, Some(0.0)),
    ] {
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
        let pass = |wanted| Pass {
            matrix: factor,
            vector,
            image,
            call,
            weights,
            result,
            wanted,
        };
        let case = (rows, cols, factor, density, share);
        match share {
            None => backend.pass(pass(Wanted::All)),
            Some(share) => {
                let mask = thinned(rng, cols, 1, share);
                let view = upload(backend, &mask);
                backend.pass(pass(Wanted::Where(view)));
                let only_wanted = |all: &Mat<f64>| {
                    Mat::from_fn(cols, 1, |j, _| {
                        if mask[(j, 0)] == 0.0 {
                            0.0
                        } else {
                            all[(j, 0)]
                        }
                    })
                };
                let found = only_wanted(&download(backend, result));
                let part = upload(backend, &found);
                assert_holds(backend, part, &only_wanted(&gradient), rows + cols, case);
                backend.pass(pass(Wanted::Rest(view)));
                release(backend, &[view, part]);
            }
        }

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
