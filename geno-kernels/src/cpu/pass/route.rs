//! The cheapest way through a matrix that is stored by columns.
//!
//! Such a matrix lets a pass skip columns, but if it is wide, no panel of its rows fits a near
//! cache. Costs are measured multiples of the time of a sum over the matrix.

use super::panels::{PANEL, RUNS};
use crate::cpu::capacity;
use crate::cpu::memory::Memory;
use crate::cpu::product::pack_on;
use crate::{Buffer, Pass, View, Wanted};

/// The entries that one thread can count on keeping in the level 3 cache.
const SPILL: usize = 1 << 20;
/// A fused pass whose panels stay in the level 2 cache, and one whose panels spill.
const NEAR: f64 = 1.2;
const SPILLED: f64 = 1.65;
/// A product that skips columns, for each that it reads.
const SKIPPING: f64 = 1.1;
/// Making a copy that is stored by rows.
const COPYING: f64 = 8.0;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Route {
    Separate,
    Fused,
    /// Fused, through this copy.
    Copied(View),
}

/// Room for a wide matrix by rows. It is filled once it would have paid for itself, which never
/// costs more than twice the best choice in hindsight.
struct RowCopy {
    source: View,
    /// None if the machine cannot spare the memory.
    transpose: Option<View>,
    is_filled: bool,
    /// What it would have saved so far.
    regret: f64,
}

#[derive(Default)]
pub(in crate::cpu) struct Router {
    /// The columns that the current pass needs, if [`picked`](Self::picked).
    picks: Vec<usize>,
    is_picky: bool,
    copies: Vec<RowCopy>,
}

impl Router {
    /// Lists the columns that either product needs, unless they are nearly all.
    fn pick(&mut self, memory: &Memory, pass: Pass<'_>) {
        let (cols, vector) = (pass.vector.rows, memory.matrix(pass.vector));
        self.picks.clear();
        self.picks.reserve(cols);
        match pass.wanted {
            Wanted::All => {}
            Wanted::Where(mask) => {
                let mask = memory.matrix(mask);
                self.picks.extend(
                    (0..cols).filter(|&col| mask[(col, 0)] != 0.0 || vector[(col, 0)] != 0.0),
                );
            }
            Wanted::Rest(mask) => {
                let mask = memory.matrix(mask);
                self.picks
                    .extend((0..cols).filter(|&col| mask[(col, 0)] == 0.0));
            }
        }
        self.is_picky = pass.wanted != Wanted::All && self.picks.len() < cols - cols / 16;
    }

    pub(super) fn picked(&self) -> Option<&[usize]> {
        self.is_picky.then_some(&self.picks)
    }

    /// The route of a pass through `matrix`. It also picks the columns.
    pub(super) fn choose(
        &mut self,
        memory: &mut Memory,
        threads: usize,
        matrix: View,
        pass: Pass<'_>,
    ) -> Route {
        self.pick(memory, pass);
        if let Wanted::Rest(_) = pass.wanted {
            return Route::Separate;
        }
        let entries = memory.matrix(pass.vector).col(0).iter();
        let nonzeros = entries.filter(|&&entry| entry != 0.0).count() as f64 / matrix.cols as f64;
        let cols = self.picked().map_or(matrix.cols, <[_]>::len);
        let (share, panel) = (cols as f64 / matrix.cols as f64, RUNS.start() * cols);
        let is_large = matrix.len() > 4 * SPILL;
        let separate = SKIPPING * nonzeros + share;
        let fused = match panel {
            _ if panel <= 2 * PANEL => share * NEAR,
            _ if panel <= SPILL && is_large => share * SPILLED,
            _ => f64::INFINITY,
        };
        if is_large && RUNS.start() * matrix.cols > 2 * PANEL && memory.is_borrowed(matrix) {
            let saving = separate.min(fused) - NEAR;
            if let Some(copy) = self
                .copy(memory, matrix)
                .rent_or_buy(memory, threads, saving)
            {
                self.is_picky = false;
                return Route::Copied(copy);
            }
        }
        if fused < separate {
            Route::Fused
        } else {
            Route::Separate
        }
    }

    /// The room is reserved by the first pass, and costs nothing until it is touched.
    fn copy(&mut self, memory: &mut Memory, source: View) -> &mut RowCopy {
        let known = self.copies.iter().position(|copy| copy.source == source);
        let position = known.unwrap_or_else(|| {
            let can_spare = capacity::fits(source.len().saturating_mul(2 * size_of::<f64>()), 0);
            let transpose = can_spare.then(|| memory.allocate(source.cols, source.rows, 1).ok());
            self.copies.push(RowCopy {
                source,
                transpose: transpose.flatten(),
                is_filled: false,
                regret: 0.0,
            });
            self.copies.len() - 1
        });
        &mut self.copies[position]
    }

    /// Makes the routes of the next passes independent of the earlier ones.
    pub fn restart(&mut self) {
        self.copies.iter_mut().for_each(|copy| copy.regret = 0.0);
    }

    /// Frees the copies of a buffer.
    pub fn release(&mut self, memory: &mut Memory, buffer: Buffer) {
        let copies = self
            .copies
            .extract_if(.., |copy| copy.source.buffer == buffer);
        for transpose in copies.filter_map(|copy| copy.transpose) {
            memory.release(transpose.buffer);
        }
    }
}

impl RowCopy {
    /// The copy, if a pass that it makes cheaper by `saving` should use it.
    fn rent_or_buy(&mut self, memory: &mut Memory, threads: usize, saving: f64) -> Option<View> {
        let transpose = self.transpose.filter(|_| saving > 0.0)?;
        self.regret += saving;
        if self.regret < COPYING {
            return None;
        }
        if !std::mem::replace(&mut self.is_filled, true) {
            let (to, [from]) = memory.split(transpose, [self.source.transpose()]);
            pack_on(threads, from, to, transpose.rows);
        }
        Some(transpose.transpose())
    }
}
