//! The calling thread, and *callers*: the program's own pthreads, as Marcel meets them.

use std::cell::Cell;
use std::ffi::c_void;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::{Ground, Thread, Tls, binding, sitting};
use crate::fork::{self, Handlers, generation};
use crate::{arch, os};

/// How many live callers there are.
static CALLERS: AtomicU32 = AtomicU32::new(0);

pub(super) fn callers() -> u32 {
    CALLERS.load(Acquire)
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
    (0..3).for_each(|index| word(index).set(0));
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
#[inline]
pub unsafe fn set_front_word(value: *mut (), on_exit: fn()) {
    word(1).set(value as usize);
    current().on_exit.set(Some(on_exit));
}

/// Makes the one thread of a forked child a pthread that Marcel has not met.
extern "C" fn forget_current() {
    if let Some((thread, under)) = try_current().and_then(|it| Some((it, it.under()?))) {
        binding::undo_after_fork(thread);
        // The kernel would go on writing to the TLS of a pthread that glibc now takes for gone.
        let own = under.loan.vacant.thread_pointer.get();
        if own != arch::thread_pointer() {
            os::set_rseq(own, false);
        }
    }
    CALLERS.store(0, Relaxed);
    word(0).set(0);
}

#[cold]
fn adopt() -> &'static Thread {
    static KEY: AtomicU32 = AtomicU32::new(u32::MAX);
    static AT_FORK: Handlers = Handlers::in_child(forget_current);
    fork::count_generations();
    AT_FORK.install();
    CALLERS.fetch_add(1, AcqRel);
    let thread = Thread::new(Tls::Fresh, 0, None, None);
    thread.tree.store(thread.id, Relaxed);
    thread.context.thread_pointer.set(arch::thread_pointer());
    let thread = Arc::into_raw(thread);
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
///
/// # Safety
/// `thread` must be the value that `adopt` gave the key, on that thread.
unsafe extern "C" fn dismiss(thread: *mut c_void) {
    // SAFETY: this is the reference that `adopt` gave to the key.
    let thread = unsafe { Arc::from_raw(thread.cast_const().cast::<Thread>()) };
    if thread.generation != generation() {
        return std::mem::forget(thread);
    }
    if thread.team().is_some() || thread.carrier().is_some() {
        // It was ended inside a region, as CPython ends daemon threads. Its teams may still be
        // running, so all that it has is left to them.
        sitting::stand(&thread, thread.id);
        thread.team().inspect(|team| team.abandon());
        thread.home().inspect(|home| home.side_stack.withdraw());
        std::mem::forget(thread);
    } else {
        thread.run_exit_hooks();
        thread.home().inspect(|home| home.move_out());
    }
    clear_words();
    if CALLERS.fetch_sub(1, AcqRel) == 1 {
        Ground::started().inspect(|ground| ground.monitor.nudge());
    }
}
