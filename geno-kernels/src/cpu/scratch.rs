//! Working storage that is kept from call to call.

use super::team::Split;

/// The numbers in two cache lines, which some machines fetch as a pair.
pub(super) const LINE: usize = 16;

/// Numbers that start on a cache line. It only ever grows.
#[derive(Debug, Default)]
pub(crate) struct Scratch(Vec<f64>);

impl Scratch {
    /// `len` numbers, with whatever values they last had.
    #[inline]
    pub fn take(&mut self, len: usize) -> &mut [f64] {
        if self.0.len() < len + LINE {
            self.0 = vec![0.0; len + LINE];
        }
        let skip = self.skip();
        &mut self.0[skip..skip + len]
    }

    /// The numbers that were last taken, and perhaps more.
    pub fn kept(&self) -> &[f64] {
        &self.0[self.skip()..]
    }

    #[inline]
    fn skip(&self) -> usize {
        self.0.as_ptr().addr().wrapping_neg() / size_of::<f64>() % LINE
    }

    /// Sets `out` to the sum of what `task(chunk, part)` adds to each chunk's zeroed part.
    pub fn sum(&mut self, split: Split, out: &mut [f64], task: impl Fn(usize, &mut [f64]) + Sync) {
        if split.chunks == 1 {
            out.fill(0.0);
            return task(0, out);
        }
        let (len, pitch) = (out.len(), out.len().next_multiple_of(LINE));
        let parts = self.take(pitch * split.chunks);
        split.run_on(parts, pitch, |chunk, _, part| {
            part.fill(0.0);
            task(chunk, &mut part[..len]);
        });
        add_parts(split.threads, parts, pitch, out);
    }
}

/// Sets `out` to the sum, in order, of the parts that start at every `pitch` numbers.
pub(super) fn add_parts(threads: usize, parts: &[f64], pitch: usize, out: &mut [f64]) {
    let split = Split::new(threads, 2 * parts.len());
    let size = split.range(0, out.len(), LINE).len();
    split.run_on(out, size, |chunk, _, out| {
        out.fill(0.0);
        for part in parts.chunks(pitch) {
            out.iter_mut()
                .zip(&part[chunk * size..])
                .for_each(|(sum, term)| *sum += term);
        }
    });
}
