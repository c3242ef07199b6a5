//! A dense matrix turned into compressed rows.
//!
//! One trip marks the entries that are not zero, a bit for each, and counts them by row. The next
//! visits only those, and writes them straight to their places.

use std::ops::Range;

use faer::MatRef;
use pulp::Arch;

use super::Csr;
use crate::cpu::simd::dispatch;
use crate::cpu::team::Split;
use crate::host::runs_down;

/// The rows whose places stay in cache while the columns go by.
const BAND: usize = 1024;
const BITS: usize = u64::BITS as usize;

/// The entries of some rows that are not zero.
struct Marks<'m> {
    matrix: MatRef<'m, f64>,
    /// Whether the words run down the columns.
    is_down: bool,
    words: Vec<u64>,
}

impl<'m> Marks<'m> {
    fn new(arch: Arch, matrix: MatRef<'m, f64>, is_down: bool) -> Self {
        let lines = if is_down { matrix } else { matrix.transpose() };
        let mut words = Vec::with_capacity(lines.ncols() * lines.nrows().div_ceil(BITS));
        let mark = |word: u64, (bit, &entry): (usize, &f64)| word | u64::from(entry != 0.0) << bit;
        for line in lines.col_iter() {
            let whole = line
                .try_as_col_major()
                .map_or(&[][..], |line| line.as_slice().as_chunks::<BITS>().0);
            dispatch!(arch, |_simd| for entries in whole {
                words.push(entries.iter().enumerate().fold(0, mark));
            });
            for start in (whole.len() * BITS..line.nrows()).step_by(BITS) {
                let entries = line.subrows(start, BITS.min(line.nrows() - start));
                words.push(entries.iter().enumerate().fold(0, mark));
            }
        }
        Self {
            matrix,
            is_down,
            words,
        }
    }

    /// Visits each marked row and column, with the columns of a row in order.
    fn for_each(&self, mut visit: impl FnMut(usize, usize)) {
        let len = if self.is_down {
            self.matrix.nrows()
        } else {
            self.matrix.ncols()
        };
        for (line, words) in self.words.chunks(len.div_ceil(BITS).max(1)).enumerate() {
            for (start, mut word) in (0..).step_by(BITS).zip(words.iter().copied()) {
                while word != 0 {
                    let index = start + word.trailing_zeros() as usize;
                    if self.is_down {
                        visit(index, line)
                    } else {
                        visit(line, index)
                    }
                    word &= word - 1;
                }
            }
        }
    }
}

fn bands(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let end = rows.end;
    rows.step_by(BAND)
        .map(move |start| start..end.min(start + BAND))
}

impl Csr {
    /// The entries that are not zero, unless there are more than `most`.
    pub fn from_dense(matrix: MatRef<'_, f64>, most: usize, threads: usize) -> Option<Self> {
        let (arch, (rows, cols), is_down) = (Arch::new(), matrix.shape(), runs_down(matrix));
        let split = Split::new(threads, 2 * rows * cols);
        let size = split.range(0, rows, BITS).len().max(1);
        let mut out = Self::with_cols(cols);
        out.starts.resize(rows + 1, 0);
        // The start after each row holds first its count, then where its next entry goes.
        let next = &mut out.starts[1..];
        let marks = split.map(next.chunks_mut(size), |chunk, counts| {
            let mark = |band: Range<usize>| {
                let marks = Marks::new(
                    arch,
                    matrix.subrows(chunk * size + band.start, band.len()),
                    is_down,
                );
                marks.for_each(|row, _| counts[band.start + row] += 1);
                marks
            };
            bands(0..size.min(rows - chunk * size))
                .map(mark)
                .collect::<Vec<_>>()
        });
        let lens: Vec<usize> = next
            .chunks(size)
            .map(|counts| counts.iter().sum())
            .collect();
        let total = next
            .iter_mut()
            .fold(0, |total, next| total + std::mem::replace(next, total));
        if total > most {
            return None;
        }
        (out.indices, out.values) = (vec![0; total], vec![0.0; total]);

        let (mut indices, mut values) = (&mut out.indices[..], &mut out.values[..]);
        let shares = next.chunks_mut(size).zip(lens).map(|(next, len)| {
            let share = indices
                .split_off_mut(..len)
                .zip(values.split_off_mut(..len));
            (next, share.expect("the shares add up to the total"))
        });
        split.map(shares, |chunk, (next, (indices, values))| {
            let first = next[0];
            for (marks, next) in marks[chunk].iter().zip(next.chunks_mut(BAND)) {
                marks.for_each(|row, col| {
                    let place = next[row] - first;
                    (indices[place], values[place]) = (col as u32, marks.matrix[(row, col)]);
                    next[row] += 1;
                });
            }
        });
        Some(out)
    }
}
