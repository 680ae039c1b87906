//! Keeping the ready tasks that feed the same successors side by side, as Gautier, Perez and
//! Richard propose (2018, section 4.4).
//!
//! A task that is ready when it is created founds a *cohort*, which is its rank in a list. Any other
//! joins the cohorts of its predecessors into the oldest, whose tasks thereby come together.

use std::collections::HashMap;

use rustc_hash::FxBuildHasher;

use super::descriptor::Task;
use super::list::List;
use super::meter;

/// Sooner or later everything feeds everything, and a cohort that wide would order nothing.
const WIDEST: usize = 1024;

enum Cohort {
    /// With this many founders.
    Whole(usize),
    Joined(u64),
}

/// One member's record of the tasks that it has created.
#[derive(Default)]
pub(super) struct Cohorts {
    /// By descriptor, so it is no larger than the member's pool.
    of_task: HashMap<*mut Task, u64, FxBuildHasher>,
    all: HashMap<u64, Cohort, FxBuildHasher>,
    /// The size of `all` at which to forget.
    limit: usize,
}

impl Cohorts {
    /// Makes `task` the founder of cohort `rank`, which is above any other of `list`.
    pub fn found(&mut self, task: *mut Task, rank: u64, list: &List) {
        // Tasks that have left the list are past ordering.
        if self.all.len() >= self.limit {
            let lowest = list.lowest_cohort().unwrap_or(rank);
            meter::steps(self.all.len());
            self.all.retain(|&rank, _| rank >= lowest);
            self.limit = 2 * self.all.len().max(list.len()) + 64;
        }
        self.all.insert(rank, Cohort::Whole(1));
        self.of_task.insert(task, rank);
    }

    fn whole(&self, mut rank: u64) -> Option<(u64, usize)> {
        loop {
            meter::step();
            match *self.all.get(&rank)? {
                Cohort::Whole(width) => return Some((rank, width)),
                Cohort::Joined(older) => rank = older,
            }
        }
    }

    /// Records that `task` follows `predecessors`, and reorders the tasks of its `depth` in `list`.
    pub fn join(&mut self, task: *mut Task, depth: u32, predecessors: &[*mut Task], list: &List) {
        let mut joint: Option<(u64, usize)> = None;
        for predecessor in predecessors {
            let rank = self.of_task.get(predecessor);
            let Some(other) = rank.and_then(|&rank| self.whole(rank)) else {
                continue;
            };
            let (older, younger) =
                joint.map_or((other, other), |own| (own.min(other), own.max(other)));
            joint = Some(older);
            if older.0 != younger.0 && older.1 + younger.1 <= WIDEST {
                list.merge(depth, younger.0, older.0);
                self.all.insert(younger.0, Cohort::Joined(older.0));
                self.all.insert(older.0, Cohort::Whole(older.1 + younger.1));
                joint = Some((older.0, older.1 + younger.1));
            }
        }
        match joint {
            Some((rank, _)) => self.of_task.insert(task, rank),
            None => self.of_task.remove(&task),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::super::list::{Entry, Side};
    use super::*;

    #[test]
    fn tasks_that_feed_one_successor_come_together() {
        let (mut cohorts, list) = (Cohorts::default(), List::default());
        let tasks: [Task; 9] = std::array::from_fn(Task::implicit);
        let task = |number: usize| (&raw const tasks[number]).cast_mut();
        // Two planes have sources 1 and 3, and 2 and 4. Tasks 5 and 6 follow the first two.
        for number in 1..=4 {
            // SAFETY: the task outlives the list's use.
            let cohort = unsafe { list.push(task(number), Entry::Founder) };
            cohorts.found(task(number), cohort, &list);
        }
        cohorts.join(task(5), 0, &[task(1)], &list);
        cohorts.join(task(6), 0, &[task(2)], &list);
        cohorts.join(task(7), 0, &[task(3), task(5)], &list);
        cohorts.join(task(8), 0, &[task(6), task(4)], &list);
        let order: Vec<_> = std::iter::from_fn(|| list.take(Side::Front, || true)).collect();
        assert_eq!(order, [1, 3, 2, 4].map(task));
    }
}
