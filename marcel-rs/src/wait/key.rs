//! Waiting by address, in a table apart, so that what is waited on needs no list of its own and may
//! be freed as soon as it has changed.

use std::time::Instant;

use super::table::bucket;
use crate::ground::Reason;

/// The name of a queue of waiters.
#[derive(Clone, Copy)]
pub(crate) struct Key(usize);

impl Key {
    #[inline]
    pub fn of<T>(object: &T) -> Self {
        Self(&raw const *object as usize)
    }

    /// Another queue of the same object, which must be larger than a byte.
    #[inline]
    pub fn second(self) -> Self {
        Self(self.0 + 1)
    }

    /// Returns true once `done` does, or false at `deadline`. May switch.
    #[inline]
    pub fn wait(
        self,
        reason: Reason,
        deadline: Option<Instant>,
        done: impl FnMut() -> bool,
    ) -> bool {
        bucket(self.0).wait_keyed(self.0, reason, deadline, done)
    }

    #[inline]
    pub fn wake_one(self) {
        bucket(self.0).notify(Some(self.0), 1);
    }

    #[inline]
    pub fn wake_all(self) {
        bucket(self.0).notify(Some(self.0), usize::MAX);
    }
}
