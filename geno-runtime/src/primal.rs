//! The model's own formulation, which every solve ends on, whatever method has found the point.

use faer::{Mat, MatRef};
use geno_ir::{Program, Shape};

use crate::Status;
use crate::device::{Source, operands};
use crate::error::Result;
use crate::evaluator::Evaluator;
use crate::methods::{self, Ending, Policy};
use crate::model::{Form, Limits, Model, Problem};

/// A point with its multipliers, by term.
pub(crate) struct Candidate {
    pub x: Vec<f64>,
    pub multipliers: Vec<Vec<f64>>,
}

/// What a solve starts from.
pub(crate) struct Start {
    /// By variable, in the solver's own form.
    pub variables: Vec<Option<Vec<f64>>>,
    /// By term, or empty.
    pub multipliers: Vec<Vec<f64>>,
    /// See [`Finish::lifted`].
    pub lifted: Vec<Vec<f64>>,
}

/// Where a solve ended, on the host.
pub(crate) struct Finish {
    pub status: Status,
    /// By variable.
    pub x: Vec<Mat<f64>>,
    /// What is minimised, less its constant, if it has been measured.
    pub objective: Option<f64>,
    pub violation: f64,
    pub stationarity: f64,
    /// The largest relative residual of any constraint or kink.
    pub residual: f64,
    pub has_diverged: bool,
    /// By term.
    pub multipliers: Vec<Vec<f64>>,
    /// ADMM's state, for a warm start; empty from any other method.
    pub lifted: Vec<Vec<f64>>,
    /// By constraint, or empty if none has a label.
    pub duals: Vec<Vec<f64>>,
    /// The constraints that cannot all hold.
    pub conflict: Vec<usize>,
}

impl Finish {
    /// The point as one long vector.
    pub fn entries(&self) -> Vec<f64> {
        let mut entries = Vec::new();
        for matrix in &self.x {
            (0..matrix.ncols()).for_each(|col| entries.extend(matrix.col_as_slice(col)));
        }
        entries
    }

    /// Whether it says something of the problem, so that no other method need be tried.
    pub fn is_verdict(&self) -> bool {
        matches!(
            self.status,
            Status::Optimal | Status::Infeasible | Status::Unbounded
        )
    }
}

impl From<Finish> for Candidate {
    fn from(finish: Finish) -> Self {
        Self {
            x: finish.entries(),
            multipliers: finish.multipliers,
        }
    }
}

pub(crate) struct Primal<'s> {
    pub start: &'s Start,
    /// The last point that another method has offered and the test refused.
    pub fallback: Option<Candidate>,
}

impl Primal<'_> {
    /// Runs `work` on the problem, and frees the memory that it has taken.
    fn with_problem<T>(
        &mut self,
        model: &mut Model<'_, '_>,
        work: impl FnOnce(&mut Problem<'_, '_>, &Start) -> Result<T>,
    ) -> Result<T> {
        model.scoped(|model| {
            let limits = model.limits;
            work(
                &mut Problem::new(model, Form::Primal, limits.bounds.ends())?,
                self.start,
            )
        })
    }

    /// Runs the augmented Lagrangian from a candidate, or else from the start.
    pub fn solve(
        &mut self,
        model: &mut Model<'_, '_>,
        from: Option<&Candidate>,
        policy: Policy,
    ) -> Result<Finish> {
        let (program, limits) = (model.program, model.limits);
        let (finish, has_collapsed) = self.with_problem(model, |problem, start| {
            if !from.map_or(Ok(false), |found| {
                problem.adopt(&found.x, &found.multipliers)
            })? {
                problem.set_multipliers(&start.multipliers);
                problem.begin(&program.model, &start.variables, limits.bounds.ends())?;
            }
            let was_away = problem.device.largest(problem.point.x)? > 0.0;
            let finish = descend(problem, program, limits, policy)?;
            Ok((finish, was_away && problem.scales.is_zero))
        })?;
        if !(has_collapsed && finish.status == Status::Optimal) {
            return Ok(finish);
        }
        // The test has let the point pass for zero, but only a huge start may have made it seem so.
        // From zero itself, all sizes come from the model.
        self.with_problem(model, |problem, _| {
            if !problem.adopt(&vec![0.0; problem.len()], &[])? {
                return Ok(finish);
            }
            let again = descend(problem, program, limits, policy)?;
            let is_no_better =
                again.objective >= finish.objective && again.violation >= finish.violation;
            Ok(if !again.is_verdict() && is_no_better {
                finish
            } else {
                again
            })
        })
    }

    /// As [`solve`](Self::solve), but by this method and with at most so many iterations.
    pub fn solve_within(
        &mut self,
        model: &mut Model<'_, '_>,
        from: Option<&Candidate>,
        policy: Policy,
        iterations: usize,
    ) -> Result<Finish> {
        let limit = model.monitor.set_budget(iterations);
        let finish = self.solve(model, from, policy);
        model.monitor.lift_budget(limit);
        finish
    }

    /// The finish at a candidate from a second-order method, if it passes the first-order test.
    pub fn verify(
        &mut self,
        model: &mut Model<'_, '_>,
        candidate: Source<'_>,
        multipliers: &[Vec<f64>],
    ) -> Result<Option<Finish>> {
        let (program, limits) = (model.program, model.limits);
        self.with_problem(model, |problem, _| {
            problem.set_multipliers(multipliers);
            let value = problem.evaluate_near(candidate)?;
            if !value.is_finite() {
                return Ok(None);
            }
            let mut measure = problem.measure_strictly(value)?;
            if !measure.passes(problem.tolerance) || problem.point.bound_gap > 0.0 {
                problem.accept(value)?;
                problem.calibrate()?;
                measure = problem.measure_as_scaled()?;
            }
            if !measure.passes(problem.tolerance) {
                return Ok(None);
            }
            // An interior method stops just short of bounds and zeros. Callers expect them exactly.
            if problem.point.bound_gap > 0.0 {
                let (point, scales, x) = (problem.point, problem.scales, problem.merit.x);
                let inputs = operands![
                    point.x,
                    point.gradient,
                    point.lower,
                    point.upper,
                    scales.gradient,
                    scales.floor
                ];
                problem.device.map(
                    inputs,
                    [x],
                    |k, [x, gradient, lower, upper, terms, floor]| {
                        let bound = gradient.gt(0.0).select(lower, upper);
                        k.store(
                            ((bound - x).abs() * terms)
                                .lt(gradient.abs() * (x.abs() + floor))
                                .select(bound, x),
                        );
                    },
                );
                problem.move_to(x)?;
                if !problem.measure()?.passes(problem.tolerance) {
                    let value = problem.evaluate_near(candidate)?;
                    problem.accept(value)?;
                }
                measure = problem.measure()?;
            }
            finish(
                problem,
                program,
                limits,
                Ending::new(Status::Optimal, measure),
            )
            .map(Some)
        })
    }

    /// The starts that were given, zero elsewhere, moved within the bounds.
    pub fn plain_start(&self, model: &Model<'_, '_>) -> Vec<f64> {
        let (layout, bounds) = (&model.primal().layout, &model.limits.bounds);
        let mut x = vec![0.0; layout.len];
        for (block, start) in self.start.variables.iter().enumerate() {
            start
                .iter()
                .for_each(|start| x[layout.range(block)].copy_from_slice(start));
        }
        for (entry, (lower, upper)) in x
            .iter_mut()
            .zip(bounds.lower.iter().zip(bounds.upper.iter()))
        {
            let nearest = if lower <= upper {
                entry.clamp(lower, upper)
            } else {
                0.5 * (lower + upper)
            };
            *entry = if nearest.is_finite() { nearest } else { *entry };
        }
        x
    }

    /// The finish if some limits cross.
    pub fn crossed(&self, model: &Model<'_, '_>) -> Option<Finish> {
        let (conflict, violation) = model.limits.conflict()?;
        let (start, layout) = (self.plain_start(model), &model.primal().layout);
        let variable = |block: usize| {
            let Shape { rows, cols } = layout.blocks[block].1;
            MatRef::from_column_major_slice(&start[layout.range(block)], rows, cols).to_owned()
        };
        Some(Finish {
            status: Status::Infeasible,
            x: (0..layout.blocks.len()).map(variable).collect(),
            objective: None,
            violation,
            stationarity: f64::INFINITY,
            residual: f64::INFINITY,
            has_diverged: false,
            multipliers: Vec::new(),
            lifted: Vec::new(),
            duals: zero_duals(model.program, model.evaluator),
            conflict,
        })
    }
}

fn zero_duals(program: &Program, evaluator: &Evaluator) -> Vec<Vec<f64>> {
    let len = |shape: Shape| evaluator.dim(shape.rows) * evaluator.dim(shape.cols);
    program
        .model
        .constraints
        .iter()
        .map(|constraint| vec![0.0; len(constraint.shape)])
        .collect()
}

fn descend(
    problem: &mut Problem<'_, '_>,
    program: &Program,
    limits: &Limits,
    policy: Policy,
) -> Result<Finish> {
    problem.calibrate()?;
    let ending = methods::solve(problem, policy)?;
    finish(problem, program, limits, ending)
}

fn finish(
    problem: &mut Problem<'_, '_>,
    program: &Program,
    limits: &Limits,
    ending: Ending,
) -> Result<Finish> {
    let Ending {
        status,
        measure,
        has_diverged,
    } = ending;
    let is_infeasible = status == Status::Infeasible;
    let mut multipliers = problem.term_multipliers()?;
    if is_infeasible {
        let worst = measure.worst_infeasibility();
        let bar = problem.tolerance.max(1e-4 * worst).min(1e-2 * worst);
        let terms = multipliers.iter_mut().zip(&measure.infeasibility);
        terms
            .filter(|term| *term.1 < bar)
            .for_each(|term| term.0.fill(0.0));
    }
    let (constraints, mut duals) = (&program.model.constraints, Vec::new());
    if is_infeasible
        || constraints
            .iter()
            .any(|constraint| constraint.label.is_some())
    {
        // At the least violation, the multipliers that are not negligible show what is in conflict.
        let bounds = problem.bound_multipliers(if is_infeasible { 1e-3 } else { 0.0 })?;
        duals = zero_duals(program, problem.evaluator);
        limits.attribute(&bounds, &multipliers, &mut duals);
    }
    let in_conflict = |&k: &usize| is_infeasible && duals[k].iter().any(|&dual| dual != 0.0);
    let layout = &problem.merit.layout;
    let x = (0..layout.blocks.len())
        .map(|block| problem.device.fetch(layout.part(problem.point.x, block)));
    Ok(Finish {
        status,
        x: x.collect::<Result<_>>()?,
        objective: Some(measure.objective),
        violation: measure.violation,
        stationarity: measure.stationarity,
        residual: measure.residual(problem.tolerance),
        has_diverged,
        multipliers,
        lifted: Vec::new(),
        conflict: (0..duals.len()).filter(in_conflict).collect(),
        duals,
    })
}
