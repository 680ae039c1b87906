//! A team of fixed size and layout, and waking its threads cell by cell.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};

use super::Member;
use super::layout::Layout;
use crate::atomic::Padded;
use crate::bubble::Bubble;
use crate::config::Config;
use crate::fork::generation;
use crate::ground::{self, Thread, Waker};
use crate::protocol::barrier_tree::{BarrierTree, FAN_IN, Phase, Release, Sleeper};
use crate::protocol::relay::Relay;
use crate::task::Scheduler;

/// The most cells that one thread wakes by itself for the first task of a region.
const FEW_CELLS: usize = 8;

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

/// All that a waiting member of a small team watches, in one cache line.
#[derive(Default)]
pub(crate) struct Signal {
    phase: Phase,
    pub(super) job: [AtomicUsize; 4],
    /// The master's floating-point state, for members that a program takes to be new threads.
    pub(super) float: AtomicU64,
    /// A task has been deferred in this region, so waiting members must look for tasks.
    pub has_tasks: AtomicBool,
}

pub(crate) struct Core {
    pub signal: Padded<Signal>,
    /// The phase of a large team, whose members would all miss the signal's line at each change.
    phase_apart: Padded<Phase>,
    pub(super) barrier: BarrierTree,
    pub(super) layout: Layout,
    /// The members of each cell, as a range of `by_cell`. The master is in cell 0.
    cells: Box<[Range<u32>]>,
    by_cell: Box<[u32]>,
    /// One for each cell, if there are too many for one thread to wake.
    relays: Box<[Padded<Relay>]>,
    pub members: Box<[Member]>,
    pub threads: Box<[Arc<Thread>]>,
    /// The CPUs that each member's own kernel thread is bound to, or nothing.
    pub(super) places: Box<[&'static [u32]]>,
    /// A team of one has none.
    pub(super) bubble: Option<Arc<Bubble>>,
    pub(super) is_nested: bool,
    /// As in its [`Request`](super::Request).
    pub(super) is_on_call: bool,
    pub generation: u32,
    pub tasks: Arc<Scheduler>,
}

// SAFETY: a member's private fields are used only by its own thread, and the rest is atomic.
unsafe impl Sync for Core {}
// SAFETY: as above; the last owner frees memory that nobody uses any more.
unsafe impl Send for Core {}

impl Core {
    /// The team of the calling thread alone.
    pub(super) fn alone() -> Arc<Self> {
        let threads = vec![ground::current().share()];
        let layout = Layout::new(None, false, &threads);
        Self::new(threads, layout, [].into(), None, false)
    }

    pub(super) fn new(
        threads: Vec<Arc<Thread>>,
        layout: Layout,
        places: Box<[&'static [u32]]>,
        bubble: Option<(Arc<Bubble>, &Config)>,
        is_on_call: bool,
    ) -> Arc<Self> {
        let cell_of = &layout.cell_of;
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
        let relays = sizes.iter().filter(|_| sizes.len() > FEW_CELLS);
        let (bubble, config) = bubble.unzip();
        let policy = config.and_then(|config| config.task_policy.clone());
        Arc::new_cyclic(|core: &Weak<Self>| {
            // SAFETY: the core keeps the scheduler, and only its members use that.
            let tasks = unsafe { Scheduler::new(core.clone(), threads.len(), policy) };
            let member = |(index, &cell): (usize, &u32)| {
                Member::new(core.as_ptr(), &threads, index, cell, tasks.executor(index))
            };
            Self {
                signal: Padded::default(),
                phase_apart: Padded::default(),
                barrier: BarrierTree::new(&sizes, &layout.parents),
                cells: cells.collect(),
                relays: relays.map(|_| Padded::default()).collect(),
                members: layout.cell_of.iter().enumerate().map(member).collect(),
                layout,
                by_cell: by_cell.into(),
                generation: generation(),
                tasks,
                threads: threads.into(),
                places,
                is_nested: bubble.as_ref().is_some_and(|bubble| !bubble.is_root()),
                is_on_call,
                bubble,
            }
        })
    }

    /// The word at the root of the barrier.
    #[inline]
    pub(super) fn phase(&self) -> &Phase {
        match self.barrier.is_deep() {
            true => &self.phase_apart,
            false => &self.signal.phase,
        }
    }

    #[inline]
    pub(super) fn members_of(&self, cell: usize) -> &[u32] {
        let Range { start, end } = self.cells[cell];
        &self.by_cell[start as usize..end as usize]
    }

    #[inline]
    pub(super) fn is_one_cell(&self) -> bool {
        self.cells.len() == 1
    }

    /// Releases the nodes from `top` down to just above `cell`. The caller is the member `by`.
    #[inline(always)]
    pub(super) fn release(&self, release: Release, top: u32, cell: usize, by: usize) {
        if top != cell as u32 && !self.is_one_cell() {
            let wake = |sleeper| self.wake_sleeper(release, sleeper, by);
            self.barrier.release(release, top, cell, wake);
        }
    }

    #[inline(never)]
    fn wake_sleeper(&self, release: Release, sleeper: Sleeper, by: usize) {
        let Sleeper { cell, member, top } = sleeper;
        self.barrier.release_cell(cell, release.target);
        let members = self.members_of(cell);
        if top == cell as u32 {
            return self.wake(members, by, by);
        }
        // Other cells wait for this leader, so it runs first. If it cannot, they are woken from here.
        let leader = member.unwrap_or(members[0] as usize);
        self.wake(members, leader, by);
        if self.generation == generation() && self.threads[leader].waits_behind_another() {
            self.release(release, top, cell, by);
        }
    }

    /// Wakes the members of a cell but `by`, which is the caller.
    #[inline(always)]
    pub(super) fn wake_cell(&self, cell: usize, by: usize) {
        let members = self.members_of(cell);
        if !matches!(members, &[only] if only as usize == by) {
            self.wake(members, by, by);
        }
    }

    /// Wakes `first`, and then the rest of `members`, but not `by`, which is the caller.
    fn wake(&self, members: &[u32], first: usize, by: usize) {
        if self.generation != generation() {
            return;
        }
        let mut waker = Waker::new(&self.threads[by], &self.threads[0]);
        if first != by {
            waker.wake(&self.threads[first]);
        }
        for member in members.iter().map(|&member| member as usize) {
            if member != by && member != first {
                waker.wake(&self.threads[member]);
            }
        }
        waker.flush();
    }

    /// Has every member but `by`, which is the caller, see that `has_tasks` has just been set.
    pub fn wake_all(&self, by: usize) {
        self.wake_cells(0..self.cells.len(), by);
    }

    /// Of many cells it wakes only until a few have each taken on a part of the rest.
    fn wake_cells(&self, cells: Range<usize>, by: usize) {
        if cells.len() <= FEW_CELLS {
            let cells = cells.rev().filter(|&cell| self.may_sleep(cell));
            return cells.for_each(|cell| self.wake_cell(cell, by));
        }
        let length = cells.len().div_ceil(FAN_IN);
        for start in cells.clone().step_by(length) {
            let end = cells.end.min(start + length);
            for cell in (start..end).filter(|&cell| self.may_sleep(cell)) {
                let is_relayed = self.relays[cell].ask(end as u32);
                self.wake_cell(cell, by);
                if is_relayed {
                    break;
                }
            }
        }
    }

    /// A member that is alone in its cell parks only as its leader, but for the master at the join, and
    /// in a first fork, which wakes everyone.
    fn may_sleep(&self, cell: usize) -> bool {
        let is_awake = |relay: &Padded<Relay>| self.cells[cell].len() == 1 && relay.is_absent();
        cell == 0 || !self.relays.get(cell).is_some_and(is_awake)
    }

    /// Calls `park` for `member`, which leads its cell, and then does its part in a `wake_all`.
    #[inline]
    pub(super) fn park_as_leader(&self, member: usize, cell: usize, park: impl FnOnce()) {
        let relay = self.relays.get(cell);
        relay.inspect(|relay| relay.offer());
        if !self.signal.has_tasks.load(Relaxed) {
            park();
        }
        if let Some(end) = relay.and_then(|relay| relay.withdraw()) {
            self.wake_cells(cell + 1..end as usize, member);
        }
    }
}
