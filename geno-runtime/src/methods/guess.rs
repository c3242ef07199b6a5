//! The points that are tried for a variable that has no start.

use geno_ir::Shape;

use crate::noise::noise;

/// A way to fill a variable that has no start.
#[derive(Clone, Copy)]
pub(super) enum Guess {
    Zero,
    /// Equal entries that add up to 1.
    Uniform,
    /// This multiple of the identity, or of ones if the variable is not square.
    Identity(f64),
    /// Entries of about this size and sign.
    Scattered(f64),
    /// Entries up to this size, of either sign, from this seed.
    Signed(f64, u64),
}

pub(super) fn guesses() -> impl Iterator<Item = Guess> {
    let sizes = [1.0, 0.1, 10.0, 1e-3, 1e3, 1e-6, 1e6];
    let plain = sizes.into_iter().flat_map(|size| {
        [
            Guess::Identity(size),
            Guess::Scattered(size),
            Guess::Identity(-size),
            Guess::Scattered(-size),
        ]
    });
    let signed = (0..63).map(move |seed| Guess::Signed(sizes[seed as usize % 3], seed));
    [Guess::Zero, Guess::Uniform]
        .into_iter()
        .chain(plain)
        .chain(signed)
}

impl Guess {
    pub fn fill(
        self,
        shape: Shape,
        seed: u64,
        entries: &mut [f64],
        bounds: impl Fn(usize) -> [f64; 2],
    ) {
        let (len, is_square) = (entries.len() as f64, shape.rows == shape.cols);
        let salt = match self {
            Self::Zero => return entries.fill(0.0),
            Self::Signed(_, salt) => salt << 32,
            _ => 0,
        };
        for (k, (entry, random)) in entries.iter_mut().zip(noise(seed + salt)).enumerate() {
            let value = match self {
                Self::Uniform => 1.0 / len,
                Self::Identity(size) if !is_square || k % (shape.rows + 1) == 0 => size,
                Self::Zero | Self::Identity(_) => 0.0,
                Self::Scattered(size) => size * (1.0 + 0.5 * random),
                Self::Signed(size, _) => size * random,
            };
            // A domain often ends at a bound, so a guess that is cut off steps back inside.
            let [lower, upper] = bounds(k);
            let inset = value.abs().min(0.5 * (upper - lower));
            *entry = match value {
                _ if value <= lower => lower + inset,
                _ if value >= upper => upper - inset,
                _ => value,
            };
        }
    }
}
