//! `single`.

use marcel_openmp::events::Caller;
use marcel_openmp::{context, single};
use std::ptr;

#[unsafe(no_mangle)]
extern "C" fn GOMP_single_start(caller: Caller) -> bool {
    single::wins(context::current(), caller.site())
}

/// Returns null to the thread that is to run the block, and its data to the others.
#[unsafe(no_mangle)]
extern "C" fn GOMP_single_copy_start(caller: Caller) -> *mut u8 {
    let context = context::current();
    if single::wins(context, caller.site()) {
        return ptr::null_mut();
    }
    single::receive(context, caller.site())
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_single_copy_end(data: *mut u8, caller: Caller) {
    single::publish(context::current(), data, caller.site());
}
