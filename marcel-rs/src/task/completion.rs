//! Detached tasks, which complete only when someone says so.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use super::descriptor::Task;
use crate::runtime::generation;
use crate::team::{Core, Member};

/// The right and the duty to let a detached task complete. Its team cannot pass a barrier before.
#[must_use = "the task never completes unless this is fulfilled"]
pub struct Completion(Box<(Arc<Core>, *mut Task)>);

// SAFETY: fulfilling uses only what any thread may.
unsafe impl Send for Completion {}

impl Completion {
    pub(super) fn new(creator: &Member, task: *mut Task) -> Self {
        // SAFETY: every core lives in an `Arc`.
        let core = unsafe {
            Arc::increment_strong_count(creator.core());
            Arc::from_raw(creator.core())
        };
        // A creator that waits for memory must not, now that it may be the one to fulfil this.
        if core.tasks.unfulfilled.fetch_add(1, AcqRel) == 0 {
            core.wake_waiting();
        }
        Self(Box::new((core, task)))
    }

    /// Lets the task complete once its body has ended. Any thread may call this; it never switches.
    pub fn fulfill(self) {
        let (core, task) = *self.0;
        if core.generation != generation() {
            return;
        }
        core.tasks.unfulfilled.fetch_sub(1, Relaxed);
        // SAFETY: the task is live until both of its holds are gone.
        unsafe {
            if (*task).holds.fetch_sub(1, AcqRel) == 1 {
                core.complete(task, None);
            }
        }
    }

    /// A word that stands for this, and is never 0.
    pub fn into_raw(self) -> usize {
        Box::into_raw(self.0) as usize
    }

    /// # Safety
    /// `word` must come from [`into_raw`](Self::into_raw), and be used once.
    pub unsafe fn from_raw(word: usize) -> Self {
        // SAFETY: the caller gives the box back.
        Self(unsafe { Box::from_raw(word as *mut _) })
    }
}
