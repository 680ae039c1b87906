//! Binding kernel threads: to the places that the user asks for, or to where the policy has put them.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use super::switch::{self, Stop};
use super::{Carrier, Ground, Thread};
use crate::os::CpuMask;

#[derive(Default)]
pub(super) struct Binding {
    /// What the runtime has bound the kernel thread to: nothing if 0; a runqueue's PUs, as twice its
    /// index plus one; or a place of the user's, as its address.
    target: AtomicUsize,
    /// The program has narrowed its mask, or that of its creator, and the runtime leaves it so.
    is_pinned: AtomicBool,
}

impl Binding {
    pub fn is_set(&self) -> bool {
        self.target.load(Relaxed) != 0
    }

    fn is_runqueue(&self) -> bool {
        self.target.load(Relaxed) % 2 == 1
    }

    pub fn forget(&self) {
        self.target.store(0, Relaxed);
        self.is_pinned.store(false, Relaxed);
    }

    /// For a kernel thread that `creator` is about to start with its own mask.
    pub fn inherit(&self, creator: Option<&Thread>) {
        let theirs = creator.and_then(Thread::under);
        let value = theirs.map_or(0, |carrier| carrier.binding.target.load(Relaxed));
        self.target.store(value, Relaxed);
    }

    #[inline]
    fn set_place(&self, place: &'static [u32]) {
        if self.target.load(Relaxed) != place.as_ptr() as usize {
            self.target.store(place.as_ptr() as usize, Relaxed);
            CpuMask::new(place.iter().map(|&cpu| cpu as usize)).apply(0);
        }
    }

    /// Binds or frees a kernel thread, 0 being the caller's, unless it is as wanted.
    #[inline]
    fn set_runqueue(&self, ground: &Ground, runqueue: Option<usize>, kernel_thread: u32) {
        let wanted = runqueue.map_or(0, |runqueue| 2 * runqueue + 1);
        if self.target.load(Relaxed) != wanted && !self.is_pinned.load(Relaxed) {
            self.change(ground, runqueue, wanted, kernel_thread);
        }
    }

    #[cold]
    fn change(&self, ground: &Ground, runqueue: Option<usize>, target: usize, kernel_thread: u32) {
        // A thread and a team-mate may both be here, and the mask changes only after the target.
        let is_narrow = CpuMask::of(kernel_thread).is_narrower_than(&ground.cpus);
        if is_narrow && !self.is_set() && !ground.settings.binds_always {
            return self.is_pinned.store(true, Relaxed);
        }
        self.target.store(target, Relaxed);
        let cpu = |pu| ground.machine.pu(pu).os_index();
        match runqueue.map(|runqueue| ground.workers_under(runqueue)) {
            Some(pus) => CpuMask::new(pus.map(cpu)).apply(kernel_thread),
            None => ground.cpus.apply(kernel_thread),
        }
    }

    /// Frees another kernel thread that has lost its seat, so that the kernel can balance it.
    pub fn release(&self, ground: &Ground, kernel_thread: u32) {
        if !ground.settings.binds_always && self.is_runqueue() {
            ground.cpus.apply(kernel_thread);
            self.forget();
        }
    }
}

/// Binds or frees a spare, as the runtime now wants.
#[inline]
pub(super) fn follow_worker(carrier: &Carrier, is_crowded: bool) {
    let (ground, worker) = (carrier.ground(), carrier.worker());
    if carrier.owner.load(Relaxed) == 0 {
        let is_placed = ground.binding.load(Relaxed) && worker.index < ground.pu_count();
        let runqueue = match ground.settings.binds_always {
            true => Some(worker.leaf()),
            false => Some(worker.domain).filter(|_| !is_crowded),
        };
        let runqueue = runqueue.filter(|_| is_placed);
        carrier.binding.set_runqueue(ground, runqueue, 0);
    }
}

impl Thread {
    /// Takes the calling thread, which must be `self`, to its `place` if it has one, and otherwise to
    /// where the policy has put it.
    #[inline]
    pub fn follow_placement(&self, place: Option<&'static [u32]>) {
        let home = self.home();
        if let Some(carrier) = self.carrier() {
            let is_covered =
                || (carrier.ground()).covers(self.placement.runqueue(), carrier.worker().index);
            if self.placement.take_move() && carrier.is_current() && !is_covered() {
                switch::suspend(carrier, self, Stop::Yield);
            }
        } else if let Some(ground) = Ground::started()
            && let Some(home) = home.filter(|_| !self.is_caller && !ground.settings.binds_always)
            && (ground.binding.load(Relaxed) || home.binding.is_runqueue())
        {
            home.binding.set_runqueue(ground, self.domain(ground), 0);
        }
        if let Some((place, home)) = place.zip(home)
            && self.carrier().is_none_or(|it| it.token() == home.token())
        {
            home.binding.set_place(place);
        }
    }

    /// Binds a plain member of the caller's team where the policy has just put it, without waiting for
    /// it to notice. One that has yet to start binds itself.
    pub fn bind_now(&self, ground: &Ground) {
        if let Some(home) = self.home().filter(|_| self.belongs_at_home())
            && let kernel_thread @ 1.. = home.kernel_thread.load(Relaxed)
            && !ground.settings.binds_always
        {
            (home.binding).set_runqueue(ground, self.domain(ground), kernel_thread);
        }
    }

    /// The runqueue of the cache or node that a plain thread should stay in.
    fn domain(&self, ground: &Ground) -> Option<usize> {
        let placed = self.placement.home_runqueue(ground);
        let first = ground.workers_under(placed).next()?;
        // Parents come before their children, so the lesser of the two is the wider.
        let domain = ground.worker(first).domain.min(placed);
        (domain != 0 && ground.binding.load(Relaxed)).then_some(domain)
    }

    /// Whether the runtime has narrowed the mask of the kernel thread under the calling thread.
    pub fn is_bound(&self) -> bool {
        self.under().is_some_and(|under| under.binding.is_set())
    }
}

/// Gives the child of a thread that nobody asked to bind the whole mask back.
pub(super) fn undo_after_fork(thread: &Thread) {
    if thread.under().is_some_and(|it| it.binding.is_runqueue()) {
        Ground::inherited().inspect(|ground| ground.cpus.apply(0));
    }
}
