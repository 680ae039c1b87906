//! The `error` directive. Its output has the form that it has on GCC's library, for the sake of
//! the scripts that look for it.

use super::{array, c_string};
use marcel_openmp::report;
use std::ffi::c_char;

/// # Safety
/// `message` is null, or has `len` bytes, or is a C string and `len` is `usize::MAX`.
unsafe fn print(severity: &str, message: *const c_char, len: usize) {
    let mut line = format!("\nlibgomp: {severity}error directive encountered").into_bytes();
    if !message.is_null() {
        line.extend(b": ");
        // SAFETY: by this function's contract.
        line.extend(unsafe {
            if len == usize::MAX {
                c_string(message)
            } else {
                array(message.cast(), len)
            }
        });
    }
    line.push(b'\n');
    report::write(&line);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_warning(message: *const c_char, len: usize) {
    // SAFETY: by the ABI.
    unsafe { print("", message, len) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_error(message: *const c_char, len: usize) {
    // SAFETY: by the ABI.
    unsafe { print("fatal error: ", message, len) };
    report::fail();
}
