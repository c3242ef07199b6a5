//! Models of eigenvalues and singular values, whose data is chosen to make a planted point optimal.

use super::affine::Affine;
use super::atom::Atom;
use super::convex::{Convex, Row, sum};
use super::draw::Draw;
use super::matrices::{MatrixModel, declare, symmetric_cost};
use super::problem::{Kind, Outcome};

pub const SPECTRAL_MODELS: &[MatrixModel] = &[
    MatrixModel {
        name: "semidefinite",
        statement: "min\n  tr(S*X)\nst\n  sizes: diag(X) == v; cone: X >> 0",
        draw: |d| {
            let (x, mut cost) = plant_semidefinite(d);
            let diagonal: Vec<_> = x.into_iter().step_by(d.n + 1).collect();
            let mut v: Vec<_> = diagonal
                .iter()
                .map(|x| x.value(&d.problem.anchor()))
                .collect();
            if d.chance(0.2) {
                (v[0], d.problem.outcome) = (
                    -v[0] - 0.1 * d.problem.units[0].max(1.0),
                    Outcome::Infeasible,
                );
            }
            let sizes = diagonal.into_iter().zip(d.vector("v", v));
            d.problem.rows.extend(sizes.map(|(x, v)| Row::Zero(x - v)));
            cost.iter_mut()
                .step_by(d.n + 1)
                .for_each(|entry| *entry += d.normal());
            d.problem.objective = symmetric_cost(d, cost).into();
        },
    },
    MatrixModel {
        name: "semidefinite",
        statement: "min\n  0.5*norm2(W.*(X - C))^2\nst\n  cone: X >> 0",
        draw: |d| {
            let (x, multiplier) = plant_semidefinite(d);
            let subgradient: Vec<_> = multiplier.iter().map(|z| -z).collect();
            d.problem.objective = distance(d, x, &subgradient);
        },
    },
    MatrixModel {
        name: "largest eigenvalue",
        statement: "min\n  0.5*norm2(W.*(X - C))^2 + w*lambda_max(X)",
        draw: |d| {
            let (q, ties, scale) = frame(d);
            let (top, weight) = (d.normal(), scale * d.magnitude(-1.0, 1.0));
            let values =
                (0..d.n).map(|k| scale * (top - f64::from(k >= ties) * d.uniform(0.1, 2.0)));
            let optimum = compose(&q, &values.collect::<Vec<_>>(), &q);
            let x = plant_symmetric(d, optimum, scale);
            let shares = d.list(ties, |d| d.uniform(0.1, 1.0));
            let shares: Vec<_> = shares
                .iter()
                .map(|share| weight * share / shares.iter().sum::<f64>())
                .collect();
            let penalty = Convex::from(Atom::LambdaMax(x.clone())) * d.scalar("w", weight);
            d.problem.objective = distance(d, x, &compose(&q, &shares, &q)) + penalty;
        },
    },
    MatrixModel {
        name: "least eigenvalue",
        statement: "min\n  0.5*norm2(W.*(X - C))^2 - w*lambda_min(X)\nst\n  cone: X << top*eye",
        draw: |d| {
            let (q, ties, scale) = frame(d);
            let (least, weight) = (scale * d.normal(), scale * d.magnitude(-1.0, 1.0));
            // The eigenvalues that are not least lie on the limit, or halfway to it.
            let heights = (0..d.n).map(|k| {
                if k < ties {
                    0.0
                } else {
                    1.0 - 0.5 * (k % 2) as f64
                }
            });
            let values: Vec<_> = heights
                .clone()
                .map(|height| least + scale * height)
                .collect();
            let x = plant_symmetric(d, compose(&q, &values, &q), scale);
            let top = d.scalar("top", least + scale);
            d.problem
                .rows
                .push(Row::at_most(Atom::LambdaMax(x.clone()), top));
            let slope = |height: f64| match height {
                0.0 => -weight / ties as f64,
                _ => f64::from(height == 1.0) * scale,
            };
            let subgradient = compose(&q, &heights.map(slope).collect::<Vec<_>>(), &q);
            let negated = Atom::LambdaMax(x.iter().map(|x| -x).collect());
            let penalty = Convex::from(negated) * d.scalar("w", weight);
            d.problem.objective = distance(d, x, &subgradient) + penalty;
        },
    },
    MatrixModel {
        name: "spectral norm",
        statement: "min\n  0.5*norm2(W.*(X - C))^2 + w*sigma_max(X)",
        draw: |d| {
            let ((left, ties, scale), cols) = (frame(d), d.rng.usize(2..=7));
            let (right, ties, rows) = (orthonormal(d, cols), ties.min(cols), d.n);
            let weight = scale * d.magnitude(-1.0, 1.0);
            let values = (0..rows.min(cols))
                .map(|k| scale * if k < ties { 1.0 } else { d.uniform(0.0, 0.9) });
            let optimum = compose(&left, &values.collect::<Vec<_>>(), &right);
            let x = declare(d, "", rows, optimum.clone(), vec![scale; optimum.len()]);
            d.problem.planted = Some(optimum);
            // It is the largest eigenvalue of `[0 X; X' 0]`.
            let order = rows + cols;
            let bordered = (0..order * order).map(|at| {
                let (i, j) = ((at / order).min(at % order), (at / order).max(at % order));
                match i < rows && j >= rows {
                    true => x[i * cols + j - rows].clone(),
                    false => &x[0] * 0.0,
                }
            });
            let penalty = Convex::from(Atom::LambdaMax(bordered.collect())) * d.scalar("w", weight);
            let subgradient = compose(&left, &vec![weight / ties as f64; ties], &right);
            d.problem.objective = distance(d, x, &subgradient) + penalty;
        },
    },
    MatrixModel {
        name: "nuclear norm",
        statement: "min\n  0.5*norm2(W.*(X - C))^2 + w*normnuc(X)",
        draw: |d| {
            let ((left, rank, scale), cols) = (frame(d), d.rng.usize(2..=7));
            let (right, rank) = (orthonormal(d, cols), (rank - 1).min(cols));
            let weight = scale * d.magnitude(-1.0, 1.0);
            let optimum = compose(
                &left,
                &d.list(rank, |d| scale * d.uniform(0.1, 2.0)),
                &right,
            );
            let x = declare(d, "", d.n, optimum.clone(), vec![scale; optimum.len()]);
            d.problem.planted = Some(optimum);
            let slopes = (0..d.n.min(cols))
                .map(|k| weight * if k < rank { 1.0 } else { d.uniform(0.0, 0.9) });
            let subgradient = compose(&left, &slopes.collect::<Vec<_>>(), &right);
            let penalty = Convex::from(Atom::NuclearNorm(x.clone(), cols)) * d.scalar("w", weight);
            d.problem.objective = distance(d, x, &subgradient) + penalty;
        },
    },
];

/// Chooses the order. Returns a basis, a number of its vectors, and a scale.
fn frame(d: &mut Draw) -> (Vec<Vec<f64>>, usize, f64) {
    d.n = d.n.min(7);
    (
        orthonormal(d, d.n),
        d.rng.usize(1..=d.n),
        d.raw_scale(-2.0, 3.0),
    )
}

/// By the method of Gram and Schmidt, applied twice.
fn orthonormal(d: &mut Draw, n: usize) -> Vec<Vec<f64>> {
    let mut basis: Vec<Vec<f64>> = Vec::new();
    for _ in 0..n {
        let mut v = d.list(n, Draw::normal);
        for q in basis.iter().chain(&basis) {
            let along = Affine::linear(q).value(&v);
            v.iter_mut().zip(q).for_each(|(v, q)| *v -= along * q);
        }
        let length = v.iter().copied().fold(0.0, f64::hypot);
        basis.push(v.iter().map(|v| v / length).collect());
    }
    basis
}

/// The sum of `values[k]*left[k]*right[k]'`, row by row.
fn compose(left: &[Vec<f64>], values: &[f64], right: &[Vec<f64>]) -> Vec<f64> {
    let (rows, cols) = (left[0].len(), right[0].len());
    let entry = |at: usize| {
        let terms = left.iter().zip(right).zip(values);
        terms
            .map(|((u, v), value)| value * (u[at / cols] * v[at % cols]))
            .sum()
    };
    (0..rows * cols).map(entry).collect()
}

fn plant_symmetric(d: &mut Draw, optimum: Vec<f64>, scale: f64) -> Vec<Affine> {
    let n = d.n;
    d.scalar("n", n as f64);
    d.problem.planted = Some(optimum.clone());
    let x = declare(d, "[n, n] symmetric", n, optimum, vec![scale; n * n]);
    let pairs = (0..n).flat_map(|i| (0..i).map(move |j| (i * n + j, j * n + i)));
    d.problem
        .rows
        .extend(pairs.map(|(a, b)| Row::Zero(x[a].clone() - &x[b])));
    x
}

/// Requires `X >> 0`. Returns `X`, and a multiplier that is complementary to the optimum.
fn plant_semidefinite(d: &mut Draw) -> (Vec<Affine>, Vec<f64>) {
    let (q, rank, scale) = frame(d);
    let values = d.list(d.n, |d| scale * d.uniform(0.1, 2.0));
    let x = plant_symmetric(d, compose(&q, &values[..rank], &q), scale);
    d.problem.rows.push(Row::at_most(
        Atom::LambdaMax(x.iter().map(|x| -x).collect()),
        0.0,
    ));
    let slacks: Vec<_> = (0..d.n).map(|k| f64::from(k >= rank) * values[k]).collect();
    (x, compose(&q, &slacks, &q))
}

/// `0.5*norm2(W.*(X - C))^2`, whose gradient at the optimum cancels this subgradient.
fn distance(d: &mut Draw, x: Vec<Affine>, subgradient: &[f64]) -> Convex {
    let (weights, optimum) = (
        d.list(x.len(), |d| d.magnitude(-0.7, 0.7)),
        d.problem.anchor(),
    );
    let centre: Vec<_> = (0..x.len())
        .map(|k| optimum[k] + subgradient[k] / weights[k].powi(2))
        .collect();
    let residuals = (0..x.len())
        .map(|k| &(x[k].clone() - centre[k]) * weights[k])
        .collect();
    d.parameter("W", Kind::Matrix, "", d.n, weights);
    d.parameter("C", Kind::Matrix, "", d.n, centre);
    sum(residuals, Atom::Square) * 0.5
}
