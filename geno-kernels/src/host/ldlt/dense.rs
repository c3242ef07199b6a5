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
const NARROW: usize = 16;
/// Shorter columns gain nothing from wide vectors.
const SHORT: usize = 32;

/// Factors a supernode that has all updates of earlier ones. A sign of zero takes any pivot.
#[inline(always)]
pub(super) fn factor(
    block: &mut [f64],
    height: usize,
    signs: &[i8],
    scratch: &mut Vec<f64>,
    threads: usize,
) {
    match (height < SHORT, signs) {
        (true, &[a]) => factor_small(block, height, [a]),
        (true, &[a, b]) => factor_small(block, height, [a, b]),
        (true, &[a, b, c]) => factor_small(block, height, [a, b, c]),
        (true, &[a, b, c, d]) => factor_small(block, height, [a, b, c, d]),
        _ => factor_from(block, height, 0, signs, scratch, threads),
    }
}

/// Row by row, so that each row is worked on in registers.
#[inline(always)]
fn factor_small<const W: usize>(block: &mut [f64], height: usize, signs: [i8; W]) {
    let (mut top, mut inverses) = ([[0.0; W]; W], [0.0; W]);
    let eliminate =
        |block: &mut [f64], row: usize, count: usize, top: &[[f64; W]; W], inverses: &[f64; W]| {
            let mut entries: [f64; W] = std::array::from_fn(|k| block[k * height + row]);
            for k in 0..count {
                (0..k).for_each(|j| entries[k] -= entries[j] * top[k][j]);
                block[k * height + row] = entries[k] * inverses[k];
            }
            entries
        };
    for row in 0..W {
        let entries = eliminate(block, row, row, &top, &inverses);
        (0..row).for_each(|k| top[row][k] = entries[k] * inverses[k]);
        let pivot = pivot(
            (0..row).fold(entries[row], |pivot, k| pivot - entries[k] * top[row][k]),
            signs[row],
        );
        (block[row * height + row], inverses[row]) = (pivot, 1.0 / pivot);
    }
    for row in W..height {
        eliminate(block, row, W, &top, &inverses);
    }
}

/// Factors the columns from `first` on, by halves.
fn factor_from(
    block: &mut [f64],
    height: usize,
    first: usize,
    signs: &[i8],
    scratch: &mut Vec<f64>,
    threads: usize,
) {
    let width = signs.len();
    if width <= NARROW {
        return match height - first < SHORT {
            true => factor_narrow(block, height, first, signs),
            false => dispatch!(Arch::new(), |_simd| factor_narrow(
                block, height, first, signs
            )),
        };
    }
    let half = (width / 2).next_multiple_of(NARROW);
    let (left, right) = block.split_at_mut(half * height);
    factor_from(left, height, first, &signs[..half], scratch, threads);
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
    factor_from(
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
        let other = |k: usize| &earlier[k * height..][first + col..height];
        let factor = |k: usize| earlier[k * height + first + k] * other(k)[0];
        for k in (0..col / 4).map(|group| 4 * group) {
            subtract_run::<4>(
                column,
                std::array::from_fn(|i| other(k + i)),
                std::array::from_fn(|i| factor(k + i)),
            );
        }
        for k in col - col % 4..col {
            subtract_run(column, [other(k)], [factor(k)]);
        }
        column[0] = pivot(column[0], sign);
        let inverse = 1.0 / column[0];
        column[1..].iter_mut().for_each(|entry| *entry *= inverse);
    }
}

#[inline(always)]
fn pivot(value: f64, sign: i8) -> f64 {
    if sign != 0 && f64::from(sign) * value < SMALLEST_PIVOT {
        f64::from(sign) * REPLACEMENT
    } else {
        value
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

/// Row `i` of some columns times their factors.
#[inline(always)]
pub(super) fn combination<const W: usize>(
    columns: &[&[f64]; W],
    i: usize,
    values: &[f64; W],
) -> f64 {
    (1..W).fold(columns[0][i] * values[0], |sum, k| {
        sum + columns[k][i] * values[k]
    })
}

#[inline(always)]
pub(super) fn subtract_run<const W: usize>(x: &mut [f64], columns: [&[f64]; W], values: [f64; W]) {
    let columns: [_; W] = std::array::from_fn(|k| &columns[k][..x.len()]);
    for (i, x) in x.iter_mut().enumerate() {
        *x -= combination(&columns, i, &values);
    }
}
