//! The symbols that only some versions of glibc have.
//!
//! They are looked up when the library is loaded. `dlsym` takes the loader's lock, which a region
//! must never wait for: the holder may be a constructor that is itself waiting for the region.

use std::ffi::{CStr, c_void};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};

const NAMES: [&CStr; 3] = [c"__pthread_get_minstack", c"__rseq_offset", c"__rseq_size"];

static ADDRESSES: [AtomicPtr<c_void>; NAMES.len()] =
    [const { AtomicPtr::new(null_mut()) }; NAMES.len()];
static IS_KNOWN: AtomicBool = AtomicBool::new(false);

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = look_up;

extern "C" fn look_up() {
    for (name, address) in NAMES.iter().zip(&ADDRESSES) {
        // SAFETY: the name is a C string.
        let found = unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
        if found.is_null() {
            // SAFETY: it has no precondition. The program must not find our failure there.
            unsafe { libc::dlerror() };
        }
        address.store(found, Ordering::Relaxed);
    }
    IS_KNOWN.store(true, Ordering::Release);
}

/// The address of one of the symbols above, or null if glibc lacks it.
pub(crate) fn symbol(name: &CStr) -> *mut c_void {
    // Only a constructor that runs before ours gets here first, and it holds the loader's lock.
    if !IS_KNOWN.load(Ordering::Acquire) {
        look_up();
    }
    let index = NAMES.iter().position(|&known| known == name);
    ADDRESSES[index.expect("the symbol is listed in NAMES")].load(Ordering::Relaxed)
}
