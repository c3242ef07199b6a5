//! Buffers and handles.

use faer::Mat;
use fastrand::Rng;
use geno_kernels::{Backend, Error, Kernel};

use super::support::*;

pub fn buffers_start_as_zeros_and_keep_what_is_written(backend: &mut impl Backend) {
    let rng = &mut Rng::with_seed(1);
    for (rows, cols) in [(0, 0), (0, 3), (3, 0), (1, 1), (7, 5), (7, 5), (300, 4)] {
        let view = backend.allocate(rows, cols).unwrap();
        let mut expected = Mat::zeros(rows, cols);
        assert_eq!(download(backend, view), expected);
        for col in (0..cols).step_by(2) {
            let column = random(rng, rows, 1);
            backend.write(view.column(col), column.col_as_slice(0));
            expected
                .col_as_slice_mut(col)
                .copy_from_slice(column.col_as_slice(0));
        }
        assert_eq!(download(backend, view), expected);
        if let Some(on_host) = backend.on_host(view.transpose()) {
            assert_eq!(on_host, expected.transpose());
        }
        release(backend, &[view]);
    }
}

pub fn large_buffers_start_as_zeros_and_stay_apart(backend: &mut impl Backend) {
    let (rng, mut live) = (&mut Rng::with_seed(2), Vec::new());
    for mark in 1..=120 {
        let len = rng.usize(16_000..50_000);
        let view = backend.allocate(len, 1).unwrap();
        assert!(download(backend, view) == Mat::<f64>::zeros(len, 1));
        backend.write(view, &vec![f64::from(mark); len]);
        live.push((view, f64::from(mark)));
        while !live.is_empty() && (mark % 60 == 0 || rng.f64() < 0.3) {
            let (view, mark) = live.swap_remove(rng.usize(..live.len()));
            assert!(download(backend, view) == Mat::full(view.rows(), 1, mark));
            release(backend, &[view]);
        }
    }
}

pub fn impossible_sizes_are_out_of_memory(backend: &mut impl Backend) {
    for (rows, cols) in [
        (usize::MAX, 2),
        (usize::MAX, 1),
        (1 << 31, 1 << 30),
        (1 << 22, 1 << 21),
    ] {
        assert_eq!(
            backend.allocate(rows, cols),
            Err(Error::OutOfMemory { rows, cols })
        );
    }
    let view = backend.allocate(2, 2).unwrap();
    assert_eq!(download(backend, view), Mat::<f64>::zeros(2, 2));
}

pub fn equal_kernels_share_an_id(backend: &mut impl Backend) {
    let mut scale = |factor: f64| {
        backend
            .compile(&Kernel::new(|k| k.store(k.input() * factor)))
            .unwrap()
    };
    let ids = [scale(2.0), scale(3.0), scale(2.0)];
    assert!(ids[0] == ids[2] && ids[0] != ids[1]);
}
