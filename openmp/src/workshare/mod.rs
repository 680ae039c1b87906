//! Worksharing: loops, `sections` and `single`.
//!
//! Every thread is told a loop's bounds and schedule, so it keeps them in its own [`Cursor`]. A
//! static loop shares nothing, and a dynamic one shares one counter, found along the team's
//! [`Chain`]. Tiny chunks of a nonmonotonic loop leave that counter in batches.

mod batches;
mod chain;
mod claimant;
mod declared;
mod nest;
mod order;
mod reports;
mod setup;
mod space;
#[cfg(test)]
mod tests;
mod tree;

pub use chain::Chain;
pub use nest::Dimension;
pub use order::Order;
pub use space::{Blocks, Space};
pub(crate) use tree::Tree;

use crate::events;
use chain::{Construct, Position};
use claimant::{Claimant, Terms};
use nest::Nest;
use order::Lanes;
use std::alloc::Layout;
use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// How a loop is handed out, with the length of a chunk.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pace {
    /// In turn; a length of 0 gives each thread one block.
    Static(u64),
    Dynamic(u64),
    /// Dynamic, but a thread may get a chunk before one that it has had.
    Nonmonotonic(u64),
    Guided(u64),
}

impl Pace {
    /// The same, with chunks that start in increasing order.
    #[inline]
    pub fn monotonic(self) -> Self {
        match self {
            Self::Nonmonotonic(len) => Self::Dynamic(len),
            pace => pace,
        }
    }
}

impl Default for Pace {
    fn default() -> Self {
        Self::Static(0)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Loop<'a> {
    pub space: Space,
    pub pace: Pace,
    /// The pace comes from a setting of each thread's own, so the first thread's must win.
    pub pace_may_differ: bool,
    /// A guided chunk is a multiple of the shortest, as `schedule(simd: ...)` wants.
    pub in_multiples: bool,
    pub order: Order<'a>,
    /// Shared memory for a scan or a conditional `lastprivate`.
    pub scan: Option<Layout>,
    /// Shared memory for the private copies of task reductions.
    pub reductions: Option<Layout>,
}

/// The addresses of the memory that a [`Loop`] asked for.
#[derive(Default)]
pub struct Memory {
    pub scan: usize,
    pub reductions: usize,
}

/// Where a thread's next chunk comes from.
#[derive(Clone, Copy)]
enum Source {
    /// Its own arithmetic.
    Stride { next: u64, stride: u64 },
    /// One addition to the counter, which is too far from overflow to need a check.
    Counter,
    /// An exchange on the counter, for one of `shares` of what is left.
    Share { shares: u64 },
    /// The claimant, which gives its number.
    Claimant,
}

impl Default for Source {
    fn default() -> Self {
        Self::Stride { next: 0, stride: 0 }
    }
}

/// One thread's view of its team's worksharing.
#[derive(Default)]
pub struct Cursor {
    chain: Cell<*const Chain>,
    index: Cell<u32>,
    threads: Cell<u32>,
    position: Position,

    space: Cell<Space>,
    chunk_len: Cell<u64>,
    source: Cell<Source>,
    /// In a plain dynamic loop with a step of 1, chunks that start below this are not the last; else 0.
    whole_below: Cell<u64>,
    counter: Cell<*const AtomicU64>,
    claimant: Claimant,
    /// What a whole chunk of the claimant's adds to the loop variable.
    chunk_step: Cell<u64>,
    lanes: Cell<Option<NonNull<Lanes>>>,
    /// The chunk in progress, kept only if there are lanes.
    chunk: Cell<(u64, u64)>,
    /// The iterations of that chunk that have not been reported as ended.
    iterations_left: Cell<u64>,
    in_multiples: Cell<bool>,

    nest: RefCell<Nest>,
    is_nest_declared: Cell<bool>,
    /// The lanes, if any, belong to a loop whose chunks the compiler's code works out.
    is_stepped: Cell<bool>,
}

impl Cursor {
    /// Makes this the cursor of thread `index` of `threads`, at the start of `chain`.
    ///
    /// # Safety
    /// This comes before any other use, and again whenever the chain has been rewound or dropped.
    #[inline]
    pub(crate) unsafe fn restart(&self, chain: &Chain, index: u32, threads: u32) {
        self.chain.set(chain);
        self.index.set(index);
        self.threads.set(threads);
        self.position.restart();
        self.whole_below.set(0);
        self.is_nest_declared.set(false);
        self.lanes.set(None);
    }

    fn take_construct(&self) -> &Construct {
        // SAFETY: by the contract of `restart`.
        unsafe {
            self.position
                .advance(&*self.chain.get(), self.threads.get())
        }
    }

    /// Whether this thread is the one to run a `single`.
    pub(crate) fn wins_single(&self) -> bool {
        self.threads.get() == 1 || {
            let counter = &self.take_construct().counter;
            counter.load(Relaxed) == 0 && counter.swap(1, Relaxed) == 0
        }
    }

    /// Enters a loop, whose chunks then come from [`next`](Self::next).
    #[inline]
    pub fn start(&self, work: &Loop) -> Memory {
        let (count, threads) = (work.space.count, u64::from(self.threads.get()));
        let may_batch = threads > 1 && matches!(work.order, Order::Free) && work.scan.is_none();
        let pace = if may_batch {
            work.pace
        } else {
            work.pace.monotonic()
        };
        let mut pace = match (pace, work.order) {
            (Pace::Dynamic(len), _) if threads == 1 => Pace::Static(len.max(1)),
            (Pace::Guided(_), _) if threads == 1 => Pace::Static(0),
            // Doacross finds the lane of an iteration by dividing.
            (Pace::Guided(len), Order::Doacross(_)) => Pace::Dynamic(len),
            (pace, _) => pace,
        };
        let has_lanes = threads > 1 && !matches!(work.order, Order::Free);
        let mut memory = Memory::default();
        let mut shared = None;
        self.lanes.set(None);
        self.claimant.leave();
        if has_lanes
            || (threads > 1 && work.pace_may_differ)
            || work.scan.is_some()
            || work.reductions.is_some()
        {
            let construct = self.take_construct();
            let setup = construct.set_up(|setup| {
                setup.pace = pace;
                setup.scan.provide(work.scan);
                setup.reductions.provide(work.reductions);
                if has_lanes {
                    setup.lanes.prepare(work.order, pace, count, threads);
                }
            });
            pace = setup.pace;
            memory = Memory {
                scan: setup.scan.address,
                reductions: setup.reductions.address,
            };
            shared = Some(construct);
            self.lanes
                .set(has_lanes.then(|| NonNull::from(&setup.lanes)));
            self.chunk.set((0, 0));
        } else if !matches!(pace, Pace::Static(_)) {
            shared = Some(self.take_construct());
        }
        let (len, source) = self.plan(pace, count);
        if let Some(construct) = shared {
            self.counter.set(&*construct.counter);
            if matches!(source, Source::Claimant) {
                self.begin_claims(construct, work.space, len);
            }
        }
        self.space.set(work.space);
        self.in_multiples.set(work.in_multiples);
        self.chunk_len.set(len);
        self.source.set(source);
        let is_plain = matches!(source, Source::Counter)
            && !has_lanes
            && work.space.step == 1
            && !events::are_on();
        self.whole_below.set(if is_plain {
            count.saturating_sub(len)
        } else {
            0
        });
        memory
    }

    #[inline(never)]
    fn begin_claims(&self, construct: &Construct, space: Space, len: u64) {
        let threads = self.threads.get();
        let terms = Terms {
            chunks: space.count.div_ceil(len),
            thread: self.index.get(),
            threads,
            processors: threads.min(marcel::topology::usable_processors() as u32),
        };
        self.chunk_step.set(len.wrapping_mul(space.step));
        // SAFETY: the construct lasts until this thread starts another, and a chain has one team.
        unsafe { self.claimant.enter(construct, terms, marcel::ticks()) };
    }

    #[inline]
    fn plan(&self, pace: Pace, count: u64) -> (u64, Source) {
        let (index, threads) = (u64::from(self.index.get()), u64::from(self.threads.get()));
        match pace {
            Pace::Static(0) => {
                let block = Blocks::new(count, threads).block(index);
                (
                    block.end - block.start,
                    Source::Stride {
                        next: block.start,
                        stride: u64::MAX,
                    },
                )
            }
            Pace::Static(len) => (
                len,
                Source::Stride {
                    next: len.saturating_mul(index),
                    stride: len.saturating_mul(threads),
                },
            ),
            Pace::Guided(len) if count > 0 => (len.max(1), Source::Share { shares: threads }),
            Pace::Nonmonotonic(len) if claimant::suits(count, len.max(1), threads) => {
                (len.max(1), Source::Claimant)
            }
            Pace::Dynamic(len) | Pace::Nonmonotonic(len) | Pace::Guided(len) => {
                let len = len.min(count).max(1);
                // Every thread adds once more after the last chunk.
                let fits = len
                    .checked_mul(threads + 1)
                    .and_then(|excess| excess.checked_add(count));
                (
                    len,
                    if fits.is_some() {
                        Source::Counter
                    } else {
                        Source::Share { shares: u64::MAX }
                    },
                )
            }
        }
    }

    /// The loop variable's first and stop values for this thread's next chunk.
    #[inline]
    pub fn next(&self) -> Option<(u64, u64)> {
        if !self.is_counting() {
            return self.next_claimed().or_else(|| self.next_of_any_kind());
        }
        // The next addition waits for all that follows this one, so that is kept short.
        let (first, len) = (self.space.get().first, self.chunk_len.get());
        let start = self.counter().fetch_add(len, Relaxed);
        if start < self.whole_below.get() {
            let value = first.wrapping_add(start);
            return Some((value, value.wrapping_add(len)));
        }
        self.chunk_at(start, len)
            .map(|chunk| self.space.get().values(chunk))
    }

    /// Like [`next`](Self::next), if the claimant has the chunk at hand, which raises no event.
    #[inline(always)]
    pub fn next_claimed(&self) -> Option<(u64, u64)> {
        let (chunk, step) = (self.claimant.next_at_hand()?, self.chunk_step.get());
        let value = self
            .space
            .get()
            .first
            .wrapping_add(chunk.wrapping_mul(step));
        Some((value, value.wrapping_add(step)))
    }

    /// That of the loop in progress.
    #[inline]
    pub fn space(&self) -> Space {
        self.space.get()
    }

    /// Whether the next chunk takes one addition to the counter and nothing else, not even an event.
    #[inline]
    pub fn is_counting(&self) -> bool {
        self.whole_below.get() != 0
    }

    #[inline(never)]
    fn next_of_any_kind(&self) -> Option<(u64, u64)> {
        if let Some(lanes) = self.lanes().filter(|_| !self.chunk().is_empty()) {
            lanes.finish(&self.chunk());
        }
        let chunk = match self.source.get() {
            Source::Stride { next, stride } => {
                self.source.set(Source::Stride {
                    next: next.saturating_add(stride),
                    stride,
                });
                self.chunk_at(next, self.chunk_len.get())
            }
            Source::Counter => self.add_to_counter(),
            Source::Share { shares } => self.take_share(shares),
            Source::Claimant => {
                let (chunk, len) = (self.claimant.next(marcel::ticks), self.chunk_len.get());
                chunk.and_then(|chunk| self.chunk_at(chunk * len, len))
            }
        };
        match (&chunk, self.lanes()) {
            (Some(chunk), Some(lanes)) => {
                self.chunk.set((chunk.start, chunk.end));
                self.iterations_left.set(chunk.end - chunk.start);
                lanes.begin(chunk);
            }
            _ => self.lanes.set(None),
        }
        chunk.map(|chunk| self.space.get().values(chunk))
    }

    #[inline]
    fn chunk_at(&self, start: u64, len: u64) -> Option<Range<u64>> {
        let count = self.space.get().count;
        (start < count).then(|| start..start + len.min(count - start))
    }

    #[inline]
    fn counter(&self) -> &AtomicU64 {
        // SAFETY: a source that reads the counter is set with it, and lasts no longer than the loop.
        unsafe { &*self.counter.get() }
    }

    #[inline]
    fn add_to_counter(&self) -> Option<Range<u64>> {
        let len = self.chunk_len.get();
        self.chunk_at(self.counter().fetch_add(len, Relaxed), len)
    }

    fn take_share(&self, shares: u64) -> Option<Range<u64>> {
        let mut chunk = None;
        let claim = |start| {
            let left = self.space.get().count.saturating_sub(start);
            let (share, least) = (left.div_ceil(shares), self.chunk_len.get());
            let excess = if self.in_multiples.get() {
                share % least
            } else {
                0
            };
            chunk = self.chunk_at(start, (share - excess).max(least));
            chunk.as_ref().map(|chunk| chunk.end)
        };
        self.counter().fetch_update(Relaxed, Relaxed, claim).ok()?;
        chunk
    }

    #[inline]
    fn lanes(&self) -> Option<&Lanes> {
        // SAFETY: the pointer is cleared when the loop ends, before the construct can be recycled.
        self.lanes.get().map(|lanes| unsafe { lanes.as_ref() })
    }

    fn chunk(&self) -> Range<u64> {
        let (start, end) = self.chunk.get();
        start..end
    }

    /// Waits until every earlier chunk of an `ordered` loop is done.
    pub fn wait_for_turn(&self) {
        if let Some(lanes) = self.lanes() {
            lanes.wait_for_turn(&self.chunk());
        }
    }

    /// Ends an `ordered` block, in a loop that reports each iteration to
    /// [`end_iteration`](Self::end_iteration). The last one of a chunk passes the turn on at once.
    pub fn end_turn(&self) {
        if let Some(lanes) = self.lanes().filter(|_| self.iterations_left.get() == 1) {
            lanes.finish(&self.chunk());
            self.chunk.set((0, 0));
        }
    }

    #[inline]
    pub fn end_iteration(&self) {
        self.iterations_left
            .set(self.iterations_left.get().wrapping_sub(1));
    }

    /// Announces an iteration of a doacross nest, given by its index in each loop.
    pub fn post(&self, outer: u64, inner: impl Iterator<Item = u64>) {
        if let Some(lanes) = self.lanes() {
            lanes.post(outer, inner);
        }
    }

    /// Waits for an iteration of a doacross nest to be announced.
    pub fn wait_for_post(&self, outer: u64, inner: impl Iterator<Item = u64>) {
        // The thread's own chunk runs in order, and a later one is no dependence.
        if let Some(lanes) = self.lanes().filter(|_| outer < self.chunk().start) {
            lanes.wait_for_post(outer, inner);
        }
    }
}
