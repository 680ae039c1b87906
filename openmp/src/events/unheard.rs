//! Regions that are opened before the listeners have started.
//!
//! Such a region has no record. Its members neither wait for the listeners, which may be waiting for
//! them, nor raise events if those start in the middle of it.

use std::cell::Cell;
use std::ptr;

pub(crate) struct Unheard {
    /// The function that the members call, and its argument.
    pub(crate) job: [usize; 2],
    outer: *const Unheard,
}

thread_local!(static INNERMOST: Cell<*const Unheard> = const { Cell::new(ptr::null()) });

impl Unheard {
    /// Whether the calling thread is in such a region.
    pub(crate) fn is_around() -> bool {
        !INNERMOST.get().is_null()
    }

    /// Puts the caller in one as its master. The result lasts until [`end`](Self::end).
    pub(crate) fn begin(job: [usize; 2]) -> *const Self {
        let outer = INNERMOST.get();
        INNERMOST.set(Box::into_raw(Box::new(Self { job, outer })));
        INNERMOST.get()
    }

    /// Calls `act` as one of its members.
    pub(crate) fn include(&self, act: impl FnOnce()) {
        let outer = INNERMOST.replace(self);
        act();
        INNERMOST.set(outer);
    }

    /// # Safety
    /// The caller began the innermost one, which the other members have left.
    pub(crate) unsafe fn end() {
        // SAFETY: by this function's contract; `begin` made the box.
        INNERMOST.set(unsafe { Box::from_raw(INNERMOST.get().cast_mut()) }.outer);
    }
}
