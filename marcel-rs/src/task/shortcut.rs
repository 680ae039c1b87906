//! Running a task on its creator, though it could be deferred.
//!
//! A task may wait for something that its creator has yet to do. OpenMP promises such a program
//! nothing, but libgomp and libomp run it, since they defer every task until many are pending. So a
//! shortcut is taken only behind such a backlog, and never while the creator holds a lock.

use std::cell::Cell;

use super::frame::Frame;
use super::router::Route;
use super::{Dependence, Executor, Spec, locks, ready, run};

/// How many tasks are on a member's stack by its own choice, and not because the program waits.
#[derive(Default)]
pub(super) struct Nesting(Cell<u32>);

impl Nesting {
    const HIGH: u32 = 48;

    #[inline]
    pub fn is_high(&self) -> bool {
        self.0.get() >= Self::HIGH
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.0.get() >= 2 * Self::HIGH
    }

    #[inline(always)]
    pub fn above(&self, run_tasks: impl FnOnce()) {
        self.above_if(true, run_tasks);
    }

    #[inline(always)]
    pub fn above_if(&self, is_by_choice: bool, run_tasks: impl FnOnce()) {
        self.0.set(self.0.get() + u32::from(is_by_choice));
        run_tasks();
        self.0.set(self.0.get() - u32::from(is_by_choice));
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Choice {
    Defer,
    /// Defer it, but in the creator's deque: it is too small to be worth placing.
    Keep,
    /// Run it at once, as surplus.
    RunNow,
    /// Likewise, as part of a streak.
    RunTiny,
}

/// Decides on a new child of the running task. This may run earlier children.
#[inline(always)]
pub(super) fn choose(
    executor: &Executor,
    frame: &Frame,
    spec: &Spec,
    route: Option<&Route>,
    dependences: Option<impl Iterator<Item = Dependence>>,
) -> Choice {
    let (deque, grain, burst) = (&executor.deque, &executor.grain, frame.burst.get());
    let is_surplus = dependences.is_none() && route.is_none() && executor.breadth.is_surplus(deque);
    if spec.is_undeferred || !is_surplus && burst <= executor.backlog {
        return Choice::Defer;
    }
    if burst == executor.backlog + 1
        || spec.is_detached
        || spec.priority != 0
        || route.is_some_and(Route::is_binding)
        || executor.nesting.is_high()
    {
        grain.interrupt();
        return Choice::Defer;
    }
    let backlog = executor.scheduler().reported_backlog();
    if burst <= executor.backlog
        || !grain.is_tiny(
            spec.function(),
            dependences.is_some(),
            deque.mark(),
            backlog,
        )
    {
        let is_now = is_surplus && !locks::are_held();
        return if is_now {
            Choice::RunNow
        } else {
            Choice::Defer
        };
    }
    if frame.pending_children() as usize <= backlog || locks::are_held() {
        return Choice::Keep;
    }
    // A task that is over before its next sibling exists need not be recorded.
    if frame.is_clear_for(dependences) {
        return Choice::RunTiny;
    }
    work_off_streak(executor, frame);
    Choice::Keep
}

/// Runs the ready tasks of the streak, and those that they release. Any task from before the streak
/// is left to thieves, since it was made with no backlog.
#[inline(never)]
fn work_off_streak(executor: &Executor, frame: &Frame) {
    let floor = executor.grain.claim_leased().max(frame.mark.get());
    executor.nesting.above(|| {
        // SAFETY: we own the deque. Each task descends from the running one, as do its successors.
        unsafe {
            while let Some(mut task) = executor.deque.pop(floor) {
                while !task.is_null() && executor.scheduler().common.looks_empty() {
                    task = run::execute(executor, task);
                }
                if !task.is_null() {
                    return ready::publish(executor, task);
                }
            }
        }
    });
    executor.ledger.pay_if_owing(executor);
    if frame.pending_children() == 0 {
        executor.tables.retire(frame);
    }
}
