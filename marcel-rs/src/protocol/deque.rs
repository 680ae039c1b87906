//! A member's ready tasks: the owner works at the tail with no lock, and thieves at the head under
//! one. This is the idea of Cilk's THE protocol. Unlike a lock-free deque, it lets a thief take a
//! batch, and look at a task before deciding to take it.
//!
//! - The items are those in `head..tail`. Only the owner writes `tail`; `head` and the ring's
//!   address change only under the lock.
//! - Each side first moves its own index over what it wants and then reads the other's. If they
//!   cross, at least one side sees it: a thief backs off, and the owner settles under the lock.
//! - A thief reads its items after moving `head`, so the owner reckons free space from the `head`
//!   that it last read under the lock.
//! - `taken` is `head` as the last thief left it. Onlookers count from there, so a thief that is
//!   going to back off hides nothing from them.
//! - Items appear by a read-modify-write, as `Sleepers` asks.

use std::cell::{Cell, UnsafeCell};

use super::spin::SpinLock;
use crate::atomic::{
    AcqRel, Acquire, AtomicPtr, AtomicUsize, Padded, Relaxed, Release, fence_after_update,
};

pub struct Deque<T> {
    owner: Padded<Owner<T>>,
    thieves: Padded<Thieves>,
}

struct Owner<T> {
    tail: AtomicUsize,
    /// The value of `tail` at which the ring may be full.
    limit: Cell<usize>,
    /// Its length is zero or a power of two.
    ring: UnsafeCell<Box<[AtomicPtr<T>]>>,
    first_capacity: usize,
}

#[derive(Default)]
struct Thieves {
    lock: SpinLock<()>,
    head: AtomicUsize,
    taken: AtomicUsize,
}

// SAFETY: `limit` is the owner's alone, and the ring is replaced only by the owner under the lock.
unsafe impl<T> Sync for Deque<T> {}

impl<T> Deque<T> {
    /// `first_capacity`, a power of two, is allocated at the first push.
    pub fn new(first_capacity: usize) -> Self {
        let ring = UnsafeCell::default();
        let owner = Owner {
            tail: AtomicUsize::new(0),
            limit: Cell::new(0),
            ring,
            first_capacity,
        };
        Self {
            owner: Padded::new(owner),
            thieves: Padded::default(),
        }
    }

    /// # Safety
    /// The caller must be the owner or hold the lock, and something must have been pushed.
    #[inline]
    unsafe fn cell(&self, index: usize) -> &AtomicPtr<T> {
        // SAFETY: nobody else replaces the ring, and the mask keeps the index within it.
        unsafe {
            let ring = &*self.owner.ring.get();
            ring.get_unchecked(index & (ring.len() - 1))
        }
    }

    /// The position that the next push will have.
    #[inline]
    pub fn mark(&self) -> usize {
        self.owner.tail.load(Relaxed)
    }

    /// The number of items, which may be out of date.
    #[inline]
    pub fn len(&self) -> usize {
        self.mark().saturating_sub(self.oldest())
    }

    /// The position of the oldest item, which may be out of date.
    #[inline]
    pub fn oldest(&self) -> usize {
        self.thieves.taken.load(Relaxed)
    }

    /// Publishes an item with a read-modify-write.
    ///
    /// # Safety
    /// The caller must be the owner.
    #[inline]
    pub unsafe fn push(&self, item: *mut T) {
        // SAFETY: passed on from the caller.
        unsafe {
            self.reserve();
            self.push_in_room(item);
        }
    }

    /// Whether a push is sure to need neither the lock nor memory. For the owner.
    #[inline(always)]
    pub fn has_room(&self) -> bool {
        self.mark() != self.owner.limit.get()
    }

    /// Like `push`.
    ///
    /// # Safety
    /// The caller must be the owner, and the deque must have room.
    #[inline(always)]
    pub unsafe fn push_in_room(&self, item: *mut T) {
        // SAFETY: passed on from the caller.
        let tail = unsafe { self.place(item) };
        self.owner.tail.swap(tail + 1, AcqRel);
    }

    /// Publishes an item with a plain store, which a thief on its way to sleep may miss.
    ///
    /// # Safety
    /// The caller must be the owner.
    #[inline]
    pub unsafe fn push_quietly(&self, item: *mut T) {
        // SAFETY: passed on from the caller.
        let tail = unsafe {
            self.reserve();
            self.place(item)
        };
        self.owner.tail.store(tail + 1, Release);
    }

    /// Writes an item just past the others, and returns its position.
    ///
    /// # Safety
    /// The caller must be the owner, and the deque must have room.
    #[inline(always)]
    unsafe fn place(&self, item: *mut T) -> usize {
        let tail = self.mark();
        // SAFETY: by this function's contract.
        unsafe { self.cell(tail) }.store(item, Relaxed);
        tail
    }

    /// # Safety
    /// The caller must be the owner.
    #[inline(always)]
    unsafe fn reserve(&self) {
        if !self.has_room() {
            // SAFETY: passed on from the caller.
            unsafe { self.make_room(self.mark()) };
        }
    }

    /// # Safety
    /// The caller must be the owner, and `tail` the deque's.
    #[cold]
    unsafe fn make_room(&self, tail: usize) {
        let _lock = self.thieves.lock.lock();
        let head = self.thieves.head.load(Relaxed);
        // SAFETY: we are the owner and hold the lock, so nobody else reads the ring.
        let ring = unsafe { &mut *self.owner.ring.get() };
        if 2 * (tail - head) >= ring.len() {
            let capacity = self.owner.first_capacity.max(2 * ring.len());
            let larger: Box<[AtomicPtr<T>]> = (0..capacity).map(|_| AtomicPtr::default()).collect();
            for index in head..tail {
                larger[index % capacity].store(ring[index % ring.len()].load(Relaxed), Relaxed);
            }
            *ring = larger;
        }
        self.owner.limit.set(head + ring.len());
    }

    /// Takes the newest item, if it was pushed at or after `mark`.
    ///
    /// # Safety
    /// The caller must be the owner.
    #[inline]
    pub unsafe fn pop(&self, mark: usize) -> Option<*mut T> {
        let tail = self.mark();
        if tail <= mark {
            return None;
        }
        // An owner that polls an empty deque leaves `tail` in the thieves' caches.
        if self.thieves.head.load(Relaxed) < tail
            // SAFETY: passed on from the caller.
            && let Some((item, _)) = unsafe { self.pop_unopposed(mark) }
        {
            return Some(item);
        }
        // SAFETY: we are the owner.
        unsafe { self.pop_locked(tail) }
    }

    /// Like `pop`, but gives way to a thief, which may yet back off. Returns the position too.
    ///
    /// # Safety
    /// The caller must be the owner.
    #[inline(always)]
    pub unsafe fn pop_unopposed(&self, mark: usize) -> Option<(*mut T, usize)> {
        let tail = self.mark();
        if tail <= mark {
            return None;
        }
        // SAFETY: we are the owner, and alone write the cells.
        let item = unsafe { self.cell(tail - 1) }.load(Relaxed);
        self.owner.tail.swap(tail - 1, AcqRel);
        fence_after_update();
        if self.thieves.head.load(Acquire) < tail {
            return Some((item, tail - 1));
        }
        self.owner.tail.store(tail, Release);
        None
    }

    /// A thief may yet back off, so only the lock tells that the deque is empty.
    ///
    /// # Safety
    /// The caller must be the owner, and `tail` the deque's.
    #[inline(never)]
    unsafe fn pop_locked(&self, tail: usize) -> Option<*mut T> {
        let _lock = self.thieves.lock.lock();
        (self.thieves.head.load(Relaxed) < tail).then(|| {
            self.owner.tail.store(tail - 1, Release);
            // SAFETY: we hold the lock.
            unsafe { self.cell(tail - 1) }.load(Relaxed)
        })
    }

    /// Calls `look` on the newest item, which nobody can take meanwhile.
    ///
    /// # Safety
    /// The caller must be the owner.
    pub unsafe fn peek<R>(&self, look: impl FnOnce(*mut T) -> R) -> Option<R> {
        let (_lock, tail) = (self.thieves.lock.lock(), self.mark());
        // SAFETY: we hold the lock.
        let newest = || unsafe { self.cell(tail - 1) }.load(Relaxed);
        (self.thieves.head.load(Relaxed) < tail).then(|| look(newest()))
    }

    /// Takes the oldest item if `accept` allows, which is shown that one and the newest.
    ///
    /// # Safety
    /// The caller must be the owner.
    pub unsafe fn pop_oldest(&self, accept: impl FnOnce(*mut T, *mut T) -> bool) -> Option<*mut T> {
        let _lock = self.thieves.lock.lock();
        let (head, tail) = (self.thieves.head.load(Relaxed), self.mark());
        // SAFETY: we hold the lock.
        let item = |index| unsafe { self.cell(index) }.load(Relaxed);
        (head < tail && accept(item(head), item(tail - 1))).then(|| {
            self.thieves.head.store(head + 1, Release);
            self.thieves.taken.store(head + 1, Relaxed);
            item(head)
        })
    }

    /// Copies the oldest items into `loot`, up to half of them, and takes as many of the first as
    /// `accept` says. Returns how many. While `accept` runs, nobody else can take those items.
    pub fn steal(&self, loot: &mut [*mut T], accept: impl FnOnce(&[*mut T]) -> usize) -> usize {
        let _lock = self.thieves.lock.lock();
        let head = self.thieves.head.load(Relaxed);
        let wanted = self.mark().saturating_sub(head).div_ceil(2).min(loot.len());
        if wanted == 0 {
            return 0;
        }
        self.thieves.head.swap(head + wanted, AcqRel);
        fence_after_update();
        // Pairs with the swap in `push`.
        let mut count = wanted.min(self.owner.tail.load(Acquire).saturating_sub(head));
        for (offset, item) in loot[..count].iter_mut().enumerate() {
            // SAFETY: we hold the lock.
            *item = unsafe { self.cell(head + offset) }.load(Relaxed);
        }
        if count > 0 {
            count = count.min(accept(&loot[..count]));
        }
        self.thieves.head.store(head + count, Release);
        self.thieves.taken.store(head + count, Relaxed);
        count
    }
}
