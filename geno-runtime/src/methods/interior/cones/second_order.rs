//! The cones `v[0] >= |v[1..]|`. There may be a great many, so they share their vectors.

use std::ops::Range;

/// In each cone `W'W = η² (2 w w' - J)`, with `J = diag(1, -1, …, -1)`.
#[derive(Default)]
pub(in super::super) struct SecondOrder {
    ends: Vec<usize>,
    /// By cone.
    pub eta: Vec<f64>,
    pub w: Vec<f64>,
    lambda: Vec<f64>,
}

/// The inner product without the first entries.
#[inline]
fn tails(a: &[f64], b: &[f64]) -> f64 {
    a[1..].iter().zip(&b[1..]).map(|(a, b)| a * b).sum()
}

#[inline]
pub(super) fn least(v: &[f64]) -> f64 {
    v[0] - tails(v, v).sqrt()
}

#[inline]
pub(super) fn determinant(v: &[f64]) -> f64 {
    let norm = tails(v, v).sqrt();
    (v[0] - norm) * (v[0] + norm)
}

/// The slope of half the logarithm of the determinant.
pub(super) fn slope(v: &[f64], change: &[f64]) -> f64 {
    (v[0] * change[0] - tails(v, change)) / determinant(v)
}

/// The least eigenvalue of the change, negated, in the frame in which `v` is the identity.
#[inline]
pub(super) fn steepness(v: &[f64], change: &[f64]) -> f64 {
    let inverse = 1.0 / determinant(v).sqrt();
    let head = inverse * (v[0] * change[0] - tails(v, change));
    let factor = inverse * (head + change[0]) / (inverse * v[0] + 1.0);
    let squares: f64 = v[1..]
        .iter()
        .zip(&change[1..])
        .map(|(v, change)| (change - factor * v).powi(2))
        .sum();
    inverse * (squares.sqrt() - head)
}

/// Replaces `v` by `factor` times its product with `W / η`, or for a `sign` of -1 with the inverse.
#[inline]
fn rotate(w: &[f64], sign: f64, factor: f64, v: &mut [f64]) {
    let inner = sign * tails(w, v);
    let along = sign * (v[0] + inner / (1.0 + w[0]));
    v[0] = factor * (w[0] * v[0] + inner);
    v[1..]
        .iter_mut()
        .zip(&w[1..])
        .for_each(|(v, w)| *v = factor * (*v + along * w));
}

impl SecondOrder {
    pub fn push(&mut self, len: usize) {
        self.ends.push(self.len() + len);
    }

    /// The rows of all cones.
    pub fn len(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range<usize>> {
        self.ends
            .iter()
            .scan(0, |start, &end| Some(std::mem::replace(start, end)..end))
    }

    pub fn scale(&mut self, s: &[f64], z: &[f64]) -> bool {
        let (mut w, mut lambda, mut eta) = (
            std::mem::take(&mut self.w),
            std::mem::take(&mut self.lambda),
            std::mem::take(&mut self.eta),
        );
        w.resize(self.len(), 0.0);
        lambda.resize(self.len(), 0.0);
        eta.clear();
        for range in self.ranges() {
            let (s, z, w, lambda) = (
                &s[range.clone()],
                &z[range.clone()],
                &mut w[range.clone()],
                &mut lambda[range],
            );
            let roots = [determinant(s).sqrt(), determinant(z).sqrt()];
            let [a, b] = roots.map(f64::recip);
            let (s0, z0) = (a * s[0], b * z[0]);
            let gamma = (0.5 * (1.0 + s0 * z0 + a * b * tails(s, z))).sqrt();
            let (size, half) = ((roots[0] * roots[1]).sqrt(), 0.5 / gamma);
            let share = size / (s0 + z0 + 2.0 * gamma);
            (w[0], lambda[0]) = (half * (s0 + z0), size * gamma);
            for k in 1..s.len() {
                w[k] = half * (a * s[k] - b * z[k]);
                lambda[k] = share * ((gamma + z0) * a * s[k] + (gamma + s0) * b * z[k]);
            }
            eta.push(size * b);
        }
        (self.w, self.lambda, self.eta) = (w, lambda, eta);
        self.eta.iter().all(|eta| eta.is_normal())
    }

    pub fn target(&self, mu: f64, predictor: Option<[&[f64]; 2]>, out: &mut [f64]) {
        let mut other = Vec::new();
        for (range, &eta) in self.ranges().zip(&self.eta) {
            let (w, lambda, out) = (
                &self.w[range.clone()],
                &self.lambda[range.clone()],
                &mut out[range.clone()],
            );
            // First what `λ ∘ (inv(W') Δs + W Δz + λ)` is to be.
            if let Some([ds, dz]) = predictor {
                other.clear();
                other.extend_from_slice(&dz[range.clone()]);
                out.copy_from_slice(&ds[range]);
                rotate(w, -1.0, 1.0, out);
                rotate(w, 1.0, 1.0, &mut other);
                let head = out[0];
                out[0] = mu - head * other[0] - tails(out, &other);
                (1..out.len()).for_each(|k| out[k] = -head * other[k] - other[0] * out[k]);
            } else {
                out.fill(0.0);
                out[0] = mu;
            }
            let head = (lambda[0] * out[0] - tails(lambda, out))
                / (lambda[0] * lambda[0] - tails(lambda, lambda));
            let inverse = 1.0 / lambda[0];
            out[0] = head - lambda[0];
            (1..out.len()).for_each(|k| out[k] = inverse * (out[k] - head * lambda[k]) - lambda[k]);
            rotate(w, 1.0, eta, out);
        }
    }
}
