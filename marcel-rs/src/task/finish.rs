//! Completing a task by atomic operations, as any thread may.

use std::sync::atomic::Ordering::{AcqRel, Release};

use super::descriptor::{ADOPTED, HAS_EDGES, IN_GROUP, Task, UNDEFERRED};
use super::{Executor, Scheduler, meter, ready};

/// The calling thread.
#[derive(Clone, Copy)]
pub(super) struct Finisher<'a> {
    scheduler: &'a Scheduler,
    /// None unless it is acting as a member of this team.
    executor: Option<&'a Executor>,
}

impl<'a> Finisher<'a> {
    #[inline]
    pub fn member(executor: &'a Executor) -> Self {
        Self {
            scheduler: executor.scheduler(),
            executor: Some(executor),
        }
    }

    pub fn outsider(scheduler: &'a Scheduler) -> Self {
        Self {
            scheduler,
            executor: None,
        }
    }

    /// Closes a task's edges, and gives `ready` each deferred successor that waits for no other.
    ///
    /// # Safety
    /// `task` must be live and complete, and this must be called once for it.
    #[inline(always)]
    pub unsafe fn release_successors(self, task: *mut Task, mut ready: impl FnMut(*mut Task)) {
        // SAFETY: a successor is live until we have released it, and then belongs to whoever made it ready.
        unsafe {
            if !(*task).is(HAS_EDGES) {
                return;
            }
            let release = move |successor: *mut Task| {
                meter::step();
                let waiter = (*successor).is(UNDEFERRED).then(|| (*successor).owner());
                if Task::edges(successor).unmet.release() {
                    match waiter {
                        Some(waiter) => self.scheduler.sleep.rouse(waiter),
                        None => ready(successor),
                    }
                }
            };
            Task::edges(task).close(release, move |block| self.free(block, block));
        }
    }

    /// Completes a task whose descendants may not have ended.
    ///
    /// # Safety
    /// Its body must have ended, and the caller must give up the reference that is for completion.
    pub unsafe fn complete(self, task: *mut Task) {
        // SAFETY: we hold a reference to the task, which holds its parent, and have each successor.
        unsafe {
            self.release_successors(task, |next| match self.executor {
                Some(executor) => _ = ready::pass_on(executor, next, false),
                None => ready::share(self.scheduler, next),
            });
            if !(*task).is(ADOPTED) {
                (*(*task).parent.get()).finished.fetch_add(1, Release);
                self.scheduler.sleep.rouse((*task).owner());
            }
            self.drop_refs(task, 1, (*task).owner());
        }
    }

    /// Drops references to a task, freeing each ancestor whose subtree that finishes. `runner` is
    /// the member that runs the task, in case it is still running and waits for this.
    ///
    /// # Safety
    /// The caller must give up `count` references to `task`.
    pub unsafe fn drop_refs(self, mut task: *mut Task, mut count: u64, mut runner: usize) {
        // SAFETY: whoever drops the last reference has the task, and with it a reference to its
        // parent and a count in its group.
        unsafe {
            while (*task).refs.fetch_sub(count, AcqRel) == count {
                meter::step();
                let parent = (*task).parent.get();
                let group = (*task).is(IN_GROUP).then_some((*task).group);
                runner = (*task).parents_runner.get().into();
                self.free(task, task);
                if let Some(group) = group {
                    (*group).finished.fetch_add(1, Release);
                }
                (task, count) = (parent, 1);
            }
        }
        self.scheduler.sleep.rouse(runner);
    }

    /// # Safety
    /// The caller must give up the chain from `first` to `last`, all of one owner and class.
    #[inline]
    pub unsafe fn free(self, first: *mut Task, last: *mut Task) {
        // SAFETY: passed on from the caller.
        unsafe {
            match (self.executor, (*last).owner()) {
                (Some(executor), owner) if executor.index == owner => {
                    executor.pool.put(first, last)
                }
                (_, owner) => self.scheduler.executors[owner].pool.give_back(first, last),
            }
        }
    }
}
