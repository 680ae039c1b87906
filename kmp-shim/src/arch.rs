//! What is specific to x86-64: taking and passing any number of words as arguments.

use marcel_openmp::events::Site;

/// The variable arguments of a function that has three fixed ones.
#[repr(C)]
pub(crate) struct Variadic {
    in_registers: [usize; 3],
    on_stack: *const usize,
}

impl Variadic {
    /// The call that has passed them.
    #[inline]
    pub(crate) fn site(&self) -> Site {
        Site::below(self.on_stack)
    }

    /// # Safety
    /// The caller of the function passed more than `index` words.
    #[inline]
    pub(crate) unsafe fn get(&self, index: usize) -> usize {
        match index.checked_sub(self.in_registers.len()) {
            None => self.in_registers[index],
            // SAFETY: by this function's contract.
            Some(index) => unsafe { self.on_stack.add(index).read() },
        }
    }
}

/// Defines `name`, which passes its three fixed arguments and a [`Variadic`] on to `body`. Stable
/// Rust cannot define a variadic function.
macro_rules! variadic {
    ($name:ident => $body:ident) => {
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            std::arch::naked_asm!(
                ".cfi_startproc",
                "lea rax, [rsp + 8]",
                "sub rsp, 40",
                ".cfi_adjust_cfa_offset 40",
                "mov [rsp], rcx",
                "mov [rsp + 8], r8",
                "mov [rsp + 16], r9",
                "mov [rsp + 24], rax",
                "mov rcx, rsp",
                "call {body}",
                "add rsp, 40",
                ".cfi_adjust_cfa_offset -40",
                "ret",
                ".cfi_endproc",
                body = sym $body,
            )
        }
    };
}
pub(crate) use variadic;

/// The words that [`call`] passes in registers.
const IN_REGISTERS: usize = 4;

/// Calls `function(first, second, words[0], ..., words[count - 1])`.
///
/// # Safety
/// That call is sound, and at least eight `words` can be read.
#[inline]
pub(crate) unsafe fn call(
    function: usize,
    first: *mut i32,
    second: *mut i32,
    words: *const usize,
    count: usize,
) {
    type Short = unsafe extern "C" fn(*mut i32, *mut i32, usize, usize, usize, usize);
    // SAFETY: by this function's contract; a function ignores the registers that it has no use for.
    unsafe {
        if count > IN_REGISTERS {
            return call_long(first, second, function, words, count);
        }
        let [a, b, c, d] = words.cast::<[usize; IN_REGISTERS]>().read();
        std::mem::transmute::<usize, Short>(function)(first, second, a, b, c, d);
    }
}

/// # Safety
/// As for [`call`], with more words than the registers take.
#[unsafe(naked)]
unsafe extern "C" fn call_long(
    first: *mut i32,
    second: *mut i32,
    function: usize,
    words: *const usize,
    count: usize,
) {
    std::arch::naked_asm!(
        ".cfi_startproc",
        "push rbp",
        ".cfi_def_cfa_offset 16",
        ".cfi_offset rbp, -16",
        "mov rbp, rsp",
        ".cfi_def_cfa_register rbp",
        // An odd number of words would leave the stack misaligned.
        "test r8b, 1",
        "jz 2f",
        "push rax",
        "2:",
        "push qword ptr [rcx + 8 * r8 - 8]",
        "dec r8",
        "cmp r8, 4",
        "ja 2b",
        "mov rax, rdx",
        "mov rdx, [rcx]",
        "mov r8, [rcx + 16]",
        "mov r9, [rcx + 24]",
        "mov rcx, [rcx + 8]",
        "call rax",
        "leave",
        ".cfi_def_cfa rsp, 8",
        "ret",
        ".cfi_endproc",
    )
}
