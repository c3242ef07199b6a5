//! What a plan is made from: facts about a model that cost nothing to find.

use geno_ir::Degree;

use super::coordinates::Fit;
use crate::cost;
use crate::model::Model;

/// An evaluation that costs at most this many instructions for each unknown and row reads only
/// sparse or thin data.
const SPARSE_INSTRUCTIONS: usize = 300;

const SHARDED: &str = "it would need an unknown for each sharded row, to stand for a kink or for an argument that must stay positive";

#[derive(Clone, Copy, Debug)]
pub(crate) struct Features {
    pub unknowns: usize,
    /// Whether there is a constraint that is no bound, or a kink that is smoothed.
    pub has_terms: bool,
    /// The entries of those terms.
    pub rows: usize,
    /// Whether the dual has a closed form.
    pub has_dual: bool,
    /// Why the methods for quadratic programs do not fit, if they do not.
    pub why_not_quadratic: Option<&'static str>,
    /// Whether it is a quadratic program as it stands, with no kink, on the CPU of one process.
    pub is_plain_quadratic: bool,
    /// Why the interior method does not fit, if it does not.
    pub why_not_smooth: Option<&'static str>,
    /// Whether it has a logarithm, a root, a ratio or a log-determinant.
    pub has_domains: bool,
    pub is_convex: bool,
    /// Whether the lifted model has a quadratic objective, linear rows and cones.
    pub is_conic: bool,
    pub is_sparse: bool,
    /// The entries of the largest dense matrix of data.
    pub densest: usize,
    /// The work of an evaluation; see [`crate::cost`].
    pub evaluation: f64,
    pub coordinates: Fit,
    /// Whether linearised ADMM fits.
    pub has_pulls: bool,
}

impl Features {
    pub fn of(model: &Model<'_, '_>) -> Self {
        let (program, merit) = (model.program, model.primal());
        let is_sharded = model.device.ranks.are_several();
        let lifts_shards = is_sharded
            && program.lifting.as_ref().is_some_and(|lifting| {
                let unknowns = lifting.split.unknowns.iter().map(|unknown| unknown.value);
                let rows = lifting.blocks.iter().map(|block| block.limits[0]);
                unknowns.chain(rows).any(|id| program.model.is_local(id))
            });
        let mut arguments = program.primal.terms.iter().map(|term| term.argument);
        let has_sharded_terms = is_sharded && arguments.any(|id| program.model.is_local(id));
        let why_not_quadratic = match program
            .lifting
            .as_ref()
            .filter(|lifting| lifting.is_quadratic)
        {
            _ if lifts_shards => Some(SHARDED),
            Some(_) if model.convexity.but_for_quadratics => None,
            Some(_) => Some("it is not convex, as a non-smooth term has the wrong sign"),
            None => Some(
                "it needs a quadratic objective and linear constraints, with only piecewise linear terms besides",
            ),
        };
        let why_not_smooth = match program.lifting {
            _ if lifts_shards => Some(SHARDED),
            Some(_) => None,
            None => Some(
                "it cannot assemble the Hessian of a product of variable matrices, an inverse, or a determinant outside the objective's `logdet`",
            ),
        };
        Self {
            unknowns: merit.layout.len,
            has_terms: !program.primal.terms.is_empty(),
            rows: merit.rows,
            has_dual: program.dual.is_some() && !is_sharded,
            why_not_quadratic,
            is_plain_quadratic: why_not_quadratic.is_none()
                && model.device.is_host()
                && !is_sharded
                && merit.kink.is_none()
                && program.model.graph.degree(program.primal.objective) == Degree::Quadratic
                && program.primal.terms.iter().all(|term| {
                    term.constraint.is_some()
                        && !term.is_semidefinite
                        && program.model.graph.degree(term.argument) <= Degree::Affine
                }),
            why_not_smooth,
            has_domains: program
                .lifting
                .as_ref()
                .is_some_and(|lifting| lifting.has_domains()),
            is_convex: model.convexity.problem,
            is_conic: program.is_conic(),
            is_sparse: merit.main.cost
                <= cost::map(merit.layout.len + merit.rows, SPARSE_INSTRUCTIONS),
            densest: merit.main.densest,
            evaluation: merit.main.cost,
            coordinates: Fit::of(model),
            has_pulls: program.primal.pulls.is_some()
                && model.convexity.problem
                && !has_sharded_terms,
        }
    }
}
