//! What a solver's types need to know of its model.

use geno_ir::{Constraint, Declaration, Kind, Model, Output, Relation, Shape};

pub struct Interface {
    /// The model, for the documentation.
    pub listing: String,
    pub parameters: Vec<Slot>,
    pub variables: Vec<Slot>,
    /// The `pub let`s.
    pub outputs: Vec<Slot>,
    /// The positions of the variables that `new` needs a start for.
    pub free_variables: Vec<usize>,
    pub duals: Vec<Dual>,
    /// Whether any parameter is `sharded`.
    pub is_sharded: bool,
}

/// A parameter, a variable or an output.
pub struct Slot {
    pub name: String,
    pub kind: Kind,
    /// Its shape, in words.
    pub shape: String,
}

/// The multipliers of a labelled constraint.
pub struct Dual {
    pub position: usize,
    pub label: String,
    pub kind: Kind,
    pub doc: String,
}

impl Interface {
    pub fn new(model: &Model, listing: String) -> Self {
        let slot = |d: &Declaration| Slot::new(model, &d.name, d.kind, d.shape, d.symmetric);
        let output = |output: &Output| {
            let shape = model.graph.shape(output.value);
            let is_row = output.kind == Kind::Vector && shape.rows == 1;
            let shape = if is_row { shape.transpose() } else { shape };
            Slot::new(model, &output.name, output.kind, shape, false)
        };
        let constraints = model.constraints.iter().enumerate();
        let duals = constraints.filter_map(|(i, c)| Dual::new(i, c, model.maximize));
        Self {
            listing,
            parameters: model.own_parameters().iter().map(slot).collect(),
            variables: model.variables.iter().map(slot).collect(),
            outputs: model.outputs.iter().map(output).collect(),
            free_variables: model.sizes.free_variables().to_vec(),
            duals: duals.collect(),
            is_sharded: model.parameters.iter().any(|parameter| parameter.sharded),
        }
    }
}

impl Slot {
    fn new(model: &Model, name: &str, kind: Kind, shape: Shape, is_symmetric: bool) -> Self {
        let [rows, cols] = [shape.rows, shape.cols].map(|dim| model.sizes.describe(dim));
        let symmetric = if is_symmetric { "symmetric " } else { "" };
        Self {
            name: name.to_owned(),
            kind,
            shape: match kind {
                Kind::Scalar => "a scalar".to_owned(),
                Kind::Index => format!("`{rows}` whole numbers from 0"),
                Kind::Vector => format!("a vector of length `{rows}`"),
                Kind::Matrix => format!("a {symmetric}matrix of size `{rows}` × `{cols}`"),
            },
        }
    }
}

impl Dual {
    fn new(position: usize, constraint: &Constraint, maximize: bool) -> Option<Self> {
        let objective = if maximize { "-objective" } else { "objective" };
        let sign = match constraint.relation {
            Relation::AtMost(..) if constraint.is_semidefinite => format!(
                "It is the `Y` of the Lagrangian `{objective} + tr(Y*(smaller - larger))`, and is \
                 positive semidefinite."
            ),
            Relation::Between(..) if constraint.is_semidefinite => {
                "It is the upper end's positive semidefinite multiplier less the lower end's."
                    .into()
            }
            Relation::Equal(..) => format!(
                "It is the `y` of the Lagrangian `{objective} + y'*(left - right)`, and can have \
                 either sign."
            ),
            Relation::AtMost(..) => format!(
                "It is the `y` of the Lagrangian `{objective} + y'*(smaller - larger)`: never \
                 negative, and zero where the constraint does not bind."
            ),
            Relation::Between(..) => format!(
                "It is the `y` of the Lagrangian `{objective} + y'*(middle - end)`: positive where \
                 the upper end binds, negative where the lower end does, and zero elsewhere."
            ),
        };
        Some(Self {
            position,
            label: constraint.label.clone()?,
            kind: constraint.kind(),
            doc: format!("The multiplier of `{}`.\n\n{sign}", constraint.text),
        })
    }
}
