//! The one description of a fused elementwise-and-reduce kernel, which every back end runs.

use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Neg, Sub};

use rustc_hash::FxHashMap;

/// The result of the instruction at this position of [`Kernel::code`].
pub type Register = usize;

/// A function of one number, with the special values of its namesake in C.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Unary {
    Neg,
    Abs,
    Sqrt,
    Exp,
    Log,
    Log1p,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Tanh,
    Expm1,
    Erf,
    Erfc,
    Lgamma,
}

/// A function of two numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    /// `a + b`.
    Add,
    /// `a - b`.
    Sub,
    /// `a * b`.
    Mul,
    /// `a / b`.
    Div,
    /// `a` to the power `b`, as `f64::powf`.
    Pow,
    /// The larger, and NaN if either is. `f64::max` would hide a NaN.
    Max,
    /// The smaller, and NaN if either is.
    Min,
    /// 1 if `a < b`, else 0.
    Less,
    /// 1 if `a <= b`, else 0.
    LessEqual,
}

/// One step of a kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Instruction {
    /// The current entry of the call's input at this position.
    Input(usize),
    /// A number, as its bits.
    Constant(u64),
    /// A function of one register.
    Unary(Unary, Register),
    /// A function of two registers.
    Binary(Binary, Register, Register),
    /// The second register where the first is not zero, else the third.
    Select(Register, Register, Register),
}

impl Instruction {
    /// The registers that it reads.
    pub(crate) fn operands(self) -> impl Iterator<Item = Register> {
        let (registers, count) = match self {
            Self::Input(_) | Self::Constant(_) => ([0; 3], 0),
            Self::Unary(_, a) => ([a; 3], 1),
            Self::Binary(_, a, b) => ([a, b, b], 2),
            Self::Select(a, b, c) => ([a, b, c], 3),
        };
        registers.into_iter().take(count)
    }
}

/// What becomes of a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sink {
    /// Written entry by entry.
    Store,
    /// Added up over all entries into a 1 × 1 view; 0 if there are none.
    Sum,
    /// The largest over all entries, into a 1 × 1 view; NaN if any is, and -∞ if there are none.
    Max,
}

/// Straight-line code that is run once for every entry of a matrix.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Kernel {
    inputs: usize,
    code: Vec<Instruction>,
    outputs: Vec<(Register, Sink)>,
}

impl Kernel {
    /// The kernel that `describe` spells out.
    pub fn new(describe: impl FnOnce(&Builder)) -> Self {
        let builder = Builder::default();
        describe(&builder);
        builder.kernel.into_inner()
    }

    /// How many inputs a call passes.
    pub fn inputs(&self) -> usize {
        self.inputs
    }

    /// The instructions. Each reads only registers before it.
    pub fn code(&self) -> &[Instruction] {
        &self.code
    }

    /// The results, in the order of a call's outputs.
    pub fn outputs(&self) -> &[(Register, Sink)] {
        &self.outputs
    }
}

/// Records a kernel from ordinary arithmetic on [`Value`]s, sharing repeated instructions.
#[derive(Debug, Default)]
pub struct Builder {
    kernel: RefCell<Kernel>,
    known: RefCell<FxHashMap<Instruction, Register>>,
}

impl Builder {
    /// Declares the next input.
    pub fn input(&self) -> Value<'_> {
        let position = self.kernel.borrow().inputs;
        self.kernel.borrow_mut().inputs += 1;
        self.push(Instruction::Input(position))
    }

    /// Declares the next `N` inputs.
    pub fn inputs<const N: usize>(&self) -> [Value<'_>; N] {
        std::array::from_fn(|_| self.input())
    }

    /// A number.
    pub fn constant(&self, value: f64) -> Value<'_> {
        self.push(Instruction::Constant(value.to_bits()))
    }

    /// Declares the next output.
    pub fn output(&self, value: Value<'_>, sink: Sink) {
        self.kernel
            .borrow_mut()
            .outputs
            .push((value.register, sink));
    }

    /// Declares the next output, a [`Sink::Store`].
    pub fn store(&self, value: Value<'_>) {
        self.output(value, Sink::Store);
    }

    /// Declares the next output, a [`Sink::Sum`].
    pub fn sum(&self, value: Value<'_>) {
        self.output(value, Sink::Sum);
    }

    /// Declares the next output, a [`Sink::Max`].
    pub fn max(&self, value: Value<'_>) {
        self.output(value, Sink::Max);
    }

    fn push(&self, instruction: Instruction) -> Value<'_> {
        let register = *self
            .known
            .borrow_mut()
            .entry(instruction)
            .or_insert_with(|| {
                let code = &mut self.kernel.borrow_mut().code;
                code.push(instruction);
                code.len() - 1
            });
        Value {
            builder: self,
            register,
        }
    }
}

/// A number inside a kernel that is being described.
#[derive(Clone, Copy, Debug)]
pub struct Value<'k> {
    builder: &'k Builder,
    register: Register,
}

/// A [`Value`] or an `f64`.
pub trait IntoValue<'k> {
    /// The value within `builder`'s kernel.
    fn into_value(self, builder: &'k Builder) -> Value<'k>;
}

impl<'k> IntoValue<'k> for Value<'k> {
    fn into_value(self, _: &'k Builder) -> Value<'k> {
        self
    }
}

impl<'k> IntoValue<'k> for f64 {
    fn into_value(self, builder: &'k Builder) -> Value<'k> {
        builder.constant(self)
    }
}

impl<'k> Value<'k> {
    /// `function(self)`.
    pub fn unary(self, function: Unary) -> Self {
        self.builder
            .push(Instruction::Unary(function, self.register))
    }

    /// `function(self, other)`.
    pub fn binary(self, function: Binary, other: impl IntoValue<'k>) -> Self {
        let other = other.into_value(self.builder);
        self.builder
            .push(Instruction::Binary(function, self.register, other.register))
    }

    /// `yes` where `self` is not zero, else `no`.
    pub fn select(self, yes: impl IntoValue<'k>, no: impl IntoValue<'k>) -> Self {
        let (yes, no) = (yes.into_value(self.builder), no.into_value(self.builder));
        self.builder.push(Instruction::Select(
            self.register,
            yes.register,
            no.register,
        ))
    }

    /// The absolute value.
    pub fn abs(self) -> Self {
        self.unary(Unary::Abs)
    }

    /// The square root.
    pub fn sqrt(self) -> Self {
        self.unary(Unary::Sqrt)
    }

    /// See [`Binary::Max`].
    pub fn max(self, other: impl IntoValue<'k>) -> Self {
        self.binary(Binary::Max, other)
    }

    /// See [`Binary::Min`].
    pub fn min(self, other: impl IntoValue<'k>) -> Self {
        self.binary(Binary::Min, other)
    }

    /// The nearest number between two limits.
    pub fn clamp(self, lower: impl IntoValue<'k>, upper: impl IntoValue<'k>) -> Self {
        self.max(lower).min(upper)
    }

    /// 1 where `self < other`, else 0.
    pub fn lt(self, other: impl IntoValue<'k>) -> Self {
        self.binary(Binary::Less, other)
    }

    /// 1 where `self <= other`, else 0.
    pub fn le(self, other: impl IntoValue<'k>) -> Self {
        self.binary(Binary::LessEqual, other)
    }

    /// 1 where `self > other`, else 0.
    pub fn gt(self, other: impl IntoValue<'k>) -> Self {
        other.into_value(self.builder).lt(self)
    }

    /// 1 where `self >= other`, else 0.
    pub fn ge(self, other: impl IntoValue<'k>) -> Self {
        other.into_value(self.builder).le(self)
    }
}

impl Neg for Value<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.unary(Unary::Neg)
    }
}

macro_rules! arithmetic {
    ($($name:ident $method:ident),*) => {$(
        impl<'k, T: IntoValue<'k>> $name<T> for Value<'k> {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                self.binary(Binary::$name, other)
            }
        }

        impl<'k> $name<Value<'k>> for f64 {
            type Output = Value<'k>;

            fn $method(self, other: Value<'k>) -> Value<'k> {
                other.builder.constant(self).binary(Binary::$name, other)
            }
        }
    )*};
}

arithmetic!(Add add, Sub sub, Mul mul, Div div);
