//! Numbers with a decimal point or a decimal comma, and which of the two a column has.

use std::sync::{Mutex, OnceLock};

use super::cell::{is_digits, is_missing, is_numeric, with_decimal_comma};
use super::plain::Plain;
use super::row_set::RowSet;
use super::scan::{Delimiter, Scanner};
use crate::io::error::quoted;
use crate::io::memory::{self, OutOfMemory};
use crate::io::text::number;

/// What stands before the fraction in a column's numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DecimalMark {
    Point,
    Comma,
    /// No cell shows it, and the delimiter does not suggest the point.
    Unknown,
}

impl DecimalMark {
    /// The quick way to most of the numbers that [`parse`](Self::parse) reads.
    pub(super) fn plain(self, delimiter: Delimiter) -> Option<Plain> {
        let mark = if self == Self::Comma { b',' } else { b'.' };
        Plain::new(mark, self == Self::Unknown, delimiter.byte())
    }

    pub(super) fn parse(self, cell: &str) -> Option<f64> {
        match self {
            Self::Point => number(cell),
            Self::Comma if cell.contains('.') => None,
            Self::Comma => with_decimal_comma(cell).or_else(|| number(cell)),
            Self::Unknown => number(cell).filter(|_| !may_be_thousands(cell)),
        }
    }

    /// Why `parse` refuses the cell at `position` of a row.
    pub(super) fn complaint(self, cell: &str, position: usize) -> String {
        let shown = quoted(cell);
        let is_grouped = |c: char| c.is_ascii_digit() || "+-,.' \u{a0}\u{202f}".contains(c);
        if may_be_thousands(cell) {
            format!(
                "{shown} may have a decimal mark or a thousands separator; remove the \
                 separators, or name the mark with `CsvFormat::decimal_comma`"
            )
        } else if is_numeric(cell) {
            let mark = if self == Self::Comma {
                "comma"
            } else {
                "point"
            };
            format!("{shown} does not fit a file with a decimal {mark}")
        } else if cell.chars().all(is_grouped)
            && cell.rfind('-').unwrap_or(0) == 0
            && cell.contains(|c: char| c.is_ascii_digit())
        {
            format!("{shown} is not a plain number; save it with no thousands separator")
        } else if cell.starts_with('#') && position == 0 {
            format!(
                "{shown} is not a finite number; if it starts a comment, set `CsvFormat::comments`"
            )
        } else {
            format!("{shown} is not a finite number")
        }
    }
}

/// The mark of each column. Its own cells decide. Where they leave it open, the columns that are
/// plainly numbers do, and then the delimiter.
pub(super) struct Marks {
    /// What a setting or the top of the column settles. A later cell that disagrees is an error.
    early: Vec<Option<DecimalMark>>,
    /// Found when a cell first needs them, since that takes a pass over the whole file.
    late: OnceLock<Vec<DecimalMark>>,
    /// Held during that pass, so that only one thread makes it.
    settling: Mutex<()>,
}

impl Marks {
    pub(super) fn new(
        scanner: Scanner<'_>,
        rows: &RowSet,
        width: usize,
        decimal_comma: Option<bool>,
    ) -> Result<Self, OutOfMemory> {
        const TOP_BYTES: usize = 1 << 20;
        let given = decimal_comma.map(|comma| {
            if comma {
                DecimalMark::Comma
            } else {
                DecimalMark::Point
            }
        });
        let mut early = memory::filled(width, given)?;
        if given.is_none() {
            let top = rows.iter().take_while(|&start| start < TOP_BYTES);
            for (mark, (found, is_own)) in early.iter_mut().zip(infer(scanner, top, width)?) {
                *mark = is_own.then_some(found);
            }
        }
        Ok(Self {
            early,
            late: OnceLock::new(),
            settling: Mutex::new(()),
        })
    }

    #[inline(always)]
    pub(super) fn known(&self, position: usize) -> Option<DecimalMark> {
        self.early[position].or_else(|| Some(self.late.get()?[position]))
    }

    /// Makes every mark known.
    pub(super) fn settle(&self, scanner: Scanner<'_>, rows: &RowSet) -> Result<(), OutOfMemory> {
        let _turn = self.settling.lock();
        if self.late.get().is_some() {
            return Ok(());
        }
        let width = self.early.len();
        let mut marks = memory::filled(width, usual_mark(scanner.delimiter))?;
        // With no comma in any cell, the point that the delimiter suggests has no rival.
        let rival = if scanner.delimiter == Delimiter::Byte(b',') {
            b'"'
        } else {
            b','
        };
        let has_rival = || memchr::memchr(rival, scanner.text.as_bytes()).is_some();
        if usual_mark(scanner.delimiter) != DecimalMark::Point || has_rival() {
            for (mark, (found, _)) in marks.iter_mut().zip(infer(scanner, rows.iter(), width)?) {
                *mark = found;
            }
        }
        self.late.get_or_init(|| marks);
        Ok(())
    }
}

fn usual_mark(delimiter: Delimiter) -> DecimalMark {
    match delimiter {
        Delimiter::Byte(b';') => DecimalMark::Unknown,
        _ => DecimalMark::Point,
    }
}

/// Each column's mark by these rows, and whether the column has a cell that shows one.
fn infer(
    scanner: Scanner<'_>,
    rows: impl Iterator<Item = usize>,
    width: usize,
) -> Result<impl Iterator<Item = (DecimalMark, bool)>, OutOfMemory> {
    let is_comma_separated = scanner.delimiter == Delimiter::Byte(b',');
    let mut columns = memory::filled(width, Evidence::default())?;
    for start in rows {
        for (column, cell) in columns.iter_mut().zip(scanner.cells(start)) {
            column.add(cell.text, is_comma_separated);
        }
    }
    let plain = || columns.iter().filter(|column| column.is_plain());
    let file_has_point = plain().any(|column| column.has_point);
    let file_has_comma = plain().any(|column| column.has_comma);
    let usual = usual_mark(scanner.delimiter);
    Ok(columns.into_iter().map(move |column| {
        let mark = match (file_has_point, file_has_comma) {
            _ if column.has_point => DecimalMark::Point,
            // Beside decimal points, `4,5` is a list or a slip.
            (true, _) if column.has_comma => DecimalMark::Point,
            _ if column.has_comma => DecimalMark::Comma,
            (true, false) => DecimalMark::Point,
            (false, true) => DecimalMark::Comma,
            (true, true) => DecimalMark::Unknown,
            (false, false) => usual,
        };
        (mark, column.has_point || column.has_comma)
    }))
}

/// What the cells of one column show.
#[derive(Clone, Copy, Default)]
struct Evidence {
    /// Whether a point occurs that cannot separate thousands.
    has_point: bool,
    has_comma: bool,
    /// Whether a cell with a mark is no date or list either.
    has_clear_fraction: bool,
    /// Whether a cell is no number, or has a leading zero as codes, days and hours do.
    has_text: bool,
}

impl Evidence {
    fn add(&mut self, cell: &str, is_comma_separated: bool) {
        // Nothing changes the mark of such a column, or lets it settle another.
        if self.has_text && self.has_point {
            return;
        }
        let Some(decimal) = Decimal::new(cell) else {
            self.has_text = self.has_text || !is_missing(cell);
            return;
        };
        self.has_text |= decimal.whole.len() > 1 && decimal.whole.starts_with('0');
        let Some(mark) = decimal.mark.filter(|_| !decimal.may_be_thousands()) else {
            return;
        };
        self.has_point |= mark == b'.';
        self.has_comma |= mark == b',';
        self.has_clear_fraction = self.has_clear_fraction
            || match mark {
                _ if decimal.fraction.is_empty() => false,
                _ if cell.starts_with('-') || decimal.has_exponent => true,
                b'.' => !decimal.may_be_date(),
                // A program that writes decimal commas seldom puts commas between cells as well.
                _ => !(is_comma_separated && decimal.may_be_list()),
            };
    }

    fn is_plain(&self) -> bool {
        self.has_clear_fraction && !self.has_text && self.has_point != self.has_comma
    }
}

/// The parts of a number as it is written.
struct Decimal<'t> {
    whole: &'t str,
    mark: Option<u8>,
    fraction: &'t str,
    has_exponent: bool,
}

impl<'t> Decimal<'t> {
    #[inline(always)]
    fn new(cell: &'t str) -> Option<Self> {
        let unsigned =
            |text: &'t str| &text[usize::from(matches!(text.as_bytes(), [b'+' | b'-', ..]))..];
        let digits =
            |text: &'t str| text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
        let (whole, rest) = digits(unsigned(cell));
        let mark = rest
            .bytes()
            .next()
            .filter(|byte| matches!(byte, b'.' | b','));
        let (fraction, rest) = digits(&rest[usize::from(mark.is_some())..]);
        let has_exponent = rest
            .strip_prefix(['e', 'E'])
            .map(unsigned)
            .is_some_and(is_digits);
        let is_number = whole.len() + fraction.len() > 0 && (rest.is_empty() || has_exponent);
        is_number.then_some(Self {
            whole,
            mark,
            fraction,
            has_exponent,
        })
    }

    /// Like `1,234` or `12.500`.
    fn may_be_thousands(&self) -> bool {
        (1..=3).contains(&self.whole.len())
            && !self.whole.starts_with('0')
            && self.fraction.len() == 3
            && !self.has_exponent
    }

    /// Like `24.12` or `2024.03`: a day or a year, and a month.
    fn may_be_date(&self) -> bool {
        matches!(self.whole.parse(), Ok(1..=31 | 1900..=2099))
            && self.fraction.len() == 2
            && matches!(self.fraction.parse(), Ok(1..=12))
    }

    /// Like `3,4`: two numbers that count from one.
    fn may_be_list(&self) -> bool {
        !self.whole.starts_with('0') && !self.fraction.starts_with('0')
    }
}

#[inline]
fn may_be_thousands(cell: &str) -> bool {
    matches!(cell.as_bytes(), [.., b'.' | b',', _, _, _])
        && Decimal::new(cell).is_some_and(|decimal| decimal.may_be_thousands())
}
