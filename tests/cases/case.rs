//! Runs a set of cases and prints a line for each.

use std::collections::BTreeMap;
use std::env;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use geno::{Method, Options, Report};
use geno_support::json::{self, Value};

use crate::grade::{Fit, Grade, Miss};

include!(concat!(env!("OUT_DIR"), "/models.rs"));

pub type Solve = fn(&Value, &Options) -> Result<Answer, geno::Error>;

/// What a model returned, with any status.
pub struct Answer {
    pub report: Report,
    pub objective: f64,
    /// The entries of each, a matrix row by row.
    pub variables: BTreeMap<&'static str, Vec<f64>>,
}

/// The cases of one file.
pub struct Set {
    pub name: &'static str,
    pub len: usize,
    pub tolerance: f64,
    /// The cases that `Auto` does not solve, and how. Any other miss fails the test.
    pub expected_misses: &'static [(&'static str, Miss)],
    /// How the point of a case with an optimum compares with it, and the errors that decide this.
    pub fit: fn(&Value, &Answer) -> (Fit, String),
}

/// Whether `GENO_CASE`, a list of parts of names, is unset or asks for this case.
pub fn is_picked(name: &str) -> bool {
    env::var("GENO_CASE").map_or(true, |parts| {
        parts.split(',').any(|part| name.contains(part))
    })
}

/// The method that `GENO_METHOD` asks for.
pub fn chosen_method() -> Option<Method> {
    let name = env::var("GENO_METHOD").ok()?;
    Some(geno_support::method(&name).unwrap())
}

/// Adds what the environment asks for, and a limit that turns a hang into a failure.
pub fn watched(options: Options) -> Options {
    options
        .method(chosen_method().unwrap_or(Method::Auto))
        .verbose(env::var_os("GENO_VERBOSE").is_some())
        .time_limit(Duration::from_secs(10))
}

impl Set {
    /// Asserts that no verdict is false, and that `Auto` has only the expected misses.
    /// `GENO_METHOD` replaces the methods.
    pub fn check(&self, methods: &[Method]) {
        let path = geno_support::public_data(&format!("cases/{}.json", self.name)).unwrap();
        let cases: Vec<Value> = json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap();
        assert_eq!(
            cases.len(),
            self.len,
            "the number of cases in {}.json",
            self.name
        );
        for (name, _) in self.expected_misses {
            assert!(
                cases.iter().any(|case| case["name"] == *name),
                "no case is named {name}"
            );
        }

        let methods = chosen_method().map_or(methods.to_vec(), |method| vec![method]);
        let failures = methods
            .into_iter()
            .flat_map(|method| self.failures(&cases, method));
        let failures: Vec<_> = failures.collect();
        assert!(
            failures.is_empty(),
            "{}:\n{}",
            self.name,
            failures.join("\n")
        );
    }

    fn failures(&self, cases: &[Value], method: Method) -> Vec<String> {
        let options = watched(Options::new().tolerance(self.tolerance)).method(method);
        let (mut tried, mut solved, mut failures) = (0, 0, Vec::new());
        for case in cases {
            let name = case["name"].as_str().unwrap();
            let attempt = is_picked(name).then(|| self.attempt(case, &options));
            let Some((grade, line)) = attempt.flatten() else {
                continue;
            };
            println!("{:<5} {name:<28} {line}", grade.label());
            tried += 1;
            solved += usize::from(grade == Grade::Solved);

            let expected = self.expected_misses.iter().find(|(miss, _)| *miss == name);
            if !grade.is_allowed(expected.map(|&(_, miss)| miss), method) {
                failures.push(format!("{name} under {method:?}: {grade:?}"));
            } else if grade == Grade::Solved && expected.is_some() && method == Method::Auto {
                println!("      {name} need not be an expected miss");
            }
        }
        println!("{} under {method:?}: {solved} of {tried} solved", self.name);
        failures
    }

    /// The grade and a line about it, unless the method does not fit.
    fn attempt(&self, case: &Value, options: &Options) -> Option<(Grade, String)> {
        let (_, solve) = MODELS
            .iter()
            .find(|(model, _)| case["model"] == *model)
            .expect("the models are compiled in: set GENO_DATA for the build as well");
        let answer = match catch_unwind(AssertUnwindSafe(|| solve(case, options))) {
            Ok(Ok(answer)) => answer,
            Ok(Err(error)) if error.to_string().contains("does not fit this model") => return None,
            Ok(Err(error)) => {
                return Some((Grade::Missed(Miss::NoAnswer), format!("error: {error}")));
            }
            Err(_) => return Some((Grade::False, "panicked".into())),
        };
        let expected = case["expect"]["status"].as_str().unwrap();
        let (fit, errors) = match expected {
            "optimal" => (self.fit)(case, &answer),
            _ => (Fit::Wrong, format!("expected {expected}")),
        };
        let status = format!("{:?}", answer.report.status).to_lowercase();
        let line = format!("{} {errors}", summary(&answer.report));
        Some((Grade::new(expected, &status, fit), line))
    }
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
