//! A count of permits.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

use crate::ground::Reason;
use crate::wait::Key;

/// Permits that any thread may take, and any thread may add.
///
/// ```
/// let finished = marcel::sync::Semaphore::new(0);
/// marcel::scope(|scope| {
///     scope.spawn(|| finished.release());
///     finished.acquire();
/// });
/// assert!(!finished.try_acquire());
/// ```
#[derive(Debug, Default)]
pub struct Semaphore {
    permits: AtomicUsize,
}

impl Semaphore {
    /// A semaphore with this many permits.
    pub const fn new(permits: usize) -> Self {
        Self {
            permits: AtomicUsize::new(permits),
        }
    }

    /// Waits for a permit and takes it. May switch.
    pub fn acquire(&self) {
        Key::of(self).wait(Reason::Lock, None, || self.try_acquire());
    }

    /// Like [`acquire`](Self::acquire), but returns false once `limit` has passed.
    #[must_use]
    pub fn acquire_timeout(&self, limit: Duration) -> bool {
        let deadline = Instant::now().checked_add(limit);
        Key::of(self).wait(Reason::Lock, deadline, || self.try_acquire())
    }

    /// Takes a permit if there is one.
    #[must_use]
    pub fn try_acquire(&self) -> bool {
        let take = |permits: usize| permits.checked_sub(1);
        self.permits.fetch_update(Acquire, Relaxed, take).is_ok()
    }

    /// Adds a permit. Never switches.
    ///
    /// # Panics
    /// If there are `usize::MAX` already.
    pub fn release(&self) {
        let add = |permits: usize| permits.checked_add(1);
        let added = self.permits.fetch_update(Release, Relaxed, add);
        assert!(added.is_ok(), "the semaphore has too many permits");
        Key::of(self).wake_one();
    }

    /// The number of permits, which may be out of date.
    pub fn available_permits(&self) -> usize {
        self.permits.load(Relaxed)
    }
}
