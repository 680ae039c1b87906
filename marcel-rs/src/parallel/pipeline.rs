//! A stream of items through serial and parallel stages.
//!
//! Each of a few threads takes a numbered batch from the source and carries it through every stage,
//! so the data stays in one cache. At a serial stage it waits for its number, and its worker runs
//! another thread meanwhile. The oldest batch never waits.

use std::fmt;
use std::iter::Fuse;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::{Duration, Instant};

use super::region;
use crate::first_panic::FirstPanic;
use crate::ground::Reason;
use crate::sync::Mutex;
use crate::wait::Event;

const THREADS_PER_PU: usize = 2;
/// Batches grow until one takes about this long, which hides the cost of taking turns.
const BATCH_TIME: Duration = Duration::from_micros(100);
const LARGEST_BATCH: usize = 4096;

/// What the threads of a running pipeline share.
#[derive(Default)]
struct Flow {
    panic: FirstPanic,
    /// Keyed by the number of the batch whose turn has come.
    turns: Event,
}

struct Batch<'a> {
    flow: &'a Flow,
    number: usize,
    /// The time that it has spent waiting for others, which says nothing about its size.
    waited: Duration,
}

/// All the stages so far. They give nothing once the pipeline has panicked.
type Stages<'a, S, T> = Box<dyn Fn(&mut Batch<'_>, Vec<S>) -> Vec<T> + Send + Sync + 'a>;

/// A source and the stages that its items go through, which give values of type `T`.
#[must_use = "a pipeline does nothing until `for_each`"]
pub struct Pipeline<'a, I: Iterator, T> {
    source: I,
    stages: Stages<'a, I::Item, T>,
    limit: usize,
}

/// Begins a pipeline, whose stages work on different items at the same time.
///
/// Cheap items travel in batches, but only as far as the source's `size_hint` promises them: an
/// item of a channel or a file is never held back for the next.
///
/// ```
/// let mut lines = Vec::new();
/// let mut total = 0;
/// marcel::pipeline(1..=4)
///     .parallel(|n| n * n)
///     .serial(|square| {
///         total += square;
///         total
///     })
///     .parallel(|total: u32| total.to_string())
///     .for_each(|line| lines.push(line));
/// assert_eq!(lines, ["1", "5", "14", "30"]);
/// ```
pub fn pipeline<'a, I: IntoIterator>(source: I) -> Pipeline<'a, I::IntoIter, I::Item> {
    Pipeline {
        source: source.into_iter(),
        stages: Box::new(|_, items| items),
        limit: usize::MAX,
    }
}

impl<'a, I: Iterator<Item: 'a> + Send, T: 'a> Pipeline<'a, I, T> {
    /// Adds a stage that works on several items at once.
    pub fn parallel<U>(self, stage: impl Fn(T) -> U + Send + Sync + 'a) -> Pipeline<'a, I, U> {
        self.then(move |_, items| items.into_iter().map(&stage).collect())
    }

    /// Adds a stage that works on one item at a time, in the source's order.
    pub fn serial<U>(self, stage: impl FnMut(T) -> U + Send + 'a) -> Pipeline<'a, I, U> {
        let (stage, turn) = (Mutex::new(stage), AtomicUsize::new(0));
        self.then(move |batch, items| {
            let Batch { flow, number, .. } = *batch;
            let is_next = || turn.load(Acquire) == number;
            if !is_next() {
                let (start, may_go) = (Instant::now(), || is_next() || flow.panic.has_happened());
                flow.turns.wait_keyed(number, Reason::Event, None, may_go);
                batch.waited += start.elapsed();
            }
            if flow.panic.has_happened() {
                return Vec::new();
            }
            let mut stage = stage.lock().expect("no batch follows one that panicked");
            let results = items.into_iter().map(&mut *stage).collect();
            drop(stage);
            turn.store(number + 1, Release);
            flow.turns.notify(Some(number + 1), 1);
            results
        })
    }

    /// Allows at most this many items between the source and the end, to bound their memory.
    ///
    /// # Panics
    /// If `items` is 0.
    pub fn limit(mut self, items: usize) -> Self {
        assert!(items > 0, "a pipeline needs room for one item at least");
        self.limit = items;
        self
    }

    /// Runs the pipeline, with `sink` as a last serial stage, until the source ends. May switch.
    ///
    /// # Panics
    /// With the first panic of the source or of a stage, which stops the stream.
    pub fn for_each(self, sink: impl FnMut(T) + Send + 'a) {
        let Pipeline {
            source,
            stages,
            limit,
        } = self.serial(sink);
        let threads = limit.min(THREADS_PER_PU * region::pus());
        let largest = LARGEST_BATCH.min(limit / threads);
        let (flow, source) = (Flow::default(), Mutex::new((source.fuse(), 0)));
        let work = || {
            flow.panic.catch(|| carry(&flow, &source, &stages, largest));
            if flow.panic.has_happened() {
                flow.turns.notify_all();
            }
        };
        crate::scope(|scope| {
            (1..threads).for_each(|_| _ = scope.spawn(work));
            work();
        });
        flow.panic.resume_after(Ok(()));
    }

    fn then<U>(
        self,
        stage: impl Fn(&mut Batch<'_>, Vec<T>) -> Vec<U> + Send + Sync + 'a,
    ) -> Pipeline<'a, I, U> {
        let before = self.stages;
        Pipeline {
            source: self.source,
            stages: Box::new(move |batch, items| {
                let items = before(batch, items);
                stage(batch, items)
            }),
            limit: self.limit,
        }
    }
}

/// The life of one thread. The source comes with the number of its next batch.
fn carry<I: Iterator>(
    flow: &Flow,
    source: &Mutex<(Fuse<I>, usize)>,
    stages: &Stages<'_, I::Item, ()>,
    largest: usize,
) {
    let mut size = 1;
    while !flow.panic.has_happened() {
        let Ok(mut guard) = source.lock() else { return };
        let (start, (source, next)) = (Instant::now(), &mut *guard);
        let promised = source.size_hint().0.clamp(1, size);
        let items: Vec<_> = source.take(promised).collect();
        if items.is_empty() {
            return;
        }
        let mut batch = Batch {
            flow,
            number: std::mem::replace(next, *next + 1),
            waited: Duration::ZERO,
        };
        drop(guard);
        stages(&mut batch, items);
        size = match start.elapsed().saturating_sub(batch.waited) < BATCH_TIME {
            true => largest.min(2 * size),
            false => size.div_ceil(2),
        };
    }
}

impl<I: Iterator, T> fmt::Debug for Pipeline<'_, I, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pipeline").finish_non_exhaustive()
    }
}
