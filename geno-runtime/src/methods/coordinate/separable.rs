//! What coordinate descent treats exactly: bounds, absolute values, and the norms of disjoint groups.

use geno_ir::Origin;

use crate::error::Result;
use crate::model::{Problem, Quantity};

/// The bounds of one unknown, and the weight of its absolute value.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub lower: f64,
    pub upper: f64,
    pub kink: f64,
}

impl Limits {
    /// Those of two unknowns that are kept equal.
    pub fn tied_to(self, other: Self) -> Self {
        Self {
            lower: self.lower.max(other.lower),
            upper: self.upper.min(other.upper),
            kink: self.kink + other.kink,
        }
    }

    /// The least subgradient at `x`, where the rest of the function has this slope.
    #[inline]
    pub fn violation(self, x: f64, slope: f64) -> f64 {
        let upward = slope + if x >= 0.0 { self.kink } else { -self.kink };
        let downward = slope + if x > 0.0 { self.kink } else { -self.kink };
        if upward < 0.0 && x < self.upper {
            upward
        } else if downward > 0.0 && x > self.lower {
            downward
        } else {
            0.0
        }
    }

    /// The minimiser beside a parabola with this vertex and this inverse curvature.
    #[inline]
    pub fn prox(self, vertex: f64, inverse: f64) -> f64 {
        let threshold = self.kink * inverse;
        (vertex - vertex.max(-threshold).min(threshold))
            .max(self.lower)
            .min(self.upper)
    }

    /// Whether the function is smooth at `x`.
    #[inline]
    pub fn is_free(self, x: f64) -> bool {
        self.lower < x && x < self.upper && (x != 0.0 || self.kink == 0.0)
    }

    /// The nearest point to `to` in the smooth piece that holds `x`.
    pub fn within_piece(self, x: f64, to: f64) -> f64 {
        let to = if self.kink > 0.0 && to * x <= 0.0 {
            0.0
        } else {
            to
        };
        to.max(self.lower).min(self.upper)
    }
}

/// A weighted norm of some unknowns.
pub(super) struct Group {
    pub members: Vec<usize>,
    pub weight: f64,
}

pub(super) fn norm(entries: impl Iterator<Item = f64>) -> f64 {
    entries.map(|entry| entry * entry).sum::<f64>().sqrt()
}

#[derive(Default)]
pub(super) struct Separable {
    pub limits: Vec<Limits>,
    pub groups: Vec<Group>,
    /// By unknown, its group. It is empty if there are none.
    pub owners: Vec<Option<u32>>,
    /// For each term that is a norm, its position and each entry's unknown and sign.
    norms: Vec<(usize, Vec<(usize, f64)>)>,
}

impl Separable {
    /// Without groups, at the last evaluation.
    pub fn new(problem: &mut Problem<'_, '_>) -> Result<Self> {
        let kinks = match problem.merit.kink {
            Some(kink) => problem.device.download(kink)?,
            None => vec![0.0; problem.len()],
        };
        let (lower, upper) = (
            problem.device.download(problem.lower)?,
            problem.device.download(problem.upper)?,
        );
        let limits = (lower.into_iter().zip(upper).zip(kinks))
            .map(|((lower, upper), kink)| Limits { lower, upper, kink });
        Ok(Self {
            limits: limits.collect(),
            ..Self::default()
        })
    }

    /// Adds the terms that are norms of entries, and says whether they are of a kind that has a simple
    /// minimiser. The last evaluation is lost.
    pub fn add_groups(&mut self, problem: &mut Problem<'_, '_>) -> Result<bool> {
        let (terms, len) = (&problem.merit.formulation.terms, problem.len());
        let norms: Vec<usize> = (0..terms.len())
            .filter(|&k| terms[k].origin == Origin::Norm)
            .collect();
        if norms.is_empty() {
            return Ok(true);
        }
        // An entry that is a multiple of one unknown shows the factor at 1, and then the unknown's number.
        let mut probe = |x: Vec<f64>| {
            problem.device.backend.write(problem.merit.x, &x);
            problem.compute(Quantity::Arguments)?;
            norms
                .iter()
                .map(|&k| problem.device.download(problem.merit.arguments[k]))
                .collect::<Result<Vec<_>>>()
        };
        let (factors, numbers) = (
            probe(vec![1.0; len])?,
            probe((0..len).map(|j| j as f64).collect())?,
        );
        self.owners = vec![None; len];
        for ((&position, factors), numbers) in norms.iter().zip(factors).zip(numbers) {
            let (term, first) = (&terms[position], self.groups.len());
            let weights = problem.evaluator.constant(problem.device, term.weight)?;
            let owners = problem
                .evaluator
                .groups(term.grouping, problem.evaluator.shape(term.argument));
            let count = problem.evaluator.total_len(term.value);
            self.groups.extend((0..count).map(|_| Group {
                members: Vec::new(),
                weight: 0.0,
            }));
            let mut entries = Vec::with_capacity(owners.len());
            for (k, owner) in owners.into_iter().enumerate() {
                let (unknown, weight) = (
                    (numbers[k] / factors[k]).round() as usize,
                    weights[k] * factors[k].abs(),
                );
                entries.push((
                    unknown,
                    if weight == 0.0 {
                        0.0
                    } else {
                        factors[k].signum()
                    },
                ));
                if weight == 0.0 {
                    continue;
                }
                let (group, Limits { lower, upper, .. }) =
                    (&mut self.groups[first + owner], self.limits[unknown]);
                let is_cone = [lower, upper]
                    .iter()
                    .all(|&end| end == 0.0 || end.is_infinite());
                let is_even = group.members.is_empty() || group.weight == weight;
                if !(is_cone && is_even && weight > 0.0)
                    || self.owners[unknown]
                        .replace((first + owner) as u32)
                        .is_some()
                {
                    return Ok(false);
                }
                group.members.push(unknown);
                group.weight = weight;
            }
            self.norms.push((position, entries));
        }
        Ok(true)
    }

    pub fn owner(&self, unknown: usize) -> Option<usize> {
        Some((*self.owners.get(unknown)?)? as usize)
    }

    /// The sum of the weighted norms.
    pub fn norms(&self, x: &[f64]) -> f64 {
        self.groups
            .iter()
            .map(|group| group.weight * norm(group.members.iter().map(|&j| x[j])))
            .sum()
    }

    /// The least subgradient, and by unknown the part that its group's norm has in it, over its weight.
    pub fn violations(&self, x: &[f64], slopes: &[f64]) -> [Vec<f64>; 2] {
        let own = |j: usize, slope: f64| self.limits[j].violation(x[j], slope);
        let mut violations: Vec<f64> = slopes
            .iter()
            .enumerate()
            .map(|(j, &slope)| own(j, slope))
            .collect();
        let mut directions = vec![0.0; self.owners.len()];
        for Group { members, weight } in &self.groups {
            let length = norm(members.iter().map(|&j| x[j]));
            let pull = norm(members.iter().map(|&j| violations[j])).max(*weight);
            for &j in members {
                if length > 0.0 {
                    directions[j] = x[j] / length;
                    violations[j] = own(j, slopes[j] + weight * directions[j]);
                } else {
                    directions[j] = -violations[j] / pull;
                    violations[j] *= 1.0 - weight / pull;
                }
            }
        }
        [violations, directions]
    }

    /// Fills in the multipliers of the norms, from those parts.
    pub fn multipliers(&self, directions: &[f64], by_term: &mut [Vec<f64>]) {
        for (position, entries) in &self.norms {
            let multiplier = |&(unknown, sign): &(usize, f64)| {
                if sign == 0.0 {
                    0.0
                } else {
                    sign * directions[unknown]
                }
            };
            by_term[*position] = entries.iter().map(multiplier).collect();
        }
    }
}
