//! The sizes of things at the current point: they precondition steps, and make residuals relative.

use geno_kernels::{Value, View};

use super::{Form, NO_PENALTY, Problem, Quantity};
use crate::device::{Device, operands};
use crate::error::Result;

/// The share of the Hessian's own diagonal in the preconditioner under a ridge. With all of it, a
/// multinomial fit to wide data takes 1.7 times the products, and a squared hinge on text 1.4 times.
const OWN_SHARE: f64 = 0.01;

/// Vectors have an entry for each unknown.
#[derive(Clone, Copy)]
pub(crate) struct Scales {
    /// The size that each unknown is expected to reach.
    pub typical: View,
    /// The size of the terms of the gradient.
    pub gradient: View,
    /// The size of the model's curvature.
    pub curvature: View,
    /// What stands in for curvature where the model has little: a slope over a typical size.
    pub secant: View,
    /// What is added to an unknown's own size.
    pub floor: View,
    /// An estimate of the diagonal of the merit's Hessian. It is positive.
    pub preconditioner: View,
    /// The largest change of the objective that doubling one unknown would cause.
    pub sensitivity: f64,
    /// The sizes of the objective's first- and second-order terms.
    pub first_order: f64,
    pub second_order: f64,
    /// The objective's scale at the start.
    pub initial_sensitivity: f64,
    /// Whether second-order terms may cancel within the merit's value, as in a quadratic form.
    pub cancels: bool,
    /// Whether the point is so far below its typical size that it counts as zero.
    pub is_zero: bool,
    /// The share of the preconditioner that an update keeps at least.
    pub memory: f64,
}

impl Scales {
    /// Scales that are all zero. They cannot be written before [`allocate`](Self::allocate).
    pub fn new(device: &mut Device<'_>, len: usize) -> Result<Self> {
        let [typical, gradient, curvature, secant, floor, preconditioner] =
            [device.matrix(1, 1)?.broadcast(len, 1); 6];
        Ok(Self {
            typical,
            gradient,
            curvature,
            secant,
            floor,
            preconditioner,
            sensitivity: 0.0,
            first_order: 0.0,
            second_order: 0.0,
            initial_sensitivity: 0.0,
            cancels: false,
            is_zero: false,
            memory: 0.0,
        })
    }

    /// Gives each vector its memory, unless it has that already.
    pub fn allocate(&mut self, device: &mut Device<'_>) -> Result<()> {
        if self.typical == self.preconditioner {
            [
                self.typical,
                self.gradient,
                self.curvature,
                self.secant,
                self.floor,
                self.preconditioner,
            ] = device.vectors(self.typical.len())?;
        }
        Ok(())
    }
}

/// A smaller size is due to [`NO_PENALTY`].
pub(crate) const LEAST_SIZE: f64 = 1e40 * NO_PENALTY;

/// A size, with 0 in place of one that is infinite, undefined, or below that.
pub(crate) fn finite(size: Value<'_>) -> Value<'_> {
    (size.le(f64::MAX) * size.ge(LEAST_SIZE)).select(size, 0.0)
}

impl Problem<'_, '_> {
    /// Sizes the model's curvature, and the terms of the Lagrangian's gradient.
    pub fn size_terms(&mut self) -> Result<()> {
        self.compute(Quantity::Terms)?;
        self.size_curvature()?;
        let (sizes, terms) = (self.merit.gradient_size, self.scales.gradient);
        self.device.map(operands![sizes], [terms], |k, [sizes]| {
            k.store(finite(sizes))
        });
        if self.merit.values.is_empty() {
            return Ok(());
        }
        // Terms can also cancel inside J'y. A kink's multipliers count even where they vanish.
        for ((values, inputs), term) in self
            .merit
            .values
            .iter()
            .zip(&self.merit.inputs)
            .zip(&self.merit.formulation.terms)
        {
            // The multipliers of a cone are known only to a share of their largest.
            let least = if term.is_semidefinite && self.form == Form::Feasibility {
                self.device.largest(values.update)?.powi(2)
            } else if values.constraint.is_some() {
                0.0
            } else {
                1.0 / self.evaluator.total_len(term.argument) as f64
            };
            let operands = operands![values.update, values.weight, least];
            self.device.map(
                operands,
                [inputs.row_weight],
                |k, [update, weight, least]| {
                    k.store(weight * weight * (update * update + least));
                },
            );
        }
        self.compute(Quantity::ColumnNorms)?;
        self.device.map(
            operands![terms, self.merit.image],
            [terms],
            |k, [terms, norms]| {
                k.store(terms + finite(norms).sqrt());
            },
        );
        Ok(())
    }

    fn size_curvature(&mut self) -> Result<()> {
        self.compute(Quantity::Curvature)?;
        let (from, to) = (self.merit.curvature, self.scales.curvature);
        self.device.map(operands![from], [to], |k, [curvature]| {
            k.store(finite(curvature))
        });
        Ok(())
    }

    /// Brings only the preconditioner up to date.
    pub fn update_preconditioner(&mut self) -> Result<()> {
        if !self.merit.values.is_empty() {
            self.compute(Quantity::Terms)?;
        }
        self.size_curvature()?;
        self.combine_preconditioner()
    }

    pub fn combine_preconditioner(&mut self) -> Result<()> {
        for (values, inputs) in self.merit.values.iter().zip(&self.merit.inputs) {
            self.device.copy(values.stiffness, inputs.row_weight);
        }
        self.compute(Quantity::ColumnNorms)?;
        let curvature = self.drawn_to_ridge()?;
        let s = &self.scales;
        self.device.map(
            operands![
                curvature,
                s.secant,
                self.merit.image,
                s.preconditioner,
                s.memory
            ],
            [s.preconditioner],
            |k, [curvature, secant, penalties, before, memory]| {
                let preconditioner =
                    curvature + finite(penalties) + curvature.gt(0.0).select(1e-4, 1.0) * secant;
                k.store(preconditioner.max(memory * before).clamp(1e-290, 1e290));
            },
        );
        Ok(())
    }

    /// The curvature, drawn toward that of the ridge where there is one, at the same mean size. A ridge
    /// leaves most eigenvalues in one cluster, which the Hessian's own diagonal would scatter (Hsia, Chiang
    /// and Lin, 2018). The result may lie in `merit.direction`.
    fn drawn_to_ridge(&mut self) -> Result<View> {
        let curvature = self.scales.curvature;
        if !self.merit.inputs.is_empty() || !self.has_ridge() {
            return Ok(curvature);
        }
        self.compute(Quantity::Confinement)?;
        let Some(ridge) = self.merit.confinement[0] else {
            return Ok(curvature);
        };
        let [ratios, count] =
            self.device
                .reduce(operands![curvature, ridge], [], |k, [curvature, ridge]| {
                    k.sum(ridge.gt(0.0).select(0.5 * curvature / ridge, 0.0));
                    k.sum(ridge.gt(0.0));
                })?;
        let scale = ratios / (OWN_SHARE * ratios + (1.0 - OWN_SHARE) * count);
        if !scale.is_normal() {
            return Ok(curvature);
        }
        let inputs = operands![
            curvature,
            ridge,
            scale * OWN_SHARE,
            2.0 * scale * (1.0 - OWN_SHARE)
        ];
        self.device.map(
            inputs,
            [self.merit.direction],
            |k, [curvature, ridge, own, other]| {
                k.store(
                    ridge
                        .gt(0.0)
                        .select(own * curvature + other * ridge, curvature),
                );
            },
        );
        Ok(self.merit.direction)
    }

    /// The change of the merit function below which rounding may decide its sign.
    pub fn noise(&self) -> f64 {
        let (
            value,
            Scales {
                first_order,
                second_order,
                cancels,
                ..
            },
        ) = (self.point.value.abs(), self.scales);
        // The error of a squared residual is the residual times the error of its terms.
        let squares = if cancels {
            second_order
        } else {
            (value * second_order).sqrt()
        };
        1e-13 * (value + first_order) + 1e-14 * squares
    }
}
