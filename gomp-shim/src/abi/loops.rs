//! Worksharing loops. A `long` and an `unsigned long long` travel alike, so both are written
//! through `*mut u64`.

use super::Flag;
use marcel_openmp::cancel;
use marcel_openmp::context::{self, Context};
use marcel_openmp::events::{self, Caller, Site, Task, Work};
use marcel_openmp::icv::Schedule;
use marcel_openmp::reduction::Descriptor;
use marcel_openmp::scratch;
use marcel_openmp::taskgroup;
use marcel_openmp::workshare::{Loop, Order, Space};
use std::ptr::{self, NonNull};

/// The schedule code that stands for `schedule(runtime)`.
pub(super) const RUNTIME: u32 = 0;
/// Those of the entry points whose names do not say `nonmonotonic`.
pub(super) const MONOTONIC_RUNTIME: u32 = RUNTIME | Schedule::MONOTONIC;
pub(super) const MONOTONIC_DYNAMIC: u32 = Schedule::DYNAMIC | Schedule::MONOTONIC;

/// The loop over `space` under a schedule as the compiler codes it.
#[inline]
pub(super) fn describe(space: Space, schedule: u32, chunk: u64, order: Order) -> Loop {
    let named = Schedule::named_pace(schedule, chunk);
    let pace = named.unwrap_or_else(|| {
        context::icvs()
            .schedule
            .unwrap_or(Schedule::ONE_BY_ONE)
            .pace()
    });
    Loop {
        space,
        pace: cancel::allowed_pace(pace, schedule & Schedule::MONOTONIC != 0),
        pace_may_differ: named.is_none(),
        order,
        ..Loop::default()
    }
}

/// A chunk size of a signed loop.
pub(super) fn chunk_size(chunk: i64) -> u64 {
    chunk.max(0) as u64
}

/// What the general entry points take besides the loop.
#[derive(Clone, Copy)]
pub(super) struct Extras {
    pub(super) reductions: Option<NonNull<Descriptor>>,
    /// Holds a size on entry, and the address of that much shared, zeroed memory on return.
    pub(super) scan: *mut usize,
}

impl Extras {
    pub(super) const NONE: Self = Self {
        reductions: None,
        scan: ptr::null_mut(),
    };
}

/// Enters `work`.
///
/// # Safety
/// The `extras` are as the ABI has them.
#[inline]
pub(super) unsafe fn enter(context: &Context, mut work: Loop, extras: Extras, site: Site) {
    // SAFETY: by this function's contract.
    unsafe {
        let scan = extras.scan.as_mut();
        work.scan = scan.as_ref().map(|size| scratch::layout(**size, 64));
        work.reductions = extras
            .reductions
            .map(|descriptor| descriptor.as_ref().layout(context.team_size()));
        let memory = context.cursor.start(&work);
        if let Some(scan) = scan {
            *scan = memory.scan;
        }
        if let Some(mut descriptor) = extras.reductions {
            descriptor
                .as_mut()
                .lend(memory.reductions, context.team_size());
            taskgroup::begin_hidden(context, descriptor, site);
        }
    }
}

/// Enters `work` and takes a first chunk, unless `first` is null: then the compiler has inlined a
/// static schedule and wants only the `extras`.
///
/// # Safety
/// The pointers are as the ABI has them.
pub(super) unsafe fn start(
    work: Loop,
    first: *mut u64,
    stop: *mut u64,
    extras: Extras,
    site: Site,
) -> bool {
    let context = context::current();
    // SAFETY: by this function's contract.
    unsafe { enter(context, work, extras, site) };
    if first.is_null() {
        return true;
    }
    let (space, pace) = (work.space, work.pace);
    let depth = match work.order {
        Order::Doacross(counts) => counts.len(),
        _ => 0,
    };
    events::report(site, move |task| {
        task.begin_work(Work {
            depth,
            ..pace.describe(space, context.team_size())
        });
    });
    // SAFETY: by this function's contract.
    unsafe { next(first, stop, site) }
}

/// # Safety
/// Both pointers can be written.
#[inline(never)]
unsafe extern "C" fn next(first: *mut u64, stop: *mut u64, site: Site) -> bool {
    let chunk = events::at(site, |call| context::current().cursor.next_in(call));
    // SAFETY: by this function's contract.
    unsafe { deliver(chunk, first, stop) }
}

/// # Safety
/// `first` and `stop` are writable, if there is a chunk.
#[inline]
unsafe fn deliver(chunk: Option<(u64, u64)>, first: *mut u64, stop: *mut u64) -> bool {
    // SAFETY: by the caller's contract.
    chunk
        .map(|values| unsafe { (*first, *stop) = values })
        .is_some()
}

/// Defines `GOMP_loop_KIND_next` for both types.
macro_rules! next_chunk {
    ($kind:literal) => {
        export!([concat!("GOMP_loop_", $kind, "_next"), concat!("GOMP_loop_ull_", $kind, "_next")] {
            unsafe extern "C" fn entry(first: *mut u64, stop: *mut u64, caller: Caller) -> bool {
                // SAFETY: by the ABI.
                unsafe {
                    // The common cases make no call, and so need no frame.
                    match context::try_current().map(|context| &context.cursor) {
                        Some(cursor) if cursor.is_counting() => deliver(cursor.next(), first, stop),
                        Some(cursor) => deliver(cursor.next_claimed(), first, stop) || next(first, stop, caller.site()),
                        None => next(first, stop, caller.site()),
                    }
                }
            }
        });
    };
}

/// Defines the entry points of each kind of loop; a kind with a `chunk` takes that argument.
macro_rules! loop_kinds {
    ($($kind:literal: $schedule:expr, $order:ident $(, $chunk:ident)?;)+) => {$(
        export!([concat!("GOMP_loop_", $kind, "_start")] {
            unsafe extern "C" fn signed(from: i64, to: i64, step: i64, $($chunk: i64,)? first: *mut u64, stop: *mut u64, caller: Caller) -> bool {
                let work = describe(Space::signed(from, to, step), $schedule, 0 $(+ chunk_size($chunk))?, Order::$order);
                // SAFETY: by the ABI.
                unsafe { start(work, first, stop, Extras::NONE, caller.site()) }
            }
        });
        export!([concat!("GOMP_loop_ull_", $kind, "_start")] {
            unsafe extern "C" fn unsigned(
                up: Flag, from: u64, to: u64, step: u64, $($chunk: u64,)? first: *mut u64, stop: *mut u64,
                caller: Caller<{ words!(6 $($chunk)?) }>,
            ) -> bool {
                let work = describe(Space::unsigned(up.is_set(), from, to, step), $schedule, 0 $(+ $chunk)?, Order::$order);
                // SAFETY: by the ABI.
                unsafe { start(work, first, stop, Extras::NONE, caller.site()) }
            }
        });
        next_chunk!($kind);
    )+};
}

loop_kinds! {
    "static": Schedule::STATIC, Free, chunk;
    "dynamic": MONOTONIC_DYNAMIC, Free, chunk;
    "guided": Schedule::GUIDED, Free, chunk;
    "runtime": MONOTONIC_RUNTIME, Free;
    "nonmonotonic_dynamic": Schedule::DYNAMIC, Free, chunk;
    "nonmonotonic_guided": Schedule::GUIDED, Free, chunk;
    "nonmonotonic_runtime": RUNTIME, Free;
    "maybe_nonmonotonic_runtime": RUNTIME, Free;
    "ordered_static": Schedule::STATIC, Ordered, chunk;
    "ordered_dynamic": Schedule::DYNAMIC, Ordered, chunk;
    "ordered_guided": Schedule::GUIDED, Ordered, chunk;
    "ordered_runtime": RUNTIME, Ordered;
}

/// Defines the entry points that take the schedule as an argument, and [`Extras`].
macro_rules! general_loops {
    ($($signed:ident, $unsigned:ident: $order:ident;)+) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $signed(
            from: i64, to: i64, step: i64, schedule: u64, chunk: i64,
            first: *mut u64, stop: *mut u64, reductions: Option<NonNull<Descriptor>>, scan: *mut usize,
            caller: Caller<9>,
        ) -> bool {
            let work = describe(Space::signed(from, to, step), schedule as u32, chunk_size(chunk), Order::$order);
            // SAFETY: by the ABI.
            unsafe { start(work, first, stop, Extras { reductions, scan }, caller.site()) }
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $unsigned(
            up: Flag, from: u64, to: u64, step: u64, schedule: u64, chunk: u64,
            first: *mut u64, stop: *mut u64, reductions: Option<NonNull<Descriptor>>, scan: *mut usize,
            caller: Caller<10>,
        ) -> bool {
            let work = describe(Space::unsigned(up.is_set(), from, to, step), schedule as u32, chunk, Order::$order);
            // SAFETY: by the ABI.
            unsafe { start(work, first, stop, Extras { reductions, scan }, caller.site()) }
        }
    )+};
}

general_loops! {
    GOMP_loop_start, GOMP_loop_ull_start: Free;
    GOMP_loop_ordered_start, GOMP_loop_ull_ordered_start: Ordered;
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_ordered_start(caller: Caller) {
    context::current().cursor.enter_ordered(caller.site());
}

// A thread passes the turn on, and leaves a construct, when it asks for more work.
#[unsafe(no_mangle)]
extern "C" fn GOMP_ordered_end(caller: Caller) {
    events::report(caller.site(), |task| {
        context::current().cursor.report_end_of_ordered(task)
    });
}

export!(["GOMP_loop_end_nowait", "GOMP_sections_end_nowait"] {
    extern "C" fn end(caller: Caller) {
        events::report(caller.site(), Task::end_work);
    }
});
