//! The dual of a separable objective under linear constraints.
//!
//! For given multipliers `y`, each entry of `x` then minimises its own function of one number. If
//! that function is a parabola or an entropy, the minimiser has a closed form, and the dual is a
//! smooth problem in `y` alone: for a transport plan, m + n unknowns in place of m · n.

use serde::{Deserialize, Serialize};

use crate::derivative::Mode;
use crate::{
    Binary, Condition, Degree, Formulation, Graph, Grouping, Id, Input, Op, Reduction, Shape, Side,
    Unary,
};

/// Beyond any sensible bound, yet safe to square, so that no branch computes 0 · ∞.
const FAR: f64 = 1e100;

/// A dual problem. Its unknowns are the multipliers of the primal terms, in their order.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dual {
    /// The negated dual function, up to a constant.
    pub formulation: Formulation,
    /// The primal variables for given multipliers.
    pub primal: Vec<Id>,
    /// By primal term, what is constrained, at those variables.
    pub constrained: Vec<Id>,
    /// By primal variable, numbers that must all be positive for the closed form to hold.
    pub convexity: Vec<Id>,
    /// The input [`Input::Temperature`]. At 1 the dual is the model's.
    pub temperature: Id,
    /// A temperature at which no entry of an entropy is negligible, so the dual is well-conditioned.
    pub hot: Id,
    /// Whether every variable is under an entropy.
    pub is_entropy: bool,
}

/// The kind of function of each entry of one variable.
#[derive(Clone, Copy, PartialEq)]
enum Family {
    Parabola,
    Entropy,
}

impl Dual {
    pub(crate) fn new(
        graph: &mut Graph,
        primal: &Formulation,
        conditions: &[Condition],
    ) -> Option<Self> {
        let variables: Vec<Id> = primal
            .unknowns
            .iter()
            .map(|unknown| unknown.value)
            .collect();
        let families = families(graph, primal, &variables)?;
        let mut seeds = Vec::new();
        let mut objective = graph.number(0.0);
        for (position, term) in primal.terms.iter().enumerate() {
            let [expression, lower, upper] = term.constraint.filter(|_| !term.is_semidefinite)?;
            if graph.degree(expression) > Degree::Affine {
                return None;
            }
            let multiplier = graph.variable(variables.len() + position, graph.shape(expression));
            let offset = graph.at(expression, 0.0);
            let (support, offset) = (
                support(graph, multiplier, lower, upper),
                graph.dot(multiplier, offset),
            );
            let term = graph.sub(support, offset);
            objective = graph.add(objective, term);
            seeds.push((expression, multiplier));
        }
        let prices = graph.adjoints(&seeds, Mode::Plain).by(graph, &variables);
        let one = graph.number(1.0);
        let gradients = graph
            .adjoints(&[(primal.objective, one)], Mode::Plain)
            .by(graph, &variables);

        let (mut minimisers, mut convexity) = (Vec::new(), Vec::new());
        let (temperature, mut hot) = (graph.input(Input::Temperature, Shape::SCALAR), one);
        for (position, &variable) in variables.iter().enumerate() {
            // The slope is `base + bend * x` for a parabola, `base + bend * log(x)` for an entropy.
            let anchor = if families[position] == Family::Entropy {
                1.0
            } else {
                0.0
            };
            let ones = graph.filled(1.0, graph.shape(variable));
            let bend = graph.tangents(&[gradients[position]], &[(variable, ones)], Mode::Plain)[0];
            let [base, bend] = [gradients[position], bend].map(|id| graph.at(id, anchor));
            convexity.push(bend);
            let (slope, mut bend) = (graph.add(base, prices[position]), bend);
            if families[position] == Family::Entropy {
                let own = hot_enough(graph, base, bend);
                (hot, bend) = (
                    graph.binary(Binary::Max, hot, own),
                    graph.mul(temperature, bend),
                );
            }
            let rate = graph.reciprocal(bend);
            let rate = graph.neg(rate);
            let free = graph.mul(rate, slope);
            let bounds = bounds(graph, conditions, position, variable)?;
            let (minimiser, conjugate) = match families[position] {
                Family::Parabola => parabola(graph, free, bounds),
                Family::Entropy => entropy(graph, free, bounds)?,
            };
            let conjugate = graph.dot(bend, conjugate);
            objective = graph.add(objective, conjugate);
            minimisers.push(minimiser);
        }
        let multipliers: Vec<Id> = seeds.iter().map(|seed| seed.1).collect();
        let mut formulation = Formulation::new(graph, &multipliers, Vec::new(), objective, &[]);
        formulation.progress = primal.progress;
        let mut constrained: Vec<Id> = seeds.iter().map(|seed| seed.0).collect();
        for roots in [&mut formulation.progress[..], &mut constrained] {
            graph.rewrite(roots, |_, id, _| {
                let position = variables.iter().position(|&variable| variable == id);
                position.map(|k| minimisers[k])
            });
        }
        Some(Self {
            formulation,
            primal: minimisers,
            constrained,
            convexity,
            temperature,
            hot,
            is_entropy: !families.contains(&Family::Parabola),
        })
    }
}

/// The family of each variable, if the objective is separable and there are constraints.
fn families(graph: &Graph, primal: &Formulation, variables: &[Id]) -> Option<Vec<Family>> {
    if primal.terms.is_empty() {
        return None;
    }
    let mut families = vec![None; variables.len()];
    let degrees = graph.degrees([primal.objective]);
    for id in graph.differentiable([primal.objective]) {
        let op = graph.op(id);
        let varying: Vec<Id> = op.operands().filter(|&id| graph.varies(id)).collect();
        let (family, argument) = match op {
            Op::Unary(Unary::Square, a) => (Family::Parabola, a),
            Op::Unary(Unary::XLogX, a) => (Family::Entropy, a),
            Op::Binary(Binary::Add | Binary::Sub, ..) => continue,
            Op::Binary(Binary::Mul, ..) | Op::Product(..) if varying.len() == 1 => continue,
            Op::Binary(Binary::Div, _, b) if !graph.varies(b) => continue,
            _ if degrees[id.index()] <= Degree::Affine => continue,
            Op::Sum(_) | Op::Transpose(_) => continue,
            _ => return None,
        };
        let variable = scaled_variable(graph, argument, family == Family::Parabola)?;
        if families[variable]
            .replace(family)
            .is_some_and(|other| other != family)
        {
            return None;
        }
    }
    families.into_iter().collect()
}

/// The variable of which a node is an entrywise multiple, perhaps `shifted`.
fn scaled_variable(graph: &Graph, id: Id, shifted: bool) -> Option<usize> {
    let inner = match graph.op(id) {
        Op::Variable(position) => return Some(position),
        Op::Binary(Binary::Add | Binary::Sub, ..) if !shifted => return None,
        Op::Binary(Binary::Add | Binary::Sub | Binary::Mul | Binary::Div, a, b)
            if !graph.varies(b) =>
        {
            a
        }
        Op::Binary(Binary::Add | Binary::Sub | Binary::Mul, a, b) if !graph.varies(a) => b,
        _ => return None,
    };
    scaled_variable(graph, inner, shifted)
}

/// The lower and upper bound of a variable, unless a bound covers only a part of it.
fn bounds(
    graph: &mut Graph,
    conditions: &[Condition],
    position: usize,
    variable: Id,
) -> Option<[Option<Id>; 2]> {
    let mut bounds = [None, None];
    for condition in conditions
        .iter()
        .filter(|condition| condition.variable == Some(position))
    {
        if condition.expression != variable {
            return None;
        }
        bounds = [Side::Lower, Side::Upper].map(|side| condition.tightest(graph, side));
    }
    Some(bounds)
}

/// A limit, with `otherwise` where it is infinite.
fn finite(graph: &mut Graph, limit: Id, otherwise: Id) -> Id {
    let size = graph.unary(Unary::Abs, limit);
    let infinite = graph.exceeds(size, f64::MAX);
    graph.select(infinite, otherwise, limit)
}

/// The temperature at which an entropy's costs spread its entries over a few orders of magnitude.
fn hot_enough(graph: &mut Graph, base: Id, bend: Id) -> Id {
    let costs = graph.div(base, bend);
    let (largest, least) = (
        graph.max_entry(costs),
        graph.reduce(Reduction::Min, costs, Grouping::All),
    );
    let spread = graph.sub(largest, least);
    // Costs that are all far from zero would underflow, or overflow, before the first step.
    let offset = graph.unary(Unary::Abs, least);
    let (spread, offset) = (graph.scale(0.1, spread), graph.scale(0.01, offset));
    graph.binary(Binary::Max, spread, offset)
}

/// The largest `y'z` with `z` between the limits. Where a limit is infinite the solver keeps `y`
/// on the other side of zero, so any finite number may take its place.
fn support(graph: &mut Graph, y: Id, lower: Id, upper: Id) -> Id {
    let zero = graph.number(0.0);
    if lower == upper || graph.is(lower, f64::NEG_INFINITY) || graph.is(upper, f64::INFINITY) {
        let limit = if graph.is(upper, f64::INFINITY) {
            lower
        } else {
            upper
        };
        let limit = finite(graph, limit, zero);
        return graph.dot(limit, y);
    }
    let fallback = finite(graph, upper, zero);
    let lower = finite(graph, lower, fallback);
    let upper = finite(graph, upper, lower);
    let (sum, width, size) = (
        graph.add(lower, upper),
        graph.sub(upper, lower),
        graph.unary(Unary::Abs, y),
    );
    let (middle, spread) = (graph.dot(sum, y), graph.dot(width, size));
    let doubled = graph.add(middle, spread);
    graph.scale(0.5, doubled)
}

/// The minimiser and the conjugate, per unit of curvature, of a parabola with its vertex at `free`.
fn parabola(graph: &mut Graph, free: Id, bounds: [Option<Id>; 2]) -> (Id, Id) {
    if bounds[1].is_none() && bounds[0].is_some_and(|lower| graph.is(lower, 0.0)) {
        let minimiser = graph.at_least(free, 0.0);
        let square = graph.square(minimiser);
        return (minimiser, graph.scale(0.5, square));
    }
    let square = graph.square(free);
    let (mut minimiser, mut conjugate) = (free, graph.scale(0.5, square));
    for (bound, is_upper) in bounds.into_iter().zip([false, true]) {
        let Some(mut bound) = bound else { continue };
        if graph.literal(bound).is_none() {
            let (nearer, far) = if is_upper {
                (Binary::Min, FAR)
            } else {
                (Binary::Max, -FAR)
            };
            let far = graph.number(far);
            bound = graph.binary(nearer, bound, far);
        }
        let (a, b) = if is_upper {
            (bound, free)
        } else {
            (free, bound)
        };
        let beyond = graph.binary(Binary::Less, a, b);
        let half = graph.scale(0.5, bound);
        let rest = graph.sub(free, half);
        let tangent = graph.mul(bound, rest);
        minimiser = graph.select(beyond, bound, minimiser);
        conjugate = graph.select(beyond, tangent, conjugate);
    }
    (minimiser, conjugate)
}

/// The same for an entropy whose minimiser has the logarithm `free`, if no bound can hold it.
fn entropy(graph: &mut Graph, free: Id, bounds: [Option<Id>; 2]) -> Option<(Id, Id)> {
    if bounds[1].is_some() || bounds[0].is_some_and(|lower| !graph.is(lower, 0.0)) {
        return None;
    }
    let minimiser = graph.unary(Unary::Exp, free);
    Some((minimiser, minimiser))
}
