//! The problem and the start that a seed stands for.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;

use fastrand::Rng;
use geno::Options;

use crate::judge::{Grade, judge};
use crate::model::draw::{Data, Twin};
use crate::model::problem::Outcome;
use crate::model::{Declaration, Model, Problem};
use crate::reference::Reference;
use crate::solvers::{MODELS_SEED, solve};

pub static MODELS: LazyLock<Vec<Model>> = LazyLock::new(|| Model::all(MODELS_SEED));

#[derive(Clone, Copy, Debug)]
enum Start {
    Default,
    Small,
    Large,
}

impl Start {
    /// The multiple of the anchor.
    fn factor(self) -> Option<f64> {
        match self {
            Self::Default => None,
            Self::Small => Some(1e-4),
            Self::Large => Some(100.0),
        }
    }
}

pub struct Case {
    seed: u64,
    index: usize,
    data: Data,
    twin: Option<Twin>,
    start: Start,
    pub problem: Problem,
    pub reference: Option<Reference>,
}

/// The index of a seed's model, which is much cheaper to find than its case.
pub fn model_index(seed: u64) -> usize {
    Rng::with_seed(seed).usize(..MODELS.len())
}

impl Case {
    pub fn new(seed: u64) -> Self {
        let (index, mut rng) = (model_index(seed), Rng::with_seed(seed).fork());
        let data = [Data::Plain, Data::RawUnits, Data::Correlated, Data::Exact][rng.usize(..4)];
        let start = [Start::Default, Start::Default, Start::Small, Start::Large][rng.usize(..4)];
        let (problem, twin) = MODELS[index].problem(rng, data);
        // A start outside the domain is rightly an error.
        let is_usable = start.factor().is_none_or(|factor| {
            let point: Vec<_> = problem.anchor().iter().map(|x| factor * x).collect();
            problem.is_finite_at(&point)
        });
        Self {
            seed,
            index,
            data,
            twin,
            start: if is_usable { start } else { Start::Default },
            reference: (problem.outcome == Outcome::Optimal).then(|| Reference::new(&problem)),
            problem,
        }
    }

    pub fn model(&self) -> &'static Model {
        &MODELS[self.index]
    }

    fn start(&self) -> Option<Vec<Declaration>> {
        let (factor, mut variables) = (self.start.factor()?, self.problem.variables.clone());
        let entries = variables.iter_mut().flat_map(|v| &mut v.entries);
        entries.for_each(|entry| *entry *= factor);
        Some(variables)
    }

    /// Solves the problem, and returns the grade with its reasons.
    pub fn attempt(&self, options: &Options, verbose: bool) -> (Grade, String) {
        let run = || solve(self.index, &self.problem, self.start().as_deref(), options);
        match catch_unwind(AssertUnwindSafe(run)) {
            Ok(Ok(answer)) => {
                if verbose {
                    println!("{answer:?}");
                }
                let (grade, errors) = judge(&self.problem, self.reference.as_ref(), &answer);
                let (status, iterations) = (answer.status, answer.iterations);
                (
                    grade,
                    format!("{status} after {iterations} iterations, {errors}"),
                )
            }
            Ok(Err(error)) => {
                let message = error.to_string().replace('\n', " ");
                let is_unfit = message.contains("does not fit this model");
                (
                    if is_unfit {
                        Grade::Unfit
                    } else {
                        Grade::Missing
                    },
                    format!("error: {message}"),
                )
            }
            Err(_) => (Grade::False, "panicked".into()),
        }
    }

    /// Prints all that is needed to solve the problem elsewhere.
    pub fn print(&self) {
        print!("{}", self.model().text());
        let start = self.start().unwrap_or_default();
        for (prefix, block) in [("", &self.problem.parameters), ("start of ", &start)] {
            for Declaration {
                name,
                rows,
                entries,
                ..
            } in block
            {
                match entries.len() / rows {
                    1 => println!("{prefix}{name} = {entries:?}"),
                    cols => println!(
                        "{prefix}{name} = {:?}",
                        entries.chunks(cols).collect::<Vec<_>>()
                    ),
                }
            }
        }
        match &self.reference {
            Some(Reference {
                point,
                objective,
                is_optimal,
            }) => {
                let quality = if *is_optimal { "optimal" } else { "feasible" };
                println!("{quality} reference: objective {objective} at {point:?}");
            }
            None => println!("{:?} by construction", self.problem.outcome),
        }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            seed, data, start, ..
        } = self;
        let (line, unknowns) = (self.model().line(), self.problem.units.len());
        let twin = self
            .twin
            .map_or(String::new(), |twin| format!(", {twin:?} twin"));
        write!(
            f,
            "seed {seed} | {line} | {unknowns} unknowns, {data:?} data{twin}, {start:?} start"
        )
    }
}
