//! A value for one thread at a time.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::{LockResult, TryLockError, TryLockResult};

use super::poison::{Poison, Sentry, poisonable, show_value};
use crate::wait::WordLock;

/// Like [`std::sync::Mutex`], poisoning included.
///
/// ```
/// let total = marcel::sync::Mutex::new(0);
/// marcel::parallel_for(0..100, |n| *total.lock().unwrap() += n);
/// assert_eq!(total.into_inner().unwrap(), 4950);
/// ```
///
/// The value cannot be reached once the guard is gone.
///
/// ```compile_fail,E0716
/// let mutex = marcel::sync::Mutex::new(vec![1]);
/// let first = mutex.lock().unwrap().first();
/// assert!(first.is_some());
/// ```
#[derive(Default)]
pub struct Mutex<T: ?Sized> {
    lock: WordLock,
    poison: Poison,
    value: UnsafeCell<T>,
}

// SAFETY: the lock gives the value to one thread at a time.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

/// The value of a locked [`Mutex`]. Dropping it unlocks, and never switches.
#[must_use = "dropping the guard unlocks the mutex"]
pub struct MutexGuard<'a, T: ?Sized> {
    pub(super) mutex: &'a Mutex<T>,
    sentry: Sentry<'a>,
    stays: PhantomData<*const ()>,
}

// SAFETY: a shared guard gives only a shared reference.
unsafe impl<T: ?Sized + Sync> Sync for MutexGuard<'_, T> {}

impl<T> Mutex<T> {
    /// An unlocked mutex.
    pub const fn new(value: T) -> Self {
        Self {
            lock: WordLock::new(),
            poison: Poison::new(),
            value: UnsafeCell::new(value),
        }
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock. The error holds the guard too, if the mutex is poisoned. May switch.
    #[inline]
    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        self.lock.lock();
        self.guard()
    }

    /// Takes the lock if it is free.
    #[inline]
    pub fn try_lock(&self) -> TryLockResult<MutexGuard<'_, T>> {
        match self.lock.try_lock() {
            true => Ok(self.guard()?),
            false => Err(TryLockError::WouldBlock),
        }
    }

    #[inline]
    fn guard(&self) -> LockResult<MutexGuard<'_, T>> {
        self.poison.check(MutexGuard {
            mutex: self,
            sentry: self.poison.sentry(),
            stays: PhantomData,
        })
    }
}

poisonable!(Mutex, try_lock);
show_value!(MutexGuard);

impl<T: ?Sized> Deref for MutexGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard holds the lock.
        unsafe { &*self.mutex.value.get() }
    }
}

impl<T: ?Sized> DerefMut for MutexGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the lock.
        unsafe { &mut *self.mutex.value.get() }
    }
}

impl<T: ?Sized> Drop for MutexGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.sentry.report();
        self.mutex.lock.unlock();
    }
}
