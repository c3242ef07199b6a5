//! When a dense Hessian is kept from step to step, and only corrected by the gradient's changes.
//!
//! With many rows of data, forming the matrix costs as much as several such steps.

/// A matrix is kept if forming it costs this many steps without that, and this much.
const DEAR: f64 = 2.5;
const NOTICEABLE: f64 = 5e5;

#[derive(Default)]
pub(crate) struct Reuse {
    /// How many more steps the matrix may serve.
    lifetime: usize,
    /// Whether the current step has an old matrix.
    pub is_on: bool,
}

impl Reuse {
    /// Decides how long to keep a matrix that costs `forming`, where a step without that costs
    /// `step`: until the steps have cost about as much as a new one.
    pub(super) fn grant(&mut self, forming: f64, step: f64) {
        if forming > NOTICEABLE.max(DEAR * step) {
            self.lifetime = (1.3 * forming / step) as usize;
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
