//! Waiting for some tasks apart from all others, and the fork and join of two halves.
//!
//! The tasks in question are the children of a *stand-in*: a task that is never run.
//! So the waiter runs nothing but them and their descendants, and a lock that it holds
//! cannot be wanted by an unrelated task further up its own stack.
//!
//! An *offer* is a stand-in with one child. If no thief takes the child, nothing in the pair has
//! changed, so it is kept as it is for the next fork.

use std::cell::Cell;
use std::mem::offset_of;
use std::ptr::null;

use super::descriptor::{Body, Entry, Task};
use super::frame::Frame;
use super::sleep::Claimants;
use super::{Executor, child, ready, wait};

/// A task with no parent yet, in a block of the pool.
fn blank_task(executor: &Executor) -> *mut Task {
    let was_overdrawn = executor.pool.is_overdrawn.get();
    let task = executor.pool.take(0);
    executor.pool.is_overdrawn.set(was_overdrawn);
    // SAFETY: the block is ours, and its stamp is set.
    unsafe {
        task.write(Task {
            stamp: Cell::new((*task).stamp.get()),
            flags: Cell::new(0),
            parents_runner: Cell::new(executor.index as u16),
            arguments_at: (offset_of!(Task, word) / 8) as u8,
            ..Task::implicit(executor.index)
        });
    }
    task
}

/// Makes a stand-in a child of the running task, which does not count it. Returns its depth.
#[inline(always)]
fn stand_under(executor: &Executor, stand_in: &Task) -> u32 {
    let frame = executor.frame();
    child::prepare_parent(executor, frame);
    let depth = frame.task().depth.get() + 1;
    stand_in.parent.set(frame.task.get());
    stand_in.depth.set(depth);
    depth
}

/// Runs `body`, then waits for the tasks that it has created and all theirs. May switch.
///
/// # Safety
/// `body` must not unwind.
pub(crate) unsafe fn apart<R>(executor: &Executor, body: impl FnOnce() -> R) -> R {
    let stand_in = blank_task(executor);
    // SAFETY: the stand-in is ours; the rest is passed on from the caller.
    unsafe {
        stand_under(executor, &*stand_in);
        settle_after(executor, stand_in, executor.deque.mark(), |_| body())
    }
}

/// Runs `body` in the frame of a stand-in, waits for the stand-in's descendants, and frees it.
///
/// # Safety
/// The caller must give up the stand-in, which must stand under the running task, and from which
/// the deque must descend from `mark` on. `body` must not unwind.
unsafe fn settle_after<R>(
    executor: &Executor,
    stand_in: *mut Task,
    mark: usize,
    body: impl FnOnce(&Frame) -> R,
) -> R {
    let below = executor.frame();
    let frame = Frame::new(stand_in, below, 0, null(), mark);
    executor.frame.set(&frame);
    let result = body(&frame);
    wait::until(executor, || frame.is_settled());
    executor.frame.set(below);
    executor.tables.retire(&frame);
    // SAFETY: the stand-in is from our pool, and nothing refers to it any more.
    unsafe { executor.pool.put(stand_in, stand_in) };
    result
}

/// A stand-in whose word is the address of its one child.
#[cold]
fn new_offer(executor: &Executor) -> *mut Task {
    let (stand_in, task) = (blank_task(executor), blank_task(executor));
    // SAFETY: both are ours.
    unsafe {
        (*task).parent.set(stand_in);
        (*stand_in).word.set(task as usize);
    }
    stand_in
}

/// Offers a task to thieves while `first` runs. Returns true if it has been run as well, and
/// false if it was taken back. The team's tasks must have been announced. May switch.
///
/// # Safety
/// It must be sound for any member to call `run` with a pointer to `word`, once. Neither
/// function may unwind.
#[inline(always)]
pub(crate) unsafe fn offer<R>(
    executor: &Executor,
    run: Body,
    word: usize,
    first: impl FnOnce() -> R,
) -> (R, bool) {
    let (deque, offers) = (&executor.deque, &executor.offers);
    let (mut stand_in, mark) = (offers.get(), deque.mark());
    if stand_in.is_null() {
        stand_in = new_offer(executor);
    }
    // SAFETY: the stand-in is ours. So is its child until it is pushed, and we own the deque.
    let task = unsafe {
        offers.set((*stand_in).parent.get());
        let task = (*stand_in).word.get() as *mut Task;
        (*task).depth.set(stand_under(executor, &*stand_in) + 1);
        (*task).entry.set(Entry { run });
        (*task).word.set(word);
        // Behind an older task, a sleeper is missed only if that is being stolen just now. At
        // worst we run this one ourselves, so it is not worth a fence.
        match deque.len() {
            0 => deque.push(task),
            _ => deque.push_quietly(task),
        }
        task
    };
    if ready::must_tell(executor) {
        ready::wake_for_deque(executor, Claimants::of_own_child(None), &[]);
    }
    let result = first();
    // SAFETY: we own the deque, and have what we pop. The stand-in is still ours.
    unsafe {
        let newest = deque.pop(mark);
        // Once a thief has run the task, its block may serve for another.
        let is_back = newest == Some(task) && (*task).parent.get() == stand_in;
        if is_back {
            (*stand_in).parent.set(offers.replace(stand_in));
        } else {
            await_offer(executor, stand_in, mark, newest);
        }
        (result, !is_back)
    }
}

/// # Safety
/// The caller must give up the stand-in of an offer that it did not get back, and `newest`, which
/// is what it has popped in its place if the first half has left tasks behind. It was pushed at `mark`.
#[cold]
unsafe fn await_offer(
    executor: &Executor,
    stand_in: *mut Task,
    mark: usize,
    newest: Option<*mut Task>,
) {
    // SAFETY: we have just taken the task from our own deque.
    newest.inspect(|&task| unsafe { ready::publish(executor, task) });
    let count_child = |frame: &Frame| frame.refs.set(1);
    // SAFETY: by this function's contract.
    unsafe { settle_after(executor, stand_in, mark, count_child) };
}
