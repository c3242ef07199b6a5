//! Interval arithmetic on constants, which finds the signs of weights such as `1 - alpha`.

use crate::{Binary, Id, Op, Unary};

/// Numbers between which all entries of a value lie.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval(pub f64, pub f64);

impl Interval {
    /// Says nothing.
    pub const ANY: Self = Self(f64::NEG_INFINITY, f64::INFINITY);

    /// From zero on.
    pub(crate) const NONNEGATIVE: Self = Self(0.0, f64::INFINITY);

    /// The least that holds these numbers. With none, or with a NaN, it says nothing.
    pub fn around(numbers: impl IntoIterator<Item = f64>) -> Self {
        let (mut least, mut most, mut has_nan) = (f64::INFINITY, f64::NEG_INFINITY, false);
        for number in numbers {
            (least, most, has_nan) = (
                least.min(number),
                most.max(number),
                has_nan | number.is_nan(),
            );
        }
        if has_nan || least > most {
            Self::ANY
        } else {
            Self(least, most)
        }
    }

    /// That of a node, from those of its operands.
    pub(crate) fn of(op: Op, operand: impl Fn(Id) -> Self) -> Self {
        let corners = |a, b, function: fn(f64, f64) -> f64| {
            let (Self(a0, a1), Self(b0, b1)) = (operand(a), operand(b));
            Self::around([
                function(a0, b0),
                function(a0, b1),
                function(a1, b0),
                function(a1, b1),
            ])
        };
        match op {
            Op::Number(bits) => Self::around([f64::from_bits(bits)]),
            Op::Size(_) => Self::NONNEGATIVE,
            Op::Broadcast(a)
            | Op::Transpose(a)
            | Op::Slice(a, ..)
            | Op::Reshape(a)
            | Op::Diagonal(a) => operand(a),
            Op::Binary(Binary::Add, a, b) => corners(a, b, |a, b| a + b),
            Op::Binary(Binary::Sub, a, b) => corners(a, b, |a, b| a - b),
            Op::Binary(Binary::Mul, a, b) => corners(a, b, |a, b| a * b),
            Op::Binary(Binary::Div, a, b) if operand(b).0 > 0.0 || operand(b).1 < 0.0 => {
                corners(a, b, |a, b| a / b)
            }
            Op::Unary(Unary::Square, a) => corners(a, a, |a, b| (a * b).max(0.0)),
            Op::Unary(Unary::Log, a) => Self::around([operand(a).0.ln(), operand(a).1.ln()]),
            _ => Self::ANY,
        }
    }
}
