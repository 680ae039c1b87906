//! Everything that is specific to x86-64, or to its pages of 4 KiB.

pub(crate) const PAGE: usize = 4096;

/// The relocations that bind a call to another object.
pub(crate) const IMPORT_RELOCATIONS: [u32; 2] =
    [elf::abi::R_X86_64_GLOB_DAT, elf::abi::R_X86_64_JUMP_SLOT];

/// How many integer arguments a call passes in registers.
pub(crate) const ARGUMENT_REGISTERS: usize = 6;

/// The body of a naked function that passes `$target` its arguments as two arrays: those that came in
/// registers, and those on the stack.
macro_rules! call_with_argument_lists {
    ($target:path) => {
        std::arch::naked_asm!(
            ".cfi_startproc",
            "sub rsp, 56",
            ".cfi_adjust_cfa_offset 56",
            "mov [rsp], rdi",
            "mov [rsp + 8], rsi",
            "mov [rsp + 16], rdx",
            "mov [rsp + 24], rcx",
            "mov [rsp + 32], r8",
            "mov [rsp + 40], r9",
            "mov rdi, rsp",
            "lea rsi, [rsp + 64]",
            "call {target}",
            "add rsp, 56",
            ".cfi_adjust_cfa_offset -56",
            "ret",
            ".cfi_endproc",
            target = sym $target,
        )
    };
}

/// The body of a naked function that passes its return address to `$target`.
macro_rules! jump_with_return_address {
    ($target:path) => {
        std::arch::naked_asm!(".cfi_startproc", "mov rdi, [rsp]", "jmp {}", ".cfi_endproc", sym $target)
    };
}

pub(crate) use {call_with_argument_lists, jump_with_return_address};
