//! How long a kernel thread spins before it sleeps.
//!
//! A CPU that has gone idle can take milliseconds to come back, so a spin outlasts the gaps that the
//! program has shown. Meanwhile it offers the CPU to the kernel, and becomes short while other work
//! keeps accepting.
//!
//! The kernel sometimes leaves two threads of one team on one CPU. They then yield to each other at
//! once, and mostly stay awake: it is slow to part them unless it sees both ready to run.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::arch::{self, MICROSECOND};
use crate::atomic::Padded;
use crate::os;

/// The least spin, in turns. It is libgomp's default count, to which programs have been tuned.
const USUAL_TURNS: u32 = 300_000;
/// It ends the least spin of a waiter whose turns are slow, as those on a lock are.
const USUAL_SPIN: u64 = 15_000 * MICROSECOND;
/// The longest gap that is worth staying awake for.
const LONGEST_GAP: u64 = 20_000 * MICROSECOND;
/// The spin while other work wants the CPU: about what sleeping and waking would cost.
const CROWDED_SPIN: u64 = 8 * MICROSECOND;
/// The spin beside other callers, which is about libgomp's there.
const LIGHTLY_CROWDED_SPIN: u64 = 30 * MICROSECOND;
/// After so many such spins in vain, only one wait in `RETRY_EVERY` has one.
const FUTILE_SPINS: u32 = 3;
const RETRY_EVERY: u32 = 16;
const OFFER_EVERY: u64 = 25 * MICROSECOND;
/// An offer that takes this long was accepted, and not just by the monitor or an interrupt.
const OFFER_TAKEN: u64 = 60 * MICROSECOND;
/// An offer that takes less than this was not accepted at all.
const SWITCH: u64 = MICROSECOND;
const CROWDED_FOR: std::ops::Range<u64> = 500 * MICROSECOND..200_000 * MICROSECOND;
/// A wake-up is another chance for the kernel to move a thread to an idle CPU.
const HANDOVERS_PER_SLEEP: u32 = 64;
const TURNS_PER_CLOCK: u32 = 32;

const ADAPTIVE: u64 = u64::MAX;
/// The spin that the user has asked for, in ticks.
static FIXED: AtomicU64 = AtomicU64::new(ADAPTIVE);

/// Sets the longest spin, or else lets each kernel thread learn its own.
pub(crate) fn set_spin(limit: Option<Duration>) {
    let micros = limit.map(|limit| limit.as_micros().min(1 << 40) as u64);
    FIXED.store(micros.map_or(ADAPTIVE, |it| it * MICROSECOND), Relaxed);
}

/// For each CPU, the last kernel thread that spun there: its team in the high half, and its id.
static LAST_SPINNER: [Padded<AtomicU64>; 256] = [const { Padded::new(AtomicU64::new(0)) }; 256];

/// Notes who is spinning on the calling CPU. Returns whether the last one was another of its team.
fn follows_mate(team: u32, kernel_thread: u32) -> bool {
    let last = &LAST_SPINNER[os::current_cpu().unwrap_or(0) % LAST_SPINNER.len()];
    let (before, now) = (
        last.load(Relaxed),
        u64::from(team) << 32 | u64::from(kernel_thread),
    );
    if before != now {
        last.store(now, Relaxed);
    }
    before != now && before >> 32 == now >> 32
}

/// What is known of other work that wants a spinner's CPU.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Crowding {
    None,
    /// Other callers are busy between their regions, but a team-mate is likely to be running.
    Light,
    Heavy,
}

/// One spell of spinning.
#[derive(Default)]
pub(super) struct Spell {
    turns: u32,
    pub start: u64,
    next_offer: u64,
    /// How long it had lasted at the last reading of the clock.
    pub length: u64,
    /// A team-mate has been on this CPU, and is likely to be waiting for it.
    shares_cpu: bool,
}

impl Spell {
    /// Spins once. Returns true when it is time to read the clock.
    #[inline(always)]
    pub fn turn(&mut self) -> bool {
        std::hint::spin_loop();
        self.turns = self.turns.wrapping_add(1);
        self.turns.is_multiple_of(TURNS_PER_CLOCK)
    }

    pub fn read_clock(&mut self) -> u64 {
        let now = arch::ticks();
        if self.start == 0 {
            (self.start, self.next_offer) = (now, now + OFFER_EVERY);
        }
        self.length = now.saturating_sub(self.start);
        now
    }

    #[inline]
    pub fn has_lasted(&self) -> bool {
        self.start != 0
    }

    /// Looks for a team-mate on this CPU, once in a spell. `team` is any name for theirs but 0.
    pub fn check_cpu(&mut self, team: u32, kernel_thread: u32) {
        if self.turns == TURNS_PER_CLOCK {
            self.shares_cpu = follows_mate(team, kernel_thread);
        }
    }

    pub fn is_offer_due(&self, now: u64) -> bool {
        now >= self.next_offer
    }
}

/// What a kernel thread has learned about waiting. The times are in ticks.
#[derive(Default)]
pub(super) struct Patience {
    /// A spin this long would have bridged the recent gaps.
    bridge: Cell<u64>,
    /// The start of the last spell, if that had the CPU to itself and still ended in sleep.
    wasted_since: Cell<Option<u64>>,
    crowded_until: Cell<u64>,
    crowded_for: Cell<u64>,
    preemptions: Cell<u64>,
    /// How often it has yielded to a team-mate.
    handovers: Cell<u32>,
    /// How many waits in a row have ended in sleep.
    sleeps: Cell<u32>,
}

impl Patience {
    pub fn has_met_crowd(&self, now: u64) -> bool {
        now < self.crowded_until.get()
    }

    /// Notes how a spell of a plain thread has ended.
    pub fn note_outcome(&self, has_paid: bool) {
        let sleeps = self.sleeps.get().wrapping_add(1);
        self.sleeps.set(if has_paid { 0 } else { sleeps });
    }

    /// Whether a plain thread in a crowd should sleep at once, since its team-mates keep it waiting.
    pub fn is_spin_futile(&self) -> bool {
        let sleeps = self.sleeps.get();
        sleeps >= FUTILE_SPINS && !sleeps.is_multiple_of(RETRY_EVERY)
    }

    /// Whether to go on spinning.
    pub fn allows(&self, spell: &mut Spell, now: u64, crowding: Crowding) -> bool {
        let fixed = FIXED.load(Relaxed);
        if crowding == Crowding::Light {
            return spell.length < fixed.min(LIGHTLY_CROWDED_SPIN);
        }
        if crowding == Crowding::Heavy || self.has_met_crowd(now) {
            return spell.length < fixed.min(CROWDED_SPIN);
        }
        let is_long = spell.turns >= USUAL_TURNS || spell.length >= USUAL_SPIN;
        if fixed == ADAPTIVE && is_long && spell.length >= self.bridge.get() {
            self.wasted_since.set(Some(spell.start));
            return false;
        }
        if spell.length >= fixed {
            return false;
        }
        if spell.shares_cpu || spell.is_offer_due(now) {
            os::yield_cpu();
            let after = arch::ticks();
            spell.next_offer = after + OFFER_EVERY;
            if spell.shares_cpu {
                spell.shares_cpu = after.saturating_sub(now) > SWITCH;
                self.handovers.set(self.handovers.get().wrapping_add(1));
                return !self.handovers.get().is_multiple_of(HANDOVERS_PER_SLEEP);
            }
            // A virtual CPU also stops when its host is busy, which sleeping would only make worse.
            if after.saturating_sub(now) > OFFER_TAKEN && self.was_preempted() {
                self.note_crowd(now, after);
            }
        }
        true
    }

    fn was_preempted(&self) -> bool {
        let count = os::preemptions();
        self.preemptions.replace(count) != count
    }

    /// One passer-by changes nothing. After a second, spins are short for a while, which doubles
    /// if the crowd is still there afterwards.
    fn note_crowd(&self, before: u64, now: u64) {
        let (until, last) = (self.crowded_until.get(), self.crowded_for.get());
        let persists = before < until + last + 4 * CROWDED_FOR.start;
        let time = match persists {
            true => (2 * last).clamp(CROWDED_FOR.start, CROWDED_FOR.end),
            false => 0,
        };
        self.crowded_for.set(time);
        self.crowded_until.set(now + time);
    }

    /// Learns from the length of a gap that has just ended in sleep.
    pub fn note_wake(&self) {
        if let Some(since) = self.wasted_since.take() {
            self.learn(arch::ticks().saturating_sub(since));
        }
    }

    fn learn(&self, gap: u64) {
        self.bridge.set(match gap <= LONGEST_GAP {
            true => gap + gap / 2,
            false => self.bridge.get() / 2,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_gaps_are_bridged_and_long_ones_forgotten() {
        let patience = Patience::default();
        patience.learn(LONGEST_GAP / 2);
        assert!(patience.bridge.get() > LONGEST_GAP / 2);
        (0..8).for_each(|_| patience.learn(2 * LONGEST_GAP));
        assert!(patience.bridge.get() < LONGEST_GAP / 100);
    }

    #[test]
    fn spins_that_never_pay_become_rare_until_one_does() {
        let (patience, mut spins) = (Patience::default(), 0);
        for _ in 0..100 {
            spins += u32::from(!patience.is_spin_futile());
            patience.note_outcome(false);
        }
        assert_eq!(spins, FUTILE_SPINS + 100 / RETRY_EVERY);
        patience.note_outcome(true);
        assert!(!patience.is_spin_futile());
    }

    #[test]
    fn only_a_crowd_that_comes_back_shortens_the_spin() {
        let (patience, now) = (Patience::default(), 1 << 40);
        patience.note_crowd(now, now + OFFER_TAKEN);
        assert!(!patience.has_met_crowd(now + OFFER_TAKEN));
        patience.note_crowd(now + 2 * OFFER_TAKEN, now + 3 * OFFER_TAKEN);
        assert!(patience.has_met_crowd(now + 3 * OFFER_TAKEN));
        assert!(!patience.has_met_crowd(now + CROWDED_FOR.end));
    }
}
