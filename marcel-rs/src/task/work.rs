//! The one loop in which members wait: run a task of one's own, else steal, else spin and park.

use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::Relaxed;

use super::descriptor::Task;
use crate::arch::{self, MICROSECOND};
use crate::ground::{self, Reason};
use crate::runtime::generation;
use crate::stats::{self, Count};
use crate::team::{Core, Member};
use crate::{os, trace};

/// The most tasks that one theft takes.
const MOST_LOOT: usize = 32;
/// So that a look costs the same in any team.
const VICTIMS_PER_LOOK: usize = 8;
/// Each look takes a cache line from each victim, so looks get rarer, down to one in this many spins.
const RAREST_LOOK: u32 = 32;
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
}

/// Which tasks a waiting member may run.
#[derive(Clone, Copy)]
enum Scope {
    Any,
    /// Those that descend from the running task.
    Descendants,
}

impl Core {
    /// Makes a task ready for whichever member finds it.
    pub(super) unsafe fn share(&self, task: *mut Task) {
        // SAFETY: the caller has the task.
        let (priority, owner) = unsafe { ((*task).priority, (*task).owner()) };
        self.tasks.places.push(task, priority);
        // The task is in nobody's deque, so the one member that may run it must hear of it.
        if let Some(member) = self.tasks.idle.take_one(owner) {
            self.threads[member].unpark();
        }
        self.tasks
            .waiting
            .take_all(|member| self.threads[member].unpark());
    }

    #[inline]
    fn has_sleepers(&self) -> bool {
        self.tasks.idle.may_have_any() | self.tasks.waiting.may_have_any()
    }

    #[inline(never)]
    fn wake_thief(&self, near: usize) {
        if let Some(member) = self
            .tasks
            .idle
            .take_one(near)
            .or_else(|| self.tasks.waiting.take_one(near))
        {
            self.threads[member].unpark();
        }
    }
}

impl Member {
    /// Makes a task ready. The caller must have it, and be allowed to run it.
    #[inline(always)]
    pub(super) unsafe fn publish(&self, task: *mut Task) {
        let core = self.core();
        // SAFETY: the caller has the task, and we own the deque.
        unsafe {
            if (*task).priority != 0 {
                return core.share(task);
            }
            self.tasks.deque.push(task);
        }
        if core.has_sleepers() {
            core.wake_thief(self.index());
        }
    }

    /// Whether a newly ready successor may skip the queues.
    #[inline]
    pub(super) unsafe fn may_run_next(&self, task: *mut Task) -> bool {
        // SAFETY: the caller has the task.
        unsafe { (*task).priority == 0 && self.core().tasks.places.looks_empty() }
    }

    /// Waits for the children of the running task. May switch.
    #[inline]
    pub fn wait_for_children(&self) {
        let frame = self.tasks.frame();
        self.work_until(|| frame.pending_children() == 0);
        frame.burst.set(frame.burst.get().min(1));
        self.tasks.retire_table(frame);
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
            &|| self.tasks.root.is_settled(),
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
        if !self.core().tasks.places.looks_empty()
            && let Some(task) = self.take_shared(scope, done)
        {
            return Some(task);
        }
        // SAFETY: we own the deque.
        unsafe { self.tasks.deque.pop(self.tasks.frame().mark.get()) }
    }

    /// Whether a task that nobody can take meanwhile is one to run. A member that has not yet seen
    /// its barrier end must leave alone the tasks that were created after it.
    fn may_take(&self, task: *mut Task, scope: Scope, done: &dyn Fn() -> bool) -> bool {
        match scope {
            Scope::Any => !done(),
            // SAFETY: both tasks are live, and the first is in a queue.
            Scope::Descendants => unsafe { Task::descends(task, self.tasks.frame().task.get()) },
        }
    }

    #[inline(never)]
    fn take_shared(&self, scope: Scope, done: &dyn Fn() -> bool) -> Option<*mut Task> {
        let places = &self.core().tasks.places;
        let newest = matches!(scope, Scope::Descendants);
        (!places.looks_empty())
            .then(|| places.take(newest, |task| self.may_take(task, scope, done)))?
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
        self.tasks.grain.interrupt();
        let (core, thread) = (self.core(), self.thread());
        let back_at = self.judge_last_theft();
        let (mut found, mut turn, mut interval) = (None, 0, 0);
        let look = || {
            if done() {
                return true;
            }
            turn += 1;
            if turn > interval && (back_at == 0 || arch::ticks() >= back_at) {
                (turn, interval) = (0, (2 * interval + 1).min(RAREST_LOOK));
                found = self
                    .take_shared(scope, done)
                    .or_else(|| self.steal(VICTIMS_PER_LOOK, scope, done));
            }
            found.is_some()
        };
        if ground::spin_until(thread, look) {
            return found;
        }

        if core.generation != generation() && self.team_size() > 1 {
            os::fatal(format_args!(
                "a process forked inside a parallel region cannot wait for its team's tasks"
            ));
        }
        let sleepers = if let Scope::Any = scope {
            &core.tasks.idle
        } else {
            &core.tasks.waiting
        };
        sleepers.add(self.index());
        let found = self
            .take_shared(scope, done)
            .or_else(|| self.steal(usize::MAX, scope, done));
        if found.is_none() && !done() && may_park() {
            thread.park(reason);
        }
        // A wake-up that was meant for a task must not end with a member that will not look for it.
        if !sleepers.take(self.index())
            && (found.is_some() || done())
            && core.has_work_for_thieves()
        {
            core.wake_thief(self.index());
        }
        found
    }

    /// Returns the time until which to stay away, or 0.
    fn judge_last_theft(&self) -> u64 {
        let Thievery { last, absence, .. } = &self.tasks.thievery;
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

    /// Takes the oldest tasks of one of the next few members, keeps the others, and returns one.
    fn steal(&self, victims: usize, scope: Scope, done: &dyn Fn() -> bool) -> Option<*mut Task> {
        let (core, thievery, others) = (self.core(), &self.tasks.thievery, self.team_size() - 1);
        let mut loot = [null_mut(); MOST_LOOT];
        let room = if let Scope::Any = scope { MOST_LOOT } else { 1 };
        for _ in 0..victims.min(others) {
            let victim = (self.index() + 1 + thievery.victim.get()) % self.team_size();
            let deque = &core.members[victim].tasks.deque;
            let mut refused = false;
            let accept = |task| {
                refused = !self.may_take(task, scope, done);
                !refused
            };
            let count = if deque.len() == 0 {
                0
            } else {
                deque.steal(&mut loot[..room], accept)
            };
            if count == 0 {
                // While we looked at the task, a member on its way to sleep may have missed it.
                if refused
                    && let Some(member) = core
                        .tasks
                        .idle
                        .may_have_any()
                        .then(|| core.tasks.idle.take_one(victim))
                        .flatten()
                {
                    core.threads[member].unpark();
                }
                thievery.victim.set((thievery.victim.get() + 1) % others);
                continue;
            }
            for &task in loot[1..count].iter().rev() {
                arch::prefetch(task);
                arch::prefetch(task.wrapping_add(1));
                // SAFETY: we own the deque, and may run any task.
                unsafe { self.tasks.deque.push(task) };
            }
            if core.has_sleepers() && (count > 1 || deque.len() > 0) {
                core.wake_thief(self.index());
            }
            self.note_theft(victim, count);
            return Some(loot[0]);
        }
        None
    }

    fn note_theft(&self, victim: usize, count: usize) {
        let at = arch::ticks();
        self.tasks.thievery.last.set(at);
        if self.tasks.is_observed.get() {
            stats::count(self.index(), Count::TaskSteals, 1);
            if let Some(carrier) = self.thread().carrier() {
                carrier.recorder.record(trace::Event::TaskSteal {
                    pu: carrier.pu(),
                    victim,
                    count,
                    at,
                });
            }
        }
    }
}

impl Core {
    fn has_work_for_thieves(&self) -> bool {
        self.signal.has_tasks.load(Relaxed)
            && self.has_sleepers()
            && self
                .members
                .iter()
                .any(|member| member.tasks.deque.len() > 0)
    }
}
