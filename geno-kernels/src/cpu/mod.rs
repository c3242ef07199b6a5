//! The back end for the host's own cores.

#![allow(
    unsafe_code,
    reason = "SIMD loops, borrowed strided memory and a thread pool"
)]

pub(crate) mod allocation;
pub(crate) mod capacity;
mod gram;
mod map;
mod memory;
mod pass;
mod placement;
pub(crate) mod pool;
pub(crate) mod product;
pub(crate) mod relay;
pub(crate) mod scratch;
pub(crate) mod simd;
pub(crate) mod team;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use faer::MatRef;
use pulp::Arch;

use self::map::Interpreter;
use self::memory::Memory;
use self::pass::Router;
use self::product::{Engine, Left, Sparse};
use crate::host::{Matrix, Owner};
use crate::slots::Slots;
use crate::{
    Backend, Buffer, Call, Entries, Error, Factor, Kernel, KernelId, Load, Pass, SparseId, View,
};

/// The CPU, with the best instruction set that it has. It borrows dense matrices for `'a`.
pub struct Cpu<'a> {
    engine: Engine,
    memory: Memory,
    sparse: Slots<Sparse>,
    owners: Vec<(Buffer, Arc<dyn Owner>)>,
    interpreter: Interpreter,
    router: Router,
    borrows: PhantomData<&'a [f64]>,
}

impl Cpu<'_> {
    /// A back end that works on the calling thread alone.
    pub fn new() -> Self {
        Self::with_arch(Arch::new())
    }

    /// One back end for each instruction set that this machine runs, the portable one first.
    #[doc(hidden)]
    pub fn variants() -> Vec<Self> {
        simd::instruction_sets()
            .into_iter()
            .map(Self::with_arch)
            .collect()
    }

    fn with_arch(arch: Arch) -> Self {
        Self {
            engine: Engine::new(arch),
            memory: Memory::default(),
            sparse: Slots::new(),
            owners: Vec::new(),
            interpreter: Interpreter::default(),
            router: Router::default(),
            borrows: PhantomData,
        }
    }

    /// Sets the most threads that a call may use, the caller's included; 0 counts as 1.
    pub fn set_threads(&mut self, threads: usize) {
        self.engine.threads = threads.max(1);
    }
}

impl Default for Cpu<'_> {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Cpu<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cpu")
            .field("threads", &self.engine.threads)
            .finish_non_exhaustive()
    }
}

impl Backend for Cpu<'_> {
    fn allocate(&mut self, rows: usize, cols: usize) -> Result<View, Error> {
        self.memory.allocate(rows, cols)
    }

    fn release(&mut self, matrix: Factor) {
        match matrix {
            Factor::Dense(view) | Factor::Symmetric(view) => {
                self.memory.release(view.buffer);
                self.owners.retain(|owner| owner.0 != view.buffer);
            }
            Factor::Sparse { id, .. } => self.sparse.remove(id.0),
        }
    }

    fn write(&mut self, to: View, from: &[f64]) {
        self.memory.split(to, []).0.copy_from_slice(from);
    }

    fn read(&mut self, from: View, to: &mut [f64]) -> Result<(), Error> {
        to.copy_from_slice(
            product::as_packed(self.memory.matrix(from)).expect("the view is not packed"),
        );
        Ok(())
    }

    fn compile(&mut self, kernel: &Kernel) -> Result<KernelId, Error> {
        Ok(self.interpreter.compile(kernel))
    }

    fn map(&mut self, call: Call<'_>) {
        let Engine {
            arch,
            threads,
            parts,
            ..
        } = &mut self.engine;
        self.interpreter
            .map(*arch, *threads, &mut self.memory, parts, call);
    }

    fn product(&mut self, out: View, left: Factor, entries: Entries, right: View) {
        let by_rows = !out.is_packed();
        let packed = if by_rows { out.transpose() } else { out };
        let (values, left, right) = match left {
            Factor::Dense(view) | Factor::Symmetric(view) => {
                let (values, [matrix, right]) = self.memory.split(packed, [view, right]);
                let symmetric = matches!(left, Factor::Symmetric(_));
                (
                    values,
                    if symmetric {
                        Left::Symmetric(matrix)
                    } else {
                        Left::Dense(matrix)
                    },
                    right,
                )
            }
            Factor::Sparse { id, transposed } => {
                let (values, [right]) = self.memory.split(packed, [right]);
                (
                    values,
                    Left::Sparse {
                        matrix: self.sparse.get(id.0),
                        transposed,
                    },
                    right,
                )
            }
        };
        let (rows, depth) = left.shape();
        assert_eq!(
            (rows, depth, right.ncols()),
            (out.rows, right.nrows(), out.cols),
            "shapes of a product"
        );
        self.engine.product(values, by_rows, left, entries, right);
    }

    fn gram(&mut self, out: View, left: View, weights: View, right: View) {
        assert_eq!(
            (out.rows, out.cols),
            (left.cols, right.cols),
            "shape of a Gram matrix"
        );
        assert_eq!(
            (weights.rows, weights.cols, right.rows),
            (left.rows, 1, left.rows),
            "rows of a Gram product"
        );
        let (out, [left, weights, right]) = self.memory.split(out, [left, weights, right]);
        gram::gram(&mut self.engine, out, left, weights, right);
    }

    fn pass(&mut self, pass: Pass<'_>) {
        self.run_pass(pass);
    }

    fn on_host(&self, view: View) -> Option<MatRef<'_, f64>> {
        Some(self.memory.matrix(view))
    }
}

impl<'a> Load<'a> for Cpu<'a> {
    fn share(&mut self, matrix: &Arc<dyn Owner>) -> Result<Factor, Error> {
        // SAFETY: the entries can be neither changed nor freed while `owners` has a share in them,
        // which is until their buffer is released.
        let view = unsafe { self.memory.borrow(matrix.entries()) }?;
        self.owners.push((view.buffer, Arc::clone(matrix)));
        Ok(Factor::Dense(view))
    }

    fn load(&mut self, matrix: &Matrix<'a>) -> Result<Factor, Error> {
        match matrix {
            // SAFETY: `self` cannot be used after `'a`, and dropping it reads no borrowed memory.
            Matrix::Dense(matrix) => unsafe { self.memory.borrow(*matrix) }.map(Factor::Dense),
            Matrix::Sparse(matrix) => {
                let position = self.sparse.insert(Sparse::new(Arc::clone(matrix)));
                Ok(Factor::Sparse {
                    id: SparseId(position),
                    transposed: false,
                })
            }
        }
    }
}
