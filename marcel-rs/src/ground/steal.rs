//! Stealing threads, nearest first.
//!
//! A thief takes only from a runqueue that has not been empty between two of its looks, some
//! microseconds apart. A short team therefore finishes where it was placed, by plain switches.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use super::{Carrier, End, Ground, Thread, ThreadList};
use crate::arch::MICROSECOND;
use crate::stats::{self, Count};
use crate::trace;

/// The wait before the first look, and between looks.
const LOOK_EVERY: u64 = 3 * MICROSECOND;
/// So that a look costs the same on any machine.
const WORKERS_PER_LOOK: usize = 16;

/// What a carrier remembers from one look for work to the next.
#[derive(Default)]
pub(super) struct Thief {
    next_look: Cell<u64>,
    /// The rank, by distance, of the next worker to look at.
    rank: Cell<usize>,
    /// A runqueue that had threads waiting at the last look, and its era.
    suspect: Cell<Option<(usize, u32)>>,
    /// The last thread spun in vain, so the search that follows need not spin again.
    pub is_weary: Cell<bool>,
}

/// Moves the thread that has waited longest on `victim` to `worker`.
pub(super) fn take(
    ground: &'static Ground,
    victim: usize,
    worker: usize,
    recorder: &trace::Recorder,
    accept: impl Fn(&Thread) -> bool,
) -> bool {
    let runqueue = ground.runqueue(victim);
    let movable = |thread: &Thread| thread.placement.bound().is_none() && accept(thread);
    // A seated thread is better off on its home.
    let thread = runqueue.pop_oldest(|thread| movable(thread) && !thread.is_sitting());
    let Some(thread) = thread.or_else(|| runqueue.pop_oldest(movable)) else {
        return false;
    };
    stats::count(worker, Count::ThreadSteals, 1);
    // A trace knows only the machine's PUs and runqueues.
    recorder.record(trace::Event::Steal {
        pu: worker % ground.pu_count(),
        victim: if victim < ground.aside() { victim } else { 0 },
        thread: thread.id,
        at: trace::now(),
    });
    thread.placement.settle_on(ground, worker);
    let leaf = ground.worker(worker).leaf();
    ground.enqueue(leaf, ThreadList::of(thread), End::Front);
    true
}

/// The runqueues of the `rank`th nearest worker to `pu`, but for those that `own` serves too.
fn foreign_runqueues(
    ground: &Ground,
    pu: usize,
    rank: usize,
    own: Option<usize>,
) -> impl Iterator<Item = usize> {
    let other = match rank < ground.pu_count() {
        true => ground.neighbour(pu, rank),
        false => rank,
    };
    let upward = ground.worker(other).runqueues();
    upward.take_while(move |&at| own.is_none_or(|own| !ground.covers(at, own)))
}

impl Thief {
    /// The runqueue that has had threads waiting ever since the last look.
    fn confirmed(&self, ground: &Ground) -> Option<usize> {
        let (victim, era) = self.suspect.get()?;
        (ground.runqueue(victim).era() == Some(era)).then_some(victim)
    }

    /// Looks at the next few workers around `pu`, for a runqueue that `own` does not serve.
    fn look(&self, ground: &Ground, pu: usize, own: Option<usize>) {
        let count = ground.workers().len();
        self.suspect.set(None);
        for _ in 0..count.min(WORKERS_PER_LOOK) {
            let rank = self.rank.get() % count;
            self.rank.set(rank + 1);
            let mut foreign = foreign_runqueues(ground, pu, rank, own);
            let suspect = foreign.find_map(|at| Some((at, ground.runqueue(at).era()?)));
            if suspect.is_some() {
                return self.suspect.set(suspect);
            }
        }
    }

    /// Looks around, if it is time to. Returns true if it brought a thread to the carrier's worker.
    pub fn steal(&self, carrier: &Carrier, now: u64, idle_for: u64) -> bool {
        let (ground, worker) = (carrier.ground(), carrier.worker().index);
        if !ground.settings.steals || now < self.next_look.get() {
            return false;
        }
        let (recorder, accept) = (&carrier.clock.recorder, |it: &Thread| carrier.may_run(it));
        let victim = self.confirmed(ground);
        if victim.is_some_and(|victim| take(ground, victim, worker, recorder, accept)) {
            self.rank.set(0);
            return true;
        }
        self.suspect.set(None);
        if idle_for < LOOK_EVERY / 2 {
            self.rank.set(0);
        } else {
            self.next_look.set(now + LOOK_EVERY);
            self.look(ground, carrier.pu(), Some(worker));
        }
        false
    }

    /// Before the home of a seated thread sleeps, fetches any thread of its tree that is still
    /// waiting for a worker nearby, since that one may not be running. The monitor sees to the rest.
    pub fn take_back(&self, carrier: &Carrier) -> bool {
        let (ground, worker) = (carrier.ground(), carrier.worker().index);
        let (recorder, accept) = (&carrier.clock.recorder, |it: &Thread| carrier.may_run(it));
        let has_one = |victim: usize| {
            !ground.runqueue(victim).looks_empty() && take(ground, victim, worker, recorder, accept)
        };
        let ranks = 0..ground.workers().len().min(WORKERS_PER_LOOK);
        let mut near =
            ranks.flat_map(|rank| foreign_runqueues(ground, carrier.pu(), rank, Some(worker)));
        ground.settings.steals && carrier.owner.load(Relaxed) != 0 && near.any(has_one)
    }

    /// For a plain thread that waits on `pu`: if other threads have been waiting for a worker, wakes
    /// one to steal them. Returns true if it did.
    pub fn summon_helper(&self, ground: &'static Ground, pu: usize, now: u64) -> bool {
        if !ground.settings.steals || ground.settings.binds_always {
            return false;
        }
        let is_fresh = now < self.next_look.replace(now) + 100 * MICROSECOND;
        let is_needed = is_fresh && self.confirmed(ground).is_some();
        let near =
            (0..ground.pu_count().min(WORKERS_PER_LOOK)).map(|rank| ground.next_to_fill(pu, rank));
        let helper = near
            .take_while(|_| is_needed)
            .find(|&pu| ground.worker(pu).seat.reserve());
        match helper {
            Some(pu) => ground.spares.staff(ground, pu),
            None => self.look(ground, pu, None),
        }
        helper.is_some()
    }
}
