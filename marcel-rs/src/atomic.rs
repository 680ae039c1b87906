//! The atomics under `protocol`. The loom models put their own module in this one's place.

pub use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
pub use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, fence};

pub use crossbeam_utils::CachePadded as Padded;

pub(crate) use crate::arch::fence_after_update;

#[expect(clippy::declare_interior_mutable_const, reason = "it is a first value")]
pub const UNSET: AtomicBool = AtomicBool::new(false);

/// Waits a moment for another kernel thread to leave a short critical section.
#[inline]
pub fn relax(attempts: &mut u32) {
    *attempts += 1;
    match *attempts {
        ..200 => std::hint::spin_loop(),
        200..300 => crate::os::yield_cpu(),
        // The holder may have a lower priority than ours, which no yield would help.
        _ => _ = crate::os::futex_wait(&AtomicU32::new(0), 0, Some(NAP)),
    }
}

const NAP: std::time::Duration = std::time::Duration::from_micros(50);
