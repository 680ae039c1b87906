//! Leaving some of the waking to a thread that is being woken.
//!
//! A sleeper `offer`s before it parks and `withdraw`s afterwards. Whoever succeeds in `ask` must then
//! unpark it. Every errand that `ask` accepts is returned by `withdraw`, once.

use crate::atomic::{AcqRel, AtomicU32, Relaxed};

const ABSENT: u32 = 0;
const OFFERED: u32 = 1;
/// What is added to an errand.
const ASKED: u32 = 2;

/// It serves one sleeper at a time.
#[derive(Default)]
pub struct Relay(AtomicU32);

impl Relay {
    pub fn offer(&self) {
        self.0.swap(OFFERED, AcqRel);
    }

    pub fn ask(&self, errand: u32) -> bool {
        let asked = (self.0).compare_exchange(OFFERED, ASKED + errand, AcqRel, Relaxed);
        asked.is_ok()
    }

    pub fn withdraw(&self) -> Option<u32> {
        self.0.swap(ABSENT, AcqRel).checked_sub(ASKED)
    }
}
