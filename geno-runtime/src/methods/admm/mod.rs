//! ADMM as in OSQP (Stellato et al., 2020) and, by conjugate gradients, cuOSQP (Schubiger, Banjac
//! and Lygeros, 2020).
//!
//! The iterates stay in the model's own units; the equilibration enters through the penalties.
//! Bounds are rows like any other. The linear system of an iteration is Newton's for the lifted
//! problem's merit function, so it is solved for the change of `x̃`, which is the warm start.

mod drift;
mod splitting;

use geno_kernels::View;

use crate::Method;
use crate::device::operands;
use crate::error::Result;
use crate::linalg::{Effort, System};
use crate::methods::{Reply, Solver, Start, Stop, lifted};
use crate::model::{Iterate, Model, Problem, Quantity, worst};
use drift::Drift;
pub(crate) use splitting::Splitting;

const RELAXATION: f64 = 1.6;
const PROXIMAL: f64 = 1e-6;
/// The share of the residuals' geometric mean to which conjugate gradients solve.
const CG_SHARE: f64 = 0.15;
/// The iterations between looks at the residuals, with a factorization and with conjugate gradients.
const PERIODS: [usize; 2] = [25, 10];
/// The relative residual at which a point is first proposed, what that is multiplied by for the
/// next, and the least.
const FIRST_THRESHOLD: f64 = 1e-3;
const TIGHTENING: f64 = 0.3;
const LEAST_THRESHOLD: f64 = 1e-15;
/// After a drift that led to no verdict, the iterations double and grow by this before the next.
const DRIFT_INTERVAL: usize = 500;
/// The factor by which the residuals may be out of balance before the penalty changes: with a
/// factorization, which must then be made anew, and with conjugate gradients.
const IMBALANCES: [f64; 2] = [5.0, 2.0];

/// The copy `z` of a term's value that lies within its limits, and its multipliers `y`.
#[derive(Clone, Copy)]
pub(super) struct Split {
    pub z: View,
    pub y: View,
    /// `ρ`, by row.
    penalty: View,
}

/// The residuals after equilibration, each with the size of its terms.
#[derive(Clone, Copy)]
struct Residuals {
    primal: [f64; 2],
    dual: [f64; 2],
}

impl Residuals {
    fn relative(self) -> [f64; 2] {
        [self.primal, self.dual].map(|[residual, size]| residual / (size + f64::MIN_POSITIVE))
    }
}

pub(crate) struct Admm {
    lifted: Splitting,
    x: View,
    /// `x̃`, and its last change.
    solution: View,
    change: View,
    splits: Vec<Split>,
    penalty: f64,
    system: System,
    is_factored: bool,
    residuals: Residuals,
    drift: Drift,
    iterations: usize,
    /// The relative residual at which the next point is proposed.
    threshold: f64,
    /// The iteration from which a drift is reported.
    next_drift: usize,
}

impl Solver for Admm {
    fn run(&mut self, model: &mut Model<'_, '_>, _: Reply) -> Result<Stop> {
        loop {
            let p = &mut Problem::resume(model, self.lifted.problem);
            p.monitor.begin(Method::Admm);
            self.balance_residuals(p);
            for _ in 0..PERIODS[usize::from(!self.system.is_direct())] {
                if p.monitor.stop().is_none() {
                    self.iterate(p)?;
                    self.iterations += 1;
                }
            }
            self.measure(p)?;
            let error = worst(self.residuals.relative());
            if p.monitor.stop().is_some() || self.threshold < LEAST_THRESHOLD || !error.is_finite()
            {
                return Ok(Stop::Ended(Some(self.point(model)?)));
            }
            let is_drifting = self.iterations >= self.next_drift
                && self.drift.check(p, &self.lifted, self.x, &self.splits)?;
            if error <= self.threshold {
                self.threshold = TIGHTENING * error;
                return self.point(model).map(Stop::Approximate);
            } else if is_drifting {
                self.next_drift = 2 * self.iterations + DRIFT_INTERVAL;
                return Ok(Stop::Drifting);
            }
        }
    }

    /// The unknowns, which are taken from `z` so that they meet their bounds, and the multipliers.
    fn state(&self, model: &mut Model<'_, '_>) -> Result<Vec<Vec<f64>>> {
        let bounds = &self.splits[self.lifted.lifting.blocks.len()..];
        let x = bounds.iter().map(|split| model.device.download(split.z));
        let mut state = vec![x.collect::<Result<Vec<_>>>()?.concat()];
        for split in &self.splits {
            state.push(model.device.download(split.y)?);
        }
        Ok(state)
    }
}

impl Admm {
    pub fn new(model: &mut Model<'_, '_>, start: &Start) -> Result<Self> {
        let lifted = Splitting::new(model)?;
        let (start, warm) = (&start.entries(model), &start.admm);
        let p = &mut Problem::resume(model, lifted.problem);
        let [x, solution, change] = p.device.vectors(p.len())?;
        p.device.backend.write(x.segment(0, start.len()), start);
        let mut splits = Vec::new();
        for rows in &lifted.rows {
            let mut matrix = || p.device.matrix(rows.lower.rows(), rows.lower.cols());
            splits.push(Split {
                z: matrix()?,
                y: matrix()?,
                penalty: matrix()?,
            });
        }
        let views = || [x].into_iter().chain(splits.iter().map(|split| split.y));
        if views().map(View::len).eq(warm.iter().map(Vec::len)) {
            views()
                .zip(warm)
                .for_each(|(view, values)| p.device.backend.write(view, values));
        }
        p.device.copy(x, solution);
        p.device.copy(x, p.merit.x);
        p.compute(Quantity::Arguments)?;
        for ((rows, split), &value) in lifted.rows.iter().zip(&splits).zip(&p.merit.arguments) {
            p.device.map(
                operands![value, rows.lower, rows.upper],
                [split.z],
                |k, [v, l, u]| k.store(v.clamp(l, u)),
            );
        }

        let residuals = Residuals {
            primal: [1.0; 2],
            dual: [1.0; 2],
        };
        let mut admm = Self {
            drift: Drift::new(p, x, &splits)?,
            iterations: 0,
            threshold: FIRST_THRESHOLD.max(p.tolerance),
            next_drift: 0,
            lifted,
            x,
            solution,
            change,
            splits,
            penalty: 0.1,
            system: System::default(),
            is_factored: false,
            residuals,
        };
        admm.set_penalties(p);
        Ok(admm)
    }

    fn set_penalties(&mut self, p: &mut Problem<'_, '_>) {
        let Splitting {
            rows,
            lifting,
            weight,
            ..
        } = &self.lifted;
        for (term, ((rows, split), inputs)) in rows
            .iter()
            .zip(&self.splits)
            .zip(&p.merit.inputs)
            .enumerate()
        {
            let proximal = if term < lifting.blocks.len() {
                0.0
            } else {
                PROXIMAL
            };
            let operands = operands![
                rows.scale,
                rows.lower,
                rows.upper,
                self.penalty,
                proximal,
                *weight
            ];
            p.device.map(
                operands,
                [split.penalty, inputs.penalty],
                |k, [scale, lower, upper, penalty, proximal, weight]| {
                    // An equality is always active, and a row without limits never.
                    let penalty = lower.lt(upper).select(
                        lower
                            .abs()
                            .min(upper.abs())
                            .le(f64::MAX)
                            .select(penalty, 1e-6),
                        1e3 * penalty,
                    );
                    k.store(penalty * scale * scale / weight);
                    k.store((penalty + proximal) * scale * scale / weight);
                },
            );
        }
        self.is_factored = false;
    }

    fn iterate(&mut self, p: &mut Problem<'_, '_>) -> Result<()> {
        let Splitting {
            rows,
            lifting,
            units,
            weight,
            ..
        } = &self.lifted;
        // With these multipliers the merit is f + |Ax - z + y/ρ|²ρ/2 + |x - xᵏ|²σ/2.
        for (term, (split, inputs)) in self.splits.iter().zip(&p.merit.inputs).enumerate() {
            let anchor = term
                .checked_sub(lifting.blocks.len())
                .map_or(split.z, |k| p.merit.layout.part(self.x, k));
            let operands = operands![split.y, split.z, split.penalty, inputs.penalty, anchor];
            p.device.map(
                operands,
                [inputs.multiplier],
                |k, [y, z, penalty, total, anchor]| {
                    k.store(y - penalty * z - (total - penalty) * anchor);
                },
            );
        }
        p.device.copy(self.solution, p.merit.x);
        p.launch()?;
        let (progress, gradient, all) = (p.progress()?, p.merit.gradient, p.point.free);
        if !self.is_factored {
            p.update_preconditioner()?;
            self.system.prepare(
                p,
                all,
                Effort {
                    direct: 1e7 + 2000.0 * p.iteration_cost(),
                    ..Effort::for_step(p)
                },
            )?;
        }
        if !self.system.is_direct() {
            let [size] = p
                .device
                .reduce(operands![gradient, *units], [], |k, [g, units]| {
                    k.max((g * units).abs())
                })?;
            let wanted =
                (CG_SHARE * (self.residuals.primal[0] * self.residuals.dual[0]).sqrt()).max(1e-12);
            self.system.iterative(p)?.accuracy = (wanted / (*weight * size)).clamp(1e-8, 0.1);
        }
        match self.is_factored {
            true => self.system.solve_again(p, all, gradient, self.change)?,
            false => self.system.solve(p, all, gradient, &mut 0.0, self.change)?,
        }
        self.is_factored = true;

        let outputs = [self.solution, p.merit.x, self.x];
        p.device.map(
            operands![self.solution, self.change, self.x],
            outputs,
            |k, [solution, change, x]| {
                k.store(solution + change);
                k.store(solution + change);
                k.store(RELAXATION * (solution + change) + (1.0 - RELAXATION) * x);
            },
        );
        p.compute(Quantity::Arguments)?;
        for ((rows, split), &value) in rows.iter().zip(&self.splits).zip(&p.merit.arguments) {
            let inputs = operands![
                value,
                split.z,
                split.y,
                split.penalty,
                rows.lower,
                rows.upper
            ];
            p.device.map(
                inputs,
                [split.z, split.y],
                |k, [value, z, y, penalty, lower, upper]| {
                    let shifted = RELAXATION * value + (1.0 - RELAXATION) * z + y / penalty;
                    k.store(shifted.clamp(lower, upper));
                    k.store(penalty * (shifted - shifted.clamp(lower, upper)));
                },
            );
        }
        p.monitor.record(progress, self.residuals.relative()[1]);
        Ok(())
    }

    fn measure(&mut self, p: &mut Problem<'_, '_>) -> Result<()> {
        Splitting::differentiate(p, self.x, self.splits.iter().map(|split| split.y))?;
        let Splitting {
            rows,
            units,
            weight,
            ..
        } = &self.lifted;
        let mut primal = [0.0_f64; 2];
        for ((rows, split), &value) in rows.iter().zip(&self.splits).zip(&p.merit.arguments) {
            let [residual, size] = p.device.reduce(
                operands![value, split.z, rows.scale],
                [],
                |k, [value, z, scale]| {
                    k.max(scale * (value - z).abs());
                    k.max(scale * value.abs().max(z.abs()));
                },
            )?;
            primal = [primal[0].max(residual), primal[1].max(size)];
        }
        p.compute(Quantity::Terms)?;
        let inputs = operands![p.merit.gradient, p.merit.gradient_size, *units, *weight];
        let [residual, size] =
            p.device
                .reduce(inputs, [], |k, [gradient, terms, units, weight]| {
                    k.max(weight * units * gradient.abs());
                    k.max(weight * units * terms);
                })?;
        // The equilibrated objective has terms of size 1 at least somewhere.
        self.residuals = Residuals {
            primal,
            dual: [residual, size.max(1e-8)],
        };
        Ok(())
    }

    /// Moves the penalty toward the value at which the two residuals are alike.
    fn balance_residuals(&mut self, p: &mut Problem<'_, '_>) {
        let [primal, dual] = self.residuals.relative();
        let (factor, slack) = (
            (primal / dual).sqrt(),
            IMBALANCES[usize::from(!self.system.is_direct())],
        );
        if factor.is_normal() && !(1.0 / slack..slack).contains(&factor) {
            self.penalty = (self.penalty * factor.clamp(1e-2, 1e2)).clamp(1e-6, 1e6);
            self.set_penalties(p);
        }
    }

    fn point(&self, model: &mut Model<'_, '_>) -> Result<Iterate> {
        let state = self.state(model)?;
        lifted::iterate(
            model,
            &state[0],
            &state[1..].iter().map(Vec::as_slice).collect::<Vec<_>>(),
        )
    }
}
