//! The stages of a solve, from the features of its model.

use super::Features;
use crate::Method;
use crate::error::{Error, Result};

/// Below this many unknowns the primal is cheap enough, and more robust than the dual.
const FEWEST_UNKNOWNS_FOR_DUAL: usize = 500;
/// The dual pays if it has at most a third of the primal's unknowns.
const LEAST_DUAL_GAIN: usize = 3;
/// Up to this many rows, an augmented Lagrangian finds the active set in a few rounds.
const FEW_ROWS: usize = 10;
/// The iterations that a quadratic program gets in the augmented Lagrangian before the methods for
/// such programs take over: in general, and from a warm start where they would otherwise be first.
const PATIENCE: usize = 1000;
const WARM_PATIENCE: usize = 20;
/// The same for a smooth program with sparse or thin data, before the interior method.
const SMOOTH_PATIENCE: usize = 150;
/// From this many entries on, a dense matrix makes sparse factors slow. The augmented Lagrangian
/// then gets an iteration for every [`ENTRIES_PER_ITERATION`] of them.
const LARGE_DENSE: usize = 10_000;
const ENTRIES_PER_ITERATION: usize = 100;

/// One step of a plan. It starts from the point at which the last one has ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stage {
    pub algorithm: Algorithm,
    pub when: When,
    pub budget: Budget,
}

/// What a stage runs. A [`Method`] names the minimiser, which for `Auto` is chosen as it goes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Algorithm {
    /// Minimises the closed form of the dual.
    Dual(Method),
    /// The augmented Lagrangian method.
    Lagrangian(Method),
    /// The same from the caller's start, whatever the earlier stages have found.
    Restart(Method),
    /// The interior methods: for convex quadratic programs, and for smooth ones.
    Interior,
    Barrier(Origin),
    Admm,
}

/// Where the interior method for smooth programs starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Origin {
    /// Near the last stage's point, or the caller's start.
    Last,
    /// Near zero, since a start of the wrong size may be what has held the solve up.
    Zero,
}

/// What must hold for a stage to run. These facts cost work, so a [`Survey`](super::Survey) finds
/// them only when the stage is reached.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum When {
    Always,
    /// The caller or an earlier stage has supplied multipliers.
    Warm,
    /// The quadratic program is convex, and the interior method can afford to factor it.
    Factorable,
    /// The same, but so dearly that a few factorizations cost as much as a solve by L-BFGS-B.
    FactorsFillIn,
    /// It is convex, but neither the interior method nor Newton steps could factor it.
    NotFactorable,
}

/// The most iterations of a stage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Budget {
    Unlimited,
    Iterations(usize),
    /// As many as cost what a few factorizations of the interior method do.
    FewFactorizations,
}

impl Algorithm {
    /// The minimiser for a search that the algorithm calls for.
    pub fn minimizer(self) -> Method {
        match self {
            Self::Dual(method) | Self::Lagrangian(method) | Self::Restart(method) => method,
            Self::Interior | Self::Barrier(_) | Self::Admm => Method::Newton,
        }
    }
}

impl Stage {
    const fn new(algorithm: Algorithm, when: When, budget: Budget) -> Self {
        Self {
            algorithm,
            when,
            budget,
        }
    }

    const fn always(algorithm: Algorithm) -> Self {
        Self::new(algorithm, When::Always, Budget::Unlimited)
    }
}

/// Finishes an iterate whose active set is about right.
pub(crate) const POLISH: Stage = Stage::new(
    Algorithm::Lagrangian(Method::Newton),
    When::Always,
    Budget::Iterations(25),
);

/// Looks for the evidence that a program has no optimum, when ADMM's iterates suggest so.
pub(crate) const DIAGNOSIS: Stage = Stage::new(
    Algorithm::Lagrangian(Method::Newton),
    When::Always,
    Budget::Iterations(500),
);

/// The Newton steps that may correct a point far out along a ray.
pub(crate) const STRAIGHTENING: usize = 50;

/// The stages in order. The solve ends at the first verdict.
pub(crate) fn plan(method: Method, features: &Features) -> Result<Vec<Stage>> {
    let mut stages = Vec::new();
    if method == Method::Admm {
        return match features.why_not_quadratic {
            Some(reason) => Err(Error::misfit(method, reason)),
            None => Ok(vec![Stage::always(Algorithm::Admm)]),
        };
    } else if method == Method::Interior {
        let interior = match (features.why_not_smooth, features.why_not_quadratic) {
            (Some(reason), _) => return Err(Error::misfit(method, reason)),
            (None, Some(_)) => barrier_stages(features),
            (None, None) => vec![Stage::always(Algorithm::Interior)],
        };
        // Newton steps finish a point that is nearly optimal, and look into a program without one.
        let newton = Algorithm::Lagrangian(Method::Newton);
        let warm = Stage::new(newton, When::Warm, Budget::Iterations(WARM_PATIENCE));
        return Ok([&[warm], &interior[..], &[Stage::always(newton)]].concat());
    }
    let is_dual_smaller =
        features.unknowns >= FEWEST_UNKNOWNS_FOR_DUAL.max(LEAST_DUAL_GAIN * features.rows);
    if features.has_dual && is_dual_smaller && matches!(method, Method::Auto | Method::LbfgsB) {
        stages.push(Stage::always(Algorithm::Dual(method)));
    }
    let mut needs_restart = false;
    let is_quadratic = features.why_not_quadratic.is_none() && features.has_terms;
    if is_quadratic && matches!(method, Method::Auto | Method::Newton) {
        stages.extend(quadratic_stages(method, features));
    } else if method == Method::Auto
        && features.why_not_smooth.is_none()
        && features.why_not_quadratic.is_some()
        && (features.has_terms || features.has_domains || features.is_convex)
    {
        // The augmented Lagrangian is fast when it works, and the interior method is the surer. Without
        // multipliers, a long descent is no sign of trouble, unless a convex model has a domain to leave.
        let patience = if features.is_sparse {
            SMOOTH_PATIENCE
        } else {
            PATIENCE
        };
        let budget = if features.has_terms || (features.is_convex && features.has_domains) {
            Budget::Iterations(patience)
        } else {
            Budget::Unlimited
        };
        stages.push(Stage::new(
            Algorithm::Lagrangian(method),
            When::Always,
            budget,
        ));
        stages.extend(barrier_stages(features));
        // Without convexity, the interior method may have left a valley that only needed more time.
        needs_restart = features.has_terms && !features.is_convex;
    }
    stages.push(Stage::always(Algorithm::Lagrangian(method)));
    stages.extend(needs_restart.then_some(Stage::always(Algorithm::Restart(method))));
    Ok(stages)
}

/// A model that may not be convex first stays in the valley that its start has led to.
fn barrier_stages(features: &Features) -> Vec<Stage> {
    let origins = &[Origin::Last, Origin::Zero][usize::from(features.is_convex)..];
    origins
        .iter()
        .map(|&origin| Stage::always(Algorithm::Barrier(origin)))
        .collect()
}

/// The augmented Lagrangian is fastest when few constraints are in doubt. When it has had its turn,
/// the interior method takes over if it can factor, and otherwise ADMM.
fn quadratic_stages(method: Method, features: &Features) -> Vec<Stage> {
    let has_many_rows = features.rows > FEW_ROWS;
    let suits_sparse_factors = features.is_on_host && features.is_sparse && has_many_rows;
    let is_interior_first = suits_sparse_factors && features.densest < LARGE_DENSE;
    let (when, patience) = if is_interior_first {
        (When::Warm, WARM_PATIENCE)
    } else if suits_sparse_factors {
        (
            When::Always,
            PATIENCE.min(features.densest / ENTRIES_PER_ITERATION),
        )
    } else {
        (When::Always, PATIENCE)
    };
    let mut stages = vec![Stage::new(
        Algorithm::Lagrangian(method),
        when,
        Budget::Iterations(patience),
    )];
    if method == Method::Auto && is_interior_first {
        let lbfgsb = Algorithm::Lagrangian(Method::LbfgsB);
        stages.push(Stage::new(
            lbfgsb,
            When::FactorsFillIn,
            Budget::FewFactorizations,
        ));
    }
    stages.push(Stage::new(
        Algorithm::Interior,
        When::Factorable,
        Budget::Unlimited,
    ));
    if method == Method::Auto && has_many_rows {
        stages.push(Stage::new(
            Algorithm::Admm,
            When::NotFactorable,
            Budget::Unlimited,
        ));
    }
    stages
}
