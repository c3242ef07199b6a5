//! The test for `Optimal`.

use geno_ir::Degree;

use super::confinement::{self, Confined};
use super::feasibility::{self, Violation};
use super::first_order::{Bound, DECISIVE, Region};
use super::lower_bound::{Claim, Estimate, Finding};
use super::multipliers::Multipliers;
use super::sizes::{self, Totals};
use super::witness::{Witness, escaping_entries, is_negligible};
use super::{Assessment, Certificate, Evidence, allowance, barrier};
use crate::error::Result;
use crate::model::{Form, Iterate, Limits, Model, Problem, Quantity};

/// A step in the loose entries that gains this share of the allowance refuses a point that it does not pass.
/// It sees only part of a valley's fall, since the other entries are held.
const TELLING: f64 = 0.1;

/// What the test knows of the model besides its problem.
struct Test<'m> {
    model: &'static geno_ir::Model,
    limits: &'m Limits,
    is_nonnegative: bool,
    is_quadratic: bool,
    is_conic: bool,
    can_level_off: bool,
    /// Whether to give a verdict, or only to measure.
    is_thorough: bool,
}

/// Tests whether an iterate is optimal.
pub(crate) fn optimality(model: &mut Model<'_, '_>, iterate: &Iterate) -> Result<Certificate> {
    run(model, iterate, true)
}

/// Measures an iterate from its first derivatives alone.
pub(crate) fn assess(model: &mut Model<'_, '_>, iterate: &Iterate) -> Result<Assessment> {
    Ok(run(model, iterate, false)?.assessment)
}

fn run(model: &mut Model<'_, '_>, iterate: &Iterate, is_thorough: bool) -> Result<Certificate> {
    let program = model.program;
    let test = Test {
        model: &program.model,
        limits: model.limits,
        is_nonnegative: model.convexity.is_nonnegative,
        is_quadratic: program.is_quadratic(),
        is_conic: program.is_conic(),
        can_level_off: program.model.graph.can_level_off(program.primal.objective),
        is_thorough,
    };
    model.scoped(|model| test.run(&mut model.problem(Form::Primal)?, iterate))
}

impl Test<'_> {
    fn run(&self, problem: &mut Problem<'_, '_>, iterate: &Iterate) -> Result<Certificate> {
        let tolerance = problem.tolerance;
        let mut value = sizes::load(problem, iterate)?;
        let mut totals = Totals::of(problem)?;
        // `value` is NaN if the gradient is not finite. Its size says nothing, as the penalties are tiny.
        let is_finite =
            !value.is_nan() && (totals.objective + totals.violation + totals.gap).is_finite();
        if !is_finite || !self.is_in_domain(problem)? {
            let duals = self.limits.duals(&vec![0.0; problem.len()], &[]);
            return Ok(Certificate::new(
                None,
                Assessment {
                    duals,
                    ..Assessment::unknown(totals.violation)
                },
            ));
        }
        let relative = allowance::relative(&totals, tolerance);
        let mut decisive = self.decisive_estimate(problem, &totals, relative)?;
        if decisive.is_none()
            && self.is_thorough
            && self.may_be_decisive(problem)
            && problem.has_kinks()
        {
            value = sizes::pin_kinks(problem)?;
            totals = Totals::of(problem)?;
            decisive = self.decisive_estimate(problem, &totals, relative)?;
            if decisive.is_none() {
                value = sizes::load(problem, iterate)?;
                totals = Totals::of(problem)?;
            }
        }
        let x = problem.merit.x;
        let mut is_feasible = totals.violation == 0.0
            || (decisive.is_some() && Violation::of(problem, x, 0.0)?.is_plainly_within(tolerance));
        if !(is_feasible && decisive.is_some()) {
            sizes::derive_scales(problem, value, totals.objective)?;
            is_feasible = is_feasible || feasibility::is_feasible(problem)?;
        }
        if let Some(estimate) = decisive {
            let mut certificate = self.conclude(&totals, is_feasible, estimate, relative);
            // A barrier's bound has shown that an optimum exists. The curvature is only needed to rule entries out.
            if certificate.verdict.is_some()
                && !self.is_nonnegative
                && !has_dear_barrier(problem)
                && escaping_entries(problem, 0.0.into())?.is_some()
            {
                problem.compute(Quantity::Curvature)?;
                certificate.escape = escaping_entries(problem, problem.merit.curvature.into())?;
            }
            return Ok(certificate);
        }

        let allowance = allowance::allowance(problem, &totals)?;
        if allowance.is_nan() {
            let unknown = Estimate::unknown(problem, self.bound_threshold())?;
            return Ok(self.conclude(&totals, is_feasible, unknown, 0.0));
        }
        let region = Region::new(
            problem,
            problem.point.x,
            problem.scales.gradient,
            allowance / tolerance,
        )?
        .within_scale(problem, totals.objective, allowance)?;
        let bound = region.bound(problem, 0.0.into())?;
        let multipliers = Multipliers::of(problem, self.bound_threshold())?;
        let at_point = Estimate {
            error: totals.gap + bound.fall,
            stationarity: bound.stationarity,
            multipliers,
        };
        if !(self.is_thorough && is_feasible) {
            return Ok(self.conclude(&totals, is_feasible, at_point, allowance));
        }

        let escape = match self.is_nonnegative {
            true => None,
            false => escaping_entries(problem, problem.merit.curvature.into())?,
        };
        let mut witness = Witness::new(problem)?;
        if !problem.merit.inputs.is_empty() {
            let strength = witness.strength(problem, allowance);
            problem.update(|problem| {
                problem.set_constraint_penalties(strength)?;
                problem.set_kink_penalties(strength, problem.scales.typical, 1.0)
            })?;
            problem.update_preconditioner()?;
        }
        let claim = Claim {
            value: totals.objective,
            allowance,
            region,
            is_merit: false,
            is_quadratic: self.is_quadratic,
            can_level_off: self.can_level_off,
            bound_threshold: self.bound_threshold(),
            confined: None,
        };
        let mut finding = match self.test_loose(problem, &claim, &mut witness, &totals)? {
            Some(finding) => finding,
            None => claim.test(problem, &mut witness, at_point)?,
        };
        if let Some(error) = self
            .error_by_sign(problem, &totals)
            .filter(|&error| error <= allowance)
            && (finding.estimate.error > allowance || finding.estimate.error.is_nan())
        {
            let Multipliers { terms, bounds } = &mut finding.estimate.multipliers;
            terms
                .iter_mut()
                .chain([bounds])
                .for_each(|values| values.fill(0.0));
            (finding.estimate.error, finding.estimate.stationarity) = (error, 0.0);
        }
        // A search that the clock has cut short may have missed what it looked for.
        if problem.monitor.is_out_of_time() {
            finding.estimate.error = f64::INFINITY;
        }
        let may_run_off = self.can_level_off
            && (finding.correction.is_some() || !finding.flat_directions.is_empty());
        Ok(Certificate {
            unpenalised: if may_run_off {
                confinement::unpenalised(problem)?
            } else {
                None
            },
            escape,
            correction: finding.correction,
            flat_directions: finding.flat_directions,
            ..self.conclude(&totals, true, finding.estimate, allowance)
        })
    }

    /// Where a step in all entries is dear, and only the loose ones keep the confined bound from passing,
    /// tests the claim by a step in those alone. None unless that settles it.
    fn test_loose(
        &self,
        problem: &mut Problem<'_, '_>,
        claim: &Claim,
        witness: &mut Witness,
        totals: &Totals,
    ) -> Result<Option<Finding>> {
        let applies = problem.is_convex
            && problem.merit.inputs.is_empty()
            && self.may_be_confined(problem)
            && !witness.is_cheap(problem);
        let confined = self.confined(claim.region, totals, claim.allowance);
        if !applies {
            return Ok(None);
        }
        problem.compute(Quantity::Confinement)?;
        if !confined.hold(problem)? {
            return Ok(None);
        }
        let unknown = Estimate::unknown(problem, self.bound_threshold())?;
        let finding = Claim {
            confined: Some(confined),
            ..*claim
        }
        .test(problem, witness, unknown)?;
        // The rougher step in all entries could miss a fall that this one has found.
        if finding.estimate.error <= claim.allowance || finding.gain > TELLING * claim.allowance {
            return Ok(Some(finding));
        }
        problem.move_to(problem.point.x)?;
        problem.compute(Quantity::Terms).map(|()| None)
    }

    fn confined(&self, region: Region, totals: &Totals, allowance: f64) -> Confined {
        // No summand of an objective that is known by its signs exceeds the whole.
        let budget = if self.is_nonnegative && totals.violation == 0.0 {
            totals.objective + totals.constant
        } else {
            f64::INFINITY
        };
        Confined {
            region,
            budget,
            limit: allowance - totals.gap,
            can_level_off: self.can_level_off,
        }
    }

    /// Whether the last evaluation is within the bounds, with its `psd` variables definite.
    fn is_in_domain(&self, problem: &mut Problem<'_, '_>) -> Result<bool> {
        let is_indefinite = problem.evaluator.is_indefinite();
        Ok(feasibility::is_within_bounds(problem)?
            && !(is_indefinite && problem.indefinite_variable(self.model)?.is_some()))
    }

    fn may_be_decisive(&self, problem: &Problem<'_, '_>) -> bool {
        problem.is_convex
            && (!self.can_level_off || self.may_be_confined(problem) || has_dear_barrier(problem))
    }

    /// The Newton step also makes the variables accurate, so it is kept wherever it costs next to nothing.
    fn may_be_confined(&self, problem: &Problem<'_, '_>) -> bool {
        let mut penalties = problem
            .merit
            .formulation
            .confinement
            .iter()
            .flat_map(|own| own.weights());
        penalties.any(|weights| weights.is_some()) && !is_negligible(problem)
    }

    /// The strictest form of the bound, which takes a fraction of the work and memory: no floors, no
    /// curvature, and a far wider region.
    fn decisive_estimate(
        &self,
        problem: &mut Problem<'_, '_>,
        totals: &Totals,
        allowance: f64,
    ) -> Result<Option<Estimate>> {
        let (x, tolerance) = (problem.merit.x, problem.tolerance);
        if !self.may_be_decisive(problem) || totals.gap > allowance || totals.gap.is_nan() {
            return Ok(None);
        }
        let region = Region::new(
            problem,
            x,
            problem.merit.gradient_size,
            allowance / tolerance,
        )?;
        let Some(bound) = self.decisive_bound(problem, region, totals, allowance)? else {
            return Ok(None);
        };
        let multipliers = Multipliers::of(problem, self.bound_threshold())?;
        Ok(Some(Estimate {
            error: totals.gap + bound.fall,
            stationarity: bound.stationarity,
            multipliers,
        }))
    }

    fn decisive_bound(
        &self,
        problem: &mut Problem<'_, '_>,
        region: Region,
        totals: &Totals,
        allowance: f64,
    ) -> Result<Option<Bound>> {
        let holds = |fall: f64| totals.gap + fall <= allowance;
        if has_dear_barrier(problem)
            && let Some(bound) = barrier::bound(problem, region, allowance - totals.gap)?
        {
            return Ok(Some(bound));
        } else if self.may_be_confined(problem)
            && let Some(bound) = self.confined(region, totals, allowance).bound(problem)?
        {
            return Ok(Some(bound));
        }
        if self.can_level_off {
            return Ok(None);
        }
        let bound = region.bound(problem, 0.0.into())?;
        // Where bounds cut the widths off, the fall grows by less than they do. Beside an
        // entropy, that would pass variables that are far from accurate.
        let is_decisive = holds(DECISIVE * bound.fall)
            || (self.is_conic
                && holds(bound.fall)
                && holds(region.stretched(DECISIVE).bound(problem, 0.0.into())?.fall));
        Ok(is_decisive.then_some(bound))
    }

    /// The error that multipliers of zero prove: none for a constant objective, and the objective
    /// itself if it is never negative.
    fn error_by_sign(&self, problem: &Problem<'_, '_>, totals: &Totals) -> Option<f64> {
        if self.model.graph.degree(problem.merit.formulation.objective) == Degree::Constant {
            return Some(0.0);
        }
        self.is_nonnegative
            .then(|| (totals.objective + totals.constant).max(0.0))
    }

    /// Only a constraint with a label has a dual that can be read.
    fn bound_threshold(&self) -> Option<f64> {
        self.model
            .constraints
            .iter()
            .any(|constraint| constraint.label.is_some())
            .then_some(0.0)
    }

    fn conclude(
        &self,
        totals: &Totals,
        is_feasible: bool,
        estimate: Estimate,
        allowance: f64,
    ) -> Certificate {
        let Estimate {
            error,
            stationarity,
            multipliers: Multipliers { terms, bounds },
        } = estimate;
        let duals = self
            .bound_threshold()
            .map_or(Vec::new(), |_| self.limits.duals(&bounds, &terms));
        let is_optimal =
            self.is_thorough && is_feasible && error <= allowance && allowance.is_finite();
        let assessment = Assessment {
            objective: totals.objective,
            violation: totals.violation,
            is_feasible,
            stationarity,
            error,
            allowance,
            multipliers: terms,
            duals,
        };
        Certificate::new(is_optimal.then_some(Evidence::Optimal), assessment)
    }
}

fn has_dear_barrier(problem: &Problem<'_, '_>) -> bool {
    problem.merit.formulation.barrier.is_some() && !is_negligible(problem)
}
