//! The heap of `libgomp.so.1`. When it runs out, the program ends with one line and an error status,
//! where Rust would abort it.

use marcel_openmp::report;
use std::alloc::{GlobalAlloc, Layout, System};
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

// SAFETY: every call goes to `System` under the same contract, and none unwinds.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: by this function's contract.
        checked(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: by this function's contract.
        checked(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: by this function's contract.
        checked(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: by this function's contract.
        unsafe { System.dealloc(block, layout) }
    }
}
