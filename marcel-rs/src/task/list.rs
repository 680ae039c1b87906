//! A list of ready tasks that any member may add to and take from.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use super::descriptor::Task;
use crate::protocol::spin::SpinLock;

/// Where a task joins a list.
#[derive(Clone, Copy)]
pub(super) enum Entry {
    First,
    /// Behind the other tasks that have no rank.
    InTurn,
    /// Behind those, and behind the tasks of this rank and below.
    Ranked(u64),
}

/// Where a member starts to look.
#[derive(Clone, Copy)]
pub(super) enum Side {
    Front,
    /// At the lowest rank, but at its newest task.
    Newest,
    Back,
}

#[derive(Default)]
struct Tasks {
    unranked: VecDeque<*mut Task>,
    /// No rank is empty.
    ranked: BTreeMap<u64, VecDeque<*mut Task>>,
}

#[derive(Default)]
pub(super) struct List {
    len: AtomicUsize,
    tasks: SpinLock<Tasks>,
}

impl List {
    #[inline]
    pub fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    #[inline]
    pub fn looks_empty(&self) -> bool {
        self.len() == 0
    }

    /// Publishes a task with a read-modify-write.
    pub fn push(&self, task: *mut Task, entry: Entry) {
        let mut tasks = self.tasks.lock();
        match entry {
            Entry::First => tasks.unranked.push_front(task),
            Entry::InTurn => tasks.unranked.push_back(task),
            Entry::Ranked(rank) => tasks.ranked.entry(rank).or_default().push_back(task),
        }
        self.len.fetch_add(1, AcqRel);
    }

    /// Moves what is left of rank `from` behind the tasks of rank `to`.
    pub fn rerank(&self, from: u64, to: u64) {
        let ranked = &mut self.tasks.lock().ranked;
        if let Some(mut moved) = ranked.remove(&from) {
            ranked.entry(to).or_default().append(&mut moved);
        }
    }

    pub fn lowest_rank(&self) -> Option<u64> {
        self.tasks.lock().ranked.keys().next().copied()
    }

    /// Takes the first task from `side` that `accept` allows, looking `depth` ranks and tasks deep.
    pub fn take(
        &self,
        side: Side,
        depth: usize,
        accept: impl Fn(*mut Task) -> bool,
    ) -> Option<*mut Task> {
        if self.looks_empty() {
            return None;
        }
        let Tasks { unranked, ranked } = &mut *self.tasks.lock();
        let take_from = |(rank, tasks): (Option<u64>, &mut VecDeque<*mut Task>)| {
            let allowed = |&task: &*mut Task| accept(task);
            let position = match side {
                Side::Front => tasks.iter().take(depth).position(allowed),
                Side::Newest | Side::Back => tasks
                    .iter()
                    .rev()
                    .take(depth)
                    .position(allowed)
                    .map(|back| tasks.len() - 1 - back),
            };
            Some((tasks.remove(position?)?, rank.filter(|_| tasks.is_empty())))
        };
        let ranks = ranked.iter_mut().map(|(&rank, tasks)| (Some(rank), tasks));
        let all = std::iter::once((None, unranked)).chain(ranks);
        let (task, emptied) = match side {
            Side::Front | Side::Newest => all.take(depth).find_map(take_from),
            Side::Back => all.rev().take(depth).find_map(take_from),
        }?;
        emptied.inspect(|rank| _ = ranked.remove(rank));
        self.len.fetch_sub(1, Relaxed);
        Some(task)
    }
}
