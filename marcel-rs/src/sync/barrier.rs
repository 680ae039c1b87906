//! A meeting of a fixed number of threads, whichever they are.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crate::atomic::Padded;
use crate::ground::Reason;
use crate::wait::Key;

/// Like [`std::sync::Barrier`].
///
/// ```
/// let barrier = marcel::sync::Barrier::new(8);
/// let leaders = marcel::scope(|scope| {
///     let threads: Vec<_> = (0..8).map(|_| scope.spawn(|| barrier.wait())).collect();
///     threads.into_iter().filter_map(|thread| thread.join().ok()).filter(|end| end.is_leader()).count()
/// });
/// assert_eq!(leaders, 1);
/// ```
pub struct Barrier {
    size: u64,
    /// Over all rounds, so that nothing is ever reset.
    arrivals: AtomicU64,
    /// The rounds that are complete. Waiters watch a line that arrivals leave alone.
    rounds: Padded<AtomicU64>,
}

/// What [`Barrier::wait`] returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BarrierWaitResult(bool);

impl BarrierWaitResult {
    /// True for one thread of each round.
    pub fn is_leader(&self) -> bool {
        self.0
    }
}

impl Barrier {
    /// A barrier for `size` threads at a time. A size of 0 is taken as 1.
    pub const fn new(size: usize) -> Self {
        Self {
            size: if size == 0 { 1 } else { size as u64 },
            arrivals: AtomicU64::new(0),
            rounds: Padded::new(AtomicU64::new(0)),
        }
    }

    /// Waits until enough threads have arrived. May switch.
    pub fn wait(&self) -> BarrierWaitResult {
        let (key, arrivals) = (Key::of(self), self.arrivals.fetch_add(1, AcqRel) + 1);
        let (round, is_last) = (arrivals.div_ceil(self.size), arrivals % self.size == 0);
        if is_last {
            self.rounds.fetch_max(round, AcqRel);
            key.wake_all();
        } else {
            key.wait(Reason::Barrier, None, || self.rounds.load(Acquire) >= round);
        }
        BarrierWaitResult(is_last)
    }
}

impl std::fmt::Debug for Barrier {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Barrier").field(&self.size).finish()
    }
}
