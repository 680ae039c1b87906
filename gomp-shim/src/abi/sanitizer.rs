//! The functions of GCC's ThreadSanitizer whose place the library takes when it is preloaded.

use marcel_openmp::events::{Event, Thread};
use std::ffi::c_char;
use std::sync::atomic::{Ordering, fence};

const RELAXED: i32 = 0;
const CONSUME: i32 = 1;
const ACQUIRE: i32 = 2;
const RELEASE: i32 = 3;
/// GCC keeps flags above these bits of a memory order.
const ORDER_BITS: i32 = 0x7fff;

/// GCC makes `flush` a fence, which would order nothing in the sanitizer's eyes.
#[unsafe(no_mangle)]
extern "C" fn shim_sanitized_fence(order: i32) {
    let order = order & ORDER_BITS;
    // The fences of threads that do not use OpenMP stay as they were.
    let task = Thread::try_current().and_then(Thread::task);
    if let Some(task) = task.filter(|_| order != RELAXED) {
        task.raise(Event::Flush {
            acquires: order != RELEASE,
            releases: !matches!(order, CONSUME | ACQUIRE),
        });
    }
    fence(Ordering::SeqCst);
}

/// libgfortran takes its own locks in both orders, so any program that opens a file would be reported.
/// This is called before the library's constructors.
#[unsafe(no_mangle)]
extern "C" fn shim_default_suppressions() -> *const c_char {
    c"deadlock:libgfortran.so\n".as_ptr()
}
