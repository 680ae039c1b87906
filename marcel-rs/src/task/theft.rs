//! Finding a task elsewhere: by stealing in turn, or as a policy says.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::ptr::null_mut;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::Executor;
use super::descriptor::Task;
use super::list::Side;
use super::routing::Rule;
use super::work::Scope;
use crate::arch::{self, MICROSECOND};
use crate::policy::Place;
use crate::stats::{self, Count};
use crate::trace;

/// The most tasks that one theft takes.
const MOST_LOOT: usize = 32;
/// So that a look costs the same in any team.
const VICTIMS_PER_LOOK: usize = 8;
/// A theft pays if it keeps the thief busy for this long. After one that does not, it stays away.
const WORTHWHILE: u64 = MICROSECOND;
const LONGEST_ABSENCE: u64 = 8 * MICROSECOND;

#[derive(Default)]
pub(super) struct Thievery {
    /// How far after this member its next victim is.
    victim: Cell<usize>,
    /// When the last theft was, or 0 once it has been judged.
    last: Cell<u64>,
    absence: Cell<u64>,
    /// Under a strict policy: it is looking for work, but can run only its own task's descendants.
    pub is_choosy: AtomicBool,
}

/// How far a look goes. Each takes in the one before.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reach {
    /// The policy's search, or else a few victims.
    Near,
    /// Every list that the policy allows.
    Wide,
    /// Every deque that the policy allows.
    Allowed,
    Everywhere,
}

impl Reach {
    /// How far into a list to look for a task that may be run.
    pub fn depth(self) -> usize {
        if self == Self::Near { 8 } else { usize::MAX }
    }
}

impl Executor {
    /// Returns the time until which to stay away, or 0.
    pub(super) fn judge_last_theft(&self) -> u64 {
        let Thievery { last, absence, .. } = &self.thievery;
        if last.get() == 0 {
            return 0;
        }
        let now = arch::ticks();
        if now.wrapping_sub(last.replace(0)) >= WORTHWHILE {
            absence.set(0);
            return 0;
        }
        absence.set((2 * absence.get()).clamp(WORTHWHILE / 4, LONGEST_ABSENCE));
        now + absence.get()
    }

    /// Looks for a task in other members' deques and in the team's places.
    pub(super) fn look_around(
        &self,
        reach: Reach,
        scope: Scope,
        done: &dyn Fn() -> bool,
    ) -> Option<*mut Task> {
        let (scheduler, routing) = (self.scheduler(), &self.scheduler().routing);
        let rule = routing.searching_rule();
        if let Some(task) = rule.and_then(|rule| self.follow_rule(rule, scope, done)) {
            return Some(task);
        }
        let is_confined = reach != Reach::Everywhere && rule.is_some_and(|rule| rule.wants.strict);
        let is_allowed =
            |member| !is_confined || self.may_go_to(scheduler.places().node_of(member));
        // Groups with different policies may be at work, and a member searches by only one of them.
        if reach != Reach::Near
            && let Some(places) = routing.used_places()
        {
            let mut lists = places
                .lists()
                .filter(|&(list, keeper)| !list.looks_empty() && is_allowed(keeper));
            let task = lists.find_map(|(list, _)| {
                list.take(Side::Front, reach.depth(), |task| {
                    self.may_take(task, scope, done)
                })
            });
            if task.is_some() {
                return task;
            }
        }

        let victims = match reach {
            Reach::Near | Reach::Wide if rule.is_some() => 0,
            Reach::Near | Reach::Wide => VICTIMS_PER_LOOK,
            Reach::Allowed | Reach::Everywhere => usize::MAX,
        };
        let (next, others) = (&self.thievery.victim, self.team_size() - 1);
        (0..victims.min(others)).find_map(|_| {
            let victim = (self.index() + 1 + next.get()) % self.team_size();
            let has_tasks = scheduler.executors[victim].deque.len() > 0;
            let task = (has_tasks && is_allowed(victim))
                .then(|| self.rob(victim, scope, done))
                .flatten();
            if task.is_none() {
                next.set((next.get() + 1) % others);
            }
            task
        })
    }

    /// Whether a strict thief may take from a node: its own, or one whose members all wait for
    /// other tasks.
    fn may_go_to(&self, node: usize) -> bool {
        let (scheduler, places) = (self.scheduler(), self.scheduler().places());
        let is_choosy =
            |member: usize| scheduler.executors[member].thievery.is_choosy.load(Relaxed);
        node == places.node_of(self.index()) || places.members_of(node).all(is_choosy)
    }

    /// One round of the search that a policy prescribes.
    fn follow_rule(&self, rule: &Rule, scope: Scope, done: &dyn Fn() -> bool) -> Option<*mut Task> {
        let places = self.scheduler().places();
        let mut found = None;
        let mut visit = |place| {
            // The threads of another cache leave this one's neighbouring tasks alone.
            let side = match place {
                Place::Cache(cache) if cache != places.cache_of(self.index()) => Side::Back,
                _ => Side::Front,
            };
            let list = places.list(place);
            found = list.and_then(|(list, _)| {
                list.take(side, Reach::Near.depth(), |task| {
                    self.may_take(task, scope, done)
                })
            });
            if let (None, Place::Pu(pu)) = (found, place) {
                let members = places.members_on(pu).iter().map(|&member| member as usize);
                found = members
                    .filter(|&victim| victim != self.index())
                    .find_map(|victim| self.rob(victim, scope, done));
            }
            found.map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(()))
        };
        // A policy that looks on after a break must not be given a second task.
        let mut flow = ControlFlow::Continue(());
        let mut visit_once = |place| {
            flow?;
            flow = visit(place);
            flow
        };
        let (pu, dice) = (places.pu_of[self.index()] as usize, &self.router.dice);
        let _ = rule
            .policy
            .select(places.machine, pu, &mut dice.borrow_mut(), &mut visit_once);
        found
    }

    /// Takes the oldest tasks of another member, keeps all but one, and returns that one.
    fn rob(&self, victim: usize, scope: Scope, done: &dyn Fn() -> bool) -> Option<*mut Task> {
        let scheduler = self.scheduler();
        let deque = &scheduler.executors[victim].deque;
        if deque.len() == 0 {
            return None;
        }
        let mut loot = [null_mut(); MOST_LOOT];
        let room = if let Scope::Any = scope { MOST_LOOT } else { 1 };
        let mut refused = false;
        let count = deque.steal(&mut loot[..room], |task| {
            refused = !self.may_take(task, scope, done);
            !refused
        });
        if count == 0 {
            // While we looked at the task, a member on its way to sleep may have missed it.
            if refused && scheduler.idle.may_have_any() {
                scheduler.wake_idle(victim);
            }
            return None;
        }
        for &task in loot[1..count].iter().rev() {
            arch::prefetch(task);
            arch::prefetch(task.wrapping_add(1));
            // SAFETY: we own the deque, and may run any task.
            unsafe { self.deque.push(task) };
        }
        if scheduler.has_sleepers() && (count > 1 || deque.len() > 0) {
            scheduler.wake_thief(self.index());
        }
        self.note_theft(victim, count);
        Some(loot[0])
    }

    fn note_theft(&self, victim: usize, count: usize) {
        let at = arch::ticks();
        self.thievery.last.set(at);
        if self.is_observed.get() {
            stats::count(self.index(), Count::TaskSteals, 1);
            if trace::enabled() {
                self.scheduler()
                    .team()
                    .record(self.index(), &|pu, _| trace::Event::TaskSteal {
                        pu,
                        victim,
                        count,
                        at,
                    });
            }
        }
    }
}
