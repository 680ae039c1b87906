//! The threads, bubbles and tasks of `marcel.h`, on the safe Rust API. Fortran calls the same
//! functions through `marcel.f90`.
//!
//! The header states each contract. A null pointer, or a handle that is not or no longer valid,
//! gets an error code.

mod barrier;
mod bubble;
mod condition;
mod memory;
mod mutex;
mod registry;
mod task;
mod thread;

use std::ffi::{c_int, c_void};

/// The failure is an `errno` value.
type Status<T = ()> = Result<T, c_int>;

/// Runs the body of an exported function, and gives its result as C wants it.
#[inline]
fn code(body: impl FnOnce() -> Status) -> c_int {
    body().err().unwrap_or(0)
}

/// An argument that may not be null.
#[inline]
fn given<T>(argument: Option<T>) -> Status<T> {
    argument.ok_or(libc::EINVAL)
}

/// A pointer that the application passes from one of its threads to another.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Opaque(*mut c_void);

// SAFETY: we never look behind it.
unsafe impl Send for Opaque {}
