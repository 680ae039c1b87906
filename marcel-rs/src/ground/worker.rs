//! Workers, and making threads ready for them.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

use super::monitor::Monitor;
use super::stall::Stalls;
use super::timers::Alarms;
use super::{Carrier, End, Ground, Runqueue, Thread, ThreadList};
use crate::protocol::seat::{FREE, Seat};
use crate::topology::{Machine, RunqueueId};

#[derive(Default)]
pub(crate) struct Worker {
    pub(super) seat: Seat,
    /// The runqueues that it serves, from its leaf up.
    runqueues: Box<[u32]>,
    pub index: usize,
    /// The highest of them whose PUs share a last-level cache and a node.
    pub(super) domain: usize,
    /// An earlier PU is of the same core.
    pub(super) is_sibling: bool,
    /// The token of the carrier that last left the seat to sleep, whose caches and binding suit it.
    pub(super) last_holder: AtomicUsize,
    /// The token of a carrier that left the seat to go on with its own thread, and that is taken to
    /// be using this PU still.
    pub(super) left_by: AtomicUsize,
    /// How many carriers ask for this seat when their own threads sit.
    pub(super) callers: AtomicU32,
    pub(super) stalls: Stalls,
    pub(super) alarms: Mutex<Alarms>,
}

impl Worker {
    pub(super) fn of_pu(machine: &Machine, pu: usize) -> Self {
        let leaf = machine.pu(pu).leaf();
        let upward = || std::iter::successors(Some(leaf), |&below| machine.parent(below));
        let domain_of = |pu| (machine.pu(pu).cache(), machine.pu(pu).node());
        let is_one_domain = |&runqueue: &RunqueueId| {
            let pus = machine.pus(runqueue);
            domain_of(pus.start) == domain_of(pus.end - 1)
        };
        Self {
            runqueues: upward().map(|runqueue| runqueue.index() as u32).collect(),
            index: pu,
            is_sibling: pu > 0 && machine.pu(pu - 1).core() == machine.pu(pu).core(),
            domain: upward()
                .take_while(is_one_domain)
                .last()
                .unwrap_or(leaf)
                .index(),
            ..Self::default()
        }
    }

    /// A worker that has no PU, and one runqueue of its own.
    pub(super) fn private(index: usize, runqueue: usize) -> Self {
        Self {
            runqueues: [runqueue as u32].into(),
            index,
            ..Self::default()
        }
    }

    #[inline]
    pub fn leaf(&self) -> usize {
        self.runqueues[0] as usize
    }

    /// The indices of its runqueues, bottom first.
    #[inline]
    pub(super) fn runqueues(&self) -> impl Iterator<Item = usize> {
        self.runqueues.iter().map(|&index| index as usize)
    }

    #[inline]
    pub(super) fn served<'a>(&'a self, ground: &'a Ground) -> impl Iterator<Item = &'a Runqueue> {
        self.runqueues().map(|index| ground.runqueue(index))
    }

    #[inline]
    pub(super) fn has_work(&self, ground: &Ground) -> bool {
        self.served(ground).any(|runqueue| !runqueue.looks_empty())
    }

    /// Asks something about the thread that it would run next, if there is one.
    pub(super) fn peek<R>(&self, ground: &Ground, look: impl FnOnce(&Thread) -> R) -> Option<R> {
        let mut runqueues = self.served(ground);
        runqueues
            .find(|runqueue| !runqueue.looks_empty())?
            .peek(look)
    }

    #[inline]
    pub(super) fn holder(&self) -> Option<&'static Carrier> {
        Carrier::of_token(self.seat.holder())
    }

    /// Frees the seat if `carrier` holds it. Returns true if there is work, for which the seat is
    /// now reserved.
    #[inline]
    pub(super) fn leave(&self, ground: &Ground, carrier: &Carrier) -> bool {
        let has_work = || self.served(ground).any(|runqueue| !runqueue.is_empty());
        self.seat.leave(carrier.token(), has_work)
    }

    /// The carrier that has left the seat and is now busy with its own thread.
    #[inline]
    pub(super) fn busy_caller(&self) -> Option<&'static Carrier> {
        let is_busy = |it: &&Carrier| it.state.is_own() && !it.is_waiting.load(Relaxed);
        Carrier::of_token(self.left_by.load(Relaxed)).filter(is_busy)
    }

    /// Notes that one more carrier asks for this seat.
    pub(super) fn add_caller(&self, ground: &Ground) {
        if self.callers.fetch_add(1, Relaxed) == 0 {
            ground.unclaimed_pus.fetch_sub(1, Relaxed);
        }
    }

    /// Notes that a carrier will not ask for this seat again.
    pub(super) fn forget_caller(&self, carrier: &Carrier) {
        if self.callers.fetch_sub(1, Relaxed) == 1 {
            carrier.ground().unclaimed_pus.fetch_add(1, Relaxed);
        }
        let _ = self
            .left_by
            .compare_exchange(carrier.token(), 0, Relaxed, Relaxed);
    }
}

impl Ground {
    /// The PU that is `rank`th nearest to `pu`, which is itself the 0th.
    pub(super) fn neighbour(&self, pu: usize, rank: usize) -> usize {
        let mut nearer = pu..pu + 1;
        for runqueue in self.worker(pu).runqueues() {
            let around = self.workers_under(runqueue);
            if rank < around.len() {
                return around.start
                    + (nearer.end - around.start + rank - nearer.len()) % around.len();
            }
            nearer = around;
        }
        pu
    }

    /// Makes threads ready, and wakes up to as many workers as there are threads.
    #[inline]
    pub(super) fn enqueue(&'static self, runqueue: usize, threads: ThreadList, end: End) {
        let (count, queue) = (threads.len as usize, self.runqueue(runqueue));
        queue.push(threads, end);
        // Most threads go to a leaf that is marked, and whose seat is held.
        let workers = self.workers_under(runqueue);
        if workers.len() != 1 || queue.mark.is_clear() {
            self.staff_under(runqueue, count);
        } else if self.worker(workers.start).seat.reserve() {
            self.spares.staff(self, workers.start);
        }
    }

    #[inline(never)]
    fn staff_under(&'static self, runqueue: usize, count: usize) {
        for worker in self.reserve_seats(runqueue).take(count) {
            self.spares.staff(self, worker);
        }
        Monitor::watch(self, runqueue);
    }

    /// Reserves free seats under a runqueue as it is iterated: one of each core, and then the rest.
    #[inline]
    pub(super) fn reserve_seats(&self, runqueue: usize) -> impl Iterator<Item = usize> {
        let workers = self.workers_under(runqueue);
        let (first, rest) = (workers.start, workers.start + 1..workers.end);
        let leads = move |worker: &usize| *worker == first || !self.worker(*worker).is_sibling;
        let in_turn = workers
            .filter(leads)
            .chain(rest.filter(move |it| !leads(it)));
        in_turn.filter(|&worker| self.worker(worker).seat.reserve())
    }

    /// The `rank`th PU to start on besides `pu`: the nearest, but for the hardware threads of cores
    /// that have work already.
    pub(super) fn next_to_fill(&self, pu: usize, rank: usize) -> usize {
        let (cores, all) = (self.cores, &self.pus_by_core);
        if cores == all.len() {
            return self.neighbour(pu, rank);
        }
        let own = all[..cores].partition_point(|&first| first as usize <= pu) - 1;
        match rank {
            0 => pu,
            _ if rank < cores => all[(own + rank) % cores] as usize,
            _ if all[rank] as usize == pu => all[own] as usize,
            _ => all[rank] as usize,
        }
    }

    /// Makes a thread ready on the runqueue where it belongs.
    #[inline]
    pub(super) fn requeue(&'static self, thread: &Thread, end: End) {
        self.enqueue(thread.placement.runqueue(), ThreadList::of(thread), end);
    }

    /// Like `requeue`, but starts no pthread and allocates nothing. The monitor must have started.
    pub(super) fn requeue_without_tls(&'static self, thread: &Thread) {
        let runqueue = thread.placement.runqueue();
        self.runqueue(runqueue)
            .push(ThreadList::of(thread), End::Front);
        if let Some(worker) = self.reserve_seats(runqueue).next()
            && !self.spares.try_staff(self, worker)
        {
            self.monitor.ask_for_spares();
        }
        Monitor::watch(self, runqueue);
    }

    /// Whether the one PU under `runqueue` is being used by a caller outside `tree`. Threads that were
    /// sent there would wait for a CPU.
    #[inline]
    pub(super) fn is_taken(&self, runqueue: usize, tree: u64) -> bool {
        let workers = self.workers_under(runqueue);
        if workers.len() != 1 || !self.settings.steals || self.settings.is_hooked {
            return false;
        }
        let worker = self.worker(workers.start);
        let user = match worker.seat.holder() {
            FREE => worker.busy_caller(),
            holder => Carrier::of_token(holder),
        };
        user.is_some_and(|user| ![0, tree].contains(&user.owner.load(Relaxed)))
    }

    /// Returns the threads that are set aside, and that `select` allows, to where they last ran.
    pub fn bring_back(&'static self, select: impl Fn(&Thread) -> bool) {
        let mut threads = self.runqueue(self.aside()).extract(select);
        while let Some(thread) = threads.pop() {
            let pu = thread.pu.load(Relaxed) as usize;
            thread.placement.unplace(self, pu);
            self.requeue(thread, End::Back);
        }
    }

    /// Sends the threads on a runqueue that a policy has placed elsewhere to where they belong.
    pub fn sweep(&'static self, runqueue: usize) {
        if self.runqueue(runqueue).looks_empty() {
            return;
        }
        // A waker may have sent a thread aside just as the policy brought it back.
        let is_aside = runqueue == self.aside();
        let mut leaving = self.runqueue(runqueue).extract(|thread| {
            let home = thread.placement.home_runqueue(self);
            if is_aside && let Some(pu) = self.workers_under(home).next() {
                thread.placement.settle_on(self, pu);
            }
            thread.placement.runqueue() != runqueue
        });
        while let Some(thread) = leaving.pop() {
            self.requeue(thread, End::Back);
        }
    }
}

/// Wakes threads of one team, and queues those that go to the same place together.
pub(crate) struct Waker<'a> {
    /// The calling thread.
    waker: &'a Thread,
    master: &'a Thread,
    batch: ThreadList,
    runqueue: usize,
}

impl<'a> Waker<'a> {
    #[inline]
    pub fn new(waker: &'a Thread, master: &'a Thread) -> Self {
        Self {
            waker,
            master,
            batch: ThreadList::default(),
            runqueue: 0,
        }
    }

    #[inline(always)]
    pub fn wake(&mut self, thread: &Thread) {
        if !thread.claim() {
            return;
        }
        // A master stays where it sat down, or where its whole bubble was stolen to.
        let runqueue = match std::ptr::eq(thread, self.master) {
            true => thread.placement.runqueue(),
            false => (thread.placement).return_home(Ground::running(), &self.master.placement),
        };
        if runqueue != self.runqueue {
            self.flush();
            self.runqueue = runqueue;
        }
        self.batch.append(ThreadList::of(thread));
    }

    /// Threads whose PU has another user stay with the worker that wakes them.
    #[inline]
    pub fn flush(&mut self) {
        let Some(first) = self.batch.iter().next() else {
            return;
        };
        let (ground, mut runqueue) = (Ground::running(), self.runqueue);
        if let Some(carrier) = self.waker.carrier()
            && let worker = carrier.worker()
            && worker.leaf() != runqueue
            && first.placement.bound().is_none()
            && carrier.holds_seat()
            && (ground.is_taken(runqueue, first.tree.load(Relaxed))
                || worker.index >= ground.pu_count() && ground.workers_under(runqueue).len() > 1)
        {
            runqueue = worker.leaf();
            self.batch
                .iter()
                .for_each(|thread| thread.placement.move_to(runqueue));
        }
        ground.enqueue(runqueue, std::mem::take(&mut self.batch), End::Front);
    }
}
