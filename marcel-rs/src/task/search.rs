//! Finding a task outside one's own deque: by stealing in turn, or as a policy says.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::ptr::null_mut;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::descriptor::Task;
use super::filled::{self, Filled};
use super::list::{List, Side};
use super::rules::Rule;
use super::sleep::Claimants;
use super::{Executor, ancestry, meter, ready};
use crate::arch::{self, MICROSECOND};
use crate::policy::Place;
use crate::stats::{self, Count};
use crate::trace;

/// The most tasks that one theft takes.
const MOST_LOOT: usize = 32;
/// So that a look costs the same in any team.
const VICTIMS_PER_LOOK: usize = 8;
/// A policy names the member's own places first, and every look goes to so many of them.
const OWN_PLACES: usize = 3;
/// A theft pays if it keeps the thief busy for this long. After one that does not, it stays away.
const WORTHWHILE: u64 = MICROSECOND;
const LONGEST_ABSENCE: u64 = 8 * MICROSECOND;

/// What a member remembers from one search to the next.
#[derive(Default)]
pub(super) struct Thief {
    /// How far after this member its next victim is.
    victim: Cell<usize>,
    /// How many of the places that a policy names the next look passes over.
    skipped_places: Cell<usize>,
    /// When the last theft was, or 0 once it has been judged.
    last: Cell<u64>,
    absence: Cell<u64>,
    pub standstill: Cell<Standstill>,
    /// Its last look left some tasks to their creator.
    pub has_met_lease: Cell<bool>,
    /// Under a strict policy: it is looking for work, but can run only its own task's descendants.
    pub is_choosy: AtomicBool,
}

/// What a member last saw of one of the queues that a strict policy keeps from it.
#[derive(Clone, Copy, Default)]
pub(super) struct Standstill {
    pub queue: usize,
    pub len: usize,
    pub takes: usize,
    /// When it began to watch this queue, and when it last looked.
    pub since: u64,
    pub seen_at: u64,
}

impl Thief {
    /// Returns the time until which to stay away, or 0.
    pub fn judge_last_theft(&self) -> u64 {
        if self.last.get() == 0 {
            return 0;
        }
        let now = meter::now();
        if now.wrapping_sub(self.last.replace(0)) >= WORTHWHILE {
            self.absence.set(0);
            return 0;
        }
        self.absence
            .set((2 * self.absence.get()).clamp(WORTHWHILE / 4, LONGEST_ABSENCE));
        now + self.absence.get()
    }
}

/// Which tasks a waiting member may run.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    Any,
    /// Those that descend from the running task.
    Descendants,
}

/// How far a look goes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reach {
    /// A few victims or places, and the next few next time.
    Near,
    /// Every list and deque that the policy allows.
    Wide,
    /// Likewise, whatever leases there are.
    Allowed,
    Everywhere,
}

/// A member's search. The caller has each task that it returns, and may run it.
pub(super) struct Search<'a> {
    pub executor: &'a Executor,
    pub scope: Scope,
    /// Whether the wait is over. A member that has not yet seen its barrier end must leave alone
    /// the tasks that were created after it.
    pub done: &'a dyn Fn() -> bool,
}

impl Search<'_> {
    /// Looks in the team's common list.
    #[inline(never)]
    pub fn take_common(&self) -> Option<*mut Task> {
        let side = match self.scope {
            Scope::Any => Side::Front,
            Scope::Descendants => Side::Newest,
        };
        self.take_from(&self.executor.scheduler().common, side)
    }

    /// Looks in the member's own list.
    pub fn take_own(&self) -> Option<*mut Task> {
        self.take_from(&self.executor.list, Side::Newest)
    }

    pub fn look(&self, reach: Reach) -> Option<*mut Task> {
        let rule = self.executor.scheduler().rules.searching();
        self.executor.thief.has_met_lease.set(false);
        let found = self.take_common().or_else(|| self.take_own());
        found.or_else(|| match (reach, rule) {
            (Reach::Near, Some(rule)) => self.follow_rule(rule, reach),
            (Reach::Near, None) => self.rob_in_turn(),
            _ => self.sweep(rule, reach),
        })
    }

    fn filled(&self, reach: Reach) -> Filled<'_> {
        Filled {
            scheduler: self.executor.scheduler(),
            clears: reach == Reach::Allowed,
        }
    }

    /// Looks in the lists of the caches and nodes. Groups with different policies may be at work,
    /// and a member follows only one of them.
    pub fn take_stray(&self, reach: Reach) -> Option<*mut Task> {
        (self.filled(reach).lists())
            .filter(|&(_, keeper)| self.may_go_to(keeper, reach))
            .find_map(|(list, _)| self.take_from(list, Side::Front))
    }

    /// Looks in every queue that has tasks: in a policy's order first, and then in those that it leaves out.
    #[inline(never)]
    fn sweep(&self, rule: Option<&Rule>, reach: Reach) -> Option<*mut Task> {
        if let Some(rule) = rule {
            if !self.filled(reach).any(self.executor.index) {
                return None;
            }
            if let Some(task) = self.follow_rule(rule, reach) {
                return Some(task);
            }
        }
        (self.take_stray(reach)).or_else(|| self.rob_marked(reach, usize::MAX))
    }

    #[inline]
    fn take_from(&self, list: &List, side: Side) -> Option<*mut Task> {
        if list.looks_empty() {
            return None;
        }
        let task = match self.scope {
            Scope::Any => list.take(side, || !(self.done)()),
            Scope::Descendants => list.take_descendant(side, self.executor.frame()),
        }?;
        // SAFETY: we have just taken the task.
        unsafe { ready::admit(self.executor, task) };
        Some(task)
    }

    /// A strict thief keeps to its own node, and to those whose members all wait for other tasks.
    fn may_go_to(&self, member: usize, reach: Reach) -> bool {
        let scheduler = self.executor.scheduler();
        if reach == Reach::Everywhere || !scheduler.rules.is_strict() {
            return true;
        }
        let (places, executors) = (scheduler.places(), &scheduler.executors);
        let is_choosy = |member: usize| executors[member].thief.is_choosy.load(Relaxed);
        let node = places.node_of(member);
        node == places.node_of(self.executor.index) || places.members_of(node).all(is_choosy)
    }

    /// A near look with no policy.
    fn rob_in_turn(&self) -> Option<*mut Task> {
        let (executors, next) = (
            &self.executor.scheduler().executors,
            &self.executor.thief.victim,
        );
        let others = executors.len() - 1;
        if others > VICTIMS_PER_LOOK {
            return self.rob_marked(Reach::Near, VICTIMS_PER_LOOK);
        }
        (0..others).find_map(|_| {
            let victim = (self.executor.index + 1 + next.get()) % executors.len();
            let task = self.rob(&executors[victim], Reach::Near, || true);
            if task.is_none() {
                next.set((next.get() + 1) % others);
            }
            task
        })
    }

    /// Goes on with the turn of victims, among those that are marked.
    #[inline(never)]
    fn rob_marked(&self, reach: Reach, most: usize) -> Option<*mut Task> {
        let (scheduler, own) = (self.executor.scheduler(), self.executor.index);
        let (members, next) = (scheduler.executors.len(), &self.executor.thief.victim);
        let filled = self.filled(reach);
        let marked = scheduler.marks.around((own + 1 + next.get()) % members);
        marked.take(most).find_map(|member| {
            let victim = &scheduler.executors[member];
            // A mere look at a leased deque would take its line from the owner.
            let may_have_tasks = !filled.clears || filled.includes(victim);
            if member == own {
                return None;
            }
            let is_allowed = || reach == Reach::Near || self.may_go_to(member, reach);
            let task = may_have_tasks
                .then(|| self.rob(victim, reach, is_allowed))
                .flatten();
            let turn = (member + members - own - 1) % members;
            next.set((turn + usize::from(task.is_none())) % (members - 1));
            task
        })
    }

    /// One round of the search that a policy prescribes. A near look goes to the member's own places
    /// and to a few others, which are further along each time that it finds nothing.
    fn follow_rule(&self, rule: &Rule, reach: Reach) -> Option<*mut Task> {
        let (executor, places) = (self.executor, self.executor.scheduler().places());
        let skipped = &executor.thief.skipped_places;
        // A waiter may have no use for the tasks that there are, and would go to every empty place.
        let window = match reach == Reach::Near || self.scope == Scope::Descendants {
            true => OWN_PLACES + skipped.get()..OWN_PLACES + skipped.get() + VICTIMS_PER_LOOK,
            false => 0..usize::MAX,
        };
        let (mut found, mut named) = (None, 0);
        let mut visit = |place| {
            // A policy that looks on after a break must not be given a second task.
            if found.is_none() && (named < OWN_PLACES || window.contains(&named)) {
                found = self.visit(place, reach);
            }
            named += 1;
            match found.is_some() || named >= window.end {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            }
        };
        let (pu, dice) = (places.pu_of[executor.index] as usize, &executor.router.dice);
        let _ = rule
            .policy
            .select(places.machine, pu, &mut dice.borrow_mut(), &mut visit);
        let has_more = found.is_none() && named >= window.end;
        skipped.set(if has_more {
            skipped.get() + VICTIMS_PER_LOOK
        } else {
            0
        });
        found
    }

    fn visit(&self, place: Place, reach: Reach) -> Option<*mut Task> {
        let (scheduler, own) = (self.executor.scheduler(), self.executor.index);
        let places = scheduler.places();
        let side = match place {
            Place::Pu(pu) => {
                let members = places.members_on(pu).iter().map(|&member| member as usize);
                let mut victims = members.filter(|&victim| victim != own);
                return victims
                    .find_map(|victim| self.rob(&scheduler.executors[victim], reach, || true));
            }
            // The threads of another cache leave this one's neighbouring tasks alone.
            Place::Cache(cache) if cache != places.cache_of(own) => Side::Back,
            Place::Cache(_) | Place::Node(_) => Side::Front,
        };
        meter::step();
        self.take_from(places.list(place)?.0, side)
    }

    /// Takes from another member's list, or else from its deque.
    #[inline]
    fn rob(
        &self,
        victim: &Executor,
        reach: Reach,
        is_allowed: impl FnOnce() -> bool,
    ) -> Option<*mut Task> {
        meter::step();
        let is_leased = matches!(reach, Reach::Near | Reach::Wide)
            && victim.grain.hints.is_leased(|| victim.deque.oldest());
        if is_leased {
            self.executor.thief.has_met_lease.set(true);
        }
        let has_deque = !is_leased && victim.deque.len() > 0;
        if !has_deque && victim.list.looks_empty() || !is_allowed() {
            return None;
        }
        let listed = self.take_from(&victim.list, Side::Oldest);
        listed.or_else(|| has_deque.then(|| self.steal(victim))?)
    }

    /// Takes the oldest task of a deque and the siblings behind it, and queues all but the first.
    fn steal(&self, victim: &Executor) -> Option<*mut Task> {
        let (executor, sleep) = (self.executor, &self.executor.scheduler().sleep);
        let mut loot = [null_mut(); MOST_LOOT];
        // SAFETY: nobody else can take the tasks meanwhile.
        let count = victim
            .deque
            .steal(&mut loot, |tasks| unsafe { self.count_wanted(tasks) });
        let (&first, others) = loot[..count].split_first()?;
        meter::may_be_preempted();
        if count > 1 && sleep.may_have_any() {
            sleep.remove_idle(executor.index);
        }
        // SAFETY: we have the tasks, and own the deque.
        unsafe {
            ready::admit(executor, first);
            others
                .iter()
                .rev()
                .for_each(|&task| executor.deque.push(task));
            if count > 1 {
                filled::mark_deque(executor);
                sleep.wake_claimants(Claimants::of(first));
            }
            let has_more = || count > 1 || victim.deque.len() > 0;
            if sleep.may_have_any() && has_more() && !sleep.wake_idle(executor.index, &[]) {
                sleep.wake_ancestor(first);
            }
        }
        self.note_theft(victim.index, count);
        Some(first)
    }

    /// How many of the first tasks to steal. Only siblings go together, as `ready::admit` requires.
    ///
    /// # Safety
    /// The tasks must be live, and nobody may start them meanwhile. There must be one at least.
    unsafe fn count_wanted(&self, tasks: &[*mut Task]) -> usize {
        // SAFETY: by this function's contract.
        unsafe {
            let may_take = match self.scope {
                Scope::Any => !(self.done)(),
                Scope::Descendants => ancestry::descends(tasks[0], self.executor.frame().task()),
            };
            let family = |task: *mut Task| ((*task).parent.get(), (*task).group);
            let is_sibling = |&&task: &&*mut Task| family(task) == family(tasks[0]);
            // In a tree they seldom are, and fetching them would only take their lines from the owner.
            if !may_take || !tasks.get(1).is_some_and(|second| is_sibling(&second)) {
                return usize::from(may_take);
            }
            for &task in tasks {
                arch::prefetch(task);
                arch::prefetch(task.wrapping_add(1));
            }
            tasks.iter().take_while(is_sibling).count()
        }
    }

    fn note_theft(&self, victim: usize, count: usize) {
        let (executor, at) = (self.executor, meter::now());
        executor.thief.last.set(at);
        if executor.is_observed.get() {
            stats::count(executor.index, Count::TaskSteals, 1);
            let event = |pu, _| trace::Event::TaskSteal {
                pu,
                victim,
                count,
                at,
            };
            if trace::enabled() {
                executor.scheduler().team.record(executor.index, &event);
            }
        }
    }
}
