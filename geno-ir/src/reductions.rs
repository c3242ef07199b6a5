//! Reductions of each row, each column or each group. Their results are columns.

use serde::{Deserialize, Serialize};

use crate::{Graph, Id, Op, Shape, Unary};

/// How the entries of a matrix fall into groups.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Grouping {
    /// Each is its own.
    Entries,
    /// Each row is one.
    Rows,
    /// Each column is one.
    Columns,
    /// All are one.
    All,
    /// Each row of this parameter marks one, and they are disjoint.
    Partition(Id),
}

impl Grouping {
    pub(crate) fn map(self, f: impl FnOnce(Id) -> Id) -> Self {
        match self {
            Self::Partition(members) => Self::Partition(f(members)),
            _ => self,
        }
    }
}

/// What makes one number of several.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Reduction {
    Sum,
    Mean,
    Max,
    Min,
    LogSumExp,
    Norm1,
    Norm2,
    NormInf,
}

impl Graph {
    /// A reduction of each group.
    pub fn reduce(&mut self, reduction: Reduction, a: Id, groups: Grouping) -> Id {
        match reduction {
            Reduction::Sum => self.group_sums(a, groups),
            Reduction::Mean => {
                let (total, count) = (self.group_sums(a, groups), self.group_sizes(a, groups));
                let factor = self.reciprocal(count);
                let mean = self.mul(factor, total);
                let terms = if let Op::Transpose(b) = self.op(a) {
                    b
                } else {
                    a
                };
                if let Op::Unary(Unary::Log, z) = self.op(terms) {
                    self.mean_logarithms.push((mean, z));
                }
                mean
            }
            Reduction::Max => self.group_max(a, groups),
            Reduction::Min => {
                let negated = self.neg(a);
                let largest = self.group_max(negated, groups);
                self.neg(largest)
            }
            Reduction::LogSumExp => self.log_sum_exp(a, groups),
            Reduction::Norm1 => {
                let sizes = self.unary(Unary::Abs, a);
                self.group_sums(sizes, groups)
            }
            Reduction::Norm2 => {
                let total = self.sum_squares(a, groups);
                self.unary(Unary::Sqrt, total)
            }
            Reduction::NormInf => {
                let sizes = self.unary(Unary::Abs, a);
                self.group_max(sizes, groups)
            }
        }
    }

    /// The entries of each group, as one number if all have equally many.
    fn group_sizes(&mut self, a: Id, groups: Grouping) -> Id {
        let shape = self.shape(a);
        match groups {
            Grouping::Entries => self.number(1.0),
            Grouping::Rows => self.size(shape.cols),
            Grouping::Columns => self.size(shape.rows),
            Grouping::All => self.count(a),
            Grouping::Partition(members) => self.row_sums(members),
        }
    }

    /// The largest entry of each group.
    pub(crate) fn group_max(&mut self, a: Id, groups: Grouping) -> Id {
        let rows = match (groups, self.shape(a)) {
            (Grouping::Entries, _) | (Grouping::Rows, Shape { cols: 1, .. }) => return a,
            (Grouping::All, _) | (Grouping::Rows, Shape { rows: 1, .. }) => {
                return self.max_entry(a);
            }
            (Grouping::Columns, _) => {
                let transposed = self.transpose(a);
                return self.group_max(transposed, Grouping::Rows);
            }
            (Grouping::Rows, shape) => shape.rows,
            (Grouping::Partition(members), _) => self.shape(members).rows,
        };
        self.intern(Op::GroupMax(a, groups), Shape::new(rows, 1))
    }

    /// The sum over each group of the products of corresponding entries.
    pub(crate) fn group_dots(&mut self, a: Id, b: Id, groups: Grouping) -> Id {
        if groups == Grouping::All {
            return self.dot(a, b);
        }
        let products = self.mul(a, b);
        self.group_sums(products, groups)
    }

    /// The sum over each group.
    pub fn group_sums(&mut self, a: Id, grouping: Grouping) -> Id {
        match grouping {
            Grouping::Entries => a,
            Grouping::Rows => self.row_sums(a),
            Grouping::Columns => {
                let transposed = self.transpose(a);
                self.row_sums(transposed)
            }
            Grouping::All => self.sum(a),
            Grouping::Partition(members) => self.product(members, a),
        }
    }

    /// A value per group, repeated for each entry of `like` in that group.
    pub(crate) fn spread(&mut self, a: Id, grouping: Grouping, like: Id) -> Id {
        let shape = self.shape(like);
        match grouping {
            Grouping::Entries | Grouping::All => self.broadcast(a, shape),
            Grouping::Rows => self.repeat_column(a, shape.cols),
            Grouping::Partition(members) => {
                let transposed = self.transpose(members);
                self.product(transposed, a)
            }
            Grouping::Columns => {
                let repeated = self.repeat_column(a, shape.rows);
                self.transpose(repeated)
            }
        }
    }
}
