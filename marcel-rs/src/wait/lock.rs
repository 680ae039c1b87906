//! A lock of four bytes, whose waiters are kept in a table apart.

use std::hint::spin_loop;
use std::sync::atomic::AtomicU32;

use super::table::bucket;
use crate::ground::{self, Reason};
use crate::protocol::word::{FREE, LockWord};

/// A mutual-exclusion lock with no data and no owner. Zero is unlocked.
#[derive(Default)]
#[repr(transparent)]
pub struct WordLock(LockWord);

impl WordLock {
    /// An unlocked lock.
    pub const fn new() -> Self {
        Self(LockWord(AtomicU32::new(FREE)))
    }

    /// Takes the lock if it is free.
    #[inline]
    pub fn try_lock(&self) -> bool {
        self.0.try_lock()
    }

    /// Takes the lock. May switch.
    #[inline]
    pub fn lock(&self) {
        if !self.try_lock() {
            self.lock_contended();
        }
    }

    #[cold]
    fn lock_contended(&self) {
        // Each look takes the line from the holder, so the looks get rarer.
        let mut pauses = 2;
        let mut attempt = || {
            (0..pauses).for_each(|_| spin_loop());
            pauses = (2 * pauses).min(96);
            self.0.looks_free() && self.try_lock()
        };
        // The holder is most likely running, and will be done sooner than a switch would.
        if (0..4).any(|_| attempt()) || ground::spin_until(ground::current(), attempt) {
            return;
        }
        let address = &raw const *self as usize;
        bucket(address).park_until(address, Reason::Lock, None, || self.0.contend());
    }

    /// Releases the lock, which any thread may do. Never switches.
    #[inline]
    pub fn unlock(&self) {
        let address = &raw const *self as usize;
        if self.0.unlock() {
            wake(address);
        }
    }
}

#[cold]
fn wake(address: usize) {
    bucket(address).notify(Some(address), 1);
}
