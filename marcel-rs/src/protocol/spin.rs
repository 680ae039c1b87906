//! A lock for sections of a few instructions, which never switch threads.
//!
//! All zero bytes are an unlocked lock.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};

use crate::atomic::{Acquire, AtomicBool, Relaxed, Release, relax};

#[derive(Default)]
pub struct SpinLock<T> {
    locked: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: the lock gives the value to one thread at a time.
unsafe impl<T: Send> Sync for SpinLock<T> {}

pub struct Guard<'a, T>(&'a SpinLock<T>);

impl<T> SpinLock<T> {
    #[inline]
    pub fn try_lock(&self) -> Option<Guard<'_, T>> {
        // Pairs with the store in the guard's `drop`.
        let taken = self.locked.compare_exchange(false, true, Acquire, Relaxed);
        taken.is_ok().then(|| Guard(self))
    }

    #[inline]
    pub fn lock(&self) -> Guard<'_, T> {
        self.try_lock().unwrap_or_else(|| self.lock_contended())
    }

    /// Waits, with no write, until the section that is under way has ended.
    #[inline]
    pub fn await_unlock(&self) {
        let mut attempts = 0;
        // Pairs with the store in the guard's `drop`.
        while self.locked.load(Acquire) {
            relax(&mut attempts);
        }
    }

    #[cold]
    fn lock_contended(&self) -> Guard<'_, T> {
        let mut attempts = 0;
        loop {
            relax(&mut attempts);
            if !self.locked.load(Relaxed)
                && let Some(guard) = self.try_lock()
            {
                return guard;
            }
        }
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard holds the lock.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the lock.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.0.locked.store(false, Release);
    }
}
