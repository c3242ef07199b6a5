//! When a dense Hessian is kept from step to step, and only corrected by the gradient's changes.
//!
//! With many rows of data, forming the matrix costs as much as several such steps. Poisson,
//! logistic and exponential losses take 1.4 to 2.3 times as long without this.

/// A matrix is kept if forming it costs this many steps without that, and this much.
const DEAR: f64 = 2.5;
const NOTICEABLE: f64 = 5e5;
/// It is kept until the steps have cost this multiple of a new one.
const LIFETIME: f64 = 1.3;

#[derive(Default)]
pub(crate) struct Reuse {
    /// How many more steps the matrix may serve.
    lifetime: usize,
    /// Whether the current step has an old matrix.
    pub is_on: bool,
}

impl Reuse {
    /// Decides how long to keep a matrix that costs `forming`, where a step without that costs
    /// `step`.
    pub(super) fn grant(&mut self, forming: f64, step: f64) {
        if forming > NOTICEABLE.max(DEAR * step) {
            self.lifetime = (LIFETIME * forming / step) as usize;
        }
    }

    /// Whether the next step may have an old matrix.
    pub fn lasts(&self) -> bool {
        self.lifetime > 0
    }

    /// Begins a step, with the old matrix or not.
    pub(super) fn begin(&mut self, is_on: bool) {
        (self.is_on, self.lifetime) = (is_on, if is_on { self.lifetime - 1 } else { 0 });
    }

    /// Has the next step form its matrix anew.
    pub fn end(&mut self) {
        self.lifetime = 0;
    }
}
