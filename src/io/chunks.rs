//! Passes over a large text, a chunk at a time on the process's threads.

/// A chunk's text stays in cache between passes, and takes milliseconds to read as numbers.
pub(super) const CHUNK_BYTES: usize = 1 << 20;

/// Less than this is read in about 20 ms, too soon to start a program's threads for.
pub(super) const LARGE_BYTES: usize = 4 * CHUNK_BYTES;

/// The results of `task` on each chunk, in order.
pub(super) fn map<T: Send, R: Send>(
    chunks: impl Iterator<Item = T>,
    task: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let mut slots: Vec<_> = chunks.map(|chunk| (Some(chunk), None)).collect();
    let run = |slot: &mut (Option<T>, Option<R>)| slot.1 = slot.0.take().map(&task);
    if slots.len() > LARGE_BYTES / CHUNK_BYTES {
        geno_runtime::for_each_in_parallel(&mut slots, |_, slot| run(slot));
    } else {
        slots.iter_mut().for_each(run);
    }
    slots.into_iter().filter_map(|slot| slot.1).collect()
}
