//! The expression graphs of `geno-opt`, with their rewrites and derivatives.
//!
//! The macro builds a [`Model`] and differentiates it; the runtime reads the result. The crate
//! is an implementation detail with no stable interface of its own.

mod analysis;
mod barrier;
mod blocks;
mod conditions;
mod confinement;
mod convexity;
mod curvature;
mod derivative;
mod derived;
mod dual;
mod edges;
mod elementwise;
mod explain;
mod formula;
mod formulation;
mod functions;
mod graph;
mod groups;
mod interval;
mod lifting;
mod linear;
mod model;
mod node;
mod partial;
mod print;
mod program;
mod pulls;
mod reductions;
mod sampling;
mod separable;
mod sharding;
mod sizes;
mod smoothing;
mod spectral;
mod stable;
mod terms;

pub use analysis::Degree;
pub use barrier::Barrier;
pub use conditions::{Condition, Limit, Side};
pub use confinement::Confinement;
pub use convexity::Convexity;
pub use curvature::{HessianStructure, HessianTerm};
pub use derived::Derived;
pub use dual::Dual;
pub use formula::{Axis, Formula, Quantity};
pub use formulation::{Formulation, Term, Unknown};
pub use graph::{Graph, Stage};
pub use interval::Interval;
pub use lifting::{Block, Cone, Domain, Lifting, Piece, Source};
pub use model::{Constraint, Declaration, Definiteness, Kind, Model, Output, Relation};
pub use node::{Binary, Dim, Direction, Exchange, Id, Input, Largest, Op, SMALLEST, Shape, Unary};
pub use program::Program;
pub use reductions::{Grouping, Reduction};
pub use separable::Ramp;
pub use sharding::{Fold, Part};
pub use sizes::{MAX_SIZE, Measure, Requirement, Sizes};
pub use smoothing::Origin;
pub use spectral::{Set, Spectral};
