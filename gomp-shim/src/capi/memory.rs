//! Attaching memory to threads and bubbles by their handles.

use std::ffi::c_int;
use std::ptr::slice_from_raw_parts;

use super::{bubble, thread};
use crate::abi::memory::status;

#[unsafe(no_mangle)]
extern "C" fn marcel_bubble_attach_memory(bubble: u64, data: *const u8, bytes: usize) -> c_int {
    match bubble::find(bubble) {
        Ok(bubble) => status(bubble.attach_memory(slice_from_raw_parts(data, bytes))),
        Err(error) => error,
    }
}

#[unsafe(no_mangle)]
extern "C" fn marcel_thread_attach_memory(thread: u64, data: *const u8, bytes: usize) -> c_int {
    match thread::find(thread) {
        Ok(thread) => status(thread.attach_memory(slice_from_raw_parts(data, bytes))),
        Err(error) => error,
    }
}
