//! Moves a block between a strided view and a slot, one run down a column at a time.

use std::ops::Range;

use pulp::Simd;

use super::block::STRIDE;
use crate::cpu::memory::Region;
use crate::cpu::simd::{Lanes, prefetch};

/// An input or stored output of a running kernel.
#[derive(Clone, Copy, Debug)]
pub(super) struct Port {
    pub region: Region,
    packed: bool,
    /// Whether an output must wait in its slot, because it replaces an input that is still needed.
    pub deferred: bool,
}

impl Port {
    pub fn new(region: Region) -> Self {
        Self {
            region,
            packed: region.is_packed(),
            deferred: false,
        }
    }

    /// The address of `len` entries from `start` on, if the steps can work on them where they lie.
    #[inline(always)]
    pub fn in_place(&self, start: usize, len: usize) -> Option<*mut f64> {
        let Region {
            first,
            rows,
            row_stride,
            ..
        } = self.region;
        if self.deferred || !len.is_multiple_of(STRIDE) {
            None
        } else if self.packed {
            Some(first.wrapping_add(start))
        } else {
            (row_stride == 1 && start % rows + len <= rows)
                .then(|| self.region.at(start % rows, start / rows))
        }
    }

    /// Asks for some entries. The hardware follows only a few streams on its own.
    #[inline(always)]
    pub fn prefetch(&self, entries: Range<usize>) {
        if self.packed {
            entries
                .step_by(8)
                .for_each(|entry| prefetch(self.region.first.wrapping_add(entry)));
        }
    }

    /// Calls `visit(address, stride, entries before, entries)` for each run.
    #[inline(always)]
    fn runs(&self, start: usize, len: usize, visit: impl Fn(*mut f64, isize, usize, usize)) {
        let Region {
            first,
            rows,
            row_stride,
            ..
        } = self.region;
        if self.packed {
            return visit(first.wrapping_add(start), 1, 0, len);
        }
        let (mut row, mut col, mut done) = (start % rows, start / rows, 0);
        while done < len {
            let run = (rows - row).min(len - done);
            visit(self.region.at(row, col), row_stride, done, run);
            (row, col, done) = (0, col + 1, done + run);
        }
    }

    /// # Safety
    /// The entries must lie in the view, and `slot` must have room for a vector more than `len`.
    #[inline(always)]
    pub unsafe fn gather<S: Simd>(&self, simd: S, start: usize, len: usize, slot: *mut f64) {
        // SAFETY: by the contract. A vector that reaches past its run is overwritten by the next.
        unsafe {
            self.runs(
                start,
                len,
                #[inline(always)]
                |from, stride, done, run| {
                    let to = slot.add(done);
                    let vectors = (0..run).step_by(S::F64_LANES);
                    match stride {
                        0 => {
                            let value = Lanes::splat(simd, *from);
                            for i in vectors {
                                value.store(to.add(i));
                            }
                        }
                        1 => {
                            for i in vectors {
                                Lanes::load_first(simd, from.add(i), run - i).store(to.add(i));
                            }
                        }
                        _ => (0..run).for_each(|i| *to.add(i) = *from.offset(i as isize * stride)),
                    }
                },
            );
        }
    }

    /// # Safety
    /// The entries must lie in the view and be this thread's to write; `slot` must hold `len`.
    #[inline(always)]
    pub unsafe fn scatter(&self, start: usize, len: usize, slot: *const f64) {
        // SAFETY: by the contract.
        self.runs(start, len, |to, stride, done, run| unsafe {
            let from = slot.add(done);
            match stride {
                1 => to.copy_from_nonoverlapping(from, run),
                _ => (0..run).for_each(|i| *to.offset(i as isize * stride) = *from.add(i)),
            }
        });
    }
}
