//! A plain thread that lends its kernel thread to the scheduler for a while.
//!
//! Between [`sit`] and [`stand`] its home holds a seat, and runs the threads of its tree whenever it
//! waits. Another carrier may run the thread itself when its home is stuck in one of those. They
//! have all finished by the time that it stands, so it can always go back.

use std::ptr::null;
use std::sync::atomic::Ordering::Relaxed;

use super::{Carrier, Ground, Slot, Thread, Tls, Worker, meters, switch};
use crate::protocol::seat::FREE;
use crate::topology::RunqueueId;

/// Seats the calling thread, which must be plain. Returns the tree that it was in, for [`stand`],
/// or `None` if there is no seat or no pthread to be had.
#[inline]
pub(crate) fn sit(thread: &Thread, ground: &'static Ground) -> Option<u64> {
    let home = thread.ensure_home()?;
    if home.usual_pu.load(Relaxed) == 0 {
        prepare(thread, home, ground)?;
    }
    // SAFETY: only this kernel thread uses the field, and `prepare` has filled it.
    let side_tls = unsafe { &*home.side_tls.as_ptr() }.as_ref()?;
    home.prepare_side(side_tls.thread_pointer());
    home.owner.store(thread.id, Relaxed);
    let worker = take_seat(thread, home, ground)?;

    meters::stop(thread);
    home.state.sit();
    home.turn_to(ground, worker);
    thread.is_sitting.store(true, Relaxed);
    thread.placement.settle_on(ground, worker);
    switch::begin_stretch(home, thread);
    let tree = thread.tree.load(Relaxed);
    thread.tree.store(thread.id, Relaxed);
    Some(tree)
}

#[cold]
fn prepare(thread: &Thread, home: &Carrier, ground: &'static Ground) -> Option<()> {
    home.side_stack.guard().ok()?;
    let side_tls = Slot::new(ground, Some(0), Tls::Fresh).ok()?;
    home.side_tls.set(Some(side_tls));
    adopt_pu(home, ground, thread.current_pu(ground));
    Some(())
}

/// Makes `pu` the one whose seat the carrier asks for.
#[cold]
fn adopt_pu(home: &Carrier, ground: &'static Ground, pu: usize) {
    if let Some(before) = home.usual_pu.swap(pu + 1, Relaxed).checked_sub(1) {
        ground.worker(before).forget_caller(home);
    }
    ground.worker(pu).add_caller(ground);
    home.turn_to(ground, pu);
}

/// Returns the index of the worker.
#[inline]
fn take_seat(thread: &Thread, home: &Carrier, ground: &'static Ground) -> Option<usize> {
    let mut pu = home.usual_pu.load(Relaxed) - 1;
    let bound = thread.placement.bound().map(RunqueueId::index);
    let placed = ground.workers_under(bound.unwrap_or(thread.placement.home_runqueue(ground)));
    // Beside bound threads, a free one belongs where the kernel has put it.
    let may_choose = thread.is_caller
        && bound.is_none()
        && ground.domains.binds_workers()
        && !home.binding.is_set();
    let actual = may_choose.then(|| thread.pu_in_domain(ground)).flatten();
    let wanted = match actual.filter(|&pu| ground.worker(pu).seat.holder() == FREE) {
        Some(actual) => actual,
        None if placed.is_empty() || placed.contains(&pu) => pu,
        None => placed.start,
    };
    if wanted != pu {
        pu = wanted;
        adopt_pu(home, ground, pu);
    }
    match ground.worker(pu).seat.pass(FREE, home.token()) {
        true => Some(pu),
        false => push_in(home, ground, pu),
    }
}

/// The kernel thread has a CPU, so a spare must give way to it. Another seated thread need not.
#[cold]
fn push_in(home: &Carrier, ground: &'static Ground, usual: usize) -> Option<usize> {
    let displace_spare = |pu: usize| {
        let seat = &ground.worker(pu).seat;
        loop {
            let holder = seat.holder();
            // A policy that takes turns must see every worker, so there is no private one to go to.
            let is_seated = Carrier::of_token(holder).is_some_and(|it| it.owner.load(Relaxed) != 0);
            if is_seated && !ground.settings.is_hooked {
                return false;
            }
            if seat.pass(holder, home.token()) {
                return true;
            }
        }
    };
    let worker = ground.worker(usual);
    let should_move = worker
        .holder()
        .is_some_and(|it| it.owner.load(Relaxed) != 0)
        && !ground.settings.binds_always
        && worker.callers.load(Relaxed) > 1
        && ground.unclaimed_pus.load(Relaxed) > 0;
    let others = (1..ground.pu_count()).take_while(|_| should_move);
    let mut others = others.map(|rank| ground.next_to_fill(usual, rank));
    let unclaimed = others.find(|&pu| ground.worker(pu).callers.load(Relaxed) == 0);
    if let Some(pu) = unclaimed.filter(|&pu| displace_spare(pu)) {
        adopt_pu(home, ground, pu);
        return Some(pu);
    }
    if displace_spare(usual) {
        return Some(usual);
    }
    take_private_seat(home, ground)
}

fn take_private_seat(home: &Carrier, ground: &'static Ground) -> Option<usize> {
    let is_taken =
        |worker: &&Worker| worker.seat.holder() == FREE && worker.seat.pass(FREE, home.token());
    let last = Some(home.worker()).filter(|last| last.index >= ground.pu_count());
    let all = ground.all_private_workers().iter().map(|worker| &**worker);
    let index = last.into_iter().chain(all).find(is_taken)?.index;
    let used = index - ground.pu_count() + 1;
    if ground.private_workers.load(Relaxed) < used {
        ground.private_workers.fetch_max(used, Relaxed);
    }
    Some(index)
}

/// Makes the calling thread plain again, and puts it back in `tree`.
#[inline]
pub(crate) fn stand(thread: &Thread, tree: u64) {
    let Some((carrier, home)) = thread.carrier().zip(thread.home()) else {
        return;
    };
    if !carrier.is_current() {
        return;
    }
    if carrier.token() == home.token() {
        switch::end_stretch(home, thread);
        home.state.stand();
        thread.carrier.set(null());
        home.running.store(thread.id, Relaxed);
        meters::start(thread);
    } else {
        switch::go_home(carrier, thread);
    }
    thread.is_sitting.store(false, Relaxed);
    thread.tree.store(tree, Relaxed);
    let (ground, worker) = (home.ground(), home.worker());
    if home.holds_seat() {
        worker.left_by.store(home.token(), Relaxed);
        if worker.leave(ground, home) {
            ground.spares.staff(ground, worker.index);
        }
    }
    home.stall.end(ground, None);
}
