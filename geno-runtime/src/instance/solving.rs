//! Solves and evaluations, from the caller's options to the caller's types.

use faer::{Mat, MatRef};
use geno_ir::{Constraint, Convexity, Kind, Model, Program, Shape};
use geno_kernels::host;

use super::reporting::{self, Ending};
use super::{Given, Instance};
use crate::certify::{Evidence, Verdict};
use crate::data::{check_point, fingerprint};
use crate::device::{Device, Source};
use crate::error::Result;
use crate::evaluator::Evaluator;
use crate::methods::Start;
use crate::model::{self, Iterate, Limits, symmetrize};
use crate::monitor::Monitor;
use crate::session::Binding;
use crate::solve::{Answer, solve};
use crate::{Array, Error, Options, Outcome, Status, Value};

impl Instance<'_> {
    fn open(&mut self, options: &Options) -> Result<(Device<'_>, &mut Binding)> {
        // The number of threads decides the order of sums.
        let threads = -self.ranks.max([-(options.threads as f64)])[0] as usize;
        match options.device {
            crate::Device::Cpu => {
                self.cpu.backend.set_threads(threads);
                self.cpu
                    .open(self.program, &self.data, &self.dims, &self.ranks, threads)
            }
            #[cfg(feature = "cuda")]
            crate::Device::Cuda(ordinal) => {
                let session = match self.cuda.take() {
                    Some((same, session)) if same == ordinal => session,
                    _ => crate::session::Session::new(
                        self.ranks
                            .agree(geno_kernels::Cuda::new(ordinal).map_err(Error::from))?,
                        self.data.len(),
                    )?,
                };
                self.cuda.insert((ordinal, session)).1.open(
                    self.program,
                    &self.data,
                    &self.dims,
                    &self.ranks,
                    threads,
                )
            }
            #[cfg(not(feature = "cuda"))]
            crate::Device::Cuda(_) => Err(Error::new(
                "`Device::Cuda` needs the cargo feature `cuda` of `geno-opt`",
            )),
        }
    }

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
        let (program, model) = (self.program, &self.program.model);
        let mut monitor = Monitor::new(options, model.maximize, self.ranks.clone());
        self.cpu.backend.restart();
        let convexity = self.convexity();
        let variables: Vec<_> = (0..self.starts.len())
            .map(|variable| self.solver_start(variable))
            .collect();
        let [multipliers, admm] = self.warm.clone();
        let start = Start {
            variables,
            multipliers,
            admm,
        };
        let (mut device, binding) = self.open(options)?;
        let Binding {
            evaluator, forms, ..
        } = binding;
        let limits = &Limits::new(&mut device, evaluator, program, &forms.primal.merit.layout)?;
        let bound = &mut model::Model {
            program,
            limits,
            convexity,
            device: &mut device,
            evaluator,
            monitor: &mut monitor,
            forms,
        };
        let Answer {
            mut x,
            assessment,
            verdict,
            has_diverged,
            admm,
        } = solve(bound, &start)?;

        let evidence = verdict.map(Verdict::into_evidence);
        let mut ray = match &evidence {
            Some(Evidence::Unbounded(direction) | Evidence::Unattained(direction)) => {
                Some(Iterate::at(&binding.forms.primal.merit.layout, direction).x)
            }
            _ => None,
        };
        for unknowns in ray.iter_mut().chain([&mut x]) {
            to_variables(model, unknowns, device.threads);
        }
        let objective = written_objective(program, &mut device, binding, &x, assessment.objective)?;
        let ending = Ending {
            evidence: evidence.as_ref(),
            assessment: &assessment,
            ray: ray.as_deref().unwrap_or_default(),
            has_diverged,
        };
        let report = reporting::report(model, &ending, &monitor);
        if options.verbose {
            eprintln!("{report}\nobjective {objective}");
        }
        let duals = labelled_duals(model, &binding.evaluator, &assessment.duals);
        let [multipliers, admm] = match report.status {
            Status::Infeasible | Status::Unbounded | Status::Unattained | Status::Stalled => {
                Default::default()
            }
            _ => [assessment.multipliers, admm],
        };
        let ray = ray.map(|ray| arrays(model, ray));
        Ok((
            arrays(model, x),
            Outcome {
                objective,
                report,
                duals,
                multipliers,
                admm,
                ray,
            },
        ))
    }

    /// What the signs of the data prove on every rank.
    fn convexity(&self) -> Convexity {
        let own = self
            .program
            .convexity(|parameter| self.data[parameter].traits());
        let [problem, feasible_set, but_for_quadratics, is_nonnegative] = self
            .ranks
            .any([
                !own.problem,
                !own.feasible_set,
                !own.but_for_quadratics,
                !own.is_nonnegative,
            ])
            .map(|is_doubted| !is_doubted);
        Convexity {
            problem,
            feasible_set,
            but_for_quadratics,
            is_nonnegative,
        }
    }

    /// A variable's start in the solver's own form.
    fn solver_start(&self, variable: usize) -> Option<Vec<f64>> {
        let Given { shape, entries } = self.starts[variable].as_ref()?;
        if !self.program.model.is_factored(variable) {
            return Some(entries.clone());
        }
        let root = host::psd_root(MatRef::from_column_major_slice(
            entries, shape.rows, shape.cols,
        ));
        Some(
            root.col_iter()
                .flat_map(|column| column.iter().copied())
                .collect(),
        )
    }

    /// The objective as written and its gradient, on the CPU.
    pub fn gradient(&mut self, variables: Vec<Value<'_>>) -> Result<(f64, Vec<Array>)> {
        self.ranks.check_thread()?;
        let (program, mut x) = (self.program, Vec::new());
        let mut points = program.model.variables.iter().zip(variables).enumerate();
        let checked = points.try_for_each(|(variable, (declaration, value))| {
            let (shape, entries) = check_point(
                &format!("the value of `{}`", declaration.name),
                declaration,
                value,
            )?;
            x.extend(entries);
            self.check_shape("the value of", variable, shape, &self.dims.local)
        });
        self.ranks.agree(checked)?;
        if self.ranks.are_several()
            && self
                .ranks
                .first_difference(&[fingerprint(Shape::SCALAR, x.iter().copied().enumerate())])
                .is_some()
        {
            return Err(Error::new("the point must be the same on every rank"));
        }
        let (
            mut device,
            Binding {
                evaluator,
                forms,
                gradient,
                ..
            },
        ) = self.open(&Options::new())?;
        let roots: Vec<_> = program
            .gradient
            .iter()
            .copied()
            .chain([program.model.objective])
            .collect();
        let plan = gradient
            .take()
            .map_or_else(|| evaluator.plan_exactly(&mut device, &roots), Ok)?;
        let plan = gradient.insert(plan);
        device.backend.write(forms.primal.merit.x, &x);
        evaluator.forget();
        evaluator.run(&mut device, plan)?;
        let results = plan.results.iter().map(|&view| device.fetch(view));
        let mut results: Vec<_> = results.collect::<Result<_>>()?;
        let objective = results.pop().expect("the last root")[(0, 0)];
        if !objective.is_finite() || results.iter().any(|matrix| matrix.has_nan()) {
            let fault = evaluator.first_fault(&mut device, [program.model.objective])?;
            return Err(Error::new(format!("{} at this point", fault.0)));
        }
        Ok((objective, arrays(&program.model, results)))
    }
}

/// A matrix for each variable, in the type that it is declared with.
fn arrays(model: &Model, matrices: Vec<Mat<f64>>) -> Vec<Array> {
    let variables = model.variables.iter().zip(matrices);
    variables
        .map(|(variable, matrix)| Array::new(variable.kind, matrix))
        .collect()
}

fn labelled_duals(model: &Model, evaluator: &Evaluator, duals: &[Vec<f64>]) -> Vec<Option<Array>> {
    let dual = |(k, constraint): (usize, &Constraint)| {
        constraint.label.as_ref()?;
        let Shape { rows, cols } = constraint.shape;
        let kind = match (rows, cols) {
            (1, 1) => Kind::Scalar,
            (1, _) | (_, 1) => Kind::Vector,
            _ => Kind::Matrix,
        };
        let (rows, cols) = (evaluator.dim(rows), evaluator.dim(cols));
        let matrix = MatRef::from_column_major_slice(&duals[k], rows, cols);
        Some(Array::new(kind, matrix.to_owned()))
    };
    model.constraints.iter().enumerate().map(dual).collect()
}

/// Turns the solver's unknowns into the model's variables.
fn to_variables(model: &Model, unknowns: &mut [Mat<f64>], threads: usize) {
    for (variable, matrix) in unknowns.iter_mut().enumerate() {
        if model.is_factored(variable) {
            let root = std::mem::replace(matrix, Mat::zeros(matrix.nrows(), matrix.nrows()));
            host::multiply(matrix.as_mut(), root.as_ref(), root.transpose(), threads);
        }
        if model.variables[variable].symmetric {
            symmetrize(matrix.as_mut());
        }
    }
}

/// The objective as written. `minimised` is what the certifier has measured, or NaN.
fn written_objective(
    program: &Program,
    device: &mut Device<'_>,
    binding: &mut Binding,
    x: &[Mat<f64>],
    minimised: f64,
) -> Result<f64> {
    let (
        model,
        Binding {
            evaluator,
            forms,
            objective,
            ..
        },
    ) = (&program.model, binding);
    if !minimised.is_nan() && evaluator.is_exact(program.primal.objective) {
        let value = minimised + evaluator.constant(device, program.primal.constant)?[0];
        if value.is_finite() {
            return Ok(if model.maximize { 0.0 - value } else { value });
        }
        let fault = evaluator.first_fault(device, [program.primal.constant])?;
        return Err(Error::new(format!("{} for these parameters", fault.0)));
    }
    let plan = objective
        .take()
        .map_or_else(|| evaluator.plan_exactly(device, &[model.objective]), Ok)?;
    device.put(Source::Matrices(x), forms.primal.merit.x);
    evaluator.run(device, &plan)?;
    Ok(device.download(objective.insert(plan).results[0])?[0])
}
