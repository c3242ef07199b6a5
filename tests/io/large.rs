//! Files that are large enough to be read in chunks on several threads.

use std::fmt::Write;

use geno::ToVec;
use geno::io::{CsvFormat, read_csv};

use crate::{assert_fault, pick, with_file};

/// The reader's chunk. It takes to threads from five on.
const CHUNK: usize = 1 << 20;

/// A table `x,y,note` whose `x` counts the rows, and whose `y` is a half more.
struct Counting {
    text: String,
    rows: usize,
}

impl Counting {
    fn new() -> Self {
        let text = "x,y,note\n".into();
        Self { text, rows: 0 }
    }

    /// Adds rows until the text has exactly `len` bytes.
    fn fill_to(&mut self, len: usize) {
        while self.text.len() < len {
            write!(self.text, "{0},{0}.5,", self.rows).unwrap();
            let room = len - self.text.len() - 1;
            self.text += &"a".repeat(if room < 1000 { room } else { 500 });
            self.text.push('\n');
            self.rows += 1;
        }
    }

    /// Adds a row with this note, such that the note's byte `cut` is byte `edge` of the text.
    fn straddle(&mut self, edge: usize, note: &str, cut: usize) {
        self.fill_to(edge - cut - 20);
        let numbers = format!("{0},{0}.5,", self.rows);
        write!(self.text, "{numbers:>20}{note}").unwrap();
        self.rows += 1;
    }

    #[track_caller]
    fn check(&self) {
        let read = pick(CsvFormat::new(), &self.text, &["x", "y"]).unwrap();
        let written = (0..self.rows).map(|i| vec![i as f64, i as f64 + 0.5]);
        assert!(read.into_iter().eq(written));
    }
}

#[test]
fn a_chunk_may_end_at_any_byte_of_quotes_comments_and_line_ends() {
    for note in [
        // Read from their own starts, these lines are a row, a ragged row and an open quote.
        "\"\n7,7,a\n7\n\"\n",
        "a\n#7,7,\n\n# \"b\n",
        "é\r\n\r\r\n\r",
    ] {
        let cuts: Vec<_> = (0..=note.len()).collect();
        for cuts in cuts.chunks(5) {
            let mut table = Counting::new();
            for (edge, &cut) in (1..).zip(cuts) {
                table.straddle(edge * CHUNK, note, cut);
            }
            table.fill_to(6 * CHUNK);
            table.check();
        }
    }
}

#[test]
fn a_cell_or_a_comment_may_span_chunks() {
    let mut table = Counting::new();
    table.straddle(CHUNK, &format!("\"{}\"\n", "7,7,a\n".repeat(CHUNK / 2)), 9);
    table.straddle(5 * CHUNK, &format!("a\n# {}\n", "b".repeat(2 * CHUNK)), 9);
    table.fill_to(8 * CHUNK);
    table.check();
}

#[test]
fn the_first_fault_is_reported_with_its_line() {
    for (bad, column, words) in [
        ("7,7\n", 3, "this row has 2"),
        ("7,many,a\n", 2, "`many`"),
        ("7,,a\n", 2, "empty"),
        ("7,7,\"a\n", 3, "never closed"),
    ] {
        // The later faults are at the starts of their chunks, and so are met sooner.
        let mut table = Counting::new();
        table.straddle(CHUNK, "\"\n7\n\"\n", 1);
        table.fill_to(3 * CHUNK - 1);
        let line = table.text.lines().count() + 1;
        for edge in 4..7 {
            table.text += bad;
            table.fill_to(edge * CHUNK);
        }
        for text in [table.text.replace('\n', "\r\n"), table.text] {
            let error = pick(CsvFormat::new(), text, &["x", "y"]).unwrap_err();
            assert_fault(&error, line, column, words);
        }
    }
}

#[test]
fn the_last_chunk_settles_the_decimal_mark_of_the_first() {
    const ROWS: usize = 600_000;
    let text = format!("x;y\n{}0,5;2\n", "1,250;7\n".repeat(ROWS));
    let table = with_file(text, |path| read_csv(path)).unwrap();
    let rows = table.columns(["x", "y"]).unwrap().to_vec();
    assert!(rows[..ROWS].iter().all(|row| row == &[1.25, 7.0]));
    assert_eq!(rows[ROWS..], [[0.5, 2.0]]);
}
