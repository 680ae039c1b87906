//! The end of a construct with a `reduction` clause, for a compiler that lets the runtime choose how
//! the private values reach the shared variables.

use crate::context::Context;
use crate::critical::Section;
use crate::settings::settings;

/// Up to this many threads update the variables one by one. The tree would save them no step, and
/// costs a barrier.
const FEW_THREADS: u32 = 4;

/// Merges the second thread's values into the first one's.
pub type Combine = unsafe extern "C" fn(*mut u8, *mut u8);

/// What a thread is to do with its values.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Duty {
    /// Nothing: another has them, and the variables are complete.
    #[default]
    None,
    /// Add them atomically.
    Atomic,
    /// Add them, under the lock that it now holds.
    Locked,
    /// Add them. They are the whole team's, which waits.
    Total,
}

/// Unless the result is [`Duty::None`], the caller does its duty and then calls [`end`].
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
) -> Duty {
    let threads = context.team_size();
    if threads == 1 {
        return Duty::Total;
    }
    // A thread that leaves a cancelled construct would never reach the tree.
    let takes_tree = (threads > FEW_THREADS || settings().deterministic_reduction)
        && !context.environment().is_cancellable();
    if takes_tree {
        // SAFETY: by this function's contract.
        let merge = |other| unsafe { combine(values, other) };
        if context
            .region()
            .tree()
            .climb(context.index(), values, merge)
        {
            return Duty::Total;
        }
        context.barrier();
        Duty::None
    } else if may_be_atomic {
        Duty::Atomic
    } else {
        lock.enter();
        Duty::Locked
    }
}

/// With `waits`, nobody leaves before the variables are complete.
#[inline]
pub fn end(context: &Context, duty: Duty, lock: &Section, waits: bool) {
    if duty == Duty::Locked {
        lock.leave();
    }
    if context.team_size() > 1 && (waits || duty == Duty::Total) {
        context.barrier();
    }
}
