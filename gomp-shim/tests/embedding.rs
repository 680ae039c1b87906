//! A Rust program that links the crate: its policies and its OpenMP regions meet in one runtime.

use marcel::policy::{Board, EntityId, Policy};
use marcel::topology::RunqueueId;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

static SUBMITTED: AtomicUsize = AtomicUsize::new(0);

struct Counting;

impl Policy for Counting {
    fn name(&self) -> &str {
        "counting"
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        SUBMITTED.fetch_add(1, Relaxed);
        board.move_to(bubble, scope);
    }
}

marcel_gomp::policy!("counting", Counting);
marcel_gomp::task_policy!("by-cache", marcel_schedulers::Reorder);

unsafe extern "C" {
    safe fn GOMP_parallel(
        body: extern "C" fn(&AtomicU32),
        data: &AtomicU32,
        threads: u32,
        flags: u32,
    );
    safe fn GOMP_taskgroup_start();
    fn GOMP_taskgroup_end();
    safe fn omp_get_thread_num() -> i32;
    fn marcel_task_schedule(policy: *const std::ffi::c_char) -> i32;
}

#[test]
fn registered_policies_serve_openmp_regions() {
    extern "C" fn body(seen: &AtomicU32) {
        GOMP_taskgroup_start();
        // SAFETY: the name is a C string, and a group is open.
        unsafe {
            assert_eq!(marcel_task_schedule(c"By-Cache".as_ptr()), 0);
            GOMP_taskgroup_end();
        }
        seen.fetch_or(1 << omp_get_thread_num(), Relaxed);
    }
    // SAFETY: the call only arms a time-out.
    unsafe { libc::alarm(60) };
    let seen = AtomicU32::new(0);
    marcel::enter(|| GOMP_parallel(body, &seen, 4, 0));
    assert_eq!(seen.into_inner(), 0b1111);
    assert!(SUBMITTED.load(Relaxed) > 0);
}
