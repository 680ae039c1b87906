//! Giving descriptors back to the thread that allocated them.
//!
//! Any thread pushes a chain; only the owner takes, and it takes everything, so there is no ABA
//! problem. The owner sees every access that a giver made to a block before giving it.

use std::ptr::null_mut;

use crate::atomic::{Acquire, AtomicPtr, Relaxed, Release};

pub struct Returns<T>(AtomicPtr<T>);

impl<T> Default for Returns<T> {
    fn default() -> Self {
        Self(AtomicPtr::new(null_mut()))
    }
}

impl<T> Returns<T> {
    /// Pushes a chain that starts at `first`. `link_last` points its last block at the rest.
    #[inline]
    pub fn give(&self, first: *mut T, link_last: impl Fn(*mut T)) {
        let mut rest = self.0.load(Relaxed);
        loop {
            link_last(rest);
            match self.0.compare_exchange(rest, first, Release, Relaxed) {
                Ok(_) => return,
                Err(seen) => rest = seen,
            }
        }
    }

    /// The chain of all returned blocks, or null.
    #[inline]
    pub fn take(&self) -> *mut T {
        if self.0.load(Relaxed).is_null() {
            return null_mut();
        }
        // Pairs with the exchange in `give`.
        self.0.swap(null_mut(), Acquire)
    }
}
