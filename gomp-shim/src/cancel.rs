//! Cancellation of regions, worksharing constructs and taskgroups.
//!
//! The core's barrier always waits for the whole team. So while cancellation is on, a member that
//! has reached the end of the region stands in at each barrier of the others, until all are there.

use crate::context::Context;
use crate::task::group;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

/// A team's state. The barriers order all that needs ordering.
#[derive(Default)]
pub(crate) struct Cancellation {
    is_region_cancelled: AtomicBool,
    /// The [`moment`] at which a loop or `sections` was cancelled. The barrier that ends the
    /// construct makes it stale.
    construct: AtomicU64,
    /// The members that have reached the end of the region, and the moment at which the last did.
    finished: AtomicU32,
    all_finished: AtomicU64,
}

impl Cancellation {
    /// Called between regions. It writes nothing unless cancellation is on.
    pub(crate) fn reset(&self) {
        if self.finished.load(Relaxed) != 0 {
            self.is_region_cancelled.store(false, Relaxed);
            self.construct.store(0, Relaxed);
            self.finished.store(0, Relaxed);
            self.all_finished.store(0, Relaxed);
        }
    }
}

/// Names the stretch between two barriers, and is never 0.
fn moment(context: &Context) -> u64 {
    u64::from(context.member().phase()) + 1
}

#[derive(Clone, Copy)]
pub(crate) enum Target {
    Region,
    /// A loop or `sections`.
    Construct,
    Taskgroup,
}

pub(crate) fn cancel(context: &Context, target: Target) {
    let state = &context.region().cancellation;
    match target {
        Target::Region => state.is_region_cancelled.store(true, Relaxed),
        Target::Construct if context.team_size() == 1 => {}
        Target::Construct => state.construct.store(moment(context), Relaxed),
        Target::Taskgroup => group::cancel(context),
    }
}

pub(crate) fn is_cancelled(context: &Context, target: Target) -> bool {
    let state = &context.region().cancellation;
    match target {
        Target::Region => state.is_region_cancelled.load(Relaxed),
        Target::Construct => state.construct.load(Relaxed) == moment(context),
        Target::Taskgroup => group::is_cancelled(context) || is_cancelled(context, Target::Region),
    }
}

/// A barrier that is a cancellation point. Returns whether the region is cancelled.
pub(crate) fn barrier(context: &Context) -> bool {
    is_cancelled(context, Target::Region) || {
        context.barrier();
        is_cancelled(context, Target::Region)
    }
}

/// Every member calls this at the end of a region, if cancellation is on.
#[cold]
pub(crate) fn finish_region(context: &Context) {
    let state = &context.region().cancellation;
    if state.finished.fetch_add(1, Relaxed) + 1 == context.team_size() {
        state.all_finished.store(moment(context), Relaxed);
    }
    loop {
        let before = moment(context);
        context.barrier();
        if state.all_finished.load(Relaxed) == before {
            return;
        }
    }
}
