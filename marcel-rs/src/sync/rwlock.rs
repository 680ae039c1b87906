//! A value for many readers or one writer.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicU64;
use std::sync::{LockResult, TryLockError, TryLockResult};

use super::poison::{Poison, Sentry, poisonable, show_value};
use crate::ground::Reason;
use crate::protocol::readers::ReadersWord;
use crate::wait::Key;

fn readers(word: &ReadersWord) -> Key {
    Key::of(word)
}

fn writers(word: &ReadersWord) -> Key {
    Key::of(word).second()
}

/// Like [`std::sync::RwLock`], poisoning included. A writer that waits keeps new readers out, so a
/// thread that reads must not lock again.
///
/// ```
/// let table = marcel::sync::RwLock::new(vec![1, 2]);
/// table.write().unwrap().push(3);
/// let (sum, len) = marcel::join(
///     || table.read().unwrap().iter().sum::<i32>(),
///     || table.read().unwrap().len(),
/// );
/// assert_eq!((sum, len), (6, 3));
/// ```
#[derive(Default)]
pub struct RwLock<T: ?Sized> {
    state: ReadersWord,
    poison: Poison,
    value: UnsafeCell<T>,
}

// SAFETY: the lock shares the value among readers, or gives it to one writer.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

/// The value of an [`RwLock`] that is locked for reading. Dropping it unlocks, and never switches.
#[must_use = "dropping the guard unlocks"]
pub struct RwLockReadGuard<'a, T: ?Sized> {
    lock: &'a RwLock<T>,
    stays: PhantomData<*const ()>,
}

/// The value of an [`RwLock`] that is locked for writing. Dropping it unlocks, and never switches.
#[must_use = "dropping the guard unlocks"]
pub struct RwLockWriteGuard<'a, T: ?Sized> {
    lock: &'a RwLock<T>,
    sentry: Sentry<'a>,
    stays: PhantomData<*const ()>,
}

// SAFETY: a shared guard gives only a shared reference.
unsafe impl<T: ?Sized + Sync> Sync for RwLockReadGuard<'_, T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Sync> Sync for RwLockWriteGuard<'_, T> {}

impl<T> RwLock<T> {
    /// An unlocked lock.
    pub const fn new(value: T) -> Self {
        Self {
            state: ReadersWord(AtomicU64::new(0)),
            poison: Poison::new(),
            value: UnsafeCell::new(value),
        }
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Waits until there is no writer. The error holds the guard too, if poisoned. May switch.
    #[inline]
    pub fn read(&self) -> LockResult<RwLockReadGuard<'_, T>> {
        let state = &self.state;
        readers(state).wait(Reason::Lock, None, || state.try_read());
        self.read_guard()
    }

    /// Waits to be alone. The error holds the guard too, if poisoned. May switch.
    #[inline]
    pub fn write(&self) -> LockResult<RwLockWriteGuard<'_, T>> {
        let state = &self.state;
        if !state.try_write(false) {
            state.queue_writer();
            let attempt = || state.try_write(true);
            writers(state).wait(Reason::Lock, None, attempt);
        }
        self.write_guard()
    }

    /// Locks for reading if that needs no wait.
    pub fn try_read(&self) -> TryLockResult<RwLockReadGuard<'_, T>> {
        match self.state.try_read() {
            true => Ok(self.read_guard()?),
            false => Err(TryLockError::WouldBlock),
        }
    }

    /// Locks for writing if that needs no wait.
    pub fn try_write(&self) -> TryLockResult<RwLockWriteGuard<'_, T>> {
        match self.state.try_write(false) {
            true => Ok(self.write_guard()?),
            false => Err(TryLockError::WouldBlock),
        }
    }

    #[inline]
    fn read_guard(&self) -> LockResult<RwLockReadGuard<'_, T>> {
        self.poison.check(RwLockReadGuard {
            lock: self,
            stays: PhantomData,
        })
    }

    #[inline]
    fn write_guard(&self) -> LockResult<RwLockWriteGuard<'_, T>> {
        self.poison.check(RwLockWriteGuard {
            lock: self,
            sentry: self.poison.sentry(),
            stays: PhantomData,
        })
    }
}

poisonable!(RwLock, try_read);
show_value!(RwLockReadGuard);
show_value!(RwLockWriteGuard);

impl<T: ?Sized> Deref for RwLockReadGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard keeps writers out.
        unsafe { &*self.lock.value.get() }
    }
}

impl<T: ?Sized> Deref for RwLockWriteGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard keeps all others out.
        unsafe { &*self.lock.value.get() }
    }
}

impl<T: ?Sized> DerefMut for RwLockWriteGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard keeps all others out.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<T: ?Sized> Drop for RwLockReadGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let state = &self.lock.state;
        if state.end_read() {
            writers(state).wake_one();
        }
    }
}

impl<T: ?Sized> Drop for RwLockWriteGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let state = &self.lock.state;
        self.sentry.report();
        match state.end_write() {
            true => writers(state).wake_one(),
            false => readers(state).wake_all(),
        }
    }
}
