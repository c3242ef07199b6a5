//! Runs a set of cases and prints a line for each.

use std::collections::BTreeMap;
use std::env;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use geno::{Options, Report};
use geno_support::json::{self, Value};

include!(concat!(env!("OUT_DIR"), "/models.rs"));

pub type Solve = fn(&Value, &Options) -> Result<Answer, geno::Error>;

/// What a model returned, with any status.
pub struct Answer {
    pub report: Report,
    pub objective: f64,
    /// The entries of each, a matrix row by row.
    pub variables: BTreeMap<&'static str, Vec<f64>>,
}

/// Whether an answer meets its set's criteria, and the errors that decide it.
pub struct Verdict {
    pub solved: bool,
    pub errors: String,
}

/// Whether `GENO_CASE`, a list of parts of names, is unset or asks for this case.
pub fn is_picked(name: &str) -> bool {
    env::var("GENO_CASE").map_or(true, |parts| {
        parts.split(',').any(|part| name.contains(part))
    })
}

/// Adds what the environment asks for, and a limit that turns a hang into a failure.
pub fn watched(options: Options) -> Options {
    let method = env::var("GENO_METHOD").unwrap_or_else(|_| "auto".into());
    options
        .method(geno_support::method(&method).unwrap())
        .verbose(env::var_os("GENO_VERBOSE").is_some())
        .time_limit(Duration::from_secs(10))
}

/// Asserts that `needed` of a set's `total` cases are solved, or all that `GENO_CASE` picks.
pub fn check_set(
    set: &str,
    options: Options,
    (needed, total): (usize, usize),
    judge: fn(&Value, &Answer) -> Verdict,
) {
    let path = geno_support::public_data(&format!("cases/{set}.json")).unwrap();
    let cases: Vec<Value> = json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap();
    assert_eq!(cases.len(), total, "the number of cases in {set}.json");
    let options = watched(options);

    let (mut picked, mut missed, mut broken) = (0, Vec::new(), Vec::new());
    for case in &cases {
        let name = case["name"].as_str().unwrap();
        if !is_picked(name) {
            continue;
        }
        picked += 1;
        let (_, solve) = MODELS
            .iter()
            .find(|(model, _)| case["model"] == *model)
            .expect("the models are compiled in: set GENO_DATA for the build as well");
        let (solved, line) = match catch_unwind(AssertUnwindSafe(|| solve(case, &options))) {
            Ok(Ok(answer)) => {
                let Verdict { solved, errors } = judge(case, &answer);
                (solved, format!("{} {errors}", summary(&answer.report)))
            }
            Ok(Err(error)) => (false, format!("error: {error}")),
            Err(_) => {
                broken.push(name);
                (false, "panicked".into())
            }
        };
        println!("{} {name:<28} {line}", if solved { "ok  " } else { "MISS" });
        if !solved {
            missed.push(name);
        }
    }

    println!("{set}: {} of {picked} solved", picked - missed.len());
    let allowed = if picked == total { total - needed } else { 0 };
    assert!(broken.is_empty(), "{set}: panics in {broken:?}");
    assert!(
        missed.len() <= allowed,
        "{set}: {allowed} may be missed, but these are: {missed:?}"
    );
}

fn summary(report: &Report) -> String {
    let (status, method) = (
        format!("{:?}", report.status),
        format!("{:?}", report.method),
    );
    let milliseconds = 1e3 * report.elapsed.as_secs_f64();
    format!(
        "{status:<14} {method:<17} {:>6} iterations {milliseconds:>7.1} ms ",
        report.iterations
    )
}
