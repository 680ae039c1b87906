//! How long to wait for a carrier that is stuck in one thread.
//!
//! A thread that is blocked in the kernel is relieved at once. One that burns CPU may be spinning
//! on a thread that waits behind it, or just computing, and from outside the two look alike. So
//! patience grows with each carrier that is already burning, and each worker learns from how those
//! stretches end: one that ends while a team-mate has yet to run was not waiting for its team.
//!
//! That cannot be seen if the hand-off has started the last team-mate, as it does in a team of two. So
//! now and then such a worker waits for longer than the stretch took, and sees whether it ends unaided.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};
use std::time::Duration;

use super::{Ground, Thread, Worker};
use crate::arch::{self, MICROSECOND};
use crate::stats::{self, Count};

/// The time between two looks at a worker that needs watching.
pub(super) const BRISK: Duration = Duration::from_micros(150);
/// The patience before each of the first hand-offs. Past the long wait, so many threads that never
/// end most likely need each other.
const PATIENCE_MS: [u64; 10] = [3, 12, 48, 1000, 500, 250, 120, 60, 30, 15];
const LONGEST_PATIENCE_US: u64 = 2_000_000;
/// How much a lack of CPU time can add to the patience.
const LONGEST_DELAY: Duration = Duration::from_millis(500);
/// Stretches up to this length are given a chance to end unaided. Longer ones hide the cost of a
/// hand-off, and would make a failure dear.
const LONGEST_DOUBTED_US: u64 = 25_000;
/// Between two such chances lies this many times what one can waste.
const DOUBT_PERIOD: u64 = 64;

/// What a worker has learned from its stalls.
#[derive(Default)]
pub(super) struct Stalls {
    /// Carriers that lost this seat while burning CPU, and are still in the same stretch.
    pub burning: AtomicU32,
    /// How many such carriers it took before, for the threads to get on.
    pub needed: AtomicU32,
    /// The length of the last stretch that turned out to be computation, in microseconds.
    honest_us: AtomicU64,
    /// When a stretch may next be given the benefit of the doubt, in ticks.
    next_doubt: AtomicU64,
}

impl Stalls {
    #[inline]
    pub fn any(&self) -> bool {
        self.burning.load(Relaxed) != 0
    }

    /// `has_mate` tells whether a team-mate of the stuck thread is among those that wait.
    pub fn patience(&self, has_mate: bool) -> Duration {
        let (burning, needed) = (self.burning.load(Relaxed), self.needed.load(Relaxed));
        if burning < needed && has_mate {
            return BRISK;
        }
        // Another team would only get in the way of one that already has its carriers, and most of
        // all where threads have needed each other before.
        let would_add_a_team = !has_mate && burning > 0;
        let least = match would_add_a_team {
            false => 0,
            true if needed == 0 => 1,
            true => 2,
        };
        // Where threads have needed each other, as many again are likely to.
        let step = burning.saturating_sub(2 * needed).max(least);
        let usual = PATIENCE_MS[(step as usize).min(PATIENCE_MS.len() - 1)];
        Duration::from_millis(usual).max(Duration::from_micros(2 * self.honest_us.load(Relaxed)))
    }

    /// Whether to take a stretch for computation, though it has ended only after a team-mate had run.
    fn doubts(&self, burning: u32, length_us: u64, now: u64) -> bool {
        let is_due = burning == 1
            && self.needed.load(Relaxed) == 1
            && length_us <= LONGEST_DOUBTED_US
            && now >= self.next_doubt.load(Relaxed);
        if is_due {
            let waste_us = (2 * length_us).max(1000 * PATIENCE_MS[0]);
            let next = now + DOUBT_PERIOD * waste_us * MICROSECOND;
            self.next_doubt.store(next, Relaxed);
        }
        is_due
    }

    /// Whether to relieve a carrier that has used `cpu` in a stretch of `stuck_for` so far.
    ///
    /// Time that the kernel gave to others says little about its thread. But on a starved machine
    /// its share would take minutes to come, while threads wait behind it.
    pub fn is_due(&self, patience: Duration, stuck_for: Duration, cpu: Duration) -> bool {
        let share = patience / (2 * (self.burning.load(Relaxed) + 1));
        stuck_for >= patience && cpu >= share || stuck_for >= patience + LONGEST_DELAY
    }
}

/// A carrier's stretch, during which the monitor took its seat as it burned CPU.
#[derive(Default)]
pub(super) struct Stall {
    /// One more than the worker's index, or 0 for no such stretch.
    worker: AtomicUsize,
    /// When the stretch began, in ticks.
    since: AtomicU64,
}

impl Stall {
    /// Returns false if the carrier is in such a stretch already.
    pub fn begin(&self, worker: &Worker, stuck_for: Duration) -> bool {
        if self.worker.load(Relaxed) != 0 {
            return false;
        }
        let (stalls, length) = (&worker.stalls, stuck_for.as_micros() as u64 * MICROSECOND);
        stalls.burning.fetch_add(1, Relaxed);
        let honest = stalls.honest_us.load(Relaxed);
        stalls.honest_us.store(honest / 2, Relaxed);
        self.since
            .store(arch::ticks().wrapping_sub(length), Relaxed);
        self.worker.store(worker.index + 1, Relaxed);
        true
    }

    pub fn is_on(&self, worker: usize) -> bool {
        self.worker.load(Relaxed) == worker + 1
    }

    /// Accounts for the end of the stretch, if there is one, and learns from it given its thread.
    #[inline]
    pub fn end(&self, ground: &Ground, thread: Option<&Thread>) {
        if self.worker.load(Relaxed) != 0 {
            self.learn(ground, thread);
        }
    }

    #[cold]
    fn learn(&self, ground: &Ground, thread: Option<&Thread>) {
        let Some(worker) = self.worker.swap(0, Relaxed).checked_sub(1) else {
            return;
        };
        let worker = ground.worker(worker);
        let (stalls, burning) = (&worker.stalls, worker.stalls.burning.fetch_sub(1, Relaxed));
        let Some(thread) = thread else { return };
        let (team, since) = (thread.team.load(Relaxed), self.since.load(Relaxed));
        let has_yet_to_run = |next: &Thread| {
            next.paused_at.get() < since && (team.is_null() || next.team.load(Relaxed) == team)
        };
        let length = arch::ticks().wrapping_sub(since) / MICROSECOND;
        if worker.peek(ground, has_yet_to_run) == Some(true)
            || stalls.doubts(burning, length, arch::ticks())
        {
            let needed = stalls.needed.load(Relaxed).min(burning) / 2;
            let honest = length.min(LONGEST_PATIENCE_US / 2);
            stalls.honest_us.store(honest, Relaxed);
            stalls.needed.store(needed, Relaxed);
        } else {
            stalls.honest_us.store(0, Relaxed);
            stalls.needed.fetch_max(burning, Relaxed);
            stats::count(worker.index, Count::Spins, 1);
            stats::count(worker.index, Count::SpinTime, length);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_stretches_beside_one_mate_are_doubted_at_a_small_share_of_the_time() {
        let stalls = Stalls::default();
        stalls.needed.store(1, Relaxed);
        assert!(!stalls.doubts(2, 10_000, 0) && !stalls.doubts(1, 100_000, 0));
        let ends = (0..1000).map(|stretch| stretch * 10_000 * MICROSECOND);
        let doubted: Vec<_> = ends.filter(|&now| stalls.doubts(1, 10_000, now)).collect();
        assert_eq!((doubted[0], doubted.len()), (0, 8));
        stalls.needed.store(2, Relaxed);
        assert!(!stalls.doubts(1, 10_000, u64::MAX / 2));
    }

    #[test]
    fn a_starved_spinner_is_relieved_in_bounded_time() {
        let (stalls, patience) = (Stalls::default(), Duration::from_secs(1));
        assert!(stalls.is_due(patience, patience, patience / 2));
        assert!(!stalls.is_due(patience, patience, patience / 100));
        assert!(stalls.is_due(patience, patience + LONGEST_DELAY, Duration::ZERO));
    }
}
