//! Taking sums apart.

use crate::{Binary, Graph, Grouping, Id, Op, Unary};

/// One square within a sum of squares.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Squares {
    /// What is squared.
    pub argument: Id,
    /// Which squares are added up.
    pub grouping: Grouping,
}

impl Graph {
    /// A node as `(weight, term)` pairs, in written order, with scalar weights that do not vary.
    pub(crate) fn linear_terms(&mut self, id: Id) -> Vec<(Id, Id)> {
        let mut pending = vec![(self.number(1.0), id)];
        let mut terms = Vec::new();
        while let Some((weight, id)) = pending.pop() {
            match (self.op(id), self.split_factor(id)) {
                (Op::Binary(Binary::Add, a, b), _) => pending.extend([(weight, b), (weight, a)]),
                (Op::Binary(Binary::Sub, a, b), _) => {
                    pending.extend([(self.neg(weight), b), (weight, a)]);
                }
                (_, (Some(factor), core)) if !self.varies(factor) => {
                    pending.push((self.mul(weight, factor), core));
                }
                _ => terms.push((weight, id)),
            }
        }
        terms
    }

    /// A node as a part that varies and one that does not. Either may be a scalar.
    pub(crate) fn split_constant(&mut self, id: Id) -> (Id, Id) {
        let zero = self.number(0.0);
        if !self.varies(id) {
            return (zero, id);
        }
        let terms = self.linear_terms(id);
        if terms.iter().all(|&(_, term)| self.varies(term)) {
            return (id, zero);
        }
        terms
            .into_iter()
            .fold((zero, zero), |(varying, constant), (weight, term)| {
                let term = self.mul(weight, term);
                if self.varies(term) {
                    (self.add(varying, term), constant)
                } else {
                    (varying, self.add(constant, term))
                }
            })
    }

    /// A node's value where every entry of every variable is `value`.
    pub(crate) fn at(&mut self, id: Id, value: f64) -> Id {
        let mut roots = [id];
        self.rewrite(&mut roots, |graph, id, op| {
            matches!(op, Op::Variable(_)).then(|| graph.filled(value, graph.shape(id)))
        });
        roots[0]
    }

    /// The squares of a sum of nothing else, whose root is then a norm of each group.
    pub(crate) fn squares_within(&self, id: Id) -> Option<Vec<Squares>> {
        let shape = self.shape(id);
        let squared = |id| match self.op(id) {
            Op::Unary(Unary::Square, argument) => Some(argument),
            _ => None,
        };
        let mut found = Vec::new();
        let mut pending = vec![id];
        while let Some(id) = pending.pop() {
            let (argument, grouping) = match self.op(id) {
                _ if self.shape(id) != shape => return None,
                Op::Binary(Binary::Add, a, b) => {
                    pending.extend([a, b]);
                    continue;
                }
                Op::Sum(a) => (squared(a)?, Grouping::All),
                Op::Product(members, a) if self.partitions.contains(&members) => {
                    (squared(a)?, Grouping::Partition(members))
                }
                Op::Product(a, ones) if self.is(ones, 1.0) && shape.cols == 1 => match self.op(a) {
                    Op::Transpose(b) => (squared(b)?, Grouping::Columns),
                    _ => (squared(a)?, Grouping::Rows),
                },
                _ => (squared(id)?, Grouping::Entries),
            };
            found.push(Squares { argument, grouping });
        }
        Some(found)
    }

    /// The `z` and `p` of `sum(z.^p)^(1/p)`, where the sum may be by group.
    pub(crate) fn powers_within(&self, id: Id) -> Option<(Id, f64)> {
        let Op::Binary(Binary::Pow, total, root) = self.op(id) else {
            return None;
        };
        let Op::Binary(Binary::Pow, z, p) = self.op(self.summands(total)?) else {
            return None;
        };
        let p = self.literal(p)?;
        (self.literal(root)? == p.recip()).then_some((z, p))
    }

    /// The `z`, `p` and groups of `total^root`, if that is `norm(z, p)` with its absolute values piecewise.
    pub(crate) fn power_norm_arguments(
        &mut self,
        total: Id,
        root: Id,
    ) -> Option<(Id, f64, Grouping)> {
        let powers = self.summands(total)?;
        let Op::Binary(Binary::Pow, size, p) = self.op(powers) else {
            return None;
        };
        let p = self.literal(p).filter(|&p| p > 1.0)?;
        let z = self.signed(size).filter(|_| self.is(root, p.recip()))?;
        let groups = match self.op(total) {
            Op::Sum(_) => Grouping::All,
            _ if self.shape(total).cols != 1 => return None,
            Op::Product(members, terms) if terms == powers => Grouping::Partition(members),
            Op::Product(terms, _) if terms == powers => Grouping::Rows,
            Op::Product(terms, _) if self.op(terms) == Op::Transpose(powers) => Grouping::Columns,
            _ => return None,
        };
        Some((z, p, groups))
    }

    /// What a sum over all entries, along an axis or by group adds up.
    pub(crate) fn summands(&self, total: Id) -> Option<Id> {
        let terms = match self.op(total) {
            Op::Sum(terms) => terms,
            Op::Product(members, terms) if self.partitions.contains(&members) => terms,
            Op::Product(terms, ones) if self.is(ones, 1.0) => terms,
            _ => return None,
        };
        Some(if let Op::Transpose(inner) = self.op(terms) {
            inner
        } else {
            terms
        })
    }

    /// A sum of weighted squares with the roots of its weights moved inside the squares, if it has any
    /// weights and they are constant and not negative by their form. Its root is then seen as a norm.
    pub(crate) fn absorb_weights(&mut self, id: Id) -> Option<Id> {
        let terms = self.linear_terms(id);
        if terms.iter().all(|&(weight, _)| self.is(weight, 1.0)) {
            return None;
        }
        let mut sums = Vec::new();
        for (weight, term) in terms {
            let &[Squares { argument, grouping }] = &self.squares_within(term)?[..] else {
                return None;
            };
            if !self.is_nonnegative(weight) || !self.varies(argument) {
                return None;
            }
            let root = if self.is(weight, 1.0) {
                weight
            } else {
                self.unary(Unary::Sqrt, weight)
            };
            let scaled = self.mul(root, argument);
            // The normal form would take the weight out again.
            let squares = self.intern(Op::Unary(Unary::Square, scaled), self.shape(scaled));
            sums.push(self.group_sums(squares, grouping));
        }
        self.total(sums)
    }
}
