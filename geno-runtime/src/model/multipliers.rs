//! Multipliers on their way to and from the host.

use super::Problem;
use crate::device::operands;
use crate::error::Result;

impl Problem<'_, '_> {
    /// Sets the terms' multipliers, to zero if there are none. The point must then be evaluated again.
    pub fn set_multipliers(&mut self, terms: &[Vec<f64>]) {
        for (term, inputs) in self.merit.inputs.iter().enumerate() {
            match terms.get(term) {
                Some(values) => self.device.backend.write(inputs.multiplier, values),
                None => self.device.copy(0.0, inputs.multiplier),
            }
        }
    }

    /// Moves to a point with its multipliers, and says whether the merit is finite there.
    pub fn adopt(&mut self, x: &[f64], multipliers: &[Vec<f64>]) -> Result<bool> {
        self.set_multipliers(multipliers);
        self.try_start(x)
    }

    /// The terms' multipliers at the point that was last measured.
    pub fn term_multipliers(&mut self) -> Result<Vec<Vec<f64>>> {
        let values = self.merit.values.iter();
        values
            .map(|values| self.device.download(values.update))
            .collect()
    }

    /// Those of the bounds, by unknown and positive at an upper one. They count only above
    /// `threshold`, relative to the terms of the gradient.
    pub fn bound_multipliers(&mut self, threshold: f64) -> Result<Vec<f64>> {
        let (point, out) = (self.point, self.merit.direction);
        let inputs = operands![
            point.x,
            point.gradient,
            self.lower,
            self.upper,
            self.scales.floor,
            self.scales.gradient,
            threshold
        ];
        self.device.map(
            inputs,
            [out],
            |k, [x, gradient, lower, upper, floor, terms, threshold]| {
                let room = gradient.gt(0.0).select(x - lower, upper - x);
                let counts =
                    room.le(1e-2 * (x.abs() + floor)) * gradient.abs().gt(threshold * terms);
                k.store(counts.select(-gradient, 0.0));
            },
        );
        self.device.download(out)
    }
}
