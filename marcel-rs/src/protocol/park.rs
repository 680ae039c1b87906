//! Parking and unparking one thread.
//!
//! - A thread becomes `PARKED` only after its stack has been left, and exactly one `unpark` takes
//!   it out of that state, thereby owning it until it is on a runqueue.
//! - A plain pthread has no stack to leave: it becomes `SLEEPING` and waits in the kernel.
//! - Any other `unpark` leaves a token, which makes the next attempt to park fail. So no wake-up
//!   is lost, and every caller must expect spurious ones.
//! - Every transition is a read-modify-write, so whoever is woken or takes a token sees all that
//!   its wakers wrote before.

use crate::atomic::{AcqRel, Acquire, AtomicU32, Relaxed};

const RUNNING: u32 = 0;
const NOTIFIED: u32 = 1;
const PARKED: u32 = 2;
/// The value to sleep on.
pub const SLEEPING: u32 = 3;

#[derive(Default)]
pub struct ParkState(pub AtomicU32);

/// What is left for a waker to do.
#[derive(Debug, PartialEq)]
pub enum Wake {
    Nothing,
    Enqueue,
    Futex,
}

impl ParkState {
    /// The state of a thread that has not started.
    pub fn parked() -> Self {
        Self(AtomicU32::new(PARKED))
    }

    /// Takes the token, if there is one.
    #[inline]
    pub fn take_token(&self) -> bool {
        self.0.load(Relaxed) == NOTIFIED && self.0.swap(RUNNING, Acquire) == NOTIFIED
    }

    /// Publishes a suspended thread. Returns false, having taken a token, if it must run again.
    #[inline]
    pub fn park(&self) -> bool {
        self.leave_running(PARKED)
    }

    /// Announces a wait in the kernel. Returns false, having taken a token, if none is needed.
    pub fn sleep(&self) -> bool {
        self.leave_running(SLEEPING)
    }

    /// Ends a wait in the kernel, however that returned.
    pub fn awaken(&self) {
        self.0.swap(RUNNING, Acquire);
    }

    #[inline]
    fn leave_running(&self, state: u32) -> bool {
        let left = self
            .0
            .compare_exchange(RUNNING, state, AcqRel, Relaxed)
            .is_ok();
        if !left {
            self.awaken();
        }
        left
    }

    #[inline]
    pub fn unpark(&self) -> Wake {
        // Guessing saves fetching the line twice, first to read and then to write.
        let mut state = PARKED;
        loop {
            let next = if state == PARKED { RUNNING } else { NOTIFIED };
            match self.0.compare_exchange(state, next, AcqRel, Relaxed) {
                Ok(PARKED) => return Wake::Enqueue,
                Ok(SLEEPING) => return Wake::Futex,
                Ok(_) => return Wake::Nothing,
                Err(seen) => state = seen,
            }
        }
    }

    pub fn is_sleeping(&self) -> bool {
        self.0.load(Relaxed) == SLEEPING
    }

    pub fn is_waiting(&self) -> bool {
        self.0.load(Relaxed) >= PARKED
    }
}
