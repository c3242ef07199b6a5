//! When a first-order method's point is worth the certifier's time.

/// What the error is to be multiplied by after a point has been refused, and how often.
const TIGHTENING: f64 = 0.03;
const MOST_PROPOSALS: usize = 4;

pub(super) struct Proposals {
    pub target: f64,
    pub count: usize,
}

impl Proposals {
    pub fn new(tolerance: f64) -> Self {
        Self {
            target: 0.5 * tolerance,
            count: 0,
        }
    }

    /// Whether a point of this relative error is proposed.
    pub fn is_due(&mut self, error: f64) -> bool {
        let is_due = error <= self.target;
        if is_due {
            (self.target, self.count) = (TIGHTENING * error, self.count + 1);
        }
        is_due
    }

    pub fn are_used_up(&self) -> bool {
        self.count >= MOST_PROPOSALS
    }
}
