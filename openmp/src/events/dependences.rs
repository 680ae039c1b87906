//! Which earlier siblings a task depends on. The core forgets those that are complete, but a race
//! detector must know them all.

use super::Task;
use marcel::task::{Access, Dependence};
use rustc_hash::FxBuildHasher;
use std::collections::HashMap;
use std::sync::Arc;

/// An item of a `depend` clause.
#[derive(Clone, Copy)]
pub struct Depend {
    pub dependence: Dependence,
    /// It is a `mutexinoutset`, whose tasks run in the order of their creation, as writers do.
    pub is_mutex: bool,
}

/// The tasks that used an address last, side by side, and those that they came after.
struct Uses {
    access: Access,
    latest: Vec<Arc<Task>>,
    earlier: Vec<Arc<Task>>,
}

/// The children of one task.
#[derive(Default)]
pub(super) struct Table {
    by_address: HashMap<usize, Uses, FxBuildHasher>,
    /// The last that named `omp_all_memory`.
    last_of_all: Option<Arc<Task>>,
}

impl Table {
    /// Returns the direct predecessors of the new `task`, each once.
    pub(super) fn add(&mut self, task: &Arc<Task>, items: &[Depend]) -> Vec<Arc<Task>> {
        let mut found = Vec::new();
        for &Dependence { tag, access } in items.iter().map(|item| &item.dependence) {
            if access == Access::Everything {
                found.extend(self.by_address.drain().flat_map(|(_, uses)| uses.latest));
                found.extend(self.last_of_all.replace(task.clone()));
                continue;
            }
            let uses = self.by_address.entry(tag).or_insert_with(|| Uses {
                access: Access::Write,
                latest: Vec::from_iter(self.last_of_all.clone()),
                earlier: Vec::new(),
            });
            if access == Access::Write || access != uses.access {
                (uses.access, uses.earlier) = (access, std::mem::take(&mut uses.latest));
            }
            found.extend(uses.earlier.iter().cloned());
            uses.latest.push(task.clone());
        }
        found.retain(|other| !Arc::ptr_eq(other, task));
        found.sort_by_key(Arc::as_ptr);
        found.dedup_by_key(|other| Arc::as_ptr(other));
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::events::{Details, TaskKind};
    use Access::{Everything, Read, Write, WriteAsSet};

    #[test]
    fn a_task_follows_the_last_siblings_that_conflict_with_it() {
        type Clause<'a> = &'a [(usize, Access)];
        let program: [(Clause, &[usize]); 10] = [
            (&[(8, Write)], &[]),
            (&[(8, Read)], &[0]),
            (&[(8, Read), (16, Write)], &[0]),
            (&[(8, WriteAsSet)], &[1, 2]),
            (&[(8, WriteAsSet), (16, Read)], &[1, 2]),
            (&[(8, Read), (8, Write)], &[3, 4]),
            (&[(0, Everything)], &[4, 5]),
            (&[(24, Read)], &[6]),
            (&[(24, Read), (8, Write)], &[6]),
            (&[(0, Everything)], &[6, 7, 8]),
        ];
        let (mut table, mut tasks) = (Table::default(), Vec::new());
        for (clause, expected) in program {
            let item = |&(tag, access): &_| Depend {
                dependence: Dependence { tag, access },
                is_mutex: false,
            };
            let task = Task::new(TaskKind::Explicit, Details::default());
            let found = table.add(&task, &Vec::from_iter(clause.iter().map(item)));
            let is_found = |&number: &usize| found.iter().any(|it| Arc::ptr_eq(it, &tasks[number]));
            assert_eq!(Vec::from_iter((0..tasks.len()).filter(is_found)), expected);
            assert_eq!(found.len(), expected.len());
            tasks.push(task);
        }
    }
}
