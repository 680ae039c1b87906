//! A list of ready tasks that any member may add to and take from.
//!
//! A member that waits inside a task looks at only a few for a descendant. If it finds none and
//! there are more, it moves them all to an index. No task is moved twice, and a list that only
//! idle members take from costs no more than a queue.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque, btree_map};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use super::descriptor::Task;
use super::frame::Frame;
use super::index::{Index, Position, Rank};
use super::{ancestry, meter};
use crate::protocol::marks::Mark;
use crate::protocol::spin::SpinLock;

/// How many tasks a waiter looks at.
const GLANCE: usize = 8;
const MOST_SPARE_QUEUES: usize = 64;

/// Where a task joins those of its priority and depth.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Entry {
    First,
    /// Behind the others that are in no cohort.
    InTurn,
    /// Behind all, in a cohort of its own.
    Founder,
}

/// Where a member starts to look.
#[derive(Clone, Copy)]
pub(super) enum Side {
    Front,
    /// In the first rank, but at its newest task.
    Newest,
    /// In the last rank, but at its oldest task.
    Oldest,
    Back,
}

impl Side {
    fn is_from_last_rank(self) -> bool {
        matches!(self, Self::Oldest | Self::Back)
    }

    /// The place in a queue of `len` tasks that is `steps` from this side.
    fn nth(self, steps: usize, len: usize) -> usize {
        match self {
            Self::Front | Self::Oldest => steps,
            Self::Newest | Self::Back => len - 1 - steps,
        }
    }

    /// The next of items that are in the order of their ranks.
    fn next<I: DoubleEndedIterator>(self, items: &mut I) -> Option<I::Item> {
        match self.is_from_last_rank() {
            true => items.next_back(),
            false => items.next(),
        }
    }
}

/// The tasks that are not in the index.
#[derive(Default)]
struct Queues {
    /// None is empty.
    by_rank: BTreeMap<Rank, VecDeque<*mut Task>>,
    spare: Vec<VecDeque<*mut Task>>,
    len: usize,
}

impl Queues {
    fn of(&mut self, rank: Rank) -> &mut VecDeque<*mut Task> {
        let new = || self.spare.pop().unwrap_or_default();
        self.by_rank.entry(rank).or_insert_with(new)
    }

    /// The rank and place of the first of a few tasks that `accept` allows.
    fn glance(&self, side: Side, accept: impl Fn(*mut Task) -> bool) -> Option<(Rank, usize)> {
        let mut ranks = self.by_rank.iter();
        let ranks = std::iter::from_fn(|| side.next(&mut ranks));
        let places = ranks.flat_map(|(&rank, queue)| {
            let places = (0..queue.len()).map(move |steps| side.nth(steps, queue.len()));
            places.map(move |place| (rank, place, queue[place]))
        });
        let (rank, place, _) = places.take(GLANCE).find(|&(.., task)| accept(task))?;
        Some((rank, place))
    }

    /// A recent child of the running task that has the highest priority. Deeper tasks of other
    /// members would hide it from a glance.
    fn newest_child(&self, parent: &Frame) -> Option<(Rank, usize)> {
        let rank = Rank {
            depth: Reverse(parent.task().depth.get() + 1),
            cohort: 0,
            ..*self.by_rank.keys().next()?
        };
        let mut recent = self
            .by_rank
            .get(&rank)?
            .iter()
            .enumerate()
            .rev()
            .take(GLANCE);
        // SAFETY: the list's tasks are live.
        let is_child = |task: *mut Task| unsafe { (*task).parent.get() } == parent.task.get();
        recent.find_map(|(place, &task)| is_child(task).then_some((rank, place)))
    }

    fn remove(&mut self, (rank, place): (Rank, usize)) -> Option<*mut Task> {
        meter::step();
        let btree_map::Entry::Occupied(mut queue) = self.by_rank.entry(rank) else {
            return None;
        };
        let task = queue.get_mut().remove(place)?;
        self.len -= 1;
        if queue.get().is_empty() {
            let emptied = queue.remove();
            self.recycle(emptied);
        }
        Some(task)
    }

    /// The rank and place of the first task.
    fn end(&self, side: Side) -> Option<(Rank, usize)> {
        let (&rank, queue) = side.next(&mut self.by_rank.iter())?;
        Some((rank, side.nth(0, queue.len())))
    }

    fn recycle(&mut self, emptied: VecDeque<*mut Task>) {
        if self.spare.len() < MOST_SPARE_QUEUES {
            self.spare.push(emptied);
        }
    }
}

#[derive(Default)]
struct Tasks {
    queues: Queues,
    index: Index,
    cohorts: u64,
}

impl Tasks {
    /// Takes whichever is nearer to `side`. Within a rank, the index has the older tasks.
    fn remove_better(
        &mut self,
        side: Side,
        queued: Option<(Rank, usize)>,
        indexed: Option<Position>,
    ) -> Option<*mut Task> {
        let prefers_queued = |queued: Rank, indexed: Rank| match queued == indexed {
            true => matches!(side, Side::Newest | Side::Back),
            false => (queued > indexed) == side.is_from_last_rank(),
        };
        match (queued, indexed) {
            (Some(queued), Some((rank, _))) if prefers_queued(queued.0, rank) => {
                self.queues.remove(queued)
            }
            (_, Some(indexed)) => self.index.remove(indexed),
            (queued, None) => self.queues.remove(queued?),
        }
    }

    fn index_all(&mut self) {
        for (rank, queue) in std::mem::take(&mut self.queues.by_rank) {
            // SAFETY: each task goes from one part of the list to the other.
            queue
                .into_iter()
                .for_each(|task| unsafe { self.index.insert(rank, task) });
        }
        self.queues.len = 0;
    }
}

/// Its tasks are live, and nobody runs them.
#[derive(Default)]
pub(super) struct List {
    len: AtomicUsize,
    /// How many tasks have been taken. It changes under the lock.
    pub takes: AtomicUsize,
    /// That of a member's list stands for its deque too.
    pub mark: Mark,
    /// Its number among the lists of caches and nodes, if it is one.
    pub place: Option<u32>,
    tasks: SpinLock<Tasks>,
}

impl List {
    pub fn of_place(number: usize) -> Self {
        Self {
            place: Some(number as u32),
            ..Self::default()
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    #[inline]
    pub fn looks_empty(&self) -> bool {
        self.len() == 0
    }

    /// Publishes a task with a read-modify-write. Returns the cohort that it has founded, or 0.
    ///
    /// # Safety
    /// The caller must give up the task.
    pub unsafe fn push(&self, task: *mut Task, entry: Entry) -> u64 {
        // SAFETY: the task is still the caller's.
        let (priority, depth) =
            unsafe { (Reverse((*task).priority), Reverse((*task).depth.get())) };
        let tasks = &mut *self.tasks.lock();
        let mut cohort = 0;
        if entry == Entry::Founder {
            tasks.cohorts += 1;
            cohort = tasks.cohorts;
        }
        let queue = tasks.queues.of(Rank {
            priority,
            depth,
            cohort,
        });
        match entry {
            Entry::First => queue.push_front(task),
            Entry::InTurn | Entry::Founder => queue.push_back(task),
        }
        tasks.queues.len += 1;
        self.len.fetch_add(1, AcqRel);
        cohort
    }

    /// Moves what is left of cohort `from` behind the tasks of cohort `to`.
    pub fn merge(&self, depth: u32, from: u64, to: u64) {
        let (priority, depth) = (Reverse(0), Reverse(depth));
        let rank = |cohort| Rank {
            priority,
            depth,
            cohort,
        };
        let queues = &mut self.tasks.lock().queues;
        if let Some(mut moved) = queues.by_rank.remove(&rank(from)) {
            meter::steps(moved.len());
            queues.of(rank(to)).append(&mut moved);
            queues.recycle(moved);
        }
    }

    /// Takes time in proportion to the number of cohorts.
    pub fn lowest_cohort(&self) -> Option<u64> {
        let queues = &self.tasks.lock().queues;
        meter::steps(queues.by_rank.len());
        let cohorts = queues.by_rank.keys().map(|rank| rank.cohort);
        cohorts.filter(|&cohort| cohort != 0).min()
    }

    /// Takes the first task from `side`, if `is_wanted` still holds once nobody else can.
    pub fn take(&self, side: Side, is_wanted: impl FnOnce() -> bool) -> Option<*mut Task> {
        self.take_with(|tasks| {
            let queued = tasks.queues.end(side);
            let indexed = side.next(&mut tasks.index.in_order.keys()).copied();
            is_wanted().then(|| tasks.remove_better(side, queued, indexed))?
        })
    }

    /// Takes a descendant of a running task. It never misses a child, or a task of its open group.
    pub fn take_descendant(&self, side: Side, of: &Frame) -> Option<*mut Task> {
        // SAFETY: the list's tasks are live and not running.
        let descends = |task| unsafe { ancestry::descends(task, of.task()) };
        let group = of.own_group().map(|group| (&raw const *group).addr());
        self.take_with(|tasks| {
            let child = matches!(side, Side::Newest).then(|| tasks.queues.newest_child(of));
            let queued = child
                .flatten()
                .or_else(|| tasks.queues.glance(side, descends));
            if queued.is_none() && tasks.queues.len > GLANCE {
                tasks.index_all();
            }
            if tasks.index.in_order.is_empty() {
                return tasks.queues.remove(queued?);
            }
            let keys = [of.task.get().addr()].into_iter().chain(group);
            let needed = keys.filter_map(|key| tasks.index.find(key)).min();
            let indexed = needed.or_else(|| {
                let mut first = tasks.index.in_order.iter().take(GLANCE);
                first.find_map(|(&position, &task)| descends(task).then_some(position))
            });
            tasks.remove_better(side, queued, indexed)
        })
    }

    #[inline]
    fn take_with(&self, take: impl FnOnce(&mut Tasks) -> Option<*mut Task>) -> Option<*mut Task> {
        if self.looks_empty() {
            return None;
        }
        let mut tasks = self.tasks.lock();
        take(&mut tasks).inspect(|_| {
            self.len.fetch_sub(1, Relaxed);
            self.takes
                .store(self.takes.load(Relaxed).wrapping_add(1), Relaxed);
        })
    }
}
