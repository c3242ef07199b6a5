//! The facts that decide whether a stage runs, each found at most once and only if asked for.

use super::{Budget, When};
use crate::Method;
use crate::error::Result;
use crate::methods::{InteriorProgram, Lifted};
use crate::model::Model;

/// The most that one factorization of the interior method may cost under `Auto`; see [`crate::cost`].
pub(crate) const DEAREST_FACTORIZATION: f64 = 2e10;
/// The factorizations whose cost L-BFGS-B gets first where the factors fill in.
const FEW_FACTORIZATIONS: f64 = 3.0;
/// Fewer iterations of L-BFGS-B than this seldom finish a quadratic program.
const SHORTEST_TURN: usize = 500;
/// The negative eigenvalues that an equilibrated matrix may have. Data that is printed to a few
/// digits leaves such, and the methods for convex programs still cope with them.
const NEARLY_CONVEX: f64 = 1e-4;

#[derive(Default)]
pub(crate) struct Survey {
    /// The model as a quadratic program, if that is convex.
    lifted: Option<Option<Lifted>>,
    /// The interior method, if it can factor that program.
    interior: Option<Option<InteriorProgram>>,
    /// Whether a factorization is affordable.
    is_factorable: Option<bool>,
}

impl Survey {
    pub fn holds(&mut self, when: When, model: &mut Model<'_, '_>, is_warm: bool) -> Result<bool> {
        Ok(match when {
            When::Always => true,
            When::Warm => is_warm,
            When::Factorable => self.is_factorable(model)?,
            When::FactorsFillIn => {
                self.is_factorable(model)?
                    && self.iterations(Budget::FewFactorizations, model) >= SHORTEST_TURN
            }
            When::NotFactorable => {
                self.lifted(model)?.is_some()
                    && !self.is_factorable(model)?
                    && model.monitor.method() != Method::Newton
            }
        })
    }

    /// A stage's budget as a count.
    pub fn iterations(&self, budget: Budget, model: &Model<'_, '_>) -> usize {
        match (budget, &self.interior) {
            (Budget::Iterations(count), _) => count,
            (Budget::FewFactorizations, Some(Some(interior))) => {
                (FEW_FACTORIZATIONS * interior.cost() / model.primal().iteration_cost()) as usize
            }
            _ => usize::MAX,
        }
    }

    /// The model as a quadratic program, unless its objective is not convex.
    pub fn lifted(&mut self, model: &mut Model<'_, '_>) -> Result<Option<&Lifted>> {
        if self.lifted.is_none() {
            let lifted = Lifted::new(model, None)?;

            let is_convex =
                model.convexity.problem || lifted.is_semidefinite(model, NEARLY_CONVEX)?;
            self.lifted = Some(is_convex.then_some(lifted));
        }
        Ok(self.lifted.iter().flatten().next())
    }

    /// The interior method, unless it cannot factor the program at any cost.
    pub fn interior(&mut self, model: &mut Model<'_, '_>) -> Result<&mut Option<InteriorProgram>> {
        let interior = match self.interior.take() {
            Some(interior) => interior,
            None => match self.lifted(model)? {
                Some(lifted) => InteriorProgram::new(model, lifted)?,
                None => None,
            },
        };
        Ok(self.interior.insert(interior))
    }

    fn is_factorable(&mut self, model: &mut Model<'_, '_>) -> Result<bool> {
        if self.is_factorable.is_none() {
            let cost = self.interior(model)?.as_ref().map(InteriorProgram::cost);
            self.is_factorable = Some(cost.is_some_and(|cost| cost <= DEAREST_FACTORIZATION));
        }
        Ok(self.is_factorable == Some(true))
    }
}
