//! Finished tasks that their parent has not been told of.
//!
//! A thief reports a run of siblings with one atomic operation, since their parent waits for the
//! next of them anyway.

use std::cell::Cell;
use std::sync::atomic::Ordering::Release;

use super::descriptor::{IN_GROUP, Task};
use super::finish::Finisher;
use super::{Executor, Group};

pub(super) const MOST_OWED: usize = 64;

/// A chain of siblings of one group and one size. Each method is given the executor that keeps it.
#[derive(Default)]
pub(super) struct Ledger {
    count: Cell<u32>,
    parent: Cell<*mut Task>,
    group: Cell<*const Group>,
    first: Cell<*mut Task>,
    last: Cell<*mut Task>,
}

impl Ledger {
    /// # Safety
    /// The caller must give up `task`, which has ended with all its descendants and been closed.
    #[inline]
    pub unsafe fn owe(&self, executor: &Executor, task: *mut Task) {
        // SAFETY: the task and those already owed are ours until they are paid.
        unsafe {
            let class = |task: *mut Task| (*task).stamp.get().class;
            let is_alike = || self.is_sibling(&*task) && class(self.last.get()) == class(task);
            if self.count.get() == MOST_OWED as u32 || self.count.get() != 0 && !is_alike() {
                self.pay(executor);
            }
            match self.count.replace(self.count.get() + 1) {
                0 => {
                    self.parent.set((*task).parent.get());
                    self.group.set((*task).group);
                    self.first.set(task);
                }
                _ => (*self.last.get()).parent.set(task),
            }
        }
        self.last.set(task);
    }

    #[inline]
    fn is_sibling(&self, task: &Task) -> bool {
        self.parent.get() == task.parent.get() && self.group.get() == task.group
    }

    /// Reports what is owed, unless whoever waits for that also waits for `next`.
    #[inline]
    pub fn pay_unless_sibling(&self, executor: &Executor, next: &Task) {
        if self.count.get() != 0 && !self.is_sibling(next) {
            self.pay(executor);
        }
    }

    /// Reports what is owed. This must be done before waiting, and before going back to user code.
    #[inline]
    pub fn pay_if_owing(&self, executor: &Executor) {
        if self.count.get() != 0 {
            self.pay(executor);
        }
    }

    #[inline(never)]
    fn pay(&self, executor: &Executor) {
        let finisher = Finisher::member(executor);
        let (count, parent, last) = (self.count.replace(0), self.parent.get(), self.last.get());
        // SAFETY: the owed tasks are ours, and hold their parent and their group.
        unsafe {
            let (runner, is_in_group) = ((*last).owner(), (*last).is(IN_GROUP));
            finisher.free(self.first.get(), last);
            (*parent).finished.fetch_add(count, Release);
            if is_in_group {
                (*self.group.get())
                    .finished
                    .fetch_add(count.into(), Release);
            }
            finisher.drop_refs(parent, count.into(), runner);
        }
    }
}
