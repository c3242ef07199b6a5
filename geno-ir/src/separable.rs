//! Whether the dual of a model is one for coordinate descent: its only curvature is that of squares, and
//! its other terms are functions of single rows.

use serde::{Deserialize, Serialize};

use crate::{Degree, Formulation, Graph, Id, Op, Origin, Term};

/// `max(argument, 0)` of an affine argument, which the objective squares.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Ramp {
    /// The node that is squared.
    pub value: Id,
    /// What it is the positive part of.
    pub argument: Id,
    /// That, where the unknowns are zero.
    pub offset: Id,
}

/// The squared ramps of a model that is such, and has a ramp or a kink.
pub(crate) fn ramps(graph: &mut Graph, primal: &Formulation) -> Option<Vec<Ramp>> {
    let is_affine = |graph: &Graph, id| graph.degree(id) <= Degree::Affine;
    let is_row = |term: &Term| {
        matches!(term.origin, Origin::Abs | Origin::Relu)
            && is_affine(graph, term.argument)
            && !graph.varies(term.weight)
    };
    if primal.hessian.opaque
        || !primal.terms.iter().all(is_row)
        || primal.unknowns.iter().any(|unknown| unknown.kink.is_some())
    {
        return None;
    }
    let mut ramps: Vec<Ramp> = Vec::new();
    for term in primal.hessian.terms.iter().filter(|term| !term.penalty) {
        match graph.op(term.left) {
            _ if term.left != term.right || graph.varies(term.weight) => return None,
            _ if is_affine(graph, term.left) => {}
            Op::Select(test, argument, zero)
                if graph.is(zero, 0.0)
                    && is_affine(graph, argument)
                    && graph.exceeds(argument, 0.0) == test =>
            {
                let offset = graph.at(argument, 0.0);
                ramps.push(Ramp {
                    value: term.left,
                    argument,
                    offset,
                });
            }
            _ => return None,
        }
    }
    (ramps.len() + primal.terms.len() > 0).then_some(ramps)
}
