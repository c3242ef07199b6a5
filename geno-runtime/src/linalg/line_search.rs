//! A search along the projection arc `clip(x + αd)`.
//!
//! Stopping at the first bound instead would change one entry of the active set per iteration,
//! which jams on correlated data.

use geno_kernels::View;

use crate::device::operands;
use crate::error::Result;
use crate::model::Problem;

/// The share of the predicted decrease that a step must achieve (Armijo's condition).
const SUFFICIENT: f64 = 1e-4;
/// No step multiplies an unknown's size by more than this, so that a run to infinity is noticed
/// while the digits still tell its direction.
const LONGEST: f64 = 1e4;
/// A step is extended if the value fell by less than this share of the sum of the slopes at its ends,
/// where a parabola falls by half. Without that, random convex models take 8% more iterations.
const FADING: f64 = 0.45;
const MOST_TRIALS: usize = 60;
const MOST_REFINEMENTS: usize = 12;
const MOST_EXTENSIONS: usize = 12;

/// How to choose the length of a step.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rule {
    /// The full step, or none.
    Whole,
    /// Backtracking from the full step.
    Shorten,
    /// The same, but a full step is extended while more than this share of the slope remains.
    Extend(f64),
    /// Nearly the minimum along the arc.
    Exact,
}

/// An accepted step. The last evaluation is at its end.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    pub length: f64,
    pub value: f64,
    /// The change of the value, taken from the slopes where the values differ only by rounding.
    pub change: f64,
}

/// What an evaluation says about a step.
#[derive(Clone, Copy)]
struct Trial {
    step: Step,
    /// The change that the gradient at the start predicts, and that at the end.
    predicted: f64,
    ending: f64,
    /// The part of `ending` from entries that no bound has stopped.
    ongoing: f64,
}

impl Trial {
    fn is_acceptable(&self) -> bool {
        self.step.change.is_finite() && self.step.change <= SUFFICIENT * self.predicted
    }

    /// The minimum of a parabola, as a share of this step, kept in range unless the values and
    /// the slopes agree on it.
    fn shrink(&self) -> f64 {
        let by_values = -self.predicted / (2.0 * (self.step.change - self.predicted));
        let by_slopes = self.predicted / (self.predicted - self.ending);
        if !self.step.change.is_finite() {
            0.1
        } else if (by_values / by_slopes - 1.0).abs() < 0.1 {
            by_values.clamp(1e-8, 0.7)
        } else {
            by_values.clamp(0.1, 0.5)
        }
    }
}

/// Searches from the point along `direction`, starting with a full step. Without a step, the point
/// is evaluated again.
pub(crate) fn search(
    problem: &mut Problem<'_, '_>,
    direction: View,
    rule: Rule,
) -> Result<Option<Step>> {
    problem.explore(|problem| backtrack(problem, direction, rule))
}

fn backtrack(problem: &mut Problem<'_, '_>, direction: View, rule: Rule) -> Result<Option<Step>> {
    let (mut length, mut evaluations, mut beyond) = (1.0, 0, None);
    for _ in 0..MOST_TRIALS {
        let trial = match attempt(problem, direction, length)? {
            Ok(trial) => trial,
            Err(factor) if factor.is_nan() => break,
            Err(factor) => {
                length *= factor;
                continue;
            }
        };
        if trial.is_acceptable() {
            return Ok(Some(match rule {
                Rule::Exact if beyond.is_some() || trial.ongoing > 0.0 => {
                    refine(problem, direction, trial, beyond)?
                }
                Rule::Shorten => trial.step,
                _ if length < 1.0 => trial.step,
                Rule::Extend(steep) => extend(problem, direction, trial, steep)?,
                Rule::Exact => extend(problem, direction, trial, 0.3)?,
                Rule::Whole => extend(problem, direction, trial, 0.9)?,
            }));
        }
        evaluations += 1;
        if rule == Rule::Whole
            || problem.monitor.is_out_of_time()
            || (evaluations > 5 && -trial.predicted < problem.noise())
        {
            break;
        }
        (length, beyond) = (length * trial.shrink(), Some(trial));
    }
    Ok(None)
}

/// Closes in on the minimum from an acceptable step, and perhaps a longer one that was not.
fn refine(
    problem: &mut Problem<'_, '_>,
    direction: View,
    first: Trial,
    beyond: Option<Trial>,
) -> Result<Step> {
    // Each end as its length, its change and its slope.
    let end = |trial: &Trial| {
        (
            trial.step.length,
            trial.step.change,
            trial.ongoing / trial.step.length,
        )
    };
    let steepest = first.predicted / first.step.length;
    let (mut low, mut high) = match beyond {
        Some(beyond) if first.ongoing < 0.0 => (end(&first), end(&beyond)),
        _ => ((0.0, 0.0, steepest), end(&first)),
    };
    let (mut best, mut last) = (first, first.step.length);
    for _ in 0..MOST_REFINEMENTS {
        let width = high.0 - low.0;
        if end(&best).2.abs() <= -0.05 * steepest
            || high.2 <= 0.0
            || !(high.1 + high.2).is_finite()
            || width <= 1e-9 * high.0
        {
            break;
        }
        // The tangents meet at a sharp kink, and halfway on a parabola, where the secant is exact.
        let meeting = (high.2 - (high.1 - low.1) / width) / (high.2 - low.2);
        let share = if (meeting - 0.5).abs() < 0.05 {
            low.2 / (low.2 - high.2)
        } else {
            meeting
        };
        let Ok(trial) = attempt(problem, direction, low.0 + width * share.clamp(1e-3, 0.999))?
        else {
            last = 0.0;
            break;
        };
        *(if trial.ongoing < 0.0 && trial.step.change <= low.1 {
            &mut low
        } else {
            &mut high
        }) = end(&trial);
        last = trial.step.length;
        if trial.is_acceptable() && trial.step.change <= best.step.change + problem.noise() {
            best = trial;
        }
    }
    if last != best.step.length {
        attempt(problem, direction, best.step.length).map(drop)?;
    }
    Ok(best.step)
}

fn extend(
    problem: &mut Problem<'_, '_>,
    direction: View,
    mut best: Trial,
    steep: f64,
) -> Result<Step> {
    for _ in 0..MOST_EXTENSIONS {
        let remaining = best.ongoing / best.predicted;
        // A parabola would have fallen further, so the curvature fades, as that of exp does.
        let flattens =
            remaining > 0.0 && best.step.change > FADING * (best.predicted + best.ending);
        if (remaining <= steep && !flattens) || problem.monitor.is_out_of_time() {
            break;
        }
        let factor = if remaining < 0.9 {
            (1.0 / (1.0 - remaining)).max(2.0)
        } else {
            10.0
        };
        match attempt(problem, direction, factor * best.step.length)? {
            Ok(trial) if trial.is_acceptable() && trial.step.change < best.step.change => {
                best = trial
            }
            _ => {
                // Back to the best, which was fit to evaluate before.
                attempt(problem, direction, best.step.length).map(drop)?;
                break;
            }
        }
    }
    Ok(best.step)
}

/// Evaluates a step. If it is too long, or its projection does not lead downhill, returns the
/// factor by which to shorten it instead.
fn attempt(
    problem: &mut Problem<'_, '_>,
    direction: View,
    length: f64,
) -> Result<std::result::Result<Trial, f64>> {
    let (point, trial) = (problem.point, problem.merit.x);
    let inputs = operands![
        point.x,
        direction,
        length,
        point.lower,
        point.upper,
        point.gradient,
        problem.scales.typical
    ];
    let [predicted, growth] = problem.device.reduce(
        inputs,
        [trial],
        |k, [x, d, length, lower, upper, gradient, typical]| {
            let trial = (x + length * d).clamp(lower, upper);
            k.store(trial);
            k.sum(gradient * (trial - x));
            k.max((trial - x).abs() / (x.abs() + typical));
        },
    )?;
    if predicted >= 0.0 || !predicted.is_finite() || growth > LONGEST {
        problem.device.copy(point.x, trial);
        return Ok(Err((0.5 * LONGEST / growth).clamp(1e-30, 0.25)));
    }
    problem.launch()?;
    let inputs = operands![
        trial,
        point.x,
        problem.merit.gradient,
        problem.kink(),
        problem.merit.orthant,
        point.lower,
        point.upper
    ];
    let outputs = [problem.device.slot(1), problem.device.slot(2)];
    problem.device.map(
        inputs,
        outputs,
        |k, [trial, x, smooth, kink, orthant, lower, upper]| {
            let ending = (smooth + orthant * kink.min(1e150)) * (trial - x);
            k.sum(ending);
            k.sum(lower.lt(trial) * trial.lt(upper) * ending);
        },
    );
    let [value, ending, ongoing] = problem.device.slots()?;
    let mut change = if ending.is_finite() {
        value - point.value
    } else {
        f64::NAN
    };
    // Slopes stay accurate where a difference of values is only rounding.
    if change.abs() <= problem.noise() {
        change = 0.5 * (predicted + ending);
    }
    Ok(Ok(Trial {
        step: Step {
            length,
            value,
            change,
        },
        predicted,
        ending,
        ongoing,
    }))
}
