//! Turning scheduled nodes into steps, with memory for their results.

use geno_ir::{Fold, Grouping, Id, Op, Shape, Stage};
use geno_kernels::{Entries, Factor, Kernel, Operand, Sink, View};
use rustc_hash::FxHashMap;

use super::factorization::{Factorization, Goal, Task};
use super::sampling::Sampling;
use super::schedule::{Role, Unit, feeders, role, schedule, side};
use super::sequential::{Sequential, Work};
use super::step::{Map, Product, Step, fuse_passes};
use super::{Evaluator, Plan, fuse};
use crate::cost;
use crate::device::Device;
use crate::error::Result;
use crate::factors::DeviceFactors;

/// A smaller matrix is read faster than its lines are picked.
const SKIPPABLE: usize = 1 << 20;

/// Builds one plan.
pub(super) struct Planner<'p, 'd> {
    evaluator: &'p mut Evaluator,
    device: &'p mut Device<'d>,
    plan: Plan,
    /// Where the caller wants some of the results.
    wishes: FxHashMap<Id, View>,
    /// See [`feeders`].
    feeders: FxHashMap<Id, Option<usize>>,
}

impl<'p, 'd> Planner<'p, 'd> {
    pub fn new(evaluator: &'p mut Evaluator, device: &'p mut Device<'d>, plan: Plan) -> Self {
        Self {
            evaluator,
            device,
            plan,
            wishes: FxHashMap::default(),
            feeders: FxHashMap::default(),
        }
    }

    /// Plans the roots, given all that has a home already.
    pub fn build(mut self, roots: &[(Id, Option<View>)]) -> Result<Plan> {
        let ids: Vec<Id> = roots.iter().map(|root| root.0).collect();
        let nodes = self.evaluator.needed(&ids, |id| self.home(id).is_some());
        let (graph, needs) = (&self.evaluator.binder.graph, |id| self.evaluator.needs(id));
        self.wishes
            .extend(roots.iter().filter_map(|&(id, view)| Some((id, view?))));
        self.feeders = feeders(graph, &nodes, &ids, needs);
        for unit in schedule(graph, &nodes, &ids, needs) {
            match unit {
                Unit::Kernel { shape, results } => self.kernel(shape, &results)?,
                Unit::Step(id) => self.step(id)?,
                Unit::Exchange(fold, nodes) => self.exchange(fold, &nodes)?,
            }
        }
        for &(id, wish) in roots {
            let from = self.view(id)?;
            if let Some(to) = wish.filter(|&to| to != from) {
                self.push(Step::Copy { from, to }, cost::map(to.len(), 1));
            }
            self.plan.results.push(wish.unwrap_or(from));
        }
        let identity = Kernel::new(|k| k.store(k.input()));
        fuse_passes(&mut self.plan.steps, &mut || {
            self.device.backend.compile(&identity)
        })?;
        Ok(self.plan)
    }

    fn home(&self, id: Id) -> Option<View> {
        self.plan
            .homes
            .get(&id)
            .or_else(|| self.evaluator.homes.get(&id))
            .copied()
    }

    fn push(&mut self, step: Step, cost: f64) {
        self.plan.steps.push(step);
        self.plan.cost += cost;
    }

    /// The view of a node that is stored, a view of one, or a leaf.
    fn view(&mut self, id: Id) -> Result<View> {
        if let Some(view) = self.home(id) {
            return Ok(view);
        }
        let graph = &self.evaluator.binder.graph;
        let Shape { rows, cols } = graph.shape(id);
        Ok(match graph.op(id) {
            Op::Broadcast(a) => self.view(a)?.broadcast(rows, cols),
            Op::Transpose(a) => self.view(a)?.transpose(),
            Op::Slice(a, row, col) => self.view(a)?.block(row, col, rows, cols),
            Op::Diagonal(a) if self.evaluator.sparse_parameter(a).is_none() => {
                self.view(a)?.diagonal()
            }
            _ => self.evaluator.store_leaf(self.device, id)?,
        })
    }

    /// Memory for a node: where the caller wants it, or new.
    fn place(&mut self, id: Id) -> Result<View> {
        let view = match self.wishes.get(&id) {
            Some(&view) => view,
            None => self.allocate(self.evaluator.binder.graph.shape(id))?,
        };
        self.plan.homes.insert(id, view);
        Ok(view)
    }

    fn allocate(&mut self, shape: Shape) -> Result<View> {
        self.evaluator.allocate(self.device, shape)
    }

    fn packed(&mut self, id: Id) -> Result<View> {
        let from = self.view(id)?;
        if from.is_packed() {
            return Ok(from);
        }
        let to = self.allocate(Shape::new(from.rows(), from.cols()))?;
        self.push(Step::Copy { from, to }, cost::map(to.len(), 1));
        Ok(to)
    }

    fn kernel(&mut self, shape: Shape, results: &[Id]) -> Result<()> {
        let graph = &self.evaluator.binder.graph;
        let outputs: Vec<(Id, Sink)> = (results.iter())
            .map(|&id| match graph.op(id) {
                Op::Sum(a) => (a, Sink::Sum),
                Op::Max(a) => (a, Sink::Max),
                _ => (id, Sink::Store),
            })
            .collect();
        let mut inputs = Vec::new();
        let nodes = graph.ancestors_until(outputs.iter().map(|output| output.0), |id| {
            let is_inside = role(graph.op(id)) == Role::Elementwise && self.home(id).is_none();
            if !is_inside && graph.literal(id).is_none() {
                inputs.push(id);
            }
            !is_inside
        });
        let kernel = fuse::kernel(graph, &inputs, &nodes, &outputs);
        let map = Map {
            kernel: self.device.backend.compile(&kernel)?,
            rows: shape.rows,
            cols: shape.cols,
            inputs: inputs
                .iter()
                .map(|&id| self.view(id).map(Operand::View))
                .collect::<Result<_>>()?,
            outputs: results
                .iter()
                .map(|&id| self.place(id))
                .collect::<Result<_>>()?,
        };
        self.push(
            Step::Map(map),
            cost::map(shape.rows.saturating_mul(shape.cols), kernel.code().len()),
        );
        Ok(())
    }

    /// Gathers the operands in one buffer, which the ranks combine in place.
    fn exchange(&mut self, fold: Fold, nodes: &[Id]) -> Result<()> {
        let graph = &self.evaluator.binder.graph;
        let operands: Vec<Id> = nodes
            .iter()
            .flat_map(|&id| graph.op(id).operands())
            .collect();
        let parts = operands
            .into_iter()
            .map(|id| self.view(id))
            .collect::<Result<Vec<_>>>()?;
        let (buffer, mut offset) = (
            self.allocate(Shape::new(parts.iter().map(|part| part.len()).sum(), 1))?,
            0,
        );
        for (&id, from) in nodes.iter().zip(parts) {
            let to = buffer
                .segment(offset, from.len())
                .reshape(from.rows(), from.cols());
            offset += from.len();
            self.plan.homes.insert(id, to);
            self.push(Step::Copy { from, to }, cost::map(to.len(), 1));
        }
        self.push(Step::Exchange(buffer, fold), cost::map(buffer.len(), 10));
        Ok(())
    }

    fn step(&mut self, id: Id) -> Result<()> {
        let graph = &self.evaluator.binder.graph;
        let shape = graph.shape(id);
        match graph.op(id) {
            Op::Product(a, b) => self.product(id, a, b)?,
            op @ (Op::Pad(a, ..) | Op::DiagonalMatrix(a)) => {
                // Memory of its own, whose other entries stay zero.
                let (from, out) = (self.view(a)?, self.allocate(shape)?);
                let to = match op {
                    Op::Pad(_, row, col) => out.block(row, col, from.rows(), from.cols()),
                    _ => out.diagonal(),
                };
                self.plan.homes.insert(id, out);
                self.push(Step::Copy { from, to }, cost::map(to.len(), 1));
            }
            Op::GroupMax(a, Grouping::Rows) if graph.shape(a).cols > 0 => {
                let matrix = self.view(a)?;
                let scratch = self.allocate(Shape::new(matrix.rows(), matrix.cols()))?;
                self.plan.homes.insert(id, scratch.column(0));
                self.push(Step::RowMax { matrix, scratch }, cost::map(matrix.len(), 4));
            }
            Op::Threshold(a, Grouping::All) => {
                let (entries, out) = (self.view(a)?, self.place(id)?);
                self.push(
                    Step::Threshold { entries, out },
                    cost::map(entries.len(), 20),
                );
            }
            op @ (Op::GroupMax(a, groups) | Op::Threshold(a, groups)) => {
                let members = match groups {
                    Grouping::Partition(members) => {
                        Some(self.evaluator.indicators(graph.op(members)).clone())
                    }
                    _ => None,
                };
                let is_threshold = matches!(op, Op::Threshold(..));
                self.sequential(
                    id,
                    a,
                    Work::Extremes {
                        members,
                        is_threshold,
                    },
                )?;
            }
            Op::Reshape(a) => {
                let view = self.packed(a)?.reshape(shape.rows, shape.cols);
                self.plan.homes.insert(id, view);
            }
            Op::Largest(goal, a, k) => {
                let k = self.view(k)?;
                self.sequential(id, a, Work::Largest(goal, k))?;
            }
            op @ (Op::Sampled(places, a, b) | Op::Scattered(places, a, b)) => {
                let scratch = self
                    .evaluator
                    .scratch(self.device, graph.shape(places[0]).rows)?;
                let selection = |id| {
                    self.evaluator
                        .sparse_parameter(id)
                        .expect("a selection is sparse")
                        .0
                };
                let sampling = Sampling {
                    is_adjoint: matches!(op, Op::Scattered(..)),
                    places: places.map(selection),
                    left: self.view(a)?,
                    right: self.view(b)?,
                    scratch,
                    out: self.place(id)?,
                };
                let cost = sampling.cost();
                self.push(Step::Sampling(Box::new(sampling)), cost);
            }
            Op::Cumsum(a, direction) => self.sequential(id, a, Work::Cumsum(direction))?,
            Op::Solve(matrix, right) => {
                let (matrix, transposed) = match graph.op(matrix) {
                    Op::Transpose(inner) => (inner, true),
                    _ => (matrix, false),
                };
                let right = self.packed(right)?;
                self.factor(id, matrix, Goal::Solve { right, transposed })?;
            }
            Op::Det(matrix) => self.factor(id, matrix, Goal::Det)?,
            Op::LogDet(matrix) => self.factor(id, matrix, Goal::LogDet)?,
            Op::Spectral(goal, set, matrix) => {
                self.factor(id, matrix, Goal::Spectral(goal, set))?
            }
            Op::ProjectionSlope(set, matrix, direction) => {
                let direction = self.packed(direction)?;
                self.factor(id, matrix, Goal::ProjectionSlope { set, direction })?;
            }
            // Numbers and sparse parameters get memory only when a view of them is asked for.
            Op::Number(_) | Op::Size(_) | Op::Parameter(_) | Op::Variable(_) | Op::Input(_) => {}
            op => unreachable!("{op:?} is no step"),
        }
        Ok(())
    }

    fn sequential(&mut self, id: Id, operand: Id, goal: Work) -> Result<()> {
        let (entries, out) = (
            self.packed(operand)?,
            self.allocate(self.evaluator.binder.graph.shape(id))?,
        );
        self.plan.homes.insert(id, out);
        self.push(
            Step::Sequential(Sequential { entries, goal, out }),
            cost::map(entries.len(), 20),
        );
        Ok(())
    }

    fn product(&mut self, id: Id, a: Id, b: Id) -> Result<()> {
        if let Some(entries) = self.evaluator.known_product(a, b) {
            // It is a constant, so its memory is its own.
            let out = self.place(id)?;
            self.device.backend.write(out, &entries);
            return Ok(());
        }
        let swapped = self.evaluator.swaps(a, b);
        let (large, other) = if swapped { (b, a) } else { (a, b) };
        let graph = &self.evaluator.binder.graph;
        let (matrix, transposed, squared) = side(graph, large);
        let is_constant = !graph.varies(matrix);
        let is_symmetric = graph.is_symmetric(matrix) && is_constant;
        let (left, stored) = match self.evaluator.sparse_parameter(matrix) {
            Some((factor, sparse)) => (factor, cost::SPARSE * sparse.values().len() as f64),
            None => {
                let view = self.view(matrix)?;
                if is_constant && view.rows().min(view.cols()) > 1 {
                    self.plan.densest = self.plan.densest.max(view.len());
                }
                let factor = if is_symmetric {
                    Factor::Symmetric(view)
                } else {
                    Factor::Dense(view)
                };
                (factor, view.len() as f64)
            }
        };
        let left = if transposed == swapped {
            left
        } else {
            left.transpose()
        };
        let (mut right, mut out) = (self.view(other)?, self.place(id)?);
        if swapped {
            (right, out) = (right.transpose(), out.transpose());
        }
        if is_constant && right.cols() > 1 {
            let weight = if matches!(left, Factor::Dense(_) | Factor::Symmetric(_)) {
                1.0
            } else {
                cost::SPARSE
            };
            self.plan.widest = self.plan.widest.max(stored / weight * right.cols() as f64);
        }
        let entries = if squared {
            Entries::Squared
        } else {
            Entries::Plain
        };
        let is_skippable = matches!(left, Factor::Dense(view) if view.len() >= SKIPPABLE
            && self.device.backend.on_host(view).is_some_and(|matrix| matrix.col_stride() == 1));
        let feeds = self.feeders[&id].filter(|_| is_skippable);
        self.push(
            Step::Product(Product {
                out,
                left,
                entries,
                right,
                feeds,
            }),
            cost::product(stored, right.cols()),
        );
        Ok(())
    }

    fn factor(&mut self, id: Id, node: Id, goal: Goal) -> Result<()> {
        let is_constant = self.evaluator.binder.graph.stage(node) == Stage::Constant;
        let Evaluator {
            factorizations,
            slots,
            ..
        } = &mut *self.evaluator;
        let is_first_use =
            self.plan.steps.iter().all(
                |step| !matches!(step, Step::Factor(slot, _) if slots.get(&node) == Some(slot)),
            );
        let slot = *slots.entry(node).or_insert_with(|| {
            factorizations.push(Factorization::new(is_constant));
            factorizations.len() - 1
        });
        let (matrix, out) = (self.packed(node)?, self.place(id)?);
        if matches!(goal, Goal::Solve { .. } | Goal::Det | Goal::LogDet)
            && self.evaluator.factorizations[slot].on_device.is_none()
        {
            match DeviceFactors::room(self.device, matrix.rows())? {
                Some(len) => {
                    let room = self.evaluator.allocate(self.device, Shape::new(len, 1))?;
                    let factors = DeviceFactors::new(room, matrix.rows());
                    self.evaluator.factorizations[slot].on_device = Some(factors);
                }
                None => self.plan.factors_on_host = true,
            }
        }
        let factoring = match goal {
            _ if is_constant => 0.0,
            Goal::Spectral(_, set) if is_first_use => {
                cost::decomposition(matrix.rows(), matrix.cols(), set.is_symmetric())
            }
            Goal::Spectral(..) => 0.0,
            _ => cost::cholesky(matrix.rows()),
        };
        let cost = factoring + cost::product(matrix.len() as f64, out.cols());
        self.push(Step::Factor(slot, Task { matrix, goal, out }), cost);
        Ok(())
    }
}
