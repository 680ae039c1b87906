//! Everything that is specific to x86-64.

use std::arch::{asm, global_asm};
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering, compiler_fence};

#[cfg(not(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu")))]
compile_error!("Marcel runs on x86-64 Linux with glibc only");

/// The time-stamp counter.
#[inline]
pub(crate) fn ticks() -> u64 {
    // SAFETY: `rdtsc` reads a counter and touches no memory.
    unsafe { std::arch::x86_64::_rdtsc() }
}

/// Roughly a microsecond of [`ticks`]. Real counters run at 2 to 4 GHz, which is close enough for
/// deciding how long to spin, and spares a calibration at start-up.
pub(crate) const MICROSECOND: u64 = 3000;

/// Orders an earlier atomic read-modify-write before later loads.
#[inline]
pub(crate) fn fence_after_update() {
    // A locked instruction is a full fence already.
    compiler_fence(Ordering::SeqCst);
}

/// Starts fetching a cache line that is about to be written.
#[inline]
pub(crate) fn prefetch<T>(address: *const T) {
    // SAFETY: a prefetch never faults, whatever the address.
    unsafe { asm!("prefetchw [{}]", in(reg) address, options(nostack, preserves_flags)) }
}

#[inline(always)]
pub(crate) fn stack_pointer() -> usize {
    let pointer;
    // SAFETY: copies a register.
    unsafe { asm!("mov {}, rsp", out(reg) pointer, options(nomem, nostack, preserves_flags)) };
    pointer
}

/// Makes the function that this is inlined in keep a frame pointer.
///
/// A switch moves the stack pointer with no word to the unwinder, so a profiler that interrupts it
/// would read a wild return address. A frame pointer is that of a live frame at every instruction.
#[inline(always)]
pub(crate) fn keep_frame_pointer() {
    /// The compiler needs a frame pointer to align the stack for this.
    #[repr(align(32))]
    struct Aligned(#[expect(dead_code)] std::mem::MaybeUninit<u8>);
    let local = Aligned(std::mem::MaybeUninit::uninit());
    // SAFETY: there is no instruction.
    unsafe {
        asm!("/* {} */", in(reg) &raw const local, options(nostack, preserves_flags, readonly))
    };
}

/// The stack pointer of the code that a signal interrupted.
pub(crate) fn interrupted_stack_pointer(context: &libc::ucontext_t) -> usize {
    context.uc_mcontext.gregs[libc::REG_RSP as usize] as usize
}

/// Whether the page fault that a signal reports came from fetching an instruction.
pub(crate) fn is_instruction_fetch(context: &libc::ucontext_t) -> bool {
    context.uc_mcontext.gregs[libc::REG_ERR as usize] & 16 != 0
}

/// A system call that leaves `errno` alone, since the TLS in place may be another thread's.
///
/// # Safety
/// The call and its arguments must be sound.
#[inline]
pub(crate) unsafe fn syscall(number: libc::c_long, [a, b, c, d]: [usize; 4]) -> isize {
    // SAFETY: the caller vouches for the call.
    unsafe { syscall6(number, [a, b, c, d, 0, 0]) }
}

/// [`syscall`], for the few calls with more arguments.
///
/// # Safety
/// The call and its arguments must be sound.
#[inline]
pub(crate) unsafe fn syscall6(number: libc::c_long, arguments: [usize; 6]) -> isize {
    let result;
    // SAFETY: the caller vouches for the call; the kernel clobbers rcx and r11 only.
    unsafe {
        asm!(
            "syscall",
            inlateout("rax") number as isize => result,
            in("rdi") arguments[0], in("rsi") arguments[1],
            in("rdx") arguments[2], in("r10") arguments[3],
            in("r8") arguments[4], in("r9") arguments[5],
            lateout("rcx") _, lateout("r11") _,
            options(nostack),
        );
    }
    result
}

/// The signature that glibc registers with its restartable-sequence area.
pub(crate) const RSEQ_SIGNATURE: usize = 0x5305_3053;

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
pub(crate) unsafe fn set_thread_pointer(pointer: usize) {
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

/// Rounding modes, exception masks and SSE exception flags.
#[derive(Clone, Copy, Default)]
pub(crate) struct FloatControl {
    sse: u32,
    x87: u16,
}

impl FloatControl {
    #[inline]
    pub fn read() -> Self {
        let mut control = Self::default();
        // SAFETY: stores two control registers into the fields.
        unsafe {
            asm!(
                "stmxcsr [{}]", "fnstcw [{}]",
                in(reg) &raw mut control.sse, in(reg) &raw mut control.x87,
                options(nostack, preserves_flags),
            );
        }
        control
    }

    /// Loads whichever registers differ from `current`.
    #[inline]
    pub fn replace(self, current: Self) {
        // SAFETY: the values come from `read`, and the scheduler computes nothing that they affect.
        unsafe {
            if self.sse != current.sse {
                asm!("ldmxcsr [{}]", in(reg) &self.sse, options(nostack, readonly));
            }
            if self.x87 != current.x87 {
                // Another thread's pending exception must not trap under this one's masks.
                asm!("fnclex", "fldcw [{}]", in(reg) &self.x87, options(nostack, readonly));
            }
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
    concat!(words_symbol!(), ": .zero 16"),
    concat!(".size ", words_symbol!(), ",16"),
    ".popsection",
);

/// The distance from any thread pointer to its words, once that is known to be fixed; else 0.
static WORDS_OFFSET: AtomicIsize = AtomicIsize::new(0);

/// Two thread-local words, zero at first.
///
/// They are as fast as static TLS where the loader had room for that, and still work in a library
/// that is loaded late. Rust's own thread-locals would call `__tls_get_addr`.
#[inline(always)]
pub(crate) fn thread_words() -> *mut [usize; 2] {
    let offset = match WORDS_OFFSET.load(Ordering::Relaxed) {
        0 => find_words(),
        offset => offset,
    };
    thread_pointer().wrapping_add_signed(offset) as *mut [usize; 2]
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

/// Client requests, which do nothing on a real processor.
pub(crate) mod valgrind {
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

    /// Touches the stack `BYTES` further down. Valgrind grows a main thread's stack only while the
    /// stack pointer is there, so this must come before writing to it from another.
    #[inline(always)]
    pub fn grow_stack<const BYTES: usize>() {
        // SAFETY: writes to the unused part of the stack, and restores the pointer.
        unsafe {
            std::arch::asm!("sub rsp, {0}", "mov byte ptr [rsp], 0", "add rsp, {0}", const BYTES);
        }
    }

    /// Tells memcheck that a part of a stack which it takes for dead is about to be used.
    #[inline]
    pub fn revive(bytes: Range<usize>) {
        request(0x4d43_0001, bytes.start, bytes.len());
    }
}
