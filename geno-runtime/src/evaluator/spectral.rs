//! The support functions of sets of matrices, and the projections on them, from a decomposition.

use faer::{Mat, MatRef};
use geno_ir::{Set, Spectral};
use geno_kernels::host::{Decomposition, product, symmetrize};

/// Values within this share of the largest size count as equal.
const TIE: f64 = 1e-12;

/// The projection of the values, which is the same as that of the matrix.
struct Projection {
    values: Vec<f64>,
    /// By value, whether the projection follows it.
    is_free: Vec<bool>,
    /// Whether the free ones have a fixed sum.
    has_sum: bool,
}

impl Projection {
    fn new(set: Set, values: &[f64]) -> Self {
        let (level, ceiling) = match set {
            Set::Semidefinite => (0.0, f64::INFINITY),
            Set::OperatorBall => (0.0, 1.0),
            Set::Spectraplex => (simplex_threshold(values), f64::INFINITY),
            Set::NuclearBall => (simplex_threshold(values).max(0.0), f64::INFINITY),
        };
        Self {
            values: values
                .iter()
                .map(|value| (value - level).clamp(0.0, ceiling))
                .collect(),
            is_free: values
                .iter()
                .map(|value| (level..ceiling).contains(value))
                .collect(),
            has_sum: set == Set::Spectraplex || level > 0.0,
        }
    }
}

/// The `t` with `sum(max(values - t, 0)) == 1`.
fn simplex_threshold(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(|a, b| b.total_cmp(a));
    let mut total = -1.0;
    let levels = sorted.iter().zip(1..).map(|(value, count)| {
        total += value;
        total / f64::from(count)
    });
    levels.fold(f64::NEG_INFINITY, f64::max)
}

fn tie(values: &[f64]) -> f64 {
    TIE * values.iter().fold(0.0, |size, value| value.abs().max(size))
}

pub(super) fn evaluate(
    goal: Spectral,
    set: Set,
    matrix: &Decomposition,
    threads: usize,
) -> Mat<f64> {
    let (values, tie) = (&matrix.values, tie(&matrix.values));
    let least = if set.is_symmetric() {
        f64::NEG_INFINITY
    } else {
        0.0
    };
    let largest = values.iter().fold(least, |largest, &value| {
        if value > largest || value.is_nan() {
            value
        } else {
            largest
        }
    });
    let scalar = |value| Mat::full(1, 1, value);
    match (goal, set) {
        (Spectral::Support, Set::OperatorBall) => scalar(values.iter().sum()),
        (Spectral::Support, _) => scalar(largest),
        (Spectral::Subgradient, Set::OperatorBall) => matrix.compose(
            &values
                .iter()
                .map(|&value| f64::from(value > tie))
                .collect::<Vec<_>>(),
            threads,
        ),
        (Spectral::Subgradient, _) => {
            let attains = values
                .iter()
                .map(|&value| f64::from(value >= largest - tie && largest > least));
            let count = attains.clone().sum::<f64>().max(1.0);
            matrix.compose(
                &attains.map(|share| share / count).collect::<Vec<_>>(),
                threads,
            )
        }
        (Spectral::Envelope, _) => {
            let projected = Projection::new(set, values).values;
            scalar(
                projected
                    .iter()
                    .zip(values)
                    .map(|(p, value)| p * (value - 0.5 * p))
                    .sum(),
            )
        }
        (Spectral::Projection, _) => matrix.compose(&Projection::new(set, values).values, threads),
    }
}

/// The projection's derivative along a direction. In the basis of the decomposition, it multiplies
/// each entry by a divided difference (Daleckiĭ and Kreĭn; for singular values, Ding, Sun, Sun and
/// Toh, 2018).
pub(super) fn slope(
    set: Set,
    matrix: &Decomposition,
    mut direction: MatRef<'_, f64>,
    threads: usize,
) -> Mat<f64> {
    let (values, tie) = (&matrix.values, tie(&matrix.values));
    let Projection {
        values: projected,
        is_free,
        has_sum,
    } = Projection::new(set, values);
    let (mut left, mut right) = (matrix.left.as_ref(), matrix.right());
    let is_wide = left.nrows() < right.nrows();
    if is_wide {
        (left, right, direction) = (right, left, direction.transpose());
    }
    let ratio = |rise: f64, run: f64, k: usize| {
        if run.abs() > tie {
            rise / run
        } else {
            f64::from(is_free[k])
        }
    };
    let mean = |diagonal: &dyn Fn(usize) -> f64| {
        let free = || (0..values.len()).filter(|&k| is_free[k] && has_sum);
        free().map(diagonal).sum::<f64>() / free().count().max(1) as f64
    };
    if set.is_symmetric() {
        // Only the rows and the columns of the free eigenvalues, which are the last, do not vanish.
        let (n, first) = (
            values.len(),
            is_free
                .iter()
                .position(|&is_free| is_free)
                .unwrap_or(values.len()),
        );
        let (free, mut direction) = (left.get(.., first..), direction.to_owned());
        symmetrize(direction.as_mut());
        let inner = product(
            left.transpose(),
            product(direction.as_ref(), free, threads).as_ref(),
            threads,
        );
        let mean = mean(&|k| inner[(k, k - first)]);
        let scaled = Mat::from_fn(n, n - first, |i, j| match i < first {
            true => 2.0 * inner[(i, j)] * projected[first + j] / (values[first + j] - values[i]),
            false => inner[(i, j)] - f64::from(i == first + j) * mean,
        });
        let mut change = product(
            product(left, scaled.as_ref(), threads).as_ref(),
            free.transpose(),
            threads,
        );
        symmetrize(change.as_mut());
        return change;
    }
    let turned = product(direction, right, threads);
    let inner = product(left.transpose(), turned.as_ref(), threads);
    let (n, is_tall) = (values.len(), left.nrows() > right.nrows());
    let mut scaled = Mat::from_fn(n, n, |i, j| {
        let even = 0.5 * (inner[(i, j)] + inner[(j, i)]);
        let change = even * ratio(projected[i] - projected[j], values[i] - values[j], i.min(j));
        change
            + (inner[(i, j)] - even) * ratio(projected[i] + projected[j], values[i] + values[j], i)
    });
    let mean = mean(&|k| inner[(k, k)]);
    (0..n)
        .filter(|&k| is_free[k])
        .for_each(|k| scaled[(k, k)] -= mean);
    // What the direction has outside the span of the left vectors is only shrunk.
    let outside: Vec<f64> = (0..n)
        .map(|k| f64::from(is_tall) * ratio(projected[k], values[k], k))
        .collect();
    if is_tall {
        scaled = Mat::from_fn(n, n, |i, j| scaled[(i, j)] - inner[(i, j)] * outside[j]);
    }
    let mut half = product(left, scaled.as_ref(), threads);
    if is_tall {
        half = Mat::from_fn(half.nrows(), n, |i, j| {
            half[(i, j)] + turned[(i, j)] * outside[j]
        });
    }
    if is_wide {
        product(right, half.transpose(), threads)
    } else {
        product(half.as_ref(), right.transpose(), threads)
    }
}
