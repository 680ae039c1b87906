//! Loops whose chunks the runtime hands out, `ordered`, doacross and `sections`.

use crate::index::{self, Index, Kind, for_each_index};
use crate::static_loops::{self, Bounds};
use crate::{Id, Location};
use marcel_openmp::cancel;
use marcel_openmp::context::{self, Context};
use marcel_openmp::events::{self, Caller, Site, Task, Work, WorkKind};
use marcel_openmp::ffi::array;
use marcel_openmp::icv::Schedule;
use marcel_openmp::workshare::{Cursor, Dimension, Loop, Order, Pace, Space};

fn pace(context: &Context, kind: Kind, count: u64, chunk: i64) -> Pace {
    let len = chunk.max(1) as u64;
    let chosen = || {
        context
            .environment()
            .icvs()
            .schedule
            .unwrap_or(Schedule::IN_BLOCKS)
            .pace()
    };
    match kind {
        Kind::Dynamic => Pace::Nonmonotonic(len),
        Kind::Guided | Kind::SimdGuided => Pace::Guided(len),
        Kind::Runtime => chosen(),
        // The chunk is the width of a vector.
        Kind::SimdRuntime => match chosen() {
            Pace::Static(0) => pace(context, Kind::SimdBlocks, count, chunk),
            Pace::Static(vectors) => Pace::Static(vectors.saturating_mul(len)),
            Pace::Dynamic(vectors) => Pace::Dynamic(vectors.saturating_mul(len)),
            Pace::Nonmonotonic(vectors) => Pace::Nonmonotonic(vectors.saturating_mul(len)),
            Pace::Guided(vectors) => Pace::Guided(vectors.saturating_mul(len)),
        },
        _ => Pace::Static(kind.static_len(count, context.team_size(), chunk)),
    }
}

fn start(schedule: u32, space: Space, chunk: i64, site: Site) {
    let context = context::current();
    let (kind, is_ordered) = index::schedule(schedule);
    let pace = pace(context, kind, space.count, chunk);
    events::report(site, move |task| {
        task.begin_work(pace.describe(space, context.team_size()))
    });
    context.cursor.start_declared(&Loop {
        space,
        pace: cancel::allowed_pace(pace, index::is_monotonic(schedule)),
        pace_may_differ: matches!(kind, Kind::Runtime | Kind::SimdRuntime),
        in_multiples: matches!(kind, Kind::SimdGuided | Kind::SimdRuntime),
        order: if is_ordered {
            Order::Ordered
        } else {
            Order::Free
        },
        ..Loop::default()
    });
}

/// A thread leaves a construct when it asks for more work.
#[inline(always)]
fn next_chunk(cursor: &Cursor, site: Site) -> Option<(u64, u64)> {
    events::at(
        site,
        #[inline(always)]
        move |call| {
            let chunk = cursor.next_in(call);
            call.task().filter(|_| chunk.is_none()).map(Task::end_work);
            chunk
        },
    )
}

/// `is_last` is read once the loop is over, so it is left alone then.
#[inline]
fn next<T: Index>(
    is_last: Option<&mut i32>,
    first: &mut T,
    last: &mut T,
    step: Option<&mut T::Step>,
    site: Site,
) -> i32 {
    let cursor = &context::current().cursor;
    let chunk = if cursor.is_counting() {
        cursor.next()
    } else {
        cursor.next_claimed().or_else(|| next_chunk(cursor, site))
    };
    let Some((start, stop)) = chunk else {
        return 0;
    };
    let space = cursor.space();
    (*first, *last) = (T::narrow(start), T::narrow(stop.wrapping_sub(space.step)));
    if let Some(is_last) = is_last {
        *is_last = (stop == space.bound).into();
    }
    if let Some(step) = step {
        *step = T::Step::narrow(space.step);
    }
    1
}

macro_rules! entry_points {
    ($suffix:literal, $index:ty) => {
        const _: () = {
            type Step = <$index as Index>::Step;

            #[unsafe(export_name = concat!("__kmpc_dispatch_init_", $suffix))]
            extern "C" fn over_threads(
                _: Location,
                _: Id,
                schedule: u32,
                first: $index,
                last: $index,
                step: Step,
                chunk: Step,
                caller: Caller<7>,
            ) {
                start(
                    schedule,
                    index::space(first, last, step),
                    chunk.into(),
                    caller.site(),
                );
            }

            #[unsafe(export_name = concat!("__kmpc_dist_dispatch_init_", $suffix))]
            extern "C" fn over_teams_and_threads(
                _: Location,
                _: Id,
                schedule: u32,
                has_last: Option<&mut i32>,
                mut first: $index,
                mut last: $index,
                step: Step,
                chunk: Step,
                caller: Caller<8>,
            ) {
                let (space, team) = (
                    index::space(first, last, step),
                    static_loops::part(context::current(), Kind::TeamBlocks),
                );
                Bounds::new(has_last, &mut first, &mut last, &mut 0).narrow(space, team, 0);
                start(
                    schedule,
                    index::space(first, last, step),
                    chunk.into(),
                    caller.site(),
                );
            }

            #[unsafe(export_name = concat!("__kmpc_dispatch_next_", $suffix))]
            extern "C" fn ask(
                _: Location,
                _: Id,
                is_last: Option<&mut i32>,
                first: &mut $index,
                last: &mut $index,
                step: Option<&mut Step>,
                caller: Caller,
            ) -> i32 {
                next(is_last, first, last, step, caller.site())
            }

            /// An `ordered` loop calls it after each iteration.
            #[unsafe(export_name = concat!("__kmpc_dispatch_fini_", $suffix))]
            extern "C" fn end_iteration(_: Location, _: Id) {
                context::current().cursor.end_iteration();
            }
        };
    };
}

for_each_index!(entry_points);

export!(["__kmpc_dispatch_deinit", "__kmpc_end_sections"] {
    extern "C" fn end(_: Location, _: Id, caller: Caller) {
        events::report(caller.site(), Task::end_work);
    }
});

/// The next declaration replaces this one.
#[unsafe(no_mangle)]
extern "C" fn __kmpc_doacross_fini(_: Location, _: Id) {}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_ordered(_: Location, _: Id, caller: Caller) {
    context::current().cursor.enter_ordered(caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_end_ordered(_: Location, _: Id, caller: Caller) {
    let cursor = &context::current().cursor;
    events::report(caller.site(), move |task| {
        cursor.report_end_of_ordered(task)
    });
    cursor.end_turn();
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_doacross_init(
    _: Location,
    _: Id,
    depth: i32,
    dimensions: *const Dimension,
) {
    // SAFETY: by the ABI.
    context::current()
        .cursor
        .declare_nest(unsafe { array(dimensions, depth as usize) });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_doacross_post(_: Location, _: Id, values: *const i64, caller: Caller) {
    let cursor = &context::current().cursor;
    // SAFETY: the ABI gives a value for each loop.
    let values = unsafe { array(values, cursor.nest_depth()) };
    events::report(caller.site(), move |task| {
        cursor.report_declared(task, true, values)
    });
    cursor.post_declared(values);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_doacross_wait(_: Location, _: Id, values: *const i64, caller: Caller) {
    let cursor = &context::current().cursor;
    // SAFETY: the ABI gives a value for each loop.
    let values = unsafe { array(values, cursor.nest_depth()) };
    cursor.wait_for_declared(values);
    events::report(caller.site(), move |task| {
        cursor.report_declared(task, false, values)
    });
}

/// Sections are a dynamic loop over numbers, of which only the caller knows how many count.
/// Returns whether they are shared.
#[unsafe(no_mangle)]
extern "C" fn __kmpc_sections_init(_: Location, _: Id, caller: Caller) -> i32 {
    events::report(caller.site(), |task| {
        task.begin_work(Work::new(WorkKind::Sections, 0))
    });
    let context = context::current();
    context.cursor.start(&Loop {
        space: Space::indices(i32::MAX as u64),
        pace: Pace::Dynamic(1),
        ..Loop::default()
    });
    (context.team_size() > 1).into()
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_next_section(_: Location, _: Id, count: i32) -> i32 {
    context::current()
        .cursor
        .next()
        .map_or(count, |(number, _)| number as i32)
}
