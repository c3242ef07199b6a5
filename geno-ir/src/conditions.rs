//! Constraints in the one form that the solver knows: an expression between constant limits.

use serde::{Deserialize, Serialize};

use crate::{Binary, Definiteness, Graph, Id, Model, Op, Relation, Shape, Unary};

/// Which ends a [`Limit`] sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Side {
    /// The expression is at least the limit.
    Lower,
    /// The expression is at most the limit.
    Upper,
    /// The expression equals the limit.
    Both,
}

/// What one constraint asks of a [`Condition`]'s expression.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Limit {
    /// The constraint's position in the model.
    pub constraint: usize,
    /// Which ends it sets.
    pub side: Side,
    /// The limit, in the expression's shape. It may be infinite.
    pub value: Id,
    /// Turns a multiplier, positive at the upper end, into the constraint's dual.
    pub dual_factor: f64,
}

/// All constraints on one expression.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Condition {
    /// The part that varies.
    pub expression: Id,
    /// The limits on it.
    pub limits: Vec<Limit>,
    /// The variable, if the expression only picks entries of one: then these are bounds.
    pub variable: Option<usize>,
    /// Whether the expression is a symmetric matrix with no positive eigenvalue. Its limit is then
    /// zero on both sides, and holds for its positive semidefinite part.
    pub is_semidefinite: bool,
}

impl Condition {
    /// The tightest lower or upper limit, if there is one.
    pub(crate) fn tightest(&self, graph: &mut Graph, side: Side) -> Option<Id> {
        let tighter = if side == Side::Lower {
            Binary::Max
        } else {
            Binary::Min
        };
        let limits = self
            .limits
            .iter()
            .filter(|limit| [side, Side::Both].contains(&limit.side));
        limits
            .map(|limit| limit.value)
            .reduce(|a, b| graph.binary(tighter, a, b))
    }
}

/// The conditions that together say what the model's constraints say.
pub(crate) fn conditions(model: &mut Model) -> Vec<Condition> {
    let mut found = Vec::new();
    for position in 0..model.constraints.len() {
        let constraint = &model.constraints[position];
        let (relation, shape) = (constraint.relation, constraint.shape);
        let is_semidefinite = constraint.is_semidefinite && !shape.is_scalar();
        let at_most = if is_semidefinite {
            Writer::precedes
        } else {
            Writer::at_most
        };
        let mut writer = Writer {
            model,
            found: &mut found,
            constraint: position,
            sign: 1.0,
        };
        match relation {
            Relation::Equal(a, b) => writer.compare(a, b, shape, Side::Both),
            Relation::AtMost(a, b) => at_most(&mut writer, a, b, shape),
            Relation::Between(lower, middle, upper) => {
                at_most(&mut writer, middle, upper, shape);
                writer.sign = -1.0;
                at_most(&mut writer, lower, middle, shape);
            }
        }
    }
    found
}

/// The part of a difference between two constants that rounding does not explain. No variable
/// could make up for the rest.
fn beyond_rounding(graph: &mut Graph, difference: Id, sides: [Id; 2]) -> Id {
    let [a, b] = sides.map(|side| graph.unary(Unary::Abs, side));
    let (size, share) = (graph.binary(Binary::Min, a, b), graph.number(1e-12));
    let above = graph.mul(share, size);
    let below = graph.neg(above);
    let capped = graph.binary(Binary::Min, difference, above);
    let rounding = graph.binary(Binary::Max, capped, below);
    graph.sub(difference, rounding)
}

struct Writer<'m> {
    model: &'m mut Model,
    found: &'m mut Vec<Condition>,
    constraint: usize,
    sign: f64,
}

impl Writer<'_> {
    /// `a <= b`, with a maximum on the left or a minimum on the right taken apart, since several
    /// smooth constraints are easier than one with a kink.
    fn at_most(&mut self, a: Id, b: Id, shape: Shape) {
        let graph = &mut self.model.graph;
        if shape.rows == 1 && shape.cols != 1 {
            let (a, b) = (graph.transpose(a), graph.transpose(b));
            return self.at_most(a, b, shape.transpose());
        }
        let negated = graph.neg(b);
        match (graph.op(a), graph.op(b), graph.op(negated)) {
            (Op::Max(entries), ..) if graph.varies(a) && shape.is_scalar() => {
                let shape = graph.shape(entries);
                self.at_most(entries, b, shape);
            }
            (.., Op::Max(entries)) if graph.varies(b) && shape.is_scalar() => {
                let (entries, shape) = (graph.neg(entries), graph.shape(entries));
                self.at_most(a, entries, shape);
            }
            (Op::Unary(Unary::Abs, z), ..) if graph.varies(a) => {
                let opposite = graph.neg(z);
                self.at_most(z, b, shape);
                self.at_most(opposite, b, shape);
            }
            (Op::Binary(Binary::Max, p, q), ..) if graph.varies(a) => {
                self.at_most(p, b, shape);
                self.at_most(q, b, shape);
            }
            (_, Op::Binary(Binary::Min, p, q), _) if graph.varies(b) => {
                self.at_most(a, p, shape);
                self.at_most(a, q, shape);
            }
            _ => self.compare(a, b, shape, Side::Upper),
        }
    }

    /// `a << b`.
    fn precedes(&mut self, a: Id, b: Id, shape: Shape) {
        let graph = &mut self.model.graph;
        let difference = graph.sub(a, b);
        let difference = graph.broadcast(difference, shape);
        let limit = Limit {
            constraint: self.constraint,
            side: Side::Both,
            value: graph.filled(0.0, shape),
            dual_factor: self.sign,
        };
        let expression = graph.symmetric_part(difference);
        self.push(Condition {
            expression,
            limits: vec![limit],
            variable: None,
            is_semidefinite: true,
        });
    }

    /// Adds a condition, or its limits to an earlier one on the same expression.
    fn push(&mut self, condition: Condition) {
        let key = |condition: &Condition| (condition.expression, condition.is_semidefinite);
        match self
            .found
            .iter_mut()
            .find(|other| key(other) == key(&condition))
        {
            Some(other) => other.limits.extend(condition.limits),
            None => self.found.push(condition),
        }
    }

    fn compare(&mut self, a: Id, b: Id, shape: Shape, side: Side) {
        let graph = &mut self.model.graph;
        if shape.rows == 1 && shape.cols != 1 {
            let (a, b) = (graph.transpose(a), graph.transpose(b));
            return self.compare(a, b, shape.transpose(), side);
        }
        let ((a, a_constant), (b, b_constant)) = (graph.split_constant(a), graph.split_constant(b));
        let (difference, mut limit) = (graph.sub(a, b), graph.sub(b_constant, a_constant));
        if !graph.varies(difference) {
            limit = beyond_rounding(graph, limit, [a_constant, b_constant]);
        }
        let (factor, core) = graph.split_factor(difference);
        let (factor, core) = match factor.and_then(|factor| graph.literal(factor)) {
            Some(factor) if factor.is_finite() => (factor, core),
            _ => (1.0, difference),
        };
        let (expression, divisor) = (graph.broadcast(core, shape), graph.number(factor));
        // A true division: times the inverse, a limit could move by a rounding error.
        let limit = match graph.literal(limit) {
            Some(value) => graph.number(value / factor),
            None if factor.abs() == 1.0 => graph.mul(divisor, limit),
            None => graph.intern(Op::Binary(Binary::Div, limit, divisor), graph.shape(limit)),
        };
        let limit = Limit {
            constraint: self.constraint,
            side: if side == Side::Upper && factor < 0.0 {
                Side::Lower
            } else {
                side
            },
            value: graph.broadcast(limit, shape),
            dual_factor: self.sign / factor,
        };
        // A semidefinite variable is projected on its cone, which would not keep its bounds.
        let variable = graph.picked_variable(expression);
        let variable = variable.filter(|&position| {
            matches!(
                self.model.definiteness(position),
                None | Some(Definiteness::Barrier)
            )
        });
        self.push(Condition {
            expression,
            limits: vec![limit],
            variable,
            is_semidefinite: false,
        });
    }
}

impl Graph {
    /// The variable of which a node only picks, repeats or rearranges entries.
    pub(crate) fn picked_variable(&self, id: Id) -> Option<usize> {
        match self.op(id) {
            Op::Variable(position) => Some(position),
            Op::Transpose(a) | Op::Slice(a, ..) | Op::Diagonal(a) | Op::Broadcast(a) => {
                self.picked_variable(a)
            }
            _ => None,
        }
    }
}
