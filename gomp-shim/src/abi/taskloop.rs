//! `taskloop`.

use super::tasks::{Constructor, FINAL, copy_arguments, details};
use marcel_openmp::cancel::{self, Target};
use marcel_openmp::events::{Caller, Site};
use marcel_openmp::reduction::Descriptor;
use marcel_openmp::region::Body;
use marcel_openmp::task::taskloop::Grain;
use marcel_openmp::task::{self, Clauses};
use marcel_openmp::taskgroup;
use marcel_openmp::workshare::Space;
use marcel_openmp::{context, scratch};
use std::ptr::NonNull;

const UP: u32 = 1 << 8;
const GRAINSIZE: u32 = 1 << 9;
const IF: u32 = 1 << 10;
const NOGROUP: u32 = 1 << 11;
const REDUCTION: u32 = 1 << 12;
const STRICT: u32 = 1 << 14;

/// How a task's arguments, and the creator's data, begin.
#[repr(C)]
struct Head {
    first: u64,
    stop: u64,
    /// Present only with `REDUCTION`.
    reductions: NonNull<Descriptor>,
}

/// `amount` is the clause's value, or 0.
fn grain(flags: u32, amount: u64, threads: u32) -> Grain {
    match (flags & GRAINSIZE != 0, flags & STRICT != 0) {
        (true, true) => Grain::Exactly(amount),
        (true, false) => Grain::AtLeast(amount),
        _ if amount == 0 => Grain::Tasks(threads.into()),
        _ => Grain::Tasks(amount),
    }
}

/// # Safety
/// The arguments are those that the compiler gives to `GOMP_taskloop`.
unsafe fn run(
    body: Body,
    data: *mut u8,
    construct: Option<Constructor>,
    size: usize,
    align: usize,
    flags: u32,
    amount: u64,
    priority: i32,
    space: Space,
    site: Site,
) {
    let context = context::current();
    let has_group = flags & NOGROUP == 0;
    let mut clauses = Clauses {
        is_undeferred: flags & IF == 0,
        is_final: flags & FINAL != 0,
        must_run: construct.is_some(),
        priority,
        site,
        details: details(flags),
        ..Clauses::default()
    };
    // SAFETY: by the ABI.
    unsafe {
        let reductions =
            (has_group && flags & REDUCTION != 0).then(|| (*data.cast::<Head>()).reductions);
        if space.count == 0 || cancel::is_cancelled(context, Target::Region) {
            if let Some(mut reductions) = reductions {
                reductions.as_mut().decline();
            }
            return;
        }
        if has_group {
            taskgroup::begin(context, site);
        }
        if let Some(reductions) = reductions {
            taskgroup::reduce(context, reductions);
        }
        let layout = scratch::layout(size, align);
        grain(flags, amount, context.team_size()).for_each(space.count, site, |chunk| {
            let (len, values) = (chunk.end - chunk.start, space.values(chunk));
            clauses.details.chunk = Some((values.0, len));
            task::spawn(
                context,
                body,
                clauses,
                std::iter::empty(),
                layout,
                &mut |arguments| {
                    copy_arguments(arguments, data, construct, size);
                    let head = arguments.cast::<Head>();
                    ((*head).first, (*head).stop) = values;
                },
            );
        });
    }
    if has_group {
        taskgroup::end(context, site);
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskloop(
    body: Body,
    data: *mut u8,
    construct: Option<Constructor>,
    size: usize,
    align: usize,
    flags: u32,
    amount: u64,
    priority: i32,
    from: i64,
    to: i64,
    step: i64,
    caller: Caller<11>,
) {
    // SAFETY: by the ABI.
    unsafe {
        run(
            body,
            data,
            construct,
            size,
            align,
            flags,
            amount,
            priority,
            Space::signed(from, to, step),
            caller.site(),
        )
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskloop_ull(
    body: Body,
    data: *mut u8,
    construct: Option<Constructor>,
    size: usize,
    align: usize,
    flags: u32,
    amount: u64,
    priority: i32,
    from: u64,
    to: u64,
    step: u64,
    caller: Caller<11>,
) {
    // SAFETY: by the ABI.
    unsafe {
        run(
            body,
            data,
            construct,
            size,
            align,
            flags,
            amount,
            priority,
            Space::unsigned(flags & UP != 0, from, to, step),
            caller.site(),
        )
    }
}
