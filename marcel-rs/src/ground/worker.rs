//! Workers, and making threads ready for them.

use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use super::slot::Slot;
use super::stall::Stalls;
use super::{Carrier, Chain, End, Runqueue, Thread};
use crate::os;
use crate::protocol::seat::Seat;
use crate::protocol::spin::SpinLock;
use crate::runtime::Runtime;
use crate::topology::{Machine, RunqueueId};

pub(crate) struct Worker {
    pub(super) seat: Seat,
    /// The runqueues that it serves, from its leaf up.
    pub(super) runqueues: Box<[u32]>,
    /// The carrier that last left the seat to sleep, whose caches and binding suit it best.
    pub(super) napper: AtomicPtr<Carrier>,
    pub(super) stalls: Stalls,
    pub(super) slots: SpinLock<Vec<Slot>>,
}

impl Worker {
    pub fn new(machine: &Machine, pu: usize) -> Self {
        let upward =
            std::iter::successors(Some(machine.pu(pu).leaf()), |&below| machine.parent(below));
        Self {
            seat: Seat::default(),
            runqueues: upward.map(|runqueue| runqueue.index() as u32).collect(),
            napper: AtomicPtr::default(),
            stalls: Stalls::default(),
            slots: SpinLock::default(),
        }
    }

    #[inline]
    pub fn leaf(&self) -> usize {
        self.runqueues[0] as usize
    }
}

impl Runtime {
    /// The runqueue that no worker serves.
    #[inline]
    pub fn aside(&self) -> usize {
        self.runqueues.len() - 1
    }

    #[inline]
    pub fn pus_under(&self, runqueue: usize) -> std::ops::Range<usize> {
        if runqueue == self.aside() {
            0..0
        } else {
            self.machine.pus(RunqueueId::from_index(runqueue))
        }
    }

    #[inline]
    pub fn covers(&self, runqueue: usize, pu: usize) -> bool {
        self.pus_under(runqueue).contains(&pu)
    }

    /// The PU that the kernel is running the caller on, if it is one of ours.
    pub fn pu_under_caller(&self) -> Option<usize> {
        self.machine
            .pu_of_cpu(os::current_cpu().filter(|_| !self.machine.is_described())?)
    }

    /// Makes threads ready, and wakes up to as many workers as there are threads.
    #[inline]
    pub fn enqueue(&'static self, runqueue: usize, threads: Chain, end: End) {
        let mut unserved = threads.len;
        self.runqueues[runqueue].push(threads, end);
        for pu in self.pus_under(runqueue) {
            if self.workers[pu].seat.reserve() {
                self.staff(pu);
                unserved -= 1;
                if unserved == 0 {
                    break;
                }
            }
        }
        self.alert_monitor();
    }

    /// A worker's runqueues, bottom first.
    #[inline]
    pub(super) fn served_by<'a>(
        &'a self,
        worker: &'a Worker,
    ) -> impl Iterator<Item = &'a Runqueue> {
        worker
            .runqueues
            .iter()
            .map(|&index| &*self.runqueues[index as usize])
    }

    /// Whether a worker has a thread to run, looking under the locks as the seat protocol asks.
    #[inline]
    pub(super) fn surely_has_work(&self, worker: &Worker) -> bool {
        self.served_by(worker).any(|runqueue| !runqueue.is_empty())
    }

    #[inline]
    pub(super) fn has_work(&self, worker: &Worker) -> bool {
        self.served_by(worker)
            .any(|runqueue| !runqueue.looks_empty())
    }

    /// Asks something about the thread that a worker would run next, if there is one.
    pub(super) fn peek_next<R>(
        &self,
        worker: &Worker,
        look: impl FnOnce(&Thread) -> R,
    ) -> Option<R> {
        self.served_by(worker)
            .find(|runqueue| !runqueue.looks_empty())?
            .peek(look)
    }

    /// Returns the threads that are set aside, and that `select` allows, to where they last ran.
    pub fn bring_back(&'static self, select: impl Fn(&Thread) -> bool) {
        let mut threads = self.runqueues[self.aside()].extract(select);
        while let Some(thread) = threads.pop() {
            thread
                .placement
                .unplace(self, thread.pu.load(Relaxed) as usize);
            self.enqueue(thread.placement.runqueue(), Chain::of(thread), End::Back);
        }
    }

    /// Sends the threads on a runqueue that a policy has placed elsewhere to where they belong.
    pub fn sweep(&'static self, runqueue: usize) {
        if self.runqueues[runqueue].looks_empty() {
            return;
        }
        // A waker may have sent a thread aside just as the policy brought it back.
        let is_aside = runqueue == self.aside();
        let mut leaving = self.runqueues[runqueue].extract(|thread| {
            if is_aside
                && let Some(pu) = self.pus_under(thread.placement.home_runqueue(self)).next()
            {
                thread.placement.settle_on(self, pu);
            }
            thread.placement.runqueue() != runqueue
        });
        while let Some(thread) = leaving.pop() {
            self.enqueue(thread.placement.runqueue(), Chain::of(thread), End::Back);
        }
    }
}
