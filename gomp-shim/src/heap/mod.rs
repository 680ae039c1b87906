//! The heap of `libgomp.so.1`.
//!
//! It is not `malloc`'s, where each thread's first call would reserve an arena of 64 MB, and a leak
//! checker would find the runtime's objects in a forked child. When it runs out, the program ends
//! with one line and an error status, where Rust would abort it.

mod arenas;

use marcel_openmp::report;
use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// A refusal of this much is left to the caller, which can name the cause or, like the trace, do
/// without.
const LARGE: usize = 16 << 20;

struct Heap;

#[cfg_attr(feature = "standalone", global_allocator)]
#[cfg_attr(not(feature = "standalone"), allow(dead_code))]
static HEAP: Heap = Heap;

#[inline]
fn checked(block: *mut u8, size: usize) -> *mut u8 {
    if block.is_null() && size < LARGE {
        exhausted();
    }
    block
}

#[cold]
fn exhausted() -> ! {
    static IS_ENDING: AtomicBool = AtomicBool::new(false);
    if !IS_ENDING.swap(true, Relaxed) {
        report::write(
            b"marcel: out of memory: raise the limit (ulimit -v), \
              or lower OMP_NUM_THREADS, OMP_STACKSIZE or MARCEL_TASK_MEMORY\n",
        );
        report::fail();
    }
    // The exit handlers get time to flush files, but no more: this may be one of them.
    // SAFETY: neither call has a precondition.
    unsafe {
        libc::sleep(2);
        libc::_exit(libc::EXIT_FAILURE)
    }
}

// SAFETY: blocks are made and freed by `arenas` under the same contract, and no call unwinds.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        checked(arenas::allocate(layout, false), layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        checked(arenas::allocate(layout, true), layout.size())
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: by this function's contract.
        unsafe { arenas::free(block, layout) }
    }
}
