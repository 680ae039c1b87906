//! glibc's own heap. This library runs before a sanitizer or another `malloc` is ready.

use std::alloc::{GlobalAlloc, Layout};
use std::ffi::c_void;

unsafe extern "C" {
    fn __libc_malloc(size: usize) -> *mut c_void;
    fn __libc_free(block: *mut c_void);
}

struct Heap;

#[global_allocator]
static HEAP: Heap = Heap;

// SAFETY: `malloc` aligns as `max_align_t`, and stricter layouts are refused.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.align() > align_of::<libc::max_align_t>() {
            return std::ptr::null_mut();
        }
        // SAFETY: any size may be asked for.
        unsafe { __libc_malloc(layout.size()).cast() }
    }

    unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
        // SAFETY: the block comes from `alloc`.
        unsafe { __libc_free(block.cast()) }
    }
}
