//! A model as a quadratic program, for the methods that need one.
//!
//! Each piecewise linear kink becomes a new variable above its pieces (its epigraph). That keeps
//! the meaning only where the model rises with the kink, which the runtime checks on the data.

use serde::{Deserialize, Serialize};

use crate::formulation::Row;
use crate::{Degree, Formulation, Graph, Id, Origin, Unary};

/// Rows of the linear constraints.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Block {
    /// The position of the primal term that the rows come from, if they come from one.
    pub term: Option<usize>,
    /// For the rows `t - slope * z >= 0` of a kink.
    pub slope: f64,
    /// The lower and upper limits.
    pub limits: [Id; 2],
}

/// A quadratic objective with linear rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Quadratic {
    /// Its unknowns are the model's variables, then those of the kinks. It has an equality term
    /// for each block and then one for each unknown, so with the right multipliers its merit
    /// function is what a splitting method minimises.
    pub split: Formulation,
    /// The rows.
    pub blocks: Vec<Block>,
}

impl Quadratic {
    pub(crate) fn new(graph: &mut Graph, primal: &Formulation) -> Option<Self> {
        if primal.terms.iter().any(|term| term.origin == Origin::Norm)
            || !is_piecewise_quadratic(graph, primal)
        {
            return None;
        }
        let Epigraph {
            replaced,
            unknowns,
            blocks,
            expressions: mut roots,
            ..
        } = Epigraph::of(graph, primal);
        roots.push(primal.smooth_objective);
        roots.extend(primal.progress);
        graph.rewrite(&mut roots, |_, id, _| {
            let position = replaced.iter().position(|&other| other == id)?;
            Some(unknowns[position])
        });
        let (expressions, &[objective, shown, violation]) = roots.split_last_chunk()?;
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
        let mut split = Formulation::new(graph, &unknowns, Vec::new(), objective, &rows);
        split.progress = [shown, violation];
        Some(Self { split, blocks })
    }
}

/// The unknowns and rows of a quadratic program, still in terms of the primal's nodes.
#[derive(Default)]
struct Epigraph {
    /// The position of the first unknown, which follows the variables of the model and its dual.
    first: usize,
    unknowns: Vec<Id>,
    /// For each unknown, the node that it takes the place of.
    replaced: Vec<Id>,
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
        for unknown in &primal.unknowns {
            if unknown.kink.is_some() {
                let size = graph.unary(Unary::Abs, unknown.value);
                epigraph.kink(graph, None, size, unknown.value, slopes(Origin::Abs));
            }
        }
        for (position, term) in primal.terms.iter().enumerate() {
            if term.constraint.is_none() {
                let slopes = slopes(term.origin);
                epigraph.kink(graph, Some(position), term.value, term.argument, slopes);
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

    /// A new unknown that takes the place of a node.
    fn replace(&mut self, graph: &mut Graph, id: Id) -> Id {
        let unknown = graph.variable(self.first + self.unknowns.len(), graph.shape(id));
        self.unknowns.push(unknown);
        self.replaced.push(id);
        unknown
    }

    /// Replaces `value`, a kink in `z`, by an unknown above each of its pieces.
    fn kink(&mut self, graph: &mut Graph, term: Option<usize>, value: Id, z: Id, slopes: &[f64]) {
        let t = self.replace(graph, value);
        for &slope in slopes {
            let piece = graph.scale(slope, z);
            let limits = [0.0, f64::INFINITY].map(|limit| graph.filled(limit, graph.shape(z)));
            self.blocks.push(Block {
                term,
                slope,
                limits,
            });
            self.expressions.push(graph.sub(t, piece));
        }
    }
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
