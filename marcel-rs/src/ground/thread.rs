//! A thread, and the ways in which it stops and is made ready.
//!
//! The `Cell` fields belong to whoever has the thread: itself and its carrier while it runs, the
//! holder of the runqueue's lock while it is queued, and its one waker in between.

use std::cell::{Cell, UnsafeCell};
use std::ptr::{null, null_mut};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicU8, AtomicU32, AtomicU64};
use std::time::{Duration, Instant};
use std::{io, panic};

use corosensei::{Coroutine, Yielder};

use super::slot::{Slot, Span, Tls, usable_stack};
use super::{Carrier, Chain, End, caller, current};
use crate::arch::{self, FloatControl};
use crate::bubble::{Placement, Position};
use crate::os;
use crate::parallel::Teamwork;
use crate::protocol::park::{ParkState, SLEEPING, Wake};
use crate::runtime::{Runtime, generation};
use crate::thread::Ties;

/// Why a thread gave its carrier back.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stop {
    Park,
    Yield,
    End,
}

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
    const NAMES: [&str; 8] = [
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

#[repr(C, align(64))]
pub(crate) struct Thread {
    pub(super) state: ParkState,
    reason: AtomicU8,
    pub(super) next: Cell<*const Thread>,
    pub(super) previous: Cell<*const Thread>,
    pub(super) thread_pointer: Cell<usize>,
    pub(super) float: Cell<FloatControl>,
    /// Null in a plain pthread, which waits in the kernel.
    pub(super) carrier: Cell<*const Carrier>,
    /// The id of a caller that cannot leave `enter` while this thread has work, or 0. A caller's
    /// own kernel thread runs no other threads, lest one of them keep it.
    pub tree: AtomicU64,
    /// For a caller, the carrier that is its own kernel thread.
    pub(super) home: AtomicPtr<Carrier>,

    pub(super) yielder: Cell<*const Yielder<(), Stop>>,
    pub(super) coroutine: UnsafeCell<Option<Coroutine<(), Stop, (), Span>>>,
    pub placement: Placement,
    /// Where it runs, or last ran.
    pub pu: AtomicU32,
    pub generation: u32,
    pub id: u64,
    pub position: Cell<Position>,
    /// The ticks that it has run, if the runtime is timed.
    pub ticks: AtomicU64,
    /// When it last stopped beside a stalled carrier, in ticks.
    pub(super) paused_at: Cell<u64>,
    /// The address of what it waits for, if that has one.
    awaited: AtomicU64,
    pub(super) on_exit: Cell<Option<fn()>>,
    pub(super) slot: Cell<Option<Slot>>,
    body: Cell<Option<Box<dyn FnOnce() + Send>>>,
    /// Leak checkers do not look at our stacks, which hold the only other pointer to a running body.
    _body_address: *const (),
    pub(super) tls: Tls,
    pub teamwork: Teamwork,
    pub ties: Ties,
}

// SAFETY: the module's header says who may touch the fields that are not atomic.
unsafe impl Sync for Thread {}
// SAFETY: as above; a coroutine takes its TLS with it.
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
    pub(super) fn new(tls: Tls, tree: u64, body: Option<Box<dyn FnOnce() + Send>>) -> Self {
        Self {
            state: ParkState::default(),
            reason: AtomicU8::new(Reason::Fork as u8),
            next: Cell::new(null()),
            previous: Cell::new(null()),
            thread_pointer: Cell::new(0),
            float: Cell::new(FloatControl::read()),
            carrier: Cell::new(null()),
            tree: AtomicU64::new(tree),
            home: AtomicPtr::new(null_mut()),
            yielder: Cell::new(null()),
            coroutine: UnsafeCell::new(None),
            placement: Placement::default(),
            pu: AtomicU32::new(0),
            generation: generation(),
            id: new_id(),
            position: Cell::default(),
            ticks: AtomicU64::new(0),
            paused_at: Cell::new(0),
            awaited: AtomicU64::new(0),
            on_exit: Cell::new(None),
            slot: Cell::new(None),
            _body_address: body
                .as_deref()
                .map_or(null(), |body| std::ptr::from_ref(body).cast()),
            body: Cell::new(body),
            tls,
            teamwork: Teamwork::default(),
            ties: Ties::default(),
        }
    }

    /// A parked ghost, which takes a slot and runs `body` once it is unparked. It keeps itself
    /// alive until then. A panic that leaves `body` aborts the process.
    pub fn ghost(tls: Tls, tree: u64, body: Box<dyn FnOnce() + Send>) -> Arc<Self> {
        let mut thread = Self::new(tls, tree, Some(body));
        thread.state = ParkState::parked();
        let thread = Arc::new(thread);
        std::mem::forget(thread.clone());
        thread
    }

    /// Gives a ghost that nobody has unparked its slot now, or else lets go of it for good.
    pub fn reserve_slot(self: &Arc<Self>, runtime: &Runtime) -> io::Result<()> {
        self.reserve_slot_of(runtime, None)
    }

    /// Like `reserve_slot`. A slot with a stack size of its own is never pooled.
    pub fn reserve_slot_of(
        self: &Arc<Self>,
        runtime: &Runtime,
        stack_size: Option<usize>,
    ) -> io::Result<()> {
        let slot = match stack_size {
            Some(size) => runtime.new_slot(Some(usable_stack(size)), Tls::Fresh),
            None => runtime.take_slot(current_pu_index(runtime), self.tls),
        };
        let slot = slot.inspect_err(|_| {
            // SAFETY: this is the reference that `ghost` kept for a run that will not happen.
            unsafe { Arc::decrement_strong_count(Arc::as_ptr(self)) }
        })?;
        self.slot.set(Some(slot));
        Ok(())
    }

    /// Makes the coroutine of a ghost, on `slot`.
    pub(super) fn embody(&self, slot: Slot) {
        let thread = &raw const *self;
        let start = move |yielder: &Yielder<(), Stop>, ()| {
            // SAFETY: the thread keeps itself alive until its coroutine has returned.
            let thread = unsafe { &*thread };
            thread.yielder.set(yielder);
            caller::set_current(thread);
            let body = panic::AssertUnwindSafe(|| {
                thread.body.take().expect("a ghost has a body")();
                thread.run_exit_hook();
            });
            if panic::catch_unwind(body).is_err() {
                std::process::abort();
            }
            caller::clear_words();
            arch::keep_frame_pointer();
        };
        arch::valgrind::revive(slot.stack.base - 512..slot.stack.base);
        // SAFETY: we have the thread, and the slot's stack is unused until the coroutine returns.
        unsafe { *self.coroutine.get() = Some(Coroutine::with_stack_unchecked(slot.stack, start)) };
        self.thread_pointer.set(slot.thread_pointer);
        slot.set_tenant(self);
        self.slot.set(Some(slot));
    }

    /// Ends what the calling thread, which must be `self`, keeps for its teams. May switch.
    pub fn run_exit_hook(&self) {
        self.teamwork.dismiss();
        if let Some(hook) = self.on_exit.take() {
            hook();
        }
    }

    /// Another reference to a thread, all of which live in an `Arc`.
    pub fn share(&self) -> Arc<Self> {
        // SAFETY: `ghost` and `current` are the only makers of threads.
        unsafe {
            Arc::increment_strong_count(self);
            Arc::from_raw(self)
        }
    }

    /// The carrier under the calling thread, until its next switch.
    #[inline]
    pub fn carrier(&self) -> Option<&'static Carrier> {
        // SAFETY: carriers are never freed.
        unsafe { self.carrier.get().as_ref() }
    }

    #[inline]
    fn suspend(&self, stop: Stop) {
        arch::keep_frame_pointer();
        // SAFETY: a thread that has a carrier is inside the coroutine that set this pointer.
        unsafe { &*self.yielder.get() }.suspend(stop);
    }

    /// Stops the calling thread, which must be `self`, until it is unparked. May return early.
    #[inline]
    pub fn park(&self, reason: Reason) {
        self.reason.store(reason as u8, Relaxed);
        if self.carrier.get().is_null() {
            self.sleep(None);
        } else if !self.state.take_token() {
            self.suspend(Stop::Park);
        }
    }

    /// Like `park`, but returns at `deadline` if one is given, and names what it waits for.
    pub fn park_until(&self, reason: Reason, address: usize, deadline: Option<Instant>) {
        self.awaited.store(address as u64, Relaxed);
        match (deadline, self.carrier()) {
            (None, _) => self.park(reason),
            (Some(deadline), None) => {
                self.sleep(Some(deadline.saturating_duration_since(Instant::now())))
            }
            (Some(deadline), Some(carrier)) => {
                let _alarm = carrier.runtime.set_alarm(deadline, self);
                self.park(reason);
            }
        }
        self.awaited.store(0, Relaxed);
    }

    #[cold]
    fn sleep(&self, limit: Option<Duration>) {
        if self.state.sleep() {
            os::futex_wait(&self.state.0, SLEEPING, limit);
            self.state.awaken();
        }
    }

    /// Wakes the thread. Returns true if the caller now has it and must put it on a runqueue.
    #[inline]
    pub fn claim(&self) -> bool {
        match self.state.unpark() {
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
            Runtime::get().enqueue(self.placement.runqueue(), Chain::of(self), End::Front);
        }
    }

    /// Takes the calling thread to its runqueue, if a policy has moved it away from this PU.
    #[inline]
    pub fn follow_placement(&self) {
        if self.placement.take_move()
            && let Some(carrier) = self.carrier()
            && !carrier
                .runtime
                .covers(self.placement.runqueue(), carrier.pu())
        {
            self.suspend(Stop::Yield);
        }
    }

    /// What to tell the user, if a fault of the calling thread at `address` is a stack overflow.
    pub fn overflow_message(&self, address: usize, stack_pointer: usize) -> Option<&'static str> {
        if self.is_caller() {
            let is_on_stack = self.carrier().is_some()
                && (stack_pointer.wrapping_sub(4096)..stack_pointer + (64 << 10))
                    .contains(&address);
            return is_on_stack.then_some("marcel: stack overflow in the thread that opened the region: raise ulimit -s (OMP_STACKSIZE is for the others)\n");
        }
        // SAFETY: the slot of a running thread does not change.
        let stack = unsafe { &*self.slot.as_ptr() }.as_ref()?.stack;
        let is_past_end = stack_pointer < stack.base - stack.size + 4096
            && (stack_pointer.wrapping_sub(4096)..stack.base).contains(&address);
        is_past_end.then_some(
            "marcel: stack overflow in a thread: raise OMP_STACKSIZE, for example to 64M\n",
        )
    }

    /// Whether it is a pthread of the application's that has been in `enter`.
    pub fn is_caller(&self) -> bool {
        !self.home.load(Relaxed).is_null()
    }

    pub fn is_waiting(&self) -> bool {
        self.state.is_waiting()
    }

    /// What a waiting thread waits for, and the address of that if it has one.
    pub fn awaits(&self) -> (&'static str, u64) {
        (
            Reason::NAMES[self.reason.load(Relaxed) as usize],
            self.awaited.load(Relaxed),
        )
    }

    /// The PU of the calling thread, which must be `self`.
    #[inline]
    pub fn current_pu(&self, runtime: &Runtime) -> usize {
        self.carrier()
            .map_or_else(|| runtime.pu_under_caller().unwrap_or(0), Carrier::pu)
    }
}

fn current_pu_index(runtime: &Runtime) -> usize {
    current().current_pu(runtime)
}

/// The PU that the calling thread is on, as an index into [`topology::machine`](crate::topology::machine).
pub fn current_pu() -> usize {
    current_pu_index(Runtime::get())
}

/// Lets the threads that wait for this worker run. If there are none, yields to the kernel.
pub fn yield_now() {
    let thread = caller::try_current();
    match thread.zip(thread.and_then(Thread::carrier)) {
        Some((thread, carrier)) if carrier.has_work_besides(thread) => thread.suspend(Stop::Yield),
        _ => os::yield_cpu(),
    }
}
