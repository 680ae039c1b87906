//! Cancellation of regions, worksharing constructs and taskgroups.
//!
//! The core's barrier always waits for the whole team. So while cancellation is on, a member that
//! has reached the end of the region stands in at each barrier of the others, until all are there.

pub use crate::events::Target;

use crate::context::{self, Context};
use crate::events::{self, Barrier, Call, Cancellation, Event, Site, Wait};
use crate::settings::{self, settings};
use crate::taskgroup;
use crate::workshare::Pace;
use marcel::team::Threads;
use std::sync::atomic::Ordering::Relaxed;

/// Names the stretch between two barriers, and is never 0.
fn moment(context: &Context) -> u64 {
    u64::from(context.member().phase()) + 1
}

fn cancel(context: &Context, target: Target) {
    let state = &context.region().cancellation;
    match target {
        Target::Region => state.is_region_cancelled.store(true, Relaxed),
        Target::Loop | Target::Sections if context.team_size() == 1 => {}
        Target::Loop | Target::Sections => {
            let now = moment(context);
            state.construct[now as usize % 2].store(now, Relaxed);
        }
        Target::Taskgroup => taskgroup::cancel(context),
    }
}

fn was_construct_cancelled(context: &Context, moment: u64) -> bool {
    context.region().cancellation.construct[moment as usize % 2].load(Relaxed) == moment
}

pub fn is_cancelled(context: &Context, target: Target) -> bool {
    let state = &context.region().cancellation;
    match target {
        Target::Region => state.is_region_cancelled.load(Relaxed),
        Target::Loop | Target::Sections => was_construct_cancelled(context, moment(context)),
        Target::Taskgroup => {
            taskgroup::is_cancelled(context) || is_cancelled(context, Target::Region)
        }
    }
}

/// A barrier that the runtime adds to the end of a loop or `sections`. Returns whether that was
/// cancelled. Those who left it early have then met the others here, in the barrier that follows the
/// construct if it `has_barrier`, and the others are excused from that one.
pub(crate) fn barrier_in_construct(context: &Context, has_barrier: bool, call: Call) -> bool {
    let before = moment(context);
    context.own_barrier(call);
    let is_cancelled = was_construct_cancelled(context, before);
    context.is_past_barrier.set(is_cancelled && has_barrier);
    is_cancelled
}

/// A barrier of the program's, which may follow a [`barrier_in_construct`].
#[inline(always)]
pub fn plain_barrier(context: &Context, kind: Barrier, call: Call) {
    if !context.is_past_barrier.take() {
        call.wait(Wait::Barrier(kind), || context.barrier());
    }
}

/// The pace for a loop that asks for `pace`. A thread that cancels a loop would leave its batch
/// behind, and a later iteration might wait for one of those, so no such loop has batches.
/// Nor has one whose every chunk raises an event, or any under `MARCEL_THREADS=kernel`, which is for
/// programs that count on libgomp's ways.
#[inline]
pub fn allowed_pace(pace: Pace, is_monotonic: bool) -> Pace {
    let is_cautious = || settings().cancellation || settings::threads() == Threads::Kernel;
    match pace {
        Pace::Nonmonotonic(_) if is_monotonic || is_cautious() || events::are_on() => {
            pace.monotonic()
        }
        _ => pace,
    }
}

/// A barrier that is a cancellation point. Returns whether the region is cancelled.
pub fn barrier(context: &Context, kind: Barrier, site: Site) -> bool {
    if !context.is_past_barrier.take() && !is_cancelled(context, Target::Region) {
        events::wait(site, Wait::Barrier(kind), move || context.barrier());
    }
    point(Target::Region, site)
}

/// Every member calls this at the end of a region, if cancellation is on, or twice if it has events.
#[cold]
pub(crate) fn finish_region(context: &Context) {
    let state = &context.region().cancellation;
    if (state.finished.fetch_add(1, Relaxed) + 1).is_multiple_of(context.team_size()) {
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

/// A cancellation point. Returns whether the caller is to leave the construct.
pub fn point(target: Target, site: Site) -> bool {
    let is_cancelled = settings().cancellation && is_cancelled(context::current(), target);
    if is_cancelled {
        report(target, Cancellation::Noticed, site);
    }
    is_cancelled
}

/// The `cancel` construct. Returns whether the caller is to leave the construct.
pub fn request(target: Target, site: Site) -> bool {
    if settings().cancellation {
        report(target, Cancellation::Requested, site);
        cancel(context::current(), target);
    }
    settings().cancellation
}

fn report(target: Target, step: Cancellation, site: Site) {
    events::report(site, |task| task.raise(Event::Cancel(target, step)));
}
