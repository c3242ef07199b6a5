//! The converted copies of callers' matrices, which solvers on the same matrix share.
//!
//! A solver does not borrow what it has copied, so the caller may have changed the matrix since, or
//! put another in its place. An address therefore only finds a copy, and its entries decide.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

/// A copy of fewer entries takes less memory than a solver's own plans and vectors.
const SMALL: usize = 1 << 12;

/// One address can have several copies in use: of a matrix, its transpose and its first block, each
/// dense or sparse. Only the latest so many are found, which bounds the comparisons of one call.
const KEPT: usize = 6;

type Slot = Mutex<Vec<Weak<dyn Any + Send + Sync>>>;

/// By the address of the original. A slot is locked while its copy is made, so that solvers which
/// start together wait for one copy.
static SLOTS: Mutex<BTreeMap<usize, Arc<Slot>>> = Mutex::new(BTreeMap::new());

/// The copy of a matrix of so many entries at the address `original`: one that is in use and `is_same`, or else
/// what `convert` makes.
pub(super) fn shared<T: Any + Send + Sync>(
    original: usize,
    entries: usize,
    is_same: impl Fn(&T) -> bool,
    convert: impl FnOnce() -> Option<T>,
) -> Option<Arc<T>> {
    if entries < SMALL {
        return convert().map(Arc::new);
    }
    let (slot, mut refused) = (slot(original), Vec::new());
    loop {
        let mut copies = lock(&slot);
        copies.retain(|copy| copy.strong_count() > 0);
        let known = (copies.iter())
            .filter_map(|copy| copy.upgrade()?.downcast::<T>().ok())
            .find(|known| !refused.iter().any(|old| Arc::ptr_eq(old, known)));
        let Some(known) = known else {
            let copy = Arc::new(convert()?);
            copies.insert(0, Arc::downgrade(&copy) as _);
            copies.truncate(KEPT);
            return Some(copy);
        };
        drop(copies);
        if is_same(&known) {
            return Some(known);
        }
        refused.push(known);
    }
}

fn slot(address: usize) -> Arc<Slot> {
    let mut slots = lock(&SLOTS);
    // Sweeping only at these sizes keeps the cost of a call low on average.
    if slots.len().is_power_of_two() {
        let is_alive = |slot: &Slot| lock(slot).iter().any(|copy| copy.strong_count() > 0);
        slots.retain(|_, slot| Arc::strong_count(slot) > 1 || is_alive(slot));
    }
    Arc::clone(slots.entry(address).or_default())
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
