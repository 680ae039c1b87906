//! How many threads the running teams have, without a shared counter on the path of a fork.
//!
//! Each team has a *claim*, which it keeps between its regions. A fork that finds its claim standing
//! only reads the total.
//!
//! - The total is never less than the sum of the claims whose `begin` has returned. So of two teams
//!   that run at once, at least one sees both.
//! - Only its team changes a running claim. Anyone may revoke an idle one, and exactly one of
//!   `revoke` and the next `begin` gets its threads.

use crate::atomic::{Acquire, AtomicU32, Relaxed, Release};

const RUNNING: u32 = 1;

/// A number of threads, shifted left past the flag.
#[derive(Default)]
pub struct Claim(AtomicU32);

impl Claim {
    /// Its threads, if its team is in a region.
    pub fn running(&self) -> u32 {
        let word = self.0.load(Relaxed);
        (word & RUNNING) * (word >> 1)
    }

    /// Does nothing outside a region.
    #[inline]
    pub fn end(&self) {
        let word = self.0.load(Relaxed);
        if word & RUNNING != 0 {
            // Orders the addition in `begin` before the subtraction in `revoke`.
            self.0.store(word & !RUNNING, Release);
        }
    }
}

#[derive(Default)]
pub struct Demand(AtomicU32);

impl Demand {
    /// Starts a region of `threads`. Returns the total, idle claims included.
    #[inline]
    pub fn begin(&self, claim: &Claim, threads: u32) -> u32 {
        let standing = claim.0.swap(threads << 1 | RUNNING, Relaxed) >> 1;
        match threads.wrapping_sub(standing) {
            0 => self.0.load(Relaxed),
            more => self.0.fetch_add(more, Relaxed).wrapping_add(more),
        }
    }

    /// Takes a claim out of the total, unless it is running. Returns whether it did.
    pub fn revoke(&self, claim: &Claim) -> bool {
        let word = claim.0.load(Relaxed);
        let is_revoked = word != 0
            && word & RUNNING == 0
            && claim.0.compare_exchange(word, 0, Acquire, Relaxed).is_ok();
        if is_revoked {
            self.0.fetch_sub(word >> 1, Relaxed);
        }
        is_revoked
    }
}
