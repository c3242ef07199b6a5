//! The merit function's Hessian as a matrix on the host, from the terms that the macro found.

mod block;
mod dense;
mod fill;
mod gram;
mod kronecker;
mod lines;
mod piece;
mod quadratic;
mod running;
mod sharded;
mod sparse;
mod sweep;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use faer::Mat;
use geno_ir::{HessianTerm, Id, Op, Origin};
use geno_kernels::View;
use geno_kernels::host::{Csr, Matrix};
use rustc_hash::FxHashMap;

use super::Merit;
use crate::Ranks;
use crate::device::Device;
use crate::error::Result;
use crate::evaluator::{Evaluator, Plan};
use gram::Gram;
use piece::{BUDGET, Jacobian, repeated};
use sweep::{Sweep, finite_entries};

pub(crate) use dense::DenseCost;
pub(crate) use fill::dense_core;
pub(crate) use lines::{Lines, Weights};
pub(crate) use quadratic::{Kept, Quadratic};
pub(crate) use running::RunningGrams;
pub(crate) use sparse::SparseHessian;

/// The most entries of a dense matrix that come back from a GPU for an assembly. With more, the host
/// would take over the very work that the GPU is there for. It is a judgement, not measured on one.
const LARGEST_FETCH: usize = 1 << 22;

/// An entry that is not finite says nothing of the curvature nearby, and counts as 0.
#[inline]
pub(crate) fn finite(value: f64) -> f64 {
    if value.is_finite() { value } else { 0.0 }
}

/// `J' diag(weights) J`, or with a `right` Jacobian `K`, `J' diag(weights) K` plus its transpose.
struct Term<'h> {
    /// The node whose Jacobian is `J`.
    node: Id,
    left: Jacobian<'h>,
    right: Option<Jacobian<'h>>,
    weights: Rc<Vec<f64>>,
    is_penalty: bool,
    is_inner: bool,
    /// Whether each rank has its own rows of it.
    is_local: bool,
}

/// A Hessian at one point.
pub(crate) struct Hessian<'h> {
    terms: Vec<Term<'h>>,
    /// By node, for all that the terms rest on.
    jacobians: FxHashMap<Id, Jacobian<'h>>,
    /// The products whose constant side is symmetric.
    symmetric: &'h [Id],
    /// The number of unknowns.
    len: usize,
    /// What finding the Jacobians cost.
    cost: f64,
    grams: &'h RefCell<FxHashMap<Id, Gram>>,
    threads: usize,
    ranks: Ranks,
}

/// What is kept between assemblies.
#[derive(Default)]
pub(crate) enum Assembler {
    #[default]
    Untried,
    /// The same, for the Hessian without the penalties. The terms' arguments keep their Jacobians.
    UntriedWithoutPenalties,
    Impossible,
    Ready(Box<Recipe>),
}

pub(crate) struct Recipe {
    terms: Vec<HessianTerm>,
    symmetric: Vec<Id>,
    /// The nodes whose Jacobians are needed, in order.
    nodes: Vec<Id>,
    /// `(node, operand)` for each partial derivative.
    partials: Vec<(Id, Id)>,
    /// The products whose constant side is dense, and those with a sparse one.
    dense: Vec<Id>,
    sparse: Vec<(Id, Arc<Csr>)>,
    /// Computes the terms' weights, then the partial derivatives, then the dense sides.
    plan: Plan,
    /// The plan's results, if they are not in the host's memory.
    fetched: Vec<Mat<f64>>,
    /// By product.
    grams: RefCell<FxHashMap<Id, Gram>>,
}

impl Assembler {
    fn new(
        device: &mut Device<'_>,
        evaluator: &mut Evaluator,
        merit: &Merit,
        has_penalties: bool,
    ) -> Result<Self> {
        let (structure, graph) = (&merit.formulation.hessian, evaluator.source);
        if structure.opaque {
            return Ok(Self::Impossible);
        }
        let terms: Vec<_> = structure
            .terms
            .iter()
            .copied()
            .filter(|term| has_penalties || !term.penalty)
            .collect();
        let rows = merit
            .formulation
            .terms
            .iter()
            .filter(|term| !has_penalties && term.origin != Origin::Norm);
        let sides = terms.iter().flat_map(|term| [term.left, term.right]);
        let nodes = graph.differentiable(sides.chain(rows.map(|term| term.argument)));
        let partials: Vec<_> = structure
            .partials
            .iter()
            .filter(|partial| nodes.binary_search(&partial.0).is_ok())
            .collect();
        let mut roots: Vec<Id> = terms.iter().map(|term| term.weight).collect();
        roots.extend(partials.iter().map(|partial| partial.2));
        let (mut dense, mut sparse, mut symmetric) = (Vec::new(), Vec::new(), Vec::new());
        for &id in &nodes {
            let (Op::Product(a, b) | Op::Sampled(_, a, b)) = graph.op(id) else {
                continue;
            };
            let constant = if graph.varies(a) { b } else { a };
            if let Some((matrix, transposed)) = evaluator.sparse(constant) {
                sparse.push((
                    id,
                    if transposed {
                        Arc::new(matrix.transpose())
                    } else {
                        matrix
                    },
                ));
            } else {
                symmetric.extend(evaluator.is_symmetric(constant).then_some(id));
                dense.push(id);
                roots.push(constant);
            }
        }
        // What the evaluator leaves unformed must not be formed here.
        let mut is_too_large = |id: Id| {
            let shape = evaluator.shape(id);
            shape.cols > 1
                && shape.rows.saturating_mul(shape.cols) > BUDGET / 32
                && !evaluator.is_stored(id, &merit.main)
        };
        let is_too_large = roots.iter().chain(&nodes).any(|&id| is_too_large(id));
        if device.ranks.any([is_too_large]) == [true] {
            return Ok(Self::Impossible);
        }
        let roots: Vec<_> = roots.into_iter().map(|id| (id, None)).collect();
        let plan = evaluator.plan(device, &roots, Some(&merit.main))?;
        let partials = partials
            .into_iter()
            .map(|partial| (partial.0, partial.1))
            .collect();
        Ok(Self::Ready(Box::new(Recipe {
            terms,
            symmetric,
            nodes,
            partials,
            dense,
            sparse,
            plan,
            fetched: Vec::new(),
            grams: RefCell::default(),
        })))
    }

    fn recipe(
        &mut self,
        device: &mut Device<'_>,
        evaluator: &mut Evaluator,
        merit: &Merit,
    ) -> Result<Option<&mut Recipe>> {
        if let Self::Untried | Self::UntriedWithoutPenalties = self {
            *self = Self::new(device, evaluator, merit, matches!(self, Self::Untried))?;
        }
        Ok(match self {
            Self::Ready(recipe) => Some(recipe),
            _ => None,
        })
    }

    /// Whether the Hessian is better left to products on the device.
    pub fn is_dear(
        &mut self,
        device: &mut Device<'_>,
        evaluator: &mut Evaluator,
        merit: &Merit,
    ) -> Result<bool> {
        let is_large = |view: &View| view.rows().min(view.cols()) > 1 && view.len() > LARGEST_FETCH;
        if device.is_host() {
            return Ok(false);
        }
        let recipe = self.recipe(device, evaluator, merit)?;
        let is_dear = recipe.is_some_and(|recipe| recipe.plan.results.iter().any(is_large));
        Ok(device.ranks.any([is_dear]) == [true])
    }

    /// The Hessian at the last evaluation, if it has a structure that fits in memory.
    pub fn assemble<'h>(
        &'h mut self,
        device: &'h mut Device<'_>,
        evaluator: &mut Evaluator,
        merit: &Merit,
    ) -> Result<Option<Hessian<'h>>> {
        let Some(recipe) = self.recipe(device, evaluator, merit)? else {
            return Ok(None);
        };
        evaluator.run(device, &recipe.plan)?;
        if !device.is_host() {
            recipe.fetched.clear();
            for &view in &recipe.plan.results {
                recipe.fetched.push(device.fetch(view)?);
            }
        }
        let recipe = &*recipe;
        let (backend, threads) = (&*device.backend, device.threads);
        let evaluator = &*evaluator;
        let mut results = recipe
            .plan
            .results
            .iter()
            .filter_map(|&view| backend.on_host(view))
            .chain(recipe.fetched.iter().map(Mat::as_ref));
        let weights: Vec<_> = results.by_ref().take(recipe.terms.len()).collect();
        let mut partials: FxHashMap<Id, Vec<_>> = FxHashMap::default();
        for (&(id, operand), partial) in recipe.partials.iter().zip(results.by_ref()) {
            partials.entry(id).or_default().push((operand, partial));
        }
        let sparse = recipe
            .sparse
            .iter()
            .map(|(id, matrix)| (*id, Matrix::Sparse(matrix.clone())));
        let matrices = recipe
            .dense
            .iter()
            .copied()
            .zip(results.map(Matrix::Dense))
            .chain(sparse)
            .collect();

        let mut sweep = Sweep {
            evaluator,
            merit,
            threads,
            is_optional: !merit.is_lifted,
            partials,
            matrices,
            jacobians: FxHashMap::default(),
        };
        if sweep.run_among(&device.ranks, &recipe.nodes).is_none() {
            return Ok(None);
        }
        let terms = (recipe.terms.iter().zip(weights))
            .map(|(term, weights)| {
                let shapes = [term.left, term.right, term.weight].map(|id| evaluator.shape(id));
                let shape = shapes
                    .into_iter()
                    .find(|shape| !shape.is_scalar())
                    .unwrap_or(shapes[0]);
                let len = shape.rows * shape.cols;
                Term {
                    node: term.left,
                    left: repeated(sweep.of(term.left), len),
                    right: (term.left != term.right).then(|| repeated(sweep.of(term.right), len)),
                    weights: Rc::new(finite_entries(weights, len, threads)),
                    is_penalty: term.penalty,
                    is_inner: term.inner,
                    is_local: device.ranks.are_several()
                        && [term.left, term.right, term.weight]
                            .into_iter()
                            .any(|id| evaluator.model.is_local(id)),
                }
            })
            .collect();
        let pieces = sweep.jacobians.values().flatten();
        let cost = recipe.plan.cost + pieces.map(|piece| piece.cost()).sum::<f64>();
        Ok(Some(Hessian {
            terms,
            jacobians: sweep.jacobians,
            symmetric: &recipe.symmetric,
            len: merit.layout.len,
            cost,
            grams: &recipe.grams,
            threads,
            ranks: device.ranks.clone(),
        }))
    }
}
