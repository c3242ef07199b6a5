//! The values of the factor, one supernode after another, each from those before it.

use faer::{MatMut, MatRef};

use super::dense::{self, subtract_gram};
use super::symbolic::Symbolic;

/// An update of so many multiplications is a matrix product, and a smaller one a loop.
const PRODUCT: usize = 600;
/// Updates that fill a large block, but each from fewer columns than this, are collected into one
/// product of up to so many. The rows of a dense data matrix arrive in that way, one by one.
const THIN: usize = 16;
const PANEL: usize = 256;

/// One thread's memory.
#[derive(Debug, Default)]
pub(super) struct Worker {
    /// Where each row of the supernode at hand lies in its block, and the same for an update's rows.
    places: Vec<u32>,
    targets: Vec<u32>,
    product: Vec<f64>,
    scratch: Vec<f64>,
    /// The collected columns, with the block's rows, and their pivots.
    panel: Vec<f64>,
    pivots: Vec<f64>,
}

/// The matrix: its values, and by position the sign that each pivot is to have, or zero.
#[derive(Clone, Copy)]
pub(super) struct Input<'i> {
    pub symbolic: &'i Symbolic,
    pub values: &'i [f64],
    pub signs: &'i [i8],
}

impl Worker {
    /// Factors a supernode. `factor` has the values from `origin` on, which hold all that it needs.
    pub fn run(
        &mut self,
        input: Input<'_>,
        number: usize,
        factor: &mut [f64],
        origin: usize,
        threads: usize,
    ) {
        let symbolic = input.symbolic;
        let node = symbolic.supernodes[number];
        let ((height, width), first) = (node.shape(), node.first as usize);
        let (earlier, rest) = factor.split_at_mut(node.offset - origin);
        let block = &mut rest[..height * width];
        self.places.resize(symbolic.positions.len(), 0);
        let rows =
            (node.first..node.first + node.width).chain(symbolic.below.of(number).iter().copied());
        rows.enumerate()
            .for_each(|(place, row)| self.places[row as usize] = place as u32);
        block.fill(0.0);
        for col in 0..width {
            for &(row, entry) in symbolic.entries.of(first + col) {
                block[col * height + self.places[row as usize] as usize] =
                    input.values[entry as usize];
            }
        }

        for update in symbolic.updates.of(number) {
            let source = symbolic.supernodes[update.source as usize];
            let values = &earlier[source.offset - origin..source.values().end - origin];
            let rows = &symbolic.below.of(update.source as usize)[update.start as usize..];
            self.targets.clear();
            self.targets
                .extend(rows.iter().map(|&row| self.places[row as usize]));
            let ((stride, depth), count) = (source.shape(), update.count as usize);
            if depth < THIN && count >= THIN && 8 * rows.len() * count >= height * width {
                self.collect(values, stride, height);
                if self.pivots.len() >= PANEL {
                    self.flush(block, height, threads);
                }
            } else if depth > 1 && rows.len() * count * depth >= PRODUCT {
                self.subtract_product(
                    block,
                    height,
                    MatRef::from_column_major_slice(values, stride, depth),
                    count,
                    threads,
                );
            } else {
                self.subtract_columns(block, height, values, (stride, depth), count);
            }
        }
        if !self.pivots.is_empty() {
            self.flush(block, height, threads);
        }
        dense::factor(
            block,
            height,
            0,
            &input.signs[first..first + width],
            &mut self.scratch,
            threads,
        );
    }

    #[inline(always)]
    fn subtract_columns(
        &self,
        block: &mut [f64],
        height: usize,
        values: &[f64],
        (stride, depth): (usize, usize),
        count: usize,
    ) {
        let targets = &self.targets[..];
        for k in 0..depth {
            let column = &values[k * stride..][..stride];
            let (pivot, column) = (column[k], &column[stride - targets.len()..]);
            for j in 0..count {
                let (factor, out) = (
                    pivot * column[j],
                    &mut block[targets[j] as usize * height..][..height],
                );
                for (&target, entry) in targets[j..].iter().zip(&column[j..]) {
                    out[target as usize] -= factor * entry;
                }
            }
        }
    }

    fn subtract_product(
        &mut self,
        block: &mut [f64],
        height: usize,
        source: MatRef<'_, f64>,
        count: usize,
        threads: usize,
    ) {
        let (len, start) = (self.targets.len(), self.targets[0] as usize);
        let (left, pivots) = (source.get(source.nrows() - len.., ..), |k| source[(k, k)]);
        if self.targets[len - 1] as usize == start + len - 1 {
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
            let out = &mut block[self.targets[j] as usize * height..][..height];
            for (&target, entry) in self.targets[j..].iter().zip(&column[j..]) {
                out[target as usize] += entry;
            }
        }
    }

    fn collect(&mut self, values: &[f64], stride: usize, height: usize) {
        for (k, column) in values.chunks_exact(stride).enumerate() {
            self.pivots.push(column[k]);
            let (start, column) = (self.panel.len(), &column[stride - self.targets.len()..]);
            if column.len() == height {
                self.panel.extend_from_slice(column);
                continue;
            }
            self.panel.resize(start + height, 0.0);
            let out = &mut self.panel[start..];
            (self.targets.iter().zip(column))
                .for_each(|(&target, &entry)| out[target as usize] = entry);
        }
    }

    fn flush(&mut self, block: &mut [f64], height: usize, threads: usize) {
        let (width, left) = (
            block.len() / height,
            MatRef::from_column_major_slice(&self.panel, height, self.pivots.len()),
        );
        let out = MatMut::from_column_major_slice_mut(block, height, width);
        subtract_gram(out, left, |k| self.pivots[k], &mut self.scratch, threads);
        self.panel.clear();
        self.pivots.clear();
    }
}
