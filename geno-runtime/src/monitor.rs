//! Counts, limits and observers, kept out of the algorithms.

use std::time::{Duration, Instant};

use crate::{Device, Method, Options, Progress, Ranks, Stage, Status};

/// After the first rows, the table gets one row in this time.
const ROW_INTERVAL: Duration = Duration::from_millis(250);
const FIRST_ROWS: usize = 10;

/// Watches one solve.
pub(crate) struct Monitor<'o> {
    pub options: &'o Options,
    ranks: Ranks,
    /// Whether any rank has an observer.
    pub is_observed: bool,
    /// The shortest limit of any rank.
    pub time_limit: Option<Duration>,
    pub iterations: usize,
    pub evaluations: usize,
    /// The work that has been counted, and that at which a method is to pause; see [`crate::cost`].
    pub work: f64,
    pub next_review: f64,
    /// Whether the step that is being taken has used a factorization on the host.
    pub has_factored: bool,
    /// The iteration at which the stage that is running must stop.
    last_iteration: usize,
    /// The methods that have taken steps, and the time at which the last step ended.
    stages: Vec<Stage>,
    last_step: Duration,
    /// -1 if the model maximises, else 1.
    sign: f64,
    started: Instant,
    printed: Duration,
    interrupted: bool,
}

impl<'o> Monitor<'o> {
    pub fn new(options: &'o Options, maximize: bool, ranks: Ranks) -> Self {
        let [is_observed] = ranks.any([options.is_observed()]);
        let [negated] = ranks.max([options
            .time_limit
            .map_or(f64::NEG_INFINITY, |limit| -limit.as_secs_f64())]);
        Self {
            options,
            ranks,
            is_observed,
            time_limit: Duration::try_from_secs_f64(0.0 - negated).ok(),
            iterations: 0,
            evaluations: 0,
            work: 0.0,
            next_review: f64::INFINITY,
            has_factored: false,
            last_iteration: options.max_iterations,
            stages: Vec::new(),
            last_step: Duration::ZERO,
            sign: if maximize { -1.0 } else { 1.0 },
            started: Instant::now(),
            printed: Duration::ZERO,
            interrupted: false,
        }
    }

    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// Allows only so many more iterations, within the caller's limit, and asks for a pause after so much
    /// work. Returns what this replaces, for [`lift_budget`](Self::lift_budget).
    pub fn set_budget(&mut self, iterations: usize, work: f64) -> (usize, f64) {
        let earlier = (self.last_iteration, self.next_review);
        self.last_iteration = earlier.0.min(self.iterations.saturating_add(iterations));
        self.next_review = self.work + work;
        earlier
    }

    pub fn lift_budget(&mut self, earlier: (usize, f64)) {
        (self.last_iteration, self.next_review) = earlier;
    }

    /// Says which method takes the next steps. One that has taken none leaves no stage behind.
    pub fn begin(&mut self, method: Method) {
        self.has_factored = method == Method::Interior;
        self.stages.pop_if(|stage| stage.iterations == 0);
        if self
            .stages
            .last()
            .is_none_or(|stage| stage.method != method)
        {
            self.stages.push(Stage {
                method,
                iterations: 0,
                elapsed: Duration::ZERO,
                factored_on_host: false,
            });
        }
    }

    /// The method that took the last step, or else the one that was about to.
    pub fn method(&self) -> Method {
        let working = self.stages.iter().rfind(|stage| stage.iterations > 0);
        match (working.or(self.stages.last()), self.options.method) {
            (Some(stage), _) => stage.method,
            (None, Method::Auto) => Method::LbfgsB,
            (None, method) => method,
        }
    }

    /// The stages of a solve that has taken this long.
    pub fn stages(&self, elapsed: Duration) -> Vec<Stage> {
        let mut stages = self.stages.clone();
        stages.pop_if(|stage| stage.iterations == 0 && self.iterations > 0);
        if let Some(last) = stages.last_mut() {
            last.elapsed += elapsed.saturating_sub(self.last_step);
        }
        stages
    }

    /// Counts an iteration. The objective and violation matter only if the solve is observed.
    pub fn record(&mut self, [objective, violation]: [f64; 2], stationarity: f64) {
        let elapsed = self.elapsed();
        self.iterations += 1;
        self.ranks.expect_alike(&[stationarity]);
        if let Some(stage) = self.stages.last_mut() {
            stage.iterations += 1;
            stage.factored_on_host |= self.has_factored && self.options.device != Device::Cpu;
            stage.elapsed += elapsed - std::mem::replace(&mut self.last_step, elapsed);
        }
        if !self.is_observed {
            return;
        }
        let (iteration, objective) = (self.iterations, self.sign * objective);
        let progress = Progress {
            iteration,
            objective,
            violation,
            stationarity,
            elapsed,
        };
        [self.interrupted] = self
            .ranks
            .any([self.options.notify(&progress).is_break() || self.interrupted]);
        if self.options.verbose
            && (iteration <= FIRST_ROWS || elapsed >= self.printed + ROW_INTERVAL)
        {
            self.print(&progress);
        }
    }

    fn print(&mut self, progress: &Progress) {
        let Progress {
            iteration,
            objective,
            violation,
            stationarity,
            elapsed,
        } = *progress;
        if iteration == 1 {
            eprintln!("iteration          objective  violation  stationarity   seconds  method");
        }
        let (seconds, method) = (elapsed.as_secs_f64(), self.method());
        eprintln!(
            "{iteration:9} {objective:18.9e} {violation:10.1e} {stationarity:13.1e} {seconds:9.3}  {method}"
        );
        self.printed = elapsed;
    }

    pub fn is_out_of_time(&self) -> bool {
        self.time_limit
            .is_some_and(|limit| self.ranks.any([self.elapsed() >= limit]) == [true])
    }

    /// The reason to take no further step, if there is one.
    pub fn stop(&self) -> Option<Status> {
        if self.interrupted {
            Some(Status::Interrupted)
        } else if self.is_out_of_time() {
            Some(Status::TimeLimit)
        } else if self.iterations >= self.last_iteration {
            Some(Status::IterationLimit)
        } else {
            None
        }
    }
}
