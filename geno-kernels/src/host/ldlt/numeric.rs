//! The values of the factor, one supernode after another, each from those before it.

use std::ops::Range;

use faer::{MatMut, MatRef};

use super::dense::{self, subtract_gram};
use super::symbolic::Symbolic;

/// An update of so many multiplications is a matrix product, and a smaller one a loop.
const PRODUCT: usize = 1500;
/// Updates that fill a large block, but each from fewer columns than this, are collected into one
/// product of up to so many. The rows of a dense data matrix arrive in that way, one by one.
const THIN: usize = 16;
const PANEL: usize = 256;

/// One thread's memory.
#[derive(Debug, Default)]
pub(super) struct Worker {
    /// The finite pivots that it has found below zero, and above.
    pub pivots: [usize; 2],
    product: Vec<f64>,
    scratch: Vec<f64>,
    /// The collected columns, with the block's rows, and their pivots.
    panel: Vec<f64>,
    weights: Vec<f64>,
}

/// The matrix: its values, and by position the sign that each pivot is to have, or zero.
#[derive(Clone, Copy)]
pub(super) struct Input<'i> {
    pub symbolic: &'i Symbolic,
    pub values: &'i [f64],
    pub signs: &'i [i8],
}

/// The supernode at hand, and where an update's rows lie in it. The first `count` are its columns.
struct Target<'t> {
    block: &'t mut [f64],
    height: usize,
    rows: &'t [u32],
    count: usize,
}

impl Worker {
    /// Factors some supernodes. `factor` has the values from `origin` on, which hold all that they need.
    pub fn run(
        &mut self,
        input: Input<'_>,
        numbers: Range<usize>,
        factor: &mut [f64],
        origin: usize,
        threads: usize,
    ) {
        let symbolic = input.symbolic;
        for number in numbers {
            let node = symbolic.supernodes[number];
            let ((height, width), first) = (node.shape(), node.first as usize);
            let (earlier, rest) = factor.split_at_mut(node.offset - origin);
            let block = &mut rest[..height * width];
            let entries = &symbolic.entries.items
                [symbolic.entries.starts[first]..symbolic.entries.starts[first + width]];
            if entries.len() < block.len() {
                block.fill(0.0);
            }
            entries
                .iter()
                .for_each(|&(place, entry)| block[place as usize] = input.values[entry as usize]);

            let mut targets = symbolic.targets.of(number);
            for update in symbolic.updates.of(number) {
                let [stride, depth, len, count] =
                    [update.height, update.width, update.len, update.count]
                        .map(|size| size as usize);
                let values = &earlier[update.offset as usize - origin..][..stride * depth];
                let rows = targets.split_off(..len).expect("a target for each row");
                let mut target = Target {
                    block,
                    height,
                    rows,
                    count,
                };
                if depth < THIN && count >= THIN && 8 * len * count >= height * width {
                    self.collect(values, stride, &target);
                    if self.weights.len() >= PANEL {
                        self.flush(block, height, threads);
                    }
                } else if depth > 4 && len * count * depth >= PRODUCT {
                    self.subtract_product(
                        target,
                        MatRef::from_column_major_slice(values, stride, depth),
                        threads,
                    );
                } else {
                    for k in (0..depth).step_by(4) {
                        match depth - k {
                            1 => target.subtract::<1>(values, stride, k),
                            2 => target.subtract::<2>(values, stride, k),
                            3 => target.subtract::<3>(values, stride, k),
                            _ => target.subtract::<4>(values, stride, k),
                        }
                    }
                }
            }
            if !self.weights.is_empty() {
                self.flush(block, height, threads);
            }
            dense::factor(
                block,
                height,
                &input.signs[first..first + width],
                &mut self.scratch,
                threads,
            );
            for pivot in (0..width).map(|k| block[k * (height + 1)]) {
                self.pivots[0] += usize::from((f64::MIN..0.0).contains(&pivot));
                self.pivots[1] += usize::from((f64::MIN..0.0).contains(&-pivot));
            }
        }
    }

    fn subtract_product(
        &mut self,
        Target {
            block,
            height,
            rows,
            count,
        }: Target<'_>,
        source: MatRef<'_, f64>,
        threads: usize,
    ) {
        let (len, start) = (rows.len(), rows[0] as usize);
        let (left, pivots) = (source.get(source.nrows() - len.., ..), |k| source[(k, k)]);
        if rows[len - 1] as usize == start + len - 1 {
            let width = block.len() / height;
            let out = MatMut::from_column_major_slice_mut(block, height, width)
                .submatrix_mut(start, start, len, count);
            return subtract_gram(out, left, pivots, &mut self.scratch, threads);
        }
        self.product.clear();
        self.product.resize(len * count, 0.0);
        let out = MatMut::from_column_major_slice_mut(&mut self.product, len, count);
        subtract_gram(out, left, pivots, &mut self.scratch, threads);
        for (j, column) in self.product.chunks_exact(len).enumerate() {
            let out = &mut block[rows[j] as usize * height..][..height];
            rows[j..]
                .iter()
                .zip(&column[j..])
                .for_each(|(&row, entry)| out[row as usize] += entry);
        }
    }

    fn collect(&mut self, values: &[f64], stride: usize, target: &Target<'_>) {
        for (k, column) in values.chunks_exact(stride).enumerate() {
            self.weights.push(column[k]);
            let (start, column) = (self.panel.len(), &column[stride - target.rows.len()..]);
            let first = start + target.rows[0] as usize;
            self.panel.resize(start + target.height, 0.0);
            if target.rows[column.len() - 1] - target.rows[0] == column.len() as u32 - 1 {
                self.panel[first..first + column.len()].copy_from_slice(column);
                continue;
            }
            let out = &mut self.panel[start..];
            target
                .rows
                .iter()
                .zip(column)
                .for_each(|(&row, &entry)| out[row as usize] = entry);
        }
    }

    fn flush(&mut self, block: &mut [f64], height: usize, threads: usize) {
        let (width, left) = (
            block.len() / height,
            MatRef::from_column_major_slice(&self.panel, height, self.weights.len()),
        );
        let out = MatMut::from_column_major_slice_mut(block, height, width);
        subtract_gram(out, left, |k| self.weights[k], &mut self.scratch, threads);
        self.panel.clear();
        self.weights.clear();
    }
}

impl Target<'_> {
    /// Subtracts what `W` columns of an earlier supernode give, from the one at `first` on.
    #[inline(always)]
    fn subtract<const W: usize>(&mut self, values: &[f64], stride: usize, first: usize) {
        let (rows, column) = (self.rows, |k: usize| {
            &values[(first + k) * stride..][..stride]
        });
        let pivots: [f64; W] = std::array::from_fn(|k| column(k)[first + k]);
        let columns: [&[f64]; W] =
            std::array::from_fn(|k| &column(k)[stride - rows.len()..][..rows.len()]);
        for j in 0..self.count.min(rows.len()) {
            let factors: [f64; W] = std::array::from_fn(|k| pivots[k] * columns[k][j]);
            let out = &mut self.block[rows[j] as usize * self.height..];
            for i in j..rows.len() {
                out[rows[i] as usize] -= dense::combination(&columns, i, &factors);
            }
        }
    }
}
