//! Groups: waiting for the tasks created in a stretch of code, with all their descendants.

use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize};

use super::descriptor::Task;
use super::frame::Frame;
use super::rules::Rule;

/// An open group. It outlives every task that belongs to it.
#[repr(C)]
pub struct Group {
    outer: *const Group,
    /// The task that has opened it, and the member that runs that.
    pub(super) opener: *mut Task,
    pub(super) runner: usize,
    /// The task policy that this group or one around it has chosen, or null.
    rule: AtomicPtr<Rule>,
    /// Two words for a front end, which a new group has from `begin_group`.
    pub words: [AtomicUsize; 2],
    /// Keeps the counts off the cache line that every task reads, more cheaply than alignment would.
    _gap: [usize; 7],
    /// The opener's tasks in the group, less those finished in its sight. The opener's alone.
    pub(super) created: Cell<u64>,
    /// Those whose subtrees were finished out of its sight.
    pub(super) finished: AtomicU64,
    /// Whether `rule` is this group's own choice. The opener's alone.
    has_chosen: Cell<bool>,
}

impl Group {
    /// A group inside the innermost one of `frame`, which `runner` runs and which is not bare.
    pub(super) fn new(frame: &Frame, runner: usize, words: [usize; 2]) -> Self {
        // SAFETY: a group outlives its tasks.
        let outer = unsafe { frame.group.get().as_ref() };
        Self {
            outer: frame.group.get(),
            opener: frame.task.get(),
            runner,
            rule: AtomicPtr::new(outer.map_or(null_mut(), |outer| outer.rule.load(Acquire))),
            words: words.map(AtomicUsize::new),
            _gap: [0; 7],
            created: Cell::new(0),
            finished: AtomicU64::new(0),
            has_chosen: Cell::new(false),
        }
    }

    /// The group around this one, in the same team.
    #[inline]
    pub fn outer(&self) -> Option<&Group> {
        // SAFETY: a group ends before the one around it does.
        unsafe { self.outer.as_ref() }
    }

    /// For the opener.
    #[inline]
    pub(super) fn is_done(&self) -> bool {
        // Pairs with the additions in `Ledger::pay` and `Finisher::drop_refs`.
        self.finished.load(Acquire) == self.created.get()
    }

    #[inline]
    pub(super) fn rule(&self) -> Option<&Rule> {
        // SAFETY: the team keeps its rules.
        unsafe { self.rule.load(Acquire).as_ref() }
    }

    /// The rule that this very group has chosen. For the opener.
    pub(super) fn own_rule(&self) -> Option<&Rule> {
        self.rule().filter(|_| self.has_chosen.get())
    }

    /// For the opener, with a rule that the team keeps.
    pub(super) fn choose(&self, rule: &Rule) {
        self.has_chosen.set(true);
        self.rule.store((&raw const *rule).cast_mut(), Release);
    }
}
