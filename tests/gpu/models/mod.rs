//! Whole solves on the device.

mod additions;
mod convex;
pub mod factors;
mod language;
mod second_order;

use geno::{Device, Options};

pub fn on_gpu() -> Options {
    Options::new().device(Device::Cuda(0))
}

/// The examples under the checks that verify their optima on the CPU, with each method.
macro_rules! examples {
    ($($name:ident: $method:ident),*) => {$(
        mod $name {
            crate::checks::tests!(
                || super::on_gpu().method(geno::Method::$method),
                #[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
            );
        }
    )*};
}

examples!(auto: Auto, lbfgsb: LbfgsB, newton: Newton);

/// The examples that are quadratic programs.
mod admm {
    macro_rules! quadratic {
        ($($area:ident::$check:ident),*) => {$(
            #[test]
            #[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
            fn $check() {
                crate::checks::$area::$check(|| super::on_gpu().method(geno::Method::Admm));
            }
        )*};
    }

    quadratic!(
        regressions::nnls,
        regressions::elastic_net,
        regressions::compressed_sensing,
        regressions::denoising,
        regressions::portfolio,
        classifiers::kernel_svm,
        classifiers::hinge_svm,
        matrices::gaussian_prior
    );
}
