//! A thread, and the ways in which it stops and is made ready.
//!
//! The `Cell` fields belong to whoever has the thread: itself and its carrier while it runs, the
//! holder of the runqueue's lock while it is queued, and its one waker in between.

use std::cell::Cell;
use std::ptr::{null, null_mut};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64};
use std::time::Instant;

use super::local::Locals;
use super::meters::Meters;
use super::placement::Placement;
use super::switch::{self, Stop};
use super::{Carrier, End, Ground, Group, Local, Tls, plain, spin_until};
use crate::arch::{Context, FloatState};
use crate::fork::generation;
use crate::protocol::park::{ParkState, Wake};
use crate::{os, trace};

/// What a parked thread waits for.
#[derive(Clone, Copy)]
pub(crate) enum Reason {
    Event,
    Lock,
    Barrier,
    Join,
    Fork,
    Tasks,
    Thread,
    Time,
}

impl Reason {
    pub(super) const NAMES: [&str; 8] = [
        "an event",
        "a lock",
        "a barrier",
        "its team to finish",
        "its team's next region",
        "tasks",
        "a thread to end",
        "time to pass",
    ];
}

type Body = Box<dyn FnOnce() + Send>;

#[repr(C, align(64))]
pub(crate) struct Thread {
    pub(super) state: ParkState,
    pub(super) reason: AtomicU8,
    /// Its home is serving for it, and it must get back there in the end.
    pub(super) is_sitting: AtomicBool,
    pub(super) next: Cell<*const Thread>,
    pub(super) previous: Cell<*const Thread>,
    pub(super) context: Context,
    /// Null while it is plain.
    pub(super) carrier: Cell<*const Carrier>,
    /// The id of a thread that stays seated for as long as this one has work, or 0.
    pub tree: AtomicU64,

    /// That of the team which made it.
    pub(super) group: Option<Arc<Group>>,
    /// That of its innermost team, which is another while it is a master.
    pub(super) team: AtomicPtr<Group>,
    pub placement: Placement,
    /// Where it runs, or last ran.
    pub pu: AtomicU32,
    /// For a plain caller, the CPU on which it opened its region; otherwise the largest value.
    cpu: AtomicU32,
    pub generation: u32,
    pub id: u64,
    pub(super) home: AtomicPtr<Carrier>,
    pub(super) locals: Locals,
    /// The id of the bubble to which its time is charged in a trace.
    pub bubble: Cell<u64>,
    pub meters: Meters,
    /// When it last stopped beside a stalled carrier, in ticks.
    pub(super) paused_at: Cell<u64>,
    /// The address of what it waits for, if that has one.
    pub(super) awaited: AtomicU64,
    pub(super) on_exit: Cell<Option<fn()>>,
    pub(super) body: Cell<Option<Body>>,
    pub(super) tls: Tls,
    /// It is a pthread of the program's.
    pub is_caller: bool,
    /// The thread that waits for its end. Set by that one, before it asks for the end.
    pub(super) reaper: Cell<Option<Arc<Thread>>>,
    /// For the reaper, once the thread has ended: its pthread, if that ends with it.
    remains: Cell<Option<os::Joinable>>,
    has_ended: AtomicBool,
    /// Its own address as its `Arc` gives it, which unlike a reference also covers the counts.
    this: AtomicPtr<Thread>,
}

// SAFETY: the module's header says who may touch the fields that are not atomic.
unsafe impl Sync for Thread {}
// SAFETY: as above; a thread takes its TLS with it.
unsafe impl Send for Thread {}

/// An id for a thread or a bubble, never 0.
pub(crate) fn new_id() -> u64 {
    const BATCH: u64 = 64;
    static NEXT_BATCH: AtomicU64 = AtomicU64::new(0);
    thread_local!(static LAST: Cell<u64> = const { Cell::new(0) });
    let last = match LAST.get() {
        last if last % BATCH == 0 => NEXT_BATCH.fetch_add(BATCH, Relaxed),
        last => last,
    };
    LAST.set(last + 1);
    last + 1
}

impl Thread {
    pub(super) fn new(
        tls: Tls,
        tree: u64,
        group: Option<Arc<Group>>,
        body: Option<Body>,
    ) -> Arc<Self> {
        let thread = Arc::new(Self {
            state: body
                .as_ref()
                .map_or_else(ParkState::default, |_| ParkState::parked()),
            reason: AtomicU8::new(Reason::Fork as u8),
            is_sitting: AtomicBool::new(false),
            next: Cell::new(null()),
            previous: Cell::new(null()),
            context: Context::inheriting(),
            carrier: Cell::new(null()),
            tree: AtomicU64::new(tree),
            team: AtomicPtr::new(group.as_ref().map_or(null(), Arc::as_ptr).cast_mut()),
            group,
            placement: Placement::default(),
            pu: AtomicU32::new(0),
            cpu: AtomicU32::new(u32::MAX),
            generation: generation(),
            id: new_id(),
            home: AtomicPtr::new(null_mut()),
            locals: Locals::default(),
            bubble: Cell::new(0),
            meters: Meters::default(),
            paused_at: Cell::new(0),
            awaited: AtomicU64::new(0),
            on_exit: Cell::new(None),
            is_caller: body.is_none(),
            body: Cell::new(body),
            tls,
            reaper: Cell::new(None),
            remains: Cell::new(None),
            has_ended: AtomicBool::new(false),
            this: AtomicPtr::default(),
        });
        thread.this.store(Arc::as_ptr(&thread).cast_mut(), Relaxed);
        thread
    }

    /// A parked ghost, which runs `body` once it is unparked. It keeps itself alive until it has
    /// ended, or is abandoned. A panic that leaves `body` aborts the process.
    pub fn ghost(tls: Tls, tree: u64, group: Option<Arc<Group>>, body: Body) -> Arc<Self> {
        let thread = Self::new(tls, tree, group, Some(body));
        std::mem::forget(thread.clone());
        thread
    }

    /// Lets go of a ghost that nobody will unpark.
    pub fn abandon(self: &Arc<Self>) {
        // SAFETY: this is the reference that `ghost` kept.
        unsafe { Arc::decrement_strong_count(Arc::as_ptr(self)) }
    }

    /// Another reference to a thread, all of which live in an `Arc`.
    pub fn share(&self) -> Arc<Self> {
        let this = self.this.load(Relaxed);
        // SAFETY: `new` has set the pointer, and the thread is alive.
        unsafe {
            Arc::increment_strong_count(this);
            Arc::from_raw(this)
        }
    }

    #[inline(always)]
    pub fn local<T: Local>(&self) -> &T {
        self.locals.get()
    }

    /// `None` stands for the default value.
    #[inline(always)]
    pub fn try_local<T: Local>(&self) -> Option<&T> {
        self.locals.try_get()
    }

    /// The carrier under the calling thread until its next switch, unless the thread is plain.
    #[inline]
    pub fn carrier(&self) -> Option<&'static Carrier> {
        // SAFETY: carriers are never freed.
        unsafe { self.carrier.get().as_ref() }
    }

    /// A ghost may have none yet, and a caller has one from its first team or seat.
    #[inline]
    pub(super) fn home(&self) -> Option<&'static Carrier> {
        // SAFETY: carriers are never freed.
        unsafe { self.home.load(Relaxed).as_ref() }
    }

    pub fn has_home(&self) -> bool {
        self.home().is_some()
    }

    /// The kernel thread under the calling thread, which must be `self`.
    #[inline]
    pub(super) fn under(&self) -> Option<&'static Carrier> {
        self.carrier().or_else(|| self.home())
    }

    /// For whoever has the thread.
    #[inline]
    pub fn team(&self) -> Option<&Group> {
        // SAFETY: `group` keeps the first alive, and the caller of `swap_team` any other.
        unsafe { self.team.load(Relaxed).as_ref() }
    }

    /// Changes the innermost team of the calling thread, which must be `self`.
    ///
    /// # Safety
    /// `team` must be null or lie in an `Arc`, and last until it is swapped out again.
    #[inline]
    pub unsafe fn swap_team(&self, team: *const Group) -> *const Group {
        let before = self.team.load(Relaxed);
        self.team.store(team.cast_mut(), Relaxed);
        if let Some(carrier) = self.carrier() {
            carrier.team.store(team.cast_mut(), Relaxed);
        }
        before
    }

    #[inline]
    pub fn is_sitting(&self) -> bool {
        self.is_sitting.load(Relaxed)
    }

    /// Whether it is tied to its kernel thread for now.
    pub fn is_anchored(&self) -> bool {
        self.is_caller || self.is_sitting()
    }

    /// Whether it should be plain from its next wake-up on.
    #[inline]
    pub(super) fn belongs_at_home(&self) -> bool {
        self.group.as_ref().is_some_and(|group| group.is_plain()) && !self.is_sitting()
    }

    /// Stops the calling thread, which must be `self`, until it is unparked. May return early.
    #[inline]
    pub fn park(&self, reason: Reason) {
        self.reason.store(reason as u8, Relaxed);
        match self.carrier() {
            None => plain::sleep(self, None),
            Some(_) if self.state.take_token() => {}
            Some(carrier) => switch::suspend(carrier, self, Stop::Park),
        }
    }

    /// Like `park`, for a thread that is only kept for later. The program takes it to have ended, and
    /// so cannot block in it a signal that it means to wait for.
    #[inline]
    pub fn park_in_reserve(&self) {
        match self.carrier() {
            Some(_) => self.park(Reason::Fork),
            None => self.sleep_in_reserve(),
        }
    }

    #[cold]
    fn sleep_in_reserve(&self) {
        let signals = os::block_process_signals();
        self.park(Reason::Fork);
        os::signal_mask(Some(&signals));
    }

    /// Like `park`, but returns at `deadline` if one is given, and names what it waits for.
    pub fn park_until(&self, reason: Reason, address: usize, deadline: Option<Instant>) {
        self.awaited.store(address as u64, Relaxed);
        match (deadline, self.carrier()) {
            (None, _) => self.park(reason),
            (Some(deadline), None) => {
                self.reason.store(reason as u8, Relaxed);
                plain::sleep(
                    self,
                    Some(deadline.saturating_duration_since(Instant::now())),
                );
            }
            (Some(deadline), Some(carrier)) => {
                let ground = carrier.ground();
                let _alarm = (ground.monitor.timers).set(ground, carrier.worker(), deadline, self);
                self.park(reason);
            }
        }
        self.awaited.store(0, Relaxed);
    }

    /// Wakes the thread. Returns true if the caller now has it and must put it on a runqueue.
    #[inline]
    pub(super) fn claim(&self) -> bool {
        match self.state.unpark() {
            Wake::Enqueue if self.belongs_at_home() => plain::send_home(self),
            Wake::Enqueue => return true,
            Wake::Futex => os::futex_wake(&self.state.0),
            Wake::Nothing => {}
        }
        false
    }

    /// Wakes the thread, on the runqueue where it was.
    #[inline]
    pub fn unpark(&self) {
        if self.generation == generation() && self.claim() {
            Ground::running().requeue(self, End::Front);
        }
    }

    /// Ends what the calling thread, which must be `self`, keeps for its teams. May switch.
    pub fn run_exit_hooks(&self) {
        self.locals.thread_ends();
        if let Some(hook) = self.on_exit.take() {
            hook();
        }
    }

    /// Lets `reaper` wait for the thread's end, which must not come before the reaper asks for it.
    pub fn set_reaper(&self, reaper: &Thread) {
        self.reaper.set(Some(reaper.share()));
    }

    /// Tells the reaper that the thread has left its stack for good, and lets go of it.
    ///
    /// # Safety
    /// It has, and this is called once. The reference must not be used afterwards.
    pub(super) unsafe fn finish(&self, reaper: Option<Arc<Self>>, remains: Option<os::Joinable>) {
        if let Some(reaper) = reaper {
            self.remains.set(remains);
            self.has_ended.store(true, Release);
            reaper.unpark();
        }
        // SAFETY: this is the reference that `ghost` kept.
        unsafe { Arc::decrement_strong_count(self.this.load(Relaxed)) };
    }

    /// Waits for the thread's end, as its reaper. Returns its pthread, if that is ending too.
    pub fn reap(&self, reaper: &Thread) -> Option<os::Joinable> {
        // Pairs with the store in `finish`.
        while !spin_until(reaper, || self.has_ended.load(Acquire)) {
            reaper.park(Reason::Thread);
        }
        self.remains.take()
    }

    /// Whether it is plain, and waits in the kernel.
    pub fn is_asleep(&self) -> bool {
        self.state.is_sleeping()
    }

    pub fn is_waiting(&self) -> bool {
        self.state.is_waiting()
    }

    /// Whether the worker that a thread has just been woken for is busy with another.
    pub fn waits_behind_another(&self) -> bool {
        let Some(ground) = Ground::started().filter(|_| !self.belongs_at_home()) else {
            return false;
        };
        let mut workers = ground.workers_under(self.placement.runqueue());
        workers.next().is_none_or(|worker| {
            let holder = ground.worker(worker).holder();
            holder.is_some_and(|it| ![0, self.id].contains(&it.running.load(Relaxed)))
        })
    }

    /// What a waiting thread waits for, and the address of that if it has one.
    pub fn awaits(&self) -> (&'static str, u64) {
        (
            Reason::NAMES[self.reason.load(Relaxed) as usize],
            self.awaited.load(Relaxed),
        )
    }

    /// The PU of the calling thread, which must be `self`. On a described machine, a plain thread
    /// is where it was placed.
    #[inline]
    pub fn current_pu(&self, ground: &Ground) -> usize {
        match self.carrier() {
            Some(carrier) => carrier.pu(),
            None => ground
                .pu_under_caller()
                .unwrap_or_else(|| self.placement.nominal_pu(ground, self.id)),
        }
    }

    /// Lets a policy start from where the calling thread is, if its tree is placed during the region
    /// that it is opening. That needs no machine tree.
    #[inline]
    pub fn note_cpu(&self) {
        let cpu = os::current_cpu().map_or(u32::MAX, |cpu| cpu as u32);
        if self.cpu.load(Relaxed) != cpu {
            self.cpu.store(cpu, Relaxed);
        }
    }

    /// Where it runs or last ran, as far as another thread can tell.
    pub fn last_pu(&self, ground: &Ground) -> usize {
        let is_noted = !self.is_sitting() && !ground.machine.is_described();
        let noted = is_noted.then(|| ground.machine.pu_of_cpu(self.cpu.load(Relaxed) as usize));
        noted.flatten().unwrap_or(self.pu.load(Relaxed) as usize)
    }

    /// For the calling thread, after the last of the program's code that comes before `set_float`.
    #[inline]
    pub fn note_float_change(&self) {
        self.context.note_float_change();
    }

    /// For the calling thread.
    #[inline]
    pub fn set_float(&self, float: FloatState) {
        self.context.set_float(float);
    }

    /// Adds an event of the calling thread, which must be `self`, to the trace. `make` gets its PU.
    pub fn record(&self, make: impl FnOnce(usize) -> trace::Event) {
        if let Some((under, ground)) = self.under().zip(Ground::started()) {
            under.clock.recorder.record(make(self.current_pu(ground)));
        }
    }
}
