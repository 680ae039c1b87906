//! Starting and joining the runtime's pthreads, and telling when only they are left.
//!
//! A pthread that is starting or ending may hold a lock of glibc's or of a sanitizer's, which the
//! child of a fork would inherit. The program cannot know when the runtime does either, so a fork
//! waits for both.

use std::collections::BTreeMap;
use std::ffi::{CStr, c_int, c_void};
use std::io;
use std::mem::MaybeUninit;
use std::ptr::null_mut;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::time::{Duration, Instant};

use super::{CpuMask, SavedErrno, cpu_time, kernel_thread_id, symbol, undisturbed};
use crate::atomic::relax;
use crate::fork::{Handlers, PerProcess, generation};
use crate::protocol::spin::SpinLock;

/// How long a fork and a pthread wait for each other. Another library's fork handler, or a key's
/// destructor, may in turn be waiting for either.
const PATIENCE: Duration = Duration::from_millis(500);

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

/// Blocks every signal in the calling kernel thread, and returns the old mask.
pub(crate) fn block_signals() -> libc::sigset_t {
    let mut all = MaybeUninit::zeroed();
    // SAFETY: the call fills the set.
    signal_mask(Some(unsafe {
        libc::sigfillset(all.as_mut_ptr());
        all.assume_init_ref()
    }))
}

/// Blocks the signals that may be sent to the process as a whole, and returns the old mask. It leaves
/// the two with which the Boehm collector stops every thread that it knows.
pub(crate) fn block_process_signals() -> libc::sigset_t {
    let (mut set, mut old) = (MaybeUninit::zeroed(), MaybeUninit::zeroed());
    // SAFETY: the first call fills one set, and the last the other.
    unsafe {
        libc::sigfillset(set.as_mut_ptr());
        libc::sigdelset(set.as_mut_ptr(), libc::SIGPWR);
        libc::sigdelset(set.as_mut_ptr(), libc::SIGXCPU);
        libc::pthread_sigmask(libc::SIG_BLOCK, set.as_ptr(), old.as_mut_ptr());
        old.assume_init()
    }
}

#[derive(Default)]
struct Pthreads {
    /// How many are running their body. It is never too high.
    count: AtomicUsize,
    changes: SpinLock<Changes>,
}

#[derive(Default)]
struct Changes {
    forks: usize,
    starting: usize,
    /// Those that are ending, and that nobody in particular waits for, with their kernel threads.
    ending: Vec<(libc::pthread_t, u32)>,
    /// Those that are ending and that someone will join.
    awaited: BTreeMap<libc::pthread_t, u32>,
}

/// A kernel thread that has gone has no clock.
fn is_gone(kernel_thread: u32) -> bool {
    cpu_time(kernel_thread).is_zero()
}

/// # Safety
/// `pthread` must be joinable, and nobody else may join it.
unsafe fn join(pthread: libc::pthread_t) {
    // GCC 12's leak checker sees only `pthread_join`, and is misled by threads that it never saw
    // joined. But in a forked child it makes that wait for a thread of the parent's.
    // SAFETY: by this function's contract. A null deadline is none.
    undisturbed(|| unsafe {
        match generation() {
            0 => libc::pthread_join(pthread, null_mut()),
            _ => libc::pthread_timedjoin_np(pthread, null_mut(), std::ptr::null()),
        }
    });
}

impl Changes {
    fn join_ended(&mut self) -> bool {
        for (pthread, _) in self.ending.extract_if(.., |&mut (_, id)| is_gone(id)) {
            // SAFETY: it is joinable, and has just left the list.
            unsafe { join(pthread) };
        }
        !self.ending.is_empty()
    }
}

static PTHREADS: PerProcess<Pthreads> = PerProcess::new();

/// Tries `step` under the lock until it succeeds, and tells it when patience has run out.
fn persist(mut step: impl FnMut(&mut Changes, bool) -> bool) {
    let (start, mut attempts) = (Instant::now(), 0);
    while !step(
        &mut PTHREADS.get().changes.lock(),
        start.elapsed() > PATIENCE,
    ) {
        relax(&mut attempts);
    }
}

fn between_forks(mut change: impl FnMut(&mut Changes)) {
    extern "C" fn before() {
        let _errno = SavedErrno::new();
        PTHREADS.get().changes.lock().forks += 1;
        persist(|changes, is_late| {
            changes.awaited.retain(|_, &mut id| !is_gone(id));
            !changes.join_ended() && changes.starting == 0 && changes.awaited.is_empty() || is_late
        });
    }
    extern "C" fn after() {
        // The handlers may have been installed since the fork began.
        let mut changes = PTHREADS.get().changes.lock();
        changes.forks = changes.forks.saturating_sub(1);
    }
    static HANDLERS: Handlers = Handlers::in_parent(before, after);
    HANDLERS.install();
    persist(|changes, is_late| {
        let may_go = changes.forks == 0 || is_late;
        if may_go {
            change(changes);
        }
        may_go
    });
}

/// Joins the pthreads that have ended with nobody waiting. Returns true if others are still ending.
pub(crate) fn join_ended() -> bool {
    PTHREADS.get().changes.lock().join_ended()
}

/// Waits, for a limited time, until all of the runtime's pthreads have ended and been joined.
pub(crate) fn await_all_ended() {
    let count = &PTHREADS.get().count;
    persist(|changes, is_late| {
        changes.starting == 0 && count.load(Acquire) == 0 && !changes.join_ended() || is_late
    });
}

/// Whether the main thread has called `pthread_exit`, and every thread left is the runtime's.
pub(crate) fn is_deserted() -> bool {
    let ours = || PTHREADS.get().count.load(Acquire);
    let before = ours();
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let field = |name| {
        status
            .lines()
            .find_map(|line| line.strip_prefix(name))
            .map(str::trim)
    };
    field("State:").is_some_and(|state| state.starts_with('Z'))
        && field("Threads:").and_then(|count| count.parse().ok()) == Some(before + 1)
        && ours() == before
}

/// The duty to join a pthread.
#[must_use]
pub(crate) struct Joinable(libc::pthread_t);

impl Joinable {
    /// # Safety
    /// `pthread` must be one of the runtime's whose body returns [`Ending::Awaited`], and this the
    /// only handle on it.
    pub unsafe fn new(pthread: libc::pthread_t) -> Self {
        Self(pthread)
    }

    /// Returns once the pthread has gone, and the destructors of its TLS have run.
    pub fn join(self) {
        // SAFETY: by the contract of `new`.
        unsafe { join(self.0) };
        PTHREADS.get().changes.lock().awaited.remove(&self.0);
    }
}

/// Who joins a pthread.
#[derive(Clone, Copy)]
pub(crate) enum Ending {
    /// The holder of a [`Joinable`].
    Awaited,
    /// Whoever next calls [`join_ended`], which this function may ask someone to do.
    Unnoticed(fn()),
}

/// The shape of a pthread.
#[derive(Clone, Copy)]
pub(crate) struct Pthread<'a> {
    /// By default, its creator's.
    pub name: Option<&'static CStr>,
    /// Bytes of stack, glibc's TLS included.
    pub stack: usize,
    pub guard: usize,
    /// Where it may run; by default, where its creator may.
    pub cpus: Option<&'a CpuMask>,
    /// It starts with its creator's signal mask, rather than with every signal blocked.
    pub takes_signals: bool,
}

type Body = Box<dyn FnOnce() -> Ending + Send>;

impl Pthread<'_> {
    pub fn spawn(&self, body: impl FnOnce() + Send + 'static) -> io::Result<()> {
        self.start(Box::new(|| {
            body();
            Ending::Unnoticed(|| {})
        }))
    }

    pub fn start(&self, body: Body) -> io::Result<()> {
        let _errno = SavedErrno::new();
        join_ended();
        between_forks(|changes| changes.starting += 1);
        let argument = Box::into_raw(Box::new((self.name, body)));
        // Asking for the mask that it would inherit anyway is a call that a sandbox may forbid.
        let cpus = self.cpus.filter(|&cpus| *cpus != CpuMask::of_caller());
        let signals = (!self.takes_signals).then(block_signals);
        let mut error = self.create(cpus, argument);
        if cpus.is_some() && error != 0 && error != libc::EAGAIN {
            // The process's cpuset may have changed since the mask was read.
            error = self.create(None, argument);
        }
        signals.inspect(|signals| _ = signal_mask(Some(signals)));
        if error == 0 {
            return Ok(());
        }
        PTHREADS.get().changes.lock().starting -= 1;
        // SAFETY: no pthread has taken the box.
        drop(unsafe { Box::from_raw(argument) });
        Err(io::Error::from_raw_os_error(error))
    }

    /// Returns an error number, or 0 if the new pthread has taken `argument`.
    fn create(&self, cpus: Option<&CpuMask>, argument: *mut (Option<&CStr>, Body)) -> c_int {
        let mut attributes = MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        // SAFETY: the attributes are initialised first, and `live` expects this argument.
        unsafe {
            libc::pthread_attr_init(attributes);
            libc::pthread_attr_setstacksize(attributes, self.stack);
            libc::pthread_attr_setguardsize(attributes, self.guard);
            if let Some(words) = cpus.map(CpuMask::words) {
                let bytes = size_of_val(words);
                libc::pthread_attr_setaffinity_np(attributes, bytes, words.as_ptr().cast());
            }
            let error = libc::pthread_create(&mut 0, attributes, live, argument.cast());
            libc::pthread_attr_destroy(attributes);
            error
        }
    }
}

extern "C" fn live(argument: *mut c_void) -> *mut c_void {
    // SAFETY: `start` gave this box away.
    let (name, body) = *unsafe { Box::from_raw(argument.cast::<(Option<&CStr>, Body)>()) };
    if let Some(name) = name {
        let _ = rustix::thread::set_name(name);
    }
    let all = PTHREADS.get();
    all.count.fetch_add(1, AcqRel);
    all.changes.lock().starting -= 1;
    // SAFETY: the call has no precondition.
    let (ending, pthread, id) = (body(), unsafe { libc::pthread_self() }, kernel_thread_id());
    between_forks(|changes| match ending {
        Ending::Awaited => _ = changes.awaited.insert(pthread, id),
        Ending::Unnoticed(_) => changes.ending.push((pthread, id)),
    });
    if let Ending::Unnoticed(announce) = ending {
        announce();
    }
    all.count.fetch_sub(1, AcqRel);
    null_mut()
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
        (default, overhead.next_multiple_of(crate::arch::PAGE))
    }
}
