//! Linearised ADMM on the model itself (Condat, 2013; Vũ, 2013), for terms that take a spectral
//! decomposition. An iteration is one evaluation: it updates the multipliers, and steps along the gradient
//! under twice their change, over a diagonal that lies above the Hessian.
//!
//! The diagonal grows where a step shows it to be too small, and the penalties follow the ratio of the ways
//! that the multipliers and the arguments have gone (Applegate and others, "PDLP", 2021).

use geno_kernels::View;

use super::proposals::Proposals;
use super::scaling::calibrate;
use super::snapshot::Snapshot;
use super::{Reply, Solver, Start, Stop, start};
use crate::Method;
use crate::device::operands;
use crate::error::Result;
use crate::model::{Form, Iterate, Model, Problem, Quantity, Suspended, finite};

/// The most that the theory allows where the diagonal is tight.
const RELAXATION: f64 = 1.5;
/// A diagonal that has had to grow by this factor stands for a Hessian that Newton steps handle better.
const MOST_GROWTH: f64 = 10.0;
/// The iterations before the first change of the penalties. The next comes after half as many again.
const FIRST_PERIOD: usize = 10;
const MOST_CHANGE: f64 = 10.0;
/// The iterations in which the error must halve.
const PATIENCE: usize = 300;
/// The error up to which an unfinished point is a good start for another method.
const NEAR: f64 = 1e-3;

/// A term's weight, and its argument and its update at two earlier points.
#[derive(Clone, Copy)]
struct Term {
    weight: View,
    last: [View; 2],
    anchor: [View; 2],
}

pub(crate) struct Linearized {
    problem: Suspended,
    terms: Vec<Term>,
    diagonal: View,
    growth: f64,
    /// The last point and the gradient there, and the end of the step from it.
    last: [View; 2],
    end: View,
    iterations: usize,
    next_change: usize,
    /// The error when it had last halved, and the iteration.
    progress: (f64, usize),
    proposals: Proposals,
    /// The point with its multipliers and penalties, while others use the model.
    saved: Snapshot,
}

impl Linearized {
    pub fn new(model: &mut Model<'_, '_>, start: &Start) -> Result<Self> {
        let (program, limits) = (model.program, model.limits);
        let problem = &mut model.problem(Form::Primal)?;
        problem.set_multipliers(&start.multipliers);
        start::begin(
            problem,
            &program.model,
            &start.variables,
            limits.bounds.ends(),
        )?;
        calibrate(problem)?;
        problem.set_constraint_penalties(1.0)?;
        problem.set_kink_penalties(1.0, problem.scales.typical, 0.0)?;
        let mut terms = Vec::new();
        for values in &problem.merit.values {
            let mut matrix = || {
                problem
                    .device
                    .matrix(values.argument.rows(), values.argument.cols())
            };
            terms.push(Term {
                weight: values.weight,
                last: [matrix()?, matrix()?],
                anchor: [matrix()?, matrix()?],
            });
        }
        let [diagonal, x, gradient, end] = problem.device.vectors(problem.len())?;
        problem.device.copy(problem.point.x, end);
        let method = Self {
            problem: problem.suspend(),
            terms,
            diagonal,
            growth: 1.0,
            last: [x, gradient],
            end,
            iterations: 0,
            next_change: 0,
            progress: (f64::INFINITY, 0),
            proposals: Proposals::new(problem.tolerance),
            saved: Snapshot::new(problem)?,
        };
        method.set_diagonal(problem)?;
        Ok(method)
    }

    /// The Hessian's diagonal as if every row were on its kink or its limit.
    fn set_diagonal(&self, problem: &mut Problem<'_, '_>) -> Result<()> {
        for (term, inputs) in self.terms.iter().zip(&problem.merit.inputs) {
            problem.device.map(
                operands![term.weight, inputs.penalty, term.last[0]],
                [inputs.row_weight],
                |k, [weight, penalty, _]| k.store(weight * penalty),
            );
        }
        problem.compute(Quantity::ColumnNorms)?;
        let inputs = operands![
            problem.scales.curvature,
            problem.merit.image,
            problem.scales.secant
        ];
        problem.device.map(
            inputs,
            [self.diagonal],
            |k, [curvature, penalties, secant]| {
                let total = curvature + finite(penalties);
                k.store(total.gt(0.0).select(total, secant));
            },
        );
        Ok(())
    }

    /// Raises the diagonal to the curvature along the way from the last point to the last evaluation.
    fn cover_last_step(&mut self, problem: &mut Problem<'_, '_>) -> Result<()> {
        let ([x, gradient], merit) = (self.last, &*problem.merit);
        let inputs = operands![merit.x, merit.gradient, x, gradient, self.diagonal];
        let [mut curvature, covered] = problem.device.reduce(
            inputs,
            [x, gradient],
            |k, [x, gradient, old_x, old_gradient, diagonal]| {
                k.store(x);
                k.store(gradient);
                k.sum((x - old_x) * (gradient - old_gradient));
                k.sum((x - old_x) * (x - old_x) * diagonal);
            },
        )?;
        for ((term, inputs), &[argument, update]) in
            self.terms.iter().zip(&merit.inputs).zip(&merit.updates)
        {
            let inputs = operands![
                argument,
                update,
                term.last[0],
                term.last[1],
                term.weight,
                inputs.penalty
            ];
            // The gradient's change holds that of the update, in whose place the whole penalty counts.
            let [rest] = problem.device.reduce(
                inputs,
                term.last,
                |k, [z, y, old_z, old_y, weight, penalty]| {
                    k.store(z);
                    k.store(y);
                    k.sum(weight * (z - old_z) * (penalty * (z - old_z) - (y - old_y)));
                },
            )?;
            curvature += rest;
        }
        if self.iterations > 0 && covered > 0.0 {
            self.growth = self.growth.max(curvature / covered);
        }
        Ok(())
    }

    /// Moves the point and the multipliers, and returns the step's length relative to them.
    fn step(&mut self, problem: &mut Problem<'_, '_>) -> Result<f64> {
        let merit = &*problem.merit;
        let inputs = operands![
            merit.x,
            merit.gradient,
            merit.image,
            problem.kink(),
            problem.lower,
            problem.upper,
            self.diagonal,
            self.growth
        ];
        let [mut step, mut size] = problem.device.reduce(
            inputs,
            [merit.x, self.end],
            |k, [x, gradient, pull, kink, lower, upper, diagonal, growth]| {
                let diagonal = growth * diagonal;
                let (vertex, threshold) = (x - (gradient + pull) / diagonal, kink / diagonal);
                let end = (vertex - vertex.clamp(-threshold, threshold)).clamp(lower, upper);
                k.store(x + RELAXATION * (end - x));
                k.store(end);
                k.sum(diagonal * (end - x) * (end - x));
                k.sum(diagonal * end * end);
            },
        )?;
        for (term, own) in self.terms.iter().zip(&merit.inputs) {
            let inputs = operands![own.multiplier, term.last[1], term.weight, own.penalty];
            let [own_step, own_size] = problem.device.reduce(
                inputs,
                [own.multiplier],
                |k, [y, update, weight, penalty]| {
                    k.store(y + RELAXATION * (update - y));
                    k.sum(weight / penalty * (update - y) * (update - y));
                    k.sum(weight / penalty * update * update);
                },
            )?;
            (step, size) = (step + own_step, size + own_size);
        }
        Ok(if step == 0.0 {
            0.0
        } else {
            (step / size).sqrt()
        })
    }

    /// Scales the penalties halfway to where the multipliers and the arguments have gone equally far.
    fn balance(&mut self, problem: &mut Problem<'_, '_>) -> Result<()> {
        let (mut primal, mut dual) = (0.0, 0.0);
        for (term, inputs) in self.terms.iter().zip(&problem.merit.inputs) {
            let inputs = operands![
                term.last[0],
                term.last[1],
                term.anchor[0],
                term.anchor[1],
                term.weight,
                inputs.penalty
            ];
            let ways = problem.device.reduce(
                inputs,
                term.anchor,
                |k, [z, y, old_z, old_y, weight, penalty]| {
                    k.store(z);
                    k.store(y);
                    k.sum(weight * penalty * (z - old_z) * (z - old_z));
                    k.sum(weight / penalty * (y - old_y) * (y - old_y));
                },
            );
            let [by_arguments, by_multipliers] = ways?;
            (primal, dual) = (primal + by_arguments, dual + by_multipliers);
        }
        let factor = (dual / primal).powf(0.25);
        if self.iterations > 0 && factor.is_normal() {
            let inputs = &problem.merit.inputs;
            // The parts of one norm share a penalty.
            for (position, own) in inputs.iter().enumerate() {
                if inputs[..position]
                    .iter()
                    .all(|other| other.penalty != own.penalty)
                {
                    problem
                        .device
                        .scale(own.penalty, factor.clamp(MOST_CHANGE.recip(), MOST_CHANGE));
                }
            }
            self.set_diagonal(problem)?;
        }
        self.next_change = self.iterations + FIRST_PERIOD.max(self.iterations / 2);
        Ok(())
    }

    fn iterate(&self, problem: &mut Problem<'_, '_>) -> Result<Iterate> {
        let updates = self
            .terms
            .iter()
            .map(|term| problem.device.download(term.last[1]));
        Ok(Iterate {
            multipliers: updates.collect::<Result<_>>()?,
            ..Iterate::at(&problem.merit.layout, &problem.device.download(self.end)?)
        })
    }
}

impl Solver for Linearized {
    fn run(&mut self, model: &mut Model<'_, '_>, reply: Reply) -> Result<Stop> {
        let problem = &mut Problem::resume(model, self.problem);
        problem.monitor.begin(Method::Admm);
        self.saved.restore(problem)?;
        let (mut error, first) = (self.progress.0, self.iterations);
        let stop = loop {
            let is_lost = self.growth > MOST_GROWTH
                || self.iterations > self.progress.1 + PATIENCE
                || self.proposals.are_used_up()
                || error.is_nan();
            if is_lost || matches!(reply, Reply::End) || problem.monitor.stop().is_some() {
                let is_wanted = error <= NEAR || problem.monitor.stop().is_some();
                return Ok(Stop::Ended(
                    is_wanted.then(|| self.iterate(problem)).transpose()?,
                ));
            }
            if self.iterations > first {
                problem.launch()?;
            }
            problem.compute(Quantity::Pulls)?;
            let progress = problem.progress()?;
            self.cover_last_step(problem)?;
            error = self.step(problem)?;
            problem.monitor.record(progress, error);
            if self.iterations >= self.next_change {
                self.balance(problem)?;
            }
            self.iterations += 1;
            if error < 0.5 * self.progress.0 {
                self.progress = (error, self.iterations);
            }
            if self.proposals.is_due(error) {
                break Stop::Converged(self.iterate(problem)?);
            } else if problem.monitor.work >= problem.monitor.next_review {
                break Stop::Paused(error);
            }
        };
        problem.device.copy(problem.merit.x, problem.point.x);
        self.saved.retake(problem);
        Ok(stop)
    }
}
