//! The bound for a convex model with a summand `-c * logdet(K)`. That is self-concordant, so a subgradient
//! `G` with `t = sqrt(tr(K G K G)) / c < 1` shows that an optimum exists, and that it lies at most
//! `c t² / (2 - 2t)` below (Nesterov, "Introductory lectures on convex optimization", Section 4.1).

use faer::MatRef;
use geno_kernels::host;

use super::confinement::ACCURACY;
use super::first_order::{Bound, Entry, Region};
use crate::error::Result;
use crate::model::Problem;

/// The bound at the last evaluation, if it is within the limit and the variables are accurate.
pub(super) fn bound(
    problem: &mut Problem<'_, '_>,
    region: Region,
    limit: f64,
) -> Result<Option<Bound>> {
    let Some(barrier) = problem.merit.formulation.barrier else {
        return Ok(None);
    };
    let weight = problem.evaluator.constant(problem.device, barrier.weight)?[0];
    let ([slopes], inputs) = (
        problem.device.vectors(problem.len())?,
        region.inputs(problem, 0.0.into()),
    );
    let [terms, entries, stationarity] = problem.device.reduce(inputs, [slopes], |k, inputs| {
        let entry = Entry::new(inputs, true);
        let room = entry.slope.gt(0.0).select(entry.room[0], entry.room[1]);
        k.store(room.select(entry.slope, 0.0));
        k.sum(entry.terms * entry.terms);
        k.sum(entry.x * entry.x);
        k.max(entry.stationarity(entry.fall(entry.widths[1])));
    })?;
    let (order, slopes, x) = (
        problem.len().isqrt(),
        problem.device.download(slopes)?,
        problem.device.download(problem.merit.x)?,
    );
    let [slopes, matrix] =
        [&slopes, &x].map(|entries| MatRef::from_column_major_slice(entries, order, order));
    let symmetric = (slopes + slopes.transpose()) * 0.5;
    let product = host::product(matrix, symmetric.as_ref(), problem.device.threads);
    let square: f64 = (0..order).map(|j| product.row(j) * product.col(j)).sum();
    let length = (square.abs().sqrt() + f64::EPSILON * (terms * entries).sqrt()) / weight;
    let fall = weight * length * length / (2.0 - 2.0 * length);
    // The length is also about the distance to the optimum, in a norm in which `K` has the root of its order.
    let most = (ACCURACY * problem.tolerance * (order as f64).sqrt()).min(0.5);
    let holds = matrix == matrix.transpose()
        && (0.0..=most).contains(&length)
        && weight > 0.0
        && fall <= limit;
    Ok(holds.then_some(Bound { fall, stationarity }))
}
