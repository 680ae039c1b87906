//! Keeping tiny tasks with their creator.
//!
//! A task that takes less time than handing it over is best run where it was made, however many
//! threads are idle. Thieves time a sample of what they run, and name the short functions to their
//! creator. A creator that makes nothing else starts a *streak*, and takes a *lease* on what it queues:
//! thieves leave those tasks alone, so a backlog builds, behind which the creator runs tasks itself.
//!
//! The creator times the streak, and ends it once it has cost more than deferring would have. A
//! lease runs out within microseconds unless it is renewed, so it outlasts no pause of the creator.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::{locks, meter};
use crate::arch::MICROSECOND;
use crate::atomic::Padded;

/// A stolen task that takes less than this, cache misses and all, is worth a trial.
const SHORT: u64 = MICROSECOND;
const SAMPLE_EVERY: u32 = 16;
/// About what deferring a task costs its creator while a thief is at work. Dependences double it.
const BREAK_EVEN: u64 = MICROSECOND / 10;
/// The tasks of a streak between two readings of the clock.
const STRIDE: usize = 32;
/// How much time a streak can save up, to outlast an interrupt.
const MOST_CREDIT: u64 = 40 * MICROSECOND;
const FIRST_CREDIT: u64 = 10 * MICROSECOND;
const LEASE: u64 = 40 * MICROSECOND;
/// The tasks of a backlog are let go after so many others have overtaken them.
const LONGEST_HOLD: usize = 1 << 15;
/// Each trial that fails doubles the pause before the next, up to this many times.
const MOST_DOUBLINGS: u32 = 7;

/// What thieves read and write of a member's grain.
#[derive(Default)]
pub(super) struct Hints {
    short: [AtomicUsize; 8],
    lease_end: AtomicU64,
    /// The position in the deque of the first task that the lease covers.
    leased_from: AtomicUsize,
}

impl Hints {
    #[inline]
    fn slot(&self, function: usize) -> &AtomicUsize {
        &self.short[(function >> 4 ^ function >> 7) % 8]
    }

    /// Tells the creator how long one of its tasks took.
    pub fn report(&self, function: usize, ticks: u64) {
        let slot = self.slot(function);
        match (slot.load(Relaxed) == function, ticks) {
            (false, ..SHORT) => slot.store(function, Relaxed),
            (true, ticks) if ticks > 8 * SHORT => slot.store(0, Relaxed),
            _ => {}
        }
    }

    /// Whether the creator wants to be left the task at the position that `oldest` gives.
    #[inline]
    pub fn is_leased(&self, oldest: impl FnOnce() -> usize) -> bool {
        let end = self.lease_end.load(Relaxed);
        end != 0
            && end.wrapping_sub(meter::now()) <= LEASE
            && oldest() >= self.leased_from.load(Relaxed)
    }
}

#[derive(Default)]
pub(super) struct Grain {
    is_in_streak: Cell<bool>,
    /// The short tasks that have been created in a row, or since the streak began.
    length: Cell<usize>,
    /// That length when the leased tasks were last let go, or run.
    held_since: Cell<usize>,
    last_reading: Cell<u64>,
    credit: Cell<u64>,
    failures: Cell<u32>,
    suspended_until: Cell<u64>,
    stolen: Cell<u32>,
    pub hints: Padded<Hints>,
}

impl Grain {
    /// Whether a thief should time this task.
    #[inline]
    pub fn is_sample(&self) -> bool {
        let count = self.stolen.replace(self.stolen.get().wrapping_add(1));
        count.is_multiple_of(SAMPLE_EVERY)
    }

    /// Counts a new task, and tells whether it is part of a streak. `mark` is the position that it
    /// would have in the deque, and `backlog` the number of tasks that a trial has to hold back.
    #[inline(always)]
    pub fn is_tiny(
        &self,
        function: usize,
        has_dependences: bool,
        mark: usize,
        backlog: usize,
    ) -> bool {
        if self.hints.slot(function).load(Relaxed) != function {
            self.interrupt();
            return false;
        }
        self.length.set(self.length.get() + 1);
        if self.length.get().is_multiple_of(STRIDE) {
            self.review(BREAK_EVEN << u32::from(has_dependences), mark, backlog);
        }
        self.is_in_streak.get()
    }

    /// Ends the streak, through no fault of its own.
    #[inline]
    pub fn interrupt(&self) {
        self.length.set(0);
        if self.is_in_streak.replace(false) {
            self.hints.lease_end.store(0, Relaxed);
        }
    }

    /// The position from which the deque holds only the streak's tasks, which the caller will now run.
    pub fn claim_leased(&self) -> usize {
        self.held_since.set(self.length.get());
        self.hints.leased_from.load(Relaxed)
    }

    #[inline(never)]
    fn review(&self, break_even: u64, mark: usize, backlog: usize) {
        let now = meter::now();
        let elapsed = now.wrapping_sub(self.last_reading.replace(now));
        if locks::are_held() || now < self.suspended_until.get() {
            return self.interrupt();
        }
        if !self.is_in_streak.replace(true) {
            self.length.set(0);
            self.credit.set(FIRST_CREDIT);
            self.lease_from(mark);
        } else {
            let earned = self.credit.get() + STRIDE as u64 * break_even;
            let Some(credit) = earned.checked_sub(elapsed) else {
                return self.suspend(now, backlog);
            };
            self.credit.set(credit.min(MOST_CREDIT));
        }
        if self.length.get() - self.held_since.get() >= LONGEST_HOLD.max(8 * backlog) {
            self.lease_from(mark);
        }
        // Each write takes the line from the thieves.
        if !(LEASE / 2..=LEASE).contains(&self.hints.lease_end.load(Relaxed).wrapping_sub(now)) {
            self.hints.lease_end.store(now + LEASE, Relaxed);
        }
    }

    fn lease_from(&self, mark: usize) {
        self.held_since.set(self.length.get());
        self.hints.leased_from.store(mark, Relaxed);
    }

    /// A trial keeps thieves idle while the backlog builds, so the pause is a multiple of that time.
    fn suspend(&self, now: u64, backlog: usize) {
        let has_paid = self.length.get() > 8 * backlog;
        let failures = if has_paid { 0 } else { self.failures.get() };
        self.failures.set(MOST_DOUBLINGS.min(failures + 1));
        self.suspended_until
            .set(now + ((backlog as u64 * BREAK_EVEN) << failures));
        self.interrupt();
    }
}
