//! Task reductions.

use super::Flag;
use marcel_openmp::events::{self, Caller};
use marcel_openmp::reduction::Descriptor;
use marcel_openmp::taskgroup;
use marcel_openmp::{context, report};
use std::ptr::NonNull;

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskgroup_reduction_register(reductions: NonNull<Descriptor>) {
    // SAFETY: by the ABI.
    unsafe { taskgroup::reduce(context::current(), reductions) }
}

/// Also called for a `taskloop` and for a `parallel` construct.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskgroup_reduction_unregister(reductions: &mut Descriptor) {
    // SAFETY: by the ABI.
    unsafe { reductions.free() }
}

/// The barrier keeps the others from reading a variable before thread 0 has combined its copies.
#[unsafe(no_mangle)]
extern "C" fn GOMP_workshare_task_reduction_unregister(is_cancelled: Flag, caller: Caller) {
    let context = context::current();
    taskgroup::end(context, caller.site());
    if !is_cancelled.is_set() {
        events::at(caller.site(), |call| context.own_barrier(call));
    }
}

/// Replaces `count` addresses with those of the thread's copies. The originals of the first
/// `with_original` go after them.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_task_reduction_remap(
    count: usize,
    with_original: usize,
    addresses: *mut usize,
) {
    let context = context::current();
    // SAFETY: by the ABI.
    let (addresses, originals) =
        unsafe { std::slice::from_raw_parts_mut(addresses, count + with_original) }
            .split_at_mut(count);
    for (index, slot) in addresses.iter_mut().enumerate() {
        let address = *slot;
        let missing = || -> ! {
            report::fatal(format_args!(
                "no enclosing construct has a task reduction for the in_reduction variable at {address:#x}"
            ))
        };
        let copy = taskgroup::find_copy(context, address).unwrap_or_else(|| missing());
        *slot = copy.private;
        if let Some(original) = originals.get_mut(index) {
            *original = copy.original.unwrap_or_else(|| missing());
        }
    }
}
