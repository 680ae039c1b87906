//! How many chunks of a nonmonotonic loop a thread claims at a time.
//!
//! It takes them one by one from the counter, as libgomp does, and times them. While they are so
//! short that the team would crowd the counter, it claims batches, which grow as long as they stay
//! brief and shrink towards the loop's end. When the counter has run out it helps with the others'
//! batches, so no thread leaves while a chunk has yet to start.
//!
//! If each chunk ends by waiting for the one before it, batches run one after another. So they go on
//! only while the whole team is faster than one cache line could pass from thread to thread.

#[cfg(test)]
mod tests;

use super::batches::{Batch, Batches, MOST_CHUNKS, Supply};
use super::chain::Construct;
use marcel::MICROSECOND;
use std::cell::Cell;
use std::ptr::null;

/// A chunk is tiny if it takes less than this for each processor: a few trips of a cache line.
const TINY: u64 = MICROSECOND / 4;
/// Batches pay if the team then takes less than this for each chunk: the fastest trip of a line.
const BRISK: u64 = MICROSECOND / 20;
/// Batches that have not paid held up the team for some chunks of each processor's. So each then takes
/// at least so many single chunks for every processor.
const FIRST_PAUSE: u64 = 64;
/// A batch lasts as long as so many chunks that are only just tiny.
const BATCH_IN_CHUNKS: u64 = 16;
/// The single chunks between two readings of the clock.
const PROBE: u64 = 4;
const GROWTH: u64 = 4;
/// Shorter batches would save nothing, so the loop's end does not shrink them further.
const SHORT: u64 = 8;
/// A loop of fewer chunks is over before batches have made up for the lines that they touch.
const FEWEST_CHUNKS: u64 = 256;

/// Whether a loop has enough chunks of `len` iterations to be worth timing, and their numbers fit.
#[inline]
pub(super) fn suits(iterations: u64, len: u64, threads: u64) -> bool {
    iterations >= len.saturating_mul(FEWEST_CHUNKS.max(2 * SHORT * threads))
        && iterations < len.saturating_mul(MOST_CHUNKS - 1)
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    Direct,
    /// The thread's groups may have chunks that it has claimed.
    Batching,
    Helping,
    #[default]
    Done,
}

/// A loop, as one thread of its team knows it.
#[derive(Clone, Copy, Default)]
pub(super) struct Terms {
    pub(super) chunks: u64,
    pub(super) thread: u32,
    pub(super) threads: u32,
    /// How many of those can run at once.
    pub(super) processors: u32,
}

#[derive(Default)]
pub(super) struct Claimant {
    /// Where the next chunk is likely to be, or null.
    batch: Cell<*const Batch>,
    construct: Cell<*const Construct>,
    terms: Cell<Terms>,
    stage: Cell<Stage>,
    /// The chunks that it has yet to take from the counter before it reads the clock.
    singles: Cell<u64>,
    /// The last reading, and how many chunks it has since asked for and got.
    since: Cell<u64>,
    asked: Cell<u64>,
    got: Cell<u64>,
    /// How far the loop was at its latest claim.
    reached: Cell<u64>,
    /// The time and the chunk since which its batches have not been judged.
    trial: Cell<(u64, u64)>,
    /// It claims no batch before this chunk.
    resume_at: Cell<u64>,
    /// How often its pause has been doubled.
    doublings: Cell<u32>,
}

impl Claimant {
    /// Enters a loop that [`suits`].
    ///
    /// # Safety
    /// `construct` is the loop's, and lasts until `next` returns `None` or `leave` is called.
    /// It serves teams of one size only.
    pub(super) unsafe fn enter(&self, construct: &Construct, terms: Terms, now: u64) {
        self.construct.set(construct);
        self.terms.set(terms);
        self.since.set(now);
        self.resume_at.set(0);
        self.doublings.set(0);
        self.begin_probe();
    }

    /// Forgets its loop, which the program may have left by `longjmp`.
    #[inline]
    pub(super) fn leave(&self) {
        self.batch.set(null());
        self.singles.set(0);
        self.stage.set(Stage::Done);
    }

    /// The number of the next chunk, if that needs no decision. It is never the last.
    #[inline(always)]
    pub(super) fn next_at_hand(&self) -> Option<u64> {
        // SAFETY: the batch is the construct's, and is forgotten when the loop ends.
        if let Some(batch) = unsafe { self.batch.get().as_ref() } {
            return batch.take(1).map(|chunk| chunk.start);
        }
        self.singles.set(self.singles.get().checked_sub(1)?);
        let Some(chunk) = self.supply().take(1) else {
            self.singles.set(0);
            self.stage.set(Stage::Helping);
            return None;
        };
        self.reached.set(chunk.start);
        Some(chunk.start)
    }

    /// The number of the next chunk. `clock` is in the units of [`MICROSECOND`].
    #[inline]
    pub(super) fn next(&self, clock: impl FnOnce() -> u64) -> Option<u64> {
        if let Some(chunk) = self.next_at_hand() {
            return Some(chunk);
        }
        self.batch.set(null());
        match self.stage.get() {
            Stage::Direct | Stage::Batching => self.claim(clock()).or_else(|| self.help()),
            Stage::Helping => self.help(),
            Stage::Done => None,
        }
    }

    #[inline(always)]
    fn construct(&self) -> &Construct {
        // SAFETY: by the contract of `enter`; no stage but `Done` outlasts the loop.
        unsafe { &*self.construct.get() }
    }

    #[inline(always)]
    fn supply(&self) -> Supply<'_> {
        Supply {
            counter: &self.construct().counter,
            last: self.terms.get().chunks - 1,
        }
    }

    fn batches(&self) -> &Batches {
        let new = || Box::new(Batches::new(self.terms.get().threads as usize));
        self.construct().batches.get_or_init(new)
    }

    fn begin_probe(&self) {
        let pause = self.resume_at.get().saturating_sub(self.reached.get());
        let singles = PROBE.max(pause / u64::from(self.terms.get().threads));
        self.stage.set(Stage::Direct);
        self.singles.set(singles);
        self.asked.set(PROBE);
        self.got.set(singles);
    }

    /// Returns `None` once the counter has run out.
    #[inline]
    fn claim(&self, now: u64) -> Option<u64> {
        let elapsed = now.wrapping_sub(self.since.replace(now));
        let may_batch = || self.reached.get() >= self.resume_at.get();
        if self.stage.get() == Stage::Batching && may_batch() {
            self.judge_batches(now);
        }
        if may_batch()
            && let Some(len) = self.batch_len(elapsed)
        {
            return self.claim_batch(len);
        }
        if self.stage.get() == Stage::Batching
            && let Some(chunk) = self
                .batches()
                .take_leftover(self.terms.get().thread as usize)
        {
            self.asked.set(1);
            self.got.set(1);
            return Some(chunk.start);
        }
        self.begin_probe();
        self.next_at_hand()
    }

    /// Pauses batches if they have not paid over the time that one lasts. A pause ends at a round number,
    /// so that the threads try again together.
    #[inline(never)]
    fn judge_batches(&self, now: u64) {
        let ((since, first), doublings) = (self.trial.get(), self.doublings.get());
        let (elapsed, reached) = (now.wrapping_sub(since), self.reached.get());
        let processors = u64::from(self.terms.get().processors);
        if elapsed < BATCH_IN_CHUNKS * TINY * processors {
            return;
        }
        self.trial.set((now, reached));
        let is_brisk = |position: u64| elapsed <= position.saturating_sub(first) * BRISK;
        // What it has seen itself mostly settles it, and spares a trip of the counter's line.
        if is_brisk(reached) || is_brisk(self.supply().position()) {
            return self.doublings.set(doublings.saturating_sub(1));
        }
        let pause = (FIRST_PAUSE * processors.next_power_of_two().pow(2)) << doublings;
        let earliest = self.supply().position() + pause;
        self.resume_at.set(earliest.next_multiple_of(pause));
        self.doublings.set(doublings + 3);
    }

    /// How many chunks to claim, if the latest ones, which took `elapsed`, were tiny.
    fn batch_len(&self, elapsed: u64) -> Option<u64> {
        let terms = self.terms.get();
        let longest = self.got.get() * TINY * u64::from(terms.processors);
        (elapsed < longest).then(|| {
            let brief = BATCH_IN_CHUNKS * longest / elapsed.max(1);
            let fair = (terms.chunks - self.reached.get()) / (2 * u64::from(terms.threads));
            brief.min(GROWTH * self.asked.get()).min(fair.max(SHORT))
        })
    }

    #[inline(never)]
    fn claim_batch(&self, len: u64) -> Option<u64> {
        let (batches, thread) = (self.batches(), self.terms.get().thread as usize);
        let chunks = batches.claim(thread, len, self.supply())?;
        if self.stage.replace(Stage::Batching) != Stage::Batching {
            self.trial.set((self.since.get(), chunks.start));
        }
        self.batch.set(batches.of(thread));
        self.asked.set(len);
        self.got.set(chunks.end - chunks.start);
        self.reached.set(chunks.end);
        Some(chunks.start)
    }

    /// For a thread that has seen the counter run out.
    #[inline(never)]
    fn help(&self) -> Option<u64> {
        let (batches, thread) = (&self.construct().batches, self.terms.get().thread as usize);
        let Some((chunk, batch)) = batches.get().and_then(|all| all.take_back(thread)) else {
            self.stage.set(Stage::Done);
            return self.supply().take_last();
        };
        self.stage.set(Stage::Helping);
        self.batch.set(batch);
        Some(chunk)
    }
}
