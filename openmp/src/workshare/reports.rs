//! The events of loops, and the steps that raise them.

use super::{Cursor, Pace, Space};
use crate::events::{self, Call, Event, Mutex, MutexKind, Site, Task, Work, WorkKind};

impl Pace {
    /// The loop that has this pace in a team of `threads`, where one alone takes it as a block.
    pub fn describe(self, space: Space, threads: u32) -> Work {
        let kind = match self {
            Self::Static(_) => WorkKind::StaticLoop,
            Self::Guided(_) if threads == 1 => WorkKind::StaticLoop,
            Self::Guided(_) => WorkKind::GuidedLoop,
            _ => WorkKind::DynamicLoop,
        };
        Work::new(kind, space.count)
    }
}

impl Cursor {
    /// [`next`](Self::next), with the event of the chunk.
    #[inline(always)]
    pub fn next_in(&self, call: Call) -> Option<(u64, u64)> {
        let chunk = self.next();
        if let Some((task, (first, stop))) = call.task().zip(chunk) {
            let step = self.space().step as i64;
            let distance = if step < 0 {
                first.wrapping_sub(stop)
            } else {
                stop.wrapping_sub(first)
            };
            task.raise(Event::Chunk {
                of: task.work().map_or(WorkKind::DynamicLoop, |work| work.kind),
                first,
                count: distance.div_ceil(step.unsigned_abs().max(1)),
            });
        }
        chunk
    }

    /// Names the order of the loop in progress. A thread that is alone has its own.
    fn order(&self) -> *const u8 {
        let own = std::ptr::from_ref(self).cast();
        self.lanes
            .get()
            .map_or(own, |lanes| lanes.as_ptr().cast_const().cast())
    }

    /// Enters an `ordered` block.
    #[inline]
    pub fn enter_ordered(&self, site: Site) {
        Mutex::new(MutexKind::Ordered, self.order()).lock(site, move || self.wait_for_turn());
    }

    /// Leaves it, before the turn is passed on.
    pub fn report_end_of_ordered(&self, task: &Task) {
        let mutex = Mutex::new(MutexKind::Ordered, self.order());
        task.raise(Event::Mutex(events::Step::Released, mutex));
    }

    /// Tells of an iteration of a doacross nest that is about to be posted, or has been awaited.
    pub fn report_iteration(&self, task: &Task, is_source: bool, iteration: &[u64]) {
        task.raise(Event::Doacross {
            is_source,
            iteration,
        });
    }

    /// The same in a nest that has been declared, if that has the iteration.
    pub fn report_declared(&self, task: &Task, is_source: bool, values: &[i64]) {
        let iteration = self.nest.borrow().indices(values);
        if let Some(iteration) = iteration {
            self.report_iteration(task, is_source, &iteration);
        }
    }
}
