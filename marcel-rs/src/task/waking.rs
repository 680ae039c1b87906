//! Waking the members that have parked for want of a task.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::Ordering::Relaxed;

use super::Scheduler;
use super::descriptor::Task;
use super::list::Entry;
use super::places::Places;

impl Scheduler {
    /// Makes a task ready for whichever member finds it.
    ///
    /// # Safety
    /// The caller must have the task.
    pub(super) unsafe fn share(&self, task: *mut Task) {
        // SAFETY: the caller has the task.
        let (priority, owner) = unsafe { ((*task).priority, (*task).owner()) };
        let rank = u16::MAX - priority;
        self.common.push(task, Entry::Ranked(rank.into()));
        self.wake_idle(owner);
        self.wake_waiting();
    }

    #[inline]
    pub(super) fn has_sleepers(&self) -> bool {
        self.idle.may_have_any() | self.waiting.may_have_any()
    }

    /// Wakes a member that may run any task, and tells whether there was one.
    pub(super) fn wake_idle(&self, near: usize) -> bool {
        let member = self.idle.take_one(near);
        member
            .inspect(|&member| self.team().unpark(member))
            .is_some()
    }

    /// A task that is in nobody's deque may be one that a single waiting member is allowed to run.
    pub(super) fn wake_waiting(&self) {
        self.waiting.take_all(|member| self.team().unpark(member));
    }

    #[inline(never)]
    pub(super) fn wake_thief(&self, near: usize) {
        if !self.wake_idle(near)
            && let Some(member) = self.waiting.take_one(near)
        {
            self.team().unpark(member);
        }
    }

    /// Like `wake_thief`, but prefers `near` itself and then the members of its node.
    pub(super) fn wake_thief_by(&self, places: &Places, near: usize) {
        let mut members = [near]
            .into_iter()
            .chain(places.members_of(places.node_of(near)));
        match members.find(|&member| self.idle.take(member)) {
            Some(member) => self.team().unpark(member),
            None => self.wake_thief(near),
        }
    }

    /// The length of every deque and list that a thief might look at.
    fn backlogs(&self) -> impl Iterator<Item = usize> {
        let lists = self
            .routing
            .used_places()
            .into_iter()
            .flat_map(Places::lists);
        let deques = self.executors.iter().map(|member| member.deque.len());
        [self.common.len()]
            .into_iter()
            .chain(deques)
            .chain(lists.map(|(list, _)| list.len()))
    }

    pub(super) fn has_work_for_thieves(&self) -> bool {
        self.team().has_tasks().load(Relaxed)
            && self.has_sleepers()
            && self.backlogs().any(|len| len > 0)
    }

    /// Under a strict policy with tasks ready, a number that is likely to change as they are run.
    pub(super) fn withheld_tasks(&self) -> Option<u64> {
        let is_strict = self.routing.searching_rule()?.wants.strict;
        (is_strict && self.backlogs().any(|len| len > 0)).then(|| {
            let mut hasher = DefaultHasher::new();
            self.backlogs().for_each(|len| len.hash(&mut hasher));
            hasher.finish()
        })
    }
}
