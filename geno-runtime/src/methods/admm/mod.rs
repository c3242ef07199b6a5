//! ADMM as in OSQP (Stellato et al., 2020) and, by conjugate gradients, cuOSQP (Schubiger, Banjac
//! and Lygeros, 2020).
//!
//! The iterates stay in the model's own units; the equilibration enters through the penalties.
//! Bounds are rows like any other. The linear system of an iteration is Newton's for the lifted
//! problem's merit function, so it is solved for the change of `x̃`, which is the warm start.

mod certificate;

use geno_kernels::View;

use crate::device::operands;
use crate::error::Result;
use crate::linalg::{Effort, System};
use crate::methods::{Lifted, Policy};
use crate::model::{Model, Problem, Quantity};
use crate::primal::{Candidate, Finish, Primal};
use crate::{Method, Status};
use certificate::Certificates;

const RELAXATION: f64 = 1.6;
const PROXIMAL: f64 = 1e-6;
/// The share of the residuals' geometric mean to which conjugate gradients solve.
const CG_SHARE: f64 = 0.15;
/// The Newton steps that a polish may take, and the check of a certificate.
const POLISH: usize = 25;
const DIAGNOSIS: usize = 500;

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

struct Admm {
    lifted: Lifted,
    x: View,
    /// `x̃`, and its last change.
    solution: View,
    change: View,
    splits: Vec<Split>,
    penalty: f64,
    system: System,
    is_factored: bool,
    residuals: Residuals,
}

/// Iterates until the primal accepts a polished point or a certificate, or the monitor stops.
/// `warm` is what an earlier solve returned beside its finish: the unknowns, then the multipliers.
pub(crate) fn solve(
    model: &mut Model<'_, '_>,
    lifted: Lifted,
    primal: &mut Primal<'_>,
) -> Result<Finish> {
    let (start, state, terms) = (
        primal.plain_start(model),
        lifted.problem,
        &model.program.primal.terms,
    );
    let p = &mut Problem::resume(model, state);
    let mut admm = Admm::new(p, lifted, &start, &primal.start.lifted)?;
    let mut certificates = Certificates::new(p, admm.x, &admm.splits)?;
    let (tolerance, first) = (p.tolerance, p.monitor.iterations);
    let (mut threshold, mut next_diagnosis) = (tolerance.max(1e-3), 0);
    loop {
        let p = &mut Problem::resume(model, state);
        p.monitor.begin(Method::Admm);
        let period = if admm.system.is_direct() { 25 } else { 10 };
        for _ in 0..period {
            if p.monitor.stop().is_none() {
                admm.iterate(p)?;
            }
        }
        admm.measure(p)?;
        let (done, is_stopped) = (p.monitor.iterations - first, p.monitor.stop().is_some());
        let [primal_error, dual_error] = admm.residuals.relative();
        let is_close =
            primal_error.max(dual_error) <= threshold || !(primal_error + dual_error).is_finite();
        let is_suspect =
            done >= next_diagnosis && certificates.check(p, &admm.lifted, admm.x, &admm.splits)?;
        if is_stopped || is_close || is_suspect {
            let (candidate, state) = admm.candidate(p, terms)?;
            let (steps, from) = if is_suspect && !is_close {
                (DIAGNOSIS, None)
            } else {
                (POLISH, Some(&candidate))
            };
            let finish = primal.solve_within(model, from, Policy::Fixed(Method::Newton), steps)?;
            let monitor = &*model.monitor;
            let is_hopeless = threshold < 1e-15;
            if monitor.stop().is_some() || is_hopeless || finish.is_verdict() {
                let status = if finish.status == Status::IterationLimit {
                    monitor.stop().unwrap_or(Status::Stalled)
                } else {
                    finish.status
                };
                return Ok(Finish {
                    status,
                    lifted: state,
                    ..finish
                });
            }
            if is_close {
                threshold = 0.3 * threshold.min(primal_error.max(dual_error));
            } else {
                next_diagnosis = 2 * done + DIAGNOSIS;
            }
        }
        // The residuals are balanced, but each change costs a factorization.
        let factor = (primal_error / dual_error).sqrt();
        let slack = if admm.system.is_direct() { 5.0 } else { 2.0 };
        if factor.is_normal() && !(1.0 / slack..slack).contains(&factor) {
            admm.penalty = (admm.penalty * factor.clamp(1e-2, 1e2)).clamp(1e-6, 1e6);
            admm.set_penalties(&mut Problem::resume(model, state));
        }
    }
}

impl Admm {
    fn new(
        p: &mut Problem<'_, '_>,
        lifted: Lifted,
        start: &[f64],
        warm: &[Vec<f64>],
    ) -> Result<Self> {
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
        let Lifted {
            rows,
            quadratic,
            weight,
            ..
        } = &self.lifted;
        for (term, ((rows, split), inputs)) in rows
            .iter()
            .zip(&self.splits)
            .zip(&p.merit.inputs)
            .enumerate()
        {
            let proximal = if term < quadratic.blocks.len() {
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
        let Lifted {
            rows,
            quadratic,
            units,
            weight,
            ..
        } = &self.lifted;
        // With these multipliers the merit is f + |Ax - z + y/ρ|²ρ/2 + |x - xᵏ|²σ/2.
        for (term, (split, inputs)) in self.splits.iter().zip(&p.merit.inputs).enumerate() {
            let anchor = term
                .checked_sub(quadratic.blocks.len())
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
        Lifted::differentiate(p, self.x, self.splits.iter().map(|split| split.y))?;
        let Lifted {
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

    /// The point for the primal, which is `z` so that it meets its bounds exactly, and the state.
    fn candidate(
        &mut self,
        p: &mut Problem<'_, '_>,
        terms: &[geno_ir::Term],
    ) -> Result<(Candidate, Vec<Vec<f64>>)> {
        let (device, blocks) = (&mut *p.device, self.lifted.quadratic.blocks.len());
        let x = self.splits[blocks..]
            .iter()
            .map(|split| device.download(split.z))
            .collect::<Result<Vec<_>>>()?
            .concat();
        let mut state = vec![x.clone()];
        for split in &self.splits {
            state.push(device.download(split.y)?);
        }
        Ok((self.lifted.candidate(x, &state[1..], terms), state))
    }
}
