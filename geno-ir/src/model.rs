//! A checked model, as its author wrote it.

use serde::{Deserialize, Serialize};

use crate::{Derived, Graph, Id, Op, Shape, Sizes};

/// How a name was declared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// One number.
    Scalar,
    /// A column.
    Vector,
    /// A matrix.
    Matrix,
    /// Whole numbers from 0, which pick entries or name groups.
    Index,
}

/// A parameter or a variable.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Declaration {
    /// The name in the model.
    pub name: String,
    /// How it was declared.
    pub kind: Kind,
    /// The inferred shape.
    pub shape: Shape,
    /// Declared `symmetric` or `psd`.
    pub symmetric: bool,
    /// Declared `psd`.
    pub psd: bool,
    /// Declared `sharded`.
    pub sharded: bool,
}

/// What a constraint asks of each entry. Any side may be a scalar.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Relation {
    /// `a == b`.
    Equal(Id, Id),
    /// `a <= b`, or `b >= a`.
    AtMost(Id, Id),
    /// `a <= b <= c`, or `c >= b >= a`.
    Between(Id, Id, Id),
}

/// One line of the `st` block.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Constraint {
    /// The label before it, if any.
    pub label: Option<String>,
    /// Its source text, without the label.
    pub text: String,
    /// What it asks.
    pub relation: Relation,
    /// Whether it orders symmetric matrices, as `<<` does, and not their entries.
    pub is_semidefinite: bool,
    /// The shape of its sides.
    pub shape: Shape,
}

impl Constraint {
    /// The kind of its multiplier.
    pub fn kind(&self) -> Kind {
        match (self.shape.rows, self.shape.cols) {
            (1, 1) => Kind::Scalar,
            (1, _) | (_, 1) => Kind::Vector,
            _ => Kind::Matrix,
        }
    }

    /// What messages call it.
    pub fn name(&self) -> &str {
        self.label.as_deref().unwrap_or(&self.text)
    }
}

/// A `pub let`, which the solution has a field for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Output {
    /// The name in the model.
    pub name: String,
    /// The kind of the field.
    pub kind: Kind,
    /// What it names.
    pub value: Id,
}

/// A whole model.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Model {
    /// Its expressions.
    pub graph: Graph,
    /// What its symbolic sizes mean, and what the data must satisfy.
    pub sizes: Sizes,
    /// The parameters in declared order, and then the hidden ones.
    pub parameters: Vec<Declaration>,
    /// What each hidden parameter is made of.
    pub derived: Vec<Derived>,
    /// The variables, in declared order.
    pub variables: Vec<Declaration>,
    /// Whether it says `max`.
    pub maximize: bool,
    /// The scalar after `min` or `max`.
    pub objective: Id,
    /// The constraints, in written order.
    pub constraints: Vec<Constraint>,
    /// The public names, in written order.
    pub outputs: Vec<Output>,
}

impl Relation {
    /// The sides, from the least.
    pub(crate) fn sides(self) -> Vec<Id> {
        match self {
            Self::Equal(a, b) | Self::AtMost(a, b) => vec![a, b],
            Self::Between(a, b, c) => vec![a, b, c],
        }
    }
}

/// What keeps a `psd` variable so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Definiteness {
    /// The objective's `logdet` of it.
    Barrier,
    /// The constraint `>> 0`.
    Cone,
    /// The solver works on a factor `V` of `V V'`. An inverse or a determinant has a pole or a zero
    /// at the cone's edge, beyond which a penalty could not hold the iterates.
    Factor,
}

impl Model {
    /// A model of these names that asks for nothing yet.
    pub fn new(sizes: Sizes, parameters: Vec<Declaration>, variables: Vec<Declaration>) -> Self {
        let mut graph = Graph::default();
        Self {
            objective: graph.number(0.0),
            graph,
            sizes,
            parameters,
            variables,
            maximize: false,
            constraints: Vec::new(),
            outputs: Vec::new(),
            derived: Vec::new(),
        }
    }

    /// The node of the parameter at this position.
    pub fn parameter(&mut self, position: usize) -> Id {
        let Declaration {
            shape, symmetric, ..
        } = self.parameters[position];
        self.graph.parameter(position, shape, symmetric)
    }

    /// None unless the variable is declared `psd`.
    pub fn definiteness(&self, variable: usize) -> Option<Definiteness> {
        if !self.variables[variable].psd {
            return None;
        }
        let graph = &self.graph;
        let is_variable = |id| graph.op(id) == Op::Variable(variable);
        let is_barrier = |id| matches!(graph.op(id), Op::LogDet(matrix) if is_variable(matrix));
        let is_inverted = |id| match graph.op(id) {
            Op::Solve(matrix, _) | Op::Det(matrix) => {
                graph.ancestors([matrix]).into_iter().any(is_variable)
            }
            _ => false,
        };
        Some(
            if graph
                .ancestors([self.objective])
                .into_iter()
                .any(is_barrier)
            {
                Definiteness::Barrier
            } else if graph.ancestors(self.roots()).into_iter().any(is_inverted) {
                Definiteness::Factor
            } else {
                Definiteness::Cone
            },
        )
    }

    /// Whether the solver works on a factor of this variable.
    pub fn is_factored(&self, variable: usize) -> bool {
        self.definiteness(variable) == Some(Definiteness::Factor)
    }

    /// The objective, and the sides of the constraints.
    pub(crate) fn roots(&self) -> Vec<Id> {
        let sides = self
            .constraints
            .iter()
            .flat_map(|constraint| constraint.relation.sides());
        [self.objective].into_iter().chain(sides).collect()
    }

    /// Whether a node is a part of the model as written, and not only of what is derived from it.
    pub fn holds(&self, id: Id) -> bool {
        let outputs = self.outputs.iter().map(|output| output.value);
        let roots = self.roots().into_iter().chain(outputs);
        self.graph.ancestors(roots).contains(&id)
    }

    /// Applies [`Graph::rewrite`] to the whole model.
    pub(crate) fn rewrite(&mut self, rule: impl FnMut(&mut Self, Id, Op) -> Option<Id>) {
        let mut roots = self.roots();
        roots.extend(self.outputs.iter().map(|output| output.value));
        crate::graph::rewrite(self, |model| &mut model.graph, &mut roots, rule);
        let mut roots = roots.into_iter();
        let mut next = || roots.next().expect("a root for each side");
        self.objective = next();
        for constraint in &mut self.constraints {
            constraint.relation = match constraint.relation {
                Relation::Equal(..) => Relation::Equal(next(), next()),
                Relation::AtMost(..) => Relation::AtMost(next(), next()),
                Relation::Between(..) => Relation::Between(next(), next(), next()),
            };
        }
        self.outputs
            .iter_mut()
            .for_each(|output| output.value = next());
    }
}
