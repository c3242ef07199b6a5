//! Textbook forms that overflow, give 0 · ∞ or nest their kinks as written, and their equivalents.

use crate::{Binary, Degree, Graph, Grouping, Id, Op, Unary};

impl Graph {
    pub(crate) fn stable_unary(&mut self, function: Unary, a: Id) -> Option<Id> {
        match function {
            Unary::Log => {}
            Unary::Log1p => return self.exponent(a).map(|z| self.unary(Unary::Softplus, z)),
            _ => return None,
        }
        if let Some(z) = self.one_plus_exp(a) {
            return Some(self.unary(Unary::Softplus, z));
        }
        if let (Some(factor), core) = self.split_factor(a) {
            let exponential = matches!(self.op(core), Op::Sum(b) if self.exponent(b).is_some());
            if exponential || self.exponent(core).is_some() {
                let (factor, core) = (self.unary(Unary::Log, factor), self.unary(Unary::Log, core));
                return Some(self.add(factor, core));
            }
        }
        match self.op(a) {
            Op::Unary(Unary::Exp, z) => Some(z),
            Op::Unary(Unary::Sigmoid, z) => {
                let negated = self.neg(z);
                let loss = self.unary(Unary::Softplus, negated);
                Some(self.neg(loss))
            }
            Op::Unary(Unary::NormCdf, z) => Some(self.unary(Unary::LogNormCdf, z)),
            Op::Det(matrix) => Some(self.log_det(matrix)),
            Op::Sum(b) => self.exponent(b).map(|z| self.log_sum_exp(z, Grouping::All)),
            Op::Binary(Binary::Add, b, c) => {
                let (x, y) = (self.exponent(b)?, self.exponent(c)?);
                let difference = self.sub(y, x);
                let excess = self.unary(Unary::Softplus, difference);
                Some(self.add(x, excess))
            }
            Op::Cumsum(b, direction) if self.shape(b).cols == 1 => {
                let z = self.exponent(b)?;
                let largest = self.max_entry(z);
                let shift = self.unary(Unary::Detach, largest);
                let shifted = self.sub(z, shift);
                let terms = self.unary(Unary::Exp, shifted);
                let totals = self.cumsum(terms, direction);
                Some(self.shifted_log(totals, shift))
            }
            Op::Product(members, b) if self.partitions.contains(&members) => {
                let z = self.exponent(b).filter(|&z| self.shape(z).cols == 1)?;
                Some(self.log_sum_exp(z, Grouping::Partition(members)))
            }
            Op::Product(b, ones) if self.is(ones, 1.0) && self.shape(ones).cols == 1 => {
                let z = match self.op(b) {
                    Op::Transpose(b) => self.exponent(b).map(|z| self.transpose(z)),
                    _ => self.exponent(b),
                }?;
                Some(self.log_sum_exp(z, Grouping::Rows))
            }
            _ => None,
        }
    }

    pub(crate) fn stable_binary(&mut self, function: Binary, a: Id, b: Id) -> Option<Id> {
        match function {
            Binary::Mul => self.entropy(a, b).or_else(|| self.entropy(b, a)),
            Binary::Max if self.is(b, 0.0) => self.insensitive(a),
            Binary::Max if self.is(a, 0.0) => self.insensitive(b),
            Binary::Div => {
                let z = self.one_plus_exp(b)?;
                if self.exponent(a) == Some(z) {
                    return Some(self.unary(Unary::Sigmoid, z));
                }
                let negated = self.neg(z);
                let sigmoid = self.unary(Unary::Sigmoid, negated);
                Some(self.mul(a, sigmoid))
            }
            Binary::Sub if self.is(a, 1.0) => {
                let Op::Unary(function @ (Unary::Sigmoid | Unary::NormCdf), z) = self.op(b) else {
                    return None;
                };
                let negated = self.neg(z);
                Some(self.unary(function, negated))
            }
            Binary::Pow => {
                let z = self.one_plus_exp(a)?;
                let logarithm = self.unary(Unary::Softplus, z);
                let scaled = self.mul(b, logarithm);
                Some(self.unary(Unary::Exp, scaled))
            }
            _ => None,
        }
    }

    /// `max(|r| - width, 0)` as two hinges, since a kink inside a kink has no simple dual.
    fn insensitive(&mut self, excess: Id) -> Option<Id> {
        let Op::Binary(Binary::Sub, size, width) = self.op(excess) else {
            return None;
        };
        let Op::Unary(Unary::Abs, r) = self.op(size) else {
            return None;
        };
        if self.varies(width) || self.degree(r) != Degree::Affine {
            return None;
        }
        // A negative width only lifts the absolute value.
        let (margin, negated) = (self.relu(width), self.neg(r));
        let [above, below] = [r, negated].map(|side| {
            let excess = self.sub(side, margin);
            self.relu(excess)
        });
        let (hinges, negated) = (self.add(above, below), self.neg(width));
        let lift = self.relu(negated);
        Some(self.add(hinges, lift))
    }

    /// `x .* other` where `other` holds a logarithm that is infinite at `x = 0`.
    fn entropy(&mut self, x: Id, other: Id) -> Option<Id> {
        let is_log =
            |graph: &Self, id| graph.op(graph.split_factor(id).1) == Op::Unary(Unary::Log, x);
        match self.op(other) {
            Op::Unary(Unary::Log, a) if a == x => Some(self.unary(Unary::XLogX, x)),
            // x log(x / q) is q times the entropy of the ratio.
            Op::Unary(Unary::Log, ratio) => {
                let reference = match (self.op(ratio), self.split_factor(ratio)) {
                    (Op::Binary(Binary::Div, a, q), _) if a == x => q,
                    (_, (Some(factor), a)) if a == x => self.reciprocal(factor),
                    _ => return None,
                };
                if !self.varies(x) && self.varies(reference) {
                    // The entropy's slope is infinite at a zero of `x`, so that ratio becomes 1.
                    let (sign, one) = (self.unary(Unary::Sign, x), self.number(1.0));
                    let is_nonzero = self.mul(sign, sign);
                    let is_zero = self.sub(one, is_nonzero);
                    let nonzero = self.add(x, is_zero);
                    let kept = self.mul(is_nonzero, reference);
                    let reference = self.add(kept, is_zero);
                    let ratio = self.binary(Binary::Div, nonzero, reference);
                    let logarithm = self.unary(Unary::Log, ratio);
                    return Some(self.mul(x, logarithm));
                }
                let entropy = self.unary(Unary::XLogX, ratio);
                Some(self.mul(reference, entropy))
            }
            Op::Binary(sum @ (Binary::Add | Binary::Sub), a, b)
                if is_log(self, a) || is_log(self, b) =>
            {
                let (a, b) = (self.mul(x, a), self.mul(x, b));
                Some(self.binary(sum, a, b))
            }
            _ => None,
        }
    }

    /// `log(sum(exp(z)))` of each group, shifted by its largest entry.
    pub(crate) fn log_sum_exp(&mut self, z: Id, groups: Grouping) -> Id {
        if groups == Grouping::Columns {
            let transposed = self.transpose(z);
            return self.log_sum_exp(transposed, Grouping::Rows);
        }
        let largest = self.group_max(z, groups);
        let shift = self.unary(Unary::Detach, largest);
        let shifts = self.spread(shift, groups, z);
        let shifted = self.sub(z, shifts);
        let terms = self.unary(Unary::Exp, shifted);
        let totals = self.group_sums(terms, groups);
        self.shifted_log(totals, shift)
    }

    /// Bypasses the rewrites, which would shift the sum again.
    fn shifted_log(&mut self, total: Id, shift: Id) -> Id {
        let logarithm = self.intern(Op::Unary(Unary::Log, total), self.shape(total));
        self.add(shift, logarithm)
    }

    /// The `z` of `exp(z)`.
    pub(crate) fn exponent(&self, id: Id) -> Option<Id> {
        match self.op(id) {
            Op::Unary(Unary::Exp, z) => Some(z),
            _ => None,
        }
    }

    /// The `z` of `1 + exp(z)`.
    fn one_plus_exp(&self, id: Id) -> Option<Id> {
        match self.op(id) {
            Op::Binary(Binary::Add, a, b) if self.is(a, 1.0) => self.exponent(b),
            Op::Binary(Binary::Add, a, b) if self.is(b, 1.0) => self.exponent(a),
            _ => None,
        }
    }
}
