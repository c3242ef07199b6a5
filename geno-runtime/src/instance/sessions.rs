//! An instance's back ends, each made on first use.

use geno_kernels::Cpu;

use super::Instance;
use crate::Options;
use crate::device::Device;
use crate::error::Result;
use crate::session::{Binding, Session};

/// They take several kilobytes, and are boxed so that a solver is cheap to move.
#[derive(Default)]
pub(super) struct Sessions<'a> {
    pub cpu: Option<Box<Session<Cpu<'a>>>>,
    /// With the GPU's ordinal.
    #[cfg(feature = "cuda")]
    cuda: Option<(usize, Box<Session<geno_kernels::Cuda>>)>,
}

/// Calls a method of [`Session`] on each that there is.
macro_rules! for_each {
    ($sessions:expr, $method:ident($($argument:expr)?)) => {{
        if let Some(session) = &mut $sessions.cpu {
            session.$method($($argument)?);
        }
        #[cfg(feature = "cuda")]
        if let Some((_, session)) = &mut $sessions.cuda {
            session.$method($($argument)?);
        }
    }};
}

impl Sessions<'_> {
    pub fn invalidate(&mut self, parameter: usize) {
        for_each!(self, invalidate(parameter));
    }

    pub fn reset(&mut self, parameters: usize) {
        for_each!(self, reset(parameters));
    }
}

impl Instance<'_> {
    /// The back end that the options ask for, up to date with the data.
    pub(super) fn open(&mut self, options: &Options) -> Result<(Device<'_>, &mut Binding)> {
        let (threads, sessions) = (self.ranks.threads(options.threads), &mut self.sessions);
        match options.device {
            crate::Device::Cpu => {
                let session = match sessions.cpu.take() {
                    Some(session) => session,
                    None => Session::new(Cpu::new(), self.data.len())?.into(),
                };
                let session = sessions.cpu.insert(session);
                session.backend.set_threads(threads);
                session.open(self.program, &self.data, &self.dims, &self.ranks, threads)
            }
            #[cfg(feature = "cuda")]
            crate::Device::Cuda(ordinal) => {
                let session = match sessions.cuda.take() {
                    Some((same, session)) if same == ordinal => session,
                    _ => Session::new(geno_kernels::Cuda::new(ordinal)?, self.data.len())?.into(),
                };
                let (_, session) = sessions.cuda.insert((ordinal, session));
                session.open(self.program, &self.data, &self.dims, &self.ranks, threads)
            }
            #[cfg(not(feature = "cuda"))]
            crate::Device::Cuda(_) => Err(crate::Error::new(
                "`Device::Cuda` needs the cargo feature `cuda` of `geno-opt`",
            )),
        }
    }

    /// Runs work on a back end, where one rank may fail without the others.
    pub(super) fn together<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let unbind = |instance: &mut Self| for_each!(instance.sessions, unbind());
        self.ranks.clone().together(self, work, unbind)
    }
}
