//! Textbook forms, at arguments where they overflow, give 0 · ∞ or exhaust memory as written.

use geno::faer::sparse::{SparseRowMat, Triplet};
use geno::faer::{Col, Mat, Scale, mat};
use geno::geno;

use crate::{assert_all_near, assert_near};

#[test]
fn the_logistic_loss() {
    geno!("variables vector z[3] min sum(log(exp(z) + vector(1)))");
    let found = Solver::new().unwrap().gradient(&[1e4, -1e4, 0.0]).unwrap();
    assert_near(found.objective(), 1e4 + 2f64.ln(), 1e-14);
    assert_all_near(&found.z, &[1.0, 0.0, 0.5], 1e-14);

    // 1 + exp(-50) rounds to 1.
    let tiny = Solver::new().unwrap().gradient(&[-50.0; 3]).unwrap();
    assert_near(tiny.objective() / (-50f64).exp(), 3.0, 1e-12);
}

#[test]
fn the_softmax_loss() {
    geno!("variables matrix Z[2, 2] min sum(log(exp(Z)*vector(1))) + log(sum(exp(Z)))");
    let found = Solver::new()
        .unwrap()
        .gradient(&mat![[1e4, 1e4], [-1e4, -3e4]])
        .unwrap();
    assert_near(found.objective(), 1e4 + 2.0 * 2f64.ln(), 1e-14);
    assert_near(
        (found.Z - mat![[1.0, 1.0], [1.0, 0.0]]).norm_max(),
        0.0,
        1e-12,
    );
}

#[test]
fn the_logarithm_of_a_determinant() {
    geno!("variables matrix S min log(det(S))");
    for scale in [1e-30, 1e30] {
        // I + 11' has the determinant n + 1 and the inverse I - 11'/(n + 1).
        let point = Scale(scale) * (Mat::<f64>::identity(40, 40) + Mat::<f64>::ones(40, 40));
        let found = Solver::new(&point).unwrap().gradient(&point).unwrap();
        assert_near(found.objective(), 40.0 * scale.ln() + 41f64.ln(), 1e-12);
        assert_near(found.S[(3, 3)] * scale, 40.0 / 41.0, 1e-12);
    }
}

#[test]
fn entropy_at_zero() {
    geno!("variables vector x[2] matrix P[1, 2] min x'*log(x) + sum(P.*log(P))");
    let found = Solver::new()
        .unwrap()
        .gradient(&[0.0, 0.5], &mat![[1.0, 0.0]])
        .unwrap();
    assert_near(found.objective(), 0.5 * 0.5f64.ln(), 1e-14);
    assert_near(found.x[1], 1.0 + 0.5f64.ln(), 1e-14);
    assert!(found.x[0] < 0.0 && found.P[(0, 1)] < 0.0);
}

#[test]
fn a_squared_norm_at_zero() {
    geno!("variables vector r[2] min norm2(r).^2 + norm2(r)^2 + r[0]");
    let found = Solver::new().unwrap().gradient(&[0.0; 2]).unwrap();
    assert_all_near(&found.r, &[1.0, 0.0], 0.0);
}

/// An `N × N` matrix takes 80 GB.
pub(crate) const N: usize = 100_000;

/// Runs `work`, and on Linux checks that the process has never held much more than `bytes`. Memory
/// that was asked for and not touched does not count, but nor could a product have filled it.
pub(crate) fn within_memory(bytes: usize, work: impl FnOnce()) {
    /// What the other tests of this process may hold meanwhile.
    const SLACK: usize = 200 << 20;
    work();
    if cfg!(target_os = "linux") {
        let peak = geno_support::peak_bytes().unwrap();
        assert!(peak <= bytes + SLACK, "the peak was {peak} bytes");
    }
}

#[test]
fn products_of_tall_matrices_take_memory_in_proportion() {
    geno! { struct Kernel; "parameters matrix C, M variables vector a min a'*C*M*C'*a" }
    geno! { struct Middle; "parameters matrix C vector a variables matrix M min a'*C*M*C'*a" }
    geno! { struct Scaled; "parameters matrix Q vector v variables vector d min v'*Q*diag(d)*Q'*v" }
    geno! { struct Trace; "parameters matrix A variables matrix B min tr(A'*B)" }

    let tall = Mat::from_fn(N, 10, |i, j| f64::from(i % 10 == j));
    let (identity, ones) = (Mat::<f64>::identity(10, 10), Col::<f64>::ones(N));
    within_memory(8 * size_of::<f64>() * N * 10, || {
        // Each column of `tall` sums to 1e4, and each row to 1.
        let found = Kernel::new(&tall, &identity)
            .unwrap()
            .gradient(&ones)
            .unwrap();
        assert_near(found.objective(), 1e9, 1e-14);
        assert_near(found.a[N - 1], 2e4, 1e-14);
        let found = Middle::new(&tall, &ones)
            .unwrap()
            .gradient(&identity)
            .unwrap();
        assert_near(found.M[(2, 7)], 1e8, 1e-14);

        let wide = tall.transpose();
        let found = Scaled::new(wide, &[2.0; 10])
            .unwrap()
            .gradient(&ones)
            .unwrap();
        assert_near(found.objective(), 4e5, 1e-14);
        assert_near(
            Trace::new(wide)
                .unwrap()
                .gradient(wide)
                .unwrap()
                .objective(),
            1e5,
            1e-14,
        );
    });
}

/// Each of the first `groups` columns marks two rows. A last column may follow.
fn pairs(groups: usize, last: Option<fn(usize) -> f64>) -> SparseRowMat<usize, f64> {
    let row = |i: usize| {
        [
            Some(Triplet::new(i, i / 2, 1.0)),
            last.map(|last| Triplet::new(i, groups, last(i))),
        ]
    };
    let entries: Vec<_> = (0..2 * groups).flat_map(row).flatten().collect();
    let cols = groups + usize::from(last.is_some());
    SparseRowMat::try_new_from_triplets(2 * groups, cols, &entries).unwrap()
}

#[test]
fn centred_and_scaled_sparse_features_stay_sparse() {
    geno! {
        struct Centred;
        parameters Matrix X Vector y
        variables Vector w
        min sum_squares((X - mean(X, axis=0))*w - y) + sum_squares(w)
    }
    geno! {
        struct Standardized;
        parameters Matrix X Vector y
        variables Vector w
        let C = X - mean(X, axis=0)
        min sum_squares(C./norm2(C, axis=0)*w - y) + sum_squares(w)
    }
    // The pairs' means are ±2 by turns, and centring does nothing to weights that sum to zero.
    let y = Col::from_fn(40_000, |i| [3.0, 1.0, -2.0, -2.0][i % 4]);
    let weight = |scale: f64| 4.0 * scale / (2.0 * scale * scale + 1.0);
    within_memory(0, || {
        let with_constant = pairs(20_000, Some(|_| 0.3));
        let w = Centred::new(with_constant, &y).unwrap().solve().unwrap().w;
        assert_near(w[7], -weight(1.0), 1e-5);
        assert_near(w[20_000], 0.0, 1e-5);
        let w = Standardized::new(pairs(20_000, None), &y)
            .unwrap()
            .solve()
            .unwrap()
            .w;
        assert_near(w[6], weight((2.0 - 1e-4_f64).powf(-0.5)), 1e-5);
    });
}

#[test]
fn the_spread_of_time_stamps_among_sparse_features_keeps_its_digits() {
    geno!(
        "parameters matrix X variables scalar t pub let spread = norm2(X - mean(X, axis=0), axis=0) min t^2"
    );
    let x = pairs(200, Some(|i| [1.7e9, 1.7e9 + 2.0][i % 2]));
    assert_near(
        Solver::new(x).unwrap().solve().unwrap().spread[200],
        20.0,
        1e-12,
    );
}

#[test]
fn a_product_of_parameters_follows_its_parameters() {
    geno!("parameters matrix K, Y variables vector a min a'*(K.*(Y'*Y))*a");
    let (kernel, first, second) = (
        mat![[2.0, 1.0], [1.0, 3.0]],
        mat![[1.0, -1.0]],
        mat![[1.0, 2.0]],
    );
    let mut solver = Solver::new(&kernel, &first).unwrap();
    assert_near(
        solver.gradient(&[1.0, 1.0]).unwrap().objective(),
        3.0,
        1e-14,
    );
    solver.set_Y(&second).unwrap();
    assert_near(
        solver.gradient(&[1.0, 1.0]).unwrap().objective(),
        18.0,
        1e-14,
    );
}
