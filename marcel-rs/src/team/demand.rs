//! Whether the running teams fit the processors.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr};

use crate::arch::{self, MICROSECOND};
use crate::atomic::Padded;
use crate::fork::PerProcess;
use crate::protocol::demand::{Claim, Demand};
use crate::protocol::spin::SpinLock;

/// Counting the other teams takes at most one part in this many of a master's time.
const THRIFT: u64 = 20;
const LONGEST_TRUST: u64 = 200 * MICROSECOND;
/// How long after its last region another caller is taken to be busy between regions.
const RIVALRY: u64 = 50_000 * MICROSECOND;

/// How the running teams compare with the processors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fit {
    Easily,
    /// They fit, but would not with those that other callers have just had.
    ByTurns,
    Not,
}

struct Entry {
    claim: Padded<Claim>,
    is_outermost: AtomicBool,
    next: Option<&'static Entry>,
}

/// Every team's claim. Entries are reused but never removed, so the list is read with no lock.
#[derive(Default)]
struct Ledger {
    demand: Padded<Demand>,
    first: AtomicPtr<Entry>,
    /// Its lock also orders the additions to the list.
    unused: SpinLock<Vec<&'static Entry>>,
}

static LEDGER: PerProcess<Ledger> = PerProcess::new();

impl Ledger {
    fn first(&self) -> Option<&'static Entry> {
        // SAFETY: entries are never freed. The load pairs with the store in `take`.
        unsafe { self.first.load(Acquire).as_ref() }
    }

    fn entries(&self) -> impl Iterator<Item = &'static Entry> {
        std::iter::successors(self.first(), |entry| entry.next)
    }

    fn take(&self) -> &'static Entry {
        let mut unused = self.unused.lock();
        unused.pop().unwrap_or_else(|| {
            let (claim, is_outermost, next) = (Padded::default(), false.into(), self.first());
            let entry = Box::leak(Box::new(Entry {
                claim,
                is_outermost,
                next,
            }));
            self.first.store(entry, Release);
            entry
        })
    }

    /// If the running claims fit, the idle ones go, so that the total says so too.
    fn count(&self, processors: u32) -> Fit {
        let mut running = 0;
        if self.entries().any(|entry| {
            running += entry.claim.running();
            running > processors
        }) {
            return Fit::Not;
        }
        let revoked = self.entries().filter(|it| self.demand.revoke(&it.claim));
        match revoked.filter(|it| it.is_outermost.load(Relaxed)).count() {
            0 => Fit::Easily,
            _ => Fit::ByTurns,
        }
    }
}

/// One team's part in the demand for processors.
pub(super) struct Share {
    ledger: &'static Ledger,
    entry: &'static Entry,
    processors: u32,
    /// Until then, in ticks, the other teams are taken to be still running.
    crowded_until: u64,
    /// Until then other callers are taken to be busy; or 0.
    rivalled_until: u64,
}

impl Share {
    pub fn new(processors: usize, is_outermost: bool) -> Self {
        Self::in_ledger(LEDGER.get(), processors, is_outermost)
    }

    fn in_ledger(ledger: &'static Ledger, processors: usize, is_outermost: bool) -> Self {
        let entry = ledger.take();
        entry.is_outermost.store(is_outermost, Relaxed);
        Self {
            ledger,
            entry,
            processors: processors as u32,
            crowded_until: 0,
            rivalled_until: 0,
        }
    }

    /// Starts a region that adds `threads`, and has `width` with the regions around it.
    #[inline]
    pub fn begin(&mut self, threads: u32, width: u32) -> Fit {
        let total = self.ledger.demand.begin(&self.entry.claim, threads);
        match width <= self.processors {
            false => Fit::Not,
            true if total <= self.processors && self.rivalled_until == 0 => Fit::Easily,
            true => self.compare(total),
        }
    }

    #[cold]
    fn compare(&mut self, total: u32) -> Fit {
        let now = arch::ticks();
        let fit = match total <= self.processors {
            true => Fit::Easily,
            false if now < self.crowded_until => return Fit::Not,
            false => self.ledger.count(self.processors),
        };
        match fit {
            Fit::Easily if now < self.rivalled_until => return Fit::ByTurns,
            Fit::Easily => self.rivalled_until = 0,
            Fit::ByTurns => self.rivalled_until = now + RIVALRY,
            Fit::Not => {
                let cost = arch::ticks().saturating_sub(now);
                self.crowded_until = now + (THRIFT * cost).min(LONGEST_TRUST);
            }
        }
        fit
    }

    pub fn claim(&self) -> &'static Claim {
        &self.entry.claim
    }

    #[inline]
    pub fn end(&self) {
        self.entry.claim.end();
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.end();
        self.ledger.demand.revoke(&self.entry.claim);
        self.ledger.unused.lock().push(self.entry);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_teams_that_are_in_a_region_count() {
        let ledger = Box::leak(Box::default());
        let [mut first, mut second] = [(); 2].map(|()| Share::in_ledger(ledger, 8, true));
        for fit in [Fit::Easily, Fit::ByTurns, Fit::ByTurns] {
            assert_eq!(first.begin(8, 8), fit);
            first.end();
            assert_eq!(second.begin(5, 5), Fit::ByTurns);
            assert_ne!(first.begin(3, 3), Fit::Not);
            first.end();
            assert_eq!(first.begin(4, 4), Fit::Not);
            first.end();
            second.end();
            first.crowded_until = 0;
        }
        assert_eq!(first.begin(9, 9), Fit::Not);
    }
}
