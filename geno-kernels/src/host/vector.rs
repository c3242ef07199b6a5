//! The building blocks of methods that work on one column at a time.

use std::sync::atomic::{AtomicUsize, Ordering};

use pulp::{Arch, Simd};

use crate::cpu::simd::{dispatch, prefetch};
use crate::cpu::team::Split;

/// The sum of the products of two slices of one length.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    dispatch!(Arch::new(), |simd| dot_with(simd, a, b))
}

#[inline(always)]
fn dot_with<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_tail), (b, b_tail)) = (S::as_simd_f64s(a), S::as_simd_f64s(b));
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [simd.splat_f64s(0.0); 4];
    for (a, b) in a.iter().zip(b) {
        prefetch(a.as_ptr().cast::<f64>().wrapping_add(512));
        for k in 0..4 {
            sums[k] = simd.mul_add_e_f64s(a[k], b[k], sums[k]);
        }
    }
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        sums[0] = simd.mul_add_e_f64s(a, b, sums[0]);
    }
    let total = simd.add_f64s(
        simd.add_f64s(sums[0], sums[1]),
        simd.add_f64s(sums[2], sums[3]),
    );
    simd.reduce_sum_f64s(total) + a_tail.iter().zip(b_tail).map(|(a, b)| a * b).sum::<f64>()
}

/// `y += factor * x`.
pub fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    assert_eq!(y.len(), x.len());
    dispatch!(Arch::new(), |_simd| {
        for (y, x) in y.iter_mut().zip(x) {
            *y += factor * x;
        }
    });
}

/// `y += factor * weights .* x`.
pub fn add_weighted(y: &mut [f64], factor: f64, weights: &[f64], x: &[f64]) {
    assert!(y.len() == x.len() && y.len() == weights.len());
    dispatch!(Arch::new(), |_simd| {
        for ((y, weight), x) in y.iter_mut().zip(weights).zip(x) {
            *y += factor * weight * x;
        }
    });
}

/// Runs loops that the compiler can vectorize, with the best instructions that the machine has. The
/// closure must be marked `#[inline(always)]`.
#[inline]
pub fn vectorized<T>(loops: impl FnOnce() -> T) -> T {
    Arch::new().dispatch(loops)
}

/// The first position of the largest entry, and that entry. No entry may be NaN.
pub fn largest(entries: &[f64]) -> Option<(usize, f64)> {
    const RUN: usize = 128;
    let (mut best, mut most) = (0, f64::NEG_INFINITY);
    dispatch!(
        Arch::new(),
        |simd| for (k, run) in entries.chunks(RUN).enumerate() {
            let own = largest_with(simd, run);
            if own > most {
                (best, most) = (k * RUN, own);
            }
        }
    );
    Some((
        best + entries[best..].iter().position(|&entry| entry == most)?,
        most,
    ))
}

#[inline(always)]
fn largest_with<S: Simd>(simd: S, entries: &[f64]) -> f64 {
    let ((vectors, tail), mut most) =
        (S::as_simd_f64s(entries), simd.splat_f64s(f64::NEG_INFINITY));
    for &vector in vectors {
        most = simd.max_f64s(most, vector);
    }
    tail.iter()
        .fold(simd.reduce_max_f64s(most), |most, &entry| most.max(entry))
}

/// How many entries pass a test.
pub fn count(entries: &[f64], threads: usize, test: impl Fn(f64) -> bool + Sync) -> usize {
    let (split, total) = (Split::new(threads, 6 * entries.len()), AtomicUsize::new(0));
    split.run(|chunk, _| {
        let run = &entries[split.range(chunk, entries.len(), 8)];
        let passed = dispatch!(Arch::new(), |_simd| run
            .iter()
            .map(|&entry| usize::from(test(entry)))
            .sum());
        total.fetch_add(passed, Ordering::Relaxed);
    });
    total.into_inner()
}

/// Calls `task` on each item with its position, on a thread for each if they are to be had. No
/// task may wait for another, as the caller may have to run them all.
pub fn for_each_in_parallel<T: Send>(items: &mut [T], task: impl Fn(usize, &mut T) + Sync) {
    let split = Split::new(items.len(), usize::MAX).at_most(items.len());
    let size = items.len().div_ceil(split.chunks).max(1);
    split.run_on(items, size, |chunk, _, items| {
        items
            .iter_mut()
            .enumerate()
            .for_each(|(k, item)| task(chunk * size + k, item));
    });
}
