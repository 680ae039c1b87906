//! `single`.

use marcel_openmp::{context, single};
use std::ptr;

#[unsafe(no_mangle)]
extern "C" fn GOMP_single_start() -> bool {
    single::wins(context::current())
}

/// Returns null to the thread that is to run the block, and its data to the others.
#[unsafe(no_mangle)]
extern "C" fn GOMP_single_copy_start() -> *mut u8 {
    let context = context::current();
    if single::wins(context) {
        return ptr::null_mut();
    }
    single::receive(context)
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_single_copy_end(data: *mut u8) {
    single::publish(context::current(), data);
}
