//! Coordinate descent on the dual of a separable quadratic plus piecewise linear or quadratic functions
//! of rows (Hsieh and others, 2008; Dai and Qiu, 2023).
//!
//! Each such function is the largest `u*z - s*u²/2` with `u` in an interval. For given `u`, the unknowns
//! are `x = -(q + J'u) / c`, where `c` is their curvature. One that has none, like an intercept, gets a
//! proximal term whose centre follows it.

use geno_ir::Origin;
use geno_kernels::host;

use super::descent::{Descent, Goal};
use super::separable::Limits;
use super::subproblem::{Coordinate, Subproblem};
use super::{Proposals, threads};
use crate::Method;
use crate::error::Result;
use crate::methods::{Reply, Solver, Start, Stop};
use crate::model::hessian::{Lines, Quadratic, Weights};
use crate::model::{Form, Iterate, Model, Quantity};

/// The share of a row's curvature that comes from the proximal terms.
const PROXIMAL_SHARE: f64 = 0.1;
/// The most unknowns without curvature. Each is an equality that single coordinates break.
const MOST_FLAT: usize = 1;
/// The share of its violation that a round leaves, before all rows are looked at again.
const ACCURACY: f64 = 0.1;
/// The rounds in a row that may fail to halve the gap, and the most work of one in passes over the rows.
const PATIENCE: usize = 12;
const MOST_PASSES: f64 = 300.0;
/// Rows with at most so many entries for each row and each unknown are differences or the like. A change
/// spreads through them by one row in an epoch, while their factors are sparse: a trend filter takes ten
/// times as long by way of the dual.
const STENCIL: usize = 8;

#[derive(Clone, Copy)]
struct Row {
    /// Its value where the unknowns are zero.
    offset: f64,
    limits: Limits,
    /// `s`.
    smoothing: f64,
    /// The weighted sum of its squares, once that is needed.
    curvature: f64,
}

pub(crate) struct Dual {
    lines: Lines,
    rows: Vec<Row>,
    /// By term, the weight of each of its rows. The terms' rows come first.
    weights: Vec<Vec<f64>>,
    u: Vec<f64>,
    /// `1 / c`, `q`, and the unknowns that have no curvature of their own with their columns.
    inverses: Weights,
    linear: Vec<f64>,
    flat: Vec<(usize, Vec<f64>)>,
    x: Vec<f64>,
    /// The objective's constant, and its value at zero without the rows.
    constants: [f64; 2],
    threads: usize,
    proposals: Proposals,
}

impl Dual {
    /// None if the data does not have the structure.
    pub fn new(model: &mut Model<'_, '_>, start: &Start) -> Result<Option<Self>> {
        let (ramps, limits) = (
            model.program.ramps.as_deref().unwrap_or_default(),
            model.limits,
        );
        if limits.bounds.ends().map(|ends| ends.common())
            != [Some(f64::NEG_INFINITY), Some(f64::INFINITY)]
        {
            return Ok(None);
        }
        let problem = &mut model.problem(Form::Primal)?;
        problem.remove_penalties();
        problem.device.copy(0.0, problem.merit.x);
        let at_zero = problem.evaluate()?;
        let mut linear = problem.device.download(problem.merit.gradient)?;
        let (mut rows, mut weights, mut nodes) = (Vec::new(), Vec::new(), Vec::new());
        let row = |offset, [lower, upper]: [f64; 2], smoothing| Row {
            offset,
            limits: Limits {
                lower,
                upper,
                kink: 0.0,
            },
            smoothing,
            curvature: f64::NAN,
        };
        problem.compute(Quantity::Terms)?;
        for (term, values) in problem
            .merit
            .formulation
            .terms
            .iter()
            .zip(&problem.merit.values)
        {
            let (offsets, own) = (
                problem.device.download(values.argument)?,
                problem.device.download(values.weight)?,
            );
            let least = if term.origin == Origin::Abs {
                -1.0
            } else {
                0.0
            };
            rows.extend(
                offsets
                    .iter()
                    .zip(&own)
                    .map(|(&offset, &weight)| row(offset, [least * weight, weight], 0.0)),
            );
            nodes.push((term.argument, own.len()));
            weights.push(own);
        }
        let mut u: Vec<f64> = weights
            .iter()
            .zip(&start.multipliers)
            .flat_map(|(w, u)| w.iter().zip(u).map(|(w, u)| w * u))
            .collect();
        let kinks = rows.len();
        let mut offsets = Vec::new();
        for ramp in ramps {
            offsets.push(problem.evaluator.constant(problem.device, ramp.offset)?);
        }
        let Some(mut hessian) = problem.hessian_and_monitor(false)?.0 else {
            return Ok(None);
        };
        let Some(grams) = hessian.gram_terms() else {
            return Ok(None);
        };
        for (ramp, offsets) in ramps.iter().zip(offsets) {
            let own = grams
                .iter()
                .filter(|term| term.0 == ramp.value)
                .map(|term| term.1);
            for own in own {
                let interval =
                    |weight: f64| [0.0, if weight > 0.0 { f64::INFINITY } else { weight }];
                rows.extend(offsets.iter().zip(own).map(|(&offset, &w)| {
                    row(offset, interval(w), if w > 0.0 { w.recip() } else { 0.0 })
                }));
                nodes.push((ramp.argument, own.len()));
            }
        }
        let curvature = hessian.take_diagonal();
        let is_all = hessian
            .gram_terms()
            .is_some_and(|rest| rest.len() + weights.len() == nodes.len());
        let flat: Vec<usize> = (0..curvature.len())
            .filter(|&j| !curvature[j].is_normal())
            .collect();
        let is_convex =
            curvature.iter().all(|&c| c >= 0.0) && rows.iter().all(|row| row.limits.upper >= 0.0);
        let Some(lines) = (is_all
            && is_convex
            && flat.len() <= MOST_FLAT
            && flat.len() < curvature.len()
            && at_zero.is_finite())
        .then(|| hessian.rows(&nodes))
        .flatten() else {
            return Ok(None);
        };
        let mut entries = (0..rows.len()).flat_map(|i| lines.entries(i));
        let is_stencil = entries
            .nth(STENCIL * rows.len().min(linear.len()))
            .is_none();
        drop(entries);
        if is_stencil && problem.monitor.options.method == Method::Auto {
            return Ok(None);
        }
        // The gradient and the value at zero hold the smooth rows' own.
        let (ones, mut rest) = (Weights::from(vec![1.0; linear.len()]), at_zero);
        for (i, row) in rows
            .iter()
            .enumerate()
            .skip(kinks)
            .filter(|pair| pair.1.offset > 0.0 && pair.1.smoothing > 0.0)
        {
            lines.add(i, -row.offset / row.smoothing, &ones, &mut linear);
            rest -= 0.5 * row.offset * row.offset / row.smoothing;
        }
        u.resize(rows.len(), 0.0);
        u.iter_mut()
            .zip(&rows)
            .for_each(|(u, row)| *u = row.limits.prox(*u, 0.0));
        let mut inverses: Vec<f64> = curvature
            .iter()
            .map(|c| if c.is_normal() { c.recip() } else { 0.0 })
            .collect();
        let column = |j: usize| {
            let mut unit = vec![0.0; linear.len()];
            unit[j] = 1.0;
            (
                j,
                Vec::from_iter((0..rows.len()).map(|i| lines.dot(i, &unit))),
            )
        };
        let flat: Vec<_> = flat.into_iter().map(column).collect();
        for (j, column) in &flat {
            let others = Weights::from(inverses.clone());
            let squares: f64 = (0..rows.len()).map(|i| lines.square(i, &others)).sum();
            inverses[*j] = PROXIMAL_SHARE * squares / column.iter().map(|a| a * a).sum::<f64>();
        }
        let constant = problem
            .evaluator
            .constant(problem.device, problem.merit.formulation.constant)?[0];
        let (threads, proposals) = (threads(problem), Proposals::new(problem.tolerance));
        let is_finite = inverses.iter().all(|inverse| inverse.is_normal());
        let (x, inverses) = (start.entries(model), Weights::from(inverses));
        Ok(is_finite.then_some(Self {
            lines,
            rows,
            weights,
            u,
            inverses,
            linear,
            flat,
            x,
            constants: [constant, rest],
            threads,
            proposals,
        }))
    }

    /// Sets the unknowns from `u`. Those without curvature take one proximal step, or stay.
    fn recover(&mut self, moves_centres: bool) {
        let mut x: Vec<f64> = self
            .linear
            .iter()
            .zip(&self.inverses.entries)
            .map(|(q, inverse)| -q * inverse)
            .collect();
        for (i, &u) in self.u.iter().enumerate().filter(|pair| *pair.1 != 0.0) {
            self.lines.add(i, -u, &self.inverses, &mut x);
        }
        self.flat
            .iter()
            .for_each(|&(j, _)| x[j] = self.x[j] + f64::from(moves_centres) * x[j]);
        self.x = x;
    }

    /// The dual's slopes, the duality gap, and the objective less its constant.
    fn measure(&self) -> (Vec<f64>, f64, f64) {
        let (mut slopes, mut gap, mut objective) =
            (Vec::with_capacity(self.rows.len()), 0.0, self.constants[1]);
        for (i, (row, &u)) in self.rows.iter().zip(&self.u).enumerate() {
            let z = row.offset + self.lines.dot(i, &self.x);
            let best = match row.smoothing > 0.0 {
                true => (z / row.smoothing).max(0.0),
                false => {
                    if z > 0.0 {
                        row.limits.upper
                    } else {
                        row.limits.lower
                    }
                }
            };
            objective += best * (z - 0.5 * row.smoothing * best);
            gap += (best - u) * (z - 0.5 * row.smoothing * (best + u));
            slopes.push(row.smoothing * u - z);
        }
        let terms = self.x.iter().zip(&self.linear).zip(&self.inverses.entries);
        objective += terms
            .map(|((x, q), inverse)| x * (q + 0.5 * x / inverse))
            .sum::<f64>();
        for (j, column) in &self.flat {
            objective -= 0.5 * self.x[*j].powi(2) / self.inverses.entries[*j];
            gap += (self.imbalance(*j, column) * self.x[*j]).abs();
        }
        (slopes, gap, objective)
    }

    /// The Lagrangian's slope in an unknown without curvature.
    fn imbalance(&self, j: usize, column: &[f64]) -> f64 {
        self.linear[j] + host::dot(column, &self.u)
    }

    /// Shares those slopes out among the rows that are free, so that the Lagrangian is bounded.
    fn balance(&mut self) {
        for (j, column) in &self.flat {
            let free = |i: usize, u: f64| f64::from(self.rows[i].limits.is_free(u)) * column[i];
            let squares: f64 = self
                .u
                .iter()
                .enumerate()
                .map(|(i, &u)| free(i, u).powi(2))
                .sum();
            let share = self.imbalance(*j, column) / squares;
            for (i, u) in self.u.iter_mut().enumerate().filter(|_| share.is_finite()) {
                *u = self.rows[i].limits.prox(*u - share * free(i, *u), 0.0);
            }
        }
        self.recover(false);
    }

    /// Says whether the round has reached its accuracy.
    fn round(&mut self, model: &mut Model<'_, '_>, slopes: &[f64], progress: [f64; 3]) -> bool {
        let is_wanted = |&i: &usize| {
            self.rows[i].limits.is_free(self.u[i])
                || self.rows[i].limits.violation(self.u[i], slopes[i]) != 0.0
        };
        let chosen: Vec<usize> = (0..self.rows.len()).filter(is_wanted).collect();
        let coordinate = |&i: &usize| {
            let row = &mut self.rows[i];
            if row.curvature.is_nan() {
                row.curvature = row.smoothing + self.lines.square(i, &self.inverses);
            }
            Coordinate {
                start: self.u[i],
                slope: slopes[i],
                limits: row.limits,
                curvature: row.curvature,
            }
        };
        let coordinates = chosen.iter().map(coordinate).collect();
        let diagonal = chosen.iter().map(|&i| self.rows[i].smoothing).collect();
        let hessian = Quadratic::lazy(diagonal, &self.lines, chosen.clone(), &self.inverses);
        let problem = Subproblem {
            hessian,
            coordinates,
            blocks: Vec::new(),
        };
        let pass = model.primal().iteration_cost();
        let goal = Goal {
            accuracy: ACCURACY,
            most_work: crate::cost::NEGLIGIBLE + MOST_PASSES * pass,
            threads: self.threads,
            progress,
        };
        model.monitor.work += pass;
        let mut descent = Descent::new(&problem, model.monitor, goal, false);
        let is_solved = descent.run();
        chosen
            .iter()
            .zip(&descent.state.x)
            .for_each(|(&i, &u)| self.u[i] = u);
        host::add_scaled(&mut self.x, -1.0, &descent.state.image);
        is_solved
    }

    fn iterate(&self, model: &Model<'_, '_>) -> Iterate {
        let mut u = self.u.iter();
        let term = |weights: &Vec<f64>| {
            Vec::from_iter(
                weights
                    .iter()
                    .zip(&mut u)
                    .map(|(&w, u)| if w > 0.0 { u / w } else { 0.0 }),
            )
        };
        Iterate {
            multipliers: self.weights.iter().map(term).collect(),
            ..Iterate::at(&model.primal().layout, &self.x)
        }
    }
}

impl Solver for Dual {
    fn run(&mut self, model: &mut Model<'_, '_>, _: Reply) -> Result<Stop> {
        model.monitor.begin(Method::CoordinateDescent);
        self.recover(true);
        let (mut least, mut idle, mut is_balanced) = (f64::INFINITY, 0, false);
        while !self.proposals.are_used_up() {
            let (slopes, gap, objective) = self.measure();
            let whole = objective + self.constants[0];
            let mut error = if gap == 0.0 {
                0.0
            } else {
                gap / objective.abs().min(whole.abs())
            };
            // Without kinks the multipliers are not kept, and the gap falls as the square of the gradient.
            if self.weights.is_empty() {
                error = error.sqrt();
            }
            if error <= self.proposals.target && !is_balanced {
                self.balance();
                is_balanced = true;
                if !self.flat.is_empty() {
                    continue;
                }
            }
            if self.proposals.is_due(error) {
                return Ok(Stop::Converged(self.iterate(model)));
            }
            (least, idle, is_balanced) = if error < 0.5 * least {
                (error, 0, false)
            } else {
                (least, idle + 1, false)
            };
            let is_forced = model.monitor.options.method == Method::CoordinateDescent;
            if model.monitor.stop().is_some()
                || idle > PATIENCE
                || !(self.round(model, &slopes, [whole, 0.0, error]) || is_forced)
            {
                break;
            }
            for (j, column) in &self.flat {
                self.x[*j] -= self.imbalance(*j, column) * self.inverses.entries[*j];
            }
        }
        Ok(Stop::Ended(Some(self.iterate(model))))
    }
}
