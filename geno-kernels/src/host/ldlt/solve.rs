//! The two triangular solves. The consecutive rows at the end of a supernode are read as a run.

use pulp::Arch;

use super::symbolic::Symbolic;
use crate::cpu::simd::dispatch;

/// A shorter run is read through its indices.
const SHORTEST_RUN: usize = 16;
/// A supernode of more columns works on a packed copy of its rows.
const NARROW: usize = 3;

/// Solves in place, for a right side in the order of elimination.
pub(super) fn solve(symbolic: &Symbolic, factor: &[f64], x: &mut [f64], packed: &mut Vec<f64>) {
    dispatch!(Arch::new(), |_simd| {
        forward(symbolic, factor, x, packed);
        backward(symbolic, factor, x, packed);
    });
}

#[inline(always)]
fn subtract(y: &mut [f64], factor: f64, x: &[f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y -= factor * x);
}

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b[..a.len()].as_chunks::<8>());
    let mut sums = [0.0; 8];
    a.iter()
        .zip(b)
        .for_each(|(a, b)| (0..8).for_each(|k| sums[k] += a[k] * b[k]));
    let total =
        ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]));
    a_rest
        .iter()
        .zip(b_rest)
        .fold(total, |total, (a, b)| total + a * b)
}

#[inline(always)]
fn scattered(rows: &[u32], run: u32) -> usize {
    rows.len()
        - if run as usize >= SHORTEST_RUN {
            run as usize
        } else {
            0
        }
}

/// `x = inv(D) * inv(L) * x`.
#[inline(always)]
fn forward(symbolic: &Symbolic, factor: &[f64], x: &mut [f64], packed: &mut Vec<f64>) {
    for (number, node) in symbolic.supernodes.iter().enumerate() {
        let ((height, width), first) = (node.shape(), node.first as usize);
        let (rows, block) = (symbolic.below.of(number), &factor[node.values()]);
        if width > NARROW {
            packed.clear();
            packed.extend_from_slice(&x[first..first + width]);
            packed.resize(height, 0.0);
            for (k, column) in block.chunks_exact(height).enumerate() {
                let value = packed[k];
                subtract(&mut packed[k + 1..], value, &column[k + 1..]);
                x[first + k] = value / column[k];
            }
            (rows.iter().zip(&packed[width..]))
                .for_each(|(&row, change)| x[row as usize] += change);
            continue;
        }
        let count = scattered(rows, node.run);
        for k in 0..width {
            let (column, value) = (&block[k * height..][..height], x[first + k]);
            x[first + k] = value / column[k];
            (k + 1..width).for_each(|i| x[first + i] -= value * column[i]);
            (rows[..count].iter().zip(&column[width..]))
                .for_each(|(&row, l)| x[row as usize] -= value * l);
            if let Some(&start) = rows.get(count) {
                subtract(&mut x[start as usize..], value, &column[width + count..]);
            }
        }
    }
}

/// `x = inv(L') * x`.
#[inline(always)]
fn backward(symbolic: &Symbolic, factor: &[f64], x: &mut [f64], packed: &mut Vec<f64>) {
    for (number, node) in symbolic.supernodes.iter().enumerate().rev() {
        let ((height, width), first) = (node.shape(), node.first as usize);
        let (rows, block) = (symbolic.below.of(number), &factor[node.values()]);
        if width > NARROW {
            packed.clear();
            packed.extend_from_slice(&x[first..first + width]);
            packed.extend(rows.iter().map(|&row| x[row as usize]));
            for k in (0..width).rev() {
                packed[k] -= dot(&block[k * height..][k + 1..height], &packed[k + 1..]);
            }
            x[first..first + width].copy_from_slice(&packed[..width]);
            continue;
        }
        let count = scattered(rows, node.run);
        for k in (0..width).rev() {
            let (column, mut value) = (&block[k * height..][..height], x[first + k]);
            (rows[..count].iter().zip(&column[width..]))
                .for_each(|(&row, l)| value -= l * x[row as usize]);
            if let Some(&start) = rows.get(count) {
                value -= dot(&column[width + count..], &x[start as usize..]);
            }
            (k + 1..width).for_each(|i| value -= column[i] * x[first + i]);
            x[first + k] = value;
        }
    }
}
