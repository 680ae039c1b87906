//! A task's successors, kept in its descriptor and then in blocks of its creator's pool.

use std::cell::Cell;
use std::ptr::null_mut;

use super::descriptor::{Stamp, Task};
use super::meter;
use super::pool::{Pool, SIZES};
use crate::protocol::successors::{Successors, Unmet};

const INLINE: usize = 2;
const PER_BLOCK: usize = 13;

pub(super) struct Edges {
    pub unmet: Unmet,
    pub count: Successors,
    inline: [Cell<*mut Task>; INLINE],
    first: Cell<*mut Block>,
    /// Only the creator uses this.
    last: Cell<*mut Block>,
}

#[repr(C)]
struct Block {
    /// These two are the pool's.
    _stamp: Stamp,
    _link: *mut Task,
    next: Cell<*mut Block>,
    tasks: [Cell<*mut Task>; PER_BLOCK],
}

const _: () = assert!(size_of::<Block>() == SIZES[0]);

impl Edges {
    #[inline]
    pub fn new() -> Self {
        let (unmet, count) = Default::default();
        Self {
            unmet,
            count,
            inline: [const { Cell::new(null_mut()) }; INLINE],
            first: Cell::new(null_mut()),
            last: Cell::new(null_mut()),
        }
    }

    /// Makes `successor` wait for this task. Returns false if this task has finished.
    ///
    /// # Safety
    /// `pool` must be the calling member's, and this task must be from it.
    #[inline(always)]
    pub unsafe fn add(&self, successor: *mut Task, pool: &Pool) -> bool {
        meter::step();
        let Some(position) = self.count.next() else {
            return false;
        };
        match self.inline.get(position as usize) {
            Some(entry) => entry.set(successor),
            // SAFETY: passed on from the caller.
            None => return unsafe { self.add_in_block(successor, position, pool) },
        }
        self.count.publish(position)
    }

    /// # Safety
    /// As for `add`, and `position` must be the next one, past those in the descriptor.
    #[inline(never)]
    unsafe fn add_in_block(&self, successor: *mut Task, position: u32, pool: &Pool) -> bool {
        let offset = (position as usize - INLINE) % PER_BLOCK;
        // SAFETY: the task may finish and give its blocks back at any time, but only we could use
        // them again, so writing to them is harmless. A finisher reads only published entries.
        unsafe {
            if offset == 0 {
                // Taking a block may recycle this very task, if it has just finished.
                let block = pool.take(0).cast::<Block>();
                if self.count.next().is_none() {
                    pool.put(block.cast(), block.cast());
                    return false;
                }
                let link = if position as usize == INLINE {
                    &self.first
                } else {
                    &(*self.last.get()).next
                };
                link.set(block);
                self.last.set(block);
            }
            let block = self.last.get();
            (*block).tasks[offset].set(successor);
            let published = self.count.publish(position);
            if !published && offset == 0 {
                pool.put(block.cast(), block.cast());
            }
            published
        }
    }

    /// Closes the list and visits each successor, oldest first. Emptied blocks go to `free`.
    ///
    /// # Safety
    /// Called once, when the task completes.
    #[inline(always)]
    pub unsafe fn close(&self, mut visit: impl FnMut(*mut Task), free: impl Fn(*mut Task)) {
        let count = self.count.close() as usize;
        for entry in &self.inline[..count.min(INLINE)] {
            visit(entry.get());
        }
        if count > INLINE {
            // SAFETY: the list is closed, with that many entries.
            unsafe { self.visit_blocks(count - INLINE, visit, free) };
        }
    }

    /// # Safety
    /// The list must be closed, with `left` entries in blocks that have not been visited.
    #[inline(never)]
    unsafe fn visit_blocks(
        &self,
        mut left: usize,
        mut visit: impl FnMut(*mut Task),
        free: impl Fn(*mut Task),
    ) {
        let mut block = self.first.get();
        while left > 0 {
            let here = left.min(PER_BLOCK);
            left -= here;
            // SAFETY: the count covers these entries, and the link if more follow.
            unsafe {
                (&(*block).tasks)[..here]
                    .iter()
                    .for_each(|entry| visit(entry.get()));
                let next = if left > 0 {
                    (*block).next.get()
                } else {
                    null_mut()
                };
                free(std::mem::replace(&mut block, next).cast());
            }
        }
    }
}
