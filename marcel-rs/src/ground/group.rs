//! What the threads of one team share here: whether they are plain, and whether they keep blocking.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};

use super::Crowding;
use crate::arch::{self, MICROSECOND};
use crate::protocol::demand::Claim;

/// Blocking twice within this time counts as a habit.
const RECURRENCE: u64 = 25_000 * MICROSECOND;
/// How long a group with that habit stays plain. The time grows while the habit comes back.
const HOLD: std::ops::Range<u64> = 50_000 * MICROSECOND..4_000_000 * MICROSECOND;

/// The values steer where threads run, never whether they do.
#[derive(Default)]
pub(crate) struct Group {
    is_plain: AtomicBool,
    /// A `Crowding`, by which its plain threads spin.
    crowding: AtomicU8,
    /// Its threads may be sent to their homes when they block.
    may_go_home: AtomicBool,
    /// Its master has fewer CPUs than the workers that run the team.
    pub is_master_confined: AtomicBool,
    /// Its threads, and the others of the teams around it.
    pub width: AtomicU32,
    /// In ticks, as the next two, which are the monitor's.
    held_until: AtomicU64,
    last_block: AtomicU64,
    hold: AtomicU64,
    /// Its claim on the processors, once it has one.
    pub claim: OnceLock<&'static Claim>,
}

impl Group {
    /// Whether its threads are plain, or become so when they next wake.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.is_plain.load(Relaxed)
    }

    pub(super) fn crowding(&self) -> Crowding {
        [Crowding::None, Crowding::Light, Crowding::Heavy][self.crowding.load(Relaxed) as usize]
    }

    /// Writes only what changes, since every member reads this line.
    #[inline]
    pub fn set(&self, is_plain: bool, crowding: Crowding) {
        if self.is_plain() != is_plain || self.crowding.load(Relaxed) != crowding as u8 {
            self.is_plain.store(is_plain, Relaxed);
            self.crowding.store(crowding as u8, Relaxed);
        }
    }

    #[inline]
    pub fn is_crowded_in_kernel(&self) -> bool {
        self.crowding.load(Relaxed) == Crowding::Heavy as u8 && self.is_plain()
    }

    /// For a master that ends inside its region.
    pub(super) fn abandon(&self) {
        self.claim.get().inspect(|claim| claim.end());
    }

    pub fn allow_going_home(&self, is_allowed: bool) {
        self.may_go_home.store(is_allowed, Relaxed);
    }

    /// Whether it has kept blocking of late.
    #[inline]
    pub fn keeps_blocking(&self) -> bool {
        let until = self.held_until.load(Relaxed);
        until != 0 && arch::ticks() < until
    }

    /// Notes that a thread has blocked with others waiting behind it. Returns whether the group is
    /// now plain.
    pub(super) fn note_block(&self, now: u64) -> bool {
        let is_habit = now.wrapping_sub(self.last_block.swap(now, Relaxed)) < RECURRENCE;
        if is_habit && self.may_go_home.load(Relaxed) && !self.is_plain() {
            let (until, hold) = (self.held_until.load(Relaxed), self.hold.load(Relaxed));
            let is_back = now < until + hold + RECURRENCE;
            let hold = if is_back { 4 * hold } else { 0 }.clamp(HOLD.start, HOLD.end);
            self.hold.store(hold, Relaxed);
            self.held_until.store(now + hold, Relaxed);
            self.set(true, Crowding::Heavy);
        }
        self.is_plain()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_repeated_blocking_sends_a_group_home_and_then_for_ever_longer() {
        let (group, mut now) = (Group::default(), 1 << 40);
        group.allow_going_home(true);
        for _ in 0..3 {
            now += 2 * RECURRENCE;
            assert!(!group.note_block(now));
        }
        for hold in [HOLD.start, 4 * HOLD.start, 16 * HOLD.start] {
            assert!(group.note_block(now + 1));
            assert_eq!(group.held_until.load(Relaxed), now + 1 + hold);
            now += 2 + hold;
            group.set(false, Crowding::Heavy);
            assert!(!group.note_block(now));
        }
    }
}
