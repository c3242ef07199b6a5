//! The plans, the choices of a minimiser and the end of a race, as tables.

use super::coordinates::Fit;
use super::minimizer::choose;
use super::{Budget, Features, When, plan, race};
use crate::Method::{self, Admm, Auto, CoordinateDescent, Interior, LbfgsB, Newton};
use crate::methods::{Event, Subproblem};

const SMOOTH: Features = Features {
    unknowns: 1000,
    has_terms: false,
    rows: 0,
    has_dual: false,
    why_not_quadratic: Some("it is no quadratic program"),
    why_not_smooth: None,
    has_domains: false,
    is_convex: true,
    is_sparse: false,
    densest: 1_000_000,
    is_conic: false,
    is_plain_quadratic: false,
    evaluation: 1e6,
    has_pulls: false,
    coordinates: NO_COORDINATES,
};
const NO_COORDINATES: Fit = Fit {
    primal: false,
    dual: false,
    is_dual_promising: false,
    is_promising: false,
    why_no_minimizer: None,
};
const LASSO: Features = Features {
    coordinates: Fit {
        primal: true,
        is_promising: true,
        ..NO_COORDINATES
    },
    ..BOXED_QP
};
const HINGE: Features = Features {
    coordinates: Fit {
        dual: true,
        is_dual_promising: true,
        why_no_minimizer: Some("it has kinks"),
        ..NO_COORDINATES
    },
    ..FEW_ROWS
};
const BOXED_QP: Features = Features {
    why_not_quadratic: None,
    is_conic: true,
    ..SMOOTH
};
const DENSE_QP: Features = Features {
    has_terms: true,
    rows: 500,
    ..BOXED_QP
};
const SPARSE_QP: Features = Features {
    is_sparse: true,
    densest: 0,
    ..DENSE_QP
};
const THIN_QP: Features = Features {
    densest: 30_000,
    ..SPARSE_QP
};
const FEW_ROWS: Features = Features {
    rows: 3,
    ..SPARSE_QP
};
const TRANSPORT: Features = Features {
    has_terms: true,
    rows: 70,
    has_dual: true,
    ..SMOOTH
};
const SMALL_TRANSPORT: Features = Features {
    unknowns: 400,
    ..TRANSPORT
};
const MANY_MARGINALS: Features = Features {
    rows: 400,
    ..TRANSPORT
};

const CONSTRAINED: Features = Features {
    has_terms: true,
    rows: 5,
    is_sparse: true,
    ..SMOOTH
};
const RATIO: Features = Features {
    has_domains: true,
    is_convex: false,
    ..SMOOTH
};
const INVERSE: Features = Features {
    why_not_smooth: Some("it has an inverse"),
    ..CONSTRAINED
};

/// A plan on one line, or the error.
fn describe(method: Method, features: &Features) -> String {
    let stages = match plan(method, features) {
        Ok(stages) => stages,
        Err(error) => return error.to_string(),
    };
    let words = stages.iter().map(|stage| {
        let mut text = format!("{:?}", stage.algorithm);
        if stage.when != When::Always {
            text += &format!(" if {:?}", stage.when);
        }
        if stage.budget != Budget::Unlimited {
            text += &format!(" for {:?}", stage.budget);
        }
        text
    });
    words.collect::<Vec<_>>().join(", ")
}

#[test]
fn plans() {
    #[rustfmt::skip]
    let table = [
        (Auto, SMOOTH, "Lagrangian(Auto) for Race, Interior(Usual) if Factorable, Lagrangian(Auto)"),
        (Auto, Features { is_convex: false, ..SMOOTH }, "Lagrangian(Auto)"),
        (Auto, BOXED_QP, "Lagrangian(Auto)"),
        (Auto, TRANSPORT, "Dual(Auto), Lagrangian(Auto) for Race, Interior(Usual) if Factorable, Lagrangian(Auto)"),
        (Auto, SMALL_TRANSPORT, "Lagrangian(Auto) for Race, Interior(Usual) if Factorable, Lagrangian(Auto)"),
        (Auto, MANY_MARGINALS, "Lagrangian(Auto) for Race, Interior(Usual) if Factorable, Lagrangian(Auto)"),
        (Auto, CONSTRAINED, "Lagrangian(Auto) for Race, Interior(Usual) if Factorable, Lagrangian(Auto)"),
        (Auto, Features { is_convex: false, ..CONSTRAINED }, "Lagrangian(Auto) for Race, Interior(Last), \
            Interior(Usual) if Factorable, Interior(Zero), Lagrangian(Auto), Restart(Auto)"),
        (Auto, Features { is_convex: false, rows: 500, densest: 0, ..CONSTRAINED }, "Lagrangian(Auto) if Warm for Iterations(20), \
            Lagrangian(Auto) if FactorsFillIn for Race, \
            Interior(Usual) if Factorable, Interior(Zero), Lagrangian(Auto), Restart(Auto)"),
        (Auto, RATIO, "Lagrangian(Auto), Interior(Last), Interior(Usual) if Factorable, Interior(Zero), Lagrangian(Auto)"),
        (Auto, INVERSE, "Lagrangian(Auto)"),
        (Auto, SPARSE_QP, "Lagrangian(Auto) if Warm for Iterations(20), Lagrangian(Auto) if FactorsFillIn for Race, \
            Interior(Usual) if Factorable, Admm if NotFactorable, Lagrangian(Auto)"),
        (Auto, THIN_QP, "Lagrangian(Auto) for Race, Interior(Usual) if Factorable, Admm if NotFactorable, Lagrangian(Auto)"),
        (Auto, DENSE_QP, "Lagrangian(Auto) for Race, Interior(Usual) if Factorable, Admm if NotFactorable, Lagrangian(Auto)"),
        (Auto, FEW_ROWS, "Lagrangian(Auto) for Race, Interior(Usual) if Factorable, Lagrangian(Auto)"),
        (LbfgsB, TRANSPORT, "Dual(LbfgsB), Lagrangian(LbfgsB)"),
        (LbfgsB, SPARSE_QP, "Lagrangian(LbfgsB)"),
        (Newton, TRANSPORT, "Lagrangian(Newton)"),
        (Newton, SPARSE_QP, "Lagrangian(Newton) if Warm for Iterations(20), \
            Lagrangian(Newton) if FactorsFillIn for Race, Interior(Usual) if Factorable, Lagrangian(Newton)"),
        (CoordinateDescent, FEW_ROWS, "Lagrangian(CoordinateDescent)"),
        (Auto, LASSO, "Coordinates, Lagrangian(Auto)"),
        (Auto, Features { evaluation: 1e3, ..LASSO }, "Lagrangian(Auto)"),
        (CoordinateDescent, LASSO, "Coordinates, Lagrangian(CoordinateDescent)"),
        (CoordinateDescent, HINGE, "DualCoordinates, Lagrangian(Newton)"),
        (Auto, HINGE, "DualCoordinates, Lagrangian(Auto) for Race, Interior(Usual) if Factorable, Lagrangian(Auto)"),
        (Auto, Features { unknowns: 10, is_plain_quadratic: true, ..FEW_ROWS }, "ActiveSet, Lagrangian(Auto) for Race, \
            Interior(Usual) if Factorable, Lagrangian(Auto)"),
        (Auto, Features { has_pulls: true, ..CONSTRAINED }, "LinearizedAdmm for Race, Lagrangian(Auto) for Race, \
            Interior(Usual) if Factorable, Lagrangian(Auto)"),
        (Auto, Features { has_pulls: true, ..INVERSE }, "LinearizedAdmm, Lagrangian(Auto)"),
        (Newton, Features { has_pulls: true, ..INVERSE }, "Lagrangian(Newton)"),
        (Admm, DENSE_QP, "Admm"),
        (Admm, SMOOTH, "`Method::Admm` does not fit this model: it is no quadratic program"),
        (Interior, BOXED_QP, "Lagrangian(Newton) if Warm for Iterations(20), Interior(Usual), Lagrangian(Newton)"),
        (Interior, SMOOTH, "Lagrangian(Newton) if Warm for Iterations(20), Interior(Usual), Lagrangian(Newton)"),
        (Interior, INVERSE, "`Method::Interior` does not fit this model: it has an inverse"),
    ];
    for (method, features, expected) in table {
        assert_eq!(
            describe(method, &features),
            expected,
            "{method:?} on {features:?}"
        );
    }
}

#[test]
fn minimizers() {
    let small = Subproblem {
        unknowns: 100,
        hessian_rank: 5000,
        can_assemble: true,
        is_unconstrained: false,
        has_ridge: false,
        has_terms: false,
        is_piecewise: false,
        decomposes: false,
        iteration_cost: 6e9,
        tolerance: 1e-6,
    };
    let large = Subproblem {
        unknowns: 1000,
        ..small
    };
    let wide = Subproblem {
        hessian_rank: 50,
        ..large
    };
    let progress = |error| Event::Progress {
        iterations: 60,
        error,
    };
    // The iterations that a Newton step may cost.
    #[rustfmt::skip]
    let table = [
        (Event::Start, small, Some(5.0)),
        (Event::Start, Subproblem { has_terms: true, is_piecewise: true, ..small }, Some(17.0)),
        (Event::Start, Subproblem { is_piecewise: true, ..small }, Some(1.0)),
        (Event::Start, large, None),
        (Event::Start, Subproblem { has_terms: true, ..large }, None),
        (Event::Start, wide, Some(17.0)),
        (Event::Start, Subproblem { can_assemble: false, ..wide }, None),
        (Event::Start, Subproblem { decomposes: true, has_terms: true, ..large }, Some(f64::INFINITY)),
        (progress(1.0), Subproblem { is_unconstrained: true, is_piecewise: true, has_ridge: true, ..large }, Some(f64::INFINITY)),
        (Event::ShortFirstStep, large, Some(17.0)),
        (progress(1e-3), large, Some(10.0)),
        (progress(1.0), large, Some(30.0)),
        (progress(1.0), Subproblem { is_unconstrained: true, ..large }, Some(f64::INFINITY)),
        (Event::Start, Subproblem { is_unconstrained: true, ..large }, None),
        (Event::Refused { iterations: 60 }, large, Some(10.0)),
        (Event::Stalled, large, Some(f64::INFINITY)),
    ];
    for (event, problem, newton) in table {
        let iterations =
            choose(event, &problem).map(|cost| (cost / problem.iteration_cost).round());
        assert_eq!(iterations, newton, "{event:?} on {problem:?}");
    }
}

#[test]
fn races() {
    // The share of the work so far that a step of the interior method may cost, to be taken.
    for (error, share) in [(10.0, 0.3), (1e-2, 0.1), (1e-3, 0.05), (1e-6, 0.05)] {
        let step = race::winning_step(1.0, error, 1e-6, true);
        assert!((step - share).abs() < 1e-12, "{step} at {error}");
    }
}
