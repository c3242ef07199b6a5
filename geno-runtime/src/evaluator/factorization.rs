//! Determinants, solves and spectral functions. They share one factorization per matrix, which is on
//! the host unless a GPU is quicker at it.

use faer::{MatMut, MatRef};
use geno_ir::{Set, Spectral};
use geno_kernels::host::{Cholesky, Decomposition, Lu};
use geno_kernels::{Triangles, View};

use super::spectral;
use crate::device::{Device, operands};
use crate::error::Result;
use crate::factors::DeviceFactors;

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
    /// In place of those two.
    pub on_device: Option<DeviceFactors>,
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
            if let Some(factors) = &self.on_device {
                device.copy(right, task.out);
                return factors.solve(device, task.out, transposed);
            }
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
        let (sign, size) = match &self.on_device {
            Some(factors) => factors.log_det(),
            None if is_definite => (1.0, self.cholesky.log_det()),
            None => self.lu.log_det(),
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
        let asymmetry = self.asymmetry(device, view)?;
        let is_symmetric = asymmetry <= DRIFT;
        let is_definite = is_symmetric && self.factor_into(Triangles::Cholesky, device, view)?;
        self.is_indefinite = is_symmetric && !is_definite;
        self.is_barrier |= is_definite;
        if is_definite && asymmetry <= ROUNDING {
            self.factors = Factors::Definite;
        } else {
            self.factor_into(Triangles::Lu, device, view)?;
            self.factors = Factors::General;
        }
        Ok(())
    }

    /// The largest relative difference of two mirrored entries. If the host is to factor the matrix,
    /// this fetches it.
    fn asymmetry(&mut self, device: &mut Device<'_>, view: View) -> Result<f64> {
        let n = view.rows();
        if let Some(factors) = &self.on_device {
            let (diagonal, out) = (view.diagonal().broadcast(n, n), factors.spare.segment(0, 1));
            let inputs = operands![view, view.transpose(), diagonal, diagonal.transpose()];
            device.map(inputs, [out], |k, [entry, mirror, left, above]| {
                let share = (entry - mirror).abs() / ((left * above).abs().sqrt() + entry.abs());
                k.max(share.gt(0.0).select(share, 0.0));
            });
            return factors.results(device).map(|[largest]| largest);
        }
        self.entries.resize(view.len(), 0.0);
        device.read(view, &mut self.entries)?;
        let matrix = MatRef::from_column_major_slice(&self.entries, n, n);
        Ok((0..n)
            .flat_map(|j| (0..j).map(move |i| (i, j)))
            .map(|(i, j)| {
                let size = (matrix[(i, i)] * matrix[(j, j)]).abs().sqrt() + matrix[(i, j)].abs();
                (matrix[(i, j)] - matrix[(j, i)]).abs() / size
            })
            .fold(0.0, f64::max))
    }

    /// Says whether the matrix has such factors.
    fn factor_into(
        &mut self,
        triangles: Triangles,
        device: &mut Device<'_>,
        view: View,
    ) -> Result<bool> {
        if let Some(factors) = &mut self.on_device {
            device.copy(view, factors.matrix);
            return factors.factor(device, triangles);
        }
        let matrix = MatRef::from_column_major_slice(&self.entries, view.rows(), view.rows());
        Ok(match triangles {
            Triangles::Cholesky => self.cholesky.factor(matrix, device.threads),
            Triangles::Lu => self.lu.factor(matrix),
        })
    }
}
