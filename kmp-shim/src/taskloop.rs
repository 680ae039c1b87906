//! `taskloop`. The compiler's task is a pattern, which never runs, for one task per chunk.

use crate::task::Task;
use crate::tasks::submit_any;
use crate::{Id, Location};
use marcel_openmp::events::{Caller, Site};
use marcel_openmp::task::taskloop::Grain;
use marcel_openmp::workshare::Space;
use marcel_openmp::{context, taskgroup};

/// For a loop without a clause, as on libomp.
const TASKS_PER_THREAD: u64 = 10;

const GRAINSIZE: i32 = 1;
const NUM_TASKS: i32 = 2;

/// Completes the first task as a copy of the second, and tells it whether it is the last.
type Duplicate = unsafe extern "C" fn(Task, Task, i32);

/// The bounds are inclusive and of either signedness. Clang gives an empty loop a negative one.
fn space(first: u64, last: u64, step: i64) -> Space {
    let distance = (last.wrapping_sub(first) as i64).wrapping_mul(step.signum());
    let count =
        u64::try_from(distance).map_or(0, |distance| distance / step.unsigned_abs().max(1) + 1);
    Space::counted(first, step as u64, count)
}

/// # Safety
/// The arguments are as the ABI has them, where `first` and `last` point into the pattern.
unsafe fn run(
    site: Site,
    pattern: Task,
    may_defer: i32,
    first: *const u64,
    last: *const u64,
    step: i64,
    nogroup: i32,
    clause: i32,
    amount: u64,
    is_strict: i32,
    duplicate: Option<Duplicate>,
) {
    let context = context::current();
    let grain = match clause {
        GRAINSIZE if is_strict != 0 => Grain::Exactly(amount),
        GRAINSIZE => Grain::AtLeast(amount),
        NUM_TASKS => Grain::Tasks(amount),
        _ => Grain::Tasks(TASKS_PER_THREAD * u64::from(context.team_size())),
    };
    if nogroup == 0 {
        taskgroup::begin(context, site);
    }
    // SAFETY: by the ABI; a copy has its bounds where the pattern has.
    unsafe {
        let space = space(*first, *last, step);
        let offsets = [first, last].map(|bound| bound.byte_offset_from(pattern.address()));
        grain.for_each(space.count, site, |chunk| {
            let (task, is_last) = (pattern.duplicate(context), chunk.end == space.count);
            let (len, (start, stop)) = (chunk.end - chunk.start, space.values(chunk));
            for (offset, bound) in offsets
                .into_iter()
                .zip([start, stop.wrapping_sub(space.step)])
            {
                task.address().offset(offset).cast::<u64>().write(bound);
            }
            if let Some(duplicate) = duplicate {
                duplicate(task, pattern, is_last.into());
            }
            submit_any(
                context,
                task,
                std::iter::empty(),
                may_defer == 0,
                Some((start, len)),
                site,
            );
        });
        pattern.free(context);
    }
    if nogroup == 0 {
        taskgroup::end(context, site);
    }
}

/// Defines the entry point that has `count` parameters, with or without the `strict` modifier.
macro_rules! entry_point {
    ($name:ident, $count:literal $(, $is_strict:ident)?) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(
            _: Location, _: Id, pattern: Task, may_defer: i32, first: *const u64, last: *const u64, step: i64,
            nogroup: i32, clause: i32, amount: u64, $($is_strict: i32,)? duplicate: Option<Duplicate>, caller: Caller<$count>,
        ) {
            // SAFETY: by the ABI.
            unsafe { run(caller.site(), pattern, may_defer, first, last, step, nogroup, clause, amount, 0 $(+ $is_strict)?, duplicate) }
        }
    };
}

entry_point!(__kmpc_taskloop, 11);
entry_point!(__kmpc_taskloop_5, 12, is_strict);
