//! Stealing threads, nearest first.
//!
//! A thief takes only from a runqueue that has not been empty between two of its looks, some
//! microseconds apart. A short team therefore finishes where it was placed, by plain switches.

use std::cell::Cell;

use super::{Carrier, Chain, End, Thread};
use crate::arch::MICROSECOND;
use crate::runtime::Runtime;
use crate::stats::{self, Count};
use crate::trace;

/// The wait before the first look, and between looks.
const LOOK_EVERY: u64 = 3 * MICROSECOND;
/// So that a look costs the same on any machine.
const PUS_PER_LOOK: usize = 16;

#[derive(Default)]
pub(super) struct Prowl {
    next_look: Cell<u64>,
    /// The rank, by distance, of the next PU to look at.
    rank: Cell<usize>,
    /// A runqueue that had threads waiting at the last look, and its era.
    suspect: Cell<Option<(usize, u32)>>,
}

impl Runtime {
    /// The PU that is `rank`th nearest to `pu`, counting from 1.
    pub(super) fn neighbour(&self, pu: usize, rank: usize) -> usize {
        let mut nearer = pu..pu + 1;
        for &runqueue in &self.workers[pu].runqueues {
            let around = self.pus_under(runqueue as usize);
            if rank < around.len() {
                return around.start
                    + (nearer.end - around.start + rank - nearer.len()) % around.len();
            }
            nearer = around;
        }
        pu
    }

    /// Moves the thread that has waited longest on `victim` to the worker of `pu`.
    pub(super) fn steal(
        &'static self,
        victim: usize,
        pu: usize,
        recorder: &trace::Recorder,
        accept: impl Fn(&Thread) -> bool,
    ) -> bool {
        let runqueue = &self.runqueues[victim];
        let movable = |thread: &Thread| thread.placement.bound().is_none() && accept(thread);
        // A caller is better off on its own kernel thread.
        let thread = runqueue.pop_oldest(|thread| movable(thread) && !thread.is_caller());
        let Some(thread) = thread.or_else(|| runqueue.pop_oldest(movable)) else {
            return false;
        };
        stats::count(pu, Count::ThreadSteals, 1);
        recorder.record(trace::Event::Steal {
            pu,
            victim,
            thread: thread.id,
            at: trace::now(),
        });
        thread.placement.settle_on(self, pu);
        self.enqueue(self.workers[pu].leaf(), Chain::of(thread), End::Front);
        true
    }
}

impl Carrier {
    /// Looks around, if it is time to. Returns true if it brought a thread to this worker.
    pub(super) fn prowl(&self, now: u64, idle_since: u64) -> bool {
        let (runtime, prowl, pu) = (self.runtime, &self.habits.prowl, self.pu());
        if now < prowl.next_look.get() {
            return false;
        }
        if let Some((victim, era)) = prowl.suspect.get()
            && runtime.runqueues[victim].era() == Some(era)
            && runtime.steal(victim, pu, &self.recorder, |thread| self.may_run(thread))
        {
            prowl.rank.set(0);
            return true;
        }
        prowl.suspect.set(None);
        if now - idle_since.min(now) < LOOK_EVERY / 2 {
            prowl.rank.set(0);
            return false;
        }
        prowl.next_look.set(now + LOOK_EVERY);

        let others = runtime.workers.len() - 1;
        for _ in 0..others.min(PUS_PER_LOOK) {
            prowl.rank.set(prowl.rank.get() % others + 1);
            let upward = runtime.workers[runtime.neighbour(pu, prowl.rank.get())]
                .runqueues
                .iter();
            let mut foreign = upward
                .map(|&index| index as usize)
                .take_while(|&index| !runtime.covers(index, pu));
            prowl
                .suspect
                .set(foreign.find_map(|index| Some((index, runtime.runqueues[index].era()?))));
            if prowl.suspect.get().is_some() {
                break;
            }
        }
        false
    }
}
