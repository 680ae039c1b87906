//! Objects by number, so that a stale handle is an error and not a dangling pointer.

use std::collections::HashMap;
use std::ptr::null_mut;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::sync::{Mutex, MutexGuard};

use crossbeam_utils::CachePadded;
use rustc_hash::FxBuildHasher;

type Shard<T> = HashMap<u64, T, FxBuildHasher>;

const SHARDS: usize = 256;
/// So many numbers in a row share a shard. Each thread draws its numbers in such runs.
pub(super) const RUN: u64 = 64;

/// It starts empty in a forked child, where the parent's locks may be held for ever.
pub(super) struct Registry<T>(AtomicPtr<Table<T>>);

struct Table<T> {
    generation: u32,
    shards: Box<[CachePadded<Mutex<Shard<T>>>]>,
}

impl<T: Send> Registry<T> {
    pub const fn new() -> Self {
        Self(AtomicPtr::new(null_mut()))
    }

    /// The part that has, or would have, `number`. Nothing may switch while it is locked.
    pub fn shard(&self, number: u64) -> MutexGuard<'_, Shard<T>> {
        let shard = &self.table().shards[(number / RUN) as usize % SHARDS];
        shard.lock().expect("no panic unwinds under the lock")
    }

    fn table(&self) -> &Table<T> {
        let generation = marcel::generation();
        loop {
            let seen = self.0.load(Acquire);
            // SAFETY: a published table is never freed.
            match unsafe { seen.as_ref() } {
                Some(table) if table.generation == generation => return table,
                _ => {}
            }
            let shards = (0..SHARDS).map(|_| CachePadded::default()).collect();
            let new = Box::into_raw(Box::new(Table { generation, shards }));
            if self.0.compare_exchange(seen, new, AcqRel, Acquire).is_err() {
                // SAFETY: it was not published.
                drop(unsafe { Box::from_raw(new) });
            }
        }
    }
}
