//! Valgrind's client requests, which do nothing on a real processor.

use std::ops::Range;

#[inline]
fn request(code: usize, first: usize, second: usize) -> usize {
    let answer;
    // SAFETY: the rotations add up to 128 bits and the exchange is with itself.
    unsafe {
        std::arch::asm!(
            "rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
            inout("rdx") 0usize => answer,
            in("rax") [code, first, second, 0, 0, 0].as_ptr(),
            options(nostack),
        );
    }
    answer
}

pub fn is_running() -> bool {
    request(0x1001, 0, 0) != 0
}

/// Declares a stack, so that a switch to it is not taken for a huge frame.
pub fn register_stack(bytes: Range<usize>) {
    request(0x1501, bytes.start, bytes.end);
}

/// Tells memcheck that a part of a stack which it takes for dead is about to be used.
pub(super) fn revive(bytes: Range<usize>) {
    request(0x4d43_0001, bytes.start, bytes.len());
}
