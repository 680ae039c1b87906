//! The process's one runtime, started at first use and again in the child of a fork.

use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, Ordering};

use crate::atomic::{Padded, relax};
use crate::bubble::{Forest, Stopwatch};
use crate::config::{self, Bind, Config};
use crate::ground::{Monitor, Runqueue, Slots, Spares, Worker};
use crate::memory::Attachments;
use crate::policy::Wants;
use crate::topology::{self, Machine};
use crate::{arch, dump, os, overflow, stats, trace};

pub(crate) struct Runtime {
    pub machine: &'static Machine,
    pub config: &'static Config,
    pub wants: Wants,
    /// The policy has hooks that see every bubble, and must know which are active.
    pub is_hooked: bool,
    /// Each stretch that a thread runs is timed, for the policy or a trace.
    pub is_timed: bool,
    /// There are more workers than CPUs to run them.
    pub is_crowded: bool,
    /// The machine's runqueues, then the one for threads that the policy has set aside.
    pub runqueues: Box<[Padded<Runqueue>]>,
    pub workers: Box<[Padded<Worker>]>,
    /// Workers should be bound to their PUs.
    pub binding: AtomicBool,
    /// The CPUs that the process inherited.
    pub cpus: os::CpuMask,
    /// The first caller's signal mask, which carriers take as its own threads would.
    pub signals: libc::sigset_t,
    pub monitor: Padded<Monitor>,
    pub spares: Padded<Spares>,
    pub slots: Padded<Slots>,
    pub forest: Padded<Forest>,
    pub memory: Padded<Attachments>,
    pub stopwatch: Stopwatch,
}

static RUNTIME: AtomicPtr<Runtime> = AtomicPtr::new(null_mut());
static STARTING: AtomicBool = AtomicBool::new(false);
static GENERATION: AtomicU32 = AtomicU32::new(0);

/// How many forks lie between the first process and this one. What was made in another generation
/// refers to threads that do not exist, and to locks that they may hold: it must be left alone.
#[inline]
pub fn generation() -> u32 {
    GENERATION.load(Ordering::Relaxed)
}

/// Whether a thread's CPU mask may be the runtime's doing, and not the program's.
pub fn binds_workers() -> bool {
    Runtime::started().is_some_and(|runtime| runtime.binding.load(Ordering::Relaxed))
}

impl Runtime {
    #[inline]
    pub fn get() -> &'static Self {
        Self::started().unwrap_or_else(Self::start)
    }

    #[inline]
    pub fn started() -> Option<&'static Self> {
        // SAFETY: a published runtime is never freed.
        unsafe { RUNTIME.load(Ordering::Acquire).as_ref() }
    }

    #[cold]
    fn start() -> &'static Self {
        let _undisturbed = (os::SavedErrno::new(), os::NoCancellation::new());
        watch_forks();
        let mut attempts = 0;
        loop {
            if let Some(runtime) = Self::started() {
                return runtime;
            }
            if STARTING.swap(true, Ordering::Acquire) {
                relax(&mut attempts);
                continue;
            }
            let runtime = Box::leak(Box::new(Self::new()));
            if generation() == 0 {
                trace::init();
                runtime.is_timed |= trace::enabled();
            }
            stats::init();
            overflow::init();
            RUNTIME.store(runtime, Ordering::Release);
            dump::init(Self::get());
            crate::bubble::start_daemons(Self::get());
        }
    }

    fn new() -> Self {
        arch::init();
        let (machine, config) = (topology::machine(), config::get());
        let wants = config.policy.wants();
        let has_daemons = !config.policy.daemons().is_empty();
        Self {
            machine,
            config,
            wants,
            is_hooked: wants.meet || wants.idle || wants.slice.is_some() || has_daemons,
            is_timed: wants.cpu_time || wants.cache_misses,
            is_crowded: machine.pu_count() > machine.allowed_cpus().len(),
            runqueues: (0..=machine.runqueue_count())
                .map(|_| Padded::default())
                .collect(),
            workers: (0..machine.pu_count())
                .map(|pu| Padded(Worker::new(machine, pu)))
                .collect(),
            binding: AtomicBool::new(config.bind == Bind::Always && !machine.is_described()),
            cpus: os::CpuMask::new(machine.allowed_cpus()),
            signals: os::signal_mask(None),
            monitor: Padded::default(),
            spares: Padded::default(),
            slots: Padded(Slots::new(config.stack_size)),
            forest: Padded::default(),
            memory: Padded::default(),
            stopwatch: Stopwatch::start(),
        }
    }

    /// The shape of one of the runtime's own pthreads, which must not inherit a worker's binding.
    pub fn pthread(&self, name: &'static std::ffi::CStr) -> os::Pthread<'_> {
        let stack = self.slots.overhead() + (512 << 10);
        os::Pthread {
            name,
            stack,
            guard: 4096,
            cpus: Some(&self.cpus),
        }
    }
}

/// Makes sure that the child of a fork starts afresh.
pub(crate) fn watch_forks() {
    extern "C" fn in_child() {
        if let Some(runtime) = Runtime::started() {
            crate::ground::unbind_after_fork(runtime);
        }
        GENERATION.fetch_add(1, Ordering::Relaxed);
        RUNTIME.store(null_mut(), Ordering::Relaxed);
        STARTING.store(false, Ordering::Relaxed);
        os::OWN_THREADS.store(0, Ordering::Relaxed);
        crate::ground::forget_current();
        crate::wait::after_fork();
        trace::after_fork();
        stats::after_fork();
    }

    static WATCHING: AtomicBool = AtomicBool::new(false);
    // Two racing threads may both register, which is harmless; returning too early would not be.
    if !WATCHING.load(Ordering::Acquire) {
        // SAFETY: the handler only resets our own state.
        unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
        WATCHING.store(true, Ordering::Release);
    }
}
