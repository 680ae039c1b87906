//! The part of a running task that only its own thread needs, on that thread's stack.
//!
//! A child that runs right above its parent's frame is counted there, with no atomic operation.
//! An undeferred task starts *bare*, with a frame alone, and gets a descriptor with its first child.

use std::cell::Cell;
use std::ptr::{null, null_mut};
use std::sync::atomic::Ordering::Acquire;

use super::descriptor::{BIAS, Task};
use super::table::Table;
use super::{Dependence, Group};

/// What bare frames have for a task: one with no child, and too deep to have any without care.
static BARE: Placeholder = {
    let mut task = Task::implicit(0);
    task.depth = Cell::new(u32::MAX);
    Placeholder(task)
};

struct Placeholder(Task);

// SAFETY: it is only ever read.
unsafe impl Sync for Placeholder {}

pub(super) struct Frame {
    pub task: Cell<*mut Task>,
    /// The frame of the task that was running when this one started. Null in an implicit task.
    below: *const Frame,
    /// The front end's.
    pub word: Cell<usize>,
    /// The innermost group, which may be one that this task has opened.
    pub group: Cell<*const Group>,
    /// What is at or after this position of the deque descends from this task.
    pub mark: Cell<usize>,
    /// The children created, less those that were finished with all their descendants in sight of
    /// this frame. The task counts the others: as `finished`, and in its own `refs`.
    pub refs: Cell<u64>,
    /// The children created since it last waited.
    pub burst: Cell<usize>,
    /// A box that the frame owns. Null until a child has dependences.
    pub table: Cell<*mut Table>,
}

impl Frame {
    #[inline]
    pub fn new(
        task: *mut Task,
        below: *const Frame,
        word: usize,
        group: *const Group,
        mark: usize,
    ) -> Self {
        Self {
            task: Cell::new(task),
            below,
            word: Cell::new(word),
            group: Cell::new(group),
            mark: Cell::new(mark),
            refs: Cell::new(0),
            burst: Cell::new(0),
            table: Cell::new(null_mut()),
        }
    }

    #[inline]
    pub fn bare(below: &Frame, word: usize, mark: usize) -> Self {
        let task = (&raw const BARE.0).cast_mut();
        Self::new(task, below, word, below.group.get(), mark)
    }

    /// Gives a frame that counts no child to another task.
    ///
    /// # Safety
    /// `task` must be live.
    #[inline(always)]
    pub unsafe fn reuse(&self, task: *mut Task, mark: usize) {
        self.task.set(task);
        // SAFETY: by this function's contract.
        let this = unsafe { &*task };
        self.word.set(this.word.get());
        self.group.set(this.group);
        self.mark.set(mark);
        self.burst.set(0);
    }

    pub fn root() -> Self {
        Self::new(null_mut(), null(), 0, null(), 0)
    }

    #[inline]
    pub fn is_bare(&self) -> bool {
        std::ptr::eq(self.task.get(), &BARE.0)
    }

    #[inline]
    pub fn task(&self) -> &Task {
        // SAFETY: a task is live while it runs.
        unsafe { &*self.task.get() }
    }

    #[inline]
    pub fn below(&self) -> Option<&Frame> {
        // SAFETY: frames end in the reverse of the order in which they began.
        unsafe { self.below.as_ref() }
    }

    /// The innermost group, if this task has opened it.
    #[inline]
    pub fn own_group(&self) -> Option<&Group> {
        let is_own = !self.is_bare() && self.group.get() != self.task().group;
        // SAFETY: the group is open, and only this task can close it.
        is_own.then(|| unsafe { &*self.group.get() })
    }

    /// Counts those too that a thief has finished and not yet reported.
    #[inline]
    pub fn pending_children(&self) -> u32 {
        // Pairs with the additions in `Ledger::pay` and `Finisher::complete`.
        let finished = self.task().finished.load(Acquire);
        (self.refs.get() as u32).wrapping_sub(finished)
    }

    /// Whether every descendant has finished.
    #[inline]
    pub fn is_settled(&self) -> bool {
        // Pairs with the subtraction in `Finisher::drop_refs`.
        self.task().refs.load(Acquire) + self.refs.get() == BIAS
    }

    /// Whether a new child with these dependences would have nothing to wait for.
    #[inline(always)]
    pub fn is_clear_for(&self, dependences: Option<impl Iterator<Item = Dependence>>) -> bool {
        // SAFETY: the frame owns its table, and no task runs during this call.
        let table = unsafe { self.table.get().as_mut() };
        match (dependences, table) {
            (Some(dependences), Some(table)) => table.is_clear_for(dependences),
            _ => true,
        }
    }
}
