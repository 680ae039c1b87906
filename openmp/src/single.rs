//! `single`. The barriers order the accesses to what `copyprivate` passes on.

use crate::context::Context;
use std::sync::atomic::Ordering::Relaxed;

/// Whether this thread is the one to run the block.
#[inline]
pub fn wins(context: &Context) -> bool {
    context.cursor.wins_single()
}

/// Passes `data` to the rest of the team. All must meet at another barrier before the next `single`.
pub fn publish(context: &Context, data: *mut u8) {
    context.region().broadcast.store(data, Relaxed);
    context.barrier();
}

/// Waits for what the winner publishes.
pub fn receive(context: &Context) -> *mut u8 {
    context.barrier();
    context.region().broadcast.load(Relaxed)
}
