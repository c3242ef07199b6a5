//! A model with further unknowns that make it smooth, for ADMM and the interior method.
//!
//! Each kink becomes new variables that lie above it, by linear rows or in a cone. That keeps the
//! meaning only where the model rises with the kink, which the runtime checks on the data or leaves
//! to the certifier. Each argument with a restricted domain becomes a positive variable that a row
//! ties to it, so any start will do and no singular point is evaluated (Cederberg, Zhang, Nobel and
//! Boyd, "Disciplined nonlinear programming").

mod domains;
mod epigraphs;

use serde::{Deserialize, Serialize};

use crate::formulation::Row;
use crate::{Degree, Formulation, Graph, Grouping, Id, Origin};

/// Rows of the constraints.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Block {
    /// The lower and upper limits, which are infinite for the rows of a cone.
    pub limits: [Id; 2],
    /// Whether the rows are affine.
    pub is_linear: bool,
    /// Whether they tie an argument to its unknown, which in a convex model need only lie below it.
    pub is_tie: bool,
}

/// The values that an unknown may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Domain {
    /// Any.
    Free,
    /// It is a symmetric matrix.
    Symmetric,
    /// No entry is negative.
    Nonnegative,
    /// The same, and the functions are singular at zero.
    Positive,
}

/// Blocks whose values lie in a cone.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Cone {
    /// Each entry of `head` is at least the norm of its group of the entries of the `parts`.
    SecondOrder {
        /// A block.
        head: usize,
        /// Blocks, each with its groups.
        parts: Vec<(usize, Grouping)>,
    },
    /// A symmetric block is positive semidefinite.
    Semidefinite {
        /// The block.
        block: usize,
        /// The objective also has this weight times the block's `-logdet`.
        weight: Option<Id>,
    },
    /// The blocks `[A, B, C]` make a positive semidefinite matrix `[A B; B' C]`.
    Bordered([usize; 3]),
}

/// Where the multipliers of a primal term come from. The numbers are those of blocks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Source {
    /// They are a block's, times this factor.
    Rows(usize, f64),
    /// They are the mean of the slopes of some pieces, weighted by the pieces' multipliers.
    Pieces(Vec<(Piece, f64)>),
    /// They are a block's, scaled to this sum.
    Shares(usize, Id),
    /// They are a block's over the negated ones of the rows above a norm.
    Norm {
        /// The part.
        block: usize,
        /// The head.
        head: usize,
    },
    /// They are a block's over the sum of the traces of others', each under a factor.
    Spectral(usize, Vec<(usize, Id)>),
}

/// A linear piece of a kink, which is a block of rows or the bounds of an unknown.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Piece {
    Block(usize),
    Bounds(usize),
}

/// A smooth objective with rows and cones.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lifting {
    /// Its unknowns are the model's variables, then the new ones. It has an equality term for each
    /// block and then one for each unknown, so with the right multipliers its merit function is the
    /// Lagrangian, or what a splitting method minimises.
    pub split: Formulation,
    /// The rows.
    pub blocks: Vec<Block>,
    /// The cones among them.
    pub cones: Vec<Cone>,
    /// By unknown.
    pub domains: Vec<Domain>,
    /// For each new unknown, what it stands for.
    pub meanings: Vec<Id>,
    /// By primal term.
    pub sources: Vec<Source>,
    /// For a variable whose absolute value is taken: its position, and that of the unknown for its
    /// positive part, which that for the negative part follows.
    pub magnitudes: Vec<(usize, usize)>,
    /// Whether the objective is quadratic and all rows are linear.
    pub is_conic: bool,
    /// Whether the model itself is a quadratic program but for piecewise linear terms.
    pub is_quadratic: bool,
}

impl Lifting {
    /// None if a method on it would need a Hessian that cannot be assembled.
    pub(crate) fn new(graph: &mut Graph, primal: &Formulation, symmetric: &[Id]) -> Option<Self> {
        let is_quadratic = is_piecewise_quadratic(graph, primal);
        let mut lifter = Lifter {
            first: primal.unknowns.len() + primal.terms.len(),
            ..Lifter::default()
        };
        let (objective, determinants) =
            epigraphs::split_determinants(graph, primal.smooth_objective);
        let arguments = primal.terms.iter().map(|term| term.argument);
        let roots: Vec<Id> = arguments
            .chain(determinants.iter().map(|pair| pair.1))
            .chain([objective])
            .collect();

        let live = graph.ancestors_until(roots, |id| !graph.varies(id) || primal.smooths_kink(id));
        if !is_quadratic && live.iter().any(|&id| graph.is_opaque(id)) {
            return None;
        }

        for unknown in &primal.unknowns {
            let domain = if symmetric.contains(&unknown.value) {
                Domain::Symmetric
            } else {
                Domain::Free
            };
            let new = lifter.unknown(graph, unknown.value, domain, None);
            lifter.replacements.push((unknown.value, new));
        }
        let magnitudes = lifter.magnitudes(graph, primal);
        let sources = lifter.terms(graph, &primal.terms);
        lifter.hubers(graph, &live);
        lifter.powers(graph, &live);
        lifter.running_sums(graph, &live);
        for (weight, matrix) in determinants {
            let matrix = graph.symmetric_part(matrix);
            let block = lifter.cone_rows(graph, matrix);
            lifter.cones.push(Cone::Semidefinite {
                block,
                weight: Some(weight),
            });
        }
        lifter.restrict(graph, &live);

        let Lifter {
            unknowns,
            domains,
            meanings,
            expressions,
            mut blocks,
            cones,
            replacements,
            arguments,
            ..
        } = lifter;
        let mut roots = [&expressions[..], &meanings, &primal.progress, &[objective]].concat();
        graph.rewrite(&mut roots, |graph, id, op| {
            domains::substitute(graph, id, op, &replacements, &arguments)
        });
        let (expressions, rest) = roots.split_at(blocks.len());
        let (meanings, &[shown, violation, objective]) = rest.split_last_chunk()?;
        let degrees = graph.degrees(expressions.iter().copied().chain([objective]));
        for (block, expression) in blocks.iter_mut().zip(expressions) {
            block.is_linear = degrees[expression.index()] <= Degree::Affine;
        }
        let rows: Vec<Row> = (expressions.iter().chain(&unknowns).enumerate())
            .map(|(condition, &expression)| {
                let zero = graph.filled(0.0, graph.shape(expression));
                Row {
                    condition,
                    expression,
                    limits: [Some(zero); 2],
                    is_semidefinite: false,
                }
            })
            .collect();
        let mut split = Formulation::new(graph, &unknowns, Vec::new(), objective, &rows);
        split.progress = [shown, violation];
        let is_smooth = split.terms.len() == rows.len()
            && split.unknowns.iter().all(|unknown| unknown.kink.is_none());
        (is_quadratic || is_smooth).then_some(Self {
            split,
            is_conic: degrees[objective.index()] <= Degree::Quadratic
                && blocks.iter().all(|block| block.is_linear),
            blocks,
            cones,
            domains,
            meanings: meanings.to_vec(),
            sources,
            magnitudes,
            is_quadratic,
        })
    }

    /// Whether any function has a restricted domain.
    pub fn has_domains(&self) -> bool {
        let is_determinant = |cone: &Cone| {
            matches!(
                cone,
                Cone::Semidefinite {
                    weight: Some(_),
                    ..
                }
            )
        };
        self.domains.contains(&Domain::Positive) || self.cones.iter().any(is_determinant)
    }
}

/// The unknowns and rows while they are collected, in terms of the primal's nodes.
#[derive(Default)]
struct Lifter {
    /// The position of the first unknown, which follows the variables of the model and its dual.
    first: usize,
    unknowns: Vec<Id>,
    domains: Vec<Domain>,
    meanings: Vec<Id>,
    /// Nodes, each with what takes its place.
    replacements: Vec<(Id, Id)>,
    /// The nodes whose argument is restricted, each with the unknown that takes the argument's place.
    arguments: Vec<(Id, Id)>,
    blocks: Vec<Block>,
    /// For each block, what lies between its limits.
    expressions: Vec<Id>,
    cones: Vec<Cone>,
}

impl Lifter {
    /// A new unknown in the shape of a node.
    fn unknown(&mut self, graph: &mut Graph, like: Id, domain: Domain, meaning: Option<Id>) -> Id {
        let unknown = graph.variable(self.first + self.unknowns.len(), graph.shape(like));
        self.unknowns.push(unknown);
        self.domains.push(domain);
        self.meanings.extend(meaning);
        unknown
    }

    /// Adds rows between two numbers, and returns their block.
    fn rows(&mut self, graph: &mut Graph, expression: Id, limits: [f64; 2]) -> usize {
        let limits = limits.map(|limit| graph.filled(limit, graph.shape(expression)));
        self.block(expression, limits)
    }

    fn cone_rows(&mut self, graph: &mut Graph, expression: Id) -> usize {
        self.rows(graph, expression, [f64::NEG_INFINITY, f64::INFINITY])
    }

    fn block(&mut self, expression: Id, limits: [Id; 2]) -> usize {
        self.blocks.push(Block {
            limits,
            is_linear: false,
            is_tie: false,
        });
        self.expressions.push(expression);
        self.blocks.len() - 1
    }
}

/// Whether, with each kink taken as a variable, the objective is quadratic and all else affine.
fn is_piecewise_quadratic(graph: &Graph, primal: &Formulation) -> bool {
    let is_kink = |id| graph.magnitude_of(id).is_some() || primal.smooths_kink(id);
    let arguments = || primal.terms.iter().map(|term| term.argument);
    let degrees = graph.degrees_in(arguments().chain([primal.smooth_objective]), is_kink);
    primal.terms.iter().all(|term| {
        !matches!(
            term.origin,
            Origin::Norm | Origin::PowerNorm(_) | Origin::Spectral(_)
        ) && !term.is_semidefinite
    }) && degrees[primal.smooth_objective.index()] <= Degree::Quadratic
        && arguments().all(|id| degrees[id.index()] <= Degree::Affine)
}
