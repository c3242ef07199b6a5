//! Decides which lines below the header are rows of data.

use std::sync::LazyLock;

use super::cell::{is_missing, is_numeric, is_total, without_hash};
use super::layout::{Layout, no_data};
use super::row_set::{Chunk, RowSet};
use super::scan::{Cursor, Delimiter, Row, Scanner};
use crate::io::chunks;
use crate::io::error::Fault;

/// The rows of data, and the largest of their extents.
pub(super) fn rows(scanner: Scanner<'_>, layout: &Layout<'_>) -> Result<(RowSet, usize), Fault> {
    let starts_with_numbers = LazyLock::new(|| starts_with_numbers(scanner, layout));
    let model = LazyLock::new(|| scanner.rows(layout.body).find(|row| !row.may_be_comment));
    let is_comment = |row: &Row<'_>| is_comment(row, model.as_ref(), *starts_with_numbers);
    let mut rows = RowSet::new(scanner.text)?;
    // Each chunk is scanned from its first line. That may lie within quotes, which shows when the
    // chunk before it ends elsewhere, and then it is scanned again.
    let guesses = chunks::map(rows.chunks_mut(), |mut chunk| {
        let from = Cursor::at(first_line(scanner.text, &chunk).max(layout.body));
        let found = scan(scanner, layout, is_comment, from, &mut chunk);
        (chunk, from, found)
    });
    let (mut cursor, mut last, mut extent) = (Cursor::at(layout.body), None, 0);
    for (mut chunk, from, mut found) in guesses {
        if from != cursor {
            chunk.clear();
            found = scan(scanner, layout, is_comment, cursor, &mut chunk);
        }
        let found = found?;
        (cursor, last, extent) = (found.end, found.last.or(last), found.extent.max(extent));
    }
    let last = last.ok_or_else(no_data)?;
    if is_total(scanner.cells(last).after(layout.margin).text) {
        let reason = "this row of totals is not a sample; remove it, or start it with `#`";
        return Err(Fault::cell(last, layout.margin, reason));
    }
    rows.truncate(last);
    Ok((rows, extent))
}

/// What the rows of one chunk show.
struct Found {
    end: Cursor,
    /// The start of the last row that cannot be padding.
    last: Option<usize>,
    extent: usize,
}

/// The start of the first line in a chunk, or else its end.
fn first_line(text: &str, chunk: &Chunk<'_>) -> usize {
    let Some(before) = chunk.bytes.start.checked_sub(1) else {
        return 0;
    };
    let bytes = &text.as_bytes()[before..chunk.bytes.end.min(text.len())];
    memchr::memchr(b'\n', bytes).map_or(chunk.bytes.end, |at| before + at + 1)
}

/// Adds the rows of data that start in a chunk, from `cursor` on.
fn scan(
    scanner: Scanner<'_>,
    layout: &Layout<'_>,
    is_comment: impl Fn(&Row<'_>) -> bool,
    mut cursor: Cursor,
    rows: &mut Chunk<'_>,
) -> Result<Found, Fault> {
    let (mut last, mut extent) = (None, 0);
    while let Some(row) = scanner.next_row(&mut cursor, rows.bytes.end) {
        let fits = layout.width.fits(&row);
        if row.may_be_comment && (!fits || is_comment(&row)) {
            continue;
        }
        // A row of empty cells is a sample with every value missing, unless it pads the end of
        // the table. A lone `""` is never padding, which would be a blank line.
        let may_be_padding = row.extent == 0 && row.width > 1;
        if may_be_padding && !fits {
            continue;
        }
        layout.width.check(&row)?;
        rows.insert(row.start);
        extent = extent.max(row.extent);
        if !may_be_padding {
            last = Some(row.start);
        }
    }
    Ok(Found {
        end: cursor,
        last,
        extent,
    })
}

/// Whether the first column holds numbers alone, in the rows that cannot be comments.
fn starts_with_numbers(scanner: Scanner<'_>, layout: &Layout<'_>) -> bool {
    let mut cells = (scanner.rows(layout.body))
        .filter(|row| !row.may_be_comment)
        .map(|row| row.cell(layout.margin).text)
        .filter(|cell| !is_missing(cell))
        .peekable();
    cells.peek().is_some() && cells.all(is_numeric)
}

/// Whether a line that starts with `#` is a comment although it has the table's width. `#7` is a
/// commented-out 7 among numbers, and a label among labels. `model` is a row that is no comment.
fn is_comment(row: &Row<'_>, model: Option<&Row<'_>>, starts_with_numbers: bool) -> bool {
    let is_value = |cell: &str| is_numeric(cell) || is_missing(cell);
    let cells = || row.texts().map(without_hash);
    let first = without_hash(row.cell(0).text);
    let is_spaced = row.is_spaced_comment();
    if is_total(first) || (is_spaced && row.delimiter == Delimiter::Blanks) {
        return true;
    }
    let is_prose = !cells().any(|cell| !cell.is_empty() && is_value(cell));
    // The first cell does not count, since its `#` may make it a label.
    let has_word_among_numbers = || {
        let mut pairs = row
            .texts()
            .zip(model.into_iter().flat_map(Row::texts))
            .skip(1);
        row.width == 1 || pairs.any(|(cell, usual)| !cell.is_empty() && is_numeric(usual))
    };
    (is_prose && (is_spaced || (starts_with_numbers && has_word_among_numbers())))
        || (starts_with_numbers && cells().all(is_value))
}
