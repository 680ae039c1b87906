//! A list of threads that wait for a condition.
//!
//! A waiter joins the list and then tests its condition; a notifier makes the condition true and
//! then looks at the list. A full fence on each side makes one of them see the other.
//!
//! A condition may itself wait, for a lock say, and use up the wake-up that was meant for the event.
//! So a waiter parks only if it is still listed after the test.

use std::cell::Cell;
use std::ptr::null;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, fence};
use std::time::Instant;

use crate::ground::{self, Reason, Thread};
use crate::protocol::spin::SpinLock;

/// On a waiter's stack. Its fields are changed under the list's lock.
struct Waiter {
    thread: *const Thread,
    key: usize,
    is_taken_out: AtomicBool,
    next: Cell<*const Waiter>,
    previous: Cell<*const Waiter>,
}

/// The address of the oldest waiter, or 0.
#[derive(Default)]
struct Ring(usize);

impl Ring {
    fn first(&self) -> Option<&'static Waiter> {
        // SAFETY: a waiter takes itself out, under the lock, before it leaves its stack frame.
        unsafe { (self.0 as *const Waiter).as_ref() }
    }

    fn push(&mut self, waiter: &Waiter) {
        let first = self.first().unwrap_or(waiter);
        // SAFETY: as in `first`.
        let last = unsafe { first.previous.replace(waiter).as_ref() }.unwrap_or(waiter);
        waiter.previous.set(last);
        waiter.next.set(first);
        last.next.set(waiter);
        self.0 = &raw const *first as usize;
    }

    fn remove(&mut self, waiter: &Waiter) {
        let (previous, next) = (waiter.previous.get(), waiter.next.get());
        // SAFETY: as in `first`.
        unsafe {
            (*previous).next.set(next);
            (*next).previous.set(previous);
        }
        if self.0 == &raw const *waiter as usize {
            self.0 = if std::ptr::eq(next, waiter) {
                0
            } else {
                next as usize
            };
        }
        waiter.is_taken_out.store(true, Relaxed);
    }
}

/// Lets threads wait until a condition on other data holds. All zero bytes are a new event.
#[derive(Default)]
pub struct Event {
    waiters: SpinLock<Ring>,
    len: AtomicU32,
}

impl Event {
    /// An event that nobody waits for.
    pub const fn new() -> Self {
        // SAFETY: zeroes are an unlocked lock, an empty ring and a length of zero.
        unsafe { std::mem::zeroed() }
    }

    /// Returns once `done` does. Whoever makes that so must then notify this event. May switch.
    #[inline]
    pub fn wait_until(&self, done: impl FnMut() -> bool) {
        self.wait_keyed(0, Reason::Event, None, done);
    }

    /// Like [`wait_until`](Self::wait_until), but only the notifications for `key` are sure to
    /// reach it, and it returns false at `deadline`. `done` is never called again once it is true.
    #[inline]
    pub(crate) fn wait_keyed(
        &self,
        key: usize,
        reason: Reason,
        deadline: Option<Instant>,
        mut done: impl FnMut() -> bool,
    ) -> bool {
        done() || {
            let thread = ground::current();
            let is_late = || deadline.is_some_and(|deadline| Instant::now() >= deadline);
            let mut is_done = false;
            ground::spin_until(thread, || {
                is_done = done();
                is_done || is_late()
            });
            is_done || self.park_until(key, reason, deadline, done)
        }
    }

    /// The part of a wait that follows the spin.
    #[cold]
    pub(crate) fn park_until(
        &self,
        key: usize,
        reason: Reason,
        deadline: Option<Instant>,
        mut done: impl FnMut() -> bool,
    ) -> bool {
        /// Takes the waiter out, also if `done` panics.
        struct Listed<'a>(&'a Event, &'a Waiter);

        impl Drop for Listed<'_> {
            fn drop(&mut self) {
                self.0.strike_off(self.1);
            }
        }

        let thread = ground::current();
        loop {
            let waiter = Waiter {
                thread,
                key,
                is_taken_out: AtomicBool::default(),
                next: Cell::new(null()),
                previous: Cell::new(null()),
            };
            let mut ring = self.waiters.lock();
            ring.push(&waiter);
            self.len.fetch_add(1, Relaxed);
            drop(ring);
            let listed = Listed(self, &waiter);
            fence(SeqCst);
            let is_done = done();
            if is_done || deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                std::mem::forget(listed);
                // A notification that came after we looked is owed to the next waiter.
                if !self.strike_off(&waiter) {
                    self.notify(Some(key), 1);
                }
                return is_done;
            }
            if !waiter.is_taken_out.load(Relaxed) {
                let address = match key {
                    0 => &raw const *self as usize,
                    _ => key,
                };
                thread.park_until(reason, address, deadline);
            }
            drop(listed);
            if done() {
                return true;
            }
        }
    }

    /// Takes a waiter out. Returns false if a notifier has done so.
    fn strike_off(&self, waiter: &Waiter) -> bool {
        let mut ring = self.waiters.lock();
        let is_listed = !waiter.is_taken_out.load(Relaxed);
        if is_listed {
            ring.remove(waiter);
            self.len.fetch_sub(1, Relaxed);
        }
        is_listed
    }

    /// Wakes every waiter. It costs one fence when there is none, and never switches.
    #[inline]
    pub fn notify_all(&self) {
        self.notify(None, usize::MAX);
    }

    /// Wakes the `most` oldest waiters, of one key if that is given.
    #[inline]
    pub(crate) fn notify(&self, key: Option<usize>, most: usize) {
        fence(SeqCst);
        let len = self.len.load(Relaxed) as usize;
        // Bounded by the present length, or waiters that come straight back would keep us here.
        for _ in 0..len.min(most) {
            let Some(thread) = self.take(key) else { break };
            thread.unpark();
        }
    }

    fn take(&self, key: Option<usize>) -> Option<Arc<Thread>> {
        let mut ring = self.waiters.lock();
        // SAFETY: the waiters of a ring, and their threads, are alive while its lock is held.
        unsafe {
            let all = std::iter::successors(ring.first(), |waiter| waiter.next.get().as_ref());
            let waiter = all
                .take(self.len.load(Relaxed) as usize)
                .find(|waiter| key.is_none_or(|key| key == waiter.key))?;
            ring.remove(waiter);
            self.len.fetch_sub(1, Relaxed);
            Some((*waiter.thread).share())
        }
    }
}
