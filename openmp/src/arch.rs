//! What is specific to x86-64: where a call came from, and calls with any number of arguments.

use std::mem::MaybeUninit;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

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

/// The words that [`call_with_words`] passes in registers, after its first two arguments.
const IN_REGISTERS: usize = ARGUMENT_REGISTERS - 2;

/// Calls `function(first, second, words[0], ..., words[count - 1])`.
///
/// # Safety
/// That call is sound, and at least eight `words` can be read.
#[inline]
pub unsafe fn call_with_words(
    function: usize,
    [first, second]: [usize; 2],
    words: *const usize,
    count: usize,
) {
    type Short = unsafe extern "C" fn(usize, usize, usize, usize, usize, usize);
    // SAFETY: by this function's contract; a function ignores the registers that it has no use for.
    unsafe {
        if count > IN_REGISTERS {
            return call_long(first, second, function, words, count);
        }
        let [a, b, c, d] = words.cast::<[usize; IN_REGISTERS]>().read();
        std::mem::transmute::<usize, Short>(function)(first, second, a, b, c, d);
    }
}

/// Calls `function` on `arguments`, from a frame whose frame pointer is in `frame` meanwhile.
///
/// # Safety
/// That call is sound.
pub(crate) unsafe fn call_in_frame(function: usize, arguments: &[usize], frame: &AtomicUsize) {
    let mut padded = [0; ARGUMENT_REGISTERS + 1];
    let all = match padded.get_mut(..arguments.len()) {
        Some(start) => {
            start.copy_from_slice(arguments);
            &padded
        }
        None => arguments,
    };
    let (rest, before) = (&all[2..], frame.load(Relaxed));
    // SAFETY: by this function's contract; a function ignores the words that it has no use for.
    unsafe { call_long_in_frame(all[0], all[1], function, rest.as_ptr(), rest.len(), frame) };
    frame.store(before, Relaxed);
}

/// Goes on to [`call_long`], having stored in `frame` what its frame pointer will be.
///
/// # Safety
/// As for that.
#[unsafe(naked)]
unsafe extern "C" fn call_long_in_frame(
    first: usize,
    second: usize,
    function: usize,
    words: *const usize,
    count: usize,
    frame: &AtomicUsize,
) {
    std::arch::naked_asm!(
        ".cfi_startproc",
        "lea rax, [rsp - 8]",
        "mov [r9], rax",
        "jmp {call_long}",
        ".cfi_endproc",
        call_long = sym call_long,
    )
}

/// # Safety
/// As for [`call_with_words`], with more words than the registers take.
#[unsafe(naked)]
unsafe extern "C" fn call_long(
    first: usize,
    second: usize,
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

#[cfg(test)]
mod tests {
    use super::*;

    static FRAME: AtomicUsize = AtomicUsize::new(7);

    /// Its frame lies right below that of `call_long`, which has pushed one word and aligned the stack.
    fn check(site: Site) {
        let start = call_long as *const () as usize;
        assert!((start..start + 80).contains(&site.return_address()));
        assert_eq!(site.caller_frame() + 2 * WORD, FRAME.load(Relaxed));
    }

    #[test]
    fn an_entry_point_finds_its_caller_whatever_it_is_passed() {
        type Word = usize;
        extern "C" fn few(sum: &mut Word, a: Word, caller: Caller) {
            check(caller.site());
            *sum = a;
        }
        #[rustfmt::skip]
        extern "C" fn many(
            sum: &mut Word, a: Word, b: Word, c: Word, d: Word, e: Word, f: Word, caller: Caller<7>,
        ) {
            check(caller.site());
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
