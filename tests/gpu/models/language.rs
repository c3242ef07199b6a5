//! Models that between them use the whole language reach the CPU's optimum. Each has only one.

use geno::faer::Mat;
use geno::faer::sparse::{SparseColMat, SparseRowMat, Triplet};
use geno::{Method, Options, Status, geno};
use geno_support::{Entries, Random};

use super::on_gpu;

/// Solves on the CPU, then with each method on the device, and compares the objective and the
/// entries of these expressions.
macro_rules! agree {
    ($solver:expr, |$fit:ident| $($entries:expr),+) => {{
        let mut solver = $solver.unwrap();
        let mut solve = |options: Options| {
            let options = options.tolerance(1e-9);
            let $fit = solver.solve_with(&options).unwrap_or_else(|error| panic!("{options:?}: {error}"));
            let mut values = vec![$fit.objective()];
            $(values.extend($entries.entries());)+
            values
        };
        let expected = solve(Options::new());
        for method in [Method::Auto, Method::LbfgsB, Method::Newton] {
            compare(method, &solve(on_gpu().method(method)), &expected);
        }
    }};
}

fn compare(method: Method, values: &[f64], expected: &[f64]) {
    assert_eq!(values.len(), expected.len());
    for (position, (value, expected)) in values.iter().zip(expected).enumerate() {
        // Near an optimum, the objective is more accurate than the point.
        let tolerance = if position == 0 { 1e-7 } else { 1e-5 };
        assert!(
            (value - expected).abs() <= tolerance * (1.0 + expected.abs()),
            "{method}: value {position} is {value}, but {expected} on the CPU"
        );
    }
}

/// A well-conditioned positive definite matrix.
fn definite(random: &mut Random, n: usize) -> Mat<f64> {
    let root = random.normal_matrix(n, n, 0.3);
    &root * root.transpose() + Mat::<f64>::identity(n, n)
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn smooth_functions_of_each_entry() {
    geno! {
        parameters Vector b, c; Scalar p
        variables Vector x
        min
            20*norm2(x - b)^2 + sum(sin(x) + cos(2*x) + tan(x) + arcsin(x) + arccos(x/2))
                + mean(arctan(x).*tanh(x)) + dot(sign(c), exp(x)) - sum(log(x + 1) + sqrt(x + 2))
                + sum(sigmoid(x) + softplus(c.*x) + huber(x - c, 0.5) + (x + 1).^p + 2.^x + 1./(x + 2))
                + logsumexp(x) + (x + 1).T*log(x + 1)
        st
            limits: -0.5 <= x <= 0.5
    }
    let mut random = Random::new(1);
    let (b, c) = (
        random.normal_vector(300, 0.5),
        random.normal_vector(300, 1.0),
    );
    agree!(Solver::new(&b, &c, 2.5), |fit| fit.x, fit.dual_limits());
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn functions_with_kinks() {
    geno! {
        parameters Matrix A; Vector b, c
        variables Vector x
        min
            norm2(x - c)^2 + 0.3*norm1(x) + 0.1*sum(abs(A*x - b)) + 0.2*norminf(x - 1)
                + 0.1*sum(relu(A*x)) + 0.3*max(x) - 0.3*min(x) + 0.1*sum(max(x, 2*x) - min(x, c))
                + norm2(A*x + b)
    }
    let mut random = Random::new(2);
    let a = random.normal_matrix(5, 8, 0.5);
    let (b, c) = (random.normal_vector(5, 1.0), random.normal_vector(8, 1.0));
    agree!(Solver::new(&a, &b, &c), |fit| fit.x);
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn determinants_and_inverses() {
    geno! {
        parameters Matrix S symmetric, B; Vector y
        variables Matrix K symmetric
        min
            tr(S*K) - logdet(K) + 0.1*y.T*inv(K)*y + 0.01*tr(inv(K + eye)) + 0.01/det(K + S)
                + 0.1*norm2(K - inv(B))^2
    }
    let mut random = Random::new(3);
    let s = definite(&mut random, 4);
    let b = &s + random.normal_matrix(4, 4, 0.1);
    agree!(Solver::new(&s, &b, random.normal_vector(4, 1.0)), |fit| {
        fit.K
    });
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn a_semidefinite_variable() {
    geno! {
        parameters Matrix C symmetric
        variables Matrix X psd
        min norm2(X - C)^2
        st unit: diag(X) == vector(1)
    }
    let noise = Random::new(4).normal_matrix(5, 5, 0.7);
    let c = &noise + noise.transpose();
    agree!(Solver::new(&c), |fit| fit.X, fit.dual_unit());
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn slices_diagonals_and_broadcasts() {
    geno! {
        parameters Matrix T, Q psd; Vector u
        variables Matrix W; Vector d; Scalar t
        max
            -norm2(W - T + u*d.T)^2 - norm2(W[1.., ..] - W[..rows(W) - 1, ..])^2 - d.T*Q*d
                - norm2(transpose(W)*diag(u)*T - matrix(t))^2/cols(W) - (W[0, 1] - d[2])^2 - t^2
                - norm2(Q*diag(d) - eye)^2 - norm2(W[.., 0] - vector(t))^2/len(d)
        st
            sums: W.T*vector(1) == vector(1)
            corner: W[2, ..] <= 0.05
            ball: norm2(d)^2 <= 0.5
    }
    let mut random = Random::new(5);
    let (t, q) = (random.normal_matrix(6, 4, 0.5), definite(&mut random, 4));
    let u = random.normal_vector(6, 0.5);
    agree!(
        Solver::new(&t, &q, &u),
        |fit| fit.W,
        fit.d,
        fit.t,
        fit.dual_sums(),
        fit.dual_ball()
    );
}

/// Problem 71 of Hock and Schittkowski's collection, which is all scalars.
#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn scalars_and_fixed_sizes() {
    geno! {
        variables Vector x[4]
        min x[0]*x[3]*(x[0] + x[1] + x[2]) + x[2]
        st
            product: x[0]*x[1]*x[2]*x[3] >= 25
            sphere: x.T*x == 40
            1 <= x <= 5
    }
    let solver = Solver::new().and_then(|mut solver| {
        solver.start_x(&[1.0, 5.0, 5.0, 1.0])?;
        Ok(solver)
    });
    agree!(solver, |fit| fit.x, fit.dual_product(), fit.dual_sphere());
}

/// Its kernels have one entry, but dozens of operands and hundreds of instructions.
#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn many_scalars() {
    geno! {
        parameters Vector w[6]
        variables Scalar a, b, c, d, e, f, g, h, i, j, k, l
        min
            exp(a - w[0]*b) + exp(b - w[1]*c) + exp(c - w[2]*d) + exp(d - w[3]*e) + exp(e - w[4]*f)
                + softplus(f - w[5]*g) + softplus(g + h) + sqrt(1 + (h - i)^2) + (i + j - 1)^4
                + log(exp(j) + exp(k) + exp(l)) + 0.1*sin(a + l)*cos(b - k) + 0.1*tanh(c*j)
                + a^2 + b^2 + c^2 + d^2 + e^2 + f^2 + g^2 + h^2 + i^2 + j^2 + k^2 + l^2
        st
            plane: a + c + e + g + i + k == 1
            bowl: (b - 1)^2 + (d - 1)^2 + exp(f) + h^4 <= 2
    }
    let w = Random::new(7).normal_vector(6, 1.0);
    agree!(
        Solver::new(&w),
        |fit| fit.a,
        fit.f,
        fit.l,
        fit.dual_plane(),
        fit.dual_bowl()
    );
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn every_kind_of_matrix_argument() {
    geno! {
        parameters Matrix A, B
        variables Matrix X
        min norm2(A*X - B)^2 + norm2(X)^2 + sum(A.*A)*0.001*sum(X)
        st
            first: A[0, ..]*X == 1
            X >= -0.1
    }
    let mut random = Random::new(6);
    let places = random.sample(40 * 9, 120).into_iter().chain([0]);
    let triplets: Vec<_> = places
        .map(|k| Triplet::new(k % 40, k / 40, random.normal()))
        .collect();
    let by_columns = SparseColMat::<usize, f64>::try_new_from_triplets(40, 9, &triplets).unwrap();
    let by_rows: SparseRowMat<usize, f64> = by_columns.to_row_major().unwrap();
    let (dense, b) = (by_columns.to_dense(), random.normal_matrix(40, 3, 1.0));
    let turned = dense.transpose().to_owned();
    agree!(Solver::new(&by_columns, &b), |fit| fit.X, fit.dual_first());
    agree!(Solver::new(&by_rows, &b), |fit| fit.X);
    agree!(Solver::new(turned.transpose(), &b), |fit| fit.X);
    agree!(Solver::new(dense.reverse_cols(), b.reverse_rows()), |fit| {
        fit.X
    });
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn no_optimum_is_reported_as_on_the_cpu() {
    geno! {
        parameters Vector c; Scalar total
        variables Vector x
        min c.T*x
        st
            x[0] + x[1] == total
            x >= 0
    }
    let cases = [
        (1.0, -1.0, Status::Infeasible),
        (-1.0, 1.0, Status::Unbounded),
    ];
    for (last_cost, total, status) in cases {
        let mut solver = Solver::new(&[1.0, 2.0, last_cost], total).unwrap();
        assert_eq!(solver.run(&on_gpu()).unwrap().report().status, status);
    }
}

#[test]
#[ignore = "needs a CUDA device or the stand-in driver: run .ci/gpu"]
fn spectral_functions_and_groups() {
    geno! {
        parameters Matrix C, G; Vector c
        variables Matrix X; Vector x
        min
            norm2(X - C)^2 + 0.3*normnuc(X) + 0.2*sigma_max(X) + 0.1*lambda_max(X)
                + norm2(x - c)^2 + sum(sqrt(G*x.^2))
        st
            floor: X >> 0.2*eye
    }
    let mut random = Random::new(11);
    let (target, c) = (
        random.normal_matrix(4, 4, 1.0),
        random.normal_vector(5, 1.0),
    );
    let groups = Mat::from_fn(2, 5, |i, j| f64::from(j == 2 || j / 3 == i));
    agree!(
        Solver::new(&target, &groups, &c),
        |fit| fit.X,
        fit.x,
        fit.dual_floor()
    );
}
