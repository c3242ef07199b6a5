//! The Newton system `[H + diag, A'; A, -W'W]`. Its nodes are the columns, the rows, the rows whose
//! squares belong to `H`, and two more for each long second-order cone.

use geno_kernels::host::Csr;

use super::cones::Cones;
use super::program::{Matrices, Program};
use super::schur::Schur;
use crate::cost;
use crate::error::Result;
use crate::linalg::Kkt;
use crate::model::hessian::dense_core;

/// A longer second-order cone is a diagonal and two terms of rank one, and not a dense block (Domahidi,
/// Chu and Boyd, 2013).
const SHORT: usize = 5;
/// The most nodes in the dense block of a semidefinite cone, which then takes half a gigabyte.
const LARGEST_BLOCK: usize = 4000;
/// The relative residual at which a solution is good enough.
const ACCURACY: f64 = 1e-10;

pub(super) struct System {
    kkt: Kkt,
    /// By node: what the program's matrices put on the diagonal, and the sign of its pivot.
    diagonal: Vec<f64>,
    signs: Vec<i8>,
    blocks: Vec<Schur>,
    /// For each block, where its lower triangle lies among the values by rows, and what lies there.
    places: Vec<Vec<(usize, f64)>>,
    pub cost: f64,
}

impl System {
    /// None if its factors would be too large. It keeps the order of an `earlier` system of the same
    /// pattern.
    pub fn new(program: &Program, cones: &Cones, earlier: Option<Self>) -> Result<Option<Self>> {
        let blocks = blocks(program, cones);
        if blocks.iter().any(|block| block.nodes.len() > LARGEST_BLOCK) {
            return Ok(None);
        }
        let (mut lower, signs) = pattern(program, cones, &blocks);
        for block in &blocks {
            let (mut dense, mut count) = (Csr::with_cols(lower.cols()), 0);
            for node in 0..lower.rows() {
                let is_member = block.nodes.get(count) == Some(&node);
                count += usize::from(is_member);
                dense.push_row(
                    block.nodes[..if is_member { count } else { 0 }]
                        .iter()
                        .map(|&other| (other, 0.0)),
                );
            }
            lower = lower.add(&dense);
        }
        let diagonal = lower.starts()[1..]
            .iter()
            .map(|end| lower.values()[end - 1])
            .collect();
        let places = |block: &Schur| {
            let row = |&node: &usize| {
                let mut members = block.nodes.iter().peekable();
                let entries = (lower.starts()[node]..).zip(lower.row(node));
                entries
                    .filter(move |(_, (j, _))| members.next_if_eq(&j).is_some())
                    .map(|(place, (_, value))| (place, value))
            };
            block.nodes.iter().flat_map(row).collect()
        };
        let places = blocks.iter().map(places).collect();
        let Some(kkt) = Kkt::new(lower, earlier.map(|earlier| earlier.kkt))? else {
            return Ok(None);
        };
        let scalings = blocks.iter().zip(&cones.semidefinite).map(|(block, cone)| {
            block.work(cone.order) + 4.0 * cost::decomposition(cone.order, cone.order, true)
        });
        let cost =
            cost::interior_step(kkt.flops(), kkt.entries(), signs.len()) + scalings.sum::<f64>();
        Ok(Some(Self {
            kkt,
            diagonal,
            signs,
            blocks,
            places,
            cost,
        }))
    }

    /// The number of nodes.
    pub fn len(&self) -> usize {
        self.signs.len()
    }

    /// Factors it with `added` on the diagonal of the columns and the rows, and says whether the
    /// Hessian is positive definite where the rows allow a step. If it `is_convex`, a pivot that says
    /// otherwise comes from rounding, and is replaced.
    pub fn factor(
        &mut self,
        program: &Program,
        cones: &Cones,
        added: &[f64],
        is_convex: bool,
    ) -> Result<bool> {
        let (ends, values) = self.kkt.matrix.parts_mut();
        let ends = &ends[1..];
        self.places
            .iter()
            .flatten()
            .for_each(|&(place, value)| values[place] = value);
        for ((end, own), added) in ends.iter().zip(&self.diagonal).zip(added) {
            values[end - 1] = own + added;
        }
        let (first, mut extra) = (
            program.len + program.scalars,
            added.len() + program.matrices.signs.len(),
        );
        for (range, &eta) in cones.second_order.ranges().zip(&cones.second_order.eta) {
            let (w, square, ends_of) = (
                &cones.second_order.w[range.clone()],
                eta * eta,
                &ends[first + range.start..first + range.end],
            );
            if w.len() <= SHORT {
                for (i, &end) in ends_of.iter().enumerate() {
                    (0..i).for_each(|j| values[end - 1 - i + j] = -2.0 * square * w[i] * w[j]);
                    values[end - 1] -=
                        square * (2.0 * w[i] * w[i] + if i == 0 { -1.0 } else { 1.0 });
                }
                continue;
            }
            // `W'W / η²` is `diag(d, 1, …, 1) + u u' - v v'`, and positive definite without `u`.
            let norm = 2.0 * w[0] * w[0] - 1.0;
            let d = 0.5 / norm;
            let head = (norm - d).sqrt();
            let columns = [
                (0.0, (2.0 * (1.0 + d) / (norm - d)).sqrt()),
                (head, 2.0 * w[0] / head),
            ];
            ends_of
                .iter()
                .enumerate()
                .for_each(|(i, end)| values[end - 1] -= square * if i == 0 { d } else { 1.0 });
            for (head, factor) in columns {
                let column = &mut values[ends[extra] - 1 - w.len()..ends[extra] - 1];
                column
                    .iter_mut()
                    .zip(w)
                    .for_each(|(entry, w)| *entry = eta * factor * w);
                (column[0], extra) = (eta * head, extra + 1);
            }
        }
        for ((block, places), cone) in self
            .blocks
            .iter_mut()
            .zip(&self.places)
            .zip(&cones.semidefinite)
        {
            block.assemble(cone, program.threads, |i, j, value| {
                values[places[i * (i + 1) / 2 + j].0] += value
            });
        }
        let negative = self
            .kkt
            .factor(is_convex.then_some(&self.signs), program.threads)?;
        Ok(negative == Some(self.signs.iter().filter(|&&sign| sign < 0).count()))
    }

    /// Solves in place. A predictor need not be refined. Returns the relative residual, if it was.
    pub fn solve(&mut self, cones: &Cones, vector: &mut [f64], is_refined: bool) -> f64 {
        let blocks = || self.blocks.iter().zip(&cones.semidefinite);
        let sides: Vec<_> = blocks()
            .map(|(block, cone)| block.condense(cone, vector))
            .collect();
        let error = self
            .kkt
            .solve(vector, if is_refined { ACCURACY } else { f64::INFINITY });
        blocks()
            .zip(sides)
            .for_each(|((block, cone), sides)| block.expand(cone, sides, vector));
        error
    }
}

fn blocks(program: &Program, cones: &Cones) -> Vec<Schur> {
    cones
        .semidefinite
        .iter()
        .map(|cone| Schur::new(program, cone))
        .collect()
}

/// What a step costs for the dense blocks alone, as far as that takes no analysis to tell.
pub(super) fn least_cost(program: &Program, cones: &Cones) -> f64 {
    let cost = |block: Schur| match block.nodes.len() {
        size @ ..=LARGEST_BLOCK => cost::interior_step((size as f64).powi(3) / 3.0, size * size, 0),
        _ => f64::INFINITY,
    };
    let core = [&program.matrices.jacobian, &program.matrices.gram].map(dense_core);
    cost::cholesky(core[0].max(core[1])) + blocks(program, cones).into_iter().map(cost).sum::<f64>()
}

/// The lower triangle without the semidefinite cones, and the sign of each pivot.
fn pattern(program: &Program, cones: &Cones, blocks: &[Schur]) -> (Csr, Vec<i8>) {
    let (
        Matrices {
            direct,
            gram,
            signs: gram_signs,
            jacobian,
        },
        len,
    ) = (&program.matrices, program.len);
    let long = || {
        cones
            .second_order
            .ranges()
            .filter(|range| range.len() > SHORT)
    };
    let mut signs = vec![1; len];
    signs.resize(len + jacobian.rows(), -1);
    signs.extend(
        gram_signs
            .iter()
            .map(|&sign| -sign as i8)
            .chain(long().flat_map(|_| [-1, 1])),
    );
    let mut is_kept = vec![true; signs.len()];
    blocks
        .iter()
        .flat_map(Schur::eliminated)
        .for_each(|node| is_kept[node] = false);

    let mut lower = Csr::with_cols(signs.len());
    lower.reserve(
        signs.len(),
        3 * signs.len() + direct.values().len() + gram.values().len() + jacobian.values().len(),
    );
    let own = |node: usize| {
        (
            node,
            if is_kept[node] && node < len + jacobian.rows() {
                0.0
            } else {
                f64::from(signs[node])
            },
        )
    };
    for (j, &is_kept) in is_kept[..len].iter().enumerate() {
        lower.push_row(
            direct
                .row(j)
                .filter(|entry| entry.0 <= j)
                .map(|entry| if is_kept { entry } else { own(j) }),
        );
    }
    // The rows of a short cone are linked to those before them.
    let links = cones
        .second_order
        .ranges()
        .flat_map(|range| (0..range.len()).map(move |i| if range.len() <= SHORT { i } else { 0 }));
    let links = std::iter::repeat_n(0, program.scalars)
        .chain(links)
        .chain(std::iter::repeat(0));
    for (node, links) in (len..len + jacobian.rows()).zip(links) {
        let entries = jacobian
            .row(node - len)
            .filter(|entry| is_kept[node] && is_kept[entry.0]);
        lower.push_row(
            entries
                .chain((node - links..node).map(|other| (other, 0.0)))
                .chain([own(node)]),
        );
    }
    (0..gram.rows()).for_each(|k| lower.push_row(gram.row(k).chain([own(lower.rows())])));
    for range in long().flat_map(|range| [range.clone(), range]) {
        lower.push_row(
            range
                .map(|row| (len + program.scalars + row, 0.0))
                .chain([own(lower.rows())]),
        );
    }
    (lower, signs)
}
