//! A solve's answer in words.

use faer::Mat;
use geno_ir::{Kind, Model};

use crate::certify::{Assessment, Evidence};
use crate::monitor::Monitor;
use crate::{Method, Report, Status};

/// How a solve ended.
pub(super) struct Ending<'e> {
    pub evidence: Option<&'e Evidence>,
    pub assessment: &'e Assessment,
    /// By variable, for `Unbounded` and `Unattained`.
    pub ray: &'e [Mat<f64>],
    pub has_diverged: bool,
}

pub(super) fn report(model: &Model, ending: &Ending<'_>, monitor: &Monitor<'_>) -> Report {
    let (options, state) = (monitor.options, state(model, ending.assessment, monitor));
    let way = if model.maximize { "rises" } else { "falls" };
    let (status, verdict) = match ending.evidence {
        Some(Evidence::Optimal) => (Status::Optimal, format!("optimal: {state}")),
        Some(Evidence::Infeasible {
            conflict,
            entry,
            is_local,
            is_least,
        }) => (
            Status::Infeasible,
            infeasible(
                model,
                conflict,
                entry.as_deref(),
                is_least.then_some(ending.assessment.violation),
                *is_local,
            ),
        ),
        Some(Evidence::Unbounded(_)) => (
            Status::Unbounded,
            format!("unbounded: the objective {way} without end along a ray of feasible points"),
        ),
        Some(Evidence::Unattained { is_local, .. }) => {
            let local = "; the model may not be convex, so the verdict is local and another start may find an optimum";
            (
                Status::Unattained,
                unattained(model, ending.ray) + if *is_local { local } else { "" },
            )
        }
        None => {
            let status = monitor.stop().unwrap_or(Status::Stalled);
            let reason = match status {
                Status::IterationLimit => format!(
                    "stopped at the limit of {} iterations",
                    options.max_iterations
                ),
                Status::TimeLimit => {
                    format!(
                        "stopped at the time limit of {} s",
                        monitor.time_limit.unwrap_or_default().as_secs_f64()
                    )
                }
                Status::Interrupted => "interrupted by `on_iteration`".into(),
                _ if ending.has_diverged => {
                    "stalled: the iterates run off, so there may be no optimum".into()
                }
                _ => {
                    "stalled: no step improves the point, but it is not shown to be optimal".into()
                }
            };
            (status, format!("{reason}: {state}"))
        }
    };
    let elapsed = monitor.elapsed();
    Report {
        status,
        method: if options.method == Method::Auto {
            monitor.method()
        } else {
            options.method
        },
        stages: monitor.stages(elapsed),
        iterations: monitor.iterations,
        evaluations: monitor.evaluations,
        violation: ending.assessment.violation,
        stationarity: ending.assessment.stationarity,
        elapsed,
        verdict,
    }
}

/// The measurements beside the tolerance.
fn state(model: &Model, assessment: &Assessment, monitor: &Monitor<'_>) -> String {
    let Assessment {
        stationarity,
        violation,
        error,
        allowance,
        ..
    } = *assessment;
    let mut state = format!("stationarity {stationarity:.1e}");
    if !model.constraints.is_empty() {
        state += &format!(", violation {violation:.1e}");
    }
    if error > allowance && error.is_finite() && stationarity <= monitor.options.tolerance {
        state += &format!(", error bound {error:.1e}");
    }
    state + &format!(", tolerance {:e}", monitor.options.tolerance)
}

fn infeasible(
    model: &Model,
    conflict: &[usize],
    entry: Option<&str>,
    least: Option<f64>,
    is_local: bool,
) -> String {
    let mut names: Vec<String> = conflict
        .iter()
        .map(|&k| format!("`{}`", model.constraints[k].name()))
        .collect();
    // Both ends of a range have its name.
    names.dedup();
    let conflict = match &names[..] {
        [] => "the constraints cannot all hold".to_owned(),
        [only] => format!("{only} cannot hold"),
        [first, second] => format!("{first} and {second} cannot both hold"),
        [most @ .., last] => format!("{} and {last} cannot all hold", most.join(", ")),
    };
    let entry = entry.map_or(String::new(), |entry| format!(" for {entry}"));
    let rounded = |violation: f64| format!("{violation:.2e}").parse().unwrap_or(violation);
    let least = least.map_or(String::new(), |least| {
        format!(" (least violation {})", rounded(least))
    });
    let local = " near this point; they may not be convex, so the verdict is local and another start may succeed";
    format!(
        "infeasible: {conflict}{entry}{least}{}",
        if is_local { local } else { "" }
    )
}

/// Names the entry that runs off fastest.
fn unattained(model: &Model, ray: &[Mat<f64>]) -> String {
    let entries = model
        .variables
        .iter()
        .zip(ray)
        .flat_map(|(variable, matrix)| {
            let places = (0..matrix.ncols()).flat_map(|j| (0..matrix.nrows()).map(move |i| (i, j)));
            places.map(move |place| (variable, place, matrix[place]))
        });
    let others = entries
        .clone()
        .filter(|entry| entry.2 != 0.0)
        .count()
        .saturating_sub(1);
    let fastest = entries.reduce(|fastest, entry| {
        if entry.2.abs() > fastest.2.abs() {
            entry
        } else {
            fastest
        }
    });
    let (variable, (i, j), slope) = fastest.expect("a ray has an entry that is not zero");
    let name = &variable.name;
    let (entry, penalty) = match variable.kind {
        Kind::Scalar => (name.clone(), format!("{name}^2")),
        Kind::Vector | Kind::Index => (format!("{name}[{i}]"), format!("norm2({name})^2")),
        Kind::Matrix => (format!("{name}[{i}, {j}]"), format!("norm2({name})^2")),
    };
    let others = match others {
        0 => String::new(),
        1 => ", with one other entry".into(),
        _ => format!(", with {others} other entries"),
    };
    format!(
        "unattained: the objective nears its limit only as `{entry}` runs off to {}∞{others}; add a penalty such as `{} 0.01*{penalty}`, or bounds",
        if slope > 0.0 { '+' } else { '-' },
        if model.maximize { '-' } else { '+' },
    )
}
