//! The dual active-set method of Goldfarb and Idnani (1983), for a small strictly convex quadratic
//! program. It takes one step for each constraint that enters or leaves, and no evaluation between them.
//!
//! With `P = L L'` and `y = L'x`, the program is to find the point of a polyhedron nearest to a target.

use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, Par, Side};

use super::polyhedron::{Active, Polyhedron, column, dot};
use super::{Reply, Solver, Start, Stop};
use crate::Method;
use crate::error::Result;
use crate::model::hessian::RunningGrams;
use crate::model::{Form, Iterate, Model, Quantity};

/// A pivot below this share of its diagonal entry leaves too few digits.
const LEAST_PIVOT: f64 = 1e-8;
/// The steps for each constraint and unknown after which rounding is taken to make them cycle.
const MOST_STEPS: usize = 4;

pub(crate) struct ActiveSet {
    factor: Mat<f64>,
    /// Its rows are the terms', and then one for each of the unknowns that are `bounded`.
    polyhedron: Polyhedron,
    bounded: Vec<usize>,
    /// By row, whether a warm start has it active. Those enter first, and count as no iterations.
    is_expected: Vec<bool>,
    is_warm: bool,
    /// The minimiser without constraints, and the objective there.
    target: (Vec<f64>, f64),
    has_run: bool,
}

impl ActiveSet {
    /// None if the objective is not strictly convex, or the iterations may not suffice: until the last,
    /// no point is feasible.
    pub fn new(model: &mut Model<'_, '_>, start: &Start) -> Result<Option<Self>> {
        if model.monitor.options.max_iterations < model.primal().layout.len + model.primal().rows {
            return Ok(None);
        }
        let (limits, x) = (model.limits, start.entries(model));
        let problem = &mut model.problem(Form::Primal)?;
        let len = problem.len();
        problem.remove_penalties();
        problem.device.copy(0.0, problem.merit.x);
        if !problem.evaluate()?.is_finite() {
            return Ok(None);
        }
        let [at_zero, _] = problem.progress()?;
        let mut y = problem.device.download(problem.merit.gradient)?;
        problem.compute(Quantity::Arguments)?;
        let (mut ends, mut nodes) = (Vec::new(), Vec::new());
        for (position, term) in problem.merit.formulation.terms.iter().enumerate() {
            let (offsets, interval) = (
                problem.device.download(problem.merit.arguments[position])?,
                &limits.terms[position],
            );
            let own = interval
                .lower
                .iter()
                .zip(interval.upper.iter())
                .zip(&offsets);
            ends.extend(own.map(|((lower, upper), offset)| [lower - offset, upper - offset]));
            nodes.push((term.argument, offsets.len()));
        }
        let Some(hessian) = problem.hessian_and_monitor(false)?.0 else {
            return Ok(None);
        };
        let (all, running) = (Vec::from_iter(0..len), &mut RunningGrams::default());
        let (Some(lines), Some(matrix)) = (hessian.rows(&nodes), hessian.whole(&all, running))
        else {
            return Ok(None);
        };
        let Some(factor) = (matrix
            .llt(Side::Lower)
            .ok()
            .map(|factors| factors.L().to_owned()))
        .filter(|factor| (0..len).all(|j| factor[(j, j)].powi(2) > LEAST_PIVOT * matrix[(j, j)])) else {
            return Ok(None);
        };

        let (general, bounds) = (ends.len(), &limits.bounds);
        let bounded: Vec<usize> = (0..len)
            .filter(|&j| bounds.lower[j].is_finite() || bounds.upper[j].is_finite())
            .collect();
        ends.extend(bounded.iter().map(|&j| [bounds.lower[j], bounds.upper[j]]));
        let mut normals = Mat::zeros(len, ends.len());
        (0..general).for_each(|i| {
            lines
                .entries(i)
                .for_each(|(j, value)| normals[(j, i)] += value)
        });
        (general..)
            .zip(&bounded)
            .for_each(|(i, &j)| normals[(j, i)] = 1.0);
        solve_lower_triangular_in_place(factor.as_ref(), normals.as_mut(), Par::Seq);
        solve_lower_triangular_in_place(factor.as_ref(), column(&mut y), Par::Seq);
        y.iter_mut().for_each(|y| *y = -*y);
        let mut is_expected: Vec<bool> = start
            .multipliers
            .iter()
            .flatten()
            .map(|&y| y != 0.0)
            .collect();
        is_expected.resize(general, false);
        let is_given = start.variables.iter().all(Option::is_some);
        is_expected.extend(
            bounded
                .iter()
                .map(|&j| is_given && [bounds.lower[j], bounds.upper[j]].contains(&x[j])),
        );
        Ok(Some(Self {
            factor,
            bounded,
            is_expected,
            is_warm: is_given,
            target: (y.clone(), at_zero - 0.5 * dot(&y, &y)),
            polyhedron: Polyhedron::new(y, normals, ends, len),
            has_run: false,
        }))
    }

    fn iterate(&self, model: &Model<'_, '_>) -> Iterate {
        let (mut x, bounds) = (self.polyhedron.y.clone(), &model.limits.bounds);
        solve_upper_triangular_in_place(self.factor.transpose(), column(&mut x), Par::Seq);
        let mut multipliers = vec![0.0; self.polyhedron.rows.len() - self.bounded.len()];
        for &Active {
            row,
            sign,
            multiplier,
        } in &self.polyhedron.active
        {
            match row.checked_sub(multipliers.len()).map(|k| self.bounded[k]) {
                Some(j) => {
                    x[j] = if sign > 0.0 {
                        bounds.upper[j]
                    } else {
                        bounds.lower[j]
                    }
                }
                None => multipliers[row] = sign * multiplier / self.polyhedron.rows[row].length,
            }
        }
        let mut multipliers = multipliers.into_iter();
        let terms = model
            .limits
            .terms
            .iter()
            .map(|term| multipliers.by_ref().take(term.lower.len()).collect());
        Iterate {
            multipliers: terms.collect(),
            ..Iterate::at(&model.primal().layout, &x)
        }
        .clipped(model.limits)
    }
}

impl Solver for ActiveSet {
    /// The next stage starts afresh unless this one has found the optimum.
    fn run(&mut self, model: &mut Model<'_, '_>, _: Reply) -> Result<Stop> {
        if std::mem::replace(&mut self.has_run, true) {
            return Ok(Stop::Ended(None));
        }
        // Each step solves the Newton equations on a face.
        model.monitor.begin(Method::Newton);
        let mut counts = !self.is_warm;
        for _ in 0..MOST_STEPS * (self.polyhedron.rows.len() + self.polyhedron.y.len()) {
            let next = self.polyhedron.most_violated(|row| self.is_expected[row]);
            if counts && model.monitor.stop().is_none() {
                let squares: f64 = self
                    .polyhedron
                    .y
                    .iter()
                    .zip(&self.target.0)
                    .map(|(y, target)| (y - target).powi(2))
                    .sum();
                let violation = next.map_or(0.0, |(active, violation)| {
                    violation * self.polyhedron.rows[active.row].length
                });
                model
                    .monitor
                    .record([self.target.1 + 0.5 * squares, violation], 0.0);
            } else if counts {
                break;
            }
            let Some((entering, violation)) = next else {
                return Ok(Stop::Settled(self.iterate(model)));
            };
            counts = !self.is_expected[entering.row];
            if !self.polyhedron.enter(entering, violation) {
                break;
            }
        }
        Ok(Stop::Ended(None))
    }
}
