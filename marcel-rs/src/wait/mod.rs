//! Waiting that switches threads instead of blocking the worker. It works in plain pthreads too.
//!
//! There is one way to wait: spin while the worker has nothing else to do, tell the wakers, look
//! once more, and park.

mod event;
mod key;
mod lock;
mod table;

pub use event::Event;
pub use lock::WordLock;

pub(crate) use key::Key;

// SAFETY: one thread at a time holds the lock, and any thread may release it.
unsafe impl lock_api::RawMutex for WordLock {
    const INIT: Self = Self::new();

    type GuardMarker = lock_api::GuardSend;

    #[inline]
    fn lock(&self) {
        Self::lock(self);
    }

    #[inline]
    fn try_lock(&self) -> bool {
        Self::try_lock(self)
    }

    #[inline]
    unsafe fn unlock(&self) {
        Self::unlock(self);
    }
}
