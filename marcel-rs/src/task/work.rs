//! The one loop in which members wait: run a task of one's own, else steal, else spin and park.

use std::ptr::null_mut;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::Executor;
use super::descriptor::{ROUTED, Task};
use super::list::Side;
use super::theft::Reach;
use crate::ground::Reason;
use crate::{arch, os};

/// Each look takes a cache line from each victim, so looks get rarer, down to one in this many spins.
const RAREST_LOOK: u32 = 32;
/// How long a strict policy may keep a member from tasks that nobody else is taking. Their node's
/// members may be waiting, in user code, for this very member.
const STRICT_FOR: Duration = Duration::from_millis(100);
/// How soon a member that waits inside a task looks again at what a strict policy keeps from it.
const STRICT_RECHECK: Duration = Duration::from_millis(1);

/// Which tasks a waiting member may run.
#[derive(Clone, Copy)]
pub(super) enum Scope {
    Any,
    /// Those that descend from the running task.
    Descendants,
}

impl Executor {
    /// Makes a task ready. The caller must have it, and be allowed to run it.
    #[inline(always)]
    pub(super) unsafe fn publish(&self, task: *mut Task) {
        let scheduler = self.scheduler();
        // SAFETY: the caller has the task, and we own the deque.
        unsafe {
            if (*task).priority != 0 {
                return scheduler.share(task);
            }
            self.deque.push(task);
        }
        if scheduler.has_sleepers() {
            scheduler.wake_thief(self.index());
        }
    }

    /// Makes ready a task whose last predecessor has finished. If it may skip the queues and
    /// `may_keep`, this returns true and the caller still has it.
    #[inline]
    pub(super) unsafe fn pass_on(&self, task: *mut Task, may_keep: bool) -> bool {
        let may_keep = may_keep && self.scheduler().common.looks_empty();
        // SAFETY: the caller has the task, and ran its sibling.
        unsafe {
            if (*task).is(ROUTED) {
                return self.dispatch(task, false, may_keep);
            }
            let is_kept = may_keep && (*task).priority == 0;
            if !is_kept {
                self.publish(task);
            }
            is_kept
        }
    }

    /// Waits for the children of the running task. May switch.
    #[inline]
    pub fn wait_for_children(&self) {
        let frame = self.frame();
        self.work_until(|| frame.pending_children() == 0);
        frame.burst.set(frame.burst.get().min(1));
        self.retire_table(frame);
    }

    /// Runs one ready descendant of the running task, if there is one at hand. May switch.
    pub fn run_one(&self) -> bool {
        let Some(task) = self.next_task(Scope::Descendants, &|| false) else {
            return false;
        };
        // SAFETY: we have the task, and then its successor.
        unsafe {
            let successor = self.execute(task);
            if !successor.is_null() {
                self.publish(successor);
            }
        }
        self.pay_if_owing();
        true
    }

    /// Runs descendants of the running task until `done`, which their progress must bring about.
    #[inline(always)]
    pub(super) fn work_until(&self, done: impl Fn() -> bool) {
        self.work(Scope::Descendants, &done, &|| true, Reason::Tasks);
    }

    #[inline(never)]
    pub(super) fn await_descendants(&self) {
        self.work(
            Scope::Any,
            &|| self.root.is_settled(),
            &|| true,
            Reason::Tasks,
        );
    }

    /// Runs any tasks until `done`. It parks only if `may_park`, which must arrange for a wake-up.
    #[inline(never)]
    pub(crate) fn help_until(
        &self,
        done: &dyn Fn() -> bool,
        may_park: &dyn Fn() -> bool,
        reason: Reason,
    ) {
        self.begin_tasks();
        self.work(Scope::Any, &done, may_park, reason);
    }

    #[inline(always)]
    fn work(
        &self,
        scope: Scope,
        done: &impl Fn() -> bool,
        may_park: &dyn Fn() -> bool,
        reason: Reason,
    ) {
        let mut next: *mut Task = null_mut();
        while !done() {
            if next.is_null() {
                let task = self
                    .next_task(scope, done)
                    .or_else(|| self.seek(scope, done, may_park, reason));
                let Some(task) = task else { continue };
                next = task;
            }
            // SAFETY: we have the task.
            next = unsafe { self.execute(next) };
        }
        if !next.is_null() {
            // SAFETY: we have the task, and ran its sibling.
            unsafe { self.publish(next) };
        }
        self.pay_if_owing();
    }

    #[inline(always)]
    fn next_task(&self, scope: Scope, done: &dyn Fn() -> bool) -> Option<*mut Task> {
        if !self.scheduler().common.looks_empty()
            && let Some(task) = self.take_shared(Reach::Near, scope, done)
        {
            return Some(task);
        }
        // SAFETY: we own the deque.
        unsafe { self.deque.pop(self.frame().mark.get()) }
    }

    /// Whether a task that nobody can take meanwhile is one to run. A member that has not yet seen
    /// its barrier end must leave alone the tasks that were created after it.
    pub(super) fn may_take(&self, task: *mut Task, scope: Scope, done: &dyn Fn() -> bool) -> bool {
        match scope {
            Scope::Any => !done(),
            // SAFETY: both tasks are live, and the first is in a queue.
            Scope::Descendants => unsafe { Task::descends(task, self.frame().task.get()) },
        }
    }

    #[inline(never)]
    fn take_shared(
        &self,
        reach: Reach,
        scope: Scope,
        done: &dyn Fn() -> bool,
    ) -> Option<*mut Task> {
        let side = match scope {
            Scope::Any => Side::Front,
            Scope::Descendants => Side::Newest,
        };
        let common = &self.scheduler().common;
        common.take(side, reach.depth(), |task| self.may_take(task, scope, done))
    }

    /// Waits for a task from elsewhere. Returns `None` when there may be news of another kind.
    #[inline(never)]
    fn seek(
        &self,
        scope: Scope,
        done: &dyn Fn() -> bool,
        may_park: &dyn Fn() -> bool,
        reason: Reason,
    ) -> Option<*mut Task> {
        self.pay_if_owing();
        self.grain.interrupt();
        let rule = self.scheduler().routing.searching_rule();
        let is_choosy = &self.thievery.is_choosy;
        is_choosy.store(
            matches!(scope, Scope::Descendants) && rule.is_some_and(|rule| rule.wants.strict),
            Relaxed,
        );
        let found = self.spin_then_park(scope, done, may_park, reason);
        is_choosy.store(false, Relaxed);
        found
    }

    #[inline(always)]
    fn spin_then_park(
        &self,
        scope: Scope,
        done: &dyn Fn() -> bool,
        may_park: &dyn Fn() -> bool,
        reason: Reason,
    ) -> Option<*mut Task> {
        let (scheduler, team) = (self.scheduler(), self.scheduler().team());
        let back_at = self.judge_last_theft();
        let (mut found, mut turn, mut interval) = (None, 0, 0);
        let mut look = || {
            if done() {
                return true;
            }
            turn += 1;
            if turn > interval && (back_at == 0 || arch::ticks() >= back_at) {
                (turn, interval) = (0, (2 * interval + 1).min(RAREST_LOOK));
                let reach = if interval < RAREST_LOOK {
                    Reach::Near
                } else {
                    Reach::Wide
                };
                found = self
                    .take_shared(reach, scope, done)
                    .or_else(|| self.look_around(reach, scope, done));
            }
            found.is_some()
        };
        if team.spin_until(self.index(), &mut look) {
            return found;
        }

        if team.is_left_behind() && self.team_size() > 1 {
            os::fatal(format_args!(
                "a process forked inside a parallel region cannot wait for its team's tasks"
            ));
        }
        let sleepers = if let Scope::Any = scope {
            &scheduler.idle
        } else {
            &scheduler.waiting
        };
        sleepers.add(self.index());
        let mut found = self
            .take_shared(Reach::Allowed, scope, done)
            .or_else(|| self.look_around(Reach::Allowed, scope, done));
        if found.is_none() && !done() && may_park() {
            found = self.park_for_tasks(scope, done, reason);
        }
        // A wake-up that was meant for a task must not end with a member that will not look for it.
        if !sleepers.take(self.index())
            && (found.is_some() || done())
            && scheduler.has_work_for_thieves()
        {
            scheduler.wake_thief(self.index());
        }
        found
    }

    /// Parks, but not for ever while a strict policy keeps tasks from this member.
    fn park_for_tasks(
        &self,
        scope: Scope,
        done: &dyn Fn() -> bool,
        reason: Reason,
    ) -> Option<*mut Task> {
        let Some(withheld) = self.scheduler().withheld_tasks() else {
            self.scheduler().team().park(self.index(), reason, None);
            return None;
        };
        let start = Instant::now();
        let mut nap = if let Scope::Any = scope {
            STRICT_FOR
        } else {
            STRICT_RECHECK
        };
        while start.elapsed() < STRICT_FOR {
            let deadline = Instant::now() + nap;
            self.scheduler()
                .team()
                .park(self.index(), reason, Some(deadline));
            if Instant::now() < deadline
                || done()
                || self.scheduler().withheld_tasks() != Some(withheld)
            {
                return None;
            }
            if let Some(task) = self.look_around(Reach::Allowed, scope, done) {
                return Some(task);
            }
            nap *= 2;
        }
        self.look_around(Reach::Everywhere, scope, done)
    }
}
