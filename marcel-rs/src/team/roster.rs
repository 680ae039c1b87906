//! A team of fixed size and layout, and waking its threads cell by cell.

use std::ops::Range;
use std::sync::atomic::Ordering::Release;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Weak};

use super::Member;
use crate::atomic::Padded;
use crate::bubble::Bubble;
use crate::ground::{Chain, End, Thread};
use crate::protocol::gate::{Gate, Phase};
use crate::runtime::{Runtime, generation};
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
    /// A task has been deferred in this region, so waiting members must look for tasks.
    pub has_tasks: AtomicBool,
    /// There will be no other region.
    pub(super) is_retired: AtomicBool,
}

pub(crate) struct Core {
    pub signal: Padded<Signal>,
    pub(super) gate: Gate,
    /// The members of each cell, as a range of `by_cell`. The master is in cell 0.
    cells: Box<[Range<u32>]>,
    by_cell: Box<[u32]>,
    pub members: Box<[Member]>,
    pub threads: Box<[Arc<Thread>]>,
    /// A team of one has no bubble and does not start the runtime.
    pub(super) placed: Option<(&'static Runtime, Arc<Bubble>)>,
    pub generation: u32,
    pub tasks: Arc<Scheduler>,
}

// SAFETY: a member's private fields are used only by its own thread, and the rest is atomic.
unsafe impl Sync for Core {}
// SAFETY: as above; the last owner frees memory that nobody uses any more.
unsafe impl Send for Core {}

/// The cell of each thread: those that the policy put on one PU share one.
pub(super) fn cells_of(runtime: &Runtime, threads: &[Arc<Thread>]) -> Vec<u32> {
    let mut cell_on = std::collections::BTreeMap::new();
    let mut count = 0;
    let cell_of = |thread: &Arc<Thread>| {
        let home = thread.placement.home_runqueue(runtime);
        let cell = if runtime.pus_under(home).len() == 1 {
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
        placed: Option<(&'static Runtime, Arc<Bubble>)>,
    ) -> Arc<Self> {
        let cell_of = placed
            .as_ref()
            .map_or_else(|| vec![0], |(runtime, _)| cells_of(runtime, &threads));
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
        let policy = placed
            .as_ref()
            .and_then(|(runtime, _)| runtime.config.task_policy.clone());
        Arc::new_cyclic(|core: &Weak<Self>| {
            // SAFETY: the core keeps the scheduler, and only its members use that.
            let tasks = unsafe { Scheduler::new(core.clone(), threads.len(), policy) };
            Self {
                signal: Padded::default(),
                gate: Gate::new(&sizes, FAN_IN),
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
                placed,
            }
        })
    }

    /// The flag that the master raises when it parks at the end of a region.
    #[inline]
    pub(super) fn join_flag(&self) -> usize {
        self.cells.len()
    }

    /// Wakes the members of a cell but one, each on its own runqueue.
    #[inline]
    pub(super) fn wake_cell(&self, cell: usize, except: usize) {
        let Range { start, end } = self.cells[cell];
        let members = &self.by_cell[start as usize..end as usize];
        if members != [except as u32] {
            self.wake(members, except);
        }
    }

    fn wake(&self, members: &[u32], except: usize) {
        let placed = self.placed.as_ref();
        let Some((runtime, bubble)) = placed.filter(|_| self.generation == generation()) else {
            return;
        };
        let (mut batch, mut runqueue) = (Chain::default(), 0);
        for &member in members {
            let thread = &*self.threads[member as usize];
            if member as usize == except || !thread.claim() {
                continue;
            }
            // The master of a nested team stays where its whole bubble was stolen to.
            let destination = match member == 0 && !bubble.is_root() {
                true => thread.placement.runqueue(),
                false => thread
                    .placement
                    .return_home(runtime, &self.threads[0].placement),
            };
            if destination != runqueue && batch.len > 0 {
                runtime.enqueue(runqueue, std::mem::take(&mut batch), End::Front);
            }
            runqueue = destination;
            batch.append(Chain::of(thread));
        }
        if batch.len > 0 {
            runtime.enqueue(runqueue, batch, End::Front);
        }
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
