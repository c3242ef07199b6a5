//! A model without data, as generated code holds it.

use std::sync::OnceLock;

use geno_ir::Program;

use crate::data::Usage;

/// A program as the macro left it, read on first use.
pub struct Compiled {
    bytes: &'static [u8],
    program: OnceLock<(Program, Vec<Usage>)>,
}

impl Compiled {
    /// Wraps the macro's output.
    pub const fn new(bytes: &'static [u8]) -> Self {
        Self {
            bytes,
            program: OnceLock::new(),
        }
    }

    pub(crate) fn read(&self) -> &(Program, Vec<Usage>) {
        self.program.get_or_init(|| {
            let program = Program::from_bytes(self.bytes);
            let usage = Usage::of(&program);
            (program, usage)
        })
    }

    /// The rewritten model, its derivatives and its structure.
    pub fn explain(&self) -> String {
        self.read().0.explain()
    }
}
