//! The lifted model, which ADMM and the interior method solve, and the way back from it.

use geno_ir::{Id, Lifting, Op, Piece, Source};
use geno_kernels::host::Csr;

use crate::error::Result;
use crate::evaluator::Evaluator;
use crate::model::hessian::SparseHessian;
use crate::model::{Ends, Form, Iterate, Layout, Model, NO_PENALTY, Problem};

/// The lifted problem with no bounds, multipliers or penalties.
pub(super) fn problem<'p, 'c>(model: &'p mut Model<'_, 'c>) -> Result<Problem<'p, 'c>> {
    let len = model.lifted_layout()?.len;
    let open = [f64::NEG_INFINITY, f64::INFINITY].map(|end| Ends::uniform(end, len));
    Problem::new(model, Form::Lifted, open.each_ref())
}

/// Where the blocks lie among all rows.
pub(super) fn blocks(evaluator: &Evaluator, lifting: &Lifting) -> Result<Layout> {
    Layout::new(
        lifting
            .blocks
            .iter()
            .map(|block| evaluator.shape(block.limits[0])),
    )
}

/// The entries of a constant.
pub(super) fn entries(problem: &mut Problem<'_, '_>, id: Id) -> Result<Vec<f64>> {
    let (shape, graph) = (problem.evaluator.shape(id), problem.evaluator.source);
    match graph.op(id) {
        Op::Broadcast(one) if graph.shape(one).is_scalar() => {
            Ok(vec![entries(problem, one)?[0]; shape.rows * shape.cols])
        }
        Op::Number(bits) => Ok(vec![f64::from_bits(bits)]),
        _ => problem.evaluator.constant(problem.device, id),
    }
}

/// Evaluates the Lagrangian's gradient, for multipliers of all rows.
pub(super) fn differentiate(
    problem: &mut Problem<'_, '_>,
    lifting: &Lifting,
    x: &[f64],
    multipliers: &[f64],
) -> Result<()> {
    let blocks = blocks(problem.evaluator, lifting)?;
    for (block, inputs) in problem.merit.inputs[..lifting.blocks.len()]
        .iter()
        .enumerate()
    {
        problem
            .device
            .backend
            .write(inputs.multiplier, &multipliers[blocks.range(block)]);
    }
    problem.device.backend.write(problem.merit.x, x);
    problem.launch()
}

/// The Lagrangian's Hessian and the rows' Jacobian at the last evaluation, unless they are too large.
pub(super) fn derivatives(
    problem: &mut Problem<'_, '_>,
    lifting: &Lifting,
) -> Result<Option<(SparseHessian, Csr)>> {
    let blocks = blocks(problem.evaluator, lifting)?;
    let terms = lifting.split.terms[..lifting.blocks.len()]
        .iter()
        .enumerate();
    let nodes: Vec<_> = terms
        .map(|(block, term)| (term.update, blocks.range(block).len()))
        .collect();
    let mut found = problem.hessian()?.and_then(|hessian| hessian.split(&nodes));
    found
        .iter_mut()
        .flat_map(|found| found.1.values_mut())
        .for_each(|value| *value *= 1.0 / NO_PENALTY);
    Ok(found)
}

/// The model's own point and multipliers. The lifted ones are by block, and then by unknown.
pub(super) fn iterate(model: &mut Model<'_, '_>, x: &[f64], lifted: &[&[f64]]) -> Result<Iterate> {
    let (lifting, mut multipliers) = (model.lifting(), Vec::new());
    for (term, source) in model.program.primal.terms.iter().zip(&lifting.sources) {
        let shape = model.evaluator.shape(term.argument);
        let groups = model.evaluator.groups(term.grouping, shape);
        // A kink's multipliers are those of its rows, over its weight in the Lagrangian.
        let (rows, weights): (Vec<f64>, Vec<f64>) = match source {
            &Source::Rows(block, factor) => {
                multipliers.push(lifted[block].iter().map(|y| factor * y).collect());
                continue;
            }
            Source::Pieces(pieces) => {
                let (mut rows, mut weights) = (vec![0.0; groups.len()], vec![0.0; groups.len()]);
                for &(piece, slope) in pieces {
                    let own = match piece {
                        Piece::Block(block) => lifted[block],
                        Piece::Bounds(unknown) => lifted[lifting.blocks.len() + unknown],
                    };
                    for ((row, &group), y) in rows.iter_mut().zip(&groups).zip(own) {
                        *row += slope * y;
                        weights[group] += y;
                    }
                }
                (rows, weights)
            }
            &Source::Shares(block, total) => {
                let total = model.evaluator.constant(model.device, total)?[0];
                (
                    lifted[block].to_vec(),
                    vec![lifted[block].iter().sum::<f64>() / total],
                )
            }
            &Source::Norm { block, head } => (
                lifted[block].to_vec(),
                lifted[head].iter().map(|y| -y).collect(),
            ),
            Source::Spectral(block, traces) => {
                let mut weight = 0.0;
                for &(corner, factor) in traces {
                    let trace: f64 = lifted[corner]
                        .iter()
                        .step_by(lifted[corner].len().isqrt() + 1)
                        .sum();
                    weight += model.evaluator.constant(model.device, factor)?[0] * trace;
                }
                (lifted[*block].to_vec(), vec![weight])
            }
        };
        let ratios = rows
            .iter()
            .zip(groups)
            .map(|(row, group)| row / weights[group]);
        multipliers.push(
            ratios
                .map(|ratio| if ratio.is_finite() { ratio } else { 0.0 })
                .collect(),
        );
    }
    // A variable is exactly zero where both of its parts are.
    let (layout, mut x) = (model.lifted_layout()?, x.to_vec());
    for &(variable, first) in &lifting.magnitudes {
        for (j, (p, q)) in layout
            .range(variable)
            .zip(layout.range(first).zip(layout.range(first + 1)))
        {
            x[j] = if x[p] == 0.0 && x[q] == 0.0 {
                0.0
            } else {
                x[j]
            };
        }
    }
    Ok(Iterate {
        multipliers,
        ..Iterate::at(&model.primal().layout, &x)
    })
}
