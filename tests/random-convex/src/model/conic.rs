//! The constraints of a conic program.

use super::affine::Affine;

#[derive(Clone, Copy, Debug)]
pub enum Cone {
    Zero,
    Nonnegative,
    /// The first entry is at least the norm of the others.
    SecondOrder,
    /// `b*exp(a/b) <= c`.
    Exponential,
    /// `a^p*b^(1 - p) >= abs(c)`.
    Power(f64),
}

/// Lists of affine functions, each of which must lie in a cone.
pub struct Conic {
    pub unknowns: usize,
    pub blocks: Vec<(Cone, Vec<Affine>)>,
    /// A point near the optimum, by which the entries of a cone are brought to one magnitude.
    pub guess: Vec<f64>,
}

impl Conic {
    /// A positive magnitude for a function of the problem's own unknowns.
    pub fn magnitude(&self, u: &Affine) -> f64 {
        (u.value(&self.guess).abs() + 0.01 * u.size(&self.guess)).max(1e-6)
    }

    pub fn new_unknown(&mut self) -> Affine {
        self.unknowns += 1;
        Affine::unknown(self.unknowns - 1)
    }

    pub fn require(&mut self, cone: Cone, entries: impl IntoIterator<Item = Affine>) {
        self.blocks.push((cone, entries.into_iter().collect()));
    }

    /// Requires `u^2 <= a*b`, with neither factor negative.
    pub fn require_rotated(&mut self, u: &Affine, a: &Affine, b: &Affine) {
        self.require(Cone::SecondOrder, [a.clone() + b, a.clone() - b, u * 2.0]);
    }
}
