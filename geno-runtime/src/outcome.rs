//! What a solve returns besides the variables.

use crate::{Array, Report};

/// The objective, the report and the multipliers of a solution.
#[derive(Clone)]
pub struct Outcome {
    pub(crate) objective: f64,
    pub(crate) report: Report,
    /// By constraint; only those with a label are kept.
    pub(crate) duals: Vec<Option<Array>>,
    /// By term, for a warm start. Empty if they would mislead one.
    pub(crate) multipliers: Vec<Vec<f64>>,
    /// ADMM's state, likewise.
    pub(crate) admm: Vec<Vec<f64>>,
    /// By variable, the direction in which the variables run off.
    pub(crate) ray: Option<Vec<Array>>,
}

impl Outcome {
    /// The objective as written.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// The report.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The ray, by variable.
    pub fn ray(&self) -> Option<Vec<Array>> {
        self.ray.clone()
    }

    /// The dual of the labelled constraint at this position.
    pub fn dual(&self, constraint: usize) -> &Array {
        self.duals[constraint]
            .as_ref()
            .expect("only a labelled constraint has a method for its dual")
    }
}

impl std::fmt::Debug for Outcome {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Outcome")
            .field("objective", &self.objective)
            .field("report", &self.report)
            .finish_non_exhaustive()
    }
}
