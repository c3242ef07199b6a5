//! A quadratic program as sparse matrices on the host, with the interior method's iterate.

use geno_kernels::host::Csr;

use crate::error::Result;
use crate::linalg::Kkt;
use crate::methods::Lifted;
use crate::model::hessian::SparseHessian;
use crate::model::{Model, Problem, Quantity};

/// Limits beyond this, after equilibration, are left to the certifier.
const FAR: f64 = 1e15;

/// One finite limit of an inequality: `sign * (v[entry] - limit) = slack >= 0`.
#[derive(Clone, Copy)]
pub(super) struct Side {
    pub(super) entry: usize,
    pub(super) sign: f64,
    pub(super) limit: f64,
    pub(super) slack: f64,
    pub(super) dual: f64,
}

/// The equilibrated program. `v` is `x`, then `A x`, then `B x`, where `P` is `direct + B'B`.
pub(crate) struct InteriorProgram {
    /// What the equilibration has multiplied `x` and `A x` by.
    pub(super) scales: Vec<f64>,
    pub(super) direct: Csr,
    /// `A`, then `B`.
    pub(super) rows: Csr,
    /// The rows of `B` count with these signs.
    pub(super) signs: Vec<f64>,
    pub(super) slope: Vec<f64>,
    pub(super) sides: Vec<Side>,
    /// `(entry, limit, multiplier)`.
    pub(super) equalities: Vec<(usize, f64, f64)>,
    pub(super) x: Vec<f64>,
    pub(super) kkt: Kkt,
    /// The weights of the proximal terms on the unknowns and on the multipliers.
    pub(super) proximal: f64,
    pub(super) threads: usize,
}

impl InteriorProgram {
    /// What one step costs; see [`crate::cost`].
    pub fn cost(&self) -> f64 {
        self.kkt.cost()
    }

    /// The program, unless it is not on the host or its factors would be too large.
    pub fn new(model: &mut Model<'_, '_>, lifted: &Lifted) -> Result<Option<Self>> {
        if !model.device.is_host() {
            return Ok(None);
        }
        let (blocks, weight) = (lifted.lifting.blocks.len(), lifted.weight);
        let p = &mut Problem::resume(model, lifted.problem);
        p.move_to(p.point.x)?;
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
        p.update(|p| {
            lifted.set_penalties(p, 1.0);
            Ok(())
        })?;

        let Some((
            SparseHessian {
                mut direct,
                weights,
                ..
            },
            mut rows,
        )) = lifted.derivatives(p, 1.0)?
        else {
            return Ok(None);
        };

        let (len, count) = (gradient.len(), scales.len());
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
