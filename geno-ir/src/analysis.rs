//! What can be told about an expression without evaluating it: its degree, and whether it
//! can level off.

use crate::{Binary, Graph, Id, Op, Unary};

/// How an expression depends on the variables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Degree {
    /// Not at all.
    Constant,
    /// Linearly, with an offset.
    Affine,
    /// As a polynomial of degree two.
    Quadratic,
    /// In any other way.
    General,
}

impl Degree {
    fn times(self, other: Self) -> Self {
        match (self, other) {
            (Self::Constant, degree) | (degree, Self::Constant) => degree,
            (Self::Affine, Self::Affine) => Self::Quadratic,
            _ => Self::General,
        }
    }
}

impl Graph {
    /// The degree of a node.
    pub fn degree(&self, id: Id) -> Degree {
        self.degrees([id])[id.index()]
    }

    /// A table that holds the degree of the roots and of all they depend on.
    pub fn degrees(&self, roots: impl IntoIterator<Item = Id>) -> Vec<Degree> {
        self.degrees_in(roots, |_| false)
    }

    /// The same, with the nodes for which `is_variable` holds taken as variables too.
    pub fn degrees_in(
        &self,
        roots: impl IntoIterator<Item = Id>,
        is_variable: impl Fn(Id) -> bool,
    ) -> Vec<Degree> {
        let mut degrees = vec![Degree::Constant; self.len()];
        for id in self.ancestors_until(roots, |id| !self.varies(id)) {
            let of = |id: Id| degrees[id.index()];
            degrees[id.index()] = match self.op(id) {
                _ if is_variable(id) => Degree::Affine,
                Op::Variable(_) => Degree::Affine,
                Op::Unary(Unary::Square, a) => of(a).times(of(a)),
                Op::Binary(Binary::Add | Binary::Sub, a, b) => of(a).max(of(b)),
                Op::Binary(Binary::Mul, a, b) | Op::Product(a, b) | Op::Sampled(_, a, b) => {
                    of(a).times(of(b))
                }
                Op::Binary(Binary::Div, a, constant) | Op::Solve(constant, a)
                    if !self.varies(constant) =>
                {
                    of(a)
                }
                op => op.rearranged().map_or(Degree::General, of),
            };
        }
        degrees
    }

    /// Whether a node holds a function with an asymptote, and so may near a limit that it never
    /// attains. Polynomials, pieces of them, norms and entropies are taken to have none.
    pub fn can_level_off(&self, root: Id) -> bool {
        self.differentiable([root])
            .into_iter()
            .any(|id| match self.op(id) {
                Op::Unary(Unary::Sqrt, total) => self
                    .squares_within(total)
                    .is_none_or(|parts| parts.iter().any(|part| !self.varies(part.argument))),
                Op::Unary(function, _) => has_asymptote(function),
                Op::Binary(Binary::Pow, _, power) => {
                    self.literal(power).is_none_or(|power| power < 1.0)
                }
                Op::Binary(Binary::Div, _, divisor) | Op::Solve(divisor, _) => self.varies(divisor),
                op => matches!(op, Op::LogDet(_)),
            })
    }
}

/// No wildcard stands for the others, so that a new function must say.
fn has_asymptote(function: Unary) -> bool {
    use Unary::*;
    match function {
        Sqrt | Exp | Expm1 | Log | Log1p | FiniteLog | Softplus | Sigmoid | Tanh | Atan | Erf
        | Lgamma | Digamma | Trigamma | NormCdf | LogNormCdf | Mills | MillsExcess => true,
        Square | Sin | Cos | Tan | Asin | Acos | Abs | Sign | XLogX | SmoothAbs | SmoothRelu
        | Nonnegative | Detach => false,
    }
}
