//! What a solve returns besides the variables, and the words for it.

use geno_ir::Model;

use crate::monitor::Monitor;
use crate::primal::Finish;
use crate::{Array, Method, Report, Status};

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
    pub(crate) lifted: Vec<Vec<f64>>,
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

/// The report of a finished solve. `is_local` says that the constraints may not be convex.
pub(crate) fn report(
    model: &Model,
    finish: &Finish,
    monitor: &Monitor<'_>,
    is_local: bool,
) -> Report {
    let &Finish {
        status,
        violation,
        stationarity,
        residual,
        ..
    } = finish;
    let (options, tolerance) = (monitor.options, monitor.options.tolerance);
    let mut state = format!("stationarity {stationarity:.1e}");
    if !model.constraints.is_empty() {
        state += &format!(", violation {violation:.1e}");
    }
    if residual > tolerance {
        state += &format!(", relative residual {residual:.1e}");
    }
    state += &format!(", tolerance {tolerance:e}");
    let verdict = match status {
        Status::Optimal => format!("optimal: {state}"),
        Status::Infeasible => {
            let names: Vec<String> = finish
                .conflict
                .iter()
                .map(|&k| format!("`{}`", model.constraints[k].name()))
                .collect();
            let conflict = match &names[..] {
                [] => "the constraints cannot all hold".to_owned(),
                [only] => format!("{only} cannot hold"),
                [first, second] => format!("{first} and {second} cannot both hold"),
                [most @ .., last] => format!("{} and {last} cannot all hold", most.join(", ")),
            };
            let local = " near this point; they may not be convex, so the verdict is local and another start may succeed";
            let least = format!("{violation:.2e}")
                .parse::<f64>()
                .unwrap_or(violation);
            format!(
                "infeasible: {conflict} (least violation {least}){}",
                if is_local { local } else { "" }
            )
        }
        Status::Unbounded => {
            let way = if model.maximize { "rises" } else { "falls" };
            format!("unbounded: the objective {way} without end along a ray of feasible points")
        }
        Status::IterationLimit => format!(
            "stopped at the limit of {} iterations: {state}",
            options.max_iterations
        ),
        Status::TimeLimit => {
            let seconds = monitor.time_limit.unwrap_or_default().as_secs_f64();
            format!("stopped at the time limit of {seconds} s: {state}")
        }
        Status::Stalled if finish.has_diverged => {
            format!("stalled: the iterates run off, so there may be no optimum: {state}")
        }
        Status::Stalled => {
            format!("stalled: no step improves the point, but it is not optimal: {state}")
        }
        Status::Interrupted => format!("interrupted by `on_iteration`: {state}"),
    };
    let (iterations, evaluations, elapsed) =
        (monitor.iterations, monitor.evaluations, monitor.elapsed());
    let method = match options.method {
        Method::Auto => monitor.method(),
        method => method,
    };
    Report {
        status,
        method,
        stages: monitor.stages(elapsed),
        iterations,
        evaluations,
        violation,
        stationarity,
        elapsed,
        verdict,
    }
}
