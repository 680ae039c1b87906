//! Slots, and the life of the runtime's carriers.
//!
//! Each of them is a pthread whose start routine runs one *tenant* after another. When the pthread
//! sleeps on its side stack, other carriers switch to that routine, and so to its stack and TLS.
//! glibc thus makes the guard, commits the pages lazily, and reports the right bounds.

use std::cell::Cell;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::{null, null_mut};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::{io, process};

use super::monitor::JOINED_BY_MONITOR;
use super::switch::{self, Stop};
use super::{Carrier, Carriers, Ground, Thread, current, meters};
use crate::arch::{self, Context, PAGE};
use crate::os::{self, Ending};
use crate::protocol::spin::SpinLock;

/// Wide enough to catch a large frame that does not probe its pages.
const GUARD: usize = 1 << 20;
/// For the frames of the start routine and of a switch.
pub(super) const OWN_FRAMES: usize = 32 << 10;

/// Whether a thread's TLS must be new.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Tls {
    /// Initialised for this thread and destroyed after it, as a pthread's is.
    #[default]
    Fresh,
    /// Left by whichever thread had the slot before.
    Pooled,
}

/// What one of the runtime's carriers lends. The `Cell` fields belong to whoever has the slot, or
/// the tenant.
#[derive(Default)]
pub(super) struct Loan {
    /// The start routine, between two tenants. Its TLS is the carrier's own, also in a caller's.
    pub vacant: Context,
    /// The tenant's address, or 0. It is locked for those who only look.
    pub tenant: SpinLock<usize>,
    /// The address of the caller whose home this is, or 0. Only a debugger reads it.
    pub caller: AtomicUsize,
    tls: Cell<Tls>,
    pthread: Cell<libc::pthread_t>,
    is_awaited: Cell<bool>,
    /// The top of the stack, and the bytes that a tenant may count on.
    pub stack: Cell<(usize, usize)>,
    /// The node whose pools it belongs to.
    node: Cell<usize>,
    /// Its pages have been brought to that node.
    is_on_node: Cell<bool>,
    /// The signal mask to restore when the pthread is next plain, if it has blocked them all.
    pub signals: Cell<Option<libc::sigset_t>>,
}

impl Loan {
    fn set_tenant(&self, thread: *const Thread) {
        *self.tenant.lock() = thread as usize;
    }

    /// For the start routine.
    fn tenant(&self) -> Option<&'static Thread> {
        // SAFETY: a thread keeps itself alive until it has ended.
        unsafe { (*self.tenant.lock() as *const Thread).as_ref() }
    }

    /// For the tenant.
    #[inline]
    pub fn is_on(&self, node: usize) -> bool {
        self.is_on_node.get() && self.node.get() == node
    }

    /// Moves the stack and TLS to the tenant, which is the caller and is to stay on `node`. glibc has
    /// touched them in the pthread's creator, and the pthread wherever the kernel started it.
    #[cold]
    pub fn bring_to(&self, node: usize) {
        let (top, size) = self.stack.get();
        // glibc's record of a pthread is at the top of its stack's mapping, above the frames.
        let (record, tls) = (self.pthread.get() as usize, arch::thread_pointer());
        let pages = (top - size) / PAGE * PAGE..(record.max(tls) + 1).next_multiple_of(PAGE);
        os::bring_pages(pages, &[record, top]);
        self.node.set(node);
        self.is_on_node.set(true);
    }

    pub fn visit_tenant(&self, visit: impl FnOnce(&Thread)) {
        let tenant = self.tenant.lock();
        // SAFETY: the field is cleared, under its lock, before the thread lets go of itself.
        unsafe { (*tenant as *const Thread).as_ref() }.map(visit);
    }
}

impl Thread {
    /// The addresses that the stack of the calling thread surely has, unless it is a caller.
    pub fn stack(&self) -> Option<std::ops::Range<usize>> {
        let (top, size) = self.home().filter(|_| !self.is_caller)?.loan.stack.get();
        Some(top - size..top)
    }
}

/// How one of the runtime's carriers begins.
pub(super) enum Start {
    /// It runs this ghost.
    Plain(&'static Thread),
    /// It is lent, and takes this signal mask if it is ever plain.
    Lent(Tls, libc::sigset_t),
    /// It is claimed by its creator.
    Spare(&'static Ground),
}

/// The shape of a pthread whose tenants get `bytes` of stack, or else a pthread's default.
pub(super) fn pthread_with_stack<'a>(bytes: Option<usize>) -> os::Pthread<'a> {
    let (default, overhead) = os::stack_sizes();
    let bytes = bytes.unwrap_or(default).clamp(64 << 10, 1 << 47);
    os::Pthread {
        name: None,
        stack: overhead + OWN_FRAMES + bytes.next_multiple_of(PAGE),
        guard: GUARD.min(bytes.next_multiple_of(PAGE)),
        cpus: None,
        takes_signals: false,
    }
}

/// Starts a carrier, and does not wait for it.
pub(super) fn start(mut shape: os::Pthread<'_>, start: Start) -> io::Result<&'static Carrier> {
    let carrier = Carriers::take()?;
    let (loan, size) = (
        &carrier.loan,
        shape.stack - os::stack_sizes().1 - OWN_FRAMES,
    );
    loan.is_awaited.set(false);
    loan.is_on_node.set(false);
    loan.tls.set(Tls::Fresh);
    carrier.owner.store(0, Relaxed);
    match start {
        Start::Plain(ghost) => {
            shape.takes_signals = true;
            ghost.home.store((&raw const *carrier).cast_mut(), Relaxed);
            loan.set_tenant(ghost);
        }
        Start::Lent(tls, signals) => {
            loan.tls.set(tls);
            loan.signals.set(Some(signals));
        }
        Start::Spare(ground) => {
            let guarded = carrier.side_stack.guard();
            guarded.inspect_err(|_| Carriers::give_back(carrier))?;
            carrier.turn_to(ground, 0);
            carrier.state.claim_new();
        }
    }
    if shape.cpus.is_none() {
        carrier.binding.inherit(current::try_current());
    }
    let is_spare = matches!(start, Start::Spare(_));
    let started = shape.start(Box::new(move || live(carrier, start, size)));
    started.map(|()| carrier).inspect_err(|_| {
        if is_spare {
            carrier.state.quit();
        }
        loan.set_tenant(null());
        loan.signals.set(None);
        carrier.binding.forget();
        Carriers::give_back(carrier);
    })
}

static BEFORE_END_OF_TLS: OnceLock<fn()> = OnceLock::new();

/// Has each of the runtime's pthreads call `hook` after its last tenant, and before the destructors of
/// its TLS. To register one of those instead would take the loader's lock. Only the first call counts.
pub fn before_end_of_tls(hook: fn()) {
    _ = BEFORE_END_OF_TLS.set(hook);
}

/// The start routine. Any carrier may be running it, but for its beginning and its end.
fn live(home: &'static Carrier, start: Start, stack_size: usize) -> Ending {
    let loan = &home.loan;
    home.move_in();
    // SAFETY: the call has no precondition.
    loan.pthread.set(unsafe { libc::pthread_self() });
    loan.stack.set((&raw const loan as usize, stack_size));
    match start {
        Start::Plain(thread) => {
            let _ = home.side_stack.guard();
            thread.context.move_onto(&loan.vacant);
        }
        Start::Lent(..) => {
            os::set_rseq(arch::thread_pointer(), false);
            home.step_aside(&loan.vacant);
        }
        Start::Spare(ground) => {
            os::signal_mask(Some(&ground.signals));
            home.step_aside(&loan.vacant);
        }
    }
    let mut last = None;
    while let Some(thread) = loan.tenant() {
        switch::resumed(thread);
        run(thread);
        match thread.carrier() {
            Some(carrier) => end(carrier, thread, home),
            None => {
                meters::stop(thread);
                loan.set_tenant(null());
                last = Some(thread);
            }
        }
    }
    let reaper = last.and_then(|thread| thread.reaper.take());
    let is_awaited = loan.is_awaited.get() || reaper.is_some();
    // SAFETY: with a reaper, the ending is `Awaited`, and there is no slot for anyone else to end.
    let remains = (reaper.as_ref()).map(|_| unsafe { os::Joinable::new(loan.pthread.get()) });
    home.move_out();
    if let Some(thread) = last {
        // SAFETY: the thread's body has returned, and its stack goes to nobody else.
        unsafe { thread.finish(reaper, remains) };
    }
    BEFORE_END_OF_TLS.get().inspect(|hook| hook());
    if is_awaited {
        return Ending::Awaited;
    }
    JOINED_BY_MONITOR
}

/// glibc's list of handlers for `pthread_exit`, which needs no unwinder.
#[repr(C)]
struct Cleanup([usize; 4]);

unsafe extern "C" {
    fn _pthread_cleanup_push(at: *mut Cleanup, call: extern "C" fn(*mut c_void), with: *mut c_void);
    fn _pthread_cleanup_pop(at: *mut Cleanup, execute: libc::c_int);
}

fn run(thread: &'static Thread) {
    /// The pthread that would end is not the kernel thread that is running, so this one stays here.
    /// The monitor finds it blocked, and replaces it.
    extern "C" fn on_pthread_exit(_: *mut c_void) {
        while current::try_current().is_some_and(|thread| thread.carrier().is_some()) {
            os::futex_wait(&AtomicU32::new(0), 0, None);
        }
    }

    let mut cleanup = MaybeUninit::uninit();
    // SAFETY: the entry is taken off the list below, on the same TLS.
    unsafe { _pthread_cleanup_push(cleanup.as_mut_ptr(), on_pthread_exit, null_mut()) };
    current::set_current(thread);
    let body = AssertUnwindSafe(|| {
        thread.body.take().expect("a ghost has a body")();
        thread.run_exit_hooks();
    });
    if panic::catch_unwind(body).is_err() {
        process::abort();
    }
    current::clear_words();
    // SAFETY: it is the last entry that was pushed.
    unsafe { _pthread_cleanup_pop(cleanup.as_mut_ptr(), 0) };
    if thread.generation != crate::fork::generation() {
        os::fatal(format_args!(
            "a process forked inside a parallel region cannot outlive it"
        ));
    }
}

/// Ends a thread that `carrier` is running. Returns when the slot has its next tenant, or none.
fn end(carrier: &'static Carrier, thread: &'static Thread, home: &'static Carrier) {
    switch::end_stretch(carrier, thread);
    let next = switch::pick_successor(carrier);
    let suits = |next: &&Thread| next.home().is_none() && next.tls == Tls::Pooled;
    match next
        .filter(|_| home.loan.tls.get() == Tls::Pooled)
        .filter(suits)
    {
        // This slot is the warmest, and we are on it.
        Some(ghost) => {
            Slot(home).give_to(ghost);
            move_in(ghost, home);
            ghost.context.load_float();
            // SAFETY: its body has returned, and nothing switches back to it.
            unsafe { thread.finish(thread.reaper.take(), None) };
            switch::begin_stretch(carrier, ghost);
        }
        None => switch::leave(carrier, thread, Stop::End, &home.loan.vacant, next),
    }
}

/// Frees the slot of a thread that has ended and been left.
pub(super) fn bury(thread: &Thread, ground: &Ground, pu: usize) {
    let slot = Slot(thread.home().expect("a started thread has a home"));
    slot.0.loan.set_tenant(null());
    let surplus = match slot.0.loan.tls.get() {
        Tls::Pooled => ground.pools.push(pu, slot.0.loan.node.get(), slot),
        Tls::Fresh => Some(slot),
    };
    let reaper = thread.reaper.take();
    let remains = surplus.filter(|_| reaper.is_some()).map(Slot::end);
    // SAFETY: it has been left, and this is its only burial.
    unsafe { thread.finish(reaper, remains) };
}

/// Gives a ghost that the caller has its stack and TLS.
#[cold]
pub(super) fn house(ghost: &Thread, ground: &'static Ground, pu: usize) {
    if ghost.home().is_none() {
        let slot = ground.pools.take(ground, pu, ghost.tls);
        slot.unwrap_or_else(|error| os::out_of_threads(&error))
            .give_to(ghost);
    }
    let home = ghost.home().expect("it has just been given one");
    await_lent(home);
    move_in(ghost, home);
}

fn move_in(ghost: &Thread, home: &Carrier) {
    ghost.context.move_onto(&home.loan.vacant);
    home.loan.set_tenant(ghost);
}

/// For a slot, which may be so new that its pthread is still on its stack.
fn await_lent(carrier: &Carrier) {
    while carrier.state.is_own() {
        os::futex_wait(&carrier.state.0, 0, None);
    }
}

/// A lent carrier with no tenant. Dropping it ends its pthread, which runs the TLS destructors.
pub(crate) struct Slot(&'static Carrier);

impl Slot {
    /// A new slot that inherits from the calling kernel thread, as a pthread would.
    pub fn inheriting(stack_size: Option<usize>) -> io::Result<Self> {
        let lent = Start::Lent(Tls::Fresh, os::signal_mask(None));
        start(pthread_with_stack(stack_size), lent).map(Self)
    }

    /// A new slot that any thread of the process may use.
    pub fn new(ground: &Ground, stack_size: Option<usize>, tls: Tls) -> io::Result<Self> {
        let shape = os::Pthread {
            name: Some(c"marcel-slot"),
            cpus: Some(&ground.cpus),
            ..pthread_with_stack(stack_size.or(ground.settings.stack_size))
        };
        start(shape, Start::Lent(tls, ground.signals)).map(Self)
    }

    /// Makes it the home of a ghost that nobody has unparked, unless that has one.
    pub fn give_to(self, ghost: &Thread) {
        let carrier = (&raw const *self.0).cast_mut();
        if (ghost
            .home
            .compare_exchange(null_mut(), carrier, AcqRel, Acquire))
        .is_ok()
        {
            std::mem::forget(self);
        }
    }

    pub(super) fn thread_pointer(&self) -> usize {
        await_lent(self.0);
        self.0.loan.vacant.thread_pointer.get()
    }

    pub(super) fn set_node(&self, node: usize) {
        self.0.loan.node.set(node);
    }

    pub(super) fn end(self) -> os::Joinable {
        await_lent(self.0);
        self.0.loan.is_awaited.set(true);
        // SAFETY: the ending is now `Awaited`, and a slot ends once.
        unsafe { os::Joinable::new(self.0.loan.pthread.get()) }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        await_lent(self.0);
        self.0.recall(&self.0.loan.vacant);
    }
}
