//! A policy as the runtime calls it. Policies are safe code, so no mistake of theirs may corrupt
//! the runtime: a panic ends the process before it unwinds through threads that are suspended, and
//! what a hook hands back is checked before anything is done with it.

use super::{Board, EntityId, Policy, Wants};
use crate::os;
use crate::topology::RunqueueId;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::time::Duration;

/// Far enough to mean never, and near enough to be added to any instant.
const LONGEST_SLICE: Duration = Duration::from_secs(1 << 32);

thread_local!(static IS_IN_HOOK: Cell<bool> = const { Cell::new(false) });

/// Ends the process if a hook has led to another placement, which would wait for its own lock.
pub(crate) fn refuse_reentry() {
    if IS_IN_HOOK.get() {
        os::fatal(format_args!(
            "a scheduling policy's hook has called back into the runtime: it must not start \
             teams, or change bubbles or loads"
        ));
    }
}

pub(crate) struct Guarded {
    policy: Box<dyn Policy>,
    name: String,
    wants: Wants,
    daemons: Vec<Duration>,
}

impl Guarded {
    /// Asks the policy what it is and wants, once and for all.
    pub fn new(policy: Box<dyn Policy>) -> Self {
        let mut wants = policy.wants();
        wants.slice = wants.slice.map(|slice| slice.min(LONGEST_SLICE));
        Self {
            name: policy.name().into(),
            wants,
            daemons: policy.daemons(),
            policy,
        }
    }

    #[inline]
    fn call<'m>(&self, board: &mut Board<'m>, hook: impl FnOnce(&mut Board<'m>)) {
        let (machine, entities) = (board.machine(), board.len());
        IS_IN_HOOK.set(true);
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| hook(board)));
        IS_IN_HOOK.set(false);
        if outcome.is_err() {
            os::fatal(format_args!(
                "the runtime cannot go on after a panic in the scheduling policy {:?}",
                self.name
            ));
        }
        // A board checks each change itself, but a hook can put a whole other one in its place.
        if !std::ptr::eq(board.machine(), machine) || board.len() < entities {
            os::fatal(format_args!(
                "the scheduling policy {:?} has replaced its board by one of another machine, or \
                 with fewer entities",
                self.name
            ));
        }
    }
}

impl Policy for Guarded {
    fn name(&self) -> &str {
        &self.name
    }

    fn wants(&self) -> Wants {
        self.wants
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        self.call(board, |board| self.policy.submit(board, bubble, scope));
    }

    fn meet(&self, board: &mut Board<'_>, bubble: EntityId, pu: usize) {
        self.call(board, |board| self.policy.meet(board, bubble, pu));
    }

    fn idle(&self, board: &mut Board<'_>, pu: usize) {
        self.call(board, |board| self.policy.idle(board, pu));
    }

    fn tick(&self, board: &mut Board<'_>) {
        self.call(board, |board| self.policy.tick(board));
    }

    fn daemons(&self) -> Vec<Duration> {
        self.daemons.clone()
    }

    fn daemon(&self, board: &mut Board<'_>, index: usize) {
        self.call(board, |board| self.policy.daemon(board, index));
    }
}
