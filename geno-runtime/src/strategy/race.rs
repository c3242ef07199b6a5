//! When the augmented Lagrangian hands over to the interior method.
//!
//! The interior method takes about the same number of steps on any model, so its work is known once
//! its system has been analysed. The augmented Lagrangian may be far faster or far slower. It goes on
//! for as long as its progress, for the work counted, promises an earlier end.

use crate::cost::{self, NEGLIGIBLE};
use crate::model::Model;

/// About how many steps the interior method takes.
const STEPS: f64 = 20.0;
/// The work that is left is taken to be between these multiples of that so far. So a race that is
/// lost costs between a sixth of the interior method's work and as much again.
const EXTRAPOLATION: [f64; 2] = [1.0, 6.0];
/// The factor by which the work grows between two reviews.
pub(crate) const REVIEW: f64 = 1.3;
/// A step that costs more evaluations than this has factors that fill in.
pub(super) const FILLED_IN: f64 = 100.0;

/// The set-up costs this many assemblies, in which an unknown or a row counts as so many entries.
const SET_UP: f64 = 3.0;
const NODE_ENTRIES: usize = 8;

/// The work before the first review.
pub(crate) const LEAST_WORK: f64 = NEGLIGIBLE;

/// A lower bound on the cost of a step with its share of the set-up, which takes no set-up to find.
pub(crate) fn least_step(model: &Model<'_, '_>) -> f64 {
    let (merit, is_conic) = (model.primal(), model.program.is_conic());
    // Sparse data shows only in the cost of an evaluation.
    let entries = merit
        .main
        .densest
        .max((merit.main.cost / (2.0 * cost::SPARSE)) as usize);
    let (nodes, assemblies) = (
        merit.layout.len + merit.rows,
        if is_conic { SET_UP / STEPS } else { 1.0 },
    );
    cost::interior_step(0.0, entries, nodes)
        + assemblies * cost::sparse_assembly(entries + NODE_ENTRIES * nodes)
}

/// The dearest step with which the interior method would end sooner, after so much work has left this
/// relative error.
pub(crate) fn winning_step(work: f64, error: f64, tolerance: f64, has_terms: bool) -> f64 {
    // Without multipliers to find, the error falls late and then fast, so its rate says little.
    if !has_terms {
        return work * EXTRAPOLATION[0] / STEPS;
    }
    let digits = -error.clamp(tolerance.min(0.5), 0.5).ln();
    work * (-tolerance.ln() / digits - 1.0).clamp(EXTRAPOLATION[0], EXTRAPOLATION[1]) / STEPS
}
