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
/// The iterations that the augmented Lagrangian gets from a warm start where the interior method
/// would otherwise be first.
const WARM_PATIENCE: usize = 20;
/// From this many entries on, a dense matrix makes a program no sparse one.
const LARGE_DENSE: usize = 10_000;
/// A smaller program takes no time by either method, and Newton steps keep closer to the start.
const FEWEST_FOR_INTERIOR: usize = 100;

/// With a cheaper evaluation, Newton steps are over before a working set has grown.
const LEAST_FOR_COORDINATES: f64 = 2e4;

/// The most unknowns and rows for the active-set method, whose steps are scalar code.
const MOST_FOR_ACTIVE_SET: [usize; 2] = [60, 300];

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
    /// Coordinate descent on the model itself, and on its dual.
    Coordinates,
    DualCoordinates,
    ActiveSet,
    Interior(Origin),
    Admm,
    LinearizedAdmm,
}

/// Where the interior method starts, unless the program is conic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Origin {
    /// Near the caller's start, or for a convex model near zero.
    Usual,
    /// Near the last stage's point.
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
    /// The interior method can afford its steps.
    Factorable,
    /// There is no warm start, and a step costs far more than an evaluation.
    FactorsFillIn,
    /// The quadratic program is convex, but neither the interior method nor Newton steps could factor it.
    NotFactorable,
}

/// The most iterations of a stage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Budget {
    Unlimited,
    Iterations(usize),
    /// Until the interior method promises to end sooner; see [`race`](super::race).
    Race,
}

impl Algorithm {
    /// The minimiser for a search that the algorithm calls for.
    pub fn minimizer(self) -> Method {
        match self {
            Self::Dual(method) | Self::Lagrangian(method) | Self::Restart(method) => method,
            Self::Coordinates
            | Self::DualCoordinates
            | Self::ActiveSet
            | Self::Interior(_)
            | Self::Admm
            | Self::LinearizedAdmm => Method::Newton,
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

/// Finishes an iterate whose active set is about right, after so many iterations. A degenerate program
/// needs more Newton steps than a first try is worth, so their number grows with the work so far.
pub(crate) const fn polish(iterations: usize) -> Stage {
    Stage::new(
        Algorithm::Lagrangian(Method::Newton),
        When::Always,
        Budget::Iterations(25 + iterations / 4),
    )
}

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
        if let Some(reason) = features.why_not_smooth {
            return Err(Error::misfit(method, reason));
        }
        // Newton steps finish a point that is nearly optimal, and look into a program without one.
        let newton = Algorithm::Lagrangian(Method::Newton);
        stages.push(Stage::new(
            newton,
            When::Warm,
            Budget::Iterations(WARM_PATIENCE),
        ));
        stages.push(Stage::always(Algorithm::Interior(Origin::Usual)));
        stages.extend(other_start(features, Origin::Zero));
        stages.push(Stage::always(newton));
        return Ok(stages);
    }

    let (fit, is_forced) = (features.coordinates, method == Method::CoordinateDescent);
    let pays = method == Method::Auto && features.evaluation >= LEAST_FOR_COORDINATES;
    let is_small =
        features.unknowns <= MOST_FOR_ACTIVE_SET[0] && features.rows <= MOST_FOR_ACTIVE_SET[1];
    if method == Method::Auto && features.is_plain_quadratic && features.has_terms && is_small {
        stages.push(Stage::always(Algorithm::ActiveSet));
    }
    if (fit.dual && is_forced) || (fit.is_dual_promising && pays) {
        stages.push(Stage::always(Algorithm::DualCoordinates));
    }
    if (fit.primal && is_forced) || (fit.is_promising && pays) {
        stages.push(Stage::always(Algorithm::Coordinates));
    }
    if is_forced {
        // Newton steps finish what only the exact forms can take, and look into a model without an optimum.
        let last = match fit.why_no_minimizer {
            None => method,
            Some(reason) if stages.is_empty() => return Err(Error::misfit(method, reason)),
            Some(_) => Method::Newton,
        };
        stages.push(Stage::always(Algorithm::Lagrangian(last)));
        return Ok(stages);
    }
    let is_dual_smaller =
        features.unknowns >= FEWEST_UNKNOWNS_FOR_DUAL.max(LEAST_DUAL_GAIN * features.rows);
    if features.has_dual && is_dual_smaller && matches!(method, Method::Auto | Method::LbfgsB) {
        stages.push(Stage::always(Algorithm::Dual(method)));
    }
    let lagrangian = |when, budget| Stage::new(Algorithm::Lagrangian(method), when, budget);
    let is_quadratic = features.why_not_quadratic.is_none();
    let is_hard =
        features.has_terms || (!is_quadratic && (features.has_domains || features.is_convex));
    let has_interior = features.why_not_smooth.is_none()
        && is_hard
        && (method == Method::Auto || (method == Method::Newton && is_quadratic));
    let has_admm = method == Method::Auto && is_quadratic && features.rows > FEW_ROWS;
    let linearized = |when, budget| {
        (features.has_pulls && pays).then_some(Stage::new(Algorithm::LinearizedAdmm, when, budget))
    };
    if has_interior {
        let is_sparse = features.is_sparse && features.densest < LARGE_DENSE;
        let is_first = is_sparse
            && features.rows > FEW_ROWS
            && (is_quadratic || features.unknowns + features.rows >= FEWEST_FOR_INTERIOR);
        if is_first {
            stages.push(lagrangian(When::Warm, Budget::Iterations(WARM_PATIENCE)));
            stages.extend(linearized(When::FactorsFillIn, Budget::Race));
            stages.push(lagrangian(When::FactorsFillIn, Budget::Race));
        } else {
            stages.extend(linearized(When::Always, Budget::Race));
            // Without multipliers or convexity, a long descent is no sign of trouble.
            let races = features.has_terms || features.is_convex;
            stages.push(lagrangian(
                When::Always,
                if races {
                    Budget::Race
                } else {
                    Budget::Unlimited
                },
            ));
            // A model that may not be convex first stays in the valley that its start has led to.
            stages.extend(other_start(features, Origin::Last));
        }
        stages.push(Stage::new(
            Algorithm::Interior(Origin::Usual),
            When::Factorable,
            Budget::Unlimited,
        ));
        stages.extend(other_start(features, Origin::Zero));
    } else {
        stages.extend(linearized(When::Always, Budget::Unlimited));
    }
    stages.extend(has_admm.then_some(Stage::new(
        Algorithm::Admm,
        When::NotFactorable,
        Budget::Unlimited,
    )));
    stages.push(Stage::always(Algorithm::Lagrangian(method)));
    // Without convexity, the interior method may have left a valley that only needed more time.
    let needs_restart = has_interior && features.has_terms && !features.is_convex && !is_quadratic;
    stages.extend(needs_restart.then_some(Stage::always(Algorithm::Restart(method))));
    Ok(stages)
}

/// The interior method from a further start, for a model on which the start decides.
fn other_start(features: &Features, origin: Origin) -> Option<Stage> {
    (!features.is_convex && !features.is_conic)
        .then_some(Stage::always(Algorithm::Interior(origin)))
}
