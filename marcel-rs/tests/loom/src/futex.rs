//! The kernel's side of a futex. A lost wake-up leaves a thread here, which loom calls a deadlock.
//!
//! Loom switches threads only before an operation of its own, so the test of the word and going to
//! sleep are one step. A lock of loom's would do that too, but would order what the protocols must.

use std::cell::Cell;

use crate::atomic::{AtomicU32, Relaxed};

/// For a word that one thread sleeps on.
#[derive(Default)]
pub struct Futex(Cell<Option<loom::thread::Thread>>);

impl Futex {
    pub fn wait(&self, word: &AtomicU32, value: u32) {
        // The kernel sees the latest value, as in loom only an exchange does. This one always fails.
        if word.compare_exchange(u32::MAX, 0, Relaxed, Relaxed) == Err(value) {
            self.0.set(Some(loom::thread::current()));
            loom::thread::park();
        }
    }

    pub fn wake(&self) {
        if let Some(sleeper) = self.0.take() {
            sleeper.unpark();
        }
    }
}
