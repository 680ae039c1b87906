//! A value behind a lock that switches instead of blocking.

use marcel::wait::WordLock;

#[derive(Default)]
pub struct Locked<T>(lock_api::Mutex<WordLock, T>);

impl<T> Locked<T> {
    pub const fn new(value: T) -> Self {
        Self(lock_api::Mutex::new(value))
    }

    /// Gives up at once if the lock is held.
    pub fn try_with<R>(&self, access: impl FnOnce(&mut T) -> R) -> Option<R> {
        self.0.try_lock().map(|mut value| access(&mut value))
    }

    pub fn with<R>(&self, access: impl FnOnce(&mut T) -> R) -> R {
        access(&mut self.0.lock())
    }
}
