//! The way that one solve takes: through the dual, as a quadratic program, or directly.

use geno_ir::{Convexity, Program, Quadratic};

use crate::Method;
use crate::device::Device;
use crate::error::{Error, Result};
use crate::methods::interior::{self, Interior};
use crate::methods::lifted::Lifted;
use crate::methods::{admm, dual};
use crate::model::{Context, Limits, Prepared};
use crate::monitor::Monitor;
use crate::primal::{Finish, Primal, Start};
use crate::session::Binding;

/// The iterations that a quadratic program gets in the augmented Lagrangian before the methods
/// for such programs take over: in general, and where they are expected to do better.
const PATIENCE: usize = 1000;
const SHORT_PATIENCE: usize = 20;
/// Fewer iterations of L-BFGS-B than this seldom finish such a program.
const SHORTEST_TURN: usize = 500;
/// From this many entries on, a dense matrix makes sparse factors slow. The augmented Lagrangian
/// then gets an iteration for every hundred of them.
const LARGE_DENSE: usize = 10_000;
/// The most that one factorization of the interior method may cost; see [`crate::cost`].
const INTERIOR_BUDGET: f64 = 2e10;
/// Negative eigenvalues of an equilibrated matrix: those that arithmetic leaves, and those of
/// data printed to a few digits, which the methods for convex programs still cope with.
const ROUNDING: f64 = 1e-11;
const NEARLY_CONVEX: f64 = 1e-4;

pub(crate) fn solve<'c>(
    program: &'static Program,
    convexity: Convexity,
    start: &Start,
    device: &mut Device<'c>,
    binding: &mut Binding,
    monitor: &mut Monitor<'c>,
) -> Result<Finish> {
    let Binding {
        evaluator,
        primal: prepared,
        dual: dual_slot,
        lifted: lifted_slot,
        ..
    } = binding;
    let limits = Limits::new(device, evaluator, program, &prepared.merit.layout)?;
    let mut primal = Primal {
        program,
        prepared,
        limits: &limits,
        start,
        is_convex: convexity.problem,
        fallback: None,
    };
    let mut context = Context {
        device,
        evaluator,
        monitor,
    };
    let method = context.monitor.requested;
    // The other formulations may have an unknown for each sharded row.
    let is_whole = !context.device.ranks.are_several();
    let quadratic = program
        .quadratic
        .as_ref()
        .filter(|_| is_whole && convexity.but_for_quadratics);
    if method == Method::Admm && quadratic.is_none() {
        return Err(admm_refusal(match program.quadratic {
            _ if !is_whole => "it does not run on sharded data",
            Some(_) => "it is not convex, as a non-smooth term has the wrong sign",
            None => {
                "it needs a quadratic objective and linear constraints, with only piecewise linear terms besides"
            }
        }));
    }
    if let Some(finish) = primal.crossed(context.evaluator) {
        return Ok(finish);
    }
    if let (Some(dual), Method::Auto | Method::LbfgsB) =
        (program.dual.as_ref().filter(|_| is_whole), method)
        && let Some(finish) = dual::solve(context.reborrow(), dual_slot, dual, &mut primal)?
    {
        return Ok(finish);
    }
    match (quadratic, method) {
        (Some(quadratic), Method::Admm) => {
            let mut lifted = lift(context, lifted_slot, quadratic, &limits)?;
            if !convexity.problem && !lifted.is_semidefinite(NEARLY_CONVEX)? {
                return Err(admm_refusal("the objective is not convex"));
            }
            run_admm(&mut lifted, &mut primal)
        }
        (Some(quadratic), Method::Auto | Method::Newton) if !program.primal.terms.is_empty() => {
            solve_quadratic(context, lifted_slot, quadratic, &mut primal)
        }
        _ => {
            let from = primal.fallback.take();
            primal.solve(context, from.as_ref())
        }
    }
}

fn admm_refusal(reason: &str) -> Error {
    Error::new(format!("`Method::Admm` does not fit this model: {reason}"))
}

fn lift<'p, 'c>(
    mut context: Context<'p, 'c>,
    slot: &'p mut Option<Prepared>,
    quadratic: &'static Quadratic,
    limits: &Limits,
) -> Result<Lifted<'p, 'c>> {
    let prepared = context.prepare(slot, &quadratic.split)?;
    Lifted::new(context, prepared, quadratic, limits)
}

fn run_admm(lifted: &mut Lifted<'_, '_>, primal: &mut Primal<'_>) -> Result<Finish> {
    let (start, warm) = (primal.plain_start(), primal.start);
    admm::solve(lifted, primal, &start, &warm.lifted)
}

/// `is_first` says that L-BFGS-B may run, and has not had its turn.
fn run_interior(
    lifted: &mut Lifted<'_, '_>,
    primal: &mut Primal<'_>,
    is_first: bool,
) -> Result<Option<Finish>> {
    let Some(interior) = Interior::new(lifted, INTERIOR_BUDGET)? else {
        return Ok(None);
    };
    // Where the factors fill in, a few of them cost as much as a whole solve by L-BFGS-B may.
    let turn = (3.0 * interior.cost() / primal.prepared.merit.iteration_cost()) as usize;
    if is_first && turn >= SHORTEST_TURN {
        let finish = primal.solve_within(lifted.problem.context(), None, Method::LbfgsB, turn)?;
        if finish.is_verdict() || lifted.problem.monitor.stop().is_some() {
            return Ok(Some(finish));
        }
    }
    interior::solve(interior, lifted, primal)
}

/// The augmented Lagrangian is fastest when few constraints are in doubt. When it has had its
/// turn, the interior method takes over if it can factor, and otherwise ADMM.
fn solve_quadratic(
    mut context: Context<'_, '_>,
    slot: &mut Option<Prepared>,
    quadratic: &'static Quadratic,
    primal: &mut Primal<'_>,
) -> Result<Finish> {
    let (method, merit) = (context.monitor.requested, &primal.prepared.merit);
    let rows = merit.rows;
    let is_sparse = merit.main.cost <= crate::cost::map(merit.layout.len + rows, 300);
    let densest = merit.main.densest;
    let is_warm = !primal.start.multipliers.is_empty() || primal.fallback.is_some();
    let patience = match context.device.is_host() && is_sparse && rows > 10 {
        true if densest >= LARGE_DENSE => PATIENCE.min(densest / 100),
        true if is_warm => SHORT_PATIENCE,
        true => 0,
        false => PATIENCE,
    };
    let mut reached = primal.fallback.take();
    if patience > 0 {
        let finish = primal.solve_within(context.reborrow(), reached.as_ref(), method, patience)?;
        if finish.is_verdict() || context.monitor.stop().is_some() {
            return Ok(finish);
        }
        reached = Some(finish.into());
    }
    let mut lifted = lift(context.reborrow(), slot, quadratic, primal.limits)?;
    let goes_on = lifted.problem.monitor.stop().is_none();
    let is_convex = goes_on && (primal.is_convex || lifted.is_semidefinite(ROUNDING)?);
    if is_convex || (goes_on && lifted.is_semidefinite(NEARLY_CONVEX)?) {
        let is_first = method == Method::Auto && patience <= SHORT_PATIENCE;
        if let Some(finish) = run_interior(&mut lifted, primal, is_first)? {
            if is_convex {
                return Ok(finish);
            }
            // It may be a saddle, which only the augmented Lagrangian's test can tell.
            primal.fallback = Some(finish.into());
        } else if method == Method::Auto
            && rows > 10
            && lifted.problem.monitor.method != Method::Newton
        {
            return run_admm(&mut lifted, primal);
        }
    }
    let from = primal.fallback.take().or(reached);
    primal.solve(context, from.as_ref())
}
