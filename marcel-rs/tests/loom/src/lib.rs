//! Loom models of the lock-free protocols. README.md says what each one checks.
//!
//! The production files are compiled here under their usual module paths, among stand-ins for
//! what they import.

#![cfg(test)]

/// Declares a production file that `build.rs` has prepared.
macro_rules! production {
    ($name:literal) => {
        include!(concat!(env!("OUT_DIR"), "/", $name, ".rs"));
    };
}

mod atomic;
mod flag;
mod futex;
#[allow(dead_code)]
mod ground;
mod harness;
mod models;
#[allow(dead_code)]
#[path = "../../../src/protocol/mod.rs"]
mod protocol;
#[allow(dead_code)]
#[allow(invalid_value, reason = "the models never call `Event::new`")]
mod wait;
#[allow(dead_code)]
mod workshare;

use workshare::locked;

#[allow(dead_code)]
mod sync {
    production!("barrier");
    production!("condvar");
    production!("mutex");
    production!("poison");
    production!("rwlock");
    production!("semaphore");
    pub(crate) use mutex::{Mutex, MutexGuard};
    pub(crate) use {barrier::Barrier, condvar::Condvar, rwlock::RwLock, semaphore::Semaphore};
}

#[allow(dead_code)]
#[path = "../../../src/trace"]
mod trace {
    mod event;
    mod log;
}
