//! Walking up the tree of tasks, in time and memory that do not grow with its depth.
//!
//! Before a deep task has its first child, it lets go of the ancestors that have finished, and
//! takes a *jump* to one that is left. Jumps have skew-binary lengths, as in Myers' random-access
//! stack (1983), so that any ancestor is a logarithmic number of steps away.

use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::descriptor::{ADOPTED, BIAS, DETACHED, Entry, HAS_JUMP, IMPLICIT, IN_GROUP, Task};
use super::finish::Finisher;
use super::{Executor, meter};

/// Tasks above this depth are spared the work.
pub(super) const DEEP: u32 = 48;

/// A task that has no jump leads to itself.
///
/// # Safety
/// `task` must be live.
unsafe fn jump(task: *mut Task) -> *mut Task {
    // SAFETY: the flag says what the entry is.
    unsafe {
        match (*task).is(HAS_JUMP) {
            true => (*task).entry.get().jump,
            false => task,
        }
    }
}

/// Whether `task` descends from `ancestor`.
///
/// # Safety
/// Both must be live, and `task` must not be running.
pub(super) unsafe fn descends(mut task: *mut Task, ancestor: &Task) -> bool {
    let depth = ancestor.depth.get();
    // SAFETY: a live task keeps its ancestors alive, and they no longer change their own.
    unsafe {
        while (*task).depth.get() > depth {
            meter::step();
            let far = jump(task);
            let may_jump = far != task && (*far).depth.get() >= depth;
            task = if may_jump { far } else { (*task).parent.get() };
        }
    }
    std::ptr::eq(task, ancestor)
}

/// The nearest ancestor whose body has not ended.
///
/// # Safety
/// As for `descends`. The result lives as long as `task` does.
pub(super) unsafe fn nearest_running<'a>(mut task: *mut Task) -> &'a Task {
    // SAFETY: as in `descends`. The walk stops at an implicit task, if not before.
    unsafe {
        loop {
            meter::step();
            task = (*task).parent.get();
            if !has_ended(&*task) {
                return &*task;
            }
        }
    }
}

/// Gets a deep task ready to be an ancestor.
///
/// # Safety
/// The executor must be running `task`, which must have no descendant, since thieves walk up from those.
pub(super) unsafe fn shorten(executor: &Executor, task: &Task) {
    // SAFETY: passed on from the caller; the task keeps its ancestors alive.
    unsafe {
        while !task.is(DETACHED) && has_ended(&*task.parent.get()) {
            skip_parent(executor, task);
        }
        let parent = task.parent.get();
        let (near, far) = (jump(parent), jump(jump(parent)));
        let [parent_depth, near_depth, far_depth] = [parent, near, far].map(|at| (*at).depth.get());
        let is_even = parent_depth - near_depth == near_depth - far_depth;
        let jump = if is_even { far } else { parent };
        task.entry.set(Entry { jump });
    }
    task.flags.set(task.flags.get() | HAS_JUMP);
}

/// Whether the body has ended, after which the task's parent changes no more.
fn has_ended(task: &Task) -> bool {
    !task.is(IMPLICIT) && task.refs.load(Acquire) < BIAS / 2
}

/// Makes the task a child of its grandparent.
///
/// # Safety
/// As for `shorten`, and the parent's body must have ended.
unsafe fn skip_parent(executor: &Executor, task: &Task) {
    meter::step();
    // SAFETY: we hold the parent, which holds its own parent and its group. The count on the further
    // task is taken before that on the nearer is dropped.
    unsafe {
        let parent = &*task.parent.get();
        let runner = task.parents_runner.replace(parent.parents_runner.get());
        (*parent.parent.get()).refs.fetch_add(1, Relaxed);
        if parent.is(IN_GROUP) {
            (*parent.group).finished.fetch_sub(1, Relaxed);
        }
        let gained = ADOPTED | parent.flags.get() & IN_GROUP;
        task.flags.set(task.flags.get() | gained);
        task.depth.set(parent.depth.get());
        let skipped = task.parent.replace(parent.parent.get());
        Finisher::member(executor).drop_refs(skipped, 1, runner.into());
    }
}
