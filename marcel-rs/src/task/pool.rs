//! Each member's memory for descriptors: free lists by size, and lists by which others give back.
//!
//! Blocks that go past the budget come from a *reserve*, and return to it. So the ordinary free
//! lists stay empty for as long as the budget is spent, and nothing is counted for each task.

use std::alloc::{self, Layout};
use std::cell::{Cell, OnceCell, RefCell};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::descriptor::{Stamp, Task};
use crate::atomic::Padded;
use crate::protocol::returns::Returns;
use crate::{arch, config, os};

pub(super) const SIZES: [usize; 4] = [128, 192, 256, 512];
pub(super) const ALIGNMENT: usize = 64;
/// One class for each size, and then one for each size in the reserve.
const CLASSES: usize = 2 * SIZES.len();
const SLAB_BYTES: std::ops::Range<usize> = 8 << 10..256 << 10;
/// Slabs are never given up, so each size may have this fraction of the budget whatever the others have.
const LEAST_SHARE: usize = 8;

#[repr(C)]
pub(super) struct Pool {
    /// Memory past the budget has been taken, and the member has yet to wait for that.
    pub is_overdrawn: Cell<bool>,
    free: [Cell<*mut Task>; CLASSES],
    owner: u16,
    /// So many blocks of each size are within any budget.
    least_blocks: usize,
    pub budget: OnceCell<usize>,
    slabs: RefCell<Vec<(*mut u8, Layout)>>,
    slab_bytes: [Cell<usize>; CLASSES],
    remote: Padded<Remote>,
}

#[derive(Default)]
struct Remote {
    returns: [Returns<Task>; CLASSES],
    /// The bytes of arguments that were too large for a block.
    boxed_bytes: AtomicUsize,
}

pub(super) fn allocate(layout: Layout) -> *mut u8 {
    assert!(layout.size() > 0);
    // SAFETY: the size is not zero.
    let address = unsafe { alloc::alloc(layout) };
    if address.is_null() {
        os::fatal(format_args!(
            "cannot allocate {} bytes for tasks: raise the limit on memory (ulimit -v) or lower MARCEL_TASK_MEMORY",
            layout.size()
        ));
    }
    address
}

impl Pool {
    pub fn new(owner: usize, least_blocks: usize) -> Self {
        Self {
            is_overdrawn: Cell::new(false),
            free: Default::default(),
            owner: owner as u16,
            least_blocks,
            budget: OnceCell::new(),
            slabs: RefCell::default(),
            slab_bytes: Default::default(),
            remote: Padded::default(),
        }
    }

    /// The smallest class that holds `bytes`.
    #[inline]
    pub fn class_for(bytes: usize) -> Option<usize> {
        SIZES.iter().position(|&size| bytes <= size)
    }

    /// In bytes. For the owner only.
    pub fn budget(&self) -> usize {
        *self.budget.get_or_init(|| config::get().task_memory)
    }

    /// The bytes of its slabs and of its tasks' boxed arguments. For the owner only.
    pub fn bytes(&self) -> usize {
        self.slab_bytes.iter().map(Cell::get).sum::<usize>() + self.remote.boxed_bytes.load(Relaxed)
    }

    /// Whether a kind of memory that already has `bytes` may have no more.
    fn is_spent(&self, bytes: usize) -> bool {
        bytes >= self.budget() / LEAST_SHARE && self.bytes() >= self.budget()
    }

    /// Counts new boxed arguments, and tells whether they are past the budget. For the owner only.
    pub fn add_boxed(&self, bytes: usize) -> bool {
        self.is_spent(self.remote.boxed_bytes.fetch_add(bytes, Relaxed))
    }

    pub fn remove_boxed(&self, bytes: usize) {
        self.remote.boxed_bytes.fetch_sub(bytes, Relaxed);
    }

    /// A block with a new serial number, and nothing else set. For the owner only.
    #[inline]
    pub fn take(&self, class: usize) -> *mut Task {
        let block = self
            .take_free(class)
            .unwrap_or_else(|| self.take_slowly(class));
        // In a long run of tasks, the next block has most likely come back from a thief.
        let next = self.free[class].get();
        arch::prefetch(next);
        arch::prefetch(next.wrapping_add(1));
        block
    }

    /// Like `take`, if the free list has a block.
    ///
    /// A block that has used up its serial numbers is dropped, or it might pass for an old task.
    #[inline(always)]
    pub fn take_free(&self, class: usize) -> Option<*mut Task> {
        let block = Some(self.free[class].get()).filter(|block| !block.is_null())?;
        // SAFETY: the block is free, so its stamp and link are set and are ours.
        unsafe {
            self.free[class].set((*block).parent.get());
            let serial = (*block).stamp.as_ptr().cast::<u32>();
            serial.write(serial.read().wrapping_add(1));
            (serial.read() != 0).then_some(block)
        }
    }

    #[cold]
    fn take_slowly(&self, mut class: usize) -> *mut Task {
        loop {
            if self.free[class].get().is_null() {
                self.free[class].set(self.remote.returns[class].take());
            }
            if self.free[class].get().is_null() {
                if self.may_grow(class) {
                    self.grow(class);
                } else {
                    self.is_overdrawn.set(true);
                    class += SIZES.len();
                }
            }
            if let Some(block) = self.take_free(class) {
                return block;
            }
        }
    }

    fn may_grow(&self, class: usize) -> bool {
        let bytes = self.slab_bytes[class].get();
        class >= SIZES.len() || bytes / SIZES[class] <= self.least_blocks || !self.is_spent(bytes)
    }

    fn grow(&self, class: usize) {
        let (size, total) = (SIZES[class % SIZES.len()], &self.slab_bytes[class]);
        let bytes = (total.get() / 2).next_multiple_of(SLAB_BYTES.start);
        let bytes = bytes.clamp(SLAB_BYTES.start, SLAB_BYTES.end);
        let layout = Layout::from_size_align(bytes, 2 * ALIGNMENT).expect("a slab is small");
        let slab = allocate(layout);
        self.slabs.borrow_mut().push((slab, layout));
        total.set(total.get() + bytes);
        for index in (0..bytes / size).rev() {
            // SAFETY: the block lies within the new slab.
            unsafe {
                let block = slab.add(index * size).cast::<Task>();
                (&raw mut (*block).stamp).write(Cell::new(Stamp {
                    serial: 0,
                    owner: self.owner,
                    class: class as u8,
                }));
                (&raw mut (*block).parent).write(Cell::new(self.free[class].replace(block)));
            }
        }
    }

    /// # Safety
    /// The caller must be the owner. The blocks from `first` to `last` must be an unused chain of
    /// this pool, all of one class.
    #[inline]
    pub unsafe fn put(&self, first: *mut Task, last: *mut Task) {
        // SAFETY: the blocks are ours.
        unsafe {
            let free = &self.free[(*last).stamp.get().class as usize % CLASSES];
            (*last).parent.set(free.replace(first));
        }
    }

    /// # Safety
    /// As for `put`, but any thread may call this.
    pub unsafe fn give_back(&self, first: *mut Task, last: *mut Task) {
        // SAFETY: the blocks are the caller's until the chain is published.
        unsafe {
            self.remote.returns[(*last).stamp.get().class as usize]
                .give(first, |rest| (*last).parent.set(rest))
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        for (slab, layout) in self.slabs.take() {
            // SAFETY: the slab came from `allocate`, and the team has no task left.
            unsafe { alloc::dealloc(slab, layout) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_never_has_the_same_serial_twice() {
        let pool = Pool::new(0, usize::MAX);
        let worn = pool.take(0);
        // SAFETY: the block is ours.
        unsafe {
            let stamp = &(*worn).stamp;
            stamp.set(Stamp {
                serial: u32::MAX,
                ..stamp.get()
            });
            pool.put(worn, worn);
        }
        assert!((0..1000).all(|_| pool.take(0) != worn));
    }
}
