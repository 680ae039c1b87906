//! A lock for sections of a few instructions, which never switch threads.
//!
//! All zero bytes are an unlocked lock.

use lock_api::{GuardSend, Mutex, MutexGuard, RawMutex};

use crate::atomic::{Acquire, AtomicBool, Relaxed, Release, UNSET, relax};

#[derive(Default)]
pub struct Flag(AtomicBool);

// SAFETY: only one exchange takes the flag, and it pairs with the store in `unlock`.
unsafe impl RawMutex for Flag {
    const INIT: Self = Self(UNSET);

    type GuardMarker = GuardSend;

    #[inline]
    fn try_lock(&self) -> bool {
        self.0
            .compare_exchange(false, true, Acquire, Relaxed)
            .is_ok()
    }

    #[inline]
    fn lock(&self) {
        if !self.try_lock() {
            self.lock_contended();
        }
    }

    #[inline]
    unsafe fn unlock(&self) {
        self.0.store(false, Release);
    }
}

impl Flag {
    #[cold]
    fn lock_contended(&self) {
        let mut attempts = 0;
        loop {
            relax(&mut attempts);
            if !self.0.load(Relaxed) && self.try_lock() {
                return;
            }
        }
    }
}

pub struct SpinLock<T>(Mutex<Flag, T>);

pub type Guard<'a, T> = MutexGuard<'a, Flag, T>;

impl<T: Default> Default for SpinLock<T> {
    /// Loom's atomics cannot be made from a constant.
    fn default() -> Self {
        Self(Mutex::from_raw(Flag::default(), T::default()))
    }
}

impl<T> SpinLock<T> {
    #[inline]
    pub fn lock(&self) -> Guard<'_, T> {
        self.0.lock()
    }

    /// Waits, with no write, until the section that is under way has ended.
    #[inline]
    pub fn await_unlock(&self) {
        // SAFETY: the flag is only read.
        let (flag, mut attempts) = (unsafe { self.0.raw() }, 0);
        // Pairs with the store in `unlock`.
        while flag.0.load(Acquire) {
            relax(&mut attempts);
        }
    }
}
