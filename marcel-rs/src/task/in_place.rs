//! An undeferred task whose body the caller runs itself, between two calls. Its frame cannot be on
//! the stack, so it takes the place of the task's arguments.

use std::alloc::Layout;

use super::descriptor::{Task, UNDEFERRED, do_nothing};
use super::state::Frame;
use super::{Executor, Spec};
use crate::stats::{Count, Stopwatch};

#[repr(C)]
struct InPlace {
    frame: Frame,
    below: *const Frame,
}

impl Executor {
    /// Makes the caller a new child of the running task, with `word` as its
    /// [`task_word`](Self::task_word), until [`end_in_place`](Self::end_in_place).
    #[inline]
    pub fn begin_in_place(&self, word: usize) {
        Stopwatch::start(self.is_observed.get(), self.index()).count(Count::Tasks);
        let below = self.frame();
        below.burst.set(below.burst.get() + 1);
        let spec = Spec::new(do_nothing, word);
        let task = self.new_task(&spec, UNDEFERRED, Layout::new::<InPlace>(), false);
        // SAFETY: the task is new and ours, and its arguments last until it ends.
        unsafe {
            let place = Task::arguments(task).cast::<InPlace>();
            let frame = Frame::new(task, self.deque.mark(), (*task).group);
            place.write(InPlace { frame, below });
            self.frame.set(place.cast());
        }
    }

    /// Ends the running task.
    ///
    /// # Safety
    /// [`begin_in_place`](Self::begin_in_place) began it.
    #[inline]
    pub unsafe fn end_in_place(&self) {
        // SAFETY: by this function's contract. The frame is moved out before its task can be freed.
        unsafe {
            let InPlace { frame, below } = self.frame.get().cast::<InPlace>().read();
            let task = frame.task.get();
            let successor = self.leave(task, (*task).parent.get(), &frame, &*below);
            debug_assert!(successor.is_null());
        }
    }
}
