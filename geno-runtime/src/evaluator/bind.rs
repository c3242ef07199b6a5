//! The rewrites that need sizes: which products to form, and in which order.

use geno_ir::{Binary, Exchange, Graph, Id, Model, Op, Shape, Unary};
use geno_kernels::host::Csr;

use super::{Parameter, chain, side};

/// A product with fewer entries than this is simply formed.
const LARGE: usize = 10_000;

/// Whether a sum of squares may be multiplied out, which loses digits near a zero residual.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Precision {
    Fast,
    Exact,
}

/// The value of each of a model's sizes.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Dims {
    /// On this rank.
    pub local: Vec<usize>,
    /// On all ranks together.
    pub total: Vec<usize>,
}

/// Translates a program's nodes into a graph of concrete sizes.
pub(super) struct Binder {
    pub graph: Graph,
    pub parameters: Vec<Parameter>,
    pub dims: Dims,
    /// The matrices whose squares only the solver's scales read, and the model does not.
    pub estimates: Vec<Id>,
    /// If there are several ranks: for each of the program's nodes, the rounds of exchanges in it.
    rounds: Option<Vec<u32>>,
    /// The translation of each of the program's nodes, by precision.
    bound: [Vec<Option<Id>>; 2],
}

impl Binder {
    pub fn new(model: &Model, dims: Dims, parameters: Vec<Parameter>, is_sharded: bool) -> Self {
        let (unbound, rounds) = (
            vec![None; model.graph.len()],
            is_sharded.then(|| vec![0; model.graph.len()]),
        );
        Self {
            graph: Graph::default(),
            parameters,
            estimates: Vec::new(),
            dims,
            rounds,
            bound: [unbound.clone(), unbound],
        }
    }

    pub fn shape(&self, shape: Shape) -> Shape {
        Shape::new(self.dims.local[shape.rows], self.dims.local[shape.cols])
    }

    pub fn bind(&mut self, model: &Model, root: Id, precision: Precision) -> Id {
        // Whether the precisions differ depends on the number of rows, and ranks must agree on it.
        let precision = if self.rounds.is_some() {
            Precision::Exact
        } else {
            precision
        };
        let (source, table) = (&model.graph, precision as usize);
        for id in source.ancestors_until([root], |id| self.bound[table][id.index()].is_some()) {
            let op = source
                .op(id)
                .map(|operand| self.bound[table][operand.index()].expect("operands come first"));
            let shape = self.shape(source.shape(id));
            let mut node = self.build(op, shape, precision);
            if let Op::Unary(Unary::Square, _) = op
                && self.is_large(node)
                && !source.varies(id)
                && !model.holds(id)
            {
                self.estimates.push(side(&self.graph, node).0);
            }
            if let Some(rounds) = &mut self.rounds {
                let fold = model.fold(id);
                let round = source
                    .op(id)
                    .operands()
                    .map(|operand| rounds[operand.index()])
                    .max()
                    .unwrap_or(0)
                    + u32::from(fold.is_some());
                rounds[id.index()] = round;
                if let Some(fold) = fold {
                    node = self.graph.intern_at(
                        Op::Exchange(
                            node,
                            Exchange {
                                round,
                                fold,
                                source: id,
                            },
                        ),
                        shape,
                        source.stage(id),
                    );
                }
            }
            self.bound[table][id.index()] = Some(node);
        }
        self.bound[table][root.index()].expect("just bound")
    }

    fn build(&mut self, op: Op, shape: Shape, precision: Precision) -> Id {
        let (graph, dims) = (&mut self.graph, &self.dims.local);
        match op {
            Op::Size(dim) => graph.number(self.dims.total[dim] as f64),
            Op::Parameter(position) => {
                graph.parameter(position, shape, self.parameters[position].symmetric)
            }
            Op::Slice(a, row, col) => graph.slice(a, dims[row], dims[col], shape),
            Op::Pad(a, row, col) => graph.pad(a, dims[row], dims[col], shape),
            // The macro has given these their final form.
            Op::Unary(Unary::Log, _) => graph.intern(op, shape),
            Op::Binary(Binary::Div, a, _) if !graph.varies(a) => graph.intern(op, shape),
            Op::Product(a, b) => self.product(a, b),
            Op::Sum(a) => self.sum(a, precision),
            Op::Sampled(..) | Op::Scattered(..) => self
                .unsampled(op)
                .unwrap_or_else(|| self.graph.intern(op, shape)),
            _ => graph.build(op, shape),
        }
    }

    /// The sparse parameter that a node is, perhaps transposed or squared.
    pub fn sparse(&self, id: Id) -> Option<&Csr> {
        match self.graph.op(id) {
            Op::Parameter(position) => self.parameters[position].sparse.as_deref(),
            Op::Transpose(a) | Op::Unary(Unary::Square, a) => self.sparse(a),
            _ => None,
        }
    }

    /// The number of its stored entries.
    pub fn nonzeros(&self, id: Id) -> Option<usize> {
        Some(self.sparse(id)?.values().len())
    }

    /// Whether a node is a product with far more entries than its factors.
    pub fn expands(&self, id: Id) -> bool {
        let entries = |id| {
            let shape = self.graph.shape(id);
            shape.rows.saturating_mul(shape.cols)
        };
        match self.graph.op(id) {
            Op::Transpose(a) => self.expands(a),
            Op::Product(a, b) => {
                let stored = |id| self.nonzeros(id).unwrap_or_else(|| entries(id));
                entries(id) / 2 > stored(a).saturating_add(stored(b))
                    || self.expands(a)
                    || self.expands(b)
            }
            Op::DiagonalMatrix(_) | Op::Broadcast(_) => true,
            _ => false,
        }
    }

    /// Whether a node is a matrix that is worth leaving unformed.
    pub(super) fn is_large(&self, id: Id) -> bool {
        let Shape { rows, cols } = self.graph.shape(id);
        rows.min(cols) > 1 && rows.saturating_mul(cols) >= LARGE
    }

    /// A large matrix as `(weight, term)` pairs, if one of them is better left unformed.
    fn loose_terms(&mut self, id: Id) -> Option<Vec<(Id, Id)>> {
        let shape = self.graph.shape(id);
        if !self.is_large(id) {
            return None;
        }
        let graph = &mut self.graph;
        let (mut pending, mut terms) = (vec![(graph.number(1.0), id)], Vec::new());
        while let Some((weight, id)) = pending.pop() {
            let (factor, core) = graph.split_weight(id);
            let weight = graph.with_factor(factor, weight);
            let (op, transposed) = match graph.op(core) {
                Op::Transpose(inner) => (graph.op(inner), true),
                op => (op, false),
            };
            let Op::Binary(sum @ (Binary::Add | Binary::Sub), a, b) = op else {
                terms.push((weight, core));
                continue;
            };
            let second = if sum == Binary::Sub {
                graph.neg(weight)
            } else {
                weight
            };
            for (weight, term) in [(second, b), (weight, a)] {
                let term = if transposed {
                    graph.transpose(term)
                } else {
                    term
                };
                pending.push((weight, graph.broadcast(term, shape)));
            }
        }
        let is_loose = |&(weight, term): &(Id, Id)| {
            self.expands(term)
                || self.nonzeros(term).is_some()
                || (self.graph.varies(weight) && !self.graph.varies(term))
        };
        terms.iter().any(is_loose).then_some(terms)
    }

    fn combine(&mut self, terms: Vec<(Id, Id)>, mut apply: impl FnMut(&mut Self, Id) -> Id) -> Id {
        let mut total = self.graph.number(0.0);
        for (weight, term) in terms {
            let image = apply(self, term);
            let image = self.graph.mul(weight, image);
            total = self.graph.add(total, image);
        }
        total
    }

    pub(super) fn product(&mut self, a: Id, b: Id) -> Id {
        let (left, right) = (self.graph.shape(a), self.graph.shape(b));
        if left.cols == 1 || (left.rows == 1 && right.cols == 1) {
            return self.graph.product(a, b);
        }
        // Results are made tall, so that A'B and B'A are one node and the large side is on the left.
        if left.rows < right.cols {
            let (a, b) = (self.graph.transpose(a), self.graph.transpose(b));
            let product = self.product(b, a);
            return self.graph.transpose(product);
        }
        let ((first, a), (second, b)) = (self.graph.split_weight(a), self.graph.split_weight(b));
        let core = match self.loose_terms(a) {
            Some(terms) if terms.len() > 1 && right.cols.saturating_mul(4) <= left.cols => {
                self.combine(terms, |binder, term| binder.product(term, b))
            }
            _ => self
                .unformed_product(a, b)
                .unwrap_or_else(|| chain::product(self, a, b)),
        };
        let factor = self.graph.join_factors(first, second);
        self.graph.with_factor(factor, core)
    }

    /// A product that leaves its left side unformed: ones, or one that is made of a sparse matrix.
    fn unformed_product(&mut self, a: Id, b: Id) -> Option<Id> {
        let (shape, cols) = (self.graph.shape(a), self.graph.shape(b).cols);
        let (op, transposed) = match self.graph.op(a) {
            Op::Transpose(inner) => (self.graph.op(inner), true),
            op => (op, false),
        };
        let orient = |graph: &mut Graph, id| if transposed { graph.transpose(id) } else { id };
        match op {
            Op::Broadcast(_) if shape.rows > 1 && self.graph.is(a, 1.0) => {
                Some(self.repeated_sums(b, shape.rows))
            }
            Op::Slice(whole, row, col) if self.nonzeros(whole).is_some() => {
                let (row, col) = if transposed { (col, row) } else { (row, col) };
                let whole = orient(&mut self.graph, whole);
                let padded =
                    self.graph
                        .pad(b, col, 0, Shape::new(self.graph.shape(whole).cols, cols));
                let image = self.product(whole, padded);
                Some(
                    self.graph
                        .slice(image, row, 0, Shape::new(shape.rows, cols)),
                )
            }
            _ => self.structured_product(a, b),
        }
    }

    fn sum(&mut self, a: Id, precision: Precision) -> Id {
        if self.nonzeros(a).is_some() && !self.graph.shape(a).is_scalar() {
            let ones = self
                .graph
                .filled(1.0, Shape::new(self.graph.shape(a).cols, 1));
            let sums = self.graph.intern(
                Op::Product(a, ones),
                Shape::new(self.graph.shape(a).rows, 1),
            );
            return self.graph.intern(Op::Sum(sums), Shape::SCALAR);
        }
        let (x, y) = match self.graph.op(a) {
            Op::Unary(Unary::Square, x) => (x, x),
            Op::Binary(Binary::Mul, x, y) if self.graph.shape(x) == self.graph.shape(y) => (x, y),
            _ => return self.graph.sum(a),
        };
        let whole = |binder: &mut Self, id| vec![(binder.graph.number(1.0), id)];
        let left = self.loose_terms(x).unwrap_or_else(|| whole(self, x));
        let right = self.loose_terms(y).unwrap_or_else(|| whole(self, y));
        let terms = || left.iter().chain(&right).map(|pair| pair.1);
        // Forming the residual costs no more memory than a dense term of it already takes.
        let is_affordable = terms().any(|id| !self.expands(id) && self.nonzeros(id).is_none());
        let is_low_rank = terms().any(|id| self.low_rank(id));
        if !is_low_rank || (precision == Precision::Exact && is_affordable) {
            return self.graph.sum(a);
        }
        self.combine(left, |binder, x| {
            binder.combine(right.clone(), |binder, y| binder.dot(x, y))
        })
    }

    /// Whether a node is a large product of two thin factors.
    fn low_rank(&self, id: Id) -> bool {
        let Shape { rows, cols } = self.graph.shape(id);
        match self.graph.op(id) {
            Op::Transpose(a) => self.low_rank(a),
            Op::Product(a, _) => {
                rows.saturating_mul(cols) >= LARGE && self.graph.shape(a).cols <= rows.min(cols) / 4
            }
            _ => false,
        }
    }

    /// `sum(x .* y)`, as `sum(L .* (y * R'))` where `x` is a product `L * R` of low rank.
    fn dot(&mut self, x: Id, y: Id) -> Id {
        let (x, y) = if self.low_rank(x) { (x, y) } else { (y, x) };
        let (x, y) = match self.graph.factors(x).filter(|_| self.low_rank(x)) {
            Some((left, right)) => {
                let right = self.graph.transpose(right);
                (left, self.product(y, right))
            }
            None => (x, y),
        };
        let terms = self.graph.mul(x, y);
        let (factor, terms) = self.graph.split_weight(terms);
        let total = self.sum(terms, Precision::Fast);
        self.graph.with_factor(factor, total)
    }
}
