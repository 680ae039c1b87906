//! The chunks of a nonmonotonic loop, on their way from its counter to the threads.
//!
//! Each thread has a [`Batch`] of chunk numbers, and so has each group of eight threads, each group
//! of eight groups, and so on. An empty batch is refilled from the one above it, and those at the
//! top from the counter. So no word is written by more than eight neighbours, until the loop ends.
//!
//! - A chunk leaves a batch by an exchange on its one word, from the front. Any thread may take one.
//! - A batch is refilled only when empty, and under its lock, which is held from before the chunks
//!   leave the batch above until they are in this one. Its bit in the node above is set before that.
//! - So once the counter has run out, a helper that goes down along the bits, and takes each lock
//!   before it believes a batch empty, misses no chunk. Nothing refills that batch, so it clears the
//!   bit. A bit that stays set costs a look, and every batch is empty when the loop ends.
//! - Whoever refills a batch takes only from it or from those below, until it is empty. It thus runs
//!   nothing later than the chunks in there, and an iteration may wait for an earlier one.
//! - The last chunk is in no batch. Compilers copy `lastprivate` variables out of the thread that
//!   ends on it, so it goes to the first thread that finds no other.

use crate::locked::Locked;
use crossbeam_utils::CachePadded;
use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicU64};

const FAN_OUT: usize = 8;
const LEN_BITS: u32 = 24;
const LONGEST: u64 = (1 << LEN_BITS) - 1;
/// A loop must have fewer chunks than this.
pub(super) const MOST_CHUNKS: u64 = 1 << (u64::BITS - LEN_BITS);

/// A loop's counter, which starts at zero.
#[derive(Clone, Copy)]
pub(super) struct Supply<'a> {
    pub(super) counter: &'a AtomicU64,
    /// The number of the last chunk.
    pub(super) last: u64,
}

impl Supply<'_> {
    const LAST_IS_TAKEN: u64 = 1 << 63;

    /// A thread that gets `None` soon asks no more, so the counter cannot overflow.
    #[inline]
    pub(super) fn take(self, most: u64) -> Option<Range<u64>> {
        // Whoever finds it spent acquires the bits of those who have taken from it.
        let start = self.counter.fetch_add(most, AcqRel);
        (start < self.last).then(|| start..self.last.min(start + most))
    }

    /// How many chunks have left it.
    pub(super) fn position(self) -> u64 {
        self.counter.load(Relaxed).min(self.last)
    }

    pub(super) fn take_last(self) -> Option<u64> {
        let before = self.counter.fetch_or(Self::LAST_IS_TAKEN, Relaxed);
        (before < Self::LAST_IS_TAKEN).then_some(self.last)
    }
}

/// The first of some consecutive chunks, above their count.
#[derive(Default)]
pub(super) struct Batch(AtomicU64);

impl Batch {
    #[inline(always)]
    pub(super) fn take(&self, most: u64) -> Option<Range<u64>> {
        // Whoever finds it empty acquires the bits of those who have taken from it.
        let mut word = self.0.load(Acquire);
        while word & LONGEST != 0 {
            let (start, len) = (word >> LEN_BITS, most.min(word & LONGEST));
            let rest = word + (len << LEN_BITS) - len;
            match self.0.compare_exchange(word, rest, AcqRel, Acquire) {
                Ok(_) => return Some(start..start + len),
                Err(now) => word = now,
            }
        }
        None
    }

    fn fill(&self, chunks: Range<u64>) {
        let word = chunks.start << LEN_BITS | (chunks.end - chunks.start);
        self.0.store(word, Release);
    }
}

#[derive(Default)]
struct Node {
    batch: Batch,
    refill: Locked<()>,
    /// A bit for each node below that may have chunks, in it or under it.
    stocked: AtomicU8,
}

/// Level 0 has a node for each thread. The top one has a single node, whose batch is the counter.
pub(super) struct Batches(Box<[Box<[CachePadded<Node>]>]>);

impl Batches {
    pub(super) fn new(threads: usize) -> Self {
        let above = |&nodes: &usize| (nodes > 1).then(|| nodes.div_ceil(FAN_OUT));
        let level = |nodes| (0..nodes).map(|_| CachePadded::default()).collect();
        let widths = std::iter::successors(Some(threads), above);
        Self(widths.map(level).collect())
    }

    fn top(&self) -> usize {
        self.0.len() - 1
    }

    pub(super) fn of(&self, thread: usize) -> &Batch {
        &self.0[0][thread].batch
    }

    /// Claims up to `most` chunks for a thread whose batch is empty. The first is the caller's to
    /// run, and the others are in that batch. `None` says that the counter has run out.
    pub(super) fn claim(&self, thread: usize, most: u64, supply: Supply) -> Option<Range<u64>> {
        let node = &self.0[0][thread];
        node.refill.with(|()| {
            let chunks = self.take_above(0, thread, most, supply)?;
            node.batch.fill(chunks.start + 1..chunks.end);
            Some(chunks)
        })
    }

    /// Takes chunks for a node whose lock the caller holds.
    fn take_above(
        &self,
        below: usize,
        child: usize,
        most: u64,
        supply: Supply,
    ) -> Option<Range<u64>> {
        let (level, index, bit) = (below + 1, child / FAN_OUT, 1 << (child % FAN_OUT));
        let (node, most) = (&self.0[level][index], most.min(LONGEST));
        if node.stocked.load(Relaxed) & bit == 0 {
            node.stocked.fetch_or(bit, Relaxed);
        }
        if level == self.top() {
            return supply.take(most);
        }
        let refill = || {
            let chunks = self.take_above(level, index, most * FAN_OUT as u64, supply)?;
            let split = chunks.end.min(chunks.start + most);
            node.batch.fill(split..chunks.end);
            Some(chunks.start..split)
        };
        let take = || node.batch.take(most);
        take().or_else(|| node.refill.with(|()| take().or_else(refill)))
    }

    /// A chunk that one of the thread's groups has, the nearest first.
    pub(super) fn take_leftover(&self, thread: usize) -> Option<Range<u64>> {
        let mut index = thread;
        self.0[1..self.top()].iter().find_map(|level| {
            index /= FAN_OUT;
            level[index].batch.take(1)
        })
    }

    /// For a thread that has seen the counter run out: a chunk from any batch, and that batch.
    pub(super) fn take_back(&self, thread: usize) -> Option<(u64, &Batch)> {
        self.take_under(self.top(), 0, thread)
    }

    /// Drops the chunks of a loop that every thread has left early. `counter` is its last value.
    pub(super) fn empty(&self, counter: u64) {
        while counter < Supply::LAST_IS_TAKEN
            && let Some((_, batch)) = self.take_back(0)
        {
            batch.fill(0..0);
        }
    }

    fn take_under(&self, level: usize, index: usize, thread: usize) -> Option<(u64, &Batch)> {
        let (node, below) = (&self.0[level][index], level.checked_sub(1)?);
        // Each thread starts on its own side, so helpers spread out.
        let nearest = thread / FAN_OUT.pow(below as u32);
        (nearest..nearest + FAN_OUT).find_map(|turn| {
            let (child, bit) = (index * FAN_OUT + turn % FAN_OUT, 1 << (turn % FAN_OUT));
            if node.stocked.load(Relaxed) & bit == 0 {
                return None;
            }
            let Node { batch, refill, .. } = &*self.0[below][child];
            let chunk = batch.take(1).or_else(|| refill.with(|()| batch.take(1)));
            let found = chunk.map(|chunk| (chunk.start, batch));
            let found = found.or_else(|| self.take_under(below, child, thread));
            if found.is_none() {
                node.stocked.fetch_and(!bit, Relaxed);
            }
            found
        })
    }
}
