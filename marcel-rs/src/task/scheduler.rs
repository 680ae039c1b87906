//! What a team keeps for its tasks.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, Weak};

use super::filled::Filled;
use super::ledger::MOST_OWED;
use super::list::List;
use super::members::Team;
use super::places::Places;
use super::rules::Rules;
use super::searchers::Searchers;
use super::sleep::{Awaits, Sleep};
use super::{Executor, Members};
use crate::atomic::Padded;
use crate::policy::{Place, TaskPolicy};
use crate::protocol::marks::Marks;

/// libgomp defers every task until this many for each member are pending.
const BACKLOG_PER_MEMBER: usize = 64;

/// The tasks of one team.
pub(crate) struct Scheduler {
    pub(super) team: Team,
    pub(super) executors: Box<[Executor]>,
    /// The number of pending tasks up to which no creator runs one by choice, or waits for memory.
    pub(super) backlog: usize,
    pub(super) rules: Rules,
    places: OnceLock<Places>,
    /// The members whose deque or list may have tasks.
    pub(super) marks: Marks,
    pub(super) sleep: Sleep,
    pub(super) searchers: Searchers,
    /// Tasks with a priority, and those that a thread outside the team has released.
    pub(super) common: Padded<List>,
    /// Detached tasks that have not been fulfilled.
    pub(super) unfulfilled: Padded<AtomicUsize>,
    /// Tasks whose boxed arguments are past their creators' budgets.
    pub(super) overdraft: Padded<AtomicUsize>,
}

// SAFETY: an executor's cells are used only by its own member, and the rest is atomic or locked.
unsafe impl Sync for Scheduler {}
// SAFETY: as above; the last owner frees memory that nobody uses any more.
unsafe impl Send for Scheduler {}

impl Scheduler {
    /// `policy` is `None` for plain work stealing.
    ///
    /// # Safety
    /// `team` must keep the result, and must be alive whenever that is used. Each executor must be
    /// used by one thread at a time.
    pub unsafe fn new(
        team: Weak<dyn Members>,
        members: usize,
        policy: Option<Arc<dyn TaskPolicy>>,
    ) -> Arc<Self> {
        // SAFETY: passed on from the caller.
        let team = unsafe { Team::new(team) };
        let backlog = BACKLOG_PER_MEMBER * members;
        let blocks = backlog + MOST_OWED * members;
        Arc::new_cyclic(|this| Self {
            executors: (0..members)
                .map(|index| Executor::new(this.as_ptr(), index, backlog, blocks))
                .collect(),
            backlog,
            rules: Rules::new(policy.filter(|_| members > 1)),
            places: OnceLock::new(),
            marks: Marks::new(members),
            sleep: Sleep::new(team.clone(), members),
            searchers: Searchers::new(members),
            team,
            common: Padded::default(),
            unfulfilled: Padded::default(),
            overdraft: Padded::default(),
        })
    }

    #[inline]
    pub fn executor(&self, member: usize) -> &Executor {
        &self.executors[member]
    }

    /// Lists a member that has yet to look for tasks among those that a new task may wake.
    pub fn list_idle(&self, member: usize) {
        self.sleep.add(member, Awaits::AnyTask);
    }

    /// For a member that was to be woken for a task, and cannot be.
    pub fn wake_another(&self) {
        if !self.sleep.wake_idle(0, &[]) {
            self.sleep.wake_all_waiting();
        }
    }

    /// For that member, before it first looks.
    pub fn unlist_idle(&self, member: usize) {
        self.sleep.remove_idle(member);
    }

    /// Whether the members have moved since their places were drawn up.
    pub fn has_stale_places(&self) -> bool {
        let places = self.used_places();
        places.is_some_and(|places| places.pu_of != self.team.layout().1)
    }

    /// A count of pending children above this is a backlog, whatever thieves have yet to report.
    #[inline]
    pub(super) fn reported_backlog(&self) -> usize {
        self.backlog + MOST_OWED * (self.executors.len() - 1)
    }

    /// The places of a team that has a rule.
    #[inline]
    pub(super) fn places(&self) -> &Places {
        self.places.get_or_init(|| {
            let (machine, pus) = self.team.layout();
            Places::new(machine, pus)
        })
    }

    /// The places, once any task may have gone to one.
    #[inline]
    pub(super) fn used_places(&self) -> Option<&Places> {
        self.places.get()
    }

    /// The list of a place and one of its members, unless the team has none there.
    pub(super) fn list_of(&self, place: Place) -> Option<(&List, usize)> {
        let Place::Pu(pu) = place else {
            return self.places().list(place);
        };
        let member = *self.places().members_on(pu).first()? as usize;
        Some((&self.executors[member].list, member))
    }

    /// The length of each queue, and a number that changes when another member takes a task from it.
    pub(super) fn queues(&self) -> impl Iterator<Item = (usize, usize)> {
        let of_list = |list: &List| (list.len(), list.takes.load(Relaxed));
        let own = move |it: &Executor| [(it.deque.len(), it.deque.oldest()), of_list(&it.list)];
        let lists = self.used_places().into_iter().flat_map(Places::lists);
        std::iter::once(of_list(&self.common))
            .chain(self.executors.iter().flat_map(own))
            .chain(lists.map(move |(list, _)| of_list(list)))
    }

    pub(super) fn has_ready_tasks(&self) -> bool {
        let filled = Filled {
            scheduler: self,
            clears: false,
        };
        self.team.has_tasks().load(Relaxed) && (!self.common.looks_empty() || filled.any(0))
    }
}
