//! Columns of a table as numbers, text or categories.

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use faer::{Col, Mat, MatMut};

use super::CsvFormat;
use super::cell::{self, Cell, is_missing};
use super::columns::Columns;
use super::decimal::{DecimalMark, Marks};
use super::row_set::RowSet;
use super::scan::{Delimiter, Scanner};
use crate::io::error::{Fault, quoted};
use crate::io::memory::{self, OutOfMemory};
use crate::io::{ReadError, chunks, text};

/// The contents of a CSV file. Clones share them.
///
/// The case of a column's name matters only where it tells two columns apart.
#[derive(Clone)]
pub struct Table {
    file: Arc<File>,
    rows: Arc<RowSet>,
}

struct File {
    path: PathBuf,
    text: String,
    format: CsvFormat,
    outline: Outline,
}

/// What is found out about a text when it is read.
pub(super) struct Outline {
    pub(super) delimiter: Delimiter,
    pub(super) columns: Columns,
    /// All rows, so that dropping some does not change how the others are read.
    pub(super) rows: Arc<RowSet>,
    pub(super) marks: Marks,
}

/// The index of a cell that has no level.
const MISSING: usize = usize::MAX;

impl Table {
    pub(super) fn new(path: &Path, text: String, format: CsvFormat, outline: Outline) -> Self {
        let rows = Arc::clone(&outline.rows);
        let file = Arc::new(File {
            path: path.to_owned(),
            text,
            format,
            outline,
        });
        Self { file, rows }
    }

    /// The names of the columns, from left to right.
    pub fn names(&self) -> &[String] {
        &self.file.outline.columns.names
    }

    /// The number of rows, without the header.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether there are no rows, which only [`drop_missing`](Self::drop_missing) can cause.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The numbers of one column. `TRUE` and `FALSE`, in any case, are 1 and 0. Other text is an
    /// error, and so is a missing value unless [`CsvFormat::missing_as_nan`] is set.
    pub fn column(&self, name: &str) -> Result<Col<f64>, ReadError> {
        self.located(|| {
            let picks = self.picks([name])?;
            let mut numbers = memory::zero_column(self.len())?;
            self.read_numbers(&picks, numbers.as_mat_mut())?;
            Ok(numbers)
        })
    }

    /// The numbers of several columns, in the order given. `table.columns(table.names())` is the
    /// whole table.
    pub fn columns(
        &self,
        names: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Mat<f64>, ReadError> {
        self.located(|| {
            let picks = self.picks(names)?;
            let mut numbers = memory::zero_matrix(self.len(), picks.len())?;
            self.read_numbers(&picks, numbers.as_mut())?;
            Ok(numbers)
        })
    }

    /// The cells of one column as they are written, without the space and the quotes around them.
    pub fn text(&self, name: &str) -> Result<Vec<String>, ReadError> {
        self.located(|| {
            let position = self.file.outline.columns.position(name)?;
            let mut texts = memory::with_capacity(self.len())?;
            for (_, cell) in self.cells(position) {
                texts.push(cell.unescaped()?);
            }
            Ok(texts)
        })
    }

    /// A column of categories, as each row's index into the levels, and the levels.
    ///
    /// The levels are the column's different texts, sorted by value if all are numbers and by code
    /// point otherwise. A missing value is an error.
    pub fn levels(&self, name: &str) -> Result<(Vec<usize>, Vec<String>), ReadError> {
        self.located(|| self.categories(name, false))
    }

    /// A column of categories, as a matrix with a column of zeros and ones for each of its
    /// [levels](Self::levels), and the levels.
    ///
    /// A missing value is an error, or a row of NaN with [`CsvFormat::missing_as_nan`].
    pub fn one_hot(&self, name: &str) -> Result<(Mat<f64>, Vec<String>), ReadError> {
        self.located(|| {
            let (indices, levels) = self.categories(name, self.file.format.missing_as_nan)?;
            let mut indicators = memory::zero_matrix(self.len(), levels.len())?;
            for (i, index) in indices.into_iter().enumerate() {
                match index {
                    MISSING => indicators.as_mut().row_mut(i).fill(f64::NAN),
                    _ => indicators[(i, index)] = 1.0,
                }
            }
            Ok((indicators, levels))
        })
    }

    /// The table without the rows that lack a value in any of these columns.
    ///
    /// A value is missing if its cell is empty, or holds `NA`, `N/A`, `NaN` or `NULL` (also all in
    /// lower or upper case), `#N/A` or `<NA>`. Later errors still give the lines of the file.
    pub fn drop_missing(
        &self,
        names: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self, ReadError> {
        self.located(|| {
            let picks = self.picks(names)?;
            let mut rows = RowSet::new(&self.file.text)?;
            for start in self.rows.iter() {
                let mut cells = self.file.scanner().cells(start);
                let mut gaps = picks.iter().filter_map(|pick| pick.gap);
                if !gaps.any(|gap| is_missing(cells.after(gap).text)) {
                    rows.insert(start);
                }
            }
            Ok(Self {
                file: Arc::clone(&self.file),
                rows: Arc::new(rows),
            })
        })
    }

    fn located<T>(&self, work: impl FnOnce() -> Result<T, Fault>) -> Result<T, ReadError> {
        work().map_err(|fault| fault.locate(&self.file.path, &self.file.text))
    }

    /// The named columns in the order of the file, in which a row is cut.
    fn picks(&self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Vec<Pick>, Fault> {
        let mut picks = Vec::new();
        for (target, name) in names.into_iter().enumerate() {
            let position = self.file.outline.columns.position(name.as_ref())?;
            picks.try_reserve(1).map_err(OutOfMemory::from)?;
            picks.push(Pick {
                position,
                target,
                gap: None,
            });
        }
        picks.sort_unstable_by_key(|pick| pick.position);
        let mut passed = 0;
        for pick in &mut picks {
            pick.gap = pick.position.checked_sub(passed);
            passed = pick.position + 1;
        }
        Ok(picks)
    }

    /// The start of each row, and its cell at `position`.
    fn cells(&self, position: usize) -> impl Iterator<Item = (usize, Cell<'_>)> {
        let scanner = self.file.scanner();
        (self.rows.iter()).map(move |start| (start, scanner.cells(start).after(position)))
    }

    fn read_numbers(&self, picks: &[Pick], numbers: MatMut<'_, f64>) -> Result<(), Fault> {
        let mut rest = Some(numbers);
        let blocks = self.rows.chunks().filter_map(|(len, starts)| {
            let (block, below) = rest.take()?.split_at_row_mut(len);
            rest = Some(below);
            (len > 0).then_some((starts, block))
        });
        let results = chunks::map(blocks, |(starts, block)| {
            self.read_block(picks, starts, block)
        });
        results.into_iter().collect()
    }

    fn read_block(
        &self,
        picks: &[Pick],
        starts: impl Iterator<Item = usize>,
        mut numbers: MatMut<'_, f64>,
    ) -> Result<(), Fault> {
        let (scanner, marks) = (self.file.scanner(), &self.file.outline.marks);
        let plain = |position| {
            let mark = marks.known(position).unwrap_or(DecimalMark::Unknown);
            mark.plain(scanner.delimiter)
        };
        let mut readers = memory::with_capacity(picks.len())?;
        readers.extend(picks.iter().map(|pick| plain(pick.position)));
        for (i, start) in starts.enumerate() {
            let (mut cells, mut value) = (scanner.cells(start), 0.0);
            for (pick, reader) in picks.iter().zip(&mut readers) {
                if let Some(gap) = pick.gap {
                    cells.pass(gap);
                    value = match reader.as_mut().and_then(|plain| cells.take_plain(plain)) {
                        Some(value) => value,
                        None => {
                            let value =
                                self.file
                                    .number(cells.after(0).text, start, pick.position)?;
                            // That may have settled the column's mark.
                            *reader = plain(pick.position);
                            value
                        }
                    };
                }
                numbers[(i, pick.target)] = value;
            }
        }
        Ok(())
    }

    fn categories(
        &self,
        name: &str,
        allow_missing: bool,
    ) -> Result<(Vec<usize>, Vec<String>), Fault> {
        let position = self.file.outline.columns.position(name)?;
        let mut indices = memory::with_capacity(self.len())?;
        let (mut seen, mut level) = (HashMap::new(), String::new());
        for (start, cell) in self.cells(position) {
            if is_missing(cell.text) {
                if !allow_missing {
                    let reason = format!(
                        "{}; remove such rows with `Table::drop_missing`",
                        describe_missing(cell.text, "marks a missing value")
                    );
                    return Err(self.file.fault(start, position, &reason));
                }
                indices.push(MISSING);
                continue;
            }
            cell.write_to(&mut level)?;
            let next = seen.len();
            let index = seen.get(&level).copied().unwrap_or(next);
            if index == next {
                seen.try_reserve(1).map_err(OutOfMemory::from)?;
                seen.insert(std::mem::take(&mut level), index);
            }
            indices.push(index);
        }
        let levels = sort_levels(seen, &mut indices)?;
        Ok((indices, levels))
    }
}

/// Sorts levels that are numbered as they first appeared, and renumbers `indices` to match.
fn sort_levels(
    seen: HashMap<String, usize>,
    indices: &mut [usize],
) -> Result<Vec<String>, OutOfMemory> {
    let value = |level: &str| text::number(level).or_else(|| cell::with_decimal_comma(level));
    let are_numbers = seen.keys().all(|level| value(level).is_some());
    let mut sorted = memory::with_capacity(seen.len())?;
    sorted.extend(seen.into_iter().map(|(level, index)| {
        let key = value(&level).filter(|_| are_numbers).unwrap_or(0.0);
        (key, level, index)
    }));
    sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.cmp(&b.1)));
    let mut ranks = memory::filled(sorted.len(), 0)?;
    let mut levels = memory::with_capacity(sorted.len())?;
    for (_, level, index) in sorted {
        ranks[index] = levels.len();
        levels.push(level);
    }
    for index in indices.iter_mut().filter(|index| **index != MISSING) {
        *index = ranks[*index];
    }
    Ok(levels)
}

/// A cell to take from each row, and the column of the result that it goes to.
#[derive(Clone, Copy)]
struct Pick {
    position: usize,
    target: usize,
    /// The cells between the last pick and this one, or none if they are the same.
    gap: Option<usize>,
}

impl File {
    fn scanner(&self) -> Scanner<'_> {
        Scanner {
            text: &self.text,
            delimiter: self.outline.delimiter,
            comments: self.format.comments,
        }
    }

    fn number(&self, cell: &str, start: usize, position: usize) -> Result<f64, Fault> {
        if cell.is_empty() && self.format.missing_as_nan {
            return Ok(f64::NAN);
        }
        let known = self.outline.marks.known(position);
        match known.unwrap_or(DecimalMark::Unknown).parse(cell) {
            Some(value) => Ok(value),
            None => self.other_value(cell, start, position, known),
        }
    }

    /// The value of a cell that is not a number by the mark that is known so far.
    fn other_value(
        &self,
        cell: &str,
        start: usize,
        position: usize,
        known: Option<DecimalMark>,
    ) -> Result<f64, Fault> {
        if let Some(flag) = cell::boolean(cell) {
            return Ok(f64::from(flag));
        }
        let reason = if is_missing(cell) {
            if self.format.missing_as_nan {
                return Ok(f64::NAN);
            }
            format!(
                "{}; use `Table::drop_missing` or `CsvFormat::missing_as_nan`",
                describe_missing(cell, "is not a finite number")
            )
        } else if known.is_none() && cell::is_numeric(cell) {
            self.outline
                .marks
                .settle(self.scanner(), &self.outline.rows)?;
            return self.number(cell, start, position);
        } else {
            known
                .unwrap_or(DecimalMark::Unknown)
                .complaint(cell, position)
        };
        Err(self.fault(start, position, &reason))
    }

    fn fault(&self, start: usize, position: usize, reason: &str) -> Fault {
        let name = quoted(self.outline.columns.name(position));
        Fault::cell(start, position, format!("in column {name}, {reason}"))
    }
}

fn describe_missing(cell: &str, complaint: &str) -> String {
    match cell {
        "" => "the cell is empty".to_owned(),
        _ => format!("{} {complaint}", quoted(cell)),
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table")
            .field("path", &self.file.path)
            .field("names", &self.names())
            .field("rows", &self.len())
            .finish()
    }
}
