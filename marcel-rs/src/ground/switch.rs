//! Switching from one thread to the next.
//!
//! A thread that stops picks its successor and switches straight to it, or to the carrier's
//! scheduling loop if there is none. Whatever runs next then deals with the thread that has
//! stopped, so nobody else can have a thread before its stack and TLS have been left.

use std::ptr::null;
use std::sync::atomic::Ordering::Relaxed;

use super::{Carrier, End, Thread, ThreadList, meters, plain, slot, try_current};
use crate::arch::{self, Context};
use crate::os;

/// Why a thread has left its carrier.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stop {
    Park,
    Yield,
    /// To be plain.
    GoHome,
    /// A plain thread, to be run by others.
    LeaveHome,
    End,
}

/// Stops the calling thread, which must be `thread` on `carrier`.
#[inline(never)]
pub(super) fn suspend(carrier: &'static Carrier, thread: &Thread, stop: Stop) {
    end_stretch(carrier, thread);
    let next = pick_successor(carrier);
    leave(carrier, thread, stop, &thread.context, next);
    resumed(thread);
}

/// Switches from `thread`, whose stretch has ended and which is saved in `from`.
#[inline(always)]
pub(super) fn leave(
    carrier: &'static Carrier,
    thread: &Thread,
    stop: Stop,
    from: &Context,
    next: Option<&'static Thread>,
) {
    let to = next.map_or(&carrier.side, |next| prepare(carrier, next));
    // SAFETY: a thread keeps itself alive until `finish_switch` has buried it.
    let thread = unsafe { &*std::ptr::from_ref(thread) };
    carrier.stopped.set(Some((thread, stop)));
    // SAFETY: we have `next`, and nobody has `thread` before `finish_switch`.
    unsafe { from.switch_to(to) };
}

/// Gets a thread that the carrier has ready to be switched to.
#[inline(always)]
pub(super) fn prepare(carrier: &'static Carrier, next: &'static Thread) -> &'static Context {
    if next.context.thread_pointer.get() == 0 {
        slot::house(next, carrier.ground(), carrier.pu());
    }
    begin_stretch(carrier, next);
    &next.context
}

/// The first thing that a thread does after a switch.
#[inline(always)]
pub(super) fn resumed(thread: &Thread) {
    match thread.carrier() {
        Some(carrier) => finish_switch(carrier),
        None => plain::arrive(thread),
    }
}

/// Deals with the thread that the carrier has just left, if there is one.
#[inline(always)]
pub(super) fn finish_switch(carrier: &'static Carrier) {
    match carrier.stopped.take() {
        None => {}
        Some((thread, Stop::Park)) if thread.state.park() => {}
        Some((thread, stop)) => dispose(carrier, thread, stop),
    }
}

#[inline(never)]
fn dispose(carrier: &'static Carrier, thread: &'static Thread, stop: Stop) {
    match stop {
        Stop::Park => carrier.ground().requeue(thread, End::Front),
        Stop::Yield => carrier.ground().requeue(thread, End::Back),
        Stop::GoHome => plain::send_home(thread),
        Stop::LeaveHome => plain::finish_leaving(carrier, thread),
        Stop::End => slot::bury(thread, carrier.ground(), carrier.pu()),
    }
}

#[inline(always)]
pub(super) fn begin_stretch(carrier: &'static Carrier, thread: &Thread) {
    let stretches = carrier.stretches.load(Relaxed).wrapping_add(1);
    carrier.stretches.store(stretches, Relaxed);
    carrier.running.store(thread.id, Relaxed);
    carrier.team.store(thread.team.load(Relaxed), Relaxed);
    thread.pu.store(carrier.pu() as u32, Relaxed);
    thread.carrier.set(carrier);
    meters::start(thread);
}

#[inline(always)]
pub(super) fn end_stretch(carrier: &Carrier, thread: &Thread) {
    meters::stop(thread);
    carrier.running.store(0, Relaxed);
    if !carrier.holds_seat() || carrier.worker().stalls.any() {
        thread.paused_at.set(arch::ticks());
        carrier.stall.end(carrier.ground(), Some(thread));
    }
}

/// A policy that wants to meet threads above the leaf is called from the scheduling loop.
#[inline(always)]
pub(super) fn pick_successor(carrier: &Carrier) -> Option<&'static Thread> {
    pick(carrier, carrier.ground().settings.wants.meet).map(|(thread, _)| thread)
}

/// Takes the next thread, bottom first, and tells whether it came from above the leaf.
#[inline(always)]
pub(super) fn pick(carrier: &Carrier, leaf_only: bool) -> Option<(&'static Thread, bool)> {
    if !carrier.holds_seat() || carrier.state.is_recalled() {
        return None;
    }
    let mut runqueues = carrier.worker().served(carrier.ground()).enumerate();
    let (level, runqueue) = runqueues.find(|(_, runqueue)| !runqueue.looks_empty())?;
    if leaf_only && level > 0 {
        return None;
    }
    let thread = runqueue.pop(|thread| carrier.may_run(thread))?;
    if thread.belongs_at_home() {
        plain::send_home(thread);
        return None;
    }
    let is_away = |home: &&Carrier| thread.is_sitting() && home.token() != carrier.token();
    match thread.home().filter(is_away) {
        Some(home) if home.state.claim() => give_way(carrier, thread, home),
        _ => return Some((thread, level > 0)),
    }
    None
}

/// Gives a seated thread and this seat to the thread's home, which was idle.
#[cold]
fn give_way(carrier: &Carrier, thread: &Thread, home: &Carrier) {
    let (ground, worker) = (carrier.ground(), carrier.worker());
    ground.enqueue(worker.leaf(), ThreadList::of(thread), End::Front);
    worker.seat.pass(carrier.token(), home.token());
    home.call(Some(worker.index));
}

/// Makes the calling thread plain, on its home, whichever carrier it is on.
#[cold]
pub(super) fn go_home(carrier: &'static Carrier, thread: &Thread) {
    suspend(carrier, thread, Stop::GoHome);
    debug_assert_eq!(thread.carrier.get(), null());
}

/// Lets the threads that wait for this worker run. If there are none, yields to the kernel.
pub fn yield_now() {
    if !yield_to_threads() {
        os::yield_cpu();
    }
}

/// Like [`yield_now`], but makes no system call. Returns whether any thread was waiting.
pub fn yield_to_threads() -> bool {
    let thread = try_current();
    // Between stretches, code may run on a thread's TLS while the carrier is not in it.
    let has_others = |(thread, carrier): &(&Thread, &Carrier)| {
        carrier.running.load(Relaxed) == thread.id
            && carrier.is_current()
            && carrier.holds_seat()
            && carrier.has_work()
    };
    let crowded = thread
        .zip(thread.and_then(Thread::carrier))
        .filter(has_others);
    crowded
        .inspect(|&(thread, carrier)| suspend(carrier, thread, Stop::Yield))
        .is_some()
}
