//! The first point: the caller's where given, and otherwise one inside the model's domain.

use std::sync::Arc;

use faer::MatMut;
use geno_ir::{Degree, Id, Model, Op, Unary};

use geno_kernels::host::symmetrize;

use super::guess::{Guess, guesses};
use crate::device::{Source, operands};
use crate::error::{Error, Result};
use crate::model::{Ends, Problem};

/// What the caller has given a solve to start from.
pub(crate) struct Start {
    /// By variable, in the solver's own form.
    pub variables: Vec<Option<Arc<[f64]>>>,
    /// By term, or empty.
    pub multipliers: Vec<Vec<f64>>,
    /// ADMM's state at the end of an earlier solve, or empty.
    pub admm: Vec<Vec<f64>>,
}

impl Start {
    /// The starts that were given, zero elsewhere, moved within the bounds.
    pub fn entries(&self, model: &crate::model::Model<'_, '_>) -> Vec<f64> {
        let (layout, bounds) = (&model.primal().layout, &model.limits.bounds);
        let mut x = vec![0.0; layout.len];
        for (block, start) in self.variables.iter().enumerate() {
            start
                .iter()
                .for_each(|start| x[layout.range(block)].copy_from_slice(start));
        }
        for (entry, (lower, upper)) in x
            .iter_mut()
            .zip(bounds.lower.iter().zip(bounds.upper.iter()))
        {
            let nearest = if lower <= upper {
                entry.clamp(lower, upper)
            } else {
                0.5 * (lower + upper)
            };
            *entry = if nearest.is_finite() { nearest } else { *entry };
        }
        x
    }
}

/// Moves to the first point. `starts` has the caller's value for each variable that has one.
pub(super) fn begin(
    problem: &mut Problem<'_, '_>,
    model: &Model,
    starts: &[Option<Arc<[f64]>>],
    bounds: [&Ends; 2],
) -> Result<()> {
    if find(problem, model, starts, bounds)? {
        return Ok(());
    }
    Err(
        match problem
            .indefinite_variable(model)?
            .filter(|_| problem.point.value.is_finite() || starts.iter().all(Option::is_some))
        {
            Some(name) => Error::new(format!(
                "found no start within the bounds at which `{name}` is positive definite, as a `psd` variable under `logdet` must be"
            )),
            None => outside_domain(problem, starts.iter().any(Option::is_none))?,
        },
    )
}

/// The same, but says whether there is a point at which the model is finite. If there is none, the
/// last evaluation is at the first that was tried.
fn find(
    problem: &mut Problem<'_, '_>,
    model: &Model,
    starts: &[Option<Arc<[f64]>>],
    bounds: [&Ends; 2],
) -> Result<bool> {
    let layout = problem.merit.layout.clone();
    let mut x = vec![0.0; layout.len];
    let mut open = Vec::new();
    for (block, start) in starts.iter().enumerate() {
        match start {
            Some(start) => x[layout.range(block)].copy_from_slice(start),
            None => open.push(block),
        }
    }
    let is_factored = factors_a_matrix(problem);
    let fill = |x: &mut [f64], blocks: &[usize], guess: Guess| {
        for &block in blocks {
            let (range, shape) = (layout.range(block), layout.blocks[block].1);
            let entries = &mut x[range.clone()];
            // Equal entries make a singular matrix, which rounding can pass for a definite one.
            let guess = match guess {
                Guess::Uniform if is_factored && shape.rows == shape.cols => Guess::Identity(1.0),
                _ => guess,
            };
            guess.fill(shape, block as u64, entries, |k| {
                bounds.map(|ends| ends[range.start + k])
            });
            if model.variables[block].symmetric {
                symmetrize(MatMut::from_column_major_slice_mut(
                    entries, shape.rows, shape.cols,
                ));
            }
        }
    };
    let mut guesses = guesses().take(if open.is_empty() { 1 } else { usize::MAX });
    loop {
        let guess = guesses.next();
        fill(&mut x, &open, guess.unwrap_or(Guess::Zero));
        if problem.try_start(Source::Host(&x))? && problem.indefinite_variable(model)?.is_none() {
            break;
        } else if guess.is_none() {
            return Ok(false);
        }
    }
    // Under a barrier, a guess of the wrong size leads to its steep parts. A precision matrix of data in
    // large units then takes 40 times the evaluations.
    let is_guessed = open.len() == starts.len() && problem.merit.formulation.terms.is_empty();
    if is_guessed && problem.is_convex && has_logarithm(problem) && !seek_multiple(problem)? {
        problem.try_start(Source::Host(&x))?;
    }
    // A non-convex model is often flat or symmetric where a whole variable is zero. From there,
    // factorizations and phase retrieval take 2 to 7 times the evaluations.
    let mut idle = Vec::new();
    for &block in &open {
        let [x, gradient] =
            [problem.point.x, problem.point.gradient].map(|view| layout.part(view, block));
        if !problem.is_convex
            && is_curved_in(problem, block)
            && problem.device.largest(x)? + problem.device.largest(gradient)? == 0.0
        {
            idle.push(block);
        }
    }
    if !idle.is_empty() {
        let mut moved = x.clone();
        fill(&mut moved, &idle, Guess::Signed(0.5, 0));
        if !problem.try_start(Source::Host(&moved))? {
            problem.try_start(Source::Host(&x))?;
        }
    }
    Ok(true)
}

/// Whether the model inverts a matrix that varies, or takes its determinant.
fn factors_a_matrix(problem: &Problem<'_, '_>) -> bool {
    let graph = problem.evaluator.source;
    let is_factoring = |id| matches!(graph.op(id), Op::Solve(a, _) | Op::Det(a) | Op::LogDet(a) if graph.varies(a));
    graph
        .ancestors(functions(problem))
        .into_iter()
        .any(is_factoring)
}

/// Whether the model takes the logarithm of something that varies.
fn has_logarithm(problem: &Problem<'_, '_>) -> bool {
    let graph = problem.evaluator.source;
    let is_logarithm = |id| matches!(graph.op(id), Op::Unary(Unary::Log, _) | Op::LogDet(_));
    let nodes = graph.ancestors(functions(problem));
    nodes
        .into_iter()
        .any(|id| is_logarithm(id) && graph.varies(id))
}

/// Halves or doubles the point for as long as that lowers the merit.
/// Returns false if it falls until the floats run out.
fn seek_multiple(problem: &mut Problem<'_, '_>) -> Result<bool> {
    let mut value = problem.point.value;
    for factor in [0.5, 2.0] {
        // Enough steps to cross the range of a float.
        for _ in 0..2100 {
            let inputs = operands![problem.point.x, factor, problem.lower, problem.upper];
            problem
                .device
                .map(inputs, [problem.merit.x], |k, [x, factor, lower, upper]| {
                    k.store((factor * x).clamp(lower, upper));
                });
            value = problem.evaluate()?;
            if !(value.is_finite() && value < problem.point.value) {
                break;
            }
            problem.accept(value)?;
        }
        if value == f64::NEG_INFINITY {
            break;
        }
    }
    problem.move_to(problem.point.x)?;
    let size = problem.device.largest(problem.point.x)?;
    Ok(value != f64::NEG_INFINITY && (size == 0.0 || size > 1e-290))
}

/// The objective and the constraints, as written.
fn functions(problem: &Problem<'_, '_>) -> impl Iterator<Item = Id> + use<> {
    let formulation = problem.merit.formulation;
    let constraints = formulation.terms.iter().filter_map(|term| term.constraint);
    constraints
        .map(|nodes| nodes[0])
        .chain([formulation.objective])
}

/// Whether a variable enters a function that is not affine.
fn is_curved_in(problem: &Problem<'_, '_>, block: usize) -> bool {
    let graph = problem.evaluator.source;
    let curved = functions(problem).filter(|&id| graph.degree(id) > Degree::Affine);
    graph
        .ancestors(curved)
        .contains(&problem.merit.formulation.unknowns[block].value)
}

/// The error for a last evaluation that was not finite, naming the innermost term at fault.
fn outside_domain(problem: &mut Problem<'_, '_>, has_guessed: bool) -> Result<Error> {
    let (fault, is_constant) = problem
        .evaluator
        .first_fault(problem.device, functions(problem))?;
    Ok(if is_constant {
        Error::new(format!("{fault} for these parameters"))
    } else if has_guessed {
        Error::no_start(format!(
            "found no start at which the model is finite ({fault} at the first that was tried); give one with the `start_` methods"
        ))
    } else {
        Error::new(format!(
            "{fault} at the start; give one inside the model's domain"
        ))
    })
}
