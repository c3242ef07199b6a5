//! Public test problems, through the macro. No verdict may be false, and each set names the cases
//! that the default method misses.
//!
//! ```text
//! GENO_DATA=/absolute/path cargo test --test conformance -- --ignored --nocapture --test-threads 1
//! ```
//!
//! `GENO_CASE=hs013,MGH` picks cases by parts of their names, `GENO_VERBOSE=1` prints their
//! iterations, and `GENO_METHOD=newton` forces a method, which may go without an answer.

mod case;
mod formula;
mod grade;
#[path = "../../benches/maros/problem.rs"]
mod maros;

use geno::{Method, Options};
use geno_support::{json, worst};

use case::Set;
use grade::{Fit, Miss};

/// Each expected variable beside the one returned.
fn pairs<'a>(case: &json::Value, answer: &'a case::Answer) -> Vec<(&'a [f64], Vec<f64>)> {
    let expected = case["expect"]["variables"]
        .as_object()
        .into_iter()
        .flatten();
    let pair = |(name, value): (&String, _)| {
        let (got, expected) = (&answer.variables[name.as_str()][..], json::entries(value));
        assert_eq!(got.len(), expected.len(), "the size of `{name}`");
        (got, expected)
    };
    expected.map(pair).collect()
}

/// The largest error of a variable, relative to the variable's largest entry.
fn variable_error(case: &json::Value, answer: &case::Answer) -> f64 {
    worst(pairs(case, answer).into_iter().map(|(got, expected)| {
        let error = worst(got.iter().zip(&expected).map(|(a, b)| (a - b).abs()));
        error / worst(expected.iter().map(|entry| entry.abs()))
    }))
}

/// How far an objective lies above the expected one, relative to it or to 1.
fn excess(case: &json::Value, objective: f64) -> f64 {
    let expected = json::scalar(&case["expect"]["objective"]);
    (objective - expected) / expected.abs().max(1.0)
}

/// For a case whose optimum is the only one: an objective below it means an infeasible point.
fn objective_and_variables(case: &json::Value, answer: &case::Answer) -> (Fit, String) {
    let (objective, variables) = (excess(case, answer.objective), variable_error(case, answer));
    let fit = match (objective.abs() <= 1e-5, variables <= 1e-4) {
        (true, true) => Fit::Right,
        (true, false) => Fit::Inaccurate,
        (false, _) => Fit::Wrong,
    };
    (
        fit,
        format!("objective {objective:>+8.1e}  variables {variables:.1e}"),
    )
}

#[test]
#[ignore = "needs GENO_DATA"]
fn reports_of_other_solvers_failing() {
    let set = Set {
        name: "reports",
        len: 22,
        tolerance: 1e-6,
        expected_misses: &[],
        fit: objective_and_variables,
    };
    set.check(&[Method::Auto]);
}

#[test]
#[ignore = "needs GENO_DATA"]
fn past_faults() {
    let set = Set {
        name: "faults",
        len: 16,
        tolerance: 1e-6,
        expected_misses: &[],
        fit: objective_and_variables,
    };
    let names = ["auto", "lbfgsb", "newton", "admm", "cd", "interior"];
    let methods = names.map(|name| geno_support::method(name).unwrap());
    set.check(&methods);
}

#[test]
#[ignore = "needs GENO_DATA"]
fn hock_schittkowski() {
    let set = Set {
        name: "hs",
        len: 55,
        tolerance: 1e-9,
        expected_misses: &[
            // No multipliers exist at its optimum.
            ("hs013", Miss::Unconfirmed),
            ("hs055", Miss::OtherOptimum),
            ("hs116", Miss::OtherOptimum),
        ],
        fit: |case, answer| {
            let data = case["data"].as_object().unwrap().iter();
            let mut names = answer.variables.clone();
            names.extend(data.map(|(name, value)| (name.as_str(), json::entries(value))));
            let (objective, violation) = formula::score(case["model"].as_str().unwrap(), &names);
            let excess = excess(case, objective);
            let fit = match (violation < 1e-6 && objective.is_finite(), excess <= 1e-5) {
                (true, true) => Fit::Right,
                (true, false) => Fit::Feasible,
                (false, _) => Fit::Wrong,
            };
            (
                fit,
                format!("objective {excess:>+8.1e}  violation {violation:.1e}"),
            )
        },
    };
    set.check(&[Method::Auto]);
}

#[test]
#[ignore = "needs GENO_DATA"]
fn nist_regressions() {
    let set = Set {
        name: "nist",
        len: 36,
        tolerance: 1e-9,
        expected_misses: &[],
        fit: |case, answer| {
            // Every parameter is a scalar, so this is each one's own relative error.
            let error = variable_error(case, answer);
            let fit = if error <= 1e-4 {
                Fit::Right
            } else {
                Fit::Wrong
            };
            (fit, format!("parameters {error:.1e}"))
        },
    };
    set.check(&[Method::Auto]);
}

#[test]
#[ignore = "needs GENO_DATA"]
fn small_maros_meszaros() {
    /// Variables and constraints together.
    const SMALL: usize = 250;
    /// Larger files hold no small problem, and take a while to parse.
    const MAX_BYTES: u64 = 200_000;

    let options = case::watched(Options::new().tolerance(maros::TOLERANCE));
    let files = maros::files().unwrap().into_iter();
    let problems: Vec<_> = files
        .filter(|(_, path)| path.metadata().unwrap().len() <= MAX_BYTES)
        .map(|(name, path)| maros::Problem::read(name, &path).unwrap())
        .filter(|problem| problem.size() <= SMALL)
        .collect();
    assert_eq!(problems.len(), 17, "the number of small problems");

    let picked = problems
        .iter()
        .filter(|problem| case::is_picked(&problem.name));
    let missed: Vec<_> = picked
        .filter(|problem| !problem.attempt(&options).solved)
        .map(|problem| &problem.name)
        .collect();
    assert!(missed.is_empty(), "missed: {missed:?}");
}
