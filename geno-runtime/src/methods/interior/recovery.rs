//! From a point of the reduced program back to the model's variables and multipliers.

use geno_ir::{Cone, Domain};

use super::point::{Point, Side};
use super::presolve::NONE;
use super::program::Program;
use crate::error::Result;
use crate::methods::lifted;
use crate::model::{Iterate, Model, Problem};

/// A side holds its entry if its slack is below this share of its dual.
const ACTIVE: f64 = 1e-3;

/// Whether the domain of a function holds one of the new unknowns at zero.
pub(super) fn is_on_edge(model: &Model<'_, '_>, program: &Program, point: &Point) -> Result<bool> {
    let (layout, domains) = (model.lifted_layout()?, &program.lifting.domains);
    let first = model.program.primal.unknowns.len();
    let mut restricted = (first..domains.len()).filter(|&block| domains[block] == Domain::Positive);
    Ok(restricted.any(|block| {
        point.sides[..point.bounds].iter().any(|side| {
            let unknown = program.reduction.entries[side.entry] as usize;
            side.slack < ACTIVE * side.dual && layout.range(block).contains(&unknown)
        })
    }))
}

/// The lifted model's iterate.
pub(super) fn lifted(
    model: &mut Model<'_, '_>,
    program: &Program,
    point: &Point,
) -> Result<Iterate> {
    let problem = &mut lifted::problem(model)?;
    let blocks = lifted::blocks(problem.evaluator, program.lifting)?;
    let [x, rows, _] = restore(problem, program, point)?;
    let by_block = (0..blocks.blocks.len()).map(|k| rows[blocks.range(k)].to_vec());
    Ok(Iterate {
        multipliers: by_block.collect(),
        ..Iterate::at(&problem.merit.layout, &x)
    })
}

/// The model's iterate. An interior point stops just short of bounds and zeros, where callers expect
/// them exactly, so on request those entries are `rounded`.
pub(super) fn iterate(
    model: &mut Model<'_, '_>,
    program: &Program,
    point: &Point,
    is_rounded: bool,
) -> Result<Iterate> {
    let (lifting, reduction) = (program.lifting, &program.reduction);
    let problem = &mut lifted::problem(model)?;
    let (layout, blocks) = (
        problem.merit.layout.clone(),
        lifted::blocks(problem.evaluator, lifting)?,
    );
    let [mut x, rows, bounds] = restore(problem, program, point)?;
    if is_rounded {
        let mut ends = vec![None; program.len];
        let is_active = |side: &&Side| side.slack < ACTIVE * side.dual;
        point.sides[..point.bounds]
            .iter()
            .filter(is_active)
            .for_each(|side| ends[side.entry] = Some(usize::from(side.sign < 0.0)));
        let end =
            |j: usize| Some(reduction.limits[j][(*ends.get(reduction.columns[j] as usize)?)?]);
        for block in
            (0..layout.blocks.len()).filter(|&block| lifting.domains[block] != Domain::Positive)
        {
            layout
                .range(block)
                .for_each(|j| x[j] = end(j).unwrap_or(x[j]));
        }
    }
    let by_term = (0..blocks.blocks.len())
        .map(|k| &rows[blocks.range(k)])
        .chain((0..layout.blocks.len()).map(|k| &bounds[layout.range(k)]));
    Ok(lifted::iterate(model, &x, &by_term.collect::<Vec<_>>())?.clipped(model.limits))
}

/// The lifted unknowns, and the multipliers of the lifted rows and bounds.
fn restore(
    problem: &mut Problem<'_, '_>,
    program: &Program,
    point: &Point,
) -> Result<[Vec<f64>; 3]> {
    let (lifting, reduction) = (program.lifting, &program.reduction);
    let layout = problem.merit.layout.clone();
    let blocks = lifted::blocks(problem.evaluator, lifting)?;
    let (x, mut rows, mut bounds) = (
        program.unknowns(&point.x),
        program.multipliers(&point.y),
        vec![0.0; layout.len],
    );

    // A limit that the presolve took from a row gives its multiplier back to that row.
    let mut assign = |rows: &mut [f64], entry: u32, multiplier: f64| match reduction
        .origins
        .get(&(entry, usize::from(multiplier > 0.0)))
    {
        Some(&(row, factor)) => rows[row as usize] += multiplier / factor,
        None if entry as usize >= layout.len => rows[entry as usize - layout.len] += multiplier,
        None => bounds[entry as usize] += multiplier,
    };
    for side in &point.sides[..point.bounds] {
        assign(
            &mut rows,
            reduction.entries[side.entry],
            -side.sign * side.dual / (program.scaling.units[side.entry] * program.scaling.weight),
        );
    }
    for &entry in reduction.entries[program.len..]
        .iter()
        .filter(|_| !reduction.origins.is_empty())
    {
        let multiplier = std::mem::take(&mut rows[entry as usize - layout.len]);
        assign(&mut rows, entry, multiplier);
    }
    let fixed = || (0..layout.len).filter(|&j| reduction.columns[j] == NONE);
    if !reduction.origins.is_empty() && fixed().next().is_some() {
        lifted::differentiate(problem, lifting, &x, &rows)?;
        let gradient = problem.device.download(problem.merit.gradient)?;
        fixed().for_each(|j| assign(&mut rows, j as u32, -gradient[j]));
    }
    let symmetric = lifting.cones.iter().flat_map(|cone| match *cone {
        Cone::SecondOrder { .. } => Vec::new(),
        Cone::Semidefinite { block, .. } => vec![block],
        Cone::Bordered([top, _, bottom]) => vec![top, bottom],
    });
    for block in symmetric {
        let order = blocks.blocks[block].1.rows;
        geno_kernels::host::symmetrize(faer::MatMut::from_column_major_slice_mut(
            &mut rows[blocks.range(block)],
            order,
            order,
        ));
    }
    Ok([x, rows, bounds])
}
