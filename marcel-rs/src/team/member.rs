//! One thread's part in a team: barriers, and the two ends of a region.
//!
//! A barrier is one phase of the team's barrier tree. The end of a region is a phase that only the master
//! waits for, and the next fork is another, which the other members wait for.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::Core;
use crate::arch::FloatState;
use crate::fork::generation;
use crate::ground::{self, Reason, Thread};
use crate::os;
use crate::protocol::barrier_tree::Arrival;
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

    /// The shape of the team's barrier, as the parent of each member and then of each node but the
    /// root. A node is numbered after its children. Members that share a worker have one parent.
    pub fn barrier_tree(&self) -> Vec<usize> {
        let core = self.core();
        let cells = core.members.iter().map(Self::cell);
        let nodes = cells.chain(core.barrier.parents());
        nodes.map(|node| core.members.len() + node).collect()
    }

    /// The phase that the team is in, which a member that runs tasks while it waits may not have seen
    /// yet. No task that was created in one is left in the next.
    ///
    /// A team of one starts a region with no new phase.
    pub fn team_phase(&self) -> u32 {
        self.core().signal.phase.number()
    }

    /// False if no task that this member has created in this region was deferred.
    pub fn has_tasks(&self) -> bool {
        self.core().signal.has_tasks.load(Relaxed)
    }

    pub(super) fn cell(&self) -> usize {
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
        let arrival = core.barrier.arrive(&core.signal.phase, self.cell());
        let target = self.phase.get().wrapping_add(1);
        match arrival {
            Arrival::Last => self.release(target),
            _ => self.await_phase(target, arrival == Arrival::Leader, Reason::Barrier),
        }
        self.phase.set(target);
        if let Some(bubble) = &core.bubble {
            bubble.settle_loads();
            self.thread().follow_placement(None);
        }
    }

    /// Wakes those whom nobody else will, having begun phase `target`.
    #[inline]
    fn release(&self, target: u32) {
        let core = self.core();
        core.barrier.collect(target, |cell| {
            if cell != self.cell() && cell != core.join_flag() {
                core.wake_cell(cell, self.index());
            }
        });
        core.wake_cell(self.cell(), self.index());
    }

    /// Waits for a phase. A leader then wakes its cell, unless it has left that to the releaser.
    #[inline]
    fn await_phase(&self, target: u32, is_leader: bool, reason: Reason) {
        let has_delegated = self.wait(target, is_leader.then_some(self.cell()), reason);
        if is_leader && !has_delegated {
            self.core().wake_cell(self.cell(), self.index());
        }
    }

    /// Returns whether `flag` was raised in time.
    #[inline]
    fn wait(&self, target: u32, flag: Option<usize>, reason: Reason) -> bool {
        let (core, thread) = (self.core(), self.thread());
        let signal = &*core.signal;
        let is_over = || signal.phase.has_reached(target) || signal.is_retired.load(Acquire);
        let raised = Cell::new(false);
        let may_park = || {
            if core.generation != generation() {
                os::fatal(format_args!(
                    "a process forked inside a parallel region cannot wait for its team"
                ));
            }
            raised.set(
                raised.get()
                    || flag.is_some_and(|flag| core.barrier.raise(&signal.phase, target, flag)),
            );
            raised.get() || flag.is_none()
        };
        loop {
            if !ground::spin_until(thread, || is_over() || signal.has_tasks.load(Acquire)) {
                match reason {
                    _ if !may_park() => {}
                    Reason::Fork if core.is_nested => thread.park_in_reserve(),
                    _ => thread.park(reason),
                }
            } else if is_over() {
                return raised.get();
            } else {
                self.tasks().help_until(&is_over, &may_park, reason);
                thread.note_float_change();
            }
        }
    }

    /// Starts a region, as its master.
    #[inline]
    pub(super) fn fork(&self, job: [usize; 4]) {
        let (core, signal) = (self.core(), &*self.core().signal);
        // Each write would take the line from the members once more.
        for (word, value) in signal.job.iter().zip(job) {
            if word.load(Relaxed) != value {
                word.store(value, Relaxed);
            }
        }
        if core.is_nested || self.phase.get() == 0 {
            let float = FloatState::read().to_bits();
            if signal.float.load(Relaxed) != float {
                signal.float.store(float, Relaxed);
            }
        }
        if signal.has_tasks.load(Relaxed) {
            signal.has_tasks.store(false, Relaxed);
        }
        signal.phase.advance();
        match self.next_phase() {
            // The members may be waiting anywhere. If the count has merely wrapped, this is harmless.
            1 => core.wake_all(0),
            target => self.release(target),
        }
        self.tasks().begin_tasks();
    }

    /// Ends a region, as its master.
    #[inline]
    pub(super) fn join(&self) {
        let core = self.core();
        // Members that have yet to start come before deferred tasks, which any idle one can take. An
        // inner master keeps its turn, so that its team ends while its data is warm.
        if !core.is_nested && core.signal.has_tasks.load(Relaxed) {
            ground::yield_to_threads();
        }
        self.tasks().finish_tasks();
        let arrival = core.barrier.arrive(&core.signal.phase, 0);
        let target = self.next_phase();
        if arrival != Arrival::Last {
            self.wait(target, Some(core.join_flag()), Reason::Join);
        }
    }

    /// Runs the team's regions, as any other member, until the team is retired. `is_new` says that
    /// the program takes the thread to have just started.
    pub(super) fn serve(&self, mut is_new: bool, run: impl Fn([usize; 4])) {
        let (core, signal) = (self.core(), &*self.core().signal);
        let mut is_leader = false;
        loop {
            let target = self.next_phase();
            self.thread().note_float_change();
            self.await_phase(target, is_leader, Reason::Fork);
            if !signal.phase.has_reached(target) {
                return;
            }
            let place = core.places.get(self.index()).copied();
            ground::settle(self.thread(), &core.threads[0], place);
            if std::mem::take(&mut is_new) || core.is_nested {
                let float = FloatState::from_bits(signal.float.load(Relaxed));
                self.thread().set_float(float);
            }
            self.tasks().begin_tasks();
            run(signal.job.each_ref().map(|word| word.load(Relaxed)));
            self.tasks().finish_tasks();

            let arrival = core.barrier.arrive(&signal.phase, self.cell());
            let gathered = self.next_phase();
            if arrival == Arrival::Last {
                core.barrier.collect(gathered, |_| core.threads[0].unpark());
            }
            // The master wakes its own cell.
            is_leader = arrival != Arrival::Follower && self.cell != 0;
        }
    }
}
