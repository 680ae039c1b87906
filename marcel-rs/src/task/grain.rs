//! Running tiny tasks at once.
//!
//! A task that takes less time than handing it over is best run by its creator, however many
//! threads are idle. Thieves time a sample of what they run and name the short functions to their
//! creator. In a long burst of tasks, the creator then runs those that are ready itself, timing each,
//! and goes back to deferring as soon as they have cost more than deferring would have.

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::arch::{self, MICROSECOND};
use crate::atomic::Padded;

/// A stolen task that takes less than this, cache misses and all, is worth a trial.
const SHORT: u64 = MICROSECOND;
/// About what deferring a task costs its creator while a thief is at work.
const BREAK_EVEN: i64 = MICROSECOND as i64 / 10;
/// How much time a run of tiny tasks can save up, to outlast an interrupt.
const MOST_CREDIT: i64 = 40 * MICROSECOND as i64;
const FIRST_CREDIT: i64 = 2 * MICROSECOND as i64;
/// After a failed trial, tasks are deferred for this many times what it lost.
const PENALTY: u64 = 32;
const SAMPLE_EVERY: u32 = 16;

#[derive(Default)]
pub(super) struct Grain {
    /// When the last task that was run at once ended, or 0 if anything else has happened since.
    last_end: Cell<u64>,
    credit: Cell<i64>,
    suspended_until: Cell<u64>,
    /// Counts tasks, to read the clock for few of them.
    as_creator: Cell<u32>,
    as_thief: Cell<u32>,
    short: Padded<[AtomicUsize; 8]>,
}

impl Grain {
    #[inline]
    fn hint(&self, function: usize) -> &AtomicUsize {
        &self.short[(function >> 4 ^ function >> 7) % 8]
    }

    /// Whether a thief should time this task.
    #[inline]
    pub fn is_sample(&self) -> bool {
        self.as_thief
            .replace(self.as_thief.get().wrapping_add(1))
            .is_multiple_of(SAMPLE_EVERY)
    }

    /// Tells the creator how long one of its tasks took.
    pub fn report(&self, function: usize, ticks: u64) {
        let hint = self.hint(function);
        match (hint.load(Relaxed) == function, ticks) {
            (false, ..SHORT) => hint.store(function, Relaxed),
            (true, ticks) if ticks > 8 * SHORT => hint.store(0, Relaxed),
            _ => {}
        }
    }

    /// Whether the creator should run a ready task of this function at once.
    #[inline]
    pub fn is_tiny(&self, function: usize) -> bool {
        if self.hint(function).load(Relaxed) != function {
            return false;
        }
        if self.suspended_until.get() != 0 {
            self.as_creator.set(self.as_creator.get().wrapping_add(1));
            if !self.as_creator.get().is_multiple_of(SAMPLE_EVERY)
                || arch::ticks() < self.suspended_until.get()
            {
                return false;
            }
            self.suspended_until.set(0);
        }
        true
    }

    #[inline]
    pub fn interrupt(&self) {
        self.last_end.set(0);
    }

    /// Runs a task that `is_tiny` has allowed, and judges it.
    #[inline]
    pub fn try_out(&self, run: impl FnOnce()) {
        let start = match self.last_end.get() {
            0 => arch::ticks(),
            last_end => last_end,
        };
        run();
        let end = arch::ticks();
        let credit =
            (self.credit.get() + BREAK_EVEN - end.wrapping_sub(start) as i64).min(MOST_CREDIT);
        if credit >= -FIRST_CREDIT {
            self.credit.set(credit);
            self.last_end.set(end);
        } else {
            self.credit.set(0);
            self.last_end.set(0);
            self.suspended_until
                .set(end + PENALTY * credit.unsigned_abs());
        }
    }
}
