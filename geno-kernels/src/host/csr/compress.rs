//! A dense matrix turned into compressed rows.
//!
//! A band of rows is read once to mark and count the entries that are not zero. When the bands
//! before it have been counted, those entries go straight to their places, while they are in cache.

#![expect(
    unsafe_code,
    reason = "clearing the entries first would take as long as writing them"
)]

use std::sync::Mutex;

use faer::MatRef;
use pulp::Arch;

use super::Csr;
use crate::cpu::allocation::reserved;
use crate::cpu::product::packed;
use crate::cpu::relay::Relay;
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
    /// The entries that are not zero, unless there are more than `most`, or no room for so many.
    pub fn from_dense(matrix: MatRef<'_, f64>, most: usize, threads: usize) -> Option<Self> {
        let (arch, (rows, cols), is_down) = (Arch::new(), matrix.shape(), runs_down(matrix));
        let split = Split::new(threads, 2 * rows * cols);
        let height = split.range(0, rows, BITS).len().clamp(1, BAND);
        let (mut out, room) = (Self::with_cols(cols), most.min(rows * cols));
        (out.indices, out.values) = (reserved(room)?, reserved(room)?);
        out.starts.resize(rows + 1, 0);
        // What no band has taken yet.
        let rest = Mutex::new((
            &mut out.starts[1..],
            &mut out.indices.spare_capacity_mut()[..room],
            &mut out.values.spare_capacity_mut()[..room],
        ));
        Relay::run(split, rows.div_ceil(height), |band, relay| {
            let matrix = matrix.subrows(band * height, height.min(rows - band * height));
            // For each row, first its count, then where its next entry goes.
            let next = &mut [0; BAND][..matrix.nrows()];
            let marks = Marks::new(arch, matrix, is_down, next);
            let len = next
                .iter_mut()
                .fold(0, |len, next| len + std::mem::replace(next, len));
            let (first, ends, indices, values) = relay.pass(band, || {
                let (ends, indices, values) = &mut *rest.lock().ok()?;
                Some((
                    room - values.len(),
                    ends.split_off_mut(..next.len())?,
                    indices.split_off_mut(..len)?,
                    values.split_off_mut(..len)?,
                ))
            })?;
            marks.for_each(|row, col| {
                indices[next[row]].write(col as u32);
                values[next[row]].write(matrix[(row, col)]);
                next[row] += 1;
            });
            ends.iter_mut()
                .zip(next)
                .for_each(|(end, next)| *end = first + *next);
            Some(())
        })?;
        // SAFETY: the bands' shares add up to this length, and each has a mark for every place.
        unsafe {
            out.indices.set_len(out.starts[rows]);
            out.values.set_len(out.starts[rows]);
        }
        out.indices.shrink_to_fit();
        out.values.shrink_to_fit();
        Some(out)
    }
}
