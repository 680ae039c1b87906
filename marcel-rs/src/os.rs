//! The few services of Linux and glibc that the runtime needs.

use std::ffi::{CStr, c_void};
use std::mem::{MaybeUninit, size_of_val};
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::time::Duration;
use std::{fmt, io};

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

pub(crate) fn symbol(name: &CStr) -> *mut c_void {
    // SAFETY: the name is a C string.
    unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) }
}

/// Sets the calling kernel thread's signal mask, if one is given, and returns the old one.
pub(crate) fn signal_mask(new: Option<&libc::sigset_t>) -> libc::sigset_t {
    let mut old = MaybeUninit::zeroed();
    // SAFETY: both sets are valid, and the call fills the second.
    unsafe {
        let new = new.map_or(std::ptr::null(), std::ptr::from_ref);
        libc::pthread_sigmask(libc::SIG_SETMASK, new, old.as_mut_ptr());
        old.assume_init()
    }
}

/// The shape of a detached pthread. It starts with every signal blocked.
pub(crate) struct Pthread<'a> {
    pub name: &'static CStr,
    /// Bytes of stack, glibc's TLS included.
    pub stack: usize,
    pub guard: usize,
    /// Where it may run; by default, where its creator may.
    pub cpus: Option<&'a CpuMask>,
}

/// How many kernel threads the runtime has. It is never too high.
pub(crate) static OWN_THREADS: AtomicUsize = AtomicUsize::new(0);

/// Whether the main thread has called `pthread_exit`, and every thread left is the runtime's.
pub(crate) fn is_deserted() -> bool {
    let before = OWN_THREADS.load(Acquire);
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let field = |name| {
        status
            .lines()
            .find_map(|line| line.strip_prefix(name))
            .map(str::trim)
    };
    field("State:").is_some_and(|state| state.starts_with('Z'))
        && field("Threads:").and_then(|count| count.parse().ok()) == Some(before + 1)
        && OWN_THREADS.load(Acquire) == before
}

type Start = (&'static CStr, Box<dyn FnOnce() + Send>);

impl Pthread<'_> {
    pub fn spawn(&self, body: impl FnOnce() + Send + 'static) -> io::Result<()> {
        self.start(Box::new(body))
    }

    fn start(&self, body: Box<dyn FnOnce() + Send>) -> io::Result<()> {
        extern "C" fn start(argument: *mut c_void) -> *mut c_void {
            // SAFETY: `spawn` gave this box away.
            let (name, body) = *unsafe { Box::from_raw(argument.cast::<Start>()) };
            // SAFETY: the name is a C string.
            unsafe { libc::prctl(libc::PR_SET_NAME, name.as_ptr()) };
            OWN_THREADS.fetch_add(1, AcqRel);
            body();
            OWN_THREADS.fetch_sub(1, AcqRel);
            null_mut()
        }

        let _errno = SavedErrno::new();
        let argument = Box::into_raw(Box::<Start>::new((self.name, body)));
        // SAFETY: the attributes and the signal set are initialised before they are used, and the
        // box goes either to the new thread or back to us.
        unsafe {
            let mut attributes = MaybeUninit::uninit();
            let attributes = attributes.as_mut_ptr();
            libc::pthread_attr_init(attributes);
            libc::pthread_attr_setdetachstate(attributes, libc::PTHREAD_CREATE_DETACHED);
            libc::pthread_attr_setstacksize(attributes, self.stack);
            libc::pthread_attr_setguardsize(attributes, self.guard);
            if let Some(CpuMask(words)) = self.cpus {
                let bytes = size_of_val(&words[..]);
                libc::pthread_attr_setaffinity_np(attributes, bytes, words.as_ptr().cast());
            }
            let mut all = MaybeUninit::zeroed();
            libc::sigfillset(all.as_mut_ptr());
            let before = signal_mask(Some(all.assume_init_ref()));
            let error = libc::pthread_create(&mut 0, attributes, start, argument.cast());
            signal_mask(Some(&before));
            libc::pthread_attr_destroy(attributes);
            if error == 0 {
                return Ok(());
            }
            let (_, body) = *Box::from_raw(argument);
            match self.cpus {
                // The process's cpuset may have changed since the mask was read.
                Some(_) if error != libc::EAGAIN => Pthread {
                    cpus: None,
                    ..*self
                }
                .start(body),
                _ => Err(io::Error::from_raw_os_error(error)),
            }
        }
    }
}

/// A pthread's default stack size, and how much of any stack glibc keeps for itself and TLS.
pub(crate) fn stack_sizes() -> (usize, usize) {
    type MinimumStack = unsafe extern "C" fn(*const libc::pthread_attr_t) -> usize;
    let minimum = symbol(c"__pthread_get_minstack");
    // SAFETY: the attributes are initialised first, and glibc's function has that signature.
    unsafe {
        let mut attributes = MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        libc::pthread_attr_init(attributes);
        let mut default = 0;
        libc::pthread_attr_getstacksize(attributes, &mut default);
        let minimum = std::mem::transmute::<*mut c_void, Option<MinimumStack>>(minimum);
        let overhead = minimum.map_or(1 << 20, |minimum| minimum(attributes));
        libc::pthread_attr_destroy(attributes);
        (default, overhead)
    }
}

/// Writes to standard error with no lock, which a signal handler or a forked child may do.
pub(crate) fn write_error(mut bytes: &[u8]) {
    while !bytes.is_empty() {
        // SAFETY: the kernel reads the given number of bytes.
        let written = unsafe {
            syscall(
                libc::SYS_write,
                [2, bytes.as_ptr() as usize, bytes.len(), 0],
            )
        };
        match usize::try_from(written) {
            Ok(written) => bytes = &bytes[written..],
            Err(_) if written == -(libc::EINTR as isize) => {}
            Err(_) => return,
        }
    }
}

/// Prints one line and ends the process, without running exit handlers beside live threads.
#[cold]
pub(crate) fn fatal(message: fmt::Arguments) -> ! {
    static ENDING: AtomicU32 = AtomicU32::new(0);
    // Several threads may hit one limit at once; the first one speaks.
    while ENDING.swap(1, std::sync::atomic::Ordering::Relaxed) == 1 {
        futex_wait(&ENDING, 1, None);
    }
    // The cause may be a lack of memory, so the line is built on the stack.
    let mut line = io::Cursor::new([0; 512]);
    let _ = io::Write::write_fmt(&mut line, format_args!("marcel: {message}\n"));
    write_error(&line.get_ref()[..line.position() as usize]);
    // SAFETY: flushing every stream and exiting have no precondition. The alarm ends a flush that
    // waits for a stream which another thread has locked.
    unsafe {
        libc::alarm(2);
        libc::fflush(null_mut());
        libc::_exit(1)
    }
}

/// Ends the process because a kernel thread or a stack could not be had.
#[cold]
pub(crate) fn out_of_threads(error: &io::Error) -> ! {
    fatal(format_args!(
        "cannot create a thread (error {}): the limit on threads (ulimit -u, pids.max) or on \
         address space (ulimit -v) is reached; raise it, or lower OMP_NUM_THREADS or OMP_STACKSIZE",
        error.raw_os_error().unwrap_or(0)
    ))
}
