//! The accepted iterate: its orthant, its free set and its stationarity.

use geno_kernels::{Builder, Operand, Value, View};

use super::{Merit, Problem};
use crate::device::operands;
use crate::error::Result;

/// Keeps 0 / 0 out of a ratio.
pub(crate) const TINY: f64 = 1e-300;

/// The largest, and at least 0. Unlike `f64::max`, this keeps a NaN.
pub(crate) fn worst(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, |worst, value| {
        if value > worst || value.is_nan() {
            value
        } else {
            worst
        }
    })
}

/// Small if either of two relative sizes is, or both are fairly small, as an interior method
/// leaves them.
pub(crate) fn complementarity<'k>(a: Value<'k>, b: Value<'k>) -> Value<'k> {
    a.min(b).min(100.0 * a.min(1.0) * b.min(1.0))
}

/// The accepted iterate.
#[derive(Clone, Copy)]
pub(crate) struct Point {
    pub x: View,
    /// The merit function's value.
    pub value: f64,
    /// The gradient within the orthant.
    pub gradient: View,
    /// 1 for an entry that a step may move freely, 0 for one that a bound holds (Eq. 1 of Laue,
    /// Blacher and Giesen, "Optimization for classical machine learning problems on the GPU").
    pub free: View,
    /// The box for the next step: the bounds, cut down to the orthant.
    pub lower: View,
    pub upper: View,
    /// The relative stationarity under the scales of the time.
    pub error: f64,
    /// What the entries that count as being at a bound would gain by getting there.
    pub bound_gap: f64,
    /// The largest entry, as a multiple of its typical size.
    pub relative_size: f64,
    /// The number of entries that are free, and of those that are strictly inside the box.
    pub free_count: usize,
    pub interior_count: usize,
}

impl Point {
    /// A point with no memory of its own yet: it looks into the evaluation.
    pub(super) fn new(merit: &Merit, lower: View, upper: View) -> Self {
        Self {
            x: merit.x,
            value: f64::NAN,
            gradient: merit.gradient,
            free: merit.orthant,
            lower,
            upper,
            error: f64::INFINITY,
            bound_gap: 0.0,
            relative_size: 0.0,
            free_count: merit.layout.len,
            interior_count: merit.layout.len,
        }
    }
}

impl Problem<'_, '_> {
    /// Makes the last evaluation, which gave `value`, the point, and measures its stationarity.
    /// Returns what [`Quantity::Progress`](super::Quantity::Progress) has left in its slots.
    pub fn accept(&mut self, value: f64) -> Result<[f64; 2]> {
        let has_orthants = self.merit.kink.is_some() || self.singular != 0.0.into();
        let (point, len) = (&mut self.point, self.merit.layout.len);
        if point.x == self.merit.x {
            [point.x, point.gradient, point.free] = self.device.vectors(len)?;
            // Without orthants, the box stays that of the bounds.
            if has_orthants {
                [point.lower, point.upper] = self.device.vectors(len)?;
            }
        }
        let inputs = self.inputs();
        let [error, gap, free, interior, relative_size] =
            [0, 1, 4, 5, 6].map(|slot| self.device.slot(slot));
        let Point {
            x,
            gradient,
            free: mask,
            lower,
            upper,
            ..
        } = self.point;
        let outputs = [
            error,
            gap,
            free,
            interior,
            relative_size,
            x,
            gradient,
            mask,
            self.merit.orthant,
            lower,
            upper,
        ];
        if has_orthants {
            self.device.map(inputs, outputs, |k, inputs| {
                assess(k, inputs, true).declare(k, 6)
            });
        } else {
            let [outputs @ .., _, _] = outputs;
            self.device.map(inputs, outputs, |k, inputs| {
                assess(k, inputs, false).declare(k, 4)
            });
        }
        self.note(value)
    }

    fn inputs(&self) -> [Operand; 11] {
        let (merit, scales) = (&*self.merit, &self.scales);
        operands![
            merit.x,
            merit.gradient,
            self.kink(),
            self.lower,
            self.upper,
            self.singular,
            scales.gradient,
            scales.curvature,
            scales.floor,
            scales.preconditioner,
            scales.typical
        ]
    }

    fn note(&mut self, value: f64) -> Result<[f64; 2]> {
        let [
            error,
            bound_gap,
            objective,
            violation,
            free,
            interior,
            relative_size,
        ] = self.device.slots()?;
        self.point = Point {
            value,
            error: if value.is_nan() {
                value
            } else {
                worst([error])
            },
            bound_gap,
            relative_size,
            free_count: free as usize,
            interior_count: interior as usize,
            ..self.point
        };
        Ok([objective, violation])
    }
}

/// One entry's part of a [`Point`].
struct Entry<'k> {
    error: Value<'k>,
    gap: Value<'k>,
    is_free: Value<'k>,
    is_interior: Value<'k>,
    relative_size: Value<'k>,
    /// Of each of the point's vectors, and of the orthant.
    stored: [Value<'k>; 6],
}

impl Entry<'_> {
    /// Stores only the first `count` vectors.
    fn declare(self, k: &Builder, count: usize) {
        k.max(self.error);
        k.sum(self.gap);
        k.sum(self.is_free);
        k.sum(self.is_interior);
        k.max(self.relative_size);
        self.stored
            .into_iter()
            .take(count)
            .for_each(|value| k.store(value));
    }
}

/// Unless an entry may stop at zero, there are no orthants to tell apart.
fn assess<'k>(k: &'k Builder, inputs: [Value<'k>; 11], has_orthants: bool) -> Entry<'k> {
    let [
        x,
        smooth,
        kink,
        mut lower,
        mut upper,
        singular,
        terms,
        curvature,
        floor,
        preconditioner,
        typical,
    ] = inputs;
    let (mut orthant, mut gradient) = (k.constant(1.0), smooth);
    if has_orthants {
        // At zero, an entry with a kink takes the side on which the merit falls faster.
        let rightward = upper.gt(0.0).select(-(smooth + kink), f64::NEG_INFINITY);
        let leftward = lower.lt(0.0).select(smooth - kink, f64::NEG_INFINITY);
        let is_left = x.lt(0.0) + x.le(0.0) * leftward.gt(rightward);
        let stops_at_zero = kink.abs() + singular;
        orthant = is_left.select(-1.0, 1.0);
        gradient = smooth + orthant * kink;
        lower = is_left.select(lower, stops_at_zero.select(lower.max(0.0), lower));
        upper = is_left.select(stops_at_zero.select(upper.min(0.0), upper), upper);
    }
    let gradient = gradient.clamp(-1e150, 1e150);
    let room = gradient.gt(0.0).select(x - lower, upper - x);
    let relative_gradient = gradient.abs() / (terms + curvature * x.abs() + TINY);
    let relative_room = room / (x.abs() + floor + TINY);
    // An entry that a small part of its own Newton step would take to the bound is held.
    let is_free = (room * (preconditioner + TINY)).ge(1e-4 * gradient.abs()) * lower.lt(upper);
    let is_interior = lower.lt(x) * x.lt(upper);
    if has_orthants {
        // A singular entry goes at most 99% of the way to zero in one step.
        let nearest = (0.01 * x.abs()).max(x.abs().min(1e-100));
        lower = (singular * x.gt(0.0)).select(lower.max(nearest), lower);
        upper = (singular * x.lt(0.0)).select(upper.min(-nearest), upper);
    }
    Entry {
        error: complementarity(relative_gradient, relative_room),
        gap: relative_room
            .lt(relative_gradient.min(1e-2))
            .select(gradient.abs() * room, 0.0),
        is_free,
        is_interior,
        relative_size: x.abs() / typical,
        stored: [x, gradient, is_free, orthant, lower, upper],
    }
}
