//! One thread's part in a team: barriers, and the two ends of a region.
//!
//! A barrier is one phase of the team's barrier tree. The end of a region is a phase that only the master
//! waits for, and the next fork is another, which the other members wait for.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed};

use super::Core;
use crate::arch::FloatState;
use crate::fork::generation;
use crate::ground::{self, Group, Reason, Thread};
use crate::os;
use crate::protocol::barrier_tree::{Arrival, Phase, Release};
use crate::task::Executor;

/// A thread's handle on its team. It is for that thread alone.
#[repr(C, align(128))]
pub struct Member {
    core: *const Core,
    thread: *const Thread,
    index: u32,
    cell: u32,
    /// The last phase that it saw begin, or arrived for at the end of a region.
    phase: Cell<u32>,
    /// The master's: the team has been gathered since its last fork.
    is_first_fork: Cell<bool>,
    has_seen_tasks: Cell<bool>,
    tasks: *const Executor,
}

impl std::ops::Deref for Member {
    type Target = Executor;

    #[inline]
    fn deref(&self) -> &Executor {
        self.tasks()
    }
}

impl Member {
    pub(super) fn new(
        core: *const Core,
        threads: &[Arc<Thread>],
        index: usize,
        cell: u32,
        tasks: &Executor,
    ) -> Self {
        let thread = Arc::as_ptr(&threads[index]);
        Self {
            core,
            thread,
            index: index as u32,
            cell,
            phase: Cell::new(0),
            is_first_fork: Cell::new(false),
            has_seen_tasks: Cell::new(false),
            tasks,
        }
    }

    #[inline]
    fn core(&self) -> &Core {
        // SAFETY: a member lives inside its core.
        unsafe { &*self.core }
    }

    #[inline]
    pub(crate) fn thread(&self) -> &Thread {
        // SAFETY: the core holds the thread.
        unsafe { &*self.thread }
    }

    /// Creates, runs and waits for tasks as this member.
    #[inline]
    pub fn tasks(&self) -> &Executor {
        // SAFETY: the core holds the scheduler.
        unsafe { &*self.tasks }
    }

    /// Its number in the team. The master's is 0.
    #[inline]
    pub fn index(&self) -> usize {
        self.index as usize
    }

    /// The number of members.
    #[inline]
    pub fn team_size(&self) -> usize {
        self.core().members.len()
    }

    /// A number that all members agree on between two barriers, and that each barrier adds one to.
    #[inline]
    pub fn phase(&self) -> u32 {
        self.phase.get()
    }

    /// Whether the members are on kernel threads of their own, which outnumber the processors.
    #[inline]
    pub fn is_crowded_in_kernel(&self) -> bool {
        self.thread()
            .team()
            .is_some_and(Group::is_crowded_in_kernel)
    }

    /// The shape of the team's barrier, as the parent of each member and then of each node but the
    /// root. A node is numbered after its children. Members that share a worker have one parent.
    pub fn barrier_tree(&self) -> Vec<usize> {
        let core = self.core();
        let nodes = core.layout.cell_of.iter().chain(&core.layout.parents);
        nodes
            .map(|&node| core.members.len() + node as usize)
            .collect()
    }

    /// False if no task that this member has created in this region was deferred.
    fn has_tasks(&self) -> bool {
        self.core().signal.has_tasks.load(Relaxed)
    }

    fn cell(&self) -> usize {
        self.cell as usize
    }

    #[inline]
    fn next_phase(&self) -> u32 {
        self.phase.set(self.phase.get().wrapping_add(1));
        self.phase.get()
    }

    /// Waits for every member and every task of the team, running tasks meanwhile. May switch.
    /// It must not be called from a task.
    pub fn barrier(&self) {
        let core = self.core();
        self.tasks().finish_tasks();
        let part = core.barrier.arrive(core.phase(), self.cell());
        let release = Release {
            target: self.phase.get().wrapping_add(1),
            is_first_fork: false,
        };
        let has_asked =
            part != Arrival::Last && self.wait(release, part, Reason::Barrier, || false);
        self.pass_on(release, part, has_asked);
        self.phase.set(release.target);
        if let Some(bubble) = &core.bubble {
            bubble.settle_loads();
            self.thread().follow_placement(None);
        }
    }

    /// Releases those below it, having seen the phase begin. Another member wakes its cell if it
    /// `has_asked` for that.
    #[inline(always)]
    fn pass_on(&self, release: Release, part: Arrival, has_asked: bool) {
        let core = self.core();
        let top = match part {
            Arrival::Follower => return,
            Arrival::Leader(top) => top,
            Arrival::Last => core.barrier.root(),
        };
        core.release(release, top, self.cell(), self.index());
        if !has_asked {
            core.barrier.release_cell(self.cell(), release.target);
            core.wake_cell(self.cell(), self.index());
        }
    }

    /// Waits for a phase, or until it `is_called_away`. Returns whether it has asked, in time, to have
    /// its cell woken.
    #[inline(always)]
    fn wait(
        &self,
        release: Release,
        part: Arrival,
        reason: Reason,
        is_called_away: impl Fn() -> bool,
    ) -> bool {
        let (core, thread, target) = (self.core(), self.thread(), release.target);
        let watched = core.barrier.watched(core.phase(), self.cell(), part);
        let is_over = || watched.has_reached(target) || is_called_away();
        let park = || match reason {
            Reason::Fork if core.is_nested => thread.park_in_reserve(),
            _ => thread.park(reason),
        };
        let mut has_asked = release.is_first_fork;
        while !ground::spin_until(thread, || is_over() || core.signal.has_tasks.load(Acquire)) {
            has_asked = self.ask(watched, target, part, has_asked);
            match part {
                _ if !has_asked => {}
                Arrival::Leader(_) if !release.is_first_fork => {
                    core.park_as_leader(self.index(), self.cell(), park)
                }
                _ => park(),
            }
        }
        if is_over() {
            return has_asked;
        }
        // Others may be past the phase already, and their tasks are not yet for this member.
        let has_begun = move || core.phase().has_reached(target) || is_called_away();
        let has_asked = &Cell::new(has_asked);
        let may_park = move || {
            has_asked.set(self.ask(watched, target, part, has_asked.get()));
            has_asked.get()
        };
        self.tasks().help_until(&has_begun, &may_park, reason);
        thread.note_float_change();
        has_asked.get()
    }

    /// Asks to be woken for phase `target`, unless it `has_asked`. Returns whether it may park.
    #[inline(always)]
    fn ask(&self, watched: &Phase, target: u32, part: Arrival, has_asked: bool) -> bool {
        let core = self.core();
        if core.generation != generation() {
            os::fatal(format_args!(
                "a process forked inside a parallel region cannot wait for its team"
            ));
        }
        let barrier = &core.barrier;
        has_asked
            || match part {
                Arrival::Follower => true,
                Arrival::Leader(top) => {
                    barrier.ask(watched, target, top, self.cell(), self.index())
                }
                Arrival::Last => barrier.ask_at_join(watched, target),
            }
    }

    /// For the master, as it gathers the team. Returns the phase of the first fork.
    pub(super) fn gather(&self) -> u32 {
        self.is_first_fork.set(true);
        self.phase.get().wrapping_add(1)
    }

    /// For the master: whether any region of the team has deferred a task.
    pub(super) fn has_seen_tasks(&self) -> bool {
        self.has_seen_tasks.get() || self.core().signal.has_tasks.load(Relaxed)
    }

    /// Starts a region, as its master.
    #[inline]
    pub(super) fn fork(&self, job: [usize; 4]) {
        let (core, signal) = (self.core(), &*self.core().signal);
        let is_first_fork = self.is_first_fork.take();
        // Each write would take the line from the members once more.
        for (word, value) in signal.job.iter().zip(job) {
            if word.load(Relaxed) != value {
                word.store(value, Relaxed);
            }
        }
        if core.is_nested || is_first_fork {
            let float = FloatState::read().to_bits();
            if signal.float.load(Relaxed) != float {
                signal.float.store(float, Relaxed);
            }
        }
        if !core.is_on_call {
            if signal.has_tasks.load(Relaxed) {
                self.has_seen_tasks.set(true);
                signal.has_tasks.store(false, Relaxed);
            }
            core.phase().advance();
            let release = Release {
                target: self.next_phase(),
                is_first_fork,
            };
            self.pass_on(release, Arrival::Last, false);
        } else if is_first_fork {
            // Pairs with the load in `answer_calls`.
            signal.has_tasks.store(true, Ordering::Release);
        }
        self.tasks().begin_tasks();
    }

    /// Ends a region, as its master.
    #[inline]
    pub(super) fn join(&self) {
        let core = self.core();
        if core.is_on_call {
            return self.tasks().finish_tasks();
        }
        // Members that have yet to start come before deferred tasks, which any idle one can take. An
        // inner master keeps its turn, so that its team ends while its data is warm.
        if !core.is_nested && core.signal.has_tasks.load(Relaxed) {
            ground::yield_to_threads();
        }
        self.tasks().finish_tasks();
        let arrival = core.barrier.arrive(core.phase(), 0);
        let release = Release {
            target: self.next_phase(),
            is_first_fork: false,
        };
        // The last of its cell wakes it. That is cheaper than a wake-up from another worker, which it
        // then seldom needs.
        if arrival == Arrival::Follower && core.generation == generation() && !self.has_tasks() {
            self.thread().park(Reason::Join);
        }
        if arrival != Arrival::Last {
            // It watches the root, wherever it has stopped.
            self.wait(release, Arrival::Last, Reason::Join, || false);
        }
    }

    /// Runs the team's regions, as any other member, from the fork that is phase `first` until it
    /// `has_order`. `is_new` says that the program takes the thread to have just started.
    pub(super) fn serve(
        &self,
        first: u32,
        mut is_new: bool,
        has_order: &AtomicBool,
        run: impl Fn([usize; 4]),
    ) {
        let (core, cell) = (self.core(), self.cell());
        // Pairs with the store in `Pooled::post`, which comes before any fork of another gathering.
        let has_order = || has_order.load(Acquire);
        if core.is_on_call {
            return self.answer_calls(&has_order, run);
        }
        let mut part = match core.members_of(cell)[0] == self.index {
            true => core.barrier.part_in_first_fork(cell),
            false => Arrival::Follower,
        };
        self.phase.set(first.wrapping_sub(1));
        let mut is_first_fork = true;
        loop {
            let release = Release {
                target: self.next_phase(),
                is_first_fork: std::mem::take(&mut is_first_fork),
            };
            self.thread().note_float_change();
            let has_asked = self.wait(release, part, Reason::Fork, has_order);
            if has_order() {
                return;
            }
            self.pass_on(release, part, has_asked);
            self.begin_job(std::mem::take(&mut is_new), &run);
            self.tasks().finish_tasks();

            let arrival = core.barrier.arrive(core.phase(), cell);
            let gathered = self.next_phase();
            if arrival != Arrival::Follower && cell == 0
                || arrival == Arrival::Last && core.barrier.has_master_asked(gathered)
            {
                core.threads[0].unpark();
            }
            part = core.barrier.part_in_fork(cell, arrival);
        }
    }

    #[inline(always)]
    fn begin_job(&self, is_new: bool, run: &impl Fn([usize; 4])) {
        let (core, signal) = (self.core(), &*self.core().signal);
        let place = core.places.get(self.index()).copied();
        ground::settle(self.thread(), &core.threads[0], place);
        if is_new || core.is_nested {
            let float = FloatState::from_bits(signal.float.load(Relaxed));
            self.thread().set_float(float);
        }
        self.tasks().begin_tasks();
        run(signal.job.each_ref().map(|word| word.load(Relaxed)));
    }

    /// The life of a member on call: the job, once, and then tasks. It has been listed as idle, so the
    /// first task that needs it wakes it.
    fn answer_calls(&self, has_order: &dyn Fn() -> bool, run: impl Fn([usize; 4])) {
        while !self.core().signal.has_tasks.load(Acquire) {
            if has_order() {
                return;
            }
            self.thread().park(Reason::Fork);
        }
        self.core().tasks.unlist_idle(self.index());
        self.thread().note_float_change();
        self.begin_job(true, &run);
        self.tasks().help_until(has_order, &|| true, Reason::Fork);
    }
}
