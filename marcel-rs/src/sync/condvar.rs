//! Waiting for the value of a mutex to change.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LockResult, PoisonError};
use std::time::{Duration, Instant};

use super::MutexGuard;
use crate::ground::Reason;
use crate::wait::Key;

/// Like [`std::sync::Condvar`]: a wait may end without a notification. See [the module](super).
#[derive(Debug, Default)]
pub struct Condvar {
    /// A waiter reads this under the mutex, and waits for it to change.
    notifications: AtomicU64,
}

/// How a wait with a time limit ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether the time ran out.
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

type Timed<'a, T> = LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)>;

impl Condvar {
    /// A condition that nobody waits for.
    pub const fn new() -> Self {
        Self {
            notifications: AtomicU64::new(0),
        }
    }

    /// Unlocks, waits for a notification and locks again. May switch.
    pub fn wait<'a, T: ?Sized>(&self, guard: MutexGuard<'a, T>) -> LockResult<MutexGuard<'a, T>> {
        self.wait_until(guard, None).0
    }

    /// Waits for as long as `condition` holds. May switch.
    pub fn wait_while<'a, T: ?Sized>(
        &self,
        mut guard: MutexGuard<'a, T>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> LockResult<MutexGuard<'a, T>> {
        while condition(&mut guard) {
            guard = self.wait(guard)?;
        }
        Ok(guard)
    }

    /// Like [`wait`](Self::wait), for `limit` at most.
    pub fn wait_timeout<'a, T: ?Sized>(
        &self,
        guard: MutexGuard<'a, T>,
        limit: Duration,
    ) -> Timed<'a, T> {
        let (locked, ending) = self.wait_until(guard, Instant::now().checked_add(limit));
        match locked {
            Ok(guard) => Ok((guard, ending)),
            Err(poisoned) => Err(PoisonError::new((poisoned.into_inner(), ending))),
        }
    }

    /// Like [`wait_while`](Self::wait_while), for `limit` at most.
    pub fn wait_timeout_while<'a, T: ?Sized>(
        &self,
        mut guard: MutexGuard<'a, T>,
        limit: Duration,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> Timed<'a, T> {
        let start = Instant::now();
        while condition(&mut guard) {
            let Some(rest) = limit.checked_sub(start.elapsed()) else {
                return Ok((guard, WaitTimeoutResult(true)));
            };
            guard = self.wait_timeout(guard, rest)?.0;
        }
        Ok((guard, WaitTimeoutResult(false)))
    }

    /// Wakes a waiter, if there is one. Never switches.
    pub fn notify_one(&self) {
        let key = Key::of(self);
        self.notifications.fetch_add(1, Relaxed);
        key.wake_one();
    }

    /// Wakes every waiter. Never switches.
    pub fn notify_all(&self) {
        let key = Key::of(self);
        self.notifications.fetch_add(1, Relaxed);
        key.wake_all();
    }

    fn wait_until<'a, T: ?Sized>(
        &self,
        guard: MutexGuard<'a, T>,
        deadline: Option<Instant>,
    ) -> (LockResult<MutexGuard<'a, T>>, WaitTimeoutResult) {
        let (mutex, seen) = (guard.mutex, self.notifications.load(Relaxed));
        drop(guard);
        let has_changed = || self.notifications.load(Relaxed) != seen;
        let is_notified = Key::of(self).wait(Reason::Event, deadline, has_changed);
        (mutex.lock(), WaitTimeoutResult(!is_notified))
    }
}
