//! A solve, from the caller's options to the caller's types.

use geno_ir::{Convexity, Interval};

use super::{Instance, results};
use crate::device::columns;
use crate::error::Result;
use crate::model::{Limits, Model};
use crate::monitor::Monitor;
use crate::session::{Binding, Written};
use crate::solve::solve;
use crate::{Array, Error, Options, Outcome, Status};

impl Instance<'_> {
    /// As [`run`](Self::run), but an error unless the point is optimal.
    pub fn solve(&mut self, options: &Options) -> Result<(Vec<Array>, Outcome)> {
        let (variables, outcome) = self.run(options)?;
        if outcome.report.status == Status::Optimal {
            Ok((variables, outcome))
        } else {
            Err(Error::not_optimal(outcome.report))
        }
    }

    /// The best point that a solve finds, by variable.
    pub fn run(&mut self, options: &Options) -> Result<(Vec<Array>, Outcome)> {
        self.ranks.check_thread()?;
        self.ranks.agree(options.check())?;
        options.check_alike(&self.ranks)?;
        let start = self.solver_start();
        self.together(|instance| {
            instance.with_model(options, |model, written| {
                let answer = solve(model, &start)?;
                columns(&answer.x).for_each(|column| model.device.ranks.expect_alike(column));
                results::present(model, written, answer)
            })
        })
    }

    /// Binds the model for one solve. `work` also gets the plans for the model as written.
    pub(crate) fn with_model<T>(
        &mut self,
        options: &Options,
        work: impl FnOnce(&mut Model<'_, '_>, &mut Written) -> Result<T>,
    ) -> Result<T> {
        let program = self.program;
        let monitor = &mut Monitor::new(options, program.model.maximize, self.ranks.clone());
        let convexity = self.convexity();
        let (
            mut device,
            Binding {
                evaluator,
                forms,
                written,
            },
        ) = self.open(options)?;
        let limits = &Limits::new(&mut device, evaluator, program, &forms.primal.merit.layout)?;
        work(
            &mut Model {
                program,
                limits,
                convexity,
                device: &mut device,
                evaluator,
                monitor,
                forms,
            },
            written,
        )
    }

    /// What the signs of the data prove on every rank.
    fn convexity(&self) -> Convexity {
        let with = |reads_matrices| {
            self.program
                .convexity(|parameter| self.data[parameter].interval(reads_matrices))
        };
        let mut own = with(false);
        let proofs =
            |found: Convexity| [found.but_for_quadratics, found.problem, found.feasible_set];
        // The matrices are read only if their signs could prove more.
        if !own.problem && proofs(self.program.convexity(|_| Interval(0.0, 1.0))) != proofs(own) {
            own = with(true);
        }
        let [
            problem,
            feasible_set,
            but_for_quadratics,
            lifting,
            is_nonnegative,
        ] = self
            .ranks
            .any([
                !own.problem,
                !own.feasible_set,
                !own.but_for_quadratics,
                !own.lifting,
                !own.is_nonnegative,
            ])
            .map(|is_doubted| !is_doubted);
        Convexity {
            problem,
            feasible_set,
            but_for_quadratics,
            lifting,
            is_nonnegative,
        }
    }
}
