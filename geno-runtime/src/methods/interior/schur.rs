//! A semidefinite cone in the Newton system. Its scaling `X -> M X M` is a dense matrix with a row for
//! each entry of a triangle, so it is best eliminated into whichever unknowns or rows are fewest.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

use faer::{Mat, MatRef};
use geno_kernels::host::{self, Csr};

use super::cones::{Semidefinite, pack, triangle, unpack};
use super::presolve::NONE;
use super::program::Program;

/// The columns of the block that are found together.
const BATCH: usize = 16;
/// Up to this many columns, outer products are added one by one.
const FEW_ROWS: usize = 4;

/// Where the dense block lies.
enum Place {
    /// On the cone's own rows.
    Own,
    /// On the columns that they hold, as for a matrix inequality in a few variables.
    Columns,
    /// The cone is a variable with a linear cost: each row has one column, with this coefficient.
    /// The block lies on the other rows that hold those columns.
    Rows(Vec<(usize, f64)>),
}

/// The block is `±coupling * (M ⊗ M) * coupling'`.
pub(super) struct Schur {
    place: Place,
    /// The nodes of the system that it lies on, rising, and the first of the cone's own.
    pub nodes: Vec<usize>,
    first: usize,
    coupling: Csr,
    mean: Mat<f64>,
}

impl Schur {
    pub fn new(program: &Program, cone: &Semidefinite) -> Self {
        let (jacobian, len, count) = (&program.matrices.jacobian, program.len, cone.rows.len());
        let rows = program.scalars + cone.rows.start..program.scalars + cone.rows.end;
        let first = len + rows.start;
        let block = |place, nodes, coupling| Self {
            place,
            nodes,
            first,
            coupling,
            mean: Mat::new(),
        };
        let mut own = Csr::with_cols(len);
        rows.clone().for_each(|row| own.push_row(jacobian.row(row)));
        let by_column = own.transpose();
        let columns: Vec<usize> = (0..len).filter(|&j| by_column.row(j).len() > 0).collect();
        if columns.len() == count
            && own.values().len() == count
            && (0..count).all(|k| own.row(k).len() == 1)
        {
            let members: Vec<(usize, f64)> = (0..count).flat_map(|k| own.row(k)).collect();
            if let Some((nodes, coupling)) =
                rows_of_variable(program, &rows, &members).filter(|found| found.0.len() < count)
            {
                return block(Place::Rows(members), nodes, coupling);
            }
        }
        let mut coupling = Csr::with_cols(count);
        if 2 * count <= columns.len() {
            (0..count).for_each(|k| coupling.push_row([(k, 1.0)]));
            return block(Place::Own, (first..first + count).collect(), coupling);
        }
        columns
            .iter()
            .for_each(|&j| coupling.push_row(by_column.row(j)));
        block(Place::Columns, columns, coupling)
    }

    /// The nodes that it takes out of the system.
    pub fn eliminated(&self) -> Vec<usize> {
        let rows = self.first..self.first + self.coupling.cols();
        match &self.place {
            Place::Own => Vec::new(),
            Place::Columns => rows.collect(),
            Place::Rows(members) => rows.chain(members.iter().map(|member| member.0)).collect(),
        }
    }

    /// The multiplications that forming the block takes.
    pub fn work(&self, order: usize) -> f64 {
        (0..self.nodes.len())
            .map(|j| {
                self.column_work(j, order)
                    .into_iter()
                    .fold(f64::INFINITY, f64::min)
            })
            .sum()
    }

    /// For one column: entry by entry, and through matrix products, which are faster by far.
    fn column_work(&self, j: usize, order: usize) -> [f64; 2] {
        let (rest, order) = (
            (self.coupling.values().len() - self.coupling.starts()[j]) as f64,
            order as f64,
        );
        [
            2.0 * self.coupling.row(j).len() as f64 * rest,
            500.0 + order * order * (4.0 + 0.1 * order) + 0.2 * rest,
        ]
    }

    /// Calls `add(i, j, value)` for the block's lower triangle (Fujisawa, Kojima and Nakata, 1997).
    pub fn assemble(
        &mut self,
        cone: &Semidefinite,
        threads: usize,
        mut add: impl FnMut(usize, usize, f64),
    ) {
        let is_on_columns = matches!(self.place, Place::Columns);
        self.mean = cone.mean(is_on_columns);
        let (count, sign) = (self.nodes.len(), if is_on_columns { 1.0 } else { -1.0 });
        let places: Vec<(usize, usize)> = triangle(cone.order).collect();
        let threads = if self.work(cone.order) > 1e5 {
            threads
        } else {
            1
        };
        // Early columns are longer, so the threads take turns.
        let mut shares = vec![Vec::new(); threads];
        host::for_each_in_parallel(&mut shares, |share, batches| {
            let firsts = (0..count).step_by(BATCH).skip(share).step_by(threads);
            batches.extend(firsts.map(|first| (first, self.batch(first, &places))));
        });
        // Row by row, as the values lie.
        let mut batches: Vec<_> = shares.into_iter().flatten().collect();
        batches.sort_unstable_by_key(|batch| batch.0);
        for i in 0..count {
            for (first, rows) in &batches[..=i / BATCH] {
                (*first..=i)
                    .zip(rows[i - first])
                    .for_each(|(j, value)| add(i, j, sign * value));
            }
        }
    }

    /// Some columns of the block, from the first of them down.
    fn batch(&self, first: usize, places: &[(usize, usize)]) -> Vec<[f64; BATCH]> {
        let (m, coupling, count) = (&self.mean, &self.coupling, self.nodes.len());
        let (order, mut rows) = (m.nrows(), vec![[0.0; BATCH]; count - first]);
        let mut images: Vec<[f64; BATCH]> = Vec::new();
        let halved = |(k, value): (usize, f64)| {
            (
                places[k],
                if places[k].0 == places[k].1 {
                    FRAC_1_SQRT_2 * value
                } else {
                    value
                },
            )
        };
        for (lane, j) in (first..count).take(BATCH).enumerate() {
            let [by_entries, by_products] = self.column_work(j, order);
            if by_products < by_entries {
                images.resize(places.len(), [0.0; BATCH]);
                images
                    .iter_mut()
                    .zip(self.image(j, places))
                    .for_each(|(lanes, entry)| lanes[lane] = entry);
                continue;
            }
            for ((r, s), factor) in coupling.row(j).map(halved) {
                let (a, b) = (m.col_as_slice(r), m.col_as_slice(s));
                for i in j..count {
                    let terms = coupling
                        .row(i)
                        .map(halved)
                        .map(|((p, q), value)| value * (a[p] * b[q] + b[p] * a[q]));
                    rows[i - first][lane] += factor * terms.sum::<f64>();
                }
            }
        }
        for (i, row) in (first..).zip(&mut rows).filter(|_| !images.is_empty()) {
            let mut sums = *row;
            coupling.row(i).for_each(|(k, value)| {
                (0..BATCH).for_each(|lane| sums[lane] += value * images[k][lane])
            });
            *row = sums;
        }
        rows
    }

    /// `M A M`, packed, for the matrix `A` of a node. It is `U V' + V U'`, with a column for each of the
    /// rows that cover the entries of `A`. In `A'P + P A` those are two.
    fn image(&self, node: usize, places: &[(usize, usize)]) -> Vec<f64> {
        let (m, order) = (&self.mean, self.mean.nrows());
        let entries = || self.coupling.row(node).map(|(k, value)| (places[k], value));
        let mut degrees = vec![0; order];
        entries()
            .flat_map(|((r, s), _)| [r, s])
            .for_each(|end| degrees[end] += 1);
        let (mut cover, mut slots, mut halves) = (Vec::new(), vec![None; order], Vec::new());
        for ((r, s), value) in entries() {
            let (own, other) = if degrees[r] >= degrees[s] {
                (r, s)
            } else {
                (s, r)
            };
            let slot = *slots[own].get_or_insert_with(|| {
                cover.push(own);
                halves.resize(cover.len() * order, 0.0);
                cover.len() - 1
            });
            halves[slot * order + other] += value * if r == s { 0.5 } else { FRAC_1_SQRT_2 };
        }
        let turned = host::product(
            m.as_ref(),
            MatRef::from_column_major_slice(&halves, order, cover.len()),
            1,
        );
        let (mut image, mut first) = (vec![0.0; places.len()], 0);
        if cover.len() > FEW_ROWS {
            let rows = Mat::from_fn(order, cover.len(), |i, k| m[(i, cover[k])]);
            let half = host::product(turned.as_ref(), rows.transpose(), 1);
            return pack(&(&half + half.transpose()));
        }
        for q in 0..order {
            let column = &mut image[first..first + order - q];
            for (k, &row) in cover.iter().enumerate() {
                let (u, v) = (&m.col_as_slice(row)[q..], &turned.col_as_slice(k)[q..]);
                let (a, b) = (SQRT_2 * v[0], SQRT_2 * u[0]);
                column
                    .iter_mut()
                    .zip(u.iter().zip(v))
                    .for_each(|(sum, (u, v))| *sum += a * u + b * v);
            }
            column[0] *= FRAC_1_SQRT_2;
            first += order - q;
        }
        image
    }

    fn apply(&self, cone: &Semidefinite, entries: &[f64]) -> Vec<f64> {
        pack(&cone.turn(&unpack(entries, cone.order), self.mean.as_ref()))
    }

    /// Carries the right sides of the eliminated nodes over to those of the block, and returns them.
    pub fn condense(&self, cone: &Semidefinite, vector: &mut [f64]) -> [Vec<f64>; 2] {
        let own = vector[self.first..][..cone.rows.len()].to_vec();
        let (moved, forces) = match &self.place {
            Place::Own => return Default::default(),
            Place::Columns => (self.apply(cone, &own), Vec::new()),
            Place::Rows(members) => {
                let forces: Vec<f64> = members.iter().map(|&(j, gain)| vector[j] / gain).collect();
                (
                    self.apply(cone, &forces)
                        .iter()
                        .zip(&own)
                        .map(|(a, b)| -a - b)
                        .collect(),
                    forces,
                )
            }
        };
        let mut changes = vec![0.0; self.nodes.len()];
        self.coupling.apply(&moved, &mut changes);
        self.nodes
            .iter()
            .zip(changes)
            .for_each(|(&node, change)| vector[node] += change);
        [own, forces]
    }

    /// Finds the eliminated nodes from the others, and from what `condense` has returned.
    pub fn expand(&self, cone: &Semidefinite, [own, forces]: [Vec<f64>; 2], vector: &mut [f64]) {
        if let Place::Own = self.place {
            return;
        }
        let (solved, mut image) = (
            self.nodes
                .iter()
                .map(|&node| vector[node])
                .collect::<Vec<_>>(),
            vec![0.0; own.len()],
        );
        self.coupling.apply_transpose(&solved, &mut image, 1);
        let difference =
            |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<_>>();
        let multipliers = match &self.place {
            Place::Rows(members) => {
                let multipliers = difference(&forces, &image);
                let changes = self.apply(cone, &multipliers).into_iter().zip(&own);
                members
                    .iter()
                    .zip(changes)
                    .for_each(|(&(j, gain), (a, b))| vector[j] = (a + b) / gain);
                multipliers
            }
            _ => self.apply(cone, &difference(&image, &own)),
        };
        vector[self.first..][..own.len()].copy_from_slice(&multipliers);
    }
}

/// The nodes of the rows that hold a cone's columns, and those rows over the cone's entries. None
/// unless the columns have no bounds and no curvature, and are in no other cone.
fn rows_of_variable(
    program: &Program,
    own: &std::ops::Range<usize>,
    members: &[(usize, f64)],
) -> Option<(Vec<usize>, Csr)> {
    let (matrices, mut places) = (&program.matrices, vec![NONE; program.len]);
    members
        .iter()
        .enumerate()
        .for_each(|(k, member)| places[member.0] = k as u32);
    let curvature = matrices.diagonal();
    let is_plain = |&(j, _): &(usize, f64)| {
        curvature[j] == 0.0
            && matrices.direct.row(j).len() == 1
            && program.limits(j).iter().all(|limit| limit.is_infinite())
    };
    if !(program.lifting.is_conic && members.iter().all(is_plain)) {
        return None;
    }
    let (mut nodes, mut coupling) = (Vec::new(), Csr::with_cols(members.len()));
    for row in (0..matrices.jacobian.rows()).filter(|row| !own.contains(row)) {
        let held = matrices
            .jacobian
            .row(row)
            .filter(|entry| places[entry.0] != NONE);
        let mut entries: Vec<_> = held
            .map(|(j, value)| (places[j] as usize, value / members[places[j] as usize].1))
            .collect();
        if entries.is_empty() {
            continue;
        } else if row >= program.scalars {
            return None;
        }
        entries.sort_by_key(|entry| entry.0);
        nodes.push(program.len + row);
        coupling.push_row(entries);
    }
    Some((nodes, coupling))
}
