//! A team of fixed size and layout, and waking its threads cell by cell.

use std::ops::Range;
use std::sync::atomic::Ordering::Release;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};

use super::Member;
use crate::atomic::Padded;
use crate::bubble::Bubble;
use crate::config::Config;
use crate::fork::generation;
use crate::ground::{Thread, Waker};
use crate::protocol::barrier_tree::{BarrierTree, Phase};
use crate::runtime::Runtime;
use crate::task::Scheduler;

const FAN_IN: usize = 4;

/// What every member but the master runs in a region.
pub struct Job<S> {
    /// Called with the member, the team's shared state and `words`.
    pub run: unsafe fn(&Member, &S, [usize; 3]),
    /// These reach the members in the same cache line as the signal to start.
    pub words: [usize; 3],
}

/// The members of a team, and the state `S` that a front end keeps for them.
pub struct Team<S> {
    pub(super) core: Arc<Core>,
    shared: S,
}

impl<S> Team<S> {
    pub(super) fn new(core: Arc<Core>, shared: S) -> Self {
        Self { core, shared }
    }

    /// The number of members, the master included.
    #[inline]
    pub fn size(&self) -> usize {
        self.core.members.len()
    }

    /// The front end's state.
    #[inline]
    pub fn shared(&self) -> &S {
        &self.shared
    }
}

/// All that a waiting member watches, in one cache line.
#[derive(Default)]
pub(crate) struct Signal {
    pub phase: Phase,
    pub(super) job: [AtomicUsize; 4],
    /// The master's floating-point state, for members that a program takes to be new threads.
    pub(super) float: AtomicU64,
    /// A task has been deferred in this region, so waiting members must look for tasks.
    pub has_tasks: AtomicBool,
    /// There will be no other region.
    pub(super) is_retired: AtomicBool,
}

pub(crate) struct Core {
    pub signal: Padded<Signal>,
    pub(super) barrier: BarrierTree,
    /// The members of each cell, as a range of `by_cell`. The master is in cell 0.
    cells: Box<[Range<u32>]>,
    by_cell: Box<[u32]>,
    pub members: Box<[Member]>,
    pub threads: Box<[Arc<Thread>]>,
    /// The CPUs that each member's own kernel thread is bound to, or nothing.
    pub(super) places: Box<[&'static [u32]]>,
    /// A team of one has none.
    pub(super) bubble: Option<Arc<Bubble>>,
    pub(super) is_nested: bool,
    pub generation: u32,
    pub tasks: Arc<Scheduler>,
}

// SAFETY: a member's private fields are used only by its own thread, and the rest is atomic.
unsafe impl Sync for Core {}
// SAFETY: as above; the last owner frees memory that nobody uses any more.
unsafe impl Send for Core {}

/// The cell of each thread. Those that the workers of `runtime` run on one PU share one.
pub(super) fn cells_of(runtime: Option<&Runtime>, threads: &[Arc<Thread>]) -> Vec<u32> {
    let Some(runtime) = runtime else {
        return (0..threads.len() as u32).collect();
    };
    let mut cell_on = std::collections::BTreeMap::new();
    let mut count = 0;
    let cell_of = |thread: &Arc<Thread>| {
        let home = thread.placement.home_runqueue(runtime);
        let cell = if runtime.workers_under(home).len() == 1 {
            *cell_on.entry(home).or_insert(count)
        } else {
            count
        };
        count += u32::from(cell == count);
        cell
    };
    threads.iter().map(cell_of).collect()
}

impl Core {
    pub(super) fn new(
        threads: Vec<Arc<Thread>>,
        cell_of: &[u32],
        places: Box<[&'static [u32]]>,
        bubble: Option<(Arc<Bubble>, &Config)>,
    ) -> Arc<Self> {
        let mut by_cell: Vec<u32> = (0..threads.len() as u32).collect();
        by_cell.sort_by_key(|&member| cell_of[member as usize]);
        let same_cell = |a: &u32, b: &u32| cell_of[*a as usize] == cell_of[*b as usize];
        let sizes: Vec<u32> = by_cell
            .chunk_by(same_cell)
            .map(|cell| cell.len() as u32)
            .collect();
        let cells = sizes.iter().scan(0, |end, size| {
            *end += size;
            Some(*end - size..*end)
        });
        let (bubble, config) = bubble.unzip();
        let policy = config.and_then(|config| config.task_policy.clone());
        Arc::new_cyclic(|core: &Weak<Self>| {
            // SAFETY: the core keeps the scheduler, and only its members use that.
            let tasks = unsafe { Scheduler::new(core.clone(), threads.len(), policy) };
            Self {
                signal: Padded::default(),
                barrier: BarrierTree::new(&sizes, FAN_IN),
                cells: cells.collect(),
                members: (0..threads.len())
                    .map(|index| {
                        Member::new(
                            core.as_ptr(),
                            &threads,
                            index,
                            cell_of[index],
                            tasks.executor(index),
                        )
                    })
                    .collect(),
                by_cell: by_cell.into(),
                generation: generation(),
                tasks,
                threads: threads.into(),
                places,
                is_nested: bubble.as_ref().is_some_and(|bubble| !bubble.is_root()),
                bubble,
            }
        })
    }

    /// The flag that the master raises when it parks at the end of a region.
    #[inline]
    pub(super) fn join_flag(&self) -> usize {
        self.cells.len()
    }

    /// Wakes the members of a cell but `except`, which is the caller.
    #[inline]
    pub(super) fn wake_cell(&self, cell: usize, except: usize) {
        let Range { start, end } = self.cells[cell];
        let members = &self.by_cell[start as usize..end as usize];
        if members != [except as u32] {
            self.wake(members, except);
        }
    }

    fn wake(&self, members: &[u32], except: usize) {
        if self.generation != generation() {
            return;
        }
        let mut waker = Waker::new(&self.threads[except], &self.threads[0]);
        for &member in members.iter().filter(|&&member| member as usize != except) {
            waker.wake(&self.threads[member as usize]);
        }
        waker.flush();
    }

    /// Wakes every member but one, whose own cell comes last.
    pub fn wake_all(&self, except: usize) {
        (0..self.cells.len())
            .rev()
            .for_each(|cell| self.wake_cell(cell, except));
    }

    /// Sends the waiting members back to their mailboxes, next time that they wake.
    pub(super) fn retire(&self) {
        self.signal.is_retired.store(true, Release);
    }
}
