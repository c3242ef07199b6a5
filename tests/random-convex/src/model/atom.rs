//! The convex functions that all pieces are sums of, each with its value and its conic form.

use super::affine::{Affine, values};
use super::conic::{Cone, Conic};
use super::definite::Inverse;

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
            Self::Ratio(u, v) => conic.require_rotated(u, &t, v),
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
            Self::Square(_) | Self::NegLogDet(_) | Self::TraceOfInverse(_) => return None,
        }
        Some(t)
    }

    /// The magnitude of the terms that the value is made of.
    pub fn size(&self, x: &[f64]) -> f64 {
        match self {
            Self::Square(u) => u.size(x).powi(2),
            Self::Max(entries) | Self::Norm(entries) | Self::LogSumExp(entries) => {
                let sizes = entries.iter().map(|u| u.size(x));
                sizes.fold(self.value(x).abs(), f64::max)
            }
            _ => self.value(x).abs(),
        }
    }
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
