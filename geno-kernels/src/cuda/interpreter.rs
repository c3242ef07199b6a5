//! Writes a [`Kernel`] as instructions for `interpreter.cu`, which needs no compilation of its own.

use super::source::{self, Access, HEAD, PARAMETER_WORDS, Variant};
use crate::{Binary, Instruction, Kernel, Sink, Unary};

/// The values that a thread holds at once. They fit in the 1 KB of stack that it has by default.
const SLOTS: usize = 64;
/// What a launch's parameters leave for arguments, constants and instructions.
const WORDS: usize = PARAMETER_WORDS - 4;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Operation {
    Number,
    Scalar,
    Load,
    Store,
    Total,
    Largest,
    Select,
    Unary(Unary),
    Binary(Binary),
}

/// Each is encoded as its position. A kernel with a function that is not here is compiled.
const OPERATIONS: &[Operation] = &[
    Operation::Number,
    Operation::Scalar,
    Operation::Load,
    Operation::Store,
    Operation::Total,
    Operation::Largest,
    Operation::Select,
    Operation::Binary(Binary::Add),
    Operation::Binary(Binary::Sub),
    Operation::Binary(Binary::Mul),
    Operation::Binary(Binary::Div),
    Operation::Binary(Binary::Pow),
    Operation::Binary(Binary::Max),
    Operation::Binary(Binary::Min),
    Operation::Binary(Binary::Less),
    Operation::Binary(Binary::LessEqual),
    Operation::Unary(Unary::Neg),
    Operation::Unary(Unary::Abs),
    Operation::Unary(Unary::Sqrt),
    Operation::Unary(Unary::Exp),
    Operation::Unary(Unary::Expm1),
    Operation::Unary(Unary::Log),
    Operation::Unary(Unary::Log1p),
    Operation::Unary(Unary::Tanh),
    Operation::Unary(Unary::Sin),
    Operation::Unary(Unary::Cos),
];

/// The interpreter as CUDA C, with the kernels `interpret` and `finish`.
pub(super) fn source() -> String {
    let mut text = format!("#define SLOTS {SLOTS}\n#define WORDS {WORDS}\n");
    let mut cases = String::new();
    for (number, &operation) in OPERATIONS.iter().enumerate() {
        let value = match operation {
            Operation::Unary(function) => source::unary(function, "a"),
            Operation::Binary(function) => source::binary(function, "a", "b"),
            _ => {
                let name = format!("{operation:?}").to_uppercase();
                text += &format!("#define {name} {number}\n");
                continue;
            }
        };
        cases += &format!(" case {number}: value = {value}; break;");
    }
    format!(
        "{text}#define FUNCTIONS{cases}\n{}",
        include_str!("interpreter.cu")
    )
}

fn word(operation: Operation, to: usize, [a, b, c]: [usize; 3]) -> Option<u64> {
    let number = OPERATIONS.iter().position(|&known| known == operation)?;
    let [number, to, a, b, c] = [number, to, a, b, c].map(|field| field as u64);
    Some(number | to << 8 | a << 16 | b << 32 | c << 48)
}

/// The slot of each register, among those from `first` on. One is free again after its last use.
fn slots(kernel: &Kernel, first: usize) -> Option<Vec<usize>> {
    let mut last_use = vec![0; kernel.code().len()];
    for (line, &instruction) in kernel.code().iter().enumerate() {
        instruction
            .operands()
            .for_each(|register| last_use[register] = line);
    }
    for &(register, _) in kernel.outputs() {
        last_use[register] = usize::MAX;
    }
    let mut busy_until = [0; SLOTS];
    let choose = |(line, &last): (usize, &usize)| {
        let slot = (first..SLOTS).find(|&slot| busy_until[slot] <= line)?;
        busy_until[slot] = last;
        Some(slot)
    };
    last_use.iter().enumerate().map(choose).collect()
}

/// The words of a `Program` that follow the arguments of a call, unless the kernel does not fit.
pub(super) fn encode(kernel: &Kernel, variant: &Variant) -> Option<Vec<u64>> {
    let mut next = HEAD;
    let mut place = |has_entries: bool| {
        let position = next;
        next += if has_entries && variant.strided { 3 } else { 1 };
        position
    };
    let (inputs, outputs) = (variant.inputs.iter(), kernel.outputs().iter());
    let inputs: Vec<_> = inputs.map(|&way| place(way == Access::Entry)).collect();
    let outputs: Vec<_> = outputs.map(|out| place(out.1 == Sink::Store)).collect();
    let arguments = next;

    let slots = slots(kernel, source::reductions(kernel).count())?;
    let (mut constants, mut code, mut reductions) = (Vec::new(), Vec::new(), Vec::new());
    for (&instruction, &to) in kernel.code().iter().zip(&slots) {
        let (operation, fields) = match instruction {
            Instruction::Input(position) => {
                let operation = match variant.inputs[position] {
                    Access::Number => Operation::Number,
                    Access::Scalar => Operation::Scalar,
                    Access::Entry => Operation::Load,
                };
                (operation, [inputs[position]; 3])
            }
            Instruction::Constant(bits) => {
                constants.push(bits);
                (Operation::Number, [arguments + constants.len() - 1; 3])
            }
            Instruction::Unary(function, a) => (Operation::Unary(function), [slots[a]; 3]),
            Instruction::Binary(function, a, b) => {
                (Operation::Binary(function), [a, b, b].map(|r| slots[r]))
            }
            Instruction::Select(a, b, c) => (Operation::Select, [a, b, c].map(|r| slots[r])),
        };
        code.push(word(operation, to, fields)?);
    }
    for (&(register, sink), out) in kernel.outputs().iter().zip(outputs) {
        let (value, total) = (slots[register], reductions.len());
        let operation = match sink {
            Sink::Store => {
                code.push(word(Operation::Store, value, [out; 3])?);
                continue;
            }
            Sink::Sum => Operation::Total,
            Sink::Max => Operation::Largest,
        };
        code.push(word(operation, total, [total, value, value])?);
        reductions.push(word(operation, total, [out; 3])?);
    }

    let (mut words, mut ends) = (Vec::new(), Vec::new());
    for section in [constants, code, reductions] {
        words.extend(section);
        ends.push((arguments + words.len()) as u64);
    }
    let spare = WORDS.checked_sub(arguments + words.len())?;
    Some([words, vec![0; spare], ends, vec![variant.strided.into()]].concat())
}
