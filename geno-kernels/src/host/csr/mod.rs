//! The one sparse format: compressed rows with 32-bit column indices, which halve index traffic.

mod algebra;
mod compress;
mod convert;

/// A sparse matrix. Within a row the columns rise strictly.
// The products index without checks, relying on rising starts and on indices below `cols`.
#[derive(Clone, Debug, PartialEq)]
pub struct Csr {
    cols: usize,
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl Csr {
    /// A matrix with no rows yet, to be filled by [`push_row`](Self::push_row).
    pub fn with_cols(cols: usize) -> Self {
        assert!(
            u32::try_from(cols).is_ok(),
            "too many columns for 32-bit indices"
        );
        Self {
            cols,
            starts: vec![0],
            indices: Vec::new(),
            values: Vec::new(),
        }
    }

    /// Appends a row of `(column, value)` pairs with strictly rising columns.
    #[inline]
    pub fn push_row(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        self.check_is_whole();
        let mut next = 0;
        entries.into_iter().for_each(|(col, value)| {
            assert!(
                next <= col && col < self.cols,
                "column out of order or range"
            );
            next = col + 1;
            self.indices.push(col as u32);
            self.values.push(value);
        });
        self.starts.push(self.indices.len());
    }

    /// A panic within a row leaves entries behind. They must not join the next row, since unchecked
    /// loops rely on its columns rising.
    #[inline]
    fn check_is_whole(&self) {
        let end = self.starts[self.rows()];
        assert_eq!(end, self.indices.len(), "an earlier row is unfinished");
    }

    /// Makes room for so many more rows and entries.
    pub fn reserve(&mut self, rows: usize, entries: usize) {
        self.starts.reserve(rows);
        self.indices.reserve(entries);
        self.values.reserve(entries);
    }

    /// The number of rows.
    #[inline]
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of columns.
    #[inline]
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// Where each row starts in [`indices`](Self::indices), and where the last ends.
    #[inline]
    pub fn starts(&self) -> &[usize] {
        &self.starts
    }

    /// The column of each stored entry.
    #[inline]
    pub fn indices(&self) -> &[u32] {
        &self.indices
    }

    /// The value of each stored entry.
    #[inline]
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The value of each stored entry, to be changed.
    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    /// The [`starts`](Self::starts), and the values to be changed.
    pub fn parts_mut(&mut self) -> (&[usize], &mut [f64]) {
        (&self.starts, &mut self.values)
    }

    /// The `(column, value)` pairs of one row.
    #[inline]
    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone + '_ {
        let range = self.starts[row]..self.starts[row + 1];
        let columns = self.indices[range.clone()].iter().map(|&col| col as usize);
        columns.zip(self.values[range].iter().copied())
    }
}
