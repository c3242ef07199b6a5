//! A point with its multipliers on the host, as it passes between the methods and the certifier.

use faer::{Mat, MatRef};
use geno_ir::{Definiteness, Model, Shape};
use geno_kernels::host::{Cholesky, Decomposition, symmetrize};

use super::{Layout, Limits, Problem};
use crate::device::{Source, columns};
use crate::error::Result;

#[derive(Clone)]
pub(crate) struct Iterate {
    /// By variable.
    pub x: Vec<Mat<f64>>,
    /// By term. Those that are missing are zero.
    pub multipliers: Vec<Vec<f64>>,
}

/// A step from an iterate toward the optimum.
#[derive(Clone)]
pub(crate) struct Correction {
    /// As one long vector.
    pub step: Vec<f64>,
    /// Its length, relative to the point's.
    pub length: f64,
    /// The multipliers at its end, if they make that a stationary point.
    pub multipliers: Option<Vec<Vec<f64>>>,
}

/// Projects each `psd` variable on its cone, which a constraint holds it in only to the tolerance, and
/// says whether any has moved.
pub(crate) fn project_on_cones(model: &Model, variables: &mut [Mat<f64>], threads: usize) -> bool {
    let mut has_moved = false;
    for (variable, x) in variables.iter_mut().enumerate() {
        if model.definiteness(variable) == Some(Definiteness::Cone)
            && x.is_all_finite()
            && !Cholesky::default().factor(x.as_ref(), threads)
        {
            let parts = Decomposition::symmetric(x.as_ref());
            let values: Vec<f64> = parts
                .values
                .iter()
                .map(|value| value.clamp(0.0, f64::MAX))
                .collect();
            *x = parts.compose(&values, threads);
            symmetrize(x.as_mut());
            has_moved = true;
        }
    }
    has_moved
}

impl Iterate {
    /// A point with no multipliers, from one long vector.
    pub fn at(layout: &Layout, entries: &[f64]) -> Self {
        let variable = |block: usize| {
            let Shape { rows, cols } = layout.blocks[block].1;
            MatRef::from_column_major_slice(&entries[layout.range(block)], rows, cols).to_owned()
        };
        Self {
            x: (0..layout.blocks.len()).map(variable).collect(),
            multipliers: Vec::new(),
        }
    }

    /// The nearest point within the bounds.
    pub fn clipped(&self, limits: &Limits) -> Self {
        let (mut clipped, mut entry) = (self.clone(), 0);
        for x in clipped
            .x
            .iter_mut()
            .flat_map(|matrix| matrix.col_iter_mut().flat_map(|column| column.iter_mut()))
        {
            *x = x
                .max(limits.bounds.lower[entry])
                .min(limits.bounds.upper[entry]);
            entry += 1;
        }
        clipped
    }

    /// The same with each `psd` variable projected on its cone.
    pub fn projected(mut self, model: &Model, threads: usize) -> Self {
        project_on_cones(model, &mut self.x, threads);
        self
    }

    /// The point as one long vector.
    pub fn entries(&self) -> Vec<f64> {
        columns(&self.x).collect::<Vec<_>>().concat()
    }
}

impl Problem<'_, '_> {
    /// Sets the terms' multipliers, to zero if there are none. The point must then be evaluated again.
    pub fn set_multipliers(&mut self, terms: &[Vec<f64>]) {
        for (term, inputs) in self.merit.inputs.iter().enumerate() {
            match terms.get(term) {
                Some(values) => self.device.backend.write(inputs.multiplier, values),
                None => self.device.copy(0.0, inputs.multiplier),
            }
        }
    }

    /// Moves to an iterate, and says whether the merit is finite there.
    pub fn adopt(&mut self, iterate: &Iterate) -> Result<bool> {
        self.set_multipliers(&iterate.multipliers);
        self.try_start(Source::Matrices(&iterate.x))
    }

    /// The updated multipliers where the terms were last computed.
    pub fn multipliers(&mut self) -> Result<Vec<Vec<f64>>> {
        let values = self.merit.values.iter();
        values
            .map(|values| self.device.download(values.update))
            .collect()
    }

    /// The point, with those multipliers.
    pub fn iterate(&mut self) -> Result<Iterate> {
        let layout = &self.merit.layout;
        let x = (0..layout.blocks.len())
            .map(|block| self.device.fetch(layout.part(self.point.x, block)));
        Ok(Iterate {
            x: x.collect::<Result<_>>()?,
            multipliers: self.multipliers()?,
        })
    }
}
