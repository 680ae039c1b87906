//! `flush`. GCC makes it a fence, which calls something only under ThreadSanitizer: a function of the
//! sanitizer's that orders nothing in its eyes. This one takes its place.

use marcel_openmp::events::{Event, Thread};
use std::sync::atomic::{Ordering, fence};

const RELAXED: i32 = 0;

#[unsafe(no_mangle)]
extern "C" fn shim_sanitized_fence(order: i32) {
    // The fences of threads that do not use OpenMP stay as they were.
    let task = Thread::try_current().and_then(Thread::task);
    if let Some(task) = task.filter(|_| order != RELAXED) {
        task.raise(Event::Flush);
    }
    fence(Ordering::SeqCst);
}
