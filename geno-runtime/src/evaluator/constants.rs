//! What depends on parameters alone: computed when it is first needed, and again only when one of
//! those parameters changes.

use std::sync::Arc;

use geno_ir::{Binary, Id, Op, Shape, Stage, Unary};
use geno_kernels::{Factor, View, Wanted};

use super::factorization::Factorization;
use super::planner::Planner;
use super::schedule::{Unit, schedule, side};
use super::{Evaluator, Plan};
use crate::device::Device;
use crate::error::Result;

/// The entries from which fresh memory for a constant costs more than an instruction in each use.
const LARGE: usize = 1 << 17;

impl Evaluator {
    /// Replaces each constant that is only one cheap instruction away from a large parameter by its
    /// scalar operand, if any, provided that a plan of `roots` would then not store it.
    pub(super) fn spare(&self, constants: &mut Vec<Id>, roots: &[Id], after: Option<&Plan>) {
        let graph = &self.binder.graph;
        let is_large_parameter = |id| {
            let Shape { rows, cols } = graph.shape(id);
            matches!(graph.op(id), Op::Parameter(_)) && rows.saturating_mul(cols) >= LARGE
        };
        let is_scalar = |id| graph.shape(id).is_scalar();
        let is_cheap = |id| match graph.op(id) {
            Op::Unary(Unary::Abs, a) => is_large_parameter(a),
            Op::Binary(Binary::Add | Binary::Sub | Binary::Mul, a, b) => {
                (is_large_parameter(a) && is_scalar(b)) || (is_scalar(a) && is_large_parameter(b))
            }
            _ => false,
        };
        let mut spared: Vec<Id> = constants
            .extract_if(.., |&mut id| is_cheap(id) && !self.homes.contains_key(&id))
            .collect();
        if spared.is_empty() {
            return;
        }
        let is_there = |id| {
            let homes = after.iter().map(|plan| &plan.homes);
            constants.contains(&id)
                || homes
                    .chain([&self.homes])
                    .any(|homes| homes.contains_key(&id))
        };
        for unit in schedule(graph, &self.needed(roots, is_there), roots, |id| {
            self.needs(id)
        }) {
            if let Unit::Kernel { results, .. } = unit {
                constants.extend(spared.extract_if(.., |id| results.contains(id)));
            }
        }
        let operands = spared.iter().flat_map(|&id| graph.op(id).operands());
        constants.extend(self.frontier(operands, Stage::Constant));
        constants.sort_unstable();
    }

    /// Computes a bound node, unless it has a home already.
    pub(super) fn compute_constant(&mut self, device: &mut Device<'_>, id: Id) -> Result<()> {
        if self.homes.contains_key(&id) {
            return Ok(());
        }
        let plan = Planner::new(self, device, Plan::default()).build(&[(id, None)])?;
        self.run(device, &plan)?;
        self.homes.extend(&plan.homes);
        let graph = &self.binder.graph;
        let parameters = graph
            .ancestors([id])
            .into_iter()
            .filter_map(|id| match graph.op(id) {
                Op::Parameter(position) => Some(position),
                _ => None,
            });
        self.constants.push((parameters.collect(), plan));
        Ok(())
    }

    /// `a * b`, if that is the squared norms of a parameter's columns and they are known.
    pub(super) fn known_product(&self, a: Id, b: Id) -> Option<Arc<[f64]>> {
        let graph = &self.binder.graph;
        let (matrix, transposed, squared) = side(graph, a);
        let Op::Parameter(position) = graph.op(matrix) else {
            return None;
        };
        let is_norms = transposed && squared && graph.is(b, 1.0) && graph.shape(b).cols == 1;
        self.binder.parameters[position]
            .column_norms
            .clone()
            .filter(|_| is_norms)
    }

    /// Gives a home to a number, a size, an input, a parameter, or a sparse parameter's diagonal.
    pub(super) fn store_leaf(&mut self, device: &mut Device<'_>, id: Id) -> Result<View> {
        let (op, shape) = (self.binder.graph.op(id), self.binder.graph.shape(id));
        let view = match op {
            Op::Parameter(position)
                if let Factor::Dense(view) = self.binder.parameters[position].factor =>
            {
                view
            }
            _ => {
                let view = self.allocate(device, shape)?;
                let number = match op {
                    Op::Number(bits) => f64::from_bits(bits),
                    Op::Size(size) => size as f64,
                    _ => 0.0,
                };
                let mut entries = vec![number; view.len()];
                if let Some((_, sparse)) = self.sparse_parameter(op.operands().next().unwrap_or(id))
                {
                    for (i, (j, value)) in
                        (0..sparse.rows()).flat_map(|i| sparse.row(i).map(move |entry| (i, entry)))
                    {
                        match op {
                            Op::Diagonal(_) if i == j => entries[i] = value,
                            Op::Diagonal(_) => {}
                            _ => entries[i + j * shape.rows] = value,
                        }
                    }
                }
                device.backend.write(view, &entries);
                view
            }
        };
        self.homes.insert(id, view);
        Ok(view)
    }

    /// The entries of one of the program's nodes, which depends on parameters alone.
    pub fn constant(&mut self, device: &mut Device<'_>, id: Id) -> Result<Vec<f64>> {
        let shape = self.shape(id);
        if let Some(value) = self.source.literal(id) {
            return Ok(vec![value; shape.rows * shape.cols]);
        }
        let plan = self.plan(device, &[(id, None)], None)?;
        device.download(plan.results[0])
    }

    /// Recomputes what depends on the parameters that have new values in their old memory.
    pub fn refresh(&mut self, device: &mut Device<'_>, changed: &[usize]) -> Result<()> {
        self.forget(false);
        self.factorizations
            .iter_mut()
            .for_each(Factorization::invalidate);
        let Self {
            constants,
            factorizations,
            ..
        } = self;
        let stale = constants
            .iter()
            .filter(|(reads, _)| reads.iter().any(|read| changed.contains(read)));
        stale
            .flat_map(|(_, plan)| &plan.steps)
            .try_for_each(|step| step.run(device, factorizations, &|_| Wanted::All))
    }
}
