//! From the bytes of a file to text with `\n` line ends, and from text to numbers.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::ReadError;
use super::chunks::{self, CHUNK_BYTES};
use super::error::Fault;
use super::memory::{self, OutOfMemory};

const MAX_BYTES: u64 = 4 << 30;

/// The first bytes of files that are often mistaken for their contents.
const CONTAINERS: [(&[u8], &str); 5] = [
    (b"\x1f\x8b", "compressed with gzip; decompress it"),
    (b"BZh91AY", "compressed with bzip2; decompress it"),
    (b"\xfd7zXZ", "compressed with xz; decompress it"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; decompress it"),
    (
        b"PK\x03\x04",
        "a zip archive or a workbook; extract it or save it as CSV",
    ),
];

const MARKS: [(&str, &str); 3] = [
    ("\u{feff}", ""), // byte-order marks, also where files were joined
    ("\u{1a}", ""),   // the end-of-file mark of DOS
    ("\u{2212}", "-"),
];

const LINE_ENDS: [(&str, &str); 3] = [
    ("\r\r\n", "\n"), // CRLF written through a text-mode file
    ("\r\n", "\n"),
    ("\r", "\n"),
];

pub(super) fn read(path: &Path) -> Result<String, ReadError> {
    read_bytes(path)
        .and_then(decode)
        .map_err(|fault| fault.locate(path, ""))
}

fn read_bytes(path: &Path) -> Result<Vec<u8>, Fault> {
    let check_size = |bytes: u64| match bytes {
        0..=MAX_BYTES => Ok(()),
        _ => Err(Fault::File(format!(
            "the file is over the limit of {} GiB",
            MAX_BYTES >> 30
        ))),
    };
    let fault = |error: io::Error| Fault::File(error.to_string());
    let file = File::open(path).map_err(fault)?;
    let size = file.metadata().map_err(fault)?.len();
    check_size(size)?;
    let mut bytes = memory::resident(size as usize)?;
    // A pipe has no size to ask for, so the limit also holds while reading.
    file.take(MAX_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(fault)?;
    check_size(bytes.len() as u64)?;
    Ok(bytes)
}

/// All but UTF-16 is converted in place, so that the file is in memory once.
fn decode(mut bytes: Vec<u8>) -> Result<String, Fault> {
    if let Some((_, kind)) = CONTAINERS
        .iter()
        .find(|(start, _)| bytes.starts_with(start))
    {
        return Err(Fault::File(format!("the file is {kind}")));
    }
    let not_text = || Fault::File("the file is not text in UTF-8 or UTF-16".into());
    let kinds = chunks::map(bytes.chunks(CHUNK_BYTES), |chunk| {
        (
            is_plain_ascii(chunk),
            memchr::memchr(b'\r', chunk).is_some(),
        )
    });
    if !kinds.iter().all(|&(is_plain, _)| is_plain) {
        match bytes[..] {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => bytes = utf16(&bytes, u16::from_le_bytes)?,
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => bytes = utf16(&bytes, u16::from_be_bytes)?,
            _ if str::from_utf8(&bytes).is_err() => widen_legacy_bytes(&mut bytes)?,
            _ => {}
        }
        if memchr::memchr(0, &bytes).is_some() {
            return Err(not_text());
        }
        replace(&mut bytes, &[MARKS, LINE_ENDS].concat());
    } else if kinds.iter().any(|&(_, has_return)| has_return) {
        replace(&mut bytes, &LINE_ENDS);
    }
    String::from_utf8(bytes).map_err(|_| not_text())
}

/// Whether there is nothing to convert but line ends, which one pass shows.
fn is_plain_ascii(bytes: &[u8]) -> bool {
    let is_plain = |byte: u8| (b' '..=b'~').contains(&byte) | matches!(byte, b'\t' | b'\n' | b'\r');
    // A block has no early exit, so that it is vectorised.
    (bytes.chunks(4096)).all(|block| block.iter().fold(true, |all, &byte| all & is_plain(byte)))
}

fn utf16(bytes: &[u8], unit: impl Fn([u8; 2]) -> u16) -> Result<Vec<u8>, Fault> {
    let (pairs, []) = bytes.as_chunks() else {
        let reason = "the file starts like UTF-16, but ends in half a character";
        return Err(Fault::File(reason.into()));
    };
    let characters = || {
        char::decode_utf16(pairs.iter().copied().map(&unit))
            .map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER))
    };
    let mut text = memory::empty_string(characters().map(char::len_utf8).sum())?;
    text.extend(characters());
    Ok(text.into_bytes())
}

/// Reads the bytes that are not UTF-8 as Windows-1252. In another code page the letters come out
/// wrong, but numbers are ASCII in all of them, and different categories stay different.
fn widen_legacy_bytes(bytes: &mut Vec<u8>) -> Result<(), OutOfMemory> {
    let invalid = bytes.utf8_chunks().flat_map(|chunk| chunk.invalid());
    let growth: usize = invalid.map(|&byte| windows_1252(byte).len_utf8() - 1).sum();
    let len = bytes.len();
    super::memory::check_room::<u8>(growth)?;
    bytes.try_reserve_exact(growth)?;
    bytes.resize(len + growth, 0);
    // With the source at the far end, writing never overtakes reading.
    bytes.copy_within(..len, growth);
    let (mut read, mut written) = (growth, 0);
    while let Some(chunk) = bytes[read..].utf8_chunks().next() {
        let (valid, invalid) = (chunk.valid().len(), chunk.invalid().len());
        bytes.copy_within(read..read + valid, written);
        read += valid;
        written += valid;
        for _ in 0..invalid {
            let letter = windows_1252(bytes[read]);
            read += 1;
            written += letter.encode_utf8(&mut bytes[written..]).len();
        }
    }
    Ok(())
}

fn windows_1252(byte: u8) -> char {
    const FROM_0X80: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";
    match byte {
        0x80..0xa0 => FROM_0X80.chars().nth(usize::from(byte - 0x80)),
        _ => None,
    }
    .unwrap_or(char::from(byte))
}

/// Makes each replacement in turn. Chunks end with a line, which no pattern reaches past.
fn replace(bytes: &mut Vec<u8>, replacements: &[(&str, &str)]) {
    let mut rest = &mut bytes[..];
    let lines = std::iter::from_fn(|| {
        let least = rest.len().min(CHUNK_BYTES).checked_sub(1)?;
        let end = memchr::memchr(b'\n', &rest[least..]).map_or(rest.len(), |at| least + at + 1);
        rest.split_off_mut(..end)
    });
    let lengths = chunks::map(lines, |chunk| {
        let kept = replacements.iter().fold(chunk.len(), |len, (from, to)| {
            shorten(&mut chunk[..len], from.as_bytes(), to.as_bytes())
        });
        (chunk.len(), kept)
    });
    let (mut read, mut written) = (0, 0);
    for (len, kept) in lengths {
        bytes.copy_within(read..read + kept, written);
        read += len;
        written += kept;
    }
    bytes.truncate(written);
}

/// Replaces each `from` with `to`, which is no longer. Returns the new length.
fn shorten(bytes: &mut [u8], from: &[u8], to: &[u8]) -> usize {
    let finder = memchr::memmem::Finder::new(from);
    let Some(first) = finder.find(bytes) else {
        return bytes.len();
    };
    let (mut read, mut written) = (first, first);
    while read < bytes.len() {
        bytes[written..written + to.len()].copy_from_slice(to);
        read += from.len();
        written += to.len();
        let kept = finder.find(&bytes[read..]).unwrap_or(bytes.len() - read);
        bytes.copy_within(read..read + kept, written);
        read += kept;
        written += kept;
    }
    written
}

/// How often an ASCII character occurs.
pub(super) fn count(text: &str, byte: u8) -> usize {
    memchr::memchr_iter(byte, text.as_bytes()).count()
}

/// A finite number with a decimal point. `NaN` marks a missing value, and so is none.
pub(super) fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|value: &f64| value.is_finite())
}
