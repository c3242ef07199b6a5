//! The functions of the language that are combinations of other nodes.

use crate::{Binary, Graph, Grouping, Id, Largest, Op, Reduction, SMALLEST, Shape, Unary};

impl Graph {
    /// The number of entries.
    pub fn count(&mut self, a: Id) -> Id {
        let shape = self.shape(a);
        let (rows, cols) = (self.size(shape.rows), self.size(shape.cols));
        self.mul(rows, cols)
    }

    /// The sum of the diagonal.
    pub fn trace(&mut self, a: Id) -> Id {
        let diagonal = self.diagonal(a);
        self.sum(diagonal)
    }

    /// `max(a, 0)`, elementwise.
    pub fn relu(&mut self, a: Id) -> Id {
        let zero = self.number(0.0);
        self.binary(Binary::Max, a, zero)
    }

    /// Elementwise `a²/2` up to `|a| = delta`, and `delta * (|a| - delta/2)` beyond.
    pub fn huber(&mut self, a: Id, delta: Id) -> Id {
        let size = self.piecewise_abs(a);
        let inside = self.binary(Binary::LessEqual, size, delta);
        let square = self.square(a);
        let quadratic = self.scale(0.5, square);
        let half = self.scale(0.5, delta);
        let excess = self.sub(size, half);
        let linear = self.mul(delta, excess);
        self.select(inside, quadratic, linear)
    }

    /// The `z` and `delta` of `huber(z, delta)`, if `delta` is constant.
    pub(crate) fn huber_arguments(&self, id: Id) -> Option<(Id, Id)> {
        let Op::Select(inside, quadratic, _) = self.op(id) else {
            return None;
        };
        let (Op::Binary(Binary::LessEqual, size, delta), Op::Unary(Unary::Square, _)) =
            (self.op(inside), self.op(self.split_factor(quadratic).1))
        else {
            return None;
        };
        let Op::Select(_, _, z) = self.op(size) else {
            return None;
        };
        (!self.varies(delta) && self.shape(z) == self.shape(id)).then_some((z, delta))
    }

    /// `-a .* log(a)`.
    pub fn entr(&mut self, a: Id) -> Id {
        let entropy = self.unary(Unary::XLogX, a);
        self.neg(entropy)
    }

    /// `a .* log(a ./ b)`, where neither is negative.
    pub fn rel_entr(&mut self, a: Id, b: Id) -> Id {
        if !self.varies(a) {
            let (own, logarithm) = (self.unary(Unary::XLogX, a), self.unary(Unary::Log, b));
            let cross = self.mul(a, logarithm);
            return self.sub(own, cross);
        }
        let [a, b] = if self.varies(b) {
            [a, b].map(|side| self.unary(Unary::Nonnegative, side))
        } else {
            [a, b]
        };
        let shape = if self.shape(a).is_scalar() {
            self.shape(b)
        } else {
            self.shape(a)
        };
        // The normal form would turn a varying scalar into a factor, which hides the perspective.
        let ratio = if self.varies(b) {
            self.intern(Op::Binary(Binary::Div, a, b), shape)
        } else {
            self.div(a, b)
        };
        let entropy = self.unary(Unary::XLogX, ratio);
        self.mul(b, entropy)
    }

    /// `rel_entr(a, b) - a + b`.
    pub fn kl_div(&mut self, a: Id, b: Id) -> Id {
        let (entropy, difference) = (self.rel_entr(a, b), self.sub(b, a));
        self.add(entropy, difference)
    }

    /// The sum of the squares of each group.
    pub fn sum_squares(&mut self, a: Id, groups: Grouping) -> Id {
        let squares = self.square(a);
        self.group_sums(squares, groups)
    }

    /// The sum of the squares over a scalar that is not negative.
    pub fn quad_over_lin(&mut self, a: Id, b: Id) -> Id {
        let (squares, divisor) = (
            self.sum_squares(a, Grouping::All),
            self.unary(Unary::Nonnegative, b),
        );
        let (factor, squares) = self.split_factor(squares);
        let ratio = self.div(squares, divisor);
        self.with_factor(factor, ratio)
    }

    /// The geometric mean of each group.
    pub fn geo_mean(&mut self, a: Id, groups: Grouping) -> Id {
        let logarithms = self.unary(Unary::Log, a);
        let mean = self.reduce(Reduction::Mean, logarithms, groups);
        self.unary(Unary::Exp, mean)
    }

    /// The `p`-norm of each group. For a number below 1 it is the concave function of entries that are
    /// not negative.
    pub fn norm(&mut self, a: Id, p: Id, groups: Grouping) -> Id {
        let sizes = match self.literal(p) {
            Some(1.0) => return self.reduce(Reduction::Norm1, a, groups),
            Some(2.0) => return self.reduce(Reduction::Norm2, a, groups),
            Some(f64::INFINITY) => return self.reduce(Reduction::NormInf, a, groups),
            Some(..1.0) => self.unary(Unary::Nonnegative, a),
            _ => self.unary(Unary::Abs, a),
        };
        // A factor would hide the absolute values, by which smoothing knows a norm.
        let (factor, sizes) = match self.literal(p) {
            Some(1.0..) => self.split_factor(sizes),
            _ => (None, sizes),
        };
        let (powers, root) = (self.binary(Binary::Pow, sizes, p), self.reciprocal(p));
        let total = self.group_sums(powers, groups);
        if self.literal(p).is_some() {
            let norm = self.binary(Binary::Pow, total, root);
            return self.with_factor(factor, norm);
        }
        // The root's slope is infinite at zero, which is the usual start. With a number for `p` the
        // norm is smoothed, and here zero is taken as the subgradient instead.
        let (zero, one) = (self.number(0.0), self.number(1.0));
        let is_zero = self.binary(Binary::LessEqual, total, zero);
        let nonzero = self.select(is_zero, one, total);
        let norm = self.binary(Binary::Pow, nonzero, root);
        self.select(is_zero, zero, norm)
    }

    /// The `p`-norm of each group and its gradient, from powers of entries that are scaled to a largest
    /// of 1, so that they neither overflow nor vanish. The derivatives are finite at zero.
    pub(crate) fn norm_with_slope(&mut self, a: Id, p: f64, groups: Grouping) -> (Id, Id) {
        let sizes = self.piecewise_abs(a);
        let largest = self.group_max(sizes, groups);
        let largest = self.at_least(largest, SMALLEST);
        let inverse = self.reciprocal(largest);
        let [largest, inverse] = [largest, inverse].map(|id| self.unary(Unary::Detach, id));
        let inverse = self.spread(inverse, groups, a);
        let shares = self.mul(inverse, sizes);
        let shares = self.at_least(shares, SMALLEST);
        let [power, root, lowered] = [p, p.recip(), p - 1.0].map(|value| self.number(value));
        let powers = self.binary(Binary::Pow, shares, power);
        let total = self.group_sums(powers, groups);
        // It is below 1 only for a group of zeros.
        let total = self.at_least(total, 0.5);
        let length = self.binary(Binary::Pow, total, root);

        let lengths = self.spread(length, groups, a);
        let ratios = self.div(shares, lengths);
        let (slopes, signs) = (
            self.binary(Binary::Pow, ratios, lowered),
            self.unary(Unary::Sign, a),
        );
        (self.mul(largest, length), self.mul(signs, slopes))
    }

    /// The sum of the `k` largest entries, or of all if there are fewer.
    pub fn sum_largest(&mut self, a: Id, k: Id) -> Id {
        let count = self.count(a);
        let k = self.binary(Binary::Min, k, count);
        self.largest(Largest::Sum, a, k)
    }

    pub(crate) fn largest(&mut self, goal: Largest, a: Id, k: Id) -> Id {
        self.intern(Op::Largest(goal, a, k), Shape::SCALAR)
    }

    /// The inverse of a square matrix.
    pub fn inverse(&mut self, a: Id) -> Id {
        let identity = self.identity(self.shape(a).rows);
        self.solve(a, identity)
    }

    /// The determinant.
    pub fn det(&mut self, a: Id) -> Id {
        if self.shape(a).is_scalar() {
            a
        } else {
            self.intern(Op::Det(a), Shape::SCALAR)
        }
    }

    /// The `a` of [`piecewise_abs`](Self::piecewise_abs).
    pub(crate) fn signed(&mut self, size: Id) -> Option<Id> {
        let Op::Select(_, _, a) = self.op(size) else {
            return None;
        };
        (self.piecewise_abs(a) == size).then_some(a)
    }

    /// `|a|` for a place where its kink does no harm, so that it needs no smoothing.
    pub(crate) fn piecewise_abs(&mut self, a: Id) -> Id {
        let zero = self.number(0.0);
        let negative = self.binary(Binary::Less, a, zero);
        let negated = self.neg(a);
        self.select(negative, negated, a)
    }
}
