//! The few services of Linux and glibc that the runtime needs.
//!
//! System calls go through rustix or `arch`, which leave `errno` alone: the TLS in place may be
//! another thread's.

mod affinity;
mod guards;
mod inheritance;
mod nodes;
mod pthread;
mod report;
mod symbols;
mod task;

pub(crate) use affinity::CpuMask;
pub(crate) use guards::SavedErrno;
pub use guards::undisturbed;
pub(crate) use inheritance::Inheritance;
pub(crate) use nodes::{bring_pages, current_node};
pub(crate) use pthread::{
    Ending, Joinable, Pthread, await_all_ended, block_process_signals, block_signals, is_deserted,
    join_ended, signal_mask, stack_sizes,
};
pub(crate) use report::{fatal, out_of_threads, write_error};
pub(crate) use symbols::symbol;
pub(crate) use task::{last_cpu, preemptions_of, time_queued};

use std::io;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use rustix::thread::futex;

use crate::arch::{self, syscall};

/// Sleeps while `word` holds `expected`. Returns false if the time ran out; may return early.
pub(crate) fn futex_wait(word: &AtomicU32, expected: u32, limit: Option<Duration>) -> bool {
    let limit = limit.map(|limit| futex::Timespec {
        tv_sec: limit.as_secs().min(i32::MAX as u64) as i64,
        tv_nsec: limit.subsec_nanos().into(),
    });
    futex::wait(word, futex::Flags::PRIVATE, expected, limit.as_ref())
        != Err(rustix::io::Errno::TIMEDOUT)
}

/// Wakes one sleeper. It takes a raw pointer because the woken side may free the word.
pub(crate) fn futex_wake(word: *const AtomicU32) {
    let operation = (libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG) as usize;
    // SAFETY: the kernel uses the address as a key only.
    unsafe { syscall(libc::SYS_futex, [word as usize, operation, 1, 0]) };
}

/// The kernel's `sched_yield`: the C function of that name may be ours.
pub(crate) fn yield_cpu() {
    rustix::thread::sched_yield();
}

/// The id of the kernel thread under the caller.
pub(crate) fn kernel_thread_id() -> u32 {
    rustix::thread::gettid().as_raw_pid() as u32
}

/// The clock that counts a kernel thread's CPU time, in the kernel's encoding.
fn cpu_clock(kernel_thread: u32) -> libc::clockid_t {
    (!(kernel_thread as i32) << 3) | 6
}

/// Whether the TLS in place belongs to another kernel thread than the one under the caller.
pub(crate) fn is_tls_borrowed() -> bool {
    let mut clock = 0;
    // SAFETY: the calling pthread is alive and `clock` is writable.
    unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) };
    clock != cpu_clock(kernel_thread_id())
}

pub(crate) fn cpu_time(kernel_thread: u32) -> Duration {
    read_clock(cpu_clock(kernel_thread))
}

pub(crate) fn process_cpu_time() -> Duration {
    read_clock(libc::CLOCK_PROCESS_CPUTIME_ID)
}

fn read_clock(clock: libc::clockid_t) -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is writable; a stale id makes the call fail and leaves it at zero.
    unsafe { libc::clock_gettime(clock, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// How often the calling kernel thread has lost its CPU to another.
pub(crate) fn preemptions() -> u64 {
    let mut usage = MaybeUninit::<libc::rusage>::zeroed();
    let arguments = [
        libc::RUSAGE_THREAD as usize,
        usage.as_mut_ptr() as usize,
        0,
        0,
    ];
    // SAFETY: the kernel fills the structure, for which zeroes are valid too.
    unsafe {
        syscall(libc::SYS_getrusage, arguments);
        usage.assume_init().ru_nivcsw as u64
    }
}

/// Whether a kernel thread of this process sleeps in a system call, if /proc tells.
pub(crate) fn is_blocked(kernel_thread: u32) -> Option<bool> {
    let mut file = std::fs::File::open(format!("/proc/self/task/{kernel_thread}/stat")).ok()?;
    let mut line = [0; 64];
    let length = io::Read::read(&mut file, &mut line).ok()?;
    let name_end = line[..length].iter().rposition(|&byte| byte == b')')?;
    Some(matches!(line.get(name_end + 2)?, b'S' | b'D'))
}

/// Makes the calling kernel thread's timed sleeps end on time.
pub(crate) fn ask_for_prompt_wakeups() {
    let _ = rustix::thread::set_current_timer_slack(std::num::NonZeroU64::new(10_000));
}

pub(crate) fn current_cpu() -> Option<usize> {
    // SAFETY: `sched_getcpu` has no precondition.
    usize::try_from(unsafe { libc::sched_getcpu() }).ok()
}

/// Whether the kernel notes, in the TLS at `thread_pointer`, the CPU of the calling kernel thread. It
/// must not while others use that TLS: `sched_getcpu` would report where this one last ran.
pub(crate) fn set_rseq(thread_pointer: usize, is_wanted: bool) {
    const UNREGISTER: usize = 1;
    // SAFETY: where glibc has these symbols, they are constants of these types.
    let (offset, size) = unsafe {
        (
            symbol(c"__rseq_offset").cast::<isize>().as_ref(),
            symbol(c"__rseq_size").cast::<u32>().as_ref(),
        )
    };
    if let Some((&offset, &size @ 1..)) = offset.zip(size) {
        let flags = if is_wanted { 0 } else { UNREGISTER };
        let area = thread_pointer.wrapping_add_signed(offset);
        let arguments = [
            area,
            registered_rseq_bytes(size),
            flags,
            arch::RSEQ_SIGNATURE,
        ];
        // SAFETY: the area is the one that glibc registered for this kernel thread.
        unsafe { syscall(libc::SYS_rseq, arguments) };
    }
}

/// The kernel wants the very length that glibc registered: that of the features in use, but no less
/// than the first version's.
fn registered_rseq_bytes(feature_size: u32) -> usize {
    feature_size.max(32) as usize
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_rseq_area_is_unregistered_with_the_length_that_glibc_gave() {
        let lengths = [20, 28, 32, 33].map(super::registered_rseq_bytes);
        assert_eq!(lengths, [32, 32, 32, 33]);
    }
}
