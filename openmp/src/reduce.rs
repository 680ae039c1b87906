//! The end of a construct with a `reduction` clause, for a compiler that lets the runtime choose how
//! the private values reach the shared variables.

use crate::cancel::{self, Target};
use crate::context::Context;
use crate::critical::Section;
use crate::events::{Call, Edge, Event};
use crate::sanitizer;
use crate::settings::settings;
use crate::workshare::Tree;

/// Up to this many threads update the variables one by one. The tree would save them no step, and
/// costs a barrier.
const FEW_THREADS: u32 = 4;

/// Merges the second thread's values into the first one's.
pub type Combine = unsafe extern "C" fn(*mut u8, *mut u8);

/// What a thread is to do with its values.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Duty {
    /// Nothing: the variables are complete, or the construct is cancelled.
    #[default]
    None,
    /// Add them atomically.
    Atomic,
    /// Add them, under the lock that it now holds.
    Locked,
    /// Add them. They are the whole team's, which waits.
    Total,
}

/// Unless the result is [`Duty::None`], the caller does its duty and then calls [`end`]. `waits` is
/// false under `nowait`.
///
/// # Safety
/// Any thread of the team may `combine` the `values` of two of them.
#[inline(always)]
pub unsafe fn begin(
    context: &Context,
    values: *mut u8,
    combine: Combine,
    lock: &Section,
    may_be_atomic: bool,
    waits: bool,
    call: Call,
) -> Duty {
    let threads = context.team_size();
    let merge = |into: *mut u8, from: *mut u8| {
        call.raise(Event::Observe(into.addr()));
        call.raise(Event::Observe(from.addr()));
        // SAFETY: by this function's contract.
        call.around(Event::Reduction, || unsafe { combine(into, from) });
        call.raise(Event::Publish(into.addr()));
        into
    };
    // The tree's barrier would hide a race that `nowait` has let in.
    let is_checked = || call.task().is_some() && sanitizer::is_present();
    let duty = if threads == 1 {
        Duty::Total
    } else if settings().deterministic_reduction {
        in_fixed_order(context, values, merge, waits, call)
    } else if threads > FEW_THREADS && !context.environment().is_cancellable() && !is_checked() {
        as_they_come(context, values, merge, call)
    } else if may_be_atomic {
        Duty::Atomic
    } else {
        lock.enter();
        call.raise(Event::Observe(std::ptr::from_ref(lock).addr()));
        Duty::Locked
    };
    if matches!(duty, Duty::Locked | Duty::Total) {
        call.raise(Event::Reduction(Edge::Begin));
    }
    duty
}

/// Each thread merges into its own values, and the last one has the total. A thread that left a
/// cancelled construct would never come.
fn as_they_come(
    context: &Context,
    own: *mut u8,
    merge: impl Fn(*mut u8, *mut u8) -> *mut u8,
    call: Call,
) -> Duty {
    let tree = context.region().tree.get_or_init(|| {
        let threads = context.team_size() as usize;
        Box::new(Tree::new(threads, &context.member().barrier_tree()))
    });
    let into_own = |left, right| merge(own, if left == own { right } else { left });
    call.raise(Event::Publish(own.addr()));
    if tree.climb(context.index(), own, into_own) {
        return Duty::Total;
    }
    context.own_barrier(call);
    Duty::None
}

/// The barrier's tree depends on where the threads run, and an operator may favour one operand, as
/// `max` does among equals. So here the thread numbers decide both, and the total ends in thread 0.
#[cold]
fn in_fixed_order(
    context: &Context,
    own: *mut u8,
    merge: impl Fn(*mut u8, *mut u8) -> *mut u8,
    waits: bool,
    call: Call,
) -> Duty {
    if context.environment().is_cancellable()
        && (cancel::barrier_in_construct(context, waits, call)
            || cancel::is_cancelled(context, Target::Region))
    {
        return Duty::None;
    }
    let tree = context.region().fixed_tree.get_or_init(|| {
        let threads = context.team_size() as usize;
        Box::new(Tree::new(threads, &vec![threads; threads]))
    });
    call.raise(Event::Publish(own.addr()));
    tree.climb(context.index(), own, merge);
    context.own_barrier(call);
    if context.index() == 0 {
        return Duty::Total;
    }
    context.own_barrier(call);
    Duty::None
}

/// With `waits`, nobody leaves before the variables are complete.
#[inline(always)]
pub fn end(context: &Context, duty: Duty, lock: &Section, waits: bool, call: Call) {
    if matches!(duty, Duty::Locked | Duty::Total) {
        call.raise(Event::Reduction(Edge::End));
    }
    if duty == Duty::Locked {
        call.raise(Event::Publish(std::ptr::from_ref(lock).addr()));
        lock.leave();
    }
    match duty {
        _ if context.team_size() == 1 => {}
        Duty::Total => context.own_barrier(call),
        _ if waits => _ = cancel::barrier_in_construct(context, true, call),
        _ => {}
    }
}
