//! The vocabulary of expression graphs.

use serde::{Deserialize, Serialize};

use crate::{Fold, Grouping, Set, Spectral};

/// What stands in for 0 under a logarithm: its square and its inverse square are still finite.
pub const SMALLEST: f64 = 1e-150;

/// A node of a [`Graph`](crate::Graph). Operands always have smaller ids than their users.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Id(pub(crate) u32);

impl Id {
    /// The position in the graph, for tables with an entry per node.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A size or an offset.
///
/// 0 and 1 mean themselves. In a model, a larger number names a formula in its
/// [`Sizes`](crate::Sizes), and sizes that must agree have the same name. In a graph that is
/// bound to data, every number means itself.
pub type Dim = usize;

/// Every value is a matrix: a vector has one column, and a scalar one row as well.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Shape {
    /// The rows.
    pub rows: Dim,
    /// The columns.
    pub cols: Dim,
}

impl Shape {
    /// One row and one column.
    pub const SCALAR: Self = Self::new(1, 1);

    /// A shape.
    pub const fn new(rows: Dim, cols: Dim) -> Self {
        Self { rows, cols }
    }

    /// The shape of the transpose.
    pub fn transpose(self) -> Self {
        Self::new(self.cols, self.rows)
    }

    /// Whether there is one entry.
    pub fn is_scalar(self) -> bool {
        self == Self::SCALAR
    }
}

/// A value that the solver sets between evaluations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Input {
    /// What a dual problem multiplies an entropy by.
    Temperature,
    /// The multipliers of a [`Term`](crate::Term), by a number that is unique in the graph.
    Multiplier(usize),
    /// The penalty of a term.
    Penalty(usize),
    /// Weights for the entries of a term's argument.
    RowWeight(usize),
    /// The side of zero, ±1, on which each entry of a variable moves.
    Orthant(usize),
    /// A direction in one variable.
    Direction(usize),
}

/// An elementwise function of one argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "most names say it all")]
pub enum Unary {
    Square,
    Sqrt,
    Exp,
    Log,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Tanh,
    Abs,
    Sign,
    Sigmoid,
    Softplus,
    Log1p,
    Expm1,
    Erf,
    /// The logarithm of the gamma function, of a positive argument.
    Lgamma,
    /// Its first and second derivatives.
    Digamma,
    Trigamma,
    /// The standard normal distribution function `Φ`, and its logarithm.
    NormCdf,
    LogNormCdf,
    /// The inverse Mills ratio `φ(x) / Φ(x)`.
    Mills,
    /// That plus `x`, which would cancel in the lower tail.
    MillsExcess,
    /// `x * log(x)`, and 0 at 0.
    XLogX,
    /// `log(x)`, but finite at 0, where it is the logarithm of [`SMALLEST`].
    FiniteLog,
    /// The integral from 0 of `clamp(x, -1, 1)`.
    SmoothAbs,
    /// The integral from 0 of `clamp(x, 0, 1)`.
    SmoothRelu,
    /// The argument, and NaN where that is negative. It states a domain.
    Nonnegative,
    /// The argument, which derivatives treat as a constant.
    Detach,
}

/// An elementwise function of two arguments, of one shape or with a scalar among them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "most names say it all")]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Max,
    Min,
    /// 1 where `a < b`, else 0.
    Less,
    /// 1 where `a <= b`, else 0.
    LessEqual,
}

/// What is computed of the `k` largest entries. `k` is constant, and need not be whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Largest {
    /// Their sum.
    Sum,
    /// The least of them. Derivatives treat it as a constant.
    Cutoff,
    /// A `t` with `sum(clamp(operand - t, 0, 1)) == k`.
    Threshold,
}

/// The way along a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Direction {
    Down,
    Up,
}

/// What a node computes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Op {
    /// A scalar, as its bits.
    Number(u64),
    /// A size, as a scalar.
    Size(Dim),
    /// The parameter declared at this position.
    Parameter(usize),
    /// The variable declared at this position.
    Variable(usize),
    /// A value from the solver.
    Input(Input),
    /// An elementwise function.
    Unary(Unary, Id),
    /// An elementwise function.
    Binary(Binary, Id, Id),
    /// The second operand where the first is 1, the third where it is 0. It is differentiated piece
    /// by piece, so it must not hide a kink.
    Select(Id, Id, Id),
    /// A scalar repeated up to the node's shape; in a bound graph, also a row or a column.
    Broadcast(Id),
    /// The transpose.
    Transpose(Id),
    /// The block of the node's shape that starts at this row and column.
    Slice(Id, Dim, Dim),
    /// Zeros of the node's shape, with the operand placed at this row and column.
    Pad(Id, Dim, Dim),
    /// The diagonal of a square matrix, as a column.
    Diagonal(Id),
    /// The square matrix with this column on its diagonal.
    DiagonalMatrix(Id),
    /// The same entries, column by column, in the node's shape.
    Reshape(Id),
    /// The running sums down each column, or up it.
    Cumsum(Id, Direction),
    /// The sum of all entries.
    Sum(Id),
    /// The largest entry.
    Max(Id),
    /// The largest entry of each row, or of each part of a partition.
    GroupMax(Id, Grouping),
    /// For each group, the `t` with `sum(max(operand - t, 0)) == 1`, which projects onto the simplex.
    Threshold(Id, Grouping),
    /// A function of the largest entries, of which the second operand says how many count.
    Largest(Largest, Id, Id),
    /// The matrix product.
    Product(Id, Id),
    /// For selections `[I, J]` and factors `U` and `V`, the entries of `U*V'` that they pick: the
    /// inner products of the rows of `I*U` and `J*V`.
    Sampled([Id; 2], Id, Id),
    /// For those selections, `w` and `V`, the matrix with `w` in the picked places, times `V`.
    Scattered([Id; 2], Id, Id),
    /// The inverse of the first operand times the second.
    Solve(Id, Id),
    /// The determinant.
    Det(Id),
    /// The logarithm of the determinant.
    LogDet(Id),
    /// A function of the eigenvalues or singular values.
    Spectral(Spectral, Set, Id),
    /// The derivative of the first operand's projection on the set, along the second.
    ProjectionSlope(Set, Id, Id),
    /// In a bound graph, the operand combined over all ranks.
    Exchange(Id, Exchange),
}

/// What identifies an exchange on every rank, whatever each has made of the rest of its graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Exchange {
    /// One more than the round of any exchange that it depends on. Those of a round are merged.
    pub round: u32,
    /// How the ranks' parts combine.
    pub fold: Fold,
    /// The program's node.
    pub source: Id,
}

impl Op {
    /// The same operation with each operand replaced, in order.
    pub fn map(self, mut f: impl FnMut(Id) -> Id) -> Self {
        match self {
            Self::Number(_)
            | Self::Size(_)
            | Self::Parameter(_)
            | Self::Variable(_)
            | Self::Input(_) => self,
            Self::Unary(function, a) => Self::Unary(function, f(a)),
            Self::Binary(function, a, b) => Self::Binary(function, f(a), f(b)),
            Self::Select(condition, a, b) => Self::Select(f(condition), f(a), f(b)),
            Self::Broadcast(a) => Self::Broadcast(f(a)),
            Self::Transpose(a) => Self::Transpose(f(a)),
            Self::Slice(a, row, col) => Self::Slice(f(a), row, col),
            Self::Pad(a, row, col) => Self::Pad(f(a), row, col),
            Self::Diagonal(a) => Self::Diagonal(f(a)),
            Self::DiagonalMatrix(a) => Self::DiagonalMatrix(f(a)),
            Self::Reshape(a) => Self::Reshape(f(a)),
            Self::Cumsum(a, direction) => Self::Cumsum(f(a), direction),
            Self::Sum(a) => Self::Sum(f(a)),
            Self::Max(a) => Self::Max(f(a)),
            Self::GroupMax(a, groups) => Self::GroupMax(f(a), groups.map(f)),
            Self::Threshold(a, groups) => Self::Threshold(f(a), groups.map(f)),
            Self::Largest(goal, a, k) => Self::Largest(goal, f(a), f(k)),
            Self::Product(a, b) => Self::Product(f(a), f(b)),
            Self::Sampled(places, a, b) => Self::Sampled(places.map(&mut f), f(a), f(b)),
            Self::Scattered(places, a, b) => Self::Scattered(places.map(&mut f), f(a), f(b)),
            Self::Solve(a, b) => Self::Solve(f(a), f(b)),
            Self::Det(a) => Self::Det(f(a)),
            Self::LogDet(a) => Self::LogDet(f(a)),
            Self::Spectral(goal, set, a) => Self::Spectral(goal, set, f(a)),
            Self::ProjectionSlope(set, a, b) => Self::ProjectionSlope(set, f(a), f(b)),
            Self::Exchange(a, exchange) => Self::Exchange(f(a), exchange),
        }
    }

    /// The operands, in order.
    pub fn operands(self) -> impl DoubleEndedIterator<Item = Id> {
        let (mut operands, mut count) = ([Id(0); 4], 0);
        self.map(|id| {
            operands[count] = id;
            count += 1;
            id
        });
        operands.into_iter().take(count)
    }

    /// The operand, if the operation only picks, moves, repeats or adds up its entries.
    pub(crate) fn rearranged(self) -> Option<Id> {
        match self {
            Self::Broadcast(a)
            | Self::Transpose(a)
            | Self::Slice(a, ..)
            | Self::Pad(a, ..)
            | Self::Diagonal(a)
            | Self::DiagonalMatrix(a)
            | Self::Reshape(a)
            | Self::Cumsum(a, _)
            | Self::Sum(a) => Some(a),
            _ => None,
        }
    }

    /// The operand and its groups, if the operation is a maximum, a threshold or the like.
    pub fn extreme(self) -> Option<(Id, Grouping)> {
        match self {
            Self::Max(a) | Self::Largest(_, a, _) => Some((a, Grouping::All)),
            Self::GroupMax(a, groups) | Self::Threshold(a, groups) => Some((a, groups)),
            _ => None,
        }
    }

    /// Whether each entry of the result depends only on the same entry of each operand.
    pub fn is_elementwise(self) -> bool {
        matches!(self, Self::Unary(..) | Self::Binary(..) | Self::Select(..))
    }
}
