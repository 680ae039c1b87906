//! A lock of four bytes, whose waiters are kept in a table apart.

use std::hint::spin_loop;
use std::sync::atomic::AtomicU32;

use super::Event;
use crate::atomic::Padded;
use crate::ground::{self, Reason};
use crate::protocol::word::{FREE, LockWord};

const BUCKET_BITS: u32 = 9;
static mut BUCKETS: [Padded<Event>; 1 << BUCKET_BITS] =
    [const { Padded(Event::new()) }; 1 << BUCKET_BITS];

/// The event that serves waits on `address`, among others. It outlives whatever is at the address.
pub(crate) fn bucket(address: usize) -> &'static Event {
    let index = address.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (usize::BITS - BUCKET_BITS);
    // SAFETY: the table is only written by `after_fork`, when nothing else runs.
    unsafe { &*(&raw const BUCKETS).cast::<Padded<Event>>().add(index) }
}

/// Forgets the waiters of the parent process.
pub(crate) fn after_fork() {
    // SAFETY: the child has one thread, which is not waiting; zeroes are new events.
    unsafe { (&raw mut BUCKETS).write_bytes(0, 1) };
}

/// A mutual-exclusion lock with no data and no owner. Zero is unlocked.
#[derive(Default)]
#[repr(transparent)]
pub struct WordLock(LockWord);

impl WordLock {
    /// An unlocked lock.
    pub const fn new() -> Self {
        Self(LockWord(AtomicU32::new(FREE)))
    }

    /// Takes the lock if it is free.
    #[inline]
    pub fn try_lock(&self) -> bool {
        self.0.try_lock()
    }

    /// Takes the lock. May switch.
    #[inline]
    pub fn lock(&self) {
        if !self.try_lock() {
            self.lock_contended();
        }
    }

    #[cold]
    fn lock_contended(&self) {
        // Each look takes the line from the holder, so the looks get rarer.
        let mut pauses = 2;
        let mut attempt = || {
            (0..pauses).for_each(|_| spin_loop());
            pauses = (2 * pauses).min(32);
            self.0.looks_free() && self.try_lock()
        };
        // The holder is most likely running, and will be done sooner than a switch would.
        if (0..4).any(|_| attempt()) || ground::spin_until(ground::current(), attempt) {
            return;
        }
        let address = &raw const *self as usize;
        bucket(address).park_until(address, Reason::Lock, None, || self.0.contend());
    }

    /// Releases the lock, which any thread may do. Never switches.
    #[inline]
    pub fn unlock(&self) {
        let address = &raw const *self as usize;
        if self.0.unlock() {
            wake(address);
        }
    }
}

#[cold]
fn wake(address: usize) {
    bucket(address).notify(Some(address), 1);
}
