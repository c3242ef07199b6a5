//! Runs any nodes of a program on any back end.
//!
//! A node is bound to the data's sizes, scheduled into kernels and products, and given memory,
//! once; running the resulting [`Plan`] allocates nothing.

mod bind;
mod chain;
mod constants;
mod factorization;
mod fault;
mod fuse;
mod groups;
mod planner;
mod sampling;
mod schedule;
mod sequential;
mod special;
mod spectral;
mod step;
mod structured;

use std::sync::Arc;

use geno_ir::{Graph, Id, Model, Op, Shape, Stage};
use geno_kernels::host::Csr;
use geno_kernels::{Backend, Factor, View, Wanted};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::device::Device;
use crate::error::Result;
use bind::{Binder, Precision};
use factorization::Factorization;
use planner::Planner;
use schedule::{Role, role, side};
use step::Step;

pub(crate) use bind::Dims;

/// A parameter in a back end's memory.
#[derive(Clone)]
pub(crate) struct Parameter {
    pub factor: Factor,
    pub symmetric: bool,
    /// The host's copy, if it is sparse.
    pub sparse: Option<Arc<Csr>>,
    /// The squared norms of its columns, if checking it has found them.
    pub column_norms: Option<Arc<[f64]>>,
}

impl Parameter {
    pub fn dense(view: View) -> Self {
        Self {
            factor: Factor::Dense(view),
            symmetric: false,
            sparse: None,
            column_norms: None,
        }
    }
}

/// Steps that compute some nodes.
#[derive(Clone, Default)]
pub(crate) struct Plan {
    steps: Vec<Step>,
    /// Where this plan, and those it follows, leave their nodes.
    homes: FxHashMap<Id, View>,
    /// Whether it follows no other plan, and so starts from a new point.
    is_first: bool,
    /// Where each root ends up.
    pub results: Vec<View>,
    /// See [`crate::cost`].
    pub cost: f64,
    /// The entries of the largest dense, constant matrix that it multiplies by.
    pub densest: usize,
    /// The most multiplications in a product of a constant matrix with several columns.
    pub widest: f64,
    /// Whether it has the host factor a matrix for `det` or `inv`.
    pub factors_on_host: bool,
}

impl Plan {
    /// Whether [`Evaluator::run_where`] saves work.
    pub fn can_skip(&self) -> bool {
        self.steps.iter().any(Step::can_skip)
    }
}

/// A program bound to data.
pub(crate) struct Evaluator {
    pub model: &'static Model,
    /// The program's graph.
    pub source: &'static Graph,
    binder: Binder,
    /// The final form of each bound node.
    spread: FxHashMap<Id, Id>,
    /// Where leaves and constants lie.
    homes: FxHashMap<Id, View>,
    /// The plans of the constants, in order, each with the parameters that it reads.
    constants: Vec<(Vec<usize>, Plan)>,
    factorizations: Vec<Factorization>,
    /// The plans that have looked for a fault, by the nodes searched and the position among them.
    /// They are kept since their memory is.
    probes: FxHashMap<Vec<Id>, Vec<Plan>>,
    slots: FxHashMap<Id, usize>,
    buffers: Vec<View>,
    /// By length, vectors that any step may overwrite.
    scratch: FxHashMap<usize, [View; 2]>,
}

impl Evaluator {
    pub fn new(
        model: &'static Model,
        dims: Dims,
        parameters: Vec<Parameter>,
        is_sharded: bool,
    ) -> Self {
        Self {
            model,
            source: &model.graph,
            binder: Binder::new(model, dims, parameters, is_sharded),
            spread: FxHashMap::default(),
            homes: FxHashMap::default(),
            constants: Vec::new(),
            factorizations: Vec::new(),
            probes: FxHashMap::default(),
            slots: FxHashMap::default(),
            buffers: Vec::new(),
            scratch: FxHashMap::default(),
        }
    }

    /// Frees all memory but the parameters'.
    pub fn release(self, backend: &mut dyn Backend) {
        self.buffers
            .into_iter()
            .for_each(|view| backend.release(Factor::Dense(view)));
    }

    /// The value of one of the program's sizes.
    pub fn dim(&self, dim: usize) -> usize {
        self.binder.dims.local[dim]
    }

    /// The shape of one of the program's nodes.
    pub fn shape(&self, id: Id) -> Shape {
        self.binder.shape(self.source.shape(id))
    }

    /// The entries of one of the program's nodes, on all ranks together.
    pub fn total_len(&self, id: Id) -> usize {
        let (shape, dims) = (self.source.shape(id), &self.binder.dims.total);
        dims[shape.rows].saturating_mul(dims[shape.cols])
    }

    /// Zeros that last as long as the evaluator.
    pub fn allocate(&mut self, device: &mut Device<'_>, shape: Shape) -> Result<View> {
        let view = device.backend.allocate(shape.rows, shape.cols)?;
        self.buffers.push(view);
        Ok(view)
    }

    fn scratch(&mut self, device: &mut Device<'_>, len: usize) -> Result<[View; 2]> {
        if !self.scratch.contains_key(&len) {
            let both = self.allocate(device, Shape::new(len, 2))?;
            self.scratch.insert(len, [both.column(0), both.column(1)]);
        }
        Ok(self.scratch[&len])
    }

    /// Says where plans find one of the program's variables or inputs.
    pub fn attach(&mut self, leaf: Id, view: View) {
        let id = self.translate(leaf, Precision::Fast);
        self.homes.insert(id, view);
    }

    /// The memory of one of the program's inputs, which is allocated on first use.
    pub fn input(&mut self, device: &mut Device<'_>, leaf: Id) -> Result<View> {
        let id = self.translate(leaf, Precision::Fast);
        self.homes
            .get(&id)
            .copied()
            .map_or_else(|| self.store_leaf(device, id), Ok)
    }

    fn translate(&mut self, id: Id, precision: Precision) -> Id {
        let bound = self.binder.bind(self.model, id, precision);
        schedule::spread_products(&mut self.binder.graph, &mut self.spread, bound)
    }

    /// A plan for some of the program's nodes, each into a given view or wherever it is cheapest.
    /// It may reuse what `after` computes, and must then run after that one, at the same point.
    pub fn plan(
        &mut self,
        device: &mut Device<'_>,
        roots: &[(Id, Option<View>)],
        after: Option<&Plan>,
    ) -> Result<Plan> {
        let roots: Vec<_> = roots
            .iter()
            .map(|&(id, view)| (self.translate(id, Precision::Fast), view))
            .collect();
        self.plan_bound(device, &roots, after)
    }

    /// A plan for nodes that a caller sees, where digits matter more than time.
    pub fn plan_exactly(&mut self, device: &mut Device<'_>, roots: &[Id]) -> Result<Plan> {
        let roots: Vec<_> = roots
            .iter()
            .map(|&id| (self.translate(id, Precision::Exact), None))
            .collect();
        self.plan_bound(device, &roots, None)
    }

    /// Whether [`plan`](Self::plan) computes a node as exactly as that does.
    pub fn is_exact(&mut self, id: Id) -> bool {
        self.translate(id, Precision::Fast) == self.translate(id, Precision::Exact)
    }

    /// Two plans for nodes that depend on a direction: one to run once at each point, and one
    /// for each direction.
    pub fn plan_linear(
        &mut self,
        device: &mut Device<'_>,
        roots: &[(Id, Option<View>)],
        after: &Plan,
    ) -> Result<[Plan; 2]> {
        let roots: Vec<_> = roots
            .iter()
            .map(|&(id, view)| (self.translate(id, Precision::Fast), view))
            .collect();
        let frontier = self.frontier(roots.iter().map(|root| root.0), Stage::Variable);
        let frontier: Vec<_> = frontier.into_iter().map(|id| (id, None)).collect();
        let once = self.plan_bound(device, &frontier, Some(after))?;
        let each = self.plan_bound(device, &roots, Some(&once))?;
        Ok([once, each])
    }

    fn plan_bound(
        &mut self,
        device: &mut Device<'_>,
        roots: &[(Id, Option<View>)],
        after: Option<&Plan>,
    ) -> Result<Plan> {
        // Constants that need an exchange come first, in an order that all ranks share.
        let (graph, ids) = (&self.binder.graph, roots.iter().map(|root| root.0));
        let mut exchanges: Vec<_> = (graph.ancestors(ids.clone()).into_iter())
            .filter_map(|id| match graph.op(id) {
                Op::Exchange(_, exchange) if graph.stage(id) == Stage::Constant => {
                    Some((exchange, id))
                }
                _ => None,
            })
            .collect();
        exchanges.sort_unstable();
        let mut constants = self.frontier(ids.clone(), Stage::Constant);
        self.spare(&mut constants, &ids.collect::<Vec<_>>(), after);
        for id in exchanges.into_iter().map(|pair| pair.1).chain(constants) {
            self.compute_constant(device, id)?;
        }
        let homes = after.map(|plan| plan.homes.clone()).unwrap_or_default();
        let plan = Plan {
            homes,
            is_first: after.is_none(),
            ..Plan::default()
        };

        Planner::new(self, device, plan).build(roots)
    }

    /// The largest parts of the roots that are of at most this stage and cost work, in order.
    fn frontier(&self, roots: impl Iterator<Item = Id>, stage: Stage) -> Vec<Id> {
        let graph = &self.binder.graph;
        let mut found = Vec::new();
        self.needed(&roots.collect::<Vec<_>>(), |id| {
            let op = graph.op(id);
            let is_part = graph.stage(id) <= stage && role(op) != Role::View;
            found.extend((is_part && op.operands().next().is_some()).then_some(id));
            is_part
        });
        found.sort_unstable();
        found
    }

    /// The roots and all that they read, in order, up to the nodes for which `stop` holds.
    fn needed(&self, roots: &[Id], mut stop: impl FnMut(Id) -> bool) -> Vec<Id> {
        let (mut pending, mut seen, mut found) = (roots.to_vec(), FxHashSet::default(), Vec::new());
        while let Some(id) = pending.pop() {
            if seen.insert(id) && !stop(id) {
                found.push(id);
                pending.extend(self.needs(id));
            }
        }
        found.sort_unstable();
        found
    }

    /// The operands that a node reads. A product squares its large side as it goes.
    fn needs(&self, id: Id) -> Vec<Id> {
        let graph = &self.binder.graph;
        match graph.op(id) {
            Op::Product(a, b) if self.swaps(a, b) => vec![a, side(graph, b).0],
            Op::Product(a, b) => vec![side(graph, a).0, b],
            op => op.operands().collect(),
        }
    }

    /// Whether `a * b` is taken as `(b' * a')'`: only the left side can be sparse or squared.
    fn swaps(&self, a: Id, b: Id) -> bool {
        let rank = |id| {
            (
                self.binder.nonzeros(id).is_some(),
                side(&self.binder.graph, id).2,
            )
        };
        rank(b) > rank(a)
    }

    fn sparse_parameter(&self, id: Id) -> Option<(Factor, Arc<Csr>)> {
        let Op::Parameter(position) = self.binder.graph.op(id) else {
            return None;
        };
        let parameter = &self.binder.parameters[position];
        Some((parameter.factor, parameter.sparse.clone()?))
    }

    /// The sparse parameter that one of the program's nodes is, and whether it is transposed.
    pub fn sparse(&mut self, id: Id) -> Option<(Arc<Csr>, bool)> {
        let id = self.translate(id, Precision::Fast);
        let (matrix, transposed, squared) = side(&self.binder.graph, id);
        self.sparse_parameter(matrix)
            .filter(|_| !squared)
            .map(|(_, sparse)| (sparse, transposed))
    }

    /// Whether one of the program's nodes is known to equal its transpose, for this data.
    pub fn is_symmetric(&mut self, id: Id) -> bool {
        let id = self.translate(id, Precision::Fast);
        self.binder.graph.is_symmetric(id)
    }

    /// Whether one of the program's nodes takes only elementwise work once `plan` has run.
    pub fn is_stored(&mut self, id: Id, plan: &Plan) -> bool {
        let id = self.translate(id, Precision::Fast);
        let is_there = |id| self.homes.contains_key(&id) || plan.homes.contains_key(&id);
        let is_free = |id| match self.binder.graph.op(id) {
            Op::Parameter(_) => self.sparse_parameter(id).is_none(),
            op => matches!(op, Op::Number(_) | Op::Size(_)) || role(op) != Role::Step,
        };
        self.needed(&[id], is_there).into_iter().all(is_free)
    }

    pub fn run(&mut self, device: &mut Device<'_>, plan: &Plan) -> Result<()> {
        self.run_where(device, plan, &|_| Wanted::All)
    }

    /// `wanted` gives the entries that are needed of the root at a position. The others may
    /// rest on a product from an earlier run.
    pub fn run_where(
        &mut self,
        device: &mut Device<'_>,
        plan: &Plan,
        wanted: &dyn Fn(usize) -> Wanted,
    ) -> Result<()> {
        if plan.is_first {
            self.factorizations
                .iter_mut()
                .filter(|f| !f.is_constant)
                .for_each(Factorization::invalidate);
        }
        plan.steps
            .iter()
            .try_for_each(|step| step.run(device, &mut self.factorizations, wanted))
    }

    /// Whether the last evaluation has met a varying symmetric matrix that is not positive definite.
    pub fn is_indefinite(&self) -> bool {
        self.factorizations
            .iter()
            .any(|factors| !factors.is_constant && factors.is_indefinite)
    }

    /// Makes the next evaluation independent of all earlier ones. A log-determinant is concave only
    /// among definite matrices, so in a convex model those are its domain.
    pub fn forget(&mut self, is_convex: bool) {
        self.factorizations
            .iter_mut()
            .for_each(|factors| factors.forget(is_convex));
    }
}
