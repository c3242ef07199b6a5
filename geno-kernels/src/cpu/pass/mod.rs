//! The fused pass: both products and the kernel on one panel of rows while it is in cache.

mod panels;
mod route;

use self::panels::{PANEL, Panels};
use self::route::Route;
pub(super) use self::route::Router;
use super::Cpu;
use super::memory::{Memory, Region};
use super::product::{dense, packed};
use super::scratch::{LINE, add_parts};
use super::team::Split;
use crate::{Backend, Entries, Factor, Operand, Pass, View, Wanted};

/// Whether no row depends on what another row writes, so that the rows can go in any order.
fn rows_are_independent(memory: &Memory, pass: Pass<'_>, matrix: Option<View>) -> bool {
    let inputs = pass.call.inputs.iter().filter_map(|input| match input {
        Operand::View(view) => Some(view),
        Operand::Number(_) => None,
    });
    let stores = pass.call.outputs.iter().filter(|view| view.len() > 1);
    let near =
        |a: View, b: View| a.buffer == b.buffer && memory.source(a).is_near(memory.source(b));
    let aligned = |a: View, b: View| !near(a, b) || memory.source(a) == memory.source(b);
    let spares_operands =
        |&view: &View| !near(view, pass.vector) && !matrix.is_some_and(|matrix| near(view, matrix));
    let outputs = pass.call.outputs.iter();
    inputs
        .chain([&pass.weights])
        .all(|&view| aligned(view, pass.image))
        && outputs
            .clone()
            .all(|&view| aligned(view, pass.image) && aligned(view, pass.weights))
        && stores.chain([&pass.image]).all(spares_operands)
        && outputs.clone().any(|&view| near(view, pass.weights))
}

fn check_shapes(pass: Pass<'_>, (rows, cols): (usize, usize)) {
    let shape = |view: View| (view.rows, view.cols);
    let grid = (pass.call.rows, pass.call.cols);
    let mask = match pass.wanted {
        Wanted::All => pass.result,
        Wanted::Where(mask) | Wanted::Rest(mask) => mask,
    };
    let across = [pass.vector, pass.result, mask];
    assert_eq!(
        (
            [shape(pass.image), shape(pass.weights), grid],
            across.map(shape)
        ),
        ([(rows, 1); 3], [(cols, 1); 3]),
        "shapes of a pass"
    );
    let columns = [pass.image, pass.weights, pass.result];
    assert!(
        columns.iter().all(|view| view.is_packed()),
        "a column of a pass is not packed"
    );
}

/// Writes the entries of the picked columns to their places.
fn spread(memory: &mut Memory, result: View, picks: &[usize], entries: &[f64]) {
    let (result, []) = memory.split(result, []);
    picks
        .iter()
        .zip(entries)
        .for_each(|(&col, &entry)| result[col] = entry);
}

impl Cpu<'_> {
    pub(super) fn run_pass(&mut self, pass: Pass<'_>) {
        let matrix = match pass.matrix {
            Factor::Dense(view) => Panels::Dense(self.memory.matrix(view), None),
            Factor::Sparse {
                id,
                transposed: false,
            } => Panels::Sparse(self.sparse.get(id.0)),
            // Half of a symmetric matrix twice is no more than all of it once.
            Factor::Symmetric(_) | Factor::Sparse { .. } => return self.run_steps(pass, false),
        };
        let ((rows, cols), threads) = (matrix.shape(), self.engine.threads);
        check_shapes(pass, (rows, cols));
        let (work, most_parts) = matrix.work(threads);
        let view = if let Factor::Dense(view) = pass.matrix {
            Some(view)
        } else {
            None
        };
        if rows < 2 || cols == 0 || work <= PANEL || !rows_are_independent(&self.memory, pass, view)
        {
            return self.run_steps(pass, false);
        }
        let can_fuse = most_parts >= Split::new(threads, work).threads;
        let Some(view) =
            view.filter(|view| cols > 1 && view.row_stride == 1 && view.col_stride != 1)
        else {
            return if can_fuse {
                self.fuse(pass, false)
            } else {
                self.run_steps(pass, false)
            };
        };

        self.reserve(pass, view);
        match self.router.choose(&self.memory, view, pass) {
            Route::Fused if can_fuse => self.fuse(pass, true),
            _ => self.run_steps(pass, true),
        }
    }

    /// Takes the room of every route, since values decide which comes next.
    fn reserve(&mut self, pass: Pass<'_>, view: View) {
        let (engine, matrix) = (&mut self.engine, self.memory.matrix(view));
        let mut job = self.interpreter.bind(engine.arch, &self.memory, pass.call);
        let split = job.split(engine.threads, 2 * view.len() + view.rows * job.cost());
        let pitch = (view.cols + job.totals_len()).next_multiple_of(LINE);
        engine.parts.take(pitch * split.chunks);
        engine.operand.take(view.cols);
        engine.result.take(view.cols);
        dense::reserve(matrix, engine.threads, &mut engine.parts);
    }

    /// The three steps one after another, perhaps on the router's picks.
    fn run_steps(&mut self, pass: Pass<'_>, is_routed: bool) {
        if !matches!(pass.wanted, Wanted::Rest(_)) {
            self.product(pass.image, pass.matrix, Entries::Plain, pass.vector);
        }
        self.map(pass.call);
        let transpose = pass.matrix.transpose();
        let picks = self.router.picked().filter(|_| is_routed);
        let (Factor::Dense(view), Some(picks)) = (transpose, picks) else {
            return self.product(pass.result, transpose, Entries::Plain, pass.weights);
        };
        let engine = &mut self.engine;
        let weights = packed(self.memory.matrix(pass.weights), &mut engine.operand);
        let entries = engine.result.take(picks.len());
        dense::Product::picked(engine.arch, self.memory.matrix(view), Some(picks), weights).run(
            engine.threads,
            &mut engine.parts,
            entries,
        );
        spread(&mut self.memory, pass.result, picks, entries);
    }

    /// One trip through the matrix, or through the router's picks.
    fn fuse(&mut self, pass: Pass<'_>, is_routed: bool) {
        let Self {
            engine,
            memory,
            sparse,
            interpreter,
            router,
            ..
        } = self;
        let picks = router.picked().filter(|_| is_routed);
        let matrix = match pass.matrix {
            Factor::Dense(view) | Factor::Symmetric(view) => {
                Panels::Dense(memory.matrix(view), picks)
            }
            Factor::Sparse { id, .. } => Panels::Sparse(sparse.get(id.0)),
        };
        let (arch, (rows, cols), whole) = (engine.arch, matrix.shape(), memory.matrix(pass.vector));
        let vector = match picks {
            Some(picks) => {
                let entries = engine.operand.take(cols);
                entries
                    .iter_mut()
                    .zip(picks)
                    .for_each(|(entry, &col)| *entry = whole[(col, 0)]);
                entries
            }
            None => packed(whole, &mut engine.operand),
        };
        let [image, weights]: [Region; 2] =
            [pass.image, pass.weights].map(|view| memory.target(view));
        let mut job = interpreter.bind(arch, memory, pass.call);
        let (work, most_parts) = matrix.work(engine.threads);
        let split = job
            .split(engine.threads, 2 * work + rows * job.cost())
            .at_most(most_parts);
        // Each chunk's part holds its share of the result, then its reductions.
        let pitch = (cols + job.totals_len()).max(1).next_multiple_of(LINE);
        let parts = engine.parts.take(pitch * split.chunks);
        split.run_on(parts, pitch, |chunk, member, part| {
            let (sum, totals) = part.split_at_mut(cols);
            sum.fill(0.0);
            job.clear(totals);
            let range = matrix.chunk(split, chunk);
            for start in range.clone().step_by(matrix.height()) {
                let rows = start..range.end.min(start + matrix.height());
                // SAFETY: the rows are this chunk's alone and independent of all others, the
                // columns are packed targets, and each borrow ends with its statement.
                unsafe {
                    matrix.forward(arch, rows.clone(), vector, image.entries(rows.clone()));
                    job.run(member, rows.clone(), totals);
                    matrix.backward(arch, rows.clone(), weights.entries(rows), sum);
                }
            }
        });
        // SAFETY: all threads are done, and no borrow of a buffer is used again.
        unsafe { job.finish(parts.chunks(pitch).map(|part| &part[cols..])) };
        match picks {
            Some(picks) => {
                let entries = engine.result.take(cols);
                add_parts(split.threads, parts, pitch, entries);
                spread(memory, pass.result, picks, entries);
            }
            None => add_parts(split.threads, parts, pitch, memory.split(pass.result, []).0),
        }
    }
}
