//! What linearised ADMM needs of a model beyond its merit function.

use crate::derivative::Mode;
use crate::{Degree, Formulation, Graph, Id, Origin};

/// By variable, what the terms add to the Lagrangian's gradient when their multipliers are updated. None
/// unless the model is a quadratic with weighted terms of affine arguments, one of them spectral.
pub(crate) fn pulls(graph: &mut Graph, primal: &Formulation) -> Option<Vec<Id>> {
    let terms = &primal.terms;
    let is_kink = |id| graph.magnitude_of(id).is_some() || primal.smooths_kink(id);
    let objective = primal.smooth_objective;
    let mut weights = (primal.unknowns.iter().filter_map(|unknown| unknown.kink))
        .chain(terms.iter().map(|term| term.weight));
    let fits = terms
        .iter()
        .any(|term| term.is_semidefinite || matches!(term.origin, Origin::Spectral(_)))
        && terms
            .iter()
            .all(|term| graph.degree(term.argument) <= Degree::Affine)
        && weights.all(|weight| !graph.varies(weight))
        && graph.degrees_in([objective], is_kink)[objective.index()] <= Degree::Quadratic;
    if !fits {
        return None;
    }
    let seeds: Vec<(Id, Id)> = (terms.iter())
        .map(|term| {
            let change = graph.sub(term.update, term.multiplier);
            (term.argument, graph.mul(term.weight, change))
        })
        .collect();
    let variables: Vec<Id> = primal
        .unknowns
        .iter()
        .map(|unknown| unknown.value)
        .collect();
    Some(graph.adjoints(&seeds, Mode::Plain).by(graph, &variables))
}
