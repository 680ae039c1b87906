//! Letting the master leave a barrier before the threads that share its CPU.
//!
//! libomp's master releases the others itself, so it gets there first, and programs that were written
//! for libomp may spin at no cost on what it does next. Here the last to arrive would go first, and
//! spin away the master's time. This only steers the order in which threads run.

use crate::context::Context;
use std::sync::atomic::Ordering::Relaxed;

/// Every member calls this after a barrier.
#[inline]
pub fn give_master_precedence(context: &Context) {
    if context.member().is_crowded_in_kernel() {
        give_way(context);
    }
}

#[cold]
fn give_way(context: &Context) {
    let (departure, phase) = (&context.region().departure, context.member().phase());
    // SAFETY: the call has no precondition.
    let cpu = unsafe { libc::sched_getcpu() };
    if context.index() == 0 {
        departure.cpu.store(cpu, Relaxed);
        departure.phase.store(phase, Relaxed);
    } else if departure.cpu.load(Relaxed) == cpu {
        // The kernel may choose any of the others first, and the master may be in a task.
        for _ in 0..context.team_size() {
            if departure.phase.load(Relaxed) == phase {
                break;
            }
            marcel::yield_now();
        }
    }
}
