//! Cuts a text into rows and cells, without copying it.
//!
//! Quoting follows RFC 4180. The `csv` crate is not used because it cannot cut at runs of spaces
//! or tell a quoted cell from a bare one, and aborts if its copy of a row does not fit in memory.

use std::ops::Range;

use memchr::{memchr, memchr_iter, memchr2};

use super::cell::Cell;
use super::plain::Plain;
use crate::io::text::count;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Delimiter {
    Byte(u8),
    /// Any run of spaces and tabs.
    Blanks,
}

impl Delimiter {
    /// The byte that usually ends a cell.
    pub(super) fn byte(self) -> u8 {
        match self {
            Self::Byte(byte) => byte,
            Self::Blanks => b' ',
        }
    }

    /// Whether a byte is space that may stand before a cell.
    fn is_padding(self, byte: u8) -> bool {
        matches!(byte, b' ' | b'\t') && self != Self::Byte(byte)
    }
}

/// Fewer cells than this make blocks too short to pay for the calls that count delimiters.
const MIN_SKIPPED: usize = 64;

/// The cells of one row.
pub(super) struct Cells<'t> {
    text: &'t str,
    delimiter: Delimiter,
    /// The start of the next cell or, after the last, the end of the row.
    offset: usize,
    has_ended: bool,
    has_open_quote: bool,
}

impl<'t> Cells<'t> {
    /// The row at the start of `text`.
    pub(super) fn new(text: &'t str, delimiter: Delimiter) -> Self {
        Self {
            text,
            delimiter,
            offset: 0,
            has_ended: false,
            has_open_quote: false,
        }
    }

    /// The cell after the next `skipped`. One past the end of the row is empty.
    #[inline(always)]
    pub(super) fn after(&mut self, skipped: usize) -> Cell<'t> {
        self.pass(skipped);
        self.next().unwrap_or_default()
    }

    /// Skips so many cells.
    #[inline(always)]
    pub(super) fn pass(&mut self, mut count: usize) {
        if count >= MIN_SKIPPED {
            count -= self.skip_blocks(count);
        }
        for _ in 0..count {
            self.cut();
        }
    }

    /// Takes the next cell if it is just a number, with or without quotes.
    #[inline(always)]
    pub(super) fn take_plain(&mut self, plain: &mut Plain) -> Option<f64> {
        let bytes = self.text.as_bytes();
        let (mut start, mut is_quoted) = (self.offset, false);
        if *bytes.get(start).filter(|_| !self.has_ended)? <= b'"' {
            start = self.skip_padding(start);
            is_quoted = bytes.get(start) == Some(&b'"');
            start += usize::from(is_quoted);
        }
        let (value, len) = plain.read(&bytes[start..])?;
        let mut end = start + len;
        if is_quoted {
            bytes.get(end).filter(|&&byte| byte == b'"')?;
            end += 1;
        }
        match *bytes.get(end)? {
            byte if self.delimiter == Delimiter::Byte(byte) => self.offset = end + 1,
            byte if byte == b'\n' || byte == self.delimiter.byte() => self.leave_cell(end),
            _ => return None,
        }
        Some(value)
    }

    /// Skips up to `limit` cells by counting delimiters a block at a time, which makes one column
    /// of a wide table cheap. Returns how many it skipped.
    fn skip_blocks(&mut self, limit: usize) -> usize {
        let Delimiter::Byte(delimiter) = self.delimiter else {
            return 0;
        };
        let rest = &self.text.as_bytes()[self.offset..];
        let (mut skipped, mut passed) = (0, 0);
        // A cell with its delimiter is seldom under two bytes, so the block seldom overshoots.
        while limit - skipped >= MIN_SKIPPED {
            let Some(block) = rest.get(passed..passed + 2 * (limit - skipped)) else {
                break;
            };
            let cuts = memchr_iter(delimiter, block).count();
            if skipped + cuts > limit || memchr2(b'"', b'\n', block).is_some() {
                break;
            }
            skipped += cuts;
            passed += block.len();
        }
        let last = rest[..passed].iter().rposition(|&byte| byte == delimiter);
        self.offset += last.map_or(0, |last| last + 1);
        skipped
    }

    #[inline]
    fn seek(&self, from: usize, stop: impl Fn(u8) -> bool) -> usize {
        let rest = &self.text.as_bytes()[from..];
        from + rest.iter().position(|&b| stop(b)).unwrap_or(rest.len())
    }

    #[inline]
    fn skip_padding(&self, from: usize) -> usize {
        self.seek(from, |byte| !self.delimiter.is_padding(byte))
    }

    #[inline(always)]
    fn end_of_cell(&self, from: usize) -> usize {
        match self.delimiter {
            Delimiter::Byte(cut) => from + length_of_cell(&self.text.as_bytes()[from..], cut),
            Delimiter::Blanks => self.seek(from, |byte| matches!(byte, b' ' | b'\t' | b'\n')),
        }
    }

    #[inline(always)]
    fn end_of_quoted_cell(&mut self, start: usize) -> usize {
        let bytes = self.text.as_bytes();
        let stop = start + 1 + length_of_cell(&bytes[start + 1..], b'"');
        match bytes[stop..] {
            [b'"', next, ..] if next == self.delimiter.byte() || next == b'\n' => stop + 1,
            _ => self.search_past_quotes(start),
        }
    }

    /// The end of any quoted cell: also one with line ends or quotes in it, or text after it.
    fn search_past_quotes(&mut self, start: usize) -> usize {
        let bytes = self.text.as_bytes();
        let mut offset = start + 1;
        while let Some(distance) = memchr(b'"', &bytes[offset..]) {
            offset += distance + 1;
            if bytes.get(offset) == Some(&b'"') {
                offset += 1;
                continue;
            }
            let end = self.end_of_cell(offset);
            // A quote on a later line that does not end its cell is another stray one. To pair
            // the two would swallow the rows between them.
            if self.text[offset..end].trim().is_empty() || !self.text[start..offset].contains('\n')
            {
                return end;
            }
            self.has_open_quote = true;
            return self.seek(end, |byte| byte == b'\n');
        }
        self.has_open_quote = true;
        bytes.len()
    }

    /// Passes the next cell, and returns its bytes' place in the text.
    #[inline(always)]
    fn cut(&mut self) -> Option<Range<usize>> {
        if self.has_ended {
            return None;
        }
        let bytes = self.text.as_bytes();
        let start = self.skip_padding(self.offset);
        let end = match bytes.get(start) {
            Some(b'"') => self.end_of_quoted_cell(start),
            _ => self.end_of_cell(start),
        };
        self.leave_cell(end);
        Some(start..end)
    }

    #[inline(always)]
    fn leave_cell(&mut self, end: usize) {
        let bytes = self.text.as_bytes();
        let (next, step) = match self.delimiter {
            Delimiter::Byte(_) => (end, 1),
            Delimiter::Blanks => (self.skip_padding(end), 0),
        };
        self.has_ended = self.has_open_quote || bytes.get(next).is_none_or(|&byte| byte == b'\n');
        self.offset = if self.has_ended { next } else { next + step };
    }
}

impl<'t> Iterator for Cells<'t> {
    type Item = Cell<'t>;

    #[inline(always)]
    fn next(&mut self) -> Option<Cell<'t>> {
        let place = self.cut()?;
        Some(Cell::new(&self.text[place]))
    }
}

/// The bytes before the first delimiter or line end. Cells are too short for `memchr` to pay, so
/// this tests eight bytes at a time in a word (Warren, Hacker's Delight, section 6-1).
#[inline(always)]
fn length_of_cell(bytes: &[u8], delimiter: u8) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let (words, tail) = bytes.as_chunks::<8>();
    for (index, &word) in words.iter().enumerate() {
        let marks = |byte: u8| {
            let difference = u64::from_le_bytes(word) ^ (ONES * u64::from(byte));
            difference.wrapping_sub(ONES) & !difference & (ONES << 7)
        };
        let found = marks(delimiter) | marks(b'\n');
        if found != 0 {
            return 8 * index + found.trailing_zeros() as usize / 8;
        }
    }
    let is_inside = |&&byte: &&u8| byte != delimiter && byte != b'\n';
    8 * words.len() + tail.iter().take_while(is_inside).count()
}

/// The runs of visible ASCII in a line, unless it holds more than those and blanks. There is no
/// early exit, and a block's count is a byte, so that the loops are vectorised.
fn count_words(line: &[u8]) -> Option<usize> {
    const BLOCK: usize = 256;
    let is_plain = |byte: u8| (b' '..=b'~').contains(&byte) | (byte == b'\t');
    let mut words = usize::from(*line.first()? > b' ');
    for (before, block) in line.chunks(BLOCK).zip(line[1..].chunks(BLOCK)) {
        let starts = (before.iter().zip(block)).map(|(&a, &b)| u8::from((a <= b' ') & (b > b' ')));
        words += usize::from(starts.sum::<u8>());
    }
    (line.iter().fold(true, |all, &byte| all & is_plain(byte))).then_some(words)
}

#[derive(Clone, Copy)]
pub(super) struct Row<'t> {
    pub(super) source: &'t str,
    /// Where `source` lies in the text.
    pub(super) start: usize,
    pub(super) delimiter: Delimiter,
    /// The number of cells.
    pub(super) width: usize,
    /// The number of cells up to the last that is not empty.
    pub(super) extent: usize,
    /// Whether the last cell opens a quote and does not close it.
    pub(super) has_open_quote: bool,
    /// Whether it starts with `#`, and no setting says what that means.
    pub(super) may_be_comment: bool,
}

impl<'t> Row<'t> {
    /// The row of `text` that starts at `start`.
    #[inline]
    fn new(text: &'t str, start: usize, delimiter: Delimiter) -> Self {
        let rest = &text[start..];
        let stop = memchr2(b'\n', b'"', rest.as_bytes()).unwrap_or(rest.len());
        let mut row = Self {
            source: &rest[..stop],
            start,
            delimiter,
            width: 0,
            extent: 0,
            has_open_quote: false,
            may_be_comment: false,
        };
        if let Delimiter::Byte(cut) = delimiter
            && !rest[stop..].starts_with('"')
        {
            let is_empty = |c: char| c == char::from(cut) || c.is_whitespace();
            let (filled, tail) = row
                .source
                .split_at(row.source.trim_end_matches(is_empty).len());
            let cells = count(filled, cut) + 1;
            row.width = cells + tail.bytes().filter(|&byte| byte == cut).count();
            row.extent = if filled.is_empty() { 0 } else { cells };
            return row;
        }
        if delimiter == Delimiter::Blanks
            && !rest[stop..].starts_with('"')
            && let Some(words @ 1..) = count_words(row.source.as_bytes())
        {
            (row.width, row.extent) = (words, words);
            return row;
        }
        let mut cells = Cells::new(rest, delimiter);
        for cell in &mut cells {
            row.width += 1;
            if !cell.text.is_empty() {
                row.extent = row.width;
            }
        }
        row.source = &rest[..cells.offset];
        row.has_open_quote = cells.has_open_quote;
        row
    }

    pub(super) fn cells(&self) -> Cells<'t> {
        Cells::new(self.source, self.delimiter)
    }

    pub(super) fn texts(&self) -> impl Iterator<Item = &'t str> + use<'t> {
        self.cells().map(|cell| cell.text)
    }

    pub(super) fn cell(&self, position: usize) -> Cell<'t> {
        self.cells().after(position)
    }

    /// The cells that are not empty.
    pub(super) fn filled(&self) -> impl Iterator<Item = &'t str> + use<'t> {
        self.texts().filter(|text| !text.is_empty())
    }

    /// Whether it starts as comments are usually written, with a space after the `#`.
    pub(super) fn is_spaced_comment(&self) -> bool {
        let rest = self.source.trim_start().trim_start_matches('#');
        let first = rest.bytes().next();
        self.may_be_comment && first.is_none_or(|byte| self.delimiter.is_padding(byte))
    }

    /// The row that a comment would be without its `#`.
    pub(super) fn uncommented(&self) -> Self {
        let rest = self.source.trim_start().trim_start_matches('#');
        Self {
            start: self.start + self.source.len() - rest.len(),
            ..Self::new(rest, 0, self.delimiter)
        }
    }
}

/// A place between rows. Scans from equal cursors find the same rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Cursor {
    offset: usize,
    /// How far the search for a comment's closing quote has failed. No text is searched twice.
    searched: usize,
}

impl Cursor {
    pub(super) fn at(offset: usize) -> Self {
        Self {
            offset,
            searched: offset,
        }
    }
}

/// A text, and how to cut it.
#[derive(Clone, Copy)]
pub(super) struct Scanner<'t> {
    pub(super) text: &'t str,
    pub(super) delimiter: Delimiter,
    /// The setting `CsvFormat::comments`.
    pub(super) comments: Option<bool>,
}

impl<'t> Scanner<'t> {
    pub(super) fn cells(self, start: usize) -> Cells<'t> {
        Cells::new(&self.text[start..], self.delimiter)
    }

    /// The rows from byte `offset` on, without blank lines, Excel's `sep=;` and certain comments.
    pub(super) fn rows(self, offset: usize) -> impl Iterator<Item = Row<'t>> {
        let mut cursor = Cursor::at(offset);
        std::iter::from_fn(move || self.next_row(&mut cursor, self.text.len()))
    }

    /// The next of the [`rows`](Self::rows), if it starts before byte `end`.
    #[inline]
    pub(super) fn next_row(self, cursor: &mut Cursor, end: usize) -> Option<Row<'t>> {
        while cursor.offset < end.min(self.text.len()) {
            let offset = cursor.offset;
            let has_hash = self.comments != Some(false) && self.starts_with_hash(offset);
            let mut row = if has_hash {
                self.hash_row(offset, &mut cursor.searched)
            } else {
                Row::new(self.text, offset, self.delimiter)
            };
            row.may_be_comment = has_hash;
            cursor.offset += row.source.len() + 1;
            cursor.searched = cursor.searched.max(cursor.offset);
            let is_skipped = (has_hash && self.comments == Some(true))
                || (row.extent == 0 && row.width == 1 && !row.source.contains('"'))
                || (row.source.starts_with("sep=") && row.source.trim_end().len() <= 5);
            if !is_skipped {
                return Some(row);
            }
        }
        None
    }

    /// A spreadsheet's errors do not count: to drop their rows would hide a missing value.
    #[inline]
    fn starts_with_hash(self, offset: usize) -> bool {
        const ERRORS: [&str; 7] = [
            "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!",
        ];
        let line = &self.text[self.cells(0).skip_padding(offset)..];
        line.starts_with('#') && !ERRORS.iter().any(|error| line.starts_with(error))
    }

    /// A quote in a comment need not be closed, so such a row ends with its line.
    fn hash_row(self, start: usize, searched: &mut usize) -> Row<'t> {
        if self.comments.is_none() && start >= *searched {
            let row = Row::new(self.text, start, self.delimiter);
            if !row.has_open_quote {
                return row;
            }
            *searched = start + row.source.len();
        }
        let end = self.cells(0).seek(start, |byte| byte == b'\n');
        Row::new(&self.text[..end], start, self.delimiter)
    }
}
