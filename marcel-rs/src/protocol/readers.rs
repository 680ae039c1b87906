//! The word of a lock for many readers or one writer.
//!
//! - A writer that cannot come in counts itself as waiting, until it does. While any writer waits
//!   or writes, no reader comes in.
//! - So whoever leaves the lock empty wakes one writer if any waits. Readers wait only behind
//!   writers, and the last of those wakes them all.

use crate::atomic::{Acquire, AtomicU64, Relaxed, Release};

const READERS: u64 = u32::MAX as u64;
const WRITING: u64 = 1 << 32;
/// The bits from here up count the writers that wait.
const WAITING: u64 = 1 << 33;

/// Zero is unlocked.
#[derive(Default)]
pub struct ReadersWord(pub AtomicU64);

impl ReadersWord {
    #[inline]
    pub fn try_read(&self) -> bool {
        let admit = |state| (state < READERS).then(|| state + 1);
        // Pairs with the subtraction in `end_write`.
        self.0.fetch_update(Acquire, Relaxed, admit).is_ok()
    }

    /// `is_queued` tells whether the caller has called `queue_writer`.
    #[inline]
    pub fn try_write(&self, is_queued: bool) -> bool {
        let ours = if is_queued { WAITING } else { 0 };
        let admit = |state| (state & (READERS | WRITING) == 0).then(|| state - ours + WRITING);
        // Pairs with the subtractions in `end_read` and `end_write`.
        self.0.fetch_update(Acquire, Relaxed, admit).is_ok()
    }

    pub fn queue_writer(&self) {
        self.0.fetch_add(WAITING, Relaxed);
    }

    /// Returns true if a writer must be woken.
    #[inline]
    pub fn end_read(&self) -> bool {
        let before = self.0.fetch_sub(1, Release);
        before & READERS == 1 && before >= WAITING
    }

    /// Returns true if a writer must be woken, and false if the readers must.
    #[inline]
    pub fn end_write(&self) -> bool {
        self.0.fetch_sub(WRITING, Release) >= WAITING
    }
}
