//! The generated solvers, and the conversions to and from their types.

use std::collections::BTreeMap;

use geno::faer::Mat;
use geno::{Options, Report};
use geno_support::Entries;

use crate::model::{Declaration, Problem};

include!(concat!(env!("OUT_DIR"), "/solvers.rs"));

type Solve = fn(&Arguments, Option<&Arguments>, &Options) -> Result<Answer, geno::Error>;

/// What a solver returned, with any status.
#[derive(Debug)]
pub struct Answer {
    /// In its `Debug` form.
    pub status: String,
    pub iterations: usize,
    pub objective: f64,
    pub point: Vec<f64>,
    pub ray: Option<Vec<f64>>,
}

impl Answer {
    fn new(report: &Report, objective: f64, point: Vec<f64>, ray: Option<Vec<f64>>) -> Self {
        Self {
            status: format!("{:?}", report.status),
            iterations: report.iterations,
            objective,
            point,
            ray,
        }
    }
}

/// Solves a problem of the model with this index.
pub fn solve(
    model: usize,
    problem: &Problem,
    start: Option<&[Declaration]>,
    options: &Options,
) -> Result<Answer, geno::Error> {
    let (data, start) = (
        Arguments::new(&problem.parameters),
        start.map(Arguments::new),
    );
    SOLVERS[model](&data, start.as_ref(), options)
}

struct Arguments(BTreeMap<&'static str, Mat<f64>>);

impl Arguments {
    fn new(declarations: &[Declaration]) -> Self {
        let matrix = |d: &Declaration| {
            let cols = d.entries.len() / d.rows;
            (
                d.name,
                Mat::from_fn(d.rows, cols, |i, j| d.entries[i * cols + j]),
            )
        };
        Self(declarations.iter().map(matrix).collect())
    }

    fn scalar(&self, name: &str) -> f64 {
        self.0[name][(0, 0)]
    }

    fn vector(&self, name: &str) -> &[f64] {
        self.0[name].col_as_slice(0)
    }

    fn index(&self, name: &str) -> Vec<usize> {
        self.vector(name)
            .iter()
            .map(|&entry| entry as usize)
            .collect()
    }

    fn matrix(&self, name: &str) -> &Mat<f64> {
        &self.0[name]
    }
}
