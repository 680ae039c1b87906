//! The clock that tasks go by, and the count of their work.
//!
//! Every loop whose length depends on the number of tasks calls `step`, which is nothing in the
//! library. The unit tests count the calls, and their simulated teams take the count for the time.

#[cfg(not(test))]
pub(super) use crate::arch::ticks as now;

#[cfg(not(test))]
#[inline(always)]
pub(super) fn steps(_: usize) {}

/// Marks a point at which a member has tasks that no other can see. A simulated one may pause there.
#[cfg(not(test))]
#[inline(always)]
pub(super) fn may_be_preempted() {}

#[cfg(test)]
pub(super) use super::tests::meter::{may_be_preempted, now, steps};

/// About what it costs to create a task, to run one or to record a dependence, in turns of a short loop.
pub(super) const TASK_STEPS: usize = 4;

#[inline(always)]
pub(super) fn step() {
    steps(1);
}
