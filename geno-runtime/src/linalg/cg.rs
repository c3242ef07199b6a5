//! Conjugate gradients on Hessian products, with a diagonal preconditioner. They run on any device.

use geno_kernels::View;

use super::Effort;
use crate::device::operands;
use crate::error::Result;
use crate::model::Problem;

/// The reduction of the residual beyond which rounding takes over.
const EXACT: f64 = 1e-11;

pub(crate) struct ConjugateGradients {
    residual: View,
    /// The search direction. After a solve that met negative curvature, a direction with it.
    pub search: View,
    image: View,
    /// See [`Effort::accuracy`].
    pub accuracy: f64,
    /// Whether the last solve ran out of iterations.
    pub is_unfinished: bool,
    least: usize,
    most: usize,
}

impl ConjugateGradients {
    pub(super) fn new(problem: &mut Problem<'_, '_>) -> Result<Self> {
        let [residual, search, image] = problem.device.vectors(problem.len())?;
        Ok(Self {
            residual,
            search,
            image,
            accuracy: 0.0,
            is_unfinished: false,
            least: 0,
            most: 0,
        })
    }

    pub fn prepare(&mut self, problem: &mut Problem<'_, '_>, effort: Effort) -> Result<()> {
        problem.prepare_products()?;
        let iterations = |cost: f64| (cost / problem.iteration_cost()) as usize;
        // Rounding spoils the finite termination after as many steps as there are unknowns.
        let most = iterations(effort.iterative).clamp(5, 10 * problem.point.free_count + 10);
        (self.accuracy, self.least, self.most) = (effort.accuracy, iterations(effort.least), most);
        Ok(())
    }

    pub(super) fn multiply(
        problem: &mut Problem<'_, '_>,
        vector: View,
        damping: f64,
        out: View,
    ) -> Result<()> {
        problem.device.copy(vector, problem.merit.direction);
        problem.multiply()?;
        let inputs = operands![
            problem.merit.image,
            vector,
            problem.scales.preconditioner,
            damping
        ];
        problem.device.map(
            inputs,
            [out],
            |k, [image, vector, preconditioner, damping]| {
                k.store(
                    image.abs().le(f64::MAX).select(image, 0.0) + damping * preconditioner * vector,
                );
            },
        );
        Ok(())
    }

    /// See [`System::solve`](super::System::solve). Where the curvature is not positive it stops,
    /// with a descent direction, and returns true.
    pub fn solve(
        &mut self,
        problem: &mut Problem<'_, '_>,
        face: View,
        gradient: View,
        damping: f64,
        out: View,
    ) -> Result<bool> {
        let (residual, search, image) = (self.residual, self.search, self.image);
        let preconditioner = problem.scales.preconditioner;
        let [first] = problem.device.reduce(
            operands![gradient, face, preconditioner],
            [residual, search, out],
            |k, [g, face, preconditioner]| {
                let residual = -(face * g);
                k.store(residual);
                k.store(residual / preconditioner);
                k.store(k.constant(0.0));
                k.sum(residual * residual / preconditioner);
            },
        )?;
        let mut size = first;
        self.is_unfinished = false;
        for iteration in 0..self.most {
            let accuracy = if iteration < self.least {
                EXACT
            } else {
                self.accuracy
            };
            if size <= accuracy * accuracy * first
                || !size.is_finite()
                || problem.monitor.is_out_of_time()
            {
                break;
            }
            Self::multiply(problem, search, damping, image)?;
            // The curvature stays on the device, so that a step waits for it only once.
            let [next, curvature] = [0, 1].map(|slot| problem.device.slot(slot));
            problem
                .device
                .map(operands![search, image], [curvature], |k, [a, b]| {
                    k.sum(a * b)
                });
            let inputs = operands![
                out,
                residual,
                search,
                image,
                size,
                curvature,
                face,
                preconditioner
            ];
            problem.device.map(
                inputs,
                [out, residual, next],
                |k,
                 [
                    out,
                    residual,
                    search,
                    image,
                    size,
                    curvature,
                    face,
                    preconditioner,
                ]| {
                    let length = curvature.le(0.0).select(0.0, size / curvature);
                    let residual = residual - length * face * image;
                    k.store(out + length * search);
                    k.store(residual);
                    k.sum(residual * residual / preconditioner);
                },
            );
            let [next, curvature] = problem.device.slots()?;
            if curvature <= 0.0 {
                if iteration == 0 {
                    problem.device.copy(search, out);
                }
                return Ok(true);
            }
            problem.device.map(
                operands![residual, preconditioner, search, next / size],
                [search],
                |k, [r, preconditioner, search, beta]| {
                    k.store(r / preconditioner + beta * search);
                },
            );
            size = next;
            self.is_unfinished =
                iteration + 1 == self.most && size > self.accuracy * self.accuracy * first;
        }
        Ok(false)
    }
}
