//! What a running task, a member and a team each keep for tasks.

use std::cell::{Cell, RefCell};
use std::ptr::{null, null_mut};
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Weak};

use super::descriptor::{BIAS, Task};
use super::finish::Owed;
use super::grain::Grain;
use super::list::List;
use super::pool::Pool;
use super::routing::{Router, Routing};
use super::table::Table;
use super::theft::Thievery;
use super::{Group, Members};
use crate::atomic::Padded;
use crate::policy::TaskPolicy;
use crate::protocol::deque::Deque;
use crate::protocol::sleepers::Sleepers;

/// The part of a running task that only its own thread needs, on that thread's stack. A child that
/// runs right above its parent's frame is counted there, with no atomic operation.
pub(super) struct Frame {
    pub task: Cell<*mut Task>,
    /// What is at or after this position of the deque descends from this task.
    pub mark: Cell<usize>,
    /// The children created, less those that were finished in sight of this frame.
    pub children: Cell<u32>,
    /// Likewise, for children with all their descendants.
    pub refs: Cell<u64>,
    /// The children created since it last waited.
    pub burst: Cell<usize>,
    /// The innermost group, which may be one that this task has opened.
    pub group: Cell<*const Group>,
    /// Null until a child has dependences.
    pub table: Cell<*mut Table>,
}

impl Frame {
    #[inline]
    pub fn new(task: *mut Task, mark: usize, group: *const Group) -> Self {
        let (children, refs, burst) = Default::default();
        Self {
            task: Cell::new(task),
            mark: Cell::new(mark),
            children,
            refs,
            burst,
            group: Cell::new(group),
            table: Cell::new(null_mut()),
        }
    }

    #[inline]
    pub fn task(&self) -> &Task {
        // SAFETY: a task is live while it runs.
        unsafe { &*self.task.get() }
    }

    #[inline]
    pub fn pending_children(&self) -> u32 {
        // Pairs with the addition in `report`.
        self.children
            .get()
            .wrapping_sub(self.task().finished.load(Acquire))
    }

    /// Whether every descendant has finished.
    #[inline]
    pub fn is_settled(&self) -> bool {
        // Pairs with the subtraction in `drop_refs`.
        self.task().refs.load(Acquire) + self.refs.get() == BIAS
    }
}

/// A member's handle on its team's tasks. It is for that member's thread alone, though other
/// members use its deque, its pool's return lists and its grain's hints.
#[repr(C)]
pub struct Executor {
    scheduler: *const Scheduler,
    index: usize,
    /// The team's flag, which is read for every deferred task.
    pub(super) has_tasks: Cell<*const AtomicBool>,
    /// The innermost running task's.
    pub(super) frame: Cell<*const Frame>,
    /// Statistics or a trace are being taken.
    pub(super) is_observed: Cell<bool>,
    /// The node that the program wants the next task on.
    pub(super) next_node: Cell<Option<u32>>,
    /// The offers that no thief took, linked through their stand-ins' parents.
    pub(super) offers: Cell<*mut Task>,
    pub(super) owed: Owed,
    pub(super) thievery: Thievery,
    pub(super) root: Frame,
    /// Cleared tables, for the next tasks whose children have dependences.
    #[expect(clippy::vec_box, reason = "frames point at their tables")]
    pub(super) tables: RefCell<Vec<Box<Table>>>,
    pub(super) router: Router,
    pub(super) pool: Pool,
    pub(super) grain: Grain,
    pub(super) deque: Deque<Task>,
    pub(super) implicit: Padded<Task>,
}

impl Executor {
    fn new(scheduler: *const Scheduler, index: usize) -> Self {
        Self {
            scheduler,
            index,
            has_tasks: Cell::new(null()),
            frame: Cell::new(null()),
            is_observed: Cell::new(false),
            next_node: Cell::new(None),
            router: Router::new(index),
            offers: Cell::new(null_mut()),
            owed: Owed::default(),
            thievery: Thievery::default(),
            root: Frame::new(null_mut(), 0, null()),
            tables: RefCell::default(),
            pool: Pool::default(),
            grain: Grain::default(),
            deque: Deque::new(256),
            implicit: Padded(Task::implicit(index)),
        }
    }

    #[inline]
    pub(super) fn scheduler(&self) -> &Scheduler {
        // SAFETY: an executor lives inside its scheduler.
        unsafe { &*self.scheduler }
    }

    #[inline]
    pub(super) fn index(&self) -> usize {
        self.index
    }

    #[inline]
    pub(super) fn team_size(&self) -> usize {
        self.scheduler().executors.len()
    }

    #[inline]
    pub(super) fn frame(&self) -> &Frame {
        // SAFETY: `begin_tasks` and `execute` keep this pointing at a live frame.
        unsafe { &*self.frame.get() }
    }

    /// Takes back the table of a frame whose children need it no more.
    #[inline]
    pub(super) fn retire_table(&self, frame: &Frame) {
        #[inline(never)]
        fn retire(executor: &Executor, table: *mut Table) {
            // SAFETY: the frame owned this box.
            let mut table = unsafe { Box::from_raw(table) };
            table.clear();
            executor.tables.borrow_mut().push(table);
        }
        if !frame.table.get().is_null() {
            retire(self, frame.table.replace(null_mut()));
        }
    }
}

/// The tasks of one team.
pub(crate) struct Scheduler {
    team: Weak<dyn Members>,
    pub(super) executors: Box<[Executor]>,
    /// Members parked at a barrier, which may run any task.
    pub(super) idle: Sleepers,
    /// Members parked inside a task, which may run only its descendants.
    pub(super) waiting: Sleepers,
    /// Tasks with a priority, and those that a thread outside the team has released.
    pub(super) common: Padded<List>,
    pub(super) routing: Routing,
    /// Detached tasks that have not been fulfilled.
    pub(super) unfulfilled: Padded<AtomicUsize>,
}

// SAFETY: an executor's cells are used only by its own member, and the rest is atomic.
unsafe impl Sync for Scheduler {}
// SAFETY: as above; the last owner frees memory that nobody uses any more.
unsafe impl Send for Scheduler {}

impl Scheduler {
    /// `policy` is `None` for plain work stealing.
    ///
    /// # Safety
    /// `team` must keep the result, and must be alive whenever that is used.
    pub unsafe fn new(
        team: Weak<dyn Members>,
        members: usize,
        policy: Option<Arc<dyn TaskPolicy>>,
    ) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            team,
            executors: (0..members)
                .map(|index| Executor::new(this.as_ptr(), index))
                .collect(),
            idle: Sleepers::new(members),
            waiting: Sleepers::new(members),
            common: Padded::default(),
            routing: Routing::new(policy.filter(|_| members > 1)),
            unfulfilled: Padded::default(),
        })
    }

    #[inline]
    pub fn executor(&self, member: usize) -> &Executor {
        &self.executors[member]
    }

    #[inline]
    pub(super) fn team(&self) -> &dyn Members {
        // SAFETY: by the contract of `new`.
        unsafe { &*self.team.as_ptr() }
    }

    pub(super) fn share_team(&self) -> Arc<dyn Members> {
        self.team.upgrade().expect("a team outlives its tasks")
    }
}

impl Executor {
    /// Starts the member's implicit task.
    #[inline]
    pub(crate) fn begin_tasks(&self) {
        if self.frame.get().is_null() {
            self.root.task.set((&raw const self.implicit.0).cast_mut());
            self.frame.set(&self.root);
            self.has_tasks.set(self.scheduler().team().has_tasks());
            crate::stats::init();
            self.is_observed
                .set(crate::stats::enabled() || crate::trace::enabled());
        }
    }

    /// Waits for the descendants of the member's implicit task, running any task meanwhile.
    #[inline]
    pub(crate) fn finish_tasks(&self) {
        let root = &self.root;
        if root.refs.get() != 0 || root.burst.get() != 0 {
            self.await_descendants();
            root.task().refs.store(BIAS, Relaxed);
            root.refs.set(0);
            root.burst.set(0);
            self.retire_table(root);
        }
    }

    /// A word that a front end keeps for the running task, or for the member outside any task.
    #[inline]
    pub fn task_word(&self) -> usize {
        self.frame().task().word.get()
    }

    /// Changes [`task_word`](Self::task_word).
    #[inline]
    pub fn set_task_word(&self, word: usize) {
        if self.task_word() != word {
            self.frame().task().word.set(word);
        }
    }

    /// A number that no other running task has, and that is never 0.
    #[inline]
    pub fn task_id(&self) -> usize {
        self.frame().task.get() as usize
    }

    /// The [`task_id`](Self::task_id) of the running task's parent, or of a further ancestor once
    /// that has finished. It is 0 outside any task.
    pub fn parent_task_id(&self) -> usize {
        self.frame().task().parent.get() as usize
    }

    /// Whether the member is inside a task, as opposed to its own code.
    #[inline]
    pub fn is_in_task(&self) -> bool {
        !std::ptr::eq(self.frame.get(), &self.root)
    }
}
