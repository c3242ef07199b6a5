//! The dense work within one supernode.

use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};
use pulp::Arch;

use crate::cpu::simd::dispatch;
use crate::cpu::team::Split;
use crate::host::triangle::add_to_trapezoid;

/// A pivot that is not at least this large, with its expected sign, is replaced.
const SMALLEST_PIVOT: f64 = 1e-13;
/// What replaces it. Both sizes suit a matrix that is scaled to entries of about 1.
const REPLACEMENT: f64 = 1e-7;
/// Up to this many columns are factored one by one.
const NARROW: usize = 8;

/// Factors the columns of `block` from `first` on, which have all updates of earlier ones. Each has
/// `height` entries. A sign of zero takes any pivot.
pub(super) fn factor(
    block: &mut [f64],
    height: usize,
    first: usize,
    signs: &[i8],
    scratch: &mut Vec<f64>,
    threads: usize,
) {
    let width = signs.len();
    if width <= NARROW {
        return match height < 4 * NARROW {
            true => factor_narrow(block, height, first, signs),
            false => dispatch!(Arch::new(), |_simd| factor_narrow(
                block, height, first, signs
            )),
        };
    }
    let half = (width / 2).next_multiple_of(NARROW);
    let (left, right) = block.split_at_mut(half * height);
    factor(left, height, first, &signs[..half], scratch, threads);
    let left = MatRef::from_column_major_slice(left, height, half);
    let out = MatMut::from_column_major_slice_mut(right, height, width - half)
        .get_mut(first + half.., ..);
    subtract_gram(
        out,
        left.get(first + half.., ..),
        |k| left[(first + k, k)],
        scratch,
        threads,
    );
    factor(
        right,
        height,
        first + half,
        &signs[half..],
        scratch,
        threads,
    );
}

#[inline(always)]
fn factor_narrow(block: &mut [f64], height: usize, first: usize, signs: &[i8]) {
    for (col, &sign) in signs.iter().enumerate() {
        let (earlier, rest) = block.split_at_mut(col * height);
        let column = &mut rest[first + col..height];
        for k in 0..col {
            let other = &earlier[k * height..][..height];
            let factor = other[first + k] * other[first + col];
            (column.iter_mut().zip(&other[first + col..]))
                .for_each(|(entry, l)| *entry -= factor * l);
        }
        if sign != 0 && f64::from(sign) * column[0] < SMALLEST_PIVOT {
            column[0] = f64::from(sign) * REPLACEMENT;
        }
        let inverse = 1.0 / column[0];
        column[1..].iter_mut().for_each(|entry| *entry *= inverse);
    }
}

/// Subtracts `left * diag(pivots) * left'` on and below the diagonal, for the columns that `out` has.
pub(super) fn subtract_gram(
    mut out: MatMut<'_, f64>,
    left: MatRef<'_, f64>,
    pivots: impl Fn(usize) -> f64,
    scratch: &mut Vec<f64>,
    threads: usize,
) {
    let ((height, width), depth) = (out.shape(), left.ncols());
    scratch.clear();
    for (k, column) in left.get(..width, ..).col_iter().enumerate() {
        let (pivot, column) = (
            pivots(k),
            column
                .try_as_col_major()
                .expect("blocks are stored by columns"),
        );
        scratch.extend(column.as_slice().iter().map(|entry| pivot * entry));
    }
    let right = MatRef::from_row_major_slice(scratch, depth, width);
    let split = Split::new(threads, (height - width / 2) * width * depth / 8)
        .at_most(threads.min(width / NARROW));
    if split.chunks == 1 {
        return add_to_trapezoid(out, -1.0, left, right);
    }
    // Each chunk takes columns with equally many entries.
    let area = (height * height - (height - width) * (height - width)) as f64;
    let (mut parts, mut start) = (Vec::new(), 0);
    let mut rest = out.rb_mut();
    for chunk in 1..=split.chunks {
        let remaining =
            ((height * height) as f64 - area * chunk as f64 / split.chunks as f64).max(0.0);
        let end = if chunk == split.chunks {
            width
        } else {
            (height - remaining.sqrt() as usize).clamp(start, width)
        };
        let (part, others) = rest.split_at_col_mut(end - start);
        parts.push((start, part));
        (rest, start) = (others.split_at_row_mut(end - start).1, end);
    }
    split.map(parts, |_, (start, part)| {
        add_to_trapezoid(part, -1.0, left.get(start.., ..), right.get(.., start..));
    });
}
