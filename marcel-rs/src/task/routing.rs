//! Hosting task policies: which one governs a task, and sending the task where that one says.

use std::cell::RefCell;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};
use std::sync::{Arc, OnceLock};

use super::cohorts::Cohorts;
use super::descriptor::{HAS_EDGES, Task};
use super::list::Entry;
use super::places::Places;
use super::{Access, Dependence};
use super::{Executor, Scheduler};
use crate::atomic::Padded;
use crate::memory;
use crate::policy::{Dice, Place, ReadyTask, TaskPolicy, TaskWants};
use crate::protocol::spin::SpinLock;

/// A policy, with what it wants.
pub(super) struct Rule {
    pub policy: Arc<dyn TaskPolicy>,
    pub wants: TaskWants,
}

impl Rule {
    fn new(policy: Arc<dyn TaskPolicy>) -> Self {
        Self {
            wants: policy.wants(),
            policy,
        }
    }

    /// Its part of `Routing::in_force`.
    fn weight(&self) -> u32 {
        1 | u32::from(!self.wants.keeps_plain_tasks) << 16
    }
}

/// What a task that a policy governs carries before its arguments.
#[derive(Clone, Copy)]
pub(super) struct Route {
    rule: *const Rule,
    affinity: Option<u32>,
    /// The first tags that it writes. Their pages may not exist before it is ready.
    written: [usize; 3],
}

pub(super) struct Routing {
    /// The number of rules in force, and in the upper half of those that govern every task.
    in_force: AtomicU32,
    /// The runtime's rule.
    usual: Option<Rule>,
    /// The rule that a group chose last, or null. Idle members search as it says.
    guest: AtomicPtr<Rule>,
    /// The rules that groups have chosen, kept for the team's life.
    guests: SpinLock<Vec<Arc<Rule>>>,
    places: OnceLock<Places>,
    ranks: Padded<AtomicU64>,
}

/// A member's own part of routing.
pub(super) struct Router {
    pub dice: RefCell<Dice>,
    cohorts: RefCell<Option<Box<Cohorts>>>,
}

impl Router {
    pub fn new(member: usize) -> Self {
        Self {
            dice: RefCell::new(Dice::new(member as u64)),
            cohorts: RefCell::default(),
        }
    }
}

impl Routing {
    pub fn new(usual: Option<Arc<dyn TaskPolicy>>) -> Self {
        let usual = usual.map(Rule::new);
        Self {
            in_force: AtomicU32::new(usual.as_ref().map_or(0, Rule::weight)),
            usual,
            guest: AtomicPtr::new(null_mut()),
            guests: SpinLock::default(),
            places: OnceLock::new(),
            ranks: Padded::default(),
        }
    }

    /// Whether some rule may govern a new task.
    #[inline]
    pub fn may_govern(&self, has_dependences: bool) -> bool {
        self.in_force.load(Relaxed) >> if has_dependences { 0 } else { 16 } != 0
    }

    /// The rule by which idle members search.
    #[inline]
    pub fn searching_rule(&self) -> Option<&Rule> {
        // SAFETY: `guests` keeps the rule alive.
        unsafe { self.guest.load(Acquire).as_ref() }.or(self.usual.as_ref())
    }

    /// The places, once any task may have gone to one.
    #[inline]
    pub fn used_places(&self) -> Option<&Places> {
        self.places.get()
    }

    /// Ends the force of a rule that a group had chosen.
    pub fn repeal(&self, rule: &Rule) {
        let pointer = (&raw const *rule).cast_mut();
        let _ = self
            .guest
            .compare_exchange(pointer, null_mut(), Relaxed, Relaxed);
        self.in_force.fetch_sub(rule.weight(), AcqRel);
    }
}

impl Scheduler {
    /// The places of a team that has a rule, and so is not a team of one.
    pub(super) fn places(&self) -> &Places {
        let make = || {
            let (machine, pus) = self.team().layout();
            Places::new(machine, pus)
        };
        self.routing.places.get_or_init(make)
    }

    /// Whether the members have moved since their places were drawn up.
    pub(crate) fn has_stale_places(&self) -> bool {
        let places = self.routing.used_places();
        places.is_some_and(|places| places.pu_of != self.team().layout().1)
    }
}

impl Executor {
    /// Chooses the policy for the tasks that the running task's open group gets from now on, and
    /// for their descendants. Returns false if the running task has no open group.
    pub fn schedule_group(&self, policy: Arc<dyn TaskPolicy>) -> bool {
        let (routing, frame) = (&self.scheduler().routing, self.frame());
        if frame.group.get() == frame.task().group {
            return false;
        }
        if self.team_size() == 1 {
            return true;
        }
        let new = Arc::new(Rule::new(policy));
        let mut guests = routing.guests.lock();
        let is_same = |rule: &Arc<Rule>| rule.policy.name() == new.policy.name();
        let index = guests.iter().position(is_same).unwrap_or_else(|| {
            guests.push(new.clone());
            guests.len() - 1
        });
        let rule = Arc::as_ptr(&guests[index]).cast_mut();
        drop(guests);
        routing.in_force.fetch_add(new.weight(), AcqRel);
        routing.guest.store(rule, Release);
        // SAFETY: the running task opened this group, and `guests` keeps both rules alive.
        if let Some(replaced) = unsafe { (*frame.group.get()).rule.swap(rule, AcqRel).as_ref() } {
            routing.in_force.fetch_sub(replaced.weight(), AcqRel);
        }
        true
    }

    /// Asks that the next task that this member creates run on a NUMA node. It is a hint to the task
    /// policy, and does nothing without one.
    pub fn set_next_task_node(&self, node: usize) {
        if self.scheduler().routing.may_govern(true) {
            self.next_node.set(u32::try_from(node).ok());
        }
    }

    /// Like [`set_next_task_node`](Self::set_next_task_node), for the node that holds `address`.
    pub fn set_next_task_near(&self, address: usize) {
        if self.scheduler().routing.may_govern(true)
            && let Some(node) = memory::cached_node_of(address)
        {
            self.set_next_task_node(node);
        }
    }

    /// The route of a new child of the running task, if a rule governs it.
    pub(super) fn route_for(
        &self,
        dependences: Option<impl Iterator<Item = Dependence>>,
    ) -> Option<Route> {
        let affinity = self.next_node.take();
        // SAFETY: the groups outlive the running task, and the team keeps their rules.
        let chosen = unsafe {
            std::iter::successors(self.group(), |group| group.outer())
                .find_map(|group| group.rule.load(Acquire).as_ref())
        };
        let rule = chosen.or(self.scheduler().routing.usual.as_ref())?;
        if rule.wants.keeps_plain_tasks && dependences.is_none() && affinity.is_none() {
            return None;
        }
        let mut written = [0; 3];
        let writes = |each: &Dependence| matches!(each.access, Access::Write | Access::WriteAsSet);
        let tags = dependences.into_iter().flatten().filter(writes);
        written
            .iter_mut()
            .zip(tags)
            .for_each(|(word, each)| *word = each.tag);
        Some(Route {
            rule,
            affinity,
            written,
        })
    }

    /// Brings together the ready tasks that lead to `task`, if its rule wants that.
    pub(super) fn gather(
        &self,
        task: *mut Task,
        route: &Route,
        predecessors: impl FnOnce() -> Vec<*mut Task>,
    ) {
        // SAFETY: the team keeps its rules.
        if !unsafe { &*route.rule }.wants.reorder {
            return;
        }
        let places = self.scheduler().places();
        if let Some((list, _)) = places.list(Place::Cache(places.cache_of(self.index())))
            && !list.looks_empty()
        {
            let mut cohorts = self.router.cohorts.borrow_mut();
            cohorts
                .get_or_insert_default()
                .join(task, &predecessors(), list);
        }
    }

    /// Sends a ready task that has a route to its place. If that is where this member would look
    /// first and `may_keep`, it returns true and the caller still has the task.
    ///
    /// # Safety
    /// The caller must have the task, and be allowed to run it.
    #[inline(never)]
    pub(super) unsafe fn dispatch(&self, task: *mut Task, is_new: bool, may_keep: bool) -> bool {
        let (scheduler, places) = (self.scheduler(), self.scheduler().places());
        // SAFETY: the caller has the task, and the team keeps its rules.
        let (route, rule, has_edges) = unsafe {
            let route = Task::route(task).read();
            (route, &*route.rule, (*task).is(HAS_EDGES))
        };
        let pu = places.pu_of[self.index()] as usize;
        let has_nodes = rule.wants.data_nodes && places.machine.node_count() > 1;
        let ready = ReadyTask {
            pu,
            initial: is_new && has_edges,
            data_node: has_nodes.then(|| data_node(route.written)).flatten(),
            affinity: route.affinity.map(|node| node as usize),
        };
        let place = rule
            .policy
            .push(places.machine, &ready, &mut self.router.dice.borrow_mut());
        let is_own_cache = place == Place::Cache(places.cache_of(self.index()));
        let list = places.list(place).filter(|_| place != Place::Pu(pu));
        if may_keep && (list.is_none() || is_own_cache) {
            return true;
        }
        let Some((list, keeper)) = list else {
            // SAFETY: we own the deque.
            unsafe { self.deque.push(task) };
            if scheduler.has_sleepers() {
                scheduler.wake_thief_by(places, self.index());
            }
            return false;
        };
        let entry = match place {
            Place::Cache(_) if ready.initial && rule.wants.reorder && is_own_cache => {
                let rank = scheduler.routing.ranks.fetch_add(1, Relaxed);
                let mut cohorts = self.router.cohorts.borrow_mut();
                cohorts.get_or_insert_default().found(task, rank, list);
                Entry::Ranked(rank)
            }
            Place::Cache(_) => Entry::First,
            Place::Pu(_) | Place::Node(_) => Entry::InTurn,
        };
        list.push(task, entry);
        if scheduler.has_sleepers() {
            scheduler.wake_thief_by(places, keeper);
            scheduler.wake_waiting();
        }
        false
    }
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
