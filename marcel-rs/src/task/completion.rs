//! Detached tasks, which complete only when someone says so.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use super::descriptor::Task;
use super::finish::Finisher;
use super::{Members, Scheduler};

/// The right and the duty to let a detached task complete. Its team cannot pass a barrier before.
#[must_use = "the task never completes unless this is fulfilled"]
pub struct Completion(Box<Detached>);

struct Detached {
    /// Keeps the scheduler, which is still in use just after the task has completed.
    team: Arc<dyn Members>,
    scheduler: *const Scheduler,
    task: *mut Task,
}

// SAFETY: fulfilling uses only what any thread may.
unsafe impl Send for Completion {}

impl Completion {
    pub(super) fn new(scheduler: &Scheduler, task: *mut Task) -> Self {
        // A creator that waits for memory may be the one to fulfil this, and must know.
        if scheduler.unfulfilled.fetch_add(1, AcqRel) == 0 {
            scheduler.sleep.wake_all_waiting();
        }
        let team = scheduler.team.share();
        Self(Box::new(Detached {
            team,
            scheduler,
            task,
        }))
    }

    /// Lets the task complete once its body has ended. Any thread may call this; it never switches.
    pub fn fulfill(self) {
        let Detached {
            team,
            scheduler,
            task,
        } = *self.0;
        if team.is_left_behind() {
            return;
        }
        // SAFETY: the team owns its scheduler, and the task is live until both of its holds are gone.
        unsafe {
            (*scheduler).unfulfilled.fetch_sub(1, Relaxed);
            if (*task).holds.fetch_sub(1, AcqRel) == 1 {
                Finisher::outsider(&*scheduler).complete(task);
            }
        }
    }
}
