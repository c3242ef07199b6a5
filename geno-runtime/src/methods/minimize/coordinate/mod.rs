//! Coordinate descent on the merit function of a quadratic model, with its ℓ1 terms.

mod epoch;

use geno_ir::Degree;

use crate::device::operands;
use crate::error::{Error, Result};
use crate::linalg::{Rule, search};
use crate::model::Problem;
use crate::model::hessian::Copies;
use epoch::{Coordinate, Descent};

/// The most constraints that are no bounds. Each couples all its unknowns, which slows the method.
const MOST_ROWS: usize = 100;
/// The most epochs between two evaluations of the merit function itself.
const MOST_EPOCHS: usize = 200;
const MOST_HALVINGS: usize = 40;
/// An epoch of fewer entries than this for each thread is faster on fewer threads.
const GRAIN: usize = 1 << 18;

/// Why coordinate descent does not fit a problem, if it does not.
pub(super) fn misfit(problem: &Problem<'_, '_>) -> Option<String> {
    let (formulation, graph) = (problem.merit.formulation, problem.evaluator.source);

    let has_fixed_kinks = formulation
        .unknowns
        .iter()
        .filter_map(|unknown| unknown.kink)
        .all(|kink| !graph.varies(kink));
    let rows = problem.merit.rows;
    if !problem.device.is_host() || problem.device.ranks.are_several() {
        Some("it runs only on the CPU, and not on sharded data".into())
    } else if formulation
        .terms
        .iter()
        .any(|term| term.constraint.is_none())
        || !has_fixed_kinks
    {
        Some("its only non-smooth term is the absolute value of a variable, weighted and added to the objective".into())
    } else if problem.smooth_degree() > Degree::Quadratic || formulation.hessian.opaque {
        Some("the objective is not a quadratic that it can read by columns".into())
    } else if formulation
        .terms
        .iter()
        .any(|term| graph.degree(term.argument) > Degree::Affine)
    {
        Some("a constraint is not linear".into())
    } else {
        (rows > MOST_ROWS).then(|| {
            format!("there are {rows} constraints besides bounds, and it takes at most {MOST_ROWS}")
        })
    }
}

/// Whether coordinate descent is the best first method: for sparse data and unknowns that start
/// on a bound or a kink, where an epoch costs little and soon skips most of them.
pub(super) fn is_promising(problem: &mut Problem<'_, '_>) -> Result<bool> {
    let is_sparse_start = 4 * problem.point.interior_count < problem.len();
    if !problem.is_convex || !is_sparse_start || misfit(problem).is_some() {
        return Ok(false);
    }
    Ok(problem
        .hessian()?
        .is_some_and(|hessian| hessian.is_sparse()))
}

pub(super) fn refusal(reason: &str) -> Error {
    Error::misfit(crate::Method::CoordinateDescent, reason)
}

pub(super) struct CoordinateDescent {
    copies: Copies,
    /// 1 where the same input must give the same bits.
    threads: usize,
}

impl CoordinateDescent {
    pub fn new(threads: usize) -> Self {
        Self {
            copies: Copies::default(),
            threads,
        }
    }

    /// Runs epochs until they meet no relative gradient above `target`, or `most` have run; each
    /// counts as an iteration. Moves the point, and says whether the merit fell.
    pub fn descend(
        &mut self,
        problem: &mut Problem<'_, '_>,
        target: f64,
        most: usize,
    ) -> Result<bool> {
        let coordinates = coordinates(problem)?;
        let [mut objective, violation] = problem.progress()?;
        let threads = self.threads;
        let monitor = &mut *problem.monitor;
        let Some(hessian) =
            problem
                .assembler
                .assemble(problem.device, problem.evaluator, problem.merit)?
        else {
            return Err(refusal("its Hessian is too large"));
        };
        let columns = hessian
            .columns(&mut self.copies)
            .ok_or_else(|| refusal("its Hessian is too large"))?;
        let reader = columns.reader();
        // Every thread must apply every change to a lazy product, so only eager work is shared.
        let (work, eager) = reader.work();
        let threads = if 2 * eager >= work {
            threads.min(eager / GRAIN).max(1)
        } else {
            1
        };
        let mut descent = Descent::new(&reader, &coordinates, threads);
        let (mut recheck, mut is_done, mut earlier) = (true, false, Vec::new());
        let most = most.min(MOST_EPOCHS);
        for epoch in 1..=most {
            if epoch == most / 2 + 1 {
                earlier = descent.values();
            }
            let (error, decrease) = descent.epoch(recheck, monitor.iterations as u64);
            objective -= decrease;
            monitor.record([objective, violation], error);
            is_done = monitor.stop().is_some() || (recheck && error <= target);
            if is_done {
                break;
            }
            recheck = error <= target || epoch % 10 == 0;
        }
        let values = descent.values();

        // Where a constraint has come into force the model was too hopeful, and the step is halved.
        let (trial, point) = (problem.merit.x, problem.point);
        problem.device.backend.write(trial, &values);
        let value = problem.explore(|problem| {
            for _ in 0..MOST_HALVINGS {
                let value = problem.evaluate()?;
                if value <= point.value + problem.noise() {
                    return Ok(Some(value));
                }
                problem
                    .device
                    .map(operands![trial, point.x], [trial], |k, [trial, x]| {
                        k.store(0.5 * (trial + x))
                    });
            }
            Ok(None)
        })?;
        let Some(value) = value else { return Ok(false) };
        accept(problem, value, (!is_done).then_some(&earlier)).map(|()| true)
    }
}

/// Makes the last evaluation the point. Single coordinates only creep along a valley or a ray, so
/// after epochs that did not finish, a search goes on along the way from an `earlier` point.
/// Without it, a sparse lasso takes 1.4 times the epochs, and least squares with an equality 2.4.
fn accept(problem: &mut Problem<'_, '_>, value: f64, earlier: Option<&Vec<f64>>) -> Result<()> {
    problem.accept(value)?;
    let (Some(earlier), direction) = (earlier, problem.merit.direction) else {
        return Ok(());
    };
    problem.device.backend.write(direction, earlier);
    problem.device.map(
        operands![problem.point.x, direction],
        [direction],
        |k, [x, earlier]| k.store(x - earlier),
    );
    if let Some(step) = search(problem, direction, Rule::Extend(0.5))? {
        problem.accept(step.value)?;
    }
    Ok(())
}

fn coordinates(problem: &mut Problem<'_, '_>) -> Result<Vec<Coordinate>> {
    let (len, scales) = (problem.len(), problem.scales);
    let kinks = problem
        .merit
        .kink
        .map_or(Ok(vec![0.0; len]), |kink| problem.device.download(kink))?;
    if kinks.iter().any(|&kink| kink < 0.0) {
        return Err(refusal("an absolute value has a negative weight"));
    }
    let views = [
        problem.point.x,
        problem.merit.gradient,
        problem.lower,
        problem.upper,
        scales.preconditioner,
        scales.gradient,
        scales.curvature,
    ];
    let columns = views
        .iter()
        .map(|&view| problem.device.download(view))
        .collect::<Result<Vec<_>>>()?;
    let coordinate = |k: usize| {
        let [x, slope, lower, upper, preconditioner, terms, curvature] =
            std::array::from_fn(|column| columns[column][k]);
        Coordinate {
            x,
            slope,
            kink: kinks[k],
            lower,
            upper,
            preconditioner,
            terms,
            curvature,
        }
    };
    Ok((0..len).map(coordinate).collect())
}
