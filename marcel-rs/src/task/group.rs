//! Groups: waiting for the tasks created in a stretch of code, with all their descendants.

use std::cell::Cell;
use std::sync::atomic::Ordering::Acquire;
use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize};

use super::Executor;
use super::routing::Rule;

/// An open group. It outlives every task that belongs to it.
pub struct Group {
    outer: *const Group,
    /// The opener's tasks in the group, less those finished in its sight. The opener's alone.
    pub(super) created: Cell<u64>,
    /// Those whose subtrees were finished out of its sight.
    pub(super) finished: AtomicU64,
    /// The task policy that its opener has chosen, or null.
    pub(super) rule: AtomicPtr<Rule>,
    /// Two words for a front end, which a new group has from `begin_group`.
    pub words: [AtomicUsize; 2],
}

impl Group {
    /// The group around this one, in the same team.
    #[inline]
    pub fn outer(&self) -> Option<&Group> {
        // SAFETY: a group ends before the one around it does.
        unsafe { self.outer.as_ref() }
    }
}

impl Executor {
    /// Opens a group in the running task.
    pub fn begin_group(&self, words: [usize; 2]) {
        let frame = self.frame();
        let group = Group {
            outer: frame.group.get(),
            created: Cell::new(0),
            finished: AtomicU64::new(0),
            rule: AtomicPtr::default(),
            words: words.map(AtomicUsize::new),
        };
        frame.group.set(Box::into_raw(Box::new(group)));
    }

    /// The innermost group that the running task is in.
    ///
    /// # Safety
    /// The reference must not be used once that group has ended.
    #[inline]
    pub unsafe fn group(&self) -> Option<&Group> {
        // SAFETY: a group outlives its tasks.
        unsafe { self.frame().group.get().as_ref() }
    }

    /// Waits for the tasks of the group that the running task opened last, and closes it. May switch.
    ///
    /// # Panics
    /// If the running task has no open group.
    pub fn end_group(&self) {
        let frame = self.frame();
        assert!(
            frame.group.get() != frame.task().group,
            "this task has no open group"
        );
        // SAFETY: `begin_group` made this box, and no task refers to it once all have finished.
        unsafe {
            let group = frame.group.get();
            // Pairs with the addition in `report`.
            self.work_until(|| (*group).finished.load(Acquire) == (*group).created.get());
            if let Some(rule) = (*group).rule.load(Acquire).as_ref() {
                self.scheduler().routing.repeal(rule);
            }
            frame.group.set(Box::from_raw(group.cast_mut()).outer);
        }
    }
}
