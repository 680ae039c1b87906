//! The state that a team shares for each worksharing construct.
//!
//! All threads of a team meet the same constructs in the same order, so the n-th construct that a
//! thread meets is the n-th [`Construct`] of a chain of blocks. A construct starts zeroed, which
//! is all that a dynamic loop or a `single` needs: nobody claims it and nobody waits.
//!
//! - A thread that runs out of blocks links another, so `nowait` threads may be any distance apart.
//! - Each thread counts itself out of a block when it enters the next. The last one clears the
//!   block and makes it a spare, so blocks retire in order, and only when nobody can reach them.
//! - The first block is retired only by [`Chain::rewind`], between regions.
//! - Whoever takes a construct leaves its `counter` or its `stage` nonzero, so the constructs to
//!   clear are those before the first untouched one.

use super::batches::Batches;
use super::setup::Setup;
use crate::locked::Locked;
use crossbeam_utils::CachePadded;
use marcel::wait::Event;
use once_cell::race::OnceBox;
use std::cell::{Cell, UnsafeCell};
use std::collections::VecDeque;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU8, AtomicU32, AtomicU64};

const BLOCK_LEN: usize = 8;
/// How many spare blocks outlive a region.
const SPARES_KEPT: usize = 16;

const UNTOUCHED: u8 = 0;
const PREPARING: u8 = 1;
const PREPARED: u8 = 2;

#[derive(Default)]
pub(super) struct Construct {
    /// The next iteration to hand out, or the next chunk if they go in batches.
    pub(super) counter: CachePadded<AtomicU64>,
    /// Made when a thread first claims a batch, and kept for the construct's later uses.
    pub(super) batches: OnceBox<Batches>,
    stage: AtomicU8,
    prepared: Event,
    setup: UnsafeCell<Setup>,
}

// SAFETY: `setup` is written only by the thread that moves `stage` to PREPARING and by `clear`,
// which has the construct to itself; others read it after they see PREPARED.
unsafe impl Sync for Construct {}

impl Construct {
    /// Lets the first thread to come `prepare` the setup, and returns it once that is done.
    pub(super) fn set_up(&self, prepare: impl FnOnce(&mut Setup)) -> &Setup {
        if self.stage.load(Relaxed) == UNTOUCHED
            && self
                .stage
                .compare_exchange(UNTOUCHED, PREPARING, Relaxed, Relaxed)
                .is_ok()
        {
            // SAFETY: this thread won the stage.
            prepare(unsafe { &mut *self.setup.get() });
            self.stage.store(PREPARED, Release);
            self.prepared.notify_all();
        } else {
            // Pairs with the store of PREPARED above.
            self.prepared
                .wait_until(|| self.stage.load(Acquire) == PREPARED);
        }
        // SAFETY: the stage is PREPARED.
        unsafe { &*self.setup.get() }
    }
}

#[derive(Default)]
struct Block {
    constructs: [Construct; BLOCK_LEN],
    next: AtomicPtr<Block>,
    departures: AtomicU32,
}

impl Block {
    /// # Safety
    /// No other thread uses the block.
    unsafe fn clear(&self) {
        for construct in &self.constructs {
            if construct.stage.load(Relaxed) != UNTOUCHED {
                construct.stage.store(UNTOUCHED, Relaxed);
                // SAFETY: by this function's contract.
                unsafe { &mut *construct.setup.get() }.trim();
            } else if construct.counter.load(Relaxed) == 0 {
                return;
            }
            if let Some(batches) = construct.batches.get() {
                batches.empty(construct.counter.load(Relaxed));
            }
            construct.counter.store(0, Relaxed);
        }
        self.next.store(ptr::null_mut(), Relaxed);
        self.departures.store(0, Relaxed);
    }
}

/// The owners of every block but the first. `Arc`, unlike `Box`, may move while threads point in.
#[derive(Default)]
struct Pool {
    linked: VecDeque<Arc<Block>>,
    spares: Vec<Arc<Block>>,
}

impl Pool {
    /// # Safety
    /// No thread uses the oldest linked block.
    unsafe fn retire_oldest(&mut self) -> Option<()> {
        let block = self.linked.pop_front()?;
        // SAFETY: by this function's contract.
        unsafe { block.clear() };
        self.spares.push(block);
        Some(())
    }
}

#[derive(Default)]
pub struct Chain {
    first: OnceBox<Block>,
    pool: CachePadded<Locked<Pool>>,
}

impl Chain {
    /// Makes the chain ready for another region. It writes nothing if the last one did not use it.
    ///
    /// # Safety
    /// No thread uses the chain, nor a [`Position`] in it without restarting it.
    #[inline]
    pub(crate) unsafe fn rewind(&self) {
        let Some(first) = self.first.get() else {
            return;
        };
        if !first.next.load(Relaxed).is_null() {
            self.pool.with(|pool| {
                // SAFETY: by this function's contract.
                while unsafe { pool.retire_oldest() }.is_some() {}
                pool.spares.truncate(SPARES_KEPT);
            });
        }
        // SAFETY: by this function's contract.
        unsafe { first.clear() };
    }

    /// Moves one of the team's `threads` from `block` to the next.
    fn leave(&self, block: &Block, threads: u32) -> NonNull<Block> {
        // Pairs with the store below, which publishes a cleared block.
        let next = NonNull::new(block.next.load(Acquire)).unwrap_or_else(|| {
            self.pool.with(|pool| {
                NonNull::new(block.next.load(Relaxed)).unwrap_or_else(|| {
                    let fresh = pool.spares.pop().unwrap_or_default();
                    let next = NonNull::from(&*fresh);
                    pool.linked.push_back(fresh);
                    block.next.store(next.as_ptr(), Release);
                    next
                })
            })
        });
        let is_first = self.first.get().is_some_and(|first| ptr::eq(first, block));
        // The last thread to depart acquires every other thread's use of the block.
        if !is_first && block.departures.fetch_add(1, AcqRel) + 1 == threads {
            // SAFETY: every thread has left `block`, and the blocks before it have retired.
            self.pool.with(|pool| unsafe { pool.retire_oldest() });
        }
        next
    }
}

/// How far one thread is along its team's chain.
#[derive(Default)]
pub(super) struct Position {
    block: Cell<Option<NonNull<Block>>>,
    taken: Cell<usize>,
}

impl Position {
    #[inline]
    pub(super) fn restart(&self) {
        self.block.set(None);
    }

    /// Takes the next construct, which stays valid until this thread takes another.
    ///
    /// # Safety
    /// `chain` and `threads` are the same at every call since the last restart.
    pub(super) unsafe fn advance<'a>(&self, chain: &'a Chain, threads: u32) -> &'a Construct {
        let (block, taken) = match (self.block.get(), self.taken.get()) {
            (None, _) => (NonNull::from(chain.first.get_or_init(Box::default)), 0),
            // SAFETY: a block stays linked until this thread has left it.
            (Some(block), BLOCK_LEN) => (chain.leave(unsafe { block.as_ref() }, threads), 0),
            (Some(block), taken) => (block, taken),
        };
        self.block.set(Some(block));
        self.taken.set(taken + 1);
        // SAFETY: as above.
        &unsafe { block.as_ref() }.constructs[taken]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take(position: &Position, chain: &Chain, constructs: usize) -> Vec<u64> {
        let visit = |_| {
            // SAFETY: the tests use one chain and two threads throughout.
            unsafe { position.advance(chain, 2) }
                .counter
                .fetch_add(1, Relaxed)
        };
        (0..constructs).map(visit).collect()
    }

    fn blocks(chain: &Chain) -> usize {
        chain
            .pool
            .with(|pool| pool.linked.len() + pool.spares.len())
    }

    #[test]
    fn threads_in_step_recycle_two_blocks() {
        let (chain, leader, follower) = Default::default();
        for _ in 0..1000 {
            assert_eq!(take(&leader, &chain, 3), [0; 3]);
            assert_eq!(take(&follower, &chain, 3), [1; 3]);
        }
        assert_eq!(blocks(&chain), 2);
    }

    #[test]
    fn a_thread_runs_far_ahead_and_an_abandoned_region_leaves_no_trace() {
        let (chain, leader, follower): (Chain, Position, Position) = Default::default();
        for followed in [1000, 0, 5, 500, 1000] {
            assert_eq!(take(&leader, &chain, 1000), [0; 1000]);
            assert_eq!(take(&follower, &chain, followed), vec![1; followed]);
            // SAFETY: both positions restart.
            unsafe { chain.rewind() };
            leader.restart();
            follower.restart();
            assert_eq!(blocks(&chain), SPARES_KEPT);
        }
    }
}
