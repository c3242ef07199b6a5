//! Minimising the damped quadratic model over the box, face by face, as in TRON (Lin and Moré, 1999).

use geno_kernels::View;

use super::{Effort, System};
use crate::device::operands;
use crate::error::Result;
use crate::model::Problem;

/// More damping than this was needed against negative curvature, not against rounding.
const INDEFINITE: f64 = 1e-8;
/// How far to go where the model is flat, as a share of the point. Without this limit, a lasso that
/// nearly interpolates takes many more steps, and Hock and Schittkowski's problems 14% more.
const FLAT_STEP: f64 = 0.2;

/// Just above what rounding does to a factorization.
pub(crate) const LEAST_DAMPING: f64 = 1e-14;

/// What the model says of a direction.
#[derive(Clone, Copy)]
pub(crate) struct Prediction {
    pub decrease: f64,
    /// Whether a factorization has shown that no curvature on the face is negative.
    pub is_semidefinite: bool,
}

/// A Newton step within the point's box, and the memory for finding it.
pub(crate) struct NewtonStep {
    pub system: System,
    pub direction: View,
    /// The multiple of the preconditioner that is added to the Hessian.
    pub damping: f64,
    /// The end of the step so far, and the model's gradient there.
    end: View,
    residual: View,
    /// The entries that may move in this step, and those that move in the next solve.
    candidates: View,
    pub face: View,
    /// A part of the step, and the damped Hessian times it.
    part: View,
    image: View,
}

impl NewtonStep {
    pub fn new(problem: &mut Problem<'_, '_>, damping: f64) -> Result<Self> {
        let [direction, end, residual, candidates, face, part, image] =
            problem.device.vectors(problem.len())?;
        Ok(Self {
            system: System::default(),
            direction,
            damping,
            end,
            residual,
            candidates,
            face,
            part,
            image,
        })
    }

    /// The undamped step, as an estimate of the way to the optimum.
    pub fn solve_undamped(
        &mut self,
        problem: &mut Problem<'_, '_>,
        effort: Effort,
    ) -> Result<Prediction> {
        self.damping = LEAST_DAMPING;
        self.solve(problem, effort)
    }

    /// Solves the last step's factored equations for another gradient.
    pub fn solve_again(
        &mut self,
        problem: &mut Problem<'_, '_>,
        gradient: View,
        out: View,
    ) -> Result<()> {
        self.system.solve_again(problem, self.face, gradient, out)
    }

    /// Leaves the step in `self.direction`.
    pub fn solve(&mut self, problem: &mut Problem<'_, '_>, effort: Effort) -> Result<Prediction> {
        let point = problem.point;
        problem.device.copy(point.free, self.candidates);
        let solves = self.system.prepare(problem, self.candidates, effort)?;
        if effort.gauss_newton {
            self.system.simplify();
        }
        problem.device.copy(self.candidates, self.face);
        problem.device.copy(point.x, self.end);
        problem.device.copy(point.gradient, self.residual);
        let (mut decrease, before) = (0.0, self.damping);
        for remaining in (0..solves).rev() {
            self.system.solve(
                problem,
                self.face,
                self.residual,
                &mut self.damping,
                self.direction,
            )?;
            // Bounds only lessen the decrease, so one that is negligible without them is settled.
            let unbounded = -0.5 * problem.device.dot(self.direction, self.residual)?;
            if remaining + 1 == solves && (0.0..effort.negligible).contains(&unbounded) {
                problem.device.map(
                    operands![point.x, self.direction, point.lower, point.upper],
                    [self.end],
                    |k, [x, d, lower, upper]| {
                        k.store((x + d).clamp(lower, upper));
                    },
                );
                decrease = unbounded;
                break;
            }
            let (gain, is_cut) = self.descend(problem)?;
            decrease += gain;
            if effort.may_damp && is_cut && gain < 0.1 * unbounded {
                self.regularize_singular_face(problem, unbounded)?;
            }

            if remaining == 0
                || problem.monitor.is_out_of_time()
                || !self.change_face(problem, is_cut)?
            {
                break;
            }
        }
        // An entry that ends on a bound overshoots by a rounding error, so that clipping puts it
        // exactly there. One that is held goes straight to its bound.
        let inputs = operands![
            self.end,
            point.x,
            point.lower,
            point.upper,
            point.free,
            point.gradient,
            problem.scales.preconditioner
        ];
        problem.device.map(
            inputs,
            [self.direction],
            |k, [end, x, lower, upper, free, gradient, preconditioner]| {
                let end = free.select(end, (x - gradient / preconditioner).clamp(lower, upper));
                k.store((lower.lt(end) * end.lt(upper)).select(1.0, 1.0 + 1e-15) * (end - x));
            },
        );
        Ok(Prediction {
            decrease,
            is_semidefinite: self.system.is_exact() && self.damping <= before.max(INDEFINITE),
        })
    }

    /// On a face with more unknowns than the Hessian has rank, the damping alone sets the length of
    /// a solve, and bounds cut it at once. Raises it so that the next is a share of the point's size.
    fn regularize_singular_face(
        &mut self,
        problem: &mut Problem<'_, '_>,
        decrease: f64,
    ) -> Result<()> {
        let inputs = operands![
            self.direction,
            self.end,
            self.face,
            problem.scales.preconditioner
        ];
        let [step, size] =
            problem
                .device
                .reduce(inputs, [], |k, [d, end, face, preconditioner]| {
                    k.sum(d * d * preconditioner);
                    k.sum(face * end * end * preconditioner);
                })?;
        let excess = (step / size).sqrt() / FLAT_STEP;
        if self.damping * step > decrease && excess > 3.0 && excess.is_finite() {
            self.damping *= excess;
        }
        Ok(())
    }

    /// Moves the end along the projection of the last solve. Returns the model's decrease, and
    /// whether a bound cut the move.
    fn descend(&mut self, problem: &mut Problem<'_, '_>) -> Result<(f64, bool)> {
        let (point, solution) = (problem.point, self.direction);
        let inputs = operands![solution, self.end, point.lower, point.upper, self.residual];
        let [breakpoint, slope] =
            problem
                .device
                .reduce(inputs, [], |k, [d, end, lower, upper, residual]| {
                    k.max(d.select(
                        -(d.gt(0.0).select(upper, lower) - end) / d,
                        f64::NEG_INFINITY,
                    ));
                    k.sum(d * residual);
                })?;
        let (breakpoint, mut length) = (-breakpoint, 1.0);
        if !(slope < 0.0 && slope.is_finite()) {
            return Ok((0.0, false));
        }
        // Up to the first breakpoint the model is sure to fall, and the solve has found by how much.
        let mut decrease = -0.5 * slope;
        for attempt in (0..if breakpoint < 1.0 { 10 } else { 0 }).rev() {
            if length <= breakpoint || attempt == 0 {
                length = breakpoint * (1.0 + 1e-14);
            }
            let inputs = operands![solution, length, self.end, point.lower, point.upper];
            problem
                .device
                .map(inputs, [self.part], |k, [d, length, end, lower, upper]| {
                    k.store((end + length * d).clamp(lower, upper) - end);
                });
            self.system
                .multiply(problem, self.part, self.damping, self.image)?;
            let [linear, quadratic] = problem.device.reduce(
                operands![self.part, self.residual, self.image],
                [],
                |k, [e, r, image]| {
                    k.sum(e * r);
                    k.sum(e * image);
                },
            )?;
            decrease = -(linear + 0.5 * quadratic);
            if (linear < 0.0 && decrease >= -0.01 * linear)
                || length <= breakpoint * (1.0 + 1e-13)
                || attempt == 0
            {
                problem.device.add_scaled(self.residual, 1.0, self.image);
                break;
            }
            length *= 0.4;
        }
        let inputs = operands![solution, length, self.end, point.lower, point.upper];
        problem
            .device
            .map(inputs, [self.end], |k, [d, length, end, lower, upper]| {
                k.store((end + length * d).clamp(lower, upper));
            });
        Ok((decrease, breakpoint < 1.0))
    }

    /// After a cut, fixes the entries that met a bound. Otherwise the face is solved: frees those
    /// that the model now pulls inside, and says whether there are any.
    fn change_face(&mut self, problem: &mut Problem<'_, '_>, is_cut: bool) -> Result<bool> {
        let (point, device) = (problem.point, &mut *problem.device);
        if is_cut {
            let inputs = operands![
                self.face,
                self.direction,
                self.end,
                point.lower,
                point.upper
            ];
            device.map(inputs, [self.face], |k, [face, d, end, lower, upper]| {
                k.store(
                    face * d
                        .gt(0.0)
                        .select(end.lt(upper), d.lt(0.0).select(lower.lt(end), 1.0)),
                );
            });
            return Ok(true);
        }
        let [fixed] = device.reduce(
            operands![self.candidates, self.face],
            [],
            |k, [all, face]| k.sum(all - face),
        )?;
        if fixed == 0.0 {
            return Ok(false);
        }
        self.system
            .multiply(problem, self.direction, self.damping, self.image)?;
        let inputs = operands![
            self.face,
            self.candidates,
            self.residual,
            self.image,
            self.end,
            point.lower,
            point.upper
        ];
        let [freed] = problem
            .device
            .reduce(inputs, [self.face, self.residual], |k, inputs| {
                let [face, candidates, residual, image, end, lower, upper] = inputs;
                let residual = residual + image;
                let is_pulled = (candidates - face)
                    * residual
                        .gt(0.0)
                        .select(lower.lt(end), residual.lt(0.0) * end.lt(upper));
                k.store(face + is_pulled);
                k.store(residual);
                k.sum(is_pulled);
            })?;
        Ok(freed > 0.0)
    }
}
