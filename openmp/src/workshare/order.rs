//! Order among the iterations of a loop: `ordered` regions and doacross dependences.
//!
//! Both pass progress through a few lanes per thread, whatever the length of the loop. Each chunk
//! maps to one lane, and a lane's value only grows.
//!
//! - `ordered`: the lane of a chunk reaches the chunk's first index when its turn has come.
//! - doacross: the lane of a chunk counts the iterations of the whole nest up to the last one
//!   posted. Chunks that share a lane run one after another, so a later chunk's value vouches
//!   for all of the earlier ones.

use super::Pace;
use super::space::Blocks;
use crossbeam_utils::CachePadded;
use marcel::wait::Event;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

/// How many lanes a thread has when chunks are taken on demand: the slack between a slow chunk
/// and the threads that overtake it.
const LANES_PER_THREAD: u64 = 4;

#[derive(Clone, Copy, Default)]
pub enum Order<'a> {
    #[default]
    Free,
    Ordered,
    /// The number of iterations of each loop of the nest, outermost first.
    Doacross(&'a [u64]),
}

#[derive(Default)]
struct Lane {
    value: AtomicU64,
    moved: Event,
}

impl Lane {
    fn set(&self, value: u64) {
        self.value.store(value, Release);
        self.moved.notify_all();
    }

    fn wait_for(&self, value: u64) {
        // Pairs with the store in `set`.
        self.moved.wait_until(|| self.value.load(Acquire) >= value);
    }
}

#[derive(Default)]
pub(super) struct Lanes {
    lanes: Vec<CachePadded<Lane>>,
    /// The iterations of the outermost loop.
    count: u64,
    /// The length of a chunk; 0 if each thread has one of the `blocks`.
    chunk: u64,
    blocks: Blocks,
    doacross: bool,
    inner_counts: Vec<u64>,
    /// The iterations of the nest within one of the outermost loop.
    volume: u64,
}

impl Lanes {
    pub(super) fn prepare(&mut self, order: Order, pace: Pace, count: u64, threads: u64) {
        let (chunk, lanes) = match pace {
            Pace::Static(chunk) => (chunk, threads),
            Pace::Dynamic(chunk) | Pace::Nonmonotonic(chunk) | Pace::Guided(chunk) => {
                (chunk.max(1), threads * LANES_PER_THREAD)
            }
        };
        self.lanes.clear();
        self.lanes.resize_with(lanes as usize, Default::default);
        (self.count, self.chunk, self.blocks) = (count, chunk, Blocks::new(count, threads));
        self.doacross = matches!(order, Order::Doacross(_));
        self.inner_counts.clear();
        if let Order::Doacross(counts) = order {
            self.inner_counts
                .extend(counts[1..].iter().map(|&count| count.max(1)));
        }
        self.volume = self
            .inner_counts
            .iter()
            .fold(1, |volume, &count| volume.saturating_mul(count));
    }

    fn lane(&self, index: u64) -> &Lane {
        &self.lanes[self.lane_number(index)]
    }

    /// Under a static schedule, it is the number of the thread that runs the iteration.
    pub(super) fn lane_number(&self, index: u64) -> usize {
        // Every thread waits for this, so the usual cases are spared the divisions.
        let chunk = match self.chunk {
            0 => self.blocks.part_of(index),
            len if len.is_power_of_two() => index >> len.trailing_zeros(),
            len => index / len,
        } as usize;
        match self.lanes.len() {
            len if len.is_power_of_two() => chunk & (len - 1),
            len => chunk % len,
        }
    }

    /// Waits until `chunk` may use its lane.
    pub(super) fn begin(&self, chunk: &Range<u64>) {
        let lap = self.chunk.saturating_mul(self.lanes.len() as u64);
        if self.doacross && lap > 0 && chunk.start >= lap {
            let previous_end = chunk.start - lap + self.chunk;
            self.lane(chunk.start)
                .wait_for(previous_end.saturating_mul(self.volume));
        }
    }

    /// Lets through whoever waits for `chunk`, whether or not its iterations told them.
    pub(super) fn finish(&self, chunk: &Range<u64>) {
        if self.doacross {
            // The last post may already have let the next chunk into the lane.
            let (lane, end) = (
                self.lane(chunk.start),
                chunk.end.saturating_mul(self.volume),
            );
            if lane.value.load(Acquire) < end {
                lane.set(end);
            }
        } else if chunk.end < self.count {
            self.wait_for_turn(chunk);
            self.lane(chunk.end).set(chunk.end);
        }
    }

    /// Lets through whoever waits for any iteration of a thread under a static schedule.
    pub(super) fn finish_lane(&self, thread: u32) {
        self.lanes[thread as usize].set(u64::MAX);
    }

    pub(super) fn wait_for_turn(&self, chunk: &Range<u64>) {
        self.lane(chunk.start).wait_for(chunk.start);
    }

    /// How many iterations of the nest there are up to and including the given one.
    fn rank(&self, outer: u64, inner: impl Iterator<Item = u64>) -> u64 {
        let nest = self.inner_counts.iter().zip(inner);
        nest.fold(outer, |rank, (&count, index)| {
            rank.saturating_mul(count).saturating_add(index)
        })
        .saturating_add(1)
    }

    pub(super) fn post(&self, outer: u64, inner: impl Iterator<Item = u64>) {
        self.lane(outer).set(self.rank(outer, inner));
    }

    pub(super) fn wait_for_post(&self, outer: u64, inner: impl Iterator<Item = u64>) {
        self.lane(outer).wait_for(self.rank(outer, inner));
    }
}
