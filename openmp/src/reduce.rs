//! The end of a construct with a `reduction` clause, for a compiler that lets the runtime choose how
//! the private values reach the shared variables.

use crate::cancel::{self, Target};
use crate::context::Context;
use crate::critical::Section;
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
#[inline]
pub unsafe fn begin(
    context: &Context,
    values: *mut u8,
    combine: Combine,
    lock: &Section,
    may_be_atomic: bool,
    waits: bool,
) -> Duty {
    let threads = context.team_size();
    let merge = |into, from| {
        // SAFETY: by this function's contract.
        unsafe { combine(into, from) };
        into
    };
    if threads == 1 {
        Duty::Total
    } else if settings().deterministic_reduction {
        in_fixed_order(context, values, merge, waits)
    } else if threads > FEW_THREADS && !context.environment().is_cancellable() {
        as_they_come(context, values, merge)
    } else if may_be_atomic {
        Duty::Atomic
    } else {
        lock.enter();
        Duty::Locked
    }
}

/// Each thread merges into its own values, and the last one has the total. A thread that left a
/// cancelled construct would never come.
fn as_they_come(
    context: &Context,
    own: *mut u8,
    merge: impl Fn(*mut u8, *mut u8) -> *mut u8,
) -> Duty {
    let tree = context.region().tree.get_or_init(|| {
        let threads = context.team_size() as usize;
        Box::new(Tree::new(threads, &context.member().barrier_tree()))
    });
    let into_own = |left, right| merge(own, if left == own { right } else { left });
    if tree.climb(context.index(), own, into_own) {
        return Duty::Total;
    }
    context.barrier();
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
) -> Duty {
    if context.environment().is_cancellable()
        && (cancel::barrier_in_construct(context, waits)
            || cancel::is_cancelled(context, Target::Region))
    {
        return Duty::None;
    }
    let tree = context.region().fixed_tree.get_or_init(|| {
        let threads = context.team_size() as usize;
        Box::new(Tree::new(threads, &vec![threads; threads]))
    });
    tree.climb(context.index(), own, merge);
    context.barrier();
    if context.index() == 0 {
        return Duty::Total;
    }
    context.barrier();
    Duty::None
}

/// With `waits`, nobody leaves before the variables are complete.
#[inline]
pub fn end(context: &Context, duty: Duty, lock: &Section, waits: bool) {
    if duty == Duty::Locked {
        lock.leave();
    }
    match duty {
        _ if context.team_size() == 1 => {}
        Duty::Total => context.barrier(),
        _ if waits => _ = cancel::barrier_in_construct(context, true),
        _ => {}
    }
}
