//! Carrying a panic to the thread that waits.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::protocol::spin::SpinLock;

/// The first panic among pieces of work that one thread waits for.
#[derive(Default)]
pub(crate) struct FirstPanic {
    has_happened: AtomicBool,
    payload: SpinLock<Option<Box<dyn Any + Send>>>,
}

impl FirstPanic {
    #[inline]
    pub fn has_happened(&self) -> bool {
        self.has_happened.load(Relaxed)
    }

    pub fn record(&self, payload: Box<dyn Any + Send>) {
        if !self.has_happened.swap(true, Relaxed) {
            *self.payload.lock() = Some(payload);
        }
    }

    #[inline]
    pub fn catch(&self, body: impl FnOnce()) {
        if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(body)) {
            self.record(payload);
        }
    }

    /// Once all the work has ended, goes on with the waiter's own panic, or else with the first.
    pub fn resume_after<R>(&self, own: std::thread::Result<R>) -> R {
        let first = self.payload.lock().take();
        match (own, first) {
            (Ok(result), None) => result,
            (Err(payload), _) | (_, Some(payload)) => panic::resume_unwind(payload),
        }
    }
}
