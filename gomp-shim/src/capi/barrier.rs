//! Barriers, which may be destroyed and freed as soon as any thread has passed.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use libc::{EBUSY, EINVAL};

use super::{code, given};

const SERIAL_THREAD: c_int = -1;

/// `marcel_barrier_t`. Each waiter holds a reference of its own.
type Barrier = Option<Arc<Meeting>>;

struct Meeting {
    barrier: marcel::sync::Barrier,
    count: u64,
    arrivals: AtomicU64,
}

#[unsafe(no_mangle)]
extern "C" fn marcel_barrier_init(
    barrier: Option<&mut MaybeUninit<Barrier>>,
    count: c_int,
) -> c_int {
    code(|| {
        given(barrier.filter(|_| count > 0))?.write(Some(Arc::new(Meeting {
            barrier: marcel::sync::Barrier::new(count as usize),
            count: count as u64,
            arrivals: AtomicU64::new(0),
        })));
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn marcel_barrier_destroy(barrier: *mut Barrier) -> c_int {
    code(|| {
        // SAFETY: by the header, it is null or has been initialised.
        let meeting = given(unsafe { barrier.as_ref() }.and_then(Option::as_ref))?;
        if !meeting.arrivals.load(Relaxed).is_multiple_of(meeting.count) {
            return Err(EBUSY);
        }
        // SAFETY: no thread is about to wait, and those that are leaving no longer look here.
        unsafe { *barrier = None };
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn marcel_barrier_wait(barrier: *const Barrier) -> c_int {
    // SAFETY: by the header, it is null or has been initialised, and stays until we have arrived.
    let Some(meeting) = unsafe { barrier.as_ref() }.cloned().flatten() else {
        return EINVAL;
    };
    meeting.arrivals.fetch_add(1, Relaxed);
    if meeting.barrier.wait().is_leader() {
        SERIAL_THREAD
    } else {
        0
    }
}
