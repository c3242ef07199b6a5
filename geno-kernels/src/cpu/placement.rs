//! Keeping a worker off its caller's core.
//!
//! Linux often wakes a thread on the waker's core while another is idle, above all in a virtual
//! machine, and takes many milliseconds to move it. That is longer than most solves. Elsewhere
//! nothing is done.

#[cfg(target_os = "linux")]
pub(super) use linux::{away_from, current_core};

#[cfg(not(target_os = "linux"))]
pub(super) fn current_core() -> usize {
    0
}

#[cfg(not(target_os = "linux"))]
pub(super) fn away_from(_core: usize, action: impl FnOnce()) {
    action();
}

#[cfg(target_os = "linux")]
mod linux {
    use libc::{
        CPU_CLR, CPU_SETSIZE, cpu_set_t, sched_getaffinity, sched_getcpu, sched_setaffinity,
    };

    /// The core that this thread runs on; a number beyond all cores if that is not known.
    pub fn current_core() -> usize {
        // SAFETY: the call has no arguments.
        unsafe { sched_getcpu() as usize }
    }

    /// Runs `action` on any other core that the thread may use, and then lifts that restriction.
    pub fn away_from(core: usize, action: impl FnOnce()) {
        const SIZE: usize = size_of::<cpu_set_t>();
        // SAFETY: a set is plain bits, each call is given its size, and the core is within it.
        unsafe {
            let mut allowed: cpu_set_t = std::mem::zeroed();
            if core >= CPU_SETSIZE as usize || sched_getaffinity(0, SIZE, &mut allowed) != 0 {
                return action();
            }
            let mut others = allowed;
            CPU_CLR(core, &mut others);
            // An empty set is refused, and changes nothing.
            let is_restricted = sched_setaffinity(0, SIZE, &others) == 0;
            action();
            if is_restricted {
                sched_setaffinity(0, SIZE, &allowed);
            }
        }
    }
}
