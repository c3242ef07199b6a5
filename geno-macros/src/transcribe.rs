//! Turns Rust tokens back into text, so that all forms of a model share one lexer.
//!
//! This undoes Rust's reading of `2.*x` as `2.` and `*`, and of `1.e-3` as five tokens. Gaps and
//! line breaks come from the tokens' positions. Without those, as in some editors, tokens are
//! joined unless that would make a new one.

use std::collections::HashSet;

use proc_macro2::{Delimiter, Group, Spacing, Span, TokenStream, TokenTree};
use unicode_ident::is_xid_continue;

use crate::source::{Dialect, Origin, Source};

/// A line and a column.
type Position = (usize, usize);

#[derive(Default)]
struct Transcript {
    text: String,
    spans: Vec<(usize, Span)>,
    /// Where the last token starts and ends.
    last: Option<(Position, Position)>,
    /// Whether the last token is the first part of an operator.
    joint: bool,
    /// A token that `macro_rules` substituted has another line, but the line around it goes on.
    lines: HashSet<usize>,
}

pub fn transcribe(tokens: TokenStream) -> (Source, Origin) {
    let mut transcript = Transcript::default();
    // A stack of its own, since the nesting has not been limited yet.
    let mut open = vec![(tokens.into_iter().peekable(), None)];
    while let Some((tokens, closer)) = open.last_mut() {
        match tokens.next() {
            None => {
                if let Some((text, span)) = *closer {
                    transcript.push(text, span);
                }
                open.pop();
            }
            Some(TokenTree::Group(group)) => {
                let closer = delimiters(&group).map(|(opener, closer)| {
                    transcript.push(opener, group.span_open());
                    (closer, group.span_close())
                });
                open.push((group.stream().into_iter().peekable(), closer));
            }
            Some(TokenTree::Punct(mark)) => {
                if mark.as_char() != '#' || tokens.next_if(is_doc_comment).is_none() {
                    transcript.push(&mark.to_string(), mark.span());
                    transcript.joint = mark.spacing() == Spacing::Joint;
                }
            }
            Some(word) => transcript.push(word.to_string().trim_start_matches("r#"), word.span()),
        }
    }
    let source = Source {
        text: transcript.text,
        dialect: Dialect::Inline,
    };
    (source, Origin::Tokens(transcript.spans))
}

fn is_doc_comment(token: &TokenTree) -> bool {
    let TokenTree::Group(group) = token else {
        return false;
    };
    matches!(group.stream().into_iter().next(), Some(TokenTree::Ident(name)) if name == "doc")
}

fn delimiters(group: &Group) -> Option<(&'static str, &'static str)> {
    match group.delimiter() {
        Delimiter::Parenthesis => Some(("(", ")")),
        Delimiter::Bracket => Some(("[", "]")),
        Delimiter::Brace => Some(("{", "}")),
        // An `$expression` of `macro_rules` is one operand, unless it is a constraint or a range.
        Delimiter::None => {
            let marks = group.stream().into_iter().map(|token| match token {
                TokenTree::Punct(mark) => mark.as_char(),
                _ => ' ',
            });
            let marks: String = marks.collect();
            let is_operand = !marks.contains(['<', '>', '=']) && !marks.contains("..");
            (is_operand && !marks.trim().is_empty()).then_some(("(", ")"))
        }
    }
}

/// Where a token starts and ends, if the compiler is there and knows.
fn extent(span: Span) -> Option<(Position, Position)> {
    let span = proc_macro::is_available().then(|| span.unwrap())?;
    let end = span.end();
    let extent = ((span.line(), span.column()), (end.line(), end.column()));
    (extent.0 < extent.1).then_some(extent)
}

impl Transcript {
    fn push(&mut self, token: &str, span: Span) {
        let extent = extent(span);
        let new_line = extent.filter(|&((line, _), _)| self.lines.insert(line));
        let is_apart = match (self.last, extent) {
            (Some(last), Some(this)) if last != this => last.1 != this.0,
            _ => {
                self.detach_fraction(token);
                self.would_merge(token)
            }
        };
        if let Some(((_, column), _)) = new_line {
            self.text.push('\n');
            self.text.extend(std::iter::repeat_n(' ', column));
        } else if is_apart && !self.joint {
            self.text.push(' ');
        }
        self.spans.push((self.text.len(), span));
        self.text.push_str(token);
        (self.last, self.joint) = (extent, false);
    }

    fn last_start(&self) -> usize {
        self.spans.last().map_or(0, |&(start, _)| start)
    }

    /// Rust would have read `1.5` as one token, so `1`, `.` and `5` were `1 .5`.
    fn detach_fraction(&mut self, token: &str) {
        let start = self.last_start();
        let (before, last) = self.text.split_at(start);
        let is_digit = |c: char| c.is_ascii_digit();
        if last == "." && before.ends_with(is_digit) && token.starts_with(is_digit) {
            self.text.insert(start, ' ');
        }
    }

    /// Whether `token` would make a new one with the last, if no space came between them.
    fn would_merge(&self, token: &str) -> bool {
        let last = &self.text[self.last_start()..];
        let is_operator = |c: char| "*/^<>=".contains(c);
        (last.starts_with(is_xid_continue) && token.starts_with(is_xid_continue))
            || (last.ends_with(is_operator) && token.starts_with(is_operator))
    }
}
