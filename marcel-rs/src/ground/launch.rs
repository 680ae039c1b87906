//! Starting a thread on its own, and fetching it back to join it.
//!
//! A new thread waits on its creator's leaf, and a neighbour is woken to steal it. Thieves leave a
//! thread alone for some microseconds, so one that is joined at once never leaves the core.

use std::sync::atomic::Ordering::Relaxed;

use super::{Carrier, Chain, End, Thread};
use crate::runtime::Runtime;

impl Thread {
    /// The PU whose seat the calling thread, which must be `self`, has or would take in `enter`.
    #[inline]
    pub fn usual_pu(&self, runtime: &Runtime) -> usize {
        // SAFETY: carriers are never freed.
        match unsafe { self.home.load(Relaxed).as_ref() } {
            Some(home) if self.carrier().is_none() && !runtime.binding.load(Relaxed) => home.pu(),
            _ => self.current_pu(runtime),
        }
    }

    /// Makes a ghost ready. It is the `burst`th that the thread on `pu` starts without waiting.
    /// If a join is likely to follow, that thread's own seat is left free for it.
    pub fn launch(&self, runtime: &'static Runtime, pu: usize, burst: usize, is_join_likely: bool) {
        if self.placement.home().is_some() || !runtime.config.steal {
            return self.unpark();
        }
        self.placement.settle_on(runtime, pu);
        if !self.claim() {
            return;
        }
        let worker = &runtime.workers[pu];
        let leaf = &runtime.runqueues[worker.leaf()];
        leaf.push(Chain::of(self), End::Front);

        // The more threads wait here, the further away the worker that is called.
        let rank = burst.max(leaf.len() as usize) % runtime.workers.len();
        let thief = runtime.neighbour(pu, rank);
        let will_not_come = || {
            let carrier = Carrier::holding(&runtime.workers[thief]);
            thief == pu || carrier.is_some_and(|carrier| carrier.running.load(Relaxed) != 0)
        };
        if thief != pu && runtime.workers[thief].seat.reserve() {
            runtime.staff(thief);
        } else if !is_join_likely
            && Carrier::holding(worker).is_none()
            && will_not_come()
            && worker.seat.reserve()
        {
            runtime.staff(pu);
        }
        // If no join follows, or the thief falls asleep just now, the monitor finds a worker.
        runtime.alert_monitor();
    }

    /// Makes `awaited` the next thread of this worker, if it is waiting for one. The calling
    /// thread, which must be `self`, must then wait for its end.
    pub fn beckon(&self, awaited: &Thread) {
        let Some(carrier) = self.carrier() else {
            return;
        };
        if awaited.tree.load(Relaxed) == 0 {
            awaited.tree.store(self.tree.load(Relaxed), Relaxed);
        }
        let (runtime, leaf) = (carrier.runtime, carrier.worker.get().leaf());
        let at = awaited.placement.runqueue();
        let runqueue = &runtime.runqueues[at];
        let is_in_place = runqueue.len() <= u32::from(at == leaf);
        if is_in_place || awaited.placement.home().is_some() || !carrier.holds_seat() {
            return;
        }
        let is_it = |thread: &Thread| std::ptr::eq(thread, awaited);
        if let Some(thread) = runqueue.pop(is_it).or_else(|| runqueue.pop_oldest(is_it)) {
            thread.placement.settle_on(runtime, carrier.pu());
            runtime.enqueue(leaf, Chain::of(thread), End::Front);
        }
    }
}
