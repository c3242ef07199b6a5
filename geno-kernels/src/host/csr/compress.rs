//! A dense matrix turned into compressed rows.
//!
//! One trip marks the entries that are not zero, a bit for each, and counts them by row. The next
//! visits only those, and writes them straight to their places.

use faer::MatRef;
use pulp::Arch;

use super::Csr;
use crate::cpu::product::packed;
use crate::cpu::scratch::Scratch;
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
    /// Also adds up the marks of each row.
    fn new(arch: Arch, matrix: MatRef<'m, f64>, is_down: bool, counts: &mut [usize]) -> Self {
        let lines = if is_down { matrix } else { matrix.transpose() };
        let len = lines.nrows();
        let (mut words, mut copy) = (
            Vec::with_capacity(lines.ncols() * len.div_ceil(BITS)),
            Scratch::default(),
        );
        dispatch!(arch, |_simd| for line in 0..lines.ncols() {
            let entries = packed(lines.subcols(line, 1), &mut copy);
            let (whole, rest) = entries.as_chunks::<BITS>();
            for entries in whole {
                words.push(word(entries));
            }
            words.extend((!rest.is_empty()).then(|| word(rest)));
            if is_down {
                for (count, &entry) in counts.iter_mut().zip(entries) {
                    *count += usize::from(entry != 0.0);
                }
            } else {
                let own = &words[line * len.div_ceil(BITS)..];
                counts[line] = own.iter().map(|word| word.count_ones() as usize).sum();
            }
        });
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

#[inline(always)]
fn word(entries: &[f64]) -> u64 {
    let mut word = 0;
    for (bit, &entry) in entries.iter().enumerate() {
        word |= u64::from(entry != 0.0) << bit;
    }
    word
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
            let mark = |(band, counts): (usize, &mut [usize])| {
                let rows = matrix.subrows(chunk * size + band * BAND, counts.len());
                Marks::new(arch, rows, is_down, counts)
            };
            counts
                .chunks_mut(BAND)
                .enumerate()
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
