//! The lock routines. Hints change nothing, so the forms that take one ignore their last argument.

use marcel_openmp::lock::{Lock, NestLock};
use marcel_openmp::task;
use std::mem::MaybeUninit;

export!(["omp_init_lock", "omp_init_lock_", "omp_init_lock_with_hint", "omp_init_lock_with_hint_"] {
    extern "C" fn init(lock: &mut MaybeUninit<Lock>) {
        lock.write(Lock::new());
    }
});

export!(["omp_destroy_lock", "omp_destroy_lock_", "omp_destroy_nest_lock"] {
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

export!(["omp_init_nest_lock", "omp_init_nest_lock_with_hint"] {
    extern "C" fn init(lock: &mut MaybeUninit<NestLock>) {
        lock.write(NestLock::default());
    }
});

/// A nestable lock in the 8 bytes that Fortran and the old layout allow, at any alignment.
#[repr(C, packed)]
struct Indirect(*mut NestLock);

impl Indirect {
    fn get(&self) -> &NestLock {
        // SAFETY: the ABI has the lock initialised and not yet destroyed.
        unsafe { &*self.0 }
    }
}

export!(["omp_init_nest_lock_", "omp_init_nest_lock_with_hint_", "shim_init_old_nest_lock"] {
    extern "C" fn init(lock: &mut MaybeUninit<Indirect>) {
        lock.write(Indirect(Box::into_raw(Box::default())));
    }
});

export!(["omp_destroy_nest_lock_", "shim_destroy_old_nest_lock"] {
    extern "C" fn destroy(lock: &mut Indirect) {
        let boxed = std::mem::replace(lock, Indirect(std::ptr::null_mut())).0;
        if !boxed.is_null() {
            // SAFETY: `init` boxed it.
            drop(unsafe { Box::from_raw(boxed) });
        }
    }
});

/// Before OpenMP 3.0 a lock belonged to a thread, not to a task.
fn thread_identity() -> usize {
    // SAFETY: the call has no precondition.
    unsafe { libc::pthread_self() as usize }
}

macro_rules! nest_lock_routines {
    ($set:literal, $unset:literal, $test:literal: $layout:ty, $open:expr, $owner:expr) => {
        export!([$set] {
            extern "C" fn set(lock: &$layout) {
                $open(lock).lock($owner());
            }
        });
        export!([$unset] {
            extern "C" fn unset(lock: &$layout) {
                $open(lock).unlock();
            }
        });
        export!([$test] {
            extern "C" fn test(lock: &$layout) -> i32 {
                yield_on_failure($open(lock).try_lock($owner()))
            }
        });
    };
}

nest_lock_routines!("omp_set_nest_lock", "omp_unset_nest_lock", "omp_test_nest_lock":
    NestLock, std::convert::identity, task::identity);
nest_lock_routines!("omp_set_nest_lock_", "omp_unset_nest_lock_", "omp_test_nest_lock_":
    Indirect, Indirect::get, task::identity);
nest_lock_routines!("shim_set_old_nest_lock", "shim_unset_old_nest_lock", "shim_test_old_nest_lock":
    Indirect, Indirect::get, thread_identity);
