//! How a `taskloop` is cut into tasks.

use crate::events::{self, Event, Site, Work, WorkKind};
use crate::workshare::Blocks;
use std::ops::Range;

#[derive(Clone, Copy)]
pub enum Grain {
    /// `num_tasks`.
    Tasks(u64),
    /// `grainsize`.
    AtLeast(u64),
    /// `grainsize` with `strict`.
    Exactly(u64),
}

impl Grain {
    /// Calls `spawn` for each chunk of a loop of `count` iterations.
    #[inline]
    pub fn for_each(self, count: u64, site: Site, spawn: impl FnMut(Range<u64>)) {
        let event = |edge| Event::Work(edge, Work::new(WorkKind::Taskloop, count));
        let chunks = (count > 0)
            .then(|| self.chunks(count))
            .into_iter()
            .flatten();
        events::at(site, |call| call.around(event, || chunks.for_each(spawn)));
    }

    /// Cuts `count` iterations, not 0.
    fn chunks(self, count: u64) -> impl Iterator<Item = Range<u64>> {
        let (tasks, exact_len) = match self {
            Self::Tasks(tasks) => (tasks.clamp(1, count), None),
            Self::AtLeast(len) => ((count / len.max(1)).max(1), None),
            Self::Exactly(len) => (count.div_ceil(len.max(1)), Some(len.max(1))),
        };
        let blocks = Blocks::new(count, tasks);
        (0..tasks).map(move |task| match exact_len {
            Some(len) => task * len..count.min(len.saturating_mul(task + 1)),
            None => blocks.block(task),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_clause_cuts_the_loop_as_specified() {
        let lens = |grain: Grain| {
            grain
                .chunks(22)
                .map(|chunk| chunk.end - chunk.start)
                .collect::<Vec<_>>()
        };
        assert_eq!(lens(Grain::Tasks(4)), [6, 6, 5, 5]);
        assert_eq!(lens(Grain::Tasks(99)), [1; 22]);
        assert_eq!(lens(Grain::AtLeast(6)), [8, 7, 7]);
        assert_eq!(lens(Grain::AtLeast(99)), [22]);
        assert_eq!(lens(Grain::Exactly(6)), [6, 6, 6, 4]);
    }
}
