//! The lifted model with its limits on the device, equilibrated there.

use geno_ir::{Domain, Lifting};
use geno_kernels::View;

use crate::device::operands;
use crate::error::Result;
use crate::linalg::{Effort, System};
use crate::methods::lifted;
use crate::model::{Model, Problem, Quantity, Suspended};
use crate::noise::noise;

const EQUILIBRATIONS: usize = 8;

/// Rows `lower <= value <= upper`, or the bounds of one unknown.
#[derive(Clone, Copy)]
pub(super) struct Rows {
    pub lower: View,
    pub upper: View,
    /// What the equilibration multiplies the rows by.
    pub scale: View,
}

/// A program of linear rows and the objective `x'Px/2 + q'x`.
#[derive(Clone)]
pub(crate) struct Splitting {
    pub problem: Suspended,
    pub lifting: &'static Lifting,
    /// By term: the blocks, then the unknowns.
    pub(super) rows: Vec<Rows>,
    /// What the equilibration divides the unknowns by, and multiplies the objective by.
    pub units: View,
    pub weight: f64,
}

impl Splitting {
    /// Leaves the problem evaluated at zero, with no multipliers.
    pub fn new(model: &mut Model<'_, '_>) -> Result<Self> {
        let (limits, lifting) = (model.limits, model.lifting());
        let mut problem = lifted::problem(model)?;
        let len = problem.len();
        let [lower, upper, units, inverses] = problem.device.vectors(len)?;
        let own = limits.bounds.lower.len();
        for (view, whole, bounds) in [
            (lower, problem.lower, &limits.bounds.lower),
            (upper, problem.upper, &limits.bounds.upper),
        ] {
            problem.device.copy(whole, view);
            let bounds = bounds.upload(problem.device)?;
            problem.device.copy(bounds, view.segment(0, own));
        }
        let mut rows = Vec::new();
        for block in &lifting.blocks {
            let ends = problem
                .evaluator
                .plan(problem.device, &block.limits.map(|id| (id, None)), None)?
                .results;
            rows.push(Rows {
                lower: ends[0],
                upper: ends[1],
                scale: problem.device.matrix(ends[0].rows(), ends[0].cols())?,
            });
        }
        let layout = &problem.merit.layout;
        rows.extend((0..layout.blocks.len()).map(|k| {
            let [lower, upper, scale] = [lower, upper, inverses].map(|view| layout.part(view, k));
            Rows {
                lower,
                upper,
                scale,
            }
        }));
        problem.scales.allocate(problem.device)?;
        problem.device.copy(0.0, problem.merit.x);
        let parts = rows[lifting.blocks.len()..].iter().zip(&lifting.domains);
        parts
            .filter(|pair| *pair.1 == Domain::Nonnegative)
            .for_each(|(rows, _)| problem.device.copy(0.0, rows.lower));
        problem.move_to(problem.merit.x)?;
        let mut lifted = Self {
            problem: problem.suspend(),
            lifting,
            rows,
            units,
            weight: 1.0,
        };
        lifted.equilibrate(&mut problem)?;
        problem
            .device
            .map(operands![units], [inverses], |k, [units]| {
                k.store(1.0 / units)
            });
        Ok(lifted)
    }

    /// Ruiz's iteration on `[P A'; A 0]`. It takes Euclidean norms, and of `P` the diagonal, since
    /// any back end gives those without forming a matrix.
    fn equilibrate(&mut self, p: &mut Problem<'_, '_>) -> Result<()> {
        let (units, blocks) = (self.units, self.lifting.blocks.len());
        p.compute(Quantity::Curvature)?;
        p.device.copy(1.0, units);
        self.rows
            .iter()
            .enumerate()
            .for_each(|(k, rows)| p.device.copy(f64::from(k < blocks), rows.scale));
        for round in 0..=EQUILIBRATIONS {
            let inputs = operands![units, p.merit.curvature, p.merit.gradient];
            let [curvature, slope] =
                p.device
                    .reduce(inputs, [p.merit.direction], |k, [units, curvature, q]| {
                        k.store(units * units);
                        k.sum(units * units * curvature);
                        k.max((units * q).abs());
                    })?;
            let size = (curvature / p.len() as f64).max(slope);
            self.weight = if size.is_normal() { 1.0 / size } else { 1.0 };
            if round == EQUILIBRATIONS {
                break;
            }
            for (rows, inputs) in self.rows.iter().zip(&p.merit.inputs) {
                p.device
                    .map(operands![rows.scale], [inputs.row_weight], |k, [scale]| {
                        k.store(scale * scale)
                    });
            }
            p.compute(Quantity::RowNorms)?;
            p.compute(Quantity::ColumnNorms)?;
            for (rows, &norms) in self.rows[..blocks].iter().zip(&p.merit.row_norms) {
                p.device.map(
                    operands![rows.scale, norms],
                    [rows.scale],
                    |k, [scale, norms]| {
                        k.store(
                            norms
                                .gt(0.0)
                                .select(scale / (scale * norms.sqrt()).sqrt(), scale),
                        );
                    },
                );
            }
            let inputs = operands![units, p.merit.image, p.merit.curvature, self.weight];
            p.device
                .map(inputs, [units], |k, [units, norms, curvature, weight]| {
                    let norm = (units * norms.sqrt()).max(weight * units * units * curvature);
                    k.store(norm.gt(0.0).select(units / norm.sqrt(), units));
                });
        }
        Ok(())
    }

    /// Whether `P`, equilibrated, has no eigenvalue far below `-slack`, as far as a factorization or
    /// conjugate gradients can tell. There must be no penalties yet.
    pub fn is_semidefinite(&self, model: &mut Model<'_, '_>, slack: f64) -> Result<bool> {
        let p = &mut Problem::resume(model, self.problem);
        let [vector, out] = p.device.vectors(p.len())?;
        p.device.map(
            operands![self.units, self.weight],
            [p.scales.preconditioner],
            |k, [units, weight]| {
                k.store(1.0 / (weight * units * units));
            },
        );
        p.device
            .backend
            .write(vector, &noise(1).take(p.len()).collect::<Vec<f64>>());
        p.device
            .map(operands![vector, self.units], [vector], |k, [v, units]| {
                k.store(v / units)
            });
        let (mut system, cost) = (System::default(), p.iteration_cost());
        let effort = Effort::exact(1e7 + 100.0 * cost, 1e6 + 100.0 * cost, 1e-8);
        system.prepare(p, p.point.free, effort)?;
        if !system.is_direct() {
            return Ok(!system
                .iterative(p)?
                .solve(p, p.point.free, vector, slack, out)?);
        }
        let mut damping = slack;
        system.solve(p, p.point.free, vector, &mut damping, out)?;
        Ok(damping == slack)
    }

    /// Evaluates the Lagrangian's gradient at `x`, for these multipliers by term, whatever the
    /// penalties are.
    pub fn differentiate(
        p: &mut Problem<'_, '_>,
        x: View,
        multipliers: impl Iterator<Item = View>,
    ) -> Result<()> {
        p.device.copy(x, p.merit.x);
        p.compute(Quantity::Arguments)?;
        for ((inputs, &value), y) in p
            .merit
            .inputs
            .iter()
            .zip(&p.merit.arguments)
            .zip(multipliers)
        {
            p.device.map(
                operands![y, inputs.penalty, value],
                [inputs.multiplier],
                |k, [y, penalty, value]| {
                    k.store(y - penalty * value);
                },
            );
        }
        p.launch()
    }
}
