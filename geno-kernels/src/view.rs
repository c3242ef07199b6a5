//! Handles to a back end's memory.

/// An array of `f64` that a back end owns or borrows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Buffer(pub(crate) usize);

/// A strided matrix inside a buffer.
///
/// Entry `(i, j)` lies at `offset + i * row_stride + j * col_stride`. Transposes, slices,
/// diagonals and broadcasts (a stride of zero) are therefore all views, and cost nothing. The
/// methods panic rather than make a view that reaches outside the one it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct View {
    pub(crate) buffer: Buffer,
    pub(crate) offset: isize,
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    pub(crate) row_stride: isize,
    pub(crate) col_stride: isize,
}

impl View {
    /// The whole of a buffer that holds a matrix column by column.
    pub(crate) fn packed(buffer: Buffer, rows: usize, cols: usize) -> Self {
        Self {
            buffer,
            offset: 0,
            rows,
            cols,
            row_stride: 1,
            col_stride: rows as isize,
        }
    }

    /// The buffer that the view looks into.
    pub fn buffer(self) -> Buffer {
        self.buffer
    }

    /// The number of rows.
    pub fn rows(self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn cols(self) -> usize {
        self.cols
    }

    /// The number of entries.
    pub fn len(self) -> usize {
        self.rows * self.cols
    }

    /// Whether there is no entry.
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// Whether the entries lie one after another, column by column.
    pub fn is_packed(self) -> bool {
        self.is_empty()
            || ((self.rows == 1 || self.row_stride == 1)
                && (self.cols == 1 || self.col_stride == self.rows as isize))
    }

    /// The transpose.
    pub fn transpose(self) -> Self {
        Self {
            rows: self.cols,
            cols: self.rows,
            row_stride: self.col_stride,
            col_stride: self.row_stride,
            ..self
        }
    }

    /// The `rows` × `cols` block whose first entry is `(row, col)`.
    pub fn block(self, row: usize, col: usize, rows: usize, cols: usize) -> Self {
        assert!(
            row <= self.rows && rows <= self.rows - row,
            "block outside its view"
        );
        assert!(
            col <= self.cols && cols <= self.cols - col,
            "block outside its view"
        );
        let offset = self.offset + row as isize * self.row_stride + col as isize * self.col_stride;
        Self {
            offset,
            rows,
            cols,
            ..self
        }
    }

    /// `len` rows from `start` on.
    pub fn segment(self, start: usize, len: usize) -> Self {
        self.block(start, 0, len, self.cols)
    }

    /// `len` columns from `start` on.
    pub fn columns(self, start: usize, len: usize) -> Self {
        self.block(0, start, self.rows, len)
    }

    /// One column.
    pub fn column(self, index: usize) -> Self {
        self.columns(index, 1)
    }

    /// The diagonal, as a column.
    pub fn diagonal(self) -> Self {
        Self {
            rows: self.rows.min(self.cols),
            cols: 1,
            row_stride: self.row_stride + self.col_stride,
            ..self
        }
    }

    /// A single row, column or entry repeated up to the given shape.
    pub fn broadcast(self, rows: usize, cols: usize) -> Self {
        assert!(
            self.rows == rows || self.rows == 1,
            "rows cannot be broadcast"
        );
        assert!(
            self.cols == cols || self.cols == 1,
            "columns cannot be broadcast"
        );
        Self {
            rows,
            cols,
            row_stride: if self.rows == rows {
                self.row_stride
            } else {
                0
            },
            col_stride: if self.cols == cols {
                self.col_stride
            } else {
                0
            },
            ..self
        }
    }

    /// The entries of a packed view, or of a broadcast entry, in another shape.
    pub fn reshape(self, rows: usize, cols: usize) -> Self {
        assert_eq!(rows.checked_mul(cols), Some(self.len()), "bad reshape");
        if !self.is_packed() {
            let repeats = |len, stride| len == 1 || stride == 0;
            assert!(
                repeats(self.rows, self.row_stride) && repeats(self.cols, self.col_stride),
                "bad reshape"
            );
            return self.block(0, 0, 1, 1).broadcast(rows, cols);
        }
        Self {
            offset: self.offset,
            ..Self::packed(self.buffer, rows, cols)
        }
    }

    /// The entries of a packed view as one column.
    pub fn flatten(self) -> Self {
        self.reshape(self.len(), 1)
    }
}
