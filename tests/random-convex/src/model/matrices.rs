//! Models of a matrix `X`, whose entries are the unknowns, row by row.

use super::affine::{Affine, mean};
use super::atom::Atom;
use super::convex::{Convex, Row, sum};
use super::definite::Inverse;
use super::draw::{Data, Draw};
use super::problem::{Kind, Outcome};

pub struct MatrixModel {
    pub name: &'static str,
    /// The blocks after the declarations.
    pub statement: &'static str,
    /// Declares the parameters and the variable, and fills in the problem.
    pub draw: fn(&mut Draw),
}

pub const MATRIX_MODELS: &[MatrixModel] = &[
    MatrixModel {
        name: "logdet",
        statement: "min\n  tr(S*X) - logdet(X)",
        draw: |d| precision(d, "[n, n] psd", 0.0),
    },
    MatrixModel {
        name: "logdet",
        statement: "max\n  log(det(X)) - sum(S.*X)",
        draw: |d| {
            d.problem.maximize = true;
            precision(d, "[n, n] symmetric", 0.0);
        },
    },
    MatrixModel {
        name: "graphical lasso",
        statement: "min\n  tr(S*X) - logdet(X) + w*norm1(X)",
        draw: |d| {
            let weight = d.magnitude(-2.5, -0.5);
            d.scalar("w", weight);
            precision(d, "[n, n] symmetric", weight);
        },
    },
    MatrixModel {
        name: "trace of an inverse",
        statement: "min\n  tr(inv(X)) + tr(S*X)",
        draw: |d| {
            let (x, inverse) = plant_definite(d, "[n, n] psd");
            let n = d.n;
            let square = |k: usize| {
                (0..n)
                    .map(|j| inverse[k / n * n + j] * inverse[j * n + k % n])
                    .sum()
            };
            let cost = symmetric_cost(d, (0..n * n).map(square).collect());
            d.problem.objective = Convex::from(Atom::TraceOfInverse(x)) + cost;
        },
    },
    MatrixModel {
        name: "transport",
        statement: "min\n  sum(C.*X)\nst\n  supply: X*vector(1) == a; demand: X'*vector(1) == b; sign: X >= 0",
        draw: |d| drop(transport(d)),
    },
    MatrixModel {
        name: "entropic transport",
        statement: "min\n  sum(C.*X) + w*sum(X.*log(X))\nst\n  supply: sum(X, axis=1) == a; demand: sum(X, axis=0) == b'; sign: X >= 0",
        draw: |d| {
            let (x, weight) = (transport(d), d.magnitude(-2.0, 0.0));
            let entropy = sum(x, Atom::NegEntropy) * d.scalar("w", weight);
            d.problem.objective = entropy + d.problem.objective.clone();
        },
    },
    MatrixModel {
        name: "multinomial",
        statement: "min\n  sum(log(exp(A*X)*vector(1))) - tr(Y'*A*X) + w*norm2(X)^2",
        draw: multinomial,
    },
    MatrixModel {
        name: "multi-task",
        statement: "min\n  sum_squares(A*X - B) + w*sum(norm2(X, axis=1))",
        draw: |d| {
            tasks(d, |x, cols| {
                sum(x.chunks(cols).map(Vec::from).collect(), Atom::Norm)
            })
        },
    },
    MatrixModel {
        name: "multi-task",
        statement: "min\n  sum_squares(A*X - B) + w*(sum(norminf(X, axis=0)) + sum(max(X, axis=1)))",
        draw: |d| {
            tasks(d, |x, cols| {
                let columns = (0..cols).map(|j| x[j..].iter().step_by(cols).cloned().collect());
                sum(columns.collect(), Atom::norminf)
                    + sum(x.chunks(cols).map(Vec::from).collect(), Atom::Max)
            })
        },
    },
    MatrixModel {
        name: "multi-task",
        statement: "min\n  sum_squares(A*X - B) + w*norm1(X - mean(X, axis=1))",
        draw: |d| {
            tasks(d, |x, cols| {
                let centred = x
                    .chunks(cols)
                    .flat_map(|row| row.iter().map(|x| x.clone() - mean(row)));
                sum(centred.collect(), Atom::abs)
            })
        },
    },
    MatrixModel {
        name: "multi-task",
        statement: "min\n  sum_squares(A*X - B) + w*norm1(diff(reshape(X.T, rows(X)*cols(X), 1), axis=0))",
        draw: |d| {
            tasks(d, |x, _| {
                sum(
                    x.windows(2).map(|x| x[1].clone() - &x[0]).collect(),
                    Atom::abs,
                )
            })
        },
    },
    MatrixModel {
        name: "picked entries",
        statement: "min\n  norm1(X[i, j] - t) + w*norm2(X - C)^2",
        draw: |d| {
            let (rows, cols, scale) = (d.n.min(8), d.rng.usize(2..=7), d.raw_scale(-2.0, 3.0));
            let centre = d.list(rows * cols, |d| scale * d.normal());
            let x = declare(d, "", rows, centre.clone(), vec![scale; rows * cols]);
            let picks = d.list(rows * cols, |d| d.rng.usize(..rows * cols));
            d.index("i", &Vec::from_iter(picks.iter().map(|k| k / cols)));
            d.index("j", &Vec::from_iter(picks.iter().map(|k| k % cols)));
            let targets = d.list(picks.len(), |d| scale * d.normal());
            let targets = d.vector("t", targets);
            let misses = picks.iter().zip(targets).map(|(&k, t)| x[k].clone() - t);
            let ways = x.iter().zip(&centre).map(|(x, &c)| x.clone() - c);
            let weight = d.magnitude(-1.0, 1.0) / scale;
            d.problem.objective = sum(misses.collect(), Atom::abs)
                + sum(ways.collect(), Atom::Square) * d.scalar("w", weight);
            d.parameter("C", Kind::Matrix, "", rows, centre);
        },
    },
];

/// Declares `X`, and returns its entries.
pub fn declare(
    d: &mut Draw,
    suffix: &'static str,
    rows: usize,
    anchor: Vec<f64>,
    units: Vec<f64>,
) -> Vec<Affine> {
    let x = (0..anchor.len()).map(Affine::unknown).collect();
    d.variable("X", Kind::Matrix, suffix, rows, anchor);
    d.problem.units = units;
    x
}

/// Plants a sparse, diagonally dominant optimum. Returns `X` and the optimum's inverse.
fn plant_definite(d: &mut Draw, suffix: &'static str) -> (Vec<Affine>, Vec<f64>) {
    d.n = d.n.min(7);
    let n = d.n;
    d.scalar("n", n as f64);
    let scales = d.list(n, |d| d.raw_scale(-1.5, 1.5));
    let units: Vec<_> = (0..n * n).map(|k| scales[k / n] * scales[k % n]).collect();
    let dominance = if d.data == Data::Correlated {
        0.02
    } else {
        0.5
    };
    let mut optimum = vec![0.0; n * n];
    for i in 0..n {
        optimum[i * n + i] += dominance;
        for j in 0..i {
            let entry = f64::from(d.chance(0.5)) * d.normal();
            for (row, col) in [(i, j), (j, i)] {
                optimum[row * n + col] = entry;
                optimum[row * n + row] += entry.abs();
            }
            let asymmetry = Affine::unknown(i * n + j) - Affine::unknown(j * n + i);
            d.problem.rows.push(Row::Zero(asymmetry));
        }
    }
    optimum
        .iter_mut()
        .zip(&units)
        .for_each(|(x, unit)| *x *= unit);
    let inverse = Inverse::of(&optimum).expect("a dominant diagonal makes it definite");
    d.problem.planted = Some(optimum.clone());
    (declare(d, suffix, n, optimum, units), inverse.entries)
}

/// Declares `S`, without the asymmetry that rounding left, and returns `tr(S*X)`.
pub fn symmetric_cost(d: &mut Draw, s: Vec<f64>) -> Affine {
    let n = d.n;
    let s: Vec<_> = (0..n * n)
        .map(|k| 0.5 * (s[k] + s[k % n * n + k / n]))
        .collect();
    let cost = Affine::linear(&s);
    d.parameter("S", Kind::Matrix, " symmetric", n, s);
    cost
}

/// Chooses `S` so that zero is a subgradient at the planted optimum.
fn precision(d: &mut Draw, suffix: &'static str, weight: f64) {
    let (x, mut s) = plant_definite(d, suffix);
    for (s, x) in s.iter_mut().zip(d.problem.anchor()) {
        *s -= weight
            * if x == 0.0 {
                d.uniform(-0.9, 0.9)
            } else {
                x.signum()
            };
    }
    let penalty = sum(x.clone(), Atom::abs) * weight;
    d.problem.objective = penalty + Atom::NegLogDet(x) + symmetric_cost(d, s);
}

/// Returns `X`. One problem in five has more demand than supply.
fn transport(d: &mut Draw) -> Vec<Affine> {
    let (rows, cols) = (d.n.min(8), d.rng.usize(2..=7));
    let (mass, price) = (d.raw_scale(-3.0, 4.0), d.raw_scale(-1.0, 2.0));
    let plan = d.list(rows * cols, |d| mass * d.magnitude(-2.0, 0.0));
    let x = declare(d, "", rows, plan.clone(), vec![mass; rows * cols]);
    let costs = d.list(rows * cols, |d| price * d.uniform(0.0, 1.0));
    d.problem.objective = Affine::linear(&costs).into();
    d.parameter("C", Kind::Matrix, "", rows, costs);

    let mut excess = 1.0;
    if d.chance(0.2) {
        (excess, d.problem.outcome) = (d.uniform(1.2, 2.0), Outcome::Infeasible);
    }
    let supplies = x
        .chunks(cols)
        .map(|row| row.iter().cloned().sum())
        .collect();
    let demands = (0..cols)
        .map(|j| x[j..].iter().step_by(cols).cloned().sum())
        .collect();
    let marginals: [(_, Vec<Affine>, _); 2] = [("a", supplies, 1.0), ("b", demands, excess)];
    for (name, sums, factor) in marginals {
        let totals = d.vector(
            name,
            sums.iter().map(|sum| factor * sum.value(&plan)).collect(),
        );
        let residuals = sums.into_iter().zip(totals).map(|(sum, total)| sum - total);
        d.problem.rows.extend(residuals.map(Row::Zero));
    }
    d.problem
        .rows
        .extend(x.iter().map(|x| Row::at_least(x, 0.0)));
    x
}

fn multinomial(d: &mut Draw) {
    d.n = d.n.min(12);
    let (n, classes, weight) = (d.n, d.rng.usize(2..=5), d.magnitude(-2.5, 0.5));
    let features = d.rows(d.m);
    let features = d.matrix("A", &features);
    let units: Vec<_> = (0..n * classes)
        .map(|k| d.problem.units[k / classes])
        .collect();
    let truth: Vec<_> = units.iter().map(|unit| 0.3 * unit * d.normal()).collect();
    let x = declare(d, "", n, truth.clone(), units);

    let (mut objective, mut y) = (
        sum(x.clone(), Atom::Square) * d.scalar("w", weight),
        Vec::new(),
    );
    for row in &features {
        let score = |class: usize| {
            row.coefficients
                .iter()
                .map(|&(j, a)| &x[j * classes + class] * a)
                .sum()
        };
        let scores: Vec<Affine> = (0..classes).map(score).collect();
        let noisy = scores
            .iter()
            .map(|score| score.value(&truth) + d.noise(1.0));
        let best = noisy.enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
        let (label, _) = best.expect("there are classes");
        y.extend((0..classes).map(|class| f64::from(class == label)));
        objective = objective + -&scores[label] + Atom::LogSumExp(scores);
    }
    d.parameter("Y", Kind::Matrix, "", features.len(), y);
    d.problem.objective = objective;
}

/// A regression with several targets. The penalty gets the entries of `X` and its number of columns.
fn tasks(d: &mut Draw, penalty: fn(&[Affine], usize) -> Convex) {
    d.n = d.n.min(12);
    let (n, cols, weight) = (d.n, d.rng.usize(1..=4), d.magnitude(-1.5, 1.5));
    let features = d.rows(d.m);
    let features = d.matrix("A", &features);
    let units: Vec<_> = (0..n * cols).map(|k| d.problem.units[k / cols]).collect();
    let truth: Vec<_> = units.iter().map(|unit| unit * d.normal()).collect();
    let x = declare(d, "", n, truth.clone(), units);
    let (mut objective, mut b) = (penalty(&x, cols) * d.scalar("w", weight), Vec::new());
    for (row, task) in features
        .iter()
        .flat_map(|row| (0..cols).map(move |task| (row, task)))
    {
        let fit: Affine = row
            .coefficients
            .iter()
            .map(|&(j, a)| &x[j * cols + task] * a)
            .sum();
        b.push(fit.value(&truth) + d.noise(1.0));
        objective = objective + Atom::Square(fit - b[b.len() - 1]);
    }
    d.parameter("B", Kind::Matrix, "", features.len(), b);
    d.problem.objective = objective;
}
