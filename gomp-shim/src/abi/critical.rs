//! `critical`, and `atomic` on types that the processor cannot update by itself.

use marcel_openmp::critical::{ATOMIC, Section, UNNAMED};
use marcel_openmp::events::Caller;
use marcel_openmp::events::MutexKind::{Atomic, Critical};

#[unsafe(no_mangle)]
extern "C" fn GOMP_critical_start(caller: Caller) {
    UNNAMED.enter_as(Critical, caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_critical_end(caller: Caller) {
    UNNAMED.leave_as(Critical, caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_critical_name_start(name: &Section, caller: Caller) {
    name.enter_as(Critical, caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_critical_name_end(name: &Section, caller: Caller) {
    name.leave_as(Critical, caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_atomic_start(caller: Caller) {
    ATOMIC.enter_as(Atomic, caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_atomic_end(caller: Caller) {
    ATOMIC.leave_as(Atomic, caller.site());
}
