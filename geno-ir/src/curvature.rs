//! Second derivatives as structure: a Hessian is a sum of terms `J' diag(w) K`, where `J` and `K`
//! are the Jacobians of the operands of a non-linear node.

use serde::{Deserialize, Serialize};

use crate::derivative::{Adjoints, Mode};
use crate::{Graph, Id, Op, Unary};

/// `J' diag(weight) J` for equal nodes, else `J' diag(weight) K` plus its transpose.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct HessianTerm {
    /// The node whose Jacobian is `J`.
    pub left: Id,
    /// The node whose Jacobian is `K`.
    pub right: Id,
    /// The weights. Either node has their shape or is a scalar.
    pub weight: Id,
    /// Whether this is the curvature of a penalty rather than of the model.
    pub penalty: bool,
    /// Whether the node lies inside another non-linear one. The other terms are the Gauss–Newton
    /// part of the Hessian.
    pub inner: bool,
}

/// What the runtime needs to form a Hessian or a Jacobian as a matrix.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HessianStructure {
    /// The terms, which are the whole Hessian unless it is `opaque`.
    pub terms: Vec<HessianTerm>,
    /// `(node, operand, derivative)` for the elementwise nodes and maxima, sorted by node.
    pub partials: Vec<(Id, Id, Id)>,
    /// Whether variables are multiplied as matrices, inverted or decomposed, which no term describes.
    pub opaque: bool,
}

impl HessianStructure {
    pub(crate) fn new(graph: &mut Graph, root: Id, adjoints: &Adjoints, penalties: &[Id]) -> Self {
        let mut structure = Self {
            terms: Vec::new(),
            partials: Vec::new(),
            opaque: false,
        };
        let mut inner = vec![false; graph.len()];
        for id in graph.differentiable([root]).into_iter().rev() {
            let Some(adjoint) = adjoints.total(id) else {
                continue;
            };
            let before = structure.terms.len();
            match graph.op(id) {
                Op::Unary(..) | Op::Binary(..) | Op::Select(..) => {
                    for (left, right, second) in graph.second_partials(id) {
                        let (weight, penalty) =
                            (graph.mul(adjoint, second), penalties.contains(&id));
                        structure.terms.push(HessianTerm {
                            left,
                            right,
                            weight,
                            penalty,
                            inner: inner[id.index()] && !penalty,
                        });
                    }
                    let partials = graph.partials(id, true).into_iter();
                    structure
                        .partials
                        .extend(partials.map(|(operand, slope)| (id, operand, slope)));
                }
                Op::Max(_) | Op::GroupMax(..) | Op::Threshold(..) | Op::Largest(..) => {
                    let (a, _, shares) = graph.shares(id);
                    structure.partials.push((id, a, shares));
                }
                Op::Product(..)
                | Op::Sampled(..)
                | Op::Scattered(..)
                | Op::Solve(..)
                | Op::Det(_)
                | Op::LogDet(_)
                | Op::Spectral(..)
                | Op::ProjectionSlope(..) => structure.opaque |= graph.is_opaque(id),
                // These have no curvature. No wildcard stands for them, so that a new operation must say.
                Op::Number(_)
                | Op::Size(_)
                | Op::Parameter(_)
                | Op::Variable(_)
                | Op::Input(_)
                | Op::Broadcast(_)
                | Op::Transpose(_)
                | Op::Slice(..)
                | Op::Pad(..)
                | Op::Diagonal(_)
                | Op::DiagonalMatrix(_)
                | Op::Reshape(_)
                | Op::Cumsum(..)
                | Op::Sum(_)
                | Op::Exchange(..) => {}
            }
            let hides = inner[id.index()] || structure.terms.len() > before;
            graph
                .op(id)
                .operands()
                .for_each(|operand| inner[operand.index()] |= hides);
        }
        structure.partials.sort_by_key(|partial| partial.0);
        structure
    }

    /// The size of the diagonal of the model's own Hessian, by variable. It is exact for sums of
    /// convex functions of `X*w`, for quadratic forms and for separable terms.
    pub(crate) fn diagonal(
        &self,
        graph: &mut Graph,
        root: Id,
        adjoints: &Adjoints,
        variables: &[Id],
    ) -> Vec<Id> {
        let mut seeds = Vec::new();
        for term in self.terms.iter().filter(|term| !term.penalty) {
            if term.left == term.right {
                seeds.push((term.left, term.weight));
            } else {
                seeds.extend(quadratic_form(graph, term.left, term.right, term.weight));
                seeds.extend(quadratic_form(graph, term.right, term.left, term.weight));
            }
        }
        for id in graph.differentiable([root]) {
            if let (Op::LogDet(matrix), Some(adjoint)) = (graph.op(id), adjoints.total(id)) {
                let inverse = graph.inverse(matrix);
                let column = graph.diagonal(inverse);
                let row = graph.transpose(column);
                let products = graph.product(column, row);
                seeds.push((matrix, graph.mul(adjoint, products)));
            }
        }
        for (node, weight) in &mut seeds {
            if graph.shape(*node).is_scalar() {
                *weight = graph.sum(*weight);
            }
            *weight = graph.unary(Unary::Abs, *weight);
        }
        graph.adjoints(&seeds, Mode::Squared).by(graph, variables)
    }
}

impl Graph {
    /// Whether a node's second derivatives have no form that the runtime can assemble.
    pub(crate) fn is_opaque(&self, id: Id) -> bool {
        match self.op(id) {
            Op::Product(a, b) | Op::Sampled(_, a, b) => self.varies(a) && self.varies(b),
            op => matches!(
                op,
                Op::Solve(..) | Op::Det(_) | Op::LogDet(_) | Op::Spectral(..)
            ),
        }
    }
}

/// The diagonal curvature in `x` of `sum(weight .* x .* image)`, from the terms of `image` that
/// are `x` or a matrix times `x`.
fn quadratic_form(graph: &mut Graph, x: Id, image: Id, weight: Id) -> Option<(Id, Id)> {
    let mut diagonals = Vec::new();
    for (factor, term) in graph.linear_terms(image) {
        let diagonal = match graph.op(term) {
            _ if term == x => graph.number(1.0),
            Op::Product(matrix, right) if right == x && graph.shape(term) == graph.shape(x) => {
                let diagonal = graph.diagonal(matrix);
                graph.repeat_column(diagonal, graph.shape(x).cols)
            }
            _ => continue,
        };
        diagonals.push(graph.mul(factor, diagonal));
    }
    let diagonal = graph.total(diagonals)?;
    let weighted = graph.mul(weight, diagonal);
    Some((x, graph.scale(2.0, weighted)))
}
