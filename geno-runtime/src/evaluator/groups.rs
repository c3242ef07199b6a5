//! Maxima and thresholds of groups. No back end has a maximum by segments, so only those of rows, and
//! the threshold of all entries, stay on the device.

use std::sync::Arc;

use geno_ir::{Grouping, Op, Shape};
use geno_kernels::View;
use geno_kernels::host::Csr;

use super::Evaluator;
use crate::device::{Device, operands};
use crate::error::Result;

impl Evaluator {
    /// The group of each entry of a matrix, for a grouping of the program's.
    pub fn groups(&self, grouping: Grouping, Shape { rows, cols }: Shape) -> Vec<usize> {
        let entries = 0..rows * cols;
        match grouping {
            Grouping::Entries => entries.collect(),
            Grouping::Rows => entries.map(|k| k % rows).collect(),
            Grouping::Columns => entries.map(|k| k / rows).collect(),
            Grouping::All => vec![0; entries.len()],
            Grouping::Partition(members) => {
                let owners = self.indicators(self.source.op(members)).transpose();
                owners
                    .indices()
                    .iter()
                    .map(|&group| group as usize)
                    .collect()
            }
        }
    }

    /// The matrix of a partition's or a selection's node.
    pub fn indicators(&self, op: Op) -> &Arc<Csr> {
        let Op::Parameter(position) = op else {
            unreachable!("indicators are a parameter")
        };
        self.binder.parameters[position]
            .sparse
            .as_ref()
            .expect("indicators are stored sparse")
    }
}

/// Finds each group's largest entry or threshold. Without `members`, the groups are the rows.
pub(super) fn extremes(
    entries: &[f64],
    members: Option<&Csr>,
    is_threshold: bool,
    out: &mut [f64],
) {
    let count = out.len();
    for (group, out) in out.iter_mut().enumerate() {
        *out = match members {
            Some(members) => extreme(
                members.row(group).map(|entry| entries[entry.0]),
                is_threshold,
            ),
            None => extreme(
                entries.iter().skip(group).step_by(count).copied(),
                is_threshold,
            ),
        };
    }
}

/// See [`threshold`].
fn extreme(entries: impl Iterator<Item = f64> + Clone, is_threshold: bool) -> f64 {
    let larger = |a: f64, b: f64| if b > a || b.is_nan() { b } else { a };
    let largest = entries.clone().fold(f64::NEG_INFINITY, larger);
    if !is_threshold {
        return largest;
    }
    let (mut level, mut before) = (largest - 1.0, f64::INFINITY);
    loop {
        let above = entries.clone().filter(|&entry| entry >= level);
        let (count, excess) = above.fold((0.0, 0.0), |(count, sum), entry| {
            (count + 1.0, sum + (entry - level))
        });
        if !(count < before && count > 0.0) {
            return level;
        }
        (level, before) = (level + (excess - 1.0) / count, count);
    }
}

/// Leaves the largest entry of each row in the first column of `scratch`, by halving.
pub(super) fn row_max(device: &mut Device<'_>, matrix: View, scratch: View) {
    device.copy(matrix, scratch);
    let mut cols = scratch.cols();
    while cols > 1 {
        let half = cols / 2;
        let (kept, folded) = (scratch.columns(0, half), scratch.columns(cols - half, half));
        device.map(operands![kept, folded], [kept], |k, [a, b]| {
            k.store(a.max(b))
        });
        cols -= half;
    }
}

/// Michelot's method: from below, the threshold of the entries above it rises to the true one.
pub(super) fn threshold(device: &mut Device<'_>, entries: View, out: View) -> Result<()> {
    let [largest] = device.reduce(operands![entries], [], |k, [v]| k.max(v))?;
    let (mut level, mut before) = (largest - 1.0, f64::INFINITY);
    loop {
        let [count, excess] = device.reduce(operands![entries, level], [], |k, [v, level]| {
            k.sum(v.ge(level));
            k.sum((v - level).max(0.0));
        })?;
        if !(count < before && count > 0.0) {
            break;
        }
        (level, before) = (level + (excess - 1.0) / count, count);
    }
    device.backend.write(out, &[level]);
    Ok(())
}
