//! How long to wait for a carrier that is stuck in one thread.
//!
//! A thread that is blocked in the kernel is relieved at once. One that burns CPU may be spinning
//! on a thread that waits behind it, or just computing, and from outside the two look alike. So
//! patience grows with each carrier that is already burning, and each worker learns from how those
//! stretches end: one that ends while a team-mate has yet to run was not waiting for its team.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use super::{Carrier, Thread};
use crate::arch::{self, MICROSECOND};

/// The time between two looks at a worker that needs watching.
pub(super) const BRISK: Duration = Duration::from_micros(150);
/// The patience before each of the first hand-offs. Past the long wait, so many threads that never
/// end most likely need each other.
const PATIENCE_MS: [u64; 10] = [3, 12, 48, 1000, 500, 250, 120, 60, 30, 15];
const LONGEST_PATIENCE_US: u64 = 2_000_000;

#[derive(Default)]
pub(super) struct Stalls {
    /// Carriers that lost this seat while burning CPU, and are still in the same stretch.
    pub burning: AtomicU32,
    /// How many such carriers it took before, for the threads to get on.
    pub needed: AtomicU32,
    /// The length of the last stretch that turned out to be computation, in microseconds.
    pub honest_us: AtomicU64,
}

impl Stalls {
    pub fn any(&self) -> bool {
        self.burning.load(Relaxed) != 0
    }

    /// `has_mate` tells whether a team-mate of the stuck thread is among those that wait.
    pub fn patience(&self, has_mate: bool) -> Duration {
        let (burning, needed) = (self.burning.load(Relaxed), self.needed.load(Relaxed));
        if burning < needed && has_mate {
            return BRISK;
        }
        // Where threads have needed each other, as many again are likely to. But another team would
        // only get in the way of one that already has its carriers.
        let least = match (has_mate, burning, needed) {
            (true, ..) | (_, 0, _) => 0,
            (_, _, 0) => 1,
            _ => 2,
        };
        let step = burning.saturating_sub(2 * needed).max(least);
        let usual = PATIENCE_MS[(step as usize).min(PATIENCE_MS.len() - 1)];
        Duration::from_millis(usual).max(Duration::from_micros(2 * self.honest_us.load(Relaxed)))
    }
}

impl Carrier {
    /// Accounts for the end of a stretch during which the seat was lost.
    #[cold]
    pub(super) fn end_stall(&self, thread: Option<&Thread>) {
        let Some(pu) = self.stalled_on.swap(0, Relaxed).checked_sub(1) else {
            return;
        };
        let worker = &self.runtime.workers[pu as usize];
        let (stalls, burning) = (&worker.stalls, worker.stalls.burning.fetch_sub(1, Relaxed));
        let Some(thread) = thread else { return };
        let team = thread.placement.team();
        let since = self.stalled_at.load(Relaxed);
        let has_yet_to_run = |next: &Thread| {
            next.paused_at.get() < since && (team == 0 || next.placement.team() == team)
        };
        if self.runtime.peek_next(worker, has_yet_to_run) == Some(true) {
            let length = arch::ticks().wrapping_sub(since) / MICROSECOND;
            stalls
                .honest_us
                .store(length.min(LONGEST_PATIENCE_US / 2), Relaxed);
            stalls
                .needed
                .store(stalls.needed.load(Relaxed).min(burning) / 2, Relaxed);
        } else {
            stalls.honest_us.store(0, Relaxed);
            stalls.needed.fetch_max(burning, Relaxed);
        }
    }
}
