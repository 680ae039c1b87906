//! Keeps the runtime's own work from showing in a thread of the program's.

use std::ffi::c_int;

/// Runs work of the runtime's own on a thread of the program's, which must neither be cancelled in it
/// nor find `errno` changed.
pub fn undisturbed<R>(work: impl FnOnce() -> R) -> R {
    let _guards = (SavedErrno::new(), NoCancellation::new());
    work()
}

/// Puts `errno` back when dropped, around runtime work done on a user's TLS.
pub(crate) struct SavedErrno(i32);

impl SavedErrno {
    pub fn new() -> Self {
        // SAFETY: glibc returns the calling thread's `errno`.
        Self(unsafe { *libc::__errno_location() })
    }
}

impl Drop for SavedErrno {
    fn drop(&mut self) {
        // SAFETY: as in `new`.
        unsafe { *libc::__errno_location() = self.0 };
    }
}

/// Puts off the calling pthread's cancellation until this is dropped, around runtime work that calls
/// a cancellation point.
struct NoCancellation(c_int);

unsafe extern "C" {
    fn pthread_setcancelstate(state: c_int, before: *mut c_int) -> c_int;
}

impl NoCancellation {
    fn new() -> Self {
        const DISABLE: c_int = 1;
        let mut before = 0;
        // SAFETY: `before` is writable.
        unsafe { pthread_setcancelstate(DISABLE, &mut before) };
        Self(before)
    }
}

impl Drop for NoCancellation {
    fn drop(&mut self) {
        // SAFETY: the state is the one that `new` found.
        unsafe { pthread_setcancelstate(self.0, &mut 0) };
    }
}
