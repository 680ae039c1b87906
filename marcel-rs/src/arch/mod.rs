//! Everything that is specific to x86-64, or to its pages of 4 KiB.

mod context;
mod tls;
pub(crate) mod valgrind;

pub(crate) use context::{Context, FloatState};
pub(crate) use tls::{init, thread_pointer, thread_words};

use std::arch::asm;
use std::sync::atomic::{Ordering, compiler_fence};

#[cfg(not(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu")))]
compile_error!("Marcel runs on x86-64 Linux with glibc only");

/// The bytes in a page.
pub(crate) const PAGE: usize = 4096;

/// The signature that glibc registers with its restartable-sequence area.
pub(crate) const RSEQ_SIGNATURE: usize = 0x5305_3053;

/// The time-stamp counter.
#[inline]
pub fn ticks() -> u64 {
    // SAFETY: `rdtsc` reads a counter and touches no memory.
    unsafe { std::arch::x86_64::_rdtsc() }
}

/// Roughly a microsecond of [`ticks`]. Real counters run at 2 to 4 GHz, which is close enough for
/// deciding how long to spin, and spares a calibration at start-up.
pub const MICROSECOND: u64 = 3000;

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

/// The stack pointer of the code that a signal interrupted.
pub(crate) fn interrupted_stack_pointer(context: &libc::ucontext_t) -> usize {
    context.uc_mcontext.gregs[libc::REG_RSP as usize] as usize
}

/// Whether the page fault that a signal reports came from fetching an instruction.
pub(crate) fn is_instruction_fetch(context: &libc::ucontext_t) -> bool {
    context.uc_mcontext.gregs[libc::REG_ERR as usize] & 16 != 0
}

/// Each `lea` relative to the instruction pointer in `code`, which lies at `base`: where it is, and
/// the address that it takes. Other bytes may look like one, but hardly with an address that is sought.
pub(crate) fn addresses_taken(code: &[u8], base: u64) -> impl Iterator<Item = (u64, u64)> {
    const LENGTH: usize = 7;
    code.windows(LENGTH)
        .zip(base..)
        .filter_map(|(bytes, at)| match *bytes {
            [0x48 | 0x4c, 0x8d, operands, a, b, c, d] if operands & 0xc7 == 0x05 => {
                let distance = i32::from_le_bytes([a, b, c, d]).into();
                Some((at, (at + LENGTH as u64).wrapping_add_signed(distance)))
            }
            _ => None,
        })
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
