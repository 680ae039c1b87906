//! Plain locks.

use marcel::task::{note_lock, note_unlock};
use marcel::wait::WordLock;

/// `omp_lock_t`. Zero is unlocked. A thread that holds one runs no task that it could defer.
#[derive(Default)]
#[repr(transparent)]
pub struct Lock(WordLock);

impl Lock {
    pub const fn new() -> Self {
        Self(WordLock::new())
    }

    // Counting inside the section leaves no longer a gap for the lock to change hands in.
    #[inline]
    pub fn lock(&self) {
        self.0.lock();
        note_lock();
    }

    #[inline]
    pub fn try_lock(&self) -> bool {
        self.0.try_lock().then(note_lock).is_some()
    }

    #[inline]
    pub fn unlock(&self) {
        note_unlock();
        self.0.unlock();
    }
}
