//! The process's one runtime: the ground scheduler and the host of its policy. It starts when a
//! thread is first switched or placed, and again in the child of a fork.

use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, Ordering};

use crate::atomic::Padded;
use crate::bubble::{self, Forest};
use crate::config::{self, Bind, Config, Spin};
use crate::fork::{self, Handlers, generation};
use crate::ground::{self, Ground, Hooks, Settings, Stopwatch, Thread};
use crate::memory::Attachments;
use crate::protocol::breakable::BreakableLock;
use crate::{debugger, dump, os, overflow, stats, topology, trace, unfinished};

pub(crate) struct Runtime {
    ground: Ground,
    pub config: &'static Config,
    pub memory: Padded<Attachments>,
    pub stopwatch: Stopwatch,
}

impl std::ops::Deref for Runtime {
    type Target = Ground;

    #[inline]
    fn deref(&self) -> &Ground {
        &self.ground
    }
}

static RUNTIME: AtomicPtr<Runtime> = AtomicPtr::new(null_mut());

/// Whether the calling thread's CPU mask may be the runtime's doing, and not the program's.
pub fn is_bound() -> bool {
    ground::try_current().is_some_and(Thread::is_bound)
}

/// Binds the calling thread, which is in no region, until its next region binds it.
pub fn bind_caller(cpus: &'static [u32]) {
    if is_bound() {
        ground::current().follow_placement(Some(cpus));
    }
}

/// Sets up what even a team of plain threads needs, and returns the settings.
pub(crate) fn prepare_process() -> &'static Config {
    extern "C" fn in_child() {
        trace::after_fork();
        stats::after_fork();
    }
    static AT_FORK: Handlers = Handlers::in_child(in_child);
    static IS_PREPARED: AtomicBool = AtomicBool::new(false);

    let config = config::get();
    if !IS_PREPARED.load(Ordering::Acquire) && !IS_PREPARED.swap(true, Ordering::AcqRel) {
        os::undisturbed(|| {
            fork::count_generations();
            AT_FORK.install();
            if !IS_SPIN_SET.load(Ordering::Relaxed) {
                apply_spin(config.spin);
            }
            stats::init();
            overflow::init();
            debugger::init();
        });
    }
    config
}

fn is_set(variable: &str) -> bool {
    std::env::var_os(variable).is_some_and(|value| !value.is_empty())
}

impl Runtime {
    #[inline]
    pub fn get() -> &'static Self {
        Self::started().unwrap_or_else(Self::start)
    }

    #[inline]
    pub fn started() -> Option<&'static Self> {
        // SAFETY: a published runtime is never freed.
        let runtime = unsafe { RUNTIME.load(Ordering::Acquire).as_ref() };
        runtime.filter(|runtime| runtime.generation == generation())
    }

    /// The runtime, if a flat team of plain threads needs it: to be watched, or to have PUs on a
    /// described machine.
    pub fn for_flat_team() -> Option<&'static Self> {
        let is_watched = || is_set("MARCEL_TRACE") || is_set("MARCEL_DUMP");
        Self::started().or_else(|| (topology::is_described() || is_watched()).then(Self::start))
    }

    /// The runtime, if placing nested teams or loads can make a difference to plain threads.
    pub fn for_placement() -> Option<&'static Self> {
        Self::started().or_else(|| bubble::has_domains(topology::machine()).then(Self::start))
    }

    #[cold]
    fn start() -> &'static Self {
        os::undisturbed(Self::start_once);
        Self::get()
    }

    fn start_once() {
        static STARTING: BreakableLock = BreakableLock(AtomicU32::new(0));
        fork::count_generations();
        let config = prepare_process();
        STARTING.lock(std::process::id());
        let is_first = Self::started().is_none();
        if is_first {
            if generation() == 0 {
                trace::init(unfinished::events);
            }
            let runtime: &Self = Box::leak(Box::new(Self::new(config)));
            runtime.ground.publish();
            RUNTIME.store((&raw const *runtime).cast_mut(), Ordering::Release);
        }
        STARTING.unlock();
        if is_first {
            dump::init(Self::get());
            bubble::start_daemons(Self::get());
        }
    }

    fn new(config: &'static Config) -> Self {
        let wants = config.policy.wants();
        let has_daemons = !config.policy.daemons().is_empty();
        let settings = Settings {
            wants,
            is_hooked: wants.meet || wants.idle || wants.slice.is_some() || has_daemons,
            steals: config.steal,
            binds_always: config.bind == Bind::Always,
            stack_size: config.stack_size,
        };
        Self {
            ground: Ground::new(topology::machine(), settings, &Host),
            config,
            memory: Padded::default(),
            stopwatch: Stopwatch::start(),
        }
    }

    /// Whether it has pthreads that cannot be stopped, or needs the monitor with no thread to run.
    pub fn has_lasting_threads(&self) -> bool {
        self.settings.is_hooked || self.memory.is_used() || is_set("MARCEL_DUMP")
    }

    pub fn forest(&self) -> &'static Forest {
        Forest::get()
    }
}

struct Host;

impl Hooks for Host {
    fn idle(&self, pu: usize) {
        bubble::idle(Runtime::get(), pu);
    }

    fn meet(&self, thread: &Thread, pu: usize) -> bool {
        bubble::meet(Runtime::get(), thread, pu)
    }

    fn tick(&self) {
        bubble::tick(Runtime::get());
    }

    fn round(&self) {
        dump::print_if_asked(Runtime::get());
        bubble::settle_overdue(Runtime::get());
    }

    fn needs_round(&self) -> bool {
        bubble::is_unsettled(Runtime::get())
    }

    fn relocate(&self) {
        bubble::relocate(Runtime::get());
    }

    fn rebound(&self) {
        Runtime::get().memory.note_placement();
    }
}

/// Runs `body` as a Marcel thread, so that the caller's kernel thread works while `body` waits.
///
/// `body` keeps the caller's stack, TLS and `pthread_self`. It may run on other kernel threads for
/// a while, but this function returns on the caller's own. In a Marcel thread it just calls `body`.
#[inline]
pub fn enter<R>(body: impl FnOnce() -> R) -> R {
    /// Stands up, also if `body` panics.
    struct Seated(&'static Thread, u64);

    impl Drop for Seated {
        #[inline(never)]
        fn drop(&mut self) {
            ground::stand(self.0, self.1);
        }
    }

    #[inline(never)]
    fn sit(thread: &'static Thread) -> Option<Seated> {
        ground::sit(thread, Runtime::get()).map(|tree| Seated(thread, tree))
    }

    let thread = ground::current();
    let _seated = thread.carrier().is_none().then(|| sit(thread));
    body()
}

/// The PU that the calling thread is on, as an index into [`topology::machine`].
pub fn current_pu() -> usize {
    ground::current().current_pu(Runtime::get())
}

/// Whether [`set_spin`] has overruled the configuration.
static IS_SPIN_SET: AtomicBool = AtomicBool::new(false);

/// Replaces [`Config::spin`](crate::Config::spin), at any time.
pub fn set_spin(spin: Spin) {
    IS_SPIN_SET.store(true, Ordering::Relaxed);
    apply_spin(spin);
}

fn apply_spin(spin: Spin) {
    ground::set_spin(match spin {
        Spin::Adaptive => None,
        Spin::For(limit) => Some(limit),
    });
}
