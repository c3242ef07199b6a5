//! Looks for false verdicts on random convex models.
//!
//! The build script compiles the models of `GENO_MODELS_SEED`. A case's seed then chooses one of
//! them, with sizes, data and a start. Whether the problem has an optimum is known by construction,
//! and the optimum is planted or comes from Clarabel.

mod case;
mod judge;
mod model;
mod peer;
mod reference;
mod solvers;
mod tally;
#[cfg(test)]
mod tests;

use std::process::ExitCode;
use std::time::Duration;

use geno::{Method, Options};

use case::{Case, MODELS, model_index};
use judge::Grade;
use tally::Tally;

const USAGE: &str = "\
cargo run -p random-convex -- [OPTIONS]

  --seed N        the first case (0)
  --count N       the number of cases (1000)
  --method NAME   auto, lbfgsb, newton, admm, cd, interior or all (auto)
  --only TEXT     only cases with this text in their model or in the name of its loss
  --seconds S     the time limit of a solve (2)
  --iterations N  the iteration limit of a solve
  --missing       also print the missing and the unjudged answers
  --verbose       print each model, its data, its iterations and its answer";

const METHODS: [&str; 6] = ["auto", "lbfgsb", "newton", "admm", "cd", "interior"];

struct Run {
    seed: u64,
    count: usize,
    methods: Vec<Method>,
    only: String,
    time_limit: Duration,
    max_iterations: Option<usize>,
    missing: bool,
    verbose: bool,
}

impl Run {
    fn from_arguments(mut arguments: pico_args::Arguments) -> geno_support::Result<Self> {
        let method: Option<String> = arguments.opt_value_from_str("--method")?;
        let seconds = arguments.opt_value_from_str("--seconds")?.unwrap_or(2.0);
        let run = Self {
            seed: arguments.opt_value_from_str("--seed")?.unwrap_or(0),
            count: arguments.opt_value_from_str("--count")?.unwrap_or(1000),
            methods: match method.as_deref().unwrap_or("auto") {
                "all" => METHODS
                    .map(|name| geno_support::method(name).expect("a method's name"))
                    .to_vec(),
                name => vec![geno_support::method(name)?],
            },
            only: arguments.opt_value_from_str("--only")?.unwrap_or_default(),
            time_limit: Duration::try_from_secs_f64(seconds)?,
            max_iterations: arguments.opt_value_from_str("--iterations")?,
            missing: arguments.contains("--missing"),
            verbose: arguments.contains("--verbose"),
        };
        if let Some(unknown) = arguments.finish().first() {
            return Err(format!("unknown argument {unknown:?}\n\n{USAGE}").into());
        }
        if !run.picked_models().contains(&true) {
            return Err(format!("no model contains `{}`", run.only).into());
        }
        Ok(run)
    }

    fn picked_models(&self) -> Vec<bool> {
        let models = MODELS.iter();
        models
            .map(|m| m.line().contains(&self.only) || m.loss().contains(&self.only))
            .collect()
    }

    fn options(&self, method: Method) -> Options {
        let options = Options::new().method(method).threads(1);
        let options = options.time_limit(self.time_limit).verbose(self.verbose);
        match self.max_iterations {
            Some(limit) => options.max_iterations(limit),
            None => options,
        }
    }

    /// Prints a line for each answer of interest, and returns the totals.
    fn tally(&self) -> Tally {
        let (picked, mut tally) = (self.picked_models(), Tally::default());
        let seeds = (self.seed..).filter(|&seed| picked[model_index(seed)]);
        for case in seeds.take(self.count).map(Case::new) {
            if self.verbose {
                case.print();
            }
            for &method in &self.methods {
                let (grade, reasons) = case.attempt(&self.options(method), self.verbose);
                tally.add(case.model().loss(), grade);
                let is_open = matches!(grade, Grade::Missing | Grade::Unjudged);
                if grade == Grade::False || self.verbose || (self.missing && is_open) {
                    println!("{grade:?}: {case} | {method:?}: {reasons}");
                }
            }
        }
        tally
    }
}

fn main() -> geno_support::Result<ExitCode> {
    let mut arguments = pico_args::Arguments::from_env();
    if arguments.contains(["-h", "--help"]) {
        println!("{USAGE}");
        return Ok(ExitCode::SUCCESS);
    }
    let tally = Run::from_arguments(arguments)?.tally();
    println!("{tally}");
    Ok(u8::from(tally.count(Grade::False) > 0).into())
}
