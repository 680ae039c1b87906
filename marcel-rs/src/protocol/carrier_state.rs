//! The state of a *carrier*: any kernel thread that Marcel knows.
//!
//! A carrier's *own thread* is the one that has its stack and TLS.
//!
//! ```text
//!            lend                 sit                go_idle         claim
//!    Lent <-------- Own  <=================> Serving -------> Idle --------> Claimed
//!      |           ^   ^         stand          ^              |               | call
//!      +-----------+   |                        +--------------|--- Called <---+
//!      poll, recalled  +---------------------------------------+  poll
//!                                   poll, recalled
//! ```
//!
//! | state | the carrier |
//! |---|---|
//! | `Own` | runs its own thread and nothing else, as any pthread does |
//! | `Lent` | sleeps, while other carriers may run its own thread |
//! | `Serving` | runs whichever threads its worker has |
//! | `Idle` | sleeps, and may be claimed to serve a worker |
//! | `Claimed`, `Called` | is reserved for a worker, and then told which |
//!
//! - Only the carrier makes the transitions, but for `claim`, `call` and `recall`.
//! - Exactly one `claim` of an idle carrier succeeds, and whoever made it must `call`.
//! - Whoever has the suspended own thread may `recall` the carrier, once. The flag outlasts every
//!   transition until the carrier is `Own` again. A recalled carrier cannot be claimed, and one that
//!   was claimed before hears its call first, so neither a call nor a recall is ever lost.

use crate::atomic::{AcqRel, Acquire, AtomicU32, Relaxed, Release};

const OWN: u32 = 0;
const LENT: u32 = 1;
const SERVING: u32 = 2;
const IDLE: u32 = 3;
const CLAIMED: u32 = 4;
const CALLED: u32 = 5;
const STATE: u32 = 7;
const RECALLED: u32 = 8;
/// The rest of the word is one more than the worker of a call, or 0.
const WORKER_SHIFT: u32 = 4;

/// The carrier sleeps on the word.
#[derive(Default)]
pub struct CarrierState(pub AtomicU32);

/// What a carrier that is not serving must do.
#[derive(Debug, PartialEq)]
pub enum Next {
    /// While the word has this value.
    Sleep(u32),
    /// This worker, or else the one that it had.
    Serve(Option<usize>),
    RunOwn,
}

impl CarrierState {
    /// A transition from a state in which nobody else may write.
    #[inline]
    fn step(&self, from: u32, to: u32) {
        assert_eq!(
            self.0.load(Relaxed),
            from,
            "a carrier is in the wrong state"
        );
        self.0.store(to, Release);
    }

    #[inline]
    pub fn sit(&self) {
        self.step(OWN, SERVING);
    }

    /// For the own thread, while this carrier runs it.
    #[inline]
    pub fn stand(&self) {
        self.step(SERVING, OWN);
    }

    /// The carrier must have left its own stack.
    pub fn lend(&self) {
        self.step(OWN, LENT);
    }

    /// For the creator of a carrier whose kernel thread has yet to start. It counts as a claim.
    pub fn claim_new(&self) {
        self.step(OWN, CLAIMED);
    }

    pub fn go_idle(&self) {
        let before = self.0.fetch_add(IDLE - SERVING, AcqRel);
        assert_eq!(before & STATE, SERVING, "only a serving carrier goes idle");
    }

    pub fn claim(&self) -> bool {
        // Pairs with the addition in `go_idle`.
        self.0.load(Relaxed) == IDLE
            && (self.0.compare_exchange(IDLE, CLAIMED, Acquire, Relaxed)).is_ok()
    }

    /// The claimed carrier must then be woken from the kernel.
    pub fn call(&self, worker: Option<usize>) {
        let message = worker.map_or(0, |worker| worker as u32 + 1) << WORKER_SHIFT;
        let before = self.0.fetch_add(CALLED - CLAIMED + message, Release);
        assert_eq!(before & STATE, CLAIMED, "only a claimed carrier is called");
    }

    /// For a carrier that has claimed itself, in order to end.
    pub fn quit(&self) {
        self.step(CLAIMED, OWN);
    }

    /// Returns true if the carrier must be woken from the kernel.
    pub fn recall(&self) -> bool {
        let before = self.0.fetch_or(RECALLED, AcqRel);
        assert!(
            before & RECALLED == 0 && before != OWN,
            "a carrier is recalled to a thread that it has"
        );
        matches!(before, LENT | IDLE)
    }

    pub fn poll(&self) -> Next {
        // Pairs with the updates in `call` and `recall`.
        let word = self.0.load(Acquire);
        match word & STATE {
            LENT | IDLE if word & RECALLED != 0 => {
                self.step(word, OWN);
                Next::RunOwn
            }
            LENT | IDLE | CLAIMED => Next::Sleep(word),
            CALLED => {
                self.0.fetch_sub((word & !RECALLED) - SERVING, Relaxed);
                let worker = (word >> WORKER_SHIFT).checked_sub(1);
                Next::Serve(worker.map(|worker| worker as usize))
            }
            _ => unreachable!("a carrier that is awake has nothing to poll for"),
        }
    }

    #[inline]
    pub fn is_recalled(&self) -> bool {
        self.0.load(Relaxed) & RECALLED != 0
    }

    #[inline]
    pub fn is_own(&self) -> bool {
        // Pairs with the store in `lend`.
        self.0.load(Acquire) == OWN
    }

    pub fn is_serving(&self) -> bool {
        self.0.load(Relaxed) & STATE == SERVING
    }
}
