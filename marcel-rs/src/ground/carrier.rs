//! Carriers, the kernel threads that run threads, and their one scheduling loop.
//!
//! Between two threads the loop goes straight from one's TLS to the other's, so it uses no TLS of
//! its own. It always leaves a thread's stack and TLS *before* it lets anyone else have the thread.

use std::cell::Cell;
use std::ptr::null;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use corosensei::CoroutineResult;

use super::idle::Habits;
use super::slot::{Slot, Tls};
use super::spares::Stacks;
use super::thread::Stop;
use super::{Chain, End, Thread, Worker};
use crate::arch::{self, FloatControl};
use crate::bubble::MissCounter;
use crate::protocol::bell::Bell;
use crate::runtime::{Runtime, generation};
use crate::{os, trace};

/// Carriers are reused but never freed, so a stale pointer to one is harmless. The `Cell` fields
/// are for its own kernel thread.
#[repr(align(128))]
pub(crate) struct Carrier {
    pub runtime: &'static Runtime,
    /// The worker whose seat it holds, or last held.
    pub(super) worker: Cell<&'static Worker>,
    pu: Cell<usize>,
    /// The id of the caller whose kernel thread this is, or 0 for one of the runtime's.
    pub(super) owner: AtomicU64,
    /// TLS that no thread uses, for when it runs none.
    pub(super) idle_pointer: Cell<usize>,
    /// The id of the thread that it is in, or 0.
    pub(super) running: AtomicU64,
    /// The team of that thread.
    pub team: AtomicU64,
    /// How many stretches it has begun.
    pub(super) stretches: AtomicU32,
    pub(super) bell: Bell,
    pub(super) habits: Habits,
    /// One more than the PU whose seat the monitor took from it as it computed, or 0.
    pub(super) stalled_on: AtomicU32,
    /// When that stretch began, in ticks.
    pub(super) stalled_at: AtomicU64,
    /// One more than the PU that it is bound to, or 0.
    pub(super) bound_to: AtomicU32,
    pub(super) kernel_thread: AtomicU32,
    pub(super) is_listed: AtomicBool,
    /// When the running thread's stretch began, if the runtime is timed.
    pub(super) since: AtomicU64,
    misses: MissCounter,
    pub recorder: trace::Recorder,
    pub(super) stacks: Stacks,
}

// SAFETY: other kernel threads touch only the atomic fields.
unsafe impl Sync for Carrier {}

impl Carrier {
    pub(super) fn new(runtime: &'static Runtime, stacks: Stacks) -> Self {
        Self {
            runtime,
            worker: Cell::new(&runtime.workers[0]),
            pu: Cell::new(0),
            owner: AtomicU64::new(0),
            idle_pointer: Cell::new(0),
            running: AtomicU64::new(0),
            team: AtomicU64::new(0),
            stretches: AtomicU32::new(0),
            bell: Bell::default(),
            habits: Habits::default(),
            stalled_on: AtomicU32::new(0),
            stalled_at: AtomicU64::new(0),
            bound_to: AtomicU32::new(0),
            kernel_thread: AtomicU32::new(0),
            is_listed: AtomicBool::new(false),
            since: AtomicU64::new(0),
            misses: MissCounter::default(),
            recorder: trace::Recorder::new(),
            stacks,
        }
    }

    /// Its name in a seat.
    #[inline]
    pub(super) fn token(&self) -> usize {
        &raw const *self as usize
    }

    #[inline]
    pub fn pu(&self) -> usize {
        self.pu.get()
    }

    /// The carrier that a seat's holder stands for, unless the seat is free or reserved.
    pub(super) fn holding(worker: &Worker) -> Option<&'static Self> {
        let holder = worker.seat.holder();
        // SAFETY: any other holder is a carrier, and those are never freed.
        (holder > crate::protocol::seat::RESERVED).then(|| unsafe { &*(holder as *const Self) })
    }

    #[inline]
    pub(super) fn turn_to(&self, pu: usize) {
        self.pu.set(pu);
        self.worker.set(&self.runtime.workers[pu]);
    }

    #[inline]
    pub fn holds_seat(&self) -> bool {
        self.worker.get().seat.holder() == self.token()
    }

    #[inline]
    pub fn has_work(&self) -> bool {
        self.runtime.has_work(self.worker.get())
    }

    /// Whether `thread` should yield to another. Between stretches, code may run on its TLS while
    /// the carrier is not in it.
    pub(super) fn has_work_besides(&self, thread: &Thread) -> bool {
        self.running.load(Relaxed) == thread.id
            && thread.generation == generation()
            && self.holds_seat()
            && self.has_work()
    }

    #[inline]
    pub(super) fn may_run(&self, thread: &Thread) -> bool {
        let owner = self.owner.load(Relaxed);
        owner == 0 || owner == thread.tree.load(Relaxed)
    }

    /// Runs threads, starting with the caller if this is a caller's carrier, until the caller has
    /// ended or a spare retires. Returns true if the caller ended right here, on its own TLS.
    pub(super) fn serve(&'static self, caller: Option<&'static Thread>) -> bool {
        let mut next = caller;
        loop {
            let Some(thread) = next.or_else(|| self.search_and_load()) else {
                return false;
            };
            let stop = self.run(thread);
            if stop == Stop::End && caller.is_some_and(|caller| std::ptr::eq(caller, thread)) {
                return true;
            }

            let float = FloatControl::read();
            thread.float.set(float);
            let mut vacant = if stop == Stop::End {
                vacate(thread)
            } else {
                None
            };
            next = self.pick(self.runtime.wants.meet).map(|(thread, _)| thread);
            match next {
                Some(next) => self.load(next, float, &mut vacant),
                // SAFETY: this TLS is the carrier's alone.
                None => unsafe { arch::set_thread_pointer(self.idle_pointer.get()) },
            }
            match stop {
                Stop::Park if thread.state.park() => {}
                Stop::Park => self.requeue(thread, End::Front),
                Stop::Yield => self.requeue(thread, End::Back),
                Stop::End => self.bury(thread, vacant),
            }
        }
    }

    #[inline(never)]
    fn search_and_load(&'static self) -> Option<&'static Thread> {
        self.search()
            .inspect(|thread| self.load(thread, FloatControl::read(), &mut None))
    }

    /// Takes the next thread, bottom first, and tells whether it came from above the leaf.
    #[inline]
    pub(super) fn pick(&self, leaf_only: bool) -> Option<(&'static Thread, bool)> {
        if !self.holds_seat() {
            return None;
        }
        let runqueues = self.runtime.served_by(self.worker.get());
        let (level, runqueue) = runqueues
            .enumerate()
            .find(|(_, runqueue)| !runqueue.looks_empty())?;
        if leaf_only && level > 0 {
            return None;
        }
        let thread = runqueue.pop(|thread| self.may_run(thread))?;
        // SAFETY: carriers are never freed.
        match unsafe { thread.home.load(Relaxed).as_ref() } {
            Some(home) if home.token() != self.token() && home.bell.claim() => {
                self.send_home(thread, home)
            }
            _ => return Some((thread, level > 0)),
        }
        None
    }

    /// Gives a caller and this seat to the caller's own kernel thread, which was asleep.
    #[cold]
    fn send_home(&self, caller: &Thread, home: &Carrier) {
        let worker = self.worker.get();
        self.runtime
            .enqueue(worker.leaf(), Chain::of(caller), End::Front);
        worker.seat.pass(self.token(), home.token());
        home.ring(Some(self.pu()));
    }

    /// Puts a thread's TLS and floating-point control in place.
    #[inline]
    fn load(&self, thread: &Thread, float: FloatControl, vacant: &mut Option<Slot>) {
        if thread.thread_pointer.get() == 0 {
            self.house(thread, vacant);
        }
        if thread.thread_pointer.get() != arch::thread_pointer() {
            // SAFETY: we have the thread, so nobody else is using its TLS.
            unsafe { arch::set_thread_pointer(thread.thread_pointer.get()) };
        }
        thread.float.get().replace(float);
    }

    /// Finds a slot for a ghost; the one that has just been left is the warmest.
    fn house(&self, ghost: &Thread, vacant: &mut Option<Slot>) {
        let slot = ghost
            .slot
            .take()
            .or_else(|| vacant.take_if(|slot| slot.tls == Tls::Pooled && ghost.tls == Tls::Pooled));
        let slot = slot.map_or_else(|| self.runtime.take_slot(self.pu(), ghost.tls), Ok);
        ghost.embody(slot.unwrap_or_else(|error| os::out_of_threads(&error)));
    }

    #[inline]
    fn run(&'static self, thread: &Thread) -> Stop {
        self.stretches
            .store(self.stretches.load(Relaxed).wrapping_add(1), Relaxed);
        self.running.store(thread.id, Relaxed);
        self.team.store(thread.placement.team(), Relaxed);
        thread.pu.store(self.pu() as u32, Relaxed);
        thread.carrier.set(self);
        self.start_clock();
        // SAFETY: we have the thread, and `load` or `enter` has made its coroutine.
        let coroutine = unsafe { (*thread.coroutine.get()).as_mut().unwrap_unchecked() };
        arch::keep_frame_pointer();
        let result = coroutine.resume(());
        self.stop_clock(thread);
        self.running.store(0, Relaxed);
        if !self.holds_seat() || self.worker.get().stalls.any() {
            thread.paused_at.set(arch::ticks());
            self.end_stall(Some(thread));
        }
        match result {
            CoroutineResult::Yield(stop) => stop,
            CoroutineResult::Return(()) => {
                thread.carrier.set(null());
                Stop::End
            }
        }
    }

    #[inline]
    pub(crate) fn start_clock(&self) {
        if self.runtime.is_timed {
            if self.runtime.wants.cache_misses {
                self.misses.start(self.kernel_thread.load(Relaxed));
            }
            self.since.store(arch::ticks(), Relaxed);
        }
    }

    /// Accounts for the time since `start_clock`.
    #[inline]
    pub(crate) fn stop_clock(&self, thread: &Thread) {
        if self.runtime.is_timed {
            self.stop_clock_in(thread, thread.position.get().bubble_id);
        }
    }

    pub(crate) fn stop_clock_in(&self, thread: &Thread, bubble: u64) {
        let (start, end) = (self.since.load(Relaxed), arch::ticks());
        self.since.store(0, Relaxed);
        if self.runtime.wants.cache_misses {
            self.misses.stop(&thread.placement.meters);
        }
        // What is left of a stretch that ends in a wait is not worth an event.
        if start != 0 && end > start + arch::MICROSECOND / 4 {
            thread
                .ticks
                .store(thread.ticks.load(Relaxed) + (end - start), Relaxed);
            self.recorder.record(trace::Event::Run {
                pu: self.pu(),
                thread: thread.id,
                bubble,
                start,
                end,
            });
        }
    }

    pub(super) fn requeue(&self, thread: &Thread, end: End) {
        self.runtime
            .enqueue(thread.placement.runqueue(), Chain::of(thread), end);
    }

    fn bury(&self, thread: &Thread, slot: Option<Slot>) {
        if thread.generation != generation() {
            os::fatal(format_args!(
                "a process forked inside a parallel region cannot outlive it"
            ));
        }
        // SAFETY: carriers are never freed.
        if let Some(home) = unsafe { thread.home.load(Relaxed).as_ref() } {
            if home.bell.recall() {
                home.ring(None);
            }
            return;
        }
        if let Some(slot) = slot.filter(|slot| slot.tls == Tls::Pooled) {
            self.runtime.pool_slot(self.pu(), slot);
        }
        // SAFETY: this is the reference that `Thread::ghost` kept.
        unsafe { std::sync::Arc::decrement_strong_count(thread) };
    }

    /// Binds or frees a carrier of the runtime's, as the runtime now wants.
    #[inline]
    pub(super) fn update_binding(&self, crowded: bool) {
        let explicit = self.runtime.config.bind == crate::Bind::Always;
        let bind = self.runtime.binding.load(Relaxed) && (explicit || !crowded);
        let wanted = if bind { self.pu() as u32 + 1 } else { 0 };
        if wanted != self.bound_to.load(Relaxed) && self.owner.load(Relaxed) == 0 {
            self.bound_to.store(wanted, Relaxed);
            match bind {
                true => os::CpuMask::new(&[self.runtime.machine.pu(self.pu()).os_index()]).apply(0),
                false => self.runtime.cpus.apply(0),
            }
        }
    }
}

/// Takes the slot of a thread that has ended. A caller's slot is its carrier's, and stays.
fn vacate(thread: &Thread) -> Option<Slot> {
    if thread.is_caller() {
        return None;
    }
    thread.slot.take().inspect(|slot| slot.set_tenant(null()))
}

/// Gives the child of a bound worker the whole mask back.
pub(crate) fn unbind_after_fork(runtime: &Runtime) {
    let carrier = super::try_current().and_then(Thread::carrier);
    if carrier.is_some_and(|carrier| carrier.bound_to.load(Relaxed) != 0) {
        runtime.cpus.apply(0);
    }
}
