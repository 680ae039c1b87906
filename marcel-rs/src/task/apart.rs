//! Waiting for some tasks apart from all others, and the fork and join of two halves.
//!
//! The tasks in question are the children of a *stand-in*: a task on the waiter's stack, which is
//! never run. So the waiter runs nothing but them and their descendants, and a lock that it holds
//! cannot be wanted by an unrelated task further up its own stack.

use std::cell::Cell;
use std::mem::offset_of;

use super::descriptor::Task;
use super::state::Frame;
use crate::team::Member;

impl Task {
    #[inline(always)]
    fn under(parent: *mut Task, depth: u32, member: usize) -> Self {
        Self {
            parent: Cell::new(parent),
            depth: Cell::new(depth),
            flags: Cell::new(0),
            parents_runner: Cell::new(member as u16),
            ..Self::implicit(member)
        }
    }
}

impl Member {
    #[inline(always)]
    fn stand_in(&self) -> Task {
        let frame = self.tasks.frame();
        Task::under(frame.task.get(), frame.task().depth.get() + 1, self.index())
    }

    /// Runs `body` in the frame of a stand-in, and waits for the stand-in's descendants.
    fn settle_after<R>(&self, stand_in: &Task, body: impl FnOnce(&Frame) -> R) -> R {
        let local = &self.tasks;
        let task = (&raw const *stand_in).cast_mut();
        let frame = Frame::new(task, local.deque.mark(), stand_in.group);
        let below = local.frame.replace(&frame);
        let result = body(&frame);
        self.work_until(|| frame.is_settled());
        local.frame.set(below);
        local.retire_table(&frame);
        result
    }

    /// Runs `body`, then waits for the tasks that it has created and all theirs. May switch.
    ///
    /// # Safety
    /// `body` must not unwind.
    pub(crate) unsafe fn apart<R>(&self, body: impl FnOnce() -> R) -> R {
        self.settle_after(&self.stand_in(), |_| body())
    }

    /// Offers a task to thieves while `first` runs. Returns true if it has been run as well, and
    /// false if it was taken back. The team's tasks must have been announced. May switch.
    ///
    /// # Safety
    /// It must be sound for any member to call `run` with a pointer to `word`, once. Neither
    /// function may unwind.
    #[inline(always)]
    pub(crate) unsafe fn offer<R>(
        &self,
        run: unsafe extern "C" fn(*mut u8),
        word: usize,
        first: impl FnOnce() -> R,
    ) -> (R, bool) {
        let (local, stand_in) = (&self.tasks, self.stand_in());
        let (task, mark) = (local.pool.take(0, self.index()), local.deque.mark());
        let parent = (&raw const stand_in).cast_mut();
        // SAFETY: the block is ours until it is published, and again if we pop it. Otherwise we
        // wait for its end, so the stand-in outlives it.
        unsafe {
            task.write(Task {
                stamp: Cell::new((*task).stamp.get()),
                run,
                word: Cell::new(word),
                arguments_at: (offset_of!(Task, word) / 8) as u8,
                ..Task::under(parent, stand_in.depth.get() + 1, self.index())
            });
            self.publish(task);
            let result = first();
            let newest = local.deque.pop(mark);
            // Once a thief has run the task, its block may serve for another.
            let is_back = newest == Some(task) && (*task).parent.get() == parent;
            if is_back {
                local.pool.put(task, task);
            } else {
                self.await_offer(&stand_in, mark, newest);
            }
            (result, !is_back)
        }
    }

    /// `newest` is what was popped in the offer's place, if `first` has left tasks behind.
    #[cold]
    unsafe fn await_offer(&self, stand_in: &Task, mark: usize, newest: Option<*mut Task>) {
        self.settle_after(stand_in, |frame| {
            frame.children.set(1);
            frame.refs.set(1);
            frame.mark.set(mark);
            // SAFETY: we have just taken the task from our own deque.
            newest.inspect(|&task| unsafe { self.publish(task) });
        });
    }
}
