//! Which minimiser takes the steps of an augmented Lagrangian or a dual under `Auto`.
//!
//! It starts with L-BFGS-B, and changes to Newton steps for good once a few
//! of them cost less than the iterations that are expected to be left.

use crate::Method;
use crate::methods::{Event, Policy, Subproblem};

/// Up to this many unknowns, Newton steps are considered from the start.
pub(super) const SMALL: usize = 500;
/// About how many Newton steps finish a minimisation. A function made of pieces takes more, since
/// the steps must sort out the pieces first.
const NEWTON_STEPS: f64 = 6.0;
const PIECEWISE_NEWTON_STEPS: f64 = 24.0;
/// The iterations that L-BFGS-B is expected to take: on an easy problem, and on one with multipliers
/// or a singular Hessian.
const EASY_ITERATIONS: f64 = 30.0;
const HARD_ITERATIONS: f64 = 100.0;
/// Work this small, in the nanoseconds of [`crate::cost`], is not worth saving.
const NEGLIGIBLE: f64 = 5e5;
/// The iterations that are left are taken to be between these multiples of those so far.
const EXTRAPOLATION: [f64; 2] = [0.25, 3.0];

pub(crate) fn policy(method: Method) -> Policy {
    match method {
        Method::Auto => Policy::Adaptive(choose),
        method => Policy::Fixed(method),
    }
}

pub(super) fn choose(event: Event, problem: &Subproblem) -> Option<f64> {
    let is_singular = problem.hessian_rank < problem.unknowns;
    let remaining = match event {
        // Conjugate gradients then beat L-BFGS-B (Zhao, Sun and Toh, 2010).
        Event::Start if problem.decomposes => Some(f64::INFINITY),
        // With a Hessian of low rank, only as many unknowns can end between their bounds.
        Event::Start if problem.unknowns > SMALL && !(is_singular && problem.can_assemble) => None,
        Event::Start if problem.has_terms || is_singular => Some(HARD_ITERATIONS),
        Event::Start => Some(EASY_ITERATIONS),
        Event::ShortFirstStep => Some(HARD_ITERATIONS),
        Event::Progress { iterations, error } => {
            // The rate of convergence so far, carried on to the tolerance.
            let digits = -error.clamp(problem.tolerance.min(0.5), 0.5).ln();
            let multiple = -problem.tolerance.ln() / digits - 1.0;
            Some(iterations as f64 * multiple.clamp(EXTRAPOLATION[0], EXTRAPOLATION[1]))
        }
        Event::Refused { iterations } => Some(iterations as f64),
        Event::Stalled => Some(f64::INFINITY),
    };
    // Conjugate gradients need no history and no new exponentials (Lin, Weng and Keerthi, 2008).
    let is_slow =
        event != Event::Start && remaining.is_some_and(|left| left > 2.0 * EASY_ITERATIONS);
    if problem.is_unconstrained && is_slow && (problem.has_ridge || !problem.is_piecewise) {
        return Some(f64::INFINITY);
    }
    // With terms, the rounds slow L-BFGS-B as much as the pieces slow Newton steps.
    let steps = if problem.is_piecewise && !problem.has_terms {
        PIECEWISE_NEWTON_STEPS
    } else {
        NEWTON_STEPS
    };
    remaining.map(|remaining| NEGLIGIBLE + remaining * problem.iteration_cost / steps)
}
