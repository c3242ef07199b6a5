//! A team of threads that spin between jobs, then park.
//!
//! Jobs last microseconds and come back to back from one thread, which is the case that a
//! work-stealing pool serves worst. Each calling thread has its own team, started on first use, so
//! solvers on different threads share nothing. The caller works too, and takes over the chunks of
//! a worker that is late. A result may therefore depend on the chunks, never on who ran them.

use std::any::Any;
use std::cell::{RefCell, UnsafeCell};
use std::hint::spin_loop;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};
use std::{mem, slice};

use super::placement::{away_from, current_core};
use super::product::reserve_packing_space;

/// The least work worth a chunk. The unit is one matrix entry streamed from cache.
const GRAIN: usize = 1 << 16;
/// Enough chunks to even out the threads, and few enough to keep partial results small.
const CHUNKS_PER_THREAD: usize = 4;
/// More than this many threads are never used, whatever is asked for.
const MAX_THREADS: usize = 256;
/// How long a worker waits for the next job before it parks.
const PATIENCE: Duration = Duration::from_millis(1);

// The state word counts the workers inside the job in its low bits, and the jobs in its high bits.
const OPEN: u64 = 1 << 16;
const DISMISSED: u64 = 1 << 17;
const EPOCH: u64 = 1 << 18;

/// How a job is divided.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Split {
    pub threads: usize,
    pub chunks: usize,
}

impl Split {
    /// The division of so much work among at most `threads`.
    pub fn new(threads: usize, work: usize) -> Self {
        let most = work / GRAIN;
        let threads = threads.min(most).clamp(1, MAX_THREADS);
        let chunks = match threads {
            1 => 1,
            _ => threads * (most / threads).min(CHUNKS_PER_THREAD),
        };
        Self { threads, chunks }
    }

    /// The same with no more than so many chunks, equally many for each thread.
    pub fn at_most(self, chunks: usize) -> Self {
        let chunks = self.chunks.min(chunks).max(1);
        let threads = self.threads.min(chunks);
        Self {
            threads,
            chunks: chunks - chunks % threads,
        }
    }

    /// One chunk's share of `0..len`, cut at multiples of `align`.
    pub fn range(self, chunk: usize, len: usize, align: usize) -> Range<usize> {
        let size = len.div_ceil(self.chunks).next_multiple_of(align);
        (chunk * size).min(len)..((chunk + 1) * size).min(len)
    }

    /// One chunk's columns of a lower triangle, such that all chunks have equally many entries.
    pub fn triangle_range(self, chunk: usize, n: usize, align: usize) -> Range<usize> {
        let edge = |chunk: usize| {
            let rest = (1.0 - chunk as f64 / self.chunks as f64).sqrt();
            (n - (rest * n as f64) as usize)
                .next_multiple_of(align)
                .min(n)
        };
        edge(chunk)..edge(chunk + 1)
    }

    /// Starts the threads now, for a job that may need them only in a later call.
    pub fn prepare(self) {
        if self.threads > 1 {
            with_team(self.threads, |_| {});
        }
    }

    /// Calls `task(chunk, member)` once for each chunk. Calls that overlap in time get different
    /// members, all below `self.threads`.
    pub fn run(self, task: impl Fn(usize, usize) + Sync) {
        if self.threads == 1 || !with_team(self.threads, |team| team.run(self, &task)) {
            (0..self.chunks).for_each(|chunk| task(chunk, 0));
        }
    }

    /// Calls `task(chunk, member, piece)` for each piece of `size` items. The pieces must not
    /// outnumber the chunks.
    pub fn run_on<T: Send>(
        self,
        items: &mut [T],
        size: usize,
        task: impl Fn(usize, usize, &mut [T]) + Sync,
    ) {
        let len = items.len();
        assert!(len <= size * self.chunks, "more pieces than chunks");
        let first = AtomicPtr::new(items.as_mut_ptr());
        self.run(|chunk, member| {
            let start = chunk * size;
            if start < len {
                // SAFETY: the pieces lie in `items` and are disjoint, and each chunk runs once.
                let piece = unsafe {
                    slice::from_raw_parts_mut(first.load(Relaxed).add(start), size.min(len - start))
                };
                task(chunk, member, piece);
            }
        });
    }

    /// Calls `task(chunk, item)` for one item per chunk, and returns the results in order.
    pub fn map<T: Send, R: Send>(
        self,
        items: impl IntoIterator<Item = T>,
        task: impl Fn(usize, T) -> R + Sync,
    ) -> Vec<R> {
        let mut cells: Vec<_> = items.into_iter().map(|item| (Some(item), None)).collect();
        self.run_on(&mut cells, 1, |chunk, _, cell| {
            cell[0].1 = cell[0].0.take().map(|item| task(chunk, item));
        });
        cells.into_iter().filter_map(|cell| cell.1).collect()
    }

    /// Runs two tasks, side by side if there are threads for that.
    pub fn join(self, mut first: impl FnMut() + Send, mut second: impl FnMut() + Send) {
        let mut tasks: [&mut (dyn FnMut() + Send); 2] = [&mut first, &mut second];
        let split = Self {
            threads: self.threads.min(2),
            chunks: 2,
        };
        split.run_on(&mut tasks, 1, |_, _, task| task[0]());
    }

    /// Every chunk's [`range`](Self::range).
    pub fn ranges(self, len: usize, align: usize) -> impl Iterator<Item = Range<usize>> {
        (0..self.chunks).map(move |chunk| self.range(chunk, len, align))
    }
}

type Task<'t> = dyn Fn(usize, usize) + Sync + 't;

/// What one member owns, on cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct Seat {
    /// The next chunk of this member's share. Keeping shares fixed keeps their data in its cache.
    next: AtomicUsize,
    parked: AtomicBool,
}

struct Shared {
    state: AtomicU64,
    job: UnsafeCell<Option<(Split, *const Task<'static>)>>,
    seats: Box<[Seat]>,
    started: AtomicUsize,
    /// The core on which the caller was last seen.
    core: AtomicUsize,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

// SAFETY: `job` is written only while no worker is inside, and points to a `Sync` closure.
unsafe impl Sync for Shared {}
// SAFETY: as above.
unsafe impl Send for Shared {}

impl Shared {
    /// Runs the member's own chunks, then what is left of the others'.
    fn work(&self, split: Split, task: &Task<'_>, member: usize) {
        let share = split.chunks.div_ceil(split.threads);
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            for owner in (member..split.threads).chain(0..member) {
                let end = split.chunks.min((owner + 1) * share);
                let claim = || self.seats[owner].next.fetch_add(1, Relaxed) + owner * share;
                while let Some(chunk) = Some(claim()).filter(|&chunk| chunk < end) {
                    task(chunk, member);
                }
            }
        }));
        if let Err(payload) = outcome {
            *self.panic.lock().unwrap_or_else(PoisonError::into_inner) = Some(payload);
        }
    }

    /// Sleeps, so as to wake on another core than the caller's.
    fn park(&self) {
        away_from(self.core.load(Relaxed), thread::park);
        // The caller may have moved in the meantime.
        self.step_aside();
    }

    fn step_aside(&self) {
        let core = self.core.load(Relaxed);
        if current_core() == core {
            away_from(core, || {});
        }
    }

    /// The life of a worker.
    fn serve(&self, member: usize) {
        let (mut seen, mut idle_since, mut spins) = (0, Instant::now(), 0);
        loop {
            let state = self.state.load(Relaxed);
            if state & DISMISSED != 0 {
                return;
            }
            if state & OPEN != 0 && state / EPOCH != seen {
                if self
                    .state
                    .compare_exchange(state, state + 1, Acquire, Relaxed)
                    .is_err()
                {
                    continue;
                }
                seen = state / EPOCH;
                // SAFETY: the caller leaves the job alone while a worker is counted inside.
                let job = unsafe { *self.job.get() }.filter(|job| member < job.0.threads);
                if let Some((split, task)) = job {
                    // SAFETY: the caller also keeps the closure alive for that long.
                    self.work(split, unsafe { &*task }, member);
                }
                self.state.fetch_sub(1, Release);
                if job.is_some() {
                    idle_since = Instant::now();
                }
            } else if pause(&mut spins) && idle_since.elapsed() > PATIENCE {
                self.seats[member].parked.store(true, SeqCst);
                if self.state.load(SeqCst) == state {
                    self.park();
                }
                self.seats[member].parked.store(false, Relaxed);
                idle_since = Instant::now();
            }
        }
    }
}

/// One turn of a waiting loop. Now and then it offers the core to other threads, and says so.
pub(super) fn pause(spins: &mut u32) -> bool {
    *spins = spins.wrapping_add(1);
    let yields = spins.is_multiple_of(512);
    if yields {
        thread::yield_now()
    } else {
        spin_loop()
    }
    yields
}

struct Team {
    shared: Arc<Shared>,
    workers: Vec<Thread>,
}

impl Team {
    /// Starts the workers that the system grants; the caller does the share of any it refuses.
    fn new(threads: usize) -> Self {
        let shared = Arc::new(Shared {
            state: AtomicU64::new(0),
            job: UnsafeCell::new(None),
            seats: (0..threads).map(|_| Seat::default()).collect(),
            started: AtomicUsize::new(0),
            core: AtomicUsize::new(current_core()),
            panic: Mutex::new(None),
        });
        let spawn = |member| {
            let shared = Arc::clone(&shared);
            let worker = thread::Builder::new().name("geno".into()).spawn(move || {
                shared.step_aside();
                reserve_packing_space();
                shared.started.fetch_add(1, Release);
                shared.serve(member);
            });
            worker.ok().map(|handle| handle.thread().clone())
        };
        let workers: Vec<_> = (1..threads).map_while(spawn).collect();
        // A thread allocates as it starts, which must not spill into later calls.
        reserve_packing_space();
        while shared.started.load(Acquire) < workers.len() {
            thread::yield_now();
        }
        Self { shared, workers }
    }

    fn run(&mut self, split: Split, task: &Task<'_>) {
        let shared = &*self.shared;
        for seat in &shared.seats[..split.threads] {
            seat.next.store(0, Relaxed);
        }
        // SAFETY: the last job is closed and empty, so no worker reads this. The closure's lifetime
        // may be erased because this function, which cannot unwind before, waits for all to leave.
        unsafe {
            let task = mem::transmute::<*const Task<'_>, *const Task<'static>>(task);
            *shared.job.get() = Some((split, task));
        }
        shared.state.fetch_add(EPOCH | OPEN, SeqCst);
        for (worker, seat) in self.workers.iter().zip(&shared.seats[1..split.threads]) {
            if seat.parked.load(SeqCst) {
                shared.core.store(current_core(), Relaxed);
                worker.unpark();
            }
        }
        shared.work(split, task, 0);
        shared.state.fetch_and(!OPEN, Relaxed);
        let mut spins = 0;
        while shared.state.load(Acquire) & (OPEN - 1) != 0 {
            pause(&mut spins);
        }
        let panic = shared
            .panic
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take();
        if let Some(payload) = panic {
            resume_unwind(payload);
        }
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        self.shared.state.fetch_or(DISMISSED, SeqCst);
        self.workers.iter().for_each(Thread::unpark);
    }
}

thread_local! {
    static TEAM: RefCell<Option<Team>> = const { RefCell::new(None) };
}

/// Hands this thread's team to `action`, unless the team is busy or the thread is ending.
fn with_team(threads: usize, action: impl FnOnce(&mut Team)) -> bool {
    let run = |cell: &RefCell<Option<Team>>| {
        let Ok(mut team) = cell.try_borrow_mut() else {
            return false;
        };
        team.take_if(|team| team.shared.seats.len() < threads);
        action(team.get_or_insert_with(|| Team::new(threads)));
        true
    };
    TEAM.try_with(run).unwrap_or(false)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SPLIT: Split = Split {
        threads: 3,
        chunks: 12,
    };

    #[test]
    fn every_chunk_runs_once_whether_workers_spin_or_sleep() {
        let mut counts = [0; 12];
        for job in 0..2000 {
            SPLIT.run_on(&mut counts, 1, |_, _, count| count[0] += 1);
            if job % 500 == 0 {
                thread::sleep(4 * PATIENCE);
            }
        }
        assert_eq!(counts, [2000; 12]);
    }

    #[test]
    fn a_panic_reaches_the_caller_and_the_team_lives_on() {
        assert!(catch_unwind(|| SPLIT.run(|chunk, _| assert_ne!(chunk, 7))).is_err());
        assert_eq!(SPLIT.map(0..3, |chunk, item| chunk + item), [0, 2, 4]);
    }
}
