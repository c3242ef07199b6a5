//! All that the macro hands to the runtime.

use serde::{Deserialize, Serialize};

use crate::conditions::conditions;
use crate::confinement::confinement;
use crate::derivative::Mode;
use crate::edges::close_domains;
use crate::formulation::{Row, inputs};
use crate::{
    Barrier, Condition, Constraint, Definiteness, Dual, Formulation, Id, Input, Lifting, Model, Op,
    Ramp, Relation, Side, groups, sampling, separable,
};

/// A model with its derivatives and its structure.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Program {
    /// The model. Its graph holds every node named here.
    pub model: Model,
    /// The gradient of the objective as written, by variable.
    pub gradient: Vec<Id>,
    /// Its Hessian times the direction, likewise.
    pub hessian_product: Vec<Id>,
    /// The constraints, bounds included.
    pub conditions: Vec<Condition>,
    /// The problem that the methods solve.
    pub primal: Formulation,
    /// Its constraints alone, if it has any that are no bounds.
    pub feasibility: Option<Formulation>,
    /// Its dual, where that has a closed form.
    pub dual: Option<Dual>,
    /// Its squared ramps, if coordinate descent can work on its dual.
    pub ramps: Option<Vec<Ramp>>,
    /// The problem with further unknowns that make it smooth.
    pub lifting: Option<Lifting>,
    /// Programs that are better if their hidden parameters can be made of the data, the best first.
    pub variants: Vec<Program>,
}

impl Program {
    /// Rewrites and differentiates a model.
    pub fn new(mut model: Model) -> Self {
        close_domains(&mut model);
        constrain_definite_variables(&mut model);
        let grouped = groups::as_norms(&model);
        let both = grouped.as_ref().and_then(sampling::over_masks);
        let variants = [both, grouped, sampling::over_masks(&model)]
            .into_iter()
            .flatten();
        let variants = variants.map(Self::as_written).collect();
        Self {
            variants,
            ..Self::as_written(model)
        }
    }

    fn as_written(mut model: Model) -> Self {
        let variables: Vec<Id> = (model.variables.iter().enumerate())
            .map(|(position, variable)| model.graph.variable(position, variable.shape))
            .collect();
        let one = model.graph.number(1.0);
        let adjoints = model.graph.adjoints(&[(model.objective, one)], Mode::Plain);
        let gradient = adjoints.by(&mut model.graph, &variables);
        let conditions = conditions(&mut model);

        let sign = if model.maximize { -1.0 } else { 1.0 };
        let mut roots = vec![model.graph.scale(sign, model.objective)];
        roots.extend(conditions.iter().map(|condition| condition.expression));
        let symmetric = impose_structure(&mut model, &variables, &mut roots);
        let graph = &mut model.graph;
        let rows: Vec<Row> = (conditions.iter().zip(&roots[1..]).enumerate())
            .filter(|(_, (condition, _))| condition.variable.is_none())
            .map(|(position, (condition, &expression))| Row {
                condition: position,
                expression,
                limits: [Side::Lower, Side::Upper].map(|side| condition.tightest(graph, side)),
                is_semidefinite: condition.is_semidefinite,
            })
            .collect();
        let mut primal = Formulation::new(graph, &variables, symmetric.clone(), roots[0], &rows);
        primal.confinement = confinement(graph, &primal);
        primal.barrier = Barrier::of(graph, &primal, &symmetric);
        primal.pulls = crate::pulls::pulls(graph, &primal);
        let dual = Dual::new(graph, &primal, &conditions);
        let ramps = separable::ramps(graph, &primal);
        let lifting = Lifting::new(graph, &primal, &symmetric);
        let feasibility = (!rows.is_empty()).then(|| primal.feasibility(graph, &symmetric, &rows));
        let directions = inputs(graph, &variables, Input::Direction);
        let moves: Vec<(Id, Id)> = variables.into_iter().zip(directions).collect();
        let hessian_product = graph.tangents(&gradient, &moves, Mode::Plain);
        Self {
            model,
            gradient,
            hessian_product,
            conditions,
            primal,
            feasibility,
            dual,
            ramps,
            lifting,
            variants: Vec::new(),
        }
    }

    /// Whether it is a quadratic program, once its piecewise linear terms are lifted.
    pub fn is_quadratic(&self) -> bool {
        self.lifting
            .as_ref()
            .is_some_and(|lifting| lifting.is_quadratic)
    }

    /// Whether it has a quadratic objective, linear rows and cones, once it is lifted.
    pub fn is_conic(&self) -> bool {
        self.lifting
            .as_ref()
            .is_some_and(|lifting| lifting.is_conic)
    }

    /// The form in which generated code holds the program.
    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_allocvec(self).expect("plain data serialises")
    }

    /// Reads what [`to_bytes`](Self::to_bytes) of the same version wrote.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        postcard::from_bytes(bytes).expect("the macro and the runtime have the same version")
    }
}

fn constrain_definite_variables(model: &mut Model) {
    for position in 0..model.variables.len() {
        if model.definiteness(position) == Some(Definiteness::Cone) {
            let (name, shape) = (
                &model.variables[position].name,
                model.variables[position].shape,
            );
            model.constraints.push(Constraint {
                label: None,
                text: format!("{name} psd"),
                relation: Relation::AtMost(
                    model.graph.number(0.0),
                    model.graph.variable(position, shape),
                ),
                is_semidefinite: true,
                shape,
            });
        }
    }
}

/// Writes each `symmetric` variable under the roots as `(V + V') / 2` and each factored one as
/// `V V'`, so that no method can leave those sets. Returns the former.
fn impose_structure(model: &mut Model, variables: &[Id], roots: &mut [Id]) -> Vec<Id> {
    let factored: Vec<bool> = (0..variables.len()).map(|k| model.is_factored(k)).collect();
    let declarations = &model.variables;
    model.graph.rewrite(roots, |graph, variable, op| match op {
        Op::Variable(position) if declarations[position].symmetric => {
            if factored[position] {
                let transposed = graph.transpose(variable);
                return Some(graph.product(variable, transposed));
            }
            Some(graph.symmetric_part(variable))
        }
        _ => None,
    });
    let is_symmetric = |&k: &usize| declarations[k].symmetric && !factored[k];
    (0..variables.len())
        .filter(is_symmetric)
        .map(|k| variables[k])
        .collect()
}
