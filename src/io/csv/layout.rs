//! Finds the table in a text: its delimiter, its rows and its header.

use std::collections::BTreeMap;
use std::path::Path;

use csv::{ReaderBuilder, StringRecord};

use super::numbers::is_numeric;
use crate::io::ReadError;

/// The comma comes last because it may be a decimal mark, and a tie goes to the earlier one.
const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];

/// How many rows vote on the delimiter.
const SAMPLE_ROWS: usize = 200;

/// The cells of one row, and the line on which it starts.
#[derive(Clone)]
pub(super) struct Row {
    record: StringRecord,
    pub(super) line: usize,
    /// Whether a quote is left open, so that the last cell has swallowed the rest of the file.
    is_unclosed: bool,
}

impl Row {
    pub(super) fn cell(&self, position: usize) -> &str {
        unquoted(&self.record[position])
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &str> {
        self.record.iter().map(unquoted)
    }

    fn width(&self) -> usize {
        self.record.len()
    }

    fn filled(&self) -> usize {
        self.cells().filter(|cell| !cell.is_empty()).count()
    }

    fn is_total(&self) -> bool {
        let label = self.cell(0).trim_end_matches(':').to_lowercase();
        matches!(label.as_str(), "total" | "totals" | "grand total" | "sum")
    }

    /// Whether this can be text above a table, which spreadsheets pad with empty cells.
    fn is_title(&self, width: usize) -> bool {
        let padded = !self.cell(0).is_empty() && 2 * self.filled() <= width;
        (self.width() != width || padded) && !is_numeric(self.cell(0))
    }
}

/// The parser leaves the quotes on a cell that has a space before them.
fn unquoted(cell: &str) -> &str {
    let cell = cell.trim();
    let inner = cell
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    inner.map_or(cell, str::trim)
}

/// Whether a line is a comment, or Excel's `sep=;`. A row that starts with one of a spreadsheet's
/// errors (`#N/A`, `#DIV/0!`) is data: to drop it would hide a missing value.
fn is_remark(line: &str) -> bool {
    const ERRORS: [&str; 7] = [
        "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!",
    ];
    let comment = line.trim_start().starts_with('#') && !ERRORS.iter().any(|e| line.starts_with(e));
    comment || (line.starts_with("sep=") && line.len() == "sep=;".len())
}

/// The rows that are neither blank nor remarks.
fn parse(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let mut reader = ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());
    let (mut offset, mut line) = (0, 1);
    std::iter::from_fn(move || {
        let mut record = StringRecord::new();
        // Text in memory, cut at ASCII characters, cannot fail to be read.
        reader.read_record(&mut record).ok().filter(|&more| more)?;
        let source = &text[offset..reader.position().byte() as usize];
        let own = source.trim_start_matches('\n');
        let start = line + source.len() - own.len();
        offset += source.len();
        line += source.matches('\n').count();
        let multiline = record.as_slice().contains('\n');
        let row = Row {
            record,
            line: start,
            is_unclosed: multiline && own.matches('"').count() % 2 == 1,
        };
        let counts = row.is_unclosed || (!is_remark(own.trim_end()) && row.filled() > 0);
        Some(counts.then_some(row))
    })
    .flatten()
}

/// The commonest number of cells, and how many rows have it. The first to appear wins a tie,
/// unless it is a lone cell, as a title is.
fn commonest_width(widths: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    for (position, width) in widths.enumerate() {
        counts.entry(width).or_insert((0, position)).0 += 1;
    }
    counts
        .into_iter()
        .max_by_key(|&(width, (count, first))| (count, width > 1, std::cmp::Reverse(first)))
        .map_or((0, 0), |(width, (count, _))| (width, count))
}

/// The delimiter that cuts the most rows into the same number of cells.
pub(super) fn delimiter(text: &str) -> u8 {
    let mut best = (b',', 0);
    for candidate in DELIMITERS {
        let sample = parse(text, candidate).take(SAMPLE_ROWS);
        let (width, count) = commonest_width(sample.map(|row| row.width()));
        if width > 1 && count > best.1 {
            best = (candidate, count);
        }
    }
    best.0
}

pub(super) fn rows(path: &Path, text: &str, delimiter: u8) -> Result<Vec<Row>, ReadError> {
    if !delimiter.is_ascii() {
        return Err(ReadError::new(
            path,
            "the delimiter must be an ASCII character",
        ));
    }
    parse(text, delimiter)
        .map(|row| {
            if row.is_unclosed {
                let error = ReadError::new(path, "a quote is opened and never closed");
                return Err(error.at(row.line, row.width()));
            }
            Ok(row)
        })
        .collect()
}

/// The names of the columns, and the rows of data, all of one width.
pub(super) fn split_header(
    path: &Path,
    mut rows: Vec<Row>,
    header: Option<bool>,
) -> Result<(Vec<String>, Vec<Row>), ReadError> {
    let no_data = || ReadError::new(path, "the file has no rows of data");
    let (width, _) = commonest_width(rows.iter().map(Row::width));
    let check_width = |row: &Row| {
        if row.width() == width {
            return Ok(());
        }
        let reason = format!(
            "the table has {width} columns, but this row has {}",
            row.width()
        );
        Err(ReadError::new(path, reason).at(row.line, row.width().min(width) + 1))
    };

    let titles = rows.iter().take_while(|row| row.is_title(width)).count();
    let first = rows.get(titles).ok_or_else(no_data)?;
    let header = header.map_or_else(|| is_header(path, first), Ok)?;
    let names = if header {
        check_width(first)?;
        let names = first.cells().map(str::to_owned).collect();
        rows.drain(..=titles);
        names
    } else {
        // With no header below it, what looks like a title may be a damaged row, and so stays.
        (1..=width).map(|position| position.to_string()).collect()
    };
    if rows.is_empty() {
        return Err(no_data());
    }
    rows.iter().try_for_each(check_width)?;
    if let Some(last) = rows.last().filter(|row| row.is_total()) {
        let reason = "this row of totals is not a sample; remove it, or start it with `#`";
        return Err(ReadError::new(path, reason).at(last.line, 1));
    }
    Ok((names, rows))
}

fn is_header(path: &Path, row: &Row) -> Result<bool, ReadError> {
    let number = row.cells().position(is_numeric);
    match number {
        None => Ok(true),
        Some(_) if row.cells().all(is_numeric) => Ok(false),
        Some(position) => {
            let reason = "the first row has numbers and other cells, so it may be names or data; \
                          say which with `CsvFormat::header`";
            Err(ReadError::new(path, reason).at(row.line, position + 1))
        }
    }
}
