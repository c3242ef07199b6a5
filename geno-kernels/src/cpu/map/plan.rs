//! Turns a kernel into steps over blocks, given which of its inputs vary over the grid.

use crate::{Binary, Instruction, Kernel, Register, Sink, Unary};

/// A place for a block of numbers, or for a uniform number if below [`Plan::splats`]`.len()`.
pub(super) type Slot = usize;

/// What a step does with its arguments `a`, `b`, `c`, `d`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Op {
    Unary(Unary),
    Binary(Binary),
    /// `b` where `a` is not zero, else `c`.
    Select,
    /// `c` where `a < b`, else `d`.
    SelectLess,
    /// `c` where `a <= b`, else `d`.
    SelectLessEqual,
    /// `a * b + c`.
    MulAdd,
    /// `a * b - c`.
    MulSub,
    /// `c - a * b`.
    NegMulAdd,
    Copy,
    Sum,
    /// The sum of `a * b`.
    Dot,
    Largest,
}

impl Op {
    fn reduces(self) -> bool {
        matches!(self, Self::Sum | Self::Dot | Self::Largest)
    }

    /// The rough time per entry, in additions.
    fn cost(self) -> usize {
        match self {
            Self::Unary(Unary::Neg | Unary::Abs) => 1,
            Self::Unary(Unary::Sqrt) | Self::Binary(Binary::Div) => 3,
            Self::Unary(Unary::Exp | Unary::Log | Unary::Log1p | Unary::Tanh) => 8,
            Self::Unary(_) | Self::Binary(Binary::Pow) => 80,
            _ => 1,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub op: Op,
    /// Padded with the first.
    pub args: [Slot; 4],
    /// The slot of the result, or the position of a reduction in [`Plan::reductions`].
    pub to: usize,
}

/// The slot through which an input or a stored output passes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Link {
    /// Its position in the call.
    pub position: usize,
    pub slot: Slot,
    /// The last step that reads the input, or the step that writes the output.
    pub step: usize,
}

#[derive(Debug, Default)]
pub(super) struct Plan {
    /// For each input, whether it varies.
    pub varying: Vec<bool>,
    /// The registers that are computed once per call, in order.
    pub uniform: Vec<Register>,
    /// The uniform register behind each of the first slots.
    pub splats: Vec<Register>,
    pub loads: Vec<Link>,
    pub stores: Vec<Link>,
    /// The position in the call and the kind of each reduction.
    pub reductions: Vec<(usize, Sink)>,
    pub steps: Vec<Step>,
    pub slots: usize,
    /// The rough time per entry, in additions.
    pub cost: usize,
}

/// How often each register is read on the way to an output; never, if it is dead.
pub(super) fn count_uses(kernel: &Kernel) -> Vec<usize> {
    let mut uses = vec![0; kernel.code().len()];
    kernel
        .outputs()
        .iter()
        .for_each(|&(register, _)| uses[register] += 1);
    for (register, &instruction) in kernel.code().iter().enumerate().rev() {
        if uses[register] > 0 {
            instruction
                .operands()
                .for_each(|operand| uses[operand] += 1);
        }
    }
    uses
}

/// Chooses steps, whose arguments and results are still registers.
struct Selector<'k> {
    code: &'k [Instruction],
    uses: Vec<usize>,
    varies: Vec<bool>,
}

impl Selector<'_> {
    /// The operands of a register that is a `function`, if its only reader can take it over.
    fn absorb(&mut self, register: Register, function: Binary) -> Option<(Register, Register)> {
        match self.code[register] {
            Instruction::Binary(found, a, b)
                if found == function && self.varies[register] && self.uses[register] == 1 =>
            {
                self.uses[register] = 0;
                Some((a, b))
            }
            _ => None,
        }
    }

    fn compute(&mut self, register: Register) -> Option<(Op, [Register; 4])> {
        Some(match self.code[register] {
            Instruction::Input(_) | Instruction::Constant(_) => return None,
            Instruction::Unary(function, a) => (Op::Unary(function), [a; 4]),
            Instruction::Binary(function @ (Binary::Add | Binary::Sub), left, right) => {
                let adds = function == Binary::Add;
                if let Some((a, b)) = self.absorb(right, Binary::Mul) {
                    (
                        if adds { Op::MulAdd } else { Op::NegMulAdd },
                        [a, b, left, a],
                    )
                } else if let Some((a, b)) = self.absorb(left, Binary::Mul) {
                    (if adds { Op::MulAdd } else { Op::MulSub }, [a, b, right, a])
                } else {
                    (Op::Binary(function), [left, right, left, left])
                }
            }
            Instruction::Binary(function, a, b) => (Op::Binary(function), [a, b, a, a]),
            Instruction::Select(test, yes, no) => {
                if let Some((a, b)) = self.absorb(test, Binary::Less) {
                    (Op::SelectLess, [a, b, yes, no])
                } else if let Some((a, b)) = self.absorb(test, Binary::LessEqual) {
                    (Op::SelectLessEqual, [a, b, yes, no])
                } else {
                    (Op::Select, [test, yes, no, test])
                }
            }
        })
    }

    fn reduce(&mut self, register: Register, sink: Sink) -> (Op, [Register; 4]) {
        if sink == Sink::Max {
            (Op::Largest, [register; 4])
        } else if let Some((a, b)) = self.absorb(register, Binary::Mul) {
            (Op::Dot, [a, b, a, a])
        } else {
            (Op::Sum, [register; 4])
        }
    }
}

impl Plan {
    pub fn new(kernel: &Kernel, varying: Vec<bool>) -> Self {
        let code = kernel.code();
        let mut varies = Vec::with_capacity(code.len());
        for &instruction in code {
            varies.push(match instruction {
                Instruction::Input(position) => varying[position],
                _ => instruction.operands().any(|operand| varies[operand]),
            });
        }
        let mut selector = Selector {
            code,
            uses: count_uses(kernel),
            varies,
        };
        let is_uniform =
            |&register: &Register| selector.uses[register] > 0 && !selector.varies[register];
        let mut plan = Self {
            varying,
            uniform: (0..code.len()).filter(is_uniform).collect(),
            ..Self::default()
        };
        let stored = plan.select(kernel, &mut selector);
        plan.allocate(code, &selector.varies, &stored);
        let steps: usize = plan.steps.iter().map(|step| step.op.cost()).sum();
        plan.cost = steps + 2 * (plan.loads.len() + plan.stores.len());
        plan
    }

    /// Fills `steps`, last to first so that a step can absorb earlier ones. Returns the output
    /// that each register is stored to; a copy writes a new register, after the kernel's own.
    fn select(&mut self, kernel: &Kernel, selector: &mut Selector<'_>) -> Vec<Option<usize>> {
        let code = kernel.code();
        let mut stored = vec![None; code.len()];
        let mut sinks = vec![Vec::new(); code.len()];
        for (position, &(register, sink)) in kernel.outputs().iter().enumerate() {
            let computed =
                selector.varies[register] && !matches!(code[register], Instruction::Input(_));
            let (op, args, to) = if sink != Sink::Store {
                let (op, args) = selector.reduce(register, sink);
                self.reductions.push((position, sink));
                (op, args, self.reductions.len() - 1)
            } else if computed && stored[register].is_none() {
                stored[register] = Some(position);
                continue;
            } else {
                stored.push(Some(position));
                (Op::Copy, [register; 4], stored.len() - 1)
            };
            sinks[register].push(Step { op, args, to });
        }
        for register in (0..code.len()).rev() {
            self.steps.append(&mut sinks[register]);
            if selector.uses[register] > 0
                && selector.varies[register]
                && let Some((op, args)) = selector.compute(register)
            {
                self.steps.push(Step {
                    op,
                    args,
                    to: register,
                });
            }
        }
        self.steps.reverse();
        stored
    }

    /// Replaces registers by slots, reusing a temporary's slot after its last reader.
    fn allocate(&mut self, code: &[Instruction], varies: &[bool], stored: &[Option<usize>]) {
        let mut last_read = vec![None; code.len()];
        for (index, step) in self.steps.iter().enumerate() {
            step.args
                .iter()
                .for_each(|&register| last_read[register] = Some(index));
        }
        let mut slots = vec![0; stored.len()];
        self.splats = (0..code.len())
            .filter(|&r| !varies[r] && last_read[r].is_some())
            .collect();
        for (slot, &register) in self.splats.iter().enumerate() {
            slots[register] = slot;
        }
        self.slots = self.splats.len();
        let mut fresh = || {
            self.slots += 1;
            self.slots - 1
        };
        for (register, &instruction) in code.iter().enumerate() {
            if let (Instruction::Input(position), Some(step)) = (instruction, last_read[register])
                && varies[register]
            {
                slots[register] = fresh();
                self.loads.push(Link {
                    position,
                    slot: slots[register],
                    step,
                });
            }
        }
        let mut temporary = vec![false; code.len()];
        let mut free = Vec::new();
        for (index, step) in self.steps.iter_mut().enumerate() {
            for register in step.args {
                if last_read[register] == Some(index) && std::mem::take(&mut temporary[register]) {
                    free.push(slots[register]);
                }
            }
            step.args = step.args.map(|register| slots[register]);
            if step.op.reduces() {
                continue;
            }
            let register = step.to;
            if let Some(position) = stored[register] {
                step.to = fresh();
                self.stores.push(Link {
                    position,
                    slot: step.to,
                    step: index,
                });
            } else {
                step.to = free.pop().unwrap_or_else(&mut fresh);
                temporary[register] = true;
            }
            slots[register] = step.to;
        }
    }
}
