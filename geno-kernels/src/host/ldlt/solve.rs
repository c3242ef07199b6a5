//! The two triangular solves, up to four columns at a time.
//!
//! Most supernodes are tiny, and take scalar loops: vector instructions would only wait there for each
//! other's stores. Long runs of consecutive rows and wide supernodes take vector loops.

use std::ops::Range;

use pulp::Arch;

use super::dense::{combination, subtract_run};
use super::symbolic::{Supernode, Symbolic};
use crate::cpu::simd::dispatch;
use crate::host::dot;

/// A shorter run is read through its indices.
const SHORTEST_RUN: usize = 24;
const GROUP: usize = 4;

/// Some columns of a supernode, from the row of the first one's pivot down.
struct Columns<'c, const W: usize>([&'c [f64]; W]);

/// Calls a method on the columns of a block from `first` on, of which it takes up to a group.
macro_rules! with_columns {
    ($block:expr, $height:expr, $first:expr, $width:expr, |$columns:ident| $body:expr) => {
        match $width - $first {
            1 => {
                let $columns = Columns::<1>::of($block, $height, $first);
                $body
            }
            2 => {
                let $columns = Columns::<2>::of($block, $height, $first);
                $body
            }
            3 => {
                let $columns = Columns::<3>::of($block, $height, $first);
                $body
            }
            _ => {
                let $columns = Columns::<GROUP>::of($block, $height, $first);
                $body
            }
        }
    };
}

impl<'c, const W: usize> Columns<'c, W> {
    #[inline(always)]
    fn of(block: &'c [f64], height: usize, first: usize) -> Self {
        Self(std::array::from_fn(|k| {
            &block[(first + k) * height..][first..height]
        }))
    }

    /// So many rows from one that lies this far below the columns' own.
    #[inline(always)]
    fn below(&self, start: usize, len: usize) -> [&'c [f64]; W] {
        std::array::from_fn(|k| &self.0[k][W + start..][..len])
    }

    /// `x = inv(D) * inv(L) * x`, for the columns' own entries at `first`, then `rows`, then a `run`.
    #[inline(always)]
    fn forward(&self, x: &mut [f64], first: usize, rows: &[u32], run: Range<usize>) {
        let own = &mut x[first..first + W];
        let mut values: [f64; W] = std::array::from_fn(|k| own[k]);
        for k in 0..W {
            (k + 1..W).for_each(|i| values[i] -= self.0[k][i] * values[k]);
            own[k] = values[k] / self.0[k][k];
        }
        let columns = self.below(0, rows.len());
        for (i, &row) in rows.iter().enumerate() {
            x[row as usize] -= combination(&columns, i, &values);
        }
        if !run.is_empty() {
            let (columns, x) = (self.below(rows.len(), run.len()), &mut x[run]);
            match x.len() < SHORTEST_RUN {
                true => subtract_run(x, columns, values),
                false => dispatch!(Arch::new(), |_simd| subtract_run(x, columns, values)),
            }
        }
    }

    /// `x = inv(L') * x`, for the same.
    #[inline(always)]
    fn backward(&self, x: &mut [f64], first: usize, rows: &[u32], run: Range<usize>) {
        let mut values: [f64; W] = std::array::from_fn(|k| x[first + k]);
        let columns = self.below(0, rows.len());
        for (i, &row) in rows.iter().enumerate() {
            (0..W).for_each(|k| values[k] -= columns[k][i] * x[row as usize]);
        }
        if !run.is_empty() {
            let columns = self.below(rows.len(), run.len());
            match run.len() < SHORTEST_RUN {
                true => x[run]
                    .iter()
                    .enumerate()
                    .for_each(|(i, x)| (0..W).for_each(|k| values[k] -= columns[k][i] * x)),
                false => (0..W).for_each(|k| values[k] -= dot(columns[k], &x[run.clone()])),
            }
        }
        for k in (0..W).rev() {
            (k + 1..W).for_each(|i| values[k] -= self.0[k][i] * values[i]);
            x[first + k] = values[k];
        }
    }
}

/// The rows of a narrow supernode that are read through their indices, and the run after them.
#[inline(always)]
fn split<'r>(node: &Supernode, rows: &'r [u32]) -> (&'r [u32], Range<usize>) {
    match node.run as usize {
        run @ SHORTEST_RUN.. => (
            &rows[..rows.len() - run],
            rows[rows.len() - run] as usize..rows[rows.len() - 1] as usize + 1,
        ),
        _ => (rows, 0..0),
    }
}

/// Solves in place, for a right side in the order of elimination. A wide supernode works on a `packed`
/// copy of its rows.
pub(super) fn solve(symbolic: &Symbolic, factor: &[f64], x: &mut [f64], packed: &mut Vec<f64>) {
    for (number, node) in symbolic.supernodes.iter().enumerate() {
        let ((height, width), first) = (node.shape(), node.first as usize);
        let (rows, block) = (symbolic.below.of(number), &factor[node.values()]);
        if width <= GROUP {
            let (rows, run) = split(node, rows);
            with_columns!(block, height, 0, width, |columns| columns
                .forward(x, first, rows, run));
            continue;
        }
        packed.clear();
        packed.extend_from_slice(&x[first..first + width]);
        packed.resize(height, 0.0);
        for start in (0..width).step_by(GROUP) {
            with_columns!(block, height, start, width, |columns| columns.forward(
                packed,
                start,
                &[],
                width.min(start + GROUP)..height
            ));
        }
        x[first..first + width].copy_from_slice(&packed[..width]);
        rows.iter()
            .zip(&packed[width..])
            .for_each(|(&row, change)| x[row as usize] += change);
    }
    for (number, node) in symbolic.supernodes.iter().enumerate().rev() {
        let ((height, width), first) = (node.shape(), node.first as usize);
        let (rows, block) = (symbolic.below.of(number), &factor[node.values()]);
        if width <= GROUP {
            let (rows, run) = split(node, rows);
            with_columns!(block, height, 0, width, |columns| columns
                .backward(x, first, rows, run));
            continue;
        }
        packed.clear();
        packed.extend_from_slice(&x[first..first + width]);
        packed.extend(rows.iter().map(|&row| x[row as usize]));
        for start in (0..width.div_ceil(GROUP)).rev().map(|group| group * GROUP) {
            with_columns!(block, height, start, width, |columns| columns.backward(
                packed,
                start,
                &[],
                width.min(start + GROUP)..height
            ));
        }
        x[first..first + width].copy_from_slice(&packed[..width]);
    }
}
