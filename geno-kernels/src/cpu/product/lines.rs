//! The SIMD loops along the contiguous lines of a dense matrix.

use faer::MatRef;
use pulp::Simd;

use crate::cpu::simd::{Lanes, prefetch};

/// Where a line starts, and where what is prefetched beside it does.
#[derive(Clone, Copy)]
pub(super) struct Line {
    entries: *const f64,
    ahead: *const f64,
}

impl Line {
    pub const NONE: Self = Self {
        entries: std::ptr::null(),
        ahead: std::ptr::null(),
    };
}

/// The columns of a matrix, or only some.
#[derive(Clone, Copy)]
pub(super) struct Lines<'m> {
    pub matrix: MatRef<'m, f64>,
    pub picks: Option<&'m [usize]>,
    /// How many lines and entries ahead to prefetch.
    pub lead: (usize, usize),
}

impl Lines<'_> {
    #[inline(always)]
    pub fn get(self, position: usize) -> Line {
        let later = position + self.lead.0;
        let (col, later) = match self.picks {
            Some(picks) => (picks[position], picks[later.min(picks.len() - 1)]),
            None => (position, later),
        };
        assert!(col < self.matrix.ncols(), "a line is outside its matrix");
        let start = |col: usize| {
            let offset = (col as isize).wrapping_mul(self.matrix.col_stride());
            self.matrix.as_ptr().wrapping_offset(offset)
        };
        Line {
            entries: start(col),
            ahead: start(later).wrapping_add(self.lead.1),
        }
    }
}

/// Adds multiples of columns to `out`.
///
/// # Safety
/// The columns must be contiguous and as long as `out`.
#[inline(always)]
pub(super) unsafe fn combine<S: Simd, const SQUARED: bool, const N: usize>(
    simd: S,
    columns: &[(Line, f64); N],
    prefetches: bool,
    out: &mut [f64],
) {
    let zero = Lanes::splat(simd, 0.0);
    let mut terms = [(Line::NONE, zero); N];
    for (term, &(column, x)) in terms.iter_mut().zip(columns) {
        *term = (column, zero.with(x));
    }
    macro_rules! add {
        ($row:expr, $len:expr, $prefetches:expr) => {
            // SAFETY: by the contract; the loops below stay within `out`.
            unsafe {
                let (to, mut sum) = (out.as_mut_ptr().add($row), zero);
                for (column, x) in terms {
                    if $prefetches {
                        prefetch(column.ahead.wrapping_add($row));
                    }
                    let a = Lanes::load_first(simd, column.entries.add($row), $len);
                    sum = if SQUARED { a * a } else { a }.mul_add(x, sum);
                }
                (Lanes::load_first(simd, to, $len) + sum).store_first(to, $len);
            }
        };
    }
    let mut row = 0;
    while row + S::F64_LANES <= out.len() {
        add!(
            row,
            S::F64_LANES,
            prefetches && (S::F64_LANES >= 8 || row % 8 == 0)
        );
        row += S::F64_LANES;
    }
    if row < out.len() {
        add!(row, out.len() - row, true);
    }
}

/// The inner products of `vector` with `N` rows, not yet summed over lanes.
///
/// # Safety
/// The rows must be contiguous and as long as the vector.
#[inline(always)]
pub(super) unsafe fn inner_products<S: Simd, const SQUARED: bool, const N: usize>(
    simd: S,
    rows: [Line; N],
    vector: &[f64],
) -> [Lanes<S>; N] {
    let lanes = S::F64_LANES;
    let [mut even, mut odd] = [[Lanes::splat(simd, 0.0); N]; 2];
    macro_rules! add {
        ($sums:ident, $col:expr, $len:expr, $prefetches:expr) => {
            // SAFETY: by the contract; the loops below stay within the vector's length.
            unsafe {
                let x = Lanes::load_first(simd, vector.as_ptr().add($col), $len);
                for (sum, row) in $sums.iter_mut().zip(rows) {
                    if $prefetches {
                        prefetch(row.ahead.wrapping_add($col));
                    }
                    let a = Lanes::load_first(simd, row.entries.add($col), $len);
                    *sum = if SQUARED { a * a } else { a }.mul_add(x, *sum);
                }
            }
        };
    }
    let mut col = 0;
    while col + 2 * lanes <= vector.len() {
        add!(even, col, lanes, true);
        add!(odd, col + lanes, lanes, lanes >= 8);
        col += 2 * lanes;
    }
    while col < vector.len() {
        add!(even, col, vector.len() - col, true);
        col += lanes;
    }
    for (even, odd) in even.iter_mut().zip(odd) {
        *even = *even + odd;
    }
    even
}
