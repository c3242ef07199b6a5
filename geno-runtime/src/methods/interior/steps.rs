//! One iteration: Mehrotra's predictor and corrector, and unless the program is conic and convex, a
//! line search.

use super::cones::Cones;
use super::direction::{Direction, Newton};
use super::point::{Errors, Point};
use super::program::Program;
use super::search::{FIRST_DAMPING, LEAST_DAMPING, Search};
use super::system::{self, System};
use super::{ray, start};
use crate::cost;
use crate::error::Result;
use crate::methods::lifted;
use crate::model::{Model, Problem};

/// The share of the way to the boundary that a step takes: within a polyhedron, and within cones.
const BOUNDARY: [f64; 2] = [0.995, 0.99];
/// The proximal weight starts at the first of these, or for a program that is not conic at the second,
/// and falls by a factor in each step to the last. Any more would hold back large multipliers.
const PROXIMAL: [f64; 3] = [1e-6, 1e-10, 1e-16];
const RELEASE: f64 = 0.2;
/// A solve that leaves this relative residual is repeated with a larger weight.
const INEXACT: f64 = 1e-4;
/// With curvature, a primal step also changes the dual residual. So the two steps have one length
/// within cones, and where either is shorter than this.
const SHORT_STEP: f64 = 0.3;
/// In a program that is not conic, `μ` stays above this share of the residuals.
const LAG: f64 = 0.1;
/// The searches in a row that may fail, each for another `μ`.
const MOST_FAILURES: usize = 3;
/// The proximal terms and the curvature leave a part of what one projection of the multipliers removes.
const PROJECTIONS: usize = 4;

pub(super) struct Steps {
    pub program: Program,
    cones: Cones,
    pub point: Point,
    pub errors: Errors,
    /// The length of the last primal step that a search has taken, which is 0 if it has failed.
    pub length: f64,
    /// None until the system has been analysed, and if it is too large.
    newton: Option<Newton>,
    least_cost: f64,
    /// Whether the program is known to be conic and convex, so that any Newton step may be taken.
    is_convex: bool,
    is_curved: bool,
    first_damping: f64,
    predictor: Direction,
    direction: Direction,
    search: Option<Search>,
    failures: usize,
}

impl Steps {
    /// None if the functions are not finite at the start, or their derivatives too large.
    pub fn new(model: &mut Model<'_, '_>, near: &[f64], is_convex: bool) -> Result<Option<Self>> {
        let Some((mut program, cones, x)) = Program::new(model, near)? else {
            return Ok(None);
        };
        let (mut point, is_conic) = (Point::new(&program, x), program.lifting.is_conic);
        if !is_conic {
            start::centre(&program, &cones, &mut point);
            point.gather_multipliers();
            if !program.linearize(&mut lifted::problem(model)?, &point.x, &point.y)? {
                return Ok(None);
            }
            point.gradient.clone_from(&program.gradient);
        }
        Ok(Some(Self {
            newton: None,
            is_curved: program.matrices.diagonal().iter().any(|&entry| entry > 0.0),
            least_cost: system::least_cost(&program, &cones),
            // Without convexity the correction of the inertia damps the steps. More damping gives poor
            // first multipliers: a hanging chain then fails at seven sizes of ten.
            first_damping: match (is_conic, model.convexity.problem) {
                (true, _) => 0.0,
                (false, true) => FIRST_DAMPING,
                (false, false) => LEAST_DAMPING,
            },
            program,
            cones,
            point,
            errors: Errors::default(),
            length: 1.0,
            is_convex: is_convex && is_conic,
            predictor: Direction::default(),
            direction: Direction::default(),
            search: None,
            failures: 0,
        }))
    }

    /// Analyses the system, unless a step is sure to cost more than this.
    pub fn analyse(&mut self, up_to: f64) -> Result<()> {
        if self.newton.is_none() && self.least_cost <= up_to.min(f64::MAX) {
            let proximal = PROXIMAL[usize::from(!self.program.lifting.is_conic)];
            self.newton = System::new(&self.program, &self.cones, None)?
                .map(|system| Newton::new(system, proximal));
            self.least_cost = f64::INFINITY;
        }
        Ok(())
    }

    /// What one step costs, or before the analysis a lower bound; see [`crate::cost`].
    pub fn cost(&self) -> f64 {
        let matrices = &self.program.matrices;
        let entries = [&matrices.direct, &matrices.gram, &matrices.jacobian]
            .map(|matrix| matrix.values().len())
            .iter()
            .sum();
        let assembly = if self.program.lifting.is_conic {
            0.0
        } else {
            cost::sparse_assembly(entries)
        };
        self.newton
            .as_ref()
            .map_or(self.least_cost, |newton| newton.system.cost + assembly)
    }

    /// Moves to the first point. This and `step` return false on a breakdown.
    pub fn begin(&mut self) -> Result<bool> {
        let Self {
            program,
            cones,
            point,
            newton: Some(newton),
            ..
        } = self
        else {
            return Ok(false);
        };
        if program.lifting.is_conic {
            if !start::least_squares(program, cones, point, newton, self.is_convex)? {
                return Ok(false);
            }
            point.gather_multipliers();
            program.extrapolate(&point.x, &mut point.values, &mut point.gradient);
        }
        newton.damping = self.first_damping;
        self.search = (!self.is_convex).then(|| Search::new(point, cones));
        Ok(self.measure())
    }

    fn measure(&mut self) -> bool {
        let is_inside = self.cones.scale(&self.point.s, &self.point.z);
        self.errors = self.point.measure(&self.program, &self.cones);
        is_inside && self.errors.residual.is_finite()
    }

    /// Estimates of the direction in which the columns run off.
    pub fn rays(&mut self) -> Result<Vec<Vec<f64>>> {
        let Some(newton) = &mut self.newton else {
            return Ok(Vec::new());
        };
        ray::directions(
            &self.program,
            &self.cones,
            &self.point,
            newton,
            self.is_convex,
        )
    }

    /// A point for Farkas's lemma. What the objective needs of the multipliers would spoil their
    /// cancellation, and rounding stops the rest from outgrowing it, so it is projected out.
    pub fn contradiction(&mut self) -> Result<Point> {
        let (program, cones, mut point) = (&self.program, &self.cones, self.point.clone());
        let Some(newton) = &mut self.newton else {
            return Ok(point);
        };
        // A multiplier that has reached zero has no more to give, which takes new weights.
        let mut is_stale = true;
        for _ in 0..PROJECTIONS {
            if is_stale && !newton.factor(program, cones, &point, self.is_convex)? {
                break;
            }
            is_stale = newton.cancel(program, cones, &mut point);
        }
        Ok(point)
    }

    /// A step that `centres` keeps the gap, and so can go all the way and remove the residuals.
    pub fn step(&mut self, problem: &mut Problem<'_, '_>, centres: bool) -> Result<bool> {
        let Self {
            program,
            cones,
            point,
            errors,
            newton: Some(newton),
            predictor,
            direction,
            ..
        } = self
        else {
            return Ok(false);
        };
        if !newton.factor(program, cones, point, self.is_convex)? {
            return Ok(false);
        }
        self.search
            .iter_mut()
            .for_each(|search| search.review(errors));
        let held = centres
            .then_some(errors.mu)
            .or(self.search.as_ref().and_then(|search| search.held));
        let (mut mu, mut predicted) = (held.unwrap_or(0.0), None);
        if held.is_none() && point.degree(cones) > 0.0 {
            newton.solve(
                (program, cones, point),
                &point.values.rows,
                0.0,
                None,
                predictor,
            );
            let reached = predictor.mu(point, cones, predictor.lengths(point, cones, 1.0));
            mu = errors.mu * (reached / errors.mu).clamp(0.0, 1.0).powi(3);
            if self.search.is_some() {
                // Curvature slows the residuals, which a small `μ` would leave behind at the boundary.
                mu = mu.max(LAG * errors.mu.min(errors.primal.max(errors.dual)));
            }
            predicted = Some(&*predictor);
        }
        newton.solve(
            (program, cones, point),
            &point.values.rows,
            mu,
            predicted,
            direction,
        );

        if (newton.error > INEXACT || newton.error.is_nan()) && newton.proximal < PROXIMAL[0] {
            newton.proximal *= 100.0;

            return self.step(problem, centres);
        }

        match &mut self.search {
            Some(search) if !program.lifting.is_conic || newton.shift > 0.0 => {
                let mut length = search.run(
                    problem,
                    (program, cones, point),
                    newton,
                    direction,
                    (mu, predicted),
                )?;
                if length.is_none() && predicted.is_some() {
                    newton.solve(
                        (program, cones, point),
                        &point.values.rows,
                        mu,
                        None,
                        direction,
                    );
                    length = search.run(
                        problem,
                        (program, cones, point),
                        newton,
                        direction,
                        (mu, None),
                    )?;
                }
                self.length = length.unwrap_or(0.0);
                self.failures = length.map_or(self.failures + 1, |_| 0);
                if length.is_none() {
                    search.give_up(errors);
                }
            }
            _ => {
                let mut lengths =
                    direction.lengths(point, cones, BOUNDARY[usize::from(!point.s.is_empty())]);
                if self.is_curved
                    && (!point.s.is_empty() || lengths[0].min(lengths[1]) < SHORT_STEP)
                {
                    lengths = [lengths[0].min(lengths[1]); 2];
                }
                direction.move_primal(point, lengths[0]);
                direction.move_dual(point, lengths[1], lengths[1]);
            }
        }
        newton.proximal = match program.lifting.is_conic {
            true => RELEASE * newton.proximal,
            false => PROXIMAL[1].min(errors.mu),
        }
        .max(PROXIMAL[2]);
        point.gather_multipliers();
        if program.lifting.is_conic {
            program.extrapolate(&point.x, &mut point.values, &mut point.gradient);
        } else if program.linearize(problem, &point.x, &point.y)? {
            point.gradient.clone_from(&program.gradient);
            self.newton = self
                .newton
                .take()
                .map(|newton| newton.renew(program, cones))
                .transpose()?
                .flatten();
        } else {
            return Ok(false);
        }
        Ok(self.measure() && self.failures <= MOST_FAILURES)
    }
}
