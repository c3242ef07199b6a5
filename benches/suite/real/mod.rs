//! Fits to real data. `benches/compare/real` has the same models for the peers.
//!
//! A name is the model, the data and, where the pair occurs twice, the divisor of λmax.

mod files;
mod models;
mod sets;
mod settings;

use crate::instance::{Instance, instance};
use crate::instances::{lasso_path, svm_dual};
use sets::{binary, binary_rows, classes, measured, one_from_the_rest, text, two_classes};
use settings::Intercept::{With, Without};

#[rustfmt::skip]
pub const TUNED: &[Instance] = &[
    instance("hinge-text", |_| Ok(text()?.with("c", 1.0)), models::hinge),
    instance("hinge-a9a", |_| Ok(binary("a9a")?.with("c", 0.1)), models::hinge_penalized_intercept),
    instance("hinge-isolet", |_| Ok(two_classes("isolet")?.with("c", 0.01)), models::hinge_intercept),
    instance("sqhinge-text", |_| Ok(text()?.with("c", 1.0)), models::squared_hinge),
    instance("kernel-isolet", |_| settings::kernel(measured("isolet")?.two_classes(), 10.0), svm_dual),
    instance("kernel-a9a", |_| settings::kernel(binary_rows("a9a", 6000)?, 1.0), svm_dual),
    instance("lasso-text-10", |_| settings::lasso(text()?, Without, 10.0), models::lasso),
    instance("lasso-text-100", |_| settings::lasso(text()?, Without, 100.0), models::lasso),
    instance("lasso-prostate", |_| settings::lasso(two_classes("prostate")?, With, 100.0), models::lasso_intercept),
    instance("l1logistic-text", |_| settings::l1_logistic(text()?, Without, 20.0), models::l1_logistic),
    instance("l1logistic-prostate", |_| settings::l1_logistic(two_classes("prostate")?, With, 100.0), models::l1_logistic_intercept),
    instance("l2logistic-text", |_| Ok(text()?.with("c", 1.0)), models::l2_logistic),
    instance("poisson-claims-10", |_| settings::poisson(sets::claim_counts()?, 10.0), models::poisson),
    instance("multinomial-isolet", |_| Ok(classes("isolet")?.with("c", 1.0)), models::multinomial),
    instance("multitask-glioma-5", |_| settings::multitask(classes("glioma")?, 5.0), models::multitask_lasso),
    instance("multitask-glioma-50", |_| settings::multitask(classes("glioma")?, 50.0), models::multitask_lasso),
    instance("group-isolet", |_| settings::group(sets::cubics("isolet", 80)?, 10.0), models::group_lasso),
    instance("group-prostate", |_| settings::group(sets::cubics("prostate", 2000)?, 50.0), models::group_lasso),
    instance("glasso-prostate", |_| Ok(sets::correlations("prostate", 200)?.with("lambda", 0.5)), models::graphical_lasso),
    instance("quantile-claims", |_| Ok(sets::claim_amounts()?.with("c", 1.0).with("tau", 0.9)), models::quantile),
    instance("huber-isolet", |_| Ok(one_from_the_rest("isolet")?.with("c", 1.0).with("delta", 0.1)), models::huber),
    // At rank 5, solvers end in different local minima.
    instance("nmf-faces", |r| settings::factors(measured("faces")?, 4, &mut r.random), models::nmf),
    instance("hinge-w8a", |_| Ok(binary("w8a")?.with("c", 1.0)), models::hinge_penalized_intercept),
    instance("sqhinge-a9a", |_| Ok(binary("a9a")?.with("c", 0.1)), models::squared_hinge),
    instance("kernel-w8a", |_| settings::kernel(binary_rows("w8a", 6000)?, 10.0), svm_dual),
    instance("lasso-faces", |_| settings::lasso(one_from_the_rest("faces")?, With, 20.0), models::lasso_intercept),
    instance("l1logistic-w8a", |_| settings::l1_logistic(binary("w8a")?, With, 100.0), models::l1_logistic_intercept),
    instance("poisson-claims-100", |_| settings::poisson(sets::claim_counts()?, 100.0), models::poisson),
    instance("multinomial-faces", |_| Ok(classes("faces")?.with("c", 0.1)), models::multinomial),
    instance("multitask-faces", |_| settings::multitask(classes("faces")?, 10.0), models::multitask_lasso),
    instance("group-a9a", |_| settings::group(sets::census_groups()?, 100.0), models::group_lasso),
    instance("glasso-glioma", |_| Ok(sets::correlations("glioma", 200)?.with("lambda", 0.3)), models::graphical_lasso),
    instance("quantile-isolet", |_| Ok(one_from_the_rest("isolet")?.with("c", 0.01).with("tau", 0.5)), models::quantile),
];

/// No threshold or rule of the solver may be chosen by these, so they run only on request.
#[rustfmt::skip]
pub const HELD_OUT: &[Instance] = &[
    instance("hinge-mushrooms", |_| Ok(binary("mushrooms")?.with("c", 1.0)), models::hinge_penalized_intercept),
    instance("hinge-faces", |_| Ok(two_classes("faces")?.with("c", 0.01)), models::hinge_intercept),
    instance("sqhinge-w8a", |_| Ok(binary("w8a")?.with("c", 1.0)), models::squared_hinge),
    instance("kernel-mushrooms", |_| settings::kernel(binary_rows("mushrooms", 6000)?, 1.0), svm_dual),
    instance("lasso-glioma", |_| settings::lasso(two_classes("glioma")?, With, 50.0), models::lasso_intercept),
    instance("lasso-isolet", |_| settings::lasso(one_from_the_rest("isolet")?, With, 200.0), models::lasso_intercept),
    instance("l1logistic-a9a", |_| settings::l1_logistic(binary("a9a")?, With, 50.0), models::l1_logistic_intercept),
    instance("l1logistic-faces", |_| settings::l1_logistic(two_classes("faces")?, With, 20.0), models::l1_logistic_intercept),
    instance("l2logistic-w8a", |_| Ok(binary("w8a")?.with("c", 1.0)), models::l2_logistic),
    instance("poisson-claims-30", |_| settings::poisson(sets::claim_counts()?, 30.0), models::poisson),
    instance("multinomial-glioma", |_| Ok(classes("glioma")?.with("c", 1.0)), models::multinomial),
    instance("multitask-prostate", |_| settings::multitask(classes("prostate")?, 20.0), models::multitask_lasso),
    instance("group-glioma", |_| settings::group(sets::cubics("glioma", 2000)?, 20.0), models::group_lasso),
    instance("group-faces", |_| settings::group(sets::cubics("faces", 800)?, 10.0), models::group_lasso),
    instance("glasso-isolet", |_| Ok(sets::correlations("isolet", 200)?.with("lambda", 0.4)), models::graphical_lasso),
    instance("quantile-faces", |_| Ok(one_from_the_rest("faces")?.with("c", 0.01).with("tau", 0.25)), models::quantile),
    instance("huber-faces", |_| Ok(one_from_the_rest("faces")?.with("c", 1.0).with("delta", 0.1)), models::huber),
];

/// Warm-started paths, which are reported apart from the single fits.
#[rustfmt::skip]
pub const PATHS: &[Instance] = &[
    instance("path-prostate", |_| settings::path(two_classes("prostate")?), lasso_path),
    instance("path-text", |_| settings::path(text()?), lasso_path),
];
