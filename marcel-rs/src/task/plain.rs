//! The short ways of a *plain* task: one with no clause, no policy and small arguments, which its
//! own creator runs.
//!
//! Each function does what `spawn` or `wait` would, in the one case that it recognises, and leaves
//! every other to them. Recursive programs spend their time here.

use std::alloc::Layout;

use super::descriptor::{Body, STANDS_IN, Task};
use super::frame::Frame;
use super::{Executor, Spec, child, locks, meter, ready, run, spawn, wait};

/// Queues a new child of the running task, unless that needs any decision or allocation.
///
/// # Safety
/// As for [`Executor::spawn`], and `spec` must be ordinary but for `stands_for`.
#[inline(always)]
pub(super) unsafe fn try_defer(
    executor: &Executor,
    spec: Spec,
    layout: Layout,
    fill: impl FnOnce(*mut u8),
) -> bool {
    let frame = executor.frame();
    // A debt of memory can wait, since this takes a block only if one is free.
    if frame.burst.get() >= executor.backlog
        || spawn::is_governed_or_observed(executor)
        || !child::is_prepared(frame)
        || !executor.has_announced_tasks()
        || !executor.deque.has_room()
    {
        return false;
    }
    let flags = u16::from(spec.stands_for != 0) * STANDS_IN;
    let Some((task, arguments)) = child::try_new(executor, frame, &spec, flags, layout) else {
        return false;
    };
    meter::steps(meter::TASK_STEPS);
    frame.burst.set(frame.burst.get() + 1);
    fill(arguments);
    // SAFETY: the task is new and ours, and we own the deque, which has room.
    unsafe { executor.deque.push_in_room(task) };
    ready::wake_for_child(executor);
    true
}

/// Calls `body` as a new child of the running task, unless that needs any decision.
///
/// # Safety
/// It must be sound to call `body` on `arguments`, and that must not unwind.
#[inline(always)]
pub(super) unsafe fn try_run(
    executor: &Executor,
    body: Body,
    arguments: *mut u8,
    word: usize,
) -> bool {
    if spawn::is_governed_or_observed(executor) || executor.nesting.is_high() || locks::are_held() {
        return false;
    }
    meter::steps(meter::TASK_STEPS);
    // SAFETY: passed on from the caller.
    let call = || unsafe { run::call_unobserved(executor, body, arguments, word) };
    executor.nesting.above(call);
    true
}

/// Waits for the children of the running task, and runs those that lie on top of the deque in one
/// frame. A child that leaves nothing behind leaves that frame fit for the next.
#[inline(never)]
pub(super) fn await_children(executor: &Executor) {
    let (below, deque) = (executor.frame(), &executor.deque);
    let frame = Frame::bare(below, 0, 0);
    let is_observed = executor.is_observed.get();
    while !is_observed && executor.scheduler().common.looks_empty() {
        // SAFETY: we own the deque.
        let Some((task, mark)) = (unsafe { deque.pop_unopposed(below.mark.get()) }) else {
            // A thief may have backed off too, and gone to sleep. The lock settles it.
            // SAFETY: we own the deque, and then have the task.
            return unsafe {
                await_rest(
                    executor,
                    deque.pop(below.mark.get()).unwrap_or(std::ptr::null_mut()),
                )
            };
        };
        // SAFETY: we have the task, which descends from the running one and has not started. If it
        // is a child, this member has created it, so it is owed no sample.
        unsafe {
            let this = &*task;
            if this.is(!STANDS_IN) || this.parent.get() != below.task.get() {
                return await_rest(executor, task);
            }
            meter::steps(meter::TASK_STEPS);
            frame.reuse(task, mark);
            executor.frame.set(&frame);
            this.body()(Task::payload(task));
            executor.frame.set(below);
            if frame.refs.get() != 0 || !frame.table.get().is_null() {
                return await_rest(executor, run::end(executor, &frame));
            }
            run::count_in_frame(executor, task, below);
        }
        if below.pending_children() == 0 {
            return executor.end_wait(below);
        }
    }
    // SAFETY: there is no task to give up.
    unsafe { await_rest(executor, std::ptr::null_mut()) }
}

/// # Safety
/// The caller must give up `first`, which is null or a ready descendant of the running task.
#[inline(never)]
unsafe fn await_rest(executor: &Executor, first: *mut Task) {
    let (frame, terms) = (executor.frame(), &wait::Terms::IN_TASK);
    // SAFETY: passed on from the caller.
    unsafe { wait::work_from(executor, first, terms, &|| frame.pending_children() == 0) };
    executor.end_wait(frame);
}
