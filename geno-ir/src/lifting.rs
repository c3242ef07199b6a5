//! A model with further unknowns that make it smooth, for ADMM and the interior methods.
//!
//! Each kink becomes a new variable above its pieces (its epigraph). That keeps the meaning only
//! where the model rises with the kink, which the runtime checks on the data or leaves to the
//! certifier. Each argument with a restricted domain becomes a positive variable that an equality
//! ties to it, so any start will do and no singular point is evaluated (Cederberg, Zhang, Nobel and
//! Boyd, "Disciplined nonlinear programming").

use serde::{Deserialize, Serialize};

use crate::formulation::Row;
use crate::{Binary, Degree, Formulation, Graph, Id, Op, Origin, Term, Unary};

/// Rows of the constraints.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Block {
    /// The position of the primal term that the rows come from, if they come from one.
    pub term: Option<usize>,
    /// For the rows `t - slope * z >= 0` of a kink.
    pub slope: f64,
    /// The lower and upper limits.
    pub limits: [Id; 2],
}

/// A smooth objective with rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lifting {
    /// Its unknowns are the model's variables, then the new ones. It has an equality term for each
    /// block and then one for each unknown, so with the right multipliers its merit function is the
    /// Lagrangian, or what a splitting method minimises.
    pub split: Formulation,
    /// The rows.
    pub blocks: Vec<Block>,
    /// Whether the objective is quadratic and all rows are linear.
    pub is_quadratic: bool,
    /// By unknown, whether it must stay above zero.
    pub positive: Vec<bool>,
    /// For each new unknown, what it stands for.
    pub meanings: Vec<Id>,
    /// For each of the primal's terms that is part of a norm, its position and its multipliers.
    pub norms: Vec<(usize, Id)>,
}

impl Lifting {
    /// None if a method on it would need a Hessian that cannot be assembled.
    pub(crate) fn new(graph: &mut Graph, primal: &Formulation) -> Option<Self> {
        let is_quadratic = primal.terms.iter().all(|term| term.origin != Origin::Norm)
            && is_piecewise_quadratic(graph, primal);
        if primal.hessian.opaque && !is_quadratic {
            return None;
        }
        let mut lifted = Epigraph::of(graph, primal);
        let counts = [
            lifted.expressions.len(),
            lifted.meanings.len(),
            lifted.norms.len(),
        ];
        let mut roots = std::mem::take(&mut lifted.expressions);
        roots.append(&mut lifted.meanings);
        roots.extend(lifted.norms.iter().map(|norm| norm.1));
        roots.push(primal.smooth_objective);
        graph.rewrite(&mut roots, |graph, id, op| {
            lifted.substitute(graph, id, op, true)
        });
        let mut progress = primal.progress;
        graph.rewrite(&mut progress, |graph, id, op| {
            lifted.substitute(graph, id, op, false)
        });

        let Epigraph {
            unknowns,
            blocks,
            mut expressions,
            mut meanings,
            mut norms,
            positive,
            ..
        } = lifted;
        expressions.splice(..0, roots.drain(..counts[0]));
        meanings.splice(..0, roots.drain(..counts[1]));
        norms
            .iter_mut()
            .zip(roots.drain(..counts[2]))
            .for_each(|(norm, id)| norm.1 = id);
        let rows: Vec<Row> = (expressions.iter().chain(&unknowns).enumerate())
            .map(|(condition, &expression)| {
                let zero = graph.filled(0.0, graph.shape(expression));
                Row {
                    condition,
                    expression,
                    limits: [Some(zero); 2],
                }
            })
            .collect();
        let mut split = Formulation::new(graph, &unknowns, Vec::new(), roots[0], &rows);
        split.progress = progress;
        let positive = unknowns
            .iter()
            .map(|unknown| positive.contains(unknown))
            .collect();
        let is_smooth = split.terms.len() == rows.len()
            && split.unknowns.iter().all(|unknown| unknown.kink.is_none());
        (is_quadratic || is_smooth).then_some(Self {
            split,
            blocks,
            is_quadratic,
            positive,
            meanings,
            norms,
        })
    }

    /// Whether any unknown has a restricted domain.
    pub fn has_domains(&self) -> bool {
        self.positive.contains(&true)
    }
}

/// The unknowns and rows while they are collected, at first in terms of the primal's nodes.
#[derive(Default)]
struct Epigraph {
    /// The position of the first unknown, which follows the variables of the model and its dual.
    first: usize,
    unknowns: Vec<Id>,
    /// For each unknown, the node that it takes the place of.
    replaced: Vec<Id>,
    /// The unknowns that must stay above zero.
    positive: Vec<Id>,
    /// The arguments with a restricted domain, each with its unknown.
    arguments: Vec<(Id, Id)>,
    meanings: Vec<Id>,
    norms: Vec<(usize, Id)>,
    blocks: Vec<Block>,
    /// For each block, what lies between its limits.
    expressions: Vec<Id>,
}

impl Epigraph {
    fn of(graph: &mut Graph, primal: &Formulation) -> Self {
        let mut epigraph = Self {
            first: primal.unknowns.len() + primal.terms.len(),
            ..Self::default()
        };
        for unknown in &primal.unknowns {
            epigraph.replace(graph, unknown.value);
        }
        for unknown in primal
            .unknowns
            .iter()
            .filter(|unknown| unknown.kink.is_some())
        {
            let size = graph.unary(Unary::Abs, unknown.value);
            epigraph.kink(graph, None, size, unknown.value, Origin::Abs);
        }
        for (position, term) in primal.terms.iter().enumerate() {
            match term.origin {
                Origin::Condition(_) => {}
                Origin::Norm if epigraph.replaced.contains(&term.value) => {}
                Origin::Norm => epigraph.cone(graph, &primal.terms, term.value),
                origin => epigraph.kink(graph, Some(position), term.value, term.argument, origin),
            }
        }
        for (position, term) in primal.terms.iter().enumerate() {
            if let Some([_, lower, upper]) = term.constraint {
                epigraph.blocks.push(Block {
                    term: Some(position),
                    slope: 0.0,
                    limits: [lower, upper],
                });
                epigraph.expressions.push(term.argument);
            }
        }
        epigraph
    }

    fn new_unknown(&mut self, graph: &mut Graph, like: Id) -> Id {
        let unknown = graph.variable(self.first + self.unknowns.len(), graph.shape(like));
        self.unknowns.push(unknown);
        unknown
    }

    /// A new unknown that takes the place of a node.
    fn replace(&mut self, graph: &mut Graph, id: Id) -> Id {
        self.replaced.push(id);
        self.new_unknown(graph, id)
    }

    /// Adds the rows `0 <= expression <= upper`.
    fn push(
        &mut self,
        graph: &mut Graph,
        term: Option<usize>,
        slope: f64,
        expression: Id,
        upper: f64,
    ) {
        let limits = [0.0, upper].map(|limit| graph.filled(limit, graph.shape(expression)));
        self.blocks.push(Block {
            term,
            slope,
            limits,
        });
        self.expressions.push(expression);
    }

    /// Replaces `value`, a kink in `z`, by an unknown above each of its pieces.
    fn kink(&mut self, graph: &mut Graph, term: Option<usize>, value: Id, z: Id, origin: Origin) {
        let t = self.replace(graph, value);
        for &slope in slopes(origin) {
            let piece = graph.scale(slope, z);
            let excess = graph.sub(t, piece);
            let excess = graph.broadcast(excess, graph.shape(z));
            self.push(graph, term, slope, excess, f64::INFINITY);
        }
        let entries = match origin {
            Origin::Relu => graph.at_least(z, 0.0),
            Origin::Max => z,
            _ => graph.piecewise_abs(z),
        };
        let is_largest = matches!(origin, Origin::Max | Origin::MaxAbs);
        self.meanings.push(if is_largest {
            graph.max_entry(entries)
        } else {
            entries
        });
    }

    /// Replaces `value`, a norm, by a positive `t` with `t >= z'z / t`. That row is smooth and
    /// concave, and with the bound on `t` its barrier is that of the second-order cone.
    fn cone(&mut self, graph: &mut Graph, terms: &[Term], value: Id) {
        let t = self.replace(graph, value);
        let (inverse, mut squares) = (graph.reciprocal(t), graph.number(0.0));
        for (position, part) in terms
            .iter()
            .enumerate()
            .filter(|(_, term)| term.value == value)
        {
            let entries = graph.square(part.argument);
            let sums = graph.group_sums(entries, part.grouping);
            squares = graph.add(squares, sums);
            let factor = graph.spread(inverse, part.grouping, part.argument);
            self.norms
                .push((position, graph.mul(factor, part.argument)));
        }
        let ratio = graph.div(squares, t);
        let excess = graph.sub(t, ratio);
        self.push(graph, None, 0.0, excess, f64::INFINITY);
        self.positive.push(t);
        self.meanings.push(graph.unary(Unary::Sqrt, squares));
    }

    /// What takes the place of a primal node, whose operands in `op` have been replaced already.
    /// An argument that has no unknown yet gets one if `may_add`.
    fn substitute(&mut self, graph: &mut Graph, id: Id, op: Op, may_add: bool) -> Option<Id> {
        if let Some(position) = self.replaced.iter().position(|&other| other == id) {
            return Some(self.unknowns[position]);
        }
        let argument = restricted_argument(graph, op)?;
        if self.unknowns.contains(&argument) {
            self.positive.extend(may_add.then_some(argument));
            return None;
        }
        let unknown = match self.arguments.iter().find(|pair| pair.0 == argument) {
            Some(pair) => pair.1,
            None if may_add => {
                let unknown = self.new_unknown(graph, argument);
                let difference = graph.sub(argument, unknown);
                // A concave argument only needs to lie above the unknown, which keeps the row convex.
                let is_affine = graph.degree(argument) == Degree::Affine;
                self.push(
                    graph,
                    None,
                    0.0,
                    difference,
                    if is_affine { 0.0 } else { f64::INFINITY },
                );
                self.arguments.push((argument, unknown));
                self.positive.push(unknown);
                self.meanings.push(argument);
                unknown
            }
            None => return None,
        };
        Some(graph.intern(
            op.map(|operand| {
                if operand == argument {
                    unknown
                } else {
                    operand
                }
            }),
            graph.shape(id),
        ))
    }
}

/// The operand that an operation needs to be positive, if it is not so by its form. A divisor is
/// taken to be positive, where a reciprocal is convex.
fn restricted_argument(graph: &Graph, op: Op) -> Option<Id> {
    let (argument, is_logarithm) = match op {
        Op::Unary(Unary::Log, a) => (a, true),
        Op::Unary(Unary::Sqrt | Unary::XLogX, a) | Op::Binary(Binary::Div, _, a) => (a, false),
        Op::Binary(Binary::Pow, a, b)
            if graph
                .literal(b)
                .is_some_and(|b| b.fract() != 0.0 || b < 0.0) =>
        {
            (a, false)
        }
        _ => return None,
    };
    // A row on a ratio would cost a perspective its convexity.
    let is_ratio = |id| matches!(graph.op(id), Op::Binary(Binary::Div, _, b) if graph.varies(b));
    let is_lifted = graph.varies(argument)
        && !graph.is_nonnegative(argument)
        && (graph.degree(argument) == Degree::Affine
            || (is_logarithm && !graph.differentiable([argument]).into_iter().any(is_ratio)));
    is_lifted.then_some(argument)
}

/// The slopes of a kink's pieces.
fn slopes(origin: Origin) -> &'static [f64] {
    match origin {
        Origin::Relu => &[1.0, 0.0],
        Origin::Max => &[1.0],
        _ => &[1.0, -1.0],
    }
}

/// Whether, with each kink taken as a variable, the objective is quadratic and all else affine.
fn is_piecewise_quadratic(graph: &Graph, primal: &Formulation) -> bool {
    let is_kink = |id| {
        graph.magnitude_of(id).is_some()
            || primal
                .terms
                .iter()
                .any(|term| term.constraint.is_none() && term.value == id)
    };
    let arguments = || primal.terms.iter().map(|term| term.argument);

    let degrees = graph.degrees_in(arguments().chain([primal.smooth_objective]), is_kink);
    degrees[primal.smooth_objective.index()] <= Degree::Quadratic
        && arguments().all(|id| degrees[id.index()] <= Degree::Affine)
}
