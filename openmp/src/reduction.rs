//! Task reductions. Each thread of the team has a block of private copies, which the compiler's
//! code initialises and combines; the runtime provides the blocks and finds a task its copies.

use crate::scratch::{self, Block};
use std::alloc::Layout;
use std::ptr::NonNull;

/// The compiler's description of one construct's reductions. Its [`Variable`]s follow it.
#[repr(C)]
pub struct Descriptor {
    variables: usize,
    block_size: usize,
    /// The blocks' alignment at first; then their address, or 0 if there are none.
    blocks: usize,
    _allocator_and_links: [usize; 3],
    blocks_end: usize,
}

#[repr(C)]
struct Variable {
    original: usize,
    /// Of its copy, in a block.
    offset: usize,
    _unused: usize,
}

impl Descriptor {
    /// The blocks of a team. It must have none yet.
    pub fn layout(&self, threads: u32) -> Layout {
        scratch::layout(
            self.block_size.saturating_mul(threads as usize),
            self.blocks,
        )
    }

    /// Gives it zeroed blocks that belong to someone else.
    pub fn lend(&mut self, blocks: usize, threads: u32) {
        (self.blocks, self.blocks_end) = (blocks, blocks + self.block_size * threads as usize);
    }

    /// Gives it zeroed blocks of its own.
    pub fn allocate(&mut self, threads: u32) {
        let layout = self.layout(threads);
        let blocks =
            Block::zeroed(scratch::layout(layout.size(), layout.align().max(64))).into_raw();
        self.lend(blocks as usize, threads);
    }

    /// # Safety
    /// The blocks come from [`allocate`](Self::allocate), and are not used again.
    pub unsafe fn free(&mut self) {
        // SAFETY: by this function's contract.
        drop(unsafe { Block::from_raw(self.blocks as *mut _) });
    }

    /// Tells the compiler's code that there is nothing to combine or free.
    pub fn decline(&mut self) {
        self.blocks = 0;
    }
}

/// One thread's copy of a variable.
pub struct Copy {
    pub private: usize,
    /// `None` if the address that was asked about lies inside a variable.
    pub original: Option<usize>,
}

/// # Safety
/// `descriptor` is live and has blocks.
pub(crate) unsafe fn copy_in(
    descriptor: NonNull<Descriptor>,
    address: usize,
    thread: u32,
) -> Option<Copy> {
    // SAFETY: by this function's contract.
    let (head, variables) = unsafe {
        let head = descriptor.as_ref();
        (
            head,
            std::slice::from_raw_parts(
                descriptor.add(1).cast::<Variable>().as_ptr(),
                head.variables,
            ),
        )
    };
    let (offset, variable) = if (head.blocks..head.blocks_end).contains(&address) {
        let offset = (address - head.blocks) % head.block_size;
        (
            offset,
            variables.iter().find(|variable| variable.offset == offset),
        )
    } else {
        let variable = variables
            .iter()
            .find(|variable| variable.original == address)?;
        (variable.offset, Some(variable))
    };
    Some(Copy {
        private: head.blocks + thread as usize * head.block_size + offset,
        original: variable.map(|variable| variable.original),
    })
}
