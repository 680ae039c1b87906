//! Carriers: the kernel threads that Marcel knows, how they sleep and wake, and the list of them.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::io;
use std::ptr::{null, null_mut};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize};
use std::time::Duration;

use super::binding::Binding;
use super::meters::Clock;
use super::patience::Patience;
use super::side_stack::SideStack;
use super::slot::Loan;
use super::spares::Listing;
use super::stall::Stall;
use super::steal::Thief;
use super::switch::Stop;
use super::{Ground, Group, Slot, Thread, Worker, search};
use crate::arch::{self, Context};
use crate::fork::{PerProcess, generation};
use crate::os;
use crate::protocol::carrier_state::{CarrierState, Next};
use crate::protocol::spin::SpinLock;

/// Carriers are reused but never freed, so a stale pointer to one is harmless. The `Cell` fields
/// are for its own kernel thread, and for its creator until that starts, unless they say otherwise.
#[repr(align(128))]
pub(crate) struct Carrier {
    pub(super) state: CarrierState,
    /// Set, with `worker`, before it first serves.
    ground: Cell<*const Ground>,
    /// The worker whose seat it holds, or last held.
    worker: Cell<*const Worker>,
    /// The PU of that worker. For a private one, it is the PU that the carrier came for.
    pu: Cell<usize>,
    /// The id of its own thread, if that has made it serve; 0 in a spare.
    pub(super) owner: AtomicU64,
    /// The id of the thread that it is in, or 0.
    pub(super) running: AtomicU64,
    /// The innermost team of that thread, only for comparing.
    pub(super) team: AtomicPtr<Group>,
    /// How many stretches it has begun.
    pub(super) stretches: AtomicU32,
    /// The thread that it has just left, which the next code to run on it must deal with.
    pub(super) stopped: Cell<Option<(&'static Thread, Stop)>>,
    /// Its scheduling loop, on the side stack.
    pub(super) side: Context,
    /// What to resume when it is recalled. Written by whoever recalls it.
    recalled_to: Cell<*const Context>,
    /// Lends the TLS for `side` while the own thread's may be in use elsewhere.
    pub(super) side_tls: Cell<Option<Slot>>,
    /// One more than the PU whose seat it asks for when its own thread makes it serve, or 0.
    pub(super) usual_pu: AtomicUsize,
    /// Its plain thread is waiting for its team, and so has no use for its CPU.
    pub(super) is_waiting: AtomicBool,
    pub(super) kernel_thread: AtomicU32,
    pub(super) patience: Patience,
    pub(super) thief: Thief,
    pub(super) stall: Stall,
    pub(super) binding: Binding,
    pub(super) listing: Listing,
    pub(super) loan: Loan,
    pub(super) clock: Clock,
    pub(super) side_stack: SideStack,
}

// SAFETY: the type's comment says who may touch the fields that are not atomic.
unsafe impl Sync for Carrier {}

/// The process's carriers.
#[derive(Default)]
pub(crate) struct Carriers {
    pub(super) all: SpinLock<Vec<&'static Carrier>>,
    /// Those that have no kernel thread.
    unused: SpinLock<Vec<&'static Carrier>>,
}

pub(super) static CARRIERS: PerProcess<Carriers> = PerProcess::new();

impl Carriers {
    /// A carrier in the state `Own`, for a kernel thread to move into.
    pub(super) fn take() -> io::Result<&'static Carrier> {
        let (_errno, carriers) = (os::SavedErrno::new(), CARRIERS.get());
        if let Some(unused) = carriers.unused.lock().pop() {
            return Ok(unused);
        }
        let carrier = Box::leak(Box::new(Carrier::new(SideStack::new()?)));
        carriers.all.lock().push(carrier);
        Ok(carrier)
    }

    pub(super) fn give_back(carrier: &'static Carrier) {
        CARRIERS.get().unused.lock().push(carrier);
    }

    pub(super) fn all() -> Vec<&'static Carrier> {
        CARRIERS.get().all.lock().clone()
    }

    /// Visits every started thread that is not a caller.
    pub fn visit_threads(mut visit: impl FnMut(&Thread)) {
        for carrier in Self::all() {
            carrier.loan.visit_tenant(&mut visit);
        }
    }

    /// For each thread that is running, by its id: the kernel thread under it, and the tick at
    /// which its timed stretch began, or 0.
    pub fn running_threads() -> BTreeMap<u64, (u32, u64)> {
        let running = |carrier: &Carrier| {
            let (id, under) = (&carrier.running, &carrier.kernel_thread);
            Some((
                id.load(Relaxed),
                (under.load(Relaxed), carrier.clock.since()),
            ))
            .filter(|&(id, _)| id != 0)
        };
        Self::all().into_iter().filter_map(running).collect()
    }
}

impl Carrier {
    fn new(side_stack: SideStack) -> Self {
        Self {
            state: CarrierState::default(),
            ground: Cell::new(null()),
            worker: Cell::new(null()),
            pu: Cell::new(0),
            owner: AtomicU64::new(0),
            running: AtomicU64::new(0),
            team: AtomicPtr::new(null_mut()),
            stretches: AtomicU32::new(0),
            stopped: Cell::new(None),
            side: Context::default(),
            recalled_to: Cell::new(null()),
            side_tls: Cell::new(None),
            usual_pu: AtomicUsize::new(0),
            is_waiting: AtomicBool::new(false),
            kernel_thread: AtomicU32::new(0),
            patience: Patience::default(),
            thief: Thief::default(),
            stall: Stall::default(),
            binding: Binding::default(),
            listing: Listing::default(),
            loan: Loan::default(),
            clock: Clock::default(),
            side_stack,
        }
    }

    /// Makes this the carrier of the calling kernel thread.
    pub(super) fn move_in(&self) {
        self.kernel_thread.store(os::kernel_thread_id(), Relaxed);
        self.loan.vacant.thread_pointer.set(arch::thread_pointer());
        self.side_stack.offer();
    }

    /// Gives up what it keeps for its own thread to sit.
    pub(super) fn forget_seat(&self) {
        if let Some(pu) = self.usual_pu.swap(0, Relaxed).checked_sub(1) {
            self.ground().worker(pu).forget_caller(self);
        }
        drop(self.side_tls.take());
    }

    pub(super) fn move_out(&'static self) {
        self.forget_seat();
        self.loan.caller.store(0, Relaxed);
        self.loan.signals.set(None);
        self.side.thread_pointer.set(0);
        self.running.store(0, Relaxed);
        self.kernel_thread.store(0, Relaxed);
        self.binding.forget();
        self.side_stack.withdraw();
        Carriers::give_back(self);
    }

    /// Makes sure that the scheduling loop can be switched to, and that it will use this TLS.
    pub(super) fn prepare_side(&'static self, thread_pointer: usize) {
        extern "C" fn run_side(carrier: usize) -> ! {
            // SAFETY: this is the address given below, and carriers are never freed.
            search::schedule(unsafe { &*(carrier as *const Carrier) })
        }
        if self.side.thread_pointer.replace(thread_pointer) == 0 {
            // SAFETY: the last kernel thread to use the stack has left it for good. It gets its
            // guard before anything deep runs.
            unsafe {
                self.side
                    .start_at(self.side_stack.top(), run_side, self.token())
            };
        }
    }

    /// Leaves the calling kernel thread's own stack for the scheduling loop, until it is resumed.
    pub(super) fn step_aside(&'static self, from: &Context) {
        self.prepare_side(arch::thread_pointer());
        // SAFETY: the loop is suspended, and takes over this TLS. It lets others have `from`.
        unsafe { from.switch_to(&self.side) };
    }

    /// Its name in a seat.
    #[inline]
    pub(super) fn token(&self) -> usize {
        &raw const *self as usize
    }

    /// The carrier that a seat's holder stands for, unless the seat is free or reserved.
    #[inline]
    pub(super) fn of_token(token: usize) -> Option<&'static Self> {
        // SAFETY: any other token is a carrier's address, and carriers are never freed.
        (token > crate::protocol::seat::RESERVED).then(|| unsafe { &*(token as *const Self) })
    }

    #[inline]
    pub(super) fn turn_to(&self, ground: &'static Ground, worker: usize) {
        self.ground.set(ground);
        self.worker.set(ground.worker(worker));
        if worker < ground.pu_count() {
            self.pu.set(worker);
        }
    }

    /// For a carrier that is serving, or has served.
    #[inline]
    pub(super) fn ground(&self) -> &'static Ground {
        // SAFETY: `turn_to` has set it.
        unsafe { &*self.ground.get() }
    }

    /// For a carrier that is serving, or has served.
    #[inline]
    pub fn worker(&self) -> &'static Worker {
        // SAFETY: `turn_to` has set it.
        unsafe { &*self.worker.get() }
    }

    #[inline]
    pub fn pu(&self) -> usize {
        self.pu.get()
    }

    #[inline]
    pub(super) fn holds_seat(&self) -> bool {
        self.worker().seat.holder() == self.token()
    }

    #[inline]
    pub(super) fn has_work(&self) -> bool {
        self.worker().has_work(self.ground())
    }

    /// In a forked child, a thread's carrier is still the parent's.
    #[inline]
    pub(super) fn is_current(&self) -> bool {
        self.ground().generation == generation()
    }

    /// A carrier runs only threads that its own must outlast, lest one of them keep it.
    #[inline]
    pub(super) fn may_run(&self, thread: &Thread) -> bool {
        let owner = self.owner.load(Relaxed);
        owner == 0 || owner == thread.tree.load(Relaxed)
    }

    /// Wakes a claimed carrier, to serve `worker` if one is given.
    pub(super) fn call(&self, worker: Option<usize>) {
        self.state.call(worker);
        os::futex_wake(&self.state.0);
    }

    /// Makes the carrier resume `context`, which is on its own stack and which the caller has.
    pub(super) fn recall(&self, context: &Context) {
        self.recalled_to.set(context);
        if self.state.recall() {
            os::futex_wake(&self.state.0);
        }
    }

    /// Ends a spare that has claimed itself.
    pub(super) fn quit(&self, context: &Context) {
        self.recalled_to.set(context);
        self.state.quit();
    }

    /// Leaves the scheduling loop for what the carrier was recalled to.
    pub(super) fn resume_own(&self) {
        // SAFETY: whoever recalled it gave up that context, and keeps it alive until it is resumed.
        unsafe { self.side.switch_to(&*self.recalled_to.get()) };
    }

    /// Sleeps until it is called, `Some(true)`, or recalled, `Some(false)`, or `limit` has passed.
    pub(super) fn sleep(&self, limit: Option<Duration>) -> Option<bool> {
        loop {
            match self.state.poll() {
                Next::Sleep(word) if os::futex_wait(&self.state.0, word, limit) => {}
                Next::Sleep(_) => return None,
                Next::RunOwn => return Some(false),
                Next::Serve(worker) => {
                    worker.inspect(|&worker| self.turn_to(self.ground(), worker));
                    return Some(true);
                }
            }
        }
    }
}
