//! The bound for a convex model whose penalties confine its minimisers. It holds everywhere, and so needs
//! no Newton step.
//!
//! A ridge of weight `c` lets an entry with slope `v` fall by `v²/4c`. Under weights `k` on absolute values
//! or norms, the fall is at most `|v|'|x|` plus their budget times the dual norm of `v ./ k`, which is the
//! lasso's duality gap. An entry without a penalty is *loose*.

use std::array::from_fn;

use geno_kernels::{Operand, View};

use super::first_order::{Bound, DECISIVE, Entry, Region};
use super::sizes;
use crate::device::operands;
use crate::error::Result;
use crate::model::{Point, Problem, Quantity};

/// The second tangent is so near that the first falls by this share of the limit on the way, and by at
/// most this share of the largest entry.
const BRACKET: f64 = 0.1;

/// A ridge bounds the fall by the square of the slopes, which would pass variables that have only half of
/// the digits. So their distance `|v|/2c` must also be within this multiple of the tolerance.
pub(super) const ACCURACY: f64 = 100.0;

#[derive(Clone, Copy)]
pub(super) struct Confined {
    pub region: Region,
    /// The most that the absolute values and the norms can add up to at an optimum.
    pub budget: f64,
    /// The fall that is to be shown.
    pub limit: f64,
    pub can_level_off: bool,
}

struct Falls {
    /// Of the entries that are confined.
    bound: Bound,
    /// That of the loose ones within the region, and their number.
    loose: f64,
    count: f64,
}

impl Confined {
    /// The bound at the last evaluation, if it is within the limit. The gradient may then be one that
    /// mixes two tangents.
    pub fn bound(&self, problem: &mut Problem<'_, '_>) -> Result<Option<Bound>> {
        problem.compute(Quantity::Confinement)?;
        let [is_loose] = problem.device.vectors(problem.len())?;
        let Falls {
            bound,
            loose,
            count,
        } = self.falls(problem, is_loose)?;
        let fall = bound.fall + DECISIVE * loose;
        if fall <= self.limit && (count == 0.0 || !self.can_level_off) {
            Ok(Some(Bound { fall, ..bound }))
        } else if bound.fall <= self.limit && count == 1.0 && problem.merit.inputs.is_empty() {
            Ok(self
                .bracketed(problem, is_loose)?
                .map(|fall| Bound { fall, ..bound }))
        } else {
            Ok(None)
        }
    }

    /// Holds the confined entries of the point, if they pass and some others are loose. A step then moves
    /// only those. Says whether it has.
    pub fn hold(&self, problem: &mut Problem<'_, '_>) -> Result<bool> {
        let [is_loose] = problem.device.vectors(problem.len())?;
        let Falls { bound, count, .. } = self.falls(problem, is_loose)?;
        if !(bound.fall <= self.limit && count > 0.0 && count < problem.len() as f64) {
            return Ok(false);
        }
        let Point { free, gradient, .. } = problem.point;
        let [count] = problem.device.reduce(
            operands![free, gradient, is_loose],
            [free, gradient],
            |k, [free, gradient, is_loose]| {
                k.store(free * is_loose);
                k.store(gradient * is_loose);
                k.sum(free * is_loose);
            },
        )?;
        (problem.point.free_count, problem.point.interior_count) = (count as usize, count as usize);
        Ok(true)
    }

    /// The bound at the last evaluation, to which a Newton step in the loose entries has led. They then
    /// take their plain widths.
    pub fn bound_after_step(&self, problem: &mut Problem<'_, '_>) -> Result<Bound> {
        let [is_loose] = problem.device.vectors(problem.len())?;
        let Falls { bound, loose, .. } = self.falls(problem, is_loose)?;
        Ok(Bound {
            fall: bound.fall + loose,
            ..bound
        })
    }

    /// With one loose entry, such as an intercept: if its slope changes sign nearby, a mixture of the two
    /// tangents is level in it. Both rise away from there, so the optimum is also attained.
    fn bracketed(&self, problem: &mut Problem<'_, '_>, is_loose: View) -> Result<Option<f64>> {
        let ([here, first], x, gradient) = (
            problem.device.vectors(problem.len())?,
            problem.merit.x,
            problem.merit.gradient,
        );
        let [slope, largest, kink] = problem.device.reduce(
            operands![x, gradient, is_loose, problem.kink()],
            [here, first],
            |k, [x, g, is_loose, kink]| {
                k.store(x);
                k.store(g);
                k.sum(is_loose * g);
                k.max(x.abs());
                k.sum(is_loose.select(kink, 0.0));
            },
        )?;
        // The gradient leaves out the slope of an absolute value, so its sign would say nothing.
        if kink != 0.0 {
            return Ok(None);
        }
        let step = -slope.signum() * BRACKET * largest.min(self.limit / slope.abs());
        let inputs = operands![here, is_loose, step, problem.lower, problem.upper];
        problem
            .device
            .map(inputs, [x], |k, [x, is_loose, step, lower, upper]| {
                k.store((x + is_loose * step).clamp(lower, upper))
            });
        let is_finite = problem.evaluate()?.is_finite();
        let [turned] =
            problem
                .device
                .reduce(operands![gradient, is_loose], [], |k, [g, is_loose]| {
                    k.sum(is_loose * g)
                })?;
        problem.device.copy(here, x);
        // Far along an asymptote, rounding alone could change the sign. The curvature rules that out.
        let rise = 0.5 * (turned - slope) / step * largest * largest;
        if is_finite && turned * step > 0.0 && rise > self.limit {
            let inputs = operands![first, gradient, slope / (slope - turned), is_loose];
            problem
                .device
                .map(inputs, [gradient], |k, [first, second, share, is_loose]| {
                    k.store(is_loose.select(0.0, first + share * (second - first)))
                });
            let fall = self.falls(problem, is_loose)?.bound.fall + (slope * step).abs();
            if fall <= self.limit {
                return Ok(Some(fall));
            }
        }
        sizes::evaluate(problem).map(|_| None)
    }

    fn falls(&self, problem: &mut Problem<'_, '_>, is_loose: View) -> Result<Falls> {
        let [ridge, lasso, groups] =
            (problem.merit.confinement).map(|weights| weights.map_or(0.0.into(), Operand::from));
        let has_budget = f64::from(self.budget.is_finite());
        let (own, more) = (
            self.region.inputs(problem, 0.0.into()),
            [
                has_budget.into(),
                (ACCURACY * problem.tolerance).into(),
                ridge,
                lasso,
                groups,
            ],
        );
        let inputs: [Operand; 18] =
            from_fn(|k| own.get(k).copied().unwrap_or_else(|| more[k - own.len()]));
        let [
            near,
            rounding,
            by_lasso,
            by_groups,
            loose,
            count,
            stationarity,
            excess,
        ] = problem.device.reduce(inputs, [is_loose], |k, inputs| {
            let [own @ .., has_budget, accuracy, ridge, lasso, groups] = inputs;
            let entry = Entry::new(own, true);
            let room = entry.slope.gt(0.0).select(entry.room[0], entry.room[1]);
            let slope = room.select(entry.slope.abs(), 0.0);
            let by_ridge = ridge.gt(0.0);
            let by_lasso = (1.0 - by_ridge) * has_budget * lasso.gt(0.0);
            let by_groups = (1.0 - by_ridge - by_lasso) * has_budget * groups.gt(0.0);
            let is_loose = 1.0 - by_ridge - by_lasso - by_groups;
            let [in_box, longer] = [0, 1].map(|way| entry.fall(entry.widths[way]));
            k.store(is_loose);
            k.sum(by_ridge.select(
                0.25 * slope * slope / ridge,
                is_loose.select(0.0, slope * entry.x.abs()),
            ));
            k.max(f64::EPSILON * entry.terms * entry.x.abs());
            k.max(by_lasso.select(slope / lasso, 0.0));
            k.sum(by_groups.select(slope * slope / groups, 0.0));
            k.sum(is_loose.select(in_box + longer, 0.0));
            k.sum(is_loose);
            k.max(entry.stationarity(longer));
            let (distance, allowed) = (0.5 * slope / ridge, accuracy * entry.x);
            k.sum(by_ridge.select(distance * distance - allowed * allowed, 0.0));
        })?;
        let far = if self.budget.is_finite() {
            self.budget * by_lasso.max(by_groups.sqrt())
        } else {
            0.0
        };
        let fall = if excess <= 0.0 {
            near + far + DECISIVE * rounding
        } else {
            f64::INFINITY
        };
        Ok(Falls {
            bound: Bound { fall, stationarity },
            loose,
            count,
        })
    }
}

/// 1 for each entry that no ridge or absolute value keeps from running off, if the model is convex and has such penalties.
pub(super) fn unpenalised(problem: &mut Problem<'_, '_>) -> Result<Option<Vec<f64>>> {
    if !problem.is_convex {
        return Ok(None);
    }
    problem.compute(Quantity::Confinement)?;
    let mut mask = None;
    let [ridge, lasso, _] = problem.merit.confinement;
    for weights in [ridge, lasso].into_iter().flatten() {
        let weights = problem.device.download(weights)?;
        let entries = mask
            .get_or_insert_with(|| vec![1.0; weights.len()])
            .iter_mut();
        entries
            .zip(weights)
            .for_each(|(entry, weight)| *entry *= f64::from(weight <= 0.0));
    }
    Ok(mask)
}
