//! Takes out what the interior method need not see: fixed unknowns, the mirror images in a symmetric
//! matrix, empty rows, and rows that are a multiple of one unknown or of another row.

use geno_kernels::host::Csr;
use rustc_hash::FxHashMap;

use crate::noise::noise;

pub(super) const NONE: u32 = u32::MAX;
/// Two limits, or two multiples of a row, are the same within this share of their size.
const ROUNDING: f64 = 1e-14;

/// The lifted program at one point. An *entry* is an unknown or, after those, a row.
pub(super) struct Original<'o> {
    pub jacobian: &'o Csr,
    /// By entry.
    pub values: Vec<f64>,
    pub limits: Vec<[f64; 2]>,
    /// By unknown: the one that stands for it and its mirror image, and whether it is in such a matrix.
    pub mirrors: Vec<(u32, bool)>,
    /// By row.
    pub is_linear: &'o [bool],
}

pub(super) struct Reduction {
    /// By unknown, its column, unless it is fixed.
    pub columns: Vec<u32>,
    /// The entries that are left: an unknown for each column, and then the rows that have a limit.
    pub entries: Vec<u32>,
    pub len: usize,
    /// By entry of the original.
    pub limits: Vec<[f64; 2]>,
    /// For an entry's lower (0) or upper (1) limit that comes from a row: that row, which changes by
    /// this factor times the entry.
    pub origins: FxHashMap<(u32, usize), (u32, f64)>,
    /// Whether a row's columns can come out of order.
    has_mirrors: bool,
}

pub(super) fn is_fixed([lower, upper]: [f64; 2]) -> bool {
    upper - lower <= ROUNDING * upper.abs() && upper.is_finite()
}

impl Reduction {
    pub fn new(original: Original<'_>) -> Self {
        let Original {
            jacobian,
            values,
            limits,
            mirrors,
            is_linear,
        } = original;
        let len = mirrors.len();
        let mut reduction = Self {
            columns: Vec::new(),
            entries: Vec::new(),
            len: 0,
            limits,
            origins: FxHashMap::default(),
            has_mirrors: mirrors.iter().any(|mirror| mirror.1),
        };
        reduction.number_columns(&mirrors);
        let has_limit =
            |limits: [f64; 2]| limits[0] > f64::NEG_INFINITY || limits[1] < f64::INFINITY;
        let mut rows: Vec<usize> = (0..jacobian.rows())
            .filter(|&row| has_limit(reduction.limits[len + row]))
            .collect();

        // A row of one unknown is a bound. A semidefinite matrix is easier to eliminate without any.
        rows.retain(|&row| {
            let mut live = jacobian
                .row(row)
                .filter(|&(j, value)| value != 0.0 && reduction.columns[j] != NONE);
            match (is_linear[row], live.next(), live.next()) {
                (true, Some((j, factor)), None) if !mirrors[j].1 => {
                    !reduction.merge(len + row, j, factor, &values)
                }
                _ => true,
            }
        });
        reduction.number_columns(&mirrors);

        // Rows that are multiples of each other have the same ratio of two random combinations.
        let mut values = values;
        let moves: Vec<f64> = (0..len)
            .map(|j| {
                if reduction.columns[j] == NONE {
                    reduction.limits[j][1] - values[j]
                } else {
                    0.0
                }
            })
            .collect();
        let weights: Vec<[f64; 2]> = noise(2)
            .zip(noise(3))
            .take(reduction.len)
            .map(Into::into)
            .collect();
        let (mut seen, mut own, mut other) = (FxHashMap::default(), Vec::new(), Vec::new());
        rows.retain(|&row| {
            if !is_linear[row] {
                return true;
            }
            let mut sums = [0.0; 2];
            for (j, value) in jacobian.row(row) {
                match weights.get(reduction.columns[j] as usize) {
                    Some(weight) => {
                        sums = [sums[0] + value * weight[0], sums[1] + value * weight[1]]
                    }
                    None => values[len + row] += value * moves[j],
                }
            }
            let (value, [lower, upper]) = (values[len + row], reduction.limits[len + row]);
            if sums == [0.0; 2] {
                return (value - value.max(lower).min(upper)).abs() > ROUNDING * value.abs();
            }
            let first: usize = *seen
                .entry(((sums[0] / sums[1]) as f32).to_bits())
                .or_insert(row);
            if first == row {
                return true;
            }
            reduction.reduce(jacobian, row, true, &mut own);
            reduction.reduce(jacobian, first, true, &mut other);
            let factor = own
                .first()
                .zip(other.first())
                .map_or(f64::NAN, |(a, b)| a.1 / b.1);
            let agrees = |(a, b): (&(usize, f64), &(usize, f64))| {
                a.0 == b.0 && (a.1 - factor * b.1).abs() <= ROUNDING * a.1.abs()
            };
            let is_multiple = factor.is_normal()
                && own.len() == other.len()
                && own.iter().zip(&other).all(agrees);
            !(is_multiple && reduction.merge(len + row, len + first, factor, &values))
        });
        reduction
            .entries
            .extend(rows.iter().map(|row| (len + row) as u32));
        reduction
    }

    fn number_columns(&mut self, mirrors: &[(u32, bool)]) {
        (self.columns, self.entries) = (vec![NONE; mirrors.len()], Vec::new());
        for (j, &(first, _)) in mirrors.iter().enumerate() {
            if first as usize != j {
                self.columns[j] = self.columns[first as usize];
            } else if !is_fixed(self.limits[j]) {
                self.columns[j] = self.entries.len() as u32;
                self.entries.push(first);
            }
        }
        self.len = self.entries.len();
    }

    /// Makes the limits of a row those of an entry, of whose changes the row has `factor` times.
    /// Refuses if they would cross, since the multipliers that show it need both.
    fn merge(&mut self, row: usize, entry: usize, factor: f64, values: &[f64]) -> bool {
        let mut ends = self.limits[row].map(|limit| (limit - values[row]) / factor + values[entry]);
        if factor < 0.0 {
            ends.reverse();
        }
        let old = self.limits[entry];
        let new = [old[0].max(ends[0]), old[1].min(ends[1])];
        if new[0] > new[1] || new[0] == f64::INFINITY || new[1] == f64::NEG_INFINITY {
            return false;
        }
        for side in (0..2).filter(|&side| new[side] != old[side]) {
            self.origins.insert(
                (entry as u32, side),
                ((row - self.columns.len()) as u32, factor),
            );
        }
        self.limits[entry] = new;
        true
    }

    /// One row of a matrix over the unknowns, by columns. Only constant rows may lose their zeros,
    /// since the pattern must last.
    pub fn reduce(&self, matrix: &Csr, row: usize, drops_zeros: bool, out: &mut Vec<(usize, f64)>) {
        out.clear();
        let live = matrix
            .row(row)
            .filter(|&(j, value)| self.columns[j] != NONE && !(drops_zeros && value == 0.0));
        out.extend(live.map(|(j, value)| (self.columns[j] as usize, value)));
        if self.has_mirrors {
            combine(out);
        }
    }
}

/// Sorts entries by column, and adds up those of one column.
pub(super) fn combine(entries: &mut Vec<(usize, f64)>) {
    entries.sort_by_key(|entry| entry.0);
    entries.dedup_by(|next, kept| {
        kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
        next.0 == kept.0
    });
}
