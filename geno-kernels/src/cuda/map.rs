//! Runs the fused elementwise-and-reduce kernels.

use std::collections::HashMap;

use super::context::{Context, Function};
use super::device::Device;
use super::source::{self, Access, Source, Variant};
use super::stream::{Grid, Memory};
use crate::{Call, Error, Kernel, KernelId, Operand, Sink, View};

/// One variant of a kernel, on the device.
#[derive(Clone, Copy, Debug)]
struct Functions {
    map: Function,
    /// The second stage of the reductions, if there are any.
    finish: Option<Function>,
}

#[derive(Debug)]
struct Prepared {
    kernel: Kernel,
    variants: Vec<(Variant, Functions)>,
}

impl Prepared {
    fn functions(&mut self, context: &Context, variant: &Variant) -> Result<Functions, Error> {
        if let Some((_, functions)) = self.variants.iter().find(|(known, _)| known == variant) {
            return Ok(*functions);
        }
        let source = Source(&self.kernel, variant).to_string();
        let reduces = source::reductions(&self.kernel).next().is_some();
        let functions = Functions {
            map: context.function(&source, c"map")?,
            finish: (reduces.then(|| context.function(&source, c"finish"))).transpose()?,
        };
        self.variants.push((variant.clone(), functions));
        Ok(functions)
    }
}

/// The kernels of one back end. Each is compiled when a call shows how its operands lie.
#[derive(Debug)]
pub(super) struct Maps {
    ids: HashMap<Kernel, KernelId>,
    prepared: Vec<Prepared>,
    /// The current call's; kept to spare an allocation.
    variant: Variant,
    /// Likewise.
    words: Vec<u64>,
    /// Holds arguments that are too many for a launch.
    table: Memory,
}

impl Maps {
    pub(super) fn new(device: &Device) -> Result<Self, Error> {
        Ok(Self {
            ids: HashMap::new(),
            prepared: Vec::new(),
            variant: Variant::default(),
            words: Vec::new(),
            table: Memory::new(&device.stream, 0, 0)?,
        })
    }

    pub(super) fn prepare(&mut self, kernel: &Kernel) -> KernelId {
        if let Some(&id) = self.ids.get(kernel) {
            return id;
        }
        let id = KernelId(self.prepared.len());
        self.ids.insert(kernel.clone(), id);
        self.prepared.push(Prepared {
            kernel: kernel.clone(),
            variants: Vec::new(),
        });
        id
    }

    pub(super) fn run(&mut self, device: &mut Device, call: Call<'_>) -> Result<(), Error> {
        let kernel = &self.prepared[call.kernel.0].kernel;
        check(kernel, call);
        let reductions = source::reductions(kernel).count();
        let grid = device.stream.grid(call.rows * call.cols);
        let partials = device.partials.reserve(reductions * grid.blocks)?;
        self.arrange(device, call, [grid.blocks as u64, partials]);
        let functions =
            self.prepared[call.kernel.0].functions(device.stream.context, &self.variant)?;

        if source::indirect(self.words.len()) {
            let table = self.table.reserve(self.words.len())?;
            // SAFETY: the table has room, and earlier kernels are done with it in stream order.
            unsafe { device.transfer.upload(table, self.words.drain(..)) }?;
            self.words.push(table);
        }
        // SAFETY: the words follow the variant, whose views lie in memory and cover the grid.
        unsafe { device.stream.launch(functions.map, grid, &self.words) }?;
        if let Some(finish) = functions.finish.filter(|_| grid.blocks > 1) {
            let grid = Grid {
                blocks: reductions,
                ..device.stream.grid(grid.blocks)
            };
            // SAFETY: as above, and there is a partial for each reduction and block.
            unsafe { device.stream.launch(finish, grid, &self.words) }?;
        }
        Ok(())
    }

    /// Chooses the call's variant, and lays out its arguments as [`Source`] expects them.
    fn arrange(&mut self, device: &Device, call: Call<'_>, [blocks, partials]: [u64; 2]) {
        let kernel = &self.prepared[call.kernel.0].kernel;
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
        words.extend([rows, cols, blocks, partials]);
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

fn check(kernel: &Kernel, call: Call<'_>) {
    assert!(
        call.inputs.len() == kernel.inputs() && call.outputs.len() == kernel.outputs().len(),
        "wrong number of operands"
    );
    let grid = (call.rows, call.cols);
    for input in call.inputs {
        if let Operand::View(view) = input {
            let shape = (view.rows, view.cols);
            assert!(shape == grid || shape == (1, 1), "input of the wrong shape");
        }
    }
    for (view, &(_, sink)) in call.outputs.iter().zip(kernel.outputs()) {
        let shape = if sink == Sink::Store { grid } else { (1, 1) };
        assert!((view.rows, view.cols) == shape, "output of the wrong shape");
    }
}
