//! Putting a ready task where others can find it, and waking those who should.

use std::ptr::null_mut;

use super::descriptor::{ROUTED, Task};
use super::list::{Entry, List};
use super::sleep::Claimants;
use super::{Executor, Scheduler, filled, meter, router};

/// Queues a new child of the running task, which has no route.
///
/// # Safety
/// The caller must give up the task.
#[inline(always)]
pub(super) unsafe fn publish_child(executor: &Executor, task: *mut Task, priority: u16) {
    // SAFETY: the caller gives up the task, and we own the deque.
    unsafe {
        if priority != 0 {
            return share_as(executor, task);
        }
        executor.deque.push(task);
    }
    wake_for_child(executor);
}

/// To be asked after each push to the member's deque. If so, `wake_for_deque` must follow.
#[inline(always)]
pub(super) fn must_tell(executor: &Executor) -> bool {
    executor.list.mark.is_clear() | executor.scheduler().sleep.may_have_any()
}

/// Wakes members for a child of the running task that has just joined the member's deque.
#[inline(always)]
pub(super) fn wake_for_child(executor: &Executor) {
    #[inline(never)]
    fn wake(executor: &Executor) {
        // SAFETY: the reference is dropped here.
        let claimants = Claimants::of_own_child(unsafe { executor.group() });
        wake_for_deque(executor, claimants, &[]);
    }

    if must_tell(executor) {
        wake(executor);
    }
}

/// Queues a task, whatever its route.
///
/// # Safety
/// The caller must give up the task, which it must have made, or have run a sibling of.
#[inline(never)]
pub(super) unsafe fn publish(executor: &Executor, task: *mut Task) {
    // SAFETY: passed on from the caller.
    unsafe {
        match (*task).priority {
            0 => push(executor, task, &[]),
            _ => share_as(executor, task),
        }
    }
}

/// Puts a task in the member's deque, and prefers to wake one of `neighbours` for it.
///
/// # Safety
/// As for `publish`.
#[inline]
pub(super) unsafe fn push(executor: &Executor, task: *mut Task, neighbours: &[u64]) {
    // SAFETY: the caller has the task until it is pushed, and we own the deque.
    let claimants = unsafe {
        let claimants = Claimants::of(task);
        executor.deque.push(task);
        claimants
    };
    if must_tell(executor) {
        wake_for_deque(executor, claimants, neighbours);
    }
}

/// Marks the member's deque, which a task has just joined, and wakes members for that.
#[inline(never)]
pub(super) fn wake_for_deque(executor: &Executor, claimants: Claimants, neighbours: &[u64]) {
    filled::mark_deque(executor);
    let sleep = &executor.scheduler().sleep;
    sleep.wake_claimants(claimants);
    // Behind other tasks, an ancestor that is still asleep has been looked for already.
    if !sleep.wake_idle(executor.index, neighbours) && executor.deque.len() <= 2 {
        // SAFETY: we are running this task.
        unsafe { sleep.wake_ancestor(executor.frame().task.get()) };
    }
}

/// Queues a task whose last predecessor has finished. If it may skip the queues and `may_keep`,
/// this returns true and the caller still has it.
///
/// # Safety
/// As for `publish`.
#[inline(always)]
pub(super) unsafe fn pass_on(executor: &Executor, task: *mut Task, may_keep: bool) -> bool {
    let may_keep = may_keep && executor.scheduler().common.looks_empty();
    // SAFETY: passed on from the caller.
    unsafe {
        if (*task).is(ROUTED) {
            return router::dispatch(executor, task, false, may_keep);
        }
        let is_kept = may_keep && (*task).priority == 0;
        if !is_kept {
            publish(executor, task);
        }
        is_kept
    }
}

/// A list, with the members to wake for it in the first place.
pub(super) struct Destination<'a> {
    pub list: &'a List,
    pub keeper: usize,
    pub neighbours: &'a [u64],
}

impl Destination<'_> {
    /// Returns the cohort that the task has founded. `from` is the calling member, if it is one.
    ///
    /// # Safety
    /// The caller must give up the task.
    pub unsafe fn post(
        &self,
        scheduler: &Scheduler,
        from: Option<&Executor>,
        task: *mut Task,
        entry: Entry,
    ) -> u64 {
        // SAFETY: the caller has the task until it is pushed.
        let (claimants, cohort) = unsafe { (Claimants::of(task), self.list.push(task, entry)) };
        filled::mark(scheduler, self.list, self.keeper);
        let sleep = &scheduler.sleep;
        sleep.wake_claimants(claimants);
        if !sleep.wake_idle(self.keeper, self.neighbours)
            && let Some(executor) = from
        {
            // SAFETY: we are running this task.
            unsafe { sleep.wake_ancestor(executor.frame().task.get()) };
        }
        cohort
    }
}

fn common(scheduler: &Scheduler, keeper: usize) -> Destination<'_> {
    Destination {
        list: &scheduler.common,
        keeper,
        neighbours: &[],
    }
}

/// Queues a task for whichever member finds it. Any thread may.
///
/// # Safety
/// The caller must give up the task.
pub(super) unsafe fn share(scheduler: &Scheduler, task: *mut Task) {
    // SAFETY: passed on from the caller.
    unsafe { common(scheduler, (*task).owner()).post(scheduler, None, task, Entry::InTurn) };
}

/// # Safety
/// As for `share`.
#[inline(never)]
unsafe fn share_as(executor: &Executor, task: *mut Task) {
    let scheduler = executor.scheduler();
    // SAFETY: passed on from the caller.
    unsafe {
        common(scheduler, executor.index).post(scheduler, Some(executor), task, Entry::InTurn)
    };
}

/// Makes way for a task from outside the member's deque, before it runs or its siblings are pushed.
///
/// Thieves see only the oldest task of a deque. That is enough if, for any task that runs on
/// another member, its descendants there come before all other tasks. Running one's own tasks keeps
/// that true. So does running a child of the running task, or a sibling of the newest in the deque:
/// if that descends from a task that runs elsewhere, then the whole deque does. Before any other
/// task, the deque is emptied into the member's list.
///
/// # Safety
/// The caller must have the task.
#[inline]
pub(super) unsafe fn admit(executor: &Executor, task: *mut Task) {
    executor.breadth.note_admission();
    // SAFETY: the caller has the task; we own the deque, and nobody takes a task while we peek at it.
    let is_foreign = unsafe {
        let parent = (*task).parent.get();
        let is_unrelated = |newest: *mut Task| (*newest).parent.get() != parent;
        executor.deque.len() > 0
            && parent != executor.frame().task.get()
            && executor.deque.peek(is_unrelated) == Some(true)
    };
    if is_foreign {
        empty_deque(executor);
    }
}

#[cold]
fn empty_deque(executor: &Executor) {
    let own = Destination {
        list: &executor.list,
        keeper: executor.index,
        neighbours: &[],
    };
    let mut tasks = [null_mut(); 32];
    while let count @ 1.. = executor.deque.steal(&mut tasks, <[_]>::len) {
        for &task in &tasks[..count] {
            meter::may_be_preempted();
            // SAFETY: we have just taken the task.
            unsafe { own.post(executor.scheduler(), None, task, Entry::InTurn) };
        }
    }
}
