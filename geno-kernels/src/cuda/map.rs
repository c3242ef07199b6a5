//! Runs the fused elementwise-and-reduce kernels.

use std::collections::HashMap;

use super::code::{Code, Codes};
use super::device::Device;
use super::modules::{Function, Module};
use super::source::{self, Access, Variant};
use super::stream::{Grid, Memory};
use crate::{Call, Error, Kernel, KernelId, Operand, Sink, View};

/// As in `prelude.cu`.
const NOTE: usize = 2;

/// The kernels of one back end.
#[derive(Debug)]
pub(super) struct Maps {
    ids: HashMap<Kernel, KernelId>,
    kernels: Vec<Kernel>,
    codes: Codes,
    interpret: Function,
    /// The second stage of all reductions.
    finish: Function,
    /// The current call's; kept to spare an allocation.
    variant: Variant,
    /// Likewise.
    words: Vec<u64>,
    /// Holds arguments that are too many for a launch.
    table: Memory,
}

impl Maps {
    pub(super) fn new(device: &Device, common: Module) -> Result<Self, Error> {
        Ok(Self {
            ids: HashMap::new(),
            kernels: Vec::new(),
            codes: Codes::new(),
            interpret: common.function("interpret")?,
            finish: common.function("finish")?,
            variant: Variant::default(),
            words: Vec::new(),
            table: Memory::new(&device.stream, 0, 0)?,
        })
    }

    pub(super) fn prepare(&mut self, kernel: &Kernel) -> KernelId {
        if let Some(&id) = self.ids.get(kernel) {
            return id;
        }
        let id = KernelId(self.kernels.len());
        self.ids.insert(kernel.clone(), id);
        self.kernels.push(kernel.clone());
        id
    }

    pub(super) fn run(&mut self, device: &mut Device, call: Call<'_>) -> Result<(), Error> {
        let kernel = &self.kernels[call.kernel.0];
        call.check(kernel);
        let reductions = source::reductions(kernel).count();
        let grid = device.stream.grid(call.rows * call.cols);
        let partials = (device.partials).reserve(reductions * (NOTE + grid.blocks))?;
        self.arrange(device, call, partials);

        let (modules, kernel) = (&device.stream.context.modules, &self.kernels[call.kernel.0]);
        let function = match self.codes.code(modules, kernel, &self.variant, call)? {
            Code::Interpreted(program) => {
                self.words.extend(program);
                self.interpret
            }
            Code::Compiled(function) => *function,
        };
        if source::indirect(self.words.len()) {
            let table = self.table.reserve(self.words.len())?;
            // SAFETY: the table has room, and earlier kernels are done with it in stream order.
            unsafe { device.transfer.upload(table, self.words.drain(..)) }?;
            self.words.push(table);
        }
        // SAFETY: the words follow the variant, whose views lie in memory and cover the grid.
        unsafe { device.stream.launch(function, grid, &self.words) }?;
        if reductions > 0 && grid.blocks > 1 {
            let words = [partials, grid.blocks as u64];
            let grid = Grid {
                blocks: reductions,
                ..device.stream.grid(grid.blocks)
            };
            // SAFETY: the first stage leaves a note and the blocks' results for each reduction.
            unsafe { device.stream.launch(self.finish, grid, &words) }?;
        }
        Ok(())
    }

    /// Chooses the call's variant, and lays out its arguments as [`Source`](source::Source) expects them.
    fn arrange(&mut self, device: &Device, call: Call<'_>, partials: u64) {
        let kernel = &self.kernels[call.kernel.0];
        let outputs = call.outputs.iter().zip(kernel.outputs());
        let outputs = outputs.map(|(&view, &(_, sink))| (view, sink == Sink::Store));
        let read = call.inputs.iter().filter_map(|&input| match input {
            Operand::View(view) if !is_scalar(view) => Some(view),
            _ => None,
        });
        let stored = outputs.clone().filter(|output| output.1);
        let walked = read.chain(stored.map(|output| output.0));

        // Neighbouring threads go down a column, so turn the grid if most views run along rows.
        let along_rows = walked.clone().filter(|&view| runs_along_rows(view)).count();
        let transposes = walked.clone().map(View::transpose);
        let down_columns = transposes.filter(|&view| runs_along_rows(view)).count();
        let turned = along_rows > down_columns;
        let turn = |view: View| if turned { view.transpose() } else { view };
        let strided = !walked.map(turn).all(View::is_packed);

        let (rows, cols) = (call.rows as u64, call.cols as u64);
        let (rows, cols) = if turned { (cols, rows) } else { (rows, cols) };
        let words = &mut self.words;
        words.clear();
        words.extend([rows, cols, partials]);
        let pass = |words: &mut Vec<u64>, view: View, entries: bool| {
            let len = if entries && strided { 3 } else { 1 };
            words.extend(&device.strided(turn(view))[..len]);
        };
        self.variant.strided = strided;
        self.variant.inputs.clear();
        for &input in call.inputs {
            self.variant.inputs.push(match input {
                Operand::Number(number) => {
                    words.push(number.to_bits());
                    Access::Number
                }
                Operand::View(view) if is_scalar(view) => {
                    pass(words, view, false);
                    Access::Scalar
                }
                Operand::View(view) => {
                    pass(words, view, true);
                    Access::Entry
                }
            });
        }
        for (view, stored) in outputs {
            pass(words, view, stored);
        }
    }
}

/// Whether all entries of a view are one place in memory.
fn is_scalar(view: View) -> bool {
    (view.rows == 1 || view.row_stride == 0) && (view.cols == 1 || view.col_stride == 0)
}

fn runs_along_rows(view: View) -> bool {
    view.cols > 1 && view.col_stride.abs() == 1
}
