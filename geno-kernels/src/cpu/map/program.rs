//! Compiled kernels: their checks, their scalar part, and their plans.

use rustc_hash::FxHashMap;

use super::plan::{Plan, count_uses};
use super::scalar;
use crate::cpu::memory::Memory;
use crate::{Call, Instruction, Kernel, KernelId, Operand, Register};

#[derive(Default)]
pub(super) struct Programs {
    list: Vec<Program>,
    ids: FxHashMap<Kernel, KernelId>,
}

impl Programs {
    pub fn insert(&mut self, kernel: &Kernel) -> KernelId {
        if let Some(&id) = self.ids.get(kernel) {
            return id;
        }
        let uses = count_uses(kernel);
        self.list.push(Program {
            kernel: kernel.clone(),
            live: (0..uses.len())
                .filter(|&register| uses[register] > 0)
                .collect(),
            registers: vec![0.0; uses.len()],
            plans: Vec::new(),
        });
        let id = KernelId(self.list.len() - 1);
        self.ids.insert(kernel.clone(), id);
        id
    }

    /// The program of a call, whose shapes are checked against it.
    #[inline]
    pub fn get(&mut self, call: Call<'_>) -> &mut Program {
        let program = &mut self.list[call.kernel.0];
        call.check(&program.kernel);
        program
    }
}

pub(super) struct Program {
    kernel: Kernel,
    /// The registers that an output depends on.
    live: Vec<Register>,
    registers: Vec<f64>,
    /// One for each pattern of varying inputs seen so far; only a call tells which those are.
    plans: Vec<Plan>,
}

impl Program {
    /// Runs over a 1 × 1 grid, where every sink is a store.
    #[inline]
    pub fn run_once(&mut self, memory: &mut Memory, call: Call<'_>) {
        evaluate(&self.kernel, &self.live, memory, call, &mut self.registers);
        for (&view, &(register, _)) in call.outputs.iter().zip(self.kernel.outputs()) {
            memory.set(view, self.registers[register]);
        }
    }

    /// The plan for a call, and the values of its uniform registers.
    pub fn prepare(&mut self, memory: &Memory, call: Call<'_>) -> (&Plan, &[f64]) {
        let varying = call.inputs.iter().map(|input| match input {
            Operand::Number(_) => false,
            Operand::View(view) => {
                view.is_empty()
                    || (view.rows > 1 && view.row_stride != 0)
                    || (view.cols > 1 && view.col_stride != 0)
            }
        });
        let fits = |plan: &Plan| plan.varying.iter().copied().eq(varying.clone());
        let index = self.plans.iter().position(fits).unwrap_or_else(|| {
            self.plans.push(Plan::new(&self.kernel, varying.collect()));
            self.plans.len() - 1
        });
        let plan = &self.plans[index];
        evaluate(
            &self.kernel,
            &plan.uniform,
            memory,
            call,
            &mut self.registers,
        );
        (plan, &self.registers)
    }
}

/// Computes the given registers for the grid's first entry.
#[inline]
fn evaluate(
    kernel: &Kernel,
    which: &[Register],
    memory: &Memory,
    call: Call<'_>,
    values: &mut [f64],
) {
    for &register in which {
        values[register] = match kernel.code()[register] {
            Instruction::Input(position) => match call.inputs[position] {
                Operand::Number(number) => number,
                Operand::View(view) => memory.get(view),
            },
            Instruction::Constant(bits) => f64::from_bits(bits),
            Instruction::Unary(function, a) => scalar::unary(function, values[a]),
            Instruction::Binary(function, a, b) => scalar::binary(function, values[a], values[b]),
            Instruction::Select(test, yes, no) => {
                values[if values[test] != 0.0 { yes } else { no }]
            }
        };
    }
}
