//! The one loop in which members wait: run a task of one's own, else search, else spin and park.

use std::ptr::null_mut;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::breadth::Oldest;
use super::descriptor::Task;
use super::search::{Reach, Scope, Search, Standstill};
use super::sleep::Awaits;
use super::{Executor, meter, ready, run};
use crate::arch::MICROSECOND;
use crate::ground::Reason;
use crate::os;
use crate::protocol::sleepers::Sleepers;

/// Each look takes a cache line from each victim, so looks get rarer, down to one in this many spins.
const RAREST_LOOK: u32 = 32;
/// How long a strict policy may keep a member from tasks that nobody else is taking. Their node's
/// members may be waiting, in user code, for this very member.
const STRICT_FOR: Duration = Duration::from_millis(100);
/// After so many rare looks, a member stops spinning if a strict policy keeps tasks from it.
const STRICT_LOOKS: usize = 1024;
/// How soon a member that waits inside a task looks again at what a strict policy keeps from it.
const STRICT_RECHECK: Duration = Duration::from_millis(1);

/// How soon a member that may not spin looks again at tasks that their creator has leased.
const LEASE_RECHECK: Duration = Duration::from_micros(200);

/// How a member waits.
pub(super) struct Terms<'a> {
    pub scope: Scope,
    pub reason: Reason,
    /// Asked before it parks. It must arrange for a wake-up at the end of the wait, or say no.
    pub may_park: &'a dyn Fn() -> bool,
    /// For a wait that the clock can end.
    pub longest_nap: Option<Duration>,
}

impl Terms<'_> {
    pub const IN_TASK: Terms<'static> = Terms {
        scope: Scope::Descendants,
        reason: Reason::Tasks,
        may_park: &|| true,
        longest_nap: None,
    };
}

/// Runs descendants of the running task until `done`, which their progress must bring about.
#[inline(always)]
pub(super) fn until(executor: &Executor, done: impl Fn() -> bool) {
    work(executor, &Terms::IN_TASK, &done);
}

/// Runs tasks until `done`. Only an implicit task may run any.
#[inline(always)]
pub(super) fn work(executor: &Executor, terms: &Terms<'_>, done: &impl Fn() -> bool) {
    // SAFETY: there is no task to give up.
    unsafe { work_from(executor, null_mut(), terms, done) }
}

/// Like `work`, and begins with `next`.
///
/// # Safety
/// The caller must give up `next`, which is null or has come from the deque, or from a task in scope.
#[inline(always)]
pub(super) unsafe fn work_from(
    executor: &Executor,
    mut next: *mut Task,
    terms: &Terms<'_>,
    done: &impl Fn() -> bool,
) {
    let mut oldest = Oldest::default();
    while !done() {
        if next.is_null() {
            let search = || Search {
                executor,
                scope: terms.scope,
                done,
            };
            let task = next_at_hand(executor, &mut oldest, search).or_else(|| {
                Wait {
                    search: search(),
                    terms,
                }
                .seek()
            });
            let Some(task) = task else { continue };
            next = task;
        }
        // SAFETY: we have the task, which is in scope.
        next = unsafe { run::execute(executor, next) };
    }
    if !next.is_null() {
        // SAFETY: we have the task, and ran its sibling.
        unsafe { ready::publish(executor, next) };
    }
    executor.ledger.pay_if_owing(executor);
}

/// Runs one descendant of the running task, if there is one at hand.
pub(super) fn run_one(executor: &Executor) -> bool {
    let search = || Search {
        executor,
        scope: Scope::Descendants,
        done: &|| false,
    };
    let at_hand = next_at_hand(executor, &mut Oldest::default(), search);
    let Some(task) = at_hand.or_else(|| search().take_own()) else {
        return false;
    };
    // SAFETY: we have the task, and then its successor.
    unsafe {
        let successor = run::execute(executor, task);
        if !successor.is_null() {
            ready::publish(executor, successor);
        }
    }
    executor.ledger.pay_if_owing(executor);
    true
}

/// A task with a priority, or else one of the member's own.
#[inline(always)]
fn next_at_hand<'a>(
    executor: &Executor,
    oldest: &mut Oldest,
    search: impl FnOnce() -> Search<'a>,
) -> Option<*mut Task> {
    if !executor.scheduler().common.looks_empty()
        && let Some(task) = search().take_common()
    {
        return Some(task);
    }
    if executor.breadth.is_wide()
        && let Some(task) = oldest.take(executor)
    {
        return Some(task);
    }
    // SAFETY: we own the deque.
    unsafe { executor.deque.pop(executor.frame().mark.get()) }
}

/// A member that has no task at hand.
struct Wait<'a> {
    search: Search<'a>,
    terms: &'a Terms<'a>,
}

impl Wait<'_> {
    /// Waits for a task from elsewhere. Returns `None` when there may be news of another kind.
    #[inline(never)]
    fn seek(&self) -> Option<*mut Task> {
        let executor = self.search.executor;
        if let Some(task) = self.search.take_own() {
            return Some(task);
        }
        executor.ledger.pay_if_owing(executor);
        executor.grain.interrupt();
        executor.breadth.narrow();
        let is_choosy =
            self.terms.scope == Scope::Descendants && executor.scheduler().rules.is_strict();
        executor.thief.is_choosy.store(is_choosy, Relaxed);
        let found = self.spin().unwrap_or_else(|| self.sleep());
        executor.thief.is_choosy.store(false, Relaxed);
        // It may have been the only member to watch for withheld tasks that stand still.
        if self.are_tasks_withheld() && (found.is_some() || (self.search.done)()) {
            executor.scheduler().sleep.wake_idle(executor.index, &[]);
        }
        found
    }

    /// Returns `None` if it is time to sleep.
    #[inline]
    fn spin(&self) -> Option<Option<*mut Task>> {
        let Search { executor, done, .. } = self.search;
        let back_at = executor.thief.judge_last_theft();
        let (mut found, mut is_weary) = (None, false);
        let (mut turn, mut interval, mut rare_looks) = (0, 0, 0);
        let searchers = &executor.scheduler().searchers;
        let mut permit = searchers.permit(executor.index, self.terms.scope == Scope::Any);
        let mut look = || {
            if found.is_some() || is_weary || done() {
                return true;
            }
            turn += 1;
            if turn > interval && (back_at == 0 || meter::now() >= back_at) {
                (turn, interval) = (0, (2 * interval + 1).min(RAREST_LOOK));
                if interval == RAREST_LOOK && !permit.allows_look() {
                    found = self.search.take_own();
                    return found.is_some();
                }
                rare_looks += usize::from(interval == RAREST_LOOK);
                found = self.look(rare_looks);
                // Only a member that has parked breaks a strict policy, and this spin may have no end.
                is_weary = found.is_none()
                    && rare_looks % STRICT_LOOKS == STRICT_LOOKS - 1
                    && self.are_tasks_withheld();
            }
            found.is_some() || is_weary
        };
        let has_news = executor
            .scheduler()
            .team
            .spin_until(executor.index, &mut look);
        (has_news && !is_weary).then_some(found)
    }

    /// Looks nearby. Under a policy, which may never name the place of a task that this member
    /// needs, it looks everywhere now and then: seldom enough to cost the same in any team.
    fn look(&self, rare_looks: usize) -> Option<*mut Task> {
        let scheduler = self.search.executor.scheduler();
        let period = scheduler.executors.len().max(16);
        if scheduler.used_places().is_some() && rare_looks % period == period - 1 {
            return self.search.look(Reach::Wide);
        }
        let may_have_strays = rare_looks > 0 && scheduler.rules.has_had_guests();
        let found = self.search.look(Reach::Near);
        found.or_else(|| may_have_strays.then(|| self.search.take_stray(Reach::Near))?)
    }

    /// Joins the sleepers, looks everywhere that it may, and parks if that finds nothing.
    fn sleep(&self) -> Option<*mut Task> {
        let Search {
            executor,
            scope,
            done,
        } = self.search;
        let scheduler = executor.scheduler();
        if scheduler.team.is_left_behind() && scheduler.executors.len() > 1 {
            os::fatal(format_args!(
                "a process forked inside a parallel region cannot wait for its team's tasks"
            ));
        }
        // A sleeper would be woken for each leased task, and would take it.
        if executor.thief.has_met_lease.take() && (self.terms.may_park)() {
            self.nap(Some(LEASE_RECHECK));
            return None;
        }
        let awaits = match scope {
            Scope::Any => Awaits::AnyTask,
            Scope::Descendants => Awaits::DescendantOf(executor.frame().task.get()),
        };
        let sleepers = scheduler.sleep.add(executor.index, awaits);
        let mut found = self.search.look(Reach::Allowed);
        if found.is_none() && !done() && (self.terms.may_park)() {
            found = self.park(sleepers);
        }
        // One wake-up may stand for many tasks, in any queues. So it is passed on until it reaches a
        // member that finds none.
        if !scheduler.sleep.remove(sleepers, executor.index) && scope == Scope::Any {
            if found.is_none() && !done() {
                found = self.search.look(Reach::Wide);
            }
            if (found.is_some() || done()) && scheduler.has_ready_tasks() {
                scheduler.sleep.wake_idle(executor.index, &[]);
            }
        }
        found
    }

    /// Parks, but not for ever while a strict policy keeps tasks from this member.
    fn park(&self, sleepers: &Sleepers) -> Option<*mut Task> {
        let Search {
            executor,
            scope,
            done,
        } = self.search;
        if !self.are_tasks_withheld() {
            self.nap(None);
            return None;
        }
        let mut nap = match scope {
            Scope::Any => STRICT_FOR / 2,
            Scope::Descendants => STRICT_RECHECK,
        };
        while !self.have_tasks_stood_still() {
            self.nap(Some(nap));
            let is_woken = !sleepers.contains(executor.index);
            if is_woken || done() || !self.are_tasks_withheld() {
                return None;
            }
            if let Some(task) = self.search.look(Reach::Allowed) {
                return Some(task);
            }
            nap = (2 * nap).min(STRICT_FOR / 2);
        }
        let found = self.search.look(Reach::Everywhere);
        // Tasks that this member may not run go on standing still, and would keep it from ever parking.
        if found.is_none() {
            self.nap(Some(nap));
        }
        found
    }

    fn nap(&self, limit: Option<Duration>) {
        let limit = limit.into_iter().chain(self.terms.longest_nap).min();
        let (executor, deadline) = (
            self.search.executor,
            limit.map(|limit| Instant::now() + limit),
        );
        let team = &executor.scheduler().team;
        team.park(executor.index, self.terms.reason, deadline);
    }

    fn are_tasks_withheld(&self) -> bool {
        let scheduler = self.search.executor.scheduler();
        scheduler.rules.is_strict() && scheduler.has_ready_tasks()
    }

    /// Whether no task has been taken from some queue for `STRICT_FOR`. It watches one until that
    /// moves, and then the next. New tasks, and the wake-ups that they bring, are no progress.
    fn have_tasks_stood_still(&self) -> bool {
        let (executor, now) = (self.search.executor, meter::now());
        let (scheduler, last) = (executor.scheduler(), executor.thief.standstill.get());
        let limit = STRICT_FOR.as_micros() as u64 * MICROSECOND;
        let is_still = |&(len, takes): &(usize, usize)| {
            len >= last.len.max(1)
                && takes == last.takes
                && now.wrapping_sub(last.seen_at) < 4 * limit
        };
        let filled = || {
            scheduler
                .queues()
                .enumerate()
                .filter(|(_, (len, _))| *len > 0)
        };
        let (watched, since) = match scheduler.queues().nth(last.queue).filter(is_still) {
            Some(state) => (Some((last.queue, state)), last.since),
            None => (
                filled()
                    .find(|&(queue, _)| queue > last.queue)
                    .or_else(|| filled().next()),
                now,
            ),
        };
        let Some((queue, (len, takes))) = watched else {
            return false;
        };
        executor.thief.standstill.set(Standstill {
            queue,
            len,
            takes,
            since,
            seen_at: now,
        });
        now.wrapping_sub(since) >= limit
    }
}
