//! A proximal Newton step on a working set (Bertrand and others, "Beyond L1", 2022). The evaluator
//! gives the gradient in all unknowns, and coordinate descent minimises the quadratic model in those
//! that are free or violate most.

use geno_ir::Degree;
use geno_kernels::host;

use super::descent::{Descent, Goal};
use super::pairs::{self, Equality};
use super::separable::{Separable, norm};
use super::subproblem::{Block, Coordinate, Subproblem};
use crate::Method;
use crate::error::Result;
use crate::model::Problem;
use crate::model::hessian::{Hessian, Kept, Quadratic};

/// The new unknowns of a working set may be this multiple of those that are free.
const GROWTH: f64 = 1.0;
/// They are at least so many that a dense matrix of them, at this cost for an entry, costs as much as
/// the evaluation that each working set takes.
const ENTRY_COST: f64 = 20.0;
const FEWEST: usize = 30;
/// With this share of the unknowns free or violating, a stored Hessian is read in place.
const STORED_SHARE: f64 = 0.4;
/// The share of its violation that a step leaves, unless the working set holds all violators.
const LOOSE: f64 = 0.1;
/// The most work of one step, in evaluations, and in any case; see [`crate::cost`].
const MOST_WORK: [f64; 2] = [300.0, crate::cost::NEGLIGIBLE];
const MOST_HALVINGS: usize = 40;
/// Pairs need the entries of their Hessian. `Auto` gives up if those are more than the data's, and than this.
const SMALL_MATRIX: usize = 1 << 20;

/// A point with its violations. The last evaluation is there.
pub(super) struct Proximal {
    pub separable: Separable,
    pub equality: Option<Equality>,
    /// Whether the terms of the merit function count. If not, their penalties are negligible.
    has_penalties: bool,
    threads: usize,
    kept: Kept,
    pub x: Vec<f64>,
    /// The merit function's value, with the groups' norms.
    pub value: f64,
    /// With the equality's multiplier in them.
    slopes: Vec<f64>,
    pub multiplier: f64,
    pub violations: Vec<f64>,
    /// See [`Separable::violations`].
    pub directions: Vec<f64>,
}

/// What has come of a step.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    Solved,
    /// The point has moved, but the subproblem took too much work.
    Unfinished,
    Stuck,
    /// The Hessian has no form that fits in memory.
    Unfit,
}

impl Proximal {
    pub fn new(
        separable: Separable,
        equality: Option<Equality>,
        has_penalties: bool,
        threads: usize,
    ) -> Self {
        Self {
            separable,
            equality,
            has_penalties,
            threads,
            kept: Kept::default(),
            x: Vec::new(),
            value: f64::NAN,
            slopes: Vec::new(),
            multiplier: 0.0,
            violations: Vec::new(),
            directions: Vec::new(),
        }
    }

    /// Takes the last evaluation as the point. `merit` is its value.
    pub fn accept(&mut self, problem: &mut Problem<'_, '_>, merit: f64) -> Result<()> {
        self.x = problem.device.download(problem.merit.x)?;
        self.slopes = problem.device.download(problem.merit.gradient)?;
        self.value = merit + self.separable.norms(&self.x);
        if let Some(equality) = &self.equality {
            self.multiplier = equality.multiplier(&self.separable.limits, &self.x, &self.slopes);
            host::add_scaled(&mut self.slopes, self.multiplier, &equality.row);
        }
        [self.violations, self.directions] = self.separable.violations(&self.x, &self.slopes);
        Ok(())
    }

    /// About what the objective could still fall by: over each unknown's own size, and over a longer way
    /// in any one.
    pub fn fall(&self) -> f64 {
        let reach = self.x.iter().fold(0.0, |reach: f64, x| reach.max(x.abs()));
        let (mut near, mut far) = (0.0, 0.0);
        for (j, violation) in self
            .violations
            .iter()
            .enumerate()
            .filter(|pair| *pair.1 != 0.0)
        {
            let group = self
                .separable
                .owner(j)
                .map_or(0.0, |group| self.separable.groups[group].weight);
            let weight = self.separable.limits[j].kink + group;
            let way = if weight > 0.0 {
                self.value.abs() / weight
            } else {
                reach
            };
            near += (violation * self.x[j]).abs();
            far = (violation.abs() * if way > 0.0 { way } else { f64::INFINITY }).max(far);
        }
        near + far
    }

    /// The unknowns that are free and those that violate most, in order, and whether all that do. If the
    /// Hessian `is_stored` as it stands, all unknowns need no copy of it.
    fn working_set(&self, evaluation: f64, is_stored: bool) -> (Vec<usize>, bool) {
        let Separable { limits, groups, .. } = &self.separable;
        // Candidates are a violation and an unknown, which stands for its group. An equality needs
        // some that raise its left side and some that lower it.
        let (mut chosen, mut candidates) = (Vec::new(), [Vec::new(), Vec::new()]);
        for j in (0..self.x.len()).filter(|&j| self.separable.owner(j).is_none()) {
            if limits[j].is_free(self.x[j]) {
                chosen.push(j);
            } else if self.violations[j] != 0.0 {
                let side = self
                    .equality
                    .as_ref()
                    .is_some_and(|equality| equality.row[j] * self.violations[j] > 0.0);
                candidates[usize::from(side)].push((self.violations[j].abs(), j));
            }
        }
        for group in groups {
            let violation = norm(group.members.iter().map(|&j| self.violations[j]));
            if group.members.iter().any(|&j| self.x[j] != 0.0) {
                chosen.push(group.members[0]);
            } else if violation > 0.0 {
                candidates[0].push((violation, group.members[0]));
            }
        }
        if is_stored
            && groups.is_empty()
            && STORED_SHARE * self.x.len() as f64
                <= (chosen.len() + candidates[0].len() + candidates[1].len()) as f64
        {
            return ((0..self.x.len()).collect(), true);
        }
        let least = FEWEST.max(
            (evaluation / ENTRY_COST).sqrt() as usize / self.x.len().div_ceil(self.units()).max(1),
        );
        let most = least.max((GROWTH * chosen.len() as f64) as usize)
            / (1 + usize::from(self.equality.is_some()));
        let mut is_whole = true;
        for mut side in candidates {
            if side.len() > most {
                side.select_nth_unstable_by(most, |a, b| b.0.total_cmp(&a.0));
                side.truncate(most);
                is_whole = false;
            }
            chosen.extend(side.into_iter().map(|candidate| candidate.1));
        }
        let members = |j: &usize| {
            self.separable
                .owner(*j)
                .map(|group| &groups[group].members[1..])
        };
        let others: Vec<usize> = chosen
            .iter()
            .filter_map(members)
            .flatten()
            .copied()
            .collect();
        chosen.extend(others);
        chosen.sort_unstable();
        // A copy of most of a dense matrix would save nothing.
        if groups.is_empty() && 4 * chosen.len() > 3 * self.x.len() {
            return ((0..self.x.len()).collect(), true);
        }
        (chosen, is_whole)
    }

    /// The groups, and the unknowns in none.
    fn units(&self) -> usize {
        let grouped: usize = self
            .separable
            .groups
            .iter()
            .map(|group| group.members.len())
            .sum();
        (self.x.len() - grouped + self.separable.groups.len()).max(1)
    }

    /// Moves the point. `needed` is the share of the violations that may be left in the end, and `error`
    /// their relative size.
    pub fn step(
        &mut self,
        problem: &mut Problem<'_, '_>,
        needed: f64,
        error: f64,
    ) -> Result<Outcome> {
        let evaluation = problem.iteration_cost();
        let (graph, terms) = (
            problem.evaluator.source,
            &problem.merit.formulation.hessian.terms,
        );
        let mut terms = terms
            .iter()
            .filter(|term| self.has_penalties || !term.penalty);
        let is_fixed = terms
            .clone()
            .all(|term| !term.penalty && graph.degree(term.left) <= Degree::Affine);
        let is_quadratic = is_fixed
            && terms.all(|term| {
                !graph.varies(term.weight) && graph.degree(term.right) <= Degree::Affine
            });
        let [objective, violation] = problem.progress()?;
        let barrier = problem.barrier()?;
        let most_entries = match problem.monitor.options.method {
            Method::Auto => problem.merit.main.densest.max(SMALL_MATRIX),
            _ => usize::MAX,
        };
        let is_quadratic = is_quadratic && barrier.is_none();
        let (hessian, monitor) = problem.hessian_and_monitor(self.has_penalties)?;
        let is_stored = hessian.as_ref().is_some_and(Hessian::has_dense_form);
        let (mut unknowns, is_whole) = self.working_set(evaluation, is_stored);
        // An entry of a symmetric matrix stands for its mirror image too.
        let order = barrier.as_ref().map(|barrier| barrier.1.nrows());
        let mirror = |j: usize| order.map_or(j, |order| j / order + j % order * order);
        if order.is_some() {
            unknowns.iter_mut().for_each(|j| *j = mirror(*j).min(*j));
            unknowns.sort_unstable();
            unknowns.dedup();
        }
        // New violators may still turn up, and a quadratic model holds only as far as it is near.
        let is_settled = is_whole
            && unknowns
                .iter()
                .all(|&j| self.x[j] != 0.0 || self.violations[j] == 0.0);
        let accuracy = match (is_settled, is_quadratic) {
            (true, true) => needed,
            _ if is_stored && is_quadratic && is_whole => needed.max(LOOSE.powi(2)),
            _ if is_whole => needed.max(error.sqrt().clamp(0.01 * LOOSE, LOOSE)),
            _ => LOOSE,
        };
        let goal = Goal {
            accuracy: accuracy.min(LOOSE),
            most_work: MOST_WORK[1] + MOST_WORK[0] * evaluation,
            threads: self.threads,
            progress: [objective, violation, error],
        };
        let needs_entries = self.equality.is_some();
        if needs_entries && unknowns.len().pow(2) > most_entries {
            return Ok(Outcome::Unfit);
        }
        let Some(hessian) = (match barrier {
            Some((weight, inverse)) => Some(Quadratic::of_barrier(weight, inverse, &unknowns)),
            None => hessian.and_then(|hessian| {
                hessian.restricted(&unknowns, &mut self.kept, is_fixed, needs_entries)
            }),
        }) else {
            return Ok(Outcome::Unfit);
        };
        let coordinate = |(k, &j): (usize, &usize)| Coordinate {
            start: self.x[j],
            slope: self.slopes[j]
                + if mirror(j) == j {
                    0.0
                } else {
                    self.slopes[mirror(j)]
                },
            limits: match mirror(j) {
                other if other == j => self.separable.limits[j],
                other => self.separable.limits[j].tied_to(self.separable.limits[other]),
            },
            curvature: if self.separable.owner(j).is_some() {
                0.0
            } else {
                hessian.curvature(k)
            },
        };
        let coordinates = unknowns.iter().enumerate().map(coordinate).collect();
        let mut scratch = hessian.zero_image();
        let blocks = unknowns.iter().filter_map(|&j| {
            let group = &self.separable.groups[self.separable.owner(j)?];
            let members = (group.members[0] == j).then(|| {
                group
                    .members
                    .iter()
                    .map(|j| unknowns.partition_point(|k| k < j))
            })?;
            Some(Block::new(
                &hessian,
                members.collect(),
                group.weight,
                &mut scratch,
            ))
        });
        let model = Subproblem {
            blocks: blocks.collect(),
            coordinates,
            hessian,
        };
        let mut descent = Descent::new(&model, monitor, goal, true);
        let is_solved = match &self.equality {
            Some(Equality { row, .. }) => pairs::descend(
                &model,
                &Vec::from_iter(unknowns.iter().map(|&j| row[j])),
                &mut descent,
                goal.accuracy,
            ),
            None => descent.run(),
        };
        let epochs = descent.epochs();
        let (predicted, mut trial) = (model.value(&descent.state), self.x.clone());
        unknowns
            .iter()
            .zip(descent.state.x)
            .for_each(|(&j, x)| (trial[j], trial[mirror(j)]) = (x, x));
        self.kept.epochs += epochs;
        let falls = predicted < 0.0 && predicted.is_finite();
        if !(falls && self.search(problem, trial, predicted)?) {
            return Ok(Outcome::Stuck);
        }
        Ok(if is_solved {
            Outcome::Solved
        } else {
            Outcome::Unfinished
        })
    }

    /// Halves the way to a trial until the value falls by a share of what was predicted.
    fn search(
        &mut self,
        problem: &mut Problem<'_, '_>,
        mut trial: Vec<f64>,
        mut predicted: f64,
    ) -> Result<bool> {
        let noise = 1e-13 * self.value.abs();
        for _ in 0..MOST_HALVINGS {
            problem.device.backend.write(problem.merit.x, &trial);
            let merit = problem.evaluate()?;
            let change = merit + self.separable.norms(&trial) - self.value;
            if change.is_finite() && (change <= 1e-4 * predicted + noise || -predicted <= noise) {
                return self.accept(problem, merit).map(|()| true);
            }
            trial
                .iter_mut()
                .zip(&self.x)
                .for_each(|(trial, x)| *trial = 0.5 * (*trial + x));
            predicted *= 0.5;
        }
        problem.device.backend.write(problem.merit.x, &self.x);
        problem.evaluate().map(|_| false)
    }
}
