//! Whether the running teams fit the processors.

use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};

use crate::arch::{self, MICROSECOND};
use crate::atomic::Padded;
use crate::fork::PerProcess;
use crate::protocol::demand::{Claim, Demand};
use crate::protocol::spin::SpinLock;

/// Counting the other teams takes at most one part in this many of a master's time.
const THRIFT: u64 = 20;
const LONGEST_TRUST: u64 = 200 * MICROSECOND;

struct Entry {
    claim: Padded<Claim>,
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

    fn claims(&self) -> impl Iterator<Item = &'static Claim> {
        std::iter::successors(self.first(), |entry| entry.next).map(|entry| &*entry.claim)
    }

    fn take(&self) -> &'static Entry {
        let mut unused = self.unused.lock();
        unused.pop().unwrap_or_else(|| {
            let (claim, next) = (Padded::default(), self.first());
            let entry = Box::leak(Box::new(Entry { claim, next }));
            self.first.store(entry, Release);
            entry
        })
    }

    /// Whether the running claims fit. If so, the idle ones go, so that the total says so too.
    fn count(&self, processors: u32) -> bool {
        let mut running = 0;
        let fits = self.claims().all(|claim| {
            running += claim.running();
            running <= processors
        });
        if fits {
            self.claims().for_each(|claim| self.demand.revoke(claim));
        }
        fits
    }
}

/// One team's part in the demand for processors.
pub(super) struct Share {
    ledger: &'static Ledger,
    entry: &'static Entry,
    processors: u32,
    /// Until then, the other teams are taken to be still running, in ticks.
    crowded_until: u64,
}

impl Share {
    pub fn new(processors: usize) -> Self {
        Self::in_ledger(LEDGER.get(), processors)
    }

    fn in_ledger(ledger: &'static Ledger, processors: usize) -> Self {
        Self {
            ledger,
            entry: ledger.take(),
            processors: processors as u32,
            crowded_until: 0,
        }
    }

    /// Starts a region that adds `threads`, and has `width` with the regions around it. Returns
    /// whether all that are running fit.
    #[inline]
    pub fn begin(&mut self, threads: u32, width: u32) -> bool {
        let total = self.ledger.demand.begin(&self.entry.claim, threads);
        width <= self.processors && (total <= self.processors || self.others_are_idle())
    }

    #[cold]
    fn others_are_idle(&mut self) -> bool {
        let start = arch::ticks();
        if start < self.crowded_until {
            return false;
        }
        let fits = self.ledger.count(self.processors);
        if !fits {
            let cost = arch::ticks().saturating_sub(start);
            self.crowded_until = start + (THRIFT * cost).min(LONGEST_TRUST);
        }
        fits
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
        let [mut first, mut second] = [(); 2].map(|()| Share::in_ledger(ledger, 8));
        for _ in 0..3 {
            assert!(first.begin(8, 8));
            first.end();
            assert!(second.begin(5, 5));
            assert!(first.begin(3, 3));
            first.end();
            assert!(!first.begin(4, 4));
            first.end();
            second.end();
            first.crowded_until = 0;
        }
        assert!(!first.begin(9, 9));
    }
}
