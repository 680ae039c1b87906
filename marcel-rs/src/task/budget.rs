//! Holding back a member whose pending tasks fill its memory budget.
//!
//! The member first creates the task that goes past the budget, and then helps until half of the
//! running task's children have finished. A task with one child thus waits for it, so a tree that
//! never waits stops growing as surely as a flat list does.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::descriptor::OVERDRAWN;
use super::wait::{self, Terms};
use super::{Executor, Scheduler, locks, meter};
use crate::arch::MICROSECOND;
use crate::ground::Reason;

/// How long the children may stand still before the creator supposes that they wait for it: for
/// its lock, or for an event that it is to fulfil.
const PATIENCE: Duration = Duration::from_millis(10);
/// A task with so many pending children waits for them however high on the stack it is.
const MANY_CHILDREN: u32 = 64;

/// Counts the boxed arguments of a new task, and returns the flags that it gets for that.
///
/// However large they are, a team may go past its budgets by a backlog's worth of them.
pub(super) fn charge_boxed(executor: &Executor, bytes: usize) -> u16 {
    if !executor.pool.add_boxed(bytes) {
        return 0;
    }
    let scheduler = executor.scheduler();
    if scheduler.overdraft.fetch_add(1, Relaxed) >= scheduler.backlog {
        executor.pool.is_overdrawn.set(true);
    }
    OVERDRAWN
}

/// Undoes `charge_boxed`, which `creator` called and which gave these `flags`, among others.
pub(super) fn refund_boxed(scheduler: &Scheduler, creator: usize, bytes: usize, flags: u16) {
    scheduler.executors[creator].pool.remove_boxed(bytes);
    if flags & OVERDRAWN != 0 {
        scheduler.overdraft.fetch_sub(1, Relaxed);
    }
}

/// Whether a table of dependences is far from its share of the budget.
pub(super) fn is_table_small(executor: &Executor, bytes: usize) -> bool {
    bytes < executor.pool.budget() / 16
}

/// The size, in quarters of `bytes`, that the running task's table of dependences may grow to. It
/// has half of the budget, besides what the pool has.
pub(super) fn table_growth(executor: &Executor, bytes: usize) -> usize {
    const LEAST: usize = 5;
    const MOST: usize = 16;
    let allowed = 4 * (executor.pool.budget() / 2 / 64) / bytes.div_ceil(64).max(1);
    let pending = executor.frame().pending_children() as usize;
    if allowed < LEAST && pending > executor.scheduler().reported_backlog() {
        executor.pool.is_overdrawn.set(true);
    }
    allowed.clamp(LEAST, MOST)
}

/// Helps with the running task's children, after the pool has been overdrawn for one. May switch.
#[cold]
pub(super) fn repay(executor: &Executor) {
    executor.breadth.narrow();
    // High on the stack, the last child is left to run after its parent, so the debt stays.
    if !executor.nesting.is_high() || executor.frame().pending_children() >= MANY_CHILDREN {
        executor.pool.is_overdrawn.set(false);
        halve_children(executor);
        executor.pool.is_overdrawn.set(false);
    }
}

/// Pays a debt that `repay` has left, now that the running task is to have another child. So in a
/// chain of tasks, what each creates beside the next does not pile up. May switch.
#[cold]
pub(super) fn repay_late(executor: &Executor) {
    if executor.nesting.is_high() && !executor.nesting.is_full() {
        halve_children(executor);
    }
}

fn halve_children(executor: &Executor) {
    let (frame, unfulfilled) = (executor.frame(), &executor.scheduler().unfulfilled);
    let pending = frame.pending_children();
    let has_events = || unfulfilled.load(Relaxed) != 0;
    if pending == 0 || (locks::are_held() || has_events()) && executor.reprieve.take_one() {
        return;
    }
    let is_repaid = || frame.pending_children() <= pending / 2;
    if locks::are_held() {
        return match watch_progress(executor, is_repaid) {
            true => executor.reprieve.reset(),
            false => executor.reprieve.grant(),
        };
    }
    executor.nesting.above(|| {
        while !is_repaid() {
            wait::until(executor, || is_repaid() || has_events());
            if !await_progress(executor, is_repaid) {
                return executor.reprieve.grant();
            }
        }
        executor.reprieve.reset();
    });
}

/// Waits until `done` without running a task, which might want a lock that this member holds. Returns
/// false once the children have stood still for a while, since they may be waiting for that lock.
fn watch_progress(executor: &Executor, done: impl Fn() -> bool) -> bool {
    let (frame, team) = (executor.frame(), &executor.scheduler().team);
    let (mut pending, mut since) = (frame.pending_children(), meter::now());
    executor.ledger.pay_if_owing(executor);
    while !done() {
        if frame.pending_children() < pending {
            (pending, since) = (frame.pending_children(), meter::now());
            executor.reprieve.reset();
        } else if team.is_left_behind() || is_past_patience(since) {
            return false;
        }
        let deadline = Instant::now() + PATIENCE / 20;
        team.park(executor.index, Reason::Tasks, Some(deadline));
    }
    true
}

fn is_past_patience(since: u64) -> bool {
    meter::now().wrapping_sub(since) > PATIENCE.as_micros() as u64 * MICROSECOND
}

/// Helps until `done`, or for a while. Returns false if that was in vain.
fn await_progress(executor: &Executor, done: impl Fn() -> bool) -> bool {
    let (frame, start) = (executor.frame(), meter::now());
    let pending = frame.pending_children();
    let terms = Terms {
        longest_nap: Some(PATIENCE / 2),
        ..Terms::IN_TASK
    };
    wait::work(executor, &terms, &|| done() || is_past_patience(start));
    done() || frame.pending_children() < pending
}

/// How many more tasks a member may create past its budget, having waited in vain. The number
/// doubles each time, so that all the waits together are short.
#[derive(Default)]
pub(super) struct Reprieve {
    left: Cell<usize>,
    granted: Cell<usize>,
}

impl Reprieve {
    const FIRST: usize = 4096;

    fn take_one(&self) -> bool {
        self.left.replace(self.left.get().saturating_sub(1)) != 0
    }

    fn grant(&self) {
        self.granted.set((2 * self.granted.get()).max(Self::FIRST));
        self.left.set(self.granted.get());
    }

    fn reset(&self) {
        self.granted.set(0);
    }
}
