//! A problem as the methods see it: one smooth merit function over a box, with its derivatives.

use serde::{Deserialize, Serialize};

use crate::derivative::{Adjoints, Mode};
use crate::smoothing::{Smoothed, Smoother};
use crate::{
    Barrier, Binary, Confinement, Degree, Graph, Grouping, HessianStructure, Id, Input, Op, Origin,
    Set, Spectral, Unary,
};

/// One variable of a [`Formulation`]. Every node here has the variable's shape.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Unknown {
    /// The variable.
    pub value: Id,
    /// The merit function's gradient, with the variable's absolute value held fixed.
    pub gradient: Id,
    /// The merit function's derivative by that absolute value, if it uses it.
    pub kink: Option<Id>,
    /// The sum of the sizes of the gradient's outermost terms.
    pub gradient_size: Id,
    /// The size of the Hessian's diagonal, without the penalties.
    pub curvature: Id,
    /// The squared norms of the columns of all terms' Jacobians, under their row weights.
    pub column_norms: Id,
    /// The merit function's Hessian times the direction.
    pub hessian_product: Id,
    /// The input [`Input::Direction`].
    pub direction: Id,
    /// The input [`Input::Orthant`].
    pub orthant: Id,
    /// Positive for the entries that a norm holds at zero, if a norm has entries of it.
    pub held: Option<Id>,
    /// Whether the model is singular where an entry is zero, as under a logarithm.
    pub singular_at_zero: bool,
}

/// A constraint or a kink, smoothed with multipliers. The nodes have the argument's shape.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Term {
    /// What it stands for.
    pub origin: Origin,
    /// What is constrained, or what the kink is taken of.
    pub argument: Id,
    /// The smooth function that stands for it, with an entry for each group.
    pub value: Id,
    /// For a constraint, the argument with its own kinks exact, and its lower and upper limits.
    pub constraint: Option<[Id; 3]>,
    /// Whether it is the constraint `<< 0`. What lies between the limits is then the argument's
    /// positive semidefinite part, and all entries have the row norm of the largest.
    pub is_semidefinite: bool,
    /// For that constraint, if it is affine, the largest size of an entry where the unknowns are zero.
    pub offset: Option<Id>,
    /// Whether it is one function of all entries, like a norm, and not one for each or each row.
    pub whole: bool,
    /// Which entries make up each of its values.
    pub grouping: Grouping,
    /// The input [`Input::Multiplier`].
    pub multiplier: Id,
    /// The input [`Input::Penalty`]: a scalar for a kink, and shared by the parts of a norm.
    pub penalty: Id,
    /// The multipliers with which the merit function's gradient is the Lagrangian's.
    pub update: Id,
    /// The merit function's derivative by the term: 1 for a constraint.
    pub weight: Id,
    /// The diagonal of the derivative of `update` by `λ + ρz`: 1 on a kink or an active limit.
    pub activity: Id,
    /// The diagonal of the term's curvature in its argument.
    pub stiffness: Id,
    /// The squared norms of the rows of the argument's Jacobian, weighted by the direction.
    pub row_norms: Id,
    /// The input [`Input::RowWeight`].
    pub row_weight: Id,
}

/// A merit function with all that the methods need of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Formulation {
    /// The variables.
    pub unknowns: Vec<Unknown>,
    /// The constraints and kinks.
    pub terms: Vec<Term>,
    /// What is minimised, with exact kinks and without the constant.
    pub objective: Id,
    /// The same with its kinks smoothed.
    pub smooth_objective: Id,
    /// The sum of the sizes of the objective's summands, which may cancel.
    pub objective_size: Id,
    /// The constant, which would only cost digits.
    pub constant: Id,
    /// The objective plus the constraints' terms, all smooth.
    pub merit: Id,
    /// How far the objective can be from its optimum for want of complementarity.
    pub gap: Id,
    /// What the Lagrangian, with the terms' updates as multipliers, exceeds the merit function by.
    pub proximal: Id,
    /// The largest violation of a constraint that is no bound.
    pub violation: Id,
    /// What an observer is shown: the model's objective, to be minimised, and its violation.
    pub progress: [Id; 2],
    /// Whether the merit function's second derivatives jump, or it has a penalty.
    pub is_piecewise: bool,
    /// The merit function's second derivatives as structure.
    pub hessian: HessianStructure,
    /// By unknown. It is empty for a formulation that is not the model's own.
    pub confinement: Vec<Confinement>,
    /// The summand with a log-determinant, if the formulation is the model's own and has one.
    pub barrier: Option<Barrier>,
    /// By variable, what an update of the multipliers adds to the gradient, if linearised ADMM fits.
    pub pulls: Option<Vec<Id>>,
}

/// A condition that is no bound.
pub(crate) struct Row {
    pub condition: usize,
    pub expression: Id,
    pub limits: [Option<Id>; 2],
    pub is_semidefinite: bool,
}

impl Row {
    /// What lies between the limits.
    fn value(&self, graph: &mut Graph) -> Id {
        match self.is_semidefinite {
            true => graph.spectral(Spectral::Projection, Set::Semidefinite, self.expression),
            false => self.expression,
        }
    }

    fn offset(&self, graph: &mut Graph) -> Id {
        let at_zero = graph.at(self.expression, 0.0);
        let sizes = graph.unary(Unary::Abs, at_zero);
        graph.max_entry(sizes)
    }
}

impl Formulation {
    pub(crate) fn new(
        graph: &mut Graph,
        variables: &[Id],
        symmetric: Vec<Id>,
        objective: Id,
        rows: &[Row],
    ) -> Self {
        let (objective, constant) = graph.split_constant(objective);
        let mut smoother = Smoother::new(symmetric);
        let mut roots: Vec<Id> = rows
            .iter()
            .map(|row| row.expression)
            .chain([objective])
            .collect();
        smoother.smooth(graph, &mut roots);
        let mut merit = roots[rows.len()];
        for (row, &smooth) in rows.iter().zip(&roots) {
            let term = smoother.constraint(graph, row, smooth);
            merit = graph.add(merit, term);
        }
        // A kink that its user has ironed out leaves a term that nothing reads.
        let used = graph.ancestors([merit]);
        smoother
            .terms
            .retain(|term| used.binary_search(&term.multiplier).is_ok());

        let one = graph.number(1.0);
        let adjoints = graph.adjoints(&[(merit, one)], Mode::Orthant);
        let hessian = HessianStructure::new(graph, merit, &adjoints, &smoother.penalties);
        let directions = inputs(graph, variables, Input::Direction);
        let moves: Vec<(Id, Id)> = variables.iter().copied().zip(directions).collect();
        let (terms, gap) = terms(graph, &smoother.terms, rows, &adjoints, &moves);
        let proximal = proximal(graph, &terms, &adjoints);
        let curvature = hessian.diagonal(graph, merit, &adjoints, variables);
        let unknowns = unknowns(
            graph,
            &moves,
            &adjoints,
            &terms,
            &curvature,
            &used,
            roots[rows.len()],
        );
        let is_switch = |&id: &Id| graph.varies(id) && matches!(graph.op(id), Op::Select(..));
        let is_piecewise = !terms.is_empty() || used.iter().any(is_switch);
        let violation = violation(graph, rows);
        let progress = [graph.add(objective, constant), violation];
        Self {
            unknowns,
            terms,
            objective,
            smooth_objective: roots[rows.len()],
            objective_size: size_of_summands(graph, objective),
            constant,
            merit,
            gap,
            proximal,
            violation,
            progress,
            is_piecewise,
            hessian,
            confinement: Vec::new(),
            barrier: None,
            pulls: None,
        }
    }

    /// Whether a node is the smooth function that stands for a kink.
    pub(crate) fn smooths_kink(&self, id: Id) -> bool {
        self.terms
            .iter()
            .any(|term| term.constraint.is_none() && term.value == id)
    }

    /// The same constraints with no objective, whose domain would otherwise block the search for a
    /// feasible point. The variables are new ones, since each formulation has its own memory.
    pub(crate) fn feasibility(&self, graph: &mut Graph, symmetric: &[Id], rows: &[Row]) -> Self {
        let first = graph.len();
        let old: Vec<Id> = self.unknowns.iter().map(|unknown| unknown.value).collect();
        let new: Vec<Id> = (old.iter().enumerate())
            .map(|(k, &id)| graph.variable(first + k, graph.shape(id)))
            .collect();
        let renamed = |id: Id| Some(new[old.iter().position(|&other| other == id)?]);
        let mut roots: Vec<Id> = rows.iter().map(|row| row.expression).collect();
        roots.push(self.progress[0]);
        graph.rewrite(&mut roots, |_, id, _| renamed(id));
        let rows: Vec<Row> = (rows.iter().zip(&roots))
            .map(|(row, &expression)| Row { expression, ..*row })
            .collect();
        let symmetric = symmetric.iter().filter_map(|&id| renamed(id)).collect();
        let zero = graph.number(0.0);
        let mut formulation = Self::new(graph, &new, symmetric, zero, &rows);
        formulation.progress[0] = roots[rows.len()];
        formulation
    }
}

fn size_of_summands(graph: &mut Graph, sum: Id) -> Id {
    let mut total = graph.number(0.0);
    for (weight, term) in graph.linear_terms(sum) {
        let summand = graph.mul(weight, term);
        let size = graph.piecewise_abs(summand);
        total = graph.add(total, size);
    }
    total
}

/// The sum of `(u - λ)² / 2ρ` over the terms, each under its weight. A `p`-norm has another distance.
fn proximal(graph: &mut Graph, terms: &[Term], adjoints: &Adjoints) -> Id {
    let mut total = graph.number(0.0);
    for term in terms {
        if let Origin::PowerNorm(_) = term.origin {
            let support = graph.group_dots(term.update, term.argument, term.grouping);
            let distance = graph.sub(support, term.value);
            let weight = adjoints.by(graph, &[term.value])[0];
            let weighted = graph.dot(weight, distance);
            let doubled = graph.scale(2.0, weighted);
            total = graph.add(total, doubled);
            continue;
        }
        let change = graph.sub(term.update, term.multiplier);
        let distance = graph.div(change, term.penalty);
        let squares = graph.mul(change, distance);
        let weighted = graph.dot(term.weight, squares);
        total = graph.add(total, weighted);
    }
    graph.scale(0.5, total)
}

fn violation(graph: &mut Graph, rows: &[Row]) -> Id {
    let mut largest = graph.number(0.0);
    for row in rows {
        let [lower, upper] = row.limits;
        let value = row.value(graph);
        let below = lower.map(|lower| graph.sub(lower, value));
        let above = upper.map(|upper| graph.sub(value, upper));
        for excess in below.into_iter().chain(above) {
            let excess = graph.max_entry(excess);
            largest = graph.binary(Binary::Max, largest, excess);
        }
    }
    largest
}

/// One input for each variable.
pub(crate) fn inputs(graph: &mut Graph, variables: &[Id], input: fn(usize) -> Input) -> Vec<Id> {
    let for_variable = |&id| {
        let position = graph.picked_variable(id).unwrap_or_default();
        graph.input(input(position), graph.shape(id))
    };
    variables.iter().map(for_variable).collect()
}

/// The terms, and the gap that they leave.
fn terms(
    graph: &mut Graph,
    smoothed: &[Smoothed],
    rows: &[Row],
    adjoints: &Adjoints,
    moves: &[(Id, Id)],
) -> (Vec<Term>, Id) {
    let arguments: Vec<Id> = smoothed.iter().map(|term| term.argument).collect();
    let row_norms = graph.tangents(&arguments, moves, Mode::Squared);
    let mut gap = graph.number(0.0);
    let mut terms = Vec::new();
    for (term, row_norms) in smoothed.iter().zip(row_norms) {
        let shape = graph.shape(term.argument);
        let row = rows
            .iter()
            .find(|row| term.origin == Origin::Condition(row.condition));
        let weight = match row {
            Some(_) => graph.filled(1.0, graph.shape(term.excess)),
            None => adjoints.by(graph, &[term.value])[0],
        };
        let size = graph.unary(Unary::Abs, weight);
        let excess = graph.dot(size, term.excess);
        gap = graph.add(gap, excess);
        let weight = graph.spread(weight, term.grouping, term.argument);
        let size = graph.unary(Unary::Abs, weight);
        let stiffness = graph.mul(term.penalty, term.activity);
        let stiffness = graph.mul(size, stiffness);
        let constraint = row.map(|row| {
            let [lower, upper] = row.limits;
            let lower = lower.unwrap_or_else(|| graph.filled(f64::NEG_INFINITY, shape));
            let upper = upper.unwrap_or_else(|| graph.filled(f64::INFINITY, shape));
            [row.value(graph), lower, upper]
        });
        let is_semidefinite = row.is_some_and(|row| row.is_semidefinite);
        let row_norms = if is_semidefinite {
            let largest = graph.max_entry(row_norms);
            graph.broadcast(largest, shape)
        } else {
            row_norms
        };
        let offset = row
            .filter(|row| is_semidefinite && graph.degree(row.expression) <= Degree::Affine)
            .map(|row| row.offset(graph));
        terms.push(Term {
            origin: term.origin,
            argument: term.argument,
            value: term.value,
            constraint,
            is_semidefinite,
            offset,
            whole: term.grouping == Grouping::All,
            grouping: term.grouping,
            multiplier: term.multiplier,
            penalty: term.penalty,
            update: term.update,
            weight,
            activity: graph.broadcast(term.activity, shape),
            stiffness: graph.broadcast(stiffness, shape),
            row_norms,
            row_weight: graph.input(Input::RowWeight(graph.len()), shape),
        });
    }
    (terms, gap)
}

fn unknowns(
    graph: &mut Graph,
    moves: &[(Id, Id)],
    adjoints: &Adjoints,
    terms: &[Term],
    curvature: &[Id],
    used: &[Id],
    objective: Id,
) -> Vec<Unknown> {
    let variables: Vec<Id> = moves.iter().map(|pair| pair.0).collect();
    let gradients = adjoints.by(graph, &variables);
    let orthants = inputs(graph, &variables, Input::Orthant);
    let kinks: Vec<Option<Id>> = variables
        .iter()
        .map(|&id| adjoints.total(graph.unary(Unary::Abs, id)))
        .collect();
    let slopes: Vec<Id> = (gradients.iter().zip(&kinks).zip(&orthants))
        .map(|((&gradient, kink), &orthant)| match *kink {
            Some(kink) => {
                let slope = graph.mul(orthant, kink);
                graph.add(gradient, slope)
            }
            None => gradient,
        })
        .collect();
    let products = graph.tangents(&slopes, moves, Mode::Orthant);
    let seeds: Vec<(Id, Id)> = terms
        .iter()
        .map(|term| (term.argument, term.row_weight))
        .collect();
    let column_norms = graph.adjoints(&seeds, Mode::Squared).by(graph, &variables);
    // Beside a penalty, a norm that only a constraint has is seldom meant to select groups.
    let in_objective = graph.ancestors([objective]);
    let (penalties, others): (Vec<_>, Vec<_>) = terms
        .iter()
        .filter_map(|term| Some((term.value, (term.argument, vanishes(graph, term)?))))
        .partition(|norm| in_objective.contains(&norm.0));
    let norms = if penalties.is_empty() {
        others
    } else {
        penalties
    };
    let seeds: Vec<(Id, Id)> = norms.into_iter().map(|norm| norm.1).collect();
    let held = graph.adjoints(&seeds, Mode::Squared);
    let singular: Vec<Id> = used
        .iter()
        .filter_map(|&id| singular_variable(graph, id))
        .collect();
    (0..variables.len())
        .map(|k| {
            let mut gradient_size = graph.filled(0.0, graph.shape(variables[k]));
            for &part in adjoints.parts(variables[k]).iter().chain(&kinks[k]) {
                let size = graph.unary(Unary::Abs, part);
                gradient_size = graph.add(gradient_size, size);
            }
            Unknown {
                value: variables[k],
                gradient: gradients[k],
                kink: kinks[k],
                gradient_size,
                curvature: curvature[k],
                column_norms: column_norms[k],
                hessian_product: products[k],
                direction: moves[k].1,
                orthant: orthants[k],
                held: held.total(variables[k]),
                singular_at_zero: singular.contains(&variables[k]),
            }
        })
        .collect()
}

/// For a norm of entries of a variable, 1 in the groups whose multipliers lie inside their ball.
fn vanishes(graph: &mut Graph, term: &Term) -> Option<Id> {
    let is_round = matches!(term.origin, Origin::Norm | Origin::PowerNorm(_));
    if !(is_round || term.origin == Origin::MaxAbs) || !graph.picks_entries(term.argument) {
        return None;
    } else if is_round {
        let one = graph.number(1.0);
        return Some(graph.binary(Binary::LessEqual, one, term.activity));
    }
    let (sizes, inside) = (graph.piecewise_abs(term.update), graph.number(1.0 - 1e-9));
    let totals = graph.group_sums(sizes, term.grouping);
    let is_inside = graph.binary(Binary::Less, totals, inside);
    Some(graph.spread(is_inside, term.grouping, term.argument))
}

/// The variable, perhaps scaled, of which this node is a logarithm, a root or a reciprocal.
fn singular_variable(graph: &Graph, id: Id) -> Option<Id> {
    let argument = match graph.op(id) {
        Op::Unary(
            Unary::Log | Unary::XLogX | Unary::Sqrt | Unary::Lgamma | Unary::Nonnegative,
            a,
        ) => a,
        Op::Binary(Binary::Pow, a, b)
            if graph
                .literal(b)
                .is_some_and(|b| b.fract() != 0.0 || b < 0.0) =>
        {
            a
        }
        Op::Binary(Binary::Div, a, b) if !graph.varies(a) => b,
        _ => return None,
    };
    graph.scaled_variable(argument)
}
