//! Elementwise kernels: an interpreter whose every instruction works on a block of entries.

mod block;
mod math;
mod plan;
mod port;
mod program;
mod scalar;

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use pulp::{Arch, Simd};

pub(super) use self::block::STRIDE;
use self::block::{BLOCK, add_exactly};
use self::plan::Plan;
use self::port::Port;
use self::program::Programs;
use super::memory::{Memory, Region};
use super::scratch::Scratch;
use super::simd::dispatch;
use super::team::Split;
use crate::{Call, Kernel, KernelId, Operand, Sink, View};

/// The distance between slots, with room for a gather to overshoot.
const PITCH: usize = BLOCK + 8;

/// A run of this many entries is taken to come from beyond the nearest caches.
const LONG: usize = 4096;

/// One thread's slots.
#[derive(Default)]
#[repr(align(128))]
struct Workspace {
    blocks: Scratch,
    table: Vec<*mut f64>,
}

// SAFETY: the pointers are set afresh by each run before they are used.
unsafe impl Send for Workspace {}

/// The compiled kernels, and the storage that their calls reuse.
#[derive(Default)]
pub(super) struct Interpreter {
    programs: Programs,
    splats: Scratch,
    loads: Vec<Port>,
    stores: Vec<Port>,
    results: Vec<Region>,
    workspaces: Vec<Mutex<Workspace>>,
}

impl Interpreter {
    pub fn compile(&mut self, kernel: &Kernel) -> KernelId {
        self.programs.insert(kernel)
    }

    pub fn map(
        &mut self,
        arch: Arch,
        threads: usize,
        memory: &mut Memory,
        scratch: &mut Scratch,
        call: Call<'_>,
    ) {
        if (call.rows, call.cols) == (1, 1) {
            return self.programs.get(call).run_once(memory, call);
        }
        let len = call
            .rows
            .checked_mul(call.cols)
            .expect("the grid is too large");
        let mut job = self.bind(arch, memory, call);
        let split = job.split(threads, len.saturating_mul(job.cost()));
        let pitch = job.totals_len().max(1).next_multiple_of(STRIDE);
        let totals = scratch.take(pitch * split.chunks);
        split.run_on(totals, pitch, |chunk, member, totals| {
            job.clear(totals);
            // SAFETY: the chunks' ranges are disjoint, and `memory` is borrowed exclusively.
            unsafe { job.run(member, split.range(chunk, len, STRIDE), totals) };
        });
        // SAFETY: `memory` is still borrowed exclusively.
        unsafe { job.finish(totals.chunks(pitch)) };
    }

    /// Checks a call, and does the part of it that is the same for all entries.
    pub fn bind(&mut self, arch: Arch, memory: &Memory, call: Call<'_>) -> Job<'_> {
        let (plan, registers) = self.programs.get(call).prepare(memory, call);
        let splats = self.splats.take(plan.splats.len() * STRIDE);
        for (splat, &register) in splats.chunks_exact_mut(STRIDE).zip(&plan.splats) {
            splat.fill(registers[register]);
        }

        let input = |position: usize| match call.inputs[position] {
            Operand::View(view) => view,
            Operand::Number(_) => unreachable!("a number does not vary"),
        };
        let inputs = plan.loads.iter().map(|link| input(link.position));
        let outputs = plan.stores.iter().map(|link| call.outputs[link.position]);
        let across = runs_along_rows(call, inputs.clone().chain(outputs.clone()));
        let port = |region: Region| Port::new(if across { region.transpose() } else { region });
        self.loads.clear();
        self.loads
            .extend(inputs.map(|view| port(memory.source(view))));
        self.stores.clear();
        self.stores
            .extend(outputs.map(|view| port(memory.target(view))));
        self.results.clear();
        self.results.extend(
            plan.reductions
                .iter()
                .map(|&(position, _)| memory.target(call.outputs[position])),
        );

        let mut interleaved = false;
        for (index, link) in plan.stores.iter().enumerate() {
            let (earlier, [store, ..]) = self.stores.split_at_mut(index) else {
                unreachable!()
            };
            for (load, read) in self.loads.iter().zip(&plan.loads) {
                if load.region == store.region {
                    store.deferred |= read.step > link.step;
                } else {
                    interleaved |= interleaves(store.region, load.region);
                }
            }
            interleaved |= earlier
                .iter()
                .any(|other| interleaves(store.region, other.region));
        }
        Job {
            arch,
            plan,
            splats,
            loads: &self.loads,
            stores: &self.stores,
            results: &self.results,
            workspaces: &mut self.workspaces,
            interleaved,
        }
    }
}

/// Whether the grid is better walked row by row.
fn runs_along_rows(call: Call<'_>, views: impl Iterator<Item = View>) -> bool {
    if call.rows == 1 || call.cols == 1 {
        return call.rows == 1;
    }
    let jumps = |stride: isize| isize::from(stride != 0 && stride != 1);
    views
        .map(|view| jumps(view.row_stride) - jumps(view.col_stride))
        .sum::<isize>()
        > 0
}

/// Whether two views share a stretch of memory, as two rows of one matrix do. Such views are not
/// proven disjoint, so only one thread may work on them.
fn interleaves(a: Region, b: Region) -> bool {
    let near = a.is_near(b);
    assert!(
        !(near && a.is_packed() && b.is_packed()),
        "an output overlaps another view"
    );
    near
}

/// A call that is ready to run over any part of its grid.
pub(super) struct Job<'i> {
    arch: Arch,
    plan: &'i Plan,
    splats: &'i [f64],
    loads: &'i [Port],
    stores: &'i [Port],
    results: &'i [Region],
    workspaces: &'i mut Vec<Mutex<Workspace>>,
    interleaved: bool,
}

impl Job<'_> {
    /// The rough time per entry, in the unit of [`Split::new`].
    pub fn cost(&self) -> usize {
        self.plan.cost
    }

    /// How many numbers hold the reductions of one chunk.
    pub fn totals_len(&self) -> usize {
        2 * self.results.len()
    }

    /// Divides the work, and makes room for each thread.
    pub fn split(&mut self, threads: usize, work: usize) -> Split {
        let split = Split::new(if self.interleaved { 1 } else { threads }, work);
        if self.workspaces.len() < split.threads {
            self.workspaces.resize_with(split.threads, Mutex::default);
        }
        for workspace in &mut self.workspaces[..split.threads] {
            let Workspace { blocks, table } =
                workspace.get_mut().unwrap_or_else(PoisonError::into_inner);
            if table.len() < self.plan.slots + STRIDE {
                blocks.take(self.plan.slots * PITCH);
                // The spare entries keep the threads' tables off each other's cache lines.
                table.resize(self.plan.slots + STRIDE, std::ptr::null_mut());
            }
        }
        split
    }

    /// Sets a chunk's reductions to those of no entries.
    pub fn clear(&self, totals: &mut [f64]) {
        for (total, &(_, sink)) in totals
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(&self.plan.reductions)
        {
            *total = [
                if sink == Sink::Max {
                    f64::NEG_INFINITY
                } else {
                    0.0
                },
                0.0,
            ];
        }
    }

    /// Runs over a range of the grid's entries, and folds the reductions into `totals`.
    ///
    /// # Safety
    /// The range must lie in the grid. The views must be alive, and nothing else may be using what
    /// the range writes, or writing what it reads.
    pub unsafe fn run(&self, member: usize, range: Range<usize>, totals: &mut [f64]) {
        let workspace = &mut *self.workspaces[member]
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let totals = totals.as_chunks_mut().0;
        // SAFETY: by the contract.
        unsafe {
            dispatch!(self.arch, |simd| self
                .run_with(simd, workspace, range, totals))
        }
    }

    /// # Safety
    /// As for [`run`](Self::run).
    #[inline(always)]
    unsafe fn run_with<S: Simd>(
        &self,
        simd: S,
        workspace: &mut Workspace,
        range: Range<usize>,
        totals: &mut [[f64; 2]],
    ) {
        let Workspace { blocks, table } = workspace;
        let plan = self.plan;
        let blocks = blocks.take(plan.slots * PITCH).as_mut_ptr();
        let home = |slot: usize| blocks.wrapping_add(slot * PITCH);
        for (slot, address) in table[..plan.slots].iter_mut().enumerate() {
            *address = if slot < plan.splats.len() {
                self.splats.as_ptr().wrapping_add(slot * STRIDE).cast_mut()
            } else {
                home(slot)
            };
        }
        // Memory is asked for a little before each step, as a burst would stall the steps.
        let share = BLOCK
            .div_ceil(plan.steps.len().max(1))
            .next_multiple_of(STRIDE);
        let mut start = range.start;
        while start < range.end {
            // A ragged block is copied in and out, so a long one leaves its last entries to another.
            let len = BLOCK.min(range.end - start);
            let len = if len > 2 * STRIDE {
                len - len % STRIDE
            } else {
                len
            };
            for (port, link) in self.loads.iter().zip(&plan.loads) {
                let in_place = port.in_place(start, len);
                table[link.slot] = in_place.unwrap_or(home(link.slot));
                if in_place.is_none() {
                    // SAFETY: the block lies in the grid, and a slot has room to overshoot.
                    unsafe { port.gather(simd, start, len, home(link.slot)) };
                }
            }
            for (port, link) in self.stores.iter().zip(&plan.stores) {
                table[link.slot] = port.in_place(start, len).unwrap_or(home(link.slot));
            }
            let mut next =
                start + 2 * BLOCK..start + if range.len() >= LONG { 3 * BLOCK } else { 0 };
            // SAFETY: each slot is at home, which is padded, or on whole strides of its view.
            unsafe {
                block::run(
                    simd,
                    plan,
                    table,
                    len,
                    totals,
                    #[inline(always)]
                    || {
                        if !next.is_empty() {
                            let entries = next.start..next.end.min(next.start + share);
                            let ports = self.loads.iter().chain(self.stores);
                            ports.for_each(|port| port.prefetch(entries.clone()));
                            next.start = entries.end;
                        }
                    },
                )
            };
            for (port, link) in self.stores.iter().zip(&plan.stores) {
                if table[link.slot] == home(link.slot) {
                    // SAFETY: the block lies in this thread's range.
                    unsafe { port.scatter(start, len, home(link.slot)) };
                }
            }
            start += len;
        }
    }

    /// Combines the chunks' reductions in order, and writes them to their views.
    ///
    /// # Safety
    /// The views must be alive and not in use.
    pub unsafe fn finish<'t>(&self, chunks: impl Iterator<Item = &'t [f64]> + Clone) {
        for (index, (result, &(_, sink))) in
            self.results.iter().zip(&self.plan.reductions).enumerate()
        {
            let parts = chunks
                .clone()
                .map(|totals| (totals[2 * index], totals[2 * index + 1]));
            let value = if sink == Sink::Max {
                parts
                    .map(|part| part.0)
                    .fold(f64::NEG_INFINITY, scalar::max)
            } else {
                let mut total = [0.0; 2];
                for (sum, error) in parts {
                    add_exactly(&mut total, sum);
                    total[1] += error;
                }
                // The rounding error of an infinite sum is NaN.
                total[0] + if total[1].is_finite() { total[1] } else { 0.0 }
            };
            // SAFETY: the view was checked to be 1 × 1 and writable.
            unsafe { *result.first = value };
        }
    }
}
