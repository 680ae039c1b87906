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

use super::Executor;
use super::descriptor::Task;
use super::state::Frame;

impl Executor {
    /// A task with no parent yet, in a block of the pool.
    fn blank_task(&self) -> *mut Task {
        let task = self.pool.take(0, self.index());
        // SAFETY: the block is ours, and its stamp is set.
        unsafe {
            task.write(Task {
                stamp: Cell::new((*task).stamp.get()),
                flags: Cell::new(0),
                parents_runner: Cell::new(self.index() as u16),
                arguments_at: (offset_of!(Task, word) / 8) as u8,
                ..Task::implicit(self.index())
            });
        }
        task
    }

    /// Makes a stand-in a child of the running task, which does not count it. Returns its depth.
    #[inline(always)]
    fn stand_under(&self, stand_in: &Task) -> u32 {
        let frame = self.frame();
        let depth = frame.task().depth.get() + 1;
        stand_in.parent.set(frame.task.get());
        stand_in.depth.set(depth);
        depth
    }

    /// A stand-in whose word is the address of its one child.
    #[cold]
    fn new_offer(&self) -> *mut Task {
        let (stand_in, task) = (self.blank_task(), self.blank_task());
        // SAFETY: both are ours.
        unsafe {
            (*task).parent.set(stand_in);
            (*stand_in).word.set(task as usize);
        }
        stand_in
    }

    /// Runs `body` in the frame of a stand-in, waits for the stand-in's descendants, and frees it.
    unsafe fn settle_after<R>(&self, stand_in: *mut Task, body: impl FnOnce(&Frame) -> R) -> R {
        let frame = Frame::new(stand_in, self.deque.mark(), std::ptr::null());
        let below = self.frame.replace(&frame);
        let result = body(&frame);
        self.work_until(|| frame.is_settled());
        self.frame.set(below);
        self.retire_table(&frame);
        // SAFETY: the stand-in is from our pool, and nothing refers to it any more.
        unsafe { self.pool.put(stand_in, stand_in) };
        result
    }

    /// Runs `body`, then waits for the tasks that it has created and all theirs. May switch.
    ///
    /// # Safety
    /// `body` must not unwind.
    pub(crate) unsafe fn apart<R>(&self, body: impl FnOnce() -> R) -> R {
        let stand_in = self.blank_task();
        // SAFETY: the stand-in is ours.
        unsafe {
            self.stand_under(&*stand_in);
            self.settle_after(stand_in, |_| body())
        }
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
        let (mut stand_in, mark) = (self.offers.get(), self.deque.mark());
        if stand_in.is_null() {
            stand_in = self.new_offer();
        }
        // SAFETY: the stand-in is ours. So is its child until it is pushed, and again if we pop it.
        unsafe {
            self.offers.set((*stand_in).parent.get());
            let task = (*stand_in).word.get() as *mut Task;
            (*task).depth.set(self.stand_under(&*stand_in) + 1);
            (*task).run = run;
            (*task).word.set(word);
            // Behind an older task, a sleeper is missed only if that is being stolen just now. At
            // worst we run this one ourselves, so it is not worth a fence.
            match self.deque.len() {
                0 => self.deque.push(task),
                _ => self.deque.push_quietly(task),
            }
            if self.scheduler().has_sleepers() {
                self.scheduler().wake_thief(self.index());
            }
            let result = first();
            let newest = self.deque.pop(mark);
            // Once a thief has run the task, its block may serve for another.
            let is_back = newest == Some(task) && (*task).parent.get() == stand_in;
            if is_back {
                (*stand_in).parent.set(self.offers.replace(stand_in));
            } else {
                self.await_offer(stand_in, mark, newest);
            }
            (result, !is_back)
        }
    }

    /// `newest` is what was popped in the offer's place, if `first` has left tasks behind.
    #[cold]
    unsafe fn await_offer(&self, stand_in: *mut Task, mark: usize, newest: Option<*mut Task>) {
        let count_child = |frame: &Frame| {
            frame.children.set(1);
            frame.refs.set(1);
            frame.mark.set(mark);
            // SAFETY: we have just taken the task from our own deque.
            newest.inspect(|&task| unsafe { self.publish(task) });
        };
        // SAFETY: the stand-in is ours.
        unsafe { self.settle_after(stand_in, count_child) };
    }
}
