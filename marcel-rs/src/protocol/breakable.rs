//! A spin lock that the child of a fork finds free, whoever held it in the parent.
//!
//! It needs no fork handler, before which a signal handler might already want the lock.
//!
//! - The word is the id of the process in which a thread holds the lock, or 0.
//! - Any other id than one's own counts as free, and exactly one thread replaces it.

use crate::atomic::{Acquire, AtomicU32, Relaxed, Release, relax};

/// Zero is unlocked.
#[derive(Default)]
pub struct BreakableLock(pub AtomicU32);

impl BreakableLock {
    /// `process` is the caller's, and is never 0.
    pub fn lock(&self, process: u32) {
        let (take, mut attempts) = (|holder| (holder != process).then_some(process), 0);
        // Pairs with the store in `unlock`.
        while self.0.fetch_update(Acquire, Relaxed, take).is_err() {
            relax(&mut attempts);
        }
    }

    pub fn unlock(&self) {
        self.0.store(0, Release);
    }
}
