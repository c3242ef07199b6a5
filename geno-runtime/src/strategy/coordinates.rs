//! In which ways coordinate descent fits a model, as far as its form tells.

use geno_ir::{Degree, Origin, Term};

use super::minimizer::SMALL;
use crate::model::Model;

/// The most constraints that are no bounds. Each couples all its unknowns, which slows the method.
const MOST_ROWS: usize = 100;
/// The most entries that a group has on average. Each step on a block costs their square.
const LARGEST_GROUP: usize = 100;
/// A dense matrix with fewer entries than this for each unknown is hardly more than a vector.
const FEWEST_DATA_ROWS: usize = 10;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Fit {
    /// Whether it can work on the model itself, and on its dual.
    pub primal: bool,
    pub dual: bool,
    /// Whether the primal is expected to end with most unknowns on a kink or a bound, under a Hessian of
    /// plain products with the data.
    pub is_promising: bool,
    /// Whether the dual is expected to beat Newton steps, which soon end a small fit without kinks.
    pub is_dual_promising: bool,
    /// Why it cannot minimise the merit function, if it cannot.
    pub why_no_minimizer: Option<&'static str>,
}

impl Fit {
    pub fn of(model: &Model<'_, '_>) -> Self {
        let (primal, graph, merit) = (
            &model.program.primal,
            &model.program.model.graph,
            model.primal(),
        );
        let mut kinks = primal.unknowns.iter().filter_map(|unknown| unknown.kink);
        let is_barrier = primal.barrier.is_some_and(|barrier| barrier.is_alone)
            && primal.terms.is_empty()
            && model.convexity.problem;
        let obstacle = if !model.device.is_host() || model.device.ranks.are_several() {
            Some("it runs only on the CPU, and not on sharded data")
        } else if primal.hessian.opaque && !is_barrier {
            Some(
                "it cannot read the Hessian of a product of variable matrices, an inverse or a determinant by columns",
            )
        } else if kinks.any(|kink| graph.varies(kink)) {
            Some("the absolute value of a variable must be weighted and added to the objective")
        } else {
            None
        };
        if obstacle.is_some() {
            return Self {
                why_no_minimizer: obstacle,
                ..Self::default()
            };
        }
        let is_affine = |id| graph.degree(id) <= Degree::Affine;
        let len = |id| model.evaluator.total_len(id);
        let is_group = |term: &Term| {
            let is_alone = primal
                .terms
                .iter()
                .filter(|other| other.value == term.value)
                .count()
                == 1;
            term.origin == Origin::Norm
                && is_alone
                && graph.picks_entries(term.argument)
                && !graph.varies(term.weight)
                && len(term.argument) <= LARGEST_GROUP * len(term.value)
        };
        let is_plane = |term: &Term| {
            term.constraint.is_some_and(|[value, lower, upper]| {
                lower == upper && is_affine(value) && len(value) == 1
            })
        };
        let keeps_plane =
            matches!(&primal.terms[..], [term] if is_plane(term)) && merit.kink.is_none();
        let is_exact = model.convexity.but_for_quadratics
            && (keeps_plane || primal.terms.iter().all(is_group));
        let mut curvature = primal.hessian.terms.iter().filter(|term| !term.penalty);
        let is_plain = curvature
            .clone()
            .all(|term| is_affine(term.left) && is_affine(term.right));
        let is_form = curvature.any(|term| term.left != term.right);
        let has_bounds = model
            .limits
            .bounds
            .ends()
            .iter()
            .any(|ends| ends.common().is_none_or(f64::is_finite));
        let is_singular = primal
            .unknowns
            .iter()
            .any(|unknown| unknown.singular_at_zero);
        let dual = model.program.ramps.is_some() && !has_bounds;
        Self {
            primal: is_exact,
            dual,
            is_dual_promising: dual && (merit.layout.len > SMALL || !primal.terms.is_empty()),
            is_promising: is_exact
                && is_plain
                && !is_singular
                && if keeps_plane {
                    // Bounds and a plane, such as a simplex, hold most unknowns at a bound unless the loss is separable.
                    let rows = if is_form {
                        merit.layout.len
                    } else {
                        FEWEST_DATA_ROWS
                    };
                    has_bounds && merit.main.densest >= rows * merit.layout.len
                } else if is_barrier {
                    merit.kink.is_some() || has_bounds
                } else {
                    // Newton steps in few unknowns cost about as much as an epoch, but take no groups.
                    !primal.terms.is_empty()
                        || (merit.layout.len > SMALL
                            && (merit.kink.is_some() || (has_bounds && merit.main.densest == 0)))
                },
            why_no_minimizer: if primal.terms.iter().any(|term| term.constraint.is_none()) {
                Some(
                    "it takes absolute values of variables, and without constraints the norms of their groups, or kinks of rows beside a ridge penalty",
                )
            } else if is_barrier {
                Some("it takes a `logdet` only with absolute values and bounds")
            } else if !primal.terms.iter().all(|term| is_affine(term.argument)) {
                Some("a constraint is not linear")
            } else {
                (merit.rows > MOST_ROWS)
                    .then_some("it takes at most 100 constraints besides bounds")
            },
        }
    }
}
