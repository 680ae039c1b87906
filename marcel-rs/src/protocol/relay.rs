//! Leaving some of the waking to a thread that is being woken.
//!
//! A sleeper `offer`s before it parks and `withdraw`s afterwards. Whoever succeeds in `ask` must then
//! unpark it. Every errand that `ask` accepts is returned by `withdraw`, once.
//!
//! A sleeper looks for news between `offer` and parking. So whoever has published news, and then finds
//! it absent, need not wake it.

use crate::atomic::{AcqRel, AtomicU32, Relaxed, fence_after_update};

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
        fence_after_update();
    }

    /// For a caller that has published its news, or taken an errand, by a read-modify-write.
    pub fn is_absent(&self) -> bool {
        fence_after_update();
        self.0.load(Relaxed) == ABSENT
    }

    pub fn ask(&self, errand: u32) -> bool {
        let asked = (self.0).compare_exchange(OFFERED, ASKED + errand, AcqRel, Relaxed);
        asked.is_ok()
    }

    pub fn withdraw(&self) -> Option<u32> {
        self.0.swap(ABSENT, AcqRel).checked_sub(ASKED)
    }
}
