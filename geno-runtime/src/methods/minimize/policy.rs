//! How a minimisation asks the strategy which method is to take its steps.

use crate::Method;

/// Which method minimises.
#[derive(Clone, Copy)]
pub(crate) enum Policy {
    Fixed(Method),
    /// L-BFGS-B, until a Newton step by factorization costs at most what this rule says.
    Adaptive(fn(Event, &Subproblem) -> Option<f64>),
}

/// A moment at which the method may change.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Event {
    Start,
    /// The first step of L-BFGS-B was very short, and would take most unknowns off their bounds. It
    /// would then bring them back slowly, while the working set of Newton steps grows as needed.
    ShortFirstStep,
    /// Some more iterations have passed, and left this relative error.
    Progress {
        iterations: usize,
        error: f64,
    },
    /// A point that the method took for converged was not good enough.
    Refused {
        iterations: usize,
    },
    Stalled,
}

/// What a rule knows of the function that is minimised.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subproblem {
    pub unknowns: usize,
    /// An upper bound.
    pub hessian_rank: usize,
    /// Whether the Hessian can be formed without a product for each column.
    pub can_assemble: bool,
    pub has_terms: bool,
    pub is_piecewise: bool,
    /// See [`Problem::is_unconstrained`](crate::model::Problem::is_unconstrained).
    pub is_unconstrained: bool,
    pub has_ridge: bool,
    /// Whether an evaluation takes a spectral decomposition, which Hessian products then share.
    pub decomposes: bool,
    /// See [`crate::cost`].
    pub iteration_cost: f64,
    pub tolerance: f64,
}
