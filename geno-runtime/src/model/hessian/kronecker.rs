//! The Hessian of `-logdet(K)` in some entries of the lower triangle, each of which moves with its mirror
//! image (Hsieh, Sustik, Dhillon and Ravikumar, "QUIC", 2014). With `W` the inverse of `K`, it is the
//! quadratic `tr(W D W D) / 2` of a step `D`, whose image is `W D`.

use faer::Mat;
use geno_kernels::host;

pub(super) struct Kronecker {
    /// `W`, times the square root of the weight.
    inverse: Mat<f64>,
    /// The row and the column of each coordinate.
    places: Vec<(usize, usize)>,
    /// The distance between two columns of an image. It is an odd number of cache lines, so that a row
    /// does not fall into one set of the cache.
    stride: usize,
}

impl Kronecker {
    /// `unknowns` count the entries column by column.
    pub fn new(weight: f64, inverse: Mat<f64>, unknowns: &[usize]) -> Self {
        let order = inverse.nrows();
        Self {
            inverse: inverse * weight.sqrt(),
            places: unknowns.iter().map(|k| (k % order, k / order)).collect(),
            stride: 8 * (order.div_ceil(8) | 1),
        }
    }

    pub fn image_len(&self) -> usize {
        self.stride * self.inverse.ncols()
    }

    /// The work of a step along a coordinate; see [`crate::cost`].
    pub fn cost(&self) -> f64 {
        self.inverse.nrows() as f64
    }

    /// The entries of the matrix that a coordinate moves.
    fn count(&self, k: usize) -> f64 {
        if self.places[k].0 == self.places[k].1 {
            1.0
        } else {
            2.0
        }
    }

    pub fn slope(&self, k: usize, image: &[f64]) -> f64 {
        let (i, j) = self.places[k];
        let (fours, rest) = self.inverse.col_as_slice(j).as_chunks::<4>();
        let (mut sums, stride) = ([0.0; 4], self.stride);
        for (entries, columns) in fours.iter().zip(image.chunks_exact(4 * stride)) {
            (0..4).for_each(|lane| sums[lane] += entries[lane] * columns[i + lane * stride]);
        }
        let last = image[4 * fours.len() * stride..].chunks_exact(stride);
        let rest: f64 = rest
            .iter()
            .zip(last)
            .map(|(entry, column)| entry * column[i])
            .sum();
        self.count(k) * (sums.iter().sum::<f64>() + rest)
    }

    pub fn apply(&self, k: usize, change: f64, image: &mut [f64]) {
        let (i, j) = self.places[k];
        for (from, to) in [(i, j), (j, i)].into_iter().take(1 + usize::from(i != j)) {
            let column = self.inverse.col_as_slice(from);
            host::add_scaled(
                &mut image[to * self.stride..][..column.len()],
                change,
                column,
            );
        }
    }

    /// `d' H d`.
    pub fn square(&self, image: &[f64]) -> f64 {
        let (order, at) = (self.inverse.nrows(), |i, j| image[i + j * self.stride]);
        let column =
            |j| at(j, j) * at(j, j) + 2.0 * (0..j).map(|i| at(i, j) * at(j, i)).sum::<f64>();
        (0..order).map(column).sum()
    }

    pub fn entry(&self, a: usize, b: usize) -> f64 {
        let ((i, j), (k, l), w) = (self.places[a], self.places[b], &self.inverse);
        0.5 * self.count(a) * self.count(b) * (w[(i, k)] * w[(j, l)] + w[(i, l)] * w[(j, k)])
    }
}
