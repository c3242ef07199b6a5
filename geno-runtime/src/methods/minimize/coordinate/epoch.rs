//! One epoch of asynchronous coordinate descent on a quadratic over a box (Sridhar, Bittorf, Ré
//! and Wright, "DWQP").
//!
//! Each thread owns a slice of the unknowns, and publishes its changes through atomics. It keeps
//! its own copy of the step, so that its products with columns are plain vector code, and before
//! each update takes in the changes that the others have announced since. Nobody waits.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use geno_kernels::host;

use crate::model::hessian::{Image, Reader};
use crate::noise::noise;

/// What is known of one unknown.
#[derive(Clone, Copy)]
pub(super) struct Coordinate {
    pub x: f64,
    /// The gradient without the kink, and the kink's weight.
    pub slope: f64,
    pub kink: f64,
    pub lower: f64,
    pub upper: f64,
    /// Gives the scale where the curvature is not positive.
    pub preconditioner: f64,
    /// The size of the terms of the gradient is `terms + curvature * |x|`.
    pub terms: f64,
    pub curvature: f64,
}

/// The unknowns that one thread has changed in this epoch, in order.
struct Journal {
    entries: Vec<AtomicUsize>,
    len: AtomicUsize,
}

/// What one thread keeps.
struct Worker {
    owned: std::ops::Range<usize>,
    /// The owned unknowns that have not settled, each with its curvature once that is known.
    active: Vec<usize>,
    curvatures: Vec<f64>,
    /// Made by the thread itself, so that it lies in that thread's memory.
    image: Option<Image>,
    /// How much of each journal it has taken in.
    read: Vec<usize>,
    error: f64,
    decrease: f64,
}

pub(super) struct Descent<'d> {
    reader: &'d Reader<'d>,
    coordinates: &'d [Coordinate],
    /// The unknowns' values, as bits.
    values: Vec<AtomicU64>,
    journals: Vec<Journal>,
    workers: Vec<Worker>,
}

impl<'d> Descent<'d> {
    pub fn new(reader: &'d Reader<'d>, coordinates: &'d [Coordinate], threads: usize) -> Self {
        let (len, share) = (coordinates.len(), coordinates.len().div_ceil(threads));
        let slices = (0..threads).map(|k| (k * share).min(len)..((k + 1) * share).min(len));
        let journal = |_| Journal {
            entries: (0..share).map(|_| AtomicUsize::new(0)).collect(),
            len: AtomicUsize::new(0),
        };
        let worker = |owned: std::ops::Range<usize>| Worker {
            active: Vec::new(),
            curvatures: vec![f64::NAN; owned.len()],
            owned,
            image: None,
            read: vec![0; threads],
            error: 0.0,
            decrease: 0.0,
        };
        let values = coordinates
            .iter()
            .map(|coordinate| AtomicU64::new(coordinate.x.to_bits()))
            .collect();
        Self {
            reader,
            coordinates,
            values,
            journals: (0..threads).map(journal).collect(),
            workers: slices.map(worker).collect(),
        }
    }

    pub fn values(&self) -> Vec<f64> {
        self.values
            .iter()
            .map(|value| f64::from_bits(value.load(Relaxed)))
            .collect()
    }

    /// Updates each unknown once: all of them if `recheck`, else those that have not settled.
    /// Returns the largest relative gradient that was met, and the model's decrease.
    pub fn epoch(&mut self, recheck: bool, seed: u64) -> (f64, f64) {
        let mut workers = std::mem::take(&mut self.workers);
        host::for_each_in_parallel(&mut workers, |own, worker| {
            self.sweep(own, worker, recheck, seed)
        });
        host::for_each_in_parallel(&mut workers, |own, worker| {
            self.catch_up(own, worker);
            worker.read.fill(0);
        });
        self.journals
            .iter()
            .for_each(|journal| journal.len.store(0, Relaxed));
        self.workers = workers;
        self.workers
            .iter()
            .fold((0.0, 0.0), |(error, decrease), worker| {
                (worker.error.max(error), decrease + worker.decrease)
            })
    }

    fn catch_up(&self, own: usize, worker: &mut Worker) {
        let image = worker.image.get_or_insert_with(|| self.reader.zero());
        for (other, journal) in self
            .journals
            .iter()
            .enumerate()
            .filter(|pair| pair.0 != own)
        {
            let len = journal.len.load(Acquire);
            for entry in &journal.entries[std::mem::replace(&mut worker.read[other], len)..len] {
                let unknown = entry.load(Relaxed);
                let value = f64::from_bits(self.values[unknown].load(Relaxed));
                self.reader
                    .set(unknown, value - self.coordinates[unknown].x, image);
            }
        }
    }

    fn sweep(&self, own: usize, worker: &mut Worker, recheck: bool, seed: u64) {
        let mut order = if recheck {
            worker.owned.clone().collect()
        } else {
            std::mem::take(&mut worker.active)
        };
        for (k, random) in (1..order.len()).rev().zip(noise(seed ^ (own as u64) << 48)) {
            order.swap(k, ((0.5 * (random + 1.0) * (k + 1) as f64) as usize).min(k));
        }
        (worker.error, worker.decrease) = (0.0, 0.0);
        order.retain(|&unknown| {
            self.catch_up(own, worker);
            self.update(own, worker, unknown)
        });
        worker.active = order;
    }

    /// Minimises along one unknown. Returns false if it has settled on a bound or a kink.
    fn update(&self, own: usize, worker: &mut Worker, unknown: usize) -> bool {
        let Coordinate {
            x: start,
            slope,
            kink,
            lower,
            upper,
            preconditioner,
            terms,
            curvature: curvature_size,
        } = self.coordinates[unknown];
        let image = worker.image.get_or_insert_with(|| self.reader.zero());
        let x = f64::from_bits(self.values[unknown].load(Relaxed));
        let slope = slope + self.reader.dot(unknown, image);
        if (x == lower && slope + kink * x.signum() > 0.0 && x != 0.0)
            || (x == upper && slope + kink * x.signum() < 0.0 && x != 0.0)
            || (x == 0.0
                && (upper == 0.0 || slope + kink > 0.0)
                && (lower == 0.0 || slope - kink < 0.0))
        {
            return false;
        }
        let curvature = &mut worker.curvatures[unknown - worker.owned.start];
        if curvature.is_nan() {
            *curvature = self.reader.diagonal(unknown);
        }
        // Where the model has no minimum, the unknown goes ten times as far out as it started.
        let (origin, damped) = match *curvature > 0.0 {
            true => (x, *curvature),
            false => (
                start,
                slope.abs() / (10.0 * (start.abs() + slope.abs() / preconditioner)),
            ),
        };
        let vertex = origin - slope / damped;
        let value = match vertex.signum() * (vertex.abs() - kink / damped).max(0.0) + 0.0 {
            // With no slope either, only a kink can move it.
            value if value.is_nan() => {
                if kink > 0.0 {
                    0.0
                } else {
                    x
                }
            }
            value => value,
        };
        let value = value.max(lower).min(upper);
        let change = value - x;
        if change != 0.0 && value.is_finite() {
            worker.error = worker
                .error
                .max(damped * change.abs() / (terms + curvature_size * value.abs()));
            worker.decrease -=
                change * (slope + 0.5 * *curvature * change) + kink * (value.abs() - x.abs());
            self.reader.set(unknown, value - start, image);
            self.values[unknown].store(value.to_bits(), Relaxed);
            let journal = &self.journals[own];
            let len = journal.len.load(Relaxed);
            journal.entries[len].store(unknown, Relaxed);
            journal.len.store(len + 1, Release);
        }
        true
    }
}
