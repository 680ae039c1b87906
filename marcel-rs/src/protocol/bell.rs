//! Putting a kernel thread to sleep and waking it with a message.
//!
//! - Only the owner makes the bell `ASLEEP`. Exactly one `claim` then succeeds, and whoever made
//!   it must `ring`, unless it is the owner, who then calls `rise`.
//! - `recall` is for news that cannot wait for the owner to sleep: either the owner sees the flag
//!   before it sleeps, or the sender finds it asleep and can claim it.

use crate::atomic::{AcqRel, Acquire, AtomicBool, AtomicU32, Relaxed, Release, fence_after_update};

const AWAKE: u32 = 0;
const ASLEEP: u32 = 1;
const CLAIMED: u32 = 2;
const RUNG: u32 = 3;

#[derive(Default)]
pub struct Bell {
    pub word: AtomicU32,
    recalled: AtomicBool,
}

impl Bell {
    /// Lets others claim the owner. Returns false, leaving it awake, if it has been recalled.
    pub fn lie_down(&self) -> bool {
        self.word.swap(ASLEEP, AcqRel);
        fence_after_update();
        if self.is_recalled() && self.claim() {
            self.rise();
            return false;
        }
        true
    }

    /// The message if the bell has rung, or else the value to sleep on.
    pub fn listen(&self) -> Result<u32, u32> {
        // Pairs with the store in `ring`.
        let word = self.word.load(Acquire);
        word.checked_sub(RUNG).ok_or(word)
    }

    /// Sets up the bell of an owner that is yet to start, as claimed by the caller.
    pub fn reset_claimed(&self) {
        self.word.store(CLAIMED, Relaxed);
    }

    pub fn is_awake(&self) -> bool {
        self.word.load(Relaxed) != ASLEEP
    }

    pub fn rise(&self) {
        self.word.store(AWAKE, Relaxed);
    }

    pub fn claim(&self) -> bool {
        self.word.load(Relaxed) == ASLEEP
            && self
                .word
                .compare_exchange(ASLEEP, CLAIMED, Acquire, Relaxed)
                .is_ok()
    }

    /// Leaves a message for a claimed owner, who must then be woken from the kernel.
    pub fn ring(&self, message: u32) {
        self.word.store(RUNG + message, Release);
    }

    /// Raises the flag. Returns true if this claimed the owner.
    pub fn recall(&self) -> bool {
        self.recalled.swap(true, AcqRel);
        fence_after_update();
        self.claim()
    }

    #[inline]
    pub fn is_recalled(&self) -> bool {
        // Pairs with the swap in `recall`.
        self.recalled.load(Acquire)
    }

    pub fn acknowledge(&self) {
        self.recalled.store(false, Relaxed);
    }
}
