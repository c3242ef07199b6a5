//! Semidefinite programs.

use geno::faer::Mat;
use geno::{Options, geno};
use geno_support::Result;

use crate::data::Array::Dense;
use crate::data::Data;
use crate::instance::{Fits, Instance, fit, instance};
use crate::recipes::Recipe;

pub const ALL: &[Instance] = &[
    instance("max-cut", |r| graph(r, 150), max_cut),
    instance("lovasz-theta", |r| graph(r, 80), theta),
    instance("correlation", estimates, correlation),
    instance("lyapunov", systems, lyapunov),
    instance("completion", ratings, completion),
];

fn mirrored(lower: &Mat<f64>) -> Mat<f64> {
    Mat::from_fn(lower.nrows(), lower.nrows(), |i, j| {
        lower[(i.max(j), i.min(j))]
    })
}

/// The adjacency matrix of a graph with a tenth of all edges.
fn graph(r: &mut Recipe, nodes: usize) -> Result<Data> {
    let n = r.scaled(nodes);
    let edges = Mat::from_fn(n, n, |i, j| f64::from(i > j && r.random.uniform() < 0.1));
    Ok(Data::new([("W", Dense(mirrored(&edges)))]))
}

fn max_cut(d: &Data, options: &Options) -> Fits {
    geno! {
        parameters Matrix W
        variables Matrix X psd
        max sum(W.*(1 - X))/4
        st diag(X) == 1
    }
    Ok(vec![fit!(Solver::new(d.dense("W"))?.run(options)?, X)])
}

fn theta(d: &Data, options: &Options) -> Fits {
    geno! {
        parameters Matrix W
        variables Matrix X psd
        max sum(X)
        st tr(X) == 1; W.*X == 0
    }
    Ok(vec![fit!(Solver::new(d.dense("W"))?.run(options)?, X)])
}

/// Correlations that were estimated one by one, and so do not fit together.
fn estimates(r: &mut Recipe) -> Result<Data> {
    let n = r.scaled(200);
    let pairs = Mat::from_fn(n, n, |i, j| {
        if i == j {
            1.0
        } else {
            2.0 * r.random.uniform() - 1.0
        }
    });
    Ok(Data::new([("C", Dense(mirrored(&pairs)))]))
}

fn correlation(d: &Data, options: &Options) -> Fits {
    geno! {
        parameters Matrix C
        variables Matrix X psd
        min norm2(X - C)^2
        st diag(X) == 1
    }
    Ok(vec![fit!(Solver::new(d.dense("C"))?.run(options)?, X)])
}

/// Two stable systems that are near each other.
fn systems(r: &mut Recipe) -> Result<Data> {
    let n = r.scaled(35);
    let spread = 1.0 / (n as f64).sqrt();
    let shared = r.random.normal_matrix(n, n, spread) - 1.4 * Mat::<f64>::identity(n, n);
    let [a, b] = [(); 2].map(|()| &shared + r.random.normal_matrix(n, n, 0.2 * spread));
    Ok(Data::new([("A", Dense(a)), ("B", Dense(b))]))
}

fn lyapunov(d: &Data, options: &Options) -> Fits {
    geno! {
        parameters Matrix A, B
        variables Matrix P psd
        min tr(P)
        st A.T*P + P*A << -eye; B.T*P + P*B << -eye
    }
    Ok(vec![fit!(
        Solver::new(d.dense("A"), d.dense("B"))?.run(options)?,
        P
    )])
}

/// Half of the entries of a noisy matrix of rank three.
fn ratings(r: &mut Recipe) -> Result<Data> {
    let (m, n) = (r.scaled(80), r.scaled(60));
    let whole = r.random.normal_matrix(m, 3, 1.0) * r.random.normal_matrix(3, n, 1.0);
    Ok(Data::new([
        ("Y", Dense(whole + r.random.normal_matrix(m, n, 0.3))),
        (
            "M",
            Dense(Mat::from_fn(m, n, |_, _| {
                f64::from(r.random.uniform() < 0.5)
            })),
        ),
    ]))
}

fn completion(d: &Data, options: &Options) -> Fits {
    geno! {
        parameters Matrix Y, M
        variables Matrix X
        min 0.5*norm2(M.*(X - Y))^2 + 3*normnuc(X)
    }
    Ok(vec![fit!(
        Solver::new(d.dense("Y"), d.dense("M"))?.run(options)?,
        X
    )])
}
