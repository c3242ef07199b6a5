//! Replacing constraints and kinks by smooth terms with multipliers.
//!
//! Each is a maximum of linear functions, `max over u in U of u'z`. Subtracting
//! `|u - λ|² / 2ρ` inside makes it smooth, with the gradient `u = project(λ + ρz)`, and setting
//! `λ = u` between minimisations removes the error (Bertsekas, "Approximation procedures based on
//! the method of multipliers", 1977). For a constraint this is the augmented Lagrangian. For a
//! kink it is the augmented Lagrangian of the usual epigraph form with the extra variable
//! minimised out; unlike that form, it keeps the model's meaning under any weight or nesting.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::formulation::Row;
use crate::terms::Squares;
use crate::{Binary, Graph, Grouping, Id, Input, Largest, Op, Set, Shape, Spectral, Unary};

/// What a smooth term stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    /// The condition at this position, with its tightest limits.
    Condition(usize),
    /// `abs`.
    Abs,
    /// `relu`, or the maximum or minimum of two.
    Relu,
    /// A Euclidean norm, or one part of it.
    Norm,
    /// A `p`-norm, with a number above 1 for `p`.
    PowerNorm(Id),
    /// The largest entry.
    Max,
    /// The largest absolute value.
    MaxAbs,
    /// The sum of so many of the largest entries.
    SumLargest(Id),
    /// The support function of a set of matrices.
    Spectral(Set),
}

/// A smooth term, before differentiation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Smoothed {
    pub origin: Origin,
    pub argument: Id,
    pub multiplier: Id,
    pub penalty: Id,
    /// The projection `u`.
    pub update: Id,
    /// The diagonal of the projection's derivative, or an estimate of it.
    pub activity: Id,
    /// The smooth value, which has an entry per group.
    pub value: Id,
    pub grouping: Grouping,
    /// By how much the kink lies above `u'z`, per group.
    pub excess: Id,
}

/// Smooths expressions, and keeps the terms that this makes.
#[derive(Default)]
pub(crate) struct Smoother {
    pub terms: Vec<Smoothed>,
    /// The nodes that hold the terms' own curvature.
    pub penalties: Vec<Id>,
    /// The variables declared symmetric, which the graph holds as `(V + V') / 2`.
    symmetric: Vec<Id>,
    /// For a smoothed kink at which the value is zero, the same function with no smoothing.
    piecewise: HashMap<Id, Id>,
    /// For a smoothed largest entry, the exact one.
    shifts: HashMap<Id, Id>,
    /// For a smoothed absolute value, its argument.
    signed: HashMap<Id, Id>,
}

impl Smoother {
    pub fn new(symmetric: Vec<Id>) -> Self {
        Self {
            symmetric,
            ..Self::default()
        }
    }

    /// Replaces the kinks under the roots.
    pub fn smooth(&mut self, graph: &mut Graph, roots: &mut [Id]) {
        graph.rewrite(roots, |graph, original, op| {
            let smoothed = graph
                .varies(original)
                .then(|| self.replace(graph, op))
                .flatten()?;
            Some(graph.broadcast(smoothed, graph.shape(original)))
        });
    }

    fn replace(&mut self, graph: &mut Graph, op: Op) -> Option<Id> {
        let is_power = |graph: &Graph, id| graph.literal(id).is_some_and(|power| power > 1.0);
        let (smoothed, piecewise) = match op {
            // A power above 1 irons out a kink at which the value is zero.
            Op::Unary(Unary::Square, a) => {
                return self.piecewise.get(&a).map(|&a| graph.square(a));
            }
            Op::Binary(Binary::Pow, a, power) if is_power(graph, power) => {
                return self
                    .piecewise
                    .get(&a)
                    .map(|&a| graph.binary(Binary::Pow, a, power));
            }
            // The shift of a log-sum-exp is no kink.
            Op::Unary(Unary::Detach, a) => {
                return self.shifts.get(&a).map(|&a| graph.unary(Unary::Detach, a));
            }
            Op::Unary(Unary::Abs, z) => {
                let smoothed = self
                    .magnitude(graph, z)
                    .unwrap_or_else(|| self.clamped(graph, z, Origin::Abs));
                self.signed.insert(smoothed, z);
                (smoothed, graph.piecewise_abs(z))
            }
            Op::Binary(function @ (Binary::Max | Binary::Min), a, b) => {
                let sign = if function == Binary::Max { 1.0 } else { -1.0 };
                let (smoothed, piecewise) = self.larger(graph, a, b, sign);
                if !graph.is(a, 0.0) && !graph.is(b, 0.0) {
                    return Some(smoothed);
                }
                (smoothed, piecewise)
            }
            Op::Binary(Binary::Pow, total, root) => {
                let (z, p, groups) = graph.power_norm_arguments(total, root)?;
                (
                    self.power_norm(graph, z, p, groups),
                    graph.binary(Binary::Pow, total, root),
                )
            }
            Op::Unary(Unary::Sqrt, total) => {
                let squares = graph.squares_within(total)?;
                (self.norm(graph, &squares)?, graph.unary(Unary::Sqrt, total))
            }
            Op::Max(_) | Op::GroupMax(..) => {
                let (z, groups) = op.extreme()?;
                let signed = match graph.op(z) {
                    Op::Transpose(z) => self.signed.get(&z).map(|&z| graph.transpose(z)),
                    _ => self.signed.get(&z).copied(),
                };
                let smoothed = match signed {
                    Some(z) => self.largest(graph, z, groups, Origin::MaxAbs),
                    None => self.largest(graph, z, groups, Origin::Max),
                };
                let shift = graph.group_max(z, groups);
                self.shifts.insert(smoothed, shift);
                return Some(smoothed);
            }
            Op::Largest(Largest::Sum, z, k) => return Some(self.sum_largest(graph, z, k)),
            Op::Spectral(Spectral::Support, set, z) => {
                return Some(self.spectral(graph, z, set, Origin::Spectral(set)));
            }
            _ => return None,
        };
        self.piecewise.insert(smoothed, piecewise);
        Some(smoothed)
    }

    /// `|z|` through the absolute value of a variable, where that is possible. The solver handles
    /// those by orthant, so their zeros are exact.
    fn magnitude(&self, graph: &mut Graph, z: Id) -> Option<Id> {
        let op = match graph.op(z) {
            _ if !graph.varies(z) => return Some(graph.unary(Unary::Abs, z)),
            Op::Variable(_) => return Some(graph.unary(Unary::Abs, z)),
            op @ Op::Binary(Binary::Add, a, b)
                if self.symmetric.contains(&a) && graph.op(b) == Op::Transpose(a) =>
            {
                op
            }
            op @ Op::Binary(Binary::Mul, a, b) if !graph.varies(a) || !graph.varies(b) => op,
            op @ Op::Binary(Binary::Div, _, b) if !graph.varies(b) => op,
            op @ Op::Product(a, _) if graph.selections.contains(&a) => op,
            op @ (Op::Transpose(_) | Op::Reshape(_) | Op::Slice(..) | Op::Diagonal(_)) => op,
            _ => return None,
        };
        let operands: Option<Vec<Id>> = op.operands().map(|id| self.magnitude(graph, id)).collect();
        let mut operands = operands?.into_iter();
        let op = op.map(|id| operands.next().unwrap_or(id));
        Some(graph.build(op, graph.shape(z)))
    }

    /// The larger of two with `sign` 1, the smaller with -1: smoothed, and piecewise.
    fn larger(&mut self, graph: &mut Graph, a: Id, b: Id, sign: f64) -> (Id, Id) {
        // The base is added back, so it must not be a limit like 1e30.
        let (base, other) = if graph.is(b, 0.0) || !graph.varies(a) && !graph.is(a, 0.0) {
            (b, a)
        } else {
            (a, b)
        };
        let difference = graph.sub(other, base);
        let z = graph.scale(sign, difference);
        let excess = match self.magnitude(graph, z) {
            Some(magnitude) => {
                let doubled = graph.add(z, magnitude);
                graph.scale(0.5, doubled)
            }
            None => self.clamped(graph, z, Origin::Relu),
        };
        let (excess, is_other) = (graph.scale(sign, excess), graph.exceeds(z, 0.0));
        (graph.add(base, excess), graph.select(is_other, other, base))
    }

    /// New multipliers for `z`, and `λ + ρz`.
    fn shifted(graph: &mut Graph, z: Id, penalty: Id) -> (Id, Id) {
        let multiplier = graph.input(Input::Multiplier(graph.len()), graph.shape(z));
        let scaled = graph.mul(penalty, z);
        (multiplier, graph.add(multiplier, scaled))
    }

    fn new_penalty(graph: &mut Graph, shape: Shape) -> Id {
        graph.input(Input::Penalty(graph.len()), shape)
    }

    /// `(envelope - squares / 2) / ρ`, where `squares` are those of the multipliers.
    fn value(graph: &mut Graph, envelope: Id, squares: Id, penalty: Id) -> Id {
        let offset = graph.scale(0.5, squares);
        let difference = graph.sub(envelope, offset);
        // Not in the normal form, whose users would take the node apart: its adjoint is needed.
        graph.intern(
            Op::Binary(Binary::Div, difference, penalty),
            graph.shape(difference),
        )
    }

    /// `abs` or `relu`, whose multipliers lie in an interval.
    fn clamped(&mut self, graph: &mut Graph, z: Id, origin: Origin) -> Id {
        let (function, exact) = match origin {
            Origin::Abs => (Unary::SmoothAbs, graph.piecewise_abs(z)),
            _ => (Unary::SmoothRelu, graph.at_least(z, 0.0)),
        };
        let penalty = Self::new_penalty(graph, Shape::SCALAR);
        let (multiplier, shifted) = Self::shifted(graph, z, penalty);
        let envelope = graph.unary(function, shifted);
        let update = graph
            .slope(function, shifted, envelope)
            .unwrap_or(multiplier);
        let squares = graph.square(multiplier);
        let value = Self::value(graph, envelope, squares, penalty);
        let support = graph.mul(update, z);
        self.penalties.push(envelope);
        self.terms.push(Smoothed {
            origin,
            argument: z,
            multiplier,
            penalty,
            update,
            activity: graph.is_unclamped(function, shifted),
            value,
            grouping: Grouping::Entries,
            excess: graph.sub(exact, support),
        });
        value
    }

    /// The norms of groups, whose multipliers lie in unit balls.
    fn norm(&mut self, graph: &mut Graph, parts: &[Squares]) -> Option<Id> {
        // With a constant among the squares there is no kink, as in sqrt(x.^2 + eps^2).
        if !parts.iter().all(|part| graph.varies(part.argument)) {
            return None;
        }
        let penalty = Self::new_penalty(graph, Shape::SCALAR);
        let (multipliers, shifted): (Vec<Id>, Vec<Id>) = parts
            .iter()
            .map(|part| Self::shifted(graph, part.argument, penalty))
            .unzip();
        let arguments: Vec<Id> = parts.iter().map(|part| part.argument).collect();
        let inner = |graph: &mut Graph, left: &[Id], right: &[Id]| {
            let sums: Vec<Id> = (parts.iter().zip(left).zip(right))
                .map(|((part, &a), &b)| {
                    let products = graph.mul(a, b);
                    graph.group_sums(products, part.grouping)
                })
                .collect();
            graph.total(sums)
        };
        let total = inner(graph, &shifted, &shifted)?;
        let (outside, at_least_one) = (graph.exceeds(total, 1.0), graph.at_least(total, 1.0));
        let length = graph.unary(Unary::Sqrt, at_least_one);
        let (linear, quadratic) = (graph.shift(length, -0.5), graph.scale(0.5, total));
        let envelope = graph.select(outside, linear, quadratic);
        let squares = inner(graph, &multipliers, &multipliers)?;
        let value = Self::value(graph, envelope, squares, penalty);

        let shrink = graph.reciprocal(length);
        let exact = inner(graph, &arguments, &arguments)?;
        let exact = graph.unary(Unary::Sqrt, exact);
        let support = inner(graph, &shifted, &arguments)?;
        let support = graph.mul(shrink, support);
        let mut excess = graph.sub(exact, support);
        self.penalties.push(length);
        for ((part, multiplier), shifted) in parts.iter().zip(multipliers).zip(shifted) {
            let activity = graph.spread(shrink, part.grouping, shifted);
            self.penalties.push(graph.square(shifted));
            self.terms.push(Smoothed {
                origin: Origin::Norm,
                argument: part.argument,
                multiplier,
                penalty,
                update: graph.mul(activity, shifted),
                activity,
                value,
                grouping: part.grouping,
                // The parts share one excess, which must count once.
                excess: std::mem::replace(&mut excess, graph.number(0.0)),
            });
        }
        Some(value)
    }

    /// The `p`-norms of groups, whose multipliers lie in unit balls of the dual `q`-norm. No formula
    /// projects on those, but one does in the Bregman distance of `‖u‖²/2` in that norm (Eckstein,
    /// "Nonlinear proximal point algorithms using Bregman functions", 1993). The envelope is then Huber's
    /// function of the `p`-norm, at `ρz` plus that square's gradient at `λ`.
    fn power_norm(&mut self, graph: &mut Graph, z: Id, p: f64, groups: Grouping) -> Id {
        let penalty = Self::new_penalty(graph, Shape::SCALAR);
        let multiplier = graph.input(Input::Multiplier(graph.len()), graph.shape(z));
        let (size, slope) = graph.norm_with_slope(multiplier, p / (p - 1.0), groups);
        let size = graph.spread(size, groups, z);
        let (mirrored, scaled) = (graph.mul(size, slope), graph.mul(penalty, z));
        let (shifted, one) = (graph.add(mirrored, scaled), graph.number(1.0));
        let [(length, slope), (first, _)] =
            [shifted, mirrored].map(|w| graph.norm_with_slope(w, p, groups));
        let [envelope, offset] = [length, first].map(|length| {
            let (outside, square) = (graph.exceeds(length, 1.0), graph.square(length));
            let (linear, quadratic) = (graph.shift(length, -0.5), graph.scale(0.5, square));
            graph.select(outside, linear, quadratic)
        });
        let squares = graph.scale(2.0, offset);
        let value = Self::value(graph, envelope, squares, penalty);
        let nodes = graph.differentiable([envelope]).into_iter();
        self.penalties.extend(nodes.filter(|&id| id > shifted));

        let radius = graph.binary(Binary::Min, length, one);
        let radius = graph.spread(radius, groups, z);
        let update = graph.mul(radius, slope);
        let at_least_one = graph.at_least(length, 1.0);
        let shrink = graph.reciprocal(at_least_one);
        let (exact, _) = graph.norm_with_slope(z, p, groups);
        let support = graph.group_dots(update, z, groups);
        self.terms.push(Smoothed {
            origin: Origin::PowerNorm(graph.number(p)),
            argument: z,
            multiplier,
            penalty,
            update,
            activity: graph.spread(shrink, groups, z),
            value,
            grouping: groups,
            excess: graph.sub(exact, support),
        });
        value
    }

    /// The largest entry or absolute value of each group, whose multipliers lie in the simplex or the ℓ1 ball.
    fn largest(&mut self, graph: &mut Graph, z: Id, groups: Grouping, origin: Origin) -> Id {
        let absolute = origin == Origin::MaxAbs;
        let penalty = Self::new_penalty(graph, Shape::SCALAR);
        let (multiplier, shifted) = Self::shifted(graph, z, penalty);
        let (levels, entries) = if absolute {
            (graph.piecewise_abs(shifted), graph.piecewise_abs(z))
        } else {
            (shifted, z)
        };
        let exact = graph.group_max(entries, groups);
        let mut threshold = graph.intern(Op::Threshold(levels, groups), graph.shape(exact));
        if absolute {
            threshold = graph.at_least(threshold, 0.0);
        }
        let thresholds = graph.spread(threshold, groups, z);
        let above = graph.sub(levels, thresholds);
        let shares = graph.at_least(above, 0.0);
        let squares = graph.square(shares);
        let total = graph.group_sums(squares, groups);
        let half = graph.scale(0.5, total);
        let envelope = graph.add(threshold, half);
        let offset = graph.group_dots(multiplier, multiplier, groups);
        let value = Self::value(graph, envelope, offset, penalty);
        let signs = if absolute {
            graph.unary(Unary::Sign, shifted)
        } else {
            graph.number(1.0)
        };
        let update = graph.mul(signs, shares);
        let support = graph.group_dots(update, z, groups);
        let zero = graph.number(0.0);
        self.penalties.push(squares);
        self.terms.push(Smoothed {
            origin,
            argument: z,
            multiplier,
            penalty,
            update,
            activity: graph.binary(Binary::LessEqual, zero, above),
            value,
            grouping: groups,
            excess: graph.sub(exact, support),
        });
        value
    }

    /// The sum of the `k` largest entries, whose multipliers lie between 0 and 1 and add up to `k`.
    fn sum_largest(&mut self, graph: &mut Graph, z: Id, k: Id) -> Id {
        let penalty = Self::new_penalty(graph, Shape::SCALAR);
        let (multiplier, shifted) = Self::shifted(graph, z, penalty);
        let threshold = graph.largest(Largest::Threshold, shifted, k);
        let above = graph.sub(shifted, threshold);
        let ramps = graph.unary(Unary::SmoothRelu, above);
        let update = graph.clamp(above, 0.0, 1.0);
        let (base, total) = (graph.mul(k, threshold), graph.sum(ramps));
        let (envelope, offset) = (graph.add(base, total), graph.dot(multiplier, multiplier));
        let value = Self::value(graph, envelope, offset, penalty);
        let (exact, support) = (graph.largest(Largest::Sum, z, k), graph.dot(update, z));
        self.penalties.push(ramps);
        self.terms.push(Smoothed {
            origin: Origin::SumLargest(k),
            argument: z,
            multiplier,
            penalty,
            update,
            activity: graph.is_unclamped(Unary::SmoothRelu, above),
            value,
            grouping: Grouping::All,
            excess: graph.sub(exact, support),
        });
        value
    }

    /// The support function of a set of matrices, in which its multipliers lie.
    fn spectral(&mut self, graph: &mut Graph, z: Id, set: Set, origin: Origin) -> Id {
        // The methods give each entry of a constraint a penalty, and a cone takes the largest.
        let is_constraint = set == Set::Semidefinite;
        let penalty = Self::new_penalty(
            graph,
            if is_constraint {
                graph.shape(z)
            } else {
                Shape::SCALAR
            },
        );
        let common = graph.max_entry(penalty);
        let (multiplier, shifted) = Self::shifted(graph, z, common);
        let [envelope, update] = [Spectral::Envelope, Spectral::Projection]
            .map(|goal| graph.spectral(goal, set, shifted));
        let offset = graph.dot(multiplier, multiplier);
        let support = graph.dot(update, z);
        let excess = if is_constraint {
            graph.piecewise_abs(support)
        } else {
            let exact = graph.spectral(Spectral::Support, set, z);
            graph.sub(exact, support)
        };
        let (value, size) = (
            Self::value(graph, envelope, offset, common),
            graph.piecewise_abs(envelope),
        );
        let activity = graph.exceeds(size, 0.0);
        self.terms.push(Smoothed {
            origin,
            argument: z,
            multiplier,
            penalty,
            update,
            activity,
            value,
            grouping: Grouping::All,
            excess,
        });
        value
    }

    /// The augmented Lagrangian's term for `lower <= z <= upper`, added up over the entries. `z` is
    /// the row's expression with its kinks smoothed.
    pub fn constraint(&mut self, graph: &mut Graph, row: &Row, z: Id) -> Id {
        let (origin, limits, shape) =
            (Origin::Condition(row.condition), row.limits, graph.shape(z));
        if row.is_semidefinite {
            return self.spectral(graph, z, Set::Semidefinite, origin);
        }
        let penalty = Self::new_penalty(graph, shape);
        let multiplier = graph.input(Input::Multiplier(graph.len()), shape);
        let zero = graph.number(0.0);
        let (mut update, mut activity, mut slack) = (zero, zero, zero);
        for (limit, is_upper) in limits.into_iter().zip([false, true]) {
            let Some(limit) = limit else { continue };
            let distance = graph.sub(z, limit);
            let scaled = graph.mul(penalty, distance);
            let shifted = graph.add(multiplier, scaled);
            let distance = graph.sub(row.expression, limit);
            if limits[0] == limits[1] {
                (update, activity, slack) = (shifted, graph.number(1.0), distance);
                break;
            }
            let (a, b) = if is_upper {
                (zero, shifted)
            } else {
                (shifted, zero)
            };
            // Written so that a NaN takes the active branch and stays visible.
            let idle = graph.binary(Binary::Less, b, a);
            let one = graph.number(1.0);
            update = graph.select(idle, update, shifted);
            activity = graph.select(idle, activity, one);
            slack = graph.select(idle, slack, distance);
        }
        let squares = graph.square(update);
        let envelope = graph.scale(0.5, squares);
        let offset = graph.square(multiplier);
        let value = Self::value(graph, envelope, offset, penalty);
        let product = graph.mul(update, slack);
        self.penalties.push(squares);
        self.terms.push(Smoothed {
            origin,
            argument: z,
            multiplier,
            penalty,
            update,
            activity,
            value,
            grouping: Grouping::Entries,
            excess: graph.piecewise_abs(product),
        });
        graph.sum(value)
    }
}
