//! Leaving out of an evaluation the unknowns that a bound or a kink holds firmly.
//!
//! Their gradient keeps its last value, so they stay where they are, and their columns of a data
//! matrix are not read. All are looked at again now and then, and before the point is measured.

use geno_kernels::{View, Wanted};

use crate::device::operands;
use crate::error::Result;
use crate::model::Problem;

/// An unknown is held firmly if its slope exceeds this multiple of the free ones' typical slope,
/// as the rest of the way seldom changes it by more.
const MARGIN: f64 = 2.5;
/// All are looked at after so many steps, or once the error has fallen by this factor.
const PERIOD: usize = 10;
const FALL: f64 = 30.0;
/// Skipping pays if at most this share is left.
const SHARE: f64 = 0.8;

pub(super) struct Screen {
    wanted: View,
    /// The steps since the whole gradient was known, and the error then.
    age: usize,
    first_error: f64,
}

impl Screen {
    /// None if the problem's evaluations gain nothing by it.
    pub fn new(problem: &mut Problem<'_, '_>) -> Result<Option<Self>> {
        if !problem.merit.main.can_skip() {
            return Ok(None);
        }
        let [wanted] = problem.device.vectors(problem.len())?;
        Ok(Some(Self {
            wanted,
            age: 0,
            first_error: 0.0,
        }))
    }

    /// The unknowns that the next step must evaluate.
    pub fn wanted(&mut self, problem: &mut Problem<'_, '_>) -> Result<Wanted> {
        let (point, preconditioner) = (problem.point, problem.scales.preconditioner);

        (self.age, self.first_error) = match problem.partial.is_some() {
            true => (self.age + 1, self.first_error),
            false => (0, point.error),
        };
        let is_due = self.age >= PERIOD || FALL * point.error < self.first_error;

        if is_due || point.free_count as f64 > SHARE * problem.len() as f64 {
            return Ok(Wanted::All);
        }
        let inputs = operands![point.gradient, preconditioner, point.free];
        let [slopes] = problem
            .device
            .reduce(inputs, [], |k, [g, preconditioner, free]| {
                k.sum(free * g * g / preconditioner)
            })?;
        let bar = MARGIN * MARGIN * slopes / point.free_count as f64;
        let inputs = operands![
            point.gradient,
            preconditioner,
            point.x,
            point.lower,
            point.upper,
            bar
        ];
        let [count] = problem.device.reduce(
            inputs,
            [self.wanted],
            |k, [g, preconditioner, x, lower, upper, bar]| {
                let is_held = g.gt(0.0).select(x.le(lower), x.ge(upper));
                let is_wanted = 1.0 - is_held * (g * g).gt(bar * preconditioner);
                k.store(is_wanted);
                k.sum(is_wanted);
            },
        )?;
        let pays = count <= SHARE * problem.len() as f64;
        Ok(if pays {
            Wanted::Where(self.wanted)
        } else {
            Wanted::All
        })
    }
}
