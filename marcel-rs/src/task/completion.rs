//! Detached tasks, which complete only when someone says so.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use super::Members;
use super::descriptor::Task;
use super::{Executor, Scheduler};

/// The right and the duty to let a detached task complete. Its team cannot pass a barrier before.
#[must_use = "the task never completes unless this is fulfilled"]
pub struct Completion(Box<(Arc<dyn Members>, *const Scheduler, *mut Task)>);

// SAFETY: fulfilling uses only what any thread may.
unsafe impl Send for Completion {}

impl Completion {
    pub(super) fn new(creator: &Executor, task: *mut Task) -> Self {
        let scheduler = creator.scheduler();
        // A creator that waits for memory must not, now that it may be the one to fulfil this.
        if scheduler.unfulfilled.fetch_add(1, AcqRel) == 0 {
            scheduler.wake_waiting();
        }
        Self(Box::new((scheduler.share_team(), scheduler, task)))
    }

    /// Lets the task complete once its body has ended. Any thread may call this; it never switches.
    pub fn fulfill(self) {
        let (team, scheduler, task) = *self.0;
        if team.is_left_behind() {
            return;
        }
        // SAFETY: the team owns its scheduler.
        let scheduler = unsafe { &*scheduler };
        scheduler.unfulfilled.fetch_sub(1, Relaxed);
        // SAFETY: the task is live until both of its holds are gone.
        unsafe {
            if (*task).holds.fetch_sub(1, AcqRel) == 1 {
                scheduler.complete(task, None);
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
