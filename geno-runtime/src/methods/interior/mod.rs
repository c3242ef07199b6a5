//! Mehrotra's predictor and corrector on a proximal augmented Lagrangian, as in PIQP (Schwan, Jiang,
//! Kuhn and Jones, 2023).
//!
//! Projected steps find the active set a few entries at a time, which is slow for a large program
//! that is nearly linear. This takes some dozens of sparse factorizations, whatever the active set.

mod program;
mod steps;

use super::{Lifted, Reply, Solver, Stop, crossover};
use crate::Method;
use crate::error::Result;
use crate::model::{Iterate, Model, Problem};
pub(crate) use program::InteriorProgram;
use steps::Residuals;

const MOST_ITERATIONS: usize = 250;
/// Iterations without progress that end it, as for a program without an optimum.
const PATIENCE: usize = 40;
/// The most points that are proposed.
const MOST_PROPOSALS: usize = 20;
/// With a larger residual, a point is only a start for another method.
const SETTLED: f64 = 1e-9;
/// With a larger one still, it is not even that.
const USEFUL: f64 = 1e-4;

pub(crate) struct Interior {
    program: InteriorProgram,
    lifted: Lifted,
    /// Whether another step can be taken.
    is_sound: bool,
    iterations: usize,
    /// The least error so far, and the iterations since.
    least_error: f64,
    idle: usize,
    proposals: usize,
    /// The last point that is near.
    near: Option<Iterate>,
}

impl Interior {
    pub fn new(mut program: InteriorProgram, lifted: Lifted) -> Result<Self> {
        Ok(Self {
            is_sound: program.start()?,
            program,
            lifted,
            iterations: 0,
            least_error: f64::INFINITY,
            idle: 0,
            proposals: 0,
            near: None,
        })
    }

    /// The unknowns in the model's units.
    fn unknowns(&self) -> Vec<f64> {
        self.program
            .x
            .iter()
            .zip(&self.program.scales)
            .map(|(x, scale)| x / scale)
            .collect()
    }

    /// Counts an iteration.
    fn record(&mut self, model: &mut Model<'_, '_>, residuals: &Residuals) -> Result<()> {
        let p = &mut Problem::resume(model, self.lifted.problem);
        if p.monitor.is_observed {
            p.device.backend.write(p.merit.x, &self.unknowns());
            p.launch()?;
        }
        let progress = p.progress()?;
        p.monitor.record(progress, residuals.error);
        let error = residuals.error.max(residuals.gap);
        (self.least_error, self.idle) = if error < 0.9 * self.least_error {
            (error, 0)
        } else {
            (self.least_error, self.idle + 1)
        };
        self.iterations += 1;
        Ok(())
    }

    /// The model's own point and multipliers.
    fn iterate(&self, model: &Model<'_, '_>, residuals: &Residuals) -> Iterate {
        let (len, lifted) = (self.program.x.len(), &self.lifted);
        let pairs = residuals.multipliers[len..]
            .iter()
            .zip(&self.program.scales[len..]);
        let mut unscaled = pairs.map(|(y, scale)| y * scale / lifted.weight);
        let blocks = &lifted.rows[..lifted.lifting.blocks.len()];
        let multipliers: Vec<Vec<f64>> = blocks
            .iter()
            .map(|rows| unscaled.by_ref().take(rows.lower.len()).collect())
            .collect();
        lifted.iterate(model, &self.unknowns(), &multipliers)
    }
}

impl Solver for Interior {
    fn run(&mut self, model: &mut Model<'_, '_>, _: Reply) -> Result<Stop> {
        let tolerance = model.monitor.options.tolerance;
        model.monitor.begin(Method::Interior);
        while self.is_sound
            && self.iterations < MOST_ITERATIONS
            && self.idle <= PATIENCE
            && self.proposals < MOST_PROPOSALS
            && model.monitor.stop().is_none()
        {
            self.is_sound = self.program.step()?;
            let residuals = self.program.residuals();
            self.record(model, &residuals)?;
            let Residuals { error, gap, .. } = residuals;
            let is_last = model.monitor.stop().is_some()
                || (self.idle == PATIENCE && self.least_error < USEFUL);
            if !(is_last || error.max(gap) <= 10.0 * tolerance) {
                continue;
            }
            self.is_sound &= gap > 1e-24 || error > 1e-14;
            let (iterate, has_converged) =
                crossover::round(model, &self.iterate(model, &residuals), error <= SETTLED)?;
            self.near = Some(iterate.clone());
            if has_converged {
                self.proposals += 1;
                return Ok(Stop::Settled(iterate));
            }
        }
        Ok(Stop::Ended(self.near.take()))
    }
}
