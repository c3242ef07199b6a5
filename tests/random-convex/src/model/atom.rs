//! The convex functions that all pieces are sums of, each with its value and its conic form.

use super::affine::{Affine, values};
use super::conic::{Cone, Conic};
use super::definite::{Inverse, eigenvalues};

#[derive(Clone, Debug)]
pub enum Atom {
    Square(Affine),
    /// `u^2/v`, for positive `v`.
    Ratio(Affine, Affine),
    /// `abs(u)^p`.
    Power(Affine, f64),
    Huber(Affine, f64),
    SquaredRelu(Affine),
    Max(Vec<Affine>),
    Norm(Vec<Affine>),
    Exp(Affine),
    LogSumExp(Vec<Affine>),
    NegLog(Affine),
    /// `-log(1 - exp(u))`.
    NegLogComplement(Affine),
    /// `u*log(u)`.
    NegEntropy(Affine),
    NegSqrt(Affine),
    /// `u*log(u/v)`.
    RelativeEntropy(Affine, Affine),
    NegGeoMean(Vec<Affine>),
    PowerNorm(Vec<Affine>, f64),
    SumLargest(Vec<Affine>, f64),
    /// `-log(normcdf(u))`.
    Probit(Affine),
    LogGamma(Affine),
    /// Of a square matrix, row by row.
    LambdaMax(Vec<Affine>),
    /// Of a matrix with so many columns.
    NuclearNorm(Vec<Affine>, usize),
    /// Of a positive definite matrix, row by row.
    NegLogDet(Vec<Affine>),
    TraceOfInverse(Vec<Affine>),
}

impl Atom {
    pub fn abs(u: Affine) -> Self {
        Self::Max(vec![-&u, u])
    }

    pub fn relu(u: Affine) -> Self {
        Self::Max(vec![u, 0.0.into()])
    }

    pub fn softplus(u: Affine) -> Self {
        Self::LogSumExp(vec![u, 0.0.into()])
    }

    pub fn norminf(entries: Vec<Affine>) -> Self {
        Self::Max(entries.into_iter().flat_map(|u| [-&u, u]).collect())
    }

    /// The sum of the `k` largest absolute values, where there are at least `k`.
    pub fn largest_sizes(entries: Vec<Affine>, k: f64) -> Self {
        Self::SumLargest(entries.into_iter().flat_map(|u| [-&u, u]).collect(), k)
    }

    /// It is not finite outside the domain.
    pub fn value(&self, x: &[f64]) -> f64 {
        match self {
            Self::Square(u) => u.value(x).powi(2),
            Self::Ratio(u, v) => u.value(x).powi(2) / nonnegative(v, x),
            Self::Power(u, p) => u.value(x).abs().powf(*p),
            Self::Huber(u, width) => {
                let distance = u.value(x).abs();
                let inner = distance.min(*width);
                inner * (distance - inner / 2.0)
            }
            Self::SquaredRelu(u) => u.value(x).max(0.0).powi(2),
            Self::Max(entries) => largest(&values(entries, x)),
            Self::Norm(entries) => values(entries, x).into_iter().fold(0.0, f64::hypot),
            Self::Exp(u) => u.value(x).exp(),
            Self::LogSumExp(entries) => {
                let entries = values(entries, x);
                let top = largest(&entries);
                top + entries.iter().map(|u| (u - top).exp()).sum::<f64>().ln()
            }
            Self::NegLog(u) => -u.value(x).ln(),
            Self::NegLogComplement(u) => -(-u.value(x).exp_m1()).ln(),
            Self::NegEntropy(u) => match nonnegative(u, x) {
                0.0 => 0.0,
                u => u * u.ln(),
            },
            Self::NegSqrt(u) => -nonnegative(u, x).sqrt(),
            Self::RelativeEntropy(u, v) => match nonnegative(u, x) {
                0.0 => 0.0 * nonnegative(v, x),
                u => u * (u / nonnegative(v, x)).ln(),
            },
            Self::NegGeoMean(entries) => {
                let roots = entries
                    .iter()
                    .map(|u| nonnegative(u, x).powf(1.0 / entries.len() as f64));
                -roots.product::<f64>()
            }
            Self::PowerNorm(entries, p) => {
                let powers = entries.iter().map(|u| u.value(x).abs().powf(*p));
                powers.sum::<f64>().powf(1.0 / p)
            }
            Self::SumLargest(entries, k) => {
                let mut sorted = values(entries, x);
                sorted.sort_by(|a, b| b.total_cmp(a));
                let shares = (0..).map(|place| (k - f64::from(place)).clamp(0.0, 1.0));
                sorted.iter().zip(shares).map(|(u, share)| u * share).sum()
            }
            Self::Probit(u) => probit(u.value(x)),
            Self::LogGamma(u) => libm::lgamma(nonnegative(u, x)),
            Self::LambdaMax(entries) => largest(&eigenvalues(&values(entries, x))),
            Self::NuclearNorm(entries, cols) => {
                // The symmetric part of `[0, A; 0, 0]` has each singular value's half, with both signs.
                let (rows, order) = (entries.len() / cols, entries.len() / cols + cols);
                let mut bordered = vec![0.0; order * order];
                for (k, u) in entries.iter().enumerate() {
                    bordered[k / cols * order + rows + k % cols] = u.value(x);
                }
                eigenvalues(&bordered).into_iter().map(f64::abs).sum()
            }
            Self::NegLogDet(entries) => {
                Inverse::of(&values(entries, x)).map_or(f64::NAN, |inverse| -inverse.logdet)
            }
            Self::TraceOfInverse(entries) => {
                Inverse::of(&values(entries, x)).map_or(f64::NAN, |inverse| inverse.trace())
            }
        }
    }

    /// A function whose least value under the cones that this adds is the atom's. There is none
    /// for the atoms of a matrix, since Clarabel's semidefinite cone needs a BLAS.
    pub fn epigraph(&self, conic: &mut Conic) -> Option<Affine> {
        if let Self::Square(u) = self {
            return Self::Ratio(u.clone(), 1.0.into()).epigraph(conic);
        }
        let (t, one) = (conic.new_unknown(), Affine::from(1.0));
        match self {
            Self::Ratio(u, v) => {
                let scale = match v.coefficients.is_empty() {
                    true => 1.0,
                    false => conic.magnitude(u) / conic.magnitude(v),
                };
                conic.require_rotated(u, &t, &(v * scale));
                return Some(&t * scale);
            }
            Self::Power(u, p) => {
                let scale = conic.magnitude(u);
                conic.require(Cone::Power(1.0 / p), [t.clone(), one, u * scale.recip()]);
                return Some(&t * scale.powf(*p));
            }
            Self::Huber(u, width) => {
                // Here `t` is the part of `u` that counts as a square.
                let inner = Self::Square(t.clone()).epigraph(conic)?;
                let outer = Self::abs(t - u).epigraph(conic)?;
                return Some(&inner * 0.5 + &outer * *width);
            }
            Self::SquaredRelu(u) => {
                conic.require(Cone::Nonnegative, [t.clone() - u]);
                return Self::Square(t).epigraph(conic);
            }
            Self::Max(entries) => {
                conic.require(Cone::Nonnegative, entries.iter().map(|u| t.clone() - u));
            }
            Self::Norm(entries) => {
                conic.require(Cone::SecondOrder, [&t].into_iter().chain(entries).cloned());
            }
            Self::Exp(u) => conic.require(Cone::Exponential, [u.clone(), one, t.clone()]),
            Self::LogSumExp(entries) => {
                let shares = entries
                    .iter()
                    .map(|u| Self::Exp(u.clone() - &t).epigraph(conic));
                let total = shares.sum::<Option<Affine>>()?;
                conic.require(Cone::Nonnegative, [one - total]);
            }
            Self::NegLog(u) => conic.require(Cone::Exponential, [-&t, one, u.clone()]),
            Self::NegLogComplement(u) => {
                let total = Self::LogSumExp(vec![u.clone(), -&t]).epigraph(conic)?;
                conic.require(Cone::Nonnegative, [-&total]);
            }
            Self::NegEntropy(u) => conic.require(Cone::Exponential, [-&t, u.clone(), one]),
            Self::NegSqrt(u) => {
                let scale = conic.magnitude(u);
                conic.require_rotated(&t, &(u * scale.recip()), &one);
                return Some(&t * scale.sqrt());
            }
            Self::RelativeEntropy(u, v) => {
                conic.require(Cone::Exponential, [-&t, u.clone(), v.clone()])
            }
            Self::NegGeoMean(entries) => {
                let terms = entries
                    .iter()
                    .map(|u| Self::RelativeEntropy(-&t, u.clone()).epigraph(conic));
                let total = terms.sum::<Option<Affine>>()?;
                conic.require(Cone::Nonnegative, [-&total]);
            }
            Self::PowerNorm(entries, p) => {
                let mut rest = t.clone();
                for u in entries {
                    let share = conic.new_unknown();
                    rest = rest - &share;
                    conic.require(Cone::Power(1.0 / p), [share, t.clone(), u.clone()]);
                }
                conic.require(Cone::Nonnegative, [rest]);
            }
            Self::SumLargest(entries, k) => {
                let excesses = entries
                    .iter()
                    .map(|u| Self::relu(u.clone() - &t).epigraph(conic));
                return Some(excesses.sum::<Option<Affine>>()? + &t * *k);
            }
            Self::Probit(u) => {
                let centre = u.value(&conic.guess);
                require_tangents(conic, &t, u, probit, |offset| centre + offset);
            }
            Self::LogGamma(u) => {
                let centre = u.value(&conic.guess);
                conic.require(Cone::Nonnegative, [u.clone()]);
                require_tangents(conic, &t, u, libm::lgamma, |offset| centre * offset.exp());
            }
            Self::Square(_)
            | Self::NegLogDet(_)
            | Self::TraceOfInverse(_)
            | Self::LambdaMax(_)
            | Self::NuclearNorm(..) => return None,
        }
        Some(t)
    }

    /// The magnitude of the terms that the value is made of.
    pub fn size(&self, x: &[f64]) -> f64 {
        match self {
            Self::Square(u) => u.size(x).powi(2),
            Self::Max(entries)
            | Self::Norm(entries)
            | Self::LogSumExp(entries)
            | Self::PowerNorm(entries, _)
            | Self::SumLargest(entries, _)
            | Self::LambdaMax(entries) => {
                let sizes = entries.iter().map(|u| u.size(x));
                sizes.fold(self.value(x).abs(), f64::max)
            }
            _ => self.value(x).abs(),
        }
    }
}

/// A function with no conic form lies above its tangents, which are dense near the guess. So
/// Clarabel's bound holds, and tightens as the guess improves.
fn require_tangents(
    conic: &mut Conic,
    t: &Affine,
    u: &Affine,
    f: fn(f64) -> f64,
    point: impl Fn(f64) -> f64,
) {
    let copy = conic.new_unknown();
    conic.require(Cone::Zero, [copy.clone() - u]);
    let offsets = (0..25).map(|k| 1e-4 * 1.6f64.powi(k));
    let tangents = offsets.flat_map(|offset| [-offset, offset]).map(|offset| {
        let [below, at, above] = [offset - 1e-5, offset, offset + 1e-5].map(&point);
        let slope = (f(above) - f(below)) / (above - below);
        t.clone() - &(copy.clone() - at) * slope - f(at)
    });
    conic.require(
        Cone::Nonnegative,
        tangents.filter(|row| row.constant.is_finite()),
    );
}

fn probit(u: f64) -> f64 {
    -(0.5 * libm::erfc(-u / 2f64.sqrt())).ln()
}

fn largest(entries: &[f64]) -> f64 {
    entries.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}

/// The value, or NaN if it is negative by more than another order of summation could explain.
fn nonnegative(u: &Affine, x: &[f64]) -> f64 {
    match u.value(x) {
        value if value >= 0.0 => value,
        value if value >= -1e-14 * u.size(x) => 0.0,
        _ => f64::NAN,
    }
}
