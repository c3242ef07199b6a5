//! The point of a polyhedron that is nearest to a target, by the steps of Goldfarb and Idnani (1983).

use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, MatMut, Par};

/// A violation, or the part of a normal outside the active ones' span, is rounding below this share.
const ROUNDING: f64 = 1e-13;
const DEPENDENT: f64 = 1e-7;

/// `lower <= normal'y <= upper`, with a normal of length 1.
#[derive(Clone, Copy)]
pub(super) struct Row {
    lower: f64,
    upper: f64,
    /// The length that its normal had.
    pub length: f64,
}

/// A row at one of its ends. The sign is 1 at the upper one.
#[derive(Clone, Copy)]
pub(super) struct Active {
    pub row: usize,
    pub sign: f64,
    pub multiplier: f64,
}

pub(super) struct Polyhedron {
    pub rows: Vec<Row>,
    normals: Mat<f64>,
    /// The nearest point that meets the active rows.
    pub y: Vec<f64>,
    pub active: Vec<Active>,
    /// The active normals, with their signs, are `basis * triangle`.
    basis: Mat<f64>,
    triangle: Mat<f64>,
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(super) fn column(entries: &mut [f64]) -> MatMut<'_, f64> {
    let len = entries.len();
    MatMut::from_column_major_slice_mut(entries, len, 1)
}

impl Row {
    /// Scales the normal to length 1.
    fn new(normal: &mut [f64], [lower, upper]: [f64; 2]) -> Self {
        let length = dot(normal, normal).sqrt().max(f64::MIN_POSITIVE);
        normal.iter_mut().for_each(|entry| *entry /= length);
        Self {
            lower: lower / length,
            upper: upper / length,
            length,
        }
    }
}

impl Polyhedron {
    /// The rows have a column of `normals` each. No more than `most_active` of them can be active at once.
    pub fn new(
        target: Vec<f64>,
        mut normals: Mat<f64>,
        ends: Vec<[f64; 2]>,
        most_active: usize,
    ) -> Self {
        let row = |(i, ends)| Row::new(normals.col_as_slice_mut(i), ends);
        Self {
            rows: ends.into_iter().enumerate().map(row).collect(),
            normals,
            active: Vec::new(),
            basis: Mat::zeros(target.len(), most_active + 1),
            triangle: Mat::zeros(most_active + 1, most_active + 1),
            y: target,
        }
    }

    /// Adds a row `normal'y <= upper` that the point violates, and lets it [`enter`](Self::enter).
    pub fn cut(&mut self, mut normal: Vec<f64>, upper: f64) -> bool {
        let (row, ends) = (
            self.rows.len(),
            Row::new(&mut normal, [f64::NEG_INFINITY, upper]),
        );
        self.rows.push(ends);
        self.normals
            .resize_with(normal.len(), row + 1, |j, _| normal[j]);
        let entering = Active {
            row,
            sign: 1.0,
            multiplier: 0.0,
        };
        self.enter(entering, dot(&normal, &self.y) - ends.upper)
    }

    /// The row that enters next, and its violation. Equalities and expected rows go first.
    pub fn most_violated(&self, is_expected: impl Fn(usize) -> bool) -> Option<(Active, f64)> {
        let size = dot(&self.y, &self.y).sqrt();
        let violated = self.rows.iter().enumerate().filter_map(|(row, ends)| {
            let value = dot(self.normals.col_as_slice(row), &self.y);
            let (sign, violation) = if value > ends.upper {
                (1.0, value - ends.upper)
            } else {
                (-1.0, ends.lower - value)
            };
            let enters =
                violation > ROUNDING * size && self.active.iter().all(|active| active.row != row);
            enters.then_some((
                Active {
                    row,
                    sign,
                    multiplier: 0.0,
                },
                violation,
            ))
        });
        let priority = |(active, violation): &(Active, f64)| {
            let Row { lower, upper, .. } = self.rows[active.row];
            (
                lower == upper || is_expected(active.row),
                violation.to_bits(),
            )
        };
        violated.max_by_key(priority)
    }

    /// Makes column `k` of the factors that of this row, by Gram–Schmidt applied twice.
    fn orthogonalize(&mut self, k: usize, Active { row, sign, .. }: Active) {
        let mut rest: Vec<f64> = self
            .normals
            .col_as_slice(row)
            .iter()
            .map(|a| sign * a)
            .collect();
        let shares = self.triangle.col_as_slice_mut(k);
        shares.fill(0.0);
        for j in (0..k).chain(0..k) {
            let share = dot(self.basis.col_as_slice(j), &rest);
            rest.iter_mut()
                .zip(self.basis.col_as_slice(j))
                .for_each(|(rest, q)| *rest -= share * q);
            shares[j] += share;
        }
        shares[k] = dot(&rest, &rest).sqrt();
        let inverse = shares[k].max(f64::MIN_POSITIVE).recip();
        self.basis
            .col_as_slice_mut(k)
            .iter_mut()
            .zip(rest)
            .for_each(|(q, rest)| *q = inverse * rest);
    }

    /// Raises a row's multiplier until it holds, and drops the rows whose own reach zero on the way.
    /// Fails if that shows the rows to conflict.
    pub fn enter(&mut self, mut entering: Active, mut violation: f64) -> bool {
        loop {
            let k = self.active.len();
            self.orthogonalize(k, entering);
            let (mut rates, rest) = (
                self.triangle.col_as_slice(k)[..k].to_vec(),
                self.triangle[(k, k)],
            );
            solve_upper_triangular_in_place(
                self.triangle.get(..k, ..k),
                column(&mut rates),
                Par::Seq,
            );
            let can_leave = |&j: &usize| {
                rates[j] > 0.0
                    && self.rows[self.active[j].row].lower < self.rows[self.active[j].row].upper
            };
            let leaving = (0..k)
                .filter(can_leave)
                .map(|j| (self.active[j].multiplier / rates[j], j))
                .min_by(|a, b| a.0.total_cmp(&b.0));
            let whole = if rest > DEPENDENT {
                violation / (rest * rest)
            } else {
                f64::INFINITY
            };
            let step = leaving.map_or(whole, |leaving| leaving.0.min(whole));
            if !step.is_finite() {
                return false;
            }
            self.y
                .iter_mut()
                .zip(self.basis.col_as_slice(k))
                .for_each(|(y, q)| *y -= step * rest * q);
            self.active
                .iter_mut()
                .zip(rates)
                .for_each(|(active, rate)| active.multiplier -= step * rate);
            (entering.multiplier, violation) =
                (entering.multiplier + step, violation - step * rest * rest);
            let Some((_, left)) = leaving.filter(|_| step < whole) else {
                self.active.push(entering);
                return true;
            };
            self.active.remove(left);
            (left..k - 1).for_each(|j| self.orthogonalize(j, self.active[j]));
        }
    }
}
