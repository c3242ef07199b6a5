//! A Gram matrix of separate columns, which grows as more of them come.

use std::array::from_fn;

use pulp::{Arch, Simd};

use super::for_each_in_parallel;
use crate::cpu::simd::dispatch;
use crate::cpu::team::Split;

/// The rows that are summed at a time, so that a tile's columns stay in the nearest caches.
const ROWS: usize = 1024;
const TILE: (usize, usize) = (4, 3);
const PANEL: usize = 48;

/// Grows the Gram matrix of the first few columns into that of all.
///
/// An entry's bits depend only on its two columns, not on the others or on the threads, so a
/// matrix that is grown step by step equals one that is made at once.
pub fn extend_gram(gram: &mut Vec<Vec<f64>>, columns: &[&[f64]], threads: usize) {
    let (known, n) = (gram.len(), columns.len());
    let rows = gram_rows(columns, known, threads);
    gram.resize_with(n, Vec::new);
    let split = Split::new(threads, 8 * n * rows.len());
    split.run_on(gram, split.range(0, n, 8).len(), |chunk, _, part| {
        for (j, column) in split.range(chunk, n, 8).zip(part) {
            let own = j.checked_sub(known).map_or(&[][..], |k| &rows[k]);
            column.reserve(n - column.len());
            column.extend(own);
            column.extend(rows[column.len() - known..].iter().map(|row| row[j]));
        }
    });
}

/// The rows of the Gram matrix's lower triangle, from `first` on.
fn gram_rows(columns: &[&[f64]], first: usize, threads: usize) -> Vec<Vec<f64>> {
    let mut rows: Vec<Vec<f64>> = (first..columns.len()).map(|i| vec![0.0; i + 1]).collect();
    let height = columns.first().map_or(0, |column| column.len());
    assert!(columns.iter().all(|column| column.len() == height));
    let split = Split::new(threads, rows.len() * columns.len() / 8 * height);
    // Tiles are dealt out in turn, as the rows get longer.
    type Tile<'r> = (usize, &'r mut [Vec<f64>]);
    let mut shares: Vec<Vec<Tile<'_>>> = (0..split.threads).map(|_| Vec::new()).collect();
    for (k, tile) in rows.chunks_mut(TILE.1).enumerate() {
        shares[k % split.threads].push((first + k * TILE.1, tile));
    }
    for_each_in_parallel(&mut shares, |_, tiles| {
        for top in (0..height).step_by(ROWS) {
            let part = |k: usize| &columns[k.min(columns.len() - 1)][top..height.min(top + ROWS)];
            for panel in (0..columns.len()).step_by(PANEL) {
                for (i, tile) in tiles.iter_mut() {
                    for j in (panel..(panel + PANEL).min(*i + tile.len())).step_by(TILE.0) {
                        let (left, right) = (from_fn(|k| part(j + k)), from_fn(|k| part(*i + k)));
                        let sums = dispatch!(Arch::new(), |simd| tile_dots(simd, left, right));
                        for (row, sums) in tile.iter_mut().zip(sums) {
                            row.iter_mut()
                                .skip(j)
                                .zip(sums)
                                .for_each(|(entry, sum)| *entry += sum);
                        }
                    }
                }
            }
        }
    });
    rows
}

#[inline(always)]
fn tile_dots<S: Simd>(
    simd: S,
    left: [&[f64]; TILE.0],
    right: [&[f64]; TILE.1],
) -> [[f64; TILE.0]; TILE.1] {
    let whole = left[0].len() / S::F64_LANES;
    let [a0, a1, a2, a3] = left.map(|column| &S::as_simd_f64s(column).0[..whole]);
    let [b0, b1, b2] = right.map(|column| &S::as_simd_f64s(column).0[..whole]);
    let mut sums = [[simd.splat_f64s(0.0); TILE.0]; TILE.1];
    for k in 0..whole {
        let (a, b) = ([a0[k], a1[k], a2[k], a3[k]], [b0[k], b1[k], b2[k]]);
        for i in 0..TILE.1 {
            for j in 0..TILE.0 {
                sums[i][j] = simd.mul_add_e_f64s(a[j], b[i], sums[i][j]);
            }
        }
    }
    let mut totals = [[0.0; TILE.0]; TILE.1];
    for i in 0..TILE.1 {
        for j in 0..TILE.0 {
            totals[i][j] = simd.reduce_sum_f64s(sums[i][j]);
            for k in whole * S::F64_LANES..left[j].len() {
                totals[i][j] += left[j][k] * right[i][k];
            }
        }
    }
    totals
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::dot;

    #[test]
    fn a_gram_matrix_has_the_same_bits_however_it_is_grown() {
        let mut random = fastrand::Rng::with_seed(0);
        for (height, count) in [(0, 3), (5, 1), (2053, 61)] {
            let columns: Vec<Vec<f64>> = (0..count)
                .map(|_| (0..height).map(|_| random.f64() - 0.5).collect())
                .collect();
            let mut columns: Vec<&[f64]> = columns.iter().map(Vec::as_slice).collect();
            let (mut whole, mut grown, mut reversed) = Default::default();
            extend_gram(&mut whole, &columns, 1);
            for (i, j) in (0..count).flat_map(|i| (0..count).map(move |j| (i, j))) {
                let expected: f64 = columns[i].iter().zip(columns[j]).map(|(a, b)| a * b).sum();
                assert!(
                    (whole[i][j] - expected).abs() < 1e-11
                        && (dot(columns[i], columns[j]) - expected).abs() < 1e-11
                );
            }
            extend_gram(&mut grown, &columns[..count / 2], 2);
            extend_gram(&mut grown, &columns, 3);
            assert_eq!(grown, whole);
            columns.reverse();
            extend_gram(&mut reversed, &columns, 2);
            assert_eq!(reversed[count - 1][0], whole[count - 1][0]);
        }
    }
}
