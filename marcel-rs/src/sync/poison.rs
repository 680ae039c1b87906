//! Remembering that a thread panicked while it could change what a lock guards.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LockResult, PoisonError};
use std::thread::panicking;

#[derive(Default)]
pub(super) struct Poison(AtomicBool);

/// Tells a panic that began under a lock from one that was under way before.
pub(super) struct Sentry<'a> {
    poison: &'a Poison,
    was_panicking: bool,
}

impl Poison {
    pub const fn new() -> Self {
        Self(AtomicBool::new(false))
    }

    #[inline]
    pub fn is_set(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub fn clear(&self) {
        self.0.store(false, Relaxed);
    }

    #[inline]
    pub fn check<T>(&self, value: T) -> LockResult<T> {
        match self.is_set() {
            true => Err(PoisonError::new(value)),
            false => Ok(value),
        }
    }

    #[inline]
    pub fn sentry(&self) -> Sentry<'_> {
        Sentry {
            poison: self,
            was_panicking: panicking(),
        }
    }
}

impl Sentry<'_> {
    /// Called before the lock is released.
    #[inline]
    pub fn report(&self) {
        if !self.was_panicking && panicking() {
            self.poison.0.store(true, Relaxed);
        }
    }
}

/// Gives a guard the traits that just pass on to its value.
macro_rules! show_value {
    ($guard:ident) => {
        impl<T: ?Sized + std::fmt::Debug> std::fmt::Debug for $guard<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                (**self).fmt(f)
            }
        }

        impl<T: ?Sized + std::fmt::Display> std::fmt::Display for $guard<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                (**self).fmt(f)
            }
        }
    };
}

/// Gives a lock with the fields `poison` and `value` all that does not depend on how it locks.
macro_rules! poisonable {
    ($lock:ident, $peek:ident) => {
        impl<T> $lock<T> {
            /// Takes the value out. The error holds it too, if the lock is poisoned.
            pub fn into_inner(self) -> std::sync::LockResult<T> {
                self.poison.check(self.value.into_inner())
            }
        }

        impl<T: ?Sized> $lock<T> {
            /// The value, which needs no locking here. The error holds it too, if it is poisoned.
            pub fn get_mut(&mut self) -> std::sync::LockResult<&mut T> {
                self.poison.check(self.value.get_mut())
            }

            /// Whether a thread has panicked while it could change the value.
            pub fn is_poisoned(&self) -> bool {
                self.poison.is_set()
            }

            /// Declares the value fit for use again.
            pub fn clear_poison(&self) {
                self.poison.clear();
            }
        }

        impl<T> From<T> for $lock<T> {
            fn from(value: T) -> Self {
                Self::new(value)
            }
        }

        impl<T: ?Sized> std::panic::UnwindSafe for $lock<T> {}
        impl<T: ?Sized> std::panic::RefUnwindSafe for $lock<T> {}

        impl<T: ?Sized + std::fmt::Debug> std::fmt::Debug for $lock<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let mut lock = f.debug_tuple(stringify!($lock));
                match self.$peek() {
                    Ok(value) => lock.field(&value),
                    Err(TryLockError::Poisoned(value)) => lock.field(value.get_ref()),
                    Err(TryLockError::WouldBlock) => lock.field(&format_args!("<locked>")),
                };
                lock.finish()
            }
        }
    };
}

pub(super) use {poisonable, show_value};
