//! Terms that have a limit at the edge of their domain, where they would be `0 * ∞` as written.

use crate::{Binary, Graph, Id, Model, Op, Unary};

/// What is added to the `w` of a perspective `w .* log(… ./ w)`. Its inverse square is still finite,
/// times data of any usual size.
const NEAR_ZERO: f64 = 1e-100;
/// How far the argument of a logarithm with a weight of zero may be below zero. A constraint that
/// keeps it from there holds only to rounding.
const SLACK: f64 = 1e-9;

/// Gives `0 * log(0)` and perspectives their limits.
pub(crate) fn close_domains(model: &mut Model) {
    model.rewrite(|Model { graph, .. }, _, op| {
        let Op::Binary(Binary::Mul, a, b) = op else {
            return None;
        };
        [(a, b), (b, a)]
            .into_iter()
            .find_map(|(factor, term)| match graph.varies(factor) {
                true => perspective(graph, factor, term),
                false => weighted_logarithm(graph, factor, term),
            })
    });
}

fn weighted_logarithm(graph: &mut Graph, weight: Id, term: Id) -> Option<Id> {
    let Op::Unary(Unary::Log, z) = graph.op(term) else {
        return None;
    };
    // The methods keep a variable under a logarithm off zero.
    if graph.shape(weight).is_scalar()
        || !graph.varies(z)
        || graph.is_positive_for_positive_data(z)
        || graph.scaled_variable(z).is_some()
    {
        return None;
    }
    let (size, zero) = (graph.unary(Unary::Abs, weight), graph.number(0.0));
    let is_zero = graph.binary(Binary::LessEqual, size, zero);
    let slack = graph.scale(SLACK, is_zero);
    let argument = graph.add(z, slack);
    let logarithm = graph.unary(Unary::Log, argument);
    Some(graph.mul(weight, logarithm))
}

fn perspective(graph: &mut Graph, factor: Id, term: Id) -> Option<Id> {
    let Op::Unary(Unary::Log | Unary::Log1p | Unary::XLogX, _) = graph.op(term) else {
        return None;
    };
    let holds_ratio = |root: Id, w: Id| {
        let mut nodes = graph.differentiable([root]).into_iter();
        nodes.any(|id| matches!(graph.op(id), Op::Binary(Binary::Div, _, b) if b == w))
    };
    // An entry that reads the ratios of other entries of `w` has neither the limit nor the curvature.
    let mixes_ratios = |w: Id| {
        let mut nodes = graph.differentiable([term]).into_iter();
        !graph.shape(w).is_scalar()
            && nodes.any(|id| !graph.op(id).is_elementwise() && holds_ratio(id, w))
    };
    let is_divisor = |w: Id| holds_ratio(term, w) && !mixes_ratios(w);
    let (weight, w) = match graph.op(factor) {
        _ if is_divisor(factor) => (None, factor),
        Op::Binary(Binary::Mul, a, b) if !graph.varies(a) && is_divisor(b) => (Some(a), b),
        _ => return None,
    };
    let (shifted, mut roots) = (graph.shift(w, NEAR_ZERO), [term]);
    graph.rewrite(&mut roots, |graph, id, op| match op {
        Op::Binary(Binary::Div, a, b) if b == w => {
            Some(graph.intern(Op::Binary(Binary::Div, a, shifted), graph.shape(id)))
        }
        _ => None,
    });
    let product = graph.mul(shifted, roots[0]);
    Some(graph.with_factor(weight, product))
}

impl Graph {
    /// The `w` of a perspective, from what stands in its place.
    pub(crate) fn perspective_scale(&self, id: Id) -> Option<Id> {
        match self.op(id) {
            Op::Binary(Binary::Add, a, b) if self.is(a, NEAR_ZERO) => Some(b),
            Op::Binary(Binary::Add, a, b) if self.is(b, NEAR_ZERO) => Some(a),
            _ => None,
        }
    }

    /// The variable of which a node is an entrywise multiple.
    pub(crate) fn scaled_variable(&self, id: Id) -> Option<Id> {
        match self.op(id) {
            Op::Variable(_) => Some(id),
            Op::Binary(Binary::Mul | Binary::Div, a, b) if !self.varies(b) => {
                self.scaled_variable(a)
            }
            Op::Binary(Binary::Mul, a, b) if !self.varies(a) => self.scaled_variable(b),
            _ => None,
        }
    }

    /// Whether each entry of a node is a multiple of one entry of a variable.
    pub fn picks_entries(&self, id: Id) -> bool {
        match self.op(id) {
            Op::Variable(_) => true,
            Op::Transpose(a)
            | Op::Slice(a, ..)
            | Op::Diagonal(a)
            | Op::Reshape(a)
            | Op::Broadcast(a) => self.picks_entries(a),
            Op::Binary(Binary::Mul | Binary::Div, a, b) if !self.varies(b) => self.picks_entries(a),
            Op::Binary(Binary::Mul, a, b) if !self.varies(a) => self.picks_entries(b),
            Op::Product(a, b) if self.selections.contains(&a) => self.picks_entries(b),
            _ => false,
        }
    }

    /// Whether a node is never negative if no parameter is, as a weighted sum of exponentials.
    pub(crate) fn is_positive_for_positive_data(&self, id: Id) -> bool {
        self.is_nonnegative_if(id, |op| matches!(op, Op::Parameter(_)))
    }
}
