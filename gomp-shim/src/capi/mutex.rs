//! Mutexes that check their use, as `PTHREAD_MUTEX_ERRORCHECK` ones do.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use libc::{EBUSY, EDEADLK, EPERM};
use marcel::wait::WordLock;

use super::{Status, code, given};

/// `marcel_mutex_t`. All zero bytes are an unlocked mutex.
#[derive(Default)]
pub(super) struct Mutex {
    lock: WordLock,
    is_destroyed: AtomicBool,
    /// The holder's `identity`, or 0.
    owner: AtomicUsize,
}

const _: () = assert!(size_of::<Mutex>() <= 32 && align_of::<Mutex>() <= 8);

/// A number that no other live thread has, and that a fork leaves as it is.
#[inline]
fn identity() -> usize {
    // SAFETY: the call has no precondition. Each Marcel thread has a `pthread_self` of its own.
    unsafe { libc::pthread_self() as usize }
}

impl Mutex {
    #[inline]
    pub fn usable(mutex: Option<&Self>) -> Status<&Self> {
        given(mutex.filter(|mutex| !mutex.is_destroyed.load(Relaxed)))
    }

    #[inline]
    pub fn lock(&self) -> Status {
        let caller = identity();
        if !self.lock.try_lock() {
            if self.owner.load(Relaxed) == caller {
                return Err(EDEADLK);
            }
            self.lock.lock();
        }
        self.owner.store(caller, Relaxed);
        Ok(())
    }

    #[inline]
    pub fn unlock(&self) -> Status {
        if self.owner.load(Relaxed) != identity() {
            return Err(EPERM);
        }
        self.owner.store(0, Relaxed);
        self.lock.unlock();
        Ok(())
    }

    fn try_lock(&self) -> Status {
        if !self.lock.try_lock() {
            return Err(EBUSY);
        }
        self.owner.store(identity(), Relaxed);
        Ok(())
    }
}

#[unsafe(no_mangle)]
extern "C" fn marcel_mutex_init(mutex: Option<&mut MaybeUninit<Mutex>>) -> c_int {
    code(|| given(mutex).map(|mutex| _ = mutex.write(Mutex::default())))
}

#[unsafe(no_mangle)]
extern "C" fn marcel_mutex_destroy(mutex: Option<&Mutex>) -> c_int {
    code(|| {
        let mutex = Mutex::usable(mutex)?;
        mutex.try_lock()?;
        mutex.is_destroyed.store(true, Relaxed);
        mutex.unlock()
    })
}

#[unsafe(no_mangle)]
extern "C" fn marcel_mutex_lock(mutex: Option<&Mutex>) -> c_int {
    code(|| Mutex::usable(mutex)?.lock())
}

#[unsafe(no_mangle)]
extern "C" fn marcel_mutex_trylock(mutex: Option<&Mutex>) -> c_int {
    code(|| Mutex::usable(mutex)?.try_lock())
}

#[unsafe(no_mangle)]
extern "C" fn marcel_mutex_unlock(mutex: Option<&Mutex>) -> c_int {
    code(|| Mutex::usable(mutex)?.unlock())
}
