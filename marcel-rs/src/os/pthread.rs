//! Starting the runtime's own pthreads, and telling when only they are left.

use std::ffi::{CStr, c_int, c_void};
use std::io;
use std::mem::MaybeUninit;
use std::ptr::null_mut;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use super::{CpuMask, SavedErrno, symbol};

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

/// Puts off the calling pthread's cancellation until this is dropped, around start-up work that reads
/// files and that other threads wait for.
pub(crate) struct NoCancellation(c_int);

unsafe extern "C" {
    fn pthread_setcancelstate(state: c_int, before: *mut c_int) -> c_int;
}

impl NoCancellation {
    pub fn new() -> Self {
        const DISABLE: c_int = 1;
        let mut before = 0;
        // SAFETY: `before` is writable.
        unsafe { pthread_setcancelstate(DISABLE, &mut before) };
        Self(before)
    }
}

impl Drop for NoCancellation {
    fn drop(&mut self) {
        // SAFETY: the state is the one that `new` found.
        unsafe { pthread_setcancelstate(self.0, &mut 0) };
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
