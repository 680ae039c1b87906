//! The tasks of a list that a waiter has passed over, by who may need them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::descriptor::Task;
use super::meter;

/// The order of a list: by priority, and then depth first, so that a tree of tasks stays narrow.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    pub priority: Reverse<u16>,
    pub depth: Reverse<u32>,
    /// Zero for a task that is in none.
    pub cohort: u64,
}

impl Rank {
    const FIRST: Self = Self {
        priority: Reverse(u16::MAX),
        depth: Reverse(u32::MAX),
        cohort: 0,
    };
}

/// A rank, and a task's turn in it.
pub(super) type Position = (Rank, u64);

/// The address of a task or of a group, which stands for its children or for its tasks. Never 0.
pub(super) type Key = usize;

/// Its tasks are live, and nobody runs them.
#[derive(Default)]
pub(super) struct Index {
    pub in_order: BTreeMap<Position, *mut Task>,
    /// Within a rank, the newest task comes first.
    by_key: BTreeSet<(Key, Rank, Reverse<u64>)>,
    turns: u64,
}

/// # Safety
/// `task` must be live.
unsafe fn keys(task: *mut Task) -> impl Iterator<Item = Key> {
    // SAFETY: by this function's contract.
    let keys = unsafe { [(*task).parent.get().addr(), (*task).group.addr()] };
    keys.into_iter().filter(|&key| key != 0)
}

impl Index {
    /// # Safety
    /// The caller must give up the task.
    pub unsafe fn insert(&mut self, rank: Rank, task: *mut Task) {
        meter::step();
        self.turns += 1;
        self.in_order.insert((rank, self.turns), task);
        // SAFETY: the task is live.
        for key in unsafe { keys(task) } {
            self.by_key.insert((key, rank, Reverse(self.turns)));
        }
    }

    /// The best task that has this key.
    pub fn find(&self, key: Key) -> Option<Position> {
        let mut from_key = self.by_key.range((key, Rank::FIRST, Reverse(u64::MAX))..);
        let &(found, rank, Reverse(turn)) = from_key.next()?;
        (found == key).then_some((rank, turn))
    }

    pub fn remove(&mut self, (rank, turn): Position) -> Option<*mut Task> {
        meter::step();
        let task = self.in_order.remove(&(rank, turn))?;
        // SAFETY: the index's tasks are live.
        for key in unsafe { keys(task) } {
            self.by_key.remove(&(key, rank, Reverse(turn)));
        }
        Some(task)
    }
}
