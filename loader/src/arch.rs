//! What is specific to x86-64.

use std::ffi::{c_char, c_int, c_void};

pub const MACHINE: u16 = elf::abi::EM_X86_64;

/// Prepares for the library, then jumps to the next `dlopen`. That one finds the caller's run path
/// and namespace by the return address, which must therefore stay the caller's.
#[unsafe(no_mangle)]
#[unsafe(naked)]
unsafe extern "C" fn dlopen(name: *const c_char, flags: c_int) -> *mut c_void {
    std::arch::naked_asm!(
        ".cfi_startproc",
        "mov rdx, [rsp]",
        "sub rsp, 24",
        ".cfi_adjust_cfa_offset 24",
        "mov [rsp], rdi",
        "mov [rsp + 8], rsi",
        "call {}",
        "mov rdi, [rsp]",
        "mov rsi, [rsp + 8]",
        "add rsp, 24",
        ".cfi_adjust_cfa_offset -24",
        "jmp rax",
        ".cfi_endproc",
        sym crate::opening::before_dlopen,
    )
}
