//! Deciding which nodes are stored, and which share a kernel.

use std::collections::BTreeMap;

use geno_ir::{Binary, Fold, Graph, Id, Op, Shape, Unary};
use rustc_hash::{FxHashMap, FxHashSet};

/// How a node is computed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// As a view of its operand.
    View,
    /// Inside a kernel.
    Elementwise,
    /// As a kernel's reduction.
    Reduction,
    /// By a step of its own.
    Step,
}

pub(super) fn role(op: Op) -> Role {
    match op {
        Op::Broadcast(_) | Op::Transpose(_) | Op::Slice(..) | Op::Diagonal(_) => Role::View,
        Op::Sum(_) | Op::Max(_) => Role::Reduction,
        _ if op.is_elementwise() => Role::Elementwise,
        _ => Role::Step,
    }
}

/// One side of a product as a matrix, whether that is transposed, and whether it is squared.
pub(super) fn side(graph: &Graph, id: Id) -> (Id, bool, bool) {
    match graph.op(id) {
        Op::Transpose(a) => {
            let (matrix, transposed, squared) = side(graph, a);
            (matrix, !transposed, squared)
        }
        Op::Unary(Unary::Square, a) if is_data(graph, a) => (a, false, true),
        _ => (id, false, false),
    }
}

fn is_data(graph: &Graph, id: Id) -> bool {
    let shape = graph.shape(id);
    !graph.varies(id) && shape.rows > 1 && shape.cols > 1 && side(graph, id) == (id, false, false)
}

/// Rewrites outer products and products with a diagonal matrix as elementwise nodes on broadcast
/// rows and columns, so that they fuse and are never stored.
pub(super) fn spread_products(graph: &mut Graph, done: &mut FxHashMap<Id, Id>, root: Id) -> Id {
    for id in graph.ancestors_until([root], |id| done.contains_key(&id)) {
        let (op, shape) = (graph.op(id).map(|operand| done[&operand]), graph.shape(id));
        let pair = match op {
            Op::Product(a, b) => match (graph.op(a), graph.op(b)) {
                _ if graph.shape(a).cols == 1 => Some((a, b)),
                (Op::DiagonalMatrix(entries), _) => Some((entries, b)),
                (_, Op::DiagonalMatrix(entries)) => Some((a, graph.transpose(entries))),
                _ => None,
            },
            _ => None,
        };
        let node = match pair {
            Some((a, b)) if graph.is(b, 1.0) => graph.broadcast(a, shape),
            Some((a, b)) if graph.is(a, 1.0) => graph.broadcast(b, shape),
            Some((a, b)) => {
                let (a, b) = (graph.broadcast(a, shape), graph.broadcast(b, shape));
                graph.intern(Op::Binary(Binary::Mul, a, b), shape)
            }
            None => graph.intern_at(op, shape, graph.stage(id)),
        };
        done.insert(id, node);
    }
    done[&root]
}

/// For each of `nodes`, which are in order: the position of the one root that reads it, if each
/// entry of that root reads only the same entry of the node.
pub(super) fn feeders(
    graph: &Graph,
    nodes: &[Id],
    roots: &[Id],
    needs: impl Fn(Id) -> Vec<Id>,
) -> FxHashMap<Id, Option<usize>> {
    let mut feeders = FxHashMap::default();
    let note = |feeders: &mut FxHashMap<_, Option<usize>>, id, root| {
        feeders
            .entry(id)
            .or_insert(root)
            .take_if(|known| Some(*known) != root);
    };
    for (position, &root) in roots.iter().enumerate() {
        note(&mut feeders, root, Some(position));
    }
    for &id in nodes.iter().rev() {
        let root = feeders[&id].filter(|_| graph.op(id).is_elementwise());
        for operand in needs(id) {
            note(
                &mut feeders,
                operand,
                root.filter(|_| graph.shape(operand) == graph.shape(id)),
            );
        }
    }
    feeders
}

/// A kernel, or a node that needs a step of its own.
pub(super) enum Unit {
    Kernel {
        shape: Shape,
        results: Vec<Id>,
    },
    Step(Id),
    /// Nodes that the ranks combine in one message.
    Exchange(Fold, Vec<Id>),
}

/// Groups `nodes`, which are in order, so that each unit needs only the units before it.
/// `needs` lists the operands that a node reads.
pub(super) fn schedule(
    graph: &Graph,
    nodes: &[Id],
    roots: &[Id],
    needs: impl Fn(Id) -> Vec<Id>,
) -> Vec<Unit> {
    let grid = |id| match graph.op(id) {
        Op::Sum(a) | Op::Max(a) => graph.shape(a),
        _ => graph.shape(id),
    };
    let fuses = |user, operand| {
        matches!(role(graph.op(user)), Role::Elementwise | Role::Reduction)
            && role(graph.op(operand)) == Role::Elementwise
            && graph.shape(operand) == grid(user)
    };
    // The earliest level at which each node can be computed; what is already there has level 0.
    let mut levels: FxHashMap<Id, usize> = FxHashMap::default();
    let (mut highest, mut exchanging) = (0, None);
    for id in by_round(graph, nodes, &needs) {
        let is_view = role(graph.op(id)) == Role::View;
        let after = |operand| match levels.get(&operand) {
            Some(&level) if is_view || fuses(id, operand) => level,
            level => level.copied().unwrap_or(0) + usize::from(!is_view),
        };
        let mut level = needs(id).into_iter().map(after).max().unwrap_or(0);
        // The exchanges of a round share a level of their own, after all that comes before them.
        if let Op::Exchange(_, exchange) = graph.op(id) {
            level =
                highest + usize::from(exchanging.replace(exchange.round) != Some(exchange.round));
        }
        highest = highest.max(level);
        levels.insert(id, level);
    }
    // An elementwise node is computed inside the kernel of its users, if they have just one.
    let mut stored: FxHashSet<Id> = roots.iter().copied().collect();
    let mut hosts: FxHashMap<Id, usize> = FxHashMap::default();
    let mut kernels: BTreeMap<(usize, usize, usize), Vec<Id>> = BTreeMap::new();
    let (mut units, mut exchanges) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for &id in nodes.iter().rev() {
        let role = role(graph.op(id));
        let is_inlined = role == Role::Elementwise && !stored.contains(&id);
        let level = if is_inlined { hosts[&id] } else { levels[&id] };
        for operand in needs(id) {
            if !fuses(id, operand) || *hosts.entry(operand).or_insert(level) != level {
                stored.insert(operand);
            }
        }
        match role {
            Role::Step if let Op::Exchange(_, exchange) = graph.op(id) => {
                exchanges
                    .entry((level, exchange.fold))
                    .or_default()
                    .push((exchange, id));
            }
            Role::Step => units.push((level, Unit::Step(id))),
            Role::Elementwise | Role::Reduction if !is_inlined => {
                kernels
                    .entry((level, grid(id).rows, grid(id).cols))
                    .or_default()
                    .push(id);
            }
            _ => {}
        }
    }
    units.reverse();
    units.extend(kernels.into_iter().map(|((level, rows, cols), results)| {
        (
            level,
            Unit::Kernel {
                shape: Shape::new(rows, cols),
                results,
            },
        )
    }));
    units.extend(exchanges.into_iter().map(|((level, fold), mut nodes)| {
        nodes.sort_unstable();
        (
            level,
            Unit::Exchange(fold, nodes.into_iter().map(|node| node.1).collect()),
        )
    }));
    units.sort_by_key(|unit| unit.0);
    units.into_iter().map(|unit| unit.1).collect()
}

/// The nodes, still in order, with each round of exchanges before all that depends on it.
fn by_round(graph: &Graph, nodes: &[Id], needs: impl Fn(Id) -> Vec<Id>) -> Vec<Id> {
    let mut keys: FxHashMap<Id, (u32, bool)> = FxHashMap::default();
    for &id in nodes {
        let key = match graph.op(id) {
            Op::Exchange(_, exchange) => (exchange.round, false),
            _ => (
                needs(id)
                    .iter()
                    .filter_map(|operand| Some(keys.get(operand)?.0))
                    .max()
                    .unwrap_or(0),
                true,
            ),
        };
        keys.insert(id, key);
    }
    let mut sorted = nodes.to_vec();
    sorted.sort_by_key(|id| keys[id]);
    sorted
}
