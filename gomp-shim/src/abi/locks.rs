//! The lock routines. Hints change nothing, so the forms that take one ignore their last argument.

use marcel_openmp::lock::Lock;
use marcel_openmp::nest_lock::NestLock;
use marcel_openmp::{context, task};
use std::mem::MaybeUninit;

export!(["omp_init_lock", "omp_init_lock_", "omp_init_lock_with_hint", "omp_init_lock_with_hint_"] {
    extern "C" fn init(lock: &mut MaybeUninit<Lock>) {
        lock.write(Lock::new());
    }
});

export!(["omp_destroy_lock", "omp_destroy_lock_", "omp_destroy_nest_lock", "omp_destroy_nest_lock_"] {
    extern "C" fn destroy(_owns_nothing: *mut u8) {}
});

export!(["omp_set_lock", "omp_set_lock_"] {
    extern "C" fn set(lock: &Lock) {
        lock.lock();
    }
});

export!(["omp_unset_lock", "omp_unset_lock_"] {
    extern "C" fn unset(lock: &Lock) {
        lock.unlock();
    }
});

/// The caller will most likely try again, and the holder may be waiting for this worker.
fn yield_on_failure(depth: i32) -> i32 {
    if depth == 0 {
        marcel::yield_now();
    }
    depth
}

export!(["omp_test_lock", "omp_test_lock_"] {
    extern "C" fn test(lock: &Lock) -> i32 {
        yield_on_failure(lock.try_lock().into())
    }
});

export!(["omp_init_nest_lock", "omp_init_nest_lock_", "omp_init_nest_lock_with_hint", "omp_init_nest_lock_with_hint_"] {
    extern "C" fn init(lock: &mut MaybeUninit<NestLock>) {
        lock.write(NestLock::default());
    }
});

export!(["omp_unset_nest_lock", "omp_unset_nest_lock_"] {
    extern "C" fn unset(lock: &NestLock) {
        lock.unlock(&context::current().spare_holds);
    }
});

/// Before OpenMP 3.0 a lock belonged to a thread, not to a task.
fn thread_identity() -> usize {
    // SAFETY: the call has no precondition.
    unsafe { libc::pthread_self() as usize }
}

macro_rules! nest_lock_routines {
    ($set:tt, $test:tt: $owner:expr) => {
        export!($set {
            extern "C" fn set(lock: &NestLock) {
                lock.lock($owner(), &context::current().spare_holds);
            }
        });
        export!($test {
            extern "C" fn test(lock: &NestLock) -> i32 {
                yield_on_failure(lock.try_lock($owner(), &context::current().spare_holds))
            }
        });
    };
}

nest_lock_routines!(["omp_set_nest_lock", "omp_set_nest_lock_"], ["omp_test_nest_lock", "omp_test_nest_lock_"]: task::identity);
nest_lock_routines!(["shim_set_old_nest_lock"], ["shim_test_old_nest_lock"]: thread_identity);
