//! Creating a task: running it at once, or recording its dependences and making it ready.

use std::alloc::Layout;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::Executor;
use super::birth::DEEP;
use super::descriptor::{DETACHED, HAS_EDGES, ROUTED, STANDS_IN, Task, UNDEFERRED, do_nothing};
use super::routing::Route;
use super::state::Frame;
use super::table::Table;
use super::{Completion, Dependence};
use crate::stats::{self, Cost, Count};

/// Tasks are deferred until their parent has created this many per member, without waiting.
const BURST_PER_MEMBER: usize = 64;
/// Ready tasks without dependences that are enough to feed any team, besides that many per member.
const PLENTY: usize = 1024;

/// What a task runs, and how.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Spec {
    /// Called with the address of the arguments.
    pub run: unsafe extern "C" fn(*mut u8),
    /// The task's first [`task_word`](Executor::task_word).
    pub word: usize,
    /// Among ready tasks, those of a higher priority run first.
    pub priority: u16,
    /// The task completes only once its [`Completion`] is fulfilled, too.
    pub is_detached: bool,
    /// The creator waits for the task's dependences, runs it, and waits until it is complete.
    pub is_undeferred: bool,
    /// If not 0, the program's function that `run` only passes on to, by which the task is known to
    /// traces and judged for its length. The arguments must begin with it too.
    pub stands_for: usize,
}

impl Spec {
    /// An ordinary task.
    #[inline]
    pub const fn new(run: unsafe extern "C" fn(*mut u8), word: usize) -> Self {
        Self {
            run,
            word,
            priority: 0,
            is_detached: false,
            is_undeferred: false,
            stands_for: 0,
        }
    }
}

impl Executor {
    /// Creates a child of the running task, which may run before this returns. May switch.
    ///
    /// `fill` writes the arguments, which have `layout`; for a detached task it is also given the
    /// completion. `dependences` is `None` for a task that has none.
    ///
    /// # Safety
    /// It must be sound for any member to call `spec.run` on the arguments, once. Neither function
    /// may unwind.
    #[inline(always)]
    pub unsafe fn spawn(
        &self,
        spec: Spec,
        dependences: Option<impl Iterator<Item = Dependence> + Clone>,
        layout: Layout,
        fill: impl FnOnce(*mut u8, Option<Completion>),
    ) {
        let is_governed = self.scheduler().routing.may_govern(dependences.is_some());
        // SAFETY: passed on from the caller.
        unsafe {
            if is_governed || self.next_node.get().is_some() || self.is_observed.get() {
                self.spawn_with_care(spec, dependences, layout, fill);
            } else {
                self.spawn_by(None, false, spec, dependences, layout, fill);
            }
        }
    }

    /// Keeps policies and statistics off the common path.
    #[inline(never)]
    unsafe fn spawn_with_care(
        &self,
        spec: Spec,
        dependences: Option<impl Iterator<Item = Dependence> + Clone>,
        layout: Layout,
        fill: impl FnOnce(*mut u8, Option<Completion>),
    ) {
        let route = self.route_for(dependences.clone());
        let route = route.filter(|_| spec.priority == 0 && !spec.is_undeferred);
        // SAFETY: passed on from the caller.
        unsafe {
            self.spawn_by(
                route,
                self.is_observed.get(),
                spec,
                dependences,
                layout,
                fill,
            )
        }
    }

    #[inline(always)]
    unsafe fn spawn_by(
        &self,
        route: Option<Route>,
        is_observed: bool,
        spec: Spec,
        dependences: Option<impl Iterator<Item = Dependence> + Clone>,
        layout: Layout,
        fill: impl FnOnce(*mut u8, Option<Completion>),
    ) {
        let frame = self.frame();
        let mut watch = stats::Stopwatch::start(is_observed, self.index());
        watch.count(Count::Tasks);
        frame.burst.set(frame.burst.get() + 1);
        let in_burst = route.is_none()
            && !spec.is_undeferred
            && frame.burst.get() > BURST_PER_MEMBER
            && self.is_free_to_run(&spec, frame);
        let function = match spec.stands_for {
            0 => spec.run as usize,
            function => function,
        };
        let is_tiny = in_burst && self.grain.is_tiny(function);
        let is_clear = || match (&dependences, self.table_of(frame)) {
            (Some(dependences), Some(table)) => table.is_clear_for(dependences.clone()),
            _ => true,
        };
        // A task that is over before its next sibling exists need not be recorded.
        let at_once = (is_tiny || spec.is_undeferred) && !spec.is_detached && is_clear()
            || in_burst
                && dependences.is_none()
                && self.deque.len() > PLENTY + BURST_PER_MEMBER * self.team_size();
        let dependences = dependences.filter(|_| !at_once);
        watch.lap(Cost::Dependences);

        let flags = [
            (dependences.is_some(), HAS_EDGES),
            (route.is_some(), ROUTED),
            (spec.is_detached, DETACHED),
            (spec.is_undeferred, UNDEFERRED),
            (spec.stands_for != 0, STANDS_IN),
        ];
        let task = self.new_task(
            &spec,
            flags.iter().map(|&(is, flag)| u16::from(is) * flag).sum(),
            layout,
            true,
        );
        // SAFETY: the task is new, and the caller vouches for running it.
        unsafe {
            fill(
                Task::arguments(task),
                spec.is_detached.then(|| Completion::new(self, task)),
            );
            watch.lap(Cost::Allocation);
            if at_once && is_tiny {
                return self.grain.try_out(|| self.run_here(task));
            } else if at_once {
                return self.run_here(task);
            }
            self.grain.interrupt();
            self.announce_tasks();
            if let Some(route) = route {
                Task::route(task).write(route);
                if let Some((table, dependences)) = self.table_of(frame).zip(dependences.clone()) {
                    self.gather(task, &route, || table.predecessors(dependences));
                }
            }
            let is_ready =
                dependences.is_none_or(|dependences| self.register(frame, task, dependences));
            watch.lap(Cost::Dependences);
            if spec.is_undeferred {
                self.run_undeferred(task, is_ready);
            } else if is_ready {
                match route {
                    Some(_) => _ = self.dispatch(task, true, false),
                    None => self.publish(task),
                }
                watch.lap(Cost::Enqueue);
            }
        }
    }

    /// Waits for the earlier children of the running task that these dependences conflict with.
    pub fn wait_for(&self, dependences: impl Iterator<Item = Dependence> + Clone) {
        let spec = Spec {
            is_undeferred: true,
            ..Spec::new(do_nothing, 0)
        };
        // SAFETY: the task does nothing.
        unsafe { self.spawn(spec, Some(dependences), Layout::new::<()>(), |_, _| {}) }
    }

    #[inline]
    fn is_free_to_run(&self, spec: &Spec, frame: &Frame) -> bool {
        frame.burst.get() > BURST_PER_MEMBER * self.team_size()
            && !spec.is_detached
            && spec.priority == 0
            && frame.task().depth.get() < DEEP
    }

    #[inline]
    fn table_of<'a>(&self, frame: &'a Frame) -> Option<&'a Table> {
        // SAFETY: the frame owns its table, which is changed only by `register`.
        unsafe { frame.table.get().as_ref() }
    }

    #[inline]
    unsafe fn register(
        &self,
        frame: &Frame,
        task: *mut Task,
        dependences: impl Iterator<Item = Dependence>,
    ) -> bool {
        if frame.table.get().is_null() {
            frame.table.set(Box::into_raw(
                self.tables
                    .borrow_mut()
                    .pop()
                    .unwrap_or_else(|| Box::new(Table::new())),
            ));
        }
        // SAFETY: the frame owns its table, and no task runs during this call.
        unsafe { (*frame.table.get()).register(task, dependences, self) }
    }

    /// From now on, members that wait for a phase also look for tasks.
    #[inline]
    pub(crate) fn announce_tasks(&self) {
        // SAFETY: `begin_tasks` has set this, and the team outlives its tasks.
        let has_tasks = unsafe { &*self.has_tasks.get() };
        if !has_tasks.load(Relaxed) && !has_tasks.swap(true, AcqRel) {
            self.scheduler().team().wake_all(self.index());
        }
    }

    #[inline(never)]
    unsafe fn run_undeferred(&self, task: *mut Task, is_ready: bool) {
        // SAFETY: the task is ours to run. Its memory stays ours, and its serial tells if it is reused.
        unsafe {
            if !is_ready {
                self.work_until(|| Task::edges(task).unmet.is_met());
            }
            let (serial, is_detached) = ((*task).stamp.get().serial, (*task).is(DETACHED));
            self.run_here(task);
            if is_detached {
                self.work_until(|| {
                    (*task).stamp.get().serial != serial || (*task).holds.load(Acquire) == 0
                });
            }
        }
    }
}
