//! Determinants, solves and spectral functions. They run on the host, and share one factorization per matrix.

use faer::{MatMut, MatRef};
use geno_ir::{Set, Spectral};
use geno_kernels::View;
use geno_kernels::host::{Cholesky, Decomposition, Lu};

use super::spectral;
use crate::device::Device;
use crate::error::Result;

/// A matrix is symmetric up to this relative difference, as rounding lets an iterate drift.
const DRIFT: f64 = 1e-6;
/// Cholesky reads only one triangle, so its factors are used only up to this difference.
const ROUNDING: f64 = 1e-14;

/// Something that needs the factors of `matrix`. All views are packed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Task {
    pub matrix: View,
    pub goal: Goal,
    pub out: View,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Goal {
    Solve { right: View, transposed: bool },
    Det,
    LogDet,
    Spectral(Spectral, Set),
    ProjectionSlope { set: Set, direction: View },
}

impl Task {
    pub fn inputs(&self) -> impl Iterator<Item = View> {
        let right = match self.goal {
            Goal::Solve { right, .. }
            | Goal::ProjectionSlope {
                direction: right, ..
            } => Some(right),
            Goal::Det | Goal::LogDet | Goal::Spectral(..) => None,
        };
        right.into_iter().chain([self.matrix])
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Factors {
    #[default]
    Stale,
    Definite,
    General,
}

/// The factors of one matrix.
#[derive(Default)]
pub(super) struct Factorization {
    /// Whether the matrix depends on parameters alone.
    pub is_constant: bool,
    factors: Factors,
    /// Whether its log-determinant is a barrier: in a convex model, and once it has been definite.
    is_barrier: bool,
    /// Whether it is symmetric now, but not positive definite.
    pub is_indefinite: bool,
    cholesky: Cholesky,
    lu: Lu,
    /// By singular values, and by eigenvalues.
    decompositions: [Option<Decomposition>; 2],
    entries: Vec<f64>,
}

impl Factorization {
    pub fn new(is_constant: bool) -> Self {
        Self {
            is_constant,
            ..Self::default()
        }
    }

    /// Notes that the matrix may have changed.
    pub fn invalidate(&mut self) {
        (self.factors, self.decompositions) = Default::default();
    }

    /// Forgets where earlier points lay.
    pub fn forget(&mut self, is_convex: bool) {
        (self.is_barrier, self.is_indefinite) = (is_convex && !self.is_constant, false);
    }

    pub fn run(&mut self, device: &mut Device<'_>, task: &Task) -> Result<()> {
        if let Goal::Spectral(_, set) | Goal::ProjectionSlope { set, .. } = task.goal {
            return self.run_spectral(device, task, set);
        } else if self.factors == Factors::Stale {
            self.factor(device, task.matrix)?;
        }
        let is_definite = self.factors == Factors::Definite;
        if let Goal::Solve { right, transposed } = task.goal {
            self.entries.resize(right.len(), 0.0);
            device.read(right, &mut self.entries)?;
            let solution =
                MatMut::from_column_major_slice_mut(&mut self.entries, right.rows(), right.cols());
            if is_definite {
                self.cholesky.solve(solution)
            } else {
                self.lu.solve(solution, transposed)
            }
            device.backend.write(task.out, &self.entries);
            return Ok(());
        }
        let (sign, size) = if is_definite {
            (1.0, self.cholesky.log_det())
        } else {
            self.lu.log_det()
        };
        let value = match task.goal {
            Goal::Det if sign == 0.0 => 0.0,
            Goal::Det => sign * size.exp(),
            // With two negative eigenvalues the determinant is positive again, but a step to
            // there has jumped over the barrier that a log-determinant is meant to be.
            _ if self.is_indefinite && self.is_barrier => f64::NAN,
            _ => sign.ln() + size,
        };
        device.backend.write(task.out, &[value]);
        Ok(())
    }

    fn run_spectral(&mut self, device: &mut Device<'_>, task: &Task, set: Set) -> Result<()> {
        let slot = &mut self.decompositions[usize::from(set.is_symmetric())];
        let decomposition = match slot.take() {
            Some(decomposition) => decomposition,
            None if set.is_symmetric() => {
                Decomposition::symmetric(device.fetch(task.matrix)?.as_ref())
            }
            None => Decomposition::singular(device.fetch(task.matrix)?.as_ref()),
        };
        let (decomposition, threads) = (slot.insert(decomposition), device.threads);
        let result = match task.goal {
            Goal::Spectral(goal, _) => spectral::evaluate(goal, set, decomposition, threads),
            Goal::ProjectionSlope { direction, .. } => spectral::slope(
                set,
                decomposition,
                device.fetch(direction)?.as_ref(),
                threads,
            ),
            _ => unreachable!("the goal is spectral"),
        };
        self.entries.clear();
        self.entries
            .extend((0..result.ncols()).flat_map(|j| result.col_as_slice(j)));
        device.backend.write(task.out, &self.entries);
        Ok(())
    }

    fn factor(&mut self, device: &mut Device<'_>, view: View) -> Result<()> {
        let n = view.rows();
        self.entries.resize(view.len(), 0.0);
        device.read(view, &mut self.entries)?;
        let matrix = MatRef::from_column_major_slice(&self.entries, n, n);
        let asymmetry = (0..n)
            .flat_map(|j| (0..j).map(move |i| (i, j)))
            .map(|(i, j)| {
                let size = (matrix[(i, i)] * matrix[(j, j)]).abs().sqrt() + matrix[(i, j)].abs();
                (matrix[(i, j)] - matrix[(j, i)]).abs() / size
            })
            .fold(0.0, f64::max);
        let is_symmetric = asymmetry <= DRIFT;
        let is_definite = is_symmetric && self.cholesky.factor(matrix, device.threads);
        self.is_indefinite = is_symmetric && !is_definite;
        self.is_barrier |= is_definite;
        if is_definite && asymmetry <= ROUNDING {
            self.factors = Factors::Definite;
        } else {
            self.lu.factor(matrix);
            self.factors = Factors::General;
        }
        Ok(())
    }
}
