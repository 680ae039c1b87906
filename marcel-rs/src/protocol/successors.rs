//! Releasing dependent tasks.
//!
//! - Sibling tasks are created by one thread, so a task's list of successors has a single writer.
//!   It stores an entry and then publishes it, which fails once the task has closed the list.
//! - A finishing task closes its list and releases exactly the entries published before.
//! - A count of unmet predecessors starts at a large bias, which its creator takes away once it
//!   knows how many edges it made. Whoever brings the count to zero owns the ready task, and sees
//!   all that its predecessors wrote.

use crate::atomic::{AcqRel, Acquire, AtomicU32, Release};

const CLOSED: u32 = 1 << 31;
const BIAS: u32 = 1 << 31;

/// How many successors a task has, and whether it has finished.
#[derive(Default)]
pub struct Successors(AtomicU32);

impl Successors {
    /// The position of the next entry, or `None` if the task has finished.
    #[inline]
    pub fn next(&self) -> Option<u32> {
        // Pairs with `close`: a successor that makes no edge must still see the task's writes.
        let state = self.0.load(Acquire);
        (state & CLOSED == 0).then_some(state)
    }

    /// Publishes the entry at `position`. Returns false if the task has finished.
    #[inline]
    pub fn publish(&self, position: u32) -> bool {
        self.0
            .compare_exchange(position, position + 1, Release, Acquire)
            .is_ok()
    }

    /// Returns the number of entries to release.
    #[inline]
    pub fn close(&self) -> u32 {
        self.0.swap(CLOSED, AcqRel)
    }
}

pub struct Unmet(AtomicU32);

impl Default for Unmet {
    #[inline]
    fn default() -> Self {
        Self(AtomicU32::new(BIAS))
    }
}

impl Unmet {
    /// Ends the creation of a task with `edges` predecessors. Returns true if it is ready.
    #[inline]
    pub fn settle(&self, edges: u32) -> bool {
        edges == 0 || self.0.fetch_sub(BIAS - edges, AcqRel) == BIAS - edges
    }

    /// Counts a finished predecessor. Returns true if the task is ready.
    #[inline]
    pub fn release(&self) -> bool {
        self.0.fetch_sub(1, AcqRel) == 1
    }

    /// Whether a task that was not ready when settled has become so.
    #[inline]
    pub fn is_met(&self) -> bool {
        self.0.load(Acquire) == 0
    }
}
