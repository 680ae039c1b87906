//! `reorder`: the cache-sharing order of "On the Impact of OpenMP Task Granularity" (Gautier, Perez
//! and Richard, 2018), section 4.4.

use marcel::policy::{Dice, Place, ReadyTask, TaskPolicy, TaskWants, Visit};
use marcel::topology::Machine;
use std::ops::ControlFlow;

/// The threads of a last-level cache share one list and take from the same end of it, and the host
/// keeps the tasks that feed the same successors side by side there. So those threads work on the
/// same data at the same time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reorder;

impl TaskPolicy for Reorder {
    fn name(&self) -> &str {
        "reorder"
    }

    fn wants(&self) -> TaskWants {
        let mut wants = TaskWants::default();
        wants.reorder = true;
        wants
    }

    fn push(&self, machine: &Machine, task: &ReadyTask, _dice: &mut Dice) -> Place {
        task.affinity
            .map_or(Place::Cache(machine.pu(task.pu).cache()), Place::Node)
    }

    fn select(
        &self,
        machine: &Machine,
        pu: usize,
        _dice: &mut Dice,
        visit: &mut Visit<'_>,
    ) -> ControlFlow<()> {
        // Caches and nodes are numbered in tree order, so the next ones are mostly the nearest.
        let from = |own: usize, count: usize| (own..count).chain(0..own);
        let (cache, node) = (machine.pu(pu).cache(), machine.pu(pu).node());
        let own = [Place::Pu(pu), Place::Cache(cache), Place::Node(node)];
        own.into_iter()
            .chain(from(cache, machine.cache_count()).skip(1).map(Place::Cache))
            .chain(from(node, machine.node_count()).skip(1).map(Place::Node))
            .chain(from(pu, machine.pu_count()).skip(1).map(Place::Pu))
            .try_for_each(visit)
    }
}
