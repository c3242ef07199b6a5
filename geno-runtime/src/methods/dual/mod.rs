//! Minimising the dual, where the macro has found its closed form and it is much smaller.

mod sinkhorn;

use super::convergence::measure;
use super::minimize::{DIVERGENCE_LIMIT, End, Minimizer, Policy};
use super::scaling::{calibrate, rescale};
use super::{Reply, Solver, Start, Stop};
use crate::device::{Source, operands};
use crate::error::Result;
use crate::model::{Ends, Form, Iterate, Model, Problem, Suspended};
use sinkhorn::Sinkhorn;

/// With little entropy the exponentials underflow, and the dual is nearly piecewise linear. So it is
/// first solved to this accuracy at a higher temperature, which falls by this factor (ε-scaling).
const COOLING_TARGET: f64 = 0.03;
const COOLING: f64 = 4.0;
/// The targets for the points that are proposed, as shares of the tolerance.
const TARGETS: [f64; 3] = [2e-2, 1e-4, 1e-6];
/// The relative violation up to which an unfinished point is a good start for the primal.
const NEAR: f64 = 1e-2;
/// The times that the scales are renewed on the way to one target.
const MOST_ROUNDS: usize = 10;
/// Multipliers that grow by this factor in so many steps suggest that no point is feasible. An entropy's run
/// off by about as much in each step, and would take 900 to count as diverging.
const GROWTH: f64 = 1.5;
const FIRST_PAUSE: usize = 12;

pub(crate) struct Dual {
    problem: Suspended,
    dual: &'static geno_ir::Dual,
    policy: Policy,
    sinkhorn: Option<Sinkhorn>,
    /// How many points have been proposed, and whether the last had reached its target.
    proposed: usize,
    has_converged: bool,
    /// The steps between two looks at the multipliers' size.
    pause: usize,
}

impl Dual {
    /// None if the closed form does not hold for the data, or is not finite at the start.
    pub fn new(model: &mut Model<'_, '_>, policy: Policy, start: &Start) -> Result<Option<Self>> {
        let limits = model.limits;
        let Some(dual) = &model.program.dual else {
            return Ok(None);
        };
        if !is_strictly_convex(model, dual)? {
            return Ok(None);
        }
        // A multiplier cannot be on the side of a limit that is infinite.
        let [lower, upper] = [(0, f64::NEG_INFINITY), (1, f64::INFINITY)].map(|(side, far)| {
            let limits = limits
                .terms
                .iter()
                .flat_map(|rows| rows.ends()[side].iter());
            limits
                .map(|limit| if limit.is_finite() { far } else { 0.0 })
                .collect::<Ends>()
        });
        let input = model.evaluator.input(model.device, dual.temperature)?;
        let problem = &mut Problem::new(model, Form::Dual, [&lower, &upper])?;
        let mut multipliers = start.multipliers.concat();
        multipliers.resize(problem.len(), 0.0);
        let hot = problem.evaluator.constant(problem.device, dual.hot)?[0];
        let is_cooled = start.multipliers.is_empty() && (2.0..1e12).contains(&hot);
        let mut temperature = if is_cooled { hot } else { 1.0 };
        problem.device.copy(temperature, input);
        if !problem.try_start(Source::Host(&multipliers))? {
            return Ok(None);
        }
        calibrate(problem)?;
        let sinkhorn = (dual.is_entropy)
            .then(|| Sinkhorn::new(problem, limits))
            .transpose()?;
        let mut method = Self {
            problem: problem.suspend(),
            dual,
            policy,
            sinkhorn,
            proposed: 0,
            has_converged: true,
            pause: usize::MAX,
        };
        while temperature > 1.0 {
            method.minimize(problem, COOLING_TARGET)?;
            temperature = if temperature > 2.0 * COOLING {
                temperature / COOLING
            } else {
                1.0
            };
            problem.update(|problem| {
                problem.device.copy(temperature, input);
                Ok(())
            })?;
            rescale(problem)?;
        }
        (method.problem, method.pause) = (problem.suspend(), FIRST_PAUSE);
        Ok(Some(method))
    }

    /// Minimises until the stationarity is about `target`. It pauses only if the multipliers run off.
    fn minimize(&self, problem: &mut Problem<'_, '_>, target: f64) -> Result<End> {
        let mut minimizer = Minimizer::new(problem, self.policy)?;
        minimizer.pause = self.pause;
        if let Some(sinkhorn) = &self.sinkhorn {
            sinkhorn.sweep(problem, self.dual, target)?;
        }
        let mut size = f64::INFINITY;
        for _ in 0..MOST_ROUNDS {
            // Far from the minimum the scales are not yet those of the end.
            let next = if problem.point.error > 0.1 {
                target.max(1e-2)
            } else {
                target
            };
            let mut end = minimizer.minimize(problem, next)?;
            while end == End::Paused {
                let earlier =
                    std::mem::replace(&mut size, problem.device.largest(problem.point.x)?);
                if size > GROWTH * earlier {
                    return Ok(end);
                }
                minimizer.pause = minimizer.pause.saturating_mul(2);
                end = minimizer.minimize(problem, next)?;
            }
            if end != End::Converged || measure(problem)?.stationarity <= 2.0 * target {
                return Ok(end);
            }
        }
        Ok(End::Stalled)
    }

    /// The primal point that minimises the Lagrangian for the point's multipliers.
    fn recover(&self, problem: &mut Problem<'_, '_>) -> Result<Iterate> {
        let x = problem
            .recover(self.dual)?
            .0
            .into_iter()
            .map(|part| problem.device.fetch(part));
        let x = x.collect::<Result<_>>()?;
        let (y, layout) = (
            problem.device.download(problem.point.x)?,
            &problem.merit.layout,
        );
        let multipliers = (0..layout.blocks.len())
            .map(|term| y[layout.range(term)].to_vec())
            .collect();
        Ok(Iterate { x, multipliers })
    }
}

impl Solver for Dual {
    fn run(&mut self, model: &mut Model<'_, '_>, _: Reply) -> Result<Stop> {
        let problem = &mut Problem::resume(model, self.problem);
        let target = TARGETS.get(self.proposed).filter(|_| self.has_converged);
        if let Some(target) = target {
            let end = self.minimize(problem, (target * problem.tolerance).max(1e-15))?;
            self.problem = problem.suspend();
            if end == End::Paused {
                self.pause = self.pause.saturating_mul(4);
                return self.recover(problem).map(Stop::Violated);
            }
            (self.has_converged, self.proposed) = (end == End::Converged, self.proposed + 1);
        }
        // Where the dual runs off, as when the constraints cannot hold, so does its point.
        let is_near = problem.point.error <= NEAR || problem.monitor.stop().is_some();
        if problem.point.relative_size > DIVERGENCE_LIMIT || !(self.has_converged || is_near) {
            return Ok(Stop::Ended(None));
        }
        let iterate = self.recover(problem)?;
        Ok(match target {
            Some(_) => Stop::Settled(iterate),
            None => Stop::Ended(Some(iterate)),
        })
    }
}

/// Whether the closed form holds for this data.
fn is_strictly_convex(model: &mut Model<'_, '_>, dual: &geno_ir::Dual) -> Result<bool> {
    for &curvature in &dual.convexity {
        let curvature = model
            .evaluator
            .plan(model.device, &[(curvature, None)], None)?
            .results[0];
        let [faults] = model
            .device
            .reduce(operands![curvature], [], |k, [curvature]| {
                k.sum(1.0 - curvature.gt(0.0) * curvature.le(f64::MAX))
            })?;
        if faults > 0.0 {
            return Ok(false);
        }
    }
    Ok(true)
}
