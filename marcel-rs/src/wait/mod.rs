//! Waiting that switches threads instead of blocking the worker. It works in plain pthreads too.
//!
//! There is one way to wait: spin while the worker has nothing else to do, tell the wakers, look
//! once more, and park.

mod event;
mod key;
mod lock;
mod table;

pub use event::Event;
pub use lock::WordLock;

pub(crate) use key::Key;
