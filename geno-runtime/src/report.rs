//! What a solve says about itself.

use std::fmt;
use std::time::Duration;

use crate::Method;

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
// Stored data names a variant by its name or by its position, so new ones go last.
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Status {
    /// The point is feasible, and the objective's error is bounded by the tolerance. It is a local
    /// optimum, and a global one if the model is convex.
    Optimal,
    /// The constraints cannot all hold; the report names them, and the duals show it. For
    /// non-convex constraints the verdict is local, and the report says so.
    Infeasible,
    /// The objective improves without end along a ray of feasible points, which the solution's
    /// `ray()` gives.
    Unbounded,
    /// [`max_iterations`](crate::Options::max_iterations) was reached.
    IterationLimit,
    /// [`time_limit`](crate::Options::time_limit) was reached.
    TimeLimit,
    /// No step improves the point, yet it fails the optimality test.
    Stalled,
    /// [`on_iteration`](crate::Options::on_iteration) asked to stop.
    Interrupted,
    /// The objective nears its limit only as variables run off, as in a logistic fit to separated
    /// classes. The solution's `ray()` gives their direction.
    Unattained,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Optimal => "optimal",
            Self::Infeasible => "infeasible",
            Self::Unbounded => "unbounded",
            Self::IterationLimit => "iteration limit",
            Self::TimeLimit => "time limit",
            Self::Stalled => "stalled",
            Self::Interrupted => "interrupted",
            Self::Unattained => "unattained",
        })
    }
}

/// The account of one solve. `Display` gives a summary.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// How it ended.
    pub status: Status,
    /// The method that was asked for, or under [`Method::Auto`] the one that took the last step.
    pub method: Method,
    /// Each method that ran, in order.
    pub stages: Vec<Stage>,
    /// The steps taken, by all methods together.
    pub iterations: usize,
    /// The evaluations of the model with its gradient, and of its Hessian times a vector.
    pub evaluations: usize,
    /// The largest violation of any constraint, in that constraint's own units.
    pub violation: f64,
    /// The largest entry of the Lagrangian's projected gradient, relative to the size of its terms.
    pub stationarity: f64,
    /// How long it took.
    pub elapsed: Duration,
    /// The status as a sentence, with its reason.
    pub(crate) verdict: String,
}

/// The part of a solve that one method took.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stage {
    /// The method; never [`Method::Auto`].
    pub method: Method,
    /// Its steps.
    pub iterations: usize,
    /// Its time, with its set-up and the tests of its points.
    pub elapsed: Duration,
    /// Whether a solve on a GPU had the host factor a matrix in some of these steps: a linear
    /// system, or the argument of `det`, `logdet` or `inv`. If not, the GPU factored all there were.
    pub factored_on_host: bool,
}

fn plural(count: usize) -> &'static str {
    if count == 1 { "" } else { "s" }
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            method,
            iterations,
            elapsed,
            factored_on_host,
        } = *self;
        let place = if factored_on_host {
            ", factored on the host"
        } else {
            ""
        };
        write!(
            f,
            "{method}: {iterations} iteration{} in {elapsed:.1?}{place}",
            plural(iterations)
        )
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            verdict,
            method,
            iterations,
            evaluations,
            elapsed,
            ..
        } = self;
        write!(
            f,
            "{verdict}\n{method}: {iterations} iteration{} and {evaluations} evaluation{} in {elapsed:.1?}",
            plural(*iterations),
            plural(*evaluations),
        )?;
        if self
            .stages
            .iter()
            .any(|stage| stage.method != *method || stage.factored_on_host)
        {
            self.stages
                .iter()
                .try_for_each(|stage| write!(f, "\n  {stage}"))?;
        }
        Ok(())
    }
}

/// The state after an iteration, as [`on_iteration`](crate::Options::on_iteration) sees it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The iterations so far, from 1.
    pub iteration: usize,
    /// The objective as written.
    pub objective: f64,
    /// The largest violation of any constraint.
    pub violation: f64,
    /// The method's running estimate of [`Report::stationarity`].
    pub stationarity: f64,
    /// The time since the solve began.
    pub elapsed: Duration,
}
