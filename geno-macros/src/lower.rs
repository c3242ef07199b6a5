//! Builds the graph of a checked model. The graph's own methods do all rewriting.

use geno_ir::{Constraint, Declaration, Graph, Id, Model, Relation};

use crate::check::{Checked, Condition, Declared, SolvedSizes, Term};
use crate::syntax::Comparison;

struct Lowering {
    graph: Graph,
    sizes: SolvedSizes,
    parameters: Vec<Declaration>,
    variables: Vec<Declaration>,
}

pub fn lower(checked: Checked) -> Model {
    let mut sizes = checked.sizes;
    let mut declaration = |declared: Declared| Declaration {
        name: declared.name,
        kind: declared.kind,
        shape: sizes.shape(&declared.extent),
        symmetric: declared.symmetric,
        psd: declared.psd,
        sharded: declared.sharded,
    };
    let mut lowering = Lowering {
        graph: Graph::default(),
        parameters: checked
            .parameters
            .into_iter()
            .map(&mut declaration)
            .collect(),
        variables: checked
            .variables
            .into_iter()
            .map(&mut declaration)
            .collect(),
        sizes,
    };
    let objective = lowering.term(&checked.objective);
    let constraints = checked.constraints.into_iter();
    let constraints = constraints.map(|c| lowering.constraint(c)).collect();
    Model {
        graph: lowering.graph,
        sizes: lowering.sizes.sizes,
        parameters: lowering.parameters,
        variables: lowering.variables,
        maximize: checked.maximize,
        objective,
        constraints,
    }
}

impl Lowering {
    fn constraint(&mut self, condition: Condition) -> Constraint {
        let mut sides: Vec<Id> = condition.sides.iter().map(|side| self.term(side)).collect();
        if matches!(
            condition.comparison,
            Comparison::AtLeast | Comparison::Succeeds
        ) {
            sides.reverse();
        }
        let relation = match (condition.comparison, sides.get(2)) {
            (Comparison::Equal, _) => Relation::Equal(sides[0], sides[1]),
            (_, None) => Relation::AtMost(sides[0], sides[1]),
            (_, Some(&upper)) => Relation::Between(sides[0], sides[1], upper),
        };
        Constraint {
            label: condition.label,
            text: condition.text,
            relation,
            is_semidefinite: condition.comparison.is_semidefinite(),
            shape: self.sizes.shape(&condition.extent),
        }
    }

    fn term(&mut self, term: &Term) -> Id {
        match term {
            Term::Number(value) => self.graph.number(*value),
            &Term::Parameter(position) => {
                let Declaration {
                    shape, symmetric, ..
                } = self.parameters[position];
                self.graph.parameter(position, shape, symmetric)
            }
            &Term::Variable(position) => self
                .graph
                .variable(position, self.variables[position].shape),
            Term::Size(size) => self.graph.size(self.sizes.dim(size)),
            Term::Identity(size) => self.graph.identity(self.sizes.dim(size)),
            Term::Filled(value, extent) => {
                let value = self.term(value);
                self.graph.broadcast(value, self.sizes.shape(extent))
            }
            Term::Slice(operand, block) => {
                let operand = self.term(operand);
                let [first, shape] = block.each_ref().map(|extent| self.sizes.shape(extent));
                self.graph.slice(operand, first.rows, first.cols, shape)
            }
            Term::One(apply, a) => {
                let a = self.term(a);
                apply(&mut self.graph, a)
            }
            Term::Two(apply, a, b) => {
                let (a, b) = (self.term(a), self.term(b));
                apply(&mut self.graph, a, b)
            }
        }
    }
}
