//! Plain threads: how they wait, and how a thread becomes plain or ceases to be.

use std::io;
use std::ptr::null;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::patience::Spell;
use super::slot::{self, Start};
use super::switch::{self, Stop};
use super::{Carrier, Carriers, Crowding, Ground, Group, Thread, meters};
use crate::arch::{self, MICROSECOND};
use crate::fork::generation;
use crate::os;
use crate::protocol::park::SLEEPING;

/// The spin of a pthread outside any team, which has no CPU set apart for it.
const BRIEF_SPIN: u64 = 20 * MICROSECOND;

/// Starts a new ghost as an ordinary pthread, which inherits from the calling kernel thread.
pub(crate) fn start_plain(ghost: &Arc<Thread>, stack_size: Option<usize>) -> io::Result<()> {
    ghost.state.awaken();
    // SAFETY: a thread keeps itself alive until it has ended.
    let ghost = unsafe { &*Arc::as_ptr(ghost) };
    slot::start(slot::pthread_with_stack(stack_size), Start::Plain(ghost)).map(drop)
}

impl Thread {
    /// The home of the calling thread, which must be `self`. A caller gets one here, unless it is a
    /// thread of another copy of this library, whose kernel thread is not ours to use.
    #[inline]
    pub fn ensure_home(&self) -> Option<&'static Carrier> {
        #[cold]
        fn make(caller: &Thread) -> Option<&'static Carrier> {
            let home = (!os::is_tls_borrowed()).then(Carriers::take)?.ok()?;
            let _ = home.side_stack.guard();
            home.move_in();
            home.loan.caller.store(&raw const *caller as usize, Relaxed);
            home.running.store(caller.id, Relaxed);
            caller.home.store((&raw const *home).cast_mut(), Relaxed);
            Some(home)
        }
        self.home().or_else(|| make(self))
    }

    /// The CPUs that its own pthread may use, once that has started.
    pub fn own_cpus(&self) -> Option<os::CpuMask> {
        let kernel_thread = self.home()?.kernel_thread.load(Relaxed);
        (kernel_thread != 0).then(|| os::CpuMask::of(kernel_thread))
    }
}

/// Spins until `done`, for as long as that wastes nothing.
#[inline]
pub(super) fn spin_until(thread: &Thread, mut done: impl FnMut() -> bool) -> bool {
    let is_current = thread.generation == generation();
    let Some((home, team)) = thread.home().zip(thread.team()).filter(|_| is_current) else {
        return spin_briefly(&mut done);
    };
    meters::stop(thread);
    let mut spell = Spell::default();
    let is_done = loop {
        let is_over = spell.turn() && !take_stock(thread, home, &mut spell, team);
        let is_done = done();
        if is_done || is_over {
            break is_done;
        }
    };
    if spell.has_lasted() {
        home.is_waiting.store(false, Relaxed);
        home.patience.note_outcome(is_done);
    }
    meters::start(thread);
    is_done
}

/// Returns false when it is time to sleep.
#[inline(never)]
fn take_stock(thread: &Thread, home: &Carrier, spell: &mut Spell, team: &Group) -> bool {
    let now = spell.read_clock();
    spell.check_cpu(
        std::ptr::from_ref(team).addr() as u32,
        home.kernel_thread.load(Relaxed),
    );
    home.is_waiting.store(true, Relaxed);
    // Its CPU is better used by a worker, if threads are waiting for one.
    let is_relieved = spell.is_offer_due(now)
        && Ground::started().is_some_and(|ground| {
            home.thief
                .summon_helper(ground, thread.current_pu(ground), now)
        });
    let (patience, crowding) = (&home.patience, team.crowding());
    let is_futile = crowding == Crowding::Heavy && patience.is_spin_futile();
    !is_relieved && !is_futile && patience.allows(spell, now, crowding)
}

#[cold]
fn spin_briefly(done: &mut dyn FnMut() -> bool) -> bool {
    let start = arch::ticks();
    while arch::ticks().wrapping_sub(start) < BRIEF_SPIN {
        std::hint::spin_loop();
        if done() {
            return true;
        }
    }
    false
}

/// Waits in the kernel until the calling thread is unparked, or `limit` has passed.
#[cold]
pub(super) fn sleep(thread: &Thread, limit: Option<Duration>) {
    if !thread.state.sleep() {
        return;
    }
    let home = thread.home().filter(|_| thread.team().is_some());
    if let Some(home) = home {
        meters::stop(thread);
        home.running.store(0, Relaxed);
        home.is_waiting.store(true, Relaxed);
    }
    os::futex_wait(&thread.state.0, SLEEPING, limit);
    thread.state.awaken();
    if let Some(home) = home {
        home.is_waiting.store(false, Relaxed);
        home.patience.note_wake();
        arrive(thread);
    }
}

/// Makes a thread that the caller has plain.
#[cold]
pub(super) fn send_home(thread: &Thread) {
    if thread.context.thread_pointer.get() == 0 {
        slot::house(thread, Ground::running(), thread.pu.load(Relaxed) as usize);
    }
    thread.carrier.set(null());
    let home = thread.home().expect("a started thread has a home");
    home.recall(&thread.context);
}

/// The first thing that a thread does on becoming plain.
#[cold]
pub(super) fn arrive(thread: &Thread) {
    let home = thread.home().expect("a started thread has a home");
    if let Some(signals) = home.loan.signals.take() {
        let _ = home.side_stack.guard();
        os::set_rseq(arch::thread_pointer(), true);
        os::signal_mask(Some(&signals));
    }
    home.running.store(thread.id, Relaxed);
    meters::start(thread);
}

/// Gives the calling thread, a plain member of the team of `master`, to the workers.
#[cold]
fn leave_home(thread: &Thread, master: &Thread) {
    let (ground, home) = (Ground::running(), thread.home());
    let home = home.expect("a started thread has a home");
    // It cannot be started once this TLS has been given away.
    ground.monitor.alert(ground);
    let placed = thread.placement.return_home(ground, &master.placement);
    if ground.is_taken(placed, thread.tree.load(Relaxed)) {
        thread.placement.move_to(master.placement.runqueue());
    }
    meters::stop(thread);
    home.running.store(0, Relaxed);
    // A handler would run on a TLS that is in use elsewhere.
    home.loan.signals.set(Some(os::block_signals()));
    os::set_rseq(arch::thread_pointer(), false);
    // SAFETY: a thread keeps itself alive until it has ended.
    let stopped = unsafe { &*std::ptr::from_ref(thread) };
    home.stopped.set(Some((stopped, Stop::LeaveHome)));
    home.step_aside(&thread.context);
    switch::resumed(thread);
}

/// Once the thread is on a runqueue, its home must not touch the TLS that they share.
pub(super) fn finish_leaving(home: &Carrier, thread: &Thread) {
    home.state.lend();
    Ground::running().requeue_without_tls(thread);
}

/// Takes the calling thread to where it belongs at the start of a region of `master`: to its home or
/// away from it, and to the CPUs of `place` if it has one.
#[inline]
pub(crate) fn settle(thread: &Thread, master: &Thread, place: Option<&'static [u32]>) {
    match thread.carrier() {
        Some(carrier) if thread.belongs_at_home() => switch::go_home(carrier, thread),
        // It may have been spinning there since its team served another tree.
        Some(carrier) if !carrier.may_run(thread) => switch::suspend(carrier, thread, Stop::Yield),
        None if !thread.belongs_at_home() => leave_home(thread, master),
        _ => {}
    }
    thread.follow_placement(place);
}
