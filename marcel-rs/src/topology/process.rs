//! What detection needs from the process: its affinity mask, and an environment for hwloc.

use std::ffi::{CStr, c_char};
use std::os::unix::fs::MetadataExt;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::{fs, mem, ptr};

use crate::atomic::relax;

unsafe extern "C" {
    static mut environ: *const *const c_char;
}

/// The CPUs of the main thread, which other threads' own pinning leaves alone. Empty if unknown.
pub(super) fn affinity_mask() -> Vec<usize> {
    // The kernel refuses a buffer smaller than its own mask, and does not say how large that is.
    for words in (4..=16).map(|power| 1usize << power) {
        let mut mask = vec![0u64; words];
        // SAFETY: the buffer has the stated size.
        if unsafe { libc::sched_getaffinity(libc::getpid(), words * 8, mask.as_mut_ptr().cast()) }
            == 0
        {
            let cpus = (0..words * 64).filter(|cpu| mask[cpu / 64] >> (cpu % 64) & 1 == 1);
            return cpus.collect();
        }
    }
    Vec::new()
}

pub(super) fn is_single_threaded() -> bool {
    // The directory's links are ".", its own name, and one for each thread.
    fs::metadata("/proc/self/task").is_ok_and(|tasks| tasks.nlink() == 3)
}

/// Makes other threads' forks wait until this is dropped. A child would inherit hwloc's lock, held.
pub(super) struct NoForks(());

/// The forks under way, and the holders of `NoForks`. Each side counts itself and then reads the other.
static FORKS: AtomicUsize = AtomicUsize::new(0);
static HOLDERS: AtomicUsize = AtomicUsize::new(0);

impl NoForks {
    pub fn new() -> Self {
        extern "C" fn before() {
            FORKS.fetch_add(1, SeqCst);
            let mut attempts = 0;
            while HOLDERS.load(SeqCst) != 0 {
                relax(&mut attempts);
            }
        }
        extern "C" fn in_parent() {
            FORKS.fetch_sub(1, SeqCst);
        }
        extern "C" fn in_child() {
            FORKS.store(0, SeqCst);
            HOLDERS.store(0, SeqCst);
        }

        static IS_WATCHING: AtomicBool = AtomicBool::new(false);
        if !IS_WATCHING.load(SeqCst) {
            // SAFETY: the handlers only count, so two racing threads may both register them.
            unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
            IS_WATCHING.store(true, SeqCst);
        }
        let mut attempts = 0;
        loop {
            HOLDERS.fetch_add(1, SeqCst);
            let held = Self(());
            if FORKS.load(SeqCst) == 0 {
                return held;
            }
            drop(held);
            relax(&mut attempts);
        }
    }
}

impl Drop for NoForks {
    fn drop(&mut self) {
        HOLDERS.fetch_sub(1, SeqCst);
    }
}

/// Runs `load` where hwloc finds neither its plugins nor a description in the environment.
///
/// The plugins pull in OpenCL, X11 and libxml2 and cost several times the detection itself, and only
/// a variable turns them off. So `environ` points at an edited copy for the length of the call.
/// Nobody may see that copy: signals are held back, and a process with other threads, which might
/// start a child or use hwloc meanwhile, keeps its environment and pays for the plugins.
pub(super) fn with_quiet_hwloc<T>(load: impl FnOnce() -> T) -> T {
    let _copy = is_single_threaded().then(|| {
        // SAFETY: there is no other thread, and hwloc starts none.
        unsafe { EditedEnvironment::install() }
    });
    load()
}

struct EditedEnvironment {
    original: *const *const c_char,
    signals: libc::sigset_t,
    _entries: Vec<*const c_char>,
}

impl EditedEnvironment {
    /// # Safety
    /// The process must have a single thread until the result is dropped.
    unsafe fn install() -> Self {
        let hidden = [&b"HWLOC_SYNTHETIC="[..], b"HWLOC_XMLFILE="];
        let mut entries = vec![c"HWLOC_PLUGINS_PATH=".as_ptr()];
        // SAFETY: nothing else runs, and `environ` is null or a null-terminated list of C strings.
        unsafe {
            let (mut all, mut signals) = (mem::zeroed(), mem::zeroed());
            libc::sigfillset(&mut all);
            libc::pthread_sigmask(libc::SIG_BLOCK, &all, &mut signals);
            let original = environ;
            let mut cursor = original;
            while !cursor.is_null() && !(*cursor).is_null() {
                let entry = CStr::from_ptr(*cursor).to_bytes();
                if !hidden.iter().any(|name| entry.starts_with(name)) {
                    entries.push(*cursor);
                }
                cursor = cursor.add(1);
            }
            entries.push(ptr::null());
            environ = entries.as_ptr();
            Self {
                original,
                signals,
                _entries: entries,
            }
        }
    }
}

impl Drop for EditedEnvironment {
    fn drop(&mut self) {
        // SAFETY: there is still one thread, and both values are those that `install` saved.
        unsafe {
            environ = self.original;
            libc::pthread_sigmask(libc::SIG_SETMASK, &self.signals, ptr::null_mut());
        }
    }
}
