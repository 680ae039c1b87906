//! Sending a task where its policy says.

use std::cell::{Cell, RefCell};

use super::cohorts::Cohorts;
use super::descriptor::{HAS_EDGES, Task};
use super::list::Entry;
use super::ready::{self, Destination};
use super::rules::Rule;
use super::{Access, Dependence, Executor};
use crate::memory;
use crate::policy::{Dice, Place, ReadyTask};

/// A member's own part of routing.
pub(super) struct Router {
    /// The node that the program wants the next task on.
    pub next_node: Cell<Option<u32>>,
    pub dice: RefCell<Dice>,
    cohorts: RefCell<Option<Box<Cohorts>>>,
}

impl Router {
    pub fn new(member: usize) -> Self {
        Self {
            next_node: Cell::new(None),
            dice: RefCell::new(Dice::new(member as u64)),
            cohorts: RefCell::default(),
        }
    }
}

/// What a task that a policy governs carries before its arguments.
#[derive(Clone, Copy)]
pub(super) struct Route {
    /// One that the team keeps.
    rule: *const Rule,
    affinity: Option<u32>,
    /// The first tags that it writes. Their pages may not exist before it is ready.
    written: [usize; 3],
}

impl Route {
    /// That of a new child of the running task, if a rule governs it.
    #[inline]
    pub fn of_child(executor: &Executor, has_dependences: bool) -> Option<Self> {
        let affinity = executor.router.next_node.take();
        // SAFETY: the group is not kept.
        let rule = executor.scheduler().rules.of(unsafe { executor.group() })?;
        let is_governed = !rule.wants.keeps_plain_tasks || has_dependences || affinity.is_some();
        is_governed.then_some(Self {
            rule,
            affinity,
            written: [0; 3],
        })
    }

    fn rule(&self) -> &Rule {
        // SAFETY: the team keeps its rules.
        unsafe { &*self.rule }
    }

    /// Whether the program or the policy insists on the place, even for a tiny task.
    #[inline]
    pub fn is_binding(&self) -> bool {
        self.affinity.is_some() || self.rule().wants.strict
    }

    /// Gives the route to a task, before its dependences are registered.
    ///
    /// # Safety
    /// `task` must be a new child of the running task, and `ROUTED`.
    pub unsafe fn attach(
        mut self,
        executor: &Executor,
        task: *mut Task,
        dependences: Option<impl Iterator<Item = Dependence> + Clone>,
    ) {
        let writes = |each: &Dependence| matches!(each.access, Access::Write | Access::WriteAsSet);
        let tags = dependences.clone().into_iter().flatten().filter(writes);
        for (word, each) in self.written.iter_mut().zip(tags) {
            *word = each.tag;
        }
        // SAFETY: by this function's contract; the running task's frame owns its table.
        let (depth, table) = unsafe {
            Task::route(task).write(self);
            ((*task).depth.get(), executor.frame().table.get().as_ref())
        };
        // Bring together the ready tasks that lead to this one.
        if self.rule().wants.reorder
            && let Some((table, dependences)) = table.zip(dependences)
            && let places = executor.scheduler().places()
            && let Some((list, _)) = places.list(Place::Cache(places.cache_of(executor.index)))
            && !list.looks_empty()
        {
            let mut cohorts = executor.router.cohorts.borrow_mut();
            let predecessors = table.predecessors(dependences);
            cohorts
                .get_or_insert_default()
                .join(task, depth, &predecessors, list);
        }
    }
}

/// Sends a ready task that has a route to its place. If that is where this member would look first
/// and `may_keep`, it returns true and the caller still has the task.
///
/// # Safety
/// As for `ready::publish`, and the task must be `ROUTED`.
#[inline(never)]
pub(super) unsafe fn dispatch(
    executor: &Executor,
    task: *mut Task,
    is_new: bool,
    may_keep: bool,
) -> bool {
    let (scheduler, router) = (executor.scheduler(), &executor.router);
    // SAFETY: the caller has the task.
    let (route, has_edges) = unsafe { (Task::route(task).read(), (*task).is(HAS_EDGES)) };
    let (rule, places) = (route.rule(), scheduler.places());
    let pu = places.pu_of[executor.index] as usize;
    let has_nodes = rule.wants.data_nodes && places.machine.node_count() > 1;
    let facts = ReadyTask {
        pu,
        initial: is_new && has_edges,
        data_node: has_nodes.then(|| data_node(route.written)).flatten(),
        affinity: route.affinity.map(|node| node as usize),
    };
    let place = rule
        .policy
        .push(places.machine, &facts, &mut router.dice.borrow_mut());
    let is_own_cache = place == Place::Cache(places.cache_of(executor.index));
    let found = scheduler.list_of(place).filter(|_| place != Place::Pu(pu));
    if may_keep && (found.is_none() || is_own_cache) {
        return true;
    }
    let neighbours = |member| places.node_mask(places.node_of(member));
    let Some((list, keeper)) = found else {
        // SAFETY: passed on from the caller.
        unsafe { ready::push(executor, task, neighbours(executor.index)) };
        return false;
    };
    let entry = match place {
        Place::Cache(_) if facts.initial && rule.wants.reorder && is_own_cache => Entry::Founder,
        Place::Cache(_) => Entry::First,
        Place::Pu(_) | Place::Node(_) => Entry::InTurn,
    };
    let destination = Destination {
        list,
        keeper,
        neighbours: neighbours(keeper),
    };
    // SAFETY: passed on from the caller.
    let cohort = unsafe { destination.post(scheduler, Some(executor), task, entry) };
    if entry == Entry::Founder {
        let mut cohorts = router.cohorts.borrow_mut();
        cohorts.get_or_insert_default().found(task, cohort, list);
    }
    false
}

/// The node of most of the tags, or else of the first that has one.
fn data_node(tags: [usize; 3]) -> Option<usize> {
    match tags.map(|tag| {
        Some(tag)
            .filter(|&tag| tag != 0)
            .and_then(memory::cached_node_of)
    }) {
        [_, Some(second), Some(third)] if second == third => Some(second),
        [first, second, third] => first.or(second).or(third),
    }
}
