//! The back ends of `geno-opt`: memory, fused elementwise kernels and matrix products.
//!
//! Nothing here knows about optimization. The crate is an implementation detail with no stable
//! interface of its own.

mod backend;
mod cpu;
#[cfg(feature = "cuda")]
mod cuda;
pub mod host;
mod kernel;
mod slots;
mod view;

pub use backend::{
    Backend, Call, Entries, Error, Factor, Factorizer, KernelId, Load, Operand, Pass, SparseId,
    Triangles, Wanted,
};
pub use cpu::Cpu;
#[cfg(feature = "cuda")]
pub use cuda::Cuda;
pub use kernel::{Binary, Builder, Instruction, Kernel, Register, Sink, Unary, Value};
pub use view::{Buffer, View};
