//! Binding kernel threads: to the places that the user asks for, or to where the policy has put them.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use super::switch::{self, Stop};
use super::{Carrier, Ground, Thread};
use crate::arch::{self, MICROSECOND};
use crate::os::{self, CpuMask};
use crate::topology;

/// How often a caller may be moved back to its domain, since the kernel had a reason to move it away.
const RETURN_EVERY: u64 = 4000 * MICROSECOND;

#[derive(Default)]
pub(super) struct Binding {
    /// What the runtime has bound the kernel thread to: nothing if 0; a runqueue's PUs, as twice its
    /// index plus one; or a place of the user's, as its address.
    target: AtomicUsize,
    /// The program has narrowed its mask, or that of its creator, and the runtime leaves it so.
    is_pinned: AtomicBool,
    /// A thread, its team-mate and the monitor may each change the mask. The first does.
    is_changing: AtomicBool,
    /// For a caller: the domain that it keeps returning to, or 0, and the tick of its next return.
    visited: AtomicUsize,
    next_return: AtomicU64,
}

fn cpus_under(ground: &Ground, runqueue: usize) -> CpuMask {
    let pus = ground.workers_under(runqueue);
    CpuMask::new(pus.map(|pu| ground.machine.pu(pu).os_index()))
}

impl Binding {
    pub fn is_set(&self) -> bool {
        self.target.load(Relaxed) != 0
    }

    #[inline]
    fn runqueue(&self) -> Option<usize> {
        let target = self.target.load(Relaxed);
        (target % 2 == 1).then_some(target / 2)
    }

    /// The runqueue that the kernel thread is bound to, or keeps returning to.
    pub fn domain(&self) -> Option<usize> {
        let visited = Some(self.visited.load(Relaxed)).filter(|&domain| domain != 0);
        self.runqueue().or(visited)
    }

    pub fn forget(&self) {
        self.target.store(0, Relaxed);
        self.visited.store(0, Relaxed);
        self.is_pinned.store(false, Relaxed);
    }

    /// For a kernel thread that `creator` is about to start with its own mask.
    pub fn inherit(&self, creator: Option<&Thread>) {
        let theirs = creator.and_then(Thread::under);
        let value = theirs.map_or(0, |carrier| carrier.binding.target.load(Relaxed));
        self.target.store(value, Relaxed);
    }

    /// Binds or frees a kernel thread, 0 being the caller's, unless it is as wanted.
    #[inline]
    fn set_runqueue(&self, ground: &'static Ground, runqueue: Option<usize>, kernel_thread: u32) {
        let wanted = runqueue.map_or(0, |runqueue| 2 * runqueue + 1);
        let is_unasked = runqueue.is_some() && !ground.settings.binds_always;
        if self.target.load(Relaxed) != wanted && !self.is_pinned.load(Relaxed) {
            self.change(ground, runqueue, kernel_thread);
            if is_unasked {
                // The monitor may have ended since threads were last bound.
                ground.domains.start_watching(ground);
            }
        } else if is_unasked {
            ground.domains.note_use(ground);
        }
    }

    /// A mask is narrowed after the target is set, and widened before it is cleared, so that a kernel
    /// thread which starts meanwhile does not take a narrow mask for the program's doing.
    #[cold]
    fn change(&self, ground: &Ground, runqueue: Option<usize>, kernel_thread: u32) {
        // Pairs with the store below.
        if self.is_changing.swap(true, Acquire) {
            return;
        }
        let mask = CpuMask::of(kernel_thread);
        let is_ours = match self.runqueue() {
            Some(before) => mask == cpus_under(ground, before),
            None => self.is_set(),
        };
        if !is_ours && mask.is_narrower_than(&ground.cpus) && !ground.settings.binds_always {
            self.is_pinned.store(true, Relaxed);
            self.target.store(0, Relaxed);
        } else if let Some(runqueue) = runqueue {
            self.target.store(2 * runqueue + 1, Relaxed);
            cpus_under(ground, runqueue).apply(kernel_thread);
        } else {
            ground.cpus.apply(kernel_thread);
            self.target.store(0, Relaxed);
        }
        self.is_changing.store(false, Release);
    }

    /// For the monitor. Frees a kernel thread from its domain, so that the kernel can balance it.
    pub fn release(&self, ground: &Ground, kernel_thread: u32) {
        self.visited.store(0, Relaxed);
        if !ground.settings.binds_always && self.runqueue().is_some() && kernel_thread != 0 {
            // If the monitor's own mask has been narrowed, so has that of the whole process.
            if CpuMask::of_caller().is_narrower_than(&ground.cpus) {
                self.is_pinned.store(true, Relaxed);
                return self.target.store(0, Relaxed);
            }
            self.change(ground, None, kernel_thread);
        }
    }

    /// Moves a caller that has strayed back to its domain. It gets its mask back at once, since the
    /// program reads that, and the threads and processes that it starts inherit it.
    fn return_to(&self, ground: &Ground, domain: Option<usize>) {
        let visited = domain.filter(|_| !self.is_pinned.load(Relaxed));
        if self.visited.load(Relaxed) != visited.unwrap_or(0) {
            self.visited.store(visited.unwrap_or(0), Relaxed);
        }
        let Some(domain) = domain else { return };
        let has_strayed = (ground.pu_under_caller()).is_some_and(|pu| !ground.covers(domain, pu));
        if has_strayed && arch::ticks() >= self.next_return.load(Relaxed) {
            let mask = CpuMask::of_caller();
            self.is_pinned.store(mask != ground.cpus, Relaxed);
            if mask == ground.cpus {
                cpus_under(ground, domain).apply(0);
                mask.apply(0);
            }
            let next = arch::ticks() + RETURN_EVERY;
            self.next_return.store(next, Relaxed);
        }
    }
}

/// Binds or frees a spare, as the runtime now wants.
#[inline]
pub(super) fn follow_worker(carrier: &Carrier, is_crowded: bool) {
    let (ground, worker) = (carrier.ground(), carrier.worker());
    if carrier.owner.load(Relaxed) == 0 {
        let is_placed = ground.domains.binds_workers() && worker.index < ground.pu_count();
        let runqueue = match ground.settings.binds_always {
            _ if !is_placed => None,
            true => Some(worker.leaf()),
            false => {
                Some(worker.domain).filter(|&it| !is_crowded && !ground.domains.is_shunned(it))
            }
        };
        carrier.binding.set_runqueue(ground, runqueue, 0);
    }
}

impl Thread {
    /// Takes the calling thread, which must be `self`, to its `place` if it has one, and otherwise to
    /// where the policy has put it.
    #[inline]
    pub fn follow_placement(&self, place: Option<&'static [u32]>) {
        let (home, mut was_kept) = (self.home(), false);
        match self.carrier() {
            Some(carrier) if self.placement.take_move() => self.follow_move(carrier),
            Some(_) => {}
            None => was_kept = home.is_some_and(|home| home.binding.domain().is_some()),
        }
        if was_kept || self.placement.is_kept() {
            self.keep_to_domain();
        }
        if let Some((place, home)) = place.zip(home)
            && self.is_on_kernel_thread_of(home)
            && home.binding.target.load(Relaxed) != place.as_ptr() as usize
        {
            self.take_place(home, place);
        }
    }

    #[inline]
    fn is_on_kernel_thread_of(&self, home: &Carrier) -> bool {
        self.carrier().is_none_or(|it| it.token() == home.token())
    }

    #[cold]
    fn follow_move(&self, carrier: &'static Carrier) {
        if !carrier.is_current() {
            return;
        }
        if !(carrier.ground()).covers(self.placement.runqueue(), carrier.worker().index) {
            switch::suspend(carrier, self, Stop::Yield);
        }
        // A worker that is never idle would not find out by itself.
        if let Some(carrier) = self.carrier().filter(|_| self.placement.is_kept()) {
            follow_worker(carrier, carrier.worker().stalls.any());
        }
    }

    #[cold]
    fn take_place(&self, home: &Carrier, place: &'static [u32]) {
        home.binding.target.store(place.as_ptr() as usize, Relaxed);
        CpuMask::new(place.iter().map(|&cpu| cpu as usize)).apply(0);
        let machine = topology::machine();
        if let Some(pu) = os::current_cpu().and_then(|cpu| machine.pu_of_cpu(cpu))
            && machine.node_count() > 1
            && !self.is_caller
            && !home.loan.is_on(machine.pu(pu).node())
        {
            home.loan.bring_to(machine.pu(pu).node());
        }
    }

    /// Binds or frees the calling thread's home, if it is on that, and brings its stack and TLS along.
    #[inline(never)]
    fn keep_to_domain(&self) {
        let ground = Ground::started().filter(|ground| ground.generation == self.generation);
        let Some((ground, home)) = ground.zip(self.home()) else {
            return;
        };
        let own = self.own_domain(ground);
        let domain = own.filter(|&own| !ground.domains.is_shunned(own));
        if !ground.settings.binds_always {
            if own.is_some() {
                // Only the watch ends a hold, and it stops while the process is idle.
                ground.domains.note_use(ground);
            }
            if self.is_on_kernel_thread_of(home) {
                match self.is_caller {
                    true => home.binding.return_to(ground, domain),
                    false => home.binding.set_runqueue(ground, domain, 0),
                }
            }
        }
        let node_of = |pu| ground.machine.pu(pu).node();
        if let Some(pus) = domain.map(|domain| ground.workers_under(domain))
            && ground.machine.node_count() > 1
            && !self.is_caller
            && let node = node_of(pus.start)
            && !home.loan.is_on(node)
            && node == node_of(pus.end - 1)
            // A thread that has been stolen comes back.
            && ground.pu_under_caller().map(node_of) == Some(node)
        {
            home.loan.bring_to(node);
        }
    }

    /// Binds a plain member of the caller's team where the policy has just put it, without waiting for
    /// it to notice. One that has yet to start binds itself.
    pub fn bind_now(&self, ground: &'static Ground) {
        if let Some(home) = self.home().filter(|_| self.belongs_at_home())
            && let kernel_thread @ 1.. = home.kernel_thread.load(Relaxed)
            && !ground.settings.binds_always
            && !self.is_caller
        {
            (home.binding).set_runqueue(ground, self.domain(ground), kernel_thread);
        }
    }

    /// The runqueue of the cache or node that it is kept in, whether or not that is shunned for now.
    fn own_domain(&self, ground: &Ground) -> Option<usize> {
        let placed = self.placement.home_runqueue(ground);
        let first = ground.workers_under(placed).next()?;
        // Parents come before their children, so the lesser of the two is the wider.
        let domain = ground.worker(first).domain.min(placed);
        (domain != 0 && self.placement.is_kept()).then_some(domain)
    }

    /// The runqueue of the cache or node that it should be in now.
    pub fn domain(&self, ground: &Ground) -> Option<usize> {
        (self.own_domain(ground)).filter(|&domain| !ground.domains.is_shunned(domain))
    }

    /// The PU under the calling thread, which must be `self`, unless it has strayed from its domain.
    pub(super) fn pu_in_domain(&self, ground: &Ground) -> Option<usize> {
        let domain = self.domain(ground).unwrap_or(0);
        (ground.pu_under_caller()).filter(|&pu| ground.covers(domain, pu))
    }

    /// Whether its own kernel thread has been found with a mask of the program's choice.
    pub fn is_pinned(&self) -> bool {
        (self.home()).is_some_and(|home| home.binding.is_pinned.load(Relaxed))
    }

    /// Where a policy had better leave it. A plain thread that has strayed will go back to its domain.
    pub fn anchor(&self, ground: &Ground) -> usize {
        let (last, placed) = (self.last_pu(ground), self.placement.home_runqueue(ground));
        let stays = self.is_sitting() || self.is_pinned();
        match self.own_domain(ground) {
            Some(domain) if !stays && !ground.covers(domain, last) => {
                ground.workers_under(placed).start
            }
            _ => last,
        }
    }

    /// The PU that the kernel has put it on, if it has a kernel thread to itself. Asking is slow.
    pub fn kernel_pu(&self, ground: &Ground) -> Option<usize> {
        let is_plain = self.belongs_at_home() || self.is_caller && !self.is_sitting();
        let home = self.home().filter(|_| is_plain)?;
        let cpu = os::last_cpu(home.kernel_thread.load(Relaxed))?;
        ground.machine.pu_of_cpu(cpu)
    }

    /// Whether the runtime has narrowed the mask of the kernel thread under the calling thread.
    pub fn is_bound(&self) -> bool {
        self.under().is_some_and(|under| under.binding.is_set())
    }
}

/// Gives the child of a thread that nobody asked to bind the whole mask back.
pub(super) fn undo_after_fork(thread: &Thread) {
    if thread
        .under()
        .is_some_and(|it| it.binding.runqueue().is_some())
    {
        Ground::inherited().inspect(|ground| ground.cpus.apply(0));
    }
}
