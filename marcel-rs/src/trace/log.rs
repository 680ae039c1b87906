//! A bounded log of events that many kernel threads fill and one may read meanwhile.
//!
//! The log is an array of chunks. `taken` gives each chunk to exactly one cursor, which alone
//! writes its events, in order and once each. A chunk's `len` is stored with release after the
//! event and the owner that it covers, so a reader that acquires it sees them whole.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
#[cfg(not(loom))]
use std::sync::atomic::{AtomicU64, AtomicUsize};

#[cfg(loom)]
use loom::sync::atomic::{AtomicU64, AtomicUsize};

use super::event::{Event, WORDS};

pub(super) const CHUNK_EVENTS: usize = if cfg!(loom) { 2 } else { 1024 };
const NONE: usize = usize::MAX;

#[cfg_attr(loom, derive(Default))]
struct Chunk {
    len: AtomicUsize,
    /// The first chunk of the cursor that fills this one, which serves as the cursor's name.
    owner: AtomicUsize,
    /// Events that found the log full. Kept per chunk so that dropping shares no counter.
    dropped: AtomicU64,
    events: [[AtomicU64; WORDS]; CHUNK_EVENTS],
}

pub(super) struct Log {
    chunks: Box<[Chunk]>,
    taken: AtomicUsize,
}

/// The chunk that one kernel thread is filling. It is atomic only so that its holder is `Sync`.
pub(super) struct Cursor(std::sync::atomic::AtomicUsize);

impl Cursor {
    pub(super) const fn new() -> Self {
        Self(std::sync::atomic::AtomicUsize::new(NONE))
    }
}

impl Log {
    /// Reserves room for `chunks` chunks, if there is that much address space.
    pub(super) fn new(chunks: usize) -> Option<Self> {
        Some(Self {
            chunks: empty_chunks(chunks.max(1))?,
            taken: AtomicUsize::new(0),
        })
    }

    #[inline]
    pub(super) fn push(&self, cursor: &Cursor, event: Event) {
        let current = self.chunks.get(cursor.0.load(Relaxed));
        let with_room = current.filter(|chunk| chunk.len.load(Relaxed) < CHUNK_EVENTS);
        let Some(chunk) = with_room.or_else(|| self.take_chunk(cursor, current)) else {
            return;
        };
        let len = chunk.len.load(Relaxed);
        for (cell, word) in chunk.events[len % CHUNK_EVENTS].iter().zip(event.pack()) {
            cell.store(word, Relaxed);
        }
        chunk.len.store(len + 1, Release);
    }

    /// Moves the cursor to a fresh chunk, or counts one dropped event.
    #[cold]
    fn take_chunk(&self, cursor: &Cursor, full: Option<&Chunk>) -> Option<&Chunk> {
        let limit = self.chunks.len();
        let next = |taken| (taken < limit).then_some(taken + 1);
        let Ok(index) = self.taken.fetch_update(Relaxed, Relaxed, next) else {
            let any = || &self.chunks[std::ptr::from_ref(cursor).addr() / 64 % limit];
            full.unwrap_or_else(any).dropped.fetch_add(1, Relaxed);
            return None;
        };
        let chunk = &self.chunks[index];
        let owner = full.map_or(index, |full| full.owner.load(Relaxed));
        chunk.owner.store(owner, Relaxed);
        cursor.0.store(index, Relaxed);
        Some(chunk)
    }

    /// Above the number of any cursor.
    pub(super) fn capacity(&self) -> usize {
        self.chunks.len()
    }

    fn in_use(&self) -> &[Chunk] {
        &self.chunks[..self.taken.load(Relaxed)]
    }

    /// Every event so far with a number for its cursor, each cursor's in the order of recording.
    pub(super) fn events(&self) -> impl Iterator<Item = (usize, Event)> {
        self.in_use().iter().flat_map(|chunk| {
            // Pairs with the store that ends `push`.
            let len = chunk.len.load(Acquire);
            let owner = chunk.owner.load(Relaxed);
            chunk.events[..len].iter().map(move |cells| {
                let words = cells.each_ref().map(|cell| cell.load(Relaxed));
                (owner, Event::unpack(words))
            })
        })
    }

    pub(super) fn dropped(&self) -> u64 {
        let chunks = self.in_use().iter();
        chunks.map(|chunk| chunk.dropped.load(Relaxed)).sum()
    }
}

/// Zeroed pages come from the kernel untouched, so a short trace costs little memory.
#[cfg(not(loom))]
fn empty_chunks(count: usize) -> Option<Box<[Chunk]>> {
    let layout = std::alloc::Layout::array::<Chunk>(count).ok()?;
    // SAFETY: the layout's size is not zero, since `count` is at least 1.
    let first = std::ptr::NonNull::new(unsafe { std::alloc::alloc_zeroed(layout) })?;
    let chunks = std::ptr::slice_from_raw_parts_mut(first.cast::<Chunk>().as_ptr(), count);
    // SAFETY: the global allocator gave this layout, and a chunk is atomic integers, valid at 0.
    Some(unsafe { Box::from_raw(chunks) })
}

#[cfg(loom)]
fn empty_chunks(count: usize) -> Option<Box<[Chunk]>> {
    Some((0..count).map(|_| Chunk::default()).collect())
}

#[cfg(all(test, loom))]
#[test]
fn loom_a_reader_sees_whole_events_and_every_push_is_kept_or_counted() {
    loom::model(|| {
        let log = std::sync::Arc::new(Log::new(1).unwrap());
        let event = Event::HandOff {
            pu: 1,
            thread: 2,
            at: 3,
        };
        let writers = [log.clone(), log.clone()]
            .map(|log| loom::thread::spawn(move || log.push(&Cursor::new(), event)));
        // Loom would not think of delaying a reader that went first.
        let read = log.clone();
        let reader =
            loom::thread::spawn(move || assert!(read.events().all(|(_, seen)| seen == event)));
        for thread in writers.into_iter().chain([reader]) {
            thread.join().unwrap();
        }
        assert_eq!((log.events().count(), log.dropped()), (1, 1));
    });
}
