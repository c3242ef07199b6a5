//! Data on its way in. Untidy files give the same numbers as clean ones, and broken ones a place.

mod arrays;
mod csv;
mod large;
mod layout;
mod libsvm;
#[cfg(target_os = "linux")]
mod memory;
mod table;

use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

use geno::ToVec;
use geno::io::{CsvFormat, ReadError};

/// Writes `contents` to a file of its own, and reads it with `read`.
fn with_file<T>(contents: impl AsRef<[u8]>, read: impl FnOnce(&PathBuf) -> T) -> T {
    static FILES: AtomicUsize = AtomicUsize::new(0);
    let name = format!(
        "io-{}-{}",
        std::process::id(),
        FILES.fetch_add(1, Ordering::Relaxed)
    );
    let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::write(&path, contents).unwrap();
    let result = read(&path);
    std::fs::remove_file(&path).unwrap();
    result
}

/// The ways in which editors and operating systems store the same text.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{text}");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    vec![
        text.into(),
        marked.clone().into(),
        utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        text.trim_end().into(),
        text.replace('\n', "\n\n  \n").into(),
        format!("# one, two; three\n{}", text.replace('\n', "\n# a note\n")).into(),
        [b"# caf\xe9\n", text.as_bytes()].concat(),
    ]
}

fn pick(
    format: CsvFormat,
    contents: impl AsRef<[u8]>,
    names: &[&str],
) -> Result<Vec<Vec<f64>>, ReadError> {
    with_file(contents, |path| {
        Ok(format.read(path)?.columns(names)?.to_vec())
    })
}

#[track_caller]
fn assert_fault(error: &ReadError, line: usize, column: usize, words: &str) {
    assert_eq!(
        (error.line(), error.column()),
        (Some(line), Some(column)),
        "{error}"
    );
    assert!(
        error.to_string().contains(&format!(":{line}:{column}: ")),
        "{error}"
    );
    assert!(error.to_string().contains(words), "{error}");
}

#[test]
fn files_that_are_not_text_say_what_they_are() {
    for (contents, words) in [
        (&b"\x1f\x8b\x08\x00"[..], "gzip"),
        (b"PK\x03\x04\x14\x00", "workbook"),
        (b"1 1:2\n\0\0\0", "not text"),
        (b"\xff\xfe1\0 ", "half a character"),
    ] {
        let error = with_file(contents, |path| geno::io::read_libsvm(path)).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
    let error = geno::io::read_csv("no/such/file.csv").unwrap_err();
    assert!(
        error.to_string().starts_with("no/such/file.csv: "),
        "{error}"
    );
}

#[test]
fn a_file_over_the_limit_is_refused_unread() {
    let error = with_file("", |path| {
        let file = std::fs::File::options().write(true).open(path).unwrap();
        file.set_len((4 << 30) + 1).unwrap();
        geno::io::read_csv(path).unwrap_err()
    });
    assert!(error.to_string().contains("limit of 4 GiB"), "{error}");
}

#[test]
fn random_text_is_read_or_refused_without_a_panic() {
    let pieces = [
        "1", "0", "-2.5", "3,5", ":", ":", " ", ",", ";", "\t", "\n", "\n", "\"", "#", "é", "a",
        "\r",
    ];
    let mut rng = fastrand::Rng::with_seed(1);
    let mut read = 0;
    for _ in 0..3000 {
        let text: String = (0..rng.usize(..14))
            .map(|_| rng.choice(pieces).unwrap())
            .collect();
        with_file(&text, |path| {
            let table = geno::io::read_csv(path).and_then(|table| table.columns(table.names()));
            let samples =
                geno::io::read_libsvm(path).map(|samples| samples.labels.as_mat().to_owned());
            for numbers in [table, samples].into_iter().flatten() {
                assert!(numbers.nrows() > 0 && numbers.is_all_finite(), "{text:?}");
                read += 1;
            }
        });
    }
    assert!(read > 50, "only {read} texts were readable");
}
