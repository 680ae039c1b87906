//! The few services of Linux and glibc that the runtime needs.

mod pthread;
mod report;
mod symbols;

pub(crate) use pthread::{
    NoCancellation, OWN_THREADS, Pthread, is_deserted, signal_mask, stack_sizes,
};
pub(crate) use report::{fatal, out_of_threads, write_error};
pub(crate) use symbols::symbol;

use std::io;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use crate::arch::syscall;

/// Sleeps while `word` holds `expected`. Returns false if the time ran out; may return early.
pub(crate) fn futex_wait(word: &AtomicU32, expected: u32, limit: Option<Duration>) -> bool {
    let limit = limit.map(|limit| libc::timespec {
        tv_sec: limit.as_secs().min(i32::MAX as u64) as i64,
        tv_nsec: limit.subsec_nanos().into(),
    });
    let limit = limit.as_ref().map_or(0, |limit| &raw const *limit as usize);
    let operation = (libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG) as usize;
    let arguments = [word.as_ptr() as usize, operation, expected as usize, limit];
    // SAFETY: the word and the time limit outlive the call.
    unsafe { syscall(libc::SYS_futex, arguments) != -(libc::ETIMEDOUT as isize) }
}

/// Wakes one sleeper. It takes a raw pointer because the woken side may free the word.
pub(crate) fn futex_wake(word: *const AtomicU32) {
    let operation = (libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG) as usize;
    // SAFETY: the kernel uses the address as a key only.
    unsafe { syscall(libc::SYS_futex, [word as usize, operation, 1, 0]) };
}

/// The kernel's `sched_yield`: the C function of that name may be ours.
pub(crate) fn yield_cpu() {
    // SAFETY: the call takes no argument.
    unsafe { syscall(libc::SYS_sched_yield, [0; 4]) };
}

/// The id of the kernel thread under the caller.
pub(crate) fn kernel_thread_id() -> u32 {
    // SAFETY: the call takes no argument.
    unsafe { syscall(libc::SYS_gettid, [0; 4]) as u32 }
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
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is writable; a stale id makes the call fail and leaves it at zero.
    unsafe { libc::clock_gettime(cpu_clock(kernel_thread), &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Whether a kernel thread of this process sleeps in a system call, if /proc tells.
pub(crate) fn is_blocked(kernel_thread: u32) -> Option<bool> {
    let mut file = std::fs::File::open(format!("/proc/self/task/{kernel_thread}/stat")).ok()?;
    let mut line = [0; 64];
    let length = io::Read::read(&mut file, &mut line).ok()?;
    let name_end = line[..length].iter().rposition(|&byte| byte == b')')?;
    Some(matches!(line.get(name_end + 2)?, b'S' | b'D'))
}

/// Asks for a short time slice for the calling kernel thread, or the usual one for `None`. Since
/// Linux 6.12 that lets it preempt others when it wakes; older kernels ignore the request.
pub(crate) fn set_time_slice(slice: Option<Duration>) {
    // SAFETY: all zeroes are a valid value of this plain structure.
    let mut attributes: libc::sched_attr = unsafe { std::mem::zeroed() };
    let (thread, size) = (0, size_of_val(&attributes));
    // SAFETY: the kernel writes and then reads a structure of the given size.
    unsafe {
        let is_known = syscall(
            libc::SYS_sched_getattr,
            [thread, &raw mut attributes as usize, size, 0],
        ) == 0;
        if is_known && attributes.sched_policy == libc::SCHED_OTHER as u32 {
            attributes.sched_runtime = slice.map_or(0, |slice| slice.as_nanos() as u64);
            syscall(
                libc::SYS_sched_setattr,
                [thread, &raw const attributes as usize, 0, 0],
            );
        }
    }
}

/// Makes the calling kernel thread's timed sleeps end on time.
pub(crate) fn ask_for_prompt_wakeups() {
    set_time_slice(Some(Duration::from_micros(100)));
    // SAFETY: sets a number of nanoseconds for this thread only.
    unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 10_000) };
}

pub(crate) fn current_cpu() -> Option<usize> {
    // SAFETY: `sched_getcpu` has no precondition.
    usize::try_from(unsafe { libc::sched_getcpu() }).ok()
}

/// A set of CPUs of any size, as the kernel reads it.
pub(crate) struct CpuMask(Vec<u64>);

impl CpuMask {
    pub fn new(cpus: &[usize]) -> Self {
        let mut words = vec![0; cpus.iter().max().map_or(1, |last| last / 64 + 1)];
        for cpu in cpus {
            words[cpu / 64] |= 1 << (cpu % 64);
        }
        Self(words)
    }

    /// Confines a kernel thread, 0 being the caller's. A refusal only costs locality.
    pub fn apply(&self, kernel_thread: u32) {
        let words = &self.0[..];
        let arguments = [
            kernel_thread as usize,
            size_of_val(words),
            words.as_ptr() as usize,
            0,
        ];
        // SAFETY: the kernel reads the given number of bytes.
        unsafe { syscall(libc::SYS_sched_setaffinity, arguments) };
    }
}

/// Moves the calling kernel thread to a CPU of its mask, and leaves the mask as it was.
#[cold]
pub(crate) fn move_to_cpu(cpu: usize) {
    let mut mask = CpuMask(vec![0; 256]);
    let arguments = [0, size_of_val(&mask.0[..]), mask.0.as_mut_ptr() as usize, 0];
    // SAFETY: the kernel writes at most the given number of bytes. A failure leaves the mask empty.
    unsafe { syscall(libc::SYS_sched_getaffinity, arguments) };
    if mask
        .0
        .get(cpu / 64)
        .is_some_and(|word| word >> (cpu % 64) & 1 == 1)
    {
        CpuMask::new(&[cpu]).apply(0);
        mask.apply(0);
    }
}

/// Puts `errno` back when dropped, around runtime work done on a user's TLS.
pub(crate) struct SavedErrno(i32);

impl SavedErrno {
    pub fn new() -> Self {
        // SAFETY: glibc returns the calling thread's `errno`.
        Self(unsafe { *libc::__errno_location() })
    }
}

impl Drop for SavedErrno {
    fn drop(&mut self) {
        // SAFETY: as in `new`.
        unsafe { *libc::__errno_location() = self.0 };
    }
}
