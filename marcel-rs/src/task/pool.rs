//! Each member's memory for descriptors: free lists by size, and lists by which others give back.

use std::alloc::{self, Layout};
use std::cell::{Cell, RefCell};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::descriptor::{Stamp, Task};
use crate::atomic::Padded;
use crate::protocol::returns::Returns;
use crate::{arch, os};

pub(super) const SIZES: [usize; 4] = [128, 192, 256, 512];
pub(super) const ALIGNMENT: usize = 64;
const SLAB_BYTES: std::ops::Range<usize> = 8 << 10..256 << 10;

#[derive(Default)]
pub(super) struct Pool {
    free: [Cell<*mut Task>; SIZES.len()],
    slabs: RefCell<Vec<(*mut u8, Layout)>>,
    slab_bytes: Cell<usize>,
    remote: Padded<Remote>,
}

#[derive(Default)]
struct Remote {
    returns: [Returns<Task>; SIZES.len()],
    /// The bytes of arguments that were too large for a block.
    boxed_bytes: AtomicUsize,
}

pub(super) fn allocate(layout: Layout) -> *mut u8 {
    // SAFETY: no caller asks for zero bytes.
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
    /// The smallest class that holds `bytes`.
    #[inline]
    pub fn class_for(bytes: usize) -> Option<usize> {
        SIZES.iter().position(|&size| bytes <= size)
    }

    /// Whether one more task would go past `budget`. Slabs are never given up, so arguments that do
    /// not fit in a block always have a quarter of it.
    pub fn is_spent(&self, budget: usize, class: Option<usize>) -> bool {
        let boxed = self.remote.boxed_bytes.load(Relaxed);
        self.slab_bytes.get() + boxed >= budget
            && (!self.has_free(class.unwrap_or(0)) || class.is_none() && boxed >= budget / 4)
    }

    pub fn count_boxed(&self, bytes: isize) {
        self.remote.boxed_bytes.fetch_add(bytes as usize, Relaxed);
    }

    /// Whether a block can be had with no more memory. For the owner only.
    #[inline]
    pub fn has_free(&self, class: usize) -> bool {
        if self.free[class].get().is_null() {
            self.free[class].set(self.remote.returns[class].take());
        }
        !self.free[class].get().is_null()
    }

    /// A block with a new serial number, and nothing else set. For the owner only.
    #[inline]
    pub fn take(&self, class: usize, owner: usize) -> *mut Task {
        if !self.has_free(class) {
            self.grow(class, owner);
        }
        let block = self.free[class].get();
        // SAFETY: the block is free, so its stamp and link are set and are ours.
        unsafe {
            let (stamp, next) = (&(*block).stamp, (*block).parent.get());
            self.free[class].set(next);
            arch::prefetch(next);
            arch::prefetch(next.wrapping_add(1));
            stamp
                .as_ptr()
                .cast::<u32>()
                .write(stamp.get().serial.wrapping_add(1));
        }
        block
    }

    #[cold]
    fn grow(&self, class: usize, owner: usize) {
        let bytes = self
            .slab_bytes
            .get()
            .clamp(SLAB_BYTES.start, SLAB_BYTES.end);
        let layout = Layout::from_size_align(bytes, 2 * ALIGNMENT).expect("a slab is small");
        let slab = allocate(layout);
        self.slabs.borrow_mut().push((slab, layout));
        self.slab_bytes.set(self.slab_bytes.get() + bytes);
        for index in (0..bytes / SIZES[class]).rev() {
            // SAFETY: the block lies within the new slab.
            unsafe {
                let block = slab.add(index * SIZES[class]).cast::<Task>();
                (&raw mut (*block).stamp).write(Cell::new(Stamp {
                    serial: 0,
                    owner: owner as u16,
                    class: class as u8,
                }));
                (&raw mut (*block).parent).write(Cell::new(self.free[class].replace(block)));
            }
        }
    }

    /// # Safety
    /// The caller must be the owner, and the blocks from `first` to `last` a chain of unused ones.
    #[inline]
    pub unsafe fn put(&self, first: *mut Task, last: *mut Task) {
        // SAFETY: the blocks are ours; a class is always in range.
        unsafe {
            (*last)
                .parent
                .set(self.free[(*last).stamp.get().class as usize % SIZES.len()].replace(first))
        }
    }

    /// Like `put`, for any thread.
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
