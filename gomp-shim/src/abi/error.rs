//! The `error` directive. Its output has the form that it has on GCC's library, for the sake of
//! the scripts that look for it.

use super::{array, c_string};
use marcel_openmp::events::{self, Caller, Event, Site};
use marcel_openmp::report;
use std::ffi::c_char;

/// # Safety
/// `text` is null, or has `len` bytes, or is a C string and `len` is `usize::MAX`.
unsafe fn print(is_fatal: bool, text: *const c_char, len: usize, site: Site) {
    // SAFETY: by this function's contract.
    let message = unsafe {
        match len {
            usize::MAX => c_string(text),
            _ => array(text.cast(), len),
        }
    };
    events::report(site, |task| task.raise(Event::Error { is_fatal, message }));
    let severity = if is_fatal { "fatal error: " } else { "" };
    let mut line = format!("\nlibgomp: {severity}error directive encountered").into_bytes();
    if !text.is_null() {
        line.extend(b": ");
        line.extend(message);
    }
    line.push(b'\n');
    report::write(&line);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_warning(message: *const c_char, len: usize, caller: Caller) {
    // SAFETY: by the ABI.
    unsafe { print(false, message, len, caller.site()) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_error(message: *const c_char, len: usize, caller: Caller) {
    // SAFETY: by the ABI.
    unsafe { print(true, message, len, caller.site()) };
    report::fail();
}
