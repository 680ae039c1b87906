//! A member's handle on its team's tasks: its state, and the calls of teams and front ends.

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::{NonNull, null, null_mut};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use super::breadth::Breadth;
use super::budget::Reprieve;
use super::descriptor::{BIAS, Body, Task, do_nothing};
use super::frame::Frame;
use super::grain::Grain;
use super::ledger::Ledger;
use super::list::List;
use super::pool::Pool;
use super::router::Router;
use super::search::{Scope, Thief};
use super::shortcut::Nesting;
use super::spawn::{self, Spawn};
use super::table::Tables;
use super::wait::{self, Terms};
use super::{Completion, Dependence, Group, Scheduler, Spec, child, lent, plain, run};
use crate::atomic::Padded;
use crate::ground::Reason;
use crate::policy::TaskPolicy;
use crate::protocol::deque::Deque;
use crate::stats::{self, Count};
use crate::{memory, trace};

/// The block that holds the frame of a task which is not on the stack.
const IN_PLACE_BYTES: usize = lent::RESERVED + size_of::<Frame>();

/// Creates, runs and waits for tasks. It is for its member's thread alone, though other members
/// use its deque and its list, its pool's return lists and its grain's hints.
#[repr(C)]
pub struct Executor {
    /// The innermost running task's. Null until the member's first region.
    pub(super) frame: Cell<*const Frame>,
    scheduler: *const Scheduler,
    pub(super) index: usize,
    /// The scheduler's number and the team's flag, which are read for every task.
    pub(super) backlog: usize,
    has_tasks: Cell<*const AtomicBool>,
    /// Statistics or a trace are being taken.
    pub(super) is_observed: Cell<bool>,
    pub(super) nesting: Nesting,
    pub(super) breadth: Breadth,
    /// The offers that no thief took, linked through their stand-ins' parents.
    pub(super) offers: Cell<*mut Task>,
    pub(super) router: Router,
    pub(super) ledger: Ledger,
    pub(super) thief: Thief,
    pub(super) reprieve: Reprieve,
    pub(super) tables: Tables,
    root: Frame,
    pub(super) pool: Pool,
    pub(super) grain: Grain,
    pub(super) deque: Deque<Task>,
    /// Tasks that a policy has sent to this member, and those that have had to leave its deque.
    pub(super) list: Padded<List>,
    implicit: Padded<Task>,
}

/// For the team.
impl Executor {
    /// So many `blocks` of each size are within any budget.
    pub(super) fn new(
        scheduler: *const Scheduler,
        index: usize,
        backlog: usize,
        blocks: usize,
    ) -> Self {
        Self {
            frame: Cell::new(null()),
            scheduler,
            index,
            backlog,
            has_tasks: Cell::new(null()),
            is_observed: Cell::new(false),
            nesting: Nesting::default(),
            breadth: Breadth::new(backlog),
            offers: Cell::new(null_mut()),
            router: Router::new(index),
            ledger: Ledger::default(),
            thief: Thief::default(),
            reprieve: Reprieve::default(),
            tables: Tables::default(),
            root: Frame::root(),
            pool: Pool::new(index, blocks),
            grain: Grain::default(),
            deque: Deque::new(256),
            list: Padded::default(),
            implicit: Padded::new(Task::implicit(index)),
        }
    }

    #[inline]
    pub(super) fn scheduler(&self) -> &Scheduler {
        // SAFETY: an executor lives inside its scheduler.
        unsafe { &*self.scheduler }
    }

    #[inline]
    pub(super) fn frame(&self) -> &Frame {
        // SAFETY: from `begin_tasks` on, this points at a live frame.
        unsafe { &*self.frame.get() }
    }

    /// Starts the member's implicit task. This comes before any other call.
    #[inline]
    pub(crate) fn begin_tasks(&self) {
        if self.frame.get().is_null() {
            self.root.task.set((&raw const *self.implicit).cast_mut());
            self.frame.set(&self.root);
            self.has_tasks.set(self.scheduler().team.has_tasks());
            stats::init();
            self.is_observed.set(stats::enabled() || trace::enabled());
        }
    }

    /// Waits for the descendants of the member's implicit task, running any task meanwhile.
    #[inline]
    pub(crate) fn finish_tasks(&self) {
        let root = &self.root;
        if root.refs.get() != 0 || root.burst.get() != 0 {
            self.help_until(&|| root.is_settled(), &|| true, Reason::Tasks);
            root.task().refs.store(BIAS, Relaxed);
            root.task().finished.store(0, Relaxed);
            root.refs.set(0);
            root.burst.set(0);
            self.tables.retire(root);
        }
    }

    /// Runs any tasks until `done`. It parks only if `may_park`, which must arrange for a wake-up.
    #[inline(never)]
    pub(crate) fn help_until(
        &self,
        done: &dyn Fn() -> bool,
        may_park: &dyn Fn() -> bool,
        reason: Reason,
    ) {
        self.begin_tasks();
        let terms = Terms {
            scope: Scope::Any,
            reason,
            may_park,
            longest_nap: None,
        };
        wait::work(self, &terms, &done);
        self.breadth.narrow();
    }

    /// From now on, members that wait for the team also look for tasks.
    #[inline(always)]
    pub(crate) fn announce_tasks(&self) {
        if !self.has_announced_tasks() && !self.has_tasks().swap(true, AcqRel) {
            self.scheduler().team.wake_all(self.index);
        }
    }

    #[inline(always)]
    pub(super) fn has_announced_tasks(&self) -> bool {
        self.has_tasks().load(Relaxed)
    }

    #[inline(always)]
    fn has_tasks(&self) -> &AtomicBool {
        // SAFETY: `begin_tasks` has set this, and the team outlives its tasks.
        unsafe { &*self.has_tasks.get() }
    }

    /// For the running task, once it has no pending child.
    #[inline(always)]
    pub(super) fn end_wait(&self, frame: &Frame) {
        frame.burst.set(frame.burst.get().min(1));
        self.tables.retire(frame);
    }
}

/// For front ends.
impl Executor {
    /// Creates a child of the running task, which may run before this returns. May switch.
    ///
    /// `fill` writes the arguments, which have `layout`; for a detached task it is also given the
    /// completion. `dependences` is `None` for a task that has none.
    ///
    /// # Safety
    /// It must be sound for any member to call `spec.run` on the arguments, once. Neither function
    /// may unwind.
    #[inline(always)]
    pub unsafe fn spawn(
        &self,
        spec: Spec,
        dependences: Option<impl Iterator<Item = Dependence> + Clone>,
        layout: Layout,
        fill: impl FnOnce(*mut u8, Option<Completion>),
    ) {
        let (executor, needs_care) = (self, spawn::needs_care(self, dependences.is_some()));
        // Each branch has its own value, so that the common one stays in registers.
        let spawn = move || Spawn {
            executor,
            spec,
            dependences,
            layout,
            fill,
        };
        // SAFETY: passed on from the caller.
        unsafe {
            match needs_care {
                true => spawn().with_care(),
                false => spawn().without_care(),
            }
        }
    }

    /// Whether the member has tasks to spare. It chooses between the two common cases of
    /// [`spawn`](Self::spawn), for a task with no dependence whose `spec` is ordinary but for
    /// `stands_for`: [`try_run`](Self::try_run) if so, and else [`try_defer`](Self::try_defer).
    #[inline(always)]
    pub fn has_surplus(&self) -> bool {
        self.breadth.is_surplus(&self.deque)
    }

    /// Queues such a task. If it returns false, it has done nothing. Never switches.
    ///
    /// # Safety
    /// As for `spawn`.
    #[inline(always)]
    pub unsafe fn try_defer(&self, spec: Spec, layout: Layout, fill: impl FnOnce(*mut u8)) -> bool {
        // SAFETY: passed on from the caller.
        unsafe { plain::try_defer(self, spec, layout, fill) }
    }

    /// Runs such a task on the caller's own `arguments`. If it returns false, it has done nothing.
    ///
    /// # Safety
    /// As for [`run_undeferred`](Self::run_undeferred).
    #[inline(always)]
    pub unsafe fn try_run(&self, run: Body, arguments: *mut u8, word: usize) -> bool {
        // SAFETY: passed on from the caller.
        unsafe { plain::try_run(self, run, arguments, word) }
    }

    /// Calls `run` as an undeferred child that has no dependence, with `word` as its first
    /// [`task_word`](Self::task_word). Nothing is allocated unless that has children of its own.
    ///
    /// # Safety
    /// It must be sound to call `run` on `arguments`, and that must not unwind.
    #[inline(always)]
    pub unsafe fn run_undeferred(&self, run: Body, arguments: *mut u8, word: usize) {
        self.router.next_node.set(None);
        // SAFETY: passed on from the caller.
        unsafe { run::call_bare(self, run, arguments, word) }
    }

    /// Begins such a child, for a caller that runs the body itself.
    #[inline]
    pub fn begin_in_place(&self, word: usize) {
        self.router.next_node.set(None);
        if self.is_observed.get() {
            stats::count(self.index, Count::Tasks, 1);
        }
        let block = self.lend(IN_PLACE_BYTES);
        self.pool.is_overdrawn.set(false);
        // SAFETY: the block has room for a frame, and is ours until the task ends.
        unsafe {
            let frame = block.add(lent::RESERVED).cast::<Frame>();
            frame.write(Frame::bare(self.frame(), word, self.deque.mark()));
            self.frame.set(frame.as_ptr());
        }
    }

    /// Ends the running task.
    ///
    /// # Safety
    /// [`begin_in_place`](Self::begin_in_place) must have begun it.
    #[inline]
    pub unsafe fn end_in_place(&self) {
        // SAFETY: by this function's contract, the innermost frame lies in a block that we lent, and
        // so is not the root.
        unsafe {
            let frame = NonNull::new_unchecked(self.frame.get().cast_mut());
            let below = frame.as_ref().below().unwrap_unchecked();
            run::leave_bare(self, frame.as_ref(), below);
            self.take_back(frame.cast().sub(lent::RESERVED), IN_PLACE_BYTES);
        }
    }

    /// The bytes at the start of a lent block that the borrower leaves alone.
    pub const LENT_RESERVED: usize = lent::RESERVED;

    /// Lends `bytes`, aligned to 64, for a task's data that is built before the task is. Past the
    /// memory budget, the member helps once it has created that task.
    #[inline]
    pub fn lend(&self, bytes: usize) -> NonNull<u8> {
        lent::lend(self, bytes)
    }

    /// Ends a loan.
    ///
    /// # Safety
    /// A member of this team must have lent `block` for that many `bytes`, and it must not be used again.
    #[inline]
    pub unsafe fn take_back(&self, block: NonNull<u8>, bytes: usize) {
        // SAFETY: passed on from the caller.
        unsafe { lent::take_back(self, block, bytes) }
    }

    /// Waits for the children of the running task. May switch.
    #[inline]
    pub fn wait_for_children(&self) {
        let frame = self.frame();
        match frame.pending_children() {
            0 => self.end_wait(frame),
            _ => plain::await_children(self),
        }
    }

    /// Waits for the earlier children of the running task that these dependences conflict with.
    /// May switch.
    pub fn wait_for(&self, dependences: impl Iterator<Item = Dependence> + Clone) {
        if !self.frame().is_clear_for(Some(dependences.clone())) {
            let mut spec = Spec::new(do_nothing, 0);
            spec.is_undeferred = true;
            // SAFETY: the task does nothing.
            unsafe { self.spawn(spec, Some(dependences), Layout::new::<()>(), |_, _| {}) }
        }
    }

    /// Runs one ready descendant of the running task, if there is one at hand. May switch.
    pub fn run_one(&self) -> bool {
        !self.frame().is_bare() && wait::run_one(self)
    }

    /// Opens a group in the running task.
    pub fn begin_group(&self, words: [usize; 2]) {
        let frame = self.described();
        let group = Group::new(frame, self.index, words);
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
        let group = frame.own_group().expect("this task has no open group");
        wait::until(self, || group.is_done());
        self.scheduler().rules.repeal(group);
        frame.burst.set(frame.burst.get().min(1));
        let ended = frame
            .group
            .replace(group.outer().map_or(null(), |outer| outer));
        // SAFETY: `begin_group` made this box, and no task refers to it once all have finished.
        drop(unsafe { Box::from_raw(ended.cast_mut()) });
    }

    /// Chooses the policy for the tasks that the running task's open group gets from now on, and
    /// for their descendants. Returns false if the running task has no open group.
    pub fn schedule_group(&self, policy: Arc<dyn TaskPolicy>) -> bool {
        let (scheduler, group) = (self.scheduler(), self.frame().own_group());
        if let Some(group) = group.filter(|_| scheduler.executors.len() > 1) {
            scheduler.rules.enact(group, policy);
        }
        group.is_some()
    }

    /// Asks that the next task that this member creates run on a NUMA node. It is a hint to the task
    /// policy, and does nothing without one.
    pub fn set_next_task_node(&self, node: usize) {
        if self.scheduler().rules.may_govern(true) {
            self.router.next_node.set(u32::try_from(node).ok());
        }
    }

    /// Like [`set_next_task_node`](Self::set_next_task_node), for the node that holds `address`.
    pub fn set_next_task_near(&self, address: usize) {
        if self.scheduler().rules.may_govern(true)
            && let Some(node) = memory::cached_node_of(address)
        {
            self.set_next_task_node(node);
        }
    }

    /// A word that a front end keeps for the running task, or for the member outside any task.
    #[inline]
    pub fn task_word(&self) -> usize {
        self.frame().word.get()
    }

    /// The words of the running task and of all those beneath it on the member's stack.
    pub fn task_words(&self) -> impl Iterator<Item = usize> {
        let frames = std::iter::successors(Some(self.frame()), |frame| frame.below());
        frames.map(|frame| frame.word.get())
    }

    /// Changes [`task_word`](Self::task_word).
    #[inline]
    pub fn set_task_word(&self, word: usize) {
        self.frame().word.set(word);
    }

    /// A number that no other running task has, and that is never 0.
    #[inline]
    pub fn task_id(&self) -> usize {
        self.described().task.get().addr()
    }

    /// The [`task_id`](Self::task_id) of the running task's parent, or of a further ancestor once
    /// that has finished. It is 0 outside any task.
    pub fn parent_task_id(&self) -> usize {
        self.described().task().parent.get().addr()
    }

    /// The innermost frame, whose task is given a descriptor if it has none.
    #[inline]
    fn described(&self) -> &Frame {
        if self.frame().is_bare() {
            child::prepare_parent(self, self.frame());
        }
        self.frame()
    }

    /// Whether the member is inside a task, as opposed to its own code.
    #[inline]
    pub fn is_in_task(&self) -> bool {
        !std::ptr::eq(self.frame.get(), &self.root)
    }
}
