//! What is specific to x86-64: taking any number of words as arguments.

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
