//! Locks and their kin, shaped like those of [`std::sync`]. A Marcel thread that has to wait lets
//! its worker run others; any other thread waits in the kernel.
//!
//! ```
//! use marcel::sync::{Condvar, Mutex};
//!
//! let (letter, posted) = (Mutex::new(None), Condvar::new());
//! marcel::scope(|scope| {
//!     scope.spawn(|| {
//!         *letter.lock().unwrap() = Some("hello");
//!         posted.notify_one();
//!     });
//!     let letter = posted.wait_while(letter.lock().unwrap(), |letter| letter.is_none());
//!     assert_eq!(*letter.unwrap(), Some("hello"));
//! });
//! ```

mod barrier;
mod condvar;
mod mutex;
mod poison;
mod rwlock;
mod semaphore;

pub use std::sync::{LockResult, PoisonError, TryLockError, TryLockResult};

pub use barrier::{Barrier, BarrierWaitResult};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use mutex::{Mutex, MutexGuard};
pub use rwlock::{RwLock, RwLockReadGuard, RwLockWriteGuard};
pub use semaphore::Semaphore;
