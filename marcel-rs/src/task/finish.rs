//! Running a task, and all that follows its end.
//!
//! A task that ends with no live descendant is counted in its parent's frame if that is right
//! below, and otherwise *owed*: a thief reports a run of siblings with one atomic operation, since
//! their parent waits for the next of them anyway.

use std::cell::Cell;
use std::ptr::{null, null_mut};
use std::sync::atomic::Ordering::{AcqRel, Release};

use super::Group;
use super::descriptor::{
    ADOPTED, BIAS, BOXED, Boxed, DETACHED, HAS_EDGES, IN_GROUP, STANDS_IN, Task, UNDEFERRED,
};
use super::state::Frame;
use super::{Executor, Scheduler};
use crate::stats::{self, Cost};
use crate::{arch, trace};

const MOST_OWED: u32 = 64;

/// Finished siblings of one size that their parent has not been told of, in a chain.
#[derive(Default)]
pub(super) struct Owed {
    count: Cell<u32>,
    parent: Cell<*mut Task>,
    group: Cell<*const Group>,
    first: Cell<*mut Task>,
    last: Cell<*mut Task>,
}

impl Executor {
    /// Runs a task that has no successor yet.
    #[inline(always)]
    pub(super) unsafe fn run_here(&self, task: *mut Task) {
        // SAFETY: passed on from the caller.
        let successor = unsafe { self.execute(task) };
        debug_assert!(successor.is_null());
    }

    /// Runs a ready task. Returns a successor that it has made ready, for the caller to run, or null.
    ///
    /// # Safety
    /// The caller must have the task.
    #[inline(always)]
    pub(super) unsafe fn execute(&self, task: *mut Task) -> *mut Task {
        // SAFETY: the task is live until it is freed below, and its creator vouched for `run`.
        unsafe {
            let (below, parent) = (self.frame(), (*task).parent.get());
            if self.owed.count.get() != 0
                && (self.owed.parent.get() != parent || self.owed.group.get() != (*task).group)
            {
                self.pay();
            }
            let frame = Frame::new(task, self.deque.mark(), (*task).group);
            self.frame.set(&frame);
            if (*task).owner() != self.index() || self.is_observed.get() {
                self.call_watched(task);
            } else {
                ((*task).run)(Task::arguments(task));
            }
            self.leave(task, parent, &frame, below)
        }
    }

    /// What follows the body of `task`, whose parent was `parent`. Returns what `execute` does.
    ///
    /// # Safety
    /// `frame` is the task's, and `below` the one that it ran above.
    #[inline(always)]
    pub(super) unsafe fn leave(
        &self,
        task: *mut Task,
        parent: *mut Task,
        frame: &Frame,
        below: &Frame,
    ) -> *mut Task {
        self.frame.set(below);
        self.retire_table(frame);
        // SAFETY: the task is live until it is freed below.
        unsafe {
            if frame.is_settled()
                && !(*task).is(HAS_EDGES | BOXED | IN_GROUP | DETACHED | ADOPTED)
                && parent == below.task.get()
                && !self.is_observed.get()
            {
                self.count_in_frame(task, below);
                return null_mut();
            }
            self.finish(task, frame, below)
        }
    }

    #[inline(never)]
    unsafe fn call_watched(&self, task: *mut Task) {
        // SAFETY: as in `execute`.
        let (run, arguments, owner) =
            unsafe { ((*task).run, Task::arguments(task), (*task).owner()) };
        let is_sample = owner != self.index() && self.grain.is_sample();
        let start = (is_sample || trace::enabled()).then(arch::ticks);
        // SAFETY: as in `execute`, and by the contract of `Spec::stands_for`.
        let function = unsafe {
            let function = match (*task).is(STANDS_IN) {
                true => arguments.cast::<usize>().read(),
                false => run as usize,
            };
            run(arguments);
            function
        };
        let Some(start) = start else { return };
        let end = arch::ticks();
        if is_sample {
            self.scheduler().executors[owner]
                .grain
                .report(function, end.wrapping_sub(start));
        }
        if trace::enabled() {
            self.scheduler()
                .team()
                .record(self.index(), &|pu, thread| trace::Event::Task {
                    pu,
                    thread,
                    function,
                    start,
                    end,
                });
        }
    }

    #[inline(always)]
    unsafe fn count_in_frame(&self, task: *mut Task, parent: &Frame) {
        parent.children.set(parent.children.get().wrapping_sub(1));
        parent.refs.set(parent.refs.get() - 1);
        // SAFETY: its parent runs here, so the task is ours, and nothing refers to it.
        unsafe { self.pool.put(task, task) };
    }

    #[inline(never)]
    unsafe fn finish(&self, task: *mut Task, frame: &Frame, below: &Frame) -> *mut Task {
        let (scheduler, this) = (self.scheduler(), frame.task());
        let mut watch = stats::Stopwatch::start(self.is_observed.get(), self.index());
        let mut successor: *mut Task = null_mut();
        // SAFETY: the task is live until its last reference is dropped, which ends each branch.
        unsafe {
            if this.is(BOXED) {
                let Boxed { address, layout } = Task::payload(task).cast::<Boxed>().read();
                scheduler.executors[this.owner()]
                    .pool
                    .count_boxed(-(layout.size() as isize));
                std::alloc::dealloc(address, layout);
            }
            if !frame.is_settled() || this.is(DETACHED | ADOPTED) {
                // One more reference, which completion drops.
                this.refs
                    .fetch_add((frame.refs.get() + 1).wrapping_sub(BIAS), AcqRel);
                if !this.is(DETACHED) || this.holds.fetch_sub(1, AcqRel) == 1 {
                    scheduler.complete(task, Some(self));
                }
            } else {
                scheduler.release_successors(task, Some(self), |ready| {
                    if self.pass_on(ready, successor.is_null()) {
                        successor = ready;
                    }
                });
                if this.parent.get() != below.task.get() {
                    self.owe(task);
                } else {
                    if this.is(IN_GROUP) {
                        (*this.group).created.set((*this.group).created.get() - 1);
                    }
                    self.count_in_frame(task, below);
                }
            }
        }
        watch.lap(Cost::Release);
        successor
    }

    #[inline]
    unsafe fn owe(&self, task: *mut Task) {
        let owed = &self.owed;
        // SAFETY: the task and those already owed are ours until they are paid.
        unsafe {
            let (parent, group) = ((*task).parent.get(), (*task).group);
            let is_alike = || {
                owed.parent.get() == parent
                    && owed.group.get() == group
                    && (*owed.last.get()).stamp.get().class == (*task).stamp.get().class
            };
            if owed.count.get() == MOST_OWED || owed.count.get() != 0 && !is_alike() {
                self.pay();
            }
            match owed.count.replace(owed.count.get() + 1) {
                0 => {
                    owed.parent.set(parent);
                    owed.group.set(group);
                    owed.first.set(task);
                }
                _ => (*owed.last.get()).parent.set(task),
            }
            owed.last.set(task);
        }
    }

    /// Reports what is owed. This must be done before waiting, and before going back to user code.
    #[inline]
    pub(super) fn pay_if_owing(&self) {
        if self.owed.count.get() != 0 {
            self.pay();
        }
    }

    #[inline(never)]
    fn pay(&self) {
        let (scheduler, owed) = (self.scheduler(), &self.owed);
        let (count, parent, last) = (owed.count.replace(0), owed.parent.get(), owed.last.get());
        // SAFETY: the owed tasks are ours, and hold their parent and their group.
        unsafe {
            let (runner, group) = (
                (*last).owner(),
                if (*last).is(IN_GROUP) {
                    owed.group.get()
                } else {
                    null()
                },
            );
            scheduler.free(owed.first.get(), last, Some(self));
            (*parent).finished.fetch_add(count, Release);
            if let Some(group) = group.as_ref() {
                group.finished.fetch_add(count.into(), Release);
            }
            scheduler.drop_refs(parent, count.into(), runner, Some(self));
        }
    }
}

/// What any thread may do. `by` is the calling member, unless the thread is not in this team.
impl Scheduler {
    #[inline]
    unsafe fn release_successors(
        &self,
        task: *mut Task,
        by: Option<&Executor>,
        mut ready: impl FnMut(*mut Task),
    ) {
        // SAFETY: a successor is live until we have released it, and then belongs to whoever made it ready.
        unsafe {
            if !(*task).is(HAS_EDGES) {
                return;
            }
            let release = |successor: *mut Task| {
                let waiter = (*successor).is(UNDEFERRED).then(|| (*successor).owner());
                if Task::edges(successor).unmet.release() {
                    waiter.map_or_else(|| ready(successor), |waiter| self.rouse(waiter));
                }
            };
            Task::edges(task).close(release, |block| self.free(block, block, by));
        }
    }

    /// Completes a task whose body has ended, but whose descendants may not have.
    pub(super) unsafe fn complete(&self, task: *mut Task, by: Option<&Executor>) {
        // SAFETY: we hold a reference to the task, which holds its parent.
        unsafe {
            self.release_successors(task, by, |ready| {
                by.map_or_else(
                    || self.share(ready),
                    |member| _ = member.pass_on(ready, false),
                )
            });
            if !(*task).is(ADOPTED) {
                (*(*task).parent.get()).finished.fetch_add(1, Release);
                self.rouse((*task).owner());
            }
            self.drop_refs(task, 1, (*task).owner(), by);
        }
    }

    /// Drops references to a task, freeing each ancestor whose subtree that finishes. `runner` is
    /// the member that runs the task, in case it is still running and waits for this.
    pub(super) unsafe fn drop_refs(
        &self,
        mut task: *mut Task,
        mut count: u64,
        mut runner: usize,
        by: Option<&Executor>,
    ) {
        // SAFETY: whoever drops the last reference has the task, and with it a reference to its
        // parent and a count in its group.
        unsafe {
            while (*task).refs.fetch_sub(count, AcqRel) == count {
                let (parent, group) = (
                    (*task).parent.get(),
                    (*task).is(IN_GROUP).then_some((*task).group),
                );
                runner = (*task).parents_runner.get().into();
                self.free(task, task, by);
                if let Some(group) = group {
                    (*group).finished.fetch_add(1, Release);
                }
                (task, count) = (parent, 1);
            }
        }
        self.rouse(runner);
    }

    #[inline]
    pub(super) unsafe fn free(&self, first: *mut Task, last: *mut Task, by: Option<&Executor>) {
        // SAFETY: the caller gives up a chain of blocks of one owner and size.
        unsafe {
            match (by, (*last).owner()) {
                (Some(member), owner) if member.index() == owner => member.pool.put(first, last),
                (_, owner) => self.executors[owner].pool.give_back(first, last),
            }
        }
    }

    /// Wakes a member if it is parked on its own tasks, after a read-modify-write that it awaits.
    #[inline]
    fn rouse(&self, member: usize) {
        if self.waiting.take(member) || self.idle.take(member) {
            self.team().unpark(member);
        }
    }
}
