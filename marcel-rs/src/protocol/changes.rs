//! The changes to a bubble tree, and leaving them to whoever is placing it, or to the monitor.
//!
//! - A placement sees every change that it counts, and whoever finds none pending sees its result.
//!   Placements may overlap and end in any order.
//! - Nobody waits for the tree's lock to settle a change. A thread adds its change and *then* tries
//!   the lock; the holder leaves the lock and *then* looks for changes. So one of them sees the other.
//! - Whoever leaves a change pending must `raise` the backlog and *then* alert the monitor, which says
//!   that it is dormant and *then* asks `is_raised`. So no change waits under a dormant monitor.

use crate::atomic::{AcqRel, Acquire, AtomicBool, AtomicUsize, Relaxed, SeqCst, fence};

#[derive(Default)]
pub struct Changes {
    made: AtomicUsize,
    /// How many of them a finished placement has seen.
    placed: AtomicUsize,
    /// How many the monitor last saw.
    noticed: AtomicUsize,
}

/// The changes that a placement is sure to see.
pub struct Seen(usize);

impl Changes {
    /// Called once the tree has changed.
    pub fn add(&self) {
        self.made.fetch_add(1, AcqRel);
    }

    #[inline]
    pub fn pending(&self) -> usize {
        // In this order, the first is never the greater.
        let placed = self.placed.load(Acquire);
        self.made.load(Relaxed) - placed
    }

    /// Called before the tree is copied.
    pub fn begin(&self) -> Seen {
        Seen(self.made.load(Acquire))
    }

    pub fn finish(&self, seen: Seen) {
        self.placed.fetch_max(seen.0, AcqRel);
    }

    /// Returns whether none is pending after at most `rounds` placements. `try_place` takes and leaves
    /// the lock, or returns false if another has it.
    pub fn settle(&self, rounds: usize, try_place: impl Fn() -> bool) -> bool {
        let is_settled = || {
            fence(SeqCst);
            self.pending() == 0
        };
        for _ in 0..rounds {
            if is_settled() {
                return true;
            }
            if !try_place() {
                return false;
            }
        }
        is_settled()
    }

    /// For the monitor. Calls `try_place` if changes are pending and none has come since its last look.
    /// Returns whether it need not look again.
    pub fn settle_overdue(&self, try_place: impl FnOnce() -> bool) -> bool {
        let made = self.made.load(Relaxed);
        let is_overdue = self.noticed.swap(made, Relaxed) == made;
        self.pending() == 0 || is_overdue && try_place()
    }
}

/// Whether some tree may have changes that are left to the monitor.
#[derive(Default)]
pub struct Backlog(AtomicBool);

impl Backlog {
    pub fn raise(&self) {
        // After a plain store, `serve` would be sure to see only the last raiser's change.
        self.0.swap(true, AcqRel);
        fence(SeqCst);
    }

    pub fn is_raised(&self) -> bool {
        fence(SeqCst);
        self.0.load(Relaxed)
    }

    /// For the monitor. `settle` looks at every tree, and returns whether it need not look again.
    pub fn serve(&self, settle: impl FnOnce() -> bool) {
        if self.0.load(Relaxed) && self.0.swap(false, AcqRel) && !settle() {
            self.0.swap(true, Relaxed);
        }
    }
}
