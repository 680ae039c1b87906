//! What is specific to x86-64: where a call came from, and calls whose frame a tool can find.

use std::mem::MaybeUninit;
use std::sync::atomic::AtomicUsize;

const WORD: usize = size_of::<usize>();
const ARGUMENT_REGISTERS: usize = 6;

/// The last parameter of an entry point that has `WORDS` others, which need counting only if they
/// are more than six. No caller passes it. Being too large for registers, it lies where the arguments
/// on the stack end, so its address leads to the return address at no cost to calls that never ask.
///
/// It must not be moved, and Rust code does not call a function that has one.
#[repr(C)]
pub struct Caller<const WORDS: usize = 0>(MaybeUninit<[usize; 3]>);

impl<const WORDS: usize> Caller<WORDS> {
    #[inline(always)]
    pub fn site(&self) -> Site {
        let on_stack = WORDS.saturating_sub(ARGUMENT_REGISTERS);
        Site((&raw const *self).expose_provenance() - on_stack * WORD)
    }
}

/// A call of the program's to the runtime, as the stack pointer just before it. It is used only
/// during that call. The default is no call at all.
#[derive(Clone, Copy, Default)]
#[repr(transparent)]
pub struct Site(usize);

impl Site {
    /// That of a call whose first argument on the stack would be at `arguments`.
    #[inline]
    pub fn below<T>(arguments: *const T) -> Self {
        Self(arguments.expose_provenance())
    }

    /// 0 if there is no call.
    pub(crate) fn return_address(self) -> usize {
        self.0.checked_sub(WORD).map_or(0, |address| {
            // SAFETY: the call is under way, and has pushed this word.
            unsafe { std::ptr::with_exposed_provenance::<usize>(address).read_volatile() }
        })
    }

    /// An address in the frame of the entry point, or 0.
    pub(crate) fn callee_frame(self) -> usize {
        self.0.saturating_sub(2 * WORD)
    }

    /// An address in the frame of the program's function.
    pub(crate) fn caller_frame(self) -> usize {
        self.0
    }
}

/// Calls `function` on `arguments`, from a frame whose frame pointer is in `frame` meanwhile.
///
/// # Safety
/// That call is sound.
pub(crate) unsafe fn call_in_frame(function: usize, arguments: &[usize], frame: &AtomicUsize) {
    let mut padded = [0; ARGUMENT_REGISTERS];
    let words = match padded.get_mut(..arguments.len()) {
        Some(start) => {
            start.copy_from_slice(arguments);
            &padded
        }
        None => arguments,
    };
    // SAFETY: by this function's contract; a function ignores the registers that it has no use for.
    unsafe { call(function, words.as_ptr(), words.len(), frame) }
}

/// # Safety
/// As for [`call_in_frame`], with `count` words that fill the registers at least.
#[unsafe(naked)]
unsafe extern "C" fn call(function: usize, words: *const usize, count: usize, frame: &AtomicUsize) {
    std::arch::naked_asm!(
        ".cfi_startproc",
        "push rbp",
        ".cfi_def_cfa_offset 16",
        ".cfi_offset rbp, -16",
        "mov rbp, rsp",
        ".cfi_def_cfa_register rbp",
        "push rcx",
        "push qword ptr [rcx]",
        "mov [rcx], rbp",
        // An odd number of words would leave the stack misaligned.
        "test dl, 1",
        "jz 2f",
        "push rax",
        "2:",
        "push qword ptr [rsi + 8 * rdx - 8]",
        "dec rdx",
        "jnz 2b",
        "mov rax, rdi",
        "pop rdi",
        "pop rsi",
        "pop rdx",
        "pop rcx",
        "pop r8",
        "pop r9",
        "call rax",
        "mov rcx, [rbp - 8]",
        "mov rax, [rbp - 16]",
        "mov [rcx], rax",
        "leave",
        ".cfi_def_cfa rsp, 8",
        "ret",
        ".cfi_endproc",
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::atomic::Ordering::Relaxed;

    static FRAME: AtomicUsize = AtomicUsize::new(7);

    /// Its frame lies right below that of `call`, and the words that that has pushed.
    fn check(site: Site, pushed: usize) {
        let start = call as *const () as usize;
        assert!((start..start + 80).contains(&site.return_address()));
        assert_eq!(site.caller_frame() + pushed * WORD, FRAME.load(Relaxed));
    }

    #[test]
    fn an_entry_point_finds_its_caller_whatever_it_is_passed() {
        type Word = usize;
        extern "C" fn few(sum: &mut Word, a: Word, caller: Caller) {
            check(caller.site(), 2);
            *sum = a;
        }
        #[rustfmt::skip]
        extern "C" fn many(
            sum: &mut Word, a: Word, b: Word, c: Word, d: Word, e: Word, f: Word, caller: Caller<7>,
        ) {
            check(caller.site(), 4);
            *sum = [a, b, c, d, e, f].iter().fold(0, |sum, digit| 10 * sum + digit);
        }
        for (function, count, expected) in [(few as *const (), 2, 1), (many as _, 7, 123_456)] {
            let mut sum = 0;
            let words = [(&raw mut sum).expose_provenance(), 1, 2, 3, 4, 5, 6];
            // SAFETY: the function takes these words.
            unsafe { call_in_frame(function as usize, &words[..count], &FRAME) };
            assert_eq!((sum, FRAME.load(Relaxed)), (expected, 7));
        }
    }
}
