//! A hash-consed graph of matrix expressions: an expression written twice is one node.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::{Dim, Id, Input, Op, Shape};

/// The fastest-changing thing that a value depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Stage {
    /// Parameters and numbers alone.
    Constant,
    /// Multipliers and other inputs of the solver.
    Input,
    /// The variables.
    Variable,
    /// A direction, or weights, to which a derivative is applied.
    Direction,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Node {
    op: Op,
    shape: Shape,
    stage: Stage,
    symmetric: bool,
}

/// The nodes of one model and all that is derived from it.
///
/// The methods that make a node return one of the same value and shape in a normal form, which
/// need not be the operation asked for. They expect shapes that fit.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Graph {
    nodes: Vec<Node>,
    /// The parameters that have a single 1 in each column, and so sum disjoint groups.
    pub(crate) partitions: Vec<Id>,
    /// Those that have a single positive entry in each row, and so pick entries.
    pub(crate) selections: Vec<Id>,
    /// The nodes that are `mean(log(z))`, each with its `z`. Their form does not show the weights.
    pub(crate) mean_logarithms: Vec<(Id, Id)>,
    /// For the rows of each running sum, the size one less.
    #[serde(skip)]
    pub(crate) predecessors: FxHashMap<Dim, Dim>,
    /// Not stored, since the runtime only reads the graph that the macro made.
    #[serde(skip)]
    known: FxHashMap<(Op, Shape), Id>,
}

impl Graph {
    /// The number of nodes.
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// Whether there is no node.
    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    /// What a node computes.
    pub fn op(&self, id: Id) -> Op {
        self.nodes[id.index()].op
    }

    /// A node's shape.
    pub fn shape(&self, id: Id) -> Shape {
        self.nodes[id.index()].shape
    }

    /// What a node depends on.
    pub fn stage(&self, id: Id) -> Stage {
        self.nodes[id.index()].stage
    }

    /// Whether a node depends on the variables.
    pub fn varies(&self, id: Id) -> bool {
        self.stage(id) >= Stage::Variable
    }

    /// Whether a node is known to equal its transpose.
    pub fn is_symmetric(&self, id: Id) -> bool {
        self.nodes[id.index()].symmetric
    }

    /// The node for exactly this operation, with no rewriting.
    pub fn intern(&mut self, op: Op, shape: Shape) -> Id {
        self.intern_at(op, shape, Stage::Constant)
    }

    /// The same for a node that is of at least this stage, whatever its operands are.
    pub fn intern_at(&mut self, op: Op, shape: Shape, least: Stage) -> Id {
        if let Some(&id) = self.known.get(&(op, shape)) {
            return id;
        }
        let stage = match op {
            Op::Variable(_) | Op::Input(Input::Orthant(_)) => Stage::Variable,
            Op::Input(Input::Direction(_) | Input::RowWeight(_)) => Stage::Direction,
            Op::Input(_) => Stage::Input,
            _ => op
                .operands()
                .map(|id| self.stage(id))
                .max()
                .unwrap_or(Stage::Constant),
        };
        let symmetric = shape.is_scalar() || (shape.rows == shape.cols && self.symmetrizes(op));
        let id = Id(self.nodes.len() as u32);
        self.nodes.push(Node {
            op,
            shape,
            stage: stage.max(least),
            symmetric,
        });
        self.known.insert((op, shape), id);
        id
    }

    fn symmetrizes(&self, op: Op) -> bool {
        let mirrored = |a, b| self.op(a) == Op::Transpose(b) || self.op(b) == Op::Transpose(a);
        match op {
            Op::DiagonalMatrix(_) => true,
            Op::Spectral(_, set, _) | Op::ProjectionSlope(set, ..) => set.is_symmetric(),
            Op::Broadcast(a) => self.shape(a).is_scalar(),
            Op::Product(a, b) | Op::Binary(crate::Binary::Add, a, b) if mirrored(a, b) => true,
            _ => op.is_elementwise() && op.operands().all(|id| self.is_symmetric(id)),
        }
    }

    /// A scalar.
    pub fn number(&mut self, value: f64) -> Id {
        // Adding zero turns -0 into 0, so that there is one zero node.
        self.intern(Op::Number((value + 0.0).to_bits()), Shape::SCALAR)
    }

    /// A matrix with the same number everywhere.
    pub fn filled(&mut self, value: f64, shape: Shape) -> Id {
        let number = self.number(value);
        self.broadcast(number, shape)
    }

    /// A size as a scalar.
    pub fn size(&mut self, dim: Dim) -> Id {
        if dim <= 1 {
            self.number(dim as f64)
        } else {
            self.intern(Op::Size(dim), Shape::SCALAR)
        }
    }

    /// The parameter declared at `position`.
    pub fn parameter(&mut self, position: usize, shape: Shape, symmetric: bool) -> Id {
        let id = self.intern(Op::Parameter(position), shape);
        self.nodes[id.index()].symmetric |= symmetric;
        id
    }

    /// The variable declared at `position`.
    pub fn variable(&mut self, position: usize, shape: Shape) -> Id {
        self.intern(Op::Variable(position), shape)
    }

    /// A value from the solver.
    pub fn input(&mut self, input: Input, shape: Shape) -> Id {
        self.intern(Op::Input(input), shape)
    }

    /// The number in every entry of a node, if it is a literal.
    pub fn literal(&self, id: Id) -> Option<f64> {
        match self.op(id) {
            Op::Number(bits) => Some(f64::from_bits(bits)),
            Op::Broadcast(a) => self.literal(a),
            _ => None,
        }
    }

    /// Whether every entry of a node is this literal.
    pub fn is(&self, id: Id, value: f64) -> bool {
        self.literal(id) == Some(value)
    }

    /// The roots and all they depend on, operands first.
    pub fn ancestors(&self, roots: impl IntoIterator<Item = Id>) -> Vec<Id> {
        self.ancestors_until(roots, |_| false)
    }

    /// As [`ancestors`](Self::ancestors), leaving out each node for which `stop` holds, and
    /// what is reached only through such nodes.
    pub fn ancestors_until(
        &self,
        roots: impl IntoIterator<Item = Id>,
        mut stop: impl FnMut(Id) -> bool,
    ) -> Vec<Id> {
        let mut seen = vec![false; self.len()];
        let mut pending: Vec<Id> = roots.into_iter().collect();
        let mut found = Vec::new();
        while let Some(id) = pending.pop() {
            if !std::mem::replace(&mut seen[id.index()], true) && !stop(id) {
                found.push(id);
                pending.extend(self.op(id).operands());
            }
        }
        found.sort_unstable();
        found
    }

    /// The normal form of any operation.
    pub fn build(&mut self, op: Op, shape: Shape) -> Id {
        match op {
            Op::Size(dim) => self.size(dim),
            Op::Unary(function, a) => self.unary(function, a),
            Op::Binary(function, a, b) => self.binary(function, a, b),
            Op::Select(condition, a, b) => self.select(condition, a, b),
            Op::Broadcast(a) => self.broadcast(a, shape),
            Op::Transpose(a) => self.transpose(a),
            Op::Slice(a, row, col) => self.slice(a, row, col, shape),
            Op::Pad(a, row, col) => self.pad(a, row, col, shape),
            Op::Diagonal(a) => self.diagonal(a),
            Op::DiagonalMatrix(a) => self.diagonal_matrix(a),
            Op::Reshape(a) => self.reshape(a, shape),
            Op::Cumsum(a, direction) => self.cumsum(a, direction),
            Op::Sum(a) => self.sum(a),
            Op::Max(a) => self.max_entry(a),
            Op::GroupMax(a, groups) => self.group_max(a, groups),
            Op::Product(a, b) => self.product(a, b),
            Op::Solve(a, b) => self.solve(a, b),
            Op::LogDet(a) => self.log_det(a),
            _ => self.intern(op, shape),
        }
    }

    /// Rebuilds the roots from the leaves up. `rule` sees each original node with its operation
    /// on rebuilt operands, and may give a replacement.
    pub fn rewrite(&mut self, roots: &mut [Id], rule: impl FnMut(&mut Self, Id, Op) -> Option<Id>) {
        rewrite(self, |graph| graph, roots, rule);
    }
}

/// [`Graph::rewrite`] with a rule that sees the graph's owner.
pub(crate) fn rewrite<T>(
    owner: &mut T,
    graph: fn(&mut T) -> &mut Graph,
    roots: &mut [Id],
    mut rule: impl FnMut(&mut T, Id, Op) -> Option<Id>,
) {
    let mut rebuilt: Vec<Id> = (0..graph(owner).len() as u32).map(Id).collect();
    for id in graph(owner).ancestors(roots.iter().copied()) {
        let Node {
            op: original,
            shape,
            ..
        } = graph(owner).nodes[id.index()];
        let op = original.map(|operand| rebuilt[operand.index()]);
        rebuilt[id.index()] = match rule(owner, id, op) {
            Some(replacement) => replacement,
            None if op == original => id,
            None => graph(owner).build(op, shape),
        };
    }
    for root in roots {
        *root = rebuilt[root.index()];
    }
}
