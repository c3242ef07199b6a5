//! Norms of groups that a matrix of weights describes: `sqrt(G*z.^2)`.
//!
//! Groups may overlap, so the multipliers need an entry for each weight that is not zero. The runtime
//! splits `G` into two hidden parameters: `S` has a row with the root of each such weight, and `M`
//! adds those rows up by group. Then `G*z.^2` is `M*(S*z).^2`, whose groups are disjoint.

use serde::{Deserialize, Serialize};

use crate::{Axis, Declaration, Graph, Id, Kind, Model, Op, Program, Quantity, Shape, Unary};

/// The program for data in which no weight of a group is negative. With one, the root is no norm.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Grouped {
    /// After the model's own parameters, it has `S` and `M` for each matrix of weights.
    pub program: Program,
    /// The parameter that each such matrix is, and whether it is its transpose.
    pub weights: Vec<(usize, bool)>,
}

impl Grouped {
    /// None if the model has no such norm.
    pub(crate) fn new(model: &Model) -> Option<Self> {
        let nodes = model.graph.ancestors(model.roots());
        let mut matrices: Vec<_> = nodes
            .into_iter()
            .filter_map(|id| weighted_squares(&model.graph, model.graph.op(id)))
            .map(|found| (found.0, found.1))
            .collect();
        matrices.sort_unstable();
        matrices.dedup();
        if matrices.is_empty() {
            return None;
        }
        let mut model = model.clone();
        let splits: Vec<[Id; 2]> = matrices
            .iter()
            .map(|&(matrix, _)| split(&mut model, matrix))
            .collect();
        model.rewrite(|graph, _, op| {
            let (matrix, _, z) = weighted_squares(graph, op)?;
            let [spread, members] = splits[matrices.iter().position(|other| other.0 == matrix)?];
            let entries = graph.product(spread, z);
            let squares = graph.square(entries);
            let totals = graph.product(members, squares);
            Some(graph.unary(Unary::Sqrt, totals))
        });
        Some(Self {
            program: Program::as_written(model),
            weights: matrices.into_iter().map(|matrix| matrix.1).collect(),
        })
    }
}

/// The `G`, its parameter and the `z` of `sqrt(G*z.^2)`.
fn weighted_squares(graph: &Graph, op: Op) -> Option<(Id, (usize, bool), Id)> {
    let Op::Unary(Unary::Sqrt, total) = op else {
        return None;
    };
    let Op::Product(matrix, squares) = graph.op(total) else {
        return None;
    };
    let parameter = match graph.op(matrix) {
        Op::Parameter(position) => (position, false),
        Op::Transpose(inner) if let Op::Parameter(position) = graph.op(inner) => (position, true),
        _ => return None,
    };
    match graph.op(squares) {
        Op::Unary(Unary::Square, z) if graph.varies(z) && graph.shape(z).cols == 1 => {
            Some((matrix, parameter, z))
        }
        _ => None,
    }
}

/// Declares `S` and `M`.
fn split(model: &mut Model, matrix: Id) -> [Id; 2] {
    let (Shape { rows, cols }, name) = (model.graph.shape(matrix), model.formula(matrix));
    let weights = model
        .sizes
        .dim(Quantity::Parameter(model.parameters.len(), Axis::Rows).into());
    let parts = [
        ("roots", Shape::new(weights, cols)),
        ("members", Shape::new(rows, weights)),
    ];
    let nodes = parts.map(|(role, shape)| {
        let name = format!("{role}({name})");
        model.sizes.add_parameter(name.clone(), Kind::Matrix);
        model.parameters.push(Declaration {
            name,
            kind: Kind::Matrix,
            shape,
            symmetric: false,
            psd: false,
            sharded: false,
        });
        model
            .graph
            .parameter(model.parameters.len() - 1, shape, false)
    });
    model.graph.partitions.push(nodes[1]);
    nodes
}
