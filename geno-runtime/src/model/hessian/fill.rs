//! A quick look at whether a sparse factorization would fill in.
//!
//! Ordering a matrix to find that out can take longer than a whole solve, and several copies of
//! its memory. In data like word counts, a row's columns lead to most other rows, and so do those
//! of any part that is left after some eliminations. In a band, a grid or blocks they lead to few.

use geno_kernels::host::Csr;

/// A matrix of fewer entries is ordered quickly.
const LARGE: usize = 50_000;
/// The rows from which the search starts, one for each bit of a mark.
const STARTS: usize = u8::BITS as usize;

/// A guess at the side of the dense block in the factors of a system around this matrix: the fewer
/// of the rows that a typical row is linked to, and of their columns.
pub(crate) fn dense_core(matrix: &Csr) -> usize {
    if matrix.values().len() < LARGE {
        return 0;
    }
    // Long rows and columns, such as an intercept, are eliminated last and link nothing.
    let longest = 10 * (matrix.rows() + matrix.cols()).isqrt();
    let mut counts = vec![0; matrix.cols()];
    matrix
        .indices()
        .iter()
        .for_each(|&col| counts[col as usize] += 1);
    let links = |row: usize| {
        let entries = matrix.row(row);
        let len = if entries.len() <= longest {
            entries.len()
        } else {
            0
        };
        entries
            .take(len)
            .map(|entry| entry.0)
            .filter(|&col| counts[col] <= longest)
    };

    let mut near = vec![0u8; matrix.cols()];
    for start in 0..STARTS {
        let row = (2 * start + 1) * matrix.rows() / (2 * STARTS);
        links(row).for_each(|col| near[col] |= 1 << start);
    }
    let rows: Vec<u8> = (0..matrix.rows())
        .map(|row| links(row).fold(0, |mark, col| mark | near[col]))
        .collect();
    let mut cols = near;
    for (row, &mark) in rows.iter().enumerate() {
        links(row).for_each(|col| cols[col] |= mark);
    }
    let reached =
        |marks: &[u8], start: usize| marks.iter().filter(|&&mark| mark >> start & 1 == 1).count();
    let mut sides: [usize; STARTS] =
        std::array::from_fn(|start| reached(&rows, start).min(reached(&cols, start)));
    sides.sort_unstable();
    sides[STARTS / 2]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::noise::noise;

    const SIDE: usize = 10_000;

    /// Forty entries in each row, and an intercept.
    fn matrix(mut column: impl FnMut(usize, usize) -> usize) -> Csr {
        let places = (0..SIDE).flat_map(|row| (0..40).map(move |k| (row, k)));
        let mut entries: Vec<_> = places
            .map(|(row, k)| (row, column(row, k) % SIDE, 1.0))
            .collect();
        entries.extend((0..SIDE).map(|row| (row, SIDE, 1.0)));
        Csr::from_triplets(SIDE, SIDE + 1, &entries)
    }

    #[test]
    fn only_scattered_entries_leave_a_large_core() {
        // A band's row shares a column with 39 on either side, and a block has 40 rows.
        assert_eq!(dense_core(&matrix(|row, k| row + k)), 79);
        assert_eq!(dense_core(&matrix(|row, k| row / 40 * 40 + k)), 40);
        let mut random = noise(0).map(|share| (share.abs() * SIDE as f64) as usize);
        assert!(dense_core(&matrix(|_, _| random.next().unwrap())) > 1000);
    }
}
