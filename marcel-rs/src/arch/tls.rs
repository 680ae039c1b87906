//! The thread pointer, and three words of thread-local storage that need no call.

use std::arch::{asm, global_asm};
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering};

use super::{syscall, valgrind};

static HAS_WRFSBASE: AtomicBool = AtomicBool::new(false);

/// Chooses how thread pointers are loaded.
pub(crate) fn init() {
    const HWCAP2_FSGSBASE: u64 = 2;
    // SAFETY: `getauxval` has no precondition.
    let capable = unsafe { libc::getauxval(libc::AT_HWCAP2) } & HWCAP2_FSGSBASE != 0;
    HAS_WRFSBASE.store(capable && !valgrind::is_running(), Ordering::Relaxed);
}

/// The address of the running thread's control block, from which all of its TLS is found.
#[inline]
pub(crate) fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the ABI keeps the thread pointer in the first word of the control block.
    unsafe { asm!("mov {}, fs:[0]", out(reg) pointer, options(nostack, preserves_flags)) };
    pointer
}

/// # Safety
/// `pointer` must be a live pthread's, which no other kernel thread is using, and the calling
/// function must not rely on TLS addresses that it computed before.
#[inline]
pub(super) unsafe fn set_thread_pointer(pointer: usize) {
    const ARCH_SET_FS: usize = 0x1002;
    // SAFETY: the caller vouches for the pointer, and `init` for the instruction.
    unsafe {
        if HAS_WRFSBASE.load(Ordering::Relaxed) {
            asm!("wrfsbase {}", in(reg) pointer, options(nostack, preserves_flags));
        } else {
            syscall(libc::SYS_arch_prctl, [ARCH_SET_FS, pointer, 0, 0]);
        }
    }
}

// The version keeps two copies of this crate in one program apart.
macro_rules! words_symbol {
    () => {
        concat!(
            "__marcel_words_",
            env!("CARGO_PKG_VERSION_MAJOR"),
            "_",
            env!("CARGO_PKG_VERSION_MINOR")
        )
    };
}

global_asm!(
    ".pushsection .tbss,\"awT\",@nobits",
    ".balign 16",
    concat!(".globl ", words_symbol!()),
    concat!(".hidden ", words_symbol!()),
    concat!(".type ", words_symbol!(), ",@object"),
    concat!(words_symbol!(), ": .zero 24"),
    concat!(".size ", words_symbol!(), ",24"),
    ".popsection",
);

/// The distance from any thread pointer to its words, once that is known to be fixed; else 0.
static WORDS_OFFSET: AtomicIsize = AtomicIsize::new(0);

/// Three thread-local words, zero at first.
///
/// They are as fast as static TLS where the loader had room for that, and still work in a library
/// that is loaded late. Rust's own thread-locals would call `__tls_get_addr`.
#[inline(always)]
pub(crate) fn thread_words() -> *mut [usize; 3] {
    let offset = match WORDS_OFFSET.load(Ordering::Relaxed) {
        0 => find_words(),
        offset => offset,
    };
    thread_pointer().wrapping_add_signed(offset) as *mut [usize; 3]
}

/// The distance to the calling thread's words, from their TLS descriptor.
#[cold]
#[inline(always)]
fn find_words() -> isize {
    let (descriptor, offset): (isize, isize);
    // SAFETY: this is the ABI's descriptor call. It preserves all but rax, except that the slow
    // path of glibc before 2.40 loses vector registers.
    unsafe {
        asm!(
            concat!("leaq ", words_symbol!(), "@tlsdesc(%rip), %rax"),
            "movq %rax, {descriptor}",
            concat!("call *", words_symbol!(), "@tlscall(%rax)"),
            descriptor = out(reg) descriptor,
            out("rax") offset,
            out("xmm0") _, out("xmm1") _, out("xmm2") _, out("xmm3") _,
            out("xmm4") _, out("xmm5") _, out("xmm6") _, out("xmm7") _,
            out("xmm8") _, out("xmm9") _, out("xmm10") _, out("xmm11") _,
            out("xmm12") _, out("xmm13") _, out("xmm14") _, out("xmm15") _,
            options(att_syntax),
        );
    }
    // In a program, the linker puts the offset in the descriptor's place. In a library with static
    // TLS it is the descriptor's second word, which is otherwise an address and so positive.
    // SAFETY: unless the linker has replaced it, the descriptor is two words of this object.
    let is_fixed = offset < 0
        && (descriptor == offset || unsafe { *(descriptor as *const isize).add(1) } == offset);
    if is_fixed {
        WORDS_OFFSET.store(offset, Ordering::Relaxed);
    }
    offset
}
