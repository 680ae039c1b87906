//! Threads that the application starts one by one, and the bubbles that it groups them in.

mod bubble;
mod builder;
mod handle;
mod scope;

use std::cell::Cell;
use std::time::{Duration, Instant};

pub use bubble::{Bubble, InsertError};
pub use builder::{Builder, spawn};
pub use handle::{JoinHandle, Thread};
pub use scope::{Scope, ScopedJoinHandle, scope};

pub(crate) use bubble::{keep_load, take_position};

use crate::ground::{self, Local, Reason};
use crate::protocol::spin::SpinLock;

/// What a thread keeps for this module.
#[derive(Default)]
struct Ties {
    /// The threads that it has started since it last joined one. For the thread itself.
    burst: Cell<usize>,
    /// Its last join was of the one thread that it had started, which had not ended by then.
    joins_at_once: Cell<bool>,
    membership: SpinLock<bubble::Membership>,
}

// SAFETY: the index is this type's, and the fields say who may use them.
unsafe impl Local for Ties {
    const INDEX: usize = 2;
}

/// Stops the calling thread for at least `time`, and lets its worker run others.
///
/// ```
/// use std::time::{Duration, Instant};
///
/// let start = Instant::now();
/// marcel::spawn(|| marcel::sleep(Duration::from_millis(5))).join().unwrap();
/// assert!(start.elapsed() >= Duration::from_millis(5));
/// ```
pub fn sleep(time: Duration) {
    let (thread, deadline) = (ground::current(), Instant::now().checked_add(time));
    while deadline.is_none_or(|deadline| Instant::now() < deadline) {
        thread.park_until(Reason::Time, 0, deadline);
    }
}
