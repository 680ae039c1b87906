//! A pthread key that is made at its first use.

use crate::report;
use once_cell::race::OnceBox;
use std::ffi::c_void;

type Destructor = unsafe extern "C" fn(*mut c_void);

pub struct ThreadKey(OnceBox<libc::pthread_key_t>, Destructor);

impl ThreadKey {
    /// `end` is given a thread's value, unless that is null, when the thread ends.
    pub const fn new(end: Destructor) -> Self {
        Self(OnceBox::new(), end)
    }

    /// The calling thread's value, or null. A signal handler may call this.
    pub fn get(&self) -> *mut c_void {
        // SAFETY: the key has been created.
        (self.0.get()).map_or(std::ptr::null_mut(), |&key| unsafe {
            libc::pthread_getspecific(key)
        })
    }

    /// # Safety
    /// `value` is null, or one that the destructor takes.
    pub unsafe fn set(&self, value: *const c_void) {
        let key = self.0.get_or_init(|| {
            let mut key = Box::new(0);
            // SAFETY: the destructor only gets what this function's contract allows.
            if unsafe { libc::pthread_key_create(&mut *key, Some(self.1)) } != 0 {
                report::fatal("the program has used up all keys for thread-specific data");
            }
            key
        });
        // SAFETY: the key has been created.
        unsafe { libc::pthread_setspecific(*key, value) };
    }
}
