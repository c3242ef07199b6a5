//! The penalties. Each gets a weight from its model.

use super::affine::Affine;
use super::atom::Atom;
use super::convex::{Convex, sum};
use super::draw::Draw;

pub struct Penalty {
    pub text: &'static str,
    /// Declares the parameters of the text, and returns the same function.
    pub draw: fn(&mut Draw) -> Convex,
    /// Whether it grows in every direction of `x`.
    pub coercive: bool,
}

const fn coercive(text: &'static str, draw: fn(&mut Draw) -> Convex) -> Penalty {
    Penalty {
        text,
        draw,
        coercive: true,
    }
}

pub const PENALTIES: &[Penalty] = &[
    coercive("norm2(x)^2", |d| sum(d.x(), Atom::Square)),
    coercive("norm1(x)", |d| sum(d.x(), Atom::abs)),
    coercive("norm2(x)", |d| Atom::Norm(d.x()).into()),
    coercive("norminf(x)", |d| Atom::norminf(d.x()).into()),
    Penalty {
        text: "norm1(x[1..] - x[..len(x) - 1])",
        draw: |d| {
            let steps = (1..d.n).map(|j| Affine::unknown(j) - Affine::unknown(j - 1));
            sum(steps.collect(), Atom::abs)
        },
        coercive: false,
    },
    coercive("(norm2(x[..split]) + norm2(x[split..]))", |d| {
        let (split, mut head) = (d.rng.usize(1..d.n), d.x());
        d.scalar("split", split as f64);
        let tail = head.split_off(split);
        Convex::from(Atom::Norm(head)) + Atom::Norm(tail)
    }),
    coercive("sum(sqrt(G*x.^2))", |d| {
        let (len, x) = (d.rng.usize(1..=4), d.x());
        let members: Vec<_> = x
            .chunks(len)
            .map(|group| group.iter().cloned().sum())
            .collect();
        d.matrix("G", &members);
        let norms = x.chunks(len).map(|group| Atom::Norm(group.to_vec()));
        norms.fold(Convex::default(), |total, norm| total + norm)
    }),
];
