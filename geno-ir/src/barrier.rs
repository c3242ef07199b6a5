//! The summand `-weight * logdet(K)` of a model whose one variable is the symmetric matrix `K`. Its
//! Hessian is a Kronecker product, and it confines the minimiser.

use serde::{Deserialize, Serialize};

use crate::derivative::Mode;
use crate::{Formulation, Graph, Id, Op};

/// That summand.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Barrier {
    /// A constant.
    pub weight: Id,
    /// The inverse of `K`.
    pub inverse: Id,
    /// Whether nothing else in the model has curvature.
    pub is_alone: bool,
}

impl Barrier {
    pub(crate) fn of(graph: &mut Graph, primal: &Formulation, symmetric: &[Id]) -> Option<Self> {
        let ([_], &[variable]) = (&primal.unknowns[..], symmetric) else {
            return None;
        };
        let matrix = graph.symmetric_part(variable);
        let nodes = graph.differentiable([primal.objective]);
        let own = nodes
            .into_iter()
            .find(|&id| graph.op(id) == Op::LogDet(matrix))?;
        let one = graph.number(1.0);
        let adjoint = graph
            .adjoints(&[(primal.objective, one)], Mode::Plain)
            .total(own)
            .filter(|&adjoint| !graph.varies(adjoint))?;
        let is_other = |id| id != own && graph.is_opaque(id);
        Some(Self {
            is_alone: primal.hessian.terms.is_empty()
                && !graph
                    .differentiable([primal.merit])
                    .into_iter()
                    .any(is_other),
            weight: graph.neg(adjoint),
            inverse: graph.inverse(matrix),
        })
    }
}
