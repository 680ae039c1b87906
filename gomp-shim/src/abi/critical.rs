//! `critical`, and `atomic` on types that the processor cannot update by itself.

use marcel_openmp::critical::{ATOMIC, Section, UNNAMED};

#[unsafe(no_mangle)]
extern "C" fn GOMP_critical_start() {
    UNNAMED.enter();
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_critical_end() {
    UNNAMED.leave();
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_critical_name_start(name: &Section) {
    name.enter();
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_critical_name_end(name: &Section) {
    name.leave();
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_atomic_start() {
    ATOMIC.enter();
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_atomic_end() {
    ATOMIC.leave();
}
