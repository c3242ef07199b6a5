//! What the text of one cell can be.

use crate::io::memory::{self, OutOfMemory};
use crate::io::text;

/// A cell without the space and the quotes around it.
#[derive(Clone, Copy, Default)]
pub(super) struct Cell<'t> {
    /// A quote within a quoted cell is still doubled here.
    pub(super) text: &'t str,
    pub(super) is_quoted: bool,
}

impl<'t> Cell<'t> {
    #[inline(always)]
    pub(super) fn new(source: &'t str) -> Self {
        let is_bare = |byte: u8| (b'#'..=b'~').contains(&byte);
        let (text, is_quoted) = match *source.as_bytes() {
            [only] if is_bare(only) => (source, false),
            [first, .., last] if is_bare(first) && is_bare(last) => (source, false),
            [b'"', first, .., last, b'"'] if is_bare(first) && is_bare(last) => {
                (&source[1..source.len() - 1], true)
            }
            _ => return Self::trimmed(source),
        };
        Self { text, is_quoted }
    }

    fn trimmed(source: &'t str) -> Self {
        let source = source.trim();
        let inner = source.strip_prefix('"').and_then(|s| s.strip_suffix('"'));
        Self {
            text: inner.map_or(source, str::trim),
            is_quoted: inner.is_some(),
        }
    }

    /// Replaces the contents of `string` with the cell's text, its doubled quotes made single.
    pub(super) fn write_to(self, string: &mut String) -> Result<(), OutOfMemory> {
        string.clear();
        string.try_reserve_exact(self.text.len())?;
        let mut rest = self.text;
        while self.is_quoted
            && let Some(quote) = rest.find('"')
        {
            string.push_str(&rest[..=quote]);
            rest = &rest[quote + 1..];
            rest = rest.strip_prefix('"').unwrap_or(rest);
        }
        string.push_str(rest);
        Ok(())
    }

    pub(super) fn unescaped(self) -> Result<String, OutOfMemory> {
        let mut string = memory::empty_string(self.text.len())?;
        self.write_to(&mut string)?;
        Ok(string)
    }
}

/// What R, pandas, spreadsheets and databases write for no value. `None` and `Na` are left out,
/// since they are also categories.
pub(super) fn is_missing(cell: &str) -> bool {
    matches!(
        cell,
        "" | "NA"
            | "na"
            | "N/A"
            | "n/a"
            | "#N/A"
            | "<NA>"
            | "NaN"
            | "nan"
            | "NAN"
            | "NULL"
            | "null"
    )
}

pub(super) fn boolean(cell: &str) -> Option<bool> {
    let is_true = cell.eq_ignore_ascii_case("true");
    (is_true || cell.eq_ignore_ascii_case("false")).then_some(is_true)
}

pub(super) fn is_total(cell: &str) -> bool {
    let label = cell.trim_end_matches(':');
    ["total", "totals", "grand total", "sum"]
        .iter()
        .any(|word| label.eq_ignore_ascii_case(word))
}

pub(super) fn without_hash(cell: &str) -> &str {
    cell.trim_start_matches('#').trim_start()
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether a cell is a finite number with either decimal mark.
pub(super) fn is_numeric(cell: &str) -> bool {
    text::number(cell).is_some() || with_decimal_comma(cell).is_some()
}

pub(super) fn with_decimal_comma(cell: &str) -> Option<f64> {
    // Far more than the 17 digits of an `f64`. A buffer on the stack saves an allocation a cell.
    const MAX_LEN: usize = 128;
    let mut buffer = [0; MAX_LEN];
    let copy = buffer.get_mut(..cell.len())?;
    let comma = cell.bytes().position(|byte| byte == b',')?;
    copy.copy_from_slice(cell.as_bytes());
    copy[comma] = b'.';
    text::number(str::from_utf8(copy).ok()?)
}
