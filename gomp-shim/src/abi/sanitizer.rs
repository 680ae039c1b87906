//! The functions of GCC's ThreadSanitizer whose place the library takes when it is preloaded.

use marcel_openmp::events::{Event, Thread};
use std::ffi::c_char;
use std::sync::atomic::{Ordering, fence};

const RELAXED: i32 = 0;

/// GCC makes `flush` a fence, which would order nothing in the sanitizer's eyes.
#[unsafe(no_mangle)]
extern "C" fn shim_sanitized_fence(order: i32) {
    // The fences of threads that do not use OpenMP stay as they were.
    let task = Thread::try_current().and_then(Thread::task);
    if let Some(task) = task.filter(|_| order != RELAXED) {
        task.raise(Event::Flush);
    }
    fence(Ordering::SeqCst);
}

/// libgfortran takes its own locks in both orders, so any program that opens a file would be reported.
/// This is called before the library's constructors.
#[unsafe(no_mangle)]
extern "C" fn shim_default_suppressions() -> *const c_char {
    c"deadlock:libgfortran.so\n".as_ptr()
}
