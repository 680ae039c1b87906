//! A value behind a lock that switches instead of blocking.

use marcel::wait::WordLock;
use std::cell::UnsafeCell;

#[derive(Default)]
pub struct Locked<T> {
    lock: WordLock,
    value: UnsafeCell<T>,
}

// SAFETY: the lock gives the value to one thread at a time.
unsafe impl<T: Send> Sync for Locked<T> {}

impl<T> Locked<T> {
    pub const fn new(value: T) -> Self {
        Self {
            lock: WordLock::new(),
            value: UnsafeCell::new(value),
        }
    }

    /// Gives up at once if the lock is held.
    pub fn try_with<R>(&self, access: impl FnOnce(&mut T) -> R) -> Option<R> {
        self.lock.try_lock().then(|| {
            // SAFETY: the lock is held.
            let result = access(unsafe { &mut *self.value.get() });
            self.lock.unlock();
            result
        })
    }

    pub fn with<R>(&self, access: impl FnOnce(&mut T) -> R) -> R {
        self.lock.lock();
        // SAFETY: the lock is held.
        let result = access(unsafe { &mut *self.value.get() });
        self.lock.unlock();
        result
    }
}
