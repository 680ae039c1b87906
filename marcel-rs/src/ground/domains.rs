//! The nodes and last-level caches that threads are bound to unasked, and giving one up to others.
//!
//! Another job may be using the same CPUs, and the kernel cannot part threads that are bound. So the
//! monitor samples how long they wait for a CPU, and *shuns* a domain where they keep waiting: its
//! threads are free for a while. The first time they then go back, since the other work may have
//! passed and their pages are there. If it has not, they next start from where the kernel has put them.
//!
//! These values steer where threads run, never whether they do.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize, fence};
use std::time::{Duration, Instant};

use super::{Carrier, Carriers, Ground};
use crate::atomic::Padded;
use crate::protocol::spin::SpinLock;
use crate::topology::Machine;
use crate::{arch, os};

/// The time between two readings, in milliseconds. It varies, so that one of two jobs gives way first.
const PERIOD: std::ops::Range<u64> = 70..130;
/// So that a reading costs the same on any machine.
const SAMPLES: usize = 16;
/// A virtual CPU that is slow to wake also keeps a thread waiting, but never takes its place.
const PREEMPTIONS: u64 = 3;
const FIRST_HOLD: Duration = Duration::from_millis(500);
const LONGEST_HOLD: Duration = Duration::from_secs(32);
/// Contention that is back this soon after a hold has never left.
const RECURRENCE: Duration = Duration::from_secs(3);

pub(crate) struct Domains {
    /// By runqueue.
    is_shunned: Box<[AtomicBool]>,
    /// How many [`BoundWorkers`] there are.
    reasons: AtomicUsize,
    is_watched: AtomicBool,
    can_be_watched: OnceLock<bool>,
    /// Only the monitor locks it.
    watch: Padded<SpinLock<Watch>>,
}

/// Keeps each worker in its domain for as long as this lasts.
pub(crate) struct BoundWorkers(&'static Ground);

impl BoundWorkers {
    pub fn new(ground: &'static Ground) -> Self {
        ground.domains.reasons.fetch_add(1, Relaxed);
        Self(ground)
    }
}

impl Drop for BoundWorkers {
    fn drop(&mut self) {
        self.0.domains.reasons.fetch_sub(1, Relaxed);
    }
}

impl Domains {
    pub(super) fn new(machine: &Machine, binds_always: bool) -> Self {
        let runqueues = 0..machine.runqueue_count();
        Self {
            is_shunned: runqueues.map(|_| AtomicBool::new(false)).collect(),
            reasons: AtomicUsize::new(usize::from(binds_always && !machine.is_described())),
            is_watched: AtomicBool::new(false),
            can_be_watched: OnceLock::new(),
            watch: Padded::default(),
        }
    }

    #[inline]
    pub(super) fn binds_workers(&self) -> bool {
        self.reasons.load(Relaxed) != 0
    }

    #[inline]
    pub(super) fn is_shunned(&self, domain: usize) -> bool {
        self.is_shunned[domain].load(Relaxed)
    }

    /// Whether the kernel would tell of contention. Where it would not, no thread is bound unasked.
    pub fn can_be_watched(&self) -> bool {
        let tells = || os::time_queued(os::kernel_thread_id()).is_some();
        *self.can_be_watched.get_or_init(tells)
    }

    /// For a thread that is running with a domain.
    #[inline]
    pub(super) fn note_use(&self, ground: &'static Ground) {
        if !self.is_watched.load(Relaxed) {
            self.start_watching(ground);
        }
    }

    #[cold]
    pub(super) fn start_watching(&self, ground: &'static Ground) {
        self.is_watched.store(true, Relaxed);
        // The monitor is seen dormant, or sees this in the review that follows its going dormant.
        fence(SeqCst);
        ground.monitor.alert(ground);
    }

    /// For the monitor, whenever it wakes. Returns how soon to call again, if that matters.
    pub(super) fn review(&self, ground: &'static Ground, now: Instant) -> Option<Duration> {
        if !self.is_watched.load(Relaxed) {
            return None;
        }
        let mut watch = self.watch.lock();
        if watch.period.as_ref().is_none_or(|it| now >= it.end) {
            watch.read(ground, now);
        }
        if watch.period.is_none() {
            self.is_watched.store(false, Relaxed);
        }
        watch.period.as_ref().map(|period| period.end - now)
    }
}

#[derive(Default)]
struct Watch {
    period: Option<Period>,
    /// Counts the periods, so that each samples other threads than the last.
    turn: usize,
    /// The last hold of each domain that has had one.
    holds: BTreeMap<usize, Hold>,
}

struct Period {
    start: Instant,
    end: Instant,
    /// The process's CPU time at the start.
    used: Duration,
    samples: Vec<Sample>,
}

/// A bound kernel thread at the start of a period.
struct Sample {
    carrier: &'static Carrier,
    kernel_thread: u32,
    domain: usize,
    queued: Duration,
    /// Its count, if it waited much in the period before.
    preemptions: Option<u64>,
}

impl Sample {
    fn of(carrier: &'static Carrier) -> Option<Self> {
        let kernel_thread = carrier.kernel_thread.load(Relaxed);
        Some(Self {
            carrier,
            kernel_thread,
            domain: carrier.binding.domain()?,
            queued: os::time_queued(kernel_thread)?,
            preemptions: None,
        })
    }

    /// The next sample of a thread that has waited for a quarter of the `period` since this one.
    fn if_suspect(&self, period: Duration) -> Option<Self> {
        let mut next = Self::of(self.carrier)?;
        let is_same = (next.kernel_thread, next.domain) == (self.kernel_thread, self.domain);
        if !is_same || next.queued.saturating_sub(self.queued) < period / 4 {
            return None;
        }
        next.preemptions = Some(os::preemptions_of(next.kernel_thread)?);
        Some(next)
    }
}

/// A time during which a domain is shunned.
#[derive(Clone, Copy)]
struct Hold {
    end: Instant,
    length: Duration,
}

impl Hold {
    fn after(last: Option<Self>, now: Instant) -> Self {
        let last = last.filter(|last| now < last.end + RECURRENCE);
        let length = last.map_or(FIRST_HOLD, |last| LONGEST_HOLD.min(4 * last.length));
        Self {
            end: now + length,
            length,
        }
    }
}

impl Watch {
    /// Ends the period, and begins another unless the process has been idle.
    fn read(&mut self, ground: &'static Ground, now: Instant) {
        let (used, mut samples) = (os::process_cpu_time(), Vec::new());
        if let Some(period) = self.period.take() {
            let length = now - period.start;
            if used.saturating_sub(period.used) < length / 20 {
                return;
            }
            samples = self.judge(ground, &period.samples, length, now);
        }
        let is_holding = self.end_holds(ground, now);

        let mut bound = Carriers::all();
        bound.retain(|carrier| carrier.binding.domain().is_some());
        if bound.is_empty() && !is_holding {
            return;
        }
        self.turn += 1;
        let stride = bound.len().div_ceil(SAMPLES).max(1);
        for carrier in bound.into_iter().skip(self.turn % stride).step_by(stride) {
            let is_new = samples
                .iter()
                .all(|it| it.carrier.token() != carrier.token());
            if is_new && samples.len() < 2 * SAMPLES {
                samples.extend(Sample::of(carrier));
            }
        }
        let length = PERIOD.start + (arch::ticks() >> 8) % (PERIOD.end - PERIOD.start);
        self.period = Some(Period {
            start: now,
            end: now + Duration::from_millis(length),
            used,
            samples,
        });
    }

    /// Shuns the domains of threads that have waited for two periods. Returns the other suspects.
    fn judge(
        &mut self,
        ground: &Ground,
        samples: &[Sample],
        period: Duration,
        now: Instant,
    ) -> Vec<Sample> {
        let mut suspects = Vec::new();
        for sample in samples {
            let Some(next) = sample.if_suspect(period) else {
                continue;
            };
            match sample.preemptions.zip(next.preemptions) {
                Some((before, count)) if count >= before + PREEMPTIONS => {
                    self.shun(ground, sample.domain, now);
                }
                _ => suspects.push(next),
            }
        }
        suspects
    }

    fn shun(&mut self, ground: &Ground, domain: usize, now: Instant) {
        if !ground.domains.is_shunned[domain].swap(true, Relaxed) {
            let hold = Hold::after(self.holds.get(&domain).copied(), now);
            self.holds.insert(domain, hold);
        }
        // They may be far from their next barrier.
        for carrier in Carriers::all() {
            if carrier.binding.domain() == Some(domain) {
                (carrier.binding).release(ground, carrier.kernel_thread.load(Relaxed));
            }
        }
    }

    /// Returns whether some domain is still shunned.
    fn end_holds(&self, ground: &Ground, now: Instant) -> bool {
        let domains = &ground.domains;
        let holds = (self.holds.iter()).filter(|&(&domain, _)| domains.is_shunned(domain));
        let (over, lasting): (Vec<_>, Vec<_>) = holds.partition(|(_, hold)| now >= hold.end);
        if over.iter().any(|(_, hold)| hold.length > FIRST_HOLD) {
            ground.call(|hooks| hooks.relocate());
        }
        for &(&domain, _) in &over {
            domains.is_shunned[domain].store(false, Relaxed);
        }
        if !over.is_empty() {
            ground.call(|hooks| hooks.rebound());
        }
        !lasting.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hold_grows_while_the_contention_comes_back_and_is_then_forgotten() {
        let mut hold = Hold::after(None, Instant::now());
        for seconds in [2, 8, 32, 32] {
            hold = Hold::after(Some(hold), hold.end + RECURRENCE / 2);
            assert_eq!(hold.length, Duration::from_secs(seconds));
        }
        let later = Hold::after(Some(hold), hold.end + RECURRENCE);
        assert_eq!(later.length, FIRST_HOLD);
    }
}
