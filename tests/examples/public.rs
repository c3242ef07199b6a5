//! Known optima on the LIBSVM data sets under `GENO_DATA`, at default options.

use geno::faer::sparse::SparseRowMat;
use geno::faer::{Col, Mat};
use geno::{Options, geno};
use geno_support::{Dataset, public_data};

use crate::checks::assert_close;
use crate::checks::classifiers::Fairness;
use crate::checks::models::logistic::Logistic;

/// A set with dense features, and the same features as they are read: sparse.
fn read(name: &str) -> (Dataset, SparseRowMat<usize, f64>) {
    let samples = geno::io::read_libsvm(public_data(&format!("libsvm/{name}")).unwrap()).unwrap();
    let (x, y) = (samples.features.to_dense(), samples.labels);
    (Dataset { x, y }, samples.features)
}

/// Recomputed from the weights, so that a wrong `objective()` cannot hide a wrong point.
fn mean_loss(x: &Mat<f64>, y: &Col<f64>, w: &Col<f64>) -> f64 {
    (y.as_diagonal() * (x * w))
        .map(|margin| (-margin).exp().ln_1p())
        .sum()
        / y.nrows() as f64
}

fn check_ridge_logistic(name: &str, lambda: f64, optimum: f64) {
    let (Dataset { x, y }, sparse) = read(name);
    for solver in [
        Logistic::new(&sparse, &y, lambda),
        Logistic::new(&x, &y, lambda),
    ] {
        let fit = solver.unwrap().solve().unwrap();
        let value = mean_loss(&x, &y, &fit.w) + lambda / 2.0 * fit.w.squared_norm_l2();
        assert_close(value, optimum, 1e-6);
        assert_close(fit.objective(), value, 1e-9);
    }
}

/// This optimum and the next are those of scikit-learn 1.9.1's Newton-Cholesky solver.
#[test]
#[ignore = "needs GENO_DATA"]
fn ridge_logistic_on_a9a() {
    check_ridge_logistic("a9a", 1e-4, 0.324_506_924_7);
}

#[test]
#[ignore = "needs GENO_DATA"]
fn ridge_logistic_on_unscaled_australian() {
    check_ridge_logistic("australian", 1e-4, 0.333_930_731_0);
}

/// The optimum is that of SciPy 1.17.1's L-BFGS-B, with `w` split in two.
#[test]
#[ignore = "needs GENO_DATA"]
fn sparse_logistic_on_a9a() {
    geno! {
        parameters
            Matrix X
            Vector y
        variables
            Vector w
        min
            mean(log(exp(-y.*(X*w)) + 1)) + 1e-3*norm1(w)
    }
    let (Dataset { x, y }, sparse) = read("a9a");
    for solver in [Solver::new(&sparse, &y), Solver::new(&x, &y)] {
        let fit = solver.unwrap().solve().unwrap();
        let value = mean_loss(&x, &y, &fit.w) + 1e-3 * fit.w.norm_l1();
        assert_close(value, 0.347_035_069_4, 1e-6);
        assert_close(fit.objective(), value, 1e-9);
    }
}

#[test]
#[ignore = "needs GENO_DATA"]
fn fair_logistic_on_a9a() {
    let (data, _) = read("a9a");
    assert_eq!(data.x.shape(), (32_561, 123));
    let by_sex = Fairness::new(data, 72);
    by_sex.check_equal_score(Options::new);
    by_sex.check_equal_loss(Options::new);
}
