//! `critical`, and `atomic` on types that the processor cannot update by itself.

use crossbeam_utils::CachePadded;
use marcel::wait::WordLock;

static UNNAMED: CachePadded<WordLock> = CachePadded::new(WordLock::new());
static ATOMIC: CachePadded<WordLock> = CachePadded::new(WordLock::new());

#[unsafe(no_mangle)]
extern "C" fn GOMP_critical_start() {
    UNNAMED.lock();
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_critical_end() {
    UNNAMED.unlock();
}

/// The compiler gives each name a zeroed word, which serves as the lock.
#[unsafe(no_mangle)]
extern "C" fn GOMP_critical_name_start(name: &WordLock) {
    name.lock();
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_critical_name_end(name: &WordLock) {
    name.unlock();
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_atomic_start() {
    ATOMIC.lock();
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_atomic_end() {
    ATOMIC.unlock();
}
