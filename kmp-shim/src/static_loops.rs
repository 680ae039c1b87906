//! Static loops and `distribute`. The compiler's code gets a first chunk and a stride, and steps
//! through the rest itself.

use crate::index::{self, Index, Kind, for_each_index};
use crate::{Id, Location, is_marked};
use marcel_openmp::context::{self, Context};
use marcel_openmp::events::{self, Caller, Event, Site, Task, Work, WorkKind};
use marcel_openmp::workshare::{Blocks, Space};

/// A location's flag: the loop is over sections.
const IS_SECTIONS: u32 = 0x400;

/// Where the results go. The bounds are inclusive, and those of the whole loop at first.
pub(crate) struct Bounds<'a, T: Index> {
    has_last: Option<&'a mut i32>,
    first: &'a mut T,
    last: &'a mut T,
    stride: &'a mut T::Step,
}

/// The caller's number among those that share a loop, and how many they are.
pub(crate) fn part(context: &Context, kind: Kind) -> (u32, u32) {
    if let Kind::TeamBlocks | Kind::TeamChunks = kind {
        let league = context.initial().league.get();
        (league.number, league.size)
    } else {
        (context.index(), context.team_size())
    }
}

impl<'a, T: Index> Bounds<'a, T> {
    #[inline]
    pub(crate) fn new(
        has_last: Option<&'a mut i32>,
        first: &'a mut T,
        last: &'a mut T,
        stride: &'a mut T::Step,
    ) -> Self {
        Self {
            has_last,
            first,
            last,
            stride,
        }
    }

    /// Narrows the bounds to the first chunk of `part`. Returns whether it has the last iteration.
    #[inline]
    pub(crate) fn narrow(
        &mut self,
        space: Space,
        (part, parts): (u32, u32),
        chunk_len: u64,
    ) -> bool {
        let (count, part, parts) = (space.count, u64::from(part), u64::from(parts));
        let (chunk, stride, has_last) = if count == 0 || parts == 1 {
            (0..count, count.max(1), count > 0)
        } else if chunk_len == 0 {
            let block = Blocks::new(count, parts).block(part);
            (block.clone(), count, part + 1 == parts.min(count))
        } else {
            let chunks = count.div_ceil(chunk_len);
            let start = chunk_len.saturating_mul(part).min(count);
            let end = start + chunk_len.min(count - start);
            // A stride beyond the loop could overflow the caller's variable.
            let stride = chunk_len.saturating_mul(parts).min(count);
            (start..end, stride, (chunks - 1) % parts == part)
        };
        if !chunk.is_empty() {
            let (first, stop) = space.values(chunk);
            (*self.first, *self.last) =
                (T::narrow(first), T::narrow(stop.wrapping_sub(space.step)));
        } else if count > 0 {
            // flang takes the difference of the bounds, so they must be exactly one apart.
            let forward = (space.step as i64).signum() as u64;
            let past = T::narrow(self.last.widen().wrapping_add(forward));
            if (past > *self.last) == (forward == 1) {
                *self.first = past;
            } else {
                (*self.first, *self.last) = (
                    *self.last,
                    T::narrow(self.last.widen().wrapping_sub(forward)),
                );
            }
        }
        *self.stride = T::Step::narrow(stride.wrapping_mul(space.step));
        self.set_has_last(has_last);
        has_last
    }

    fn set_has_last(&mut self, has_last: bool) {
        if let Some(flag) = &mut self.has_last {
            **flag = has_last.into();
        }
    }

    #[inline]
    fn share(&mut self, kind: Kind, step: T::Step, chunk: T::Step) -> bool {
        let context = context::current();
        let (space, part) = (
            index::space(*self.first, *self.last, step),
            part(context, kind),
        );
        let chunk_len = kind.static_len(space.count, part.1, chunk.into());
        context.cursor.start_stepped(space.count, chunk_len);
        self.narrow(space, part, chunk_len)
    }

    /// Calls `share`, with the events of the construct and of the caller's first chunk.
    #[inline(always)]
    fn begin(
        mut self,
        kind: Kind,
        step: T::Step,
        place: Location,
        site: Site,
        share: impl FnOnce(&mut Self),
    ) {
        let Some(task) = events::task() else {
            return share(&mut self);
        };
        let of = match kind {
            Kind::TeamBlocks | Kind::TeamChunks => WorkKind::Distribute,
            _ if is_marked(place, IS_SECTIONS) => WorkKind::Sections,
            _ => WorkKind::StaticLoop,
        };
        let work = Work::new(of, index::space(*self.first, *self.last, step).count);
        share(&mut self);
        let (first, count) = (
            self.first.widen(),
            index::space(*self.first, *self.last, step).count,
        );
        events::report(site, move |_| {
            task.begin_work(work);
            if count > 0 {
                task.raise(Event::Chunk { of, first, count });
            }
        });
    }
}

macro_rules! entry_points {
    ($suffix:literal, $index:ty) => {
        const _: () = {
            type Step = <$index as Index>::Step;

            #[unsafe(export_name = concat!("__kmpc_for_static_init_", $suffix))]
            extern "C" fn over_threads(
                place: Location,
                _: Id,
                schedule: u32,
                has_last: Option<&mut i32>,
                first: &mut $index,
                last: &mut $index,
                stride: &mut Step,
                step: Step,
                chunk: Step,
                caller: Caller<9>,
            ) {
                let kind = index::schedule(schedule).0;
                Bounds::new(has_last, first, last, stride).begin(
                    kind,
                    step,
                    place,
                    caller.site(),
                    |bounds| _ = bounds.share(kind, step, chunk),
                );
            }

            #[unsafe(export_name = concat!("__kmpc_team_static_init_", $suffix))]
            extern "C" fn over_teams(
                _: Location,
                _: Id,
                has_last: Option<&mut i32>,
                first: &mut $index,
                last: &mut $index,
                stride: &mut Step,
                step: Step,
                chunk: Step,
                caller: Caller<8>,
            ) {
                let kind = Kind::TeamChunks;
                Bounds::new(has_last, first, last, stride).begin(
                    kind,
                    step,
                    None,
                    caller.site(),
                    |bounds| _ = bounds.share(kind, step, chunk),
                );
            }

            #[unsafe(export_name = concat!("__kmpc_dist_for_static_init_", $suffix))]
            extern "C" fn over_both(
                _: Location,
                _: Id,
                schedule: u32,
                has_last: Option<&mut i32>,
                first: &mut $index,
                last: &mut $index,
                teams_last: &mut $index,
                stride: &mut Step,
                step: Step,
                chunk: Step,
                caller: Caller<10>,
            ) {
                let kind = index::schedule(schedule).0;
                Bounds::new(has_last, first, last, stride).begin(
                    kind,
                    step,
                    None,
                    caller.site(),
                    |bounds| {
                        let team_has_last = bounds.share(Kind::TeamBlocks, step, chunk);
                        *teams_last = *bounds.last;
                        let thread_has_last = bounds.share(kind, step, chunk);
                        bounds.set_has_last(team_has_last && thread_has_last);
                    },
                );
            }
        };
    };
}

for_each_index!(entry_points);

export!(["__kmpc_for_static_fini", "__kmpc_dist_for_static_fini"] {
    extern "C" fn end(caller: Caller) {
        context::current().cursor.end_stepped();
        events::report(caller.site(), Task::end_work);
    }
});

#[cfg(test)]
mod tests {
    use super::*;

    /// The iterations that compiled code runs, and whether it is told that it has the last.
    fn run(first: i32, last: i32, step: i32, part: (u32, u32), len: u64) -> (Vec<i64>, bool) {
        let (mut from, mut to, mut stride) = (first, last, 0);
        let space = index::space(first, last, step);
        let mut bounds = Bounds::new(None, &mut from, &mut to, &mut stride);
        let has_last = bounds.narrow(space, part, len.min(space.count));
        let [mut from, mut to, last, step, stride] = [from, to, last, step, stride].map(i64::from);
        let mut iterations = Vec::new();
        while (to - from) * step >= 0 && (last - from) * step >= 0 {
            let values = std::iter::successors(Some(from), |value| Some(value + step));
            iterations
                .extend(values.take_while(|at| (to - at) * step >= 0 && (last - at) * step >= 0));
            (from, to) = (from + stride, to + stride);
        }
        (iterations, has_last)
    }

    #[test]
    fn the_parts_tile_the_loop_and_one_has_the_last_iteration() {
        let loops = [
            (0, -1, 1),
            (0, 0, 1),
            (0, 12, 1),
            (7, -20, -4),
            (i32::MAX - 2, i32::MAX, 1),
            (i32::MIN + 3, i32::MIN, -3),
        ];
        for (first, last, step) in loops {
            let whole = run(first, last, step, (0, 1), 0).0;
            assert_eq!(whole.len() as u64, index::space(first, last, step).count);
            for (parts, len) in (1..9).flat_map(|parts| (0..16).map(move |len| (parts, len))) {
                let mut all = Vec::new();
                for part in 0..parts {
                    let (own, has_last) = run(first, last, step, (part, parts), len);
                    assert_eq!(has_last, !own.is_empty() && own.last() == whole.last());
                    all.extend(own);
                }
                all.sort_by_key(|value| value * i64::from(step));
                assert_eq!(all, whole);
            }
        }
    }
}
