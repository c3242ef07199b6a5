//! A model as a smooth, equilibrated program, which is what ADMM and the interior methods solve.

use geno_ir::Lifting;
use geno_kernels::View;
use geno_kernels::host::Csr;

use crate::device::operands;
use crate::error::Result;
use crate::linalg::{Effort, System};
use crate::model::hessian::SparseHessian;
use crate::model::{Ends, Form, Iterate, Layout, Model, NO_PENALTY, Problem, Quantity, Suspended};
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

/// A program of a smooth objective and rows. A quadratic one has the objective `x'Px/2 + q'x`.
#[derive(Clone)]
pub(crate) struct Lifted {
    pub problem: Suspended,
    pub lifting: &'static Lifting,
    /// By term: the blocks, then the unknowns.
    pub(super) rows: Vec<Rows>,
    /// What the equilibration divides the unknowns by, and multiplies the objective by.
    pub units: View,
    pub weight: f64,
}

impl Lifted {
    /// Leaves the problem evaluated with no multipliers: at zero, or within all bounds and domains
    /// near a point of the model.
    pub fn new(model: &mut Model<'_, '_>, near: Option<&[f64]>) -> Result<Self> {
        let (limits, lifting) = (model.limits, model.program.lifting.as_ref());
        let lifting = lifting.expect("a plan uses only the forms that its model has");
        let unknowns = lifting.split.unknowns.iter();
        let len = Layout::new(unknowns.map(|unknown| model.evaluator.shape(unknown.value)))?.len;
        let open = [f64::NEG_INFINITY, f64::INFINITY].map(|end| Ends::uniform(end, len));
        let mut problem = Problem::new(model, Form::Lifted, open.each_ref())?;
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
        if let Some(near) = near {
            super::barrier::move_inside(&mut problem, lifting, [lower, upper], near)?;
        }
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

    /// The model's own point and multipliers, from lifted ones. `multipliers` is by block. Those
    /// of a norm are left empty.
    pub fn iterate(&self, model: &Model<'_, '_>, x: &[f64], multipliers: &[Vec<f64>]) -> Iterate {
        let terms = &model.program.primal.terms;
        let by_term = (0..terms.len()).map(|term| {
            let blocks = self
                .lifting
                .blocks
                .iter()
                .zip(multipliers)
                .filter(|pair| pair.0.term == Some(term));
            let (slopes, pieces): (Vec<f64>, Vec<&Vec<f64>>) =
                blocks.map(|(block, y)| (block.slope, y)).unzip();
            if terms[term].constraint.is_some() {
                return pieces[0].clone();
            }
            if pieces.is_empty() {
                return Vec::new();
            }
            // A kink's multiplier is the mean of its pieces' slopes, weighted by theirs.
            let sum = |k: usize| pieces.iter().map(|y| y[k]).sum::<f64>();
            let whole = terms[term]
                .whole
                .then(|| (0..pieces[0].len()).map(sum).sum::<f64>());
            let mean = |k: usize| {
                slopes
                    .iter()
                    .zip(&pieces)
                    .map(|(slope, y)| slope * y[k])
                    .sum::<f64>()
                    / whole.unwrap_or_else(|| sum(k))
            };
            (0..pieces[0].len())
                .map(mean)
                .map(|mean| if mean.is_finite() { mean } else { 0.0 })
                .collect()
        });
        Iterate {
            multipliers: by_term.collect(),
            ..Iterate::at(&model.primal().layout, x)
        }
    }

    /// Gives every block's rows this penalty, and the unknowns' none.
    pub fn set_penalties(&self, p: &mut Problem<'_, '_>, penalty: f64) {
        for (term, inputs) in p.merit.inputs.iter().enumerate() {
            let penalty = if term < self.lifting.blocks.len() {
                penalty
            } else {
                NO_PENALTY
            };
            p.device.copy(penalty, inputs.penalty);
        }
    }

    /// The Hessian at the last evaluation without the penalties, and the rows of a Newton system: the
    /// blocks' Jacobian above the Hessian's own rows. `penalty` is that of every block. None if they
    /// are too large.
    pub(super) fn derivatives(
        &self,
        p: &mut Problem<'_, '_>,
        penalty: f64,
    ) -> Result<Option<(SparseHessian, Csr)>> {
        let terms = &self.lifting.split.terms[..self.lifting.blocks.len()];
        let lens: Vec<_> = terms
            .iter()
            .zip(&self.rows)
            .map(|(term, rows)| (term.update, rows.lower.len()))
            .collect();
        Ok(p.hessian()?
            .and_then(|hessian| hessian.split(&lens))
            .map(|(hessian, mut rows)| {
                rows.values_mut()
                    .iter_mut()
                    .for_each(|value| *value /= penalty);
                (0..hessian.rows.rows()).for_each(|i| rows.push_row(hessian.rows.row(i)));
                (hessian, rows)
            }))
    }
}
