//! The lock routines. Hints change nothing, and only a tool is told of them.

use marcel_openmp::events::{self, Caller, Event, Mutex, MutexKind as Kind, Site, Step};
use marcel_openmp::lock::Lock;
use marcel_openmp::nest_lock::NestLock;
use marcel_openmp::{context, task};
use std::mem::MaybeUninit;

#[inline(always)]
fn initialise<T: Default>(
    lock: &mut MaybeUninit<T>,
    kind: Kind,
    hint: impl FnOnce() -> u32,
    site: Site,
) {
    let mutex = Mutex::new(kind, lock.write(T::default()));
    events::mention(site, move |task| {
        task.raise(Event::Mutex(
            Step::Init,
            Mutex {
                hint: hint(),
                ..mutex
            },
        ))
    });
}

macro_rules! lives {
    ($($name:literal: $kind:ident;)+) => {$(
        export!([concat!("omp_init_", $name), concat!("omp_init_", $name, "_")] {
            extern "C" fn init(lock: &mut MaybeUninit<$kind>, caller: Caller) {
                initialise(lock, Kind::$kind, || 0, caller.site());
            }
        });
        export!([concat!("omp_init_", $name, "_with_hint")] {
            extern "C" fn init(lock: &mut MaybeUninit<$kind>, hint: u32, caller: Caller) {
                initialise(lock, Kind::$kind, move || hint, caller.site());
            }
        });
        export!([concat!("omp_init_", $name, "_with_hint_")] {
            extern "C" fn init(lock: &mut MaybeUninit<$kind>, hint: &u32, caller: Caller) {
                initialise(lock, Kind::$kind, move || *hint, caller.site());
            }
        });
        export!([concat!("omp_destroy_", $name), concat!("omp_destroy_", $name, "_")] {
            extern "C" fn destroy(owns_nothing: *const $kind, caller: Caller) {
                Mutex::new(Kind::$kind, owns_nothing).report(caller.site(), Step::Destroy);
            }
        });
    )+};
}

lives! {
    "lock": Lock;
    "nest_lock": NestLock;
}

export!(["omp_set_lock", "omp_set_lock_"] {
    extern "C" fn set(lock: &Lock, caller: Caller) {
        Mutex::new(Kind::Lock, lock).lock(caller.site(), move || lock.lock());
    }
});

export!(["omp_unset_lock", "omp_unset_lock_"] {
    extern "C" fn unset(lock: &Lock, caller: Caller) {
        Mutex::new(Kind::Lock, lock).unlock(caller.site(), move || lock.unlock());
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
    extern "C" fn test(lock: &Lock, caller: Caller) -> i32 {
        Mutex::new(Kind::TestLock, lock).acquire(caller.site(), move || yield_on_failure(lock.try_lock().into()))
    }
});

export!(["omp_unset_nest_lock", "omp_unset_nest_lock_"] {
    extern "C" fn unset(lock: &NestLock, caller: Caller) {
        let give = move || _ = lock.unlock(&context::current().spare_holds);
        Mutex::new(Kind::NestLock, lock).release(caller.site(), move || lock.depth(), give);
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
            extern "C" fn set(lock: &NestLock, caller: Caller) {
                let take = move || lock.lock($owner(), &context::current().spare_holds);
                Mutex::new(Kind::NestLock, lock).acquire(caller.site(), take);
            }
        });
        export!($test {
            extern "C" fn test(lock: &NestLock, caller: Caller) -> i32 {
                let take = move || yield_on_failure(lock.try_lock($owner(), &context::current().spare_holds));
                Mutex::new(Kind::TestNestLock, lock).acquire(caller.site(), take)
            }
        });
    };
}

nest_lock_routines!(["omp_set_nest_lock", "omp_set_nest_lock_"], ["omp_test_nest_lock", "omp_test_nest_lock_"]: task::identity);
nest_lock_routines!(["shim_set_old_nest_lock"], ["shim_test_old_nest_lock"]: thread_identity);
