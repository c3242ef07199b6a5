//! Newton's equations by a dense Cholesky factorization over a working set.

use faer::{Mat, MatMut};
use geno_kernels::host::{self, Cholesky};
use geno_kernels::{Triangles, View};

use crate::device::Device;
use crate::error::Result;
use crate::factors::DeviceFactors;
use crate::model::hessian::{RunningGrams, finite};
use crate::model::{Point, Problem};

/// This many entries may always leave their bounds in one step.
const LEAST_ENTERING: usize = 128;

pub(super) struct DenseSystem {
    /// The working set, in order.
    unknowns: Vec<usize>,
    /// One over the square root of the preconditioner, on the working set. The factors are in these units.
    units: Vec<f64>,
    /// The Hessian on the working set.
    hessian: Mat<f64>,
    /// Its Gauss–Newton part, if that is not all of it and has not taken its place.
    fallback: Option<Mat<f64>>,
    /// Whether `hessian` is the whole one.
    pub is_whole: bool,
    /// The positions in the working set that were last factored, and the factors.
    chosen: Vec<usize>,
    cholesky: Cholesky,
    /// In their place on a GPU, and its memory for them.
    on_device: Option<DeviceFactors>,
    room: Option<View>,
    running: RunningGrams,
}

impl Default for DenseSystem {
    fn default() -> Self {
        Self {
            unknowns: Vec::new(),
            units: Vec::new(),
            hessian: Mat::new(),
            fallback: None,
            is_whole: true,
            chosen: Vec::new(),
            cholesky: Cholesky::default(),
            on_device: None,
            room: None,
            running: RunningGrams::default(),
        }
    }
}

impl DenseSystem {
    /// The size of the working set. It at most doubles in a step, so a sparse solution never
    /// needs the Hessian of all the entries that look promising at the start.
    pub fn size(point: &Point) -> usize {
        point
            .free_count
            .min(point.interior_count + point.interior_count.max(LEAST_ENTERING))
    }

    /// Forms the Hessian, narrows `candidates` to the working set, and returns its size. With
    /// `takes_all`, the matrix has the other unknowns too, so that it can serve later steps.
    pub fn prepare(
        &mut self,
        problem: &mut Problem<'_, '_>,
        candidates: View,
        takes_all: bool,
    ) -> Result<usize> {
        let preconditioner = problem.device.download(problem.scales.preconditioner)?;
        self.unknowns = working_set(problem, candidates, &preconditioner)?;
        let size = self.unknowns.len();
        if takes_all {
            self.unknowns = (0..preconditioner.len()).collect();
        }
        let parts = problem.hessian()?.and_then(|mut hessian| {
            self.running.hold_weights(&mut hessian);
            let inner = hessian
                .has_inner_terms()
                .then(|| hessian.dense(&self.unknowns, true, &mut self.running));
            Some((
                hessian.dense(&self.unknowns, false, &mut self.running)?,
                inner.map_or(Some(None), |inner| inner.map(Some))?,
            ))
        });
        (self.hessian, self.fallback) = match parts {
            Some((outer, Some(inner))) => (inner + &outer, Some(outer)),
            Some((outer, None)) => (outer, None),
            None => (self.by_products(problem)?, None),
        };
        self.is_whole = true;
        self.units = self
            .unknowns
            .iter()
            .map(|&k| 1.0 / preconditioner[k].sqrt())
            .collect();
        Ok(size)
    }

    /// Whether the matrix has all of these unknowns.
    pub fn covers(&self, candidates: &[f64]) -> bool {
        let held = self
            .unknowns
            .iter()
            .filter(|&&k| candidates[k] != 0.0)
            .count();
        held == candidates.iter().filter(|&&entry| entry != 0.0).count()
    }

    /// Corrects the matrix by a step and the change of the gradient along it (BFGS), unless either
    /// shows no positive curvature.
    pub fn learn(&mut self, step: &[f64], change: &[f64], threads: usize) -> bool {
        let image = self.multiply(step, 0.0, threads);
        let (modelled, seen) = (host::dot(step, &image), host::dot(step, change));
        if !(modelled > 0.0 && (1e-4..1e4).contains(&(seen / modelled))) {
            return false;
        }
        // Curvature that has fallen along the step has mostly fallen a little all round.
        let fall = (seen / modelled).sqrt().min(1.0);
        let scaled = |vector: &[f64], factor: f64| -> Vec<f64> {
            self.unknowns
                .iter()
                .map(|&k| factor.sqrt() * vector[k])
                .collect()
        };
        let (image, change) = (scaled(&image, fall / modelled), scaled(change, 1.0 / seen));
        host::for_each_column(&mut self.hessian, threads, |j, column| {
            let (old, new) = (image[j], change[j]);
            for ((entry, image), change) in column.iter_mut().zip(&image).zip(&change) {
                *entry = fall * *entry - old * image + new * change;
            }
        });
        (self.fallback, self.is_whole) = (None, false);
        true
    }

    /// The Hessian from one product for each column, which works for any model.
    fn by_products(&self, problem: &mut Problem<'_, '_>) -> Result<Mat<f64>> {
        let mut hessian = Mat::zeros(self.unknowns.len(), self.unknowns.len());
        let direction = problem.merit.direction;
        problem.prepare_products()?;
        for (j, &unknown) in self.unknowns.iter().enumerate() {
            if problem.monitor.is_out_of_time() {
                break;
            }
            problem.device.copy(0.0, direction);
            problem.device.copy(1.0, direction.segment(unknown, 1));
            problem.multiply()?;
            let column = problem.device.download(problem.merit.image)?;
            hessian
                .col_as_slice_mut(j)
                .iter_mut()
                .zip(&self.unknowns)
                .for_each(|(entry, &k)| *entry = finite(column[k]));
        }
        Ok(hessian)
    }

    /// Keeps only the Gauss–Newton part of the Hessian.
    pub fn simplify(&mut self) {
        if let Some(outer) = self.fallback.take() {
            (self.hessian, self.is_whole) = (outer, false);
        }
    }

    /// Factors the system on the face, unless it is not positive definite.
    pub fn factor(&mut self, device: &mut Device<'_>, face: &[f64], damping: f64) -> Result<bool> {
        self.chosen = (0..self.unknowns.len())
            .filter(|&k| face[self.unknowns[k]] != 0.0)
            .collect();
        self.place_factors(device)?;
        if self.factor_chosen(device, damping)? {
            return Ok(true);
        }
        // Residuals far from the optimum bend the Hessian in ways that say little.
        let Some(outer) = self.fallback.take() else {
            return Ok(false);
        };
        let whole = std::mem::replace(&mut self.hessian, outer);
        self.is_whole = !self.factor_chosen(device, damping)?;
        if self.is_whole {
            self.fallback = Some(std::mem::replace(&mut self.hessian, whole));
        }
        Ok(!self.is_whole)
    }

    fn place_factors(&mut self, device: &mut Device<'_>) -> Result<()> {
        self.on_device = None;
        if let Some(len) = DeviceFactors::room(device, self.chosen.len())? {
            let room = match self.room {
                Some(room) if room.len() >= len => room,
                // Outgrown memory lasts until the stage ends, so it grows by doubling.
                _ => *self.room.insert(device.matrix(len.next_power_of_two(), 1)?),
            };
            self.on_device = Some(DeviceFactors::new(room, self.chosen.len()));
        }
        Ok(())
    }

    /// Whether the last factorization was the host's.
    pub fn is_on_host(&self) -> bool {
        self.on_device.is_none()
    }

    fn factor_chosen(&mut self, device: &mut Device<'_>, damping: f64) -> Result<bool> {
        let (hessian, chosen, order) = (&self.hessian, &self.chosen, self.chosen.len());
        let units: Vec<f64> = chosen.iter().map(|&k| self.units[k]).collect();
        let fill = |col: usize, to: &mut [f64]| {
            let (from, unit) = (hessian.col_as_slice(chosen[col]), units[col]);
            for ((entry, &i), other) in to.iter_mut().zip(&chosen[col..]).zip(&units[col..]) {
                *entry = finite(from[i] * unit * other);
            }
            to[0] += damping;
        };
        let Some(factors) = &mut self.on_device else {
            return Ok(self.cholesky.factor_with(order, device.threads, fill));
        };
        let mut lower = vec![0.0; order * order];
        for (col, column) in lower.chunks_mut(order).enumerate() {
            fill(col, &mut column[col..]);
        }
        device.backend.write(factors.matrix, &lower);
        factors.factor(device, Triangles::Cholesky)
    }

    /// Solves in place, with zeros off the face.
    pub fn solve(&self, device: &mut Device<'_>, vector: &mut [f64]) -> Result<()> {
        let mut solution: Vec<f64> = self
            .chosen
            .iter()
            .map(|&k| vector[self.unknowns[k]] * self.units[k])
            .collect();
        if let Some(factors) = &self.on_device {
            device.backend.write(factors.spare, &solution);
            factors.solve(device, factors.spare, false)?;
            device.read(factors.spare, &mut solution)?;
        } else {
            let column = MatMut::from_column_major_slice_mut(&mut solution, self.chosen.len(), 1);
            self.cholesky.solve(column);
        }
        vector.fill(0.0);
        self.chosen
            .iter()
            .zip(solution)
            .for_each(|(&k, value)| vector[self.unknowns[k]] = value * self.units[k]);
        Ok(())
    }

    /// The matrix, with `damping` times the preconditioner added, times a vector.
    pub fn multiply(&self, vector: &[f64], damping: f64, threads: usize) -> Vec<f64> {
        let entries: Vec<f64> = self.unknowns.iter().map(|&k| vector[k]).collect();
        let product = host::times_vector(self.hessian.as_ref(), &entries, threads);
        let mut image = vec![0.0; vector.len()];
        for ((&k, unit), product) in self.unknowns.iter().zip(&self.units).zip(product) {
            image[k] = product + damping * (vector[k] / unit) / unit;
        }
        image
    }
}

/// The most promising candidates, in order. The others stop being candidates.
fn working_set(
    problem: &mut Problem<'_, '_>,
    candidates: View,
    preconditioner: &[f64],
) -> Result<Vec<usize>> {
    let (point, mut mask) = (problem.point, problem.device.download(candidates)?);
    let mut unknowns: Vec<usize> = (0..mask.len()).filter(|&k| mask[k] != 0.0).collect();
    let size = DenseSystem::size(&point);
    if unknowns.len() <= size {
        return Ok(unknowns);
    }
    let [x, gradient, lower, upper] = [point.x, point.gradient, point.lower, point.upper]
        .map(|view| problem.device.download(view));
    let (x, gradient, lower, upper) = (x?, gradient?, lower?, upper?);
    let promise = |k: usize| {
        if lower[k] < x[k] && x[k] < upper[k] {
            f64::INFINITY
        } else {
            gradient[k] * gradient[k] / preconditioner[k]
        }
    };
    unknowns.select_nth_unstable_by(size, |&a, &b| promise(b).total_cmp(&promise(a)));
    unknowns.drain(size..).for_each(|k| mask[k] = 0.0);
    unknowns.sort_unstable();
    problem.device.backend.write(candidates, &mask);
    Ok(unknowns)
}
