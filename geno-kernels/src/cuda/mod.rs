//! The back end for NVIDIA GPUs. It is tested on a stand-in driver, and has not run on a GPU.
//!
//! All work goes on one stream, and in a solve only [`Backend::read`] and a factorization wait for it.
#![expect(unsafe_code, reason = "NVIDIA's libraries have C interfaces")]

mod blas;
mod cache;
mod code;
mod compiler;
mod context;
mod device;
mod interpreter;
mod libraries;
mod map;
mod modules;
mod product;
mod search;
mod solver;
mod source;
mod sparse;
mod stream;
mod transfer;

use std::sync::Arc;

use faer::MatRef;

use self::blas::Blas;
use self::device::Device;
use self::map::Maps;
use self::product::Products;
use self::solver::Solver;
use self::sparse::Sparse;
use crate::host::{Matrix, Owner};
use crate::slots::Slots;
use crate::{
    Backend, Call, Entries, Error, Factor, Factorizer, Kernel, KernelId, Load, SparseId, Triangles,
    View,
};

/// A CUDA device.
#[derive(Debug)]
pub struct Cuda {
    device: Device,
    maps: Maps,
    products: Products,
    blas: Blas,
    solver: Option<Solver>,
    sparse: Slots<Sparse>,
    /// The first failure of queued work. It stays, since nothing in memory can be trusted after it.
    failure: Option<Error>,
}

impl Cuda {
    /// Opens the device with this number. A missing driver, library or device is an error.
    pub fn new(ordinal: usize) -> Result<Self, Error> {
        let device = Device::new(ordinal)?;
        let common = device.stream.context.modules.common()?;
        Ok(Self {
            maps: Maps::new(&device, common)?,
            products: Products::new(common)?,
            blas: Blas::new(&device.stream)?,
            solver: None,
            sparse: Slots::new(),
            failure: None,
            device,
        })
    }

    /// Comes before all work: the back end may have failed, or moved to another thread.
    fn enter(&self) -> Result<(), Error> {
        match &self.failure {
            Some(error) => Err(error.clone()),
            None => self.device.stream.context.bind(),
        }
    }

    /// Does work whose failure is kept for `read`.
    fn attempt(&mut self, work: impl FnOnce(&mut Self) -> Result<(), Error>) {
        self.failure = self.enter().and_then(|()| work(self)).err();
    }

    fn multiply(
        &mut self,
        out: View,
        left: Factor,
        entries: Entries,
        right: View,
    ) -> Result<(), Error> {
        let device = &mut self.device;
        match left {
            // cuBLAS's fast symmetric product uses atomics, and would not repeat its bits.
            Factor::Dense(left) | Factor::Symmetric(left) => {
                if entries == Entries::Plain
                    && let Some(outcome) = self.blas.multiply(device, out, left, right)
                {
                    return outcome;
                }
                self.products.dense(device, out, left, entries, right)
            }
            Factor::Sparse { id, transposed } => {
                let left = self.sparse.get(id.0).rows(transposed);
                self.products.sparse(device, out, left, entries, right)
            }
        }
    }
}

impl Backend for Cuda {
    fn allocate(&mut self, rows: usize, cols: usize) -> Result<View, Error> {
        self.enter()?;
        self.device.allocate(rows, cols)
    }

    fn release(&mut self, matrix: Factor) {
        match matrix {
            Factor::Dense(view) | Factor::Symmetric(view) => {
                (self.solver.iter_mut()).for_each(|solver| solver.release(view.buffer));
                self.device.release(view);
            }
            Factor::Sparse { id, .. } => self.sparse.remove(id.0),
        }
    }

    fn write(&mut self, to: View, from: &[f64]) {
        self.attempt(|cuda| cuda.device.write(to, from));
    }

    fn read(&mut self, from: View, to: &mut [f64]) -> Result<(), Error> {
        self.attempt(|cuda| cuda.device.read(from, to));
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn compile(&mut self, kernel: &Kernel) -> Result<KernelId, Error> {
        Ok(self.maps.prepare(kernel))
    }

    fn map(&mut self, call: Call<'_>) {
        self.attempt(|cuda| cuda.maps.run(&mut cuda.device, call));
    }

    fn product(&mut self, out: View, left: Factor, entries: Entries, right: View) {
        self.attempt(|cuda| cuda.multiply(out, left, entries, right));
    }

    fn gram(&mut self, out: View, left: View, weights: View, right: View) {
        self.attempt(|cuda| (cuda.products).gram(&mut cuda.device, out, left, weights, right));
    }

    fn on_host(&self, _: View) -> Option<MatRef<'_, f64>> {
        None
    }

    fn factorizer(&mut self) -> Result<Option<&mut dyn Factorizer>, Error> {
        let stream = &self.device.stream;
        if self.solver.is_none()
            && let Some(library) = stream.context.cusolver()?
        {
            self.enter()?;
            self.solver = Some(Solver::new(stream, library)?);
        }
        Ok(self.solver.is_some().then_some(self))
    }
}

impl Factorizer for Cuda {
    fn factor(&mut self, matrix: View, triangles: Triangles) -> Result<f64, Error> {
        self.enter()?;
        let solver = self.solver.as_mut().expect("`factorizer` has made one");
        solver.factor(&mut self.device, matrix, triangles)
    }

    fn solve(&mut self, factors: View, transposed: bool, columns: View) {
        self.attempt(|cuda| {
            let solver = cuda.solver.as_ref().expect("`factorizer` has made one");
            solver.solve(&cuda.device, factors, transposed, columns)
        });
    }
}

impl<'a> Load<'a> for Cuda {
    fn share(&mut self, matrix: &Arc<dyn Owner>) -> Result<Factor, Error> {
        self.load(&Matrix::Dense(matrix.entries()))
    }

    fn load(&mut self, matrix: &Matrix<'a>) -> Result<Factor, Error> {
        self.enter()?;
        Ok(match matrix {
            Matrix::Dense(matrix) => Factor::Dense(self.device.load(*matrix)?),
            Matrix::Sparse(matrix) => {
                let sparse = Sparse::new(&mut self.device, matrix)?;
                Factor::Sparse {
                    id: SparseId(self.sparse.insert(sparse)),
                    transposed: false,
                }
            }
        })
    }
}
