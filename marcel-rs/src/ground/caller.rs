//! Callers: the application's own pthreads, as Marcel sees them.
//!
//! Outside [`enter`] a caller is a plain thread that waits in the kernel. Inside, its code is a
//! coroutine on the unused part of its own stack, with its own TLS, and its kernel thread is a
//! carrier whose loop runs on a small stack apart. So the caller can be run by another carrier
//! when its own is stuck, and it always comes back.

use std::cell::Cell;
use std::ffi::c_void;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use corosensei::Coroutine;

use super::slot::{Span, Tls};
use super::{Carrier, Thread};
use crate::arch::{self, FloatControl};
use crate::os;
use crate::protocol::seat::FREE;
use crate::runtime::{self, Runtime, generation};

/// More than the frames between reading the stack pointer and leaving the stack can take.
const MARGIN: usize = if cfg!(debug_assertions) { 8192 } else { 1024 };

/// How many live pthreads Marcel has met.
static CALLERS: AtomicU32 = AtomicU32::new(0);

pub(super) fn has_callers() -> bool {
    CALLERS.load(Acquire) != 0
}

#[inline]
fn word(index: usize) -> &'static Cell<usize> {
    // SAFETY: the words are this thread's own, and its TLS moves with it.
    unsafe { &*arch::thread_words().cast::<Cell<usize>>().add(index) }
}

/// The calling thread, if Marcel has met it.
#[inline]
pub(crate) fn try_current() -> Option<&'static Thread> {
    // SAFETY: the word is cleared before the thread is freed.
    unsafe { (word(0).get() as *const Thread).as_ref() }
}

/// The calling thread. The reference must not be used once that has ended.
#[inline]
pub(crate) fn current() -> &'static Thread {
    try_current().unwrap_or_else(adopt)
}

pub(super) fn set_current(thread: &Thread) {
    word(0).set(&raw const *thread as usize);
}

pub(super) fn clear_words() {
    word(0).set(0);
    word(1).set(0);
}

/// Makes the one thread of a forked child a plain pthread that Marcel has not met.
pub(crate) fn forget_current() {
    CALLERS.store(0, Relaxed);
    word(0).set(0);
}

/// The word that a front end keeps for the calling thread. It is null in a new thread.
#[inline]
pub fn front_word() -> *mut () {
    word(1).get() as *mut ()
}

/// Sets [`front_word`]. `on_exit` runs on this thread when it ends, but not when the process does.
///
/// # Safety
/// A process has one front end, which trusts the word. Nothing else may call this.
pub unsafe fn set_front_word(value: *mut (), on_exit: fn()) {
    word(1).set(value as usize);
    current().on_exit.set(Some(on_exit));
}

#[cold]
fn adopt() -> &'static Thread {
    static KEY: AtomicU32 = AtomicU32::new(u32::MAX);
    runtime::watch_forks();
    CALLERS.fetch_add(1, AcqRel);
    let thread = Thread::new(Tls::Fresh, 0, None);
    thread.tree.store(thread.id, Relaxed);
    thread.thread_pointer.set(arch::thread_pointer());
    let thread = Arc::into_raw(Arc::new(thread));
    // SAFETY: the key's destructor gets the reference, which lives until then.
    unsafe {
        let mut key = KEY.load(Acquire);
        if key == u32::MAX
            && libc::pthread_key_create(&mut key, Some(dismiss)) == 0
            && let Err(winner) = KEY.compare_exchange(u32::MAX, key, AcqRel, Acquire)
        {
            libc::pthread_key_delete(key);
            key = winner;
        }
        libc::pthread_setspecific(key, thread.cast());
        set_current(&*thread);
        &*thread
    }
}

/// Runs when a caller's pthread ends.
unsafe extern "C" fn dismiss(thread: *mut c_void) {
    // SAFETY: this is the reference that `adopt` gave to the key.
    let thread = unsafe { Arc::from_raw(thread.cast_const().cast::<Thread>()) };
    if thread.generation != generation() {
        return std::mem::forget(thread);
    }
    if thread.carrier().is_some() {
        os::fatal(format_args!(
            "a pthread was ended inside a parallel region that it had opened"
        ));
    }
    thread.run_exit_hook();
    clear_words();
    drop(thread.slot.take());
    // SAFETY: carriers are never freed.
    if let Some(home) = unsafe { thread.home.load(Relaxed).as_ref() } {
        home.move_out();
    }
    if CALLERS.fetch_sub(1, AcqRel) == 1 {
        Runtime::started().inspect(|runtime| runtime.poke_monitor());
    }
}

/// The carrier that is the caller's own kernel thread, unless it cannot be one.
#[cold]
fn make_home(thread: &Thread) -> Option<&'static Carrier> {
    let runtime = Runtime::get();
    // On a thread of another copy of this library, the kernel thread is not ours to use.
    if os::is_tls_borrowed() {
        return None;
    }
    let slot = runtime.new_slot(Some(64 << 10), Tls::Fresh).ok()?;
    let home = runtime.unused_carrier().ok()?;
    home.move_in(thread.id, slot.thread_pointer);
    home.turn_to(runtime.pu_under_caller().unwrap_or(0));
    thread.slot.set(Some(slot));
    thread.home.store((&raw const *home).cast_mut(), Relaxed);
    Some(home)
}

impl Carrier {
    /// Takes a seat for a caller. It has a CPU whatever the seats say, so it always gets one.
    #[inline]
    fn sit(&self, caller: &Thread) {
        let runtime = self.runtime;
        let placed = runtime.pus_under(caller.placement.home_runqueue(runtime));
        let usual = if placed.is_empty() || placed.contains(&self.pu()) {
            self.pu()
        } else {
            placed.start
        };
        // Beside bound workers, the seat to take is that of the CPU which the kernel gave us.
        let may_choose = runtime.binding.load(Relaxed) && caller.placement.bound().is_none();
        let actual = may_choose.then(|| runtime.pu_under_caller()).flatten();
        let take = |&pu: &usize| runtime.workers[pu].seat.pass(FREE, self.token());
        let pu = actual
            .filter(take)
            .or_else(|| Some(usual).filter(take))
            .unwrap_or_else(|| self.push_in(usual));
        self.turn_to(pu);
        caller.placement.settle_on(runtime, pu);
        if caller.placement.bound().is_some()
            && runtime.pu_under_caller().is_some_and(|actual| actual != pu)
        {
            os::move_to_cpu(runtime.machine.pu(pu).os_index());
        }
    }

    #[cold]
    fn push_in(&self, usual: usize) -> usize {
        let workers = &self.runtime.workers;
        let by_caller =
            Carrier::holding(&workers[usual]).is_some_and(|holder| holder.owner.load(Relaxed) != 0);
        let mut others = (1..workers.len()).map(|step| (usual + step) % workers.len());
        let free = others.find(|&pu| by_caller && workers[pu].seat.pass(FREE, self.token()));
        free.unwrap_or_else(|| {
            workers[usual].seat.seize(self.token());
            usual
        })
    }

    #[inline]
    fn stand(&self) {
        let worker = self.worker.get();
        if worker
            .seat
            .leave(self.token(), || self.runtime.surely_has_work(worker))
        {
            self.runtime.staff(self.pu());
        }
        if self.stalled_on.load(Relaxed) != 0 {
            self.end_stall(None);
        }
    }
}

/// Runs `body` as a Marcel thread, so that the caller's kernel thread works while `body` waits.
///
/// `body` keeps the caller's stack, TLS and `pthread_self`. It may run on other kernel threads for
/// a while, but this function returns on the caller's own. In a Marcel thread it just calls `body`.
#[inline]
pub fn enter<R>(body: impl FnOnce() -> R) -> R {
    let thread = current();
    if thread.carrier().is_some() {
        return body();
    }
    let (mut body, mut result) = (Some(body), None);
    run_as_thread(thread, &mut || {
        result = body
            .take()
            .map(|body| panic::catch_unwind(AssertUnwindSafe(body)))
    });
    result
        .expect("the body has run")
        .unwrap_or_else(|payload| panic::resume_unwind(payload))
}

#[inline(never)]
fn run_as_thread(thread: &'static Thread, body: &mut dyn FnMut()) {
    // SAFETY: carriers are never freed.
    let home = unsafe { thread.home.load(Relaxed).as_ref() };
    let Some(home) = home.or_else(|| make_home(thread)) else {
        return body();
    };
    home.sit(thread);
    arch::keep_frame_pointer();
    let base = arch::stack_pointer() - MARGIN;
    arch::valgrind::grow_stack::<{ MARGIN + 512 }>();
    corosensei::on_stack(home.stacks.for_scheduling(), || {
        let start = |yielder: &_, ()| {
            thread.yielder.set(yielder);
            body();
            arch::keep_frame_pointer();
        };
        arch::valgrind::revive(base - 512..base);
        // SAFETY: nothing else uses the caller's stack below `base` while we are on another, and
        // the coroutine has returned when `serve` does, so what it borrows outlives it.
        unsafe {
            let rest = Span {
                base,
                size: base - 1,
            };
            *thread.coroutine.get() = Some(Coroutine::with_stack_unchecked(rest, start));
        }
        if !home.serve(Some(thread)) {
            home.bell.acknowledge();
            // SAFETY: the carrier that ended the caller left its TLS before recalling us.
            unsafe { arch::set_thread_pointer(thread.thread_pointer.get()) };
            thread.float.get().replace(FloatControl::read());
        }
    });
    if thread.generation == generation() {
        home.stand();
    }
}
