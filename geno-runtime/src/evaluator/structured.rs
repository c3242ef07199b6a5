//! Products with a sparse matrix that is shifted, scaled or squared, as in standardized features.
//! Formed, it would be dense.

use geno_ir::{Binary, Graph, Id, Op, Unary};
use geno_kernels::host::Csr;

use super::bind::Binder;
use super::side;

/// The square of a sum of three terms has so many. Each takes a pass over the matrix.
const MOST_TERMS: usize = 9;
/// The square of a centred line, multiplied out, cancels by at most the inverse of its share of zeros.
/// With this share it keeps ten digits. A line without zeros, of years or time stamps, may keep none.
const LEAST_ZEROS: f64 = 0.01;
/// What is then left below this share of the terms is rounding, which may be negative. A constant
/// column of 40,000 rows leaves 4e-13.
const ROUNDING: f64 = 1e-11;

/// `diag(down) * core * diag(across)`. The scales are columns or scalars.
#[derive(Clone, Copy)]
struct Term {
    down: Id,
    /// A sparse matrix, or none for a matrix of ones.
    core: Option<Id>,
    across: Id,
}

impl Binder {
    /// `a * b`, if `a` is made entry by entry of a sparse matrix and of rows and columns that repeat.
    pub(super) fn structured_product(&mut self, a: Id, b: Id) -> Option<Id> {
        if self.nonzeros(a).is_some() || !self.is_large(a) {
            return None;
        }
        let terms = self.terms(a, &mut 0)?;
        terms.iter().find_map(|term| term.core)?;
        let mut squares =
            (terms.iter().filter_map(|term| term.core)).filter(|&core| side(&self.graph, core).2);
        let may_cancel =
            terms.len() > 1 && squares.any(|core| self.sparse(core).is_some_and(has_full_line));
        let (matrix, _, is_squared) = side(&self.graph, a);
        if may_cancel && !(is_squared && self.estimates.contains(&matrix)) {
            return None;
        }
        let rows = self.graph.shape(a).rows;
        let images: Vec<Id> = (terms.into_iter())
            .map(|term| {
                let scaled = scale_rows(&mut self.graph, term.across, b);
                let image = match term.core {
                    Some(core) => self.product(core, scaled),
                    None => self.repeated_sums(scaled, rows),
                };
                scale_rows(&mut self.graph, term.down, image)
            })
            .collect();
        let graph = &mut self.graph;
        let total = images.iter().copied().reduce(|a, b| graph.add(a, b))?;
        if !may_cancel {
            return Some(total);
        }
        let zero = graph.number(0.0);
        let size = images.into_iter().fold(zero, |size, image| {
            let magnitude = graph.unary(Unary::Abs, image);
            graph.add(size, magnitude)
        });
        let (noise, magnitude) = (graph.scale(ROUNDING, size), graph.unary(Unary::Abs, total));
        let cancels = graph.binary(Binary::Less, magnitude, noise);
        Some(graph.select(cancels, zero, total))
    }

    /// A matrix of ones with so many rows, times `b`.
    pub(super) fn repeated_sums(&mut self, b: Id, rows: usize) -> Id {
        let columns = self.graph.transpose(b);
        let sums = self.graph.row_sums(columns);
        let repeated = self.graph.repeat_column(sums, rows);
        self.graph.transpose(repeated)
    }

    /// A matrix as a sum of terms. `visits` counts the nodes that were looked at.
    fn terms(&mut self, id: Id, visits: &mut usize) -> Option<Vec<Term>> {
        // A node that is used twice is visited twice, which could take exponential time.
        *visits += 1;
        (*visits <= MOST_TERMS * MOST_TERMS).then_some(())?;
        let one = self.graph.number(1.0);
        let term = |down, core, across| Some(vec![Term { down, core, across }]);
        let terms = match self.graph.op(id) {
            _ if self.nonzeros(id).is_some() => return term(one, Some(id), one),
            _ if self.graph.shape(id).is_scalar() => return term(id, None, one),
            Op::Broadcast(a) if self.graph.shape(a).is_scalar() => return term(a, None, one),
            Op::Product(column, row) if self.graph.shape(column).cols == 1 => {
                return term(column, None, self.graph.transpose(row));
            }
            Op::Transpose(a) => {
                let terms = self.terms(a, visits)?.into_iter();
                terms
                    .map(|term| Term {
                        down: term.across,
                        core: term.core.map(|core| self.graph.transpose(core)),
                        across: term.down,
                    })
                    .collect()
            }
            Op::Unary(Unary::Square, a) => {
                let terms = self.terms(a, visits)?;
                self.pairs(&terms, &terms)?
            }
            Op::Binary(
                function @ (Binary::Add | Binary::Sub | Binary::Mul | Binary::Div),
                a,
                b,
            ) => {
                let (left, mut right) = (self.terms(a, visits)?, self.terms(b, visits)?);
                match (function, &mut right[..]) {
                    (Binary::Div, [only @ Term { core: None, .. }]) => {
                        only.down = self.graph.reciprocal(only.down);
                        only.across = self.graph.reciprocal(only.across);
                    }
                    (Binary::Div, _) => return None,
                    (Binary::Sub, terms) => {
                        (terms.iter_mut()).for_each(|term| term.down = self.graph.neg(term.down));
                    }
                    _ => {}
                }
                match function {
                    Binary::Add | Binary::Sub => [left, right].concat(),
                    _ => self.pairs(&left, &right)?,
                }
            }
            _ => return None,
        };
        (terms.len() <= MOST_TERMS).then_some(terms)
    }

    /// The terms of the product, entry by entry, of two sums.
    fn pairs(&mut self, left: &[Term], right: &[Term]) -> Option<Vec<Term>> {
        let pairs = left.iter().flat_map(|a| right.iter().map(move |b| (a, b)));
        pairs
            .map(|(a, b)| {
                let core = match (a.core, b.core) {
                    (Some(x), Some(y)) if x == y && !side(&self.graph, x).2 => {
                        Some(self.graph.square(x))
                    }
                    (Some(_), Some(_)) => return None,
                    (x, y) => x.or(y),
                };
                Some(Term {
                    down: self.graph.mul(a.down, b.down),
                    core,
                    across: self.graph.mul(a.across, b.across),
                })
            })
            .collect()
    }
}

fn has_full_line(matrix: &Csr) -> bool {
    let is_full = |stored: usize, len: usize| stored as f64 > (1.0 - LEAST_ZEROS) * len as f64;
    let mut counts = vec![0; matrix.cols()];
    (matrix.indices().iter()).for_each(|&col| counts[col as usize] += 1);
    counts
        .into_iter()
        .any(|stored| is_full(stored, matrix.rows()))
        || (0..matrix.rows()).any(|row| is_full(matrix.row(row).len(), matrix.cols()))
}

fn scale_rows(graph: &mut Graph, scales: Id, matrix: Id) -> Id {
    let diagonal = match graph.op(scales) {
        Op::Broadcast(scalar) => scalar,
        _ => graph.diagonal_matrix(scales),
    };
    graph.product(diagonal, matrix)
}
