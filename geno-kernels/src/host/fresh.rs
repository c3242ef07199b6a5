//! New vectors and matrices that the threads write together. Each then takes the page faults of its
//! own part, and has that part in its cache for the next job.

#![expect(
    unsafe_code,
    reason = "clearing the memory first would be one thread's work"
)]

use std::mem::MaybeUninit;
use std::ops::Range;
use std::slice;
use std::sync::atomic::{AtomicPtr, Ordering};

use faer::{Mat, MatRef};

use crate::cpu::team::Split;

/// The time of an entry, in the unit of [`Split::new`].
const COST: usize = 8;

/// The vector whose entries in any range are `entries(range)`.
pub fn tabulate<I: Iterator<Item = f64>>(
    len: usize,
    threads: usize,
    entries: impl Fn(Range<usize>) -> I + Sync,
) -> Vec<f64> {
    let (mut vector, split) = (Vec::with_capacity(len), Split::new(threads, COST * len));
    let size = split.range(0, len, 8).len();
    split.run_on(
        &mut vector.spare_capacity_mut()[..len],
        size,
        |chunk, _, run| {
            write(run, entries(split.range(chunk, len, 8)));
        },
    );
    // SAFETY: the runs cover this length, and have been written.
    unsafe { vector.set_len(len) };
    vector
}

/// A copy of a matrix.
pub fn copied(matrix: MatRef<'_, f64>, threads: usize) -> Mat<f64> {
    copied_into(
        Mat::with_capacity(matrix.nrows(), matrix.ncols()),
        matrix,
        threads,
    )
}

/// A matrix of zeros, unless there is no memory for it.
pub fn zeros(rows: usize, cols: usize, threads: usize) -> Option<Mat<f64>> {
    let mut room = Mat::new();
    room.try_reserve(rows, cols).ok()?;
    Some(copied_into(
        room,
        MatRef::from_repeated_ref(&0.0, rows, cols),
        threads,
    ))
}

/// `copy` is empty, with the capacity for the matrix.
fn copied_into(mut copy: Mat<f64>, matrix: MatRef<'_, f64>, threads: usize) -> Mat<f64> {
    let (rows, cols) = matrix.shape();
    let (pitch, len) = (copy.col_stride() as usize, rows * cols);
    let first = AtomicPtr::new(copy.as_ptr_mut());
    let split = Split::new(threads, COST * len);
    split.run(|chunk, _| {
        let mut rest = split.range(chunk, len, 8);
        while !rest.is_empty() {
            let (row, col) = (rest.start % rows, rest.start / rows);
            let from = matrix.col(col).subrows(row, rest.len().min(rows - row));
            let to = first
                .load(Ordering::Relaxed)
                .wrapping_add(row + col * pitch);
            // SAFETY: the run lies within the capacity, and belongs to this chunk alone.
            let run = unsafe { slice::from_raw_parts_mut(to.cast(), from.nrows()) };
            match from.try_as_col_major() {
                Some(from) => write(run, from.as_slice().iter().copied()),
                None => write(run, from.iter().copied()),
            }
            rest.start += run.len();
        }
    });
    // SAFETY: the chunks have written every entry.
    unsafe { copy.set_dims(rows, cols) };
    copy
}

#[inline]
fn write(run: &mut [MaybeUninit<f64>], entries: impl Iterator<Item = f64>) {
    let written = run.iter_mut().zip(entries).fold(0, |count, (to, entry)| {
        to.write(entry);
        count + 1
    });
    assert_eq!(written, run.len(), "too few entries");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_entry_is_written_whatever_the_layout_and_the_threads() {
        for (rows, cols) in [(0, 3), (3, 0), (1, 1), (50_001, 1), (3, 20_001), (333, 301)] {
            let entries = tabulate(rows * cols, 3, |range| range.map(|k| k as f64));
            assert!(
                entries
                    .iter()
                    .copied()
                    .eq((0..rows * cols).map(|k| k as f64))
            );
            assert!(zeros(rows, cols, 3) == Some(Mat::zeros(rows, cols)));
            let matrix = MatRef::from_column_major_slice(&entries, rows, cols);
            for matrix in [matrix, matrix.transpose(), matrix.reverse_rows()] {
                assert!(copied(matrix, 3) == matrix);
            }
        }
    }
}
