//! A large problem's vectors, given back while the certifier has its own.

use geno_kernels::View;

use crate::error::Result;
use crate::methods::scaling::rescale;
use crate::methods::snapshot::Snapshot;
use crate::model::Problem;

/// From so many unknowns on, the method's two dozen vectors take 200 MB. For a completion with two
/// million they are a third of the peak.
const LARGE: usize = 1 << 20;

/// The vectors that are made after it. All can be found again from the point and the typical sizes.
pub(super) struct Room {
    mark: usize,
    typical: View,
    is_given_back: bool,
}

impl Room {
    pub fn new(problem: &mut Problem<'_, '_>) -> Result<Option<Self>> {
        if problem.len() < LARGE {
            return Ok(None);
        }
        Ok(Some(Self {
            typical: problem.device.matrix(problem.len(), 1)?,
            mark: problem.device.mark(),
            is_given_back: false,
        }))
    }

    pub fn give_back(&mut self, problem: &mut Problem<'_, '_>) {
        problem.device.copy(problem.scales.typical, self.typical);
        problem.device.release_since(self.mark);
        self.is_given_back = true;
    }

    /// Makes the point and the scales anew if they were given back, and says whether they were.
    pub fn take(&mut self, problem: &mut Problem<'_, '_>, saved: &Snapshot) -> Result<bool> {
        if !std::mem::take(&mut self.is_given_back) {
            return Ok(false);
        }
        // A point that looks into the evaluation gets new vectors when it is next accepted.
        problem.point.x = problem.merit.x;
        let s = &mut problem.scales;
        [s.gradient, s.curvature, s.secant, s.floor, s.preconditioner] =
            problem.device.vectors(self.typical.len())?;
        s.typical = self.typical;
        saved.restore(problem)?;
        rescale(problem).map(|()| true)
    }
}
