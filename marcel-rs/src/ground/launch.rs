//! Starting a thread on its own, and fetching it back to join it.
//!
//! A new thread waits on its creator's leaf, and a neighbour is woken to steal it. Thieves leave a
//! thread alone for some microseconds, so one that is joined at once never leaves the core.

use std::sync::atomic::Ordering::Relaxed;

use super::monitor::Monitor;
use super::{End, Ground, Slot, Thread, ThreadList, Tls};

/// The PU whose seat the calling thread has, or would ask for.
#[inline]
pub(crate) fn usual_pu(thread: &Thread, ground: &Ground) -> usize {
    let usual = thread.home().map_or(0, |home| home.usual_pu.load(Relaxed));
    match usual.checked_sub(1) {
        Some(pu) if thread.carrier().is_none() && !ground.domains.binds_workers() => pu,
        _ => thread.current_pu(ground),
    }
}

/// Makes a ghost ready. It is the `burst`th that the thread on `pu` starts without waiting.
/// If a join is likely to follow, that thread's own seat is left free for it.
pub(crate) fn launch(
    ghost: &Thread,
    ground: &'static Ground,
    pu: usize,
    burst: usize,
    is_join_likely: bool,
) {
    if ghost.placement.home().is_some() || !ground.settings.steals {
        return ghost.unpark();
    }
    ghost.placement.settle_on(ground, pu);
    if !ghost.claim() {
        return;
    }
    let worker = ground.worker(pu);
    let leaf = ground.runqueue(worker.leaf());
    leaf.push(ThreadList::of(ghost), End::Front);

    // The more threads wait here, the further away the worker that is called.
    let rank = burst.max(leaf.len() as usize) % ground.pu_count();
    let thief = ground.next_to_fill(pu, rank);
    let will_not_come = || {
        let carrier = ground.worker(thief).holder();
        thief == pu || carrier.is_some_and(|carrier| carrier.running.load(Relaxed) != 0)
    };
    if thief != pu && ground.worker(thief).seat.reserve() {
        ground.spares.staff(ground, thief);
    } else if !is_join_likely
        && worker.holder().is_none()
        && will_not_come()
        && worker.seat.reserve()
    {
        ground.spares.staff(ground, pu);
    }
    // If no join follows, or the thief falls asleep just now, the monitor finds a worker.
    Monitor::watch(ground, worker.leaf());
}

/// Finds a slot for a ghost, and a spare for its worker. Returns false if the system has no more
/// threads. Several callers may try at once.
#[cold]
pub(crate) fn house_if_possible(ghost: &Thread, ground: &'static Ground) -> bool {
    let slot = ground
        .spares
        .provide_another(ground)
        .and_then(|()| match ghost.tls {
            Tls::Fresh => Slot::inheriting(ground.settings.stack_size),
            Tls::Pooled => {
                (ground.pools).take(ground, ghost.placement.nominal_pu(ground, 0), Tls::Pooled)
            }
        });
    slot.map(|slot| slot.give_to(ghost)).is_ok()
}

/// Makes `awaited` the next thread of this worker, if it is waiting for one. The calling thread,
/// `joiner`, must then wait for its end.
pub(crate) fn beckon(joiner: &Thread, awaited: &Thread) {
    let Some(carrier) = joiner.carrier() else {
        return;
    };
    if awaited.tree.load(Relaxed) == 0 {
        awaited.tree.store(joiner.tree.load(Relaxed), Relaxed);
    }
    let (ground, worker) = (carrier.ground(), carrier.worker());
    let at = awaited.placement.runqueue();
    let runqueue = ground.runqueue(at);
    let is_in_place = runqueue.len() <= u32::from(at == worker.leaf());
    if is_in_place || awaited.placement.home().is_some() || !carrier.holds_seat() {
        return;
    }
    let is_it = |thread: &Thread| std::ptr::eq(thread, awaited);
    if let Some(thread) = runqueue.pop(is_it).or_else(|| runqueue.pop_oldest(is_it)) {
        thread.placement.settle_on(ground, worker.index);
        ground.enqueue(worker.leaf(), ThreadList::of(thread), End::Front);
    }
}
