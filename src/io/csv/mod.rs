//! Tables of numbers and categories, with columns picked by name.
//!
//! A table keeps the file's text and where its rows start. Cells are cut and converted when a
//! column is asked for.

mod body;
mod cell;
mod columns;
mod decimal;
mod layout;
mod plain;
mod row_set;
mod sample;
mod scan;
mod table;

use std::path::Path;
use std::sync::Arc;

use super::error::Fault;
use super::{ReadError, text};
use columns::Columns;
use decimal::Marks;
use layout::Layout;
use table::Outline;
pub use table::Table;

/// Reads a table whose cells are separated by commas, semicolons, tabs or `|`, or aligned by spaces.
///
/// The delimiter, the decimal mark and the header are found from the file; where it leaves one in
/// doubt, the error says which setting of [`CsvFormat`] decides. A title above the header is
/// skipped. Only the columns that are asked for need to hold numbers.
pub fn read_csv(path: impl AsRef<Path>) -> Result<Table, ReadError> {
    CsvFormat::new().read(path)
}

/// Settings for a CSV file that can be read in more than one way.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct CsvFormat {
    delimiter: Option<u8>,
    decimal_comma: Option<bool>,
    header: Option<bool>,
    comments: Option<bool>,
    missing_as_nan: bool,
}

impl CsvFormat {
    /// Leaves everything to be inferred from the file.
    pub fn new() -> Self {
        Self::default()
    }

    /// The ASCII character between cells, such as `b';'`. With `b' '`, columns may be aligned by
    /// several spaces.
    pub fn delimiter(mut self, delimiter: u8) -> Self {
        self.delimiter = Some(delimiter);
        self
    }

    /// Whether one and a half is written `1,5` or `1.5`.
    pub fn decimal_comma(mut self, comma: bool) -> Self {
        self.decimal_comma = Some(comma);
        self
    }

    /// Whether the first row holds names. Without them, columns are named `"1"`, `"2"` and so on.
    pub fn header(mut self, header: bool) -> Self {
        self.header = Some(header);
        self
    }

    /// Whether every line that starts with `#` is a comment, or none is.
    ///
    /// By default such a line is a row if it has the table's width, unless it is a row of numbers
    /// or of totals that was commented out, or prose.
    pub fn comments(mut self, comments: bool) -> Self {
        self.comments = Some(comments);
        self
    }

    /// Whether a [missing](Table::drop_missing) number is NaN. By default it is an error.
    pub fn missing_as_nan(mut self, nan: bool) -> Self {
        self.missing_as_nan = nan;
        self
    }

    /// Reads a file of this format.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Table, ReadError> {
        let path = path.as_ref();
        let text = text::read(path)?;
        let outline = self
            .outline(&text)
            .map_err(|fault| fault.locate(path, &text))?;
        Ok(Table::new(path, text, *self, outline))
    }

    fn outline(&self, text: &str) -> Result<Outline, Fault> {
        let scanner = sample::choose_delimiter(text, self)?;
        let layout = Layout::find(&sample::first_rows(scanner), self.header)?;
        let (rows, extent) = body::rows(scanner, &layout)?;
        let columns = Columns::new(scanner, &layout, &rows, extent)?;
        let marks = Marks::new(scanner, &rows, columns.width(), self.decimal_comma)?;
        Ok(Outline {
            delimiter: scanner.delimiter,
            columns,
            rows: Arc::new(rows),
            marks,
        })
    }
}
