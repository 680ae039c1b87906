//! What a carrier does with nothing to run: spin, look for threads to steal, and sleep.
//!
//! A waiting thread whose worker has nothing else to do spins in place, in the same way, so that
//! waking it takes one write and no switch.

use std::sync::atomic::Ordering::Relaxed;

use super::patience::Spell;
use super::{Carrier, Crowding, End, Thread, binding, meters, plain, switch};
use crate::arch::{self, MICROSECOND};
use crate::os;
use crate::protocol::seat::RESERVED;

/// A thread that spins in place keeps its carrier from its own TLS, which `setuid` needs.
const LONGEST_IN_PLACE: u64 = 4000 * MICROSECOND;
/// The holders of seats count as one team, by a name that no group has.
const WORKERS: u32 = 1;

/// The scheduling loop, on a carrier's side stack.
pub(super) fn schedule(carrier: &'static Carrier) -> ! {
    loop {
        switch::finish_switch(carrier);
        if carrier.state.is_own() {
            // It is a new slot.
            carrier.state.lend();
            os::futex_wake(&carrier.state.0);
        }
        let may_serve = carrier.state.is_serving() || carrier.sleep(None) == Some(true);
        match may_serve.then(|| search(carrier)).flatten() {
            // SAFETY: we have the thread, and only this carrier resumes its loop.
            Some(thread) => unsafe { carrier.side.switch_to(switch::prepare(carrier, thread)) },
            None => carrier.resume_own(),
        }
    }
}

/// Finds the next thread, sleeping if need be. `None` means that the carrier is `Own` again.
fn search(carrier: &'static Carrier) -> Option<&'static Thread> {
    let ground = carrier.ground();
    let (wants, mut spell) = (ground.settings.wants, Spell::default());
    let (mut is_weary, mut asks_policy) = (carrier.thief.is_weary.take(), wants.idle);
    binding::follow_worker(carrier, is_crowded(carrier, arch::ticks()));
    loop {
        if let Some((thread, is_from_above)) = switch::pick(carrier, false) {
            if is_from_above && wants.meet && !ground.call(|hooks| hooks.meet(thread, carrier.pu()))
            {
                ground.requeue(thread, End::Front);
                continue;
            }
            return Some(thread);
        }
        let (worker, is_free) = (carrier.worker(), !carrier.state.is_recalled());
        let is_serving = is_free && carrier.holds_seat();
        if is_serving && worker.peek(ground, |next| carrier.may_run(next)) == Some(false) {
            ground.spares.relieve(ground, worker.index, carrier.token());
        } else if is_serving && std::mem::take(&mut asks_policy) {
            ground.call(|hooks| hooks.idle(carrier.pu()));
        } else if !is_serving || is_weary || !spin(carrier, &mut spell) {
            if !rest(carrier) {
                return None;
            }
            binding::follow_worker(carrier, is_crowded(carrier, arch::ticks()));
            (spell, is_weary) = (Spell::default(), false);
        }
    }
}

/// Leaves the seat and sleeps until there is something to do. Returns false if it is `Own` again.
fn rest(carrier: &'static Carrier) -> bool {
    let (ground, worker) = (carrier.ground(), carrier.worker());
    // A thread that recalls its home leaves the seat itself, on its own TLS.
    if carrier.holds_seat() && !carrier.state.is_recalled() {
        if carrier.thief.take_back(carrier) {
            return true;
        }
        worker.last_holder.store(carrier.token(), Relaxed);
        if worker.leave(ground, carrier) {
            worker.seat.pass(RESERVED, carrier.token());
            return true;
        }
    }
    carrier.stall.end(ground, None);
    carrier.state.go_idle();
    let is_called = match carrier.owner.load(Relaxed) {
        0 => ground.spares.sleep(ground, carrier),
        _ => carrier.sleep(None) == Some(true),
    };
    carrier.patience.note_wake();
    is_called
}

fn is_crowded(carrier: &Carrier, now: u64) -> bool {
    let (ground, worker) = (carrier.ground(), carrier.worker());
    ground.is_crowded
        || worker.index >= ground.pu_count()
        || worker.stalls.any()
        || ground.spares.are_leaving.load(Relaxed)
        || carrier.patience.has_met_crowd(now)
}

/// Spins once. Returns false when it is time to sleep.
#[inline(always)]
fn spin(carrier: &Carrier, spell: &mut Spell) -> bool {
    #[inline(never)]
    fn take_stock(carrier: &Carrier, spell: &mut Spell) -> bool {
        let now = spell.read_clock();
        spell.check_cpu(WORKERS, carrier.kernel_thread.load(Relaxed));
        let is_crowded = is_crowded(carrier, now);
        binding::follow_worker(carrier, is_crowded);
        let crowding = if is_crowded {
            Crowding::Heavy
        } else {
            Crowding::None
        };
        carrier.thief.steal(carrier, now, spell.length)
            || carrier.patience.allows(spell, now, crowding)
    }
    !spell.turn() || take_stock(carrier, spell)
}

#[inline]
fn is_wanted(carrier: &Carrier) -> bool {
    !carrier.holds_seat() || carrier.has_work() || carrier.state.is_recalled()
}

/// Spins until `done`, for as long as that wastes nothing. Returns false if `thread`, which is the
/// calling one, should park instead.
#[inline]
pub(crate) fn spin_until(thread: &Thread, mut done: impl FnMut() -> bool) -> bool {
    if done() {
        return true;
    }
    let Some(carrier) = thread.carrier().filter(|carrier| carrier.is_current()) else {
        return plain::spin_until(thread, done);
    };
    if is_wanted(carrier) || carrier.ground().settings.wants.idle || thread.belongs_at_home() {
        return false;
    }
    meters::stop(thread);
    let mut spell = Spell::default();
    loop {
        let is_awake = spin(carrier, &mut spell);
        let is_done = done();
        // The test may have switched, and what a carrier has learned is for its own kernel thread.
        if !std::ptr::eq(thread.carrier.get(), carrier) {
            return is_done;
        }
        if is_done || !is_awake || is_wanted(carrier) || spell.length > LONGEST_IN_PLACE {
            carrier.thief.is_weary.set(!is_done && !is_awake);
            meters::start(thread);
            return is_done;
        }
    }
}
