//! What a carrier does with nothing to run: spin, look for threads to steal, and sleep.
//!
//! A waiting thread whose worker has nothing else to do spins in place, in the same way, so that
//! waking it takes one write and no switch.

use std::cell::Cell;
use std::hint::spin_loop;

use super::steal::Prowl;
use super::{Carrier, End, Thread};
use crate::arch::{self, MICROSECOND};
use crate::config::Spin;
use crate::runtime::generation;
use crate::{bubble, os};

const USUAL_SPIN: u64 = 1000 * MICROSECOND;
/// The spin while other work wants the CPU: about what sleeping and waking would cost.
const CROWDED_SPIN: u64 = 8 * MICROSECOND;
/// A thread that spins in place keeps its carrier from its own TLS, which `setuid` needs.
const LONGEST_IN_PLACE: u64 = 4000 * MICROSECOND;
/// The spin of a plain pthread, which has no seat and so no CPU of its own.
const PLAIN_SPIN: u64 = 20 * MICROSECOND;
/// How often a long spin offers the CPU to the kernel, to learn whether anything else wants it.
const OFFER_EVERY: u64 = 25 * MICROSECOND;
/// An offer that takes this long was accepted, and not just by the monitor or an interrupt.
const OFFER_TAKEN: u64 = 60 * MICROSECOND;
const CROWDED_FOR: std::ops::Range<u64> = 500 * MICROSECOND..200_000 * MICROSECOND;
const TURNS_PER_CLOCK: u32 = 32;

/// What a carrier has learned about waiting.
#[derive(Default)]
pub(super) struct Habits {
    crowded_until: Cell<u64>,
    crowded_for: Cell<u64>,
    /// The last thread spun in vain, so the search that follows need not spin again.
    is_weary: Cell<bool>,
    pub prowl: Prowl,
}

/// One spell of spinning.
#[derive(Default)]
struct Vigil {
    turns: u32,
    start: u64,
    next_offer: u64,
    /// How long it had lasted at the last reading of the clock.
    length: u64,
}

impl Carrier {
    fn is_crowded(&self, now: u64) -> bool {
        self.runtime.is_crowded
            || now < self.habits.crowded_until.get()
            || self.worker.get().stalls.any()
    }

    /// Spins once. Returns false when it is time to sleep.
    #[inline]
    fn spin(&self, vigil: &mut Vigil) -> bool {
        spin_loop();
        vigil.turns = vigil.turns.wrapping_add(1);
        !vigil.turns.is_multiple_of(TURNS_PER_CLOCK) || self.take_stock(vigil)
    }

    #[inline(never)]
    fn take_stock(&self, vigil: &mut Vigil) -> bool {
        let now = arch::ticks();
        if vigil.start == 0 {
            (vigil.start, vigil.next_offer) = (now, now + OFFER_EVERY);
        }
        vigil.length = now.wrapping_sub(vigil.start);
        let crowded = self.is_crowded(now);
        self.update_binding(crowded);
        let usual = match self.runtime.config.spin {
            Spin::Adaptive => USUAL_SPIN,
            Spin::For(time) => u64::try_from(time.as_micros())
                .unwrap_or(u64::MAX)
                .saturating_mul(MICROSECOND),
        };
        if self.runtime.config.steal && self.prowl(now, vigil.start) {
            return true;
        }
        let limit = if crowded {
            usual.min(CROWDED_SPIN)
        } else {
            usual
        };
        if vigil.length >= limit {
            return false;
        }
        if now >= vigil.next_offer {
            os::yield_cpu();
            let after = arch::ticks();
            vigil.next_offer = after + OFFER_EVERY;
            if after.wrapping_sub(now) > OFFER_TAKEN {
                self.note_crowd(now, after);
            }
        }
        true
    }

    /// Spins little for a while, which doubles if the crowd is still there afterwards.
    fn note_crowd(&self, before: u64, now: u64) {
        let Habits {
            crowded_until,
            crowded_for,
            ..
        } = &self.habits;
        let persists = before < crowded_until.get() + crowded_for.get() + CROWDED_FOR.start * 4;
        let time = if persists { 2 * crowded_for.get() } else { 0 };
        crowded_for.set(time.clamp(CROWDED_FOR.start, CROWDED_FOR.end));
        crowded_until.set(now + crowded_for.get());
    }

    #[inline]
    fn is_wanted(&self) -> bool {
        !self.holds_seat() || self.has_work() || self.bell.is_recalled()
    }

    /// Finds the next thread, sleeping if need be. `None` means that the carrier's work is over.
    pub(super) fn search(&'static self) -> Option<&'static Thread> {
        let mut vigil = Vigil::default();
        let mut weary = self.habits.is_weary.take();
        let mut ask_policy = self.runtime.wants.idle;
        while !self.bell.is_recalled() {
            if let Some((thread, from_above)) = self.pick(false) {
                if from_above
                    && self.runtime.wants.meet
                    && !bubble::meet(self.runtime, thread, self.pu())
                {
                    self.requeue(thread, End::Front);
                    continue;
                }
                return Some(thread);
            }
            if self.holds_seat() && self.faces_stranger() {
                self.runtime.relieve(self.pu(), self.token());
            } else if self.holds_seat() && std::mem::take(&mut ask_policy) {
                bubble::idle(self.runtime, self.pu());
            } else if !self.holds_seat() || weary || !self.spin(&mut vigil) {
                if !self.rest() {
                    break;
                }
                self.update_binding(self.is_crowded(arch::ticks()));
                (vigil, weary) = (Vigil::default(), false);
            }
        }
        None
    }

    /// Whether the next thread is one that this carrier may not run.
    fn faces_stranger(&self) -> bool {
        self.runtime
            .peek_next(self.worker.get(), |next| self.may_run(next))
            == Some(false)
    }
}

/// Spins until `done`, for as long as that wastes nothing. Returns false if `thread`, which is the
/// calling one, should park instead.
#[inline]
pub(crate) fn spin_until(thread: &Thread, mut done: impl FnMut() -> bool) -> bool {
    if done() {
        return true;
    }
    // The carrier of a thread that has forked belongs to the parent's runtime.
    let Some(carrier) = thread
        .carrier()
        .filter(|_| thread.generation == generation())
    else {
        return spin_plainly(&mut done);
    };
    if carrier.is_wanted() || carrier.runtime.wants.idle {
        return false;
    }
    carrier.stop_clock(thread);
    let mut vigil = Vigil::default();
    loop {
        let awake = carrier.spin(&mut vigil);
        let is_done = done();
        // The test may have switched, and a carrier's habits are for its own kernel thread.
        if !std::ptr::eq(thread.carrier.get(), carrier) {
            return is_done;
        }
        if is_done {
            carrier.start_clock();
            return true;
        }
        if !awake || carrier.is_wanted() || vigil.length > LONGEST_IN_PLACE {
            carrier.habits.is_weary.set(!awake);
            carrier.start_clock();
            return false;
        }
    }
}

#[cold]
fn spin_plainly(done: &mut dyn FnMut() -> bool) -> bool {
    let start = arch::ticks();
    while arch::ticks().wrapping_sub(start) < PLAIN_SPIN {
        spin_loop();
        if done() {
            return true;
        }
    }
    false
}
