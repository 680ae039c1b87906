//! Ready tasks that are in no member's deque: those with a priority, and those that a thread
//! outside the team has released.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use super::descriptor::Task;
use crate::protocol::spin::SpinLock;

#[derive(Default)]
pub(super) struct Places {
    len: AtomicUsize,
    /// No list is empty.
    by_priority: SpinLock<BTreeMap<u16, VecDeque<*mut Task>>>,
}

impl Places {
    #[inline]
    pub fn looks_empty(&self) -> bool {
        self.len.load(Relaxed) == 0
    }

    /// Publishes a task with a read-modify-write.
    pub fn push(&self, task: *mut Task, priority: u16) {
        let mut lists = self.by_priority.lock();
        lists.entry(priority).or_default().push_back(task);
        self.len.fetch_add(1, AcqRel);
    }

    /// Takes a task of the highest priority that `accept` allows. A thread that waits inside a task
    /// most likely wants the newest, and any other the oldest.
    pub fn take(&self, newest: bool, accept: impl Fn(*mut Task) -> bool) -> Option<*mut Task> {
        let mut lists = self.by_priority.lock();
        let (priority, list, position) = lists.iter_mut().rev().find_map(|(&priority, list)| {
            let allowed = |&task: &*mut Task| accept(task);
            let position = if newest {
                list.iter().rposition(allowed)
            } else {
                list.iter().position(allowed)
            }?;
            Some((priority, list, position))
        })?;
        let task = list.remove(position);
        if list.is_empty() {
            lists.remove(&priority);
        }
        self.len.fetch_sub(1, Relaxed);
        task
    }
}
