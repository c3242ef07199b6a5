//! A merit function over a box, with a current point: what every method works on.

use faer::Mat;
use geno_ir::{Degree, Dual, Formulation};
use geno_kernels::{Operand, View, Wanted};

use super::hessian::{Assembler, Hessian};
use super::{Ends, Form, Merit, Model, Point, Quantity, Scales};
use crate::device::{Device, operands};
use crate::error::Result;
use crate::evaluator::Evaluator;
use crate::monitor::Monitor;

/// A penalty that leaves the multipliers as they are, so the merit's gradient is the Lagrangian's.
pub(crate) const NO_PENALTY: f64 = 1e-200;

/// One formulation during one solve.
pub(crate) struct Problem<'p, 'c> {
    pub device: &'p mut Device<'c>,
    pub evaluator: &'p mut Evaluator,
    pub monitor: &'p mut Monitor<'c>,
    pub merit: &'p mut Merit,
    pub assembler: &'p mut Assembler,
    smooth_assembler: &'p mut Assembler,
    pub(super) form: Form,
    pub lower: View,
    pub upper: View,
    /// 1 for the entries that must not reach zero.
    pub singular: Operand,
    pub point: Point,
    pub scales: Scales,
    pub tolerance: f64,
    /// Whether the problem is known to be convex.
    pub is_convex: bool,
    /// The entries of the gradient that evaluations must bring up to date.
    pub wanted: Wanted,
    /// Those that the last one did, if not all.
    pub partial: Option<View>,
}

/// A problem that is set aside while another is worked on.
#[derive(Clone, Copy)]
pub(crate) struct Suspended {
    pub(super) form: Form,
    lower: View,
    upper: View,
    singular: Operand,
    point: Point,
    scales: Scales,
    tolerance: f64,
    is_convex: bool,
}

/// A formulation's state between solves.
pub(crate) struct Prepared {
    pub merit: Merit,
    pub assembler: Assembler,
    /// For the Hessian without the penalties.
    smooth_assembler: Assembler,
}

impl Prepared {
    pub fn new(
        device: &mut Device<'_>,
        evaluator: &mut Evaluator,
        formulation: &'static Formulation,
    ) -> Result<Self> {
        Ok(Self {
            merit: Merit::new(device, evaluator, formulation)?,
            assembler: Assembler::default(),
            smooth_assembler: Assembler::UntriedWithoutPenalties,
        })
    }
}

impl<'p, 'c> Problem<'p, 'c> {
    /// A problem between the given lower and upper bounds, with no multipliers and no point yet.
    pub fn new(model: &'p mut Model<'_, 'c>, form: Form, bounds: [&Ends; 2]) -> Result<Self> {
        model.prepare(form)?;
        let (device, _, monitor, Prepared { merit, .. }) = model.parts(form);
        let len = merit.layout.len;
        let [lower, upper] = [bounds[0].upload(device)?, bounds[1].upload(device)?];
        let unknowns = &merit.formulation.unknowns;
        let count = unknowns
            .iter()
            .filter(|unknown| unknown.singular_at_zero)
            .count();
        let mut singular = Operand::Number(f64::from(count > 0));
        if (1..unknowns.len()).contains(&count) {
            let [mask] = device.vectors(len)?;
            for (block, unknown) in unknowns.iter().enumerate() {
                device.copy(
                    f64::from(unknown.singular_at_zero),
                    merit.layout.part(mask, block),
                );
            }
            singular = mask.into();
        }
        for (term, inputs) in merit.formulation.terms.iter().zip(&merit.inputs) {
            device.copy(0.0, inputs.multiplier);
            device.copy(
                if term.constraint.is_some() {
                    NO_PENALTY
                } else {
                    1.0
                },
                inputs.penalty,
            );
        }
        let point = Point::new(merit, lower, upper);
        let (scales, tolerance) = (Scales::new(device, len)?, monitor.options.tolerance);
        let is_convex = match form {
            Form::Primal => model.convexity.problem,
            Form::Feasibility => model.convexity.feasible_set,
            Form::Dual => true,
            Form::Lifted => false,
        };
        model.evaluator.forget(is_convex);
        Ok(Self::resume(
            model,
            Suspended {
                form,
                lower,
                upper,
                singular,
                point,
                scales,
                tolerance,
                is_convex,
            },
        ))
    }

    /// Takes a problem up again. Its last evaluation may have been elsewhere.
    pub fn resume(model: &'p mut Model<'_, 'c>, state: Suspended) -> Self {
        let Suspended {
            form,
            lower,
            upper,
            singular,
            point,
            scales,
            tolerance,
            is_convex,
        } = state;
        let (
            device,
            evaluator,
            monitor,
            Prepared {
                merit,
                assembler,
                smooth_assembler,
            },
        ) = model.parts(form);
        Self {
            device,
            evaluator,
            monitor,
            merit,
            assembler,
            smooth_assembler,
            form,
            lower,
            upper,
            singular,
            point,
            scales,
            tolerance,
            is_convex,
            wanted: Wanted::All,
            partial: None,
        }
    }

    pub fn suspend(&self) -> Suspended {
        let Self {
            form,
            lower,
            upper,
            singular,
            point,
            scales,
            tolerance,
            is_convex,
            ..
        } = *self;
        Suspended {
            form,
            lower,
            upper,
            singular,
            point,
            scales,
            tolerance,
            is_convex,
        }
    }

    /// The objective and the violation at the last evaluation, if anyone is watching.
    pub fn progress(&mut self) -> Result<[f64; 2]> {
        if !self.monitor.is_observed {
            return Ok([0.0; 2]);
        }
        self.compute(Quantity::Progress)?;
        let [_, _, objective, violation] = self.device.slots()?;
        Ok([objective, violation])
    }

    /// What is minimised, less its constant, at the last evaluation.
    pub fn objective(&mut self) -> Result<f64> {
        self.compute(Quantity::Objective)?;
        Ok(self.device.slots::<1>()?[0])
    }

    /// The number of unknowns.
    pub fn len(&self) -> usize {
        self.merit.layout.len
    }

    /// The degree of the objective with its kinks smoothed, and the variables' own left aside.
    pub fn smooth_degree(&self) -> Degree {
        let (objective, graph) = (
            self.merit.formulation.smooth_objective,
            self.evaluator.source,
        );
        graph.degrees_in([objective], |id| graph.magnitude_of(id).is_some())[objective.index()]
    }

    /// Whether it is convex, with no terms and no kink, and the point is strictly inside the bounds.
    pub fn is_unconstrained(&self) -> bool {
        self.is_convex
            && self.merit.inputs.is_empty()
            && self.merit.kink.is_none()
            && self.point.interior_count == self.len()
    }

    /// Whether the objective has the squares of a variable as a summand.
    pub fn has_ridge(&self) -> bool {
        self.merit
            .formulation
            .confinement
            .iter()
            .any(|own| own.ridge.is_some())
    }

    pub fn has_bounds(&mut self) -> Result<bool> {
        let [count] = self.device.reduce(
            operands![self.lower, self.upper],
            [],
            |k, [lower, upper]| k.sum(lower.abs().min(upper.abs()).le(f64::MAX)),
        )?;
        Ok(count > 0.0)
    }

    /// The derivative by `|x|` at the last evaluation.
    pub fn kink(&self) -> Operand {
        self.merit.kink.map_or(Operand::Number(0.0), Operand::View)
    }

    /// Leaves of each term only what its multipliers add.
    pub fn remove_penalties(&mut self) {
        for inputs in &self.merit.inputs {
            self.device.copy(NO_PENALTY, inputs.penalty);
        }
    }

    /// Starts an evaluation at `merit.x`. The value arrives in slot 0.
    pub fn launch(&mut self) -> Result<()> {
        self.monitor.evaluations += 1;
        self.monitor.work += self.iteration_cost();
        self.partial = if let Wanted::Where(mask) = self.wanted {
            Some(mask)
        } else {
            None
        };
        let Merit { main, layout, .. } = &*self.merit;
        self.monitor.has_factored |= main.factors_on_host;
        self.evaluator.run_where(self.device, main, &|root| {
            layout.root_part(self.wanted, root)
        })?;
        self.device
            .copy(main.results[main.results.len() - 1], self.device.slot(0));
        Ok(())
    }

    /// Adds what the last evaluation, which was at the point, has left out of the gradient.
    pub fn complete(&mut self) -> Result<()> {
        let Some(mask) = self.partial else {
            return Ok(());
        };
        self.wanted = Wanted::Rest(mask);
        let result = self.move_to(self.point.x);
        self.wanted = Wanted::All;
        result
    }

    /// The value at `merit.x`; NaN if the gradient is not finite.
    pub fn evaluate(&mut self) -> Result<f64> {
        self.launch()?;
        let (gradient, check) = (self.merit.gradient, self.device.slot(1));
        self.device
            .map(operands![gradient], [check], |k, [gradient]| {
                k.sum(gradient * 0.0)
            });
        let [value, check] = self.device.slots()?;
        Ok(value + check)
    }

    /// Evaluates at `x`, and makes that the point.
    pub fn move_to(&mut self, x: View) -> Result<()> {
        if x != self.merit.x {
            self.device.copy(x, self.merit.x);
        }
        let value = self.evaluate()?;
        self.accept(value).map(drop)
    }

    /// Runs `trials`, which may evaluate anywhere. If they find nothing, the point is evaluated
    /// again, so that derivatives are once more those at the point.
    pub fn explore<T>(
        &mut self,
        trials: impl FnOnce(&mut Self) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let before = self.monitor.evaluations;
        let found = trials(self)?;
        if found.is_none() && self.monitor.evaluations > before {
            self.move_to(self.point.x)?;
        }
        Ok(found)
    }

    /// Runs `change`, which may set multipliers, penalties and other inputs, and evaluates the point
    /// under them.
    pub fn update<T>(&mut self, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let result = change(self)?;
        self.move_to(self.point.x)?;
        Ok(result)
    }

    pub fn compute(&mut self, quantity: Quantity) -> Result<()> {
        self.merit.compute(self.device, self.evaluator, quantity)
    }

    /// For a dual, the primal variables at the last evaluation, and what the primal constrains.
    pub fn recover(&mut self, dual: &Dual) -> Result<(Vec<View>, Vec<View>)> {
        let nodes = [&dual.primal[..], &dual.constrained].concat();
        let mut variables = self.merit.recover(self.device, self.evaluator, &nodes)?;
        let constrained = variables.split_off(dual.primal.len());
        Ok((variables, constrained))
    }

    /// For a model with a [`Barrier`](geno_ir::Barrier), its weight and the inverse at the last evaluation.
    pub fn barrier(&mut self) -> Result<Option<(f64, Mat<f64>)>> {
        let Some(barrier) = self.merit.formulation.barrier else {
            return Ok(None);
        };
        let views = self.merit.recover(
            self.device,
            self.evaluator,
            &[barrier.weight, barrier.inverse],
        )?;
        Ok(Some((
            self.device.download(views[0])?[0],
            self.device.fetch(views[1])?,
        )))
    }

    /// Makes the last evaluation the point, and counts an iteration.
    pub fn advance(&mut self, value: f64) -> Result<()> {
        if self.monitor.is_observed {
            self.compute(Quantity::Progress)?;
        }
        let progress = self.accept(value)?;
        self.monitor.record(progress, self.point.error);
        Ok(())
    }

    /// The cost of an evaluation or a Hessian product, with a method's own work on vectors.
    pub fn iteration_cost(&self) -> f64 {
        self.merit.iteration_cost()
    }

    /// Gets ready for Hessian products at the point.
    pub fn prepare_products(&mut self) -> Result<()> {
        let ([once, _], _) = self.merit.hessian_product(self.device, self.evaluator)?;
        self.evaluator.run(self.device, once)
    }

    /// Puts the Hessian times `merit.direction` into `merit.image`, at least where the point is free.
    pub fn multiply(&mut self) -> Result<()> {
        self.monitor.evaluations += 1;
        self.monitor.work += self.iteration_cost();
        let ([_, each], layout) = self.merit.hessian_product(self.device, self.evaluator)?;
        self.evaluator.run_where(self.device, each, &|root| {
            layout.root_part(Wanted::Where(self.point.free), root)
        })
    }

    /// The rows of all terms of the Hessian, which bound its rank.
    pub fn hessian_rows(&self) -> usize {
        let terms = self.merit.formulation.hessian.terms.iter();
        terms
            .map(|term| self.evaluator.total_len(term.left))
            .fold(0, usize::saturating_add)
    }

    /// The Hessian at the last evaluation, if it has a structure that fits in memory.
    pub fn hessian(&mut self) -> Result<Option<Hessian<'_>>> {
        Ok(self.hessian_and_monitor(true)?.0)
    }

    /// The same with or without the penalties, for a method that takes steps while it holds it.
    pub fn hessian_and_monitor(
        &mut self,
        has_penalties: bool,
    ) -> Result<(Option<Hessian<'_>>, &mut Monitor<'c>)> {
        let assembler = match has_penalties || self.merit.inputs.is_empty() {
            true => &mut *self.assembler,
            false => &mut *self.smooth_assembler,
        };
        // The interior method has no other way, so a caller who asks for it accepts the cost.
        if self.monitor.options.method != crate::Method::Interior
            && assembler.is_dear(self.device, self.evaluator, self.merit)?
        {
            return Ok((None, self.monitor));
        }
        Ok((
            assembler.assemble(self.device, self.evaluator, self.merit)?,
            self.monitor,
        ))
    }
}
