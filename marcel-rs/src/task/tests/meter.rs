//! The count of steps, and the clock of a simulated team.

use std::cell::Cell;

use super::simulation::Simulation;
use crate::arch::{self, MICROSECOND};

/// So that a task which does nothing counts as tiny.
const TICKS_PER_STEP: u64 = MICROSECOND / 500;

thread_local! {
    pub(super) static STEPS: Cell<u64> = const { Cell::new(0) };
    /// The time that has passed with no step, if this thread runs a simulation.
    pub(super) static IDLE_TICKS: Cell<Option<u64>> = const { Cell::new(None) };
    /// The running simulation, if it preempts its members.
    pub(super) static PREEMPTOR: Cell<*const Simulation> = const { Cell::new(std::ptr::null()) };
}

pub fn may_be_preempted() {
    // SAFETY: a simulation clears the pointer before it ends.
    if let Some(team) = unsafe { PREEMPTOR.get().as_ref() } {
        (0..team.below(3) * team.below(40)).for_each(|_| team.pause(1));
    }
}

pub fn steps(count: usize) {
    STEPS.set(STEPS.get() + count as u64);
}

pub fn now() -> u64 {
    let simulated = |idle| idle + STEPS.get() * TICKS_PER_STEP;
    IDLE_TICKS.get().map_or_else(arch::ticks, simulated)
}

pub(super) fn pass(microseconds: u64) {
    IDLE_TICKS.set(
        IDLE_TICKS
            .get()
            .map(|idle| idle + microseconds * MICROSECOND),
    );
}
