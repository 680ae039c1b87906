//! All that tasks ask of a team.

use std::ops::Deref;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Weak};
use std::time::Instant;

use crate::ground::Reason;
use crate::topology::Machine;
use crate::trace::Event;

/// The threads of a team, by their index. Nothing here is called for each task.
///
/// `spin_until`, `park` and `record` are called by `member` itself, and the rest by any thread.
pub(crate) trait Members: Send + Sync {
    /// Set once a task has been deferred in this region. A member that waits for the team watches
    /// it, and then calls [`help_until`](super::Executor::help_until). The team clears it.
    fn has_tasks(&self) -> &AtomicBool;

    /// Polls `done` for as long as the member should before it parks. Returns its last answer.
    fn spin_until(&self, member: usize, done: &mut dyn FnMut() -> bool) -> bool;

    /// Returns after an `unpark`, even an earlier one, or at the deadline, or for no reason.
    fn park(&self, member: usize, reason: Reason, deadline: Option<Instant>);

    fn unpark(&self, member: usize);

    /// Wakes the members that wait for the team, so that they see `has_tasks`.
    fn wake_all(&self, except: usize);

    /// Whether this process is a forked child, in which the other members do not exist.
    fn is_left_behind(&self) -> bool;

    /// The machine, and the PU of each member. Only a task policy asks.
    fn layout(&self) -> (&'static Machine, Box<[u32]>);

    /// Adds to the trace the event that `make` builds from the member's PU and its thread's id.
    fn record(&self, member: usize, make: &dyn Fn(usize, u64) -> Event);
}

/// A scheduler's reference to the team that owns it.
#[derive(Clone)]
pub(super) struct Team(Weak<dyn Members>);

impl Team {
    /// # Safety
    /// The team must be alive whenever the result is used.
    pub unsafe fn new(team: Weak<dyn Members>) -> Self {
        Self(team)
    }

    pub fn share(&self) -> Arc<dyn Members> {
        self.0.upgrade().expect("a team outlives its tasks")
    }
}

impl Deref for Team {
    type Target = dyn Members;

    #[inline]
    fn deref(&self) -> &Self::Target {
        // SAFETY: by the contract of `new`.
        unsafe { &*self.0.as_ptr() }
    }
}
