//! The Cholesky factorization of a dense matrix.
//!
//! The factor is stored in bands of rows, which need no packing. A band needs the one before it
//! only at its end, so threads work on successive bands at once, and the bits do not depend on them.

#![expect(unsafe_code, reason = "vector loads, and bands that threads hand on")]

use std::slice;
use std::sync::atomic::{AtomicPtr, Ordering};

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::reborrow::ReborrowMut;
use faer::{Accum, ColMut, MatMut, MatRef, Par};
use pulp::{Arch, Simd};

use crate::cpu::relay::Relay;
use crate::cpu::scratch::Scratch;
use crate::cpu::simd::{Lanes, dispatch, prefetch};
use crate::cpu::team::Split;

/// The rows of a band: a multiple of three vectors in every instruction set.
const HEIGHT: usize = 24;
/// The columns of two bands that stay in the nearest cache.
const DEPTH: usize = 64;

/// A band's part of one column.
type Column = [f64; HEIGHT];

/// The columns of so many bands together. Each ends with its block on the diagonal.
fn columns_of(bands: usize) -> usize {
    HEIGHT * bands * (bands + 1) / 2
}

/// `L * L'`, in storage that is reused from one matrix to the next.
#[derive(Debug, Default)]
pub struct Cholesky {
    bands: Scratch,
    size: usize,
    failed: bool,
}

impl Cholesky {
    /// Factors a symmetric matrix from its lower triangle, and says whether it is positive definite.
    /// If not, solutions and the determinant are NaN.
    pub fn factor(&mut self, matrix: MatRef<'_, f64>, threads: usize) -> bool {
        let n = matrix.nrows();
        assert_eq!(n, matrix.ncols(), "only a square matrix can be factored");
        self.factor_with(n, threads, |row, col, to| {
            let from = matrix.col(col).subrows(row, to.len());
            ColMut::from_slice_mut(to).copy_from(from);
        })
    }

    /// The same for a matrix of size `n`, of whose lower triangle `fill(row, col, to)` writes the
    /// entries from that one down.
    pub fn factor_with(
        &mut self,
        n: usize,
        threads: usize,
        fill: impl Fn(usize, usize, &mut [f64]) + Sync,
    ) -> bool {
        self.factor_on(Arch::new(), n, threads, fill)
    }

    fn factor_on(
        &mut self,
        arch: Arch,
        n: usize,
        threads: usize,
        fill: impl Fn(usize, usize, &mut [f64]) + Sync,
    ) -> bool {
        let count = n.div_ceil(HEIGHT);
        let first = AtomicPtr::new(self.bands.take(HEIGHT * columns_of(count)).as_mut_ptr());
        let start = |band| {
            let first = first.load(Ordering::Relaxed).cast::<Column>();
            first.wrapping_add(columns_of(band))
        };
        let split = Split::new(threads, n * n * (n / 32 + 2));
        let outcome = Relay::run(split, count, |band, relay| {
            // SAFETY: the bands lie in the storage and are disjoint, and each task runs once.
            let own = unsafe { slice::from_raw_parts_mut(start(band), HEIGHT * (band + 1)) };
            let (top, rows) = (HEIGHT * band, HEIGHT.min(n - HEIGHT * band));
            own.fill([0.0; HEIGHT]);
            for (col, column) in own[..top + rows].iter_mut().enumerate() {
                let skip = col.saturating_sub(top);
                fill(top + skip, col, &mut column[skip..rows]);
            }
            for earlier in 0..band {
                relay.wait_for(earlier + 1)?;
                // SAFETY: its task has passed, and writes no more.
                let other =
                    unsafe { slice::from_raw_parts(start(earlier), HEIGHT * (earlier + 1)) };
                eliminate(arch, &mut own[..other.len()], Some(other), HEIGHT)?;
            }
            relay.pass(band, || eliminate(arch, own, None, rows))
        });
        (self.size, self.failed) = (n, outcome.is_none());
        !self.failed
    }

    /// Each band's part before the diagonal, and its block on it.
    fn bands(&self) -> impl DoubleEndedIterator<Item = (MatRef<'_, f64>, MatRef<'_, f64>)> {
        (0..self.size.div_ceil(HEIGHT)).map(|band| {
            let entries = &self.bands.kept()[HEIGHT * columns_of(band)..];
            let (top, rows) = (HEIGHT * band, HEIGHT.min(self.size - HEIGHT * band));
            MatRef::from_column_major_slice_with_stride(entries, rows, top + rows, HEIGHT)
                .split_at_col(top)
        })
    }

    /// Replaces each column `b` by the solution of `A * x = b`.
    pub fn solve(&self, mut columns: MatMut<'_, f64>) {
        if self.failed {
            return columns.fill(f64::NAN);
        }
        for (before, corner) in self.bands() {
            let (known, rest) = columns.rb_mut().split_at_row_mut(before.ncols());
            let mut own = rest.subrows_mut(0, before.nrows());
            matmul(own.rb_mut(), Accum::Add, before, known, -1.0, Par::Seq);
            solve_lower_triangular_in_place(corner, own, Par::Seq);
        }
        for (before, corner) in self.bands().rev() {
            let (open, rest) = columns.rb_mut().split_at_row_mut(before.ncols());
            let mut own = rest.subrows_mut(0, before.nrows());
            solve_upper_triangular_in_place(corner.transpose(), own.rb_mut(), Par::Seq);
            matmul(open, Accum::Add, before.transpose(), own, -1.0, Par::Seq);
        }
    }

    /// The logarithm of the determinant.
    pub fn log_det(&self) -> f64 {
        if self.failed {
            return f64::NAN;
        }
        let pivots = self
            .bands()
            .flat_map(|(_, corner)| corner.diagonal().column_vector().iter());
        pivots.fold(0.0, |sum, pivot| sum + 2.0 * pivot.ln())
    }
}

/// Finishes the first `cols` columns of the last block of `own`. `other` is the band that has this
/// block on its diagonal, unless that is `own`. Fails on a pivot that is not positive and finite.
fn eliminate(arch: Arch, own: &mut [Column], other: Option<&[Column]>, cols: usize) -> Option<()> {
    #[inline(always)]
    fn with<S: Simd>(
        simd: S,
        own: &mut [Column],
        other: Option<&[Column]>,
        cols: usize,
    ) -> Option<()> {
        // The sums of a tile, with their operands, must fit the registers.
        if S::REGISTER_COUNT >= 32 {
            eliminate_by::<S, 8>(simd, own, other, cols)
        } else {
            eliminate_by::<S, 4>(simd, own, other, cols)
        }
    }
    dispatch!(arch, |simd| with(simd, own, other, cols))
}

/// [`eliminate`], `N` columns at a time.
#[inline(always)]
fn eliminate_by<S: Simd, const N: usize>(
    simd: S,
    own: &mut [Column],
    other: Option<&[Column]>,
    cols: usize,
) -> Option<()> {
    let (left, groups) = (own.len() - HEIGHT, (0..cols).step_by(N));
    let earlier = (0..left).step_by(DEPTH).map(|k| k..left.min(k + DEPTH));
    for depth in earlier {
        for first in groups.clone() {
            let (done, rest) = own.split_at_mut(left + first);
            let factors = &other.unwrap_or(done)[depth.clone()];
            subtract::<S, N>(simd, rest, &done[depth.clone()], factors, first);
        }
    }
    for first in groups {
        let (done, group) = own.split_at_mut(left + first);
        subtract::<S, N>(
            simd,
            group,
            &done[left..],
            &other.unwrap_or(done)[left..],
            first,
        );
        let (group, width) = (&mut group[..N], N.min(cols - first));
        let mut corner = [[0.0; N]; N];
        for (to, from) in corner
            .iter_mut()
            .zip(other.map_or(&*group, |other| &other[left + first..]))
        {
            to.copy_from_slice(&from[first..first + N]);
        }
        if other.is_none() {
            factor_corner(&mut corner, width)?;
        }
        divide(simd, group, &corner);
        if other.is_none() {
            // The pivots that were tested are the ones to keep.
            for (to, from) in group.iter_mut().zip(&corner) {
                to[first..first + N].copy_from_slice(from);
            }
        }
    }
    Some(())
}

/// Factors the first `width` columns of a small matrix, and gives the others pivots of 1.
#[inline(always)]
fn factor_corner<const N: usize>(corner: &mut [[f64; N]; N], width: usize) -> Option<()> {
    for k in 0..N {
        if k >= width {
            corner[k][k] = 1.0;
            continue;
        }
        let square = Some(corner[k][k]).filter(|&square| square > 0.0 && square.is_finite())?;
        let (column, inverse, pivot) = (corner[k], 1.0 / square, square.sqrt());
        for j in k + 1..N {
            for i in 0..N {
                corner[j][i] -= column[j] * inverse * column[i];
            }
        }
        corner[k] = column.map(|entry| entry / pivot);
    }
    Some(())
}

/// Multiplies `N` columns by the inverse of the transpose of a lower triangle.
#[inline(always)]
fn divide<S: Simd, const N: usize>(simd: S, group: &mut [Column], lower: &[[f64; N]; N]) {
    let (group, mut scales) = (&mut group[..N], [0.0; N]);
    for k in 0..N {
        scales[k] = 1.0 / lower[k][k];
    }
    for row in (0..HEIGHT).step_by(S::F64_LANES) {
        let mut done = [Lanes::splat(simd, 0.0); N];
        for k in 0..N {
            // SAFETY: the height is a multiple of a vector.
            unsafe {
                let at = group[k].as_mut_ptr().add(row);
                let mut rest = Lanes::load(simd, at);
                for j in 0..k {
                    rest = done[j].mul_add(rest.with(-lower[j][k]), rest);
                }
                done[k] = rest * scales[k];
                done[k].store(at);
            }
        }
    }
}

/// Subtracts from the first `N` columns of `out` the product of `left` with the transpose of as
/// many rows of `right`, from `first` on.
#[inline(always)]
fn subtract<S: Simd, const N: usize>(
    simd: S,
    out: &mut [Column],
    left: &[Column],
    right: &[Column],
    first: usize,
) {
    let out = &mut out[..N];
    assert!(first + N <= HEIGHT);
    for row in (0..HEIGHT).step_by(Lanes::<S, 3>::LEN) {
        let mut sums = [Lanes::<S, 3>::repeat(simd, 0.0); N];
        // SAFETY: the height is a multiple of three vectors.
        unsafe {
            for (left, right) in left.iter().zip(right) {
                // Between them, the groups of a block fetch the next columns.
                prefetch(left.as_ptr().wrapping_add(DEPTH * HEIGHT + first));
                prefetch(right.as_ptr().wrapping_add(DEPTH * HEIGHT + first));
                let left = Lanes::load(simd, left.as_ptr().add(row));
                for (k, sum) in sums.iter_mut().enumerate() {
                    *sum = left.mul_add(left.with(right[first + k]), *sum);
                }
            }
            for (out, sum) in out.iter_mut().zip(sums) {
                let to = out.as_mut_ptr().add(row);
                (Lanes::load(simd, to) - sum).store(to);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use faer::{Mat, Side};

    use super::*;
    use crate::cpu::simd::instruction_sets;

    #[test]
    fn every_instruction_set_finds_the_factor_that_faer_does_whatever_the_threads() {
        let mut random = fastrand::Rng::with_seed(0);
        for n in [1, 7, 24, 25, 101, 230] {
            let root = Mat::from_fn(n, 2 * n, |_, _| random.f64() - 0.5);
            let matrix = &root * root.transpose();
            let expected = matrix.llt(Side::Lower).unwrap();
            let fill = |row, col, to: &mut [f64]| {
                to.copy_from_slice(&matrix.col_as_slice(col)[row..][..to.len()]);
            };
            for arch in instruction_sets() {
                let [one, three] = [1, 3].map(|threads| {
                    let (mut cholesky, mut lower) = (Cholesky::default(), Mat::zeros(n, n));
                    assert!(cholesky.factor_on(arch, n, threads, fill));
                    for (before, corner) in cholesky.bands() {
                        let (rows, top) = before.shape();
                        lower.submatrix_mut(top, 0, rows, top).copy_from(before);
                        lower
                            .submatrix_mut(top, top, rows, rows)
                            .copy_from_triangular_lower(corner);
                    }
                    lower
                });
                assert!((&one - expected.L()).norm_max() < 1e-12 && one == three);
            }
        }
    }
}
