//! The real runqueue, and a stand-in for the rest of the ground scheduler.
//!
//! A thread never spins, and parks as a plain pthread does, through the real `ParkState`.

use std::cell::Cell;
use std::ptr::null;
use std::sync::Arc;
use std::time::Instant;

use crate::futex::Futex;
use crate::protocol::park::{ParkState, SLEEPING, Wake};

production!("runqueue");

pub(crate) use runqueue::{End, Runqueue, ThreadList};

#[derive(Clone, Copy)]
pub(crate) enum Reason {
    Barrier,
    Event,
    Lock,
}

pub(crate) struct Thread {
    state: ParkState,
    futex: Futex,
    next: Cell<*const Thread>,
    previous: Cell<*const Thread>,
}

impl Default for Thread {
    fn default() -> Self {
        Self {
            state: ParkState::default(),
            futex: Futex::default(),
            next: Cell::new(null()),
            previous: Cell::new(null()),
        }
    }
}

impl Thread {
    pub fn park(&self) {
        if self.state.sleep() {
            self.futex.wait(&self.state.0, SLEEPING);
            self.state.awaken();
        }
    }

    pub fn park_until(&self, _: Reason, _address: usize, deadline: Option<Instant>) {
        assert!(deadline.is_none(), "the models have no clock");
        self.park();
    }

    pub fn unpark(&self) {
        match self.state.unpark() {
            Wake::Futex => self.futex.wake(),
            Wake::Nothing => {}
            Wake::Enqueue => panic!("a plain thread was to be put on a runqueue"),
        }
    }

    /// Only for the thread that [`current`] returned.
    pub fn share(&self) -> Arc<Self> {
        // SAFETY: `CURRENT` keeps its thread in an `Arc`.
        unsafe {
            Arc::increment_strong_count(self);
            Arc::from_raw(self)
        }
    }
}

// SAFETY: loom runs all of a model's threads on one kernel thread.
unsafe impl Sync for Thread {}
// SAFETY: as above.
unsafe impl Send for Thread {}

loom::thread_local!(static CURRENT: Arc<Thread> = Arc::default());

pub(crate) fn current() -> &'static Thread {
    // SAFETY: as in the library, the reference is not used once the thread has ended.
    CURRENT.with(|thread| unsafe { &*Arc::as_ptr(thread) })
}

pub(crate) fn spin_until(_: &Thread, _done: impl FnMut() -> bool) -> bool {
    false
}
