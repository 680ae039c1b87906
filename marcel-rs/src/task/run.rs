//! Running a task in a frame of its own, and counting its end.
//!
//! A task that ends with no live descendant is counted in its parent's frame if that is right
//! below, and otherwise in the ledger. Any other is left to a `Finisher`.

use std::ptr::null_mut;
use std::sync::atomic::Ordering::AcqRel;

use super::descriptor::{
    ADOPTED, BIAS, BOXED, Body, Boxed, DETACHED, HAS_EDGES, IN_GROUP, STANDS_IN, Task,
};
use super::finish::Finisher;
use super::frame::Frame;
use super::{Executor, budget, meter, ready};
use crate::stats::{self, Cost, Count};
use crate::trace;

/// Runs a ready task. Returns a successor that it has made ready, which the caller then has, or null.
///
/// # Safety
/// The caller must have the task, which must descend from the running one unless that is implicit.
#[inline(always)]
pub(super) unsafe fn execute(executor: &Executor, task: *mut Task) -> *mut Task {
    meter::steps(meter::TASK_STEPS);
    let below = executor.frame();
    // SAFETY: the task is live until its end is counted.
    let this = unsafe { &*task };
    executor.ledger.pay_unless_sibling(executor, this);
    let frame = Frame::new(
        task,
        below,
        this.word.get(),
        this.group,
        executor.deque.mark(),
    );
    executor.frame.set(&frame);
    // SAFETY: the task has not started, and its creator vouched for its body and arguments.
    unsafe {
        if this.owner() != executor.index || executor.is_observed.get() {
            call_watched(
                executor,
                this.body(),
                Task::arguments(task),
                this.flags.get(),
                this.owner(),
            );
        } else {
            this.body()(Task::arguments(task));
        }
    }
    executor.frame.set(below);
    // SAFETY: the body has just ended.
    unsafe { count_end(executor, &frame, below) }
}

/// Counts the end of a task that `execute` has not run, and returns as that does.
///
/// # Safety
/// The body of the task of `frame` must have just ended, above the running one.
#[inline(never)]
pub(super) unsafe fn end(executor: &Executor, frame: &Frame) -> *mut Task {
    // SAFETY: passed on from the caller.
    unsafe { count_end(executor, frame, executor.frame()) }
}

/// # Safety
/// As for `finish`.
#[inline(always)]
unsafe fn count_end(executor: &Executor, frame: &Frame, below: &Frame) -> *mut Task {
    let (task, this) = (frame.task.get(), frame.task());
    executor.tables.retire(frame);
    let is_plain = frame.is_settled()
        && !this.is(HAS_EDGES | BOXED | IN_GROUP | DETACHED | ADOPTED)
        && this.parent.get() == below.task.get()
        && !executor.is_observed.get();
    // SAFETY: the body has ended; a plain task is the child of `below`, and has no descendant.
    unsafe {
        if is_plain {
            count_in_frame(executor, task, below);
            return null_mut();
        }
        finish(executor, frame, below)
    }
}

/// Runs a new child that no sibling follows yet.
///
/// # Safety
/// The caller must have the task.
#[inline(always)]
pub(super) unsafe fn execute_new(executor: &Executor, task: *mut Task) {
    // SAFETY: passed on from the caller.
    let successor = unsafe { execute(executor, task) };
    debug_assert!(successor.is_null());
}

/// Calls `body` as an undeferred child that has no descriptor.
///
/// # Safety
/// It must be sound to call `body` on `arguments`, and that must not unwind.
#[inline(always)]
pub(super) unsafe fn call_bare(executor: &Executor, body: Body, arguments: *mut u8, word: usize) {
    /// # Safety
    /// As for `call_bare`.
    #[cold]
    #[inline(never)]
    unsafe fn observed(executor: &Executor, body: Body, arguments: *mut u8, word: usize) {
        stats::count(executor.index, Count::Tasks, 1);
        // SAFETY: passed on from the caller.
        let call = || unsafe { call_watched(executor, body, arguments, 0, executor.index) };
        in_bare_frame(executor, word, call);
    }

    // SAFETY: passed on from the caller.
    unsafe {
        match executor.is_observed.get() {
            true => observed(executor, body, arguments, word),
            false => call_unobserved(executor, body, arguments, word),
        }
    }
}

/// Like `call_bare`, when nothing is counted or traced.
///
/// # Safety
/// As for `call_bare`.
#[inline(always)]
pub(super) unsafe fn call_unobserved(
    executor: &Executor,
    body: Body,
    arguments: *mut u8,
    word: usize,
) {
    // SAFETY: passed on from the caller.
    in_bare_frame(executor, word, || unsafe { body(arguments) });
}

#[inline(always)]
fn in_bare_frame(executor: &Executor, word: usize, call: impl FnOnce()) {
    let below = executor.frame();
    let frame = Frame::bare(below, word, executor.deque.mark());
    executor.frame.set(&frame);
    call();
    // SAFETY: the frame is the innermost again.
    unsafe { leave_bare(executor, &frame, below) };
}

/// Ends a task that began bare.
///
/// # Safety
/// `frame` must be that task's, and the innermost, right above `below`.
#[inline(always)]
pub(super) unsafe fn leave_bare(executor: &Executor, frame: &Frame, below: &Frame) {
    /// # Safety
    /// As for `finish`.
    #[cold]
    #[inline(never)]
    unsafe fn described(executor: &Executor, frame: &Frame) {
        executor.tables.retire(frame);
        // SAFETY: the body has ended. The task has no edges, and so no successor.
        unsafe { finish(executor, frame, executor.frame()) };
    }

    executor.frame.set(below);
    if !frame.is_bare() {
        // SAFETY: passed on from the caller.
        unsafe { described(executor, frame) };
    }
}

/// Calls a body, and times it for its creator's grain or for the trace.
///
/// # Safety
/// It must be sound to call `body` on `arguments`, which must be as the task's `flags` say.
#[inline(never)]
unsafe fn call_watched(
    executor: &Executor,
    body: Body,
    arguments: *mut u8,
    flags: u16,
    creator: usize,
) {
    let is_sample = creator != executor.index && executor.grain.is_sample();
    let start = (is_sample || trace::enabled()).then(meter::now);
    // SAFETY: passed on from the caller.
    let function = unsafe {
        let stands_for = (flags & STANDS_IN != 0).then(|| arguments.cast::<usize>().read());
        body(arguments);
        stands_for.unwrap_or(body as usize)
    };
    let Some(start) = start else { return };
    let (scheduler, end) = (executor.scheduler(), meter::now());
    if is_sample {
        let hints = &scheduler.executors[creator].grain.hints;
        hints.report(function, end.wrapping_sub(start));
    }
    if trace::enabled() {
        let event = |pu, thread| trace::Event::Task {
            pu,
            thread,
            function,
            start,
            end,
        };
        scheduler.team.record(executor.index, &event);
    }
}

/// # Safety
/// `task` must be a child of `parent` that has ended with all its descendants, and has been closed.
#[inline(always)]
pub(super) unsafe fn count_in_frame(executor: &Executor, task: *mut Task, parent: &Frame) {
    parent.refs.set(parent.refs.get() - 1);
    // SAFETY: its parent runs here, so the task is ours, and nothing refers to it.
    unsafe { executor.pool.put(task, task) };
}

/// Does all that follows the body of the task of `frame`. Returns as `execute` does.
///
/// # Safety
/// That body must have just ended, above `below`.
#[inline(never)]
unsafe fn finish(executor: &Executor, frame: &Frame, below: &Frame) -> *mut Task {
    let (finisher, task, this) = (Finisher::member(executor), frame.task.get(), frame.task());
    let mut watch = stats::Stopwatch::start(executor.is_observed.get(), executor.index);
    let mut successor: *mut Task = null_mut();
    if this.is(BOXED) {
        // SAFETY: the body is done with its arguments.
        unsafe { free_arguments(executor, task) };
    }
    if !frame.is_settled() || this.is(DETACHED | ADOPTED) {
        if !frame.is_settled() {
            executor.breadth.note_early_end();
        }
        // The frame's count takes the place of the bias, with one more for completion to drop.
        this.refs
            .fetch_add((frame.refs.get() + 1).wrapping_sub(BIAS), AcqRel);
        if !this.is(DETACHED) || this.holds.fetch_sub(1, AcqRel) == 1 {
            // SAFETY: the body has ended, and we have the reference for completion.
            unsafe { finisher.complete(task) };
        }
    } else {
        // SAFETY: the task is complete and ours, and so is each successor that it makes ready.
        unsafe {
            finisher.release_successors(task, |next| {
                if ready::pass_on(executor, next, successor.is_null()) {
                    successor = next;
                }
            });
            if this.parent.get() != below.task.get() {
                executor.ledger.owe(executor, task);
            } else {
                if this.is(IN_GROUP) {
                    (*this.group).created.set((*this.group).created.get() - 1);
                }
                count_in_frame(executor, task, below);
            }
        }
    }
    watch.lap(Cost::Release);
    successor
}

/// # Safety
/// `task` must be live and `BOXED`, and its arguments must be used no more.
unsafe fn free_arguments(executor: &Executor, task: *mut Task) {
    let scheduler = executor.scheduler();
    // SAFETY: by this function's contract.
    unsafe {
        let Boxed { address, layout } = Task::payload(task).cast::<Boxed>().read();
        std::alloc::dealloc(address, layout);
        budget::refund_boxed(
            scheduler,
            (*task).owner(),
            layout.size(),
            (*task).flags.get(),
        );
    }
}
