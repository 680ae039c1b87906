//! The scheduler's state, and its one way to call the layers above.

use std::ffi::CStr;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use super::domains::Domains;
use super::monitor::Monitor;
use super::pools::Pools;
use super::spares::Spares;
use super::{Carriers, Runqueue, Thread, Worker, current, meters};
use crate::atomic::Padded;
use crate::fork::generation;
use crate::no_unwind::no_unwind;
use crate::policy::Wants;
use crate::protocol::marks::Marks;
use crate::topology::{Machine, RunqueueId};
use crate::{arch, os, trace};

/// Workers beyond the machine's, for callers that find their PU's seat held by another caller.
/// Further callers go without user-level scheduling.
const PRIVATE_WORKERS: usize = 128;

/// What the scheduler asks of the policy's host. None of these may switch threads.
pub(crate) trait Hooks: Sync {
    /// The worker of `pu` has nothing to run.
    fn idle(&self, pu: usize);
    /// The worker of `pu` has found `thread` above its leaf. Returns whether it may run it.
    fn meet(&self, thread: &Thread, pu: usize) -> bool;
    /// The policy's time slice has ended.
    fn tick(&self);
    /// The monitor is making one of its rounds.
    fn round(&self);
    /// Whether it must make another before it goes dormant.
    fn needs_round(&self) -> bool;
    /// Bound threads keep meeting other work, and should start again from where the kernel has put them.
    fn relocate(&self);
    /// Threads that were freed from a domain are about to be bound again.
    fn rebound(&self);
}

pub(crate) struct Settings {
    pub wants: Wants,
    /// The policy has hooks that see every bubble, and decides which threads may run when.
    pub is_hooked: bool,
    /// Idle workers take threads that were placed on others.
    pub steals: bool,
    /// The user has asked for workers to be bound to their PUs.
    pub binds_always: bool,
    /// The bytes of stack that a thread has, or else a pthread's default.
    pub stack_size: Option<usize>,
}

pub(crate) struct Ground {
    pub machine: &'static Machine,
    pub settings: Settings,
    hooks: &'static dyn Hooks,
    pub generation: u32,
    /// There are more PUs than CPUs to run them, as on a described machine.
    pub(super) is_crowded: bool,
    /// The machine's, the one for threads that are set aside, and the private workers'.
    runqueues: Box<[Padded<Runqueue>]>,
    /// The runqueues that the monitor looks at.
    pub(super) marks: Marks,
    /// One for each PU, and then the private ones.
    workers: Box<[Padded<Worker>]>,
    /// The first PU of each of the `cores`, and then the others.
    pub(super) pus_by_core: Box<[u32]>,
    pub(super) cores: usize,
    /// How many private workers have ever been used.
    pub(super) private_workers: AtomicUsize,
    /// How many PUs are no caller's usual one.
    pub(super) unclaimed_pus: AtomicUsize,
    pub domains: Domains,
    /// The CPUs that the process may use.
    pub cpus: os::CpuMask,
    /// The first user's signal mask, which spares and pooled threads take as its own threads would.
    pub(super) signals: libc::sigset_t,
    /// What the workers have that a thread would inherit.
    pub inheritance: os::Inheritance,
    pub monitor: Padded<Monitor>,
    pub spares: Padded<Spares>,
    pub pools: Pools,
}

static GROUND: AtomicPtr<Ground> = AtomicPtr::new(null_mut());

impl Ground {
    pub fn new(machine: &'static Machine, settings: Settings, hooks: &'static dyn Hooks) -> Self {
        arch::init();
        let (pus, queues) = (machine.pu_count(), machine.runqueue_count());
        let private =
            (0..PRIVATE_WORKERS).map(|rank| Worker::private(pus + rank, queues + 1 + rank));
        let workers = (0..pus).map(|pu| Worker::of_pu(machine, pu)).chain(private);
        let workers: Box<[_]> = workers.map(Padded::new).collect();
        let (mut firsts, siblings): (Vec<_>, Vec<_>) =
            (0..pus as u32).partition(|&pu| !workers[pu as usize].is_sibling);
        let cpus = os::CpuMask::new(machine.allowed_cpus().iter().copied());
        let cores = firsts.len();
        firsts.extend(siblings);
        Self {
            machine,
            hooks,
            generation: generation(),
            is_crowded: pus > machine.allowed_cpus().len(),
            runqueues: (0..queues + 1 + PRIVATE_WORKERS)
                .map(|_| Padded::default())
                .collect(),
            marks: Marks::new(queues + 1 + PRIVATE_WORKERS),
            workers,
            pus_by_core: firsts.into(),
            cores,
            private_workers: AtomicUsize::new(0),
            unclaimed_pus: AtomicUsize::new(pus),
            domains: Domains::new(machine, settings.binds_always),
            inheritance: os::Inheritance::with_cpus(cpus.clone()),
            cpus,
            signals: os::signal_mask(None),
            monitor: Padded::default(),
            spares: Padded::default(),
            pools: Pools::new(machine),
            settings,
        }
    }

    /// Makes this the process's scheduler.
    pub fn publish(&'static self) {
        let wants = self.settings.wants;
        meters::enable(wants.cpu_time || trace::enabled(), wants.cache_misses);
        GROUND.store((&raw const *self).cast_mut(), Release);
    }

    #[inline]
    pub fn started() -> Option<&'static Self> {
        Self::inherited().filter(|ground| ground.generation == generation())
    }

    /// This process's scheduler, or else that of the process it was forked from.
    #[inline]
    pub(super) fn inherited() -> Option<&'static Self> {
        // SAFETY: a published scheduler is never freed.
        unsafe { GROUND.load(Acquire).as_ref() }
    }

    /// For code that has a thread which is not plain.
    #[inline]
    pub(super) fn running() -> &'static Self {
        Self::started().expect("a thread is switched before the scheduler has started")
    }

    /// Calls a hook. Other threads may be using the frames that a panic would unwind.
    pub(super) fn call<R>(&self, hook: impl FnOnce(&dyn Hooks) -> R) -> R {
        // The unwinder does not begin on a stack that has no handler, and the guard would not speak.
        let guarded = AssertUnwindSafe(|| no_unwind(|| hook(self.hooks)));
        panic::catch_unwind(guarded).unwrap_or_else(|_| std::process::abort())
    }

    #[inline]
    pub fn pu_count(&self) -> usize {
        self.machine.pu_count()
    }

    /// The worker of a PU has that PU's index.
    #[inline]
    pub fn worker(&self, index: usize) -> &Worker {
        &self.workers[index]
    }

    /// The PUs' workers, and the private ones that have been used.
    pub(super) fn workers(&self) -> &[Padded<Worker>] {
        &self.workers[..self.pu_count() + self.private_workers.load(Relaxed)]
    }

    pub(super) fn all_private_workers(&self) -> &[Padded<Worker>] {
        &self.workers[self.pu_count()..]
    }

    #[inline]
    pub fn runqueue(&self, index: usize) -> &Runqueue {
        &self.runqueues[index]
    }

    /// Every runqueue that has been used, by index.
    pub fn runqueues(&self) -> &[Padded<Runqueue>] {
        &self.runqueues[..=self.aside() + self.private_workers.load(Relaxed)]
    }

    /// The runqueues that have threads.
    pub(super) fn filled_runqueues(&self) -> impl Iterator<Item = usize> {
        (self.marks.around(0)).filter(|&index| !self.runqueue(index).looks_empty())
    }

    /// The runqueue that no worker serves.
    #[inline]
    pub fn aside(&self) -> usize {
        self.machine.runqueue_count()
    }

    /// The workers that serve a runqueue. Under one of the machine's, these are its PUs.
    #[inline]
    pub fn workers_under(&self, runqueue: usize) -> Range<usize> {
        match runqueue.checked_sub(self.aside()) {
            None => self.machine.pus(RunqueueId::from_index(runqueue)),
            Some(0) => 0..0,
            Some(rank) => self.pu_count() + rank - 1..self.pu_count() + rank,
        }
    }

    #[inline]
    pub fn covers(&self, runqueue: usize, worker: usize) -> bool {
        self.workers_under(runqueue).contains(&worker)
    }

    /// The PU that the kernel is running the caller on, if it is one of ours.
    pub(super) fn pu_under_caller(&self) -> Option<usize> {
        self.machine
            .pu_of_cpu(os::current_cpu().filter(|_| !self.machine.is_described())?)
    }

    /// Ends the workers and the monitor, if the calling thread is the only one that could need them.
    /// They start again when they are needed.
    pub fn stop_if_unused(&'static self) {
        let (thread, mut is_alone) = (current::current(), current::callers() == 1);
        Carriers::visit_threads(|_| is_alone = false);
        if is_alone && thread.carrier().is_none() {
            thread.home().inspect(|home| home.forget_seat());
            self.spares.dismiss();
            self.monitor.stop();
        }
    }

    /// The shape of one of the runtime's own pthreads, which must not inherit a thread's binding.
    pub fn pthread(&self, name: &'static CStr) -> os::Pthread<'_> {
        os::Pthread {
            name: Some(name),
            stack: os::stack_sizes().1 + (512 << 10),
            guard: arch::PAGE,
            cpus: Some(&self.cpus),
            takes_signals: false,
        }
    }
}
