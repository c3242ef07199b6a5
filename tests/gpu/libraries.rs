//! Which of NVIDIA's libraries are chosen, and what is said if none will do.

#[path = "../../geno-kernels/src/cuda/search.rs"]
mod search;

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{fs, process};

use search::{Part, Places};

use crate::errors::assert_refused;
use crate::harness::{column, isolated, open, scratch, setting, sums};

/// This test's own directory, with links of these names to these files.
pub fn directory(links: &[(&str, &str)]) -> String {
    let directory = scratch();
    for (name, file) in links {
        let (draft, link) = (
            directory.join(process::id().to_string()),
            directory.join(name),
        );
        fs::create_dir_all(link.parent().unwrap()).unwrap();
        symlink(file, &draft).unwrap();
        fs::rename(draft, link).unwrap();
    }
    directory.display().to_string()
}

/// A library path whose first directory has CUDA 13, and its second the stand-in, which is CUDA 12.
fn both_versions() -> String {
    let (newer, usual) = (setting("GENO_STAND_IN_NEWER"), setting("GENO_STAND_IN"));
    let names = ["nvrtc.so", "nvrtc.so.13", "cublas.so", "cublas.so.13"].map(|n| format!("lib{n}"));
    let first = directory(&names.each_ref().map(|name| (&name[..], &newer[..])));
    format!("{first}:{}", Path::new(&usual).parent().unwrap().display())
}

fn assert_works() {
    let mut cuda = open();
    let view = column(&mut cuda, &[1.0, 2.0]);
    assert_eq!(sums(&mut cuda, view).unwrap(), [3.0, 5.0]);
}

#[test]
fn windows_has_its_own_names_and_folders() {
    let places = Places {
        is_windows: true,
        toolkit: Some("C".into()),
        path: Vec::new(),
    };
    let nvrtc = [
        "C/bin/x64/nvrtc64_130_0.dll",
        "C/bin/x64/nvrtc64_120_0.dll",
        "C/bin/nvrtc64_130_0.dll",
        "C/bin/nvrtc64_120_0.dll",
        "nvrtc64_130_0.dll",
        "nvrtc64_120_0.dll",
    ];
    assert_eq!(places.files(Part::Nvrtc, 13), nvrtc.map(PathBuf::from));
    let cublas = ["C/bin/x64/", "C/bin/", ""].map(|at| format!("{at}cublas64_12.dll"));
    assert_eq!(places.files(Part::Cublas, 12), cublas.map(PathBuf::from));
    let cusolver = ["cusolver64_12.dll", "cusolver64_11.dll"].map(PathBuf::from);
    assert!(places.files(Part::Cusolver, 13).ends_with(&cusolver));
}

/// An empty file ends the loader's search, and so hides a real driver too.
#[test]
fn a_missing_driver() {
    let directory = scratch();
    for name in ["libcuda.so", "libcuda.so.1"] {
        fs::write(directory.join(name), "").unwrap();
    }
    isolated(&[("LD_LIBRARY_PATH", &directory)], || {
        assert_refused(0, "cannot load the NVIDIA driver");
        assert_refused(0, "\n  libcuda.so.1: ");
    });
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn a_driver_that_is_too_old() {
    isolated(&[("GENO_STAND_IN_DRIVER", "11080")], || {
        assert_refused(0, "the NVIDIA driver is for CUDA 11");
    });
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn the_first_directory_wins_if_its_version_suits() {
    let variables = [
        ("LD_LIBRARY_PATH", &both_versions()[..]),
        ("GENO_STAND_IN_DRIVER", "13000"),
    ];
    isolated(&variables, || assert_refused(0, "the newer NVRTC"));
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn a_version_newer_than_the_driver_is_passed_over() {
    isolated(&[("LD_LIBRARY_PATH", both_versions())], assert_works);
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn a_version_that_has_dropped_the_gpu_is_passed_over() {
    let variables = [
        ("LD_LIBRARY_PATH", &both_versions()[..]),
        ("GENO_STAND_IN_DRIVER", "13000"),
        ("GENO_STAND_IN_ARCHITECTURE", "70"),
    ];
    isolated(&variables, assert_works);
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn cuda_path_comes_before_the_library_path() {
    let usual = &setting("GENO_STAND_IN")[..];
    let links = ["lib64/libnvrtc.so.12", "lib/libcublas.so.12"].map(|name| (name, usual));
    let variables = [
        ("LD_LIBRARY_PATH", &both_versions()[..]),
        ("GENO_STAND_IN_DRIVER", "13000"),
        ("CUDA_PATH", &directory(&links)),
    ];
    isolated(&variables, assert_works);
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn named_files_come_before_all() {
    let variables = [
        ("LD_LIBRARY_PATH", &both_versions()[..]),
        ("GENO_STAND_IN_DRIVER", "13000"),
        ("GENO_NVRTC", &setting("GENO_STAND_IN")),
        ("GENO_CUBLAS", &setting("GENO_STAND_IN")),
    ];
    isolated(&variables, assert_works);
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn a_named_file_that_is_missing_is_not_replaced() {
    isolated(&[("GENO_NVRTC", scratch().join("none"))], || {
        assert_refused(0, "cannot load NVRTC");
        assert_refused(0, "correct or unset GENO_NVRTC");
    });
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn a_library_that_lacks_a_function() {
    isolated(&[("GENO_CUBLAS", setting("GENO_STAND_IN_NVRTC"))], || {
        assert_refused(0, "cannot load cuBLAS");
        assert_refused(0, "libnvrtc.so.12: it lacks `cublasCreate_v2`");
    });
}

#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn the_error_says_why_each_file_would_not_do() {
    let variables = [
        ("LD_LIBRARY_PATH", &both_versions()[..]),
        ("GENO_STAND_IN_ARCHITECTURE", "35"),
        ("CUDA_PATH", &directory(&[])),
    ];
    isolated(&variables, || {
        for line in [
            "lib64/libnvrtc.so.12: cannot open shared object file",
            "libnvrtc.so: it is of CUDA 13, newer than the driver",
            "libnvrtc.so.12: the GPU has compute capability 3.5, which is too old for CUDA 12",
        ] {
            assert_refused(0, line);
        }
    });
}

/// Without the shim the stand-in gets a real cubin, which it knows by its first bytes and refuses.
#[test]
#[ignore = "needs the stand-in driver: run .ci/gpu"]
fn a_cubin_that_the_driver_cannot_run() {
    isolated(&[("GENO_NVRTC", setting("GENO_STAND_IN_NVRTC"))], || {
        assert_refused(0, "older than NVRTC?): no kernel image is available");
    });
}
