//! How many ready tasks a member keeps, and which of them it runs first.
//!
//! A member runs its newest task, so a tree leaves it only a few for each level. That is never a
//! backlog, and every task of the tree is deferred. If they are tiny and end before their children,
//! that costs many times their work. So the member then *widens*: it runs its oldest task first, as
//! libgomp does, which builds a backlog, behind which it runs whole subtrees as plain calls.

use std::cell::Cell;

use super::descriptor::Task;
use super::{Executor, ancestry, meter};
use crate::arch::MICROSECOND;
use crate::protocol::deque::Deque;

/// Ready tasks that are enough to feed any team whatever their size, besides a backlog.
const PLENTY: usize = 1024;
/// A member widens once so many tasks have ended before their children within `BRIEF`.
const SAMPLE: u32 = 32;
const BRIEF: u64 = 16 * MICROSECOND;
/// Each task of a backlog keeps its ancestors' descriptors, so a very large team never widens.
const WIDEST: usize = 4096;

pub(super) struct Breadth {
    /// A deque that is longer than this has tasks to spare.
    enough: Cell<usize>,
    is_wide: Cell<bool>,
    early_ends: Cell<u32>,
    last_reading: Cell<u64>,
    /// How many tasks the member has taken from outside its deque.
    admissions: Cell<u64>,
    backlog: usize,
}

impl Breadth {
    pub fn new(backlog: usize) -> Self {
        Self {
            enough: Cell::new(backlog + PLENTY),
            is_wide: Cell::new(false),
            early_ends: Cell::new(0),
            last_reading: Cell::new(0),
            admissions: Cell::new(0),
            backlog,
        }
    }

    /// For the owner of `deque`.
    #[inline(always)]
    pub fn is_surplus(&self, deque: &Deque<Task>) -> bool {
        deque.mark() > deque.oldest() + self.enough.get()
    }

    #[inline]
    pub fn is_wide(&self) -> bool {
        self.is_wide.get()
    }

    /// Runs a task at once. If it `is_tiny`, its descendants need no more than a backlog either.
    #[inline(always)]
    pub fn run_behind(&self, is_tiny: bool, run: impl FnOnce()) {
        let enough = self.enough.get();
        if is_tiny {
            self.enough.set(self.backlog);
        }
        run();
        self.enough.set(enough);
    }

    #[inline]
    pub fn note_admission(&self) {
        self.admissions.set(self.admissions.get() + 1);
    }

    /// Counts a task that has ended before its descendants.
    #[inline]
    pub fn note_early_end(&self) {
        self.early_ends.set(self.early_ends.get().wrapping_add(1));
        if self.early_ends.get().is_multiple_of(SAMPLE) {
            let now = meter::now();
            if now.wrapping_sub(self.last_reading.replace(now)) < BRIEF && self.backlog <= WIDEST {
                self.widen();
            }
        }
    }

    pub fn widen(&self) {
        self.is_wide.set(true);
        self.enough.set(self.backlog);
    }

    /// For a member that has run out of tasks or of memory, or ended its wait for the team.
    #[inline]
    pub fn narrow(&self) {
        self.is_wide.set(false);
        self.enough.set(self.backlog + PLENTY);
    }
}

/// One wait's access to the member's oldest task.
///
/// That task's children will go behind all the others, so it must descend from no running task that
/// the newest does not descend from: `ready::admit` says why. Once that holds, it does so until the
/// wait ends or a task comes in from elsewhere.
#[derive(Default)]
pub(super) struct Oldest {
    /// The count of admissions when it was last found to hold.
    checked_at: Option<u64>,
}

impl Oldest {
    /// Takes it, if it descends from the running task.
    #[inline(never)]
    pub fn take(&mut self, executor: &Executor) -> Option<*mut Task> {
        let (deque, admissions) = (&executor.deque, executor.breadth.admissions.get());
        // Tasks that may not run at once, as under a lock, would go on widening until memory ran out.
        let is_narrow_enough = (2..=2 * executor.backlog).contains(&deque.len());
        if deque.oldest() < executor.frame().mark.get() || !is_narrow_enough {
            return None;
        }
        let is_checked = self.checked_at == Some(admissions);
        // SAFETY: we own the deque, and nobody takes a task while we look at it.
        let task = unsafe {
            deque.pop_oldest(|oldest, newest| {
                is_checked || ancestry::descends(newest, ancestry::nearest_running(oldest))
            })
        };
        task.inspect(|_| self.checked_at = Some(admissions))
    }
}
