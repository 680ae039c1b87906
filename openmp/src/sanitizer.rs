//! ThreadSanitizer's interface, if the program has been built with it.
//!
//! The references are weak, so they cost no search, and make the linker export the functions from a
//! program that has the sanitizer linked in. Clang exports them unasked.

use std::ffi::{c_char, c_int};
use std::ptr::null;

type Order = unsafe extern "C" fn(usize);
type Access = unsafe extern "C" fn(*const u8, usize);
/// It takes a file and a line.
type Annotation = unsafe extern "C" fn(*const c_char, c_int);

#[repr(C)]
struct Interface {
    acquire: Option<Order>,
    release: Option<Order>,
    read: Option<Access>,
    write: Option<Access>,
    stop_checking: Option<Annotation>,
    resume_checking: Option<Annotation>,
}

// Stable Rust has no weak references.
std::arch::global_asm!(
    ".pushsection .data.rel.ro.marcel_sanitizer,\"aw\"",
    ".balign 8",
    ".globl __marcel_sanitizer",
    ".hidden __marcel_sanitizer",
    "__marcel_sanitizer:",
    ".irp name, __tsan_acquire, __tsan_release, __tsan_read_range, __tsan_write_range, \
        AnnotateIgnoreWritesBegin, AnnotateIgnoreWritesEnd",
    ".weak \\name",
    ".quad \\name",
    ".endr",
    ".popsection",
);

unsafe extern "C" {
    #[link_name = "__marcel_sanitizer"]
    safe static INTERFACE: Interface;
}

#[inline(never)]
pub fn is_present() -> bool {
    INTERFACE.acquire.is_some()
}

/// Orders the caller after every [`release`] of `address` so far. It must be that of mapped memory,
/// which is not touched.
pub(crate) fn acquire(address: usize) {
    // SAFETY: the sanitizer only looks the address up.
    INTERFACE.acquire.inspect(|call| unsafe { call(address) });
}

pub(crate) fn release(address: usize) {
    // SAFETY: as in `acquire`.
    INTERFACE.release.inspect(|call| unsafe { call(address) });
}

/// Tells of bytes that the runtime reads on the program's behalf.
fn note_read(start: *const u8, len: usize) {
    // SAFETY: the sanitizer only checks its own record of these addresses.
    INTERFACE.read.inspect(|call| unsafe { call(start, len) });
}

/// Tells of bytes that it writes so.
pub fn note_write(start: *mut u8, len: usize) {
    // SAFETY: as in `note_read`.
    INTERFACE.write.inspect(|call| unsafe { call(start, len) });
}

/// A `memmove` on the program's behalf.
///
/// # Safety
/// As for that.
pub unsafe fn copy(to: *mut u8, from: *const u8, len: usize) {
    note_read(from, len);
    note_write(to, len);
    // SAFETY: by this function's contract.
    unsafe { to.copy_from(from, len) }
}

/// Calls `act` with no access checked or remembered. Memory that it allocates has no past at all, so
/// any thread may be the first to use it.
pub fn unchecked<R>(act: impl FnOnce() -> R) -> R {
    check(false);
    let result = act();
    check(true);
    result
}

#[inline(never)]
fn check(is_on: bool) {
    let call = match is_on {
        true => INTERFACE.resume_checking,
        false => INTERFACE.stop_checking,
    };
    // Other libraries define these names too, for other tools.
    if let Some(call) = call.filter(|_| is_present()) {
        // SAFETY: the place is optional, and `unchecked` pairs the calls.
        unsafe { call(null(), 0) }
    }
}
