//! Which rows of a text belong to a table.

use std::ops::Range;

use crate::io::chunks::CHUNK_BYTES;
use crate::io::memory::{self, OutOfMemory};

/// The offsets at which rows start, as a bit for each byte of the text. That is an eighth of the
/// file however short the rows are, where a list of offsets can be several times the file.
pub(super) struct RowSet {
    words: Vec<u64>,
    len: usize,
}

impl RowSet {
    pub(super) fn new(text: &str) -> Result<Self, OutOfMemory> {
        let mut words = memory::resident(text.len().div_ceil(64))?;
        words.resize(text.len().div_ceil(64), 0);
        Ok(Self { words, len: 0 })
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Adds a row that is not in the set.
    pub(super) fn insert(&mut self, start: usize) {
        self.words[start / 64] |= 1 << (start % 64);
        self.len += 1;
    }

    /// Removes the rows after the one at `last`, and counts the others.
    pub(super) fn truncate(&mut self, last: usize) {
        self.words.truncate(last / 64 + 1);
        self.words[last / 64] &= u64::MAX >> (63 - last % 64);
        self.len = count(&self.words);
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = usize> {
        starts(&self.words, 0)
    }

    /// For each chunk of the text, the number of rows that start in it, and their starts.
    pub(super) fn chunks(&self) -> impl Iterator<Item = (usize, impl Iterator<Item = usize>)> {
        (self.words.chunks(CHUNK_BYTES / 64).enumerate())
            .map(|(index, words)| (count(words), starts(words, index * CHUNK_BYTES)))
    }

    /// Rows that are added to these count from the next [`truncate`](Self::truncate) on.
    pub(super) fn chunks_mut(&mut self) -> impl Iterator<Item = Chunk<'_>> {
        (self.words.chunks_mut(CHUNK_BYTES / 64).enumerate()).map(|(index, words)| Chunk {
            bytes: index * CHUNK_BYTES..(index + 1) * CHUNK_BYTES,
            words,
        })
    }
}

/// The rows that start in one chunk of the text.
pub(super) struct Chunk<'s> {
    pub(super) bytes: Range<usize>,
    words: &'s mut [u64],
}

impl Chunk<'_> {
    pub(super) fn insert(&mut self, start: usize) {
        self.words[(start - self.bytes.start) / 64] |= 1 << (start % 64);
    }

    pub(super) fn clear(&mut self) {
        self.words.fill(0);
    }
}

fn count(words: &[u64]) -> usize {
    words.iter().map(|word| word.count_ones() as usize).sum()
}

fn starts(words: &[u64], offset: usize) -> impl Iterator<Item = usize> {
    words.iter().enumerate().flat_map(move |(index, &word)| {
        let mut rest = word;
        (0..word.count_ones()).map(move |_| {
            let bit = rest.trailing_zeros() as usize;
            rest &= rest - 1;
            offset + 64 * index + bit
        })
    })
}
