//! The members that have parked for want of a task, and waking the right ones.

use std::ptr::null_mut;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use super::descriptor::{IMPLICIT, Task};
use super::members::Team;
use super::{Group, meter};
use crate::atomic::{Padded, fence_after_update};
use crate::protocol::sleepers::Sleepers;

/// How many ancestors of a task are asked whether they would like to help.
const NEAR_ANCESTORS: usize = 16;

/// The running tasks that may be unable to go on without a ready one, each with its member: the
/// parent, and the opener of the group. The addresses are only compared, so they may be stale.
#[derive(Clone, Copy)]
pub(super) struct Claimants([Option<(usize, *mut Task)>; 2]);

impl Claimants {
    /// # Safety
    /// The caller must have the task.
    #[inline]
    pub unsafe fn of(task: *mut Task) -> Self {
        // SAFETY: the task is live, and keeps its group open.
        let (task, group) = unsafe { (&*task, (*task).group.as_ref()) };
        let Self([_, opener]) = Self::of_own_child(group);
        Self([Some((task.owner(), task.parent.get())), opener])
    }

    /// Those of a child of the running task, which is awake.
    #[inline]
    pub fn of_own_child(group: Option<&Group>) -> Self {
        Self([None, group.map(|group| (group.runner, group.opener))])
    }
}

/// What a member's sleep can be ended by.
#[derive(Clone, Copy)]
pub(super) enum Awaits {
    AnyTask,
    DescendantOf(*mut Task),
}

pub(super) struct Sleep {
    team: Team,
    /// Never less than the number in both sets, so that a push reads one word for the two.
    count: Padded<AtomicUsize>,
    /// Members parked at a barrier, which may run any task.
    idle: Sleepers,
    /// Members parked inside a task, which may run only its descendants.
    waiting: Sleepers,
    /// The task that each of those is in. It is written before the member's bit is set.
    inside: Box<[AtomicPtr<Task>]>,
}

impl Sleep {
    pub fn new(team: Team, members: usize) -> Self {
        Self {
            team,
            count: Padded::default(),
            idle: Sleepers::new(members),
            waiting: Sleepers::new(members),
            inside: (0..members).map(|_| AtomicPtr::new(null_mut())).collect(),
        }
    }

    /// Lists a member that will look once more and then park. Returns the set that it is in.
    pub fn add(&self, member: usize, awaits: Awaits) -> &Sleepers {
        let sleepers = match awaits {
            Awaits::AnyTask => &self.idle,
            Awaits::DescendantOf(task) => {
                self.inside[member].store(task, Relaxed);
                &self.waiting
            }
        };
        self.count.fetch_add(1, AcqRel);
        sleepers.add(member);
        sleepers
    }

    /// Takes a member out of the set that `add` has returned, and tells whether it was still there.
    pub fn remove(&self, sleepers: &Sleepers, member: usize) -> bool {
        let was_there = sleepers.take(member);
        if was_there {
            self.count.fetch_sub(1, Relaxed);
        }
        was_there
    }

    pub fn remove_idle(&self, member: usize) {
        self.remove(&self.idle, member);
    }

    /// To be asked after a read-modify-write that has published a task.
    #[inline(always)]
    pub fn may_have_any(&self) -> bool {
        fence_after_update();
        self.count.load(Relaxed) != 0
    }

    /// For a member that the caller has taken out of a set.
    #[inline(never)]
    fn wake(&self, member: usize) {
        self.count.fetch_sub(1, Relaxed);
        self.team.unpark(member);
    }

    /// Wakes a member if it is parked on its own tasks, after a read-modify-write that it awaits.
    #[inline]
    pub fn rouse(&self, member: usize) {
        if self.waiting.take(member) || self.idle.take(member) {
            self.wake(member);
        }
    }

    /// Wakes a member that may run any task, and tells whether there was one. It prefers those
    /// whose bits are in `neighbours`, and then the next after `near`.
    pub fn wake_idle(&self, near: usize, neighbours: &[u64]) -> bool {
        if !self.idle.may_have_any() {
            return false;
        }
        let member = (self.idle.take(near).then_some(near))
            .or_else(|| self.idle.take_among(neighbours))
            .or_else(|| self.idle.take_one(near));
        member.inspect(|&member| self.wake(member)).is_some()
    }

    /// Any other member that was woken for the task might take another instead, and block.
    pub fn wake_claimants(&self, claimants: Claimants) {
        if self.waiting.may_have_any() {
            for (member, task) in claimants.0.into_iter().flatten() {
                self.wake_inside(member, task);
            }
        }
    }

    /// Wakes a member that waits in one of the nearest ancestors of `task`, if any does.
    ///
    /// # Safety
    /// The caller must have `task`, or be running it.
    pub unsafe fn wake_ancestor(&self, mut task: *mut Task) {
        if !self.waiting.may_have_any() {
            return;
        }
        for _ in 0..NEAR_ANCESTORS {
            meter::step();
            // SAFETY: a live task keeps its ancestors alive, and they no longer change their own.
            let this = unsafe { &*task };
            task = this.parent.get();
            if this.is(IMPLICIT) || self.wake_inside(this.parents_runner.get().into(), task) {
                return;
            }
        }
    }

    fn wake_inside(&self, member: usize, task: *mut Task) -> bool {
        let is_taken = self.inside[member].load(Relaxed) == task && self.waiting.take(member);
        is_taken.then(|| self.wake(member)).is_some()
    }

    pub fn wake_all_waiting(&self) {
        self.waiting.take_all(|member| self.wake(member));
    }
}
