//! The deques and lists of a team that have tasks, found without a look at the others.
//!
//! Whoever queues a task marks its queue before it looks for sleepers, and a member that is about to
//! park reads the marks after it has joined the sleepers. So it is woken, or it sees the task. Only such
//! members clear marks: a queue that they have found empty costs the next sleeper nothing.
//!
//! An offer that `apart` pushes behind another task has no fence, and may go unmarked. Its owner runs it.

use super::list::List;
use super::{Executor, Scheduler, meter};
use crate::protocol::marks::{Mark, Marks};

/// Marks a list to which a task has just been added. `keeper` is a member that it belongs to.
#[inline]
pub(super) fn mark(scheduler: &Scheduler, list: &List, keeper: usize) {
    // Every look goes to the common list.
    if list.mark.is_clear() && !std::ptr::eq(list, &*scheduler.common) {
        match list.place {
            Some(number) => scheduler.places().marks.set(number as usize, &list.mark),
            None => scheduler.marks.set(keeper, &list.mark),
        }
    }
}

/// Likewise for the member's own deque.
#[inline]
pub(super) fn mark_deque(executor: &Executor) {
    mark(executor.scheduler(), &executor.list, executor.index);
}

/// A walk over a team's marked queues.
#[derive(Clone, Copy)]
pub(super) struct Filled<'a> {
    pub scheduler: &'a Scheduler,
    /// It clears the marks of those that it finds empty.
    pub clears: bool,
}

impl<'a> Filled<'a> {
    fn has_tasks(
        self,
        marks: &Marks,
        queue: usize,
        mark: &Mark,
        is_empty: impl Fn() -> bool,
    ) -> bool {
        meter::step();
        !is_empty() || self.clears && !marks.clear(queue, mark, is_empty)
    }

    /// Whether a marked member's deque or list has tasks.
    pub fn includes(self, member: &Executor) -> bool {
        let is_empty = || member.deque.len() == 0 && member.list.looks_empty();
        self.has_tasks(
            &self.scheduler.marks,
            member.index,
            &member.list.mark,
            is_empty,
        )
    }

    /// The lists of caches and nodes that have tasks, each with one of its members.
    pub fn lists(self) -> impl Iterator<Item = (&'a List, usize)> {
        let places = self.scheduler.used_places().into_iter();
        places.flat_map(move |places| {
            places.marks.around(0).filter_map(move |number| {
                places.numbered(number).filter(|(list, _)| {
                    self.has_tasks(&places.marks, number, &list.mark, || list.looks_empty())
                })
            })
        })
    }

    /// Whether any queue but the common list has tasks. It begins with those of member `start`.
    pub fn any(self, start: usize) -> bool {
        let mut members = self.scheduler.marks.around(start);
        members.any(|member| self.includes(&self.scheduler.executors[member]))
            || self.lists().next().is_some()
    }
}
