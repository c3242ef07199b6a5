//! The files that may hold a library of the CUDA toolkit, in the order in which they are tried.

use std::ffi::c_int;
use std::path::{Path, PathBuf};

/// The first CUDA whose cuBLAS takes 64-bit sizes.
pub(super) const OLDEST: c_int = 12;

/// A library of the toolkit.
#[derive(Clone, Copy)]
pub(super) enum Part {
    Nvrtc,
    Cublas,
    Cusolver,
}

impl Part {
    /// How far its major version is behind that of its toolkit.
    pub(super) fn lag(self) -> c_int {
        c_int::from(matches!(self, Self::Cusolver))
    }
}

/// Where a machine may keep the toolkit.
pub(super) struct Places {
    pub(super) is_windows: bool,
    /// The value of `CUDA_PATH`.
    pub(super) toolkit: Option<PathBuf>,
    /// The directories on the library path.
    pub(super) path: Vec<PathBuf>,
}

impl Places {
    /// What the user has pointed to comes before what the system has, and in each place the newest
    /// version comes first. A bare name is left to the system's loader.
    pub(super) fn files(&self, part: Part, newest: c_int) -> Vec<PathBuf> {
        let names = self.names(part, newest);
        let within = |directory: &Path| -> Vec<PathBuf> {
            names.iter().map(|name| directory.join(name)).collect()
        };
        let folders = match self.is_windows {
            true => ["bin/x64", "bin"],
            false => ["lib64", "lib"],
        };
        let mut files = Vec::new();
        if let Some(toolkit) = &self.toolkit {
            files.extend(folders.map(|name| within(&toolkit.join(name))).concat());
        }
        let on_path = self.path.iter().flat_map(|directory| within(directory));
        files.extend(on_path.filter(|file| file.exists()));
        files.extend(names.iter().map(PathBuf::from));
        if !self.is_windows {
            files.extend(within(Path::new("/usr/local/cuda/lib64")));
        }
        files
    }

    fn names(&self, part: Part, newest: c_int) -> Vec<String> {
        let stem = match part {
            Part::Nvrtc => "nvrtc",
            Part::Cublas => "cublas",
            Part::Cusolver => "cusolver",
        };
        let name = |major| match (self.is_windows, part) {
            (true, Part::Nvrtc) => format!("{stem}64_{major}0_0.dll"),
            (true, _) => format!("{stem}64_{major}.dll"),
            (false, _) => format!("lib{stem}.so.{major}"),
        };
        let plain = (!self.is_windows).then(|| format!("lib{stem}.so"));
        let majors = (OLDEST..=newest).map(|major| major - part.lag());
        majors.rev().map(name).chain(plain).collect()
    }
}
