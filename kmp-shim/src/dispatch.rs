//! Loops whose chunks the runtime hands out, `ordered`, doacross and `sections`.

use crate::index::{self, Index, Kind, for_each_index};
use crate::static_loops::{self, Bounds};
use crate::{Id, Location};
use marcel_openmp::context::{self, Context};
use marcel_openmp::ffi::array;
use marcel_openmp::icv::Schedule;
use marcel_openmp::workshare::{Dimension, Loop, Order, Pace, Space};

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
        Kind::Dynamic => Pace::Dynamic(len),
        Kind::Guided | Kind::SimdGuided => Pace::Guided(len),
        Kind::Runtime => chosen(),
        // The chunk is the width of a vector.
        Kind::SimdRuntime => match chosen() {
            Pace::Static(0) => pace(context, Kind::SimdBlocks, count, chunk),
            Pace::Static(vectors) => Pace::Static(vectors.saturating_mul(len)),
            Pace::Dynamic(vectors) => Pace::Dynamic(vectors.saturating_mul(len)),
            Pace::Guided(vectors) => Pace::Guided(vectors.saturating_mul(len)),
        },
        _ => Pace::Static(kind.static_len(count, context.team_size(), chunk)),
    }
}

fn start(schedule: u32, space: Space, chunk: i64) {
    let context = context::current();
    let (kind, is_ordered) = index::schedule(schedule);
    context.cursor.start_declared(&Loop {
        space,
        pace: pace(context, kind, space.count, chunk),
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

/// `is_last` is read once the loop is over, so it is left alone then.
#[inline]
fn next<T: Index>(
    is_last: Option<&mut i32>,
    first: &mut T,
    last: &mut T,
    step: Option<&mut T::Step>,
) -> i32 {
    let cursor = &context::current().cursor;
    let Some((start, stop)) = cursor.next() else {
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
            ) {
                start(schedule, index::space(first, last, step), chunk.into());
            }

            #[unsafe(export_name = concat!("__kmpc_dist_dispatch_init_", $suffix))]
            extern "C" fn over_teams_and_threads(
                place: Location,
                id: Id,
                schedule: u32,
                has_last: Option<&mut i32>,
                mut first: $index,
                mut last: $index,
                step: Step,
                chunk: Step,
            ) {
                let (space, team) = (
                    index::space(first, last, step),
                    static_loops::part(context::current(), Kind::TeamBlocks),
                );
                Bounds {
                    has_last,
                    first: &mut first,
                    last: &mut last,
                    stride: &mut 0,
                }
                .narrow(space, team, 0);
                over_threads(place, id, schedule, first, last, step, chunk);
            }

            #[unsafe(export_name = concat!("__kmpc_dispatch_next_", $suffix))]
            extern "C" fn next_chunk(
                _: Location,
                _: Id,
                is_last: Option<&mut i32>,
                first: &mut $index,
                last: &mut $index,
                step: Option<&mut Step>,
            ) -> i32 {
                next(is_last, first, last, step)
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

// A thread leaves a construct when it asks for more work.
export!(["__kmpc_dispatch_deinit", "__kmpc_doacross_fini", "__kmpc_end_sections"] {
    extern "C" fn nothing_to_do() {}
});

#[unsafe(no_mangle)]
extern "C" fn __kmpc_ordered(_: Location, _: Id) {
    context::current().cursor.wait_for_turn();
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_end_ordered(_: Location, _: Id) {
    context::current().cursor.end_turn();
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
unsafe extern "C" fn __kmpc_doacross_post(_: Location, _: Id, values: *const i64) {
    let cursor = &context::current().cursor;
    // SAFETY: the ABI gives a value for each loop.
    cursor.post_declared(unsafe { array(values, cursor.nest_depth()) });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_doacross_wait(_: Location, _: Id, values: *const i64) {
    let cursor = &context::current().cursor;
    // SAFETY: the ABI gives a value for each loop.
    cursor.wait_for_declared(unsafe { array(values, cursor.nest_depth()) });
}

/// Sections are a dynamic loop over numbers, of which only the caller knows how many count.
/// Returns whether they are shared.
#[unsafe(no_mangle)]
extern "C" fn __kmpc_sections_init(_: Location, _: Id) -> i32 {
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
