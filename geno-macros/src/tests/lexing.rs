use super::{inline, text};
use crate::lex::{Lexeme, lex};
use crate::source::{Place, Source};

/// The tokens, with a space between them.
fn tokens(source: &Source) -> String {
    let tokens = lex(source, &mut Vec::new());
    let words = tokens.iter().filter_map(|token| match token.lexeme {
        Lexeme::Name(word) | Lexeme::Symbol(word) => Some(word.to_owned()),
        Lexeme::Number(value) => Some(value.to_string()),
        Lexeme::Invalid => Some("?".to_owned()),
        Lexeme::End => None,
    });
    words.collect::<Vec<_>>().join(" ")
}

#[test]
fn both_forms_read_numbers_and_dots_as_matlab_does() {
    for (written, expected) in [
        ("x.^2.*y", "x .^ 2 .* y"),
        ("1./x + 2.^x", "1 ./ x + 2 .^ x"),
        ("1.5.*x.^.5", "1.5 .* x .^ 0.5"),
        (
            ".5 + .5e-1 + 1.e-3 + 1.E+2 + 1.e2",
            "0.5 + 0.05 + 0.001 + 100 + 100",
        ),
        ("1_000 - 2f64 - 3. - 1e3", "1000 - 2 - 3 - 1000"),
        (
            "x[1..] + x[..2] + x[0..=1]",
            "x [ 1 .. ] + x [ .. 2 ] + x [ 0 ..= 1 ]",
        ),
        ("x.^2.T*x1.T.*y", "x .^ 2 . T * x1 . T .* y"),
        ("x<=-1 .5*y>=1. z<-2", "x <= - 1 0.5 * y >= 1 z < - 2"),
        ("λ*type + 2x + 1e999", "λ * type + ? + ?"),
        ("a /* b /* c */ */ / d // e\n /// f\n * g", "a / d * g"),
    ] {
        assert_eq!(tokens(&text(written)), expected);
        assert_eq!(tokens(&inline(written)), expected);
    }
}

#[test]
fn only_text_has_primes_and_matlab_comments() {
    assert_eq!(tokens(&text("A'*b.' % c\r\n+ 2' # d")), "A ' * b .' + 2 '");
    assert_eq!(tokens(&inline("a % b # c")), "a ? b ? c");
}

#[test]
fn a_stray_character_is_shown_as_written_if_it_can_be_seen() {
    for (character, shown) in [("\\", "`\\`"), ("≤", "`≤`"), ("\u{200b}", r"`\u{200b}`")] {
        let mut faults = Vec::new();
        lex(&text(character), &mut faults);
        assert!(faults[0].message.ends_with(shown), "{faults:?}");
    }
}

#[test]
fn raw_identifiers_lose_their_prefix() {
    assert_eq!(tokens(&inline("r#type + r")), "type + r");
}

#[test]
fn quoted_text_has_one_line_and_no_comments() {
    let source = text("a +  # one\n  b/* two */*c");
    let end = source.text.len();
    assert_eq!(source.quote(Place { start: 0, end }), "a + b *c");
}
