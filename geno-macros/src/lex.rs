//! Splits a model's text into tokens.

use unicode_ident::{is_xid_continue, is_xid_start};

use crate::diagnostic::Diagnostic;
use crate::source::{Dialect, Place, Source};

/// Longer ones first. Some are here only so that the parser can say what to write instead.
const SYMBOLS: [&str; 33] = [
    "..=", ".*", "./", ".^", ".'", "..", "==", "<=", ">=", "<<", ">>", "!=", "~=", "=<", "=>",
    "**", "+", "-", "*", "/", "^", "'", ".", "(", ")", "[", "]", ",", ";", ":", "<", ">", "=",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lexeme<'a> {
    Name(&'a str),
    Number(f64),
    Symbol(&'static str),
    /// A fault that has been reported.
    Invalid,
    End,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub lexeme: Lexeme<'a>,
    pub place: Place,
    pub starts_line: bool,
    /// The bytes before it on its line.
    pub column: usize,
}

/// The tokens, of which the last is [`Lexeme::End`].
pub fn lex<'a>(source: &'a Source, faults: &mut Vec<Diagnostic>) -> Vec<Token<'a>> {
    let text = source.text.as_str();
    let mut tokens = Vec::new();
    let (mut end, mut line_start) = (0, 0);
    loop {
        let start = end + gap(&text[end..], source.dialect);
        let newline = text[end..start].rfind('\n');
        line_start = newline.map_or(line_start, |offset| end + offset + 1);
        let (length, scanned) = scan(&text[start..], source.dialect);
        // The end sits right after the last token, where a message about it is of most use.
        let place = match length {
            0 => Place { start: end, end },
            _ => Place {
                start,
                end: start + length,
            },
        };
        let lexeme = scanned.unwrap_or_else(|(message, help)| {
            faults.push(Diagnostic::new(place, message).maybe_help(help));
            Lexeme::Invalid
        });
        tokens.push(Token {
            lexeme,
            place,
            starts_line: newline.is_some() || end == 0,
            column: start - line_start,
        });
        if lexeme == Lexeme::End {
            return tokens;
        }
        end = place.end;
    }
}

/// The length of the white space and comments that `text` starts with.
pub fn gap(text: &str, dialect: Dialect) -> usize {
    let mut rest = text;
    loop {
        rest = rest.trim_start();
        let is_text = dialect == Dialect::Text;
        if rest.starts_with("//") || (is_text && rest.starts_with(['#', '%'])) {
            rest = &rest[rest.find('\n').unwrap_or(rest.len())..];
        } else if let Some(length) = block_comment(rest) {
            rest = &rest[length..];
        } else {
            return text.len() - rest.len();
        }
    }
}

/// The length of a closed `/* … */` at the start of `text`. They nest, as in Rust.
fn block_comment(text: &str) -> Option<usize> {
    let mut rest = text.strip_prefix("/*")?.as_bytes();
    let mut depth = 1;
    while depth > 0 {
        (depth, rest) = match rest {
            [b'/', b'*', rest @ ..] => (depth + 1, rest),
            [b'*', b'/', rest @ ..] => (depth - 1, rest),
            [_, rest @ ..] => (depth, rest),
            [] => return None,
        };
    }
    Some(text.len() - rest.len())
}

/// A length, with a lexeme or with a message and its help.
type Scanned<'a> = (usize, Result<Lexeme<'a>, (String, Option<String>)>);

fn scan(text: &str, dialect: Dialect) -> Scanned<'_> {
    let Some(first) = text.chars().next() else {
        return (0, Ok(Lexeme::End));
    };
    let is_digit = |c: char| c.is_ascii_digit();
    if is_digit(first) || (first == '.' && text[1..].starts_with(is_digit)) {
        return number(text);
    }
    if first == '_' || is_xid_start(first) {
        let length = word(text);
        return (length, Ok(Lexeme::Name(&text[..length])));
    }
    if text.starts_with("/*") {
        let message = "this comment is never closed".to_owned();
        return (text.len(), Err((message, Some("end it with `*/`".into()))));
    }
    if let Some(symbol) = SYMBOLS.into_iter().find(|symbol| text.starts_with(symbol)) {
        return (symbol.len(), Ok(Lexeme::Symbol(symbol)));
    }
    let help = match first {
        '#' | '%' if dialect == Dialect::Inline => Some("start a comment with `//`"),
        '"' => {
            Some("there are no strings: the norms are `norm2(A)`, `norminf(x)` and `normnuc(A)`")
        }
        '{' | '}' => Some("group with `(` and `)`"),
        '|' | '‖' => Some("write `abs(x)`, `norm1(x)` or `norm2(x)`"),
        '@' | '·' | '×' => Some("write `*`"),
        '\\' => Some("write `inv(A)*b` to solve a linear system"),
        '⪯' | '≼' => Some("write `<<`"),
        '⪰' | '≽' => Some("write `>>`"),
        '≤' => Some("write `<=`"),
        '≥' => Some("write `>=`"),
        '−' | '–' => Some("write the ASCII `-`"),
        '∧' => Some("write `^`"),
        '’' | '′' => Some("write the ASCII `'`"),
        _ => None,
    };
    // Escaping shows a character that cannot be seen.
    let shown = match first {
        '\\' | '"' => first.to_string(),
        _ => first.escape_debug().to_string(),
    };
    let message = format!("a model cannot hold the character `{shown}`");
    let length = text.len() - text.trim_start_matches(first).len();
    (length, Err((message, help.map(str::to_owned))))
}

fn word(text: &str) -> usize {
    text.len() - text.trim_start_matches(is_xid_continue).len()
}

fn number(text: &str) -> Scanned<'_> {
    let digits = |from: usize| {
        let rest = text[from..].trim_start_matches(|c: char| c.is_ascii_digit() || c == '_');
        text.len() - rest.len()
    };
    let exponent = |from: usize| {
        let rest = text[from..].strip_prefix(['e', 'E'])?;
        let rest = rest.strip_prefix(['+', '-']).unwrap_or(rest);
        let has_digits = rest.starts_with(|c: char| c.is_ascii_digit());
        has_digits.then(|| digits(text.len() - rest.len()))
    };
    let mut end = digits(0);
    // As in MATLAB, the dot of `2.*x` belongs to the operator.
    if let Some(after) = text[end..].strip_prefix('.') {
        let is_operator = after.starts_with(['*', '/', '^', '\'', '.']) || after.starts_with('T');
        if !is_operator {
            end = digits(end + 1);
        }
    }
    end = exponent(end).unwrap_or(end);
    let (literal, length) = (&text[..end], end + word(&text[end..]));
    let suffix = &text[end..length];
    let scanned = match literal.replace('_', "").parse::<f64>() {
        _ if !matches!(suffix, "" | "f64") => Err((
            format!("`{}` is neither a number nor a name", &text[..length]),
            Some(format!("for a product, write `{literal}*{suffix}`")),
        )),
        Ok(value) if value.is_finite() => Ok(Lexeme::Number(value)),
        _ => Err((format!("`{literal}` is too large for an `f64`"), None)),
    };
    (length, scanned)
}
