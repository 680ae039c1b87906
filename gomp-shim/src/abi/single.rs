//! `single`. The barriers order the accesses to what `copyprivate` passes on.

use crate::context;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

#[unsafe(no_mangle)]
extern "C" fn GOMP_single_start() -> bool {
    context::current().cursor.wins_single()
}

/// Returns null to the thread that is to run the block, and its data to the others.
#[unsafe(no_mangle)]
extern "C" fn GOMP_single_copy_start() -> *mut u8 {
    let context = context::current();
    if context.cursor.wins_single() {
        return ptr::null_mut();
    }
    context.barrier();
    context.region().broadcast.load(Relaxed)
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_single_copy_end(data: *mut u8) {
    let context = context::current();
    context.region().broadcast.store(data, Relaxed);
    context.barrier();
}
