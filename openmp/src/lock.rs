//! Locks, plain and nestable.

use marcel::task::{note_lock, note_unlock};
use marcel::wait::WordLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicUsize};

/// `omp_lock_t`. Zero is unlocked. A thread that holds one runs no task that it could defer.
#[derive(Default)]
#[repr(transparent)]
pub struct Lock(WordLock);

impl Lock {
    pub const fn new() -> Self {
        Self(WordLock::new())
    }

    // Counting inside the section leaves no longer a gap for the lock to change hands in.
    #[inline]
    pub fn lock(&self) {
        self.0.lock();
        note_lock();
    }

    #[inline]
    pub fn try_lock(&self) -> bool {
        self.0.try_lock().then(note_lock).is_some()
    }

    #[inline]
    pub fn unlock(&self) {
        note_unlock();
        self.0.unlock();
    }
}

/// `omp_nest_lock_t`. Only the holder writes `depth` and `owner`; anyone may look for their own
/// identity, never 0, in `owner`.
#[derive(Default)]
#[repr(C)]
pub struct NestLock {
    lock: Lock,
    depth: AtomicI32,
    owner: AtomicUsize,
}

const _: () = assert!(size_of::<NestLock>() == 16 && size_of::<Lock>() == 4);

impl NestLock {
    pub fn lock(&self, owner: usize) {
        if self.owner.load(Relaxed) != owner {
            self.lock.lock();
        }
        self.deepen(owner);
    }

    /// Returns the new depth, or 0 if another owner has the lock.
    pub fn try_lock(&self, owner: usize) -> i32 {
        if self.owner.load(Relaxed) == owner || self.lock.try_lock() {
            self.deepen(owner)
        } else {
            0
        }
    }

    fn deepen(&self, owner: usize) -> i32 {
        let depth = self.depth.load(Relaxed) + 1;
        self.depth.store(depth, Relaxed);
        self.owner.store(owner, Relaxed);
        depth
    }

    pub fn unlock(&self) {
        let depth = self.depth.load(Relaxed) - 1;
        self.depth.store(depth, Relaxed);
        if depth == 0 {
            self.owner.store(0, Relaxed);
            self.lock.unlock();
        }
    }
}
