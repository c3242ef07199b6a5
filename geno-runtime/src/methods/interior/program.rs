//! The lifted model on the host, reduced and scaled: `min f(x)` with bounds on `x`, limits on some
//! rows of `c(x)`, and the other rows in cones.

use geno_ir::{Domain, Lifting};
use geno_kernels::host::{self, Csr};

use super::cones::Cones;
use super::presolve::{NONE, Original, Reduction, combine};
use super::scaling::Scaling;
use super::start;
use crate::error::Result;
use crate::methods::lifted;
use crate::model::hessian::SparseHessian;
use crate::model::{Model, Problem, Quantity};

/// A limit beyond this, after scaling, is left to the certifier.
const FAR: f64 = 1e15;

/// The Lagrangian's Hessian `direct + gram' diag(signs) gram`, and the rows' Jacobian.
pub(super) struct Matrices {
    pub direct: Csr,
    pub gram: Csr,
    pub signs: Vec<f64>,
    pub jacobian: Csr,
}

impl Matrices {
    /// The sizes of the terms of the Hessian's diagonal.
    pub fn diagonal(&self) -> Vec<f64> {
        let own = |j: usize| {
            self.direct
                .row(j)
                .find(|entry| entry.0 == j)
                .map_or(0.0, |entry| entry.1.abs())
        };
        let mut diagonal: Vec<f64> = (0..self.direct.rows()).map(own).collect();
        (self.gram.indices().iter().zip(self.gram.values()))
            .for_each(|(&j, value)| diagonal[j as usize] += value * value);
        diagonal
    }

    fn scale(
        &mut self,
        Scaling {
            units,
            rows,
            weight,
            ..
        }: &Scaling,
    ) {
        let root = weight.sqrt();
        self.direct.scale(|i, j| weight * units[i] * units[j]);
        self.gram.scale(|_, j| root * units[j]);
        self.jacobian.scale(|i, j| rows[i] * units[j]);
    }
}

/// The functions at a point.
#[derive(Clone, Default)]
pub(super) struct Values {
    pub objective: f64,
    pub rows: Vec<f64>,
}

pub(super) struct Program {
    pub lifting: &'static Lifting,
    pub reduction: Reduction,
    pub scaling: Scaling,
    /// The number of columns, and of the rows that have limits. Those of the cones follow.
    pub len: usize,
    pub scalars: usize,
    /// For each row: which of the lifted rows it is, and what that is multiplied by before scaling.
    pub rows: Vec<(u32, f64)>,
    /// By lifted row.
    is_linear: Vec<bool>,
    pub matrices: Matrices,
    /// The objective's gradient where the matrices were taken, and the functions there. For a conic
    /// program that is at zero.
    pub gradient: Vec<f64>,
    pub values: Values,
    /// What the model adds to the objective.
    pub constant: f64,
    pub threads: usize,
}

impl Program {
    /// The program, its cones and its first point, which is near one of the model's unless the program
    /// is conic. None if the derivatives cannot be assembled there.
    pub fn new(model: &mut Model<'_, '_>, near: &[f64]) -> Result<Option<(Self, Cones, Vec<f64>)>> {
        let (lifting, is_convex) = (model.lifting(), model.convexity.but_for_quadratics);
        let mut limits = model.lifted_bounds()?;
        let constant = model
            .evaluator
            .constant(model.device, model.program.primal.constant)?[0];
        let problem = &mut lifted::problem(model)?;
        let layout = problem.merit.layout.clone();
        let mut mirrors = Vec::with_capacity(layout.len);
        for (block, &domain) in lifting.domains.iter().enumerate() {
            let ((first, shape), range) = (layout.blocks[block], layout.range(block));
            let mirror = |k: usize| {
                k.min(first + (k - first) / shape.rows + (k - first) % shape.rows * shape.rows)
            };
            let is_symmetric = domain == Domain::Symmetric;
            mirrors.extend(range.map(|k| {
                (
                    if is_symmetric { mirror(k) } else { k } as u32,
                    is_symmetric,
                )
            }));
        }
        let mut x = match lifting.is_conic {
            true => limits
                .iter()
                .map(|ends| ends[0].max(0.0).min(ends[1]))
                .collect(),
            false => start::inside(problem, lifting, &limits, near)?,
        };
        let mut is_linear = Vec::new();
        for block in &lifting.blocks {
            let [lower, upper] = [
                lifted::entries(problem, block.limits[0])?,
                lifted::entries(problem, block.limits[1])?,
            ];
            let upper = upper.iter().map(|&upper| {
                if block.is_tie && is_convex {
                    f64::INFINITY
                } else {
                    upper
                }
            });
            limits.extend(lower.into_iter().zip(upper).map(<[f64; 2]>::from));
            is_linear.resize(limits.len() - layout.len, block.is_linear);
        }

        let rows = launch(problem, lifting, &x)?.rows;
        let Some(mut derivatives) = lifted::derivatives(problem, lifting)? else {
            return Ok(None);
        };
        let values = [&x[..], &rows].concat();
        let reduction = Reduction::new(Original {
            jacobian: &derivatives.1,
            values,
            limits,
            mirrors,
            is_linear: &is_linear,
        });
        let mut rows: Vec<(u32, f64)> = reduction.entries[reduction.len..]
            .iter()
            .map(|&entry| (entry - layout.len as u32, 1.0))
            .collect();
        let scalars = rows.len();
        let Some(mut cones) = Cones::new(problem, lifting, &mut rows)? else {
            return Ok(None);
        };
        for (j, x) in x.iter_mut().enumerate() {
            let ends = reduction.limits[reduction
                .entries
                .get(reduction.columns[j] as usize)
                .map_or(j, |&entry| entry as usize)];
            *x = match reduction.columns[j] {
                NONE => ends[1],
                _ if lifting.is_conic => 0.0,
                _ => start::within(*x, ends),
            };
        }
        let values = launch(problem, lifting, &x)?;
        if !lifting.is_conic && !reduction.origins.is_empty() {
            let Some(moved) = lifted::derivatives(problem, lifting)? else {
                return Ok(None);
            };
            derivatives = moved;
        }

        let (len, empty) = (reduction.len, Csr::with_cols(0));
        let mut program = Self {
            lifting,
            len,
            scalars,
            scaling: Scaling {
                units: vec![1.0; len],
                rows: vec![1.0; rows.len()],
                weight: 1.0,
                determinants: 0.0,
            },
            rows,
            is_linear,
            reduction,
            matrices: Matrices {
                direct: empty.clone(),
                gram: empty.clone(),
                signs: Vec::new(),
                jacobian: empty,
            },
            gradient: Vec::new(),
            values: Values::default(),
            constant,
            threads: problem.device.threads,
        };
        program.matrices = program.reduce(&derivatives);
        let gradient = program.reduced_gradient(problem)?;
        let groups: Vec<_> = cones
            .ranges()
            .map(|range| range.start + scalars..range.end + scalars)
            .collect();
        let determinants = cones
            .semidefinite
            .iter()
            .map(|cone| cone.weight)
            .fold(0.0, f64::max);
        program.scaling = Scaling::equilibrate(&program.matrices, &gradient, &groups, determinants);
        let columns = |program: &Self| -> Vec<f64> {
            program
                .reduction
                .entries
                .iter()
                .zip(&program.scaling.units)
                .map(|(&j, unit)| x[j as usize] / unit)
                .collect()
        };
        program.values = program.scaled(&values);
        let size = start::size(&program, &columns(&program), &gradient);
        program.scaling.enlarge(size, &program.matrices, &gradient);
        program.matrices.scale(&program.scaling);
        (program.values, program.gradient) =
            (program.scaled(&values), program.reduced_gradient(problem)?);
        program.constant *= program.scaling.weight;
        cones.weigh(program.scaling.weight);
        let x = columns(&program);
        let is_finite = (program
            .values
            .rows
            .iter()
            .chain(&program.gradient)
            .sum::<f64>()
            + program.values.objective)
            .is_finite();
        Ok(is_finite.then_some((program, cones, x)))
    }

    /// The limits of a column or, after those, of a row that is in no cone.
    pub fn limits(&self, entry: usize) -> [f64; 2] {
        let scale = match entry.checked_sub(self.len) {
            Some(row) => self.scaling.rows[row],
            None => 1.0 / self.scaling.units[entry],
        };
        self.reduction.limits[self.reduction.entries[entry] as usize].map(|limit| {
            limit
                * if (limit * scale).abs() < FAR {
                    scale
                } else {
                    f64::INFINITY
                }
        })
    }

    /// The lifted unknowns, within their bounds.
    pub fn unknowns(&self, x: &[f64]) -> Vec<f64> {
        let pairs = self.reduction.columns.iter().zip(&self.reduction.limits);
        let unknown = |(&column, ends): (&u32, &[f64; 2])| match x.get(column as usize) {
            Some(x) => (x * self.scaling.units[column as usize])
                .max(ends[0])
                .min(ends[1]),
            None => ends[1],
        };
        pairs.map(unknown).collect()
    }

    /// The multipliers of the lifted rows.
    pub fn multipliers(&self, y: &[f64]) -> Vec<f64> {
        let mut multipliers = vec![0.0; self.is_linear.len()];
        for ((y, &(row, factor)), scale) in y.iter().zip(&self.rows).zip(&self.scaling.rows) {
            multipliers[row as usize] = y * factor * scale / self.scaling.weight;
        }
        multipliers
    }

    fn scaled(&self, values: &Values) -> Values {
        let rows = self.rows.iter().zip(&self.scaling.rows);
        Values {
            objective: self.scaling.weight * values.objective,
            rows: rows
                .map(|(&(row, factor), scale)| values.rows[row as usize] * factor * scale)
                .collect(),
        }
    }

    /// The gradient of the last evaluation, by columns.
    fn reduced_gradient(&self, problem: &mut Problem<'_, '_>) -> Result<Vec<f64>> {
        let mut gradient = vec![0.0; self.len];
        for (&column, slope) in self
            .reduction
            .columns
            .iter()
            .zip(problem.device.download(problem.merit.gradient)?)
        {
            if column != NONE {
                gradient[column as usize] +=
                    self.scaling.weight * self.scaling.units[column as usize] * slope;
            }
        }
        Ok(gradient)
    }

    fn reduce(&self, (hessian, jacobian): &(SparseHessian, Csr)) -> Matrices {
        let (reduction, is_constant, mut row) =
            (&self.reduction, self.lifting.is_conic, Vec::new());
        let mut matrices = [(); 3].map(|()| Csr::with_cols(self.len));
        let (mut images, mut mirrored) = (vec![NONE; self.len], Vec::new());
        for (j, &column) in reduction.columns.iter().enumerate() {
            if column != NONE && reduction.entries[column as usize] as usize != j {
                images[column as usize] = j as u32;
            }
        }
        for (column, (&j, &image)) in reduction.entries.iter().zip(&images).enumerate() {
            reduction.reduce(&hessian.direct, j as usize, false, &mut row);
            if image != NONE {
                reduction.reduce(&hessian.direct, image as usize, false, &mut mirrored);
                row.append(&mut mirrored);
                combine(&mut row);
            }
            matrices[0].push_row(
                row.iter()
                    .copied()
                    .filter(|&(k, value)| k == column || value != 0.0 || !is_constant),
            );
        }
        for (k, weight) in hessian.weights.iter().enumerate() {
            reduction.reduce(&hessian.rows, k, is_constant, &mut row);
            let root = weight.abs().sqrt();
            matrices[1].push_row(row.iter().map(|&(j, value)| (j, root * value)));
        }
        for &(k, factor) in &self.rows {
            reduction.reduce(jacobian, k as usize, self.is_linear[k as usize], &mut row);
            matrices[2].push_row(row.iter().map(|&(j, value)| (j, factor * value)));
        }
        let [direct, gram, jacobian] = matrices;
        let signs = hessian
            .weights
            .iter()
            .map(|&weight| if weight < 0.0 { -1.0 } else { 1.0 })
            .collect();
        Matrices {
            direct,
            gram,
            signs,
            jacobian,
        }
    }

    /// The functions at a point of a program that is not conic.
    pub fn evaluate(&self, problem: &mut Problem<'_, '_>, x: &[f64]) -> Result<Values> {
        Ok(self.scaled(&launch(problem, self.lifting, &self.unknowns(x))?))
    }

    /// Takes the derivatives of such a program. Returns false if they have become too large.
    pub fn linearize(
        &mut self,
        problem: &mut Problem<'_, '_>,
        x: &[f64],
        y: &[f64],
    ) -> Result<bool> {
        lifted::differentiate(
            problem,
            self.lifting,
            &self.unknowns(x),
            &self.multipliers(y),
        )?;
        let Some(derivatives) = lifted::derivatives(problem, self.lifting)? else {
            return Ok(false);
        };
        self.matrices = self.reduce(&derivatives);
        self.matrices.scale(&self.scaling);
        let mut pull = vec![0.0; self.len];
        self.matrices
            .jacobian
            .apply_transpose(y, &mut pull, self.threads);
        self.gradient = self.reduced_gradient(problem)?;
        self.gradient
            .iter_mut()
            .zip(pull)
            .for_each(|(entry, pull)| *entry -= pull);
        Ok(true)
    }

    /// The functions and the objective's gradient at a point of a conic program.
    pub fn extrapolate(&self, x: &[f64], values: &mut Values, gradient: &mut [f64]) {
        let Matrices {
            direct,
            gram,
            signs,
            jacobian,
        } = &self.matrices;
        jacobian.apply(x, &mut values.rows);
        values
            .rows
            .iter_mut()
            .zip(&self.values.rows)
            .for_each(|(row, offset)| *row += offset);
        direct.apply(x, gradient);
        if !signs.is_empty() {
            let (mut inner, mut outer) = (vec![0.0; signs.len()], vec![0.0; x.len()]);
            gram.apply(x, &mut inner);
            inner
                .iter_mut()
                .zip(signs)
                .for_each(|(entry, sign)| *entry *= sign);
            gram.apply_transpose(&inner, &mut outer, self.threads);
            gradient
                .iter_mut()
                .zip(outer)
                .for_each(|(entry, part)| *entry += part);
        }
        values.objective =
            self.values.objective + host::dot(x, &self.gradient) + 0.5 * host::dot(x, gradient);
        gradient
            .iter_mut()
            .zip(&self.gradient)
            .for_each(|(entry, slope)| *entry += slope);
    }
}

/// Evaluates at some lifted unknowns.
pub(super) fn launch(
    problem: &mut Problem<'_, '_>,
    lifting: &Lifting,
    x: &[f64],
) -> Result<Values> {
    problem.device.backend.write(problem.merit.x, x);
    problem.launch()?;
    let objective = problem.objective()?;
    problem.compute(Quantity::Arguments)?;
    let mut rows = Vec::new();
    for block in 0..lifting.blocks.len() {
        rows.extend(problem.device.download(problem.merit.arguments[block])?);
    }
    Ok(Values { objective, rows })
}
