//! Loops of a compiler that steps through static schedules itself, and that declares a doacross
//! nest before the loop.

use super::{Cursor, Dimension, Loop, Order, Pace, Space};
use crate::report;

impl Cursor {
    /// Makes the next loop the outer part of a doacross nest.
    pub fn declare_nest(&self, dimensions: &[Dimension]) {
        self.nest.borrow_mut().declare(dimensions);
        self.is_nest_declared.set(self.threads.get() > 1);
    }

    /// Like [`start`](Self::start), with the nest that has been declared, if any.
    #[inline]
    pub fn start_declared(&self, work: &Loop) {
        self.is_stepped.set(false);
        if !self.is_nest_declared.replace(false) || work.space.count == 0 {
            self.start(work);
            return;
        }
        let mut nest = self.nest.borrow_mut();
        let shape = nest.fit(work.space.count).unwrap_or_else(|| {
            report::fatal("a doacross loop does not have the iterations that its nest declares")
        });
        self.start(&Loop {
            order: Order::Doacross(shape),
            ..*work
        });
    }

    /// Enters a static loop whose chunks the caller works out. `chunk_len` is as in [`Pace::Static`].
    #[inline]
    pub fn start_stepped(&self, count: u64, chunk_len: u64) {
        #[inline(never)]
        fn start(cursor: &Cursor, count: u64, chunk_len: u64) {
            cursor.start_declared(&Loop {
                space: Space::indices(count),
                pace: Pace::Static(chunk_len),
                ..Loop::default()
            });
            cursor.is_stepped.set(true);
        }
        if self.is_nest_declared.get() {
            start(self, count, chunk_len);
        }
    }

    /// Leaves such a loop.
    #[inline]
    pub fn end_stepped(&self) {
        if let Some(lanes) = self.lanes().filter(|_| self.is_stepped.get()) {
            lanes.finish_lane(self.index.get());
            self.lanes.set(None);
        }
    }

    /// The number of loops in the declared nest.
    pub fn nest_depth(&self) -> usize {
        self.nest.borrow().depth()
    }

    /// Announces the iteration of the declared nest in which the variables have these `values`.
    pub fn post_declared(&self, values: &[i64]) {
        if self.lanes().is_some()
            && let Some((outer, inner)) = self.nest.borrow().locate(values)
        {
            self.post(outer, inner);
        }
    }

    /// Waits for such an iteration to be announced, if the nest has it.
    pub fn wait_for_declared(&self, values: &[i64]) {
        if let Some(lanes) = self.lanes()
            && let Some((outer, inner)) = self.nest.borrow().locate(values)
        {
            if !self.is_stepped.get() {
                self.wait_for_post(outer, inner);
            } else if lanes.lane_number(outer) != self.index.get() as usize {
                lanes.wait_for_post(outer, inner);
            }
        }
    }
}
