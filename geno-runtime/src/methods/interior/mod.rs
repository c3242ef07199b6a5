//! Newton steps along the central path: Mehrotra's predictor and corrector on a proximal augmented
//! Lagrangian, as in PIQP (Schwan, Jiang, Kuhn and Jones, 2023).
//!
//! Projected steps find the active set a few entries at a time, which is slow for a large program
//! that is nearly linear. This takes some dozens of sparse factorizations, whatever the active set.

mod steps;

use geno_kernels::host::Csr;

use crate::Method;
use crate::device::Source;
use crate::error::Result;
use crate::linalg::Kkt;
use crate::methods::lifted::Lifted;
use crate::model::hessian::SparseHessian;
use crate::model::{Model, Problem, Quantity};
use crate::primal::{Finish, Primal};

const MOST_ITERATIONS: usize = 250;
/// A full step removes the residuals. One that stays above this is the proximal term holding the
/// point back in a flat valley, so a point that passes the test is followed for some more steps.
const SETTLED: f64 = 1e-11;
const CONFIRMATIONS: usize = 20;
/// With a larger residual, a point is left to the second-order test of the augmented Lagrangian.
const NEARLY_SETTLED: f64 = 1e-9;
/// Limits beyond this, after equilibration, are left to the final test.
const FAR: f64 = 1e15;

/// One finite limit of an inequality: `sign * (v[entry] - limit) = slack >= 0`.
#[derive(Clone, Copy)]
struct Side {
    entry: usize,
    sign: f64,
    limit: f64,
    slack: f64,
    dual: f64,
}

/// The equilibrated program. `v` is `x`, then `A x`, then `B x`, where `P` is `direct + B'B`.
pub(crate) struct Interior {
    /// What the equilibration has multiplied `x` and `A x` by.
    scales: Vec<f64>,
    direct: Csr,
    /// `A`, then `B`.
    rows: Csr,
    /// The rows of `B` count with these signs.
    signs: Vec<f64>,
    slope: Vec<f64>,
    sides: Vec<Side>,
    /// `(entry, limit, multiplier)`.
    equalities: Vec<(usize, f64, f64)>,
    x: Vec<f64>,
    kkt: Kkt,
    /// The weights of the proximal terms on the unknowns and on the multipliers.
    proximal: f64,
    threads: usize,
}

/// The state's `v`, multipliers by entry of `v`, and gradient of the Lagrangian.
struct Residuals {
    values: Vec<f64>,
    multipliers: Vec<f64>,
    gradient: Vec<f64>,
    /// The largest relative primal or dual residual, and the relative gap.
    error: f64,
    gap: f64,
}

/// Iterates until the primal accepts a point. Gives up if there is no progress, as for a program
/// without an optimum.
pub(crate) fn solve(
    mut interior: Interior,
    model: &mut Model<'_, '_>,
    lifted: &Lifted,
    primal: &mut Primal<'_>,
) -> Result<Option<Finish>> {
    let scales = std::mem::take(&mut interior.scales);
    let (tolerance, len) = (model.monitor.options.tolerance, interior.x.len());
    model.monitor.begin(Method::Interior);
    let (mut best, mut idle) = (f64::INFINITY, 0);
    let mut is_sound = interior.start()?;
    let (mut passed, mut confirmations): (Option<Finish>, _) = (None, 0);
    for _ in 0..MOST_ITERATIONS {
        confirmations += usize::from(passed.is_some());
        if !is_sound || idle > 40 || confirmations > CONFIRMATIONS {
            break;
        }
        is_sound = interior.step()?;
        let Residuals {
            multipliers,
            error,
            gap,
            ..
        } = interior.residuals();
        let x: Vec<f64> = interior
            .x
            .iter()
            .zip(&scales)
            .map(|(x, scale)| x / scale)
            .collect();
        let p = &mut Problem::resume(model, lifted.problem);
        if p.monitor.is_observed {
            p.device.backend.write(p.merit.x, &x);
            p.launch()?;
        }
        let progress = p.progress()?;
        p.monitor.record(progress, error);
        (best, idle) = if error.max(gap) < 0.9 * best {
            (error.max(gap), 0)
        } else {
            (best, idle + 1)
        };
        let is_stopped = p.monitor.stop().is_some();
        if is_stopped || error.max(gap) <= 10.0 * tolerance || (idle == 40 && best < 1e-4) {
            let mut unscaled = multipliers[len..]
                .iter()
                .zip(&scales[len..])
                .map(|(y, scale)| y * scale / lifted.weight);
            let blocks = &lifted.rows[..lifted.quadratic.blocks.len()];
            let multipliers: Vec<Vec<f64>> = blocks
                .iter()
                .map(|rows| unscaled.by_ref().take(rows.lower.len()).collect())
                .collect();
            let candidate = lifted.candidate(x, &multipliers, &model.program.primal.terms);
            let verified = if error <= NEARLY_SETTLED {
                primal.verify(model, Source::Host(&candidate.x), &candidate.multipliers)?
            } else {
                None
            };
            match verified {
                Some(finish) if error <= SETTLED => return Ok(Some(finish)),
                Some(finish) => passed = Some(finish),
                None => primal.fallback = Some(candidate),
            }
            is_sound &= !is_stopped && (gap > 1e-24 || error > 1e-14);
        }
    }
    Ok(passed)
}

impl Interior {
    /// What one step costs; see [`crate::cost`].
    pub fn cost(&self) -> f64 {
        self.kkt.cost()
    }

    /// The program, unless it is not on the host or its factors would be too large.
    pub fn new(model: &mut Model<'_, '_>, lifted: &Lifted) -> Result<Option<Self>> {
        if !model.device.is_host() {
            return Ok(None);
        }
        let (blocks, weight) = (lifted.quadratic.blocks.len(), lifted.weight);
        let p = &mut Problem::resume(model, lifted.problem);
        p.restore()?;
        p.compute(Quantity::Arguments)?;
        let gradient = p.device.download(p.merit.gradient)?;
        let (mut scales, mut lower, mut upper) = (Vec::new(), Vec::new(), Vec::new());
        for term in (blocks..lifted.rows.len()).chain(0..blocks) {
            let rows = lifted.rows[term];
            let (offsets, own) = (
                p.device.download(p.merit.arguments[term])?,
                p.device.download(rows.scale)?,
            );
            for (view, limits) in [(rows.lower, &mut lower), (rows.upper, &mut upper)] {
                limits.extend(
                    p.device
                        .download(view)?
                        .iter()
                        .enumerate()
                        .map(|(k, limit)| (limit - offsets[k]) * own[k]),
                );
            }
            scales.extend(own);
        }
        lifted.set_penalties(p, 1.0);
        let terms = &lifted.quadratic.split.terms[..blocks];
        p.restore()?;
        let lens: Vec<_> = terms
            .iter()
            .zip(&lifted.rows)
            .map(|(term, rows)| (term.update, rows.lower.len()))
            .collect();
        let Some((
            SparseHessian {
                mut direct,
                rows: gram,
                weights,
            },
            mut rows,
        )) = p.hessian()?.and_then(|hessian| hessian.split(&lens))
        else {
            return Ok(None);
        };

        let (len, count) = (gradient.len(), scales.len());
        (0..gram.rows()).for_each(|i| rows.push_row(gram.row(i)));
        let units: Vec<f64> = scales[..len].iter().map(|scale| 1.0 / scale).collect();
        let row_scales: Vec<f64> = scales[len..]
            .iter()
            .copied()
            .chain(weights.iter().map(|w| (weight * w.abs()).sqrt()))
            .collect();
        direct.scale_rows(&units.iter().map(|unit| weight * unit).collect::<Vec<_>>());
        rows.scale_rows(&row_scales);
        for matrix in [&mut direct, &mut rows] {
            let columns = matrix.indices().to_vec();
            matrix
                .values_mut()
                .iter_mut()
                .zip(columns)
                .for_each(|(value, j)| *value *= units[j as usize]);
        }
        let Some(kkt) = Kkt::new(&direct, &rows)? else {
            return Ok(None);
        };

        let is_equality =
            |k: usize| upper[k] - lower[k] <= 1e-14 * upper[k].abs() && upper[k].is_finite();
        let side = |entry, sign, limit: f64| {
            (limit.abs() < FAR).then_some(Side {
                entry,
                sign,
                limit,
                slack: 1.0,
                dual: 1.0,
            })
        };
        Ok(Some(Self {
            scales,
            direct,
            rows,
            signs: weights.iter().map(|weight| weight.signum()).collect(),
            slope: gradient
                .iter()
                .zip(&units)
                .map(|(q, unit)| weight * q * unit)
                .collect(),
            sides: (0..count)
                .filter(|&k| !is_equality(k))
                .flat_map(|k| [side(k, 1.0, lower[k]), side(k, -1.0, upper[k])])
                .flatten()
                .collect(),
            equalities: (0..count)
                .filter(|&k| is_equality(k))
                .map(|k| (k, upper[k], 0.0))
                .collect(),
            x: vec![0.0; len],
            kkt,
            proximal: 1e-6,
            threads: p.device.threads,
        }))
    }
}
