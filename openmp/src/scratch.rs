//! Memory of any alignment that is lent to the program.

use crate::{events, report, sanitizer};
use std::alloc::Layout;
use std::ptr::null_mut;

/// Memory from the C library. A race detector sees it come and go, and so forgets its earlier uses,
/// which it would not for memory that the runtime recycles by itself. Neither step counts as an access,
/// since the thread that takes it need not be ordered with those that use the block.
pub struct Block(*mut u8);

// SAFETY: it owns its memory, and gives only the address.
unsafe impl Send for Block {}
// SAFETY: as above.
unsafe impl Sync for Block {}

impl Block {
    pub fn new(layout: Layout) -> Self {
        let (mut start, size) = (null_mut(), layout.size().max(1));
        // SAFETY: the alignment is a power of two, and that of a pointer at least.
        let allocate = || unsafe { libc::posix_memalign(&mut start, layout.align().max(16), size) };
        if sanitizer::unchecked(allocate) != 0 {
            report::fatal(format_args!(
                "out of memory for {size} bytes of private data"
            ));
        }
        Self(start.cast())
    }

    pub fn zeroed(layout: Layout) -> Self {
        let block = Self::new(layout);
        // SAFETY: the write covers what was just allocated.
        sanitizer::unchecked(|| unsafe { block.0.write_bytes(0, layout.size()) });
        block
    }

    pub fn start(&self) -> *mut u8 {
        self.0
    }

    pub fn into_raw(self) -> *mut u8 {
        std::mem::ManuallyDrop::new(self).0
    }

    /// # Safety
    /// `start` comes from [`into_raw`](Self::into_raw), and is used once.
    pub unsafe fn from_raw(start: *mut u8) -> Self {
        Self(start)
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        // SAFETY: `new` has allocated it.
        sanitizer::unchecked(|| unsafe { libc::free(self.0.cast()) });
    }
}

#[derive(Default)]
pub struct Scratch {
    kept: Vec<u8>,
    /// Used instead while anyone listens to events.
    fresh: Option<Block>,
}

impl Scratch {
    /// Returns zeroed memory, valid until the next call or until this value is dropped.
    pub fn zeroed(&mut self, layout: Layout) -> *mut u8 {
        if events::are_on() {
            return self.fresh.insert(Block::zeroed(layout)).start();
        }
        let len = layout.size() + layout.align() - 1;
        self.kept.clear();
        if self.kept.try_reserve_exact(len).is_err() {
            report::fatal(format_args!(
                "out of memory for {len} bytes of private copies"
            ));
        }
        self.kept.resize(len, 0);
        let start = self.kept.as_mut_ptr();
        start.wrapping_add(start.align_offset(layout.align()))
    }

    /// Frees the memory unless it is small enough to keep for the next use.
    pub(crate) fn trim(&mut self) {
        if self.kept.capacity() > 1 << 16 {
            self.kept = Vec::new();
        }
    }
}

/// A layout that the compiler has described.
pub fn layout(size: usize, align: usize) -> Layout {
    Layout::from_size_align(size, align.max(1)).unwrap_or_else(|_| {
        report::fatal(format_args!(
            "cannot lay out {size} bytes aligned to {align}"
        ))
    })
}
