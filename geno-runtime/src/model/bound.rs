//! A model with its data on a device, for the length of one solve.

use geno_ir::{Convexity, Program};

use super::{Limits, Merit, Prepared, Problem};
use crate::device::Device;
use crate::error::Result;
use crate::evaluator::Evaluator;
use crate::monitor::Monitor;

/// The ways in which the macro has written a model as a merit function over a box.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Form {
    /// The model itself.
    Primal,
    /// Its constraints, with no objective.
    Feasibility,
    Dual,
    /// With further unknowns for kinks and for arguments with a restricted domain.
    Lifted,
}

/// The plans and the memory of each form. All but the primal's are made on first use.
pub(crate) struct Forms {
    pub primal: Prepared,
    others: [Option<Prepared>; 3],
}

impl Forms {
    pub fn new(primal: Prepared) -> Self {
        Self {
            primal,
            others: Default::default(),
        }
    }
}

/// What the methods and the certifier share. Each makes its own [`Problem`] of it.
pub(crate) struct Model<'m, 'c> {
    pub program: &'static Program,
    pub limits: &'m Limits,
    pub convexity: Convexity,
    pub device: &'m mut Device<'c>,
    pub evaluator: &'m mut Evaluator,
    pub monitor: &'m mut Monitor<'c>,
    pub forms: &'m mut Forms,
}

impl<'c> Model<'_, 'c> {
    pub fn primal(&self) -> &Merit {
        &self.forms.primal.merit
    }

    /// A problem in the model's own variables and bounds.
    pub fn problem(&mut self, form: Form) -> Result<Problem<'_, 'c>> {
        let limits = self.limits;
        Problem::new(self, form, limits.bounds.ends())
    }

    /// Runs `work`, and frees the vectors that it has made.
    pub fn scoped<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let mark = self.device.mark();
        let result = work(self);
        self.device.release_since(mark);
        result
    }

    /// The same within a [budget](Monitor::set_budget).
    pub fn budgeted<T>(
        &mut self,
        iterations: usize,
        work: f64,
        run: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let earlier = self.monitor.set_budget(iterations, work);
        let result = self.scoped(run);
        self.monitor.lift_budget(earlier);
        result
    }

    pub(super) fn prepare(&mut self, form: Form) -> Result<()> {
        let formulation = match form {
            Form::Primal => return Ok(()),
            Form::Feasibility => self.program.feasibility.as_ref(),
            Form::Dual => self.program.dual.as_ref().map(|dual| &dual.formulation),
            Form::Lifted => self.program.lifting.as_ref().map(|lifting| &lifting.split),
        };
        let slot = &mut self.forms.others[form as usize - 1];
        if slot.is_none() {
            let formulation = formulation.expect("a plan uses only the forms that its model has");
            let prepared = slot.insert(Prepared::new(self.device, self.evaluator, formulation)?);
            prepared.merit.is_lifted = form == Form::Lifted;
        }
        Ok(())
    }

    /// The parts of a problem in a form that has been prepared.
    pub(super) fn parts(
        &mut self,
        form: Form,
    ) -> (
        &mut Device<'c>,
        &mut Evaluator,
        &mut Monitor<'c>,
        &mut Prepared,
    ) {
        let prepared = match form {
            Form::Primal => Some(&mut self.forms.primal),
            _ => self.forms.others[form as usize - 1].as_mut(),
        };
        (
            self.device,
            self.evaluator,
            self.monitor,
            prepared.expect("the form has been prepared"),
        )
    }
}
