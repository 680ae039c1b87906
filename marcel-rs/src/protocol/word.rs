//! The word of a lock whose waiters are kept elsewhere. Zero is unlocked.
//!
//! The word is `CONTENDED` whenever a thread may be parked on it: a waiter makes it so before each
//! park, and takes the lock in that state, so that its own unlock wakes the next.

use crate::atomic::{Acquire, AtomicU32, Relaxed, Release};

pub const FREE: u32 = 0;
const HELD: u32 = 1;
const CONTENDED: u32 = 2;

#[derive(Default)]
#[repr(transparent)]
pub struct LockWord(pub AtomicU32);

impl LockWord {
    #[inline]
    pub fn looks_free(&self) -> bool {
        self.0.load(Relaxed) == FREE
    }

    #[inline]
    pub fn try_lock(&self) -> bool {
        // Pairs with the swap in `unlock`.
        self.0
            .compare_exchange(FREE, HELD, Acquire, Relaxed)
            .is_ok()
    }

    /// Takes the lock, or else makes sure that its holder will wake a waiter.
    #[inline]
    pub fn contend(&self) -> bool {
        self.0.swap(CONTENDED, Acquire) == FREE
    }

    /// Returns true if the caller must wake a waiter.
    #[inline]
    pub fn unlock(&self) -> bool {
        self.0.swap(FREE, Release) == CONTENDED
    }
}
