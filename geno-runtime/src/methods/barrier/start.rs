//! A first point strictly within the bounds and the domains.

use geno_ir::Lifting;
use geno_kernels::View;

use crate::error::Result;
use crate::model::Problem;

/// The share of its size by which an unknown starts inside a bound.
pub(super) const PUSH: f64 = 0.1;
/// The rounds in which the new unknowns take the values of what they stand for, which may nest.
const ROUNDS: usize = 3;

/// The nearest number that is `push` inside its limits, or a share of the way between them.
pub(super) fn pushed(value: f64, [lower, upper]: [f64; 2], push: f64) -> f64 {
    if lower >= upper {
        return upper;
    }
    let inset = |limit: f64| push.max(1e-8 * limit.abs()).min(PUSH * (upper - lower));
    let least = if lower.is_finite() {
        lower + inset(lower)
    } else {
        lower
    };
    let most = if upper.is_finite() {
        upper - inset(upper)
    } else {
        upper
    };
    value.max(least).min(most)
}

/// The mean size of the finite entries, or 1 if that is zero.
fn size(entries: &[f64]) -> f64 {
    let sum: f64 = entries
        .iter()
        .filter(|entry| entry.is_finite())
        .map(|entry| entry.abs())
        .sum();
    if sum > 0.0 {
        sum / entries.len() as f64
    } else {
        1.0
    }
}

/// Puts a point near the model's into `merit.x`, and narrows the lower bounds to the domains.
pub(in crate::methods) fn move_inside(
    problem: &mut Problem<'_, '_>,
    lifting: &Lifting,
    bounds: [View; 2],
    near: &[f64],
) -> Result<()> {
    let layout = problem.merit.layout.clone();
    let (mut lower, upper) = (
        problem.device.download(bounds[0])?,
        problem.device.download(bounds[1])?,
    );
    let mut x = near.to_vec();
    x.resize(layout.len, 1.0);
    let own = layout.blocks.len() - lifting.meanings.len();
    for block in 0..layout.blocks.len() {
        let push = PUSH * size(&x[layout.range(block)]);
        for k in layout.range(block) {
            if lifting.positive[block] && upper[k] > 0.0 {
                lower[k] = lower[k].max(0.0);
            }
            x[k] = pushed(x[k], [lower[k], upper[k]], push);
        }
    }
    for _ in 0..ROUNDS.min(lifting.meanings.len()) {
        for (block, values) in (own..)
            .zip(derived(problem, lifting, &x)?)
            .take(lifting.meanings.len())
        {
            let push = PUSH * size(&values);
            for (k, value) in layout.range(block).zip(values) {
                // An epigraph's unknown starts above its function, and an argument inside its domain.
                let value = if value.is_finite() { value } else { 0.0 };
                x[k] = (value + push).max(lower[k] + push);
            }
        }
    }
    problem.device.backend.write(bounds[0], &lower);
    problem.device.backend.write(problem.merit.x, &x);
    Ok(())
}

/// What each new unknown stands for at a point, and then the multipliers of the norms.
pub(super) fn derived(
    problem: &mut Problem<'_, '_>,
    lifting: &Lifting,
    x: &[f64],
) -> Result<Vec<Vec<f64>>> {
    problem.device.backend.write(problem.merit.x, x);
    problem.launch()?;
    let nodes: Vec<_> = lifting
        .meanings
        .iter()
        .copied()
        .chain(lifting.norms.iter().map(|norm| norm.1))
        .collect();
    let views = problem
        .merit
        .recover(problem.device, problem.evaluator, &nodes)?;
    views
        .into_iter()
        .map(|view| problem.device.download(view))
        .collect()
}
