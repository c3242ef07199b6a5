//! The unknowns, rows and cones that take the place of each kind of kink.

use super::{Cone, Domain, Lifter, Piece, Source};
use crate::{
    Binary, Degree, Direction, Formulation, Graph, Id, Largest, Op, Origin, Set, Shape, Term, Unary,
};

const NONNEGATIVE: [f64; 2] = [0.0, f64::INFINITY];

/// An objective without its terms `-weight * logdet(matrix)`, and those weights and matrices.
pub(super) fn split_determinants(graph: &mut Graph, objective: Id) -> (Id, Vec<(Id, Id)>) {
    let (mut rest, mut determinants) = (graph.number(0.0), Vec::new());
    for (weight, term) in graph.linear_terms(objective) {
        if let Op::LogDet(matrix) = graph.op(term) {
            determinants.push((graph.neg(weight), matrix));
        } else {
            let term = graph.mul(weight, term);
            rest = graph.add(rest, term);
        }
    }
    (
        if determinants.is_empty() {
            objective
        } else {
            rest
        },
        determinants,
    )
}

impl Lifter {
    /// Lifts the absolute values of variables.
    pub(super) fn magnitudes(
        &mut self,
        graph: &mut Graph,
        primal: &Formulation,
    ) -> Vec<(usize, usize)> {
        let kinked = primal
            .unknowns
            .iter()
            .enumerate()
            .filter(|pair| pair.1.kink.is_some());
        kinked
            .map(|(position, unknown)| {
                let (size, first) = (graph.unary(Unary::Abs, unknown.value), self.unknowns.len());
                let total = self.parts(graph, unknown.value, None);
                self.replacements.push((size, total));
                (position, first)
            })
            .collect()
    }

    /// Lifts the kinks and the constraints.
    pub(super) fn terms(&mut self, graph: &mut Graph, terms: &[Term]) -> Vec<Source> {
        let mut heads: Vec<(Id, usize)> = Vec::new();
        let mut source = |term: &Term| match (term.origin, term.constraint) {
            (_, Some(_)) if term.is_semidefinite => {
                let matrix = graph.neg(term.argument);
                let block = self.cone_rows(graph, matrix);
                self.cones.push(Cone::Semidefinite {
                    block,
                    weight: None,
                });
                Source::Rows(block, -1.0)
            }
            (_, Some([_, lower, upper])) => {
                Source::Rows(self.block(term.argument, [lower, upper]), 1.0)
            }
            (Origin::Norm, _) => self.norm(graph, terms, term, &mut heads),
            (Origin::PowerNorm(p), _) => self.power_norm(graph, term, p),
            (Origin::SumLargest(k), _) => self.sum_largest(graph, term, k),
            (Origin::Spectral(set), _) => self.spectral(graph, term, set),
            (Origin::Abs, _) => {
                let first = self.unknowns.len();
                let total = self.parts(graph, term.argument, None);
                self.replacements.push((term.value, total));
                Source::Pieces(vec![
                    (Piece::Bounds(first), -1.0),
                    (Piece::Bounds(first + 1), 1.0),
                ])
            }
            _ => self.largest(graph, term),
        };
        terms.iter().map(&mut source).collect()
    }

    /// Writes `z` as `inner + p - q` with two new unknowns that are not negative, and returns `p + q`.
    fn parts(&mut self, graph: &mut Graph, z: Id, inner: Option<Id>) -> Id {
        let negated = graph.neg(z);
        let [p, q] = [z, negated].map(|side| {
            let meaning = graph.at_least(side, 0.0);
            self.unknown(graph, z, Domain::Nonnegative, Some(meaning))
        });
        let difference = graph.sub(p, q);
        let whole = inner.map_or(difference, |inner| graph.add(inner, difference));
        let residual = graph.sub(z, whole);
        self.rows(graph, residual, [0.0; 2]);
        graph.add(p, q)
    }

    /// Huber's function is the least `u²/2 + delta*|z - u|`.
    pub(super) fn hubers(&mut self, graph: &mut Graph, nodes: &[Id]) {
        for &id in nodes {
            let Some((z, delta)) = graph.huber_arguments(id) else {
                continue;
            };
            let zero = graph.filled(0.0, graph.shape(z));
            let inner = self.unknown(graph, z, Domain::Free, Some(zero));
            let (size, square) = (self.parts(graph, z, Some(inner)), graph.square(inner));
            let (linear, quadratic) = (graph.mul(delta, size), graph.scale(0.5, square));
            self.replacements.push((id, graph.add(quadratic, linear)));
        }
    }

    /// A power of `|z|` below 2 has no bound on its curvature at zero, around which Newton steps would
    /// swing. As a power of `p + q` it has zero on the boundary.
    pub(super) fn powers(&mut self, graph: &mut Graph, nodes: &[Id]) {
        for &id in nodes {
            if let Op::Binary(Binary::Pow, size, power) = graph.op(id)
                && graph
                    .literal(power)
                    .is_some_and(|power| power > 1.0 && power < 2.0)
                && let Some(z) = graph.signed(size)
            {
                let total = self.parts(graph, z, None);
                self.replacements
                    .push((id, graph.binary(Binary::Pow, total, power)));
            }
        }
    }

    /// Running sums have a dense Jacobian, while their differences are the terms.
    pub(super) fn running_sums(&mut self, graph: &mut Graph, nodes: &[Id]) {
        for &id in nodes {
            if let Op::Cumsum(terms, Direction::Down) = graph.op(id)
                && graph.degree(terms) == Degree::Affine
                && let Shape { rows, cols } = graph.shape(id)
                && let Some(&shorter) = graph.predecessors.get(&rows)
            {
                let meaning = graph.filled(0.0, graph.shape(id));
                let sums = self.unknown(graph, id, Domain::Free, Some(meaning));
                let earlier = graph.slice(sums, 0, 0, Shape::new(shorter, cols));
                let earlier = graph.pad(earlier, 1, 0, graph.shape(id));
                let rebuilt = graph.add(earlier, terms);
                let residual = graph.sub(sums, rebuilt);
                self.rows(graph, residual, [0.0; 2]);
                self.replacements.push((id, sums));
            }
        }
    }

    /// An unknown above each linear piece of a ramp or a largest entry.
    fn largest(&mut self, graph: &mut Graph, term: &Term) -> Source {
        let z = term.argument;
        let (meaning, domain, slopes): (_, _, &[f64]) = match term.origin {
            Origin::Relu => (graph.at_least(z, 0.0), Domain::Nonnegative, &[1.0]),
            Origin::Max => (graph.group_max(z, term.grouping), Domain::Free, &[1.0]),
            _ => {
                let sizes = graph.piecewise_abs(z);
                (
                    graph.group_max(sizes, term.grouping),
                    Domain::Free,
                    &[1.0, -1.0],
                )
            }
        };
        let floor =
            (domain == Domain::Nonnegative).then_some((Piece::Bounds(self.unknowns.len()), 0.0));
        let t = self.unknown(graph, term.value, domain, Some(meaning));
        self.replacements.push((term.value, t));
        let t = graph.spread(t, term.grouping, z);
        let pieces = slopes.iter().map(|&slope| {
            let piece = graph.scale(slope, z);
            let excess = graph.sub(t, piece);
            (Piece::Block(self.rows(graph, excess, NONNEGATIVE)), slope)
        });
        Source::Pieces(pieces.chain(floor).collect())
    }

    /// The sum of the `k` largest entries is the least `k*t + sum(relu(z - t))`.
    fn sum_largest(&mut self, graph: &mut Graph, term: &Term, k: Id) -> Source {
        let z = term.argument;
        let cutoff = graph.largest(Largest::Cutoff, z, k);
        let t = self.unknown(graph, cutoff, Domain::Free, Some(cutoff));
        let above = graph.sub(z, cutoff);
        let meaning = graph.at_least(above, 0.0);
        let excess = self.unknown(graph, z, Domain::Nonnegative, Some(meaning));
        let (base, total) = (graph.mul(k, t), graph.sum(excess));
        self.replacements.push((term.value, graph.add(base, total)));
        let ceiling = graph.add(t, excess);
        let room = graph.sub(ceiling, z);
        Source::Shares(self.rows(graph, room, NONNEGATIVE), k)
    }

    /// One part of a norm. `heads` has the cone of each norm that has been seen.
    fn norm(
        &mut self,
        graph: &mut Graph,
        terms: &[Term],
        term: &Term,
        heads: &mut Vec<(Id, usize)>,
    ) -> Source {
        if heads.iter().all(|known| known.0 != term.value) {
            let mut squares = graph.number(0.0);
            for part in terms.iter().filter(|part| part.value == term.value) {
                let entries = graph.square(part.argument);
                let sums = graph.group_sums(entries, part.grouping);
                squares = graph.add(squares, sums);
            }
            let meaning = graph.unary(Unary::Sqrt, squares);
            let t = self.unknown(graph, term.value, Domain::Free, Some(meaning));
            self.replacements.push((term.value, t));
            heads.push((term.value, self.cones.len()));
            let head = self.cone_rows(graph, t);
            self.cones.push(Cone::SecondOrder {
                head,
                parts: Vec::new(),
            });
        }
        let block = self.cone_rows(graph, term.argument);
        let cone = heads
            .iter()
            .find(|known| known.0 == term.value)
            .map(|known| &mut self.cones[known.1]);
        let Some(Cone::SecondOrder { head, parts }) = cone else {
            unreachable!("the norm has its cone")
        };
        parts.push((block, term.grouping));
        Source::Norm { block, head: *head }
    }

    /// An unknown above the `p`-norm of the argument's parts, which is smooth while they are positive.
    fn power_norm(&mut self, graph: &mut Graph, term: &Term, p: Id) -> Source {
        let block = self.blocks.len();
        let sizes = self.parts(graph, term.argument, None);
        let (powers, root) = (graph.binary(Binary::Pow, sizes, p), graph.reciprocal(p));
        let total = graph.group_sums(powers, term.grouping);
        let norm = graph.binary(Binary::Pow, total, root);
        let t = self.unknown(graph, term.value, Domain::Free, Some(norm));
        self.replacements.push((term.value, t));
        let room = graph.sub(t, norm);
        let head = self.rows(graph, room, NONNEGATIVE);
        Source::Norm { block, head }
    }

    fn spectral(&mut self, graph: &mut Graph, term: &Term, set: Set) -> Source {
        let (z, Shape { rows, cols }) = (term.argument, graph.shape(term.argument));
        let largest = if set.is_symmetric() {
            graph.lambda_max(z)
        } else {
            graph.sigma_max(z)
        };
        let identities = [rows, cols].map(|size| graph.identity(size));
        let (value, corners) = if set == Set::OperatorBall {
            // The nuclear norm is the least mean of the corners' traces.
            let corners = identities.map(|identity| {
                let meaning = graph.mul(largest, identity);
                let corner = self.unknown(graph, identity, Domain::Symmetric, Some(meaning));
                graph.symmetric_part(corner)
            });
            let [first, second] = corners.map(|corner| graph.trace(corner));
            let total = graph.add(first, second);
            (graph.scale(0.5, total), corners)
        } else {
            let t = self.unknown(graph, term.value, Domain::Free, Some(largest));
            (t, identities.map(|identity| graph.mul(t, identity)))
        };
        self.replacements.push((term.value, value));
        if set.is_symmetric() {
            let excess = graph.sub(corners[0], z);
            let block = self.cone_rows(graph, excess);
            self.cones.push(Cone::Semidefinite {
                block,
                weight: None,
            });
            return Source::Spectral(block, vec![(block, graph.number(1.0))]);
        }
        let blocks = [corners[0], z, corners[1]].map(|block| self.cone_rows(graph, block));
        self.cones.push(Cone::Bordered(blocks));
        let factors = [rows, cols].map(|size| {
            let count = if set == Set::OperatorBall {
                graph.size(size)
            } else {
                graph.number(1.0)
            };
            let factor = graph.reciprocal(count);
            graph.neg(factor)
        });
        Source::Spectral(
            blocks[1],
            vec![(blocks[0], factors[0]), (blocks[2], factors[1])],
        )
    }
}
